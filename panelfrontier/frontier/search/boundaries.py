"""The boundaries of a frontier's parameter space, and the profile paths that lead to them.

The likelihood can be highest in a limit, such as sigma2_v = 0, that no finite parameters reach. A ``ProfilePath``
approaches a limit as a distance d grows. Its scaled parameters are, element by element,

    origin + d * linear + exp(d) * exponential + exp(d * growth) * r,

where r is any vector that is orthogonal to ``axis``. The likelihood is maximised over r at each of a few distances, the
stops, and the fit at the last stop stands for the limiting model.

In the equations below, s^2 is the variance of the residuals, and r_mu, r_u and so on are free elements of r. If mu or a
log variance has determinants, an equation without r fixes only its mean over the sample. A block is a group of
coefficients, such as those of log sigma2_u, and ``intercepts[block]`` is the vector that adds 1 to its linear index.
"""

from collections.abc import Iterator

import numpy as np

from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_SIGMA2_U, LN_SIGMA2_V, MU, SCALING, SHAPE, SLOPES
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.frontier.search.starting_values import StartingValues
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.paths import ProfilePath
from panelfrontier.optimize.stretch import Stretch

# A variance counts as zero if its ratio to a reference variance is below this. The reference is the variance of the
# residuals in this module. Other modules also compare sigma2_u and sigma2_v with each other.
NEGLIGIBLE_VARIANCE_RATIO = 1e-4
# The decay path ends at this distance, or sooner if log sigma_u would otherwise change by more than _MAX_LN_SHRINKAGE.
_MAX_DECAY_DISTANCE = 16
_MAX_LN_SHRINKAGE = 150
# A coefficient below this multiple of its natural scale is 0, apart from rounding error.
_ZERO_COEFFICIENT = 1e-6


def profile_paths(starts: StartingValues, decay: bool) -> Iterator[ProfilePath]:
    """Give the path to each boundary that the model can reach.

    A path that shifts a block's index by the same amount for all observations needs an intercept in that block.
    """
    scaled = starts.scaled
    model = scaled.model
    intercepts = scaled.intercepts
    if LN_SIGMA2_V in intercepts:
        yield _no_noise_path(starts)
    if LN_SIGMA2_U in intercepts and decay:
        yield _decay_path(starts, 1)
        yield _decay_path(starts, -1)
    if LN_SIGMA2_U in intercepts and model.has_fixed_effects and model.has(SCALING):
        yield _linear_scaling_path(starts)
    if LN_SIGMA2_U in intercepts and model.has(MU):
        yield _exponential_path(starts)
    if MU in intercepts and (model.has_fixed_effects or SLOPES in intercepts):
        yield _no_truncation_path(starts)
    mu_intercepts = 1 if MU in intercepts else 0
    mean_varies = scaled.mask(MU, SCALING).sum() > mu_intercepts
    if LN_SIGMA2_U in intercepts and model.has(MU) and mean_varies:
        yield _deterministic_inefficiency_path(starts)
    if model.has(SHAPE):
        yield from _shape_paths(starts)


def _no_noise_path(starts: StartingValues) -> ProfilePath:
    """Give the path on which sigma2_v goes to 0: log sigma2_v = log s^2 - d."""
    scaled = starts.scaled
    ln_v = scaled.intercepts[LN_SIGMA2_V]
    return ProfilePath(
        Outcome.NO_NOISE,
        distances=[3, 6, 9, 12, 15, 18],
        start=starts.from_variance_share(0.95),
        axis=ln_v,
        origin=scaled.ln_variance * ln_v,
        linear=-ln_v,
    )


def _deterministic_inefficiency_path(starts: StartingValues) -> ProfilePath:
    """Give the path on which sigma2_u goes to 0, so that u becomes max(mu, 0): log sigma2_u = log s^2 - d."""
    scaled = starts.scaled
    ln_u = scaled.intercepts[LN_SIGMA2_U]
    return ProfilePath(
        Outcome.INEFFICIENCY_VARIANCE_VANISHES,
        distances=[3, 6, 9, 12],
        start=starts.from_variance_share(0.1, standard_mu=1),
        axis=ln_u,
        origin=scaled.ln_variance * ln_u,
        linear=-ln_u,
    )


