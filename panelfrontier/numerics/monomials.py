"""Full polynomials in several variables.

A monomial is written as the sorted tuple of the variables that it multiplies, so (0, 0, 2) is x0^2 x2.
"""

from itertools import combinations_with_replacement

import numpy as np

from panelfrontier.numerics.groups import Array

Monomial = tuple[int, ...]


def monomials(variable_count: int, degree: int) -> list[Monomial]:
    """List the monomials of degree 1 to ``degree``, in order of degree."""
    variables = range(variable_count)
    return [each for order in range(1, degree + 1) for each in combinations_with_replacement(variables, order)]


def evaluate_monomials(values: Array, terms: list[Monomial], out: Array | None = None) -> Array:
    """Return a column for each of the ``terms`` that ``monomials`` has listed, optionally in the array ``out``."""
    columns = np.empty((len(values), len(terms)), order="F") if out is None else out
    positions = {term: position for position, term in enumerate(terms)}
    for term, position in positions.items():
        if len(term) == 1:
            columns[:, position] = values[:, term[0]]
        else:
            np.multiply(columns[:, positions[term[:-1]]], columns[:, positions[term[-1:]]], out=columns[:, position])
    return columns
