"""Choose a model from a formula and its options, and fit it in one call."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Unpack

from numpy.typing import ArrayLike

from panelfrontier.arguments.checks import check_keywords
from panelfrontier.arguments.types import DataLike, Seed
from panelfrontier.core.covariance import COV_TYPES, OPTIONS_BY_COV_TYPE
from panelfrontier.core.covariance_options import COVARIANCE_OPTIONS
from panelfrontier.errors import PanelFrontierError
from panelfrontier.formula.terms import Formula
from panelfrontier.models.base import PanelModel
from panelfrontier.models.dynamic import DynamicPanel
from panelfrontier.models.from_formula import parse_users_formula
from panelfrontier.models.hausman_taylor import HausmanTaylor
from panelfrontier.models.latent_class import LatentClassFrontier
from panelfrontier.models.options import (
    Bandwidth,
    ColumnsLike,
    DistributionName,
    DynamicMethod,
    ExogInstruments,
    FirstStep,
    GmmTransform,
    HausmanTaylorInstruments,
    Heterogeneity,
    ProxyMethod,
    TermsLike,
    WeightedModelOptions,
)
from panelfrontier.models.panel_ols import PanelOLS
from panelfrontier.models.partially_linear import PartiallyLinear
from panelfrontier.models.production_function import ProductionFunction
from panelfrontier.models.stochastic_frontier import StochasticFrontier
from panelfrontier.results.panel import PanelResults


class FitOptions(WeightedModelOptions, total=False):
    """The options of every model that ``fit`` can choose, and those of the models' ``fit`` methods."""

    # PanelOLS
    entity_effects: bool | None
    time_effects: bool | None
    other_effects: ColumnsLike | None
    singletons: bool
    drop_absorbed: bool
    auto_df: bool
    count_effects: bool | None
    use_lsdv: bool
    use_lsmr: bool
    low_memory: bool | None
    # HausmanTaylor and PartiallyLinear
    endog: str | Sequence[str] | None
    instruments: HausmanTaylorInstruments
    harmonic_mean: bool
    smooth: str | Sequence[str] | None
    bw: Bandwidth | None
    degree: int | None
    # StochasticFrontier and LatentClassFrontier
    distribution: DistributionName | None
    mu: TermsLike | None
    skedastic: TermsLike | None
    noise_skedastic: TermsLike | None
    decay: bool
    scaling: TermsLike | None
    heterogeneity: Heterogeneity | None
    persistent: bool
    persistent_skedastic: TermsLike | None
    classes: int
    membership: TermsLike | None
    start_params: ArrayLike | None
    maxiter: int
    starts: int
    seed: Seed
    n_jobs: int | None
    # DynamicPanel
    dynamic: DynamicMethod | None
    steps: Literal[1, 2]
    max_lag: int | None
    collapse: bool
    transform: GmmTransform
    first_step: FirstStep
    exog_instruments: ExogInstruments
    # ProductionFunction, which also takes degree
    state: str | Sequence[str] | None
    proxy: TermsLike | None
    method: ProxyMethod
    exit: bool
    markov_degree: int
    controls: str | Sequence[str]
    solution: int
    # Standard errors
    cov_type: str | None
    clusters: ColumnsLike | None
    cluster_entity: bool
    cluster_time: bool
    group_debias: bool
    debiased: bool
    extra_df: int
    df_correction: Literal["linearmodels", "stata", "none"] | None
    # These two belong either to a smoother or to the standard errors.
    bandwidth: Bandwidth | None
    kernel: str | None


def _choose_model(formula: Formula, options: Mapping[str, object]) -> type[PanelModel[PanelResults]]:
    if "proxy" in options or "state" in options:
        return ProductionFunction
    if "dynamic" in options:
        return DynamicPanel
    dynamic_options = set(DynamicPanel._option_names()) - set(PanelOLS._option_names())
    if dynamic_options & set(options):
        name = min(dynamic_options & set(options))
        raise PanelFrontierError(f"{name}= belongs to dynamic GMM. Add dynamic='difference' or dynamic='system'.")
    if formula.smooth:
        return PartiallyLinear
    if formula.correlated:
        return HausmanTaylor
    if "classes" in options:
        return LatentClassFrontier
    if "membership" in options:
        raise PanelFrontierError("membership= needs classes=, or the model ZeroInefficiencyFrontier.")
    frontier_options = set(StochasticFrontier._option_names()) - set(PanelOLS._option_names())
    return StochasticFrontier if frontier_options & set(options) else PanelOLS


