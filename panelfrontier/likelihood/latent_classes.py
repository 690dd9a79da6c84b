"""Latent classes (Orea and Kumbhakar 2004; Greene 2005), by a search from many starts."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelfrontier.design.design import Block, Design, Recipe
from panelfrontier.errors import IdentificationError, listing
from panelfrontier.inference.engine import generator
from panelfrontier.inference.findings import Classes
from panelfrontier.likelihood.classes import SEPARATED, WithClasses
from panelfrontier.likelihood.composed_error import ETA, LN_U
from panelfrontier.likelihood.frontier import ADVICE
from panelfrontier.likelihood.frontier_search import Search
from panelfrontier.likelihood.mixture import Mixture, ScaledMixture
from panelfrontier.likelihood.optimise import Optimum
from panelfrontier.numerics.groups import Array

# A peak is degenerate if a class has fewer expected rows than this for each parameter, or so little noise beside u.
_ROWS_A_PARAMETER, _LEAST_NOISE = 3, 1e-4
# Starts that end this near in log-likelihood have reached one peak.
_SAME_PEAK = 0.02
_DEGENERATE = (
    "Every start ended at a boundary where a class fits a few rows exactly, or has no noise. The likelihood is "
    "unbounded there, so these numbers are not estimates. Use fewer classes or terms."
)


def _is_degenerate(model: Mixture, params: Array) -> bool:
    with np.errstate(all="ignore"):
        rows, own = (model.at(params).posterior * model.periods).sum(axis=1), params[model.places]
    no_noise = (own[:, -1] - np.where(model.inefficient, own[:, -2], 0)).min() < np.log(_LEAST_NOISE)
    return bool(no_noise or not rows.min() >= _ROWS_A_PARAMETER * own.shape[1])


def _from_partition(scaled: ScaledMixture, parts: Array) -> Optimum:
    """Start from least squares in each part, with half of its residual variance given to u."""
    model, start = scaled.model, np.zeros(len(scaled.origin))
    for j, places in enumerate(model.places):
        rows = model.by_row(parts == j)
        slopes = np.linalg.lstsq(model.x[rows], model.y[rows], rcond=None)[0]
        half = max(np.mean((model.y[rows] - model.x[rows] @ slopes) ** 2) / 2, 1e-3)
        of_u = half / (1 - 2 / np.pi)
        start[places] = *(slopes + model.sign * np.sqrt(2 / np.pi * of_u) * scaled.level), np.log(of_u), np.log(half)
    return scaled.climb(model, start, 1e-5)


def _without_idle_u(scaled: ScaledMixture, found: Optimum) -> tuple[Mixture, Optimum]:
    """Take u out of each class that fits as well without it."""
    model, found = scaled.model, scaled.climb(scaled.model, found.params)
    for j in np.argsort(np.diff(found.params[model.places[:, -2:]]).ravel())[::-1]:
        places, start = model.places[j], found.params.copy()
        of_u, of_v = np.exp(start[places[-2:]])
        start[places[:-2]] -= model.sign * np.sqrt(2 / np.pi * of_u) * scaled.level
        start[places[-1]] = np.log(of_v + (1 - 2 / np.pi) * of_u)
        smaller = replace(model, inefficient=model.inefficient & (np.arange(len(model.places)) != j))
        if (other := scaled.climb(smaller, start)).value > found.value - 1e-9 and not _is_degenerate(
            smaller, other.params
        ):
            model, found = smaller, other
    return model, found


def _by_share(model: Mixture, params: Array) -> tuple[Mixture, Array]:
    """Put the largest class first, and measure the logits from the last."""
    order = np.argsort(-model.at(params).prior.mean(axis=1), kind="stable")
    logits = np.append(params[model.first_logit :], np.zeros(model.membership.shape[1])).reshape(len(order), -1)[order]
    return replace(model, inefficient=model.inefficient[order]), np.append(
        params[model.places[order]], (logits - logits[-1])[:-1]
    )


@dataclass(frozen=True, eq=False)
class LatentClasses(WithClasses):
    classes: int = 2
    starts: int = 30
    seed: int = 0
    n_jobs: int | None = None

    @property
    def mixture(self) -> str:
        return f"{self.classes} classes"

    def title(self, recipe: Recipe) -> str:
        return f"{self.classes} class{'es' * (self.classes > 1)}, {super().title(recipe)}"

    def names(self, blocks: list[Block]) -> list[str]:
        own = [f"class{j + 1}_{name}" for j in range(self.classes) for block in blocks[:ETA] for name in block.names]
        return own + [
            name.replace("logit", f"logit{j}", 1) for j in range(1, self.classes) for name in blocks[ETA].names
        ]

    def likelihood(self, design: Design, blocks: list[Block] | None = None) -> Any:
        places = np.arange(self.classes * (design.x.shape[1] + 2)).reshape(self.classes, -1)
        return self._mixture(design, blocks, places, np.ones(self.classes, dtype=bool))

    def _climbs(self, scaled: ScaledMixture) -> list[Optimum]:
        from joblib import Parallel, delayed

        model, rng = scaled.model, generator(self.seed)
        if len(model.membership) < 2 * self.classes:
            raise IdentificationError(
                f"{len(model.membership)} firms are too few for {self.classes} classes. Use fewer classes."
            )
        # Units are dealt out in the order of their residuals, so that the order of rows changes nothing.
        ranks = np.argsort(np.argsort(model.y if model.firms is None else model.firms.means(model.y)))
        parts = (rng.permutation(len(ranks))[ranks] % self.classes for _ in range(self.starts))
        return Parallel(n_jobs=self.n_jobs)(delayed(_from_partition)(scaled, part) for part in parts)

    def _search(self, likelihood: Any) -> Search:
        scaled = ScaledMixture(likelihood, self.maxiter)
        climbs = [] if self.start is None else [scaled.climb(scaled.model, scaled.inward(self.start))]
        climbs += [] if self.trusted else self._climbs(scaled)
        climbs.sort(key=lambda climb: -climb.value)
        sound = [climb for climb in climbs if not _is_degenerate(scaled.model, climb.params)]
        model, found, outcome = scaled.model, climbs[0], "degenerate"
        for best in sound:
            smaller, ended = _without_idle_u(scaled, best)
            if not _is_degenerate(smaller, ended.params):
                # A bootstrap draw keeps the fit's labels.
                model, params = (smaller, ended.params) if self.trusted else _by_share(smaller, ended.params)
                found = scaled.climb(model, params, polished=True)
                outcome = scaled.verdict(model, found)
                break
        else:
            found = replace(found, params=_by_share(model, found.params)[1])
        reached = sum(abs(climb.value - found.value) * scaled.rows < _SAME_PEAK for climb in climbs)
        report = scaled.report(model, found, outcome)
        shares = model.at(found.params).prior.mean(axis=1)
        slopes = shares @ report.params[model.places[:, :-2]]
        classes = Classes(shares, model.inefficient, slopes, len(climbs), int(reached), len(climbs) - len(sound))
        return replace(report, classes=classes, missing=(LN_U,) * (not model.inefficient.all()))

    def _notes(self, found: Search, design: Design) -> list[str]:
        assert found.classes
        notes = {
            "converged": [],
            "separated": [SEPARATED],
            "degenerate": [_DEGENERATE if self.panel else f"{_DEGENERATE} For a panel, name the firm after a bar."],
            "stalled": [ADVICE["stalled"]],
        }[found.outcome]
        if len(empty := np.flatnonzero(~found.classes.inefficient) + 1):
            notes.append(
                f"sigma2_u is at its boundary of 0 in class {listing(empty)}, so the class counts as fully efficient. "
                "Its frontier is only its mean."
            )
        if found.outcome != "degenerate" and found.classes.reached < 2 and self.classes > 1:
            notes.append(
                f"Only one of {found.classes.starts} starts reached this peak, so a higher one may have been missed. "
                "Use more starts, by passing a larger starts= to fit()."
            )
        return notes

    def _variances(self, likelihood: Any, found: Search) -> tuple[Array, Array]:
        """Each class's, of u and then of v."""
        assert found.classes
        places = likelihood.places[:, -2:].T.ravel()
        values = np.exp(found.params[places]) * np.append(found.classes.inefficient, np.ones(self.classes))
        return values, values[:, None] * np.eye(len(found.params))[places]
