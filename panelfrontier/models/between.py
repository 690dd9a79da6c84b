"""The between estimator: least squares on firm means."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self, Unpack

import numpy as np

from panelfrontier.arguments.checks import check_switches
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.covariance_options import CovarianceOptions
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, Regression
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import DataError
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ConstraintsLike, Names, WeightedModelOptions
from panelfrontier.numerics.groups import Array, column_norms, scale_rows
from panelfrontier.results.panel import PanelResults
from panelfrontier.storage.registry import stored_as


@stored_as("between")
@dataclass(frozen=True, eq=False)
class BetweenEstimator(Estimator):
    """Least squares of the firm means of y on the firm means of x.

    The means use any weights. If those are unequal, or if ``reweight`` is set, each firm is weighted by the sum of its
    observations' weights. Without weights, that sum is its number of observations.
    """

    reweight: bool = False

    observations = "firms"

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        return ("wild", "pairs")

    def title(self, spec: ModelSpec) -> str:
        return "least squares on firm means"

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        for clusters in covariance.clusters:
            if not design.firms.groups.nested_in(clusters.groups):
                raise DataError(
                    f"{clusters.name} varies within firms, so it cannot be used to cluster a regression on firm means. "
                    "Choose a variable that is constant within firms."
                )
        return super().estimate(design, covariance)

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        firms = design.firms.groups
        has_unequal_weights = design.weights is not None and np.ptp(design.weights) > 0
        firm_weights = None
        root_weights = None
        if self.reweight or has_unequal_weights:
            firm_weights = firms.totals(design.weights) * firms.size / design.nobs
            root_weights = np.sqrt(firm_weights)
        return Regression(
            scale_rows(firms.means(design.y, design.weights), root_weights),
            scale_rows(firms.means(design.x, design.weights), root_weights),
            firm_weights,
            rows=firms.first_rows,
            original_norms=column_norms(design.x) / np.sqrt(firms.counts.mean()),
        )


class BetweenOLS(PanelModel[PanelResults]):
    r"""The between estimator: least squares on each firm's means.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    **options
        ``entity``, ``time``, ``weights``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    PanelOLS : Uses only the variation within firms.
    RandomEffects : Combines the variation between firms and within them.

    Notes
    -----
    The regression has one observation for each firm i, and a bar denotes the mean over that firm's periods:

    .. math:: \bar{y}_i = \bar{x}_i'\beta + \alpha_i + \bar{v}_i.

    The firm effect :math:`\alpha_i` and the mean noise make up the error, so both must be uncorrelated with the means
    of the regressors. Time-invariant regressors are allowed.

    This is ``xtreg, be`` in Stata and ``model = "between"`` in R's plm. See :doc:`/guide/linear_models`.

    References
    ----------
    Mundlak, Y. (1978). On the pooling of time series and cross section data. Econometrica 46, 69-85.

    Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data. MIT Press.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> res = pfr.BetweenOLS.from_formula("lwage ~ ed + exp | id", pfr.datasets.wages()).fit()
    >>> res.params.round(3).to_dict()
    {'Intercept': 5.53, 'ed': 0.074, 'exp': 0.01}
    """

    _in_linearmodels = True
    _cov_kinds = ("unadjusted", "robust", "clustered")
    _results_class = PanelResults

    def __init__(
        self, dependent: VariablesLike, exog: VariablesLike | None, **options: Unpack[WeightedModelOptions]
    ) -> None:
        self._build(self._read_request(dependent, exog, options))

    @classmethod
    @calls_constructor
    def from_formula(
        cls,
        formula: str,
        data: DataLike,
        *,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        weights: ColumnLike | None = None,
        cost: bool = False,
        constraints: ConstraintsLike | None = None,
        returns: Literal["constant"] | None = None,
        prices: Names | None = None,
        monotone: bool | Names = False,
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The model, such as ``"log(y) ~ log(k) + log(l) | firm"``.
        data : DataFrame
            A pandas or polars frame. It is never changed.
        entity : str, Series or array, optional
            The firm, if the formula does not name it after ``|``. Defaults to the first level of a two-level index.
        time : str, Series or array, optional
            The time variable. Defaults to the other level of a two-level index.
        weights : str, Series or array, optional
            Positive weights that are inversely proportional to the variance of the noise.
        cost : bool, default False
            Whether this is a cost frontier, on which the most efficient firm has the lowest effect.
        constraints : str or list of str, optional
            Linear equalities in the coefficients, such as ``"log(k) + log(l) = 1"``. See :doc:`/guide/theory`.
        returns : {"constant"}, optional
            Impose constant returns to scale at every observation.
        prices : list of str, optional
            The input prices of a cost function, which is then homogeneous of degree 1 in them. Implies ``cost=True``.
        monotone : bool or list of str, default False
            Impose that no elasticity is negative at any observation, for every logged variable or for those listed.

        Returns
        -------
        BetweenOLS
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        The 1,026 observations of the rice farms give 171 farm means.

        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> pfr.BetweenOLS.from_formula("log(goutput) ~ log(size) | id", rice).fit().nobs
        171
        """
        raise NotImplementedError  # The decorator supplies the body.

    @staticmethod
    def _transform_dummies(design: Design, dummies: Array) -> Array:
        """Return the dummies' firm means, among which the redundant dummies are then found."""
        return design.firms.groups.means(dummies, design.weights)

    def fit(
        self, *, cov_type: str = "unadjusted", reweight: bool = False, **options: Unpack[CovarianceOptions]
    ) -> PanelResults:
        """Estimate the model by least squares on the firm means.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered"}, default "unadjusted"
            The standard errors: conventional, robust to heteroskedasticity (White), or clustered. Each firm is one
            observation, so ``"robust"`` already allows for any correlation within a firm.
        reweight : bool, default False
            Weight each firm by its number of observations, which matters only in an unbalanced panel. This is ``wls``
            in Stata.
        clusters : str, array_like or list of them, optional
            For ``"clustered"``, one or two cluster variables, by name or by value. They must be constant within firms.
        cluster_entity : bool, optional
            For ``"clustered"``, cluster by firm. This is the default if ``clusters`` is not given.
        df_correction : {"linearmodels", "stata", "none"}, default "linearmodels"
            The small-sample factor: that of linearmodels, the cluster factor of Stata's xtreg, or none (R's HC0).
        debiased : bool, default True
            Subtract the regressors from the degrees of freedom, and use the t distribution in place of the normal.
        extra_df : int, default 0
            Further degrees of freedom to subtract in the small-sample factor.
        group_debias : bool, default False
            For ``"clustered"``, multiply the default factor by G / (G - 1) * (n - 1) / n, for G clusters and n
            observations.

        Returns
        -------
        PanelResults
            The estimates and their tests. ``nobs`` is the number of firms.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> model = pfr.BetweenOLS.from_formula("lwage ~ ed + exp | id", pfr.datasets.wages())
        >>> model.fit(cov_type="robust").std_errors.round(4).to_dict()
        {'Intercept': 0.0829, 'ed': 0.0053, 'exp': 0.0015}
        """
        check_switches(reweight=reweight)
        return self._fit_with(BetweenEstimator(bool(reweight)), cov_type, options)
