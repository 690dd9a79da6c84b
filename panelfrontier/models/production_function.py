"""The production function of firms that choose their inputs knowing their productivity."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Self, Unpack

from panelfrontier.arguments.checks import is_whole_number
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance import COV_TYPES
from panelfrontier.core.covariance_options import COVARIANCE_OPTIONS, CovarianceOptions, without_firm_clusters
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import FormulaError, PanelFrontierError
from panelfrontier.messages.issuing import recording
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ModelOptions, ProxyMethod, TermsLike
from panelfrontier.models.specification import add_auxiliary_formulas
from panelfrontier.proxy import data_checks, specification
from panelfrontier.proxy.estimator import ProxyEstimator
from panelfrontier.proxy.options import PROXY, ProxyOptions
from panelfrontier.results.proxy import ProductionResults


class ProductionFunction(PanelModel[ProductionResults]):
    r"""A production function by the methods of Olley-Pakes, Levinsohn-Petrin or Ackerberg-Caves-Frazer (ACF).

    Parameters
    ----------
    dependent, exog
        These are supplied by ``from_formula``, which you must use.
    state, proxy, method, exit, degree, markov_degree, controls
        As in ``from_formula``.
    **options
        ``entity`` and ``time``, as in ``from_formula``.

    See Also
    --------
    DynamicPanel : System GMM, which assumes a linear process for productivity and needs no proxy.
    StochasticFrontier : A model of inefficiency that is unrelated to the choice of inputs.

    Notes
    -----
    With output and the inputs in logs, the model is

    .. math:: y_{it} = f(x_{it}) + \omega_{it} + e_{it}, \qquad \omega_{it} = g(\omega_{i,t-1}) + v_{it}.

    The firm knows its productivity :math:`\omega` when it chooses its free inputs, but its state variables were fixed
    before the innovation :math:`v`. The proxy rises with productivity, so a polynomial in it and the inputs separates
    :math:`\omega` from the noise :math:`e`.

    This is ``prodest`` in R and in Stata. See :doc:`/guide/production_functions`.

    References
    ----------
    Olley, G. S. and A. Pakes (1996). The dynamics of productivity in the telecommunications equipment industry.
    Econometrica 64, 1263-1297.

    Levinsohn, J. and A. Petrin (2003). Estimating production functions using inputs to control for unobservables.
    Review of Economic Studies 70, 317-341.

    Ackerberg, D. A., K. Caves and G. Frazer (2015). Identification properties of recent production function estimators.
    Econometrica 83, 2411-2451.

    Examples
    --------
    The true elasticities are 0.6 and 0.4.

    >>> import panelfrontier as pfr
    >>> plants = pfr.datasets.simulate_plants()
    >>> model = pfr.ProductionFunction.from_formula(
    ...     "y ~ l + k | firm", plants, time="year", state="k", proxy="m"
    ... )
    >>> model.fit().params.round(2).to_dict()
    {'l': 0.6, 'k': 0.4}
    """

    _accepted_features = frozenset[str]()
    _cov_kinds = ("clustered",)
    _results_class = ProductionResults
    _estimator: ProxyEstimator

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        state: str | Sequence[str] | None = None,
        proxy: TermsLike | None = None,
        method: ProxyMethod = "acf",
        exit: bool = False,
        degree: int = 3,
        markov_degree: int = 3,
        controls: str | Sequence[str] | None = None,
        **options: Unpack[ModelOptions],
    ) -> None:
        request = self._read_request(dependent, exog, options)
        ProxyOptions(method, exit, degree, markov_degree).check()
        if request.formula.time_effects or request.period_in_place_of_firm(options.get("entity")):
            raise FormulaError("ProductionFunction takes its period effects as | firm + year, with the firm first.")
        self._check_features(request)
        settings = ProxyOptions(method, bool(exit), int(degree), int(markov_degree), _read_panel(request))
        if state is None or proxy is None:
            raise FormulaError(
                "ProductionFunction needs the inputs that are fixed in advance, and a proxy for productivity. Name "
                "both, as in state='log(k)', proxy='log(m)'."
            )
        inputs = specification.read_inputs(request.formula)
        terms = specification.read_input_terms(request.formula, inputs, state)
        if terms.products and degree < 2:
            raise FormulaError("A translog needs a first stage of degree=2 or more.")
        add_auxiliary_formulas(request, {PROXY: proxy})
        proxies = specification.read_proxies(request)

        # Productivity contains the intercept, and each stage removes the period effects itself.
        request.formula = replace(request.formula, intercept=False)
        request.other_effects = []
        self._build(request, absorbs_constant=True)
        design = self._design
        specification.check_numeric(design)
        is_named_control = specification.flag_terms(inputs, controls, "control")
        terms = specification.with_factors_of_production(terms, design, is_named_control)
        specification.check_roles(design, terms, inputs, proxies)
        data_checks.check_no_stored_products(design, terms)
        diagnostics = list(design.spec.diagnostics)
        with recording(diagnostics):
            data_checks.warn_of_levels(design, terms)
            data_checks.warn_of_ratios(design)
            data_checks.warn_of_censored_proxies(design)
            if not settings.is_acf:
                data_checks.warn_of_free_controls(design, terms)
            if settings.exit:
                design = specification.with_survival(design, request)
        dummies = [str(request.time)] if settings.period_effects else []
        spec = replace(design.spec, effects_as_dummies=dummies, diagnostics=diagnostics)
        self._set_sample(spec, replace(design, spec=spec), request)
        self._estimator = ProxyEstimator(settings, terms)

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
        state: str | Sequence[str] | None = None,
        proxy: TermsLike | None = None,
        method: ProxyMethod = "acf",
        exit: bool = False,
        degree: int = 3,
        markov_degree: int = 3,
        controls: str | Sequence[str] | None = None,
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The output and the inputs in logs, such as ``"log(va) ~ log(l) + log(k) | firm"``. The right side is a sum
            of inputs, or one ``translog()``. ``| firm`` only names the firm, and ``| firm + year`` adds period effects.
        data : DataFrame
            A pandas or polars frame. It is never changed.
        entity : str, Series or array, optional
            The firm, if the formula does not name it after ``|``. Defaults to the first level of a two-level index.
        time : str, Series or array
            The time variable. Defaults to the other level of a two-level index.
        cost : bool, default False
            This must be False, because the model is a production function.
        state : str or list of str
            The inputs that are fixed before the period's productivity is known, written as in the formula, such as
            ``"log(k)"``. It may be a sum. The other inputs are free.
        proxy : str, list of str, Series or DataFrame
            A variable that rises with productivity and is not an input, such as ``"log(materials)"``. It may be a sum.
        method : {"acf", "op", "lp"}, default "acf"
            The estimator. ``"op"`` and ``"lp"`` compute the same thing. By tradition the proxy of the first is
            investment, and that of the second is materials.
        exit : bool, default False
            Correct for the exit of unproductive firms, by a probit of survival. It needs ``"op"`` or ``"lp"``.
        degree : int, default 3
            The degree of the polynomial in the first stage. R's prodest uses 2.
        markov_degree : int, default 3
            The degree of the polynomial that gives productivity from its lag.
        controls : str or list of str, optional
            The terms of the formula that are not inputs, such as an export share. A control may have either sign, and
            does not count in returns to scale. Dummies, trends and ages are controls without being named.

        Returns
        -------
        ProductionFunction
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> plants = pfr.datasets.simulate_plants("exit")
        >>> options = {"state": "k", "proxy": "i", "method": "op", "exit": True}
        >>> model = pfr.ProductionFunction.from_formula(
        ...     "y ~ l + k | firm", plants, time="year", **options
        ... )
        >>> model.fit().params.round(2).to_dict()
        {'l': 0.6, 'k': 0.4}
        """
        raise NotImplementedError  # The decorator supplies the body.

    def fit(
        self, solution: int = 0, *, cov_type: str = "clustered", **options: Unpack[CovarianceOptions]
    ) -> ProductionResults:
        """Estimate the model. The search is not random, so it gives the same answer every time.

        Parameters
        ----------
        solution : int, default 0
            Which row of the result's ``solutions`` to report. The first is the preferred one.
        cov_type : {"clustered"}, default "clustered"
            The standard errors are always clustered by firm, and allow for the sampling error of every stage.

        Returns
        -------
        ProductionResults
            The estimates, with methods for productivity and markups.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> plants = pfr.datasets.simulate_plants()
        >>> model = pfr.ProductionFunction.from_formula(
        ...     "y ~ l + k | firm", plants, time="year", state="k", proxy="m"
        ... )
        >>> model.fit().std_errors.round(3).to_dict()
        {'l': 0.009, 'k': 0.014}
        """
        if not is_whole_number(solution, minimum=0):
            raise PanelFrontierError(f"solution must be the number of a row of solutions, such as 0; got {solution!r}.")
        remaining = without_firm_clusters(options, self._spec.firm)
        refused = [f"{name}=" for name in remaining if name in COVARIANCE_OPTIONS]
        if COV_TYPES.get(str(cov_type).lower()) != "clustered":
            refused.insert(0, f"cov_type={cov_type!r}")
        if refused:
            raise PanelFrontierError(
                f"ProductionFunction cannot use {refused[0]}. Its standard errors are always clustered by firm, with "
                "no small-sample factor, so leave it out."
            )
        estimator = replace(self._estimator, solution=int(solution))
        return self._fit_with(estimator, "clustered", remaining | {"df_correction": "none", "debiased": False})

    @classmethod
    def _fit_option_names(cls) -> list[str]:
        return ["solution", "cov_type"]


def _read_panel(request: ModelRequest) -> bool:
    """Raise an error for a panel or an option that the model cannot use, and return whether it has period effects."""
    if not request.formula.text:
        raise FormulaError("This model needs a formula. Call ProductionFunction.from_formula.")
    if request.cost:
        raise FormulaError("This model is a production function, so it cannot use cost=True. Leave it out.")
    has_period_effects = request.has_only_time_effects()
    if not request.firm:
        raise FormulaError("ProductionFunction needs the firm. Name it in the formula, as in y ~ l + k | firm.")
    if request.time is None:
        raise FormulaError("ProductionFunction needs the time variable. Name it, as in time='year'.")
    if request.other_effects and not has_period_effects:
        raise FormulaError(
            f"After |, ProductionFunction takes only the firm and the time variable, {request.time}. For other groups, "
            "such as industries, fit each separately."
        )
    return has_period_effects
