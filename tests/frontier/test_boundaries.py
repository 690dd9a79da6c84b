"""How a search ends depends on the data, and not on rounding."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import same

from panelfrontier import EstimationWarning, StochasticFrontier

TRUNCATED = {"distribution": "truncated-normal"}
# Words of the warning, then the seed, the bar, the options, and y less x.
BOUNDARIES = {
    "mu falls": (0, "", TRUNCATED, lambda rng, d: d.v - rng.gamma(0.3, 2, len(d))),
    "arbitrary": (2, "| firm", TRUNCATED, lambda rng, d: d.v + rng.exponential(0.15, 40)[d.firm]),
    "least squares": (0, "| firm", TRUNCATED, lambda rng, d: d.v - d.v.groupby(d.firm).transform("mean") / 2),
    "deterministic": (0, "", {}, lambda rng, d: -rng.exponential(size=len(d))),
    "eta runs": (
        1,
        "| firm",
        {"decay": True},
        lambda rng, d: d.v + np.abs(rng.normal(size=40))[d.firm] * np.array([0, 0, 0.2, -1])[d.year],
    ),
}


@pytest.mark.parametrize("words", BOUNDARIES)
def test_a_boundary_survives_rounding_order_and_units(words):
    seed, bar, options, error = BOUNDARIES[words]
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"firm": np.repeat(range(40), 4), "year": np.tile(range(4), 40)})
    data = data.assign(x=rng.normal(size=160), v=rng.normal(0, 0.25, 160))
    data["y"] = data.x + error(rng, data)

    def loglik(frame):
        with pytest.warns(EstimationWarning, match=words):
            res = StochasticFrontier.from_formula(f"y ~ x {bar}", frame, entity="firm", time="year", **options).fit()
        assert res.status == "boundary"
        return res.llf

    others = [
        loglik(data.assign(y=data.y * (1 + 1e-13 * rng.normal(size=160)))),
        loglik(data.sample(frac=1, random_state=0)),
        loglik(data.assign(y=data.y * 1000, x=data.x / 37)) + 160 * np.log(1000),
    ]
    same(others, [loglik(data)] * 3, atol=0.01)


@pytest.mark.parametrize("ln_sigma2_u", [-3, -25])
def test_a_high_mu_gives_the_normal_likelihood_to_full_precision(ln_sigma2_u):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.normal(size=9), "x": rng.normal(size=9)})
    model, at = StochasticFrontier.from_formula("y ~ x", data, **TRUNCATED), [30, 0, 30, ln_sigma2_u, 0]
    variance = 1 + np.exp(ln_sigma2_u)
    same(model.loglikeobs(at), stats.norm.logpdf(data.y, 0, np.sqrt(variance)), 1e-11, atol=0)
    by_variance = (data.y**2 / variance - 1) / (2 * variance)
    same(model.score_obs(at)[:, 2:4].T, [-data.y / variance, by_variance * np.exp(ln_sigma2_u)], 1e-9, atol=0)


@pytest.mark.parametrize("seed", [42, 87, 101, 111, 164, 214, 244])
def test_rounding_makes_no_peak_where_the_scaling_has_flattened(seed):
    rng, firm = np.random.default_rng(seed), np.arange(200) // 5
    x, z = rng.normal(size=(2, 200))
    y = x + 0.4 * rng.normal(size=200) - 0.15 * z * np.abs(rng.normal(size=40))[firm]
    data, distribution = pd.DataFrame({"firm": firm, "x": x, "z": z, "y": y}), ["half-normal", "exponential"][seed % 2]
    model = StochasticFrontier.from_formula(
        "y ~ x | firm", data, heterogeneity="fixed", scaling="z", distribution=distribution
    )
    with pytest.warns(EstimationWarning, match="scaling flattens"):
        res = model.fit()
    assert not res.converged and np.isnan(res.bse["ln_sigma2_u"])
