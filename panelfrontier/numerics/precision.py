"""Data stored in single precision, where an exact dependence between columns shows only as a near one."""

from collections.abc import Callable

import numpy as np

from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares

# A remainder within this many times the simulated rounding error is rounding error.
_MARGIN = 6
# A remainder above this share of a column's size is real, whatever terms the rounding went through.
_CLEAR = 1e-3
# Values that fit in so few binary digits, such as 2001.25, were not rounded.
_SHORT = 2**16
_EXACT_WHOLE = 2**24


def fits_single(values: object) -> bool:
    """Tell numbers that single precision may have rounded, by their values: a reader may have widened their type."""
    if not isinstance(values, np.ndarray) or values.dtype != float:
        return False
    with np.errstate(over="ignore"):
        parts = (values[:: len(values) // 64 + 1], values)
        single = all(((part.astype(np.float32) == part) | np.isnan(part)).all() for part in parts)
    return single and any(_rounded(part).any() for part in parts)


def _rounded(values: Array) -> Array:
    return np.asarray((values > np.floor(values)) | (np.abs(values) > _EXACT_WHOLE))


def clearly_independent(x: Array, magnitude: Array) -> bool:
    """Tell that each column is either spanned by the others exactly, or much too far from it for rounding to matter."""
    varies = column_norms(x) > 1e-13 * magnitude
    inverse = LeastSquares(x.T[varies].T, magnitude[varies]).inverse
    return bool((np.diag(inverse) * (_CLEAR * magnitude[varies]) ** 2 < 1).all())


def rounding_error(values: Array) -> Array:
    """Give each value an error of the size that single precision may have left in it.

    Equal values get equal errors, and no error changes the order.
    """
    single = np.nan_to_num(values, posinf=0, neginf=0).astype(np.float32)
    if not (rounded := _rounded(single)).any():
        return np.zeros(len(values))
    fraction, exponent = np.frexp(single[single != 0].astype(float))
    digits = (fraction * _EXACT_WHOLE).astype(np.int64)
    # A difference of rounded numbers lies on their grid, which is coarser than its own.
    grid = np.ldexp((digits & -digits) / _EXACT_WHOLE, exponent).min()
    if np.abs(single).max() < _SHORT * grid and grid > 2**-12:
        return np.zeros(len(values))
    step = np.maximum(np.spacing(np.abs(single)), grid if grid <= 2**-12 else 0)
    mixed = single.view(np.uint32) * np.uint32(2654435761)
    mixed = (mixed ^ (mixed >> 15)) * np.uint32(2246822519)
    share = mixed / 2**33 - 0.25
    return rounded * step * (share + np.copysign(0.25, share))


def restore_dependence(x: Array, errors: Array, transform: Callable[[Array], Array]) -> None:
    """Move columns of x, by no more than their rounding errors, onto what the others span after a projection.

    Column j of ``errors`` is a specimen of the rounding error in column j of x, and 0 if it has none.
    """
    coarse = np.asarray(errors.any(axis=0))
    projected, magnitude = transform(x), column_norms(x)
    own = projected[:, coarse]
    left = LeastSquares(projected[:, ~coarse], magnitude[~coarse]).residuals(own)
    triangle, noise = (np.asarray(np.linalg.qr(part, mode="r")) for part in (left, errors[:, coarse]))
    # Combinations of the coarse columns that are orthonormal.
    kept = np.zeros((own.shape[1], 0))
    spanning = ~coarse
    for k, j in enumerate(np.flatnonzero(coarse)):
        if np.linalg.norm(own[:, k]) <= _MARGIN * np.linalg.norm(noise[:, k]):
            x[:, j] -= own[:, k]
            continue
        combination = np.eye(1, own.shape[1], k)[0]
        for _ in range(2):
            combination -= kept @ ((triangle @ kept).T @ (triangle @ combination))
        length = np.linalg.norm(triangle @ combination)
        tolerance = max(_MARGIN * np.linalg.norm(noise @ combination), 1e-14 * magnitude[j])
        if length > tolerance:
            kept, spanning[j] = np.column_stack([kept, combination / length]), True
        elif length > 1e-14 * magnitude[j]:
            x[:, j] -= _remainder(own[:, k], projected[:, spanning], magnitude[spanning], float(tolerance))


def _remainder(column: Array, others: Array, magnitude: Array, tolerance: float) -> Array:
    """What is left by the columns that take part. A chance loading on another would become an exact dependence."""
    solver = LeastSquares(others, magnitude)
    needed = np.abs(solver.solve(column)) > tolerance * np.sqrt(np.diag(solver.inverse))
    left = LeastSquares(others[:, needed], magnitude[needed]).residuals(column)
    return left if np.linalg.norm(left) <= 2 * tolerance else solver.residuals(column)
