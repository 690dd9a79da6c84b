"""The error variance of a frontier, defined so that it can be compared with that of a linear fit.

The residual variance of a within or random-effects fit estimates the variance of everything in y - x'b that changes
within firms. That is the noise if a firm has one constant inefficiency, and otherwise the noise plus the part of
inefficiency that changes over time. Pooled least squares estimates the variance of the whole composed error.
"""

from typing import cast

import numpy as np

from panelfrontier.core import goodness_of_fit
from panelfrontier.core.fit import Fit
from panelfrontier.frontier.estimators.classes import MixtureEstimator, classes_of
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.parameters import SCALING
from panelfrontier.frontier.statistics import likelihood_of
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares


def comparable_error_variance(fit: Fit) -> float:
    """Return the error variance that the Hausman test compares, and that ``sigmamore`` and ``sigmaless`` share."""
    fit = fit.substituted
    maximum = fit.estimate.maximum
    if maximum is None:
        return goodness_of_fit.error_variance(fit)
    _, noise_variance, *_ = maximum.variances
    with np.errstate(all="ignore"):
        variance_beyond_noise = _mixture_inefficiency_variance(fit) if maximum.classes else _variance_beyond_noise(fit)
    return float(noise_variance + variance_beyond_noise)


def _mixture_inefficiency_variance(fit: Fit) -> float:
    """Return the variance of u across the observations and the classes of a latent-class or zero-inefficiency model.

    In a class with no inefficiency, u is 0. In a panel model u is constant within firms, so it adds no variance.
    """
    estimator = cast(MixtureEstimator, fit.estimator)
    if estimator.panel:
        return 0.0
    params = fit.estimate.params
    mixture = estimator.likelihood(fit.design)
    # These have a row for each observation and a column for each class.
    probabilities = mixture.prior_probabilities(params).T * classes_of(fit).has_inefficiency
    means, second_moments = mixture.frontier.distribution_of_u(params[mixture.positions.T]).moments()
    mean = (probabilities * means).sum(axis=1).mean()
    second_moment = (probabilities * second_moments).sum(axis=1).mean()
    return float(second_moment - mean**2)


def _variance_beyond_noise(fit: Fit) -> float:
    """Return the variance that inefficiency and any control function add to y - x'b.

    It is the mean of Var(u | z), plus the variance of c - s r. Here z are the determinants, c is the control function,
    s is 1 for production and -1 for cost, and r is the residual from regressing E[u | z] on x. In a panel model, only
    the variation within firms counts.
    """
    design = fit.design
    params = fit.estimate.params
    likelihood = likelihood_of(fit)
    firms = likelihood.firms
    degrees_of_freedom = design.nobs - (firms.size if firms else 1)
    if degrees_of_freedom == 0:
        return 0.0

    def centred(values: Array) -> Array:
        return firms.demean(values) if firms else values - values.mean(axis=0)

    u_distribution = likelihood.distribution_of_u(params)
    mean = u_distribution.moments()[0]
    variance = u_distribution.variance()
    scaling = np.broadcast_to(np.exp(likelihood.index(SCALING, params)), design.nobs)
    if firms and cast(FrontierEstimator, fit.estimator).has_one_u_per_firm(design):
        mean = firms.expand(np.broadcast_to(mean, firms.size))
        variance = firms.expand(np.broadcast_to(variance, firms.size))
        conditional_variance = variance @ centred(scaling) ** 2 / degrees_of_freedom
    else:
        conditional_variance = np.mean(variance * scaling**2)

    # The first-stage residuals of a control function follow the regressors in the likelihood's matrix.
    regressor_count = design.x.shape[1]
    control_function = likelihood.x[:, regressor_count:] @ params[regressor_count : likelihood.x.shape[1]]
    solver = LeastSquares(centred(design.x), column_norms(design.x))
    # A linear fit attributes to its regressors the part of E[u] that they explain. A trend, for example, picks up
    # the decay of inefficiency.
    unexplained_inefficiency = solver.residuals(centred(scaling * mean))
    unexplained = centred(control_function) - likelihood.sign * unexplained_inefficiency
    return float(conditional_variance + unexplained @ unexplained / degrees_of_freedom)
