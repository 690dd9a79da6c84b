"""The average over shapes, against integration on a fine grid."""

import numpy as np
import pytest
from scipy import stats
from support import known_frontier, same

from panelfrontier import EstimationWarning, fit
from panelfrontier.efficiency import shapes

LINEAR = "y ~ x1 + x2 | firm"


def test_equals_brute_force():
    res = fit("y ~ 1 | firm", known_frontier(firms=12, noise=0.6).assign(y=lambda d: d.y - (d.x1 + d.x2) / 2))
    effects, error = res.effects.to_numpy(), np.sqrt(res.sigma2_v / 6)
    spreads = 3 * np.sqrt(effects.var(ddof=1) + error**2) * (np.arange(40) + 0.5) / 40
    frontiers, shares = effects.mean() + np.linspace(-0.6, 2, 60), (np.arange(500) + 0.5) / 500
    families = [(stats.halfnorm, 0, 0.35), (stats.expon, 0, 0.2), (stats.truncnorm(-1, np.inf, 1), 0, 0.15)]
    families += [(base, zeros, 0.05) for base in (stats.halfnorm, stats.expon) for zeros in (0.25, 0.5, 0.75)]
    weights, totals, found = np.zeros(9), np.zeros((3, 12)), res.efficiency("bayes")
    for j, (base, zeros, prior) in enumerate(families):
        unit = np.sqrt((1 - zeros) * base.moment(2) - ((1 - zeros) * base.mean()) ** 2)
        standard, mass = np.append(0, base.ppf(shares)) / unit, np.append(zeros, np.full(500, (1 - zeros) / 500))
        for u in np.outer(spreads, standard):
            joint = mass * np.exp(-(((effects[:, None] - frontiers[:, None, None] + u) / error) ** 2) / 2)
            weight = prior * joint.sum(axis=2).prod(axis=1)
            given = np.tensordot(weight, joint / np.maximum(joint.sum(axis=2, keepdims=True), 1e-300), 1)
            weights[j] += weight.sum()
            totals += [given @ u, given[:, 0], (given * (u <= 0.8)).sum(axis=1)]
    same(found.shapes, weights / weights.sum(), atol=0.004)
    same([found.inefficiency, found.probability_efficient], totals[:2] / weights.sum(), atol=0.004)
    assert ((found.conf_int(level=0.8)["upper"] > 0.8) == (totals[2] / weights.sum() < 0.9)).all()


@pytest.mark.parametrize("noise", [0.03, 0.6])
def test_merging_many_firms_changes_next_to_nothing(noise, monkeypatch):
    res = fit(LINEAR, known_frontier(firms=1200, noise=noise).sample(frac=0.7, random_state=0))
    merged = res.efficiency("bayes")
    monkeypatch.setattr(shapes, "_MANY_FIRMS", 2000)
    exact = res.efficiency("bayes")
    same(merged.inefficiency, exact.inefficiency, atol=noise / 100)
    same(merged.shapes, exact.shapes, atol=0.03)


def test_intervals_cover_and_follow_the_base_of_the_log():
    data = known_frontier(firms=400).assign(q=lambda d: np.exp(d.y))
    natural, common = (fit(f"{left}(q) ~ x1 + x2 | firm", data).efficiency("bayes") for left in ("log", "log10"))
    assert data.groupby("firm").u.first().between(*natural.conf_int().to_numpy().T).mean() == pytest.approx(
        0.95, abs=0.03
    )
    same(natural.efficiency, common.efficiency, 1e-6)
    same(natural.conf_int(), common.conf_int(), 1e-5)


def test_shared_errors_give_a_caution():
    with pytest.warns(EstimationWarning, match="too short"):
        fit(LINEAR, known_frontier(within=0.02)).efficiency("bayes")
