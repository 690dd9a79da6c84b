"""Detect the dynamic fits whose intervals or tests should not be trusted."""

import numpy as np

from panelfrontier.core.model_results import Dynamic
from panelfrontier.design.design import Design
from panelfrontier.dynamic.gmm import LEVELS
from panelfrontier.errors import Diagnostic
from panelfrontier.numerics.groups import Array

_SIGNIFICANCE_LEVEL = 0.05
# With more instruments for each firm than this, Hansen's test rejects much less often than it should.
_MAX_INSTRUMENTS_PER_FIRM = 0.5
# The bias of difference GMM, in standard errors, grows with the number of overidentifying restrictions times the
# standard error of the sum of the autoregressive coefficients. Above this limit the intervals cover poorly.
_MAX_WEAKNESS = 2
# If the firm effects have more than this multiple of the noise's variance, system GMM is biased upwards.
_MAX_VARIANCE_RATIO = 4


def diagnose_instrument_count(dynamic: Dynamic) -> list[Diagnostic]:
    if dynamic.instrument_count <= _MAX_INSTRUMENTS_PER_FIRM * dynamic.firm_count:
        return []
    message = (
        f"There are {dynamic.instrument_count:,} instruments for {dynamic.firm_count:,} firms. With so many, Hansen's "
        "test rarely rejects invalid instruments, and the estimates are biased towards least squares. Use fewer, with "
        "collapse=True or max_lag=."
    )
    return [Diagnostic("many-instruments", message)]


def diagnose_weak_instruments(dynamic: Dynamic, response_lags: list[int]) -> list[Diagnostic]:
    """Check difference GMM. ``response_lags`` holds the positions of the lags of the dependent variable."""
    std_error = np.sqrt(abs(dynamic.robust_cov[np.ix_(response_lags, response_lags)].sum()))
    overidentifying_count = dynamic.instrument_count - len(dynamic.robust_cov)
    if not overidentifying_count * std_error > _MAX_WEAKNESS:
        return []
    message = (
        f"The instruments are weak for their number. There are {overidentifying_count} more instruments than "
        f"coefficients, and yet the sum of the autoregressive coefficients has a standard error of {std_error:.2f}. "
        "That sum is then biased downwards, and the intervals are unreliable. Take intervals from bootstrap(), or try "
        "dynamic='system' or dynamic='bias-corrected'."
    )
    return [Diagnostic("weak-instruments", message)]


def variance_ratio(design: Design, residuals: Array) -> float:
    """Estimate the variance of the firm effects over that of the noise, from residuals in levels."""
    firms = design.firms.groups
    residuals = design.require_timeline("DynamicPanel").labels.groups.demean(residuals)
    noise_variance = np.sum(firms.demean(residuals) ** 2) / (design.nobs - firms.size)
    effect_variance = firms.means(residuals).var(ddof=1) - noise_variance * np.mean(1 / firms.counts)
    return float(effect_variance / noise_variance)


def diagnose_level_equations(dynamic: Dynamic, ratio: float) -> list[Diagnostic]:
    """Check system GMM. ``ratio`` is the ``variance_ratio``, or NaN if that is not available."""
    pvalue = dynamic.difference_in_hansen[LEVELS].pvalue
    problems = []
    if pvalue < _SIGNIFICANCE_LEVEL:
        problems.append(f"The difference-in-Hansen test rejects their instruments (p = {pvalue:.3f}).")
    if ratio > _MAX_VARIANCE_RATIO:
        problems.append(
            f"The variance of the firm effects, which they contain, is {ratio:.0f} times that of the noise."
        )
    if not problems:
        return []
    message = (
        f"The level equations may bias system GMM. {' '.join(problems)} Compare the estimates with those of "
        "dynamic='difference' or dynamic='bias-corrected', and take intervals from bootstrap()."
    )
    return [Diagnostic("level-equations", message)]


def diagnose_serial_correlation(dynamic: Dynamic, is_gmm: bool) -> list[Diagnostic]:
    pvalue = dynamic.serial_correlation[2].pvalue
    if not pvalue < _SIGNIFICANCE_LEVEL:
        return []
    remedy = "Add another lag of the dependent variable"
    if is_gmm:
        remedy += ", or start the instruments later, as in endog(lag(y), lags=3:)"
    message = (
        f"The AR(2) test finds serial correlation in the errors (p = {pvalue:.3f}), so the estimates are biased. "
        f"{remedy}."
    )
    return [Diagnostic("serial-correlation", message)]
