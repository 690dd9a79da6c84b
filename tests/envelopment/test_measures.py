"""The measures of a DEA fit, against a published example and against textbook programmes."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog
from support import public_panel, same
from textbook_dea import hull_score, linprog_score, linprog_scores

import panelfrontier as pfr

POOLED = "gsp ~ pc + emp | state"
YEARLY = f"{POOLED} + year"
OPTIONS = [
    {},
    {"returns": "constant"},
    {"orientation": "output"},
    {"orientation": "output", "returns": "non-increasing"},
    {"returns": "non-decreasing"},
]


@pytest.fixture
def states():
    """A shuffled panel with gaps, in which some states enter late."""
    data = public_panel("Produc").query("year in (1970, 1975, 1980) and state < 'MI'")
    return data.sample(frac=0.9, random_state=1)


def dea(formula, data, **options):
    return pfr.DEA.from_formula(formula, data, **options).fit()


def split(data):
    return data[["pc", "emp"]].to_numpy(), data[["gsp"]].to_numpy(float)


def score_against(references, row, **options):
    return linprog_score(*split(references), np.array([row.pc, row.emp]), np.array([row.gsp]), **options)


@pytest.mark.filterwarnings(r"ignore:(?s).*\[few-firms\]")
def test_coellis_examples():
    """These are examples 1 to 3 of Coelli (1996), A guide to DEAP."""
    data = pd.DataFrame({"y": [1, 2, 3, 1, 2], "x1": [2, 2, 6, 3, 6], "x2": [5, 4, 6, 2, 2]}, index=range(1, 6))
    res = dea("y ~ x1 + x2", data, returns="constant")
    same(res.efficiency().efficiency, [0.5, 1, 0.833, 0.714, 1], atol=5e-4)
    same(res.targets().loc[1], [1, 1, 2])
    assert res.peers().loc[3].set_index("peer").weight.round(9).to_dict() == {2: 1, 5: 0.5}
    same(res.cost_efficiency({"x1": 1, "x2": 3})["cost"], [0.353, 0.857, 0.75, 0.667, 1], atol=5e-4)

    scale = dea("y ~ x", pd.DataFrame({"y": [1, 2, 3, 4, 5], "x": [2, 4, 3, 5, 6]})).scale_efficiency()
    same(scale["variable"], [1, 0.625, 1, 0.9, 1])
    same(scale["scale"], [0.5, 0.8, 1, 0.889, 0.833], atol=5e-4)
    assert scale["returns"].tolist() == ["increasing", "increasing", "constant", "decreasing", "decreasing"]


@pytest.mark.parametrize("options", OPTIONS)
def test_scores_by_period_and_pooled(states, options):
    wanted = [score_against(states[states.year == row.year], row, **options) for row in states.itertuples()]
    scores = dea(YEARLY, states, **options).efficiency()
    same(scores.efficiency, wanted)
    same(scores.inefficiency, -np.log(wanted), atol=1e-8)
    assert scores.efficiency.index.equals(states.index) and scores.efficiency.max() == 1
    same(dea(POOLED, states, **options).efficiency().efficiency, linprog_scores(*split(states), **options))


@pytest.mark.parametrize("orientation", ["input", "output"])
def test_the_free_disposal_hull_has_one_peer(states, orientation):
    res = dea(POOLED, states, convex=False, orientation=orientation, time="year")
    x, y = split(states)
    same(res.efficiency().efficiency, [hull_score(x, y, *own, orientation) for own in zip(x, y, strict=True)])
    assert res.peers().index.equals(states.index) and (res.peers().weight == 1).all()
    for method in (res.scale_efficiency, dea(YEARLY, states, convex=False).productivity):
        with pytest.raises(pfr.PanelFrontierError, match="without convex=False"):
            method()


@pytest.mark.parametrize("options", [*OPTIONS, {"convex": False}])
def test_targets_are_the_weighted_peers_and_have_no_slack(states, options):
    res = dea(POOLED, states, time="year", **options)
    peers = res.peers()
    targets = res.targets()
    assert list(peers) == ["state", "year", "peer", "peer_period", "weight"] and list(targets) == ["gsp", "pc", "emp"]
    quantities = states.set_index(["state", "year"]).loc[pd.MultiIndex.from_frame(peers[["peer", "peer_period"]])]
    weighted = quantities[list(targets)].set_axis(peers.index).mul(peers.weight, axis=0)
    same(weighted.groupby(level=0).sum().loc[states.index], targets)

    scores = res.efficiency().efficiency
    is_input = options.get("orientation") != "output"
    assert (targets[["pc", "emp"]].div(scores if is_input else 1, axis=0) <= states[["pc", "emp"]] * 1.000001).all(
        axis=None
    )
    assert (targets.gsp * (1 if is_input else scores) >= states.gsp * 0.999999).all()
    both = pd.concat([targets, states[list(targets)]], ignore_index=True)
    same(dea("gsp ~ pc + emp", both, **options).targets().head(len(targets)), targets)


def test_peers_are_named_as_well_as_the_model_allows(states):
    assert list(dea(YEARLY, states).peers()) == ["state", "year", "peer", "weight"]
    assert list(dea(YEARLY, states.set_index(["state", "year"])).peers()) == ["peer", "weight"]
    without_time = dea(POOLED, states).peers()
    assert states.state[without_time.peer_row].tolist() == without_time.peer.tolist()
    assert dea("gsp ~ pc + emp", states).peers().peer.tolist() == without_time.peer_row.tolist()


def test_a_duplicate_firm_is_its_own_peer(states):
    data = pd.concat([states, states], ignore_index=True)
    res = dea("gsp ~ pc + emp", data)
    efficient = res.peers().loc[res.efficiency().efficient]
    assert efficient.peer.tolist() == efficient.index.tolist()
    assert res.super_efficiency().max() == 1


@pytest.mark.parametrize("formula", [POOLED, YEARLY])
def test_super_efficiency_leaves_out_the_whole_firm(states, formula):
    wanted = []
    for row in states.itertuples():
        frontier = states if formula == POOLED else states[states.year == row.year]
        wanted.append(score_against(frontier[frontier.state != row.state], row))
    with pytest.warns(pfr.EstimationWarning, match=rf"for {np.isinf(wanted).sum()} observation.*\[infeasible\]"):
        same(dea(formula, states).super_efficiency(), wanted)
    assert np.isfinite(dea(formula, states, returns="constant").super_efficiency()).all()


@pytest.mark.parametrize("options", [{}, {"orientation": "output"}, {"convex": False}])
def test_cost_efficiency_is_the_least_cost_over_the_actual_cost(states, options):
    data = states.assign(rent=0.1 + states.unemp / 100, wage=5.0 + states.region)
    table = dea(YEARLY, data, **options).cost_efficiency({"emp": "wage", "pc": data.rent.sort_index()})
    wanted = []
    for row in data.itertuples():
        year = data[data.year == row.year]
        costs = year.pc * row.rent + year.emp * row.wage
        if options.get("convex", True):
            least = linprog(costs, [-year.gsp], [-row.gsp], [np.ones(len(year))], [1]).fun
        else:
            least = costs[year.gsp >= row.gsp].min()
        wanted.append(least / costs[row.Index])
    same(table["cost"], wanted)
    same(table["technical"], dea(YEARLY, data, convex=options.get("convex", True)).efficiency().efficiency)
    same(table["technical"] * table["allocative"], wanted)
    assert table.max().max() == 1


def test_bad_prices(states):
    res = dea(YEARLY, states.assign(wage=states.unemp.where(states.year > 1970)))
    for prices, message in [
        ({"pc": 1}, "no price for emp"),
        ({"pc": 1, "emp": 1, "gsp": 1}, "gsp is not an input"),
        ({"pc": 0, "emp": 1}, "the price of pc is 0"),
        ({"pc": 1, "emp": "salary"}, "no column 'salary'"),
        (["unemp", "unemp"], "dict"),
    ]:
        with pytest.raises(pfr.PanelFrontierError, match=message):
            res.cost_efficiency(prices)
    with pytest.warns(pfr.DataWarning, match=r"price of emp \(wage\) is missing"):
        table = res.cost_efficiency({"pc": 1, "emp": "wage"})
    assert table["cost"].isna().equals(states.year == 1970)
    same(table["cost"].dropna(), res.cost_efficiency({"pc": 1, "emp": "unemp"})["cost"][states.year > 1970])


@pytest.mark.parametrize("orientation", ["input", "output"])
def test_the_malmquist_index_follows_its_definition(states, orientation):
    res = dea(YEARLY, states, orientation=orientation)
    table = res.productivity().table
    scores = res.efficiency().efficiency
    assert len(table) == len(states) - states.state.nunique() and set(table.periods) == {1, 2}
    for _, firm in states.sort_values("year").groupby("state"):
        rows = list(firm.itertuples())
        for old, new in pairwise(rows):
            frontiers = [states[states.year == row.year] for row in (old, new)]
            (c00, c01), (c10, c11) = [[score_against(f, r, returns="constant") for f in frontiers] for r in (old, new)]
            index = np.sqrt(c10 / c00 * c11 / c01)
            efficiency = scores[new.Index] / scores[old.Index]
            wanted = np.log([index, index * c00 / c11, efficiency, c11 / c00 / efficiency])
            same(table.loc[new.Index, ["tfp", "technical", "efficiency", "scale"]], wanted, atol=1e-8)


def test_uniform_growth_is_technical_change(states):
    first = states[states.year == 1970]
    growth = dea(YEARLY, pd.concat([first, first.assign(year=1971, gsp=first.gsp * 1.1)])).productivity()
    same(growth.by_period().loc[1971], [np.log(1.1), np.log(1.1), 0, 0])
    assert growth.plot().get_ylabel().startswith("Cumulative")


def test_an_undefined_malmquist_index_is_left_out_of_the_means(states):
    data = states.assign(pc=states.pc.mask((states.state == "ALABAMA") & (states.year == 1980), 0))
    with pytest.warns(pfr.EstimationWarning, match="NaN in 1 change of"):
        growth = dea(YEARLY, data).productivity()
    defined = growth.table[data.year[growth.table.index] == 1980].dropna()
    same(growth.by_period().loc[1980], defined.sum().iloc[1:] / defined.periods.sum())
    assert growth.diagnostics[0].code == "infeasible" and "n/a" not in str(growth)


def test_the_advice_for_a_pooled_malmquist_index_works(states):
    with pytest.raises(pfr.PanelFrontierError, match=r"\| state \+ year"):
        dea(POOLED, states, time="year").productivity()
    assert len(dea(YEARLY, states, time="year").productivity().table)


def test_the_report_gives_the_potential_of_a_single_variable(states):
    data = states[states.year == 1980].sort_values("state")
    for formula, orientation, amount in [("gsp ~ emp | state", "input", data.emp), (POOLED, "output", data.gsp)]:
        scores = dea(formula, data, orientation=orientation).efficiency(reps=20)
        with pytest.warns(pfr.EstimationWarning, match="edge"):
            report = scores.report()
        efficiency = scores.efficiency
        same(report["potential"], amount * (1 - efficiency if orientation == "input" else 1 / efficiency - 1))
    several = dea(YEARLY, states).efficiency().report()
    assert "potential" not in several and "pc, emp together" in several.attrs["notes"][0]
