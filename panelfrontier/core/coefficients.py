"""Standard errors, confidence intervals and Wald tests of the coefficients.

Throughout, b is the vector of estimates, V is its covariance matrix, and a linear hypothesis is R b = q.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import ContrastResults

from panelfrontier.arguments.checks import check_switches, is_number
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.goodness_of_fit import error_variance
from panelfrontier.core.hypothesis import HypothesisTest, wald
from panelfrontier.core.restrictions import (
    MatrixLike,
    RestrictionLike,
    cov_of_tested_parameters,
    in_free_parameters,
    in_parameter_order,
    read_cov_p,
    read_restriction,
    sampling_variances,
    without_implied,
)
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

# The number of clusters, or of Fama-MacBeth periods, that a joint test needs for each restriction. With fewer, it
# rejects a true null too often.
_MIN_CLUSTERS_PER_RESTRICTION = 20


def std_errors(fit: Fit) -> pd.Series:
    """Return the square roots of the diagonal of V, with NaN where a variance is negative."""
    variances = np.diag(fit.estimate.cov)
    return fit.series(np.sqrt(np.where(variances >= 0, variances, np.nan)), "std_error")


def tstats(fit: Fit) -> pd.Series:
    """Return each estimate divided by its standard error, or NaN for a parameter that the constraints fix."""
    return (fit.estimate.params / std_errors(fit).mask(fit.estimate.is_fixed)).rename("tstat")


def pvalues(fit: Fit) -> pd.Series:
    """Return the two-sided p-values of the hypotheses that each coefficient is zero."""
    return fit.series(2 * fit.distribution.sf(np.abs(tstats(fit))), "pvalue")


def intervals(fit: Fit, level: float) -> pd.DataFrame:
    """Return two-sided confidence intervals, from the fit's t or normal distribution."""
    margin = fit.distribution.ppf((1 + level) / 2) * std_errors(fit)
    return pd.DataFrame({"lower": fit.estimate.params - margin, "upper": fit.estimate.params + margin})


def select_rows(table: pd.DataFrame, cols: ArrayLike | pd.Index) -> pd.DataFrame:
    """Select rows of a table of coefficients by name, by position or by a Boolean mask."""
    selection = np.atleast_1d(cols)
    is_positional = selection.dtype.kind in "iub"
    try:
        return table.iloc[selection] if is_positional else table.loc[selection]
    except (IndexError, KeyError) as error:
        raise PanelFrontierError(
            f"cols takes the positions or names of coefficients, which are {listing(table.index, 12)}; got {cols!r}."
        ) from error


def delta_method_std_errors(fit: Fit, gradients: Array) -> Array:
    """Return the delta-method standard errors sqrt(g' V g), where each row g is the gradient of a function of b."""
    return np.sqrt(sampling_variances(fit, gradients))


def estimates_table(fit: Fit, estimates: Array, std_errors: Array, names: list[str]) -> pd.DataFrame:
    """Tabulate functions of the parameters with their standard errors and their two-sided p-values against zero."""
    with np.errstate(divide="ignore", invalid="ignore"):
        t_ratios = estimates / np.where(std_errors > 0, std_errors, np.nan)
        p_values = 2 * fit.distribution.sf(np.abs(t_ratios))
    return Frame({"estimate": estimates, "std_error": std_errors, "pvalue": p_values}, names)


def _statsmodels_results(fit: Fit) -> LikelihoodModelResults:
    """Wrap b and V as plain arrays in a statsmodels result, so that its tests can be called."""
    model = SimpleNamespace(data=SimpleNamespace(cov_names=fit.names))
    results = LikelihoodModelResults(model, fit.estimate.params, fit.estimate.cov, use_t=fit.t_df is not None)
    results.df_resid = fit.t_df or fit.estimate.df_resid
    return results


