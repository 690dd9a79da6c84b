"""Bootstrap p-values and intervals."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError, check_choice, confidence_level, listing, suggestion
from panelfrontier.inference.coefficients import std_errors
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.engine import REFITS_A_BLOCK, Draws
from panelfrontier.inference.firm_effects import effects_by_firm, firms_of, require_constant_effects, warn_of_caveats
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.regression import Estimate
from panelfrontier.inference.samplers import EffectDraws, FixedDesign, Pairs, resampling_clusters
from panelfrontier.numerics.groups import Array
from panelfrontier.report.tables import Frame, Summarised, Summary, Table, fixed, number


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Summarised):
    """The bootstrap of a fit.

    p-values and intervals are percentile-t. For ``AdaptiveLasso``, whose slopes can be exactly zero, they are
    plain percentiles.

    Attributes
    ----------
    params : Series
        The fit's own estimates.
    draws : DataFrame
        The estimates in each draw that could be fitted.
    kind : str
        ``"residual"``, ``"wild"`` or ``"pairs"``.
    reps, failed : int
        Draws made, and how many of them could not be fitted.
    """

    params: pd.Series
    draws: pd.DataFrame
    kind: str
    reps: int
    failed: int
    _errors: pd.Series
    # The draws' t statistics about the estimate, or None for percentiles.
    _pivots: Array | None
    _description: str
    _effects: Callable[[Hashable | None], pd.DataFrame]

    @property
    def bse(self) -> pd.Series:
        """The standard deviation of the draws."""
        return self.draws.std().rename("std_error")

    @property
    def std_errors(self) -> pd.Series:
        """The same as ``bse``."""
        return self.bse

    def _share(self, as_extreme: Array) -> pd.Series:
        share = pd.Series((1 + as_extreme.sum(axis=0)) / (len(self.draws) + 1), self.params.index, name="pvalue")
        return share if self._pivots is None else share.where(self._errors > 0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of zero."""
        if self._pivots is None:
            return (2 * self.one_sided_pvalues).clip(upper=1)
        return self._share(np.abs(self._pivots) >= np.abs(self.params / self._errors).to_numpy())

    @property
    def one_sided_pvalues(self) -> pd.Series:
        """p-values of zero, against the side that the estimate is on."""
        sign = np.sign(self.params.to_numpy())
        if self._pivots is None:
            return self._share(sign * self.draws.to_numpy() <= 0)
        return self._share(sign * self._pivots >= np.abs(self.params / self._errors).to_numpy())

    @property
    def kept(self) -> pd.Series:
        """The share of draws in which each coefficient is not zero: how often the LASSO kept it."""
        return (self.draws != 0).mean().rename("kept")

    def conf_int(self, alpha: float | None = None, *, level: float | None = None) -> pd.DataFrame:
        """Give equal-tailed intervals.

        Parameters
        ----------
        alpha, level : float, optional
            Either ``alpha=0.05`` or ``level=0.95``, which is the default.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        tail = (1 - confidence_level(alpha, level)) / 2
        if self._pivots is None:
            bounds = np.quantile(self.draws, [tail, 1 - tail], axis=0)
        else:
            bounds = (
                self.params.to_numpy() - np.quantile(self._pivots, [1 - tail, tail], axis=0) * self._errors.to_numpy()
            )
        return pd.DataFrame(bounds.T, self.params.index, ["lower", "upper"])

    def effects(self, reference: Hashable | None = None) -> pd.DataFrame:
        """Test each firm's effect against one firm's, from row-level residual draws whatever ``kind`` is.

        The p-values take the reference as given, one firm at a time. To allow for its being the best of many,
        use the result's ``best_firms``.

        Parameters
        ----------
        reference : label, optional
            Defaults to the best firm.

        Returns
        -------
        DataFrame
            For every other firm: ``difference`` (its effect less the reference's), ``std_error`` and ``pvalue``.
        """
        return self._effects(reference)

    @property
    def summary(self) -> Summary:
        """The coefficients with the bootstrap's columns, as a property or a call."""
        bounds = self.conf_int()
        columns = {"Estimate": self.params, "Std. error": self._errors, "Boot. error": self.bse}
        shares = {"p-value": self.pvalues} | (
            {"Kept": self.kept} if self._pivots is None else {"One-sided": self.one_sided_pvalues}
        )
        cells = [
            *(map(number, column) for column in columns.values()),
            *([fixed(share, 4) for share in column] for column in shares.values()),
            *(map(number, bounds[side]) for side in bounds),
        ]
        header = ["", *columns, *shares, "Lower 95%", "Upper 95%"]
        notes = [
            f"{len(self.draws):,} draws of {self._description}."
            + (f" {self.failed:,} more could not be fitted." if self.failed else ""),
            f"p-values and intervals are {'percentiles' if self._pivots is None else 'percentile-t'}.",
        ]
        table = Table(header, list(zip(self.params.index, *cells, strict=True)), whole=True)
        return Summary(f"Bootstrap: {self.kind}", [table], notes)


def _coefficients(design: Design, estimate: Estimate) -> Array:
    return np.array([estimate.params, np.sqrt(np.diag(estimate.cov))])


def pairs_statistics(pairs: Pairs, statistic: Callable[[Design, Estimate], Array], draws: Draws) -> Array:
    found = [value for block in draws.run(partial(pairs.statistics, statistic), REFITS_A_BLOCK) for value in block]
    draws.count_failures(len(found))
    return np.array(found)


def _difference_sums(
    sampler: EffectDraws, differences: Array, reference: int, ssr: float, rng: np.random.Generator, count: int
) -> Array:
    """Sums over a block, so that no array of draws by firms is kept."""
    sums = np.zeros((4, len(differences)))
    for effects, within_ss in sampler.draw(rng, count, rescale=True):
        error = effects - effects[reference] - differences
        # A difference's standard error is proportional to the noise's, so that is all a t statistic needs.
        as_extreme = np.abs(error) * np.sqrt(ssr / within_ss.sum()) >= np.abs(differences)
        sums += [np.ones(len(error)), error, error**2, as_extreme]
    return sums


def _effect_differences(fit: Fit, draws: Draws, reference: Hashable | None) -> pd.DataFrame:
    sampler, firms, effects = effect_draws(fit), firms_of(fit), effects_by_firm(fit)
    warn_of_caveats(fit)
    reference = firms.labels[np.argmax(firms.merit)] if reference is None else reference
    if reference not in effects.index:
        hint = suggestion(reference, effects.index[:5000]) or f" The firms are {listing(effects.index[:4])} and so on."
        raise PanelFrontierError(f"There is no firm {reference!r}.{hint}")
    differences, position = effects - effects.loc[reference], effects.index.get_loc(reference)
    task = partial(_difference_sums, sampler, differences.to_numpy(), position, firms.within_ss.sum())
    count, total, squares, as_extreme = np.sum(list(draws.run(task, sampler.block)), axis=0)
    draws.count_failures(int(count[0]))
    columns = {
        "difference": differences,
        "std_error": np.sqrt(np.maximum(squares - total**2 / count, 0) / (count - 1)),
        "pvalue": (1 + as_extreme) / (count + 1),
    }
    return Frame(columns).drop(index=[reference])


def fixed_design(fit: Fit, covariance: Covariance) -> FixedDesign:
    return FixedDesign(fit.design, fit.regression(), fit.estimate, covariance)


def effect_draws(fit: Fit) -> EffectDraws:
    require_constant_effects(fit, "Resampling the firm effects")
    if "instruments" in fit.design.blocks:
        raise PanelFrontierError(
            f"Drawing the noise anew would break its correlation with {listing(fit.recipe.endogenous)}, so "
            "the effects of an instrumented model cannot be bootstrapped. Try efficiency('kernel') or best_firms()."
        )
    factored = fixed_design(fit, Covariance()) if "residual" in fit.bootstrap_kinds else None
    return EffectDraws(fit.design, fit.estimate, fit.estimator.estimate, factored)


def bootstrap_kind(fit: Fit, kind: str | None) -> str:
    covariance, suitable = fit.covariance, fit.bootstrap_kinds
    if len(covariance.clusters) > 1 or covariance.kind in ("kernel", "autocorrelated"):
        raise PanelFrontierError(
            f"No bootstrap here keeps the dependence that these errors allow for: {covariance.description}. "
            "Fit with one-way clustering, or use the fit's own p-values."
        )
    if kind is None:
        usual = "residual" if covariance.kind == "unadjusted" else "wild"
        kind = usual if usual in suitable else "pairs"
    if check_choice("kind", kind, ("residual", "wild", "pairs")) not in suitable:
        raise PanelFrontierError(f"kind={kind!r} is not valid for this model. Use {listing(suitable, quote=True)}.")
    return kind


def bootstrap(fit: Fit, kind: str | None, draws: Draws) -> Bootstrap:
    covariance, design = fit.covariance, fit.design
    kind = bootstrap_kind(fit, kind)
    if kind == "pairs":
        found = pairs_statistics(Pairs(design, covariance, fit.estimator.estimate), _coefficients, draws)
        params, errors = found[:, 0], found[:, 1]
    else:
        sampler = fixed_design(fit, covariance)
        params, errors = map(np.concatenate, zip(*draws.run(partial(sampler.draw, kind), sampler.block), strict=True))
    unit = covariance.clusters[0].name if covariance.clusters else ":".join(fit.recipe.firm) or "row"
    clusters = f"{unit} ({resampling_clusters(design, covariance).size:,} clusters)"
    description = {"residual": "rows' residuals", "wild": f"signs by {clusters}", "pairs": f"pairs by {clusters}"}
    return Bootstrap(
        fit.series(fit.estimate.params, "parameter"),
        pd.DataFrame(params, columns=fit.names),
        kind,
        draws.reps,
        draws.reps - len(params),
        std_errors(fit),
        # Selection makes t statistics meaningless.
        None if fit.estimate.penalised else (params - fit.estimate.params) / errors,
        description[kind],
        partial(_effect_differences, fit, draws),
    )
