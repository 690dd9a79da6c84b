"""The ``Estimator``, which says how a model is estimated, and the ``Fit``, from which every statistic is computed."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
import pandas as pd
from scipy import stats
from scipy.stats.distributions import rv_continuous, rv_frozen

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.effects import decompose_residuals
from panelfrontier.core.regression import Estimate, Regression, estimate_regression, second_stage
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.theory import Substitution
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.numerics.absorb import EffectDecomposition
from panelfrontier.numerics.elimination import exact_difference
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.inequalities import Inequalities, project
from panelfrontier.optimize.objective import Subspace

_Value = TypeVar("_Value")


@dataclass(frozen=True, eq=False)
class Estimator:
    """The base class of the estimation methods. The fields of a subclass are the model's options.

    An estimator holds no data, so it can be applied to any sample, such as a bootstrap draw. A linear estimator
    overrides ``regression``, and any other overrides ``estimate``.

    Attributes
    ----------
    observations
        What one residual belongs to: a row of the data, a firm, or a first difference.
    has_effects
        Whether linearmodels reports estimated effects for this kind of model.
    averages_periods
        Whether the estimate is the mean of separate estimates for each period, whose dispersion gives the standard
        errors (Fama-MacBeth).
    takes_sampling_weights
        Whether ``weights=`` are sampling weights, which say how much of the population an observation or a firm
        represents. Otherwise they are precision weights, which are inversely proportional to the variance of the noise.
    """

    observations: ClassVar[Literal["rows", "firms", "differences"]] = "rows"
    has_effects: ClassVar[bool] = True
    averages_periods: ClassVar[bool] = False
    takes_sampling_weights: ClassVar[bool] = False

    def title(self, spec: ModelSpec) -> str:
        """Describe the method in a few words, for the title of the summary."""
        raise NotImplementedError

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        """Return the names of the bootstraps that are valid for this estimator."""
        return ("pairs",)

    def prepare(self, design: Design) -> Design:
        """Return the design without the columns that the estimator does not use."""
        return design

    def efficient_form(self) -> "Estimator":
        """Return the version of this estimator that is efficient under the null of a Hausman test."""
        return self

    def for_bootstrap(self, estimate: Estimate) -> "Estimator":
        """Return the version of this estimator that is applied to bootstrap draws, given the original estimate."""
        return self

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        """Return further diagnostics of the user's fit. They are not computed for bootstrap draws."""
        return []

    def diagnose_covariance(self, design: Design, covariance: Covariance) -> list[Diagnostic]:
        """Return diagnostics if the sample is too small for the standard errors."""
        return covariance.small_sample_diagnostics(design)

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        """Return the transformed data to which least squares is applied.

        If a ``previous`` estimate is given, its tuning parameters, such as a bandwidth, are used again.
        """
        raise PanelFrontierError("This is available only for linear models that are fitted by least squares.")

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        """Estimate the model. The diagnostics are returned and not issued, so that the bootstrap can call this."""
        return estimate_regression(self.regression(design), design, covariance)

    def remove_fixed_effects(self, design: Design, values: Array) -> Array | None:
        """Return what the model's fixed effects leave of some columns, or None if it has no fixed effects."""
        return design.absorber.residualize(values) if design.effects and self.has_fixed_effects else None

    @property
    def has_fixed_effects(self) -> bool:
        """Whether the design's effects are fixed, and not random."""
        return True

    @property
    def has_windmeijer_correction(self) -> bool:
        """Whether the robust covariance is that of two-step GMM."""
        return False

    def parameter_layout(self, design: Design) -> tuple[list[str], dict[Any, int]]:
        """Return the names of all the parameters, and for a likelihood the sizes of their blocks."""
        return design.spec.names, {}

    def substitution(self, design: Design) -> Substitution:
        """Return all the parameters as a function of those that the design's constraints leave free."""
        return design.spec.substitution

    def for_substituted(self, design: Design) -> "Estimator":
        """Return the version of this estimator that is applied to ``design.substituted``."""
        return self

    def starting_from(self, design: Design, values: Mapping[str, float]) -> "Estimator":
        """Return a version that also starts from these values of the parameters, if the estimator is iterative."""
        return self

    def impose_inequalities(self, design: Design, free: Estimate, inequalities: Inequalities) -> tuple[Estimate, Array]:
        """Return the estimate subject to inequalities on the slopes, and an independent set of the rows that bind.

        The estimate keeps the covariance and the degrees of freedom of the ``free`` one. For least squares it is the
        projection of the free estimate in the metric of X'X, which minimises the sum of squared residuals. Any
        variance components keep their free estimates.
        """
        regression = self.regression(design, free)
        free_ssr = free.residuals @ free.residuals
        # In these coordinates the metric is Euclidean, and a unit changes X b by one standard deviation of the error.
        coordinates = Subspace(free.params, second_stage(regression, design).root * np.sqrt(free_ssr or 1))
        nearest = project(np.zeros(len(free.params)), inequalities.in_coordinates_of(coordinates))
        # A coefficient that its inequality holds at 0 is exactly 0.
        params = exact_difference(free.params, -coordinates.basis @ nearest.params)
        residuals = regression.y - regression.x @ params
        s2 = free.s2 * (residuals @ residuals) / (free_ssr or 1)
        return replace(free, params=params, residuals=residuals, s2=float(s2)), nearest.binding


