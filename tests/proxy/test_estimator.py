"""The proxy estimators, against a row-by-row implementation and against simulations with a known truth."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg
from support import same
from textbook_proxy import TextbookProxy, polynomial

import panelfrontier as pfr
from panelfrontier.datasets import simulate_plants
from panelfrontier.optimize.batched import local_minima

OPTIONS = {"time": "year", "state": "k", "proxy": "m"}
ignore_warnings = pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")


def fit(data, formula="y ~ l + k | firm", **options):
    return pfr.fit(formula, data, **OPTIONS | options)


def codes(res):
    return [diagnostic.code for diagnostic in res.diagnostics]


def untidy_panel():
    """A shuffled panel with gaps, exits and incomplete rows. Twelve large firms keep the numerical influence quick."""
    data = simulate_plants("errors", firms=12, periods=60, seed=1)
    rng = np.random.default_rng(0)
    data = data[data.year < 60 - 4 * (data.firm - 2).clip(0)].sample(frac=0.93, random_state=0)
    return data.assign(m=(data.m + rng.normal(0, 0.05, len(data))).mask(rng.random(len(data)) < 0.03))


@ignore_warnings
@pytest.mark.parametrize(
    "method, translog, period_effects, exit",
    [
        ("acf", False, False, False),
        ("acf", True, True, False),
        ("lp", False, False, False),
        ("lp", True, True, False),
        ("op", False, True, True),
        ("op", True, False, True),
    ],
)
def test_estimates_and_their_covariance_match_the_textbook(method, translog, period_effects, exit):
    data = untidy_panel()
    formula = f"y ~ {'translog(l, k)' if translog else 'l + k'} | firm{' + year' * period_effects}"
    res = fit(data, formula, method=method, exit=exit, degree=2, markov_degree=3 - exit)
    textbook = TextbookProxy(data, method, translog, period_effects, exit, markov_degree=3 - exit)
    assert res.converged and (res.nobs, res.nobs_second_stage) == (len(textbook.data), len(textbook.current))
    same(res.params, textbook.estimate(res.params + 0.002), atol=1e-6)
    scale = np.outer(res.bse, res.bse)
    same(res.cov / scale, textbook.covariance(res.params) / scale, atol=1e-3)


@ignore_warnings
def test_the_statistics_of_each_solution_match_their_definitions():
    data = simulate_plants(firms=100, periods=5)
    res = fit(data, degree=2)
    textbook = TextbookProxy(data, "acf")
    _, noise, innovations = textbook.second_stage(np.ones(len(data)))
    same(res.resid, noise)
    z = textbook.instruments - textbook.instruments.mean(axis=0)
    labour = data.l.to_numpy()[textbook.current]

    def residuals(y, x):
        return y - x @ np.linalg.lstsq(x, y, rcond=None)[0]

    assert len(res.solutions) > 1
    for row in res.solutions.itertuples():
        v = innovations(np.array([row.l, row.k]))
        same(row.criterion, np.mean((v - residuals(v, z)) ** 2), atol=1e-14)
        same(row.response, np.corrcoef(residuals(v, z), residuals(labour, z))[0, 1])
        assert row.root == (row.criterion == 0)

    w = res.tfp().to_numpy()
    x = data[["l", "k"]].to_numpy()
    g = np.polynomial.Polynomial.fit(w[textbook.lagged], w[textbook.current], 3)
    terms = np.column_stack([np.ones(len(z)), polynomial([w[textbook.lagged]], 3)])
    endogenous = residuals(x[textbook.current] - g.deriv()(w[textbook.lagged])[:, None] * x[textbook.lagged], terms)
    unexplained = residuals(endogenous, residuals(z, terms))
    ratio = linalg.eigvalsh(endogenous.T @ endogenous, unexplained.T @ unexplained)[0] - 1
    same(res._fit.estimate.proxy.cragg_donald, ratio * (len(z) - 6) / 2)


@pytest.mark.parametrize(
    "design, options",
    [("wages", {}), ("errors", {"method": "lp"}), ("exit", {"method": "op", "proxy": "i", "exit": True})],
)
def test_each_method_recovers_the_truth_in_its_design(design, options):
    data = simulate_plants(design, firms=3000)
    res = fit(data, **options)
    assert (np.abs(res.params - [0.6, 0.4]) < 3 * res.bse).all() and res.bse.max() < 0.03
    assert res.tfp().corr(data.productivity) > 0.99
    assert pfr.fit("y ~ l + k", data).params["l"] > 0.7


def test_ignoring_exit_biases_capital_downwards():
    res = fit(simulate_plants("exit", firms=3000), method="op", proxy="i")
    assert res.params["k"] < 0.4 - 4 * res.bse["k"]


def test_period_effects_remove_common_shocks():
    data = simulate_plants()
    shocks = np.random.default_rng(0).normal(size=10)[data.year]
    res = fit(data, "y ~ l + k | firm + year")
    shocked = fit(data.assign(y=data.y + shocks), "y ~ l + k | firm + year")
    same(shocked.params, res.params)
    same(shocked.tfp(), res.tfp() + shocks, atol=1e-8)


def test_the_spurious_root_is_listed_and_not_chosen():
    model = pfr.ProductionFunction.from_formula("y ~ l + k | firm", simulate_plants(), **OPTIONS)
    solutions = model.fit().solutions
    assert solutions.root[:2].all() and solutions.response[0] > 0.3
    with pytest.warns(pfr.EstimationWarning, match="spurious"):
        other = model.fit(solution=1)
    same(other.params, [1, 0], atol=0.06)
    pd.testing.assert_frame_equal(other.solutions, solutions)
    with pytest.raises(pfr.PanelFrontierError, match="solution=0"):
        other.bootstrap(5)
    for solution in (len(solutions), -1, 0.5):
        with pytest.raises(pfr.PanelFrontierError, match="solution"):
            model.fit(solution=solution)


@ignore_warnings
def test_each_warning_has_its_cause_and_its_own_word():
    words = {
        "spurious-root": "spurious",
        "several-roots": "several",
        "weak-instruments": "weak",
        "not-a-root": "not a root",
        "negative-elasticities": "negative",
        "collinear-input": "collinear",
    }
    fits = [fit(simulate_plants(), method="lp")]
    for seed in range(12):
        model = pfr.ProductionFunction.from_formula(
            "y ~ l + k | firm", simulate_plants("errors", 15, 4, seed), **OPTIONS
        )
        fits += [model.fit(solution) for solution in model.fit().solutions.index]
    translog = fit(simulate_plants("errors", firms=400, periods=6), "y ~ translog(l, k) | firm")
    assert "collinear-input" in codes(fits[0]) and "several-roots" in codes(translog)
    assert {code for res in [*fits, translog] for code in codes(res)} == {*words, "few-clusters"}
    for res in fits[1:]:
        row = res.solutions.iloc[res._fit.estimate.proxy.chosen]
        plausible = res.solutions.query("root and l > 0 and k > 0 and response > 0")
        assert ("not-a-root" in codes(res)) == (not res.converged) == (not row.root) == res.bse.isna().all()
        assert ("spurious-root" in codes(res)) == (row.root and row.response < -0.1)
        assert ("several-roots" in codes(res)) == (len(plausible) > 1)
        assert ("negative-elasticities" in codes(res)) == (res.params < 0).any()
        assert plausible.index.tolist() == list(range(len(plausible))) and plausible.response.is_monotonic_decreasing
        for diagnostic in res.diagnostics:
            assert [code for code, word in words.items() if word in str(diagnostic).lower()] in ([diagnostic.code], [])
    no_root = next(res for res in fits if not res.converged)
    assert "n/a" in str(no_root) and "not-a-root" in str(pfr.compare([no_root]))


@ignore_warnings
@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(["acf", "lp"]))
def test_order_labels_and_units_do_not_matter(seed, method):
    data = simulate_plants("errors", firms=400, periods=6)
    base = fit(data, "y ~ translog(l, k) | firm", method=method)
    units = 10 ** np.random.default_rng(seed).uniform(-3, 6, 4)
    levels = np.exp(data[["y", "l", "k", "m"]]).mul(units).rename(columns=str.upper)
    other = levels.assign(firm="p" + (-data.firm).astype(str), year=5 * data.year).sample(frac=1, random_state=seed)
    res = fit(other, "log(Y) ~ translog(log(K), log(L)) | firm", method=method, state=["log(K)"], proxy="log(M)")
    same(res.mean_elasticities().iloc[::-1, :2], base.mean_elasticities().iloc[:, :2], 1e-5)
    same(res.solutions["criterion"], base.solutions["criterion"], 1e-5)
    same(np.ptp(res.tfp() - base.tfp()), 0, atol=1e-6)


def test_the_batched_search_finds_roots_and_other_minima():
    def residuals(points):
        x, y = points.T
        values = np.column_stack([x**3 - 3 * x + 2.5, y - x])
        return values, np.array([[[3 * each**2 - 3, 0], [-1, 1]] for each in x])

    starts = np.random.default_rng(0).uniform(-3, 3, (20, 2))
    root = np.roots([1, 0, -3, 2.5]).real.min()
    same(local_minima(residuals, starts, limit=6), [[root, root], [1, 1]])
    same(local_minima(residuals, starts, limit=2), [[1, 1]])
