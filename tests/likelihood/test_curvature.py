"""The exact Hessian, and the likelihood in pieces, against differences of the plain likelihood."""

import numpy as np
import pandas as pd
import pytest

from panelfrontier import EstimationWarning, StochasticFrontier
from panelfrontier.likelihood import curvature, frontier_search
from panelfrontier.likelihood.optimise import jacobian


def untidy_panel(firms):
    rng = np.random.default_rng(0)
    firm = np.repeat(np.arange(firms), 5)
    x, z, w = rng.normal(size=len(firm)), rng.normal(size=len(firm)), rng.normal(size=firms)[firm]
    y = x - np.abs(rng.normal(size=firms))[firm] * np.exp(0.3 * w) + rng.normal(0, 0.4, len(firm))
    data = pd.DataFrame({"firm": firm, "year": np.arange(len(firm)) % 5, "y": y, "x": x, "z": z, "w": w})
    return data.sample(frac=0.8, random_state=0)


MODELS = [
    ("y ~ x", {}),
    ("y ~ x", {"distribution": "exponential", "skedastic": "w", "noise_skedastic": "z", "cost": True}),
    ("y ~ x", {"distribution": "truncated-normal", "mu": "w", "scaling": "z"}),
    ("y ~ x | firm", {"skedastic": "w"}),
    ("y ~ x | firm", {"distribution": "exponential", "cost": True}),
    ("y ~ x | firm", {"distribution": "truncated-normal", "skedastic": "w", "noise_skedastic": "z", "decay": True}),
]


@pytest.mark.parametrize("chunk", [50, 10_000])
@pytest.mark.parametrize("ordered", [True, False])
@pytest.mark.parametrize(("formula", "options"), MODELS)
def test_the_expansion_matches_differences(formula, options, ordered, chunk, monkeypatch):
    monkeypatch.setattr(curvature, "_CHUNK", chunk)
    data = untidy_panel(60)
    model = StochasticFrontier.from_formula(formula, data.sort_index() if ordered else data, time="year", **options)
    likelihood = model._estimator.likelihood(model._design)
    params = np.random.default_rng(1).normal(0, 0.3, likelihood.spans[-1].stop)
    value, gradient, hessian = curvature.Pieces(likelihood).expansion(params)
    assert value == pytest.approx(model.loglike(params), rel=1e-10)
    np.testing.assert_allclose(gradient, model.score(params), rtol=1e-8, atol=1e-8)
    np.testing.assert_allclose(hessian, jacobian(model.score, params), rtol=1e-5, atol=1e-4)


@pytest.mark.parametrize(("formula", "options"), [MODELS[0], MODELS[3], ("y ~ x | firm", {"decay": True})])
def test_newton_from_a_subsample_ends_where_bfgs_does(formula, options, monkeypatch):
    model = StochasticFrontier.from_formula(formula, untidy_panel(3_000), time="year", **options)
    monkeypatch.setattr(curvature, "_CHUNK", 300)
    quick = model.fit(cov_type="robust")
    monkeypatch.setattr(frontier_search, "newton", lambda *arguments: None)
    slow = model.fit(cov_type="robust")
    np.testing.assert_allclose([quick.params, quick.bse], [slow.params, slow.bse], rtol=1e-4, atol=1e-7)
    assert quick.llf == pytest.approx(slow.llf, abs=1e-6)


def test_a_panel_that_converges_with_the_wrong_skew_says_so():
    with pytest.warns(EstimationWarning, match="cost=False is meant"):
        assert StochasticFrontier.from_formula("y ~ x | firm", untidy_panel(600), cost=True).fit().converged
