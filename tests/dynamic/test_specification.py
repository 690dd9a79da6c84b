"""How a dynamic formula is read, which ones are refused, and what the result offers."""

import numpy as np
import pytest
from support import same

import panelfrontier as pfr

DATA = pfr.datasets.simulate_dynamic(300, 7)
DATA = DATA.assign(
    w=np.sin(DATA.index), z=np.cos(DATA.index), q=np.exp(DATA.y), q2=np.exp(DATA.x), region=DATA.firm % 3
)
DATA["previous"] = DATA.groupby("firm").y.shift().round(3)
DATA[["growth", "change"]] = DATA.groupby("firm")[["y", "x"]].diff()


def fit(terms, data=DATA, dynamic="difference", effects="firm", **options):
    formula = terms if "~" in terms.split("[")[0] else f"y ~ {terms}"
    return pfr.fit(f"{formula} | {effects}", data, time="year", dynamic=dynamic, **options)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("lag(y) + endog(x + lag(x))", "lag(y) + endog(x) + lag(x)"),
        ("lag(y) + endog(x + lag(x))", "endog(lag(y), x, lag(x), lags=2:)"),
        ("lag(y) + predet(x, lags=2:99)", "lag(y, k=1) + endog(x)"),
        ("lag(y, 1:2) + x", "lag(y) + lag(lag(y)) + x"),
        ("lag(y) + endog(x)", "log(q) ~ lag(log(q)) + endog(`x`)"),
        ("lag(y) + x", "1 + lag(y) + x"),
        ("lag(y) + log(q2) + lag(log(q2))", "lag(y) + log(q2) + np.log(lag(q2))"),
        ("lag(y) + x:w + lag(x):lag(w)", "lag(y) + w:x + lag(I(x * w))"),
    ],
)
def test_equivalent_formulas_agree(first, second):
    expected, found = fit(first), fit(second)
    same(np.sort([found.params, found.bse]), np.sort([expected.params, expected.bse]), 1e-7)
    same(found.long_run(), expected.long_run(), 1e-7)


def test_the_error_correction_form_has_the_same_long_run_effect():
    table = fit("lag(y) + diff(x) + lag(x) + I(2 * lag(w)) + w").long_run()
    assert list(table.index) == ["x", "I(2 * lag(w))"]
    expected = fit("lag(y) + lag(x, 0:1) + lag(w, 0:1)").long_run()
    same(table, expected.mul([1, 0.5], axis=0), 1e-7)


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("terms", ["x + change", "log(q2) + lag(x)"])
def test_long_run_reports_a_lag_that_the_formula_hides(terms):
    res = fit(f"lag(y) + {terms}")
    res.remove_data()
    with pytest.warns(pfr.EstimationWarning, match="stored-lag"):
        res.long_run()


@pytest.mark.filterwarnings("ignore:The instruments are weak", "ignore:.*no-long-run")
def test_a_share_of_the_dependent_variable_is_a_variable_of_its_own():
    data = DATA.assign(share=DATA.x - DATA.y)
    same(
        fit("log(q) ~ lag(log(q)) + endog(log(q2 / q))").long_run(), fit("lag(y) + endog(share)", data).long_run(), 1e-6
    )


def test_the_lag_of_a_sum_is_reported_unless_it_is_inside_i():
    with pytest.warns(pfr.EstimationWarning, match="lagged-sum"):
        bare = fit("lag(y) + lag(x + w, 0:1)")
    same(bare.params, fit("lag(y) + lag(I(x + w), 0:1)").params)


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_the_growth_form_is_the_same_fit_with_the_same_warning():
    data = pfr.datasets.simulate_dynamic(200, 10, rho=0.97, effect_scale=2)
    levels, growth = fit("lag(y)", data), fit("diff(y) ~ endog(lag(y))", data)
    same(growth.params + 1, levels.params, 1e-6)
    assert growth.diagnostics == levels.diagnostics != ()


