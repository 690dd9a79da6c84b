"""Declared cost and distance functions, against a known technology and against normalisation by hand."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import same

import panelfrontier as pfr

DATA = pfr.datasets.simulate_railways(firms=40, periods=6)
PRICES = ["wage", "capital_price", "energy_price"]
INPUTS = ["labour", "capital", "energy"]
OUTPUTS = ["passengers", "freight"]


def logs(columns):
    return [f"log({column})" for column in columns]


def translog(*terms):
    return f"translog({', '.join(terms)})"


COST = f"log(cost) ~ {translog(*logs(OUTPUTS + PRICES), 'year')} | firm"
TECHNOLOGY = f"{translog(*logs(OUTPUTS + INPUTS), 'year')} | firm"
INPUT_DISTANCE = f"input_distance(labour, capital, energy) ~ {TECHNOLOGY}"
OUTPUT_DISTANCE = f"output_distance(passengers, freight) ~ {TECHNOLOGY}"
FUNCTIONS = {
    "cost": (COST, {"prices": PRICES}),
    "input": (INPUT_DISTANCE, {}),
    "output": (OUTPUT_DISTANCE, {}),
}
pytestmark = pytest.mark.filterwarnings("ignore:Some elasticities are negative")


def fit(function, data=DATA, **more):
    formula, options = FUNCTIONS[function]
    return pfr.fit(formula, data, time="year", **options | more)


def normalised_by_hand(function, **options):
    """Fit a function in ratios to the first variable of its group, which the package never chooses."""
    if function == "cost":
        terms = translog(*logs(OUTPUTS), "log(capital_price / wage)", "log(energy_price / wage)", "year")
        return pfr.fit(f"log(cost / wage) ~ {terms} | firm", DATA, time="year", cost=True, **options)
    if function == "input":
        terms = translog(*logs(OUTPUTS), "log(capital / labour)", "log(energy / labour)", "year")
        return pfr.fit(f"log(labour) ~ {terms} | firm", DATA, time="year", cost=True, **options)
    terms = translog("log(freight / passengers)", *logs(INPUTS), "year")
    return pfr.fit(f"log(passengers) ~ {terms} | firm", DATA, time="year", **options)


@pytest.mark.parametrize("function", ["cost", "input"])
def test_the_known_technology_is_recovered(function):
    data = pfr.datasets.simulate_railways(firms=600)
    res = fit(function, data)
    means = res.mean_elasticities()["estimate"]
    same(means[logs(PRICES if function == "cost" else INPUTS)], [0.5, 0.3, 0.2], atol=0.01)
    same(means[logs(OUTPUTS)], [0.45, 0.35], atol=0.015)
    same(res.returns_to_scale().estimate, 1.25, atol=0.03)
    same(res.productivity().table["technical"].mean(), 0.01, atol=0.001)
    same(res.efficiency().inefficiency, data.groupby("firm").inefficiency.first(), atol=0.08)
    assert res.regularity().shares["regular"] > 0.98


@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
@pytest.mark.parametrize("options", [{}, {"distribution": "half-normal"}, {"heterogeneity": "random"}])
@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_numeraire_does_not_matter(function, options):
    res = fit(function, **options)
    by_hand = normalised_by_hand(function, **options)
    same([res.llf, res.df_resid], [by_hand.llf, by_hand.df_resid])
    methods = ["conditional"] if options else ["max", "kernel", "moments", "lasso", "bayes", "four-component"]
    for method in methods:
        same(res.efficiency(method).efficiency, by_hand.efficiency(method).efficiency, 1e-5)
    if not options:
        assert res.best_firms().firms.equals(by_hand.best_firms().firms)
        same(res.hausman().statistic, by_hand.hausman().statistic, 1e-5)


@settings(max_examples=4)
@given(st.permutations(OUTPUTS + INPUTS), st.permutations(INPUTS), st.sampled_from([1e-4, 1.0, 1e5]))
def test_order_and_units_do_not_matter(terms, group, unit):
    formula = f"input_distance({', '.join(group)}) ~ {translog('year', *logs(terms))} | firm"
    res = pfr.fit(formula, DATA.assign(labour=DATA.labour * unit, freight=DATA.freight / unit), time="year")
    reference = fit("input")
    same(res.mean_elasticities().loc[logs(terms)], reference.mean_elasticities().loc[logs(terms)], 1e-5, 1e-7)
    same(res.productivity().table, reference.productivity().table, 1e-5, 1e-6)


def test_the_textbook_restrictions_of_a_translog():
    params = fit("cost").params

    def second_order(first, second):
        names = [f"I(0.5 * {first}^2)"] if first == second else [f"{first}:{second}", f"{second}:{first}"]
        return params[params.index.intersection(names)].item()

    assert params[logs(PRICES)].sum() == pytest.approx(1, abs=1e-13)
    for variable in [*logs(OUTPUTS + PRICES), "year"]:
        assert sum(second_order(variable, price) for price in logs(PRICES)) == pytest.approx(0, abs=1e-13)
    assert fit("cost").constraint_test().df == 7


@pytest.mark.parametrize(
    "formula",
    [
        "log(cost / wage) ~ log(freight) + translog(log(capital_price / wage), log(energy_price / wage))",
        "log(cost / wage) ~ log(freight) + translog(log(wage), log(capital_price), log(energy_price))",
        "log10(cost) ~ log10(freight) + translog(log10(wage), log10(capital_price), log10(energy_price))",
        "log(cost) ~ log(freight) + translog(center(log(wage)), scale(log(capital_price)), log(energy_price / 3))",
        "log(cost) ~ log(freight) + log(wage) + translog(log(capital_price / wage), log(wage / energy_price))",
        "log(cost) ~ log(freight) + translog(wage.apply(np.log), log(capital_price), np.log(energy_price))",
    ],
)
def test_every_way_to_write_a_cost_function_gives_the_same_answer(formula):
    written = "log(cost) ~ log(freight) + translog(log(wage), log(capital_price), log(energy_price)) | firm"
    reference = pfr.fit(written, DATA, prices=PRICES, time="year")
    res = pfr.fit(f"{formula} | firm", DATA, prices=PRICES, time="year")
    terms = ["freight", *PRICES]
    same(res.mean_elasticities(terms), reference.mean_elasticities(terms), 1e-5, 1e-7)
    assert len(res.mean_elasticities()) == 4
    same(res.returns_to_scale().estimate, reference.returns_to_scale().estimate)
    same(res.productivity().table, reference.productivity().table, 1e-5, 1e-6)
    assert res.regularity().table["regular"].equals(reference.regularity().table["regular"])


@pytest.mark.filterwarnings("ignore:Cost is divided by index")
def test_a_deflator_of_cost_and_prices_changes_nothing():
    data = DATA.assign(index=1.03**DATA.year)
    prices = " + ".join(f"log({price} / index)" for price in PRICES)
    res = pfr.fit(f"log(cost / index) ~ log(freight) + {prices} | firm", data, prices=PRICES, time="year")
    nominal = pfr.fit(f"log(cost) ~ log(freight) + {' + '.join(logs(PRICES))} | firm", data, prices=PRICES, time="year")
    same(res.returns_to_scale().estimate, nominal.returns_to_scale().estimate)
    same(res.productivity().table["tfp"], nominal.productivity().table["tfp"], atol=1e-8)


def test_homogeneity_identifies_a_price_that_the_period_effects_absorb():
    data = DATA.assign(energy_price=DATA.groupby("year").energy_price.transform("mean"))
    res = pfr.fit(f"log(cost) ~ log(freight) + {' + '.join(logs(PRICES))} | firm + year", data, prices=PRICES)
    free = pfr.fit("log(cost) ~ log(freight) + log(wage) + log(capital_price) | firm + year", data)
    same(res.params["log(energy_price)"], 1 - free.params[logs(PRICES[:2])].sum())


def test_homogeneity_holds_in_a_category_that_a_subsample_would_miss():
    data = pfr.datasets.simulate_railways(firms=1_000)
    data["rare"] = np.isin(np.arange(len(data)), [1, 2, 3, 4])
    formula = f"log(cost) ~ log(freight) + ({' + '.join(logs(PRICES))}) * rare | firm"
    same(pfr.fit(formula, data, prices=PRICES).elasticities(PRICES).sum(axis=1), np.ones(len(data)))


@pytest.mark.parametrize("function", FUNCTIONS)
def test_constant_returns_hold_in_every_observation(function):
    res = fit(function, returns="constant")
    others = INPUTS if function == "output" else OUTPUTS
    same(res.elasticities(others).sum(axis=1), np.ones(len(DATA)), 1e-6)
    scale = res.returns_to_scale()
    assert (scale.estimate, scale.std_error, scale.diagnostics) == (1, 0, ())
    same(res.productivity().table["scale"], np.zeros(200), atol=1e-7)
    if function != "cost":
        free = fit(function)
        df = res.df_resid - free.df_resid
        same(res.constraint_test().statistic, (res.ssr - free.ssr) / df / free.s2, 1e-6)


def test_constant_returns_with_an_input_that_is_sometimes_zero():
    data = DATA.assign(energy=DATA.energy.where(DATA.index % 7 > 0, 0))
    formula = "log(freight) ~ translog(log(labour), np.where(energy > 0, log(energy), 0)) + I(energy == 0) | firm"
    res = pfr.fit(formula, data, returns="constant")
    same(res.elasticities().sum(axis=1), np.ones(len(data)), 1e-6)


def test_constant_returns_around_a_smooth_function_of_a_ratio():
    res = pfr.fit(
        "log(freight) ~ log(labour) + log(energy) + s(log(capital / labour)) | firm", DATA, returns="constant"
    )
    same(res.params.sum(), 1)
    assert res.returns_to_scale().std_error == 0


def test_one_output_distance_is_the_production_function():
    terms = f"{translog(*logs(INPUTS), 'year')} | firm"
    res = pfr.fit(f"output_distance(freight) ~ log(freight) + {terms}", DATA, time="year")
    production = pfr.fit(f"log(freight) ~ {terms}", DATA, time="year")
    same(res.mean_elasticities([*INPUTS, "year"]), production.mean_elasticities([*INPUTS, "year"]), 1e-6)
    shares = {name: np.full(len(DATA), share) for name, share in zip(INPUTS, [0.5, 0.3, 0.2], strict=True)}
    same(res.productivity(shares=shares).table, production.productivity(shares=shares).table, atol=1e-7)
    same(res.efficiency().report(), production.efficiency().report(), 1e-2)
    assert res.regularity().table["curvature"].equals(production.regularity().table["curvature"])
    assert not res.efficiency().cost and "output distance" in str(res.efficiency().summary)


def test_one_input_distance_has_a_potential_saving():
    res = pfr.fit("input_distance(labour) ~ log(labour) + log(freight) + log(passengers) | firm", DATA)
    report = res.efficiency().report()
    same(report["potential"], DATA.groupby("firm").labour.mean() * (1 - report["efficiency"]))
    assert "potential" not in fit("input").efficiency().report()


@pytest.mark.parametrize("function", ["input", "output"])
def test_productivity_follows_orea(function):
    res = fit(function)
    group, others = (INPUTS, OUTPUTS) if function == "input" else (OUTPUTS, INPUTS)
    elasticities = res.elasticities(group + others)
    growth = np.log(DATA[group + others]).groupby(DATA.firm).diff()

    def index(weights):
        mean_weights = (weights + weights.groupby(DATA.firm).shift()) / 2
        return (mean_weights * growth[weights.columns]).sum(axis=1, min_count=1).dropna()

    own = index(elasticities[group])
    normalised = index(elasticities[others].div(elasticities[others].sum(axis=1), axis=0))
    sign = 1 if function == "input" else -1
    observed = DATA[INPUTS] * DATA[PRICES].to_numpy() / DATA[["cost"]].to_numpy()
    table = res.productivity(shares=dict(observed.items())).table
    same(table["tfp"], sign * (normalised - own), atol=1e-8)
    same(table["scale"], sign * (normalised - index(elasticities[others])), atol=1e-8)
    same(table["other"], np.zeros(200), atol=1e-6)
    output_growth = normalised if function == "input" else own
    same(table["tfp"] + table["allocative"], output_growth - index(observed), atol=1e-8)


def test_terms_can_leave_out_a_variable_that_is_not_an_output():
    res = fit("cost")
    passengers = res.mean_elasticities().loc["log(passengers)", "estimate"]
    same(res.returns_to_scale(["passengers"]).estimate, 1 / passengers)
    assert "log(freight)" not in str(res.productivity(["passengers"]).summary)
    assert res.productivity(["passengers"]).table["other"].abs().max() > 0.01
    with pytest.raises(pfr.PanelFrontierError, match="Leave out wage"):
        res.returns_to_scale(["passengers", "wage"])


def test_a_distance_function_has_no_r_squared():
    res = fit("input")
    assert np.isnan([res.rsquared, res.rsquared_adj, res.rsquared_within, res.corr_squared_overall]).all()
    assert "There is no R-squared" in str(res.summary) and "input_distance" in str(pfr.compare([res, fit("cost")]))


@pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")
@pytest.mark.parametrize("function", ["cost", "input"])
def test_a_metafrontier_is_homogeneous_too(function):
    group = PRICES if function == "cost" else INPUTS
    left = "log(cost)" if function == "cost" else f"input_distance({', '.join(group)})"
    left_by_hand = "log(cost / wage)" if function == "cost" else "log(labour)"
    ratios = [f"log({name} / {group[0]})" for name in group[1:]]
    options = {"prices": PRICES} if function == "cost" else {}

    def metafrontier(formula, **options):
        parts = DATA.groupby(DATA.firm % 2)
        return pfr.metafrontier(
            {key: pfr.fit(formula, part, distribution="half-normal", **options) for key, part in parts}
        )

    found = metafrontier(f"{left} ~ {' + '.join(logs(OUTPUTS + group))} | firm", **options)
    wanted = metafrontier(f"{left_by_hand} ~ {' + '.join(logs(OUTPUTS) + ratios)} | firm", cost=True)
    same(found.gap_ratio, wanted.gap_ratio, 1e-5)
    same(found.params[logs(group)].sum(), 1)


def test_a_users_own_function_takes_precedence():
    def output_distance(first, second):
        return np.log(first + second)

    res = pfr.fit("output_distance(passengers, freight) ~ log(labour) | firm", DATA)
    same(res.params, pfr.fit("log(passengers + freight) ~ log(labour) | firm", DATA).params)


def test_unusual_column_names():
    data = DATA.rename(columns={"labour": "hours worked", "capital": "capital.stock"})
    formula = "input_distance(`hours worked`, capital.stock) ~ log(`hours worked`) + log(capital.stock) + log(freight)"
    reference = "input_distance(labour, capital) ~ log(labour) + log(capital) + log(freight)"
    same(pfr.fit(formula, data).params, pfr.fit(reference, DATA).params)


def test_a_function_normalised_by_hand_is_pointed_to_the_declared_form():
    with pytest.warns(pfr.EstimationWarning, match=r"input_distance\(x1, x2\).*distance-function"):
        normalised_by_hand("output").mean_elasticities()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("log(cost) ~ log(wage) + log(freight)", {"prices": PRICES}, "capital_price, which is not on the right"),
        ("log(cost) ~ log(wage) + wage + log(freight)", {"prices": "wage"}, "may enter only as"),
        ("log(cost) ~ log(wage) + I(wage > 40) + log(freight)", {"prices": "wage"}, "may enter only as"),
        ("log(cost) ~ log(wage + energy_price) + log(freight)", {"prices": "wage"}, "Compute that as a column"),
        ("log(cost) ~ log(wage) + lag(log(wage)) + log(freight)", {"prices": "wage"}, "within one period"),
        ("log(cost) ~ s(log(wage)) + log(energy_price)", {"prices": ["wage", "energy_price"]}, r"out of s\(\)"),
        ("log(cost) ~ bs(log(wage), df=4) + log(freight)", {"prices": "wage"}, "spline"),
        ("log(cost) ~ log(wage / energy_price)", {"prices": ["wage", "energy_price"]}, "outside any ratio"),
        ("log(cost) ~ log(wage)", {"prices": ["log(wage)"]}, "Name the column inside it"),
        ("log(cost) ~ log(wage)", {"prices": ["wages"]}, "Did you mean 'wage'"),
        ("log(cost) ~ log(wage)", {"prices": ["wage", "wage"]}, "twice"),
        ("log(cost) ~ log(wage)", {"prices": []}, "names of columns"),
        ("cost ~ log(wage)", {"prices": "wage"}, "needs a log as the dependent variable"),
        ("log(cost) ~ log(wage) + log(freight)", {"cost": True, "returns": "constant"}, "prices="),
        ("log(freight) ~ labour + capital", {"returns": "constant"}, "constraints='lk"),
        ("log(labour) ~ log(capital / labour) + log(freight)", {"returns": "constant"}, "input_distance"),
        ("log(labour) ~ log(capital / labour) + log(freight)", {"monotone": True}, "input_distance"),
        ("input_distance(labour) ~ log(labour) + log(freight)", {"cost": True}, "leave out cost="),
        ("input_distance(labour) ~ log(labour) + log(wage)", {"prices": "wage"}, "leave out cost="),
        ("input_distance(labour, capital) ~ log(labour) + log(freight)", {}, "capital, which is not on the right"),
        ("input_distance(log(labour)) ~ log(labour) + log(freight)", {}, "in levels"),
        ("input_distance() ~ log(labour)", {}, "in levels"),
        ("log(input_distance(labour)) ~ log(labour)", {}, "whole left-hand side"),
        ("output_distance(freight, freight) ~ log(freight)", {}, "twice"),
        ("output_distance(fraight) ~ log(freight)", {}, "Did you mean 'freight'"),
        ("log(freight) + log(passengers) ~ log(labour)", {}, "output_distance"),
    ],
)
@pytest.mark.filterwarnings("ignore:Dropped")
def test_bad_declarations(formula, options, message):
    with pytest.raises(pfr.PanelFrontierError, match=message):
        pfr.fit(f"{formula} | firm", DATA, time="year", **options)


@pytest.mark.parametrize("option", [{"returns": "constant"}, {"monotone": True}])
@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("log(labour / capital) + log(energy)", "leaves out 'capital'"),
        ("log(labour) + capital + I(capital^2)", "leaves out 'capital'"),
        ("log(labour) + log(year + 1)", "looks like a trend"),
    ],
)
@pytest.mark.filterwarnings("ignore:The data reject", "ignore:.*shifted-log", "ignore:.*no other variable is inside")
def test_ambiguous_inputs_are_reported(option, terms, message):
    with pytest.warns(pfr.DataWarning, match=message):
        pfr.fit(f"log(freight) ~ {terms} | firm", DATA, **option)
