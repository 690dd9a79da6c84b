"""The names of ``linearmodels.panel``, so that a script needs only its import changed."""

from linearmodels.panel import generate_panel_data

from panelfrontier.api.compare import compare
from panelfrontier.models.between import BetweenOLS
from panelfrontier.models.fama_macbeth import FamaMacBeth
from panelfrontier.models.first_difference import FirstDifferenceOLS
from panelfrontier.models.panel_ols import PanelOLS
from panelfrontier.models.pooled import PooledOLS
from panelfrontier.models.random_effects import RandomEffects

__all__ = [
    "BetweenOLS",
    "FamaMacBeth",
    "FirstDifferenceOLS",
    "PanelOLS",
    "PooledOLS",
    "RandomEffects",
    "compare",
    "generate_panel_data",
]
