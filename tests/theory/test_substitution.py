"""A constrained fit equals the same model with the constraint substituted by hand, in everything that it reports."""

import io
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from support import same, small_panel
from zoo import MODELS, WITH_FIRM_EFFECTS, WITH_THEORY

import panelfrontier as pfr

# The true slopes are 0.5 and 0.3.
CONSTRAINT = "log(k) + log(m) = 0.8"
NAMES = [name for name in MODELS if name not in ("lasso", "partially-linear", *WITH_THEORY)]
FRONTIERS = [name for name in NAMES if "Frontier" in MODELS[name][0].__name__]
WITH_EFFECTS = [name for name in NAMES if name in WITH_FIRM_EFFECTS]
pytestmark = pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")


def specification(name):
    """Return a model of the zoo, with log(k) as the last regressor, which is the one that is eliminated."""
    model, formula, options = MODELS[name]
    # Once log(k) is tied to log(m), Hausman and Taylor's estimator has no instrument for age.
    regressors, bar, effects = formula.replace("log(k) + ", "").replace(" + age", "").partition(" |")
    extra = " + log(w)" if model is pfr.HausmanTaylor else ""
    return model, f"{regressors}{extra} + log(k){bar}{effects}", options


@cache
def pair(name, cov_type=None):
    """Return the constrained fit, and the fit of y - 0.8 log(k) on log(m / k)."""
    model, formula, options = specification(name)
    data = small_panel()
    by_hand = data.assign(y=data.y - 0.8 * np.log(data.k), m=data.m / data.k)
    fit_options = {"cov_type": cov_type} if cov_type else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return (
            model.from_formula(formula, data, time="year", constraints=CONSTRAINT, **options).fit(**fit_options),
            model.from_formula(formula.replace(" + log(k)", ""), by_hand, time="year", **options).fit(**fit_options),
        )


def outcome(compute, res):
    """Return a statistic as an array, or the kind of error that it raises."""
    try:
        value = compute(res)
    except pfr.PanelFrontierError as error:
        return type(error)
    if isinstance(value, pfr.HypothesisTest):
        value = [value.statistic, value.df, value.df_denom or 0]
    return np.asarray(value, float)


def check_same(name, statistics, cov_type=None, rtol=1e-5):
    computed = 0
    for label, compute in statistics.items():
        found, wanted = (outcome(compute, res) for res in pair(name, cov_type))
        if isinstance(wanted, type):
            assert found is wanted, label
        else:
            np.testing.assert_allclose(found, wanted, rtol=rtol, atol=1e-7, err_msg=label)
            computed += 1
    assert computed


@pytest.mark.parametrize("cov_type", [None, "robust"])
@pytest.mark.parametrize("name", NAMES)
def test_estimates_and_degrees_of_freedom(name, cov_type):
    res, by_hand = pair(name, cov_type)
    free = by_hand.params.index
    same(res.params[free], by_hand.params, 1e-5, 1e-7)
    same(res.cov.loc[free, free], by_hand.cov, 1e-4, 1e-9)
    for eliminated in res.params.index.difference(free):
        partner = eliminated.replace("log(k)", "log(m)")
        same(res.params[eliminated], 0.8 - res.params[partner])
        same(res.bse[eliminated], res.bse[partner])
    members = ["df_resid", "df_model", "llf", "aic", "bic", "s2", "scale", "ssr", "resids", "resid"]
    check_same(name, {member: lambda res, member=member: getattr(res, member) for member in members}, cov_type)


@pytest.mark.parametrize("name", NAMES)
def test_specification_tests(name):
    statistics = {
        "hausman": lambda res: res.hausman(),
        "mundlak": lambda res: res.hausman("regression"),
        "robust hausman": lambda res: res.hausman(robust=True),
        "f_pooled": lambda res: res.f_pooled,
        "breusch_pagan": lambda res: res.breusch_pagan(),
        "serial_correlation": lambda res: res.serial_correlation(),
        "pesaran_cd": lambda res: res.pesaran_cd,
        "first_stage": lambda res: res.first_stage(),
        "overidentification": lambda res: res.overidentification(),
    }
    check_same(name, statistics, "robust")


