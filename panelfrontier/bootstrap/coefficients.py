"""Bootstrap p-values and confidence intervals for the coefficients."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice, confidence_level
from panelfrontier.bootstrap.draws import REFITS_PER_BLOCK, Draws
from panelfrontier.bootstrap.firm_effects import effect_differences
from panelfrontier.bootstrap.samplers import Pairs, fixed_design, resampling_clusters
from panelfrontier.core.coefficients import std_errors
from panelfrontier.core.fit import Fit
from panelfrontier.core.regression import Constrained, Estimate
from panelfrontier.core.substitution import covariance_of_all
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.formula.limits import MAX_CELLS
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.tables import Summarised, Summary, Table


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    r"""Bootstrap inference on the coefficients of a fit.

    The p-values and intervals use the percentile-t method. For ``AdaptiveLasso``, whose slopes can be exactly zero,
    they use the percentiles of the coefficients instead.

    Attributes
    ----------
    params : Series
        The estimates from the original sample.
    draws : DataFrame
        The estimates in each draw that could be fitted.
    kind : str
        ``"residual"``, ``"wild"`` or ``"pairs"``.
    reps, failed : int
        The number of draws that were made, and how many of them could not be fitted.

    Notes
    -----
    The residual bootstrap sets :math:`y^* = Xb + e^*`, where :math:`e^*` is drawn with replacement from the residuals
    times :math:`\sqrt{n / df}`. The wild bootstrap sets :math:`y_i^* = x_i'b + w_g e_i`, with one random sign
    :math:`w_g` for each cluster, or one of Webb's six weights if there are fewer than 12 clusters. The pairs bootstrap
    draws whole clusters with replacement. If the fit is not clustered, the clusters are the firms, or else single
    observations.

    Each of the :math:`B` draws gives :math:`t^* = (b^* - b) / s^*`, where the standard error :math:`s^*` is of the same
    kind as the fit's :math:`s`. With :math:`q` the quantiles of :math:`t^*`, the p-value and the interval are

    .. math::

        p = \frac{1 + \#\{|t^*| \ge |b / s|\}}{B + 1}, \qquad [b - q_{1 - \alpha/2}\, s,\; b - q_{\alpha/2}\, s].

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
    >>> boot = res.bootstrap(reps=199, seed=0)
    >>> boot.kind, boot.draws.shape
    ('residual', (199, 2))
    >>> boot.std_errors.round(3)
    log(size)        0.031
    log(totlabor)    0.034
    Name: std_error, dtype: float64
    """

    params: pd.Series
    draws: pd.DataFrame
    kind: str
    reps: int
    failed: int
    # The standard errors of the original fit.
    _fit_std_errors: pd.Series
    # The statistic t* of each draw, or None if the percentile method is used.
    _t_draws: Array | None
    # How the samples were drawn, for the summary.
    _description: str
    _effect_differences: Callable[[Hashable | None, str], pd.DataFrame]
    _diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that were issued when the bootstrap was run, each with its ``code`` and its ``message``."""
        return self._diagnostics

    @property
    def bse(self) -> pd.Series:
        """The bootstrap standard errors, which are the standard deviations of the draws."""
        is_constant = self.draws.max() == self.draws.min()
        return self.draws.std().mask(is_constant, 0).rename("std_error")

    @property
    def std_errors(self) -> pd.Series:
        """The same as ``bse``."""
        return self.bse

    def _absolute_t(self) -> Array:
        """Return |b / s| in the original sample."""
        absolute_t: Array = np.abs(self.params / self._fit_std_errors).to_numpy()
        return absolute_t

    def _pvalues_from(self, is_as_extreme: Array) -> pd.Series:
        """Return (1 + the number of draws at least as extreme as the sample) / (B + 1) for each coefficient."""
        shares = (1 + is_as_extreme.sum(axis=0)) / (len(self.draws) + 1)
        pvalues = pd.Series(shares, self.params.index, name="pvalue")
        if self._t_draws is None:
            return pvalues
        has_t_statistics = (self._fit_std_errors > 0) & self.draws.notna().all()
        return pvalues.where(has_t_statistics)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values for the hypothesis that each coefficient is zero."""
        if self._t_draws is None:
            return (2 * self.one_sided_pvalues).clip(upper=1)
        return self._pvalues_from(np.abs(self._t_draws) >= self._absolute_t())

    @property
    def one_sided_pvalues(self) -> pd.Series:
        """One-sided p-values for a coefficient of zero, against the alternative that it has the sign of its estimate.

        The data choose that direction. A p-value is valid only if you had specified the same direction beforehand.
        """
        sign = np.sign(self.params.to_numpy())
        if self._t_draws is None:
            return self._pvalues_from(sign * self.draws.to_numpy() <= 0)
        return self._pvalues_from(sign * self._t_draws >= self._absolute_t())

    @property
    def kept(self) -> pd.Series:
        """The share of draws in which each coefficient is not zero, which is how often the LASSO selected it."""
        return (self.draws != 0).mean().rename("kept")

    def conf_int(self, alpha: float | None = None, *, level: float | None = None) -> pd.DataFrame:
        """Compute equal-tailed confidence intervals.

        Parameters
        ----------
        alpha, level : float, optional
            Either ``alpha=0.05`` or ``level=0.95``, which is the default.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.bootstrap(reps=199, seed=0).conf_int(level=0.9).round(2)
                       lower  upper
        log(size)       0.56   0.67
        log(totlabor)   0.30   0.41
        """
        tail = (1 - confidence_level(alpha, level)) / 2
        if self._t_draws is None:
            bounds = np.quantile(self.draws, [tail, 1 - tail], axis=0)
        else:
            t_quantiles = np.quantile(self._t_draws, [1 - tail, tail], axis=0)
            bounds = self.params.to_numpy() - t_quantiles * self._fit_std_errors.to_numpy()
        return pd.DataFrame(bounds.T, self.params.index, ["lower", "upper"])

    def effects(self, reference: Hashable | None = None, *, noise: str = "independent") -> pd.DataFrame:
        """Test whether each firm's effect equals that of a reference firm.

        This test always resamples the residuals of single observations, whatever ``kind`` is. If the reference is the
        best firm, the p-values allow for its selection by the data, and hold for all firms simultaneously. If you name
        the reference, each p-value is for one comparison.

        Parameters
        ----------
        reference : label, optional
            The firm to compare with. Defaults to the best firm.
        noise : {"independent", "ar1"}
            Whether the noise is correlated over time.

        Returns
        -------
        DataFrame
            For every other firm: ``difference`` (its effect less the reference's), ``std_error`` and ``pvalue``.

        Examples
        --------
        Compare the other farms with farm 101001.

        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.bootstrap(reps=199, seed=0).effects(reference=101001).head(3).round(2)
                difference  std_error  pvalue
        id
        101017       -0.02       0.24    0.94
        101026        0.18       0.24    0.48
        101035        0.15       0.24    0.53
        """
        return self._effect_differences(reference, noise)

    @property
    def summary(self) -> Summary:
        """The table of coefficients with their bootstrap statistics. Use it as a property or call it."""
        bounds = self.conf_int()
        columns = {
            "Estimate": [number(value) for value in self.params],
            "Std. error": [number(value) for value in self._fit_std_errors],
            "Bootstrap SE": [number(value) for value in self.bse],
            "p-value": [fixed(pvalue, 4) for pvalue in self.pvalues],
        }
        if self._t_draws is None:
            columns["Kept"] = [fixed(share, 4) for share in self.kept]
        else:
            columns["One-sided p"] = [fixed(pvalue, 4) for pvalue in self.one_sided_pvalues]
        columns["Lower 95%"] = [number(value) for value in bounds["lower"]]
        columns["Upper 95%"] = [number(value) for value in bounds["upper"]]
        rows = list(zip(self.params.index, *columns.values(), strict=True))
        table = Table(["", *columns], rows, never_truncate=True)
        return Summary(f"Bootstrap: {self.kind}", [table], [*map(str, self._diagnostics), *self._footnotes()])

    def _footnotes(self) -> list[str]:
        sampling = f"The results use {len(self.draws):,} draws, which {self._description}."
        if self.failed:
            sampling += f" Another {self.failed:,} could not be fitted."
        if self._t_draws is None:
            return [sampling, "The p-values and intervals use the percentile method."]
        return [
            sampling,
            "The p-values and intervals use the percentile-t method.",
            "A one-sided p-value tests in the direction of the estimate's sign. Use it only if you had specified that "
            "direction beforehand.",
        ]


def pairs_statistics(pairs: Pairs, statistic: Callable[[Design, Estimate], Array], draws: Draws) -> Array:
    """Run the pairs bootstrap of a statistic. The first axis of the result holds the draws that could be fitted."""
    values = []
    for block in draws.run(partial(pairs.statistics, statistic), REFITS_PER_BLOCK):
        values.extend(block)
    draws.count_failures(len(values))
    return np.array(values)


def bootstrap_kind(fit: Fit, kind: str | None) -> str:
    """Check the requested kind of bootstrap, or choose the default.

    The default is the residual bootstrap with an unadjusted covariance, and the wild bootstrap with any other. It is
    the pairs bootstrap if the model does not allow that kind. Two-way clustering and kernel covariances raise an error.
    """
    covariance = fit.covariance
    valid_kinds = fit.bootstrap_kinds
    if not covariance.has_bootstrap:
        raise PanelFrontierError(
            "No available bootstrap preserves the dependence that these standard errors allow for: "
            f"{covariance.description}. Fit with one-way clustering, or use the fit's own p-values."
        )
    if kind is None:
        preferred = "residual" if covariance.kind == "unadjusted" else "wild"
        kind = preferred if preferred in valid_kinds else "pairs"
    if check_choice("kind", kind, ("residual", "wild", "pairs")) not in valid_kinds:
        raise PanelFrontierError(f"kind={kind!r} is not valid for this model. Use {listing(valid_kinds, quote=True)}.")
    return kind


def _params_and_std_errors(constrained: Constrained | None, design: Design, estimate: Estimate) -> Array:
    """Return a draw's parameters and standard errors, including those that the constraints determine."""
    if constrained is None:
        return np.array([estimate.params, np.sqrt(np.diag(estimate.cov))])
    params = constrained.origin + constrained.basis @ estimate.params
    return np.array([params, np.sqrt(np.diag(covariance_of_all(constrained.basis, estimate.cov)))])


def _pairs_draws(fit: Fit, draws: Draws) -> tuple[Array, Array]:
    """Return the coefficients and the standard errors of the pairs bootstrap, with one draw in each row."""
    substituted = fit.substituted
    pairs = Pairs(substituted.design, fit.covariance, substituted.refit)
    statistics = pairs_statistics(pairs, partial(_params_and_std_errors, fit.estimate.constrained), draws)
    params = statistics[:, 0]
    draw_std_errors = statistics[:, 1]
    at_boundary = np.isnan(draw_std_errors).any(axis=0)
    if fit.estimate.maximum and at_boundary.any():
        message = (
            f"In some draws {listing(np.array(fit.names)[at_boundary])} is at the boundary of the parameter space, so "
            "its bootstrap statistics are NaN."
        )
        warn(Diagnostic("bootstrap-at-boundary", message))
        params[:, at_boundary] = np.nan
    return params, draw_std_errors


def _fixed_design_draws(fit: Fit, kind: str, draws: Draws) -> tuple[Array, Array]:
    """Return the coefficients and the standard errors of the residual or wild bootstrap, with one draw in each row."""
    sampler = fixed_design(fit, fit.covariance)
    blocks = draws.run(partial(sampler.draw, kind), sampler.draws_per_block)
    params_by_block, std_errors_by_block = zip(*blocks, strict=True)
    return np.concatenate(params_by_block), np.concatenate(std_errors_by_block)


def _describe_sampling(fit: Fit, kind: str) -> str:
    """Complete the summary's sentence "The results use 999 draws, which ..."."""
    if kind == "residual":
        return "resample the residuals of single observations"
    unit = ":".join(fit.spec.firm) or "observation"
    if fit.covariance.clusters:
        unit = fit.covariance.clusters[0].name
    clusters = f"{unit} ({resampling_clusters(fit.design, fit.covariance).size:,} clusters)"
    if kind == "wild":
        return f"multiply the residuals by random weights, drawn by {clusters}"
    return f"resample the data by {clusters}"


def bootstrap(fit: Fit, kind: str | None, draws: Draws) -> Bootstrap:
    """Bootstrap the coefficients of a fit, and record the diagnostics that are issued."""
    if fit.spec.theory.is_monotone:
        raise PanelFrontierError(
            "The bootstrap is not valid with monotone=, because its intervals are too short where an inequality nearly "
            "binds. Use the fit's own intervals, which are conservative, or bootstrap the fit without monotone=."
        )
    solutions = fit.estimate.proxy
    if solutions and solutions.chosen:
        raise PanelFrontierError("Each draw reports its preferred solution, so the bootstrap needs fit(solution=0).")
    if solutions and not solutions.is_root[0]:
        raise PanelFrontierError(
            "The fit is not a root of its moment conditions, so there is no estimate to bootstrap."
        )
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        result = _run_bootstrap(fit, bootstrap_kind(fit, kind), draws)
    return replace(result, _diagnostics=tuple(diagnostics))


def _run_bootstrap(fit: Fit, kind: str, draws: Draws) -> Bootstrap:
    if int(draws.reps) * len(fit.names) > MAX_CELLS:
        raise PanelFrontierError(
            f"{draws.reps:,} draws of {len(fit.names):,} coefficients exceed the limit of {MAX_CELLS:,} numbers. Use a "
            "smaller reps, such as 9,999."
        )
    if fit.estimate.maximum and not fit.estimate.maximum.is_valid_bootstrap_draw:
        message = (
            "The likelihood of the original fit has no interior maximum. Draws with the same problem are left out, so "
            "the remaining draws are a biased selection, and these results are not valid. Respecify the model first."
        )
        warn(Diagnostic("bootstrap-at-boundary", message))
    if kind == "pairs":
        params, draw_std_errors = _pairs_draws(fit, draws)
    else:
        params, draw_std_errors = _fixed_design_draws(fit, kind, draws)
    # A parameter that the constraints fix gets t statistics of 0, so that its interval is its value.
    draw_std_errors[:, fit.estimate.is_fixed] = np.inf
    # The LASSO's selection of variables makes t statistics meaningless.
    t_draws = None if fit.estimate.penalised else (params - fit.estimate.params) / draw_std_errors
    return Bootstrap(
        params=fit.series(fit.estimate.params, "parameter"),
        draws=pd.DataFrame(params, columns=fit.names),
        kind=kind,
        reps=draws.reps,
        failed=draws.reps - len(params),
        _fit_std_errors=std_errors(fit),
        _t_draws=t_draws,
        _description=_describe_sampling(fit, kind),
        _effect_differences=partial(effect_differences, fit, draws),
    )
