"""Arellano and Bond's (1991) test of serial correlation in the differenced residuals."""

import numpy as np

from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.design.design import Design
from panelfrontier.dynamic.grid import Differences, PanelGrid
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array

_FIRST_ORDER_NOTE = "Differencing makes serially uncorrelated errors correlated at order 1, so a rejection is expected."


def arellano_bond_test(design: Design, params: Array, cov: Array, influence: Array, order: int) -> HypothesisTest:
    """Test that the differenced errors u are uncorrelated with those ``order`` periods earlier.

    Let m be the order, r_i the sum of u_it u_i,t-m for firm i, and q the sum of u_i,t-m (x_it - x_i,t-1). With the
    robust covariance V of the estimates, and firm i's ``influence`` f_i on them, the statistic is

        z = sum r_i / sqrt(sum r_i^2 - 2 q' sum f_i r_i + q'V q).
    """
    name = f"Arellano-Bond test of AR({order})"
    grid = PanelGrid(design)
    differences = Differences(grid.is_complete)
    is_present = differences.is_present
    if not (is_present[order:] & is_present[:-order]).any():
        reason = f"no firm has two differenced residuals that are {counted(order, 'period')} apart."
        return HypothesisTest.not_applicable(name, reason)
    residuals = differences.apply(grid.spread((design.y - design.x @ params)[:, None]))[:, 0]
    lagged = np.zeros_like(residuals)
    lagged[order:] = residuals[:-order] * is_present[order:]
    products = np.einsum("ti,ti->i", residuals, lagged)
    # Summation by parts moves the difference from the regressors to the lagged residuals.
    gradient = -np.diff(lagged, axis=0, append=0)[grid.periods, grid.firms] @ design.x
    variance = products @ products - 2 * gradient @ (products @ influence) + gradient @ cov @ gradient
    if not variance > 0:
        return HypothesisTest.not_applicable(name, "the estimated variance of the autocovariance is not positive.")
    null = f"the differenced errors have no serial correlation of order {order}"
    note = _FIRST_ORDER_NOTE if order == 1 else ""
    return HypothesisTest(name, null, float(products.sum() / np.sqrt(variance)), 0, distribution="normal", note=note)
