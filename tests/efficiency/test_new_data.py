"""Scores of observations outside the estimation sample."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import same, small_panel
from zoo import ALL_MODELS, fitted, with_output

import panelfrontier as pfr

DATA = with_output(small_panel())
LIKELIHOODS = (pfr.StochasticFrontier, pfr.LatentClassFrontier, pfr.ZeroInefficiencyFrontier)
FRONTIERS = [name for name, (model, *_) in ALL_MODELS.items() if model in LIKELIHOODS and name != "control-function"]

pytestmark = pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")


@pytest.mark.parametrize("name", FRONTIERS)
@pytest.mark.parametrize("firms", [[3], [30, 2, 11]])
def test_a_firm_of_the_sample_gets_its_own_score_whatever_other_firms_are_passed(name, firms):
    res = fitted(name)
    new = DATA[DATA.firm.isin(firms)].iloc[::-1]
    scores = res.efficiency(data=new)
    in_sample = res.efficiency()
    same(scores.by_row(), in_sample.by_row().loc[new.index], 1e-6)
    same(scores.conf_int(), in_sample.conf_int().loc[scores.efficiency.index], 1e-4, atol=2e-3)
    assert "scores of new data" in str(scores) and sorted(scores.report().index) == sorted(firms)


def test_a_later_period_keeps_the_origin_of_the_decay():
    res = pfr.fit("y ~ center(log(k)) + log(m) | firm", DATA[DATA.year < 2004], time="year", decay=True)
    new = DATA[DATA.year == 2005]
    residuals = new.y - res.predict(new)
    scale = np.sqrt(res.sigma2_u) * np.exp(res.params["eta"] * (2003 - 2005))
    share = scale**2 / (scale**2 + res.sigma2_v)
    mean = -share * residuals
    sd = np.sqrt(share * res.sigma2_v)
    same(res.efficiency(data=new).inefficiency, stats.truncnorm.mean(-mean / sd, np.inf, mean, sd))


def test_the_report_refers_to_the_new_observations():
    res = pfr.fit("log(q / m) ~ log(k / m)", DATA[DATA.year < 2005], distribution="half-normal", time="year")
    new = DATA[DATA.year == 2005].drop(columns="year")
    scores = res.efficiency(data=new)
    same(scores.report()["potential"], new.q * (1 / scores.efficiency - 1))
    wider = scores.conf_int(parameter_uncertainty=True).diff(axis=1)["upper"] / scores.conf_int().diff(axis=1)["upper"]
    assert 1 < wider.mean() < 1.5


@pytest.mark.parametrize("name", ["frontier", "panel-frontier"])
def test_a_result_without_its_data_can_score_new_data(name):
    file = io.BytesIO()
    fitted(name).save(file, remove_data=True)
    new = DATA[DATA.year < 2003]
    same(pfr.load(file).efficiency(data=new).efficiency, fitted(name).efficiency(data=new).efficiency)


def test_time_that_is_written_differently_is_noticed():
    res = fitted("panel-frontier")
    with pytest.raises(pfr.DataError, match="held numbers in the fit, and holds dates"):
        res.efficiency(data=DATA.assign(year=pd.to_datetime(DATA.year.astype(str), format="%Y")))
    with pytest.warns(pfr.EstimationWarning, match=r"year is 0, 1.*\[distant-period\]"):
        res.efficiency(data=DATA.assign(year=DATA.year - 2000))
    assert not res.efficiency(data=DATA.assign(year=DATA.year + 6)).diagnostics


@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_lag_comes_from_the_estimation_sample_while_that_is_kept():
    res = pfr.fit("y ~ lag(log(k))", DATA[DATA.year < 2002], entity="firm", time="year", distribution="half-normal")
    new = DATA[DATA.year == 2002]
    scores = res.efficiency(data=new).efficiency
    res.remove_data()
    with pytest.raises(pfr.DataError, match="include each firm's earlier periods"):
        res.efficiency(data=new)
    same(res.efficiency(data=DATA[DATA.year.isin([2001, 2002])]).efficiency, scores)


def test_incomplete_rows_are_dropped_with_a_warning():
    new = DATA.head(4).assign(age=[1, np.nan, 1, 1])
    with pytest.warns(pfr.DataWarning, match="Dropped 1 of 4 rows for missing values in age"):
        scores = fitted("frontier").efficiency(data=new)
    assert list(scores.efficiency.index) == [0, 2, 3] and scores.diagnostics[0].code == "missing-values"


def test_one_observation_says_nothing_under_true_fixed_effects():
    with pytest.warns(pfr.EstimationWarning, match=r"only one observation for 40 firms.*\[single-observation\]"):
        scores = fitted("true-fixed").efficiency(data=DATA[DATA.year == 2000])
    same(scores.inefficiency, np.sqrt(2 / np.pi * fitted("true-fixed").sigma2_u), 1e-4)


def test_what_cannot_be_scored():
    with_years = pfr.fit("y ~ log(k) | firm + year", DATA[DATA.year < 2005], distribution="half-normal")
    for res, data, message in [
        (with_years, DATA, "no coefficient for observations where C.year. is 2005"),
        (fitted("frontier"), DATA.drop(columns="y"), "no column 'y'"),
        (fitted("panel-frontier"), DATA.drop(columns="firm"), "no column 'firm'"),
        (fitted("panel-frontier"), pd.concat([DATA, DATA]), "more than once|repeat|duplicate"),
        (fitted("control-function"), DATA, "instruments cannot score new data"),
        (fitted("within"), DATA, "Only a stochastic frontier"),
    ]:
        with pytest.raises(pfr.PanelFrontierError, match=message):
            res.efficiency(data=data)


@pytest.mark.filterwarnings(r"ignore:(?s).*\[order-dependent-term\]")
def test_a_term_that_depends_on_the_order_of_the_rows_cannot_be_scored():
    res = pfr.fit("y ~ log(k) + log(m.groupby(firm).cumsum())", DATA, distribution="half-normal")
    with pytest.raises(pfr.PanelFrontierError, match="as a column of the data"):
        res.efficiency(data=DATA)


def test_a_group_mean_cannot_be_scored_for_a_new_firm():
    formula = "y ~ log(k) + log(k.groupby(firm).transform('mean'))"
    res = pfr.fit(formula, DATA[DATA.firm < 30], distribution="half-normal")
    with pytest.raises(pfr.DataError, match="as a column of the data"):
        res.efficiency(data=DATA)


def test_the_categories_of_the_fit_place_new_data_in_time():
    names = dict(zip(range(2000, 2006), ["dawn", "morning", "noon", "afternoon", "evening", "night"], strict=True))

    def with_waves(data):
        waves = [names[year] for year in sorted(data.year.unique())]
        return data.assign(wave=pd.Categorical(data.year.map(names), waves, ordered=True))

    early = with_waves(DATA[DATA.year < 2005])
    by_year = pfr.fit("y ~ log(k) | firm", early, time="year", decay=True)
    by_wave = pfr.fit("y ~ log(k) | firm", early, time="wave", decay=True)
    middle = with_waves(DATA[DATA.year.between(2002, 2003)])
    for new in [middle, middle.astype({"wave": str}), with_waves(DATA)]:
        same(by_wave.efficiency(data=new).efficiency, by_year.efficiency(data=new).efficiency, 1e-6)
    with pytest.raises(pfr.DataError, match="no category 'night'"):
        by_wave.efficiency(data=with_waves(DATA[DATA.year == 2005]))
