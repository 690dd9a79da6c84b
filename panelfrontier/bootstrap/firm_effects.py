"""Bootstrap the firm effects, and test the differences between firms."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.samplers import EffectDraws, fixed_design
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Fit
from panelfrontier.core.remedies import UNRELIABLE_EFFECTS
from panelfrontier.data.labels import Labels
from panelfrontier.errors import PanelFrontierError
from panelfrontier.linear.firm_effects import FirmEffects, effects_by_firm, firm_effects_of, require_constant_effects
from panelfrontier.messages.wording import listing, suggestion
from panelfrontier.numerics.autoregression import SortedPanel
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame
from panelfrontier.specification.ar1_noise import firm_effects_under_noise
from panelfrontier.specification.firm_effect_diagnostics import warn_about_firm_effects
from panelfrontier.specification.sorted_panel import sorted_panel_of

# The largest t statistic over pairs of firms is sought among this many firms at each end of the distribution.
_EXTREME_FIRMS = 32
# An unknown firm's label is compared with at most this many labels to suggest a correction.
_MAX_LABELS_COMPARED = 5000


def _ar1_noise(spells: SortedPanel, rho: float, scale: float, independent_noise: Array) -> Array:
    """Make the noise AR(1) within each firm, and rescale it. ``spells`` orders the observations by firm and time."""
    return scale * spells.add_autocorrelation(independent_noise, rho)


def effect_draws(fit: Fit, noise: str = "independent") -> EffectDraws:
    """Prepare the residual bootstrap of a fit's firm effects, with "independent" or "ar1" noise."""
    require_constant_effects(fit, "Resampling the firm effects")
    fit = fit.substituted
    if "instruments" in fit.design.blocks:
        raise PanelFrontierError(
            "The firm effects of a model with instruments cannot be bootstrapped, because resampling the residuals "
            f"would remove their correlation with {listing(fit.spec.endogenous)}. Try efficiency('kernel') or "
            "best_firms()."
        )
    block_solver = fixed_design(fit, Covariance()) if "residual" in fit.bootstrap_kinds else None
    sampler = EffectDraws(fit.design, fit.estimate, fit.estimator.estimate, block_solver)
    firm_effects = firm_effects_under_noise(fit, noise)
    if firm_effects.rho is None:
        return sampler
    scale = np.sqrt(firm_effects.noise_variance / firm_effects_of(fit).noise_variance)
    spells = sorted_panel_of(fit.design, "noise='ar1'")
    return replace(sampler, correlate_noise=partial(_ar1_noise, spells, firm_effects.rho, scale))


def _largest_pairwise_t(firm_effects: FirmEffects, sampling_errors: Array) -> float:
    """Return the largest (d_i - d_j) / se_ij over pairs of firms, where d holds one draw's errors in the effects.

    Only the ``_EXTREME_FIRMS`` highest and lowest standardised errors are paired, so with many firms the result can
    fall short of the maximum over all pairs.
    """
    std_errors = np.sqrt(firm_effects.noise_variance / firm_effects.effective_periods + firm_effects.slope_variances)
    order = np.argsort((sampling_errors - np.median(sampling_errors)) / std_errors)
    highest = order[-_EXTREME_FIRMS:]
    lowest = order[:_EXTREME_FIRMS]
    differences = sampling_errors[highest, None] - sampling_errors[lowest]
    return float((differences / firm_effects.difference_std_errors(highest, lowest)).max())


def _difference_sums(
    sampler: EffectDraws,
    firm_effects: FirmEffects,
    reference: int,
    simultaneous: bool,
    rng: np.random.Generator,
    count: int,
) -> Array:
    """Bootstrap each firm's difference from the reference firm, and return four sums over a block of draws.

    The rows are the number of draws, the sum of the sampling errors, the sum of their squares, and the number of draws
    with a t statistic at least as large as the sample's. Keeping only sums avoids an array of draws by firms.
    If ``simultaneous`` is true, a draw's t statistic is the largest over pairs of firms, and not the firm's own.
    """
    n_firms = len(firm_effects.values)
    differences = firm_effects.values - firm_effects.values[reference]
    std_errors = firm_effects.difference_std_errors(np.array([reference]), np.arange(n_firms))[0]
    sums = np.zeros((4, n_firms))
    for effects, within_ss in sampler.draw(rng, count, rescale=True):
        sampling_errors = effects - effects[reference] - differences
        if simultaneous:
            deviations = _largest_pairwise_t(firm_effects, sampling_errors) * std_errors
        else:
            deviations = np.abs(sampling_errors)
        # A difference's standard error is proportional to sigma_v, so |t*| >= |t| needs only the ratio of the
        # sample's estimate of sigma_v to the draw's.
        sigma_ratio = np.sqrt(firm_effects.within_ss.sum() / within_ss.sum())
        is_as_extreme = deviations * sigma_ratio >= np.abs(differences)
        sums += [np.ones(n_firms), sampling_errors, sampling_errors**2, is_as_extreme]
    return sums


def _position_of_firm(label: Hashable, firm_labels: pd.Index) -> int:
    # A firm that is identified by several columns has a tuple as its label, which must stay one label.
    requested = Labels("", np.zeros(1, int), pd.Index([label], tupleize_cols=False))
    position = int(requested.positions_in(firm_labels)[0])
    if position < 0:
        hint = suggestion(label, firm_labels[:_MAX_LABELS_COMPARED])
        if not hint:
            hint = f" The firms are {listing(firm_labels[:4])} and so on."
        raise PanelFrontierError(f"There is no firm {label!r}.{hint}")
    return position


def effect_differences(fit: Fit, draws: Draws, reference: Hashable | None, noise: str) -> pd.DataFrame:
    """Test each firm's effect against the reference firm's, with percentile-t p-values.

    The default reference is the best firm. Because the data select it, each firm's t statistic is then compared with
    the bootstrap distribution of the largest t statistic over all pairs of firms.
    """
    fit.require_regression(
        "A test of the firm effects",
        UNRELIABLE_EFFECTS,
    )
    sampler = effect_draws(fit, noise)
    firm_effects = firm_effects_under_noise(fit, noise)
    effects = effects_by_firm(fit)
    warn_about_firm_effects(fit, noise)
    simultaneous = reference is None
    if reference is None:
        reference = firm_effects.labels[np.argmax(firm_effects.signed_values)]
    position = _position_of_firm(reference, effects.index)

    task = partial(_difference_sums, sampler, firm_effects, position, simultaneous)
    sums_by_block = list(draws.run(task, sampler.draws_per_block))
    n_draws, error_sum, squared_error_sum, n_as_extreme = np.sum(sums_by_block, axis=0)
    draws.count_failures(int(n_draws[0]))
    variances = np.maximum(squared_error_sum - error_sum**2 / n_draws, 0) / (n_draws - 1)
    columns = {
        "difference": effects - effects.iloc[position],
        "std_error": np.sqrt(variances),
        "pvalue": (1 + n_as_extreme) / (n_draws + 1),
    }
    return Frame(columns).drop(index=effects.index[[position]])
