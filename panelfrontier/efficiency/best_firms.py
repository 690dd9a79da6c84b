"""Multiple comparisons with the best (Horrace and Schmidt 2000).

Let a_i be the estimated effect of firm i, negated for a cost frontier, s_ij the standard error of a_i - a_j, and q the
simultaneous two-sided critical value. Firm i may be the best if a_i >= a_j - q s_ij for every j. With the stated
confidence, the inefficiency of every firm lies between

    max(0, min_j (a_j - a_i - q s_ij))   and   max(0, max_j (a_j - a_i + q s_ij)),

where j runs over the other firms that may be the best. The lower bound is 0 for a firm that may itself be the best.

The exact method has a critical value for each firm j. Here one pooled q serves all firms, so the stated confidence is
approximate if the effects have unequal variances.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_level
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import generator
from panelfrontier.core.fit import Fit
from panelfrontier.core.remedies import UNRELIABLE_EFFECTS
from panelfrontier.efficiency.scale import log_unit
from panelfrontier.errors import Diagnostic
from panelfrontier.linear.firm_effects import FirmEffects, require_constant_effects
from panelfrontier.messages.issuing import recording
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.report.cells import fixed
from panelfrontier.report.frame import Frame
from panelfrontier.report.tables import Summarised, Summary, Table
from panelfrontier.specification.ar1_noise import firm_effects_under_noise
from panelfrontier.specification.firm_effect_diagnostics import noise_footnotes, warn_about_firm_effects

# The critical value is simulated from about this many normal variates, within limits on the number of draws.
_TOTAL_VARIATES = 3e7
_MIN_DRAWS = 400
_MAX_DRAWS = 40_000
# The draws are made in blocks, which bounds the memory. The draws in a block share one reference firm.
_VARIATES_PER_BLOCK = 2**20
_MAX_DRAWS_PER_BLOCK = 200
# max_over_others splits the comparison firms into _STRATA groups of similar variance, and examines _FIRMS_PER_STEP
# firms of a group at a time.
_STRATA = 16
_FIRMS_PER_STEP = 16


@dataclass(frozen=True, eq=False, repr=False)
class BestFirms(Summarised):
    """The firms that are not significantly worse than the best, by multiple comparisons with the best.

    Attributes
    ----------
    firms : Index
        The labels of these firms. The best firm is among them with probability ``level``.
    bounds : DataFrame
        The ``lower`` and ``upper`` bounds on each firm's inefficiency. They hold for all firms simultaneously.
    level, critical_value : float
        The confidence level, and its simultaneous critical value. One critical value is pooled over the firms, so the
        level is approximate if their effects have unequal variances, as in an unbalanced panel.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
    >>> best = res.best_firms()
    >>> len(best.firms)
    127
    >>> best.bounds.head(3).round(2)
            lower  upper
    id
    101001    0.0   1.37
    101017    0.0   1.38
    101026    0.0   1.18
    """

    firms: pd.Index
    bounds: pd.DataFrame
    level: float
    critical_value: float
    _footnotes: list[str] = field(default_factory=list)
    _diagnostics: list[Diagnostic] = field(default_factory=list)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that ``best_firms()`` issued, each with its ``code`` and its ``message``."""
        return tuple(self._diagnostics)

    @property
    def summary(self) -> Summary:
        """A table of the bounds and of the firms that may be the best. Use it as a property or call it."""
        conclusion = (
            f"{len(self.firms):,} of {len(self.bounds):,} firms may be the best, at {100 * self.level:.10g}% "
            f"confidence and a critical value of {self.critical_value:.2f}: {listing(self.firms, 10)}."
        )
        frame = self.bounds.assign(**{"may be best": self.bounds.index.isin(self.firms)})
        table = Table.from_frame(frame.sort_values("upper"), style=fixed)
        footer = [conclusion, *map(str, self._diagnostics), *self._footnotes]
        return Summary("Bounds on inefficiency, by multiple comparisons with the best", [table], footer)


