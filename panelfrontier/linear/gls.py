"""Variance components and quasi-demeaning for the random-effects estimators.

The model is y_it = x_it' b + u_i + v_it, with a firm effect u_i of variance sigma2_u and noise v_it of variance
sigma2_v. There are N firms, firm i has T_i observations, and there are n observations in all. GLS is least squares on
the quasi-demeaned data y_it - theta_i * ybar_i and x_it - theta_i * xbar_i, where

    theta_i = 1 - sqrt(sigma2_v / (sigma2_v + T_i * sigma2_u)).
"""

from dataclasses import replace

import numpy as np

from panelfrontier.core.fit import Estimator
from panelfrontier.core.model_results import Gls, VarianceFunction
from panelfrontier.core.regression import Estimate, Regression, check_degrees_of_freedom
from panelfrontier.core.remedies import models_for
from panelfrontier.design.design import Design
from panelfrontier.errors import DataError, Diagnostic, IdentificationError, PanelFrontierError
from panelfrontier.linear.within import exogenous, project_on_instruments, with_instruments
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, column_norms, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error, two_stage
from panelfrontier.numerics.smoother import Smoother, Smoothing

# A noise variance below this share of the mean of y^2 is rounding error.
_ZERO_NOISE_SHARE = 1e-28
# The firm means of a variable count as equal if their range is below this share of its largest absolute value.
_EQUAL_MEANS_SHARE = 1e-12


class BetweenWithin:
    """The decomposition of y and X into their firm means and the deviations from those means.

    Attributes
    ----------
    design, firms
        The sample, and its grouping by firm.
    y_means, x_means
        The weighted firm means, with a row for each firm.
    y_within, x_within
        The within-transformed variables. The columns of time-invariant regressors are exactly zero.
    varying
        For each regressor, whether it varies within firms.
    magnitude
        The norms of the original regressors, which set the scale of rounding error in checks for collinearity.
    """

    def __init__(self, design: Design) -> None:
        self.design = design
        self.firms = design.firms.groups
        self.y_means = self.firms.means(design.y, design.weights)
        self.x_means = self.firms.means(design.x, design.weights)
        self.y_within = self.firms.subtract(design.y, self.y_means)
        self.x_within = self.firms.subtract(design.x, self.x_means)
        self.varying = ~is_rounding_error(self.x_within, design.x)
        self.x_within[:, ~self.varying] = 0
        self.magnitude = column_norms(design.x)

    def varying_within(self) -> Array:
        """Return the time-varying regressors, within-transformed and multiplied by the roots of the weights."""
        # Selecting rows of the transpose keeps each column contiguous in memory.
        return scale_rows(self.x_within.T[self.varying].T, self.design.root_weights)

    def within_transformed(self, other: Design) -> Array | None:
        """Return the within-transformed regressors of another design that has the same observations.

        The result is None if that design has effects other than the firm's, since demeaning does not remove those.
        """
        if other.other_effects:
            return None
        columns = [self.design.spec.names.index(name) for name in other.spec.names]
        return self.x_within.T[columns].T

    def within_variance(self) -> tuple[float, int]:
        """Return sigma2_v = SSR / (n - N - K) from the within regression, and the rank K of that regression."""
        solver = LeastSquares(self.varying_within(), self.magnitude[self.varying])
        check_degrees_of_freedom(self.design.nobs, solver.rank, self.firms.size)
        residuals = solver.residuals(scale_rows(self.y_within, self.design.root_weights))
        df_resid = self.design.nobs - self.firms.size - solver.rank
        return float(residuals @ residuals) / df_resid, solver.rank

    def quasi_demeaned(
        self, sigma2_v: float, sigma2_u: float | Array, within_rank: int, periods: Array | None = None
    ) -> Regression:
        """Return the data less theta_i times their firm means. If ``periods`` is given, it replaces T_i in theta_i."""
        self._check_noise_variance(sigma2_v)
        if periods is None:
            periods = self.firms.counts
        theta = 1 - np.sqrt(sigma2_v / (sigma2_v + periods * sigma2_u))
        design = self.design
        y = scale_rows(self.firms.subtract(design.y, scale_rows(self.y_means, theta)), design.root_weights)
        x = scale_rows(self.firms.subtract(design.x, scale_rows(self.x_means, theta)), design.root_weights)
        return Regression(y, x, design.weights, gls=Gls(sigma2_u, sigma2_v, theta, within_rank, self.varying))

    def _check_noise_variance(self, sigma2_v: float) -> None:
        design = self.design
        if sigma2_v > _ZERO_NOISE_SHARE * (design.y @ design.y) / design.nobs:
            return
        if models_for(design, "BetweenOLS"):
            advice = "use BetweenOLS"
        else:
            advice = "fit a cross-section with one observation of each firm"
        raise IdentificationError(
            f"{design.spec.response} has no noise within firms, so the random-effects transformation cannot be "
            f"computed. If it is constant within firms, {advice}."
        )


