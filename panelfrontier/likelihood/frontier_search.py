"""What the search for a maximum needs from a stochastic frontier: its scaling, starts and limiting models."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.inference.findings import Classes
from panelfrontier.likelihood.composed_error import ETA, LN_U, LN_V, MU, SLOPES, FrontierLikelihood
from panelfrontier.likelihood.curvature import Expansion, Pieces
from panelfrontier.likelihood.optimise import FLAT, SETTLED_STEP, Optimum, approach, newton, polish
from panelfrontier.likelihood.screening import screened
from panelfrontier.likelihood.search import CONVERGED, STALLED, Climb, Route, find_maximum
from panelfrontier.likelihood.two_views import WithinView, scaled_view, within_view
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares

_VANISHING = 1e-4
_LARGE = 10_000
# With up to so many terms in the scaling, each gets starts of its own.
_MOST_AXES = 5
# A scaling that moves by less than this share within firms cannot be told from a straight line.
_FLAT_SCALING = 5e-4
# The log variance that stands for zero, below the residuals' own.
LN_ZERO = -60.0
# With less noise than this, on the same scale, the likelihood is lost in rounding.
_LN_LEAST_NOISE = -27.0


@dataclass(frozen=True)
class Search:
    """``outcome`` is 'converged', 'stalled', or 'no u', 'some u', 'no v', 'low mu', 'high mu', 'decay' or 'linear'.

    A parameter's covariance is ``bread @ bread.T``, or with robust errors ``bread @ meat(scores()) @ bread.T``.
    Where it has none, its row of ``bread`` is NaN.
    """

    params: Array
    loglik: float
    outcome: str
    bread: Array
    scores: Callable[[], Array]
    null_loglik: float
    wrong_skew: bool
    # By the blocks of their log variances: the components that are estimated at 0, and the likelihood without each.
    missing: tuple[int, ...] = ()
    lacking: dict[int, float] = field(default_factory=dict)
    classes: Classes | None = None


def with_a_column(root: Array) -> Array:
    """With no curved direction, a row still needs a place for its NaN. An empty one would give a variance of 0."""
    return root if root.shape[1] else np.zeros((len(root), 1))


class FrontierSearch:
    """Works on orthogonal, unit-free columns and least-squares residuals, so that no scaling can move the result."""

    dear = False
    # Whether the start is the estimate from a like sample.
    near = False

    def __init__(self, original: FrontierLikelihood, iterations: int, decay: bool = False) -> None:
        self.iterations, self.rows, self.original = iterations, len(original.y), original
        self.ages = original.blocks[ETA] if decay else np.empty(0)
        if original.fixed and original.firms:
            y, x = (original.firms.demean(values) for values in (original.y, original.blocks[SLOPES]))
            original = replace(original, y=y, blocks=[x, *original.blocks[1:]])
        solvers = [LeastSquares(block) for block in original.blocks]
        residuals = solvers[SLOPES].residuals(original.y)
        self.variance = self._variance(residuals)
        units = [np.sqrt(len(block) * (self.variance if j <= MU else 1)) for j, block in enumerate(original.blocks)]
        roots = [solver.root * unit for solver, unit in zip(solvers, units, strict=True)]
        self.transform = block_diag(*roots)
        self.origin = np.zeros(len(self.transform))
        self.origin[original.spans[SLOPES]] = solvers[SLOPES].solve(original.y)
        blocks = [
            np.broadcast_to(block[0] @ root, block.shape)
            if block.strides[0] == 0
            else (root.T @ block.T).T
            if solver.well_conditioned
            else solver.basis * unit
            for block, root, solver, unit in zip(original.blocks, roots, solvers, units, strict=True)
        ]
        self.model = replace(original, y=residuals, blocks=blocks)
        centred = residuals - residuals.mean()
        self.third_moment = float((centred * centred) @ centred * original.sign / self.rows)
        # Values are less the residuals' own scale, so that the units of y do not change the rounding.
        self.offset = np.log(self.variance) / 2

    def _variance(self, residuals: Array) -> float:
        """The scale against which a variance is small."""
        return float(np.mean(residuals**2))

    def climb(self, start: Array, iterations: int) -> Optimum:
        return self._climb(self.model, start, iterations)

    @cached_property
    def _pieces(self) -> Pieces:
        return Pieces(self.model)

    def _expand(self, pieces: Pieces, every: int, params: Array) -> Expansion | None:
        return self._for_each_row(pieces.expansion(params, every))

    def _for_each_row(self, found: Expansion | None) -> Expansion | None:
        return found and (found[0] / self.rows + self.offset, found[1] / self.rows, found[2] / self.rows)

    def _climb(self, model: FrontierLikelihood, start: Array, iterations: int) -> Optimum:
        """Newton's method goes first where the likelihood is near a parabola. BFGS is safer from afar."""
        objective = partial(self.objective, model=model)
        pieces = self._pieces if model is self.model else Pieces(model)
        expand = partial(self._expand, pieces, 1)
        if self.near or self.rows > _LARGE:
            every = len(pieces.parts) // 3 if model.distribution else 1
            # A subsample's climb gives only a start, so it goes on through bad curvature.
            part = partial(self._expand, pieces, every)
            pilot = newton(part, start, iterations, lambda *_: False) if every > 2 else None
            at_limit = self._at_null if self.near and model is self.model else None
            settled = SETTLED_STEP if self.near else SETTLED_STEP / 100
            if found := newton(expand, pilot.params if pilot else start, iterations, at_limit, settled):
                return found
        rough = approach(objective, start, iterations)
        return polish(objective, rough, iterations, expand=expand)

    def _at_null(self, params: Array, value: float) -> bool:
        """Tell whether a climb is so near to no u, and still below it, that no peak is left between them."""
        model = self.model
        if model.has(MU) or model.has(ETA) or model.blocks[LN_U].strides[0]:
            return False
        vanished = model.index(LN_U, params).max() < model.index(LN_V, params).min() + np.log(_VANISHING / 10)
        return bool(vanished and self._null and value < self._null.value)

    def objective(self, params: Array, model: FrontierLikelihood | None = None) -> tuple[float, Array]:
        model = model or self.model
        value, gradient = model.value_and_gradient(params)
        if model.distribution and model.index(LN_V, params).min() < np.log(self.variance) + _LN_LEAST_NOISE:
            value = np.nan
        return value / self.rows + self.offset, gradient / self.rows

    def _constants(self, model: FrontierLikelihood, values: list[float]) -> Array:
        """The parameters that bring each block's index as near as they can to one value."""
        return np.concatenate(
            [
                value * mean[: block.shape[1]]
                for mean, block, value in zip(self._means, model.blocks, [*values, 0, 0], strict=False)
            ]
        )

    @cached_property
    def _means(self) -> list[Array]:
        """The regression of 1 on each block, whose columns are orthogonal."""
        blocks = (block[:1] if block.strides[0] == 0 else block for block in self.model.blocks)
        return [block.sum(axis=0) / column_norms(block) ** 2 for block in blocks]

    def _unit(self, block: int) -> Array | None:
        """The parameters that add 1 to a block's index, if it has an intercept."""
        params = self._constants(self.model, [j == block for j in range(len(self.model.blocks))])
        return params if np.abs(self.model.index(block, params) - 1).max() < 1e-8 else None

    def _mask(self, block: int) -> Array:
        mask = np.zeros(len(self.origin))
        mask[self.model.spans[block]] = 1
        return mask

    def _start(self, share: float, standard_mu: float) -> Array:
        """Give u this share of the residuals' variance, and mu this many standard deviations."""
        return self._with_variances(share * self.variance, (1 - share) * self.variance, standard_mu)

    def _with_variances(self, of_u: float, noise: float, standard_mu: float) -> Array:
        assert self.model.distribution is not None
        first, second = self.model.distribution(np.array([standard_mu]), np.zeros(1)).moments()
        scale = np.sqrt(of_u / (second - first**2)).item()
        shift = self.model.sign * scale * first.item()
        return self._constants(self.model, [shift, standard_mu * scale, 2 * np.log(scale), np.log(noise), 0])

    def _scaled_start(self, slope: float, direction: Array | None = None) -> Array:
        """Beside fixed effects, only what the scaling adds to u shows. With no slope the gradient vanishes."""
        shrink = self._constants(self.model, [0, 0, -2 * np.log(abs(slope)), 0, 0])
        return self._start(0.3, 0) + slope * (self._tilt if direction is None else direction) + shrink

    def _scaled_starts(self) -> Iterator[Array]:
        yield from (self._scaled_start(slope) for slope in (0.3, -0.3, 1, -1, 2, -2))
        axes = np.eye(len(self.origin))[self.model.spans[ETA]]
        if 1 < len(axes) <= _MOST_AXES:
            yield from (self._scaled_start(slope, axis) for axis in axes for slope in (0.3, -0.3, 1, -1))

    @property
    def _tilt(self) -> Array:
        return self._mask(ETA) / np.sqrt(max(self._mask(ETA).sum(), 1))

    @cached_property
    def _contested(self) -> WithinView | None:
        """The within view, if the likelihood may have a peak there and another near least squares."""
        model = self.model
        if model.fixed or model.firms is None or model.firms.size == self.rows:
            return None
        view = within_view(model.blocks[SLOPES], model.y, model.firms)
        return view if view.contested or model.has(ETA) else None

    @property
    def _may_have_peaks(self) -> bool:
        """Whether one peak is no proof that there is no higher one."""
        return bool(self._contested) or (self.model.has(ETA) and (self.model.firms is not None or self.rows <= _LARGE))

    def _within_starts(self, view: WithinView) -> Iterator[Array]:
        """Inefficiency can also be larger than the firms' means show, untruncated, or scaled either way."""
        model, lasting = self.model, max(view.lasting, view.noise / 20)
        for size, standard_mu in [(1, 0), (9, 0), (9, 2)][: 3 if model.has(MU) else 2]:
            yield self._with_slopes(view.slopes) + self._with_variances(size * lasting, view.noise, standard_mu)
        assert model.firms
        for tilt in (0.3 * self._tilt, -0.3 * self._tilt) if model.has(ETA) else ():
            yield self._with_slopes(view.slopes) + self._with_variances(lasting, view.noise, 0) + tilt
            scaling = np.exp(-np.clip(model.index(ETA, tilt), -30, 30))
            slopes, noise, square = scaled_view(model.blocks[SLOPES], model.y, model.firms, scaling)
            yield self._with_slopes(slopes) + self._constants(model, [0, 0, *np.log([square, noise])]) + tilt

    def _with_slopes(self, slopes: Array) -> Array:
        return np.pad(slopes, (0, len(self.origin) - len(slopes)))

    def starts(self) -> Iterator[tuple[Array, bool]]:
        if self.rows <= _LARGE or not self._may_have_peaks:
            return self._all_starts()
        return screened(self.model, self._all_starts(), self.iterations)

    def _all_starts(self) -> Iterator[tuple[Array, bool]]:
        model = self.model
        assert model.distribution is not None
        if model.fixed:
            yield from ((start, True) for start in self._scaled_starts())
            return
        if model.firms is None or model.firms.size == self.rows:
            share = max(-self.third_moment / model.distribution.skewness, 0) ** (2 / 3) / self.variance
        else:
            share = 1 - np.sum(model.firms.demean(model.y) ** 2) / (self.rows - model.firms.size) / self.variance
        share = float(np.clip(share, 0.05, 0.95))
        yield self._start(share, 0), True
        if self._contested:
            yield from ((start, True) for start in self._within_starts(self._contested))
        if model.distribution.has_mu:
            # The truncated normal can have a second, higher peak, or rise towards the exponential.
            yield self._start(share, -3), True
            yield self._start(share, 2), False
        for other in (0.3, 0.8):
            yield self._start(other, 0), False

    @cached_property
    def _null(self) -> Climb | None:
        """The model with no u, if the variance of u has an intercept to take it there."""
        if (ln_u := self._unit(LN_U)) is None:
            return None
        model = self.model.without(LN_U)
        start = self._constants(model, [0, 0, 0, np.log(self.variance), 0])
        if model.fixed or model.blocks[LN_V].strides[0]:
            found = self._climb(model, start, 200)
        else:
            # The start is least squares, in coordinates where its curvature is known.
            curvature = np.diag(np.append(np.ones(len(start) - 1), 0.5))
            found = Optimum(start, -(np.log(2 * np.pi) + 1) / 2, curvature, peak=True, finished=True)
        tangent = np.eye(len(ln_u))[:, self._mask(SLOPES) + self._mask(LN_V) > 0]
        return Climb("no u", tangent @ found.params + (np.log(self.variance) + LN_ZERO) * ln_u, found, tangent)

    def reduced(self) -> list[Climb]:
        return [self._null] if self._null else []

    def routes(self) -> list[Route]:
        level, mu, ln_u, ln_v = (self._unit(block) for block in (SLOPES, MU, LN_U, LN_V))
        has_mu, scale = self._mask(MU).any(), np.log(self.variance)
        level, routes = 0 * self.origin if self.model.fixed else level, []
        if ln_v is not None:
            routes.append(Route("no v", [3, 6, 9, 12, 15, 18], self._start(0.95, 0), ln_v, scale * ln_v, drift=-ln_v))
        if ln_u is not None and self.ages.size:
            routes += [self._decay_route(ln_u, sign) for sign in (1, -1)]
        if ln_u is not None and self.model.fixed and self.model.has(ETA):
            # The scaling flattens as u grows, which leaves each firm a slope of its own on the terms.
            growth = self._mask(MU) - self._mask(ETA)
            routes.append(Route("linear", [2, 4, 7, 10], self._scaled_start(0.1), ln_u, scale * ln_u, growth, 2 * ln_u))
        if ln_u is not None and has_mu:
            # mu and the variance grow together: the density's linear term stays, and its precision goes to 0.
            stops = np.log([10, 100, 1e4, 1e8]).tolist()
            routes.append(Route("low mu", stops, self._start(0.5, -4), ln_u, scale * ln_u, self._mask(MU), ln_u))
        if mu is not None and level is not None:
            # Nothing is truncated. The intercept rises with mu, and eta falls, which leaves a trend.
            surge = np.sqrt(self.variance) * (mu + self.model.sign * level)
            stops = np.log([4, 10, 40]).tolist()
            routes.append(Route("high mu", stops, self._start(0.5, 5), mu, growth=-self._mask(ETA), surge=surge))
        if ln_u is not None and has_mu and self._mask(MU).sum() + self._mask(ETA).sum() > (mu is not None):
            # u is no longer random: it is mu, where that is positive.
            routes.append(Route("some u", [3, 6, 9, 12], self._start(0.1, 1), ln_u, scale * ln_u, drift=-ln_u))
        return routes

    def _decay_route(self, ln_u: Array, sign: int) -> Route:
        """Leave inefficiency in the first or last period alone. The distance is the log of its fall to the next."""
        ages = np.unique(self.ages)[::sign]
        step = sign / abs(ages[1] - ages[0])
        eta, shrink = self._mask(ETA) * step / self.transform[-1, -1], step * ages[0]
        # In a long panel, the variance of the last period's u would underflow.
        stops = np.array([1 / 16, 1 / 4, 1 / 2, 1]) * min(16, 150 / max(abs(shrink), 1))
        growth, drift = shrink * self._mask(MU), eta + 2 * shrink * ln_u
        return Route("decay", stops.tolist(), self._start(0.3, 0), eta, growth=growth, drift=drift)

    def can_peak(self, params: Array) -> bool:
        model = self.model
        if not (model.fixed and model.firms and model.has(ETA)):
            return True
        return bool(np.abs(model.firms.demean(model.index(ETA, params))).max() > _FLAT_SCALING)

    def corner(self, params: Array) -> str | None:
        """Small samples flatter a frontier with no noise."""
        return "no v" if self.model.indices(params)[LN_V].min() < np.log(_VANISHING * self.variance) else None

    def ridge(self, params: Array) -> str | None:
        """Determinants can take u, or its randomness, from some rows and leave it in others."""
        assert self.model.distribution is not None
        indices = self.model.indices(params)
        first, second = self.model.distribution(*np.broadcast_arrays(indices[MU], indices[LN_U])).moments()
        spread = second - first**2
        if self.model.has(ETA) and not self.ages.size:
            spread = spread.min() * np.exp(-2 * indices[ETA])
        return "some u" if spread.min() < _VANISHING * self.variance else None

    def inward(self, params: Array) -> Array:
        return np.linalg.solve(self.transform, params - self.origin)

    def loglik(self, value: float) -> float:
        return (value - self.offset) * self.rows

    def run(self, given: Array | None = None, trusted: bool = False) -> Search:
        self.near = trusted
        start = None if given is None else self.inward(given)
        fit = find_maximum(self, self.iterations, start, trusted and not self._may_have_peaks)
        null = None if trusted and fit.outcome == CONVERGED else self._null
        return replace(self._report(fit), null_loglik=self.loglik(null.value) if null else np.nan)

    def _report(self, fit: Climb) -> Search:
        values, vectors = np.linalg.eigh(fit.optimum.curvature)
        curved = values > FLAT
        root = fit.tangent @ (vectors[:, curved] / np.sqrt(values[curved] * self.rows))
        root = with_a_column(root)
        bread = self.transform @ root
        bread[self._unidentified(fit, fit.tangent @ vectors[:, ~curved])] = np.nan

        def scores() -> Array:
            with np.errstate(all="ignore"):
                if fit.outcome == "no u":
                    return self.model.without(LN_U).scores(fit.optimum.params) @ (fit.tangent.T @ root)
                return self.model.scores(fit.params) @ root

        params, missing = self.origin + self.transform @ fit.params, (LN_U,) * (fit.outcome == "no u")
        return Search(
            params, self.loglik(fit.value), fit.outcome, bread, scores, np.nan, self.third_moment > 0, missing
        )

    def _unidentified(self, fit: Climb, flat: Array) -> Array:
        """A parameter that moves along a ridge has no standard error, and nor has any at a corner or a stall."""
        if fit.outcome in (CONVERGED, STALLED, "no v"):
            return np.full(len(fit.params), fit.outcome != CONVERGED)
        sizes = np.linalg.norm(self.transform, axis=1)
        lost = np.linalg.norm(self.transform @ np.linalg.qr(flat)[0], axis=1) > 0.2 * sizes
        lost |= self._mask(MU) + self._mask(LN_U) > 0
        if fit.outcome in ("no u", "high mu", "decay", "linear"):
            lost |= self._mask(ETA) > 0
        if fit.outcome == "high mu" and not self.model.fixed:
            constant = self.transform @ self._constants(self.model, [1, 0, 0, 0, 0])
            lost |= np.abs(constant) > 1e-6 * sizes / np.sqrt(self.variance)
        return lost
