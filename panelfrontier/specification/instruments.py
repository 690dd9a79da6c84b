"""Tests of the instruments' strength and of the overidentifying restrictions."""

import numpy as np

from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.hypothesis import HypothesisTest, wald
from panelfrontier.core.instruments import overidentification
from panelfrontier.core.model_results import Instrumented
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.linear.firm_effects import included_effects
from panelfrontier.linear.within import exogenous, untransformed_regression, with_instruments
from panelfrontier.messages.issuing import warn
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import LeastSquares


def _require_instruments(fit: Fit) -> Instrumented:
    """Return the fit's record of its instruments, or raise an error if it has none."""
    fit.require_regression("A first-stage table or a test of instruments", "The fit warns if its instruments are weak.")
    if not fit.estimate.instrumented:
        raise PanelFrontierError(
            "This model has no instruments. Write [p ~ z] in PanelOLS, RandomEffects or StochasticFrontier, or "
            "endog(...) in HausmanTaylor."
        )
    return fit.estimate.instrumented


def _design_for_moments(fit: Fit) -> Design:
    """Return the fit's design, without the intercept if effects are absorbed.

    The residuals then sum to zero by construction, so the intercept's moment condition would have no variance.
    """
    design = fit.design.substituted
    return design.without_constant() if included_effects(fit) else design


@cached_statistic("robust first stage")
def robust_first_stage(fit: Fit) -> Array:
    """Compute the F statistic of the excluded instruments for each endogenous regressor, with the fit's covariance.

    A statistic is NaN if the covariance of the excluded instruments' coefficients is singular.
    """
    classical = _require_instruments(fit).first_stage["f_stat"]
    if fit.covariance.kind == "unadjusted":
        return classical
    design = _design_for_moments(fit)
    if fit.estimate.maximum:
        regression = with_instruments(untransformed_regression(design), design, design.blocks["instruments"].values)
    else:
        regression = fit.estimator.regression(design)
    assert regression.instruments is not None
    basis = regression.instruments()
    is_exogenous = exogenous(design)
    exogenous_count = is_exogenous.sum()

    # Rotate the basis so that its last columns span what the instruments add to the exogenous regressors.
    rotation, _ = np.linalg.qr(basis.T @ regression.x[:, is_exogenous], mode="complete")
    solver = LeastSquares(basis @ rotation)
    excluded = slice(exogenous_count, None)
    statistics = []
    for endogenous in regression.x[:, ~is_exogenous].T:
        covariance = fit.covariance.matrix(solver, solver.residuals(endogenous), design, regression.absorbed, None)
        coefficients = solver.solve(endogenous)
        test = wald(
            "First stage", "the instruments are irrelevant", coefficients[excluded], covariance[excluded, excluded]
        )
        has_full_rank = test.df == len(covariance) - exogenous_count
        statistics.append(test.statistic / test.df if has_full_rank else np.nan)
    return np.array(statistics)


def first_stage_table(fit: Fit) -> dict[str, Array]:
    """Return the columns of ``first_stage()``, each with one value for each endogenous regressor."""
    columns = _require_instruments(fit).first_stage
    try:
        robust = robust_first_stage(fit)
    except PanelFrontierError:
        # The robust statistic was not recorded, and the data that it needs were removed.
        return columns
    if np.isnan(robust).any():
        message = "robust_f_stat is NaN, since there are too few clusters or periods for so many instruments."
        warn(Diagnostic("few-clusters", message))
    return columns | {"robust_f_stat": robust}


def overidentification_test(fit: Fit) -> HypothesisTest:
    """Compute Sargan's test, or Hansen's J test if the fit's covariance is not unadjusted."""
    _require_instruments(fit)
    design = _design_for_moments(fit)
    regression = fit.estimator.regression(design)
    assert regression.instruments is not None
    return overidentification(
        regression.y,
        regression.x,
        regression.instruments(),
        fit.without_inequalities.estimate.residuals,
        design.nobs - regression.absorbed,
        design,
        fit.covariance,
    )
