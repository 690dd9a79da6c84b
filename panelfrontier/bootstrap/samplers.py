"""Draw bootstrap samples and re-estimate the model on them.

With coefficients b, residuals e and n observations, a draw is made in one of three ways:

- Residual bootstrap: y* = X b + e*, where e* is drawn with replacement from e sqrt(n / df_resid).
- Wild bootstrap: y*_i = x_i'b + w_g e_i, where all observations of cluster g share one random weight w_g, with mean
  0 and variance 1.
- Pairs bootstrap: whole clusters of (y, X) are drawn with replacement.

No sampler preserves two-way clustering, or the dependence that a kernel covariance (Driscoll-Kraay, Newey-West) allows
for. ``bootstrap_kind`` rejects those fits, so a covariance here is unadjusted, robust or clustered one way.
The bootstraps of the firm effects and the variance components ignore the fit's covariance, and pass an unadjusted one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from panelfrontier.bootstrap.draws import REFIT_ERRORS, REFITS_PER_BLOCK, cache_sized_block
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.effects import decompose_residuals, noise_df
from panelfrontier.core.fit import Fit
from panelfrontier.core.regression import Estimate, Regression, second_stage
from panelfrontier.data.labels import Labels
from panelfrontier.design.design import Design
from panelfrontier.numerics.groups import Array, Groups, scale_rows

Refit = Callable[[Design, Covariance], Estimate]
Statistic = TypeVar("Statistic")

# The wild bootstrap's weights. With G clusters, random signs give only 2^G different samples, so Webb's six-point
# distribution replaces them when there are few clusters.
_RADEMACHER_WEIGHTS = np.array([-1.0, 1.0])
_WEBB_WEIGHTS = np.sqrt([0.5, 1, 1.5, 0.5, 1, 1.5]) * [1, 1, 1, -1, -1, -1]
_MIN_CLUSTERS_FOR_RADEMACHER = 12


def resampling_clusters(design: Design, covariance: Covariance) -> Groups:
    """Return the groups to resample: the one-way clusters, or else the firms, or else single observations."""
    if covariance.clusters:
        return covariance.clusters[0].groups
    if design.firm is not None:
        return design.firm.groups
    return Groups(np.arange(design.nobs), design.nobs)


def _resample(values: Array, rng: np.random.Generator, count: int) -> Array:
    """Draw ``count`` samples from the values with replacement, and return one sample in each column."""
    indices = rng.integers(len(values), size=(count, len(values)))
    return np.take(values, indices, mode="clip").T


def _column_sums_of_squares(columns: Array) -> Array:
    sums: Array = np.einsum("ij,ij->j", columns, columns)
    return sums


class FixedDesign:
    """The residual and wild bootstraps, which keep the regressors fixed.

    The estimator is linear in y, so a draw with errors e* has b* = b + (X'X)^-1 X'e*, where X holds the transformed
    regressors. X is factored once, and ``draws_per_block`` draws are solved together. All errors and residuals here are
    those of the weighted regression.

    With constraints, ``design`` and ``regression`` are the substituted ones. ``draw`` reports all the coefficients, and
    ``regress`` only the free ones, which ``basis`` maps to all.
    """

    def __init__(self, design: Design, regression: Regression, estimate: Estimate, covariance: Covariance) -> None:
        self.design = design
        self.basis = estimate.constrained.basis if estimate.constrained else np.eye(len(estimate.params))
        self.regression = regression
        self.estimate = estimate
        self.solver = second_stage(regression, design)
        self.clusters = resampling_clusters(design, covariance).take(regression.rows)
        self.covariance = covariance.take(regression.rows)
        nobs, n_regressors = regression.x.shape
        self.small_sample_factor = self.covariance.factor(design, nobs, n_regressors, regression.absorbed)
        self.draws_per_block = cache_sized_block(nobs)

    def draw_noise(self, kind: str, rng: np.random.Generator, count: int) -> Array:
        """Draw the errors e* of the "residual" or the "wild" bootstrap, with one draw in each column."""
        residuals = self.estimate.residuals
        if kind == "residual":
            return _resample(residuals * np.sqrt(len(residuals) / self.estimate.df_resid), rng, count)
        has_few_clusters = self.clusters.size < _MIN_CLUSTERS_FOR_RADEMACHER
        support = _WEBB_WEIGHTS if has_few_clusters else _RADEMACHER_WEIGHTS
        weights = self.clusters.expand(rng.choice(support, (count, self.clusters.size)).T)
        return scale_rows(weights, residuals)

    def draw(self, kind: str, rng: np.random.Generator, count: int) -> tuple[Array, Array]:
        """Return the coefficients and the standard errors of ``count`` draws, with one draw in each row."""
        return self._solve(self.draw_noise(kind, rng, count))

    def regress(self, noise: Array) -> tuple[Array, Array]:
        """Regress the errors e* on X. Return b* - b and the residuals, with one draw in each column."""
        remove_effects = self.regression.remove_effects
        transformed = noise if remove_effects is None else remove_effects(noise)
        params_change = self.solver.solve(transformed)
        return params_change, transformed - (params_change.T @ self.regression.x.T).T

    @cached_property
    def _influence(self) -> Array:
        """The matrix (X'X)^-1 X', which gives the effect of each observation's error on each coefficient."""
        bread, regressors = self.solver.sandwich_parts()
        influence: Array = self.basis @ bread @ regressors.T
        return influence

    def _solve(self, noise: Array) -> tuple[Array, Array]:
        """Return b* and its standard errors, of the same kind as the original fit's, with one draw in each row."""
        params_change, residuals = self.regress(noise)
        nobs = len(residuals)
        if self.covariance.kind == "unadjusted":
            variances = np.outer(
                np.diag(self.basis @ self.solver.inverse @ self.basis.T), _column_sums_of_squares(residuals) / nobs
            )
        elif self.covariance.kind == "robust":
            variances = self._influence**2 @ residuals**2
        else:
            variances = np.array([self._clustered_variance(influence, residuals) for influence in self._influence])
            variances *= self.covariance.group_factor(self.clusters.size, nobs)
        return self.estimate.params + (self.basis @ params_change).T, np.sqrt(self.small_sample_factor * variances.T)

    def _clustered_variance(self, influence: Array, residuals: Array) -> Array:
        """Return one coefficient's cluster-robust variance in each draw, before small-sample corrections."""
        return _column_sums_of_squares(self.clusters.sums(scale_rows(residuals, influence)))


def fixed_design(fit: Fit, covariance: Covariance) -> FixedDesign:
    """Prepare the residual and wild bootstraps of a fit."""
    substituted = fit.substituted
    return FixedDesign(substituted.design, substituted.regression(), fit.estimate, covariance)


@dataclass(frozen=True)
class Pairs:
    """The pairs bootstrap, which draws whole clusters with replacement and calls ``refit`` on each sample.

    A cluster that is drawn twice counts as two clusters. If every firm lies within one cluster, each of that cluster's
    firms counts as two firms too. Otherwise, as with clustering by period, a firm keeps its identity and its single
    effect, and some of its observations are repeated.
    """

    design: Design
    covariance: Covariance
    refit: Refit

    @cached_property
    def _clusters(self) -> Groups:
        return resampling_clusters(self.design, self.covariance)

    @cached_property
    def _rows_sorted_by_cluster(self) -> Array:
        return np.argsort(self._clusters.codes, kind="stable")

    @cached_property
    def _firms_are_nested_in_clusters(self) -> bool:
        firm = self.design.firm
        return firm is not None and firm.groups.nested_in(self._clusters)

    def _draw_sample(self, rng: np.random.Generator) -> tuple[Design, Covariance]:
        """Draw one sample, and return it with a covariance that treats each drawn cluster as distinct."""
        clusters = self._clusters
        drawn = rng.integers(clusters.size, size=clusters.size)
        counts = clusters.counts[drawn]
        new_cluster_codes = np.repeat(np.arange(clusters.size), counts)

        # Each drawn cluster is a run of the sorted rows, which is copied to its position in the new sample.
        old_starts = (np.cumsum(clusters.counts) - clusters.counts)[drawn]
        new_starts = np.cumsum(counts) - counts
        shifts = old_starts - new_starts
        rows = self._rows_sorted_by_cluster[np.arange(len(new_cluster_codes)) + shifts[new_cluster_codes]]

        firm = self.design.firm
        firms = None
        if firm is not None:
            firm_codes = firm.codes[rows]
            if self._firms_are_nested_in_clusters:
                firm_codes = firm_codes + new_cluster_codes * firm.groups.size
            firms = Groups.of(firm_codes)
        new_clusters = [Labels(labels.name, new_cluster_codes, labels.levels) for labels in self.covariance.clusters]
        return self.design.resample(rows, firms), replace(self.covariance, clusters=new_clusters)

    def statistics(
        self, statistic: Callable[[Design, Estimate], Statistic], rng: np.random.Generator, count: int
    ) -> list[Statistic]:
        """Make ``count`` draws, and compute a statistic of each one that can be fitted."""
        values = []
        for _ in range(count):
            try:
                design, covariance = self._draw_sample(rng)
                estimate = self.refit(design, covariance)
                if _is_usable(estimate):
                    values.append(statistic(design, estimate))
            except REFIT_ERRORS:
                continue
        return values


def _is_usable(estimate: Estimate) -> bool:
    """Whether to keep a draw. A maximum likelihood estimate needs a valid maximum and some finite covariances."""
    if estimate.maximum is None:
        return True
    return estimate.maximum.is_valid_bootstrap_draw and bool(np.isfinite(estimate.cov).any())


def _effects_and_residuals(design: Design, estimate: Estimate) -> tuple[Array, Array]:
    """Return the estimated firm effects and the within residuals."""
    decomposition = decompose_residuals(design, estimate)
    return design.absorber.first_effects(decomposition.effects), decomposition.residuals


@dataclass(frozen=True)
class EffectDraws:
    """The residual bootstrap of the firm effects, which resamples the residuals of single observations.

    The wild and pairs bootstraps cannot be used. Within residuals sum to zero in each firm, so changing the sign of a
    whole firm's residuals, or resampling whole firms, would leave the noise in each firm's effect as it is.

    ``fixed_design`` solves a block of draws at once. If it is None, each draw calls ``refit``. ``correlate_noise``
    gives independent draws the serial correlation that is assumed, and by default leaves them independent.
    """

    design: Design
    estimate: Estimate
    refit: Refit
    fixed_design: FixedDesign | None
    correlate_noise: Callable[[Array], Array] = np.asarray

    @property
    def draws_per_block(self) -> int:
        """The number of draws in one job."""
        return REFITS_PER_BLOCK if self.fixed_design is None else self.fixed_design.draws_per_block

    @cached_property
    def _original_effects_and_residuals(self) -> tuple[Array, Array]:
        return _effects_and_residuals(self.design, self.estimate)

    def draw(self, rng: np.random.Generator, count: int, rescale: bool) -> Iterator[tuple[Array, Array]]:
        """Yield the firm effects, and each firm's sum of squared residuals, for each draw that can be fitted.

        With ``rescale``, the residuals are first multiplied by sqrt(n / df), where df is their degrees of freedom.
        """
        design = self.design
        _, residuals = self._original_effects_and_residuals
        scale = np.sqrt(design.nobs / noise_df(design, self.estimate)) if rescale else 1
        weighted_noise = self.correlate_noise(_resample(scale * scale_rows(residuals, design.root_weights), rng, count))
        if self.fixed_design is None:
            yield from self._refit_each(weighted_noise)
        else:
            yield from self._solve_together(self.fixed_design, weighted_noise)

    def _solve_together(self, sampler: FixedDesign, weighted_noise: Array) -> Iterator[tuple[Array, Array]]:
        """Use the linearity of the estimator: the effects change by the firm effects of e* - X (b* - b)."""
        design = self.design
        effects, _ = self._original_effects_and_residuals
        noise = design.unweighted(weighted_noise)
        params_change, new_residuals = sampler.regress(weighted_noise)
        slopes = design.spec.slopes
        effects_of = sampler.regression.effects_of or design.absorber.first_effects_of
        effects_change = effects_of(noise - (params_change[slopes].T @ design.regressors(slopes).T).T)
        within_ss = design.firms.groups.sums(new_residuals**2)
        return zip(effects + effects_change.T, within_ss.T, strict=True)

    def _refit_each(self, weighted_noise: Array) -> Iterator[tuple[Array, Array]]:
        """Replace the residuals in y by each column of noise, and estimate the model again."""
        design = self.design
        _, residuals = self._original_effects_and_residuals
        for noise in design.unweighted(weighted_noise).T:
            sample = design.with_response(design.y - residuals + noise)
            try:
                new_effects, new_residuals = _effects_and_residuals(sample, self.refit(sample, Covariance()))
            except REFIT_ERRORS:
                continue
            yield new_effects, design.firms.groups.sums(scale_rows(new_residuals**2, design.weights))