class _Comparisons:
    """Pairwise comparisons of the firm effects that never form an N by N matrix.

    The covariance of the effects is diag(``noise_variances``) + L L'. The ``loadings`` L have few columns, and carry
    the sampling error of the slopes. ``slope_std_errors`` are the lengths of their rows.
    """

    def __init__(self, firm_effects: FirmEffects) -> None:
        self.noise_variances = firm_effects.noise_variance / firm_effects.effective_periods
        self.loadings = firm_effects.loadings
        self.slope_std_errors = np.sqrt(firm_effects.slope_variances)
        self.difference_std_errors = firm_effects.difference_std_errors

    def critical_value(self, level: float, rng: np.random.Generator) -> float:
        """Simulate the quantile of max_j |e_j - e_i| / s_ij, where e is the sampling error of the effects.

        The result is a single quantile of the draws for all reference firms i, pooled. Each block of draws has one
        reference firm, and these are evenly spaced among the firms in order of variance. So a firm serves several
        blocks if there are fewer firms than blocks, and some firms serve none if there are more.
        """
        n_firms = len(self.noise_variances)
        n_draws = int(np.clip(_TOTAL_VARIATES / n_firms, _MIN_DRAWS, _MAX_DRAWS))
        block_size = int(np.clip(_VARIATES_PER_BLOCK / n_firms, 1, _MAX_DRAWS_PER_BLOCK))
        n_blocks = math.ceil(n_draws / block_size)
        # The firms are ordered by their variances, so that the result does not depend on their labels.
        order = np.lexsort((self.slope_std_errors, self.noise_variances))
        noise_sd = np.sqrt(self.noise_variances[order])
        loadings = self.loadings[order]
        largest_t = []
        for reference in np.linspace(0, n_firms, n_blocks, endpoint=False).astype(int):
            errors = rng.standard_normal((block_size, n_firms)) * noise_sd
            errors += rng.standard_normal((block_size, loadings.shape[1])) @ loadings.T
            std_errors = self.difference_std_errors(order[[reference]], order)
            largest_t.append((np.abs(errors - errors[:, [reference]]) / std_errors).max(axis=1))
        return float(np.quantile(np.concatenate(largest_t), level))

    def _largest_margin(self, multiple: float, stratum: Array) -> Array:
        """Return, for each firm i, an upper bound on multiple * s_ij over the firms j in the stratum.

        With d the noise variances and l the ``slope_std_errors``, d_i + d_j <= s_ij^2 <= d_i + d_j + (l_i + l_j)^2. A
        positive multiple takes the upper limit, and a negative multiple takes the lower limit.
        """
        noise = self.noise_variances
        if multiple > 0:
            slope_variance = (self.slope_std_errors + self.slope_std_errors[stratum].max()) ** 2
            variance = noise + noise[stratum].max() + slope_variance
        else:
            variance = noise + noise[stratum].min()
        margin: Array = multiple * np.sqrt(variance)
        return margin

    def max_over_others(self, values: Array, multiple: float, comparison_firms: Array) -> Array:
        """Return, for each firm i, the maximum of values_j + multiple * s_ij over the comparison firms j other than i.

        Within each stratum of similar variance, the firms j are examined in descending order of their values. Firm i
        drops out of the search as soon as none of the remaining j can raise its maximum.
        """
        maxima = np.full(len(values), -np.inf)
        by_variance = comparison_firms[np.argsort(self.noise_variances[comparison_firms])]
        for stratum in np.array_split(by_variance, min(_STRATA, len(comparison_firms))):
            margin = self._largest_margin(multiple, stratum)
            active = np.arange(len(values))
            descending = stratum[np.argsort(-values[stratum])]
            for start in range(0, len(descending), _FIRMS_PER_STEP):
                block = descending[start : start + _FIRMS_PER_STEP]
                active = active[values[block[0]] + margin[active] > maxima[active]]
                if not len(active):
                    break
                candidates = values[block] + multiple * self.difference_std_errors(active, block)
                candidates[active[:, None] == block] = -np.inf
                maxima[active] = np.maximum(maxima[active], candidates.max(axis=1))
        return maxima


def compare_with_best(firm_effects: FirmEffects, level: float, seed: Seed) -> BestFirms:
    """Find the firms that may be the best, and bound inefficiency in the units of the dependent variable."""
    comparisons = _Comparisons(firm_effects)
    effects = firm_effects.signed_values
    critical_value = comparisons.critical_value(check_level(level), generator(seed))
    may_be_best = effects >= comparisons.max_over_others(effects, -critical_value, np.arange(len(effects)))
    best_set = np.flatnonzero(may_be_best)
    # The minimum of a_j - q s_ij is minus the maximum of -a_j + q s_ij.
    lowest_frontier = -comparisons.max_over_others(-effects, critical_value, best_set)
    highest_frontier = comparisons.max_over_others(effects, critical_value, best_set)
    lower = np.where(may_be_best, 0, lowest_frontier - effects)
    upper = highest_frontier - effects
    bounds = Frame({"lower": np.maximum(lower, 0), "upper": np.maximum(upper, 0)}, firm_effects.labels)
    return BestFirms(firm_effects.labels[may_be_best], bounds, level, critical_value)


def comparison_bounds(firm_effects: FirmEffects, level: float, seed: Seed) -> Array:
    """Return the simultaneous bounds on inefficiency, as an array with a row for each firm."""
    bounds: Array = compare_with_best(firm_effects, level, seed).bounds.to_numpy()
    return bounds


def best_firms_of(fit: Fit, level: float, seed: Seed, noise: str) -> BestFirms:
    """Compute ``best_firms()`` for a fit, with the bounds in natural logs and the diagnostics that were issued."""
    fit.require_regression("best_firms()", UNRELIABLE_EFFECTS)
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        require_constant_effects(fit, "best_firms()")
        firm_effects = firm_effects_under_noise(fit, noise)
        result = compare_with_best(firm_effects, level, seed)
        warn_about_firm_effects(fit, noise)
    return replace(
        result,
        bounds=result.bounds / log_unit(fit),
        _footnotes=noise_footnotes(fit, firm_effects),
        _diagnostics=diagnostics,
    )
