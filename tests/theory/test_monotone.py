"""monotone= against a general-purpose optimiser that is given every inequality."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize
from support import same, small_panel

import panelfrontier as pfr
from panelfrontier.optimize.inequalities import Inequalities, project

DATA = small_panel(firms=30, periods=5)
# The true elasticity of w is 0, so its estimate is negative in some observations.
TERMS = "log(k) + translog(log(m), log(w))"
SLOPES = ["log(k)", "log(m)", "log(w)", "I(0.5 * log(m)^2)", "I(0.5 * log(w)^2)", "log(m):log(w)"]
pytestmark = pytest.mark.filterwarnings("ignore:Some elasticities are negative")


def elasticity_rows(names):
    """Return the matrix that maps the parameters to the elasticities of m and w in every observation."""
    m, w = np.log(DATA[["m", "w"]].to_numpy()).T
    rows = np.zeros((2, len(DATA), len(names)))
    for variable, weights in enumerate([{1: 1, 3: m, 5: w}, {2: 1, 4: w, 5: m}]):
        for slope, values in weights.items():
            rows[variable, :, list(names).index(SLOPES[slope])] = values
    return rows.reshape(-1, len(names))


def minimise(loss, free, rows):
    """Minimise a function subject to rows @ params >= 0, in coordinates in which the free covariance is I."""
    start = free.params.to_numpy()
    root = np.linalg.cholesky(free.cov)
    constraint = {"type": "ineq", "fun": lambda step: rows @ (start + root @ step), "jac": lambda step: rows @ root}
    solution = optimize.minimize(
        lambda step: loss(start + root @ step),
        np.zeros(len(start)),
        method="SLSQP",
        constraints=constraint,
        options={"ftol": 1e-12, "maxiter": 200},
    )
    return start + root @ solution.x


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.integers(1, 6), st.integers(1, 300))
def test_the_projection_satisfies_the_optimality_conditions(seed, size, count):
    rng = np.random.default_rng(seed)
    # Rounding repeats some rows, and constants of 0 make many of them meet at the origin.
    matrix = rng.normal(size=(count, size)).round()
    matrix = matrix[matrix.any(axis=1)]
    matrix /= np.linalg.norm(matrix, axis=1, keepdims=True)
    inequalities = Inequalities(matrix, rng.integers(0, 3, len(matrix)).astype(float))
    target = 3 * rng.normal(size=size)
    params, binding = project(target, inequalities)
    assert inequalities.hold_at(params)
    same(inequalities.slack(params)[binding], np.zeros(len(binding)), atol=1e-9)
    multipliers = np.linalg.lstsq(matrix[binding].T, params - target, rcond=None)[0]
    same(multipliers @ matrix[binding], params - target, atol=1e-9)
    assert (multipliers > -1e-9).all()


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        (pfr.PooledOLS, f"y ~ {TERMS} | firm", {"weights": "firm_weight"}),
        (pfr.PanelOLS, f"y ~ {TERMS} | firm + year", {}),
        (pfr.PanelOLS, f"y ~ {TERMS} | firm[year]", {}),
        (pfr.PanelOLS, "y ~ [log(k) ~ I(log(k) + 0.3 * log(z))] + translog(log(m), log(w)) | firm", {}),
        (pfr.RandomEffects, f"y ~ {TERMS} | firm", {}),
        (pfr.HausmanTaylor, f"y ~ {TERMS} + endog(age) | firm", {}),
        (pfr.BetweenOLS, f"y ~ {TERMS} | firm", {}),
        (pfr.FirstDifferenceOLS, f"y ~ {TERMS} | firm", {}),
    ],
)
@pytest.mark.filterwarnings("ignore:The instrument", "ignore:The difference of the two covariances")
def test_least_squares(model, formula, options):
    free = model.from_formula(formula, DATA, time="year", **options).fit()
    res = model.from_formula(formula, DATA, time="year", monotone=["m", "w"], **options).fit()
    precision = np.linalg.inv(free.cov)

    def distance(params):
        return (params - free.params) @ precision @ (params - free.params)

    same(res.params, minimise(distance, free, elasticity_rows(free.params.index)), atol=1e-6)
    assert res.binding > 0 and res.df_resid == free.df_resid
    same(res.cov, free.cov)
    assert res.regularity().table[["log(m)", "log(w)"]].all(axis=None)
    if not res._fit.estimate.instrumented:
        same(res.ssr, free.ssr + free.scale * distance(res.params))
    if model in (pfr.PanelOLS, pfr.RandomEffects) and "[" not in formula:
        for test in (lambda fit: fit.hausman(), lambda fit: fit.f_pooled, lambda fit: fit.serial_correlation()):
            same(test(res).statistic, test(free).statistic)


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
@pytest.mark.parametrize(
    ("right", "options"),
    [
        (f"{TERMS} + four", {}),
        (f"{TERMS} + four", {"distribution": "exponential", "skedastic": "age"}),
        (f"{TERMS} | firm", {"decay": True}),
        (f"{TERMS} | firm", {"scaling": "log(z)"}),
        (f"{TERMS} + four | firm", {"heterogeneity": "fixed"}),
        ("[log(k) ~ I(log(k) + 0.3 * log(z))] + translog(log(m), log(w)) | firm", {}),
    ],
)
def test_maximum_likelihood(right, options):
    model = pfr.StochasticFrontier.from_formula(f"y ~ {right}", DATA, time="year", **options)
    free = model.fit()
    res = pfr.StochasticFrontier.from_formula(f"y ~ {right}", DATA, time="year", monotone=True, **options).fit()
    best = minimise(lambda params: -model.loglike(params), free, elasticity_rows(free.params.index))
    assert res.converged and res.binding > 0 and res.regularity().table["monotone"].all()
    same([res.llf, model.loglike(res.params)], [model.loglike(best)] * 2, atol=1e-5)
    same([*res.bse, res.df_model], [*free.bse, free.df_model])
    same(res.inefficiency_test().statistic, free.inefficiency_test().statistic)
    assert res.efficiency().efficiency.corr(free.efficiency().efficiency) > 0.95


def test_a_frontier_without_inefficiency_is_monotone_least_squares():
    with pytest.warns(pfr.EstimationWarning):
        res = pfr.fit(f"y ~ {TERMS} + four", DATA, cost=True, distribution="half-normal", monotone=True)
    assert res.status == "boundary" and np.isnan(res.bse["ln_sigma2_u"])
    same(res.params[:-2], pfr.fit(f"y ~ {TERMS} + four", DATA, monotone=True).params, atol=1e-6)


@pytest.mark.parametrize("options", [{}, {"distribution": "half-normal"}])
def test_a_fit_that_is_already_monotone_is_unchanged(options):
    res = pfr.fit("y ~ log(k) + log(m) | firm", DATA, monotone=True, **options)
    free = pfr.fit("y ~ log(k) + log(m) | firm", DATA, **options)
    assert res.binding == free.binding == 0 and res.params.equals(free.params)


@pytest.mark.parametrize("options", [{}, {"distribution": "half-normal"}, {"heterogeneity": "fixed"}])
@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_the_data_can_reject_monotonicity(options):
    data = DATA.assign(m=1 / DATA.m)
    res = pfr.fit("y ~ log(k) + log(m) | firm", data, monotone=True, **options)
    assert "monotonicity-rejected" in [diagnostic.code for diagnostic in res.diagnostics]
    assert res.params["log(m)"] == 0 and res.binding == 1 and res.mean_elasticities()["negative"].max() == 0
    same(res.llf, pfr.fit("y ~ log(k) | firm", data, **options).llf)


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
@pytest.mark.parametrize("options", [{}, {"distribution": "half-normal"}])
def test_an_elasticity_of_zero_everywhere_binds_the_rank_of_its_inequalities(options):
    data = DATA.assign(m=1e6 / DATA.m)
    res = pfr.fit("y ~ translog(log(k), log(m)) | firm", data, monotone=True, **options)
    assert res.binding == 3 and res.regularity().table["monotone"].all()
    same(res.llf, pfr.fit("y ~ translog(log(k)) | firm", data, **options).llf)


@pytest.mark.parametrize("options", [{}, {"distribution": "half-normal"}])
@pytest.mark.parametrize("function", ["cost", "input", "output"])
@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_monotonicity_keeps_homogeneity(function, options):
    data = pfr.datasets.simulate_railways(firms=15, periods=5)
    data[["cost", "labour", "freight"]] *= np.exp(np.random.default_rng(0).normal(0, 0.4, (len(data), 3)))
    inputs = ["wage", "energy_price"] if function == "cost" else ["labour", "energy"]
    group = ["passengers", "freight"] if function == "output" else inputs
    left = "log(cost)" if function == "cost" else f"{function}_distance({', '.join(group)})"
    formula = f"{left} ~ translog(log(passengers), log(freight), log({inputs[0]}), log({inputs[1]})) | firm"
    options = options | ({"prices": group} if function == "cost" else {})
    assert not pfr.fit(formula, data, **options).regularity().table["monotone"].all()
    res = pfr.fit(formula, data, monotone=True, **options)
    assert res.binding > 0 and res.regularity().table["monotone"].all()
    same(res.elasticities(group).sum(axis=1), np.ones(len(data)), 1e-6)


def test_what_monotone_cannot_be_combined_with():
    for formula, options in (("y ~ log(k) + s(log(m)) | firm", {}), ("y ~ log(k) | firm", {"classes": 2})):
        with pytest.raises(pfr.FormulaError, match="cannot use monotone="):
            pfr.fit(formula, DATA, monotone=True, **options)
    for model in (pfr.FamaMacBeth, pfr.ZeroInefficiencyFrontier, pfr.AdaptiveLasso):
        with pytest.raises(pfr.FormulaError, match="cannot use monotone="):
            model.from_formula("y ~ log(k) | firm", DATA, time="year", monotone=True)
    formula = "y ~ log(k) + log(m) | firm"
    for constraint in ("log(k) = -1", "log(k) + log(m) = -1"):
        with pytest.raises(pfr.IdentificationError, match="monotone="):
            pfr.fit(formula, DATA, monotone=True, constraints=constraint)
    with pytest.raises(pfr.FormulaError, match=r"monotone=\['lk'"):
        pfr.fit("y ~ k | firm", DATA, monotone=True)
    with pytest.raises(pfr.PanelFrontierError, match="monotone='kk' is not known"):
        pfr.fit(formula, DATA, monotone=["kk"])

    res = pfr.fit(formula, DATA, monotone=True, distribution="half-normal")
    for refused in (res.bootstrap, lambda: pfr.lr_test(res, res), lambda: pfr.hausman(pfr.fit(formula, DATA), res)):
        with pytest.raises(pfr.PanelFrontierError, match="monotone="):
            refused()