class GlsEstimator(Estimator):
    """An estimator that starts from the between-within decomposition, which a Hausman test computes only once."""

    @property
    def has_fixed_effects(self) -> bool:
        return False

    def from_decomposition(self, decomposition: BetweenWithin) -> Regression:
        """Return the quasi-demeaned data."""
        raise NotImplementedError

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        return self.from_decomposition(BetweenWithin(design))


def _check_enough_firms(firm_count: int, between_rank: int) -> None:
    if firm_count <= between_rank:
        raise IdentificationError(
            "Random effects estimate the variance of the firm effects from the between regression, which has one "
            f"observation for each firm. It has no residual degrees of freedom, with {firm_count:,} firms for at least "
            "as many coefficients. Use fewer terms, more firms, or the fixed effects of PanelOLS."
        )


def truncated_at_zero(sigma2_u: float) -> tuple[float, list[Diagnostic]]:
    """Return the estimated variance of the firm effects, or 0 and a diagnostic if the estimate is negative."""
    if sigma2_u >= 0:
        return sigma2_u, []
    message = (
        f"The variance of the firm effects is estimated at {sigma2_u:.3g} and set to 0, so the estimates are those of "
        "a pooled model."
    )
    return 0.0, [Diagnostic("negative-variance", message)]


def random_effects(decomposition: BetweenWithin, small_sample: bool = False, weighted: bool = False) -> Regression:
    """Quasi-demean with the variance components of Swamy and Arora (1972), as Stata and linearmodels do.

    sigma2_v comes from the within regression. The between regression of the firm means, with rank K_b, then gives

        sigma2_u = SSR_between / (N - K_b) - sigma2_v * mean(1 / T_i).

    With ``small_sample``, an unbalanced panel uses the formula of Baltagi and Chang (1994). The between regression is
    then weighted by T_i, and with its leverages h_i,

        sigma2_u = (SSR_between - (N - K_b) * sigma2_v) / (n - sum(T_i * h_i)).

    With weights, GLS requires the sum of a firm's weights in place of T_i. That sum is used only if ``weighted`` is
    true, because linearmodels keeps T_i.
    """
    design = decomposition.design
    firms = decomposition.firms
    periods = firms.totals(design.weights if weighted else None)
    sigma2_v, within_rank = decomposition.within_variance()

    root_periods = np.sqrt(periods) if small_sample and np.ptp(periods) > 0 else None
    between_magnitude = decomposition.magnitude / np.sqrt(periods.mean())
    between = LeastSquares(scale_rows(decomposition.x_means, root_periods), between_magnitude)
    _check_enough_firms(firms.size, between.rank)
    between_residuals = between.residuals(scale_rows(decomposition.y_means, root_periods))
    between_ssr = between_residuals @ between_residuals
    between_df = firms.size - between.rank

    if root_periods is None:
        raw_sigma2_u = between_ssr / between_df - sigma2_v * np.mean(1 / periods)
    else:
        if weighted:
            basis = between.basis
        else:
            # linearmodels takes the leverages from the unweighted firm means of sqrt(w) * x.
            x_means = firms.means(scale_rows(design.x, design.root_weights))
            basis = LeastSquares(scale_rows(x_means, root_periods)).basis
        leverages = (basis**2).sum(axis=1)
        raw_sigma2_u = (between_ssr - between_df * sigma2_v) / (design.nobs - periods @ leverages)

    sigma2_u, diagnostics = truncated_at_zero(float(raw_sigma2_u))
    regression = decomposition.quasi_demeaned(sigma2_v, sigma2_u, within_rank, periods)
    return replace(regression, diagnostics=diagnostics)


def _iv_variance_components(decomposition: BetweenWithin, z_within: Array, z_means: Array) -> tuple[float, float, int]:
    """Return sigma2_v, sigma2_u and the within rank, by the Swamy-Arora formulas with 2SLS in place of OLS.

    ``z_within`` and ``z_means`` are the instruments of the within and the between regression. sigma2_u may be negative.
    """
    design = decomposition.design
    firms = decomposition.firms
    x_within = decomposition.varying_within()
    x_means = decomposition.x_means
    within_params, within = two_stage(decomposition.y_within, x_within, z_within)
    between_params, between = two_stage(decomposition.y_means, x_means, z_means)
    if within.rank < LeastSquares(x_within).rank or between.rank < LeastSquares(x_means).rank:
        raise IdentificationError(
            f"There are too few instruments for {listing(design.spec.endogenous)}. To estimate the variance "
            f"components, {listing(design.blocks['instruments'].names)} must explain each endogenous regressor both "
            "within and between firms. Add instruments."
        )
    check_degrees_of_freedom(design.nobs, within.rank, firms.size)
    _check_enough_firms(firms.size, between.rank)

    within_ssr = np.sum((decomposition.y_within - x_within @ within_params) ** 2)
    between_ssr = np.sum((decomposition.y_means - x_means @ between_params) ** 2)
    sigma2_v = within_ssr / (design.nobs - firms.size - within.rank)
    sigma2_u = between_ssr / (firms.size - between.rank) - sigma2_v * np.mean(1 / firms.counts)
    return float(sigma2_v), float(sigma2_u), within.rank


