"""A simulated industry with several outputs, whose cost function and input distance function are both known."""

import numpy as np
import pandas as pd

from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import generator

_INPUTS = ("labour", "capital", "energy")
_PRICES = ("wage", "capital_price", "energy_price")
_COST_SHARES = np.array([0.5, 0.3, 0.2])
# The average levels of the three prices.
_PRICE_LEVELS = np.array([40.0, 8.0, 15.0])


def simulate_railways(firms: int = 60, periods: int = 8, seed: Seed = 0) -> pd.DataFrame:
    r"""Simulate railways that carry passengers and freight, and choose three inputs to minimise cost.

    Parameters
    ----------
    firms, periods : int
        The numbers of firms and of years.
    seed : int, Generator or None, default 0
        The seed of the random numbers. None gives a new sample each time.

    Returns
    -------
    DataFrame
        Columns ``firm`` and ``year``, which counts from 0; the outputs ``passengers`` and ``freight``; the inputs
        ``labour``, ``capital`` and ``energy``; their prices ``wage``, ``capital_price`` and ``energy_price``; ``cost``;
        and the true ``inefficiency``. The outputs are indices with a population geometric mean of 1.

    Notes
    -----
    With :math:`p` and :math:`f` for the logs of the two outputs, the technology is

    .. math:: g = 0.45 p + 0.35 f + 0.125 (p - f)^2 + 0.01 (p + f)^2 - 0.01\, \text{year}.

    The log of the input distance function is :math:`\sum_j a_j \ln x_j - g`, with the cost shares :math:`a` = (0.5,
    0.3, 0.2). The log of minimum cost is therefore :math:`\sum_j a_j \ln (w_j / a_j) + g`. Returns to scale are 1.25
    where both outputs are 1. Every input exceeds its cost-minimising level by the factor :math:`e^{u + v}`. Here the
    time-invariant inefficiency :math:`u` is half-normal with a scale of 0.25, and the noise :math:`v` is normal with a
    standard deviation of 0.03.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> railways = pfr.datasets.simulate_railways()
    >>> inputs = "log(labour) + log(capital) + log(energy)"
    >>> outputs = "translog(log(passengers), log(freight))"
    >>> left = "input_distance(labour, capital, energy)"
    >>> res = pfr.fit(f"{left} ~ {inputs} + {outputs} + year | firm", railways)
    >>> res.params[["log(labour)", "log(capital)", "log(energy)"]].round(2).tolist()
    [0.5, 0.3, 0.2]
    """
    rng = generator(seed)
    shape = (firms, periods)
    firm, year = np.indices(shape)
    size = rng.normal(0, 0.6, (firms, 1))
    passengers, freight = size + rng.normal(0, 0.25, (2, firms, 1)) + rng.normal(0, 0.15, (2, *shape))
    price_logs = rng.normal(0, 0.2, (3, firms, 1)) + rng.normal(0, 0.25, (3, *shape)) + 0.02 * year
    prices = _PRICE_LEVELS[:, None, None] * np.exp(price_logs)
    inefficiency = np.abs(rng.normal(0, 0.25, (firms, 1)))

    curvature = 0.125 * (passengers - freight) ** 2 + 0.01 * (passengers + freight) ** 2
    technology = 0.45 * passengers + 0.35 * freight + curvature - 0.01 * year
    shares = _COST_SHARES[:, None, None]
    log_minimum_cost = (shares * np.log(prices / shares)).sum(axis=0) + technology
    cost = np.exp(log_minimum_cost + inefficiency + rng.normal(0, 0.03, shape))

    columns = {"firm": firm + 1, "year": year, "passengers": np.exp(passengers), "freight": np.exp(freight)}
    columns |= dict(zip(_INPUTS, shares * cost / prices, strict=True))
    columns |= dict(zip(_PRICES, prices, strict=True))
    columns |= {"cost": cost, "inefficiency": inefficiency}
    return pd.DataFrame({name: np.broadcast_to(values, shape).ravel() for name, values in columns.items()})
