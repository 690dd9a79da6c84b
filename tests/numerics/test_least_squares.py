import numpy as np
import pytest
from support import same

from panelfrontier.numerics.least_squares import LeastSquares


@pytest.mark.parametrize("offset", [0, 1e3, 1e9])
def test_slopes_and_their_variances_survive_an_offset(offset):
    rng = np.random.default_rng(0)
    # Multiples of 1/1024, so that adding the offset is exact.
    x = np.column_stack([np.ones(200), rng.integers(-2000, 2000, (200, 3)) / 1024])
    y = x @ [1, 2, 3, 4] + rng.normal(size=200)
    solver = LeastSquares(x + np.array([0, offset, 0, offset]))
    same(solver.solve(y)[1:], np.linalg.lstsq(x, y, rcond=None)[0][1:], 1e-6)
    same(np.diag(solver.inverse)[1:], np.diag(np.linalg.inv(x.T @ x))[1:], 1e-6)


def test_redundant_columns_are_traced_to_their_sources():
    a, b, c = np.random.default_rng(0).normal(size=(3, 50))
    solver = LeastSquares(np.column_stack([a, b, c, 1e6 * a - c, np.zeros(50)]))
    assert solver.redundant == {3: [0, 2], 4: []}
    same(solver.project(a + b), a + b)


def test_long_columns():
    x = np.random.default_rng(0).normal(size=(3, 60_000)).T + 1
    same(LeastSquares(x).inverse, np.linalg.inv(x.T @ x), atol=0)
