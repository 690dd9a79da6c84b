"""Pooled least squares."""

from typing import Any

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.inference.regression import Regression
from panelfrontier.inference.transforms import levels
from panelfrontier.models.base import PanelModel
from panelfrontier.models.results import PanelResults
from panelfrontier.numerics.groups import Array


class NoEffectsResults(PanelResults):
    def _effects_and_noise(self, unexplained: Array) -> tuple[Array, Array]:
        return np.full(len(unexplained), np.nan), unexplained


class PooledOLS(PanelModel):
    """Least squares that ignores the panel. A bar only names the firm, for clustering.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex. Most users call ``from_formula`` instead.
    **options
        ``entity``, ``time`` and ``weights``, as in ``from_formula``.
    """

    _in_linearmodels = True
    _bootstrap_kinds = ("wild", "pairs")
    _results_class = NoEffectsResults

    @property
    def _title(self) -> str:
        return "least squares with no effects"

    def _regression(self, design: Design, **settings: Any) -> Regression:
        return levels(design)
