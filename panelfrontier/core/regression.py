"""The last step of every linear estimator: least squares or 2SLS on transformed data, with its covariance."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.instruments import first_stage
from panelfrontier.core.model_results import (
    Classes,
    Dynamic,
    Gls,
    Instrumented,
    Maximum,
    Penalised,
    ProxySolutions,
    SmoothFit,
)
from panelfrontier.core.remedies import drop_absorbed_advice
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.formula.terms import SQUARE_PREFIX
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares

# A robust variance below this share of the unadjusted one is rounding error.
_ZERO_VARIANCE_SHARE = 1e-12
# A fit is perfect if its SSR is negligible relative to the total sum of squares, or relative to y'y.
_PERFECT_FIT_SHARE_OF_TSS = 1e-24
_PERFECT_FIT_SHARE_OF_Y_SQUARED = 1e-29
# In the check of the rank condition, the rounding error of a projected regressor is taken to be that of a column this
# many times as large as the regressor.
_PROJECTION_ROUNDING_FACTOR = 1e4
# An error message describes at most this many collinear regressors.
_MAX_COLLINEAR_SHOWN = 3
_MORE_INSTRUMENTS_ADVICE = (
    "Every term that is computed from an instrumented variable needs an instrument of its own. For its square and its "
    "products, add the instruments' squares and products, as in [p ~ z + I(z^2) + z:w]. For a ratio such as "
    "log(w / p), add its exogenous part, log(w)."
)


@dataclass(frozen=True, eq=False)
class Regression:
    """The data after a model's transformation, such as demeaning or differencing, ready for least squares.

    Attributes
    ----------
    y, x
        The transformed dependent variable and regressors, multiplied by the square roots of ``weights``.
    weights
        The weight of each transformed observation, or None if there are no weights.
    absorbed
        The number of parameters that the transformation removed, such as fixed effects. With a smooth term it includes
        the trace of the smoother, and so need not be a whole number.
    rows
        The row of the design to which each observation belongs, or None if they are all its rows.
    original_norms
        The norms of the regressors before the transformation. They set the scale of rounding error in the check for
        collinearity.
    projected
        With instruments, the projection of x on them.
    instruments
        With instruments, a function that returns an orthonormal basis of them, so that it is computed only if needed.
    remove_effects
        For the bootstrap, a function that removes the absorbed parameters from a draw of weighted noise.
    effects_of
        For the bootstrap, a function that returns the firm effects of any variable. It is None if the design's absorber
        gives them.
    gls, instrumented, smooth
        Model-specific results, which are passed on to the ``Estimate``.
    diagnostics
        The problems that were detected during the transformation.
    """

    y: Array
    x: Array
    weights: Array | None = None
    absorbed: float = 0
    rows: Array | None = None
    original_norms: Array | None = None
    projected: Array | None = None
    instruments: Callable[[], Array] | None = None
    remove_effects: Callable[[Array], Array] | None = None
    effects_of: Callable[[Array], Array] | None = None
    gls: Gls | None = None
    instrumented: Instrumented | None = None
    smooth: SmoothFit | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Constrained:
    """How an estimate follows from that of the model into which its equality constraints were substituted.

    Its parameters are ``origin + basis @ substituted.params``. Those at the positions ``free`` are the substituted
    model's own.
    """

    origin: Array
    basis: Array
    free: list[int]
    substituted: "Estimate"


@dataclass(frozen=True, eq=False)
class Monotone:
    """The number of independent inequalities that are ``binding``, and the estimate that is ``free`` of them all."""

    binding: int
    free: "Estimate"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The numerical results of any estimator.

    Attributes
    ----------
    params
        The estimates. In a likelihood model they include the parameters of the error distribution.
    cov
        Their covariance matrix, by the estimator that the user chose.
    unadjusted_cov
        Their classical covariance matrix: SSR / df_resid * (X'X)^-1 for least squares, and the inverse of the observed
        information for maximum likelihood. For Fama-MacBeth it is the sample covariance of the periods' coefficients,
        divided by the number of periods.
    df_model
        The number of parameters, including the intercept and the absorbed effects.
    df_resid
        The number of observations less ``df_model``. For Fama-MacBeth it is the number of periods less one.
    s2
        The residual variance: SSR / n times linearmodels' small-sample factor, or times 1 in a likelihood model.
    total_ss
        The total sum of squares of the transformed dependent variable, about its mean if the model has a constant.
        With a smooth term it is that of y about the firm means.
    residuals
        The residuals. Those of a linear estimator are transformed and weighted, like the data of its ``Regression``.
    weights, rows
        As in the ``Regression``. They are None in a likelihood model.
    gls
        The variance components, for random effects and Hausman-Taylor.
    instrumented
        The instruments and the first-stage statistics, for instrumental variables.
    smooth
        The smooth function, for the partially linear model.
    penalised
        The penalties, for the adaptive LASSO.
    maximum
        The log-likelihood and the outcome of the optimisation, for maximum likelihood.
    diagnostics
        The problems with this estimate. The model issues each as a warning, and the summary prints them.
    constrained
        The substituted model, if the parameters satisfy equality constraints.
    monotone
        The inequalities of ``monotone=``. If there are also equalities, only the substituted model has this record.
    dynamic
        The instruments and the tests, for a dynamic panel. Its ``residuals`` are in levels, net of the firm effects,
        and its ``unadjusted_cov`` equals ``cov``.
    proxy
        The solutions of the second stage, for a production function by a proxy variable. Its ``residuals`` are those of
        the first stage, and its ``unadjusted_cov`` equals ``cov``.
    """

    params: Array
    cov: Array
    unadjusted_cov: Array
    df_model: float
    df_resid: float
    s2: float
    total_ss: float
    residuals: Array
    weights: Array | None = None
    rows: Array | None = None
    gls: Gls | None = None
    instrumented: Instrumented | None = None
    smooth: SmoothFit | None = None
    penalised: Penalised | None = None
    maximum: Maximum | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)
    constrained: Constrained | None = None
    monotone: Monotone | None = None
    dynamic: Dynamic | None = None
    proxy: ProxySolutions | None = None

    @property
    def substituted(self) -> "Estimate":
        """The estimate in terms of the parameters that any equality constraints leave free."""
        return self.constrained.substituted if self.constrained else self

    @property
    def is_fixed(self) -> Array:
        """For each parameter, whether the constraints determine its value."""
        if self.constrained is None:
            return np.zeros(len(self.params), dtype=bool)
        return np.asarray(~self.constrained.basis.any(axis=1))

    def without_rows(self) -> "Estimate":
        """Return a copy without the arrays that have a value for each observation."""
        constrained = self.constrained
        monotone = self.monotone
        return replace(
            self,
            residuals=np.empty(0),
            weights=None,
            rows=None,
            smooth=replace(self.smooth, values=None) if self.smooth else None,
            constrained=replace(constrained, substituted=self.substituted.without_rows()) if constrained else None,
            monotone=replace(monotone, free=monotone.free.without_rows()) if monotone else None,
            dynamic=replace(self.dynamic, influence=None) if self.dynamic else None,
        )

    @property
    def latent_classes(self) -> Classes | None:
        """The classes of a mixture in which each class has different slopes, and otherwise None."""
        classes = self.maximum.classes if self.maximum else None
        if classes is None or classes.slopes is None:
            return None
        return classes

    def slopes(self, count: int) -> Array:
        """Return a copy of the coefficients of the ``count`` regressors. With latent classes, return their mean."""
        return np.array(self.latent_classes.slopes if self.latent_classes else self.params[:count])

    @property
    def is_from_moments(self) -> bool:
        """Whether this is a dynamic panel or a proxy estimate, which has no R-squared and no classical covariance."""
        return bool(self.dynamic or self.proxy)

    @property
    def is_least_squares(self) -> bool:
        """Whether this is OLS or 2SLS, with no variance components, smooth function, penalty or likelihood."""
        return not (self.gls or self.smooth or self.penalised or self.maximum or self.is_from_moments)