def cov_params(
    fit: Fit,
    r_matrix: MatrixLike | None,
    column: ArrayLike | None,
    scale: float | None,
    cov_p: MatrixLike | None,
    other: MatrixLike | None,
) -> Array:
    """Return a block of V, or the covariance R V R' of linear combinations, as statsmodels' ``cov_params`` does.

    With ``scale``, V is scale * (X'X)^-1.
    """
    if scale is not None:
        is_least_squares = not (fit.estimate.maximum or fit.estimate.penalised or fit.estimator.averages_periods)
        is_classical = is_least_squares and fit.covariance.kind == "unadjusted" and not fit.estimate.is_from_moments
        if cov_p is not None or not is_classical:
            raise PanelFrontierError(
                "scale= replaces the error variance in the unadjusted covariance of least squares, and this "
                "covariance is of another kind. Leave it out, or multiply cov_params() yourself."
            )
        if not (is_number(scale) and scale > 0):
            raise PanelFrontierError(f"scale is an error variance, so it must be a number above 0; got {scale!r}.")
        cov_p = scale * fit.estimate.unadjusted_cov / error_variance(fit)
    if r_matrix is not None:
        r_matrix = in_parameter_order(fit, r_matrix)
    if other is not None:
        other = in_parameter_order(fit, other)
    cov: Array = _statsmodels_results(fit).cov_params(r_matrix, column, None, read_cov_p(fit, cov_p), other)
    return cov


def t_test(fit: Fit, r_matrix: RestrictionLike, cov_p: MatrixLike | None, use_t: bool | None) -> ContrastResults:
    """Test each row of R b = q separately, with statsmodels' t test. A row that the constraints fix has no test."""
    check_switches(use_t=use_t)
    matrix, values = read_restriction(fit, r_matrix)
    cov = cov_of_tested_parameters(fit, cov_p, matrix)
    is_fixed = ~in_free_parameters(fit, matrix).any(axis=1) if fit.estimate.constrained else np.zeros(len(matrix), bool)
    # Rounding can make the variance of a fixed row negative.
    with np.errstate(invalid="ignore" if is_fixed.any() else None):
        test = _statsmodels_results(fit).t_test((matrix, values), cov, None if use_t is None else bool(use_t))
    if is_fixed.any():
        is_fixed = is_fixed.reshape(np.shape(test.sd))
        test.sd = np.where(is_fixed, 0.0, test.sd)
        test.tvalue = np.where(is_fixed, np.nan, test.tvalue)
        test.statistic = test.tvalue
        test.pvalue = np.where(is_fixed.reshape(np.shape(test.pvalue)), np.nan, test.pvalue)
    return test


def _diagnose_few_periods(fit: Fit, restriction_count: int) -> Diagnostic | None:
    """Check that a Fama-MacBeth fit has enough periods for a joint test."""
    if not fit.estimator.averages_periods or restriction_count <= 1:
        return None
    periods = fit.estimate.df_resid + 1
    if periods >= _MIN_CLUSTERS_PER_RESTRICTION * restriction_count:
        return None
    return Diagnostic(
        "few-periods",
        f"With {periods:.0f} periods, this joint test rejects a true null too often. To test all the slopes, use "
        "f_statistic, which allows for the number of periods.",
    )


@cached_statistic("cluster count")
def _cluster_count(fit: Fit) -> int | None:
    """Return the number of clusters, or None if the standard errors are not clustered."""
    return fit.covariance.cluster_count if fit.covariance.clusters else None


def _diagnose_few_clusters(fit: Fit, restriction_count: int) -> Diagnostic | None:
    """Check that a clustered covariance has enough clusters for a joint test."""
    clusters = _cluster_count(fit)
    if clusters is None or restriction_count <= 1:
        return None
    if clusters >= _MIN_CLUSTERS_PER_RESTRICTION * restriction_count:
        return None
    return Diagnostic(
        "few-clusters",
        f"With {clusters} clusters, a joint test of {restriction_count} restrictions rejects a true null too often.",
    )


