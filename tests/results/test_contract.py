"""What every model promises."""

import csv
import gc
import html
import inspect
import io
import pickle
import re
import warnings
import weakref
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.base.model import LikelihoodModelResults, Model
from support import same, small_panel
from zoo import (
    ALL_MODELS,
    BOOTSTRAPPING,
    CLUSTERING,
    DECLARED,
    DYNAMIC,
    MODELS,
    PROXY,
    WITH_FIRM_EFFECTS,
    build,
    fitted,
    with_output,
)

import panelfrontier as pfr
from panelfrontier.report.latex_layout import escape

# A dynamic model has no lag after a gap, or in a firm's first period.
pytestmark = pytest.mark.filterwarnings(r"ignore:(Dropped|The result is NaN) .* lag 1 of y \(\d+\)\.")
every_model = pytest.mark.parametrize("name", ALL_MODELS)


@every_model
def test_extends_statsmodels_and_has_the_names_of_both_libraries(name):
    res = fitted(name)
    assert isinstance(res, LikelihoodModelResults) and isinstance(res.model, Model)
    assert np.isfinite([res.params, res.bse]).all() and res.pvalues.isna().equals(res.bse == 0)
    same([res.bse, res.tvalues], [res.std_errors, res.tstats])
    same(np.sqrt(np.diag(res.cov_params())), res.bse)
    assert res.ssr == res.resid_ss and (name in DYNAMIC | PROXY or res.llf == res.loglik)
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
    data = with_output(small_panel())
    res = fitted(name)
    if name in DYNAMIC:
        data = data[data.groupby("firm").year.diff() == 1]
    same(
        res.fittedvalues + res.resid + (res.tfp() if name in PROXY else 0), 0 * data.y if "distance" in name else data.y
    )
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
    same(copy.predict(with_output(small_panel())).dropna(), fitted(name).fittedvalues)


@pytest.mark.parametrize("name", DYNAMIC)
def test_an_incomplete_row_is_counted_and_still_gives_its_lag(name):
    data = small_panel()
    data.loc[[1, 2], "k"] = np.nan
    with pytest.warns(pfr.DataWarning, match=r"k \(2\)"):
        res = build(name, data).fit()
    assert fitted(name).resid.index.difference(res.resid.index).tolist() == [1, 2]


@pytest.mark.parametrize("name", MODELS | DECLARED | PROXY)
def test_missing_rows_are_dropped_and_counted(name):
    data = small_panel()
    data.loc[[5, 60], "k"] = np.nan
    with pytest.warns(pfr.DataWarning, match="Dropped 2 of"):
        res = build(name, data).fit()
    same(res.params, build(name, data.dropna()).fit().params)


@cache
def fitted_with_diagnostics(name):
    """Fit a sample with missing values, so that every model has a diagnostic."""
    data = small_panel()
    data.loc[[5, 60], "k"] = np.nan
    with pytest.warns(pfr.PanelFrontierWarning) as issued:
        res = build(name, data).fit()
    assert res.diagnostics
    assert {str(warning.message) for warning in issued} == set(map(str, res.diagnostics))
    return res


def saved_and_loaded(res, remove_data):
    file = io.BytesIO()
    res.save(file, remove_data=remove_data)
    file.seek(0)
    return pfr.load(file)


@every_model
def test_every_diagnostic_is_printed_after_the_footnotes(name):
    res = fitted_with_diagnostics(name)
    texts = [str(diagnostic) for diagnostic in res.diagnostics]
    for summary in (res.summary(), res.summary(slim=True, alpha=0.1)):
        assert summary.notes[0].startswith("Standard errors:")
        assert summary.notes[-len(texts) :] == texts
        assert list(csv.reader(io.StringIO(summary.as_csv())))[-len(texts) :] == [[text] for text in texts]
        assert " ".join(str(summary).split()).endswith(" ".join(texts))
        for text in texts:
            assert html.escape(text) in summary.as_html()
            assert escape(text) in summary.as_latex()


