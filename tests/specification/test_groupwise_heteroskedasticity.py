"""The modified Wald test against its formula, and its size and power by simulation."""

import numpy as np
import pytest
from support import same, small_panel

import panelfrontier as pfr


def test_the_statistic_is_greenes():
    data = small_panel().query("firm > 1 or year < 2002")
    res = pfr.fit("y ~ log(k) | firm + year", data)
    squares = (res.resid**2).groupby(data.firm)
    terms = (squares.mean() - (res.resid**2).mean()) ** 2 / (squares.var() / squares.size())
    test = res.groupwise_heteroskedasticity(reps=19)
    same(test.statistic, terms[squares.size() > 2].sum())
    assert "leaves out 2 of the firms" in test.note


def test_size_and_power_with_and_without_the_right_weights():
    rejections = np.zeros(3)
    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = pfr.datasets.simulate_dynamic(30, 12, seed=seed).sample(frac=0.9, random_state=seed)
        data["weight"] = np.where(data.firm % 2, 1, 16)
        data["equal"] = data.x + data.effect + rng.normal(size=len(data))
        data["unequal"] = data.x + data.effect + rng.normal(size=len(data)) / np.sqrt(data.weight)
        fits = [
            pfr.fit("equal ~ x | firm", data),
            pfr.fit("unequal ~ x | firm", data, weights="weight"),
            pfr.fit("unequal ~ x | firm", data),
        ]
        rejections += [res.groupwise_heteroskedasticity(reps=39, seed=seed).pvalue <= 0.05 for res in fits]
    assert rejections[:2].max() <= 5 and rejections[2] >= 35


def test_fits_to_which_it_does_not_apply():
    data = small_panel()
    with pytest.raises(pfr.PanelFrontierError, match="within estimator"):
        pfr.RandomEffects.from_formula("y ~ log(k) | firm", data).fit().groupwise_heteroskedasticity()
    assert "three observations" in pfr.fit("y ~ k | firm", data[data.year < 2002]).groupwise_heteroskedasticity().note
    data.loc[data.firm == 4, ["y", "k"]] = 1.0
    assert "these firms: 4" in pfr.fit("y ~ k | firm", data).groupwise_heteroskedasticity().note
