"""Estimate a model whose coefficients satisfy linear constraints, by substituting the constraints into it.

The constraints are written as b = b0 + N g. The estimator is applied to y - X b0 and X N, exactly as if the user had
substituted by hand. The result is then reported as b, with the covariance N cov(g) N'.
"""

from dataclasses import replace

import numpy as np

from panelfrontier.core.fit import Estimator
from panelfrontier.core.model_results import Maximum
from panelfrontier.core.regression import Constrained, Estimate, total_sum_of_squares
from panelfrontier.design.design import Design
from panelfrontier.design.theory import Substitution
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.numerics.least_squares import is_rounding_error


def declared_estimate(estimator: Estimator, design: Design, substituted: Estimate) -> Estimate:
    """Express the estimate of ``design.substituted`` in all the parameters of the model that the user wrote."""
    if not design.spec.constraints:
        return substituted
    substitution = estimator.substitution(design)
    estimate = replace(
        substituted,
        params=substitution.coefficients(substituted.params),
        cov=covariance_of_all(substitution.basis, substituted.cov),
        unadjusted_cov=covariance_of_all(substitution.basis, substituted.unadjusted_cov),
        total_ss=_total_ss(estimator, design, substituted),
        constrained=Constrained(*substitution, substituted),
        monotone=None,
    )
    if substituted.gls:
        time_varying = ~is_rounding_error(design.firms.groups.demean(design.x), design.x)
        estimate = replace(estimate, gls=replace(substituted.gls, time_varying=time_varying))
    if substituted.maximum:
        maximum = _declared_maximum(estimator, design, substituted.maximum, substitution)
        estimate = replace(estimate, maximum=maximum)
    return estimate


def covariance_of_all(basis: Array, cov: Array) -> Array:
    """Return N V N'. A NaN in V reaches only the parameters that depend on it."""
    is_undefined = np.isnan(cov)
    expanded: Array = basis @ np.where(is_undefined, 0, cov) @ basis.T
    if is_undefined.any():
        expanded[np.abs(basis) @ is_undefined @ np.abs(basis).T > 0] = np.nan
    return expanded


def _declared_maximum(estimator: Estimator, design: Design, maximum: Maximum, substitution: Substitution) -> Maximum:
    names, block_sizes = estimator.parameter_layout(design)
    # A function of the free parameters is also a function of all parameters, which ignores the eliminated ones.
    variance_gradients = np.zeros((len(maximum.variance_gradients), len(names)))
    variance_gradients[:, substitution.free] = maximum.variance_gradients
    classes = maximum.classes
    if classes is not None and classes.slopes is not None:
        classes = replace(classes, slopes=design.spec.substitution.coefficients(classes.slopes))
    return replace(
        maximum, names=names, block_sizes=block_sizes, variance_gradients=variance_gradients, classes=classes
    )


def _total_ss(estimator: Estimator, design: Design, estimate: Estimate) -> float:
    """Return the total sum of squares of the user's dependent variable, after the estimator's transformation.

    That of y - X b0 would depend on which coefficients were eliminated. A distance function has no dependent variable,
    so its total is NaN.
    """
    if design.spec.theory.is_distance:
        return np.nan
    weights = design.weights
    y = design.y
    if estimate.smooth:
        y = design.firms.groups.demean(y)
    elif estimate.gls:
        firms = design.firms.groups
        y = firms.subtract(y, firms.means(y, weights) * estimate.gls.theta)
    elif not (estimate.maximum or estimator.averages_periods):
        regression = estimator.regression(design.without_regressors())
        return total_sum_of_squares(regression.y, regression.weights, design.spec.constant is not None)
    return total_sum_of_squares(scale_rows(y, design.root_weights), weights, design.spec.constant is not None)
