"""Two ways to write one technology give the same elasticities and the same efficiency."""

import io
import pickle

import numpy as np
import patsy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import same, small_panel

from panelfrontier import EstimationWarning, PanelFrontierError, PooledOLS, StochasticFrontier, fit, load

pytestmark = pytest.mark.filterwarnings("ignore:Some elasticities are negative")
DATA = small_panel().assign(
    q=lambda d: 100 * np.exp(d.y), p=lambda d: 1.03 ** (d.year - 2000), lk=lambda d: np.log(d.k)
)
DATA = DATA.assign(sales=DATA.q * DATA.p, bill=DATA.m * DATA.p, **{"raw m": DATA.m})
PLAIN = "log(q) ~ log(k) + log(m)"


def within(formula, **options):
    return fit(f"{formula} | firm", DATA, time="year", **options)


def reloaded(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return load(file)


def numbers(scale):
    return [scale.estimate, scale.std_error, scale.pvalue, *scale.elasticities["mean"]]


@pytest.mark.parametrize(
    "formula",
    [
        "log(q / k) ~ log(k) + log(m / k)",
        "I(log(q) - log(k)) ~ log(k) + I(log(m) - log(k))",
        "I(y - log(k)) ~ log(k) + log(`raw m` / k)",
        "log10(q / k) ~ log2(k) + np.log10(m / k)",
        "I(100 * log(q)) ~ log(k^2) + log(sqrt(m) / k)",
        "log(q / q.mean()) ~ log(k / k.mean()) + center(log(m.div(k) / 1000))",
    ],
)
def test_one_cobb_douglas_written_many_ways(formula):
    wanted, res = within(PLAIN), within(formula)
    for found in (res, reloaded(res)):
        same(numbers(found.returns_to_scale()), numbers(wanted.returns_to_scale()), 1e-6)
        same(found.efficiency().table, wanted.efficiency().table, atol=1e-9)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 3), st.integers(1, 3), st.sampled_from(["log", "log10", "log2"]))
def test_a_translog_does_not_depend_on_its_divisors(left, right, log):
    res = within(f"{log}(q / k^{left}) ~ translog({log}(k), log(m / k^{right}))")
    same(res.elasticities(), within("log(q) ~ translog(log(k), log(m))").elasticities(), atol=1e-6)


@pytest.mark.parametrize(
    "term", ["s(log(m / k), bw=2, kernel='gaussian')", "cr(log(m / k), df=3, constraints='center')"]
)
def test_a_curve_in_a_ratio_matches_predictions(term):
    res = within(f"log(q / k) ~ log(k) + {term}")
    up, down = (res.predict(DATA.assign(k=DATA.k * np.exp(step))) for step in (1e-5, -1e-5))
    same(res.elasticities()["log(k)"], 1 + (up - down) / 2e-5, atol=1e-4)
    same(res.returns_to_scale().estimate, 1 + res.params["log(k)"], 1e-6)


def test_labels_and_terms():
    res, wanted = within("log(q / k) ~ log(m / k) + log(k)"), within(PLAIN)
    assert list(res.elasticities()) == ["log(m / k)", "log(k)"]
    for terms in (["log(k)", "log(m/k)"], ["k", "m"], ["k", "log(k)", "log(m)"]):
        same(numbers(res.returns_to_scale(terms)), numbers(wanted.returns_to_scale()), 1e-6)
    with pytest.warns(EstimationWarning, match="m is held fixed"):
        same(res.returns_to_scale(["k"]).estimate, wanted.params["log(k)"], 1e-6)
    with pytest.raises(PanelFrontierError, match="terms"):
        res.elasticities(["age"])


@pytest.mark.parametrize("term", ["log(m + 1)", "log1p(m)", "log(m + z)", "lag(log(m))", "log(np.maximum(m, 1))"])
@pytest.mark.filterwarnings("ignore:The shift inside")
def test_a_term_that_counts_as_one_input(term):
    res = within(f"log(q) ~ log(k) + {term}") if "lag" not in term else lagged(f"log(q) ~ log(k) + {term}")
    same(res.returns_to_scale().elasticities["mean"][res.params.index], res.params, 1e-6)


def lagged(formula):
    with pytest.warns(match="Dropped"):
        return within(formula)


@pytest.mark.parametrize("term", ["log(bill / p)", "I(log(bill) - log(p))"])
def test_a_deflator_is_held_fixed_and_named(term):
    res, wanted = within(f"log(sales / p) ~ log(k) + {term}"), numbers(within(PLAIN).returns_to_scale())
    with pytest.warns(EstimationWarning, match="divides: p") as seen:
        scale = res.returns_to_scale()
    assert len(seen) == 1 and "deflator" in str(scale.summary)
    same([numbers(scale), numbers(res.returns_to_scale(["k", "bill"]))], [wanted, wanted], 1e-6)


@pytest.mark.parametrize("term", ["translog(log(m / k))", "s(log(m / k), bw=2, kernel='gaussian')"])
def test_constant_returns_imposed(term):
    with pytest.warns(EstimationWarning, match="imposes"):
        scale = within(f"log(q / k) ~ {term}").returns_to_scale(["m", "k"])
    assert (scale.estimate, scale.std_error) == (1, 0) and np.isnan(scale.pvalue)
    same(scale.elasticities["mean"].sum(), 1, 1e-6)


def test_average_cost_with_homogeneous_prices():
    total, average = (within(f"log({left}) ~ log(k) + log(m / z)", cost=True) for left in ("q / z", "q / (z * k)"))
    same(numbers(average.returns_to_scale(["log(k)"])), numbers(total.returns_to_scale(["log(k)"])), 1e-6)
    same(total.returns_to_scale(["log(k)"]).estimate, 1 / total.params["log(k)"], 1e-6)