def diagnose_joint_test(fit: Fit, restriction_count: int) -> Diagnostic | None:
    """Return a diagnostic if there are too few periods or clusters for a joint test. One restriction gives none."""
    return _diagnose_few_periods(fit, restriction_count) or _diagnose_few_clusters(fit, restriction_count)


def f_test(fit: Fit, r_matrix: RestrictionLike, cov_p: MatrixLike | None, invcov: MatrixLike | None) -> ContrastResults:
    """Test R b = q jointly with statsmodels' F test, and warn if there are too few clusters or periods for it."""
    if cov_p is not None and invcov is not None:
        raise PanelFrontierError("Give cov_p or invcov, not both.")
    matrix, values = read_restriction(fit, r_matrix)
    solution = np.linalg.lstsq(matrix, values, rcond=None)[0]
    if not np.allclose(matrix @ solution, values):
        raise PanelFrontierError("The restrictions contradict each other. Test them one at a time with t_test.")
    matrix, values, why_untestable = without_implied(fit, matrix, values)
    if why_untestable:
        raise PanelFrontierError(f"There is no F test, because {why_untestable} Use constraint_test() to test them.")
    cov = cov_of_tested_parameters(fit, cov_p, matrix)
    if invcov is None:
        variances = np.diag(matrix @ cov @ matrix.T)
        if (variances > 0).all():
            # statsmodels finds the rank of R V R' in the regressors' units, and would drop a restriction on a regressor
            # with large values. So each restriction is divided by its standard error.
            matrix = matrix / np.sqrt(variances)[:, None]
            values = values / np.sqrt(variances)
    diagnostic = diagnose_joint_test(fit, len(matrix))
    if diagnostic:
        warn(diagnostic)
    return _statsmodels_results(fit).f_test((matrix, values), cov, invcov)


def wald_test_of_matrix(
    fit: Fit,
    matrix: Array,
    values: Array,
    use_f: bool,
    cov_p: MatrixLike | None = None,
    null: str = "the linear restrictions hold",
) -> HypothesisTest:
    """Compute W = (R b - q)' (R V R')^-1 (R b - q), or with ``use_f`` W / rows(R). No warning is issued."""
    matrix, values, why_untestable = without_implied(fit, matrix, values)
    if why_untestable:
        return HypothesisTest.not_applicable("Wald test", why_untestable)
    df_denom = round(fit.t_df or fit.estimate.df_resid) if use_f else None
    covariance = matrix @ cov_of_tested_parameters(fit, cov_p, matrix) @ matrix.T
    return wald("Wald test", null, matrix @ fit.estimate.params - values, covariance, df_denom)


def wald_test(
    fit: Fit,
    restriction: RestrictionLike | None,
    value: ArrayLike | None,
    formula: RestrictionLike | None,
    use_f: bool,
    scalar: bool,
    cov_p: MatrixLike | None = None,
) -> HypothesisTest:
    """Test the user's restrictions jointly, and warn if there are too few clusters or periods for that test."""
    check_switches(use_f=use_f, scalar=scalar)
    if scalar is not None and not scalar:
        raise PanelFrontierError("The statistic is always a number, not an array. Leave out scalar=False.")
    if (restriction is None) == (formula is None):
        raise PanelFrontierError("Give either a restriction matrix or formula=, such as formula='x1 + x2 = 1'.")
    matrix, values = read_restriction(fit, restriction if formula is None else formula, value)
    if isinstance(formula, str) and value is None:
        test = wald_test_of_matrix(fit, matrix, values, use_f, cov_p, null=formula)
    else:
        test = wald_test_of_matrix(fit, matrix, values, use_f, cov_p)
    diagnostic = diagnose_joint_test(fit, test.df)
    return test._with_diagnostic(diagnostic) if diagnostic else test


