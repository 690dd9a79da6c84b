"""Simulated plants that choose their inputs knowing their productivity."""

from typing import Literal

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import generator
from panelfrontier.numerics.groups import Array

_LABOUR = 0.6
_CAPITAL = 0.4
_NOISE_SD = 0.1
# Productivity and the log wage are stationary AR(1) processes.
_PRODUCTIVITY_SD = 0.3
_PRODUCTIVITY_RHO = 0.7
_WAGE_SD = 0.1
_WAGE_RHO = 0.3
_LABOUR_ERROR_SD = 0.37
_DEPRECIATION = 0.2
# The response of log investment to productivity, and the spread of the plants' own costs of investing.
_INVESTMENT_RESPONSE = 0.9
_INVESTMENT_COST_SD = 0.6
# A plant exits if its productivity falls below _EXIT_THRESHOLD - _EXIT_SLOPE * k.
_EXIT_THRESHOLD = -0.4
_EXIT_SLOPE = 0.2
# In that design capital also wears out at random. Otherwise the probability of survival would nearly determine it.
_CAPITAL_SHOCK_SD = 0.05
# The years that are simulated before the sample begins, so that the starting values no longer matter.
_BURN_IN = 30


def simulate_plants(
    design: Literal["wages", "errors", "exit"] = "wages", firms: int = 1000, periods: int = 10, seed: Seed = 0
) -> pd.DataFrame:
    r"""Simulate plants whose value added has the elasticities 0.6 in labour and 0.4 in capital.

    Parameters
    ----------
    design : {"wages", "errors", "exit"}, default "wages"
        - ``"wages"``: each plant faces its own wage, and hires half a year before it learns its productivity. Only ACF
          is consistent. This follows the first design of Ackerberg, Caves and Frazer (2015).
        - ``"errors"``: the wage is common, and plants miss the labour that they planned by a random error. ACF and
          Levinsohn-Petrin are consistent, with the proxy ``m``. This follows their second design.
        - ``"exit"``: labour is as in ``"errors"``, and a plant closes if its productivity falls below a threshold that
          is lower for large plants. Investment, ``i``, is a valid proxy too, and the fit needs ``exit=True``.
    firms, periods : int
        The numbers of plants in the first year, and of years.
    seed : int, Generator or None, default 0
        The seed of the random numbers. None gives a new sample each time.

    Returns
    -------
    DataFrame
        Columns ``firm`` and ``year``, which counts from 0. The others are in logs: value added ``y``, labour ``l``,
        capital ``k``, materials ``m``, investment ``i``, the ``wage`` and the true ``productivity``.

    Notes
    -----
    The model is :math:`y = 0.6\, l + 0.4\, k + \omega + e`. Productivity :math:`\omega` has a standard deviation of
    0.3 and an autocorrelation of 0.7, and the noise has a standard deviation of 0.1. Materials are proportional to the
    output that the plant plans. Investment rises with productivity, and adds to capital a year later.

    Examples
    --------
    >>> from panelfrontier import datasets
    >>> datasets.simulate_plants(firms=50, periods=6).shape
    (300, 9)
    """
    check_choice("design", design, ("wages", "errors", "exit"))
    rng = generator(seed)

    def advance(values: Array, rho: float, sd: float) -> Array:
        """Take one step of a stationary AR(1) process whose standard deviation is ``sd``."""
        advanced: Array = rho * values + rng.normal(0, sd * np.sqrt(1 - rho**2), firms)
        return advanced

    wage_sd = _WAGE_SD if design == "wages" else 0.0
    half_year_rho = np.sqrt(_PRODUCTIVITY_RHO)
    productivity = rng.normal(0, _PRODUCTIVITY_SD, firms)
    wage = rng.normal(0, wage_sd, firms)
    investment_costs = rng.normal(0, _INVESTMENT_COST_SD, firms)
    k = -investment_costs
    is_open = np.ones(firms, dtype=bool)
    years = []
    for year in range(-_BURN_IN, periods):
        midyear_productivity = advance(productivity, half_year_rho, _PRODUCTIVITY_SD)
        productivity = advance(midyear_productivity, half_year_rho, _PRODUCTIVITY_SD)
        wage = advance(wage, _WAGE_RHO, wage_sd)
        if design == "exit" and year > 0:
            is_open &= productivity > _EXIT_THRESHOLD - _EXIT_SLOPE * k
            k = k + rng.normal(0, _CAPITAL_SHOCK_SD, firms)
        expected = half_year_rho * midyear_productivity if design == "wages" else productivity
        # This is the labour at which the expected marginal product equals the wage.
        planned = k + (np.log(_LABOUR) + expected - wage) / (1 - _LABOUR)
        labour = planned if design == "wages" else planned + rng.normal(0, _LABOUR_ERROR_SD, firms)
        without_labour = _CAPITAL * k + productivity
        # Where investment is to serve as a proxy, it depends on nothing but productivity and capital.
        size = k if design == "exit" else -investment_costs
        investment = np.log(_DEPRECIATION) + size + _INVESTMENT_RESPONSE * productivity
        if year >= 0:
            columns = {
                "firm": np.arange(1, firms + 1),
                "year": year,
                "y": _LABOUR * labour + without_labour + rng.normal(0, _NOISE_SD, firms),
                "l": labour,
                "k": k,
                "m": _LABOUR * planned + without_labour,
                "i": investment,
                "wage": wage,
                "productivity": productivity,
            }
            years.append(pd.DataFrame(columns)[is_open])
        k = np.log((1 - _DEPRECIATION) * np.exp(k) + np.exp(investment))
    return pd.concat(years).sort_values(["firm", "year"], ignore_index=True)
