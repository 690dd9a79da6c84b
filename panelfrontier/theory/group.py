"""Check that a formula can be homogeneous in the prices, inputs or outputs that the user declared."""

from panelfrontier.design.dependence.algebra import Column, Variable
from panelfrontier.design.dependent_variable import cannot_be_logs
from panelfrontier.errors import FormulaError
from panelfrontier.messages.wording import listing
from panelfrontier.production.distance_by_hand import check_not_normalised_by_hand
from panelfrontier.production.technology import Technology


def check_group(technology: Technology) -> None:
    """Raise an error unless each member of the group enters the right-hand side, and only through logs."""
    spec = technology.design.spec
    declaration = spec.theory.declaration
    for name in spec.theory.group:
        problem = _problem_with(technology, name)
        if problem:
            raise FormulaError(f"{declaration} names {name}, {problem}")


def check_response_is_log(technology: Technology, option: str) -> None:
    """Raise an error unless the dependent variable can be the log of one output or of cost."""
    output = technology.output
    response = technology.design.spec.response
    is_log = output.form == "log" or (output.form == "plain" and not cannot_be_logs(technology.design.y))
    if not is_log:
        raise FormulaError(
            f"{option} restricts elasticities, so it needs a log as the dependent variable, and {response} is not "
            "one. Write the log of the output or of cost there."
        )
    check_not_normalised_by_hand(technology, option)


def _problem_with(technology: Technology, name: str) -> str:
    """Say why the function cannot be homogeneous in a column, and what to do. The text is empty if it can be."""
    spec = technology.design.spec
    variable = Variable(name)
    dependences = {
        factor: dependence
        for factor, dependence in spec.regressor_dependences.items()
        if variable in dependence.variables
    }
    if not dependences:
        return f"which is not on the right-hand side. Add log({name}) there, or leave {name} out."
    outside_logs = [
        factor.name
        for factor, dependence in dependences.items()
        if variable in dependence.in_levels or factor in spec.categorical_factors or dependence.is_tabulated
    ]
    outside_logs += [factor.name for factor in spec.trend if variable in spec.dependence(factor).variables]
    if outside_logs:
        return (
            f"which may enter only as log({name}), alone or in a ratio, but also enters {listing(outside_logs)}. If "
            "that term is a control to be held fixed, such as a dummy or a firm mean, compute it as a column first. If "
            f"{name} already holds a log, add its exponential to the data, and use that."
        )
    for quantity in [*technology.inputs, *technology.divisors]:
        if name in quantity.columns and not isinstance(quantity, Column):
            return f"which is part of {quantity.text} inside a log. Compute that as a column, and name it instead."
        if name in quantity.columns and quantity != Column(variable) and quantity in technology.inputs:
            return f"which also enters as {quantity.text}. Homogeneity applies within one period, so remove that term."
    if Column(variable) not in technology.directions:
        return f"which is not inside a log. Write log({name}) on the right-hand side."
    return ""