def _zero_slopes_matrix(fit: Fit) -> Array:
    """Return R for the hypothesis that every slope is zero. Its columns end at the last coefficient of a regressor."""
    regressor_count = len(fit.spec.names)
    matrix: Array = np.eye(regressor_count)
    constant = fit.spec.constant
    if constant is not None:
        # With c = constant, X c is a column of ones: an intercept, or the sum of a full set of dummies. Under the null
        # X b is constant, so b is proportional to c: b_j - c_j / c_pivot * b_pivot = 0 for each other j.
        pivot = np.argmax(np.abs(constant))
        matrix = matrix - np.outer(constant, matrix[pivot]) / constant[pivot]
        matrix = np.delete(matrix, pivot, axis=0)

    classes = fit.estimate.latent_classes
    if classes:
        # The restrictions apply in every class. A class's other parameters, such as its variances, follow its slopes.
        assert fit.estimate.maximum
        other_count = fit.estimate.maximum.parameters_per_class - regressor_count
        one_class = np.pad(matrix, ((0, 0), (0, other_count)))
        matrix = np.kron(np.eye(len(classes.shares)), one_class)[:, :-other_count]
    return matrix


def _test_zero_slopes(fit: Fit, name: str, cov: Array, df_denom: float | None) -> HypothesisTest:
    """Compute the Wald test that every slope is zero, in its F form if ``df_denom`` is given."""
    matrix = _zero_slopes_matrix(fit)
    count = matrix.shape[1]
    padded = np.pad(matrix, ((0, 0), (0, len(cov) - count)))
    padded, _, why_untestable = without_implied(fit, padded, np.zeros(len(padded)))
    if why_untestable:
        return HypothesisTest.not_applicable(name, why_untestable)
    matrix = padded[:, :count]
    cov = cov_of_tested_parameters(fit, cov, padded)
    # A slope with a variance of exactly zero, such as one that the LASSO dropped, is not tested.
    has_variance = matrix**2 @ np.diag(cov)[:count] != 0
    matrix = matrix[has_variance]
    difference = matrix @ fit.estimate.params[:count]
    covariance = matrix @ cov[:count, :count] @ matrix.T
    return wald(name, "every slope is zero", difference, covariance, None if df_denom is None else round(df_denom))


def f_statistic(fit: Fit) -> HypothesisTest:
    """Return the classical F test that every slope is zero.

    It uses the unadjusted covariance, with two exceptions. With sampling weights it uses the covariance that the user
    chose, and for Fama-MacBeth, a dynamic panel or a proxy estimate it is the test of ``f_statistic_robust``.
    """
    if fit.estimator.averages_periods or fit.estimate.is_from_moments:
        return f_statistic_robust(fit)
    # With sampling weights the inverse Hessian is not the covariance of the estimates under any assumption.
    cov = fit.estimate.cov if fit.has_sampling_weights else fit.estimate.unadjusted_cov
    return _test_zero_slopes(fit, "F test of the slopes", cov, fit.estimate.df_resid)


def f_statistic_robust(fit: Fit) -> HypothesisTest:
    """Return the Wald test that every slope is zero, with the covariance that the user chose.

    For Fama-MacBeth, V is estimated from the coefficients of only T periods, so this is Hotelling's test. With K slopes
    and the Wald statistic W, it compares W / K * (T - K) / (T - 1) with F(K, T - K).
    """
    test = _test_zero_slopes(fit, "Wald test of the slopes", fit.estimate.cov, fit.t_df)
    if not (fit.estimator.averages_periods and test._is_applicable and fit.t_df):
        return test
    periods = int(fit.t_df) + 1
    df_denom = periods - test.df
    if df_denom < 1:
        return HypothesisTest.not_applicable(test.name, "the test needs more periods than slopes.")
    return replace(test, statistic=test.statistic * df_denom / fit.t_df, df_denom=df_denom)


def fvalue(fit: Fit) -> float:
    """Return the statistic of ``f_statistic_robust`` in its F form, dividing a chi-square by its degrees of freedom."""
    test = f_statistic_robust(fit)
    if test.df_denom or not test.df:
        return test.statistic
    return test.statistic / test.df
