"""What constraints mean for tests of the coefficients, for determinants, and for the likelihood-ratio test."""

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize
from support import same, small_panel

import panelfrontier as pfr

DATA = small_panel()
FORMULA = "y ~ log(k) + log(m) + log(w) + log(z) | firm"
SLOPES = ["log(k)", "log(m)", "log(w)", "log(z)"]


def frontier(formula="y ~ log(k) + log(m) + four", **options):
    return pfr.StochasticFrontier.from_formula(formula, DATA, entity="firm", time="year", **options)


@settings(max_examples=15)
@given(st.integers(0, 10_000), st.integers(1, 4))
def test_any_constraints_give_restricted_least_squares(seed, count):
    """The reference is the textbook formula b - V R' (R V R')^-1 (R b - q)."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(count, 5)).round(2) * 10.0 ** rng.integers(-3, 4, (count, 1))
    values = rng.normal(size=count).round(2)
    names = ["Intercept", *SLOPES]
    texts = [" + ".join(f"{weight:.8f} * {name}" for weight, name in zip(row, names, strict=True)) for row in matrix]
    constraints = dict(zip(texts, values, strict=True))
    res = pfr.PooledOLS.from_formula(FORMULA, DATA, constraints=constraints).fit()

    free = sm.OLS(DATA.y.to_numpy(), np.asarray(res.model.exog)).fit()
    inverse = free.normalized_cov_params
    gain = inverse @ matrix.T @ np.linalg.inv(matrix @ inverse @ matrix.T)
    same(res.params, free.params - gain @ (matrix @ free.params - values), 1e-6, 1e-8)
    same(res.cov / res.s2, inverse - gain @ matrix @ inverse, 1e-6, 1e-10)
    assert res.df_resid == free.df_resid + count
    same(res.constraint_test().statistic, (res.ssr - free.ssr) / count / free.scale, 1e-6)


def test_a_fixed_coefficient_has_no_test():
    res = pfr.fit(FORMULA, DATA, constraints="log(k) + log(m) = 0.8, log(k) - log(m) = 0.2")
    same(res.params[:2], [0.5, 0.3])
    assert (res.bse[:2] == 0).all() and res.pvalues[:2].isna().all() and res.tvalues[:2].isna().all()
    same(res.conf_int().iloc[0], [0.5, 0.5])
    assert str(res.summary).count("constrained") == 2
    boot = res.bootstrap(19)
    same(boot.conf_int().iloc[0], [0.5, 0.5])
    assert boot.pvalues.isna().tolist() == [True, True, False, False]
    assert res.mean_elasticities()["pvalue"].isna().tolist() == [True, True, False, False]


def test_wald_tests_drop_what_the_constraints_imply():
    res = pfr.fit(FORMULA, DATA, constraints="log(k) + log(m) = 0.8")
    single = res.wald_test("log(k) = 0.4")
    both = res.wald_test("log(k) = 0.4, log(m) = 0.4")
    assert both.df == 1 and both.statistic == pytest.approx(single.statistic)
    same(res.f_test("log(k) = 0.4, log(m) = 0.4").fvalue, single.statistic)
    assert "already impose" in res.wald_test("log(k) + log(m) = 0.8").note
    assert "rule this hypothesis out" in res.wald_test("log(k) = 0, log(m) = 0").note
    with pytest.raises(pfr.PanelFrontierError, match="constraint_test"):
        res.f_test("log(k) + log(m) = 1")
    for hypothesis in ("log(k) + log(m) = 1", "log(k) + log(m) = 1, log(k) = 0.4"):
        test = res.t_test(hypothesis)
        assert np.ravel(test.sd)[0] == 0 and np.isnan(np.ravel(test.pvalue)[0]) and "nan" in str(test)
    same(np.ravel(test.tvalue)[1] ** 2, single.statistic)


def test_the_overall_f_statistic_exists_only_if_zero_slopes_are_possible():
    assert np.isnan(pfr.fit(FORMULA, DATA, constraints="log(k) + log(m) = 0.8").fvalue)
    res = pfr.fit(FORMULA, DATA, constraints="log(k) = log(m)")
    by_hand = pfr.fit("y ~ log(k * m) + log(w) + log(z) | firm", DATA)
    assert res.f_statistic.df == 3
    same([res.fvalue, res.rsquared_adj], [by_hand.fvalue, by_hand.rsquared_adj])


def test_constraints_identify_what_the_effects_would_absorb():
    formula = "y ~ log(k) + age | firm"
    res = pfr.fit(formula, DATA, constraints="log(k) + age = 0.6")
    same(res.params["age"], 0.6 - pfr.fit("y ~ log(k) | firm", DATA).params["log(k)"])
    with pytest.raises(pfr.IdentificationError, match="not identified without them"):
        res.constraint_test()


def test_drop_absorbed_drops_only_what_no_constraint_involves():
    formula = "y ~ log(k) + log(m) + age + sector | firm"
    with pytest.warns(pfr.EstimationWarning, match="age, sector"):
        res = pfr.fit(formula, DATA, constraints="log(k) = log(m)", drop_absorbed=True)
    same(res.params, pfr.fit("y ~ log(k) + log(m) | firm", DATA, constraints="log(k) = log(m)").params)
    with pytest.raises(pfr.IdentificationError, match="tie it to other coefficients"):
        pfr.fit(formula, DATA, constraints="age = sector", drop_absorbed=True)


def test_missing_clusters_keep_the_constraints():
    data = DATA.assign(group=DATA.firm.where(DATA.firm > 1))
    options = {"returns": "constant", "cov_type": "clustered", "clusters": "group"}
    with pytest.warns(pfr.DataWarning):
        res = pfr.fit(FORMULA, data, **options)
    same(res.params, pfr.fit(FORMULA, data.dropna(), **options).params)


def test_a_model_built_from_arrays():
    data = DATA.set_index(["firm", "year"])
    res = pfr.PanelOLS(data.y, data[["k", "m"]], entity_effects=True, constraints="k = 2 * m").fit()
    same(res.params["m"], pfr.fit("y ~ I(2 * k + m) | firm", DATA).params.iloc[0])
    with pytest.raises(pfr.FormulaError, match="need a formula"):
        pfr.PanelOLS(data.y, data[["k", "m"]], returns="constant")


def test_a_frontier_with_a_known_intercept():
    res = frontier(constraints="Intercept = 1").fit()
    by_hand = frontier("I(y - 1) ~ 0 + log(k) + log(m) + four").fit()
    same(res.params[1:], by_hand.params, 1e-5)
    same(res.efficiency().efficiency, by_hand.efficiency().efficiency, 1e-5)
    assert res.efficiency().intercept == 1


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
@pytest.mark.parametrize(
    ("options", "constraint"),
    [
        ({"skedastic": "w + age"}, "ln_sigma2_u_w = ln_sigma2_u_age"),
        ({"skedastic": "w + age"}, "ln_sigma2_u_w + ln_sigma2_u_age = 0.3"),
        ({"skedastic": "w"}, "ln_sigma2_u_w = 0.3"),
        ({"skedastic": "w"}, "ln_sigma2_u_w = 0"),
        ({"noise_skedastic": "log(w)"}, "ln_sigma2_v_log(w) = -0.5"),
        ({"mu": "w + age"}, "mu_Intercept = 0, mu_w = 0.01"),
        ({"scaling": "w + age"}, "scaling_w = 0.1"),
        ({"formula": "y ~ log(k) + log(m) | firm", "skedastic": "age"}, "ln_sigma2_u_age = 0.2"),
        (
            {"formula": "y ~ log(k) + log(m) + four | firm", "heterogeneity": "fixed", "skedastic": "w"},
            "ln_sigma2_u_w = 0.2",
        ),
    ],
)
def test_constraints_on_determinants_maximise_the_free_likelihood_subject_to_them(options, constraint):
    res = frontier(**options, constraints=constraint).fit()
    model = frontier(**options)
    free = model.fit()
    assert res.converged and list(res.params.index) == list(free.params.index)
    assert "already impose" in res.wald_test(constraint).note
    same(model.loglike(res.params), res.llf)

    directions = linalg.orth(res.cov.to_numpy(), rcond=1e-12)
    assert directions.shape[1] == res.df_model == free.df_model - len(constraint.split(","))
    information = directions.T @ model.information(res.params) @ directions
    same(res.cov, directions @ np.linalg.inv(information) @ directions.T, 1e-3, 1e-8)
    root = directions @ np.linalg.cholesky(np.linalg.inv(information))
    best = optimize.minimize(lambda step: -model.loglike(res.params.to_numpy() + root @ step), np.zeros(root.shape[1]))
    assert -best.fun < res.llf + 1e-6

    ratio = pfr.lr_test(res, free)
    same([ratio.statistic, ratio.df], [2 * (free.llf - res.llf), free.df_model - res.df_model])
    same(res.constraint_test().statistic, free.wald_test(constraint).statistic, 1e-4)
    if "noise_skedastic" not in options:
        assert np.isfinite(res.mean_marginal_effects()["std_error"]).all()


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
def test_a_constraint_on_determinants_holds_in_each_class():
    formula = "y ~ log(k) + log(m) + split | firm"
    options = {"classes": 2, "starts": 5}
    constraints = "ln_sigma2_u_age = ln_sigma2_u_firm_weight, logit_age = 0"
    res = pfr.fit(formula, DATA, skedastic="age + firm_weight", membership="age", constraints=constraints, **options)
    by_hand = pfr.fit(formula, DATA, skedastic="I(age + firm_weight)", **options)
    same([res.llf, res.df_model, res.params["logit1_age"]], [by_hand.llf, by_hand.df_model, 0])
    for j in (1, 2):
        same(res.params[f"class{j}_ln_sigma2_u_age"], res.params[f"class{j}_ln_sigma2_u_firm_weight"])


def test_lr_test_checks_that_the_constraints_are_nested():
    one = frontier(constraints="log(k) + log(m) = 0.8").fit()
    both = frontier(constraints="log(k) = 0.5, log(m) = 0.3").fit()
    assert pfr.lr_test(both, one).df == 1
    other = frontier(constraints="log(k) = 0.501, log(m) = 0.3").fit()
    for restricted, full in ((other, one), (frontier().fit(), one)):
        with pytest.raises(pfr.PanelFrontierError, match="special case"):
            pfr.lr_test(restricted, full)


def test_starting_values_are_given_for_every_parameter():
    model = frontier(constraints="log(k) + log(m) = 0.8")
    res = model.fit()
    same(model.fit(start_params=res.params).params, res.params, 1e-5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"constraints": "log(k) = 1, log(k) = 2"}, "contradict"),
        ({"constraints": "log(k) + log(m) + log(w) + log(z) = 2", "returns": "constant"}, "contradict"),
        ({"constraints": "log(k) >= 0"}, "monotone="),
        ({"constraints": "log(kk) = 0"}, r"Did you mean 'log\(k\)'"),
        ({"constraints": "log(k) * log(m) = 0"}, "not linear"),
        ({"constraints": np.eye(4)}, "takes equations"),
        ({"constraints": ""}, "cannot be read"),
        ({"returns": "increasing"}, "'constant'"),
        ({"returns": True}, "'constant'"),
        ({"distribution": "half-normal", "constraints": "ln_sigma2_u = 0"}, "ln_sigma2_u cannot be constrained"),
        ({"skedastic": "age", "constraints": "ln_sigma2_u_Intercept = 0"}, "intercept of a variance"),
        ({"skedastic": "age", "constraints": "ln_sigma2_u_age = log(k)"}, "different equations"),
        ({"decay": True, "time": "year", "constraints": "eta = 0"}, "eta cannot be constrained"),
        ({"scaling": "w", "constraints": "scaling_w = 0"}, "fix every coefficient of scaling="),
        ({"classes": 2, "constraints": "class1_log(k) = 0.5"}, "every latent class"),
        ({"classes": 2, "membership": "age", "constraints": "logit_age = 1"}, "0 on its right side"),
    ],
)
def test_bad_constraints(options, message):
    with pytest.raises(pfr.PanelFrontierError, match=message):
        pfr.fit(FORMULA, DATA, **options)


def test_constraints_that_leave_nothing_to_estimate_or_test():
    with pytest.raises(pfr.PanelFrontierError, match="mean of the effects"):
        pfr.RandomEffects.from_formula(FORMULA, DATA, constraints="Intercept = 0")
    with pytest.raises(pfr.IdentificationError, match="nothing is left"):
        pfr.PooledOLS.from_formula("y ~ k", DATA, constraints="Intercept = 0, k = 1")
    with pytest.raises(pfr.IdentificationError, match="no endogenous regressor"):
        pfr.fit("y ~ k + [m ~ z] | firm", DATA, constraints="m = 1")
    with pytest.raises(pfr.PanelFrontierError, match="no constraints to test"):
        pfr.fit(FORMULA, DATA, constraints=[]).constraint_test()
    with pytest.raises(pfr.FormulaError, match="AdaptiveLasso cannot use constraints="):
        pfr.AdaptiveLasso.from_formula(FORMULA, DATA, returns="constant")


def test_known_slopes_leave_only_the_firm_effects():
    res = pfr.fit("y ~ log(k) + log(m) | firm", DATA, constraints="log(k) = 0.5, log(m) = 0.3")
    same(res.effects, (DATA.y - 0.5 * np.log(DATA.k) - 0.3 * np.log(DATA.m)).groupby(DATA.firm).mean())
    assert res.df_resid == len(DATA) - 40 and "constrained" in str(res.summary)