@pytest.mark.parametrize("name", WITH_EFFECTS)
def test_efficiency_from_firm_effects(name):
    statistics = {
        "effects": lambda res: res.effects,
        "best_firms": lambda res: res.best_firms().firms,
        "components": lambda res: res.variance_components(reps=9),
        "ar1 components": lambda res: res.variance_components(reps=9, noise="ar1"),
        "differences": lambda res: res.bootstrap(9).effects(),
        "moments": lambda res: res.efficiency("moments", reps=9).conf_int(),
        "bayes": lambda res: res.efficiency("bayes").conf_int(),
        "kernel": lambda res: res.efficiency("kernel").efficiency,
        "lasso": lambda res: res.efficiency("lasso").efficiency,
    }
    check_same(name, statistics)


@pytest.mark.parametrize("name", FRONTIERS)
def test_efficiency_from_a_likelihood(name):
    statistics = {
        "efficiency": lambda res: res.efficiency().table,
        "components": lambda res: res.variance_components(),
        "inefficiency_test": lambda res: res.inefficiency_test(),
        "endogeneity_test": lambda res: res.endogeneity_test(),
        "marginal effects": lambda res: res.mean_marginal_effects(),
        "loglike": lambda res: res.model.loglike(res.params),
    }
    if name == "zero-inefficiency":
        statistics |= {"share": lambda res: res.share_interval(), "share_test": lambda res: res.share_test()}
    if name in ("frontier", "control-function"):
        statistics["uncertainty"] = lambda res: res.efficiency().conf_int(parameter_uncertainty=True)
    check_same(name, statistics, rtol=1e-4)
    res, _ = pair(name)
    assert np.abs(res.mle_retvals["gopt"]).max() < 1e-3


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("fama-macbeth", "four-components")])
def test_bootstrap_draws_from_the_same_seed(name):
    res, by_hand = pair(name)
    for kind in res._fit.bootstrap_kinds:
        found = res.bootstrap(4, kind, seed=3)
        wanted = by_hand.bootstrap(4, kind, seed=3)
        free = by_hand.params.index
        same(found.draws[free], wanted.draws, 1e-4, 1e-6)
        same(found.conf_int().loc[free], wanted.conf_int(), 1e-3, 1e-5)
        eliminated = res.params.index.difference(free)[0]
        partner = eliminated.replace("log(k)", "log(m)")
        same(found.conf_int().loc[eliminated], 0.8 - found.conf_int().loc[partner].to_numpy()[::-1])


