"""Sums over all pairs of firms of the correlation in their common periods, with no firm-by-firm array."""

import numpy as np

from panelfrontier.numerics.groups import Array, Groups

_TILE = 192


def correlation_sums(values: Array, firms: Groups, periods: Groups) -> tuple[float, float, float]:
    """With T common periods and correlation r, the sums of r * sqrt(T), of 1 and of T / (T - 1), where r exists."""
    wide, seen = np.zeros((2, firms.size, periods.size))
    wide[firms.codes, periods.codes], seen[firms.codes, periods.codes] = firms.demean(values), 1
    patterns, pattern_of = np.unique(seen > 0, axis=0, return_inverse=True)
    if 100 * len(patterns) > firms.size:
        return _by_tile(wide, seen)
    return _by_pattern(wide, seen, patterns, pattern_of)


def _by_tile(wide: Array, seen: Array) -> tuple[float, float, float]:
    total = pairs = variance = 0.0
    squares, tiles = wide * wide, [slice(start, start + _TILE) for start in range(0, len(wide), _TILE)]
    for j, a in enumerate(tiles):
        for b in tiles[j:]:
            common, left, right = seen[a] @ seen[b].T, wide[a] @ seen[b].T, seen[a] @ wide[b].T
            raw = common * (squares[a] @ seen[b].T), common * (seen[a] @ squares[b].T)
            mine, theirs = raw[0] - left * left, raw[1] - right * right
            # One common period leaves no spread, and nor do equal values.
            exists = (mine > 1e-14 * raw[0]) & (theirs > 1e-14 * raw[1])
            exists = np.triu(exists, 1) if a is b else exists
            weight = np.sqrt(common / np.where(exists, mine * theirs, np.inf))
            total += float(np.vdot(common * (wide[a] @ wide[b].T) - left * right, weight))
            pairs += np.count_nonzero(exists)
            variance += float(np.vdot(exists, 1 / np.maximum(common - 1, 1)))
    return total, pairs, pairs + variance


def _by_pattern(wide: Array, seen: Array, patterns: Array, pattern_of: Array) -> tuple[float, float, float]:
    """Firms that are seen in the same periods are standardised together."""
    total = pairs = variance = 0.0
    for p, pattern in enumerate(patterns):
        later = np.flatnonzero(pattern_of.ravel() >= p)
        overlaps, overlap_of = np.unique((seen[later] > 0) & pattern, axis=0, return_inverse=True)
        own = np.flatnonzero(pattern_of.ravel() == p)
        for o, overlap in enumerate(overlaps):
            if overlap.sum() < 2:
                continue
            others = np.setdiff1d(later[overlap_of.ravel() == o], own, assume_unique=True)
            (mine, count), (theirs, their_count) = (_unit_sum(wide[np.ix_(f, overlap)]) for f in (own, others))
            among = bool((overlap == pattern).all())
            total += np.sqrt(overlap.sum()) * (mine @ theirs + among * (mine @ mine - count) / 2)
            added = count * their_count + among * count * (count - 1) / 2
            pairs, variance = pairs + added, variance + added * overlap.sum() / (overlap.sum() - 1)
    return total, pairs, variance


def _unit_sum(rows: Array) -> tuple[Array, int]:
    centred = rows - rows.mean(axis=1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=1)
    return (centred[lengths > 0] / lengths[lengths > 0, None]).sum(axis=0), int((lengths > 0).sum())
