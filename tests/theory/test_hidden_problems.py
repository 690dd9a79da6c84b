"""Formulas that hide an elasticity or break an assumption, so that the theory would be imposed on the wrong thing."""

import numpy as np
import pytest
from support import same

import panelfrontier as pfr

RICE = pfr.datasets.rice_farms()
RICE["land"] = RICE.groupby("id")["size"].transform("mean")
RICE["squared"] = 0.5 * np.log(RICE["seed"]) ** 2
RAILWAYS = pfr.datasets.simulate_railways(firms=40, periods=6)
RAILWAYS["log_labour"] = np.log(RAILWAYS["labour"])
DISTANCE = "input_distance(labour, capital) ~ log(labour) + log(capital)"
pytestmark = pytest.mark.filterwarnings("ignore:Some elasticities are negative", "ignore:.*absorbed-regressors")


def test_an_elasticity_whose_level_the_effects_absorb_is_not_restricted():
    formula = "log(goutput) ~ translog(log(seed), log(land)) | id"
    with pytest.raises(pfr.IdentificationError, match=r"absorb the first-order term of log\(land\)"):
        pfr.fit(formula, RICE, monotone=True, drop_absorbed=True)
    res = pfr.fit(formula, RICE, monotone="seed", drop_absorbed=True)
    for method in (res.elasticities, res.returns_to_scale, res.regularity):
        with pytest.warns(pfr.EstimationWarning, match="elasticity-not-identified"):
            method()
    res.elasticities(["seed"])
    pfr.RandomEffects.from_formula(formula, RICE, monotone=True).fit().returns_to_scale()


def test_constant_returns_identify_the_elasticity_of_a_time_invariant_input():
    res = pfr.fit("log(goutput) ~ log(seed) + log(land) | id", RICE, returns="constant")
    slope = pfr.fit("log(goutput) ~ log(seed) | id", RICE).params.iloc[0]
    same(res.mean_elasticities()["estimate"], [slope, 1 - slope], 1e-8)


def test_the_units_of_an_input_with_zeros_do_not_matter():
    logs = "log(size), log(seed), log(pesticide + (pesticide == 0))"
    dummies = "I(pesticide == 0) + I(pesticide == 0):log(size) + I(pesticide == 0):log(seed)"
    fits = [
        pfr.fit(
            f"log(goutput) ~ translog({logs}) + {dummies} | id",
            RICE.assign(pesticide=RICE["pesticide"] * unit),
            monotone=True,
        )
        for unit in (1, 1000)
    ]
    assert fits[0].binding == fits[1].binding > 0
    same(fits[0].llf, fits[1].llf, 1e-8)
    same(fits[0].regularity().shares, fits[1].regularity().shares)


def test_a_square_that_was_computed_beforehand_is_reported():
    formula = "log(goutput) ~ log(size) + log(seed) + squared | id"
    for option in ({"returns": "constant"}, {"monotone": True}, {"monotone": ["seed"]}):
        with pytest.warns(pfr.PanelFrontierWarning, match="squared.*precomputed-products"):
            pfr.fit(formula, RICE, **option)
    with pytest.warns(pfr.PanelFrontierWarning, match="precomputed-products"):
        pfr.fit(formula, RICE).elasticities()
    pfr.fit("log(goutput) ~ log(size) + log(seed) + price + wage | id", RICE).elasticities()


def test_homogeneity_in_a_shifted_log_is_reported():
    with pytest.warns(pfr.EstimationWarning, match="shifted-log"):
        pfr.fit("log(goutput) ~ log(size) + log(pesticide + 1) | id", RICE, returns="constant")
    pfr.fit("log(goutput) ~ log(size) + log(seed + 1e-6) | id", RICE, returns="constant")


@pytest.mark.filterwarnings("ignore:.*weak-instruments")
def test_only_ratios_within_the_group_are_instruments():
    for instrument in ("labour", "log_labour"):
        with pytest.warns(pfr.PanelFrontierWarning, match="invalid-instrument"):
            pfr.fit(f"{DISTANCE} + [log(freight) ~ {instrument}] | firm", RAILWAYS)
    pfr.fit(f"{DISTANCE} + [log(freight) ~ I(labour / capital)] | firm", RAILWAYS)


@pytest.mark.parametrize(
    ("determinant", "is_endogenous"),
    [
        ("log(labour)", True),
        ("log_labour", True),
        ("I(labour / (capital + 1))", True),
        ("log(labour / capital)", False),
        ("I(log_labour - log(capital))", False),
        ("I(wage * labour / (wage * labour + capital))", False),
    ],
)
@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
def test_only_ratios_within_the_group_are_exogenous_determinants(determinant, is_endogenous):
    res = pfr.fit(f"{DISTANCE} + log(freight)", RAILWAYS, distribution="half-normal", skedastic=determinant)
    assert ("endogenous-determinant" in [diagnostic.code for diagnostic in res.diagnostics]) == is_endogenous


def test_a_numeraire_that_is_left_out_of_the_prices_is_reported():
    formula = "log(cost / wage) ~ log(freight) + log(capital_price / wage) + log(energy_price / wage) | firm"
    for written in (formula, formula.replace("price / wage", "price")):
        with pytest.warns(pfr.PanelFrontierWarning, match="divided by wage.*ambiguous-prices"):
            pfr.fit(written, RAILWAYS, prices=["capital_price", "energy_price"])
    pfr.fit("log(cost / freight) ~ log(freight) + log(wage) | firm", RAILWAYS, prices="wage")
    pfr.fit(formula, RAILWAYS, prices=["capital_price", "energy_price", "wage"])


def test_constant_returns_in_one_input_beside_a_logged_column_are_reported():
    with pytest.warns(pfr.DataWarning, match="log_labour holds the log"):
        pfr.fit("log(freight) ~ log(capital) + log_labour | firm", RAILWAYS, returns="constant")
    res = pfr.fit("log(freight) ~ log(capital) + year | firm", RAILWAYS, time="year", returns="constant")
    assert res.bootstrap(9).bse["log(capital)"] == 0


def test_monotone_takes_variables_and_neither_signs_nor_single_coefficients():
    formula = "log(goutput) ~ translog(log(size), log(seed)) | id"
    with pytest.raises(pfr.PanelFrontierError, match="names of columns"):
        pfr.fit(formula, RICE, monotone={"seed": -1})
    with pytest.raises(pfr.PanelFrontierError, match="only one coefficient"):
        pfr.fit(formula, RICE, monotone=["log(size):log(seed)"])


def test_the_hausman_taylor_test_does_not_depend_on_which_coefficient_is_substituted():
    wages = pfr.datasets.wages()
    wages["total"] = wages["wks"] + wages["exp"]
    statistics = [
        pfr.HausmanTaylor.from_formula(
            f"lwage ~ south + smsa + ind + endog({first}) + endog(exp) + endog(married) + endog(ed) | id", wages
        )
        .fit()
        .hausman()
        .statistic
        for first in ("wks", "total")
    ]
    same(statistics[0], statistics[1], 1e-6)
