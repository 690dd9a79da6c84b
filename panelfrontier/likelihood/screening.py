"""Choose, by rough climbs, the starts from which a large panel's likelihood is worth climbing in full."""

from collections.abc import Iterable, Iterator

import numpy as np

from panelfrontier.likelihood.composed_error import FrontierLikelihood
from panelfrontier.likelihood.curvature import Expansion, Pieces
from panelfrontier.likelihood.optimise import Optimum, approach, newton
from panelfrontier.numerics.groups import Array

# A panel with more rows than the first is screened on firms with about the second.
_WHOLE, _PART = 60_000, 10_000
# Climbs have met if they end this close in every parameter, or in the log-likelihood for each row.
_SAME_PLACE, _SAME_HEIGHT = 2e-2, 1e-7
# A climb to no clear peak is given up if it ends this far below another.
_HOPELESS = 3e-3


def _is_new(end: Optimum, others: list[Optimum]) -> bool:
    return not any(
        np.abs(end.params - other.params).max() < _SAME_PLACE
        or abs(end.value - other.value) < _SAME_HEIGHT
        or (not end.peak and end.value < other.value - _HOPELESS)
        for other in others
    )


def screened(
    model: FrontierLikelihood, starts: Iterable[tuple[Array, bool]], iterations: int
) -> Iterator[tuple[Array, bool]]:
    """A start that leads where an earlier one does is kept only for the case that no peak is found."""
    assert model.firms
    part = model if len(model.y) <= _WHOLE else model.of_firms(np.flatnonzero(model.firms.fixed_sample(_PART)))
    pieces, rows, ends = Pieces(part), len(part.y), list[Optimum]()

    def expand(params: Array) -> Expansion | None:
        found = pieces.expansion(params)
        return found and (found[0] / rows, found[1] / rows, found[2] / rows)

    def objective(params: Array) -> tuple[float, Array]:
        value, gradient = part.value_and_gradient(params)
        return value / rows, gradient / rows

    spare = []
    for start, always in starts:
        if always:
            end = newton(expand, start, iterations, lambda *_: False, _SAME_PLACE / 2)
            end = end or approach(objective, start, iterations, tolerance=1e-5)
            if _is_new(end, ends):
                ends.append(end)
                yield end.params if end.peak else start, True
                continue
        spare.append(start)
    yield from ((start, False) for start in spare)