def _split_options(
    model: type[PanelModel[PanelResults]], formula: Formula, options: Mapping[str, object]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Divide the options into those of the model's ``from_formula`` and those of its ``fit``.

    Smoothers and the standard errors that allow for serial correlation both have a bandwidth and a kernel. A call in
    which these options could belong to either raises an error.
    """
    model_names = set(model._option_names())
    known_names = {*model_names, *model._fit_option_names(), *COVARIANCE_OPTIONS}
    check_keywords(f"fit() with {model.__name__}", options, known_names)
    cov_kind = COV_TYPES.get(str(options.get("cov_type")).lower(), "")
    covariance_has_kernel = "bandwidth" in OPTIONS_BY_COV_TYPE.get(cov_kind, ())
    has_smoothed_variance = options.get("skedastic") is not None
    for name in ("bandwidth", "kernel"):
        if name not in options:
            continue
        could_be_for_smoother = bool(formula.smooth) or (has_smoothed_variance and name in model_names)
        if covariance_has_kernel and could_be_for_smoother:
            raise PanelFrontierError(
                f"{name}= could belong to the smoother or to the covariance. Build and fit the model in two steps: "
                f"{model.__name__}.from_formula(formula, data, ...).fit(...)."
            )
        if formula.smooth and name == "bandwidth":
            raise PanelFrontierError("The bandwidth of s() is written inside it, as in s(x, bw=0.5).")
        if covariance_has_kernel:
            model_names.discard(name)
    model_options = {name: value for name, value in options.items() if name in model_names}
    fit_options = {name: value for name, value in options.items() if name not in model_names}
    return model_options, fit_options


def fit(formula: str, data: DataLike, **options: Unpack[FitOptions]) -> PanelResults:
    """Choose the model from the formula and the options, and fit it.

    The first of these rules that applies chooses the model.

    - ``proxy=`` gives ``ProductionFunction``.
    - ``dynamic=`` gives ``DynamicPanel``.
    - A formula with ``s()`` gives ``PartiallyLinear``.
    - A formula with ``endog()`` gives ``HausmanTaylor``.
    - ``classes=`` gives ``LatentClassFrontier``.
    - An option of a frontier, such as ``distribution=`` or ``skedastic=``, gives ``StochasticFrontier``.
    - Anything else gives ``PanelOLS``.

    For any other model, such as ``RandomEffects``, call its ``from_formula`` and then ``fit``.

    Parameters
    ----------
    formula : str
        The model, such as ``"log(y) ~ log(k) + log(l) | firm"``. It is Python code, so run only formulas that you
        trust. See :doc:`/formulas`.
    data : DataFrame
        A pandas or polars frame. It is never changed.
    entity, time : str, Series or array, optional
        The firm, if the formula does not name it after ``|``, and the time variable. They default to the levels of a
        two-level index. This is ``xtset`` in Stata.
    cost : bool, default False
        Whether this is a cost frontier. This option alone does not select ``StochasticFrontier``.
    constraints, returns, prices, monotone : optional
        Linear equalities in the coefficients, constant returns to scale, homogeneity of a cost function in its prices,
        and elasticities that are never negative. See :doc:`/guide/theory`.
    weights : str, Series or array, optional
        Precision weights for ``PanelOLS``, and sampling weights for ``StochasticFrontier``.
    distribution : str, optional
        The distribution of inefficiency, such as ``"half-normal"``, ``"exponential"`` or ``"truncated-normal"``.
    dynamic : {"difference", "system", "bias-corrected"}, optional
        The estimator of a model with lags of the dependent variable. See :doc:`/guide/dynamic`.
    state, proxy : str, optional
        The inputs that are fixed in advance, and a proxy for productivity. See :doc:`/guide/production_functions`.
    cov_type : str, optional
        The standard errors: ``"unadjusted"``, ``"robust"`` or ``"clustered"``. The models that are not estimated by
        maximum likelihood also take ``"kernel"`` (Driscoll-Kraay) and ``"autocorrelated"`` (Newey-West). ``PanelOLS``
        also takes ``"pcse"`` (panel-corrected).
    clusters : str, array_like or list of them, optional
        For ``"clustered"``, the cluster variables. The default is the firm.
    **options
        Any other option of the chosen model's ``from_formula`` or ``fit``.

    Returns
    -------
    PanelResults
        The results of the chosen model, which may be of a subclass such as ``FrontierResults``.

    Examples
    --------
    Fit fixed effects with clustered standard errors, and then a stochastic frontier.

    >>> import panelfrontier as pfr
    >>> rice = pfr.datasets.rice_farms()
    >>> formula = "log(goutput) ~ log(size) + log(seed) | id"
    >>> within = pfr.fit(formula, rice, cov_type="clustered")
    >>> within.name, within.params.round(2).to_dict()
    ('PanelOLS', {'log(size)': 0.67, 'log(seed)': 0.28})
    >>> frontier = pfr.fit(formula, rice, distribution="half-normal")
    >>> frontier.name, round(float(frontier.efficiency().efficiency.mean()), 2)
    ('StochasticFrontier', 0.86)
    """
    parsed_formula = parse_users_formula(formula)
    if options.get("dynamic") is None:
        options.pop("dynamic", None)
    model = _choose_model(parsed_formula, options)
    model_options, fit_options = _split_options(model, parsed_formula, options)
    return model.from_formula(formula, data, **model_options).fit(**fit_options)
