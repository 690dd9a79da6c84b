"""The covariance estimators of least squares, and their small-sample factors.

With regressors x_i and residuals e_i, the score of observation i is s_i = x_i e_i. Every robust estimator is a sandwich

    V = c (X'X)^-1 M (X'X)^-1,

where the "meat" M estimates the variance of the sum of the scores, and c is a small-sample factor. The unadjusted
estimator is V = c (e'e / n) (X'X)^-1.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from panelfrontier.arguments.checks import check_choice, is_number
from panelfrontier.data.labels import Labels
from panelfrontier.data.periods import Timeline
from panelfrontier.design.design import Design
from panelfrontier.errors import DataError, Diagnostic, PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.absorb import Absorber
from panelfrontier.numerics.groups import Array, Groups, scale_rows
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.sandwich import LAG_KERNELS, cluster_meat, lag_weights, panel_corrected_meat, serial_meat

# Each value that cov_type accepts, including linearmodels' aliases, and the estimator that it stands for.
COV_TYPES = {
    "unadjusted": "unadjusted",
    "conventional": "unadjusted",
    "homoskedastic": "unadjusted",
    "robust": "robust",
    "heteroskedastic": "robust",
    "clustered": "clustered",
    "kernel": "kernel",
    "driscoll-kraay": "kernel",
    "dk": "kernel",
    "autocorrelated": "autocorrelated",
    "ac": "autocorrelated",
    "pcse": "pcse",
}
# The options of fit() that apply to every estimator, and those that apply to only some.
COMMON_OPTIONS = ("cov_type", "debiased", "df_correction", "extra_df")
OPTIONS_BY_COV_TYPE = {
    "clustered": ("clusters", "cluster_entity", "cluster_time", "group_debias"),
    "kernel": ("kernel", "bandwidth"),
    "autocorrelated": ("kernel", "bandwidth"),
}

# With fewer clusters, or fewer periods for Driscoll-Kraay and panel-corrected standard errors, a fit warns that its
# confidence intervals are too short.
_MIN_CLUSTERS = 8
_MIN_PERIODS = 15
_NEED_MANY_PERIODS = {"kernel": "Driscoll-Kraay", "pcse": "Panel-corrected"}
# In an unbalanced panel, panel-corrected standard errors need a matrix with a row and a column for each firm.
_MAX_UNBALANCED_FIRMS = 5_000
# The periods are unevenly spaced if one step between them is more than this multiple of the shortest step.
_UNEVEN_STEP_RATIO = 1.5


@dataclass(frozen=True, eq=False)
class Covariance:
    """A covariance estimator with its options.

    Attributes
    ----------
    kind
        "unadjusted", "robust" (White), "clustered", "kernel" (Driscoll-Kraay), "autocorrelated" (Newey-West within
        firms) or "pcse" (panel-corrected). ``meat`` and ``regression_meat`` give the formulas.
    clusters
        The one or two cluster variables. The list is empty for the other kinds.
    kernel, bandwidth
        The name of the kernel that weights the lags, and the number of lags.
    debiased
        Whether the regressors are subtracted from the degrees of freedom, and tests use the t distribution.
    correction
        The small-sample factor: "linearmodels", "stata" or "none". ``factor`` gives the formulas.
    group_debias
        Whether linearmodels' factor for the number of clusters applies. See ``group_factor``.
    extra_df
        Further degrees of freedom that the small-sample factor subtracts.
    count_effects
        Whether linearmodels' factor subtracts the absorbed effects. With None it does, unless there is a single set of
        effects and it is nested in every cluster variable.
    """

    kind: str = "unadjusted"
    clusters: list[Labels] = field(default_factory=list)
    kernel: str = "bartlett"
    bandwidth: float | None = None
    debiased: bool = True
    correction: str = "linearmodels"
    group_debias: bool = False
    extra_df: int = 0
    count_effects: bool | None = None

    def __post_init__(self) -> None:
        check_choice("df_correction", self.correction, ("linearmodels", "stata", "none"))
        check_choice("kernel", self.kernel, LAG_KERNELS)
        if self.bandwidth is not None and not (is_number(self.bandwidth) and self.bandwidth >= 0):
            raise PanelFrontierError(f"The bandwidth is a number of lags, 0 or more; got {self.bandwidth!r}.")
        if len(self.clusters) > 2:
            raise PanelFrontierError(f"Standard errors can be clustered one or two ways, not {len(self.clusters)}.")
        for labels in self.clusters:
            if len(labels.levels) < 2:
                raise DataError(
                    f"{labels.name} has one value, and clustering needs several. Cluster by something else."
                )

    @property
    def description(self) -> str:
        """The estimator in words, as the summary prints it."""
        if self.kind == "clustered":
            variables = " and ".join(f"{labels.name} ({len(labels.levels):,} clusters)" for labels in self.clusters)
            text = f"clustered by {variables}"
        elif self.kind in ("kernel", "autocorrelated"):
            name = "Driscoll-Kraay" if self.kind == "kernel" else "Newey-West within firms"
            text = f"{name}, {self.kernel} kernel, bandwidth {self.bandwidth:g}"
        elif self.kind == "pcse":
            text = "panel-corrected (Beck and Katz)"
        elif self.kind == "robust":
            return "robust to heteroskedasticity"
        else:
            return "unadjusted"
        if self.correction == "stata" and self.kind != "pcse":
            return f"{text}, with Stata's factor"
        if self.correction == "none":
            return f"{text}, with no small-sample factor"
        return text

    @property
    def has_bootstrap(self) -> bool:
        """Whether one of the package's bootstraps preserves the dependence that these standard errors allow for."""
        return len(self.clusters) <= 1 and self.kind not in ("kernel", "autocorrelated", "pcse")

    @property
    def cluster_count(self) -> int:
        """The number of clusters, G. With two-way clustering it is the smaller of the two numbers."""
        return min(len(labels.levels) for labels in self.clusters)

    def inference_df(self, df_resid: float) -> float | None:
        """Return the degrees of freedom of the t distribution for tests, or None if tests use the normal."""
        if self.correction == "stata" and self.clusters:
            return self.cluster_count - 1
        return df_resid if self.debiased else None

    def take(self, rows: Array | None) -> Covariance:
        """Return the same estimator with its cluster variables restricted to these rows. None stands for all rows."""
        if rows is None:
            return self
        return replace(self, clusters=[labels.take(rows) for labels in self.clusters])

    def factor(self, design: Design, nobs: int, regressor_count: int, absorbed: float) -> float:
        """Return the small-sample factor c. ``absorbed`` is the number of parameters that the transformation removed.

        The correction "none" gives 1, except for the unadjusted covariance. The correction "stata" gives Stata's factor
        for clustered standard errors. Every other case gives linearmodels' factor.
        """
        if self.correction == "none" and self.kind != "unadjusted":
            return 1.0
        if self.correction == "stata" and self.clusters:
            return self._stata_factor(design, nobs, regressor_count, absorbed)
        return self.linearmodels_factor(design, nobs, regressor_count, absorbed)

    def linearmodels_factor(self, design: Design, nobs: int, regressor_count: int, absorbed: float) -> float:
        """Return n / (n - extra_df - A - K), for n observations, A absorbed effects and K regressors.

        A is subtracted only if ``count_effects`` says so, and K only if ``debiased`` does.
        """
        df: float = nobs - self.extra_df
        if absorbed and self._counts_effects(design):
            df -= absorbed
        if self.debiased:
            df -= regressor_count
        if df <= 0:
            raise PanelFrontierError(f"extra_df={self.extra_df} leaves no degrees of freedom. Make it smaller.")
        return nobs / df

    def _counts_effects(self, design: Design) -> bool:
        if self.count_effects is not None:
            return self.count_effects
        if not self.clusters or len(design.effects) != 1:
            return True
        effect = design.effects[0].groups
        return not all(effect.nested_in(labels.groups) for labels in self.clusters)

    def _stata_factor(self, design: Design, nobs: int, regressor_count: int, absorbed: float) -> float:
        """Return G / (G - 1) * (n - 1) / (n - K - A - extra_df), the cluster factor of Stata's xtreg.

        There are G clusters, n observations, K regressors and A absorbed effects. In A, all the effects that are nested
        in a cluster variable count as a single parameter, the intercept.
        """
        effects = [labels.groups for labels in design.effects] if absorbed else []
        nested = [effect for effect in effects if any(effect.nested_in(labels.groups) for labels in self.clusters)]
        if nested:
            if len(nested) == len(effects):
                nested_rank = design.absorber.rank
            else:
                # Firm trends belong to the first set of effects.
                trend = design.absorber.main_projection.trend if nested[0] is effects[0] else None
                nested_rank = Absorber(nested, trend=trend).rank
            absorbed -= nested_rank - 1
        clusters = self.cluster_count
        return clusters / (clusters - 1) * (nobs - 1) / (nobs - regressor_count - absorbed - self.extra_df)

    def group_factor(self, cluster_count: int, nobs: int) -> float:
        """Return G / (G - 1) * (n - 1) / n for ``group_debias`` with linearmodels' correction, and otherwise 1."""
        if self.group_debias and self.correction == "linearmodels":
            return cluster_count / (cluster_count - 1) * (nobs - 1) / nobs
        return 1.0

    def meat(self, scores: Array, design: Design, rows: Array | None = None) -> Array:
        """Return the middle matrix M of the sandwich. ``rows`` are the design's rows to which the scores belong.

        - "robust" (White 1980): M = sum_i s_i s_i'.
        - "clustered": M = sum_g S_g S_g', where S_g is the sum of the scores in cluster g. With two cluster variables
          a and b, M = M_a + M_b - M_ab, where ab is their intersection (Cameron, Gelbach and Miller 2011). Each
          of these sums is multiplied by its ``group_factor``.
        - "kernel" (Driscoll and Kraay 1998): M = C_0 + sum_l w_l (C_l + C_l'), with kernel weights w_l. Here
          C_l = sum_t S_t S_{t-l}', and S_t is the sum of the scores in period t.
        - "autocorrelated" (Newey and West 1987): the same with C_l = sum_it s_it s_{i,t-l}', so that only observations
          of the same firm are paired. Here the lag l counts the firm's observations, whatever the gaps between them.
        """
        if self.kind == "robust":
            return scores.T @ scores
        if self.kind == "clustered":
            return self._clustered_meat(scores)
        periods = design.require_timeline("This covariance").labels.groups.take(rows)
        weights = lag_weights(self.kernel, self.bandwidth or 0, periods.size)
        if self.kind == "kernel":
            return serial_meat(periods.sums(scores), weights)
        firms = design.firms.groups.take(rows).codes
        order = np.lexsort((periods.codes, firms))
        return serial_meat(scores[order], weights, firms[order])

    def regression_meat(self, columns: Array, residuals: Array, design: Design, rows: Array | None = None) -> Array:
        """Return M for the scores ``columns * residuals``. The panel-corrected M needs those two parts separately."""
        if self.kind != "pcse":
            return self.meat(scale_rows(columns, residuals), design, rows)
        firms = design.firms.groups.take(rows)
        periods = design.require_timeline("cov_type='pcse'").labels.groups.take(rows)
        if firms.size > _MAX_UNBALANCED_FIRMS and len(residuals) < firms.size * periods.size:
            raise DataError(
                f"In an unbalanced panel, cov_type='pcse' takes at most {_MAX_UNBALANCED_FIRMS:,} firms, and there are "
                f"{firms.size:,}. Use cov_type='clustered' or cov_type='kernel'."
            )
        return panel_corrected_meat(columns, residuals, firms, periods)

    def _clustered_meat(self, scores: Array) -> Array:
        first = self.clusters[0].groups
        meat = self._one_way_meat(scores, first)
        if len(self.clusters) == 2:
            second = self.clusters[1].groups
            meat += self._one_way_meat(scores, second)
            meat -= self._one_way_meat(scores, first.crossed(second))
        return meat

    def _one_way_meat(self, scores: Array, clusters: Groups) -> Array:
        return self.group_factor(clusters.size, len(scores)) * cluster_meat(scores, clusters)

    def matrix(
        self, solver: LeastSquares, residuals: Array, design: Design, absorbed: float, rows: Array | None
    ) -> Array:
        """Return the covariance V of the least-squares coefficients, given the weighted residuals."""
        nobs = len(residuals)
        factor = self.factor(design, nobs, solver.rank, absorbed)
        if self.kind == "unadjusted":
            unadjusted: Array = factor * (residuals @ residuals) / nobs * solver.inverse
            return unadjusted
        bread, regressors = solver.sandwich_parts()
        meat = self.regression_meat(regressors, residuals, design, rows)
        sandwich = factor * bread @ meat @ bread.T
        # Rounding leaves the product slightly asymmetric.
        return (sandwich + sandwich.T) / 2

    def small_sample_diagnostics(self, design: Design) -> list[Diagnostic]:
        """Return diagnostics if there are too few clusters or periods for these standard errors."""
        diagnostics = []
        for labels in self.clusters:
            count = len(labels.levels)
            if count == 2:
                message = (
                    f"{labels.name} makes two clusters. Their scores sum to zero, so the standard errors and tests "
                    "are not valid. Use more or finer clusters, or another cov_type."
                )
                diagnostics.append(Diagnostic("few-clusters", message))
            elif count < _MIN_CLUSTERS and self.correction != "stata":
                bootstrap = "use bootstrap(), " if self.has_bootstrap else ""
                message = (
                    f"{labels.name} makes only {count} clusters, so confidence intervals are too short and tests "
                    f"reject too often. Pass df_correction='stata', {bootstrap}or cluster more finely."
                )
                diagnostics.append(Diagnostic("few-clusters", message))
        if self.kind in _NEED_MANY_PERIODS:
            periods = len(design.require_timeline("This covariance").instants)
            if periods < _MIN_PERIODS:
                message = (
                    f"{_NEED_MANY_PERIODS[self.kind]} standard errors need many periods. With {periods}, confidence "
                    "intervals are too short and tests reject too often. Standard errors clustered by firm need only "
                    "many firms."
                )
                diagnostics.append(Diagnostic("few-periods", message))
        return diagnostics

    def spacing_diagnostics(self, design: Design) -> list[Diagnostic]:
        """Return a diagnostic if one of the kernel's lags spans a gap in time.

        As in linearmodels, one lag is the step to the previous observed period, however long that step is.
        """
        timeline = design.timeline
        if not self.bandwidth or timeline is None:
            return []
        steps = self._steps_of_one_lag(design, timeline)
        if not len(steps):
            return []
        lengths = np.diff(timeline.periods[steps]).ravel()
        is_long = lengths > _UNEVEN_STEP_RATIO * lengths.min()
        if not is_long.any():
            return []
        time = timeline.labels
        gaps = [" to ".join(time.levels[step].astype(str)) for step in np.unique(steps[is_long], axis=0)]
        where = "within firms" if self.kind == "autocorrelated" else "in the sample"
        message = (
            f"{time.name} is unevenly spaced {where}, and the kernel counts {listing(gaps, 3)} as one lag like any "
            "other. Standard errors clustered by firm do not depend on the spacing."
        )
        return [Diagnostic("uneven-periods", message)]

    def _steps_of_one_lag(self, design: Design, timeline: Timeline) -> Array:
        """Return the pairs of periods that the kernel treats as adjacent, as rows of an earlier and a later code."""
        if self.kind != "autocorrelated":
            earlier = np.arange(len(timeline.periods) - 1)
            return np.column_stack([earlier, earlier + 1])
        time_codes = timeline.labels.codes
        order = np.lexsort((time_codes, design.firms.codes))
        earlier = np.flatnonzero(np.diff(design.firms.codes[order]) == 0)
        return time_codes[order][np.column_stack([earlier, earlier + 1])]


def lag_bandwidth(bandwidth: float | None, periods: int) -> float:
    """Check the user's bandwidth, or without one apply Newey and West's rule, floor(4 (T/100)^(2/9)) for T periods."""
    if bandwidth is None:
        bandwidth = float(np.floor(4 * (periods / 100) ** (2 / 9)))
    if is_number(bandwidth) and bandwidth >= periods:
        raise PanelFrontierError(
            f"A bandwidth of {bandwidth:g} lags needs more than the {periods} periods in the sample. Give a smaller "
            "one."
        )
    return bandwidth
