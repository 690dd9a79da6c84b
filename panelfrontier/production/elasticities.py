"""Elasticities in each observation, their means, and returns to scale.

The elasticity of an input in observation i is d_i'b + a, plus the slope of any smooth function. The vector d_i and the
offset a come from the chain rule (see derivatives.py). Without a smooth function, the mean elasticity is linear in b
with gradient g = mean(d_i), so the delta method gives the standard error sqrt(g'Vg), where V is the covariance of b.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.smooth_band import smoothing_error_draws
from panelfrontier.core.coefficients import delta_method_std_errors, estimates_table
from panelfrontier.core.fit import Fit
from panelfrontier.core.remedies import USE_LONG_RUN
from panelfrontier.core.restrictions import DERIVATIVE_ERROR
from panelfrontier.design.theory import INPUT_DISTANCE
from panelfrontier.efficiency.scale import diagnose_log_scale
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.estimators.classes import mixture_at_estimates
from panelfrontier.frontier.parameters import SLOPES
from panelfrontier.linear.smooth_function import smooth_at
from panelfrontier.messages.issuing import recording, warn, warn_all
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, scale_rows
from panelfrontier.production.derivatives import Derivative, Direction, RightHandSide, is_implicit_log
from panelfrontier.production.identification import diagnose_absorbed_inputs
from panelfrontier.production.input_diagnostics import warn_about_inputs
from panelfrontier.production.input_selection import InputSelection, as_names, select_inputs, select_scale_variables
from panelfrontier.production.technology import Technology
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.frame import Frame
from panelfrontier.report.tables import Summarised, Summary, Table

# The number of bootstrap draws for the standard errors of a model with a smooth function.
_BOOTSTRAP_DRAWS = 199
# A negative elasticity smaller than this share of the input's largest is an error of the numerical derivative.
NEGATIVE_TOLERANCE = 1e-8
# A sum that the constraints impose is rounded to this many decimals, to remove the error of the numerical derivatives.
_IMPOSED_DECIMALS = 7


class _DifferentiatedInputs(NamedTuple):
    """The derivative of log output for each selected input, by its label, and how the inputs were identified."""

    derivatives: dict[str, Derivative]
    technology: Technology
    selection: InputSelection


def _differentiate_inputs(fit: Fit, terms: Sequence[str] | None, *, will_be_summed: bool) -> _DifferentiatedInputs:
    """Differentiate the fit with respect to the inputs in ``terms``, or all inputs, and warn about any ambiguity."""
    fit.require_static("An elasticity", USE_LONG_RUN)
    if terms is None and fit.estimate.proxy:
        terms = fit.estimate.proxy.input_names
    technology = Technology(fit.design, as_names(terms))
    if will_be_summed:
        selection = select_scale_variables(technology, terms, "returns_to_scale")
    else:
        selection = select_inputs(technology, terms, will_be_summed=False)
    right_hand_side = RightHandSide(fit.design, technology.fixed_ratios)
    derivatives = {
        label: right_hand_side.derivative(direction, technology.elasticity_scale(direction))
        for label, direction in selection.directions.items()
    }
    warn_all(diagnose_log_scale(fit, "these are changes in its own units, not elasticities"))
    warn_about_inputs(technology, selection)
    # An input that the fit has dropped altogether has an elasticity of exactly 0, which is plain to see.
    in_fit = {label: selection.directions[label] for label, derivative in derivatives.items() if derivative.x.any()}
    warn_all(diagnose_absorbed_inputs(fit.estimator, fit.design, in_fit))
    return _DifferentiatedInputs(derivatives, technology, selection)


def _smooth_function_slope(fit: Fit, derivative: Derivative, partial_residuals: Array | None = None) -> Array | float:
    """Return the contribution of s() to an elasticity.

    s() is a smooth of the partial residuals y - x'b. A bootstrap passes its own ``partial_residuals``.
    """
    slope: Array | float = 0
    for secant in derivative.secants:
        points = np.vstack([secant.above, secant.below])
        above, below = np.split(smooth_at(fit, points, partial_residuals), 2)
        slope = slope + scale_rows(above - below, secant.weight)
    return slope


def _class_slopes_and_posteriors(fit: Fit) -> tuple[Array, Array]:
    """Return the indices of the slopes, and the observations' posterior probabilities, with a row for each class."""
    mixture, evaluation = mixture_at_estimates(fit)
    return mixture.positions_of(SLOPES), mixture.by_observation(evaluation.posterior)