def test_long_run_rows_keep_their_meaning_when_the_variables_overlap():
    res = fit("lag(y) + C(region):x + lag(x) + w")
    with pytest.warns(pfr.EstimationWarning, match=r"one another: x, C.*\[2\]:x\. One.*overlapping-variables"):
        table = res.long_run()
    same(table["estimate"], res.params.iloc[1:] / (1 - res.params.iloc[0]))


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_a_difference_has_a_long_run_effect_on_a_growth_rate():
    table = fit("diff(y) ~ lag(diff(y)) + diff(x) + lag(diff(x))").long_run()
    with pytest.warns(pfr.DataWarning):
        same(table, fit("growth ~ lag(growth) + lag(change, 0:1)").long_run(), 1e-7)


@pytest.mark.parametrize("terms", ["age + I(age^2)", "age + age_squared", "x + i(year, treated, ref=1)"])
def test_trends_and_event_dummies_are_not_stored_lags(terms):
    data = DATA.assign(age=DATA.year + DATA.firm % 20, treated=DATA.firm % 2).eval("age_squared = age ** 2")
    assert np.isfinite(fit(f"lag(y) + {terms}", data, "bias-corrected").long_run()).all(axis=None)


def test_a_declared_copy_of_the_dependent_variable_has_no_long_run_table():
    with pytest.raises(pfr.PanelFrontierError, match="long_run"):
        fit("endog(lag(log(q))) + x").long_run()


@pytest.mark.parametrize("dummies", ["C(year)", "i(year, ref=3)"])
def test_period_dummies_among_the_regressors_are_the_period_effects(dummies):
    expected = fit("lag(y) + x", dynamic="system", effects="firm + year")
    res = fit(f"lag(y) + x + {dummies}", dynamic="system")
    same([res.params[1:3], res.bse[1:3]], [expected.params[1:3], expected.bse[1:3]], 1e-7)
    assert list(res.long_run().index) == ["x"]


def test_a_divisor_of_the_dependent_variable_is_reported_unless_it_is_a_deflator():
    formula = "log(q / size) ~ lag(log(q / size)) + log(q2 / size)"
    with pytest.warns(pfr.EstimationWarning, match="size is part of.*ambiguous-endogeneity"):
        assert fit(formula, DATA.assign(size=np.exp(DATA.w / 100))).diagnostics
    fit(formula, DATA.assign(size=1 + DATA.year / 100))


def test_variables_that_are_common_to_all_firms_are_not_taken_for_copies():
    data = DATA.assign(rate=np.sin(DATA.year), boom=np.cos(DATA.year))
    assert len(fit("lag(y) + x + predet(rate, lags=1:1) + boom + year", data, collapse=True).params) == 5


def test_a_range_overrides_max_lag_and_an_open_one_does_not():
    assert fit("endog(lag(y), lags=2:4) + x", max_lag=2, collapse=True).n_instruments == 4
    assert fit("endog(lag(y), lags=3:) + x", max_lag=4, collapse=True).n_instruments == 3


def test_a_declared_interaction_with_a_factor_is_instrumented_in_each_level():
    columns = {f"x{level}": DATA.x * (DATA.region == level) for level in range(3)}
    by_hand = fit("lag(y) + predet(x0 + x1 + x2)", DATA.assign(**columns), max_lag=2)
    same(fit("lag(y) + predet(x:C(region))", max_lag=2).params, by_hand.params, 1e-7)


