"""Read the restrictions R b = q and the covariance matrices that users pass to the tests of coefficients."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelfrontier.core.fit import Fit
from panelfrontier.errors import PanelFrontierError
from panelfrontier.formula.restrictions import read_restrictions
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.elimination import eliminate, exact_difference, exact_product
from panelfrontier.numerics.groups import Array

# Numerical derivatives cancel if their sum is at most this share of the sum of their absolute values.
DERIVATIVE_ERROR = 1e-7

# Numbers with one column for each parameter. They are matched to the parameters by label if they have labels.
MatrixLike: TypeAlias = ArrayLike | pd.Series | pd.DataFrame
# Restrictions as text, as a matrix R, or as a pair of either of those and the values q.
RestrictionLike: TypeAlias = str | Sequence[str] | Mapping[str, float] | MatrixLike | tuple[MatrixLike, ArrayLike]


def in_parameter_order(fit: Fit, matrix: MatrixLike) -> Array:
    """Convert to an array whose last axis follows the order of the parameters.

    A Series or a DataFrame that is labelled with names of parameters is matched by label, and the parameters that it
    omits get 0. Anything else is matched by position, unless a parameter's name is in another parameter's position,
    which raises an error.
    """
    if isinstance(matrix, (pd.Series, pd.DataFrame)):
        labels = list(matrix.axes[-1])
        has_misplaced_name = any(
            label in fit.names and label != name for label, name in zip(labels, fit.names, strict=False)
        )
        if set(labels) <= set(fit.names):
            matrix = matrix.reindex(fit.names, axis=matrix.ndim - 1, fill_value=0)
        elif has_misplaced_name:
            unknown = listing(label for label in labels if label not in fit.names)
            raise PanelFrontierError(f"There is no parameter named {unknown}. Use the labels {listing(fit.names, 12)}.")
    try:
        return np.asarray(matrix, dtype=float)
    except (TypeError, ValueError) as error:
        raise PanelFrontierError(
            f"The matrix must hold numbers, with one column for each parameter: {error}."
        ) from error


def read_cov_p(fit: Fit, cov_p: MatrixLike | None) -> Array:
    """Return the user's covariance matrix in the order of the parameters, or a copy of the fit's if there is none."""
    if cov_p is None:
        return fit.estimate.cov.copy()
    count = len(fit.names)
    if np.shape(cov_p) != (count, count):
        raise PanelFrontierError(f"cov_p must have a row and a column for each of the {count} parameters.")
    ordered = in_parameter_order(fit, cov_p)
    if isinstance(cov_p, pd.DataFrame):
        # The columns are now in order. Transposing lets the same function order the rows.
        transposed = pd.DataFrame(ordered.T, columns=cov_p.index)
        return in_parameter_order(fit, transposed).T
    return ordered


def cov_of_tested_parameters(fit: Fit, cov_p: MatrixLike | None, matrix: Array) -> Array:
    """Return the covariance V, with zeros for the parameters that do not appear in the restriction matrix R.

    The variance of such a parameter may be NaN, which would otherwise spread to all of R V R'.
    """
    unused = np.abs(np.atleast_2d(matrix)).sum(axis=0) == 0
    return np.where(unused[:, None] | unused, 0, read_cov_p(fit, cov_p))


def in_free_parameters(fit: Fit, matrix: Array) -> Array:
    """Rewrite linear combinations of all the parameters in terms of those that the constraints leave free."""
    constrained = fit.estimate.constrained
    return matrix if constrained is None else exact_product(matrix, constrained.basis, DERIVATIVE_ERROR)


def sampling_variances(fit: Fit, gradients: Array) -> Array:
    """Return g' V g for each row g. It is exactly 0 for a combination that the constraints fix."""
    substituted = fit.substituted
    rows = in_free_parameters(fit, gradients)
    return np.array([row @ cov_of_tested_parameters(substituted, None, row) @ row for row in rows])


def without_implied(fit: Fit, matrix: Array, values: Array) -> tuple[Array, Array, str]:
    """Drop the rows of a hypothesis R b = q that the fit's constraints and the other rows imply.

    The third result says why the hypothesis cannot be tested, and is empty if it can.
    """
    constrained = fit.estimate.constrained
    if constrained is None or not len(matrix):
        return matrix, values, ""
    free_values = exact_difference(values, exact_product(matrix, constrained.origin))
    solved = eliminate(exact_product(matrix, constrained.basis), free_values)
    if not solved.is_consistent:
        return matrix, values, "the constraints of the fit rule this hypothesis out."
    if not solved.independent:
        return matrix, values, "the constraints of the fit already impose this hypothesis."
    return matrix[solved.independent], values[solved.independent], ""


def _includes_values(restriction: Any) -> bool:
    """Whether the restriction is a pair (R, q), as opposed to a tuple of two numbers or of two equations."""
    if not isinstance(restriction, tuple) or len(restriction) != 2:
        return False
    first, second = restriction
    if isinstance(second, str):
        return False
    return isinstance(first, str) or np.ndim(first) > 0


def _is_text(restriction: object) -> bool:
    if isinstance(restriction, (list, tuple, pd.Index)):
        return all(isinstance(item, str) for item in restriction)
    return isinstance(restriction, (str, Mapping))


def read_restriction(fit: Fit, restriction: Any, value: ArrayLike | None = None) -> tuple[Array, Array]:
    """Return R and q of the hypothesis R b = q.

    ``restriction`` is text, a matrix, or a pair of either of those and its values. ``value`` gives q separately.
    """
    if _includes_values(restriction):
        if value is not None:
            raise PanelFrontierError(
                "The restriction is a pair (R, q), so it already has its values. Leave out value=."
            )
        restriction, value = restriction
    if _is_text(restriction):
        matrix, values_in_text, has_equals_sign = read_restrictions(restriction, fit.names)
    else:
        matrix = np.atleast_2d(in_parameter_order(fit, restriction))
        values_in_text = np.zeros(len(matrix))
        has_equals_sign = False

    values = np.ravel(np.asarray(0 if value is None else value, dtype=float))
    if matrix.shape[1:] != (len(fit.names),) or len(values) not in (1, len(matrix)):
        raise PanelFrontierError(
            f"A restriction must have one column for each of the {len(fit.names)} parameters and one value for each "
            f"row; got shape {matrix.shape} and {len(values)} values."
        )
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise PanelFrontierError("The restriction has a missing or infinite number. Write 0 to leave a term out.")
    if not has_equals_sign:
        return matrix, values_in_text + values
    if value is not None and (values != values_in_text).any():
        raise PanelFrontierError(
            "The restriction already has a value after its equals sign. Leave out either that value or value=."
        )
    return matrix, values_in_text