def elasticity_by_observation(fit: Fit, derivative: Derivative) -> Array:
    """Evaluate an input's elasticity at the estimates. Latent classes are weighted by their posterior probabilities."""
    params = fit.estimate.params
    if fit.estimate.latent_classes:
        slope_indices, posteriors = _class_slopes_and_posteriors(fit)
        by_class = params[slope_indices] @ derivative.x.T
        posterior_mean: Array = (posteriors * by_class).sum(axis=0)
        return posterior_mean + derivative.offset
    slopes = params[: derivative.x.shape[1]]
    elasticity: Array = derivative.x @ slopes + derivative.offset + _smooth_function_slope(fit, derivative)
    return elasticity


def _elasticities_by_input(fit: Fit, derivatives: dict[str, Derivative]) -> dict[str, Array]:
    return {label: elasticity_by_observation(fit, derivative) for label, derivative in derivatives.items()}


def sample_mean(fit: Fit, values: Array) -> Array:
    """Average over the observations, with any sampling weights."""
    mean: Array = np.average(values, axis=0, weights=fit.sampling_weights)
    return mean


def _negative_shares(fit: Fit, table: pd.DataFrame) -> pd.Series:
    """Return the share of observations with a negative elasticity, for each column of the table."""
    scale = table.abs().max()
    if fit.spec.constraints or fit.spec.theory.is_monotone:
        # A restriction can make an elasticity 0 in every observation, so that its largest value is rounding error too.
        scale = scale.clip(lower=1)
    is_negative = table < -NEGATIVE_TOLERANCE * scale
    return pd.Series(sample_mean(fit, is_negative.to_numpy()), table.columns)


def _sums_of_mean_elasticities(
    fit: Fit, input_groups: list[list[Derivative]], slopes: Array, partial_residuals: Array
) -> Array:
    """Add up each group's mean elasticities, given the slopes and the partial residuals y - x'b of bootstrap draws.

    The offsets are left out, because they have no sampling error.
    """

    def mean_elasticity(derivative: Derivative) -> Array:
        elasticity = derivative.x @ slopes + _smooth_function_slope(fit, derivative, partial_residuals)
        mean: Array = elasticity.mean(axis=0)
        return mean

    return np.array([sum(map(mean_elasticity, derivatives)) for derivatives in input_groups])


def _std_errors_of_sums(fit: Fit, input_groups: list[list[Derivative]], seed: Seed) -> Array:
    """Return the standard error of the sum of the mean elasticities in each group of inputs.

    They come from the delta method, which holds any posterior class probabilities fixed. A model with a smooth
    function uses the bootstrap instead.
    """
    if fit.estimate.smooth:
        statistic = partial(_sums_of_mean_elasticities, fit, input_groups)
        sampling_errors = smoothing_error_draws(fit, statistic, Draws(_BOOTSTRAP_DRAWS, seed))
        std_errors: Array = sampling_errors.std(axis=1, ddof=1)
        return std_errors
    gradients = np.zeros((len(input_groups), len(fit.names)))
    for gradient, derivatives in zip(gradients, input_groups, strict=True):
        if fit.estimate.latent_classes:
            slope_indices, posteriors = _class_slopes_and_posteriors(fit)
            nobs = posteriors.shape[1]
            gradient[slope_indices] = sum(posteriors @ derivative.x for derivative in derivatives) / nobs
        else:
            gradient[: len(fit.spec.names)] = sum(sample_mean(fit, derivative.x) for derivative in derivatives)
    return delta_method_std_errors(fit, gradients)


def _is_trend(technology: Technology, direction: Direction) -> bool:
    return bool(direction.variables) and all(map(technology.may_be_trend, direction.variables))


def elasticities(fit: Fit, terms: Sequence[str] | None) -> pd.DataFrame:
    """Tabulate each input's elasticity in each observation, and warn if any is negative."""
    derivatives, technology, selection = _differentiate_inputs(fit, terms, will_be_summed=False)
    table = Frame(_elasticities_by_input(fit, derivatives), fit.design.index)
    shares = _negative_shares(fit, table).to_dict()
    table.attrs["negative"] = shares
    violations = []
    for label, share in shares.items():
        # A negative slope in a trend is technical regress, which theory allows.
        if share and not _is_trend(technology, selection.directions[label]):
            violations.append(f"{label} in {share:.1%}")
    if violations:
        message = f"Some elasticities are negative, contrary to economic theory: {listing(violations)} of observations."
        warn(Diagnostic("negative-elasticities", message))
    return table


