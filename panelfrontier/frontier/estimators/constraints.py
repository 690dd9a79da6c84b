"""What constraints mean for all the parameters of a frontier, which include those of its error components."""

import re
from dataclasses import replace

import numpy as np

from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.design.theory import REGRESSORS, Constraint, Substitution
from panelfrontier.errors import Diagnostic
from panelfrontier.frontier.estimators.blocks import DETERMINANT_OPTIONS
from panelfrontier.frontier.parameters import LOGIT

# For each option that takes determinants, the prefix of their parameters' names.
DETERMINANT_PREFIXES = {option: block.value for block, option in DETERMINANT_OPTIONS.items()} | {
    "membership": LOGIT.value
}
_CLASS_PREFIX = re.compile(r"class\d+_")
_LOGIT_PREFIX = re.compile(r"logit\d*_")
# The diagnostics of a fit that concern its data and its covariance, and not the point at which its search ended.
_COVARIANCE_CODES = ("invalid-standard-errors", "unequal-weights", "weak-instruments")


def parameter_substitution(design: Design, names: list[str]) -> Substitution:
    """Apply the design's constraints to the parameters with these ``names``. They hold in every latent class."""
    has_classes = design.spec.names[:1] != names[:1]
    class_prefixes = _prefixes(_CLASS_PREFIX, names) if has_classes else []
    constraints = []
    for constraint in design.spec.constraints:
        if constraint.role == "membership":
            prefixes = _prefixes(_LOGIT_PREFIX, names[len(design.spec.names) :])
        else:
            block_prefix = "" if constraint.role == REGRESSORS else f"{DETERMINANT_PREFIXES[constraint.role]}_"
            prefixes = [class_prefix + block_prefix for class_prefix in class_prefixes or [""]]
        for prefix in prefixes:
            weights = {prefix + name: weight for name, weight in constraint.weights.items()}
            constraints.append(Constraint(REGRESSORS, prefix + constraint.column, constraint.constant, weights))
    return Substitution.of(names, constraints)


def _prefixes(pattern: re.Pattern[str], names: list[str]) -> list[str]:
    matches = [pattern.match(name) for name in names]
    return list(dict.fromkeys(match[0] for match in matches if match))


def with_free_covariance(
    monotone: Estimate, free: Estimate, design: Design, model_diagnostics: list[Diagnostic]
) -> Estimate:
    """Give the estimate under inequalities the covariance and the first stage of the ``free`` one without them.

    A parameter has no standard error if either fit is at a boundary that leaves it without one. If only the free fit
    is at a boundary, it describes a different error term, so its standard errors are kept for the slopes alone.
    """
    assert monotone.maximum and free.maximum
    is_undefined = np.isnan(monotone.unadjusted_cov)
    diagnostics = list(monotone.diagnostics)
    diagnostics += [each for each in free.diagnostics if each.code in _COVARIANCE_CODES or each in model_diagnostics]
    if (np.isnan(free.unadjusted_cov) & ~is_undefined).any():
        is_slope = np.arange(len(free.params)) < len(design.spec.names)
        if design.spec.constant is not None:
            is_slope[np.flatnonzero(design.spec.constant)] = False
        is_undefined = is_undefined | ~np.outer(is_slope, is_slope)
        message = (
            "The standard errors and the test of inefficiency come from the fit without monotone=, which is at a "
            "boundary of the parameter space. The intercept and the variances therefore have no standard errors, and "
            "the efficiency scores are fragile. Fit the model without monotone= to see which boundary it is."
        )
        diagnostics.append(Diagnostic("undefined-standard-error", message))
    return replace(
        monotone,
        cov=np.where(is_undefined, np.nan, free.cov),
        unadjusted_cov=np.where(is_undefined, np.nan, free.unadjusted_cov),
        instrumented=free.instrumented,
        maximum=replace(monotone.maximum, endogeneity=free.maximum.endogeneity),
        diagnostics=diagnostics,
    )
