"""Pooled least squares."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self, Unpack

from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, Regression
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import DataWarning, Diagnostic
from panelfrontier.linear.within import untransformed_regression
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ConstraintsLike, Names, WeightedModelOptions
from panelfrontier.results.panel import PanelResults
from panelfrontier.storage.registry import stored_as


@stored_as("pooled")
@dataclass(frozen=True, eq=False)
class PooledEstimator(Estimator):
    """Least squares on the untransformed data."""

    has_effects = False

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        return ("wild", "pairs")

    def title(self, spec: ModelSpec) -> str:
        return "least squares with no effects"

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        return untransformed_regression(design)


class PooledOLS(PanelModel[PanelResults]):
    r"""Pooled least squares, which ignores the panel structure.

    A firm after ``|`` in the formula adds no fixed effects. It only identifies the firm, for clustering.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    **options
        ``entity``, ``time``, ``weights``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    PanelOLS : Allows for firm effects that are correlated with the regressors.
    RandomEffects : Allows for firm effects that are uncorrelated with the regressors.

    Notes
    -----
    Least squares is applied to the observations of all firms i and periods t together:

    .. math:: y_{it} = x_{it}'\beta + e_{it}.

    The error e includes any firm effect, so the estimator is consistent only if that effect is uncorrelated with the
    regressors. A firm effect also makes the errors of a firm correlated over time, so cluster the standard errors by
    firm.

    This is ``regress`` in Stata and ``model = "pooling"`` in R's plm. See :doc:`/guide/linear_models`.

    References
    ----------
    Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data. MIT Press.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> model = pfr.PooledOLS.from_formula("lwage ~ ed + exp | id", pfr.datasets.wages())
    >>> model.fit(cov_type="clustered").params.round(3).to_dict()
    {'Intercept': 5.436, 'ed': 0.076, 'exp': 0.013}
    """

    _in_linearmodels = True
    _cov_kinds = (*PanelModel._cov_kinds, "pcse")
    _results_class = PanelResults
    _estimator = PooledEstimator()

    def __init__(
        self, dependent: VariablesLike, exog: VariablesLike | None, **options: Unpack[WeightedModelOptions]
    ) -> None:
        request = self._read_request(dependent, exog, options)
        period = request.period_in_place_of_firm(options.get("entity"))
        if period:
            message = (
                f"{period} is taken as the firm, because it comes first after |, so the model has no period effects. "
                f"For those, write | firm + {period}, or add C({period}). If it is the firm, pass entity={period!r}."
            )
            with recording(request.source.diagnostics):
                warn(Diagnostic("firm-variable", message), DataWarning)
        self._build(request)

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
        PooledOLS
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        A second variable after ``|`` adds its dummies, here those of the years.

        >>> import panelfrontier as pfr
        >>> model = pfr.PooledOLS.from_formula("lwage ~ ed + exp | id + year", pfr.datasets.wages())
        >>> model.fit(cov_type="clustered").params[["ed", "exp"]].round(3).to_dict()
        {'ed': 0.074, 'exp': 0.01}
        """
        raise NotImplementedError  # The decorator supplies the body.