def mean_elasticities(fit: Fit, terms: Sequence[str] | None, seed: Seed) -> pd.DataFrame:
    """Tabulate each input's mean elasticity, its standard error, and the share of negative elasticities."""
    derivatives = _differentiate_inputs(fit, terms, will_be_summed=False).derivatives
    table = pd.DataFrame(_elasticities_by_input(fit, derivatives))
    std_errors = _std_errors_of_sums(fit, [[derivative] for derivative in derivatives.values()], seed)
    means = estimates_table(fit, sample_mean(fit, table.to_numpy()), std_errors, list(table))
    return means.assign(negative=_negative_shares(fit, table))


def class_elasticities(fit: Fit, terms: Sequence[str] | None) -> pd.DataFrame:
    """Tabulate each latent class's mean elasticities, weighting observations by their probability of that class."""
    derivatives = _differentiate_inputs(fit, terms, will_be_summed=False).derivatives
    offsets = [derivative.offset for derivative in derivatives.values()]
    slope_indices, posteriors = _class_slopes_and_posteriors(fit)
    tables = {}
    for j, weights in enumerate(posteriors):
        gradients = np.zeros((len(derivatives), len(fit.names)))
        gradients[:, slope_indices[j]] = [weights @ derivative.x / weights.sum() for derivative in derivatives.values()]
        means = gradients @ fit.estimate.params + offsets
        tables[j + 1] = estimates_table(fit, means, delta_method_std_errors(fit, gradients), list(derivatives))
    return Frame(pd.concat(tables, names=["class", "input"]))