def random_effects_iv(decomposition: BetweenWithin, error_components: bool = False) -> Regression:
    """Quasi-demean the data, and project the regressors on the instruments Z of G2SLS or EC2SLS.

    G2SLS (Balestra and Varadharajan-Krishnakumar 1987) quasi-demeans the instruments too: z_it - theta_i * zbar_i.
    EC2SLS (Baltagi 1981), which ``error_components`` selects, uses z_it - zbar_i and zbar_i as separate instruments.
    In both, Z includes the exogenous regressors.
    """
    design = decomposition.design
    firms = decomposition.firms
    excluded = design.blocks["instruments"].values
    z = stack_columns(design.regressors(exogenous(design)), excluded)
    z_means = firms.means(z)
    z_within = firms.subtract(z, z_means)
    z_within = z_within[:, ~is_rounding_error(z_within, z)]

    sigma2_v, raw_sigma2_u, within_rank = _iv_variance_components(decomposition, z_within, z_means)
    sigma2_u, diagnostics = truncated_at_zero(raw_sigma2_u)
    regression = replace(decomposition.quasi_demeaned(sigma2_v, sigma2_u, within_rank), diagnostics=diagnostics)
    if error_components:
        return project_on_instruments(regression, stack_columns(z_within, firms.expand(z_means)))
    assert regression.gls
    excluded_means = z_means[:, -excluded.shape[1] :]
    quasi_demeaned_excluded = firms.subtract(excluded, scale_rows(excluded_means, regression.gls.theta))
    return with_instruments(regression, design, quasi_demeaned_excluded)


def variance_smoothing(design: Design, bandwidth: object, degree: int) -> Smoothing | None:
    """Check the options of adaptive GLS, and return its smoother. The result is None without ``skedastic=``."""
    if "skedastic" not in design.blocks:
        if bandwidth is not None or degree:
            raise PanelFrontierError(
                "bandwidth= and degree= control how the variance is smoothed, so they need skedastic='w'."
            )
        return None
    smoothing = Smoothing(bandwidth, "gaussian", degree)
    names, _ = _skedastic_means(design)
    smoothing.check(len(names))
    return smoothing


def _skedastic_means(design: Design) -> tuple[list[str], Array]:
    """Return the names and the firm means of the terms of ``skedastic=``, without its intercept."""
    block = design.blocks["skedastic"]
    columns = [j for j, name in enumerate(block.names) if name != "Intercept"]
    names = [block.names[j] for j in columns]
    values = block.values[:, columns]
    means = design.firms.groups.means(values)
    has_equal_means = np.ptp(means, axis=0) <= _EQUAL_MEANS_SHARE * np.abs(values).max(axis=0)
    if has_equal_means.any() or not names:
        subject = listing(np.array(names)[has_equal_means]) if names else "skedastic="
        raise DataError(
            f"{subject} has the same mean in every firm, so the variance of the firm effects cannot depend on it. Name "
            "another variable."
        )
    return names, means


def adaptive(decomposition: BetweenWithin, residuals: Array, smoothing: Smoothing) -> Regression:
    """Quasi-demean with a separate sigma2_u for each firm, as in Roy (2002) and Fé-Rodríguez (2009).

    ``residuals`` come from a consistent fit of the untransformed model, so a firm's mean squared residual estimates
    sigma2_u_i + sigma2_v. A kernel regression, weighted by T_i, smooths these over the firm means of the terms of
    ``skedastic=``. With its fitted values m_i, sigma2_u_i = max(m_i - sigma2_v, 0).
    """
    firms = decomposition.firms
    sigma2_v, within_rank = decomposition.within_variance()
    names, means = _skedastic_means(decomposition.design)
    mean_squares = firms.means(residuals**2)
    periods = firms.counts.astype(float)
    if smoothing.cross_validated:
        bandwidth = smoothing.cross_validate(means, mean_squares, periods)
    else:
        bandwidth = smoothing.starting_widths(means)
    total_variances = Smoother(smoothing, means, bandwidth, periods)(mean_squares)
    sigma2_u = np.maximum(total_variances - sigma2_v, 0)

    regression = decomposition.quasi_demeaned(sigma2_v, sigma2_u, within_rank)
    assert regression.gls
    variance_function = VarianceFunction(names, means, bandwidth, smoothing.degree)
    return replace(regression, gls=replace(regression.gls, variance_function=variance_function))