def _decay_path(starts: StartingValues, sign: int) -> ProfilePath:
    """Give the path on which the decay parameter eta goes to infinity, with this sign.

    Inefficiency in period t is exp(-eta (t - T)) u. In the limit it remains in only one period t0, which is the first
    if eta is positive and the last if eta is negative. With ``gap`` for the time from t0 to the adjacent period,

        eta = sign * d / gap,    mu = exp(eta (t0 - T)) r_mu,    log sigma2_u = 2 eta (t0 - T) + r_u.

    So u shrinks just enough for inefficiency in period t0 to keep its distribution.
    """
    scaled = starts.scaled
    # These are the values of t - T, beginning with the period that keeps its inefficiency.
    times = np.unique(-scaled.original.terms[SCALING].values)[::sign]
    eta_per_distance = sign / abs(times[1] - times[0])
    position = scaled.layout.spans[SCALING].start
    eta_direction = scaled.mask(SCALING) * eta_per_distance / scaled.transform[position, position]
    log_shrinkage = eta_per_distance * times[0]
    # The path is shortened in a long panel, where the variance of the last period's u would underflow.
    stops = np.array([1 / 16, 1 / 4, 1 / 2, 1]) * min(
        _MAX_DECAY_DISTANCE, _MAX_LN_SHRINKAGE / max(abs(log_shrinkage), 1)
    )
    growth = log_shrinkage * scaled.mask(MU)
    linear = eta_direction + 2 * log_shrinkage * scaled.intercepts[LN_SIGMA2_U]
    return ProfilePath(
        Outcome.RUNAWAY_DECAY,
        stops.tolist(),
        starts.from_variance_share(0.3),
        axis=eta_direction,
        growth=growth,
        linear=linear,
    )


def _linear_scaling_path(starts: StartingValues) -> ProfilePath:
    """Give the path on which the scaling coefficients go to 0 while u grows, in a model with fixed effects.

    Inefficiency is exp(z'g) u, where z holds the terms of the scaling function and g their coefficients. The path is

        g = exp(-d) r_g,    mu = exp(d) r_mu,    log sigma2_u = log s^2 + 2 d.

    Then exp(z'g) u tends to u + (z'g) u. The fixed effect absorbs u, which leaves a random slope on z'r_g in each firm.
    """
    scaled = starts.scaled
    ln_u = scaled.intercepts[LN_SIGMA2_U]
    growth = scaled.mask(MU) - scaled.mask(SCALING)
    start = starts.with_scaling(0.1)
    origin = scaled.ln_variance * ln_u
    return ProfilePath(
        Outcome.LINEAR_SCALING, [2, 4, 7, 10], start, axis=ln_u, origin=origin, growth=growth, linear=2 * ln_u
    )


def _exponential_path(starts: StartingValues) -> ProfilePath:
    """Give the path on which the truncated normal becomes an exponential.

        mu = exp(d) r_mu,    log sigma2_u = log s^2 + d.

    So mu / sigma2_u stays constant while 1 / sigma2_u goes to 0. If mu is negative, the limit has rate -mu / sigma2_u.
    """
    scaled = starts.scaled
    ln_u = scaled.intercepts[LN_SIGMA2_U]
    stops = np.log([10, 100, 1e4, 1e8]).tolist()
    start = starts.from_variance_share(0.5, standard_mu=-4)
    origin = scaled.ln_variance * ln_u
    return ProfilePath(
        Outcome.EXPONENTIAL_LIMIT, stops, start, axis=ln_u, origin=origin, growth=scaled.mask(MU), linear=ln_u
    )


def towards_exponential(scaled: ScaledLikelihood[Likelihood]) -> Stretch:
    """Give coordinates in which the ridge along that path is straight: mu = (1 + sigma2_u / s^2) r_mu."""
    if not (scaled.model.has(MU) and LN_SIGMA2_U in scaled.intercepts):
        return Stretch()
    ln_u = scaled.intercepts[LN_SIGMA2_U]
    return Stretch(scaled.mask(MU), ln_u / (ln_u @ ln_u), scaled.ln_variance)


