"""The dynamic panel model, in which the dependent variable depends on its own past."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Self, Unpack

from panelfrontier.arguments.checks import check_choice
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance import COV_TYPES, Covariance
from panelfrontier.core.covariance_options import COVARIANCE_OPTIONS, CovarianceOptions, without_firm_clusters
from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Design
from panelfrontier.design.request import ModelRequest
from panelfrontier.dynamic.estimator import DynamicEstimator
from panelfrontier.dynamic.options import DynamicOptions
from panelfrontier.dynamic.specification import specify
from panelfrontier.errors import Diagnostic, FormulaError, PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import (
    DynamicMethod,
    ExogInstruments,
    FirstStep,
    GmmTransform,
    ModelOptions,
)
from panelfrontier.results.dynamic import DynamicResults


class DynamicPanel(PanelModel[DynamicResults]):
    r"""A panel model with lags of the dependent variable, estimated by GMM or by bias correction.

    Parameters
    ----------
    dependent, exog
        These are supplied by ``from_formula``, which you must use, because only a formula shows the lags.
    dynamic, steps, max_lag, collapse, transform, first_step, exog_instruments
        As in ``from_formula``.
    **options
        ``entity`` and ``time``, as in ``from_formula``.

    See Also
    --------
    PanelOLS : The within estimator, which is biased in this model unless the panel is long.

    Notes
    -----
    For firm i in period t, the model is

    .. math:: y_{it} = \sum_j \rho_j y_{i,t-j} + x_{it}'\beta + a_i + d_t + v_{it}.

    The firm effect :math:`a_i` may be correlated with every regressor. The period effects :math:`d_t` are optional. The
    noise v must be serially uncorrelated.

    This is ``xtabond2``, ``xtdpdsys`` and ``xtdpdbc`` in Stata, and ``pgmm`` in R's plm. See :doc:`/guide/dynamic`.

    References
    ----------
    Arellano, M. and S. Bond (1991). Some tests of specification for panel data: Monte Carlo evidence and an application
    to employment equations. Review of Economic Studies 58, 277-297.

    Blundell, R. and S. Bond (1998). Initial conditions and moment restrictions in dynamic panel data models. Journal of
    Econometrics 87, 115-143.

    Breitung, J., S. Kripfganz and K. Hayakawa (2022). Bias-corrected method of moments estimators for dynamic panel
    data models. Econometrics and Statistics 24, 116-132.

    Examples
    --------
    The true coefficients are both 0.5.

    >>> import panelfrontier as pfr
    >>> data = pfr.datasets.simulate_dynamic()
    >>> model = pfr.DynamicPanel.from_formula("y ~ lag(y) + x | firm", data, time="year")
    >>> model.fit().params.round(2).to_dict()
    {'lag(y)': 0.46, 'x': 0.44}
    """

    _accepted_features = frozenset({"instruments", "endog", "sequential"})
    _cov_kinds = ("unadjusted", "clustered")
    _results_class = DynamicResults
    _estimator: DynamicEstimator

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        dynamic: DynamicMethod = "difference",
        steps: Literal[1, 2] = 2,
        max_lag: int | None = None,
        collapse: bool = False,
        transform: GmmTransform = "differences",
        first_step: FirstStep = "full",
        exog_instruments: ExogInstruments = "transformed",
        **options: Unpack[ModelOptions],
    ) -> None:
        request = self._read_request(dependent, exog, options)
        settings = DynamicOptions(dynamic, steps, max_lag, collapse, transform, first_step, exog_instruments)
        settings.check()
        formula = request.formula
        self._check_features(request)
        _check_request(request, settings)
        request.firm_effects = True
        request.needs_initial_periods = True
        # Here endog() chooses instruments, and is not the declaration of Hausman and Taylor that the design would read.
        request.formula = replace(formula, correlated=())
        self._build(request, absorbs_constant=not settings.is_system, keep_constant=settings.is_system)
        design, self._estimator = specify(request, formula, self._design, settings)
        self._set_sample(design.spec, design, request)

    @classmethod
    @calls_constructor
    def from_formula(
        cls,
        formula: str,
        data: DataLike,
        *,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        cost: bool = False,
        dynamic: DynamicMethod = "difference",
        steps: Literal[1, 2] = 2,
        max_lag: int | None = None,
        collapse: bool = False,
        transform: GmmTransform = "differences",
        first_step: FirstStep = "full",
        exog_instruments: ExogInstruments = "transformed",
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The model, such as ``"n ~ lag(n, 1:2) + endog(w) + predet(k) + ys | firm + year"``. The dependent variable
            and each variable in ``endog()`` are instrumented by their lags 2 and beyond, and each in ``predet()`` by
            its lags 1 and beyond. Choose other lags as in ``endog(w, lags=3:5)``. Any other term is strictly exogenous.
        data : DataFrame
            A pandas or polars frame. It is never changed.
        entity : str, Series or array, optional
            The firm, if the formula does not name it after ``|``. Defaults to the first level of a two-level index.
        time : str, Series or array
            The time variable. Defaults to the other level of a two-level index.
        cost : bool, default False
            This must be False, because a dynamic model gives no efficiency scores.
        dynamic : {"difference", "system", "bias-corrected"}, default "difference"
            The estimator: Arellano and Bond's difference GMM, Blundell and Bond's system GMM, or the bias-corrected
            method of moments. The last takes none of the following options.
        steps : {2, 1}, default 2
            The number of steps of GMM.
        max_lag : int, optional
            The longest lag that is used as an instrument, unless ``lags=`` sets another.
        collapse : bool, default False
            Use one instrument for each lag, in place of one for each lag in each period.
        transform : {"differences", "orthogonal"}, default "differences"
            Remove the firm effects by first differences, or by forward orthogonal deviations.
        first_step : {"full", "block"}, default "full"
            In a system, whether the one-step weights allow for the correlation between the transformed and the level
            errors. xtabond2 and plm use ``"full"``, and xtdpdsys uses ``"block"``.
        exog_instruments : {"transformed", "stacked", "both"}, default "transformed"
            In a system, how a strictly exogenous variable instruments itself: in the transformed equations only, in all
            equations as one instrument, or as one instrument in each set of equations. The last two assume that it is
            uncorrelated with the firm effect.

        Returns
        -------
        DynamicPanel
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> data = pfr.datasets.simulate_dynamic()
        >>> model = pfr.DynamicPanel.from_formula(
        ...     "y ~ lag(y) + predet(x) | firm", data, time="year", dynamic="system", collapse=True
        ... )
        >>> model.fit().n_instruments
        14
        """
        raise NotImplementedError  # The decorator supplies the body.

    def fit(self, *, cov_type: str = "clustered", **options: Unpack[CovarianceOptions]) -> DynamicResults:
        """Estimate the model.

        Parameters
        ----------
        cov_type : {"clustered", "robust", "unadjusted"}, default "clustered"
            The first two both cluster the standard errors by firm, with Windmeijer's correction after two steps.
            ``"unadjusted"`` omits that correction. Use it only to reproduce older results.
        df_correction : {"none", "stata"}, default "none"
            ``"stata"`` multiplies the covariance by G / (G - 1) * (n - 1) / (n - K), for G firms, n observations and K
            coefficients, and uses the t distribution with G - 1 degrees of freedom. This is ``small`` in xtabond2.

        Returns
        -------
        DynamicResults
            The estimates and their tests.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> data = pfr.datasets.simulate_dynamic()
        >>> model = pfr.DynamicPanel.from_formula("y ~ lag(y) + x | firm", data, time="year")
        >>> model.fit().std_errors.round(3).to_dict()
        {'lag(y)': 0.037, 'x': 0.028}
        """
        spelling = cov_type.lower() if isinstance(cov_type, str) else cov_type
        kinds = {name: kind for name, kind in COV_TYPES.items() if kind in ("clustered", "robust", "unadjusted")}
        is_unadjusted = kinds[check_choice("cov_type", spelling, kinds)] == "unadjusted"
        if is_unadjusted and not self._estimator.has_windmeijer_correction:
            raise PanelFrontierError(
                "cov_type='unadjusted' only omits Windmeijer's correction of two-step GMM. The standard errors of this "
                "estimator are always clustered by firm, so leave cov_type out."
            )
        correction = check_choice("df_correction", options.get("df_correction") or "none", ("none", "stata"))
        shared_options = self._without_firm_clusters(dict(options)) | {"df_correction": correction, "debiased": False}
        if is_unadjusted:
            return self._fit_with(self._estimator, "unadjusted", shared_options, diagnose_options=_diagnose_unadjusted)
        return self._fit_with(self._estimator, "clustered", shared_options)

    def _without_firm_clusters(self, options: dict[str, object]) -> dict[str, object]:
        """Remove the options that ask for clusters by firm, and raise an error for any other covariance option."""
        options = without_firm_clusters(options, self._spec.firm)
        refused = [f"{name}=" for name in options if name in COVARIANCE_OPTIONS and name != "df_correction"]
        if refused:
            raise PanelFrontierError(
                f"DynamicPanel cannot use {listing(refused)}. Its standard errors are always clustered by firm, and "
                "df_correction='stata' is its only small-sample option."
            )
        return options