@dataclass(frozen=True, eq=False, repr=False)
class ReturnsToScale(Summarised):
    r"""Returns to scale, from the mean elasticities. For a translog, these are the elasticities at the sample means.

    Attributes
    ----------
    estimate, std_error : float
        The sum of the inputs' mean elasticities. For a cost or an input distance function, it is 1 over the sum for the
        outputs.
    pvalue : float
        The p-value for constant returns, under which the elasticities add up to 1. It is NaN if the formula or the
        constraints impose their sum.
    elasticities : DataFrame
        For each term, its ``mean`` elasticity and the share of observations in which it is ``negative``.

    Notes
    -----
    The sum :math:`E` of the mean elasticities has a gradient :math:`g` with respect to the parameters, whose covariance
    is :math:`V`. By the delta method, the standard error of :math:`E` is :math:`\sqrt{g'Vg}`, and that of :math:`1/E`
    is :math:`\sqrt{g'Vg} / E^2`. With ``s()`` terms, the standard error of :math:`E` comes from the bootstrap.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
    >>> scale = res.returns_to_scale()
    >>> print(f"{scale.estimate:.3f} ({scale.std_error:.3f}), p-value {scale.pvalue:.3f}")
    0.971 (0.023), p-value 0.208
    >>> scale.elasticities.round(3)
                    mean  negative
    log(size)      0.617       0.0
    log(totlabor)  0.354       0.0
    """

    estimate: float
    std_error: float
    pvalue: float
    elasticities: pd.DataFrame
    _diagnostics: tuple[Diagnostic, ...] = ()
    _footnotes: list[str] = field(default_factory=list)

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that were issued when this estimate was computed, each with its ``code`` and its ``message``."""
        return self._diagnostics

    @property
    def summary(self) -> Summary:
        """The tables of the estimate and of the mean elasticities. Use it as a property or call it."""
        rows = [
            ("Estimate", number(self.estimate)),
            ("Std. error", number(self.std_error)),
            ("p-value for constant returns", fixed(self.pvalue, 4)),
        ]
        by_input = self.elasticities.set_axis(["Mean elasticity", "Share negative"], axis=1)
        tables = [Table((), rows), Table.from_frame(by_input, style=fixed)]
        return Summary("Returns to scale", tables, [*map(str, self._diagnostics), *self._footnotes])


def returns_to_scale(fit: Fit, terms: Sequence[str] | None, seed: Seed) -> ReturnsToScale:
    """Estimate returns to scale, and record the diagnostics that are issued."""
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        result = _estimate_returns_to_scale(fit, terms, seed)
        # Any earlier diagnostic is a more specific explanation of a negative estimate.
        if result.estimate < 0 and not diagnostics:
            message = "The elasticities add up to less than 0, which no technology allows. Check the inputs in terms=."
            if not fit.spec.theory.function:
                message += " If this is a distance function, declare it with input_distance() or output_distance()."
            warn(Diagnostic("negative-elasticities", message))
    return replace(result, _diagnostics=tuple(diagnostics))


def _estimate_returns_to_scale(fit: Fit, terms: Sequence[str] | None, seed: Seed) -> ReturnsToScale:
    inputs = _differentiate_inputs(fit, terms, will_be_summed=True)
    labels = listing(inputs.derivatives)
    derivatives = list(inputs.derivatives.values())
    table = pd.DataFrame(_elasticities_by_input(fit, inputs.derivatives))
    means = pd.Series(sample_mean(fit, table.to_numpy()), table.columns)

    footnotes = _returns_to_scale_footnotes(fit, inputs)
    if _is_sum_imposed(derivatives):
        total = sum(derivative.offset for derivative in derivatives)
        if not total:
            raise PanelFrontierError(
                f"The fit has dropped {labels}, or contains only their ratios, so returns to scale cannot be estimated."
            )
        std_error = 0.0
        pvalue = np.nan
        message = "The formula imposes these returns to scale, so they have no standard error and cannot be tested."
        warn(Diagnostic("imposed-returns", message))
    elif fit.spec.constraints and _is_sum_imposed(derivatives, fit.spec.substitution.basis):
        total = round(float(means.sum()), _IMPOSED_DECIMALS)
        std_error = 0.0
        pvalue = np.nan
        footnotes.append("The constraints impose these returns to scale. Use constraint_test() to test them.")
    else:
        total = float(means.sum())
        std_error = float(_std_errors_of_sums(fit, [derivatives], seed)[0])
        if not std_error:
            raise PanelFrontierError(f"The fit has dropped {labels}, so returns to scale cannot be estimated.")
        pvalue = float(2 * fit.distribution.sf(abs(total - 1) / std_error))

    estimate = total
    if fit.spec.cost or fit.spec.theory.function == INPUT_DISTANCE:
        if not total:
            raise PanelFrontierError(f"The elasticities of {labels} add up to 0, so returns to scale are infinite.")
        estimate = 1 / total
        std_error = std_error / total**2
    by_input = Frame({"mean": means, "negative": _negative_shares(fit, table)})
    return ReturnsToScale(estimate, std_error, pvalue, by_input, _footnotes=footnotes)


def _is_sum_imposed(derivatives: list[Derivative], basis: Array | None = None) -> bool:
    """Whether the right-hand side stays the same when all these inputs grow in proportion, as log(l / k) does.

    With the ``basis`` N of some constraints, the question is asked of the substituted regressors X N.
    """
    regressor_changes = np.array([derivative.x.mean(axis=0) for derivative in derivatives])
    if basis is not None:
        # There is a row for each input and regressor, whose sum over the rows is the change in X N.
        regressor_changes = np.vstack([changes[:, None] * basis for changes in regressor_changes])
    secants = [secant for derivative in derivatives for secant in derivative.secants]
    smooth_argument_changes = np.array([secant.weight @ (secant.above - secant.below) for secant in secants])
    return _rows_cancel(regressor_changes) and _rows_cancel(smooth_argument_changes)


def _rows_cancel(changes: Array) -> bool:
    """Whether every column adds up to 0, apart from the error of the numerical derivatives."""
    return bool((np.abs(changes.sum(axis=0)) <= DERIVATIVE_ERROR * np.abs(changes).sum(axis=0)).all())


def _returns_to_scale_footnotes(fit: Fit, inputs: _DifferentiatedInputs) -> list[str]:
    """Say which inputs enter in levels, and which terms are not counted as inputs."""
    in_levels = []
    for node in inputs.selection.changed_nodes:
        if is_implicit_log(node) and node.variables <= inputs.technology.in_levels:
            in_levels.append(node.argument.text)
    # In a declared function, the variables that are held fixed are the user's own choice.
    held_fixed = [] if fit.spec.theory.function else _terms_held_fixed(fit, list(inputs.derivatives.values()))

    footnotes = []
    if in_levels:
        footnotes.append(
            f"{listing(in_levels)} enters in levels, so its slope is multiplied by its value in each observation."
        )
    if held_fixed:
        footnotes.append(f"These terms are not counted as inputs, and are held fixed: {listing(held_fixed)}.")
    return footnotes


def _terms_held_fixed(fit: Fit, derivatives: list[Derivative]) -> list[str]:
    """List the regressors and the s() terms that change with none of the inputs."""
    spec = fit.spec
    changes_with_inputs = np.any([derivative.x.any(axis=0) for derivative in derivatives], axis=0)
    terms = [spec.names[j] for j in spec.slopes if not changes_with_inputs[j] and j in spec.displayed_columns]
    if spec.smooth:
        secants = [secant for derivative in derivatives for secant in derivative.secants]
        for term, span in spec.smooth_slices.items():
            if all(np.array_equal(secant.above[:, span], secant.below[:, span]) for secant in secants):
                terms.append(term)
    return terms
