"""Find the regressors that coincide in a steady state, where every variable equals its own lags.

There log(w), lag(log(w)) and log(lag(w)) are one variable, and diff(w) is 0. The long-run equation has a coefficient
for each variable that remains.
"""

from dataclasses import dataclass

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.matrix import build_matrix, plan_factors, plan_names
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.sample import Sample
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error

# The weights are rounded to this many decimals, so that a variable and its lag get exactly 1.
_DECIMALS = 9
# Two columns are proportional if their correlation is this close to 1 or -1.
_PROPORTIONAL = 1e-12


@dataclass(frozen=True, eq=False)
class SteadyState:
    """The variables of the long-run equation.

    Attributes
    ----------
    weights
        For each variable, by its label, the weight of each regressor's coefficient in its long-run effect.
    overlapping
        The labels of variables that are linear combinations of one another, as log(w), log(p) and log(w / p) are.
    """

    weights: dict[str, dict[str, float]]
    overlapping: list[str]


def find_steady_state(
    request: ModelRequest, design: Design, labels: dict[str, str], keeps_differences: bool
) -> SteadyState | None:
    """Group the regressors by the variable that they become. ``labels`` gives their names without any outer lag.

    The result is None if a term cannot be evaluated in a steady state, as when it looks up a statistic of the sample.
    """
    spec = design.spec
    plan = [product for product in spec.plan if not labels.keys().isdisjoint(product.names)]
    uses = {use for factor in plan_factors(plan) for use in spec.scope.expression(factor).column_uses}
    if not any(use.shift for use in uses):
        return SteadyState({label: {name: 1.0} for name, label in labels.items()}, [])

    # Each column takes its value at one of the lags that the model uses, and which is therefore observed.
    shifts = {use.column: use.shift for use in sorted(uses, key=lambda use: (-abs(use.shift), use.shift))}
    sample = Sample(request.source, spec.scope, spec.firm, spec.time, dict(spec.time_scales))
    steady = {use: use._replace(shift=shifts[use.column]) for use in uses}
    values = sample.read(set(steady.values()), design.rows)
    try:
        matrix = build_matrix(plan, Evaluator(spec.scope, {use: values[steady[use]] for use in uses}))
    except PanelFrontierError:
        return None
    x = matrix[:, [plan_names(plan).index(name) for name in labels]]
    return _group_columns(x, labels, keeps_differences) if np.isfinite(x).all() else None


def _group_columns(x: Array, labels: dict[str, str], keeps_differences: bool) -> SteadyState:
    """Merge each column with the first that is proportional to it.

    A column of zeros is a difference. It has a long-run effect only if the dependent variable is a difference too.
    """
    centred = x - x.mean(axis=0)
    is_zero = is_rounding_error(centred, x)
    gram = centred.T @ centred
    weights: dict[str, dict[str, float]] = {}
    firsts: dict[int, str] = {}
    for j, (name, label) in enumerate(labels.items()):
        if is_zero[j]:
            if keeps_differences:
                weights.setdefault(label, {})[name] = 1.0
            continue
        first = next((i for i in firsts if gram[i, j] ** 2 > (1 - _PROPORTIONAL) * gram[i, i] * gram[j, j]), j)
        row = weights.setdefault(firsts.setdefault(first, label), {})
        row[name] = round(float(gram[first, j] / gram[first, first]), _DECIMALS)
    redundant = LeastSquares(centred[:, list(firsts)], column_norms(x)[list(firsts)]).redundant if firsts else {}
    involved = set(redundant).union(*redundant.values())
    return SteadyState(weights, [label for position, label in enumerate(firsts.values()) if position in involved])
