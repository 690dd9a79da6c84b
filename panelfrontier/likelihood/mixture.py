"""A mixture of half-normal frontiers, with a logit for the classes."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from panelfrontier.likelihood.distributions import PositiveNormal
from panelfrontier.likelihood.frontier_search import LN_ZERO, Search, with_a_column
from panelfrontier.likelihood.optimise import FLAT, Optimum, approach, polish
from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.numerics.least_squares import LeastSquares


class Evaluation(NamedTuple):
    """Arrays have a row for each class and, but for ``noise``, a column for each unit."""

    loglik: Array
    prior: Array
    posterior: Array
    u: PositiveNormal
    noise: Array
    of_variances: Array


@dataclass(frozen=True)
class Mixture:
    """Row j of ``places`` finds class j's slopes and its log variances, of u and v, among the parameters.

    The logits of all classes but the last come after those. A class that is not ``inefficient`` has no u. A unit is a
    firm, or without ``firms`` a row, and has one class and one u.
    """

    y: Array
    x: Array
    sign: float
    firms: Groups | None
    membership: Array
    places: Array
    inefficient: Array

    fixed = False

    @property
    def first_logit(self) -> int:
        return int(self.places.max()) + 1

    @property
    def periods(self) -> Array | int:
        return 1 if self.firms is None else self.firms.counts

    def _by_unit(self, values: Array) -> Array:
        return values if self.firms is None else self.firms.sums(values.T).T

    def by_row(self, values: Array) -> Array:
        return values if self.firms is None else self.firms.expand(values.T).T

    def at(self, params: Array) -> Evaluation:
        own, some = params[self.places], self.inefficient[:, None]
        error, ln_u, ln_v = self.sign * (self.y - own[:, :-2] @ self.x.T), own[:, -2:-1], own[:, -1:]
        of_u, of_v, total, squares = np.exp(-ln_u), np.exp(-ln_v), self._by_unit(error), self._by_unit(error * error)
        u = PositiveNormal(of_u + self.periods * of_v, -of_v * total)
        first, second = (some * moment for moment in u.moments)
        density = (
            some * (u.log_mass - (ln_u + np.log(np.pi / 2)) / 2)
            - (self.periods * (ln_v + np.log(2 * np.pi)) + of_v * squares) / 2
        )
        logits = np.zeros(density.shape)
        logits[:-1] = params[self.first_logit :].reshape(-1, self.membership.shape[1]) @ self.membership.T
        odds = np.exp(logits - logits.max(axis=0))
        prior, top = odds / odds.sum(axis=0), density.max(axis=0)
        joint = prior * np.exp(density - top) + 1e-300
        mass = joint.sum(axis=0)
        of_variances = (
            np.array(
                [of_u * second - some, of_v * (squares + 2 * total * first + self.periods * second) - self.periods]
            )
            / 2
        )
        return Evaluation(
            top + np.log(mass), prior, joint / mass, u, self.sign * of_v * (error + self.by_row(first)), of_variances
        )

    def contributions(self, params: Array) -> Array:
        return self.at(params).loglik

    def value_and_gradient(self, params: Array) -> tuple[float, Array]:
        at = self.at(params)
        own = np.hstack(
            [(self.by_row(at.posterior) * at.noise) @ self.x, (at.posterior * at.of_variances).sum(axis=2).T]
        )
        logits = (at.posterior - at.prior)[:-1] @ self.membership
        return float(at.loglik.sum()), np.append(np.bincount(self.places.ravel(), own.ravel()), logits)

    def scores(self, params: Array) -> Array:
        at = self.at(params)
        scores = np.zeros((self.first_logit, len(at.loglik)))
        for j, places in enumerate(self.places):
            scores[places] += at.posterior[j] * np.vstack(
                [self._by_unit(at.noise[j] * self.x.T), at.of_variances[:, j]]
            )
        return np.vstack([scores, *(gap * self.membership.T for gap in (at.posterior - at.prior)[:-1])]).T


class ScaledMixture:
    """A mixture on orthogonal, unit-free columns and least-squares residuals, so that no scaling moves the result."""

    def __init__(self, original: Mixture, iterations: int) -> None:
        slopes, logits, self.iterations = LeastSquares(original.x), LeastSquares(original.membership), iterations
        residuals, self.rows, units = slopes.residuals(original.y), len(original.y), len(original.membership)
        self.scale, size = float(np.sqrt(np.mean(residuals**2))), original.first_logit
        x, membership = slopes.basis * np.sqrt(self.rows), logits.basis * np.sqrt(units)
        self.model = replace(original, y=residuals / self.scale, x=np.asfortranarray(x), membership=membership)
        self.transform = block_diag(np.eye(size), *[logits.root * np.sqrt(units)] * (len(original.places) - 1))
        self.origin = np.zeros(len(self.transform))
        for places in original.places:
            self.transform[np.ix_(places[:-2], places[:-2])] = slopes.root * np.sqrt(self.rows) * self.scale
            self.origin[places] = *slopes.solve(original.y), *[2 * np.log(self.scale)] * 2
        # What adds 1 to the frontier, and to a logit.
        self.level, self.even = x.mean(axis=0), membership.mean(axis=0)

    def inward(self, params: Array) -> Array:
        return np.linalg.solve(self.transform, params - self.origin)

    def loglik(self, value: float) -> float:
        return (value - np.log(self.scale)) * self.rows

    def objective(self, model: Mixture, free: Array, held: Array, params: Array) -> tuple[float, Array]:
        whole = held.copy()
        whole[free] = params
        value, gradient = model.value_and_gradient(whole)
        # With less noise than this the likelihood is lost in rounding.
        return np.nan if whole[model.places[:, -1]].min() < -20 else value / self.rows, gradient[free] / self.rows

    def free(self, model: Mixture) -> Array:
        idle = np.setdiff1d(model.places[~model.inefficient, -2], model.places[model.inefficient, -2])
        return np.delete(np.arange(len(self.origin)), idle)

    def climb(self, model: Mixture, start: Array, tolerance: float = 1e-6, polished: bool = False) -> Optimum:
        """The optimum has every parameter, and the curvature of those that are free."""
        free, whole = self.free(model), start.copy()
        objective = partial(self.objective, model, free, start)
        with np.errstate(all="ignore"):
            scores = model.scores(start)[:, free]
            found = approach(
                objective,
                start[free],
                self.iterations,
                scores.T @ scores / self.rows + 1e-3 * np.eye(len(free)),
                tolerance,
            )
            found = polish(objective, found, self.iterations) if polished else found
        whole[free] = found.params
        return replace(found, params=whole)

    def report(self, model: Mixture, found: Optimum, outcome: str) -> Search:
        """Parameters that move along a flat direction, or are held, have no standard errors."""
        free, params, (values, vectors) = self.free(model), found.params.copy(), np.linalg.eigh(found.curvature)
        tangent, curved = np.eye(len(params))[:, free[: len(values)]], values > FLAT
        root = with_a_column(tangent @ (vectors[:, curved] / np.sqrt(values[curved] * self.rows)))
        bread, held = self.transform @ root, np.delete(np.arange(len(params)), free)
        moved = np.linalg.norm(self.transform @ tangent @ vectors[:, ~curved], axis=1) > 0.2 * np.linalg.norm(
            self.transform, axis=1
        )
        bread[moved | (outcome in ("stalled", "degenerate"))], bread[held] = np.nan, np.nan
        with np.errstate(all="ignore"):
            scores = model.scores(params) @ root
        params[held] = LN_ZERO
        return Search(
            self.origin + self.transform @ params,
            self.loglik(found.value),
            outcome,
            bread,
            lambda: scores,
            np.nan,
            False,
        )

    def verdict(self, model: Mixture, found: Optimum) -> str:
        if found.peak:
            return "converged"
        with np.errstate(all="ignore"):
            separated = model.membership.shape[1] > 1 and model.at(found.params).prior.min() < 1e-5
        return "separated" if separated and found.finished else "stalled"
