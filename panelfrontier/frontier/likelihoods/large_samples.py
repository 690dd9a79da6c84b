"""A faster way to the derivatives of the composed-error likelihood, which matters in large samples."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from panelfrontier.frontier.likelihoods.composed_error import ComposedErrorLikelihood
from panelfrontier.frontier.parameters import LN_V, SCALING, SLOPES, Terms
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns
from panelfrontier.optimize.objective import Derivatives

# The arrays of this many observations stay in the processor's cache.
_CHUNK = 2**15


@dataclass(frozen=True)
class _WithinLikelihood:
    """The normal likelihood of the within-transformed errors, from the Gram matrix of the transformed [x, y]."""

    gram: Array
    degrees_of_freedom: float
    ln_v_position: int

    def derivatives(self, params: Array) -> Derivatives:
        k = len(self.gram) - 1
        at = self.ln_v_position
        precision = np.exp(-params[at])
        combination = np.append(-params[:k], 1)
        cross_products = precision * self.gram @ combination
        squares = combination @ cross_products
        gradient = np.zeros(len(params))
        gradient[:k] = cross_products[:k]
        gradient[at] = (squares - self.degrees_of_freedom) / 2
        hessian = np.zeros((len(params), len(params)))
        hessian[:k, :k] = -precision * self.gram[:k, :k]
        hessian[at, at] = -squares / 2
        hessian[:k, at] = -cross_products[:k]
        hessian[at, :k] = -cross_products[:k]
        value = -(self.degrees_of_freedom * (np.log(2 * np.pi) + params[at]) + squares) / 2
        return Derivatives(value, gradient, hessian)


def _split_within(model: ComposedErrorLikelihood) -> tuple[_WithinLikelihood, ComposedErrorLikelihood]:
    """Split a panel's likelihood into that of the deviations from the firms' means, and that of the means."""
    firms = model.firms
    assert firms
    columns = stack_columns(model.x, model.y)
    means = firms.means(columns)
    deviations = firms.subtract(columns, means)
    gram = scale_rows(deviations, model.row_weights).T @ deviations
    degrees_of_freedom = float(scale_rows(firms.counts - 1, model.weights).sum())
    within = _WithinLikelihood(gram, degrees_of_freedom, model.layout.spans[LN_V].start)
    terms = {name: Terms(means[:, :-1]) if name == SLOPES else own for name, own in model.terms.items()}
    return within, replace(model, y=means[:, -1], terms=terms, firms=None, counts=firms.counts)


class ChunkedLikelihood:
    """The likelihood as a sum of small parts.

    If u and the variance of the noise are constant within firms, each firm is reduced to one row.
    """

    def __init__(self, model: ComposedErrorLikelihood) -> None:
        self.parts: list[_WithinLikelihood | ComposedErrorLikelihood] = []
        is_panel = model.firms is not None and model.firms.size > 1
        if is_panel and not (model.has(SCALING) or model.fixed) and model.terms[LN_V].is_intercept:
            within, model = _split_within(model)
            self.parts.append(within)
        count = min(model.units, 1 + len(model.y) // _CHUNK)
        edges = np.linspace(0, model.units, count + 1).astype(int)
        self.parts += [model] if count == 1 else [model.of_units(slice(*ends)) for ends in pairwise(edges)]

    def derivatives(self, params: Array) -> Derivatives:
        if len(self.parts) == 1:
            return self.parts[0].derivatives(params)
        values, gradients, hessians, exact = zip(*(part.derivatives(params) for part in self.parts), strict=True)
        return Derivatives(sum(values), np.sum(gradients, axis=0), np.sum(hessians, axis=0), all(exact))
