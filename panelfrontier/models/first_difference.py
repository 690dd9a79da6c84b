"""Least squares on changes from one period to the next."""

from typing import Any

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.errors import FormulaError, IdentificationError, listing
from panelfrontier.inference.regression import Regression, check_degrees_of_freedom
from panelfrontier.models.base import PanelModel
from panelfrontier.models.pooled import NoEffectsResults
from panelfrontier.numerics.groups import column_norms, scale_rows
from panelfrontier.numerics.least_squares import vanished


class DifferenceResults(NoEffectsResults):
    def _summary_notes(self) -> list[str]:
        used = self._sample_size[0]
        lost = f"{used - self.nobs:,} of the {used:,} rows have no row in the period before, and give no difference."
        return [*super()._summary_notes(), lost]


class FirstDifferenceOLS(PanelModel):
    """Least squares on each firm's changes between successive periods of the sample.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex, with no constant. Most users call ``from_formula`` instead.
    **options
        ``entity``, ``time`` and ``weights``, as in ``from_formula``.
    """

    _in_linearmodels = True
    _bootstrap_kinds = ("wild", "pairs")
    _results_class = DifferenceResults

    def __init__(self, dependent: Any, exog: Any, **options: Any) -> None:
        self._build(self._read(dependent, exog, **options), absorbs=True)
        if self.has_constant:
            raise FormulaError("Differencing removes a constant. Leave it out, or add the time variable for a trend.")

    @property
    def _title(self) -> str:
        return "least squares on first differences"

    def _regression(self, design: Design, **settings: Any) -> Regression:
        time = design.times("FirstDifferenceOLS").labels
        cells = design.firms.codes * (len(time.levels) + 1) + time.codes
        order = np.argsort(cells, kind="stable")
        follows = np.flatnonzero(np.diff(cells[order]) == 1)
        follows = follows[np.argsort(order[follows + 1], kind="stable")]
        earlier, later = order[follows], order[follows + 1]
        check_degrees_of_freedom(len(later), design.x.shape[1])
        y, x = ((values.T[..., later] - values.T[..., earlier]).T for values in (design.y, design.x))
        if (gone := vanished(x, design.x)).any():
            raise IdentificationError(
                f"{listing(np.array(design.recipe.names)[gone])} never changes within a firm, so differencing removes "
                "it. Leave it out; HausmanTaylor and RandomEffects can estimate it."
            )
        weights = root = None
        if design.weights is not None:
            weights = 1 / (1 / design.weights[earlier] + 1 / design.weights[later])
            weights /= weights.mean()
            root = np.sqrt(weights)
        return Regression(
            scale_rows(y, root), scale_rows(x, root), weights, rows=later, magnitude=column_norms(design.x)
        )
