"""Efficiency in the latent class and zero-inefficiency models, where the class of a unit is not observed.

A unit is a firm in a panel model, and an observation otherwise. Inefficiency is the sum over the classes c of
P(c | residuals) * E[u | residuals, c], and efficiency is the same average of E[exp(-u) | residuals, c]. The method
"likeliest" instead gives all the weight to the class with the highest posterior probability.
"""

from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_keywords
from panelfrontier.arguments.types import Seed
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.bounds import mask_degenerate_intervals
from panelfrontier.efficiency.parameter_uncertainty import with_parameter_uncertainty
from panelfrontier.efficiency.predictors import ClassPredictor
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.row_labels import RowLabels
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.frontier.distributions.closed_form import ClosedFormConditional
from panelfrontier.frontier.distributions.positive_normal import PositiveNormal, mixture_bounds
from panelfrontier.frontier.estimators.classes import mixture_at_estimates
from panelfrontier.frontier.maximum import maximum_of
from panelfrontier.frontier.parameters import SLOPES
from panelfrontier.frontier.statistics import unit_index
from panelfrontier.messages.issuing import warn_all
from panelfrontier.numerics.groups import Array

# The zero-inefficiency model has two classes, of which the first is fully efficient.
_INEFFICIENT_CLASS = 1


def _bounds(u: PositiveNormal, weights: Array, boundary_sd: float, level: float, seed: Seed) -> Array:
    """Return the equal-tailed intervals of u, whose distribution is a mixture over the classes."""
    return mask_degenerate_intervals(mixture_bounds(u, weights, level), boundary_sd)


def _boundary_sd(fit: Fit) -> float:
    """Return the standard deviation of the residuals if a variance is at its boundary, and otherwise 0.

    Away from a boundary, a large probability of u = 0 can rightly give an interval of no width.
    """
    is_at_boundary = bool(maximum_of(fit).at_zero) or np.isnan(np.diag(fit.estimate.cov)).all()
    return float(np.sqrt(fit.estimate.s2)) if is_at_boundary else 0.0


def _common_intercept(fit: Fit) -> float:
    """Return the intercept of the frontier. It is 0 if there is none, or if each class has its own."""
    if fit.spec.intercept is None or fit.estimate.latent_classes:
        return 0.0
    return float(fit.estimate.params[fit.spec.intercept])


def mixture_efficiency(fit: Fit, method: str | None, options: dict[str, Any]) -> Efficiency:
    """Predict inefficiency by averaging over the classes, or within each unit's likeliest class."""
    has_latent_classes = bool(fit.estimate.latent_classes)
    methods = ["conditional", "likeliest"] if has_latent_classes else ["conditional"]
    method = check_choice("method", method or "conditional", methods, "fit a regression for the other methods")
    check_keywords(f"efficiency({method!r})", options, ["data"])
    mixture, evaluation = mixture_at_estimates(fit)
    warn_all(fit.estimate.diagnostics)

    # The probabilities and the distributions of u have a row for each unit and a column for each class.
    title = "expected values given the residuals"
    if method == "likeliest":
        probabilities = np.eye(len(evaluation.posterior))[evaluation.posterior.argmax(axis=0)]
        predictor = ClassPredictor(mixture, fixed_probabilities=probabilities)
        title += ", in the likeliest class"
    else:
        probabilities = evaluation.posterior.T
        predictor = ClassPredictor(mixture)
    u = cast(ClosedFormConditional, evaluation.frontiers.u).posterior
    # A class without inefficiency gets no weight, which leaves its probability as a mass at u = 0.
    weights = probabilities * mixture.inefficient

    inefficiency = pd.Series((weights * u.moments[0]).sum(axis=1), unit_index(fit), name="inefficiency")
    intercept = _common_intercept(fit)
    result = Efficiency(
        method=method,
        inefficiency=inefficiency,
        intercept=intercept,
        effects=(intercept - fit.spec.sign * inefficiency).rename("effects"),
        cost=fit.spec.cost,
        _title=title,
        _footnotes=["Each score is measured against the class's own frontier."] if has_latent_classes else [],
        _bounds=partial(_bounds, u, weights, _boundary_sd(fit)),
        _expected_efficiency=1 - (weights * (1 - u.mean_exp(1 / log_unit(fit)))).sum(axis=1),
        _rows=None if mixture.frontier.firms else RowLabels.of(fit.design),
        _probability_efficient=None if has_latent_classes else 1 - weights[:, _INEFFICIENT_CLASS],
    )
    return with_parameter_uncertainty(result, fit, predictor)


def posterior_mean_residuals(fit: Fit) -> Array:
    """Return the residuals from the frontiers of the classes, averaged with the posterior class probabilities."""
    mixture, evaluation = mixture_at_estimates(fit)
    frontiers = mixture.index(SLOPES, fit.estimate.params).T
    residuals: Array = fit.design.y - (mixture.by_observation(evaluation.posterior) * frontiers).sum(axis=0)
    return residuals
