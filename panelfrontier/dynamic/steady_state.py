"""Find the regressors that coincide in a steady state, where every variable equals its own lags.

There log(w), lag(log(w)) and log(lag(w)) are one variable, and diff(w) is 0. The long-run equation has a coefficient
for each variable that remains.
"""

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.factors import Evaluator
from panelfrontier.design.matrix import build_matrix, plan_factors, plan_names
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.sample import Sample
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares

# The weights are rounded to this many decimals, so that a variable and its lag get exactly 1.
_DECIMALS = 9


def long_run_weights(
    request: ModelRequest, design: Design, labels: dict[str, str]
) -> dict[str, dict[str, float]] | None:
    """Return, for each variable of the steady state, the weight of each regressor's coefficient in its long-run effect.

    ``labels`` gives each regressor's name without its outer lag. The result is None if a term cannot be evaluated in a
    steady state, as when it looks up a statistic of the sample.
    """
    spec = design.spec
    plan = [product for product in spec.plan if not labels.keys().isdisjoint(product.names)]
    uses = {use for factor in plan_factors(plan) for use in spec.scope.expression(factor).column_uses}
    if not any(use.shift for use in uses):
        return {label: {name: 1.0} for name, label in labels.items()}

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
    return _weights_on_independent_columns(x, labels) if np.isfinite(x).all() else None


def _weights_on_independent_columns(x: Array, labels: dict[str, str]) -> dict[str, dict[str, float]]:
    centred = x - x.mean(axis=0)
    solver = LeastSquares(centred, column_norms(x))
    names = list(labels)
    weights = {labels[names[j]]: {names[j]: 1.0} for j in solver.independent}
    for j, sources in solver.redundant.items():
        coefficients = solver.solve(centred[:, j])
        for source in sources:
            weights[labels[names[source]]][names[j]] = round(float(coefficients[source]), _DECIMALS)
    return weights