@dataclass(eq=False)
class Fit:
    """A fitted model. Every statistic of a result is a function of this record.

    Attributes
    ----------
    name
        The name of the model's class, such as "PanelOLS".
    estimator
        The estimation method, with the model's options.
    spec
        The model specification: the formula, the names of the regressors, and the panel's variables.
    sample
        The estimation sample. It is None after ``remove_data()``.
    estimate
        The estimates, their covariance matrix, and the residuals.
    covariance
        The covariance estimator that the user chose.
    cached
        The statistics computed so far, by their ``cached_statistic`` keys. They remain after ``remove_data()``.
    parent
        If this is the ``substituted`` form of a constrained fit, that fit.
    """

    name: str
    estimator: Estimator
    spec: ModelSpec
    sample: Design | None
    estimate: Estimate
    covariance: Covariance
    cached: dict[str, Any] = field(default_factory=dict)
    parent: "Fit | None" = None

    @property
    def substituted(self) -> "Fit":
        """The same fit with its equality constraints substituted, as if the user had done that by hand.

        Anything that estimates again, or draws the parameters, needs this form. Its residuals and effects are the same.
        """
        if not self.estimate.constrained:
            return self
        if self.sample is None:
            return replace(self, estimate=self.estimate.substituted, spec=self.spec.substituted, parent=self)
        design = self.sample.substituted
        estimator = self.estimator.for_substituted(self.sample)
        estimate = self.estimate.substituted
        return replace(self, estimator=estimator, spec=design.spec, sample=design, estimate=estimate, parent=self)

    @property
    def declared(self) -> "Fit":
        """The fit with all the coefficients that the user wrote. This undoes ``substituted``."""
        return self.parent or self

    @property
    def without_inequalities(self) -> "Fit":
        """The ``substituted`` fit as it would be without ``monotone=``. Tests of the specification use this form."""
        fit = self.substituted
        monotone = fit.estimate.monotone
        if monotone is None or not monotone.binding:
            return fit
        return replace(fit, estimate=monotone.free, cached={}, parent=None)

    @property
    def design(self) -> Design:
        """The estimation sample. This raises an error if the data have been removed."""
        return require_data(self.sample)

    @property
    def names(self) -> list[str]:
        """The names of all the parameters. In a likelihood model they include the variance parameters."""
        return self.estimate.maximum.names if self.estimate.maximum else self.spec.names

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that were issued as the model was built and fitted."""
        return (*self.spec.diagnostics, *self.estimate.diagnostics)

    @property
    def has_constant(self) -> bool:
        return self.spec.constant is not None

    @property
    def has_sampling_weights(self) -> bool:
        return self.estimator.takes_sampling_weights and bool(self.spec.weights)

    @property
    def sampling_weights(self) -> Array | None:
        """Each observation's weight in a population mean, or None if there are no sampling weights."""
        return self.design.weights if self.has_sampling_weights else None

    def require_no_sampling_weights(
        self, test: str, remedy: str = "Fit the model without weights to use this test."
    ) -> None:
        """Raise an error if there are sampling weights, for a test whose null distribution does not allow for them."""
        if self.has_sampling_weights:
            raise PanelFrontierError(f"{test} is not valid with sampling weights. {remedy}")

    def require_static(self, statistic: str, advice: str = "") -> None:
        """Raise an error if this is a dynamic panel, for which a statistic of the static models is not valid."""
        if self.estimate.dynamic:
            raise PanelFrontierError(f"{statistic} is not available after a dynamic fit. {advice}".strip())

    def require_regression(self, statistic: str, dynamic_advice: str = "") -> None:
        """Raise an error for a dynamic panel or a proxy estimate, which are neither regressions nor frontiers."""
        self.require_static(statistic, dynamic_advice)
        if self.estimate.proxy:
            raise PanelFrontierError(
                f"{statistic} is not available after ProductionFunction. That model is neither a least-squares "
                "regression nor a frontier. It has tfp() for productivity, and wald_test() for tests."
            )

    @property
    def t_df(self) -> float | None:
        """The degrees of freedom of the t statistics, or None if they are compared with the normal distribution."""
        return _t_df(self)

    @property
    def distribution(self) -> rv_continuous | rv_frozen:
        """The null distribution of the t statistics."""
        return stats.norm if self.t_df is None else stats.t(self.t_df)

    @property
    def bootstrap_kinds(self) -> tuple[str, ...]:
        return self.estimator.bootstrap_kinds(self.spec)

    @cached_property
    def decomposition(self) -> EffectDecomposition:
        """The split of y - X b into fixed effects and noise."""
        return decompose_residuals(self.design, self.estimate)

    def regression(self) -> Regression:
        """Compute again the transformed data that this fit used."""
        return self.estimator.regression(self.design, self.estimate)

    def refit(self, design: Design, covariance: Covariance) -> Estimate:
        """Estimate the same model on a bootstrap sample."""
        return self.estimator.for_bootstrap(self.estimate).estimate(design, covariance)

    def series(self, values: Array, name: str) -> pd.Series:
        """Label one value for each parameter."""
        return pd.Series(values, self.names, name=name, copy=True)

    def without_data(self) -> "Fit":
        """Return a copy that holds no observations, after computing every cached statistic that needs them."""
        for statistic in _CACHED_STATISTICS:
            # Not every model has every statistic.
            with contextlib.suppress(PanelFrontierError):
                statistic(self)
        return replace(
            self,
            spec=replace(self.spec, scope=self.spec.scope.without_rows()),
            sample=None,
            estimate=self.estimate.without_rows(),
            covariance=replace(self.covariance, clusters=[]),
            cached=dict(self.cached),
        )


