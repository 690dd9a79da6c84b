"""Check that two models impose the same equality constraints on their regressors, however those are written."""

import numpy as np

from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.theory import REGRESSORS
from panelfrontier.numerics.elimination import eliminate
from panelfrontier.specification.same_sample import plain_name


def have_same_constraints(first: ModelSpec, second: ModelSpec) -> bool:
    """Tell whether the constraints of each model imply those of the other."""
    first_equations = _equations(first)
    second_equations = _equations(second)
    if len(first_equations) != len(second_equations):
        return False
    if not first_equations:
        return True
    equations = [*first_equations, *second_equations]
    names = list(dict.fromkeys(name for weights, _ in equations for name in weights))
    matrix = np.array([[weights.get(name, 0.0) for name in names] for weights, _ in equations])
    solved = eliminate(matrix, np.array([value for _, value in equations]))
    return solved.is_consistent and len(solved.pivots) == len(first_equations)


def _equations(spec: ModelSpec) -> list[tuple[dict[frozenset[str], float], float]]:
    """Return each constraint's weights by regressor, and its value. The order within an interaction is ignored."""
    equations = []
    for constraint in spec.constraints:
        if constraint.role == REGRESSORS:
            weights = {constraint.column: 1.0} | {name: -weight for name, weight in constraint.weights.items()}
            by_factors = {frozenset(plain_name(name).split(":")): weight for name, weight in weights.items()}
            equations.append((by_factors, constraint.constant))
    return equations
