"""The simulation designs of the papers, each with its true inefficiency in a column."""

from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.errors import PanelFrontierError
from panelfrontier.inference.engine import Seed, generator
from panelfrontier.numerics.groups import Array


def _panel(y: Array, inefficiency: Array, **regressors: Array) -> pd.DataFrame:
    """Flatten arrays of firms by periods; a column of one period is constant within firms."""
    firm, period = np.indices(y.shape) + 1
    columns: dict[str, Any] = {"firm": firm, "period": period, "y": y, **regressors, "inefficiency": inefficiency}
    return pd.DataFrame({name: np.broadcast_to(values, y.shape).ravel() for name, values in columns.items()})


def simulate_wikstrom(firms: int = 150, periods: int = 5, gamma: float = 0.25, seed: Seed = 0) -> pd.DataFrame:
    """Draw from design M3 of Wikström's kernel paper.

    Inefficiency is half-normal with variance 0.1, and raises every input. The frontier is
    ``y = 0.5 + 0.5 x1 + 0.25 x2 + 0.15 x3 + 0.1 x4``, all in logs already.

    Parameters
    ----------
    firms, periods : int
        The panel's size.
    gamma : float, default 0.25
        Inefficiency's share of the error's variance.
    seed : int, Generator or None, default 0

    Returns
    -------
    DataFrame
        Columns ``firm``, ``period``, ``y``, ``x1`` to ``x4`` and ``inefficiency``.
    """
    if not 0 < gamma <= 1:
        raise PanelFrontierError(f"gamma is a share above 0 and at most 1; got {gamma!r}.")
    rng = generator(seed)
    u = np.abs(rng.normal(0, np.sqrt(0.1 / (1 - 2 / np.pi)), (firms, 1)))
    x = np.log(1 - rng.random((4, firms, periods))) + u
    noise = rng.normal(0, np.sqrt(0.1 * (1 - gamma) / gamma), (firms, periods))
    y = 0.5 + np.tensordot([0.5, 0.25, 0.15, 0.1], x, 1) - u + noise
    return _panel(y, u, **{f"x{j}": column for j, column in enumerate(x, 1)})


def simulate_jung(
    firms: int = 100, periods: int = 10, mean_inefficiency: float = 1.0, efficient_share: float = 0.3, seed: Seed = 0
) -> pd.DataFrame:
    """Draw from the design of Jung (2017).

    The frontier is ``y = 1 + x1 + x2 + x3``, five more inputs are irrelevant, and noise is standard normal.

    Parameters
    ----------
    firms, periods : int
        The panel's size.
    mean_inefficiency : float, default 1
        The mean of the other firms' exponential inefficiency, to which 0.01 is added.
    efficient_share : float, default 0.3
        The share of firms that are fully efficient.
    seed : int, Generator or None, default 0

    Returns
    -------
    DataFrame
        Columns ``firm``, ``period``, ``y``, ``x1`` to ``x8`` and ``inefficiency``.
    """
    rng = generator(seed)
    u = rng.exponential(mean_inefficiency, (firms, 1)) + 0.01
    u[: round(efficient_share * firms)] = 0
    root = np.linalg.cholesky(0.5 ** np.abs(np.subtract.outer(range(8), range(8))))
    x = np.tensordot(root, rng.normal(size=(8, firms, periods)), 1)
    y = 1 + x[:3].sum(axis=0) - u + rng.normal(size=(firms, periods))
    return _panel(y, u, **{f"x{j}": column for j, column in enumerate(x, 1)})