def require_data(sample: Design | None) -> Design:
    """Return the sample, or raise an error if it has been removed."""
    if sample is None:
        raise PanelFrontierError("This needs the estimation sample, which remove_data() deleted. Fit the model again.")
    return sample


_CACHED_STATISTICS: list[Callable[[Fit], object]] = []


def cached_statistic(key: str) -> Callable[[Callable[[Fit], _Value]], Callable[[Fit], _Value]]:
    """Decorate a function of a fit so that it is computed only once, and stays available after ``remove_data()``.

    The value is stored in ``Fit.cached`` under ``key``. The key is saved with the result, so it must not change. The
    function always receives the ``declared`` form of a constrained fit, whose two forms share their statistics.
    """

    def decorate(statistic: Callable[[Fit], _Value]) -> Callable[[Fit], _Value]:
        @wraps(statistic)
        def cached(fit: Fit) -> _Value:
            if key not in fit.cached:
                fit.cached[key] = statistic(fit.declared)
            value: _Value = fit.cached[key]
            return value

        _CACHED_STATISTICS.append(cached)
        return cached

    return decorate


@cached_statistic("t df")
def _t_df(fit: Fit) -> float | None:
    dynamic = fit.estimate.dynamic
    if dynamic:
        return dynamic.firm_count - 1 if fit.covariance.correction == "stata" else None
    return fit.covariance.inference_df(fit.estimate.df_resid)


@cached_statistic("covariance")
def cov_description(fit: Fit) -> str:
    """Describe the fit's standard errors in words."""
    covariance = fit.covariance
    if fit.estimator.averages_periods:
        lags = f", {covariance.kernel} kernel, bandwidth {covariance.bandwidth:g}" if covariance.bandwidth else ""
        return f"Fama-MacBeth, from {fit.estimate.df_resid + 1:,.0f} periods{lags}"
    if fit.estimate.dynamic:
        return _describe_dynamic_covariance(fit, fit.estimate.dynamic.firm_count)
    if fit.estimate.proxy:
        return (
            f"clustered by {fit.design.firms.name} ({fit.design.firms.groups.size:,} clusters), allowing for all stages"
        )
    return covariance.description


def _describe_dynamic_covariance(fit: Fit, firm_count: int) -> str:
    if fit.covariance.kind == "unadjusted":
        text = "two-step, without Windmeijer's correction"
    else:
        text = f"clustered by {':'.join(fit.spec.firm)} ({firm_count:,} clusters)"
        if fit.estimator.has_windmeijer_correction:
            text += ", with Windmeijer's correction"
    return f"{text}, with Stata's factor" if fit.covariance.correction == "stata" else text