def check_degrees_of_freedom(nobs: int, coefficient_count: int, absorbed: float = 0) -> None:
    """Raise an error unless there are more observations than coefficients and absorbed effects."""
    if nobs - coefficient_count - absorbed <= 0:
        effects = f" and {counted(round(absorbed), 'effect')}" if absorbed else ""
        raise IdentificationError(
            f"There are no residual degrees of freedom: {counted(nobs, 'observation')} for "
            f"{counted(coefficient_count, 'coefficient')}{effects}. Use fewer terms or effects, or more firms and "
            "periods."
        )


def factorise_full_rank(x: Array, names: list[str], magnitude: Array | None = None, remedy: str = "") -> LeastSquares:
    """Factorise the regressors, or raise an error that names those that are collinear.

    ``magnitude`` holds the norms of the regressors before any transformation. ``remedy`` is a clause that is added to
    the advice in the error message.
    """
    solver = LeastSquares(x, magnitude)
    if not solver.redundant:
        return solver

    problems = []
    for j, others in solver.redundant.items():
        if others:
            problems.append(f"{names[j]} is collinear with {listing(names[k] for k in others)}")
        else:
            problems.append(f"{names[j]} is always 0")
    message = "; ".join(problems[:_MAX_COLLINEAR_SHOWN])
    if len(problems) > _MAX_COLLINEAR_SHOWN:
        message += f"; and so are {len(problems) - _MAX_COLLINEAR_SHOWN:,} more"
    message += f". Remove it from the formula{remedy}."
    squares = [names[j] for j in solver.redundant if names[j].startswith(SQUARE_PREFIX)]
    if squares:
        message += f" To remove a square that translog() made, write - {squares[0]} after it."
    raise IdentificationError(message)


