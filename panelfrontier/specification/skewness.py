"""The test of whether least-squares residuals are skewed as inefficiency would make them (Coelli 1995)."""

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.errors import PanelFrontierError
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import is_rounding_error


def is_pooled(fit: Fit) -> bool:
    """Tell whether this is least squares without firm effects, whether PooledOLS or PanelOLS fitted it."""
    return fit.name in ("PooledOLS", "PanelOLS") and not fit.spec.firm_effects


def pooled_residuals(fit: Fit, purpose: str) -> Array:
    """Return the residuals of unweighted pooled least squares, or raise an error that ``purpose`` needs such a fit."""
    spec = fit.spec
    if not is_pooled(fit):
        problem = "has firm effects" if fit.name == "PanelOLS" else f"is {fit.name}"
        raise PanelFrontierError(f"{purpose} needs pooled least squares, and this model {problem}. Fit PooledOLS.")
    if spec.weights or spec.endogenous:
        feature = "weights" if spec.weights else "instruments"
        raise PanelFrontierError(f"{purpose} needs ordinary least squares. Fit the model without {feature}.")
    if fit.substituted.spec.constant is None and not spec.absorbed:
        raise PanelFrontierError(
            f"{purpose} needs a free intercept, which takes up the mean of inefficiency. Write 1 + in the formula, and "
            "do not constrain the intercept."
        )
    design = fit.design.substituted
    residuals = fit.estimate.residuals
    if is_rounding_error(residuals[:, None], design.y[:, None]).all():
        raise PanelFrontierError(f"{purpose} needs residuals, and the regressors fit {spec.response} exactly.")
    if design.firm and 1 < design.firm.groups.size < design.nobs:
        firms = design.firm.groups
        if is_rounding_error(firms.expand(firms.means(residuals))[:, None], residuals[:, None]).all():
            raise PanelFrontierError(
                f"{purpose} needs pooled least squares, and this model has a dummy for each value of "
                f"{design.firm.name}, which absorbs the differences between firms. Leave those dummies out."
            )
    return residuals


def skewness_test(fit: Fit) -> HypothesisTest:
    """Compute M3T = m3 / sqrt(6 m2^3 / n) from the moments of the residuals. It is N(0, 1) if the errors are normal."""
    residuals = pooled_residuals(fit, "The skewness test")
    statistic = np.mean(residuals**3) / np.sqrt(6 * np.mean(residuals**2) ** 3 / len(residuals))
    is_lower_tail = fit.spec.sign > 0
    note = (
        f"The test is one-sided, because inefficiency skews the residuals of this {fit.spec.function_name} function to "
        f"the {'left' if is_lower_tail else 'right'}. It assumes independent, normal errors."
    )
    firm = fit.design.firm
    if firm is not None and firm.groups.size < len(residuals):
        note += " Differences between firms that persist over time make it reject too often."
    return HypothesisTest(
        name="Skewness test (Coelli's M3T)",
        null="the errors are not skewed, so there is no inefficiency",
        statistic=float(statistic),
        df=0,
        distribution="one-sided normal",
        note=note,
        _tail="lower" if is_lower_tail else "upper",
    )