@every_model
def test_printing_a_summary_issues_no_warning(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # This fit is not shared with other tests, so none of its statistics has been computed yet.
        res = build(name, small_panel().assign(k=lambda d: d.k.mask(d.index == 5))).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        summary = res.summary()
        assert all([repr(res), res._repr_html_(), summary.as_text(), summary.as_latex(), summary.as_csv()])


@every_model
def test_diagnostics_survive_saving_and_pickling(name):
    res = fitted_with_diagnostics(name)
    assert saved_and_loaded(res, remove_data=False).diagnostics == res.diagnostics
    assert saved_and_loaded(res, remove_data=True).diagnostics == res.diagnostics
    assert pickle.loads(pickle.dumps(res)).diagnostics == res.diagnostics


@every_model
def test_misspelled_options_raise_an_error(name):
    with pytest.raises(pfr.PanelFrontierError, match="'weights'"):
        build(name, small_panel(), wieghts="w")
    with pytest.raises(pfr.PanelFrontierError, match="'cov_type'"):
        build(name, small_panel()).fit(covtype="robust")


@pytest.mark.parametrize("name", [*CLUSTERING, *DECLARED])
def test_clustering_changes_only_the_standard_errors(name):
    res = build(name, small_panel()).fit(cov_type="clustered", clusters="sector")
    same(res.params, fitted(name).params)
    assert not np.allclose(res.bse, fitted(name).bse) and "sector (8 clusters)" in str(res.summary())


# The units of y are free only where it need not be a log.
@pytest.mark.parametrize("name", MODELS | DYNAMIC)
@settings(max_examples=3)
@given(st.integers(0, 1000), st.sampled_from([1e-6, 3.0, 1e5]))
@pytest.mark.filterwarnings("ignore:The level of efficiency is imprecisely estimated")
def test_row_order_labels_and_units_do_not_matter(name, seed, unit):
    data = small_panel()
    labels = dict(enumerate(f"firm {j}" for j in np.random.default_rng(seed).permutation(40)))
    changed = data.assign(firm=data.firm.map(labels), y=data.y * unit).sample(frac=1, random_state=seed)
    res = build(name, changed).fit()
    slopes = res.params.index[res.params.index.str.replace(r"^class\d_", "", regex=True).isin(res.model.exog_names)]
    same(res.tvalues[slopes], fitted(name).tvalues[slopes], 1e-5)
    same(res.resid.sort_index() / unit, fitted(name).resid, atol=1e-6)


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
@pytest.mark.parametrize("name", [*BOOTSTRAPPING, *DECLARED, *DYNAMIC, *PROXY])
def test_pairs_bootstrap_is_seeded_and_near_the_clustered_standard_errors(name):
    res = build(name, small_panel()).fit(cov_type="clustered")
    slopes = res.params.index[res.params.index.str.endswith("log(k)")]
    same(res.bootstrap(40, "pairs", seed=1).bse[slopes], res.bse[slopes], rtol=0.5)
    seeded = res.bootstrap(4, seed=1)
    same(seeded.draws, res.bootstrap(4, seed=1).draws)
    assert "log(k)" in str(seeded.summary())


@pytest.mark.filterwarnings("ignore:Some elasticities are negative")
@pytest.mark.parametrize("name", MODELS | PROXY)
def test_elasticities_are_derivatives_of_predictions(name):
    data = small_panel()
    res = fitted(name)
    up, down = (res.predict(data.assign(m=data.m * np.exp(step))) for step in (1e-6, -1e-6))
    expected = (up - down) / 2e-6
    if name == "latent-class":
        # Predictions average the classes with their prior probabilities, and elasticities with the posterior ones.
        expected = res.posterior.loc[data.firm] @ res.params.filter(like="log(m)").to_numpy()
    same(res.elasticities()["log(m)"], expected, atol=1e-4)
    same(res.returns_to_scale().estimate, res.elasticities().mean().sum())


@every_model
@pytest.mark.parametrize("has_data", [True, False])
def test_a_result_with_unavailable_members_can_be_inspected(name, has_data):
    res = build(name, small_panel()).fit()
    if not has_data:
        res.remove_data()
    assert "params" in dict(inspect.getmembers(res)) and "formula" in dict(inspect.getmembers(res.model))
    assert hasattr(res, "resid") == has_data
    for absent in (member for member in dir(res) if not hasattr(res, member)):
        with pytest.raises(pfr.PanelFrontierError):
            getattr(res, absent)


@every_model
def test_from_formula_shows_the_models_own_options(name):
    model, _, options = ALL_MODELS[name]
    shown = inspect.signature(model.from_formula).parameters
    assert set(options) <= set(shown) and "options" not in shown
    assert all(
        re.search(rf"^(\w+, )*{option}(, \w+)* :", inspect.getdoc(model.from_formula), re.MULTILINE) for option in shown
    )


@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
@pytest.mark.parametrize("model", ["BetweenOLS", "RandomEffects", "FirstDifferenceOLS", "PooledOLS", "PanelOLS"])
def test_a_missing_cluster_drops_its_observations_and_changes_nothing_else(model):
    data = small_panel(missing=0)
    data["group"] = (data.firm // 2).where(data.firm >= 2)
    with_gaps, complete = (
        getattr(pfr, model)
        .from_formula("y ~ log(k) | firm + year", frame, time="year")
        .fit(cov_type="clustered", clusters="group")
        for frame in (data, data.dropna())
    )
    assert with_gaps.summary().tables[1].as_csv() == complete.summary().tables[1].as_csv()


@pytest.mark.parametrize("name", ["within", "two-way", "random", "2sls", "hausman-taylor"])
def test_a_discarded_fit_frees_its_data_without_the_garbage_collector(name):
    gc.disable()
    try:
        design = weakref.ref(build(name, small_panel()).fit()._fit.design)
        assert design() is None
    finally:
        gc.enable()