def second_stage(regression: Regression, design: Design) -> LeastSquares:
    """Return the factorisation that gives the coefficients: that of X, or with instruments that of its projection."""
    _, solver = _factorise_regressors_and_projection(regression, design)
    return solver


def _factorise_regressors_and_projection(regression: Regression, design: Design) -> tuple[LeastSquares, LeastSquares]:
    """Factorise X and its projection on the instruments, and check that both have full rank.

    Without instruments, the factorisation of X is returned twice.
    """
    assert not design.spec.constraints, "Regressions run on Design.substituted."
    remedy = drop_absorbed_advice(design) if regression.absorbed else ""
    regressors = factorise_full_rank(regression.x, design.spec.names, regression.original_norms, remedy)
    if regression.projected is None:
        return regressors, regressors
    projected = LeastSquares(regression.projected, _PROJECTION_ROUNDING_FACTOR * column_norms(regression.x))
    if projected.redundant:
        endogenous = design.spec.endogenous
        excluded = listing(design.blocks["instruments"].names) if "instruments" in design.blocks else "the instruments"
        advice = _MORE_INSTRUMENTS_ADVICE if len(endogenous) > 1 else "Add instruments."
        raise IdentificationError(
            f"There are too few instruments for {listing(endogenous)}. After controlling for the other regressors and "
            f"the effects, {excluded} cannot explain each endogenous regressor separately. {advice}"
        )
    return regressors, projected


