"""The base class of the models, which builds the design from a formula or from arrays and runs the fit."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from statsmodels.base.model import LikelihoodModel, Model

from panelfrontier.arguments.checks import check_keywords, check_switches
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.compat.predictions import linear_prediction
from panelfrontier.compat.to_linearmodels import Regressors, panel_data
from panelfrontier.core.attributes import attribute
from panelfrontier.core.covariance_options import CovarianceOptions, named_clusters, read_covariance
from panelfrontier.core.fit import Estimator, Fit, require_data
from panelfrontier.core.remedies import THEORY_FEATURES
from panelfrontier.data.array_arguments import read_coefficients
from panelfrontier.design.build import build_design
from panelfrontier.design.design import Design
from panelfrontier.design.dummies import mark_effect_dummies
from panelfrontier.design.extra_columns import read_extra_column
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.request import ModelRequest, request_from_arrays
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.models.estimation import OptionCheck, estimate_and_diagnose
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ColumnsLike, WeightedModelOptions
from panelfrontier.models.specification import (
    check_design,
    check_features_accepted,
    requested_features,
    resolve_intercept_and_names,
)
from panelfrontier.numerics.groups import Array
from panelfrontier.results.panel import PanelResults
from panelfrontier.storage.registry import MODELS
from panelfrontier.theory.impose import impose_theory
from panelfrontier.theory.options import read_theory

if TYPE_CHECKING:
    from linearmodels.panel.data import PanelData

Results = TypeVar("Results", bound=PanelResults, covariant=True)


class PanelModel(Model, Generic[Results]):  # type: ignore[misc]
    """The base class of the models. Its type parameter is the class of the results that ``fit`` returns.

    A subclass's constructor reads its arguments with ``_read_request``. The request that this returns holds the
    user's formula, data and options. The constructor adds its own options, passes the request to ``_build``, which
    makes the design (y, X and the panel's structure), and sets ``_estimator``.
    """

    # The optional features of a specification that the model accepts. core/remedies.py defines them.
    _accepted_features: ClassVar[frozenset[str]] = frozenset({"weights"}) | THEORY_FEATURES
    _cov_kinds: ClassVar[tuple[str, ...]] = ("unadjusted", "robust", "clustered", "kernel", "autocorrelated")
    # Whether linearmodels has a class of this name, in which case its conventions for formulas apply.
    _in_linearmodels: ClassVar[bool] = False
    # Whether the model allows for firm effects whatever its formula says.
    _implies_firm_effects: ClassVar[bool] = False

    # The options whose determinants have coefficients, each with the prefix of those coefficients' names.
    _determinant_prefixes: ClassVar[Mapping[str, str]] = {}
    _results_class: type[Results]
    _estimator: Estimator

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if _is_defined_in_package(cls) and "__init__" in vars(cls):
            MODELS[cls.__name__] = cls._restore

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
    ) -> Self:
        """Build the model from a formula. Each model declares this method again, with its options."""
        raise NotImplementedError  # The decorator supplies the body.

    @classmethod
    def _option_names(cls) -> list[str]:
        """Name the keyword arguments that the constructor accepts."""
        parameters = inspect.signature(cls.__init__).parameters.values()
        keywords = [parameter.name for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]
        return [*keywords, *WeightedModelOptions.__annotations__]

    @classmethod
    def _fit_option_names(cls) -> list[str]:
        """Name the keyword-only arguments of ``fit``."""
        code = cls.fit.__code__
        return list(code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount])

    def _read_request(
        self, dependent: VariablesLike | ModelRequest, exog: VariablesLike | None, options: Mapping[str, Any]
    ) -> ModelRequest:
        """Read the data and the options that all models share. ``from_formula`` passes a request as ``dependent``."""
        unknown = {name: value for name, value in options.items() if name not in WeightedModelOptions.__annotations__}
        if unknown:
            check_keywords(type(self).__name__, unknown, self._option_names())
        check_switches(cost=options.get("cost"), check_rank=options.get("check_rank"))
        request = dependent if isinstance(dependent, ModelRequest) else request_from_arrays(dependent, exog)
        entity = options.get("entity")
        firm_from_index = request.source.index.nlevels == 2 and entity is None and not request.formula.fixed_effects
        if self._in_linearmodels and firm_from_index and request.style == "formula":
            # The call is written as for linearmodels, so its conventions apply: there is no implicit intercept.
            request.style = "formulaic"
        with recording(request.source.diagnostics):
            request.identify_panel(entity, options.get("time"))
            if options.get("weights") is not None:
                request.weights = request.source.name_of("weights", options["weights"])
        request.cost = bool(options.get("cost"))
        read_theory(request, options)
        return request

    def _build(self, request: ModelRequest, *, absorbs_constant: bool = False, keep_constant: bool = True) -> None:
        """Build the design, and record in it every diagnostic that has been issued about the request.

        ``absorbs_constant`` says that the model's transformation removes a constant, so that a formula has no implicit
        intercept. With ``keep_constant=False`` the firm effects contain the intercept, and a constant is dropped.
        """
        with recording(request.source.diagnostics):
            dummy_effects = [] if "other_effects" in self._accepted_features else request.effects_as_dummies()
            self._check_features(request)
            resolve_intercept_and_names(request, absorbs_constant)
            # The request keeps this step, since missing clusters make fit() build the design again. It must not
            # refer to the model, because that cycle would keep the data in memory until the next garbage collection.
            request.adjust_columns = partial(self._finish_design, dummy_effects, keep_constant)
            design = build_design(request)
            check_design(request, design, absorbs_constant)
        design = design.with_diagnostics(request.source.diagnostics)
        self._set_sample(design.spec, design, request)

    @classmethod
    def _finish_design(cls, dummy_effects: list[tuple[str, str]], keep_constant: bool, design: Design) -> Design:
        """Drop the redundant dummies of fixed effects and any constant that is not kept, and add the constraints."""
        if dummy_effects:
            design = mark_effect_dummies(design, dummy_effects, cls._transform_dummies)
        if not keep_constant:
            design = design.without_constant()
        return impose_theory(design, cls._determinant_prefixes)

    @staticmethod
    def _transform_dummies(design: Design, dummies: Array) -> Array:
        """Transform the dummies of effects such as the year's, so that the redundant dummies can be found.

        They are unchanged if the model has a constant, and are otherwise demeaned within firms.
        """
        return dummies if design.spec.constant is not None else design.firms.groups.demean(dummies)

    def _check_features(self, request: ModelRequest) -> None:
        """Raise an error for a feature of the specification, such as weights or s(), that the model cannot use.

        A model that linearmodels also has ignores EntityEffects and TimeEffects instead, as it does there.
        """
        model_name = type(self).__name__
        features = requested_features(request)
        ignores_keywords = self._in_linearmodels and "effect_keywords" not in self._accepted_features
        if ignores_keywords and "effect_keywords" in features:
            features.remove("effect_keywords")
            if request.formula.time_effects or not self._implies_firm_effects:
                keyword = "TimeEffects" if request.formula.time_effects else "EntityEffects"
                message = f"As in linearmodels, {model_name} ignores {keyword}. Use PanelOLS to absorb effects."
                warn(Diagnostic("option-ignored", message))
        check_features_accepted(model_name, features, self._accepted_features)

    def _set_sample(self, spec: ModelSpec, sample: Design | None, request: ModelRequest | None = None) -> None:
        """Store the sample, and initialise the statsmodels base class. ``sample`` is None once the data are removed."""
        self._spec = spec
        self._sample = sample
        self._request = request
        y = np.zeros(1) if sample is None else sample.y
        x = np.zeros((1, len(spec.names))) if sample is None else sample.x
        # Passing hasconst stops statsmodels from looking for a constant with an SVD.
        Model.__init__(self, y, x, hasconst=False)
        self.k_constant = int(spec.constant is not None)
        self.data.ynames = spec.response
        self.data.xnames = list(spec.names)
        if sample is None:
            self.endog = None

    def _with_sample(self, spec: ModelSpec, sample: Design | None, request: ModelRequest | None = None) -> Self:
        """Return a copy of the model with another sample."""
        model = copy.copy(self)
        model._set_sample(spec, sample, request)
        return model

    @classmethod
    def _restore(cls, fit: Fit) -> Results:
        """Rebuild the model and its results from a saved fit."""
        model = object.__new__(cls)
        model._estimator = fit.estimator
        model._set_sample(fit.spec, fit.sample)
        return model._results_class(model, fit)

    def _column(self, column: ColumnLike, argument: str) -> Array:
        """Return the column that an ``argument`` of a result's method gives, for the observations in the sample."""
        source = None if self._request is None else self._request.source
        return read_extra_column(self._design, source, argument, column)

    def __getstate__(self) -> dict[str, object]:
        # The request is left out of a pickle because it holds the user's whole data frame.
        return self.__dict__ | {"_request": None}

    @attribute
    def _design(self) -> Design:
        return require_data(self._sample)

    def fit(self, *, cov_type: str = "unadjusted", **options: Unpack[CovarianceOptions]) -> Results:
        """Estimate the model.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered", "kernel", "autocorrelated"}, default "unadjusted"
            The standard errors: conventional, robust to heteroskedasticity (White), clustered, Driscoll-Kraay, or
            Newey-West within firms. The last two need the time variable. So does ``"pcse"``, for the panel-corrected
            standard errors of ``PooledOLS`` and ``PanelOLS``. See :doc:`/guide/standard_errors`.
        clusters : str, array_like or list of them, optional
            For ``"clustered"``, one or two cluster variables, by name or by value. The default is the firm.
        cluster_entity, cluster_time : bool, optional
            For ``"clustered"``, cluster by firm or by period. Pass both for two-way clustering.
        df_correction : {"linearmodels", "stata", "none"}, default "linearmodels"
            The small-sample factor: that of linearmodels, the cluster factor of Stata's xtreg, or none (R's HC0).
        debiased : bool, default True
            Subtract the regressors from the degrees of freedom, and use the t distribution in place of the normal.
        extra_df : int, default 0
            Further degrees of freedom to subtract in the small-sample factor.
        group_debias : bool, default False
            For ``"clustered"``, multiply the default factor by G / (G - 1) * (n - 1) / n, for G clusters and n
            observations.
        kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
            For ``"kernel"`` and ``"autocorrelated"``, the weights of the lags.
        bandwidth : float, optional
            The number of those lags. With T periods, the default is floor(4 (T / 100)^(2/9)).

        Returns
        -------
        PanelResults
            The estimates and their tests. ``HausmanTaylor`` returns the subclass ``GlsResults``, ``PartiallyLinear``
            returns ``SmoothResults``, and ``AdaptiveLasso`` returns ``LassoResults``.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> model = pfr.PooledOLS.from_formula("lwage ~ ed + exp | id", pfr.datasets.wages())
        >>> model.fit(cov_type="clustered").std_errors.round(4).to_dict()
        {'Intercept': 0.0825, 'ed': 0.0053, 'exp': 0.0015}
        """
        return self._fit_with(self._estimator, cov_type, options)

    def _fit_with(
        self,
        estimator: Estimator,
        cov_type: str,
        options: Mapping[str, object],
        count_effects: bool | None = None,
        diagnose_options: OptionCheck | None = None,
    ) -> Results:
        """Read the covariance options, run the estimator, and return the results. The model is left unchanged."""
        diagnostics = list(self._spec.diagnostics)
        with recording(diagnostics):
            design, covariance = read_covariance(
                self._design, self._request, cov_type, options, self._cov_kinds, self._fit_option_names()
            )
            design = estimator.prepare(design)
        # Missing clusters remove observations, and the estimator may drop regressors.
        is_sample_changed = design is not self._sample
        design = design.with_diagnostics(diagnostics)
        model = self._with_sample(design.spec, design, self._request) if is_sample_changed else self
        covariance = replace(covariance, count_effects=count_effects)
        estimate = estimate_and_diagnose(estimator, design, covariance, diagnose_options)
        # A user's subclass is saved under the name of the package's class that it extends.
        name = next(cls.__name__ for cls in type(self).__mro__ if _is_defined_in_package(cls))
        return self._results_class(model, Fit(name, estimator, design.spec, design, estimate, covariance))

    def predict(
        self, params: ArrayLike, exog: VariablesLike | None = None, *, data: DataLike | None = None
    ) -> pd.DataFrame:
        """Compute the linear prediction x'b for given coefficients, without any fixed effects.

        Parameters
        ----------
        params : array_like
            One coefficient for each regressor. A Series that is labelled with their names may be in any order.
        exog : DataFrame or array_like, optional
            The regressors of one or more observations. Defaults to those of the sample.
        data : DataFrame, optional
            New data from which the formula computes the regressors, in place of ``exog``.

        Returns
        -------
        DataFrame
            One column, ``predictions``.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> model = pfr.PooledOLS.from_formula("lwage ~ ed | id", pfr.datasets.wages())
        >>> model.predict([5.8, 0.07], exog=[[1, 12], [1, 16]])["predictions"].round(2).tolist()
        [6.64, 6.92]
        """
        if exog is not None and data is not None:
            raise PanelFrontierError("Give the new rows as exog or as data, not both.")
        slopes = read_coefficients(params, self._spec.names, more=isinstance(self, LikelihoodModel))
        return linear_prediction(self._spec, self._sample, slopes, exog, data)

    def reformat_clusters(self, clusters: ColumnsLike) -> PanelData:
        """Return the integer code of each observation's cluster, as linearmodels does.

        Parameters
        ----------
        clusters : str, Series, DataFrame or array
            One or two cluster variables, by name or by value.

        Returns
        -------
        linearmodels.panel.data.PanelData

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> model = pfr.PanelOLS.from_formula("goutput ~ size | id", pfr.datasets.rice_farms())
        >>> model.reformat_clusters("region").dataframe["region"].nunique()
        6
        """
        design, variables = named_clusters(self._design, self._request, clusters)
        codes = np.column_stack([labels.codes for labels in variables])
        return panel_data(design, codes, [labels.name for labels in variables])

    @property
    def formula(self) -> str | None:
        """The formula, or None for a model built from arrays."""
        return self._spec.formula

    @property
    def has_constant(self) -> bool:
        """Whether the regressors include a constant, or add up to one."""
        return self._spec.constant is not None

    @property
    def exog(self) -> Regressors | None:
        """The regressors: an array as in statsmodels, which also has the attributes of linearmodels' PanelData."""
        return None if self._sample is None else Regressors.of(self._sample)

    @exog.setter
    def exog(self, values: object) -> None:
        """Ignore the assignment in statsmodels' constructor, since the design already holds that array."""

    @attribute
    def dependent(self) -> PanelData:
        """The dependent variable, as linearmodels' PanelData."""
        return panel_data(self._design, self._design.y, [self._spec.response])

    @attribute
    def weights(self) -> PanelData:
        """The weights, scaled to a mean of 1, as linearmodels' PanelData."""
        design = self._design
        return panel_data(design, np.ones(design.nobs) if design.weights is None else design.weights, ["weight"])

    @attribute
    def not_null(self) -> NDArray[np.bool_]:
        """For each row of the data, whether it is in the sample."""
        design = self._design
        in_sample = np.zeros(len(design.data_index), dtype=bool)
        in_sample[slice(None) if design.rows is None else design.rows] = True
        return in_sample

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.formula or self._spec.response!r})"


def _is_defined_in_package(cls: type) -> bool:
    return cls.__module__.startswith("panelfrontier.")
