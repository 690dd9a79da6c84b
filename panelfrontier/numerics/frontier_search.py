"""Find the maximum of a frontier likelihood, or the boundary where it has none."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.likelihood import ETA, LN_U, LN_V, MU, SLOPES, FrontierLikelihood
from panelfrontier.numerics.optimise import FLAT, Optimum, maximise

# In log-likelihood for each row: fits closer than this are equally good.
_TIE = 1e-9
_RUNAWAY = 4.0
_VANISHING = 1e-4
# The log variance that stands for zero, below the residuals' own.
_LN_ZERO = -60.0


@dataclass(frozen=True)
class Search:
    """``outcome`` is 'converged', 'stalled', or the boundary: 'no u', 'some u', 'no v', 'low mu' or 'high mu'.

    A parameter's covariance is ``bread @ bread.T``, or with robust errors ``bread @ meat(scores) @ bread.T``.
    Where it has none, its row of ``bread`` is NaN.
    """

    params: Array
    loglik: float
    outcome: str
    bread: Array
    scores: Array
    null_loglik: float
    wrong_skew: bool


def _choose(tried: list[tuple[Optimum, str]]) -> tuple[Optimum, str]:
    """Take the highest, a peak winning ties. A peak also beats the noiseless corner, which small samples flatter."""
    if any(outcome == "converged" for _, outcome in tried):
        tried = [(found, outcome) for found, outcome in tried if outcome != "no v"]
    return max(tried, key=lambda pair: pair[0].value + _TIE * pair[0].peak)


class FrontierSearch:
    """Works on orthogonal, unit-free columns and least-squares residuals, so that no scaling can move the result."""

    def __init__(self, original: FrontierLikelihood, iterations: int) -> None:
        self.iterations, self.rows = iterations, len(original.y)
        solvers = [LeastSquares(block) for block in original.blocks]
        residuals = solvers[SLOPES].residuals(original.y)
        self.variance = float(np.mean(residuals**2))
        units = [np.sqrt(len(block) * (self.variance if j <= MU else 1)) for j, block in enumerate(original.blocks)]
        roots = [solver.root * unit for solver, unit in zip(solvers, units, strict=True)]
        self.transform = block_diag(*roots)
        self.origin = np.zeros(len(self.transform))
        self.origin[original.spans[SLOPES]] = solvers[SLOPES].solve(original.y)
        blocks = [
            np.broadcast_to(block[0] @ root, block.shape) if block.strides[0] == 0 else solver.basis * unit
            for block, root, solver, unit in zip(original.blocks, roots, solvers, units, strict=True)
        ]
        self.model = replace(original, y=residuals, blocks=blocks)
        self.third_moment = float(np.mean((original.sign * (residuals - residuals.mean())) ** 3))

    def _maximise(self, model: FrontierLikelihood, start: Array, iterations: int) -> Optimum:
        # Less the residuals' own scale, so that the units of y do not change the rounding.
        offset = np.log(self.variance) / 2

        def objective(params: Array) -> tuple[float, Array]:
            value, gradient = model.value_and_gradient(params)
            return value / self.rows + offset, gradient / self.rows

        found = maximise(objective, start, iterations)
        return replace(found, value=found.value - offset)

    def _constants(self, model: FrontierLikelihood, values: list[float]) -> Array:
        """The parameters that bring each block's index as near as they can to one value."""
        return np.concatenate(
            [value * b.mean(axis=0) / (b**2).mean(axis=0) for b, value in zip(model.blocks, values, strict=True)]
        )

    @cached_property
    def _null(self) -> Optimum:
        model = self.model.without_inefficiency()
        return self._maximise(model, self._constants(model, [0, 0, 0, np.log(self.variance), 0]), 200)

    def _start(self, share: float, standard_mu: float) -> Array:
        """Give u this share of the residuals' variance, and mu this many standard deviations."""
        assert self.model.distribution is not None
        first, second = self.model.distribution(np.array([standard_mu]), np.zeros(1)).moments()
        scale = np.sqrt(share * self.variance / (second - first**2)).item()
        shift, noise = self.model.sign * scale * first.item(), (1 - share) * self.variance
        return self._constants(self.model, [shift, standard_mu * scale, 2 * np.log(scale), np.log(noise), 0])

    def _starts(self) -> Iterator[tuple[Array, bool]]:
        """Yield each start, and whether to try it even when a peak has been found."""
        model = self.model
        assert model.distribution is not None
        if model.firms is None or model.firms.size == self.rows:
            share = max(-self.third_moment / model.distribution.skewness, 0) ** (2 / 3) / self.variance
        else:
            share = 1 - np.sum(model.firms.demean(model.y) ** 2) / (self.rows - model.firms.size) / self.variance
        share = float(np.clip(share, 0.05, 0.95))
        yield self._start(share, 0), True
        if model.distribution.has_mu:
            # The truncated normal can have a second, higher peak, or rise towards the exponential.
            yield self._start(share, -3), True
            yield self._start(share, 2), False
        for other in (0.3, 0.8):
            yield self._start(other, 0), False

    def run(self, given: Array | None = None) -> Search:
        starts = list(self._starts())
        if given is not None:
            starts.insert(0, (np.linalg.solve(self.transform, given - self.origin), True))
        tried: list[tuple[Optimum, str]] = []
        for start, always in starts:
            if tried and not always and _choose(tried)[1] == "converged":
                break
            found = self._maximise(self.model, start, self.iterations)
            tried.append((found, self._outcome(found)))
        best, outcome = _choose(tried)
        return self._without_inefficiency() if outcome == "no u" else self._report(best, outcome)

    @cached_property
    def _zero(self) -> Array | None:
        """Parameters at which u vanishes, if its variance has an intercept to take it there."""
        params = self._constants(self.model, [0, 0, np.log(self.variance) + _LN_ZERO, 0, 0])
        return params if np.ptp(self.model.indices(params)[LN_U]) < 1e-6 else None

    def _outcome(self, found: Optimum) -> str:
        if found.level and found.value <= self._null.value + _TIE and self._zero is not None:
            return "no u"
        if found.peak:
            return "converged"
        indices = self.model.indices(found.params)
        if indices[LN_V].min() < np.log(_VANISHING * self.variance):
            return "no v"
        with np.errstate(all="ignore"):
            standard_mu = indices[MU] * np.exp(-indices[LN_U] / 2)
        if found.level and standard_mu.min() < -_RUNAWAY:
            return "low mu"
        if found.level and indices[LN_U].min() < np.log(_VANISHING * self.variance):
            return "some u"
        return "high mu" if found.level and standard_mu.max() > _RUNAWAY else "stalled"

    def _search(self, params: Array, found: Optimum, outcome: str, bread: Array, scores: Array) -> Search:
        null = self._null.value * self.rows if self._zero is not None else np.nan
        natural = self.origin + self.transform @ params
        return Search(natural, found.value * self.rows, outcome, bread, scores, null, self.third_moment > 0)

    def _report(self, found: Optimum, outcome: str) -> Search:
        values, vectors = np.linalg.eigh(found.curvature)
        curved = values > FLAT
        curved[0] &= found.peak
        root = vectors[:, curved] / np.sqrt(values[curved] * self.rows)
        bread = self.transform @ root
        if not found.peak:
            # A parameter that moves along the ridge has no standard error, and nor has any at a corner or a stall.
            along = np.linalg.norm(self.transform @ vectors[:, ~curved], axis=1) / np.linalg.norm(
                self.transform, axis=1
            )
            bread[(along > 0.2) | (outcome in ("stalled", "no v"))] = np.nan
            bread[self.model.spans[MU]] = bread[self.model.spans[LN_U]] = np.nan
        if outcome == "high mu":
            # The intercept and the decay trade off against mu, along a ridge too curved for the Hessian to show.
            constant = self.transform @ self._constants(self.model, [1, 0, 0, 0, 0])
            bread[np.abs(constant) > 1e-6 * np.linalg.norm(self.transform, axis=1) / np.sqrt(self.variance)] = np.nan
            bread[self.model.spans[ETA]] = np.nan
        with np.errstate(all="ignore"):
            return self._search(found.params, found, outcome, bread, self.model.scores(found.params) @ root)

    def _without_inefficiency(self) -> Search:
        assert self._zero is not None
        null, spans = self._null, self.model.spans
        free = np.r_[spans[SLOPES], spans[LN_V]]
        params, root = self._zero.copy(), np.linalg.inv(np.linalg.cholesky(null.curvature * self.rows)).T
        params[free] = null.params
        bread = np.full((len(params), len(free)), np.nan)
        bread[free] = self.transform[np.ix_(free, free)] @ root
        return self._search(params, null, "no u", bread, self.model.without_inefficiency().scores(null.params) @ root)
