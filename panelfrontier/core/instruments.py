"""First-stage statistics for the strength of instruments, and tests of overidentifying restrictions."""

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.model_results import Gls, Instrumented
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.numerics.least_squares import LeastSquares

# Instruments are weak below a first-stage F of 10, by the rule of thumb of Staiger and Stock (1997).
_WEAK_INSTRUMENTS_F = 10
# The covariance of the moments counts as singular if its smallest eigenvalue is below this share of its largest.
_SINGULAR_EIGENVALUE_RATIO = 1e-11


def _partial_sums_of_squares(solver: LeastSquares, is_endogenous: Array) -> Array:
    """Return the SSR from regressing each endogenous column of a factorised matrix X on its exogenous columns.

    These regressions depend on X only through X'X. They are therefore run on a small square matrix R with R'R = X'X,
    which avoids a pass over the observations.
    """
    scale = column_norms(solver.root.T)
    gram_root = np.linalg.inv(solver.root / scale[:, None]) / scale
    residuals = LeastSquares(gram_root[:, ~is_endogenous]).residuals(gram_root[:, is_endogenous])
    return column_norms(residuals) ** 2


def _first_stage_df(
    design: Design, instruments: Instrumented, gls: Gls | None, is_endogenous: Array, nobs: float
) -> tuple[Array, Array]:
    """Return the numerator and denominator degrees of freedom of each endogenous regressor's first-stage F.

    They are the number of excluded instruments, and the number of observations less the number of all instruments.
    With random effects (``gls``), a time-invariant regressor has the number of firms in place of the observations. In
    Hausman-Taylor it also counts only the time-invariant instruments.
    """
    endogenous_count = is_endogenous.sum()
    df_excluded = np.full(endogenous_count, instruments.rank - (~is_endogenous).sum())
    df_resid = np.full(endogenous_count, nobs - instruments.rank)
    if gls:
        # A time-invariant regressor has only one independent observation for each firm.
        is_time_invariant = ~gls.time_varying[is_endogenous]
        df_resid[is_time_invariant] = design.firms.groups.size - (instruments.between_rank or instruments.rank)
        if instruments.between_rank is not None:
            # Hausman and Taylor use each time-varying endogenous regressor, within-transformed, as an instrument. Such
            # an instrument cannot explain a time-invariant regressor.
            df_excluded[is_time_invariant] -= (~is_time_invariant).sum()
    return df_excluded, np.maximum(df_resid, 1)


def first_stage(
    regressors: LeastSquares,
    projected: LeastSquares,
    design: Design,
    instruments: Instrumented,
    gls: Gls | None,
    nobs: float,
) -> tuple[dict[str, Array], list[Diagnostic]]:
    """Return the first-stage statistics of each endogenous regressor, and a diagnostic if the instruments are weak.

    ``regressors`` factorises X, and ``projected`` factorises its projection Xhat on the instruments. ``nobs`` is the
    number of observations less the absorbed effects. For regressor j the statistics are:

    - the partial R-squared, which is the share of x_j that the instruments explain once the exogenous regressors are
      partialled out;
    - the partial R-squared of Shea (1997), [(X'X)^-1]_jj / [(Xhat'Xhat)^-1]_jj, which also partials out the other
      endogenous regressors;
    - the F statistic of the excluded instruments, R2 / (1 - R2) * df_resid / df_excluded, with the partial R-squared.

    The diagnostic uses another F statistic, R2 / (1 - R2) * df_resid / (L - K + 1), with Shea's R-squared, L
    instruments and K regressors.
    """
    is_endogenous = np.isin(design.spec.names, design.spec.endogenous)
    explained_ss = _partial_sums_of_squares(projected, is_endogenous)
    total_ss = _partial_sums_of_squares(regressors, is_endogenous)
    partial_rsquared = np.minimum(explained_ss / total_ss, 1)
    shea_rsquared = (np.diag(regressors.inverse) / np.diag(projected.inverse))[is_endogenous]

    df_excluded, df_resid = _first_stage_df(design, instruments, gls, is_endogenous, nobs)
    overidentifying_restrictions = instruments.rank - len(design.spec.names)
    with np.errstate(divide="ignore"):
        f_stat = partial_rsquared / (1 - partial_rsquared) * df_resid / df_excluded
        # With several endogenous regressors, the ordinary F can be large for each of them although the instruments
        # cannot tell them apart. Weakness is therefore judged by an F statistic that is based on Shea's R-squared.
        shea_f = shea_rsquared / np.maximum(1 - shea_rsquared, 0) * df_resid / (overidentifying_restrictions + 1)
    statistics = {"partial_rsquared": partial_rsquared, "shea_rsquared": shea_rsquared, "f_stat": f_stat}

    weakly_instrumented = [
        f"{name} (F is {f:.1f})"
        for name, f in zip(design.spec.endogenous, shea_f, strict=True)
        if f < _WEAK_INSTRUMENTS_F
    ]
    if not weakly_instrumented:
        return statistics, []
    message = (
        f"The instruments are weak for {listing(weakly_instrumented)}, judged by Shea's partial R-squared. The "
        "estimates may be biased and the tests unreliable. See first_stage(), and look for stronger instruments."
    )
    return statistics, [Diagnostic("weak-instruments", message)]


def overidentification(
    y: Array, x: Array, instruments: Array, residuals: Array, nobs: float, design: Design, covariance: Covariance
) -> HypothesisTest:
    """Test the overidentifying restrictions. The instruments Z must be orthonormal, and e are the 2SLS residuals.

    With the unadjusted covariance this is the test of Sargan (1958), n * e'ZZ'e / e'e. With any other it is the J test
    of Hansen (1982): the minimum over b of (y - X b)' Z S^-1 Z' (y - X b), where S is the robust covariance of Z'e.
    Both are chi-square, and their degrees of freedom are the number of instruments less the number of regressors.
    In Sargan's statistic, n is ``nobs``.
    """
    is_sargan = covariance.kind == "unadjusted"
    name = "Sargan test of overidentification" if is_sargan else "Hansen test of overidentification"
    df = instruments.shape[1] - x.shape[1]
    if not df:
        return HypothesisTest.not_applicable(name, "the model is exactly identified.")
    if is_sargan:
        statistic = nobs * np.sum((instruments.T @ residuals) ** 2) / (residuals @ residuals)
    else:
        moment_cov = covariance.regression_meat(instruments, residuals, design)
        eigenvalues, eigenvectors = np.linalg.eigh(moment_cov)
        if eigenvalues[0] <= _SINGULAR_EIGENVALUE_RATIO * eigenvalues[-1]:
            return HypothesisTest.not_applicable(name, "there are too few clusters for so many instruments.")
        # Once the moments are multiplied by S^(-1/2), efficient GMM is least squares, and J is its SSR.
        whitening = (eigenvectors / np.sqrt(eigenvalues)).T
        gmm = LeastSquares(whitening @ (instruments.T @ x))
        statistic = np.sum(gmm.residuals(whitening @ (instruments.T @ y)) ** 2)
    return HypothesisTest(name, "every instrument is uncorrelated with the error", float(statistic), df)
