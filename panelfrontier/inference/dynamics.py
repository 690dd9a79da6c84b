"""The bias that a lagged dependent variable has beside firm effects."""

from panelfrontier.design.design import Design
from panelfrontier.design.matrix import plan_factors
from panelfrontier.formula.grammar import parse_formula
from panelfrontier.formula.scanner import Factor
from panelfrontier.inference.fit import Estimator
from panelfrontier.inference.regression import Estimate

# With more periods than this the within fit's bias is a few hundredths at most.
_SHORT = 50


def lagged_output_notes(design: Design, estimate: Estimate, estimator: Estimator) -> list[str]:
    recipe, differenced = design.recipe, estimator.observations == "differences"
    if not (recipe.formula and (recipe.firm_effects or differenced)):
        return []
    if not any(
        need.shift > 0 for factor in plan_factors(recipe.plan) for need in recipe.scope.expression(factor).needs
    ):
        return []
    outputs = {need.column for need in recipe.scope.expression(_response(recipe.formula)).needs}
    lagged = [
        factor.name
        for factor in plan_factors(recipe.plan)
        if outputs <= {need.column for need in recipe.scope.expression(factor).needs if need.shift > 0}
        and factor.name not in recipe.endogenous
    ]
    if not lagged:
        return []
    if differenced or estimate.gls:
        return [
            f"{lagged[0]} is correlated with this model's transformed error, so the estimates are biased. Instrument "
            "it."
        ]
    if (periods := design.firms.groups.counts.mean()) > _SHORT:
        return []
    return [
        f"Beside firm effects, the coefficient of {lagged[0]} has a downward bias of about (1 + rho) / T, and here T "
        f"is {periods:.3g} (Nickell 1981). More firms do not remove it, and it spreads to the other slopes."
    ]


def _response(formula: str) -> Factor:
    response = parse_formula(formula).response
    assert response
    return response
