"""The within (fixed-effects) estimator."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, Self, Unpack

from panelfrontier.arguments.checks import check_switches
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.covariance_options import CovarianceOptions
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, Regression
from panelfrontier.core.remedies import THEORY_FEATURES
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import DataError, Diagnostic, IdentificationError
from panelfrontier.linear.within import redundant_within, within_regression
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.messages.wording import listing
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ColumnsLike, ConstraintsLike, Names, WeightedModelOptions
from panelfrontier.results.panel import PanelResults
from panelfrontier.storage.registry import stored_as


@stored_as("within")
@dataclass(frozen=True, eq=False)
class WithinEstimator(Estimator):
    """Least squares, or two-stage least squares, after the fixed effects are partialled out.

    With ``drop_absorbed``, regressors that are absorbed by the effects or collinear are dropped with a warning.
    Otherwise they raise an error.
    """

    drop_absorbed: bool

    def title(self, spec: ModelSpec) -> str:
        method = "two-stage least squares" if spec.endogenous else "least squares"
        return f"{method} with {'fixed' if spec.absorbed else 'no'} effects"

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        if spec.endogenous:
            return ("pairs",)
        return ("residual", "wild", "pairs") if spec.firm_effects else ("wild", "pairs")

    def prepare(self, design: Design) -> Design:
        if not self.drop_absorbed:
            return design
        substituted = design.substituted
        dropped = [substituted.spec.names[j] for j in sorted(redundant_within(substituted))]
        if not dropped:
            return design
        reduced = design.select([j for j, name in enumerate(design.spec.names) if name not in dropped])
        if not reduced.spec.names:
            raise IdentificationError(f"The effects absorb every regressor: {listing(dropped)}. Absorb fewer effects.")
        message = f"Dropped as absorbed by the fixed effects, or as collinear: {listing(dropped, 20)}."
        warn(Diagnostic("absorbed-regressors", message))
        return reduced

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        return within_regression(design)


def _add_other_effects(request: ModelRequest, time_effects: bool | None, other_effects: ColumnsLike | None) -> None:
    """Add the time effects and the columns of ``other_effects=`` to those that the formula absorbs."""
    names = []
    if other_effects is not None:
        with recording(request.source.diagnostics):
            names = request.source.names_of("other_effects", other_effects)
    if time_effects or request.formula.time_effects:
        if request.time is None:
            raise DataError("Time effects need the time variable. Pass time='year', or write y ~ x | firm + year.")
        names.insert(0, request.time)
    request.other_effects += [[name] for name in names if [name] not in request.other_effects]


def _diagnose_count_effects(
    count_effects: bool, design: Design, estimate: Estimate, covariance: Covariance
) -> list[Diagnostic]:
    """Report if the covariance's small-sample factor ignores what ``auto_df`` and ``count_effects`` ask for.

    This is a warning and not an error, because linearmodels accepts the same call.
    """
    regressors = len(estimate.params)
    absorbed = estimate.df_model - regressors

    def small_sample_factor(counts_effects: bool | None) -> float:
        return replace(covariance, count_effects=counts_effects).factor(design, design.nobs, regressors, absorbed)

    actual_factor = small_sample_factor(covariance.count_effects)
    requested_factor = small_sample_factor(count_effects)
    opposite_factor = small_sample_factor(not count_effects)
    if actual_factor != requested_factor:
        message = f"As in linearmodels, count_effects={count_effects} is ignored unless you also pass auto_df=False."
    elif design.effects and requested_factor == opposite_factor and covariance.correction != "linearmodels":
        message = (
            f"df_correction={covariance.correction!r} decides how the effects count in the degrees of freedom, so "
            "auto_df and count_effects are ignored."
        )
    else:
        return []
    return [Diagnostic("option-ignored", message)]


class PanelOLS(PanelModel[PanelResults]):
    r"""The within estimator: least squares, or two-stage least squares, with any number of fixed effects.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    entity_effects, time_effects, other_effects, singletons, drop_absorbed
        As in ``from_formula``.
    **options
        ``entity``, ``time``, ``weights``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    RandomEffects : More efficient if the firm effects are uncorrelated with the regressors.
    FirstDifferenceOLS : Removes the firm effects by differencing.
    StochasticFrontier : Estimates inefficiency by maximum likelihood.

    Notes
    -----
    For firm i in period t, the model with firm fixed effects is

    .. math:: y_{it} = x_{it}'\beta + \alpha_i + v_{it}.

    The firm effect :math:`\alpha_i` may be correlated with the regressors. The noise v must be uncorrelated with the
    regressors of every period. Subtracting each firm's means removes the effects, and least squares is applied to

    .. math:: y_{it} - \bar{y}_i = (x_{it} - \bar{x}_i)'\beta + v_{it} - \bar{v}_i.

    The coefficients of time-invariant regressors are therefore not identified. Further fixed effects are partialled out
    too, and ``[p ~ z]`` in the formula instruments p with z. By default, the result's ``efficiency()`` measures each
    firm's distance from the best firm effect (Schmidt and Sickles 1984).

    This is ``xtreg, fe`` in Stata and ``model = "within"`` in R's plm. See :doc:`/guide/linear_models`.

    References
    ----------
    Arellano, M. (1987). Computing robust standard errors for within-groups estimators. Oxford Bulletin of Economics and
    Statistics 49, 431-434.

    Cornwell, C., Schmidt, P. and Sickles, R. C. (1990). Production frontiers with cross-sectional and time-series
    variation in efficiency levels. Journal of Econometrics 46, 185-200.

    Schmidt, P. and Sickles, R. C. (1984). Production frontiers and panel data. Journal of Business and Economic
    Statistics 2, 367-374.

    Examples
    --------
    Estimate a Cobb-Douglas production function with farm effects.

    >>> import panelfrontier as pfr
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
    >>> res = pfr.PanelOLS.from_formula(formula, pfr.datasets.rice_farms()).fit()
    >>> res.params.round(3).to_dict()
    {'log(size)': 0.617, 'log(totlabor)': 0.354}

    Without a formula, pass pandas objects that are indexed by firm and period.

    >>> wages = pfr.datasets.wages().set_index(["id", "year"])
    >>> model = pfr.PanelOLS(wages["lwage"], wages[["exp", "wks"]], entity_effects=True)
    >>> model.fit().params.round(3).to_dict()
    {'exp': 0.097, 'wks': 0.001}
    """

    _accepted_features = (
        frozenset({"weights", "other_effects", "effect_keywords", "instruments", "trend"}) | THEORY_FEATURES
    )
    _in_linearmodels = True
    _cov_kinds = (*PanelModel._cov_kinds, "pcse")
    _results_class = PanelResults

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        entity_effects: bool | None = None,
        time_effects: bool | None = None,
        other_effects: ColumnsLike | None = None,
        singletons: bool = True,
        drop_absorbed: bool = False,
        **options: Unpack[WeightedModelOptions],
    ) -> None:
        check_switches(entity_effects=entity_effects, time_effects=time_effects)
        check_switches(singletons=singletons, drop_absorbed=drop_absorbed)
        request = self._read_request(dependent, exog, options)
        request.firm_effects = bool(entity_effects or request.formula.entity_effects or request.formula.fixed_effects)
        _add_other_effects(request, time_effects, other_effects)
        request.warn_if_overruled("entity_effects", entity_effects, request.firm_effects)
        request.warn_if_overruled("time_effects", time_effects, [request.time] in request.other_effects)
        request.singletons = singletons
        self._build(request, absorbs_constant=request.firm_effects or bool(request.other_effects))
        self._estimator = WithinEstimator(bool(drop_absorbed))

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
        entity_effects: bool | None = None,
        time_effects: bool | None = None,
        other_effects: ColumnsLike | None = None,
        singletons: bool = True,
        drop_absorbed: bool = False,
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The model, such as ``"log(y) ~ log(k) + log(l) | firm + year"``.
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
        entity_effects, time_effects : bool, optional
            Absorb firm effects, or time effects. Together they are plm's ``effect = "twoways"``. The effects that the
            formula names after ``|`` are absorbed in any case.
        other_effects : str, list of str or DataFrame, optional
            Further fixed effects to absorb.
        singletons : bool, default True
            Keep observations that are the only one in a group of some fixed effect.
        drop_absorbed : bool, default False
            Drop regressors that are absorbed by the effects or collinear, with a warning in place of an error.

        Returns
        -------
        PanelOLS
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Absorb the effects of both the farm and the season.

        >>> import panelfrontier as pfr
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id + season"
        >>> model = pfr.PanelOLS.from_formula(formula, pfr.datasets.rice_farms())
        >>> model.fit().params.round(3).to_dict()
        {'log(size)': 0.64, 'log(totlabor)': 0.263}
        """
        raise NotImplementedError  # The decorator supplies the body.

    @property
    def entity_effects(self) -> bool:
        """Whether the model has firm fixed effects."""
        return self._spec.firm_effects

    @property
    def time_effects(self) -> bool:
        """Whether the model has time fixed effects."""
        return [self._spec.time] in self._spec.other_effects

    @property
    def other_effects(self) -> bool:
        """Whether the model has fixed effects other than those of the firm and of time."""
        return len(self._spec.other_effects) > int(self.time_effects)

    def fit(
        self,
        *,
        cov_type: str = "unadjusted",
        auto_df: bool = True,
        count_effects: bool | None = None,
        use_lsdv: bool = False,
        use_lsmr: bool = False,
        low_memory: bool | None = None,
        **options: Unpack[CovarianceOptions],
    ) -> PanelResults:
        """Estimate the model, with the standard errors of your choice.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered", "kernel", "autocorrelated", "pcse"}, default "unadjusted"
            The kind of standard error. The last three need the time variable. The aliases of linearmodels work too.

            - ``"unadjusted"`` assumes homoskedastic, uncorrelated noise.
            - ``"robust"`` (White) allows for heteroskedasticity only.
            - ``"clustered"`` also allows for any correlation within a cluster. This is ``vce(cluster)`` in Stata.
            - ``"kernel"`` (Driscoll-Kraay) allows for correlation across firms and over time, and needs many periods.
              This is ``xtscc`` in Stata.
            - ``"autocorrelated"`` (Newey-West) allows for serial correlation within firms.
            - ``"pcse"`` (Beck-Katz) allows for correlation across firms within a period, and needs many periods.
        clusters : str, array_like or list of them, optional
            For ``"clustered"``, one or two cluster variables, by name or by value. The default is the firm.
            Observations whose cluster is missing are dropped.
        cluster_entity, cluster_time : bool, optional
            For ``"clustered"``, cluster by firm or by period. Pass both for two-way clustering.
        df_correction : {"linearmodels", "stata", "none"}, default "linearmodels"
            The small-sample factor, which the Notes give. ``"stata"`` matches ``xtreg, fe vce(cluster)``, and
            ``"none"`` matches ``vcovHC`` in R's plm.
        debiased : bool, default True
            Subtract the regressors from the degrees of freedom, and use the t distribution in place of the normal.
        extra_df : int, default 0
            Further degrees of freedom to subtract in the small-sample factor.
        group_debias : bool, default False
            For ``"clustered"``, multiply the default factor by G / (G - 1) * (n - 1) / n, for G clusters and n
            observations.
        auto_df : bool, default True
            Subtract the fixed effects from the degrees of freedom, unless there is only one set of effects and it is
            nested in the clusters.
        count_effects : bool, optional
            With ``auto_df=False``, whether to subtract the fixed effects. By default they are subtracted.
        kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
            For ``"kernel"`` and ``"autocorrelated"``, the weights of the lags.
        bandwidth : float, optional
            The number of those lags. With T periods, the default is floor(4 (T / 100)^(2/9)).
        use_lsdv, use_lsmr, low_memory : bool
            The choices of algorithm in linearmodels. They are accepted, and have no effect.

        Returns
        -------
        PanelResults
            The estimates, with their tests, the firm effects and ``efficiency()``.

        Notes
        -----
        **When to cluster.** The fixed effects remove a firm's mean, but its shocks usually remain correlated over time.
        Conventional and White standard errors are then usually too small. Clustering allows for heteroskedasticity and
        for any correlation within a cluster, and assumes that different clusters are independent. It does not change
        the coefficients. Stata's ``xtreg, fe vce(robust)`` clusters by firm, so it corresponds to ``"clustered"`` and
        not to ``"robust"``.

        **What to cluster by.** The firm is the usual choice, and the default. If firms were sampled in groups, or a
        regressor such as a policy is assigned to whole groups, cluster by the group, as in ``clusters="region"``.

        **Two-way clustering** also allows for correlation between firms in the same period. Pass
        ``cluster_entity=True`` and ``cluster_time=True``, or two variables in ``clusters``. It needs many clusters in
        both dimensions. In a short panel, absorb time effects and cluster by firm instead.

        **Few clusters** make confidence intervals too short, and tests reject too often. Use ``df_correction="stata"``,
        or with one-way clustering the result's ``bootstrap(kind="wild")``. With fewer than 8 clusters you get the
        warning ``few-clusters``. Stata's factor removes the warning, unless there are only two clusters.

        **Small-sample factors.** With n observations, K regressors, A absorbed effects and G clusters, the clustered
        covariance is multiplied by the following factor. With two-way clustering, G is the smaller of the two numbers.

        - ``"linearmodels"``: n / (n - K - A). A is 0 if there is one set of effects and it is nested in the clusters.
        - ``"stata"``: G / (G - 1) * (n - 1) / (n - K - A), where all the effects that are nested in the clusters count
          as one parameter. Tests use the t distribution with G - 1 degrees of freedom.
        - ``"none"``: 1.

        The formulas of the covariances are in :doc:`/guide/standard_errors`.

        Examples
        --------
        Compare conventional standard errors with those clustered by farm, and then by village.

        >>> import panelfrontier as pfr
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> model = pfr.PanelOLS.from_formula(formula, pfr.datasets.rice_farms())
        >>> model.fit().std_errors.round(3).to_dict()
        {'log(size)': 0.035, 'log(totlabor)': 0.035}
        >>> model.fit(cov_type="clustered").std_errors.round(3).to_dict()
        {'log(size)': 0.048, 'log(totlabor)': 0.041}
        >>> res = model.fit(cov_type="clustered", clusters="region", df_correction="stata")
        >>> res.std_errors.round(3).to_dict()
        {'log(size)': 0.034, 'log(totlabor)': 0.046}
        """
        check_switches(auto_df=auto_df, count_effects=count_effects)
        check_switches(use_lsdv=use_lsdv, use_lsmr=use_lsmr, low_memory=low_memory)
        if auto_df and count_effects is None:
            return self._fit_with(self._estimator, cov_type, options)
        count_effects = True if count_effects is None else bool(count_effects)
        return self._fit_with(
            self._estimator,
            cov_type,
            options,
            count_effects=None if auto_df else count_effects,
            diagnose_options=partial(_diagnose_count_effects, count_effects),
        )
