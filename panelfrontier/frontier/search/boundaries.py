"""The boundaries of a frontier's parameter space, and the profile paths that lead to them."""

from collections.abc import Iterator

import numpy as np

from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_U, LN_V, MU, SCALING, SHAPE, SLOPES
from panelfrontier.frontier.search.scaling import ScaledLikelihood
from panelfrontier.frontier.search.starting_values import StartingValues
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.paths import ProfilePath

# A variance has vanished if it is below this share of the variance of the residuals.
VANISHED = 1e-4


def profile_paths(starts: StartingValues, decay: bool) -> Iterator[ProfilePath]:
    """Give the path to each boundary that the model can reach. A block needs an intercept to move as a whole."""
    scaled = starts.scaled
    model = scaled.model
    intercepts = scaled.intercepts
    if LN_V in intercepts:
        ln_v = intercepts[LN_V]
        stops = [3, 6, 9, 12, 15, 18]
        yield ProfilePath(
            Outcome.NO_NOISE, stops, starts.from_share(0.95), ln_v, scaled.ln_variance * ln_v, linear=-ln_v
        )
    if LN_U in intercepts and decay:
        yield _decay_path(starts, 1)
        yield _decay_path(starts, -1)
    if LN_U in intercepts and model.fixed and model.has(SCALING):
        yield _linear_scaling_path(starts)
    if LN_U in intercepts and model.has(MU):
        yield _exponential_path(starts)
    if MU in intercepts and (model.fixed or SLOPES in intercepts):
        yield _no_truncation_path(starts)
    mean_varies = scaled.mask(MU, SCALING).sum() > (MU in intercepts)
    if LN_U in intercepts and model.has(MU) and mean_varies:
        # u is no longer random: it equals mu wherever that is positive.
        ln_u = intercepts[LN_U]
        boundary = Outcome.INEFFICIENCY_VARIANCE_VANISHES
        yield ProfilePath(
            boundary, [3, 6, 9, 12], starts.from_share(0.1, 1), ln_u, scaled.ln_variance * ln_u, linear=-ln_u
        )
    if model.has(SHAPE):
        yield from _shape_paths(starts)


def _decay_path(starts: StartingValues, sign: int) -> ProfilePath:
    """Leave inefficiency in the first or the last period alone. The distance is the log of its fall to the next."""
    scaled = starts.scaled
    # These are the values of t - T.
    times = np.unique(-scaled.original.terms[SCALING].values)[::sign]
    eta_by_distance = sign / abs(times[1] - times[0])
    position = scaled.layout.spans[SCALING].start
    eta = scaled.mask(SCALING) * eta_by_distance / scaled.transform[position, position]
    shrinkage = eta_by_distance * times[0]
    # In a long panel the variance of the last period's u would underflow.
    stops = np.array([1 / 16, 1 / 4, 1 / 2, 1]) * min(16, 150 / max(abs(shrinkage), 1))
    growth = shrinkage * scaled.mask(MU)
    linear = eta + 2 * shrinkage * scaled.intercepts[LN_U]
    return ProfilePath(Outcome.RUNAWAY_DECAY, stops.tolist(), starts.from_share(0.3), eta, growth=growth, linear=linear)


def _linear_scaling_path(starts: StartingValues) -> ProfilePath:
    """The scaling flattens as u grows, which leaves each firm a slope of its own on the terms."""
    scaled = starts.scaled
    ln_u = scaled.intercepts[LN_U]
    growth = scaled.mask(MU) - scaled.mask(SCALING)
    start = starts.with_scaling(0.1)
    return ProfilePath(Outcome.LINEAR_SCALING, [2, 4, 7, 10], start, ln_u, scaled.ln_variance * ln_u, growth, 2 * ln_u)


def _exponential_path(starts: StartingValues) -> ProfilePath:
    """Mu and the variance grow together, so that the density's linear term stays and its precision goes to 0."""
    scaled = starts.scaled
    ln_u = scaled.intercepts[LN_U]
    stops = np.log([10, 100, 1e4, 1e8]).tolist()
    start = starts.from_share(0.5, -4)
    return ProfilePath(Outcome.EXPONENTIAL_LIMIT, stops, start, ln_u, scaled.ln_variance * ln_u, scaled.mask(MU), ln_u)


def _no_truncation_path(starts: StartingValues) -> ProfilePath:
    """The intercept rises with mu. Any decay or scaling flattens, and leaves a linear term."""
    scaled = starts.scaled
    mu = scaled.intercepts[MU]
    frontier = 0 if scaled.model.fixed else scaled.model.sign * scaled.intercepts[SLOPES]
    together = np.sqrt(scaled.variance) * (mu + frontier)
    stops = np.log([4, 10, 40]).tolist()
    start = starts.from_share(0.5, 5)
    return ProfilePath(Outcome.NO_TRUNCATION, stops, start, mu, growth=-scaled.mask(SCALING), exponential=together)


def _shape_paths(starts: StartingValues) -> Iterator[ProfilePath]:
    """At one limit of the shape u is almost constant, and at the other it is almost always 0."""
    distribution = starts.model.distribution
    assert distribution and distribution.ln_shape_limits
    for limit in distribution.ln_shape_limits:
        unit = distribution(np.zeros(1), ln_shape=np.array([limit]))
        is_concentrated = unit.variance() < unit.moments()[0] ** 2
        boundary = Outcome.SYMMETRIC_SHAPE if is_concentrated.item() else Outcome.EXTREME_SHAPE
        axis = np.sign(limit) * starts.scaled.intercepts[SHAPE]
        stops = [abs(limit) * share for share in (1 / 3, 2 / 3, 1)]
        yield ProfilePath(boundary, stops, starts.with_shape(limit / 3, starts.share), axis, linear=axis)


def has_no_noise(scaled: ScaledLikelihood, params: Array) -> bool:
    """Small samples favour a frontier without noise, and with determinants the likelihood is unbounded there."""
    return bool(scaled.model.index(LN_V, params).min() < np.log(VANISHED * scaled.variance))


def inefficiency_variance_vanishes(scaled: ScaledLikelihood, params: Array, decay: bool) -> bool:
    """Determinants can take u, or its randomness, from some observations and leave it in others."""
    model = scaled.model
    variance = model.prior(params).variance().min()
    if not decay:
        variance *= np.exp(2 * model.index(SCALING, params).min())
    return bool(variance < VANISHED * scaled.variance)


def unidentified(scaled: ScaledLikelihood, outcome: Outcome) -> Array:
    """Flag the parameters that a boundary leaves without a standard error, whatever the Hessian shows."""
    lost = scaled.layout.mask(MU, LN_U, SHAPE)
    if outcome in (Outcome.NO_INEFFICIENCY, Outcome.NO_TRUNCATION, Outcome.RUNAWAY_DECAY, Outcome.LINEAR_SCALING):
        lost |= scaled.layout.mask(SCALING)
    if outcome in (Outcome.NO_TRUNCATION, Outcome.SYMMETRIC_SHAPE) and not scaled.model.fixed:
        constant = scaled.transform @ scaled.constants({SLOPES: 1})
        lost |= np.abs(constant) > 1e-6 * np.linalg.norm(scaled.transform, axis=1) / np.sqrt(scaled.variance)
    return lost
