"""Run an estimator on a user's sample, and issue and record the diagnostics of the fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate
from panelfrontier.core.substitution import declared_estimate
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.linear.nickell_bias import diagnose_nickell_bias
from panelfrontier.messages.issuing import recording, warn_all
from panelfrontier.messages.wording import listing
from panelfrontier.theory.monotonicity import impose_monotonicity
from panelfrontier.theory.variables import check_elasticities_are_identified

# A check of a model's own ``fit`` options, which can be made only once the estimate is known.
OptionCheck: TypeAlias = Callable[[Design, Estimate, Covariance], list[Diagnostic]]


def estimate_and_diagnose(
    estimator: Estimator, design: Design, covariance: Covariance, diagnose_options: OptionCheck | None
) -> Estimate:
    """Estimate a model, and issue each new diagnostic once.

    The design holds the diagnostics that were issued before estimation, and the returned estimate holds the rest.
    """
    substituted = design.substituted
    issued = list(design.spec.diagnostics)
    with recording(issued):
        estimate = _estimate_substituted(estimator, design, covariance)
        diagnostics = list(estimate.diagnostics)
        is_sandwich = not estimator.averages_periods
        # An undefined standard error has a diagnostic of its own.
        has_undefined_standard_error = (np.diag(estimate.cov) < 0).any()
        if is_sandwich and not has_undefined_standard_error:
            diagnostics += estimator.diagnose_covariance(substituted, covariance)
        diagnostics += estimator.diagnose(substituted, estimate)
        diagnostics += diagnose_nickell_bias(design, estimate, estimator)
        if diagnose_options is not None:
            diagnostics += diagnose_options(substituted, estimate, covariance)
        warn_all(diagnostics)
    estimate = replace(estimate, diagnostics=issued[len(design.spec.diagnostics) :])
    return declared_estimate(estimator, design, estimate)


def _estimate_substituted(estimator: Estimator, design: Design, covariance: Covariance) -> Estimate:
    """Estimate the parameters that any equality constraints leave free, subject to any inequalities."""
    check_elasticities_are_identified(estimator, design)
    estimator = estimator.for_substituted(design)
    try:
        estimate = estimator.estimate(design.substituted, covariance)
    except IdentificationError as error:
        eliminated = design.substituted.spec.eliminated
        if not eliminated:
            raise
        raise IdentificationError(
            f"{error} This refers to the model after its constraints are substituted. They eliminate "
            f"{listing(eliminated)}, so a regressor that is named here may stand for its combination with those."
        ) from None
    if design.spec.theory.is_monotone:
        return impose_monotonicity(estimator, design, estimate, covariance)
    return estimate
