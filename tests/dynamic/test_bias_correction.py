"""The bias-corrected estimator against its moment conditions, and against simulations with a known truth."""

import numpy as np
import pytest
from statsmodels.tools.numdiff import approx_fprime
from support import same

import panelfrontier as pfr

pytestmark = pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")


def firm_moments(data, params, lags):
    """Compute each firm's moments from the matrix that maps its errors to its values of y."""
    periods = data.year.max() + 1
    shifts = [np.eye(periods, k=-lag) for lag in lags]
    response = np.linalg.inv(np.eye(periods) - np.tensordot(params[: len(lags)], shifts, 1))
    moments = []
    for _, firm in data.groupby("firm"):
        firm = firm.set_index("year").reindex(range(periods))
        columns = np.column_stack([firm.y, *(firm.y.shift(lag) for lag in lags), firm.x])
        rows = np.flatnonzero(np.isfinite(columns).all(axis=1))
        if len(rows) < 2:
            continue
        demean = np.eye(len(rows)) - 1 / len(rows)
        residuals = demean @ columns[rows] @ np.append(1, -params)
        expected = [np.trace(demean @ (shift @ response)[np.ix_(rows, rows)]) for shift in shifts]
        variance = residuals @ residuals / (len(rows) - 1)
        moments.append(residuals @ columns[rows, 1:] - variance * np.append(expected, 0))
    return np.array(moments)


@pytest.mark.parametrize("lags", [[1], [1, 2], [3, 1]])
def test_the_estimates_solve_the_moment_conditions_in_a_panel_with_gaps(lags):
    data = pfr.datasets.simulate_dynamic(60, 9).sample(frac=0.85, random_state=0)
    terms = " + ".join(f"lag(y, {lag})" for lag in lags)
    res = pfr.fit(f"y ~ {terms} + x | firm", data, time="year", dynamic="bias-corrected")
    params = res.params.to_numpy()
    moments = firm_moments(data, params, lags)
    same(moments.sum(axis=0), 0 * params, atol=1e-7)
    jacobian = approx_fprime(params, lambda each: firm_moments(data, each, lags).sum(axis=0), centered=True)
    influence = np.linalg.solve(jacobian, moments.T)
    same(res.cov, influence @ influence.T, 1e-5)


def test_the_standard_errors_match_the_spread_of_the_estimates():
    fits = [
        pfr.fit(
            "y ~ lag(y) + x | firm",
            pfr.datasets.simulate_dynamic(150, 6, seed=seed).sample(frac=0.92, random_state=seed),
            time="year",
            dynamic="bias-corrected",
        )
        for seed in range(200)
    ]
    estimates = np.array([res.params for res in fits])
    same(estimates.mean(axis=0), [0.5, 0.5], atol=0.015)
    same(np.mean([res.bse for res in fits], axis=0), estimates.std(axis=0), 0.15)


def test_a_sample_without_a_solution_is_reported():
    data = pfr.datasets.simulate_dynamic(100, 5)
    # Errors whose variance grows quickly push the within estimate beyond the last solution.
    data["y"] = (data.y * 3.0**data.year).groupby(data.firm).cumsum() + np.sin(data.index) * 9.0**data.year
    with pytest.raises(pfr.IdentificationError, match="dynamic='system'"):
        pfr.fit("y ~ lag(y) | firm", data, time="year", dynamic="bias-corrected")
