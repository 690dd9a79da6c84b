"""Formula-driven panel econometrics and efficiency analysis."""

from panelfrontier import datasets
from panelfrontier.efficiency.best import BestFirms
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.table import EfficiencyTable, efficiency_table
from panelfrontier.errors import (
    DataError,
    DataWarning,
    EstimationWarning,
    FormulaError,
    IdentificationError,
    PanelFrontierError,
    PanelFrontierWarning,
)
from panelfrontier.inference.bootstrap import Bootstrap
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.models.adaptive_lasso import AdaptiveLasso
from panelfrontier.models.between import BetweenOLS
from panelfrontier.models.compare import compare
from panelfrontier.models.first_difference import FirstDifferenceOLS
from panelfrontier.models.front_door import fit
from panelfrontier.models.frontier_results import FrontierResults
from panelfrontier.models.hausman_taylor import HausmanTaylor
from panelfrontier.models.interop import estimate_efficiency, hausman
from panelfrontier.models.panel_ols import PanelOLS
from panelfrontier.models.partially_linear import PartiallyLinear
from panelfrontier.models.pooled import PooledOLS
from panelfrontier.models.production import ReturnsToScale
from panelfrontier.models.random_effects import RandomEffects
from panelfrontier.models.results import PanelResults
from panelfrontier.models.stochastic_frontier import StochasticFrontier
from panelfrontier.models.storage import load
from panelfrontier.report.comparison import Comparison

__version__ = "0.1.0"

__all__ = [
    "AdaptiveLasso",
    "BestFirms",
    "BetweenOLS",
    "Bootstrap",
    "Comparison",
    "DataError",
    "DataWarning",
    "Efficiency",
    "EfficiencyTable",
    "EstimationWarning",
    "FirstDifferenceOLS",
    "FormulaError",
    "FrontierResults",
    "HausmanTaylor",
    "HypothesisTest",
    "IdentificationError",
    "PanelFrontierError",
    "PanelFrontierWarning",
    "PanelOLS",
    "PanelResults",
    "PartiallyLinear",
    "PooledOLS",
    "RandomEffects",
    "ReturnsToScale",
    "StochasticFrontier",
    "compare",
    "datasets",
    "efficiency_table",
    "estimate_efficiency",
    "fit",
    "hausman",
    "load",
]
