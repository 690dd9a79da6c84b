"""The intervals and the bias correction of DEA scores."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support import same
from textbook_dea import hull_score, linprog_score

import panelfrontier as pfr

pytestmark = pytest.mark.filterwarnings(r"ignore:(?s).*\[(edge-of-data|few-firms)\]")


def simulate(firms, seed, periods=1):
    rng = np.random.default_rng(seed)
    x = np.exp(rng.uniform(0, 2, (firms * periods, 2)))
    u = 0.3 * np.abs(rng.normal(size=len(x)))
    data = pd.DataFrame(x * np.exp(u)[:, None], columns=["k", "l"])
    return data.assign(y=x.prod(axis=1) ** 0.4, u=u, firm=data.index // periods, year=data.index % periods)


def dea(data, bar="", **options):
    return pfr.DEA.from_formula(f"y ~ k + l{bar}", data, **options).fit()


@pytest.mark.parametrize("options, rate", [({}, 2 / 4), ({"returns": "constant"}, 2 / 3), ({"convex": False}, 1 / 3)])
def test_many_draws_match_the_list_of_all_subsamples(options, rate):
    """Five firms have ten subsamples of three, each with all its firms' observations."""
    data = simulate(5, 0, periods=2).iloc[1:]
    res = dea(data, " | firm", **options)
    scores = res.efficiency(reps=4000)
    x = data[["k", "l"]].to_numpy()
    y = data[["y"]].to_numpy()
    errors = []
    for firms in itertools.combinations(range(5), 3):
        drawn = data.firm.isin(firms)
        score = linprog_score if options.get("convex", True) else lambda *arguments, **_: hull_score(*arguments)
        errors.append([score(x[drawn], y[drawn], *own, **options) for own in zip(x, y, strict=True)])
    errors = pd.DataFrame((3 / 5) ** rate * np.log(errors / scores.efficiency.to_numpy())).replace(np.inf, np.nan)
    assert errors.isna().any(axis=None) == ("returns" not in options)
    inside = (errors.isna().mean() < 0.5).to_numpy()

    same(scores.conf_int()["upper"][inside], (scores.inefficiency + errors.max().to_numpy())[inside])
    corrected = res.efficiency(bias_correction="bootstrap", reps=4000)
    same((corrected.inefficiency - scores.inefficiency)[inside], errors.mean()[inside], atol=0.01)
    same(corrected.conf_int(), scores.conf_int())


def test_intervals_cover_the_truth_and_the_correction_helps():
    covered = []
    errors = []
    for seed in range(8):
        data = simulate(60, seed)
        res = dea(data)
        bounds = res.efficiency(reps=199).conf_int().dropna()
        covered.extend(data.u[bounds.index].between(bounds.lower, bounds.upper))
        estimates = [res.efficiency(), res.efficiency(bias_correction="bootstrap", reps=199)]
        errors.append([((each.inefficiency - data.u) ** 2).mean() for each in estimates])
    raw_error, corrected_error = np.mean(errors, axis=0)
    assert len(covered) > 400 and 0.92 < np.mean(covered) < 1 and corrected_error < 0.8 * raw_error


def test_the_largest_firm_is_at_the_edge():
    data = simulate(50, 1)
    res = dea(data)
    with pytest.warns(pfr.EstimationWarning, match=r"of the model's 50 intervals are NaN.*\[edge-of-data\]"):
        is_at_edge = res.efficiency().conf_int()["lower"].isna()
    assert is_at_edge[data.y.idxmax()] and not is_at_edge[data.y.idxmin()]
    corrected = res.efficiency(bias_correction="bootstrap")
    bias = corrected.inefficiency - res.efficiency().inefficiency
    same(bias[is_at_edge], bias[~is_at_edge].median())
    assert f"For {is_at_edge.sum()} observations at the edge" in str(corrected)


def test_two_firms_have_neither_intervals_nor_a_correction():
    data = simulate(20, 2, periods=2).query("year == 0 or firm < 2")
    res = dea(data, " | firm + year", returns="constant")
    assert res.efficiency(reps=20).conf_int()["upper"].isna().equals(data.year == 1)
    with pytest.raises(pfr.PanelFrontierError, match="every observation of year 1"):
        res.efficiency(bias_correction="bootstrap", reps=20)


def test_the_draws_depend_only_on_the_seed():
    data = simulate(40, 3, periods=2)
    options = {"bias_correction": "bootstrap", "reps": 60}
    res = dea(data, " | firm + year")
    first = res.efficiency(**options).by_row()
    assert not np.allclose(res.efficiency(**options, seed=1).by_row(), first)
    assert not np.allclose(res.efficiency(**options | {"reps": 61}).by_row(), first)
    other = data.assign(k=data.k * 1e6, firm="f" + (-data.firm).astype(str)).sample(frac=1, random_state=0)
    reordered = pfr.DEA("y ~ l + k | firm + year", other).fit()
    same(reordered.efficiency(**options).by_row().sort_index(), first)
    generator = np.random.default_rng(0)
    assert not np.allclose(*(res.efficiency(**options, seed=generator).efficiency for _ in range(2)))
    with pytest.raises(pfr.PanelFrontierError, match="bootstrap"):
        res.efficiency(bias_correction=True)