def estimate_regression(regression: Regression, design: Design, covariance: Covariance) -> Estimate:
    """Estimate the transformed regression, and compute its covariance matrices and diagnostics.

    The coefficients are b = (X'X)^-1 X'y. With instruments they are those of 2SLS, b = (Xhat'Xhat)^-1 Xhat'y, and the
    projection Xhat also replaces X in the covariance. In both cases the residuals are y - X b.
    """
    nobs, regressor_count = regression.x.shape
    absorbed = regression.absorbed
    check_degrees_of_freedom(nobs, regressor_count, absorbed)
    regressors, solver = _factorise_regressors_and_projection(regression, design)
    params = solver.solve(regression.y)
    if regression.projected is not None:
        # A large mean of y magnifies the rounding error of the projection. One step of refinement removes that error.
        params += solver.solve(regression.y - regression.x @ params)
    residuals = regression.x @ params
    np.subtract(regression.y, residuals, out=residuals)

    ssr = residuals @ residuals
    df_resid = nobs - regressor_count - absorbed
    covariance = covariance.take(regression.rows)
    cov = covariance.matrix(solver, residuals, design, absorbed, regression.rows)
    unadjusted_cov = ssr / df_resid * solver.inverse
    total_ss = total_sum_of_squares(regression.y, regression.weights, design.spec.constant is not None)

    diagnostics = list(regression.diagnostics)
    instrumented = regression.instrumented
    if instrumented:
        statistics, weak_instruments = first_stage(
            regressors, solver, design, instrumented, regression.gls, nobs - absorbed
        )
        instrumented = replace(instrumented, first_stage=statistics)
        diagnostics += weak_instruments
    if _is_perfect_fit(ssr, total_ss, design.y):
        message = (
            f"The model fits {design.spec.response} exactly, so the standard errors and tests are meaningless. Check "
            "that the dependent variable varies, and that it is not computed from the regressors."
        )
        diagnostics.append(Diagnostic("perfect-fit", message))
    else:
        cov, undefined_variances = _mark_undefined_variances(cov, unadjusted_cov, design.spec.names, covariance)
        diagnostics += undefined_variances
        diagnostics += covariance.spacing_diagnostics(design)

    return Estimate(
        params=params,
        cov=cov,
        unadjusted_cov=unadjusted_cov,
        df_model=regressor_count + absorbed,
        df_resid=df_resid,
        s2=covariance.linearmodels_factor(design, nobs, regressor_count, absorbed) * ssr / nobs,
        total_ss=total_ss,
        residuals=residuals,
        weights=regression.weights,
        rows=regression.rows,
        gls=regression.gls,
        instrumented=instrumented,
        smooth=regression.smooth,
        diagnostics=diagnostics,
    )


def _is_perfect_fit(ssr: float, total_ss: float, y: Array) -> bool:
    """Whether the residuals are no more than rounding error."""
    return bool(ssr <= _PERFECT_FIT_SHARE_OF_TSS * total_ss or ssr <= _PERFECT_FIT_SHARE_OF_Y_SQUARED * (y @ y))


def _mark_undefined_variances(
    cov: Array, unadjusted_cov: Array, names: list[str], covariance: Covariance
) -> tuple[Array, list[Diagnostic]]:
    """Find the variances that are negative or are only rounding error. Return the covariance and their diagnostics.

    In the matrix that is returned, both kinds of variance are negative, so their standard errors will be NaN.
    """
    diagnostics = []
    variances = np.diag(cov)
    is_zero = np.abs(variances) < _ZERO_VARIANCE_SHARE * np.diag(unadjusted_cov)
    is_negative = (variances < 0) & ~is_zero
    if is_negative.any():
        cause = "Two-way clustering"
        remedy = "Cluster one way, on the variable with more clusters."
        if covariance.kind == "pcse":
            cause = "In this unbalanced panel, cov_type='pcse'"
            remedy = "Use cov_type='kernel', or a balanced subsample."
        negative = listing(np.array(names)[is_negative])
        message = f"{cause} gives a negative variance for {negative}, so the standard error is NaN. {remedy}"
        diagnostics.append(Diagnostic("undefined-standard-error", message))
    if is_zero.any():
        # The variance is set just below 0. NaN would spread to the tests of the other coefficients.
        cov = cov * np.outer(~is_zero, ~is_zero) - np.diag(is_zero * np.finfo(float).tiny)
        message = (
            f"The variance of {listing(np.array(names)[is_zero])} is zero by construction, so the standard error is "
            "NaN. The coefficient is estimated from so few clusters, periods or observations that their residuals "
            f"cancel in this covariance ({covariance.description}). Use more or finer clusters, or another cov_type."
        )
        diagnostics.append(Diagnostic("undefined-standard-error", message))
    return cov, diagnostics


def total_sum_of_squares(weighted: Array, weights: Array | None, centred: bool) -> float:
    """Return sum(w * y^2), given ``weighted`` = sqrt(w) * y. If ``centred``, y is measured from its weighted mean."""
    if centred:
        root_weights = np.ones(len(weighted)) if weights is None else np.sqrt(weights)
        weighted = weighted - root_weights * (root_weights @ weighted) / (root_weights @ root_weights)
    return float(weighted @ weighted)
