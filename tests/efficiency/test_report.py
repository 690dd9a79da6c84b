"""The regulator's table, and scores on the data's own rows."""

import numpy as np
import pytest
from support import known_frontier, same

from panelfrontier import EstimationWarning, PanelFrontierError, StochasticFrontier, fit

DATA = known_frontier().assign(q=lambda d: np.exp(d.y), price=lambda d: 1 + d.t).sample(frac=0.9, random_state=0)
DATA = DATA.assign(firm=59 - DATA.firm, bill=DATA.price / DATA.q)


@pytest.mark.parametrize("dependent", ["log(q)", "log10(q)", "log(bill / price)", "log(bill) - log(price)"])
def test_potential_is_in_the_numerators_units(dependent):
    scores = fit(f"{dependent} ~ x1 + x2 | firm", DATA, cost="bill" in dependent).efficiency("bayes")
    report = scores.report()
    score = scores.efficiency
    means = DATA.groupby("firm").mean()
    same(report["potential"], means.bill * (1 - score) if "bill" in dependent else means.q * (1 / score - 1))
    same(report[["upper", "lower"]], np.exp(-scores.conf_int()))
    assert list(report) == ["efficiency", "lower", "upper", "rank", "potential"]
    assert report["rank"][score.idxmax()] == 1
    same(DATA.assign(e=scores.by_row()["efficiency"]).e, score[DATA.firm])


def test_estimates_by_row_are_averaged_or_taken_for_a_period():
    scores = StochasticFrontier.from_formula("log(q) ~ x1 + x2 | firm", DATA, time="t", decay=True).fit().efficiency()
    same(scores.report()["efficiency"], scores.efficiency.groupby(DATA.firm).mean())
    rows = DATA[DATA.t == 2].sort_values("firm").index
    same(scores.report(2)[["lower", "upper"]], scores.conf_int(of="efficiency").loc[rows])
    assert "lower" not in scores.report()
    with pytest.raises(PanelFrontierError, match="no period 9"):
        scores.report(9)


@pytest.mark.parametrize("dependent", ["y", "I(-log(bill / price))"])
def test_without_a_log_of_output_there_is_no_potential(dependent):
    with pytest.warns(EstimationWarning, match="no column 'potential'"):
        assert "potential" not in fit(f"{dependent} ~ x1 + x2 | firm", DATA).efficiency("bayes").report()


def test_a_ranking_names_the_firms_that_fit():
    scores = fit("y ~ x1 + x2 | firm", DATA).efficiency("bayes")
    ax = scores.plot(of="efficiency")
    best_first = scores.efficiency.sort_values().index[::-1]
    assert [int(label.get_text()) for label in ax.get_xticklabels()] == best_first.tolist()
    assert ax.get_ylabel() == "Efficiency"
