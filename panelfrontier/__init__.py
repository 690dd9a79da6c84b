"""Formula-driven panel econometrics and efficiency analysis."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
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
    from panelfrontier.models.adaptive_lasso import AdaptiveLasso, LassoResults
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
    from panelfrontier.models.random_effects import GlsResults, RandomEffects
    from panelfrontier.models.results import PanelResults
    from panelfrontier.models.smooth_results import SmoothResults
    from panelfrontier.models.stochastic_frontier import StochasticFrontier
    from panelfrontier.models.storage import load
    from panelfrontier.report.comparison import Comparison

__version__ = "0.2.0"

# A name's module is imported when the name is first used.
_NAMES = {
    "efficiency.best": ["BestFirms"],
    "efficiency.result": ["Efficiency"],
    "efficiency.table": ["EfficiencyTable", "efficiency_table"],
    "errors": [
        "DataError",
        "DataWarning",
        "EstimationWarning",
        "FormulaError",
        "IdentificationError",
        "PanelFrontierError",
        "PanelFrontierWarning",
    ],
    "inference.bootstrap": ["Bootstrap"],
    "inference.hypothesis": ["HypothesisTest"],
    "models.adaptive_lasso": ["AdaptiveLasso", "LassoResults"],
    "models.between": ["BetweenOLS"],
    "models.compare": ["compare"],
    "models.first_difference": ["FirstDifferenceOLS"],
    "models.front_door": ["fit"],
    "models.frontier_results": ["FrontierResults"],
    "models.hausman_taylor": ["HausmanTaylor"],
    "models.interop": ["estimate_efficiency", "hausman"],
    "models.panel_ols": ["PanelOLS"],
    "models.partially_linear": ["PartiallyLinear"],
    "models.pooled": ["PooledOLS"],
    "models.production": ["ReturnsToScale"],
    "models.random_effects": ["GlsResults", "RandomEffects"],
    "models.results": ["PanelResults"],
    "models.smooth_results": ["SmoothResults"],
    "models.stochastic_frontier": ["StochasticFrontier"],
    "models.storage": ["load"],
    "report.comparison": ["Comparison"],
}
_HOMES = {name: module for module, names in _NAMES.items() for name in names}
__all__ = [*sorted(_HOMES), "datasets"]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("panelfrontier.datasets")
    if name not in _HOMES:
        raise AttributeError(f"module 'panelfrontier' has no attribute {name!r}")
    globals()[name] = found = getattr(import_module(f"panelfrontier.{_HOMES[name]}"), name)
    return found


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
