"""regularity() against second derivatives in levels, which are taken from the fit's own predictions."""

import itertools

import numpy as np
import pytest
from scipy import linalg
from support import same

import panelfrontier as pfr

RNG = np.random.default_rng(0)
DATA = pfr.datasets.simulate_railways(firms=12, periods=5)
# Measurement error makes the fitted functions irregular in some observations.
DATA[["cost", "labour", "freight"]] *= np.exp(RNG.normal(0, 0.15, (len(DATA), 3)))
PRICES = ["wage", "capital_price", "energy_price"]
INPUTS = ["labour", "capital", "energy"]
OUTPUTS = ["passengers", "freight"]


def translog(columns):
    return f"translog({', '.join(f'log({column})' for column in columns)})"


def has_shape(res, columns, sign, quasi, data=DATA):
    """Check the Hessian of exp(prediction) with respect to each variable's ratio to its observed level."""
    step = 1e-3

    def value(*moves):
        changed = data.copy()
        for column, move in moves:
            changed[column] += step * move * data[column]
        return np.exp(res.predict(changed) - res.predict(data)).to_numpy()

    gradients = np.column_stack([value((name, 1)) - value((name, -1)) for name in columns]) / (2 * step)
    hessians = np.empty((len(data), len(columns), len(columns)))
    for (j, first), (k, second) in itertools.product(enumerate(columns), repeat=2):
        corners = [a * b * value((first, a), (second, b)) for a in (1, -1) for b in (1, -1)]
        hessians[:, j, k] = np.sum(corners, axis=0) / (4 * step**2)
    largest = []
    for gradient, hessian in zip(gradients, hessians, strict=True):
        # A homogeneous function is linear along the ray, where every ratio rises equally.
        tangents = linalg.null_space([gradient if quasi else np.ones(len(columns))])
        largest.append(np.linalg.eigvalsh(sign * tangents.T @ hessian @ tangents)[-1])
    return np.array(largest) < 0


@pytest.mark.parametrize(
    ("formula", "options", "conditions"),
    [
        (f"log(freight) ~ {translog(INPUTS)}", {}, [(INPUTS, 1, True)]),
        ("log(freight) ~ poly(log(energy), 3) + log(capital) + I(capital^2)", {}, [(INPUTS[1:], 1, True)]),
        (f"log(cost) ~ {translog(OUTPUTS + PRICES)}", {"prices": PRICES}, [(PRICES, 1, False)]),
        (
            f"input_distance(labour, capital, energy) ~ {translog(OUTPUTS + INPUTS)}",
            {},
            [(INPUTS, 1, False), (OUTPUTS, 1, True)],
        ),
        (
            f"output_distance(passengers, freight) ~ {translog(OUTPUTS + INPUTS)}",
            {},
            [(OUTPUTS, -1, False), (INPUTS, -1, True)],
        ),
    ],
)
def test_curvature(formula, options, conditions):
    res = pfr.PooledOLS.from_formula(formula, DATA, **options).fit()
    wanted = np.all([has_shape(res, *condition) for condition in conditions], axis=0)
    assert 0 < wanted.mean() < 1
    table = res.regularity().table
    assert table["curvature"].tolist() == wanted.tolist()
    assert table["regular"].equals(table["monotone"] & table["curvature"])


@pytest.mark.filterwarnings("ignore:Some elasticities are negative")
def test_monotonicity_agrees_with_the_elasticities():
    formula = f"output_distance(passengers, freight) ~ {translog(OUTPUTS + INPUTS)}"
    res = pfr.PooledOLS.from_formula(formula, DATA).fit()
    report = res.regularity()
    is_positive = res.elasticities() >= 0
    assert report.table.iloc[:, :-3].equals(is_positive) and not is_positive.all(axis=None)
    same(report.shares, report.table.mean())
    assert "convex in its outputs and quasi-convex in its inputs" in " ".join(str(report).split())


def test_a_cost_function_normalised_by_hand_has_the_same_regularity():
    declared = pfr.PooledOLS.from_formula(f"log(cost) ~ {translog(OUTPUTS + PRICES)}", DATA, prices=PRICES).fit()
    ratios = translog([*OUTPUTS, "capital_price / wage", "energy_price / wage"])
    by_hand = pfr.PooledOLS.from_formula(f"log(cost / wage) ~ {ratios}", DATA, cost=True).fit()
    columns = ["log(wage)", "monotone", "curvature"]
    assert by_hand.regularity(OUTPUTS).table[columns].equals(declared.regularity().table[columns])
    with pytest.raises(pfr.PanelFrontierError, match="name the outputs"):
        by_hand.regularity()


def test_a_spline_is_checked_up_to_the_ends_of_its_range():
    spline = pfr.PooledOLS.from_formula("log(freight) ~ bs(log(labour), df=3) + log(capital)", DATA).fit()
    cubic = pfr.PooledOLS.from_formula("log(freight) ~ poly(log(labour), 3) + log(capital)", DATA).fit()
    assert spline.regularity().table.equals(cubic.regularity().table)


def test_columns_that_hold_logs_and_models_from_arrays():
    data = np.log(DATA[["freight", *INPUTS]]).assign(firm=DATA.firm, year=DATA.year)
    reference = pfr.PooledOLS.from_formula(f"log(freight) ~ {translog(INPUTS)}", DATA).fit().regularity()
    res = pfr.PooledOLS.from_formula("freight ~ translog(labour, capital, energy)", data).fit()
    same(res.regularity(INPUTS).table, reference.table)
    data = data.set_index(["firm", "year"])
    cobb_douglas = pfr.PooledOLS(data.freight, data[["capital", "energy"]].assign(const=1.0)).fit()
    assert cobb_douglas.regularity(["capital", "energy"]).table["regular"].all()


def test_what_has_no_curvature_to_check():
    with pytest.raises(pfr.PanelFrontierError, match=r"Use elasticities\(\)"):
        pfr.fit("log(freight) ~ log(labour) + s(log(capital), bw=2) | firm", DATA).regularity()
    with pytest.raises(pfr.PanelFrontierError, match="in levels"):
        pfr.fit("cost ~ log(labour) | firm", DATA).regularity()
    with pytest.raises(pfr.PanelFrontierError, match="output_distance"):
        pfr.fit("log(labour) ~ log(capital / labour) + log(freight) | firm", DATA).regularity()
