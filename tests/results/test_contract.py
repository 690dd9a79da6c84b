"""What every model promises."""

import inspect
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.base.model import LikelihoodModelResults, Model
from support import same, small_panel
from zoo import CLUSTERING, MODELS, WITH_FIRM_EFFECTS, build, fitted

import panelfrontier as pfr

every_model = pytest.mark.parametrize("name", MODELS)


@every_model
def test_extends_statsmodels_and_speaks_both_vocabularies(name):
    res = fitted(name)
    assert isinstance(res, LikelihoodModelResults) and isinstance(res.model, Model)
    assert np.isfinite([res.params, res.bse, res.pvalues]).all()
    same([res.bse, res.tvalues], [res.std_errors, res.tstats])
    same(np.sqrt(np.diag(res.cov_params())), res.bse)
    assert (res.llf, res.ssr) == (res.loglik, res.resid_ss)
    first = np.eye(len(res.params))[0]
    same(np.squeeze(res.t_test(first).pvalue), res.pvalues.iloc[0])
    same(res.wald_test(first).statistic, res.tvalues.iloc[0] ** 2)
    same(res.conf_int(0.1), res.t_test(np.eye(len(first))).conf_int(0.1))


@every_model
def test_summary_shows_every_coefficient(name):
    summary = fitted(name).summary()
    for text in (str(summary), summary.as_html(), summary.as_latex()):
        assert all(f"{value:.4f}" in text for value in fitted(name).params if abs(value) > 1e-3)
    assert "log(k)" in summary.as_csv()


@every_model
def test_predictions_and_residuals_add_up(name):
    data, res = small_panel(), fitted(name)
    same(res.fittedvalues + res.resid, data.y)
    rows = data.sample(20, random_state=0)
    same(res.predict(rows), res.fittedvalues[rows.index])
    assert res.predict(rows).index.equals(rows.index)


@every_model
def test_data_is_neither_changed_nor_shared(name):
    data = small_panel()
    res = build(name, data).fit()
    pd.testing.assert_frame_equal(data, small_panel())
    data.loc[:, ["y", "k", "m"]] = 1.0
    same(res.resid, fitted(name).resid)


@every_model
def test_pickle(name):
    copy = pickle.loads(pickle.dumps(fitted(name)))
    assert str(copy.summary()) == str(fitted(name).summary())
    same(copy.predict(small_panel()), fitted(name).fittedvalues)


@every_model
def test_missing_rows_are_dropped_and_counted(name):
    data = small_panel()
    data.loc[[5, 60], "k"] = np.nan
    with pytest.warns(pfr.DataWarning, match="Dropped 2 of"):
        res = build(name, data).fit()
    same(res.params, build(name, data.dropna()).fit().params)


@every_model
def test_misspelled_options_are_refused(name):
    with pytest.raises(pfr.PanelFrontierError, match="'weights'"):
        build(name, small_panel(), wieghts="w")
    with pytest.raises(pfr.PanelFrontierError, match="'cov_type'"):
        build(name, small_panel()).fit(covtype="robust")


@pytest.mark.parametrize("name", CLUSTERING)
def test_clustering_changes_errors_only(name):
    res = build(name, small_panel()).fit(cov_type="clustered", clusters="sector")
    same(res.params, fitted(name).params)
    assert not np.allclose(res.bse, fitted(name).bse) and "sector (8 clusters)" in str(res.summary())


@every_model
@settings(max_examples=3)
@given(st.integers(0, 1000), st.sampled_from([1e-6, 3.0, 1e5]))
@pytest.mark.filterwarnings("ignore:The data leave the level of efficiency open")
def test_row_order_labels_and_units_do_not_matter(name, seed, unit):
    data = small_panel()
    labels = dict(enumerate(f"firm {j}" for j in np.random.default_rng(seed).permutation(40)))
    changed = data.assign(firm=data.firm.map(labels), y=data.y * unit).sample(frac=1, random_state=seed)
    res = build(name, changed).fit()
    slopes = res.params.index[res.params.index.str.replace(r"^class\d_", "", regex=True).isin(res.model.exog_names)]
    same(res.tvalues[slopes], fitted(name).tvalues[slopes], 1e-5)
    same(res.resid[data.index] / unit, fitted(name).resid, atol=1e-6)


