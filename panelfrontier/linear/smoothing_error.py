"""The sampling error that estimating a smooth function s() adds to the firm effects.

As in ``FirmEffects``, the error is described by loadings: a matrix L, with a row for each firm, such that L L' is added
to the covariance of the centred effects.
"""

from dataclasses import replace

import numpy as np

from panelfrontier.core.effects import loadings_of
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.linear.firm_effects import FirmEffects, firm_effects_of
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.partial_out import PartialOut

# The error is approximated in a basis with this many functions for each degree of freedom of the smoother.
_BASIS_FUNCTIONS_PER_DF = 3
_MIN_BASIS_FUNCTIONS_PER_TERM = 24
_MAX_BASIS_FUNCTIONS = 200
# The highest frequency in the basis, in radians per bandwidth. It is about one cycle in two bandwidths, and a smoother
# removes nearly all of any faster oscillation.
_MAX_FREQUENCY = 3.0


def _error_basis(fit: Fit, smoother_df: float) -> Array:
    """Return columns, with a row for each firm, that span the errors that the smooth function can cause in the effects.

    They are the firm means of linear functions, sines and cosines of the variables of s(). With at most
    ``_MAX_BASIS_FUNCTIONS`` firms no approximation is needed, and the result is the identity matrix.
    """
    smooth = fit.estimate.smooth
    assert smooth
    firms = fit.design.firms.groups
    if firms.size <= _MAX_BASIS_FUNCTIONS:
        return np.eye(firms.size)
    points = fit.design.blocks["smooth"].values
    points = points - points.mean(axis=0)
    term_slices = list(fit.spec.smooth_slices.values())
    min_size = _MIN_BASIS_FUNCTIONS_PER_TERM * len(term_slices)
    basis_size = int(np.clip(_BASIS_FUNCTIONS_PER_DF * smoother_df, min_size, _MAX_BASIS_FUNCTIONS))
    frequency_count = basis_size // (2 * len(term_slices))
    frequencies = _MAX_FREQUENCY * np.arange(1, frequency_count + 1) / frequency_count

    # The random directions only define a basis. A fixed seed makes the result the same in every call.
    rng = np.random.default_rng(0)
    basis = [firms.means(points / points.std(axis=0))]
    for columns in term_slices:
        for frequency in frequencies:
            direction = rng.normal(size=columns.stop - columns.start)
            wave_vector = frequency * direction / np.linalg.norm(direction) / smooth.bandwidth[columns]
            angle = points[:, columns] @ wave_vector
            basis.append(firms.means(np.sin(angle)))
            basis.append(firms.means(np.cos(angle)))
    return stack_columns(*basis)


@cached_statistic("smoothing loadings")
def _loadings(fit: Fit) -> Array | None:
    """Return the loadings of the error in the slopes and then those of the smooth function, or None without s()."""
    smooth = fit.estimate.smooth
    if smooth is None:
        return None
    design = fit.design.substituted
    solver = PartialOut(smooth.smoothing, design.blocks["smooth"].values, smooth.bandwidth, design.firms.groups)
    basis = _error_basis(fit, float(solver.smoother.leverages.sum()))
    smooth_loadings: Array = np.sqrt(firm_effects_of(fit).noise_variance) * solver.error_loadings(basis)
    if not design.x.shape[1]:
        return smooth_loadings
    # An error in a slope shifts the smooth function too. So the regressors' firm effects are estimated jointly with a
    # smooth function, and are not simply their firm means.
    slope_loadings = loadings_of(solver.effects(design.x), fit.estimate.substituted.unadjusted_cov)
    return stack_columns(slope_loadings, smooth_loadings)


def with_smoothing_error(fit: Fit) -> FirmEffects:
    """Return the firm effects, with loadings that include the error in the smooth function if that is available."""
    loadings = None if diagnose_smoothing_error(fit) else _loadings(fit)
    effects = firm_effects_of(fit)
    if loadings is None:
        return effects
    return replace(effects, loadings=loadings, has_smooth=True)


def diagnose_smoothing_error(fit: Fit) -> list[Diagnostic]:
    """Return a diagnostic if the loadings were not recorded, and the data needed to compute them have been removed."""
    try:
        _loadings(fit)
    except PanelFrontierError:
        if fit.sample is not None:
            raise
        message = (
            f"An earlier release saved this result without its data, so the sampling error in {fit.spec.smooth_term} "
            "cannot be allowed for, and confidence intervals may be too short. Fit the model again."
        )
        return [Diagnostic("old-file", message)]
    return []