def _check_request(request: ModelRequest, options: DynamicOptions) -> None:
    """Raise an error for a panel, an effect or an instrument that the estimator cannot use."""
    formula = request.formula
    if not formula.text:
        raise FormulaError("Only a formula shows which regressors are lags. Call DynamicPanel.from_formula.")
    if request.time is None:
        raise FormulaError("A dynamic model needs the time variable. Name it, as in time='year'.")
    if request.cost:
        raise FormulaError("A dynamic model gives no efficiency scores, so cost= has no effect. Leave it out.")
    other_effects = [":".join(columns) for columns in request.other_effects if columns != [request.time]]
    if other_effects:
        raise FormulaError(
            f"A dynamic model takes only firm and period effects, and not those of {listing(other_effects)}. For "
            "period effects that differ between groups, add i(year, dummy, ref=...) for each group but one, where "
            "dummy is 1 in that group."
        )
    if not options.is_gmm and (formula.declarations or formula.instruments):
        raise FormulaError(
            "The bias-corrected estimator needs strictly exogenous regressors, so it cannot use endog(), predet() or "
            "instruments. Use dynamic='difference' or dynamic='system'."
        )


def _diagnose_unadjusted(design: Design, estimate: Estimate, covariance: Covariance) -> list[Diagnostic]:
    message = (
        "Without Windmeijer's correction, two-step standard errors are too small, often by a large margin. Leave out "
        "cov_type, unless you are reproducing older results."
    )
    return [Diagnostic("invalid-standard-errors", message)]
