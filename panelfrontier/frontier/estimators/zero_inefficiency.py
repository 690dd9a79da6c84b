"""The zero-inefficiency frontier, in which a share of the firms is fully efficient.

See Kumbhakar, Parmeter and Tsionas (2013) and Rho and Schmidt (2015).
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
from scipy import optimize, stats

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.estimators.classes import MixtureEstimator, classes_of
from panelfrontier.frontier.estimators.messages import EXPLANATIONS, kodde_palm_footnote
from panelfrontier.frontier.likelihoods.mixture import MixtureLikelihood
from panelfrontier.frontier.maximum import maximum_of, require_estimates
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LOGIT
from panelfrontier.frontier.search.result import FrontierMaximum
from panelfrontier.frontier.search.share_profile import ShareProfile
from panelfrontier.frontier.search.zero_inefficiency import ZeroInefficiencyProblem
from panelfrontier.messages.issuing import warn
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.options import SearchOptions

_NO_INEFFICIENCY = Diagnostic(
    "no-inefficiency",
    EXPLANATIONS[Outcome.NO_INEFFICIENCY].message + " The share of fully efficient firms is then not identified.",
)
# The confidence level of the interval that the summary prints, and that is saved with the result.
_DEFAULT_LEVEL = 0.95
# Each confidence limit is bracketed on a grid of this many shares, and then located to this tolerance.
_GRID_POINTS = 6
_SHARE_TOLERANCE = 1e-6
# The grid stays this far from 0 and 1, where the logit of the share is infinite.
_GRID_MARGIN = 1e-4


@dataclass(frozen=True, eq=False)
class ZeroInefficiencyEstimator(MixtureEstimator):
    """The estimator of a mixture of two classes with the same frontier and noise. The first is fully efficient."""

    @property
    def mixture(self) -> str:
        return "zero"

    def _class_structure(self, parameters_per_class: int) -> tuple[Array, Array]:
        shared_positions = np.tile(np.arange(parameters_per_class), (2, 1))
        return shared_positions, np.array([False, True])

    def _maximise(self, likelihood: MixtureLikelihood) -> FrontierMaximum:
        return ZeroInefficiencyProblem(likelihood, self.search_options).fit(self.start)

    def _explain_outcome(self, outcome: Outcome, design: Design) -> Diagnostic:
        if outcome is Outcome.NO_INEFFICIENCY:
            return _NO_INEFFICIENCY
        return super()._explain_outcome(outcome, design)

    def _mean_variances(self, likelihood: MixtureLikelihood, solution: FrontierMaximum) -> tuple[Array, Array]:
        return super()._mean_variances(likelihood.frontier, solution)


def share_efficient(fit: Fit) -> float:
    """Return the estimated share of fully efficient firms. If sigma2_u is 0 the share is not identified, and is NaN."""
    require_estimates(fit)
    has_no_inefficiency = bool(maximum_of(fit).at_zero)
    if has_no_inefficiency:
        warn(_NO_INEFFICIENCY)
        return np.nan
    return float(classes_of(fit).shares[0].round(15))


def share_test(fit: Fit) -> HypothesisTest:
    """Test by the likelihood ratio that no firm is fully efficient. The null is on the boundary of the parameters."""
    require_estimates(fit)
    maximum = maximum_of(fit.substituted)
    df = maximum.block_sizes[LOGIT]
    statistic = max(2 * (maximum.llf - maximum.restricted_llf[LOGIT]), 0.0)
    name = "Likelihood-ratio test of fully efficient firms"
    null = "no firm is fully efficient"
    return HypothesisTest(name, null, statistic, df, distribution="mixture", note=kodde_palm_footnote(df))


def share_interval(fit: Fit, level: float) -> tuple[float, float]:
    """Return the profile-likelihood confidence interval for the share of fully efficient firms."""
    if level == _DEFAULT_LEVEL:
        return _default_share_interval(fit)
    return _profile_interval(fit, level)


@cached_statistic("share interval")
def _default_share_interval(fit: Fit) -> tuple[float, float]:
    if not isinstance(fit.estimator, ZeroInefficiencyEstimator):
        raise PanelFrontierError("Only ZeroInefficiencyFrontier has a share of efficient firms.")
    return _profile_interval(fit, _DEFAULT_LEVEL)


def _profile_interval(fit: Fit, level: float) -> tuple[float, float]:
    """Return the smallest and the largest share that a likelihood-ratio test does not reject.

    A share p is not rejected if 2 (llf - profile llf(p)) is at most the ``level`` quantile of chi-square(1).
    """
    require_estimates(fit)
    fit = fit.substituted
    maximum = maximum_of(fit)
    likelihood = cast(ZeroInefficiencyEstimator, fit.estimator).likelihood(fit.design)
    profile = ShareProfile(ZeroInefficiencyProblem(likelihood, SearchOptions()), fit.estimate.params)
    critical_llf = maximum.llf - stats.chi2.ppf(level, 1) / 2
    estimated_share = float(np.clip(classes_of(fit).shares[0], _SHARE_TOLERANCE, 1 - _SHARE_TOLERANCE))
    if maximum.null_llf >= critical_llf:
        # The model without inefficiency is not rejected, and it is consistent with every share.
        return 0.0, 1.0

    def excess_llf(share: float) -> float:
        return float(profile.llf(share) - critical_llf)

    def confidence_limit(bound: float) -> float:
        # The grid runs from the bound, 0 or 1, towards the estimate, because the profile may dip and rise again.
        shares = np.linspace(np.clip(bound, _GRID_MARGIN, 1 - _GRID_MARGIN), estimated_share, _GRID_POINTS)
        for j, share in enumerate(shares):
            is_estimate = j == len(shares) - 1
            if is_estimate or excess_llf(share) >= 0:
                break
        if j == 0:
            return bound
        return float(optimize.brentq(excess_llf, shares[j - 1], shares[j], xtol=_SHARE_TOLERANCE))

    llf_at_zero_share = maximum.restricted_llf[LOGIT]
    lower = 0.0 if llf_at_zero_share >= critical_llf else confidence_limit(0.0)
    return lower, confidence_limit(1.0)
