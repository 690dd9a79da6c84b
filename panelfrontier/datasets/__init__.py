"""Example panels, and simulation designs. Nothing is downloaded."""

from panelfrontier.datasets.cost_simulation import simulate_railways
from panelfrontier.datasets.dynamic_simulation import simulate_dynamic
from panelfrontier.datasets.panels import rice_farms, wages
from panelfrontier.datasets.plant_simulation import simulate_plants
from panelfrontier.datasets.simulations import (
    simulate_deng_huang,
    simulate_fe_rodriguez,
    simulate_jung,
    simulate_wikstrom,
)

__all__ = [
    "rice_farms",
    "simulate_deng_huang",
    "simulate_dynamic",
    "simulate_fe_rodriguez",
    "simulate_jung",
    "simulate_plants",
    "simulate_railways",
    "simulate_wikstrom",
    "wages",
]
