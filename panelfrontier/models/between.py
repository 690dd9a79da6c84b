"""Least squares on firm means."""

from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.errors import DataError, check_switches
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.regression import Estimate, Regression
from panelfrontier.models.base import PanelModel
from panelfrontier.models.results import PanelResults
from panelfrontier.numerics.groups import Array, column_norms, scale_rows


class BetweenResults(PanelResults):
    @property
    def _residual_index(self) -> pd.Index:
        return self._design.firms.index

    def _effects_and_noise(self, unexplained: Array) -> tuple[Array, Array]:
        effects = self._design.firms.groups.expand(self._transformed_residuals)
        return effects, unexplained - effects

    @property
    def pesaran_cd(self) -> HypothesisTest:
        """Not applicable to firm means."""
        return HypothesisTest.not_applicable("Pesaran CD test", "firm means have no residuals over time.")


class BetweenOLS(PanelModel):
    """Least squares on each firm's means.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex. Most users call ``from_formula`` instead.
    **options
        ``entity``, ``time`` and ``weights``, as in ``from_formula``.
    """

    _in_linearmodels = True
    _bootstrap_kinds = ("wild", "pairs")
    _cov_kinds = ("unadjusted", "robust", "clustered")
    _results_class = BetweenResults

    def fit(self, *, cov_type: str = "unadjusted", reweight: bool = False, **options: Any) -> PanelResults:
        """Estimate the model.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered"}
            The kind of standard error. Clusters must be constant within firms.
        reweight : bool, default False
            Weigh each firm by its number of rows.
        **options
            Options of the covariance, as in ``PooledOLS.fit``.

        Returns
        -------
        PanelResults
        """
        check_switches(reweight=reweight)
        return self._fit(cov_type, options, reweight=bool(reweight))

    @property
    def _title(self) -> str:
        return "least squares on firm means"

    def _estimate(self, design: Design, covariance: Covariance, **settings: Any) -> Estimate:
        for clusters in covariance.clusters:
            if not design.firms.groups.nested_in(clusters.groups):
                raise DataError(
                    f"{clusters.name} varies within firms, so it cannot cluster firm means. Choose another."
                )
        return super()._estimate(design, covariance, **settings)

    def _regression(self, design: Design, **settings: Any) -> Regression:
        firms = design.firms.groups
        weighted = settings["reweight"] or (design.weights is not None and np.ptp(design.weights) > 0)
        weights = firms.totals(design.weights) * firms.size / design.nobs if weighted else None
        root = None if weights is None else np.sqrt(weights)
        y, x = (scale_rows(firms.means(values, design.weights), root) for values in (design.y, design.x))
        return Regression(
            y,
            x,
            weights,
            rows=firms.first_rows,
            magnitude=column_norms(design.x) / np.sqrt(firms.counts.mean()),
        )
