"""Score observations against references, in batches that fit in the processor's cache.

The quantities should be of order 1, as they are after division by their means. That affects only the speed, except in
the second stage, which adds up slacks in the units that it is given.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from panelfrontier.envelopment.fallback import solve_one
from panelfrontier.envelopment.hull import solve_by_enumeration
from panelfrontier.envelopment.programmes import Programmes, Solutions
from panelfrontier.envelopment.simplex import solve_by_simplex
from panelfrontier.envelopment.technology import Technology
from panelfrontier.numerics.groups import Array

# A score within this distance of 1 becomes exactly 1.
SCORE_TOLERANCE = 1e-9
# The largest number of programmes that are solved together.
MAX_BATCH = 2048
# The most pairs of an observation and a reference in a batch. The first limit bounds the memory. The second applies
# where every step reads a number for each pair, and keeps those numbers in the cache.
_MAX_PAIRS = 2**23
_MAX_CACHED_PAIRS = 2**18
# The number of observations with which the search for the possible peers starts. Fewer are not worth screening.
_FIRST_BLOCK = 500

# A function that is told how many more observations have been scored.
Progress = Callable[[int], object]


class Firms(NamedTuple):
    """The codes of the firms of the ``references`` and of the ``observations``. No firm may be its own peer."""

    references: Array
    observations: Array


def _batch_size(reference_count: int, max_pairs: int) -> int:
    return min(max(max_pairs // reference_count, 1), MAX_BATCH)


def sets_per_batch(reference_count: int, observation_count: int) -> int:
    """Return how many sets ``score_in_sets`` solves together, if each has this many references and observations."""
    return max(_batch_size(reference_count, _MAX_CACHED_PAIRS) // observation_count, 1)


def _solve_batch(
    technology: Technology, references: Array, observations: Array, excluded: Array | None, second_stage: bool
) -> Solutions:
    variable_count = references.shape[2]
    if not technology.convex:
        slack_gains = np.ones(variable_count) if second_stage else None
        return solve_by_enumeration(technology, references, observations, excluded, slack_gains)
    programmes = Programmes.of(technology, references, observations, excluded)
    # The slack in the sum of the weights does not count.
    slack_gains = (np.arange(len(programmes.own)) < variable_count).astype(float) if second_stage else None
    solutions, unsolved = solve_by_simplex(programmes, slack_gains)
    for position in unsolved[:, None]:
        for field, value in zip(solutions, solve_one(programmes.take(position), slack_gains), strict=True):
            field[position] = value
    return solutions


def snap_to_one(scores: Array) -> Array:
    return np.where(np.abs(scores - 1) <= SCORE_TOLERANCE, 1.0, scores)


def solve(
    technology: Technology,
    references: Array,
    observations: Array,
    *,
    firms: Firms | None = None,
    second_stage: bool = False,
    progress: Progress | None = None,
) -> Solutions:
    """Score the observations against one set of references.

    With ``firms``, each observation is compared with the other firms only. The ``second_stage`` chooses, among the
    weights that give the score, those that maximise the sum of the slacks. It needs every programme to be feasible.
    """
    size = _batch_size(len(references), _MAX_PAIRS if technology.convex else _MAX_CACHED_PAIRS)
    batches = []
    for start in range(0, len(observations), size):
        rows = slice(start, start + size)
        excluded = None if firms is None else firms.observations[rows, None] == firms.references
        batches.append(_solve_batch(technology, references[None], observations[None, rows], excluded, second_stage))
        if progress:
            progress(len(batches[-1].scores))
    scores, peers, weights = map(np.concatenate, zip(*batches, strict=True))
    return Solutions(snap_to_one(scores), peers, weights)


def score_in_sets(technology: Technology, references: Array, observations: Array) -> Array:
    """Score each set of observations against its own set of references, and return a row of scores for each set.

    The axes of ``references`` and ``observations`` are the set, the row and the variable.
    """
    set_count, observation_count, _ = observations.shape
    size = sets_per_batch(references.shape[1], observation_count)
    if size == 1:
        return np.array([solve(technology, *pair).scores for pair in zip(references, observations, strict=True)])
    scores = []
    for start in range(0, set_count, size):
        sets = slice(start, start + size)
        scores.append(_solve_batch(technology, references[sets], observations[sets], None, False).scores)
    return snap_to_one(np.concatenate(scores)).reshape(set_count, observation_count)


def possible_peers(technology: Technology, quantities: Array, progress: Progress | None = None) -> Array:
    """Return the positions of some observations that span the same frontier as all of them.

    An observation whose score against the others is below 1 adds nothing to their frontier. The observations are taken
    in blocks that double in size. Each block is scored against those kept so far, and the kept set is then pruned.
    """
    count = len(quantities)
    # Sorted data would leave most of each block outside the frontier of the earlier ones. This order is fixed.
    order = np.argsort(np.arange(count) * np.sqrt(2) % 1)
    kept = order[:_FIRST_BLOCK]
    start = len(kept)
    if progress:
        progress(start)
    while start < count:
        kept = kept[solve(technology, quantities[kept], quantities[kept]).scores >= 1]
        block = order[start : 2 * start]
        scores = solve(technology, quantities[kept], quantities[block], progress=progress).scores
        kept = np.concatenate([kept, block[scores >= 1]])
        start += len(block)
    return np.sort(kept)
