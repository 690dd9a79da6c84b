"""The within transformation and the projection on instruments, which both the estimators and the tests use.

Several functions take an optional argument ``demeaned``. It holds the regressors with the fixed effects already
removed, if the caller has them. The function may overwrite it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from panelfrontier.core.model_results import Instrumented
from panelfrontier.core.regression import Regression, check_degrees_of_freedom
from panelfrontier.core.remedies import drop_absorbed_advice, time_invariant_advice
from panelfrontier.design.design import Design
from panelfrontier.design.matrix import reference_columns
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error


def untransformed_regression(design: Design) -> Regression:
    """Return the data for pooled least squares: y and X multiplied by the square roots of any weights."""
    assert not design.spec.constraints, "Regressions run on Design.substituted."
    root_weights = design.root_weights
    return Regression(scale_rows(design.y, root_weights), scale_rows(design.x, root_weights), design.weights)


def within_regression(design: Design, demeaned: Array | None = None) -> Regression:
    """Remove the fixed effects from y, X and any instruments.

    With firm effects alone this gives y_it - ybar_i and x_it - xbar_i. If the model has a constant, the overall means
    are added back, so that the intercept estimates the mean effect.
    """
    if not design.effects:
        return _with_formula_instruments(untransformed_regression(design), design)
    absorber = design.absorber
    _check_enough_periods_for_trends(design)
    has_constant = design.spec.constant is not None
    # The constant is counted among the regressors, so it must not be counted among the effects too.
    absorbed = absorber.rank - int(has_constant)
    check_degrees_of_freedom(design.nobs, len(design.spec.names), absorbed)

    y = absorber.residualize(design.y)
    x = absorber.residualize(design.x) if demeaned is None else demeaned
    check_not_absorbed(x, design)
    if has_constant:
        y += np.average(design.y, weights=design.weights)
        x += np.average(design.x, axis=0, weights=design.weights)

    diagnostics = []
    if not absorber.rank_is_exact:
        message = (
            "The fixed effects have too many levels for their rank to be computed exactly. The degrees of freedom may "
            "be slightly too low, and the standard errors slightly too high."
        )
        diagnostics.append(Diagnostic("approximate-df", message))
    regression = Regression(
        y=scale_rows(y, design.root_weights),
        x=scale_rows(x, design.root_weights),
        weights=design.weights,
        absorbed=absorbed,
        original_norms=column_norms(design.x),
        remove_effects=partial(_remove_effects, design),
        diagnostics=diagnostics,
    )
    return _with_formula_instruments(regression, design)


def check_not_absorbed(demeaned: Array, design: Design) -> None:
    """Raise an error if removing the fixed effects leaves no variation in a regressor other than the intercept."""
    spec = design.spec
    without_variation = np.flatnonzero(is_rounding_error(demeaned, design.x))
    absorbed_names = [spec.names[j] for j in without_variation if j != spec.intercept]
    if absorbed_names:
        raise IdentificationError(
            f"The effects of {listing(spec.absorbed)} absorb {listing(absorbed_names)}, so no slope can be estimated "
            f"for it. Remove it{drop_absorbed_advice(design)}.{time_invariant_advice(design)}"
        )


def _remove_effects(design: Design, weighted_noise: Array) -> Array:
    """Apply the transformation of ``within_regression`` to noise that is multiplied by the roots of the weights."""
    noise = design.unweighted(weighted_noise)
    demeaned = design.absorber.residualize(noise)
    if design.spec.constant is not None:
        demeaned += np.average(noise, axis=0, weights=design.weights)
    return scale_rows(demeaned, design.root_weights)


def _check_enough_periods_for_trends(design: Design) -> None:
    if not design.spec.trend:
        return
    is_too_short = design.absorber.main_projection.too_short
    if is_too_short.any():
        raise IdentificationError(
            f"{design.spec.absorbed[0]} needs {len(design.spec.trend) + 1} different periods of each firm, and "
            f"{is_too_short.sum():,} have fewer: {listing(design.firms.levels[is_too_short])}. Drop those firms, or "
            "use a trend with fewer terms."
        )


def _with_formula_instruments(regression: Regression, design: Design) -> Regression:
    """Add the formula's instruments, if it has any. Those that the fixed effects absorb are dropped."""
    if "instruments" not in design.blocks:
        return regression
    excluded = design.blocks["instruments"].values
    if design.effects:
        demeaned = design.absorber.residualize(excluded)
        excluded = demeaned[:, ~is_rounding_error(demeaned, excluded)]
    return with_instruments(regression, design, scale_rows(excluded, design.root_weights))


def exogenous(design: Design) -> Array:
    """Return a Boolean mask of the exogenous regressors."""
    return np.isin(design.spec.names, design.spec.endogenous, invert=True)


def with_instruments(regression: Regression, design: Design, excluded: Array) -> Regression:
    """Project the regressors on the exogenous regressors and the ``excluded`` instruments, both already transformed."""
    return project_on_instruments(regression, stack_columns(regression.x[:, exogenous(design)], excluded))


def project_on_instruments(regression: Regression, instruments: Array) -> Regression:
    """Add the first stage of 2SLS to a regression: Xhat = Z (Z'Z)^-1 Z'X, where Z holds all the instruments."""
    first_stage = LeastSquares(instruments)
    return replace(
        regression,
        projected=first_stage.project(regression.x),
        instruments=lambda: first_stage.basis,
        instrumented=Instrumented(first_stage.rank),
    )


def redundant_within(design: Design, demeaned: Array | None = None) -> dict[int, list[int]]:
    """Find the regressors that the within estimator cannot identify.

    The result maps the position of each to the positions of the regressors with which it is collinear once the fixed
    effects are removed. That list is empty if the effects alone absorb it.
    """
    spec = design.spec
    if demeaned is not None:
        x = demeaned
    elif design.effects:
        x = design.absorber.residualize(design.x)
    else:
        x = design.x.copy(order="F")
    if design.effects:
        x[:, is_rounding_error(x, design.x)] = 0
        if spec.constant is not None:
            x += design.x.mean(axis=0)

    # Of several collinear columns, the last counts as redundant. So the intercept goes first and is never dropped, and
    # the reference level that the user named for a categorical variable goes last.
    references = reference_columns(spec.plan)
    order = sorted(range(x.shape[1]), key=lambda j: (j != spec.intercept, spec.names[j] in references))
    solver = LeastSquares(x.T[order].T, column_norms(design.x)[order])
    return {order[j]: [order[k] for k in others] for j, others in solver.redundant.items()}


def identified_within(design: Design, demeaned: Array | None = None) -> Design:
    """Return the design without the regressors that the within estimator cannot identify."""
    redundant = redundant_within(design, demeaned)
    return design.select([j for j in range(design.x.shape[1]) if j not in redundant])
