"""The two steps of Jung's (2017) adaptive LASSO, each along its whole path of penalties."""

from dataclasses import dataclass

import numpy as np

from panelfrontier.numerics.groups import Array

# Up to this many firms on an unbalanced panel, the order of joining is found exactly, which takes time in their square.
_EXACT_FIRMS = 1_000
# Beyond it, the order is exact at points at most these shares of all firms apart, and of the firms that have joined.
_SHARE_OF_ALL, _SHARE_OF_JOINED = 1 / 100, 1 / 4


def slope_path(gram: Array, unpenalised: Array, weights: Array) -> tuple[Array, Array]:
    """Minimise (b - unpenalised)' gram (b - unpenalised) + P sum(weights |b|) for every P.

    Returns the penalties at which a coefficient leaves or enters, and the coefficients there. In between, the
    path is a straight line.
    """
    target, signs = gram @ unpenalised, np.sign(unpenalised)
    active = (signs != 0) | (weights == 0)
    penalties, path = [0.0], [unpenalised]
    for _ in range(20 * len(weights)):
        start, drift = np.zeros((2, len(weights)))
        system = gram[np.ix_(active, active)]
        start[active], drift[active] = np.linalg.solve(system, np.array([target, -weights * signs / 2]).T[active]).T
        pull, pull_drift = 2 * (target - gram @ start), -2 * gram @ drift
        with np.errstate(divide="ignore", invalid="ignore"):
            leaves = np.where(active & (weights > 0) & (drift * signs < 0), -start / drift, np.inf)
            enters = [
                np.where(~active & (s * pull_drift > weights), s * pull / (weights - s * pull_drift), np.inf)
                for s in (1, -1)
            ]
        events = np.array([leaves, *enters])
        event, j = np.unravel_index(np.argmin(events), events.shape)
        if not np.isfinite(events[event, j]):
            break
        penalties.append(max(events[event, j], penalties[-1]))
        path.append(start + penalties[-1] * drift)
        path[-1][j], active[j], signs[j] = 0, event > 0, (0, 1, -1)[event]
    return np.array(penalties), np.array(path)


@dataclass(frozen=True)
class Grouping:
    """The firms at one penalty. ``misfit`` is what grouping and shrinking add to the sum of squares."""

    penalty: float
    frontier: float
    inefficiency: Array
    efficient: Array
    misfit: float


class FirmSelector:
    """Groups firms on the frontier. Firm i joins once reach_i * (frontier - merit_i) is within the penalty."""

    def __init__(self, merit: Array, sizes: Array, power: float) -> None:
        self.top, self.sizes = merit.max(), sizes
        gaps = self.top - merit
        self.gaps = np.where(gaps <= 1e-13 * np.abs(merit).max(), 0, gaps)
        self.reach = 2 * sizes * self.gaps**power
        # What a unit of penalty takes off the firm's inefficiency.
        self.shrinkage = np.divide(1, self.reach, out=np.zeros(len(merit)), where=self.reach > 1e-150)

    def at(self, penalty: float) -> Grouping:
        best = self.shrinkage == 0
        efficient = best.copy()
        efficient[~best] = self._joining(np.flatnonzero(~best), self._sums(best), penalty)
        total, mass = self._sums(efficient)
        inefficiency = np.where(efficient, 0, self.gaps - total / mass - penalty * self.shrinkage)
        misfit = self.sizes @ (self.gaps - total / mass - inefficiency) ** 2
        return Grouping(penalty, float(self.top - total / mass), inefficiency, efficient, float(misfit))

    def _sums(self, firms: Array) -> Array:
        """Their ratio is how far these firms' frontier lies below the best firm."""
        sizes = self.sizes[firms]
        return np.array([sizes @ self.gaps[firms], sizes.sum()])

    def _joining(self, candidates: Array, sums: Array, penalty: float) -> Array:
        """Flag the candidates that join the firms with these sums, repeating until nobody does."""
        # The margin lets a firm join at exactly its own knot, despite rounding.
        needed_depth = self.gaps[candidates] - penalty * (1 + 1e-9) * self.shrinkage[candidates]
        waiting = np.ones(len(candidates), dtype=bool)
        while len(new := np.flatnonzero(waiting & (needed_depth <= sums[0] / sums[1]))):
            waiting[new] = False
            sums = sums + self._sums(candidates[new])
        return ~waiting

    def knots(self) -> tuple[Array, Array, Array]:
        """For each efficient set on the path: the least penalty that gives it, its size, and its misfit."""
        enough: Array | float = np.inf
        if np.ptp(self.sizes) and len(self.sizes) > _EXACT_FIRMS:
            order, enough = self._order_on_a_grid()
        else:
            order = self._exact_order() if np.ptp(self.sizes) else np.argsort(self.gaps)
        needed = np.append(0, self.reach[order[1:]] * (self.gaps[order[1:]] - self._depths(order)[:-1]))
        penalties = np.maximum.accumulate(np.minimum(needed, enough))
        gaps, sizes = self.gaps[order], self.sizes[order]
        grouped = np.cumsum(sizes * gaps**2) - np.cumsum(sizes) * self._depths(order) ** 2
        shrunk = np.append(np.cumsum((sizes * self.shrinkage[order] ** 2)[::-1])[-2::-1], 0)
        last = np.append(penalties[1:] > penalties[:-1], True)
        return penalties[last], np.flatnonzero(last) + 1, (grouped + penalties**2 * shrunk)[last]

    def _depths(self, order: Array) -> Array:
        sizes = self.sizes[order]
        return np.cumsum(sizes * self.gaps[order]) / np.cumsum(sizes)

    def _exact_order(self) -> Array:
        order, joined, total, mass = np.empty(len(self.gaps), dtype=int), np.zeros(len(self.gaps)), 0.0, 0.0
        for step in range(len(order)):
            firm = np.argmin(self.reach * (self.gaps - total / mass) + joined if step else self.gaps)
            order[step], joined[firm] = firm, np.inf
            total, mass = total + self.sizes[firm] * self.gaps[firm], mass + self.sizes[firm]
        return order

    def _order_on_a_grid(self) -> tuple[Array, Array]:
        """Bisect the range of penalties again and again. Each part looks only at the firms that join in it.

        Returns the order, which is exact between parts and close within them, and a penalty that is enough for each.
        """
        best = self.shrinkage == 0
        bands, sums, count = [(np.flatnonzero(best), 0.0)], self._sums(best), best.sum()
        needed = (self.reach * self.gaps)[~best]
        pending = [(np.flatnonzero(~best), needed.min() / 2, needed.max())] if len(needed) else []
        while pending:
            band, low, high = pending.pop()
            wide = len(band) > max(1, min(_SHARE_OF_ALL * len(best), _SHARE_OF_JOINED * count))
            if wide and high > 1.03 * low:
                joins = self._joining(band, sums, middle := np.sqrt(low * high))
                pending += [(band[~joins], middle, high), (band[joins], low, middle)]
            elif len(band):
                nearest_first = np.argsort(self.gaps[band] - np.sqrt(low * high) * self.shrinkage[band])
                bands.append((band[nearest_first], high))
                sums, count = sums + self._sums(band), count + len(band)
        members, penalties = zip(*bands, strict=True)
        return np.concatenate(members), np.repeat(penalties, list(map(len, members)))
