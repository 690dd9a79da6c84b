"""Which columns of a formula are inputs to production."""

from panelfrontier.design.scope import Scope
from panelfrontier.formula.expression import Need
from panelfrontier.formula.grammar import Formula


def needed_for_elasticities(formula: Formula, scope: Scope) -> set[Need]:
    """The columns that a design keeps, so that it can be differentiated."""
    regressors = [*(factor for term in formula.terms for factor in term), *formula.smooth]
    has_inputs = any(scope.expression(factor).log_inputs for factor in regressors)
    return {need for factor in regressors for need in scope.expression(factor).needs} if has_inputs else set()
