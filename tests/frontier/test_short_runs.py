"""Runs that are cut short, or that use straightened coordinates, reach what the full runs reach."""

import numpy as np
import pandas as pd
import pytest
from support import same

import panelfrontier as pfr
from panelfrontier.frontier.search import heterogeneity, problem

pytestmark = pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")


def long_tailed_sample(seed, nobs, noise):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=nobs)
    return pd.DataFrame({"x": x, "y": x + rng.normal(0, noise, nobs) - rng.gamma(0.5, 0.5, nobs)})


def test_the_straightened_ridge_ends_at_the_exponential():
    data = long_tailed_sample(0, 1000, 0.15)
    res = pfr.fit("y ~ x", data, distribution="truncated-normal")
    limit = pfr.fit("y ~ x", data, distribution="exponential")
    assert res.status == "boundary"
    same(res.llf, limit.llf, atol=1e-5)
    same(res.bse["x"], limit.bse["x"], 1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_with_little_noise_the_search_is_as_high_as_the_plain_one(monkeypatch, seed):
    model = pfr.StochasticFrontier.from_formula(
        "y ~ x", long_tailed_sample(seed, 100, 0.02), distribution="truncated-normal"
    )
    highest = model.fit().local_maxima.llf.max()
    monkeypatch.setattr(problem, "_RIDGE_VARIANCE_RATIO", np.inf)
    assert highest > model.fit().local_maxima.llf.max() - 0.02


def test_a_run_towards_a_missing_component_is_listed_as_that_boundary(monkeypatch):
    rng = np.random.default_rng(0)
    firm = np.arange(400) // 8
    x = rng.normal(size=400)
    y = x - rng.exponential(0.4, 50)[firm] + rng.normal(0, 0.2, 400) - np.abs(rng.normal(0, 0.4, 400))
    data = pd.DataFrame({"firm": firm, "x": x, "y": y})
    model = pfr.StochasticFrontier.from_formula("y ~ x | firm", data, heterogeneity="random", persistent=True)
    res = model.fit()
    assert list(res.local_maxima.description) == ["no heterogeneity"]
    monkeypatch.setattr(heterogeneity, "_TINY_VARIANCE", 1e-300)
    same(res.params, model.fit().params, atol=1e-5)
