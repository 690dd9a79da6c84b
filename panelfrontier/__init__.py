"""Formula-driven panel econometrics and efficiency analysis."""

from panelfrontier import datasets
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import (
    DataError,
    DataWarning,
    EstimationWarning,
    FormulaError,
    IdentificationError,
    PanelFrontierError,
    PanelFrontierWarning,
)
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.models.between import BetweenOLS
from panelfrontier.models.first_difference import FirstDifferenceOLS
from panelfrontier.models.panel_ols import PanelOLS
from panelfrontier.models.pooled import PooledOLS
from panelfrontier.models.random_effects import RandomEffects
from panelfrontier.models.results import PanelResults

__version__ = "0.1.0"

__all__ = [
    "BetweenOLS",
    "DataError",
    "DataWarning",
    "Efficiency",
    "EstimationWarning",
    "FirstDifferenceOLS",
    "FormulaError",
    "HypothesisTest",
    "IdentificationError",
    "PanelFrontierError",
    "PanelFrontierWarning",
    "PanelOLS",
    "PanelResults",
    "PooledOLS",
    "RandomEffects",
    "datasets",
]
