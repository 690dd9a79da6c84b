"""Solvers for consistent, positive semi-definite systems with several right-hand sides."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import splu

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array

_MAX_ITERATIONS = 20_000
# Once scaled, an eigenvalue below this is zero.
_NULL = 1e-11


def pseudo_inverse(matrix: Array, diagonal: Array) -> tuple[Array, int]:
    """Return a generalised inverse and the rank, judged after scaling by a reference diagonal."""
    scale = 1 / np.sqrt(diagonal)
    values, vectors = np.linalg.eigh(matrix * np.outer(scale, scale))
    kept = values > _NULL
    root = vectors[:, kept] * scale[:, None] / np.sqrt(values[kept])
    return root @ root.T, int(kept.sum())


class SparseSystem:
    """A sparse factor of the scaled matrix less a small multiple of the identity.

    By Sylvester's law its positive pivots count the eigenvalues above that shift, which is the rank. Refinement takes
    the shift out of the solutions. ``work`` bounds the cost of factorising, and is known beforehand.
    """

    def __init__(self, matrix: Any, diagonal: Array) -> None:
        matrix = sparse.csr_array(matrix)
        # Levels that meet most others, such as years, go last, so that the rest can form a narrow band.
        hub = np.diff(matrix.indptr) > 10 * np.sqrt(len(diagonal))
        rest = np.flatnonzero(~hub)
        band = reverse_cuthill_mckee(sparse.csr_matrix(matrix[rest][:, rest]), True) if len(rest) else rest
        self._order = np.append(rest[band], np.flatnonzero(hub))
        self._scale = diagonal[self._order, None] ** -0.5
        self._matrix = sparse.csc_array(matrix[self._order][:, self._order] * self._scale * self._scale.T)
        first, (rows, columns) = np.arange(len(diagonal)), self._matrix.nonzero()
        np.minimum.at(first, columns, rows)
        fronts = np.cumsum(np.bincount(first, minlength=len(first)) - 1.0)
        self.work = float(fronts @ fronts)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_factor"}

    @cached_property
    def _factor(self) -> Any:
        shifted = sparse.csc_matrix(self._matrix - _NULL * sparse.identity(len(self._order)))
        return splu(shifted, "NATURAL", diag_pivot_thresh=0, options={"SymmetricMode": True})

    @cached_property
    def rank(self) -> int:
        return int((self._factor.U.diagonal() > 0).sum())

    def solve(self, right: Array, tolerance: Array) -> Array | None:
        """Return None if the residuals, scaled by the diagonal, do not fall below their tolerances."""
        scaled = right[self._order] * self._scale
        solution, left = np.zeros_like(scaled), scaled
        for _ in range(6):
            solution += self._factor.solve(left)
            left = scaled - self._matrix @ solution
            if (np.linalg.norm(left, axis=0) <= tolerance).all():
                return (solution * self._scale)[np.argsort(self._order)]
        return None


def conjugate_gradients(
    apply: Callable[[Array], Array], right: Array, diagonal: Array, tolerance: Array, most_steps: int = _MAX_ITERATIONS
) -> Array:
    """Solve each column until its residual, scaled by the diagonal, is below its tolerance.

    SciPy's version takes one column a call; here the columns share each pass over the data.
    """
    solution, residual = np.zeros_like(right), right.copy(order="K")
    direction = residual / diagonal[:, None]
    size = (residual * direction).sum(axis=0)
    for _ in range(most_steps):
        unsolved = size > tolerance**2
        if not unsolved.any():
            return solution
        active = slice(None) if unsolved.all() else np.flatnonzero(unsolved)
        moving = direction[:, active]
        image = apply(moving)
        curvature = np.einsum("ij,ij->j", moving, image)
        if not (curvature > 0).all():
            break
        step = size[active] / curvature
        solution[:, active] += step * moving
        residual[:, active] -= step * image
        scaled = residual[:, active] / diagonal[:, None]
        new_size = np.einsum("ij,ij->j", residual[:, active], scaled)
        direction[:, active] = scaled + new_size / size[active] * moving
        size[active] = new_size
    raise IdentificationError(
        "The effects are too weakly connected to be solved for accurately. "
        "Absorb fewer effects, or, with s(), use a wider bandwidth."
    )
