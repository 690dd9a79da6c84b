"""Residuals and measures of fit, with linearmodels' definitions."""

from functools import cached_property

import numpy as np
import pandas as pd

from panelfrontier.errors import PanelFrontierError, calling_frame
from panelfrontier.inference import specification
from panelfrontier.inference.effects import systematic
from panelfrontier.inference.hypothesis import HypothesisTest, wald
from panelfrontier.inference.regression import total_sum_of_squares
from panelfrontier.models.coefficients import Coefficients, alias
from panelfrontier.numerics.groups import Array, Groups, scale_rows


def _share_explained(residual_ss: float, total_ss: float) -> float:
    return 1 - residual_ss / total_ss if total_ss > 0 else np.nan


def _group_sizes(groups: Groups, name: str) -> pd.Series:
    counts = groups.counts
    values = [counts.mean(), np.median(counts), counts.max(), counts.min(), groups.size]
    return pd.Series(values, ["mean", "median", "max", "min", "total"], name=name)


class Goodness(Coefficients):
    """Statistics are computed when first asked for."""

    @cached_property
    def nobs(self) -> int:
        """The number of observations in the regression."""
        return len(self._estimate.residuals)

    @property
    def total_ss(self) -> float:
        """The weighted sum of squares of the transformed dependent variable."""
        return self._estimate.total_ss

    @property
    def model_ss(self) -> float:
        """The sum of squares that the regressors explain."""
        return self.total_ss - self.resid_ss

    @property
    def s2(self) -> float:
        """The residual variance, with the degrees of freedom that the covariance uses."""
        return self._estimate.s2

    @cached_property
    def llf(self) -> float:
        """The log-likelihood; for linear models, the Gaussian one of the transformed regression."""
        estimate = self._estimate
        if "llf" in estimate.details:
            return estimate.details["llf"]
        jacobian = 0 if estimate.weights is None else np.log(estimate.weights).sum() / 2
        with np.errstate(divide="ignore"):
            return float(jacobian - self.nobs / 2 * (np.log(2 * np.pi * self.resid_ss / self.nobs) + 1))

    loglik = alias("llf")

    @property
    def ssr(self) -> float:
        """The same as ``resid_ss``."""
        # anova_lm takes any object with this attribute, so there is nowhere else to stop it.
        for_anova = calling_frame()[0].f_globals.get("__name__") == "statsmodels.stats.anova"
        if for_anova and {"theta", "first_stage", "llf", "path"} & set(self._estimate.details):
            raise PanelFrontierError(
                "anova_lm compares sums of squares, which gives no F test with random effects, instruments, a "
                "penalty or a likelihood. Use wald_test on the larger fit."
            )
        return self.resid_ss

    @property
    def aic(self) -> float:
        """Akaike's criterion, counting ``df_model`` parameters."""
        return 2 * (self.df_model - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, counting ``df_model`` parameters and ``nobs`` observations."""
        return float(np.log(self.nobs) * self.df_model - 2 * self.llf)

    @property
    def rsquared(self) -> float:
        """R-squared of the transformed regression."""
        return _share_explained(self.resid_ss, self.total_ss)

    @property
    def rsquared_adj(self) -> float:
        """``rsquared``, adjusted for the number of slopes."""
        slopes = len(self._recipe.names) - self.model.has_constant
        return 1 - (1 - self.rsquared) * (self.df_resid + slopes) / self.df_resid

    @cached_property
    def _fit_measures(self) -> dict[str, float]:
        design = self._design
        y, fitted, weights = design.y, systematic(design, self._estimate), design.weights
        centred = self.model.has_constant

        def explained(y: Array, fitted: Array, weights: Array | None, centred: bool) -> float:
            root = None if weights is None else np.sqrt(weights)
            left = scale_rows(y - fitted, root)
            return _share_explained(float(left @ left), total_sum_of_squares(scale_rows(y, root), weights, centred))

        def correlation(y: Array, fitted: Array) -> float:
            return float(np.corrcoef(y, fitted)[0, 1] ** 2) if y.std() > 0 and fitted.std() > 0 else 0.0

        inclusive = total_sum_of_squares(scale_rows(y, design.root_weights), weights, centred or bool(design.effects))
        measures = {
            "rsquared_overall": explained(y, fitted, weights, centred),
            "corr_squared_overall": correlation(y, fitted),
            "rsquared_inclusive": _share_explained(self.resid_ss, inclusive),
        }
        if design.firm is None:
            return measures
        firms = design.firm.groups
        return measures | {
            "rsquared_within": explained(firms.demean(y, weights), firms.demean(fitted, weights), weights, False),
            "rsquared_between": explained(
                firms.means(y, weights),
                firms.means(fitted, weights),
                None if weights is None else firms.sums(weights),
                centred,
            ),
            "corr_squared_within": correlation(firms.demean(y), firms.demean(fitted)),
            "corr_squared_between": correlation(firms.means(y), firms.means(fitted)),
        }

    @staticmethod
    def _measure(name: str, doc: str) -> property:
        def get(self: "Goodness") -> float:
            if name not in self._fit_measures:
                raise PanelFrontierError(f"{name} needs the firm. Pass entity='firm' when you build the model.")
            return self._fit_measures[name]

        return property(get, doc=doc)

    rsquared_within = _measure("rsquared_within", "R-squared of x'b for deviations from firm means.")
    rsquared_between = _measure("rsquared_between", "R-squared of x'b for firm means. It can be negative.")
    rsquared_overall = _measure("rsquared_overall", "R-squared of x'b alone, without effects. It can be negative.")
    rsquared_inclusive = _measure("rsquared_inclusive", "R-squared of x'b and the absorbed effects together.")
    corr_squared_within = _measure("corr_squared_within", "Stata's within R-squared, a squared correlation.")
    corr_squared_between = _measure("corr_squared_between", "Stata's between R-squared, a squared correlation.")
    corr_squared_overall = _measure("corr_squared_overall", "Stata's overall R-squared, a squared correlation.")

    def _slopes_test(self, name: str, cov: Array, df_denom: float | None) -> HypothesisTest:
        constant, count = self._recipe.constant, len(self._recipe.names)
        contrast = np.eye(count)
        if constant is not None:
            # All that the regressors do beyond making a constant.
            pivot = np.argmax(np.abs(constant))
            contrast = np.delete(contrast - np.outer(constant, contrast[pivot]) / constant[pivot], pivot, axis=0)
        contrast = contrast[contrast**2 @ np.diag(cov)[:count] != 0]
        difference, covariance = (
            contrast @ self._estimate.params[:count],
            contrast @ cov[:count, :count] @ contrast.T,
        )
        return wald(name, "every slope is zero", difference, covariance, None if df_denom is None else round(df_denom))

    @property
    def f_statistic(self) -> HypothesisTest:
        """The test that every slope is zero, with the unadjusted covariance."""
        return self._slopes_test("F test of the slopes", self._estimate.unadjusted_cov, self.df_resid)

    @property
    def f_statistic_robust(self) -> HypothesisTest:
        """The test that every slope is zero, with the fit's own covariance."""
        return self._slopes_test("Wald test of the slopes", self._estimate.cov, self._t_df)

    @property
    def fvalue(self) -> float:
        """The statistic of ``f_statistic_robust``, in its F form."""
        test = self.f_statistic_robust
        return test.statistic if test.df_denom or not test.df else test.statistic / test.df

    @property
    def f_pvalue(self) -> float:
        """The p-value of ``f_statistic_robust``."""
        return self.f_statistic_robust.pvalue

    @cached_property
    def entity_info(self) -> pd.Series:
        """The mean, median, most and fewest rows of a firm, and the number of firms."""
        return _group_sizes(self._design.firms.groups, "Observations per entity")

    @cached_property
    def time_info(self) -> pd.Series:
        """The mean, median, most and fewest rows of a period, and the number of periods."""
        return _group_sizes(self._design.times("time_info").labels.groups, "Observations per time period")

    @cached_property
    def other_info(self) -> pd.DataFrame | None:
        """As ``entity_info``, for each absorbed effect other than the firm and time."""
        others = [labels for labels in self._design.further if labels.name != self._recipe.time]
        sizes = [_group_sizes(labels.groups, f"Observations per group ({labels.name})") for labels in others]
        return pd.DataFrame(sizes) if sizes else None

    @property
    def _transformed_residuals(self) -> Array:
        residuals, weights = self._estimate.residuals, self._estimate.weights
        return residuals if weights is None else residuals / np.sqrt(weights)

    @property
    def _residual_index(self) -> pd.Index:
        index, rows = self._design.index, self._estimate.rows
        return index if rows is None else index[rows]

    @property
    def resids(self) -> pd.Series:
        """Residuals after the model's transformation, as in linearmodels. See also ``resid``."""
        return pd.Series(self._transformed_residuals, self._residual_index, name="residual", copy=True)

    @property
    def wresids(self) -> pd.Series:
        """``resids``, times the roots of the weights."""
        return pd.Series(self._estimate.residuals, self._residual_index, name="weighted residual", copy=True)

    wresid = alias("wresids")

    def _effects_and_noise(self, unexplained: Array) -> tuple[Array, Array]:
        """Split y - x'b by row as linearmodels does, where NaN stands for a model with no effects."""
        return unexplained - self._transformed_residuals, self._transformed_residuals

    def _row_frame(self, column: str) -> pd.DataFrame:
        fitted = systematic(self._design, self._estimate)
        effects, noise = self._effects_and_noise(self._design.y - fitted)
        values = {"fitted_values": fitted, "estimated_effects": effects, "idiosyncratic": noise}[column]
        return pd.DataFrame({column: values}, self._design.index)

    @property
    def fitted_values(self) -> pd.DataFrame:
        """X'b without the effects, as in linearmodels. See also ``fittedvalues``."""
        return self._row_frame("fitted_values")

    @property
    def estimated_effects(self) -> pd.DataFrame:
        """The sum of the effects in each row, as in linearmodels. See also ``effects``."""
        return self._row_frame("estimated_effects")

    @property
    def idiosyncratic(self) -> pd.DataFrame:
        """What ``fitted_values`` and ``estimated_effects`` leave of y."""
        return self._row_frame("idiosyncratic")

    @cached_property
    def variance_decomposition(self) -> pd.Series:
        """Linearmodels' split of the variance. ``variance_components`` allows for noise in the effects."""
        details = self._estimate.details
        if "theta" in details:
            effects, noise = float(np.mean(details["sigma2_u"])), details["sigma2_v"]
        else:
            noise = float(np.mean(self.idiosyncratic.to_numpy() ** 2))
            effects = float(np.mean((self._design.y - systematic(self._design, self._estimate)) ** 2)) - noise
        share = effects / (effects + noise) if effects + noise else 0.0
        return pd.Series(
            [effects, noise, share],
            ["Effects", "Residual", "Percent due to Effects"],
            name="Variance Decomposition",
        )

    @property
    def pesaran_cd(self) -> HypothesisTest:
        """Pesaran's test that the errors are independent across firms."""
        design, rows = self._design, self._estimate.rows
        firms, periods = design.firms.groups, design.times("Pesaran's test").labels.groups
        for labels in design.further:
            cells = labels.groups.crossed(periods)
            spans_time = np.bincount(labels.codes[cells.first_rows]).min() == periods.size
            if not spans_time and not firms.nested_in(labels.groups):
                reason = f"the effects of {labels.name} make the residuals of a period negatively correlated."
                return HypothesisTest.not_applicable("Pesaran CD test", reason)
        return specification.pesaran_cd(self._transformed_residuals, firms.take(rows), periods.take(rows))