@pytest.mark.filterwarnings("ignore:Beside firm effects")
def test_a_lagged_output_is_not_an_input():
    res = lagged("log(q) ~ lag(log(q)) + log(k)")
    with pytest.warns(EstimationWarning, match="short run"):
        same(res.returns_to_scale().estimate, res.params["log(k)"], 1e-6)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("log(q) ~ log(k * m)", "multiplies"),
        ("log(q) ~ log(k) + log(m / k + z / k)", "does not split"),
        ("y ~ log10(k)", "inputs' base"),
        ("I(-log(q)) ~ log(k)", "numerator"),
        ("I(log(q)^2) ~ log(k)", "multiple of a log"),
        ("I(y / k) ~ log(m)", "levels"),
        ("q ~ log(k)", "levels"),
    ],
)
def test_what_the_formula_leaves_open_is_said(formula, words):
    res = within(formula)
    with pytest.warns(EstimationWarning, match=words):
        same(res.returns_to_scale().estimate, res.params.sum(), 1e-6)


def test_a_column_in_logs_already_on_both_sides():
    same(within("I(y - lk) ~ lk").returns_to_scale(["lk"]).estimate, within("y ~ lk").params["lk"])


def test_patsys_matrices_in_ratios():
    res = PooledOLS(
        *patsy.dmatrices("np.log10(q / k) ~ np.log(k) + np.log(m / k)", DATA, return_type="dataframe"), entity=DATA.firm
    ).fit()
    same(numbers(res.returns_to_scale()), numbers(fit(PLAIN, DATA).returns_to_scale()), 1e-6)


@pytest.mark.parametrize("method", ["max", "kernel", "moments"])
def test_efficiency_in_base_ten(method):
    wanted, res = within(PLAIN), within("log10(q) ~ log(k) + log(m)")
    for other in (res, reloaded(res, remove_data=True)):
        found = pickle.loads(pickle.dumps(other.efficiency(method)))
        same(found.table, wanted.efficiency(method).table, atol=1e-9)
    same(found.conf_int(), wanted.efficiency(method).conf_int(), atol=1e-9)
    same(res.best_firms().bounds, wanted.best_firms().bounds, atol=1e-9)


def test_conditional_efficiency_in_base_ten():
    wanted, found = (
        StochasticFrontier.from_formula(f"{log}(q) ~ log(k) + log(m) | firm", DATA).fit().efficiency()
        for log in ("log", "log10")
    )
    same(found.table, wanted.table, 1e-4)
    same(found.conf_int(), wanted.conf_int(), 1e-4)


def test_efficiency_in_levels_gives_one_caution():
    res = within("q ~ log(k)")
    small = reloaded(res, remove_data=True)
    for found in (res, small):
        with pytest.warns(EstimationWarning, match="levels") as seen:
            assert "levels" in str(found.efficiency().summary)
        assert len(seen) == 1
    with pytest.raises(PanelFrontierError, match="remove_data"):
        small.returns_to_scale()


def test_a_level_that_no_plot_uses_is_refused():
    with pytest.raises(PanelFrontierError, match="level="):
        within(PLAIN).efficiency().plot("density", level=0.9)
    with pytest.raises(PanelFrontierError, match="level="):
        within("y ~ s(log(k), log(m), bw=5)").plot_smooth(level=0.9)


def test_a_divisor_made_from_an_input_is_named():
    res = within("log(q / (k + m)) ~ log(k) + log(m)")
    with pytest.warns(EstimationWarning, match="made from an input"):
        res.returns_to_scale(["k", "m"])
    same(res.returns_to_scale(["k", "m", "k + m"]).estimate, 1 + res.params.sum(), 1e-6)


def test_a_subtracted_log_can_be_named_as_an_input():
    res = within("log(q / k) ~ I(log(m) - log(k))")
    same(res.elasticities(["log(k)"]).iloc[0, 0], 1 - res.params.iloc[0], 1e-6)


def lg(values):
    return np.log10(values)


@pytest.mark.parametrize("left", ["lg(q)", "scale(log(q))", "q.apply(np.log10)", "np.emath.logn(10, q)"])
def test_a_log_under_another_name_is_converted(left):
    res, plain = within(f"{left} ~ log(k) + log(m)"), within(PLAIN)
    same(numbers(res.returns_to_scale()), numbers(plain.returns_to_scale()), 1e-6)
    same(res.efficiency().efficiency, plain.efficiency().efficiency)


@pytest.mark.parametrize("left", ["I(q / 1000)", "I(q / q.mean())", "scale(y)", "I(y / log(10))"])
def test_rescaling_does_not_hide_that_an_output_is_no_log(left):
    with pytest.warns(EstimationWarning, match="no meaning"):
        within(f"{left} ~ log(k)").efficiency()


def test_inputs_that_are_not_what_they_seem_are_named():
    with pytest.warns(EstimationWarning, match="m appears to be in levels"):
        within("log(q) ~ log(k) + m").elasticities(["k", "m"])


@pytest.mark.parametrize(
    ("formula", "terms", "words"),
    [
        ("log(q) ~ log(k) + np.arcsinh(m)", None, "not counted as an input"),
        ("y ~ log(k) + lag(log(q))", None, "output's lag"),
        ("log(q) ~ log(k) + diff(log(k))", None, "no long-run effect"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped")
def test_a_sum_that_may_miss_a_part_says_so(formula, terms, words):
    with pytest.warns(EstimationWarning, match=words):
        within(formula).returns_to_scale(terms)


def test_regressors_that_are_not_counted_are_listed():
    assert "held fixed: lk." in str(within("log(q) ~ lk + log(m)").returns_to_scale())