@pytest.mark.parametrize("name", NAMES)
def test_predictions_are_of_the_dependent_variable_as_written(name):
    res, by_hand = pair(name)
    data = small_panel()
    same(res.predict(data), by_hand.fittedvalues + 0.8 * np.log(data.k), 1e-5, 1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_the_total_sum_of_squares_is_that_of_the_dependent_variable(name):
    model, formula, options = specification(name)
    data = small_panel()
    res, _ = pair(name)
    if res._fit.estimate.gls:
        theta = res.theta["theta"][data.firm].to_numpy()
        transformed = data.y - theta * data.y.groupby(data.firm).transform("mean")
        wanted = ((transformed - transformed.mean()) ** 2).sum()
    else:
        wanted = model.from_formula(formula, data, time="year", **options).fit().total_ss
    same(res.total_ss, wanted)
    same(res.rsquared, 1 - res.ssr / wanted)


@pytest.mark.parametrize("name", NAMES)
def test_constraint_test_is_the_wald_test_in_the_free_fit(name):
    model, formula, options = specification(name)
    free = model.from_formula(formula, small_panel(), time="year", **options).fit(cov_type="robust")
    equations = [CONSTRAINT]
    if name == "latent-class":
        equations = [f"class{j}_log(k) + class{j}_log(m) = 0.8" for j in (1, 2)]
    wanted = free.wald_test(equations, use_f=name not in FRONTIERS)
    found = pair(name, "robust")[0].constraint_test()
    assert (found.df, found.df_denom) == (wanted.df, wanted.df_denom)
    same(found.statistic, wanted.statistic, 1e-3)


@pytest.mark.parametrize("remove_data", [False, True])
@pytest.mark.parametrize("name", ["random", "hausman-taylor", "frontier", "latent-class"])
def test_saving(name, remove_data):
    res, _ = pair(name)
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    file.seek(0)
    loaded = pfr.load(file)
    assert str(loaded.summary) == str(res.summary)
    if not remove_data or name in WITH_EFFECTS:
        same(loaded.efficiency().efficiency, res.efficiency().efficiency)
    if not remove_data:
        same(loaded.constraint_test().statistic, res.constraint_test().statistic)


def test_a_partially_linear_model():
    data = small_panel()
    res = pfr.fit("y ~ log(k) + log(m) + s(log(z)) | firm", data, constraints=CONSTRAINT)
    by_hand = pfr.fit("I(y - 0.8 * log(k)) ~ log(m / k) + s(log(z)) | firm", data)
    same([res.params["log(m)"], res.bse["log(k)"], res.df_resid], [*by_hand.params, *by_hand.bse, by_hand.df_resid])
    same(res.smooth_band(reps=19), by_hand.smooth_band(reps=19))
    same(res.efficiency("bayes").conf_int(), by_hand.efficiency("bayes").conf_int(), 1e-6)
    same(res.variance_components(), by_hand.variance_components())
    same(res.variance_components("bootstrap", reps=9), by_hand.variance_components("bootstrap", reps=9))
    assert re.search(rf"Effective degrees of freedom +{by_hand.df_model - 40:.1f}\n", str(res.summary))
    errors = res.mean_elasticities()["std_error"]
    same(errors["log(k)"], errors["log(m)"])


def test_fama_macbeth_reports_every_coefficient_in_every_period():
    res, by_hand = pair("fama-macbeth")
    same(res.all_params[by_hand.params.index], by_hand.all_params)
    same(res.all_params["log(k)"] + res.all_params["log(m)"], np.full(6, 0.8))
    data = small_panel()
    fitted = (res.all_params.loc[data.year].to_numpy() * np.asarray(res.model.exog)).sum(axis=1)
    by_year = pd.DataFrame({"ssr": (data.y - fitted) ** 2, "y": data.y}).groupby(data.year)
    same(res.avg_rsquared, (1 - by_year.ssr.mean() / by_year.y.var(ddof=0)).mean())


def test_hausman_test_of_two_fits():
    (within, within_by_hand), (random, random_by_hand) = pair("within"), pair("random")
    for options in ({}, {"sigmamore": True}, {"robust": True}):
        found = pfr.hausman(within, random, **options)
        wanted = pfr.hausman(within_by_hand, random_by_hand, **options)
        same([found.statistic, found.df], [wanted.statistic, wanted.df])
    same(random.hausman(within)[0].statistic, random_by_hand.hausman(within_by_hand)[0].statistic)
    reordered = pfr.fit("y ~ log(m) + log(k) | firm", small_panel(), constraints="2 * log(m) = 1.6 - 2 * log(k)")
    same(pfr.hausman(reordered, random).statistic, pfr.hausman(within, random).statistic)
    free = pfr.fit("y ~ log(k) + log(m) | firm", small_panel())
    for test in (lambda: pfr.hausman(free, random), lambda: random.hausman(free)):
        with pytest.raises(pfr.PanelFrontierError, match="different constraints"):
            test()


@pytest.mark.parametrize("model", [pfr.PanelOLS, pfr.RandomEffects, pfr.StochasticFrontier, pfr.HausmanTaylor])
@pytest.mark.parametrize("order", ["{m} + log(k) + log(w)", "log(k) + log(w) + {m}"])
def test_an_exogenous_regressor_is_an_instrument_only_through_exogenous_columns(model, order):
    data = small_panel()
    marked = "endog({})" if model is pfr.HausmanTaylor else "[{} ~ log(z)]"
    formula = f"y ~ {order.format(m=marked.format('log(m)'))} | firm"
    res = model.from_formula(formula, data, constraints="log(k) + log(m) + log(w) = 0.8").fit()
    data = data.assign(y=data.y - 0.8 * np.log(data.w), m=data.m / data.w, k=data.k / data.w)
    by_hand = model.from_formula(f"y ~ log(k) + {marked.format('log(m)')} | firm", data).fit()
    slopes = ["log(k)", "log(m)"]
    same([res.params[slopes], res.bse[slopes]], [by_hand.params[slopes], by_hand.bse[slopes]], 1e-5)
