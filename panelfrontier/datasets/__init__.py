"""Example panels, and the papers' simulation designs. Nothing is downloaded."""

from panelfrontier.datasets.panels import rice_farms, wages
from panelfrontier.datasets.simulations import (
    simulate_deng_huang,
    simulate_fe_rodriguez,
    simulate_jung,
    simulate_wikstrom,
)

__all__ = ["rice_farms", "simulate_deng_huang", "simulate_fe_rodriguez", "simulate_jung", "simulate_wikstrom", "wages"]