def _no_truncation_path(starts: StartingValues) -> ProfilePath:
    """Give the path on which mu grows until truncation has no effect, so that u is normal.

        mu = s exp(d),    frontier's intercept = r_0 + sign * s exp(d),    g = exp(-d) r_g,

    where sign is 1 for production and -1 for cost, and g holds any decay or scaling coefficients. The intercept offsets
    the mean of u, unless fixed effects absorb it. The product g * mu stays constant, which leaves a linear term.
    """
    scaled = starts.scaled
    mu = scaled.intercepts[MU]
    frontier_shift = 0 if scaled.model.has_fixed_effects else scaled.model.sign * scaled.intercepts[SLOPES]
    joint_shift = np.sqrt(scaled.variance) * (mu + frontier_shift)
    stops = np.log([4, 10, 40]).tolist()
    start = starts.from_variance_share(0.5, standard_mu=5)
    return ProfilePath(
        Outcome.NO_TRUNCATION, stops, start, axis=mu, growth=-scaled.mask(SCALING), exponential=joint_shift
    )


def _shape_paths(starts: StartingValues) -> Iterator[ProfilePath]:
    """Give the paths ln_shape = -d and ln_shape = d, which end at the distribution's two ``ln_shape_limits``.

    At one limit u is almost constant, and at the other u is almost always 0.
    """
    distribution = starts.model.distribution
    assert distribution and distribution.ln_shape_limits
    for limit in distribution.ln_shape_limits:
        unit_scale = distribution(np.zeros(1), ln_shape=np.array([limit]))
        is_concentrated = unit_scale.variance() < unit_scale.moments()[0] ** 2
        boundary = Outcome.SYMMETRIC_SHAPE if is_concentrated.item() else Outcome.EXTREME_SHAPE
        axis = np.sign(limit) * starts.scaled.intercepts[SHAPE]
        stops = [abs(limit) * fraction for fraction in (1 / 3, 2 / 3, 1)]
        yield ProfilePath(boundary, stops, starts.with_shape(limit / 3, starts.estimated_u_share), axis, linear=axis)


def has_no_noise(scaled: ScaledLikelihood[Likelihood], params: Array) -> bool:
    """Tell whether the variance of the noise is negligible for some observation.

    Small samples favour a frontier without noise. If that variance has determinants, the likelihood is unbounded there.
    """
    return bool(scaled.model.index(LN_SIGMA2_V, params).min() < np.log(NEGLIGIBLE_VARIANCE_RATIO * scaled.variance))


def inefficiency_variance_vanishes(scaled: ScaledLikelihood[Likelihood], params: Array, decay: bool) -> bool:
    """Tell whether the variance of u is negligible for some observation.

    Determinants can remove u, or make it non-random, in some observations and not in others. The test multiplies the
    least Var(u) by the least squared scaling factor. The factor is left out if it is a time decay.
    """
    model = scaled.model
    variance = model.distribution_of_u(params).variance().min()
    if not decay:
        variance *= np.exp(2 * model.index(SCALING, params).min())
    return bool(variance < NEGLIGIBLE_VARIANCE_RATIO * scaled.variance)


def unidentified(scaled: ScaledLikelihood[Likelihood], outcome: Outcome) -> Array:
    """Flag the parameters that have no standard error at this boundary, whatever the Hessian shows.

    The coefficients of mu, sigma2_u and the shape are always flagged. Every boundary at which a fit has any standard
    errors is a limit of the distribution of u, where the usual asymptotic theory fails for those coefficients.
    """
    is_unidentified = scaled.layout.mask(MU, LN_SIGMA2_U, SHAPE)
    if outcome in (Outcome.NO_INEFFICIENCY, Outcome.NO_TRUNCATION, Outcome.RUNAWAY_DECAY, Outcome.LINEAR_SCALING):
        is_unidentified |= scaled.layout.mask(SCALING)
    if outcome in (Outcome.NO_TRUNCATION, Outcome.SYMMETRIC_SHAPE) and not scaled.model.has_fixed_effects:
        # The frontier's intercept cannot be separated from the mean of u. Nor can dummies that stand in for it.
        # So a coefficient is flagged if it must change for the whole frontier to rise by 1.
        change = scaled.transform @ scaled.constants({SLOPES: 1})
        rounding_error = _ZERO_COEFFICIENT * np.linalg.norm(scaled.transform, axis=1) / np.sqrt(scaled.variance)
        is_unidentified |= np.abs(change) > rounding_error
    return is_unidentified
