"""The frontier that envelops groups' frontiers."""

import numpy as np
import pytest
from scipy import optimize
from support import known_frontier, same

from panelfrontier import PanelFrontierError, StochasticFrontier, metafrontier

DATA = known_frontier(firms=1_200, periods=1, noise=0.1).assign(north=lambda d: d.firm % 2 == 0)


def fits(data, formula="y ~ x1 + x2", **options):
    return {
        north: StochasticFrontier.from_formula(formula, rows, **options).fit() for north, rows in data.groupby("north")
    }


@pytest.mark.parametrize("cost", [False, True])
def test_a_known_gap(cost):
    data = DATA.assign(y=(1 - 2 * cost) * (DATA.y - 0.3 * DATA.north))
    groups = fits(data, cost=cost)
    meta = metafrontier(groups)
    same(meta.gap_ratio.groupby(data.north).mean(), [1, np.exp(-0.3)], atol=0.04)
    same(meta.efficiency[data.north], groups[True].efficiency().efficiency * meta.gap_ratio[data.north])
    assert meta.gap_ratio.index.equals(data.index) and meta.gap_ratio.max() == pytest.approx(1) and "True" in str(meta)


def test_crossing_frontiers_solve_the_plain_programme():
    data = DATA.assign(y=DATA.y + 0.2 * DATA.north * DATA.x1)
    groups, x = fits(data), np.column_stack([np.ones(len(data)), data.x1, data.x2])
    own = np.where(data.north, *(groups[north].predict(data) for north in (True, False)))
    same(metafrontier(groups).params, optimize.linprog(x.mean(axis=0), -x, -own, bounds=(None, None)).x, 1e-6)


def test_fits_that_do_not_belong_together_are_refused_by_name():
    groups, whole = fits(DATA), StochasticFrontier.from_formula("y ~ x1 + x2", DATA).fit()
    others = {
        "overlap in 600 rows": whole,
        "differ in x2": fits(DATA, "y ~ x1")[True],
        "cost frontier": fits(DATA.assign(y=-DATA.y), cost=True)[True],
    }
    for words, other in others.items():
        with pytest.raises(PanelFrontierError, match=words):
            metafrontier({"south": groups[False], "other": other})
    with pytest.raises(PanelFrontierError, match="learns from"):
        metafrontier(fits(DATA, "y ~ center(x1) + x2"))