@pytest.mark.parametrize("name", WITH_FIRM_EFFECTS)
def test_efficiency_finds_the_true_ranking(name):
    truth = small_panel().groupby("firm").u.first()
    assert fitted(name).efficiency().inefficiency.corr(truth) > 0.85


@pytest.mark.parametrize("name", ["pooled", "between", "difference"])
def test_a_model_without_firm_effects_says_so(name):
    with pytest.raises(pfr.PanelFrontierError, match="no firm effects"):
        fitted(name).efficiency()


@pytest.mark.filterwarnings("ignore:The LASSO's intervals")
@pytest.mark.parametrize("method", ["max", "kernel", "moments", "lasso", "bayes"])
@pytest.mark.parametrize("name", WITH_FIRM_EFFECTS)
def test_every_method_on_every_model_and_on_costs(name, method):
    scores = fitted(name).efficiency(method, **({"reps": 20} if method == "moments" else {}))
    bounds = scores.conf_int()
    assert (bounds["lower"] <= bounds["upper"]).all() and len(scores.table) == 40
    assert f"{scores.inefficiency.mean():.3f}" in str(scores.summary())
    mirrored = build(name, small_panel().assign(y=lambda d: -d.y), cost=True).fit().efficiency(method)
    same(mirrored.inefficiency, scores.inefficiency, 1e-6)
    same(mirrored.intercept, -scores.intercept, 1e-6)


@pytest.mark.filterwarnings("ignore:.*bootstrap draws could not be fitted", "ignore:In some draws")
@pytest.mark.parametrize("name", CLUSTERING)
def test_pairs_bootstrap_is_seeded_and_near_the_clustered_errors(name):
    res = build(name, small_panel()).fit(cov_type="clustered")
    slopes = res.params.index[res.params.index.str.endswith("log(k)")]
    same(res.bootstrap(40, "pairs", seed=1).bse[slopes], res.bse[slopes], rtol=0.5)
    seeded = res.bootstrap(4, seed=1)
    same(seeded.draws, res.bootstrap(4, seed=1).draws)
    assert "log(k)" in str(seeded.summary())


@pytest.mark.filterwarnings("ignore:Some elasticities are negative")
@every_model
def test_elasticities_are_derivatives_of_predictions(name):
    data, res = small_panel(), fitted(name)
    up, down = (res.predict(data.assign(m=data.m * np.exp(step))) for step in (1e-6, -1e-6))
    # Latent classes predict by their shares, and give each row the elasticities of its own likely class.
    slope = (
        res.posterior.loc[data.firm] @ res.params.filter(like="log(m)").to_numpy() if name == "latent-class" else None
    )
    same(res.elasticities()["log(m)"], (up - down) / 2e-6 if slope is None else slope, atol=1e-4)
    same(res.returns_to_scale().estimate, res.elasticities().mean().sum())


@every_model
@pytest.mark.parametrize("rows", [True, False])
def test_what_a_fit_lacks_can_be_inspected(name, rows):
    res = build(name, small_panel()).fit()
    if not rows:
        res.remove_data()
    assert "params" in dict(inspect.getmembers(res)) and "formula" in dict(inspect.getmembers(res.model))
    assert hasattr(res, "resid") == rows
    for absent in (member for member in dir(res) if not hasattr(res, member)):
        with pytest.raises(pfr.PanelFrontierError):
            getattr(res, absent)


@every_model
def test_from_formula_shows_the_models_own_options(name):
    model, _, options = MODELS[name]
    shown = inspect.signature(model.from_formula).parameters
    assert set(options) <= set(shown) and "options" not in shown
    assert all(re.search(rf"^(\w+, )*{option}(, \w+)* :", model.from_formula.__doc__, re.MULTILINE) for option in shown)
