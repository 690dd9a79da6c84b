"""Example panels, and the papers' simulation designs. Nothing is downloaded."""

from panelfrontier.datasets.panels import rice_farms, wages
from panelfrontier.datasets.simulations import simulate_jung, simulate_wikstrom

__all__ = ["rice_farms", "simulate_jung", "simulate_wikstrom", "wages"]
