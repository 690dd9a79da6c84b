"""The modified Wald test of groupwise heteroskedasticity (Greene 2000), with a bootstrap p-value."""

import numpy as np

from panelfrontier.bootstrap.draws import Draws, cache_sized_block
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, Groups, scale_rows

_NAME = "Modified Wald test of groupwise heteroskedasticity"
# A firm needs this many observations. With two, its squared residuals are equal, so their variance is 0.
_MIN_PERIODS = 3
# The squared residuals of a firm count as equal if their standard error is below this share of the pooled variance.
_NEGLIGIBLE_SPREAD = 1e-12


def _terms(residuals: Array, firms: Groups) -> Array:
    """Return (s2_i - s2)^2 / V_i, with a row for each tested firm and a column for each set of residuals.

    s2_i and s2 are the mean squared residuals of firm i and of all firms, and V_i is the sampling variance of s2_i. A
    term is infinite if V_i is 0.
    """
    is_tested = firms.counts >= _MIN_PERIODS
    counts = firms.counts[is_tested]
    squares = residuals**2
    pooled = squares.mean(axis=0)
    variances = scale_rows(firms.sums(firms.demean(squares) ** 2)[is_tested], 1 / (counts * (counts - 1)))
    terms = np.full(variances.shape, np.inf)
    has_spread = variances > (_NEGLIGIBLE_SPREAD * pooled) ** 2
    np.divide((firms.means(squares)[is_tested] - pooled) ** 2, variances, out=terms, where=has_spread)
    return terms


def groupwise_heteroskedasticity(fit: Fit, draws: Draws) -> HypothesisTest:
    """Test that the noise has the same variance in every firm. With weights, this applies to the weighted noise."""
    if not (fit.spec.firm_effects and fit.estimate.is_least_squares):
        raise PanelFrontierError(
            "groupwise_heteroskedasticity() needs the residuals of the within estimator. Fit PanelOLS with the firm in "
            "the fixed-effects part of the formula (after |)."
        )
    fit = fit.without_inequalities
    labels = fit.design.firms
    firms = labels.groups
    is_tested = firms.counts >= _MIN_PERIODS
    if is_tested.sum() < 2:
        return HypothesisTest.not_applicable(_NAME, "it needs two firms or more with three observations.")
    residuals = fit.estimate.residuals
    terms = _terms(residuals[:, None], firms)[:, 0]
    if np.isinf(terms).any():
        reason = (
            f"the squared residuals do not vary in these firms: {listing(labels.levels[is_tested][np.isinf(terms)])}."
        )
        return HypothesisTest.not_applicable(_NAME, reason)

    # Demeaning shrinks the residuals of a firm with few observations more, which is undone before they are pooled.
    counts = firms.expand(firms.counts)
    pool = residuals[counts > 1] / np.sqrt(1 - 1 / counts[counts > 1])
    remove_effects = fit.regression().remove_effects
    assert remove_effects is not None

    def draw(rng: np.random.Generator, count: int) -> Array:
        statistics: Array = _terms(remove_effects(rng.choice(pool, (count, len(residuals))).T), firms).sum(axis=0)
        return statistics

    simulated = np.concatenate(list(draws.run(draw, cache_sized_block(len(residuals)))))
    note = ""
    if not is_tested.all():
        note = f"The test leaves out {np.sum(~is_tested):,} of the firms, which have fewer than three observations."
    null = "the noise has the same variance in every firm"
    return HypothesisTest._from_simulation(_NAME, null, terms.sum(), simulated, "upper", note)
