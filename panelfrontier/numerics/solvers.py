"""Solvers for consistent, positive semi-definite systems with several right-hand sides."""

from collections.abc import Callable

import numpy as np

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array

_MAX_ITERATIONS = 20_000


def pseudo_inverse(matrix: Array, diagonal: Array) -> tuple[Array, int]:
    """Return a generalised inverse and the rank, judged after scaling by a reference diagonal."""
    scale = 1 / np.sqrt(diagonal)
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept = values > 1e-11
    root = vectors[:, kept] * scale[:, None] / np.sqrt(values[kept])
    return root @ root.T, int(kept.sum())


def conjugate_gradients(apply: Callable[[Array], Array], right: Array, diagonal: Array, tolerance: Array) -> Array:
    """Solve each column until its residual, scaled by the diagonal, is below its tolerance.

    SciPy's version takes one column a call; here the columns share each pass over the data.
    """
    solution, residual = np.zeros_like(right), right.copy(order="K")
    direction = residual / diagonal[:, None]
    size = (residual * direction).sum(axis=0)
    for _ in range(_MAX_ITERATIONS):
        active = np.flatnonzero(size > tolerance**2)
        if not len(active):
            return solution
        moving = direction[:, active]
        image = apply(moving)
        curvature = (moving * image).sum(axis=0)
        if not (curvature > 0).all():
            break
        step = size[active] / curvature
        solution[:, active] += step * moving
        residual[:, active] -= step * image
        scaled = residual[:, active] / diagonal[:, None]
        new_size = (residual[:, active] * scaled).sum(axis=0)
        direction[:, active] = scaled + new_size / size[active] * moving
        size[active] = new_size
    raise IdentificationError(
        "The effects are too weakly connected to be solved for accurately. "
        "Absorb fewer effects, or, with s(), use a wider bandwidth."
    )
