"""A simulated dynamic panel."""

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import is_number
from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import generator
from panelfrontier.errors import PanelFrontierError

_SLOPE = 0.5
_AUTOCORRELATION_OF_X = 0.5
# The periods that are simulated before the sample begins, so that the starting values no longer matter.
_BURN_IN = 60


def simulate_dynamic(
    firms: int = 500,
    periods: int = 7,
    rho: float = 0.5,
    effect_scale: float = 0.5,
    feedback: float = 0.0,
    seed: Seed = 0,
) -> pd.DataFrame:
    r"""Simulate a panel in which y depends on its own lag, on a regressor x and on a firm effect.

    Parameters
    ----------
    firms, periods : int
        The numbers of firms and of years.
    rho : float, default 0.5
        The coefficient of the lag of y. It must be between -1 and 1.
    effect_scale : float, default 0.5
        The standard deviation of the firm effects. That of the noise is 1.
    feedback : float, default 0
        The response of x to the previous year's noise. If it is 0, x is strictly exogenous, and otherwise
        predetermined.
    seed : int, Generator or None, default 0
        The seed of the random numbers. None gives a new sample each time.

    Returns
    -------
    DataFrame
        Columns ``firm``, ``year``, which counts from 0, ``y``, ``x``, and the true firm ``effect``.

    Notes
    -----
    With the firm effect :math:`a_i`, and independent standard normal :math:`v` and :math:`e`,

    .. math::

        y_{it} = \rho\, y_{i,t-1} + 0.5\, x_{it} + a_i + v_{it}, \qquad
        x_{it} = 0.5\, x_{i,t-1} + 0.25\, a_i + \text{feedback} \times v_{i,t-1} + e_{it}.

    Both variables start at the firm's long-run mean, 60 years before the sample.

    Examples
    --------
    >>> from panelfrontier import datasets
    >>> datasets.simulate_dynamic(firms=50, periods=6).shape
    (300, 5)
    """
    if not (is_number(rho) and abs(rho) < 1):
        raise PanelFrontierError(f"rho must be between -1 and 1, so that y has a long-run mean; got {rho!r}.")
    rng = generator(seed)
    effects = effect_scale * rng.normal(size=firms)
    noise, shocks = rng.normal(size=(2, _BURN_IN + periods, firms))
    # These are the deviations from each firm's long-run means.
    x = np.zeros(noise.shape)
    y = np.zeros(noise.shape)
    for t in range(1, len(y)):
        x[t] = _AUTOCORRELATION_OF_X * x[t - 1] + feedback * noise[t - 1] + shocks[t]
        y[t] = rho * y[t - 1] + _SLOPE * x[t] + noise[t]
    mean_x = 0.25 * effects / (1 - _AUTOCORRELATION_OF_X)
    mean_y = (_SLOPE * mean_x + effects) / (1 - rho)
    return pd.DataFrame(
        {
            "firm": np.repeat(np.arange(1, firms + 1), periods),
            "year": np.tile(np.arange(periods), firms),
            "y": (y[_BURN_IN:] + mean_y).T.ravel(),
            "x": (x[_BURN_IN:] + mean_x).T.ravel(),
            "effect": np.repeat(effects, periods),
        }
    )