def test_the_time_variable_can_be_dates_or_an_index_and_can_step_by_five():
    expected = fit("lag(y) + predet(x)", dynamic="system").params
    for year in (1960 + 5 * DATA.year, (2000 + DATA.year).astype(str).astype("datetime64[ns]")):
        same(fit("lag(y) + predet(x)", DATA.assign(year=year), "system").params, expected)
    indexed = DATA.set_index(["firm", "year"])
    same(pfr.fit("y ~ lag(y) + predet(x)", indexed, dynamic="system").params, expected)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [
        ("x", {}, "PanelOLS"),
        ("lag(y) + endog(x, lags=1:3)", {}, "lags= must start at 2"),
        ("lag(y) + predet(x, lags=0:3)", {}, "lags= must start at 1"),
        ("lag(y) + endog(x, lags=3)", {}, "takes a range"),
        ("lag(y) + endog(x, lags=4:2)", {}, "shorter lag"),
        ("lag(y) + endog(x)", {"max_lag": 1}, "no instruments"),
        ("lag(y) + endog(x) + predet(lag(x))", {}, "declared twice"),
        ("predet(lag(y))", {}, "Write endog"),
        ("lag(y) + predet(I(x * y))", {}, "cannot be predetermined"),
        ("lag(y) + lag(y):x", {}, "not strictly exogenous"),
        ("log(q) ~ log(lag(q)) + endog(x)", {}, "outermost"),
        ("lag(y) + lead(y)", {"dynamic": "bias-corrected"}, "strictly exogenous"),
        ("lag(y) + endog(x) + I(x^2)", {}, "not strictly exogenous"),
        ("lag(y) + [x ~ z] + lag(x)", {}, "not strictly exogenous"),
        ("lag(y) + [x ~ lag(y, 2)]", {}, "instrument in brackets"),
        ("previous + endog(x)", {}, "follow from those of y"),
        ("lag(log(q)) + endog(x)", {}, "follow from those of y"),
        ("lag(q) + endog(x)", {}, "follow from those of y"),
        ("log(q) ~ lag(y) + lag(log(q), 2)", {"dynamic": "bias-corrected"}, "follow from those of log"),
        ("growth ~ lag(y) + endog(x)", {}, "follow from those of growth"),
        ("lag(y) + [x ~ previous]", {}, "remove it from the brackets"),
        ("diff(y) ~ lag(y) + endog(x)", {}, "level on the left"),
        ("lag(y) + endog(x) + change", {}, "follow from those of x"),
        ("lag(y) + predet(x + lead(x):w)", {}, "later values"),
        ("lag(y) + predet(I(x - x.groupby(firm).transform('mean')))", {}, "later values"),
        ("lag(y) + endog(x)", {"dynamic": "bias-corrected"}, "strictly exogenous"),
        ("lag(y) + [x ~ z]", {"dynamic": "bias-corrected"}, "strictly exogenous"),
        ("lag(y)", {"dynamic": "bias-corrected", "collapse": True}, "collapse= has no effect"),
        ("lag(y)", {"first_step": "block"}, "first_step= has no effect"),
        ("lag(y) + s(x)", {}, r"cannot use s\("),
        ("lag(y)", {"effects": "firm[year]"}, "cannot use firm trends"),
        ("lag(y)", {"effects": "firm + region:year"}, "only firm and period"),
        ("lag(y)", {"weights": "q"}, "cannot use weights"),
        ("lag(y) + x", {"constraints": "x = 1"}, "cannot use constraints"),
        ("lag(y)", {"cost": True}, "cost= has no effect"),
        ("lag(y) + predet(x)", {"dynamic": None}, "dynamic="),
        ("lag(y) + endog(x, lags=2:3)", {"dynamic": None}, "dynamic="),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped")
def test_bad_formulas(terms, options, message):
    with pytest.raises(pfr.FormulaError, match=message):
        fit(terms, **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dynamic": True}, "'bias-corrected'"),
        ({"dynamic": None, "collapse": True}, "Add dynamic="),
        ({"steps": 3}, "1 or 2"),
        ({"max_lag": 2.5}, "whole number"),
        ({"cov_type": "kernel"}, "not known"),
        ({"cov_type": "unadjusted", "steps": 1}, "always clustered"),
        ({"clusters": "region"}, "cannot use clusters="),
        ({"debiased": True}, "cannot use debiased="),
        ({"df_correction": "linearmodels"}, "'stata'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(pfr.PanelFrontierError, match=message):
        fit("lag(y) + x", **options)


def test_models_that_are_not_identified():
    for dynamic in ("difference", "system", "bias-corrected"):
        with pytest.raises(pfr.IdentificationError, match="Leave out region"):
            fit("lag(y) + region", dynamic=dynamic)
        with pytest.raises(pfr.IdentificationError, match=r"^year is collinear with"):
            fit("lag(y) + year", dynamic=dynamic, effects="firm + year")
        with pytest.raises(pfr.IdentificationError):
            fit("lag(y)", DATA[DATA.year < 2], dynamic)
    assert "region" in fit("lag(y) + x + region", dynamic="system", exog_instruments="both").params
    with pytest.raises(pfr.IdentificationError, match="too few instruments"):
        fit("lag(y, 1:2)", max_lag=2, collapse=True)
    with pytest.raises(pfr.IdentificationError, match="too few periods to instrument x"):
        fit("lag(y) + endog(x, lags=20:30)")
    with pytest.raises(pfr.IdentificationError, match="rare dummy"):
        fit("lag(y) + predet(rare)", DATA.assign(rare=1.0 * ((DATA.firm == 1) & (DATA.year % 2 == 1))))
    with pytest.raises(pfr.FormulaError, match="time="):
        pfr.fit("y ~ lag(y) | firm", DATA, dynamic="system")


def test_more_instruments_than_firms_allow_only_one_step():
    few = DATA[DATA.firm <= 12]
    with pytest.raises(pfr.IdentificationError, match="steps=1"):
        fit("lag(y) + x", few)
    with pytest.warns(pfr.EstimationWarning) as issued:
        res = fit("lag(y) + x", few, steps=1)
    assert any("collapse=True" in str(each.message) for each in issued)
    assert np.isnan(res.overidentification().pvalue) and "12 firms cannot" in " ".join(str(res.summary()).split())


def test_a_function_of_the_users_named_predet_still_works():
    def predet(values, times=1):
        return values * times

    res = pfr.fit("y ~ predet(x, times=2) | firm", DATA)
    same(2 * res.params, pfr.fit("y ~ x | firm", DATA).params)
    assert len(res.wald_test_terms().table) == len(fit("lag(y) + predet(x, lags=1:2)").wald_test_terms().table) - 1


def test_only_rows_beyond_the_first_lags_are_reported_as_dropped():
    assert not fit("lag(y, 1:2) + x").diagnostics
    with pytest.warns(pfr.DataWarning, match="Dropped 301 of"):
        fit("lag(y) + x", DATA.drop(index=3))


@pytest.mark.parametrize(
    ("design", "dynamic", "code"),
    [
        ({"firms": 60, "periods": 10}, "difference", "many-instruments"),
        ({"firms": 200, "periods": 10, "rho": 0.97, "effect_scale": 2}, "difference", "weak-instruments"),
        ({"effect_scale": 4}, "system", "level-equations"),
    ],
)
@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_unreliable_fits_are_reported(design, dynamic, code):
    res = fit("lag(y)", pfr.datasets.simulate_dynamic(**design), dynamic)
    assert code in [diagnostic.code for diagnostic in res.diagnostics]


def test_measurement_error_needs_later_instruments():
    data = pfr.datasets.simulate_dynamic(3000, 8)
    data["y"] += np.random.default_rng(0).normal(0, 1.5, len(data))
    for dynamic in ("difference", "bias-corrected"):
        with pytest.warns(pfr.EstimationWarning, match="serial correlation"):
            assert fit("lag(y) + x", data, dynamic).params["lag(y)"] < 0.4
    res = fit("endog(lag(y), lags=3:) + x", data)
    assert abs(res.params["lag(y)"] - 0.5) < 2.5 * res.bse["lag(y)"]
    assert "AR(3) should not" in " ".join(res.summary().notes)


def test_long_run_limits_are_where_the_wald_test_has_the_chosen_level():
    res = fit("lag(y, 1:2) + lag(x, 0:1) + w", effects="firm + year")
    table = res.long_run(level=0.9)
    assert list(table.index) == ["x", "w"]

    def wald_test(effect):
        return res.wald_test(np.array([effect, effect, 1, 1, *[0] * (len(res.params) - 4)]), [effect])

    estimate, std_error, lower, upper = table.loc["x"]
    same([wald_test(lower).pvalue, wald_test(estimate).pvalue, wald_test(upper).pvalue], [0.1, 1, 0.1], 1e-6)
    same(wald_test(estimate + 1e-5).statistic, (1e-5 / std_error) ** 2, 1e-3)


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_long_run_effects_that_do_not_exist_are_reported():
    persistent = pfr.datasets.simulate_dynamic(100, 5, rho=0.9)
    for data, expected in ((persistent, np.inf), (DATA.assign(y=DATA.y + DATA.firm * 1.3**DATA.year), np.nan)):
        res = fit("lag(y) + x", data)
        with pytest.warns(pfr.EstimationWarning, match="no-long-run"):
            np.testing.assert_equal(res.long_run().loc["x", "upper"], expected)
    with pytest.raises(pfr.PanelFrontierError, match="the model has lag"):
        fit("lag(y) + w + predet(lag(y):w)").long_run()


def test_a_group_that_cannot_be_tested_is_reported():
    with pytest.warns(pfr.EstimationWarning, match="row y is NaN.*not identified"):
        table = fit("lag(y)").difference_in_hansen()
    assert table.isna().all(axis=None)


def test_a_prediction_is_one_step_ahead_from_the_fitted_data():
    res = fit("lag(y) + x", DATA[DATA.year < 6], "system")
    last = DATA[DATA.year == 6].assign(previous=DATA.y.shift())
    expected = last[["previous", "x"]] @ res.params[["lag(y)", "x"]].to_numpy() + res.effects[last.firm].to_numpy()
    same(res.predict(last.drop(columns="y").assign(y=np.nan)), expected)


def test_statistics_of_the_static_models_are_refused():
    res = fit("lag(y) + x")
    methods = "efficiency best_firms variance_components productivity elasticities returns_to_scale regularity hausman"
    for name in [*methods.split(), "first_stage", "get_prediction", "breusch_pagan"]:
        with pytest.raises(pfr.PanelFrontierError, match="dynamic fit"):
            getattr(res, name)()
    for name in ("rsquared", "rsquared_within", "llf", "aic", "f_pooled", "pesaran_cd"):
        with pytest.raises(pfr.PanelFrontierError, match="dynamic fit"):
            getattr(res, name)
    for call in (lambda: pfr.hausman(res, res), res.bootstrap(3).effects, lambda: pfr.estimate_efficiency(res)):
        with pytest.raises(pfr.PanelFrontierError, match="dynamic fit"):
            call()
    table = str(pfr.compare({"gmm": res, "static": pfr.fit("y ~ x | firm", DATA)}))
    assert f"{res.overidentification().pvalue:.3f}" in table and "two-step difference GMM" in table


@pytest.mark.filterwarnings("ignore::panelfrontier.DataWarning")
@pytest.mark.parametrize(
    ("formula", "code"),
    [
        ("y ~ lag(y) | firm", "nickell-bias"),
        ("diff(y) ~ lag(diff(y)) + diff(x)", "nickell-bias"),
        ("diff(log(q)) ~ diff(lag(log(q)))", "nickell-bias"),
        ("I(y - lag(y)) ~ I(lag(y) - lag(y, 2))", "nickell-bias"),
        ("diff(y, 2) ~ lag(diff(y, 2))", "nickell-bias"),
        ("diff(y) ~ [lag(diff(y)) ~ lag(y)]", "invalid-instrument"),
        ("diff(y) ~ [lag(diff(y)) ~ lag(y, 2)]", None),
        ("diff(y) ~ lag(diff(y), 2)", None),
        ("diff(y) ~ lag(y) + lag(diff(x))", None),
    ],
)
def test_the_nickell_warning_covers_differences_by_hand(formula, code):
    if code is None:
        pfr.fit(formula, DATA, entity="firm", time="year")
    else:
        with pytest.warns(pfr.EstimationWarning, match=f"dynamic=.*{code}"):
            pfr.fit(formula, DATA, entity="firm", time="year")
