"""Check at each observation that the fitted function is monotone and has the curvature that theory requires.

Let g and H be the first and second derivatives of the log of the function with respect to the logs of its variables.
Its Hessian in levels is then a positive rescaling of M = H + gg' - diag(g). The function is concave in a set of
variables if that block of M is negative semidefinite. It is quasi-concave if the block is so on the directions that
are orthogonal to g (Diewert and Wales 1987).
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit
from panelfrontier.core.remedies import USE_LONG_RUN
from panelfrontier.design.theory import COST, INPUT_DISTANCE, OUTPUT_DISTANCE
from panelfrontier.efficiency.scale import diagnose_log_scale
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.maximum import require_estimates
from panelfrontier.messages.issuing import recording, warn_all
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.production.derivatives import Derivative, Direction, RightHandSide
from panelfrontier.production.displacement import DisplacedRegressors
from panelfrontier.production.distance_by_hand import check_not_normalised_by_hand
from panelfrontier.production.elasticities import NEGATIVE_TOLERANCE, elasticity_by_observation, sample_mean
from panelfrontier.production.identification import diagnose_absorbed_inputs, is_unused
from panelfrontier.production.input_diagnostics import warn_about_inputs
from panelfrontier.production.input_selection import as_names, default_inputs, group_directions, select_scale_variables
from panelfrontier.production.technology import Technology
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.frame import Frame
from panelfrontier.report.tables import Summarised, Summary, Table

# The step of the second differences, in logs. They are exact for a translog, and a shorter step adds rounding error.
_STEP = 0.01
# An eigenvalue of the wrong sign counts as zero if it is no larger than this.
_EIGENVALUE_TOLERANCE = 1e-8
# Price elasticities that add up to 1 within this margin in every observation show that homogeneity is imposed.
_HOMOGENEITY_TOLERANCE = 1e-5
_MAX_NAMES_LISTED = 12


@dataclass(frozen=True, eq=False, repr=False)
class Regularity(Summarised):
    """Where the fitted function satisfies the conditions of economic theory. ``regularity()`` returns this.

    Attributes
    ----------
    table : DataFrame
        Booleans for each observation. A column for each elasticity says whether it is not negative. ``monotone`` says
        that none is, ``curvature`` that the curvature condition holds, and ``regular`` that both do.
    shares : Series
        The mean of each column of ``table``, with any sampling weights.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> formula = "log(goutput) ~ translog(log(size), log(totlabor)) | id"
    >>> fit(formula, datasets.rice_farms()).regularity().shares.round(2).to_dict()
    {'log(size)': 1.0, 'log(totlabor)': 1.0, 'monotone': 1.0, 'curvature': 1.0, 'regular': 1.0}
    """

    table: pd.DataFrame
    shares: pd.Series
    _footnotes: list[str] = field(default_factory=list)
    _diagnostics: tuple[Diagnostic, ...] = ()

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings that were issued when the conditions were checked, each with its ``code`` and ``message``."""
        return self._diagnostics

    @property
    def summary(self) -> Summary:
        """The table of how often each condition holds. Use it as a property or call it."""
        conditions = [f"Elasticity of {label} is not negative" for label in self.table.columns[:-3]]
        conditions += ["Monotone (all of the above)", "Curvature", "Regular (monotone and curvature)"]
        counts = [number(int(count)) for count in self.table.sum()]
        rows = list(zip(conditions, counts, map(fixed, self.shares), strict=True))
        table = Table(["Condition", "Observations", "Share"], rows, never_truncate=True)
        title = f"Regularity at {len(self.table):,} observations"
        return Summary(title, [table], [*map(str, self._diagnostics), *self._footnotes])


class _Condition(NamedTuple):
    """A curvature condition, such as 'quasi-concave', on some variables by label. ``noun`` says what they are."""

    shape: str
    noun: str
    variables: dict[str, Direction]


def regularity(fit: Fit, terms: Sequence[str] | None) -> Regularity:
    """Check monotonicity and curvature at each observation, and record the diagnostics that are issued."""
    fit.require_static("regularity()", USE_LONG_RUN)
    if terms is None and fit.estimate.proxy:
        terms = fit.estimate.proxy.input_names
    if fit.estimate.maximum:
        require_estimates(fit)
    not_in_logs = diagnose_log_scale(fit, "its derivatives are not elasticities")
    if not_in_logs:
        raise PanelFrontierError(not_in_logs[0].message)
    technology = Technology(fit.design, as_names(terms))
    check_not_normalised_by_hand(technology, "regularity()")
    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        selection = select_scale_variables(technology, terms, "regularity")
        warn_about_inputs(technology, selection)
        warn_all(diagnose_absorbed_inputs(fit.estimator, fit.design, selection.directions))
    group = _group_or_prices(technology, selection.directions)
    conditions = _curvature_conditions(technology, group, selection.directions)

    right_hand_side = RightHandSide(fit.design, technology.fixed_ratios)
    gradients = {}
    columns = {}
    for label, direction in _in_formula_order(technology, selection.directions | group).items():
        derivative = right_hand_side.derivative(direction, technology.response_scale)
        gradients[label] = np.where(is_unused(fit.design, direction), 0, elasticity_by_observation(fit, derivative))
        columns[label] = np.sign(technology.elasticity_scale(direction)) * gradients[label] >= -NEGATIVE_TOLERANCE
    is_monotone = np.all(list(columns.values()), axis=0)
    has_curvature = np.all([_holds(fit, technology, condition, gradients) for condition in conditions], axis=0)
    columns |= {"monotone": is_monotone, "curvature": has_curvature, "regular": is_monotone & has_curvature}

    table = Frame(columns, fit.design.index)
    shares = pd.Series(sample_mean(fit, table.to_numpy()), table.columns, name="share")
    return Regularity(table, shares, _footnotes(fit, conditions), tuple(diagnostics))


def _in_formula_order(technology: Technology, directions: dict[str, Direction]) -> dict[str, Direction]:
    labels = [label for label in default_inputs(technology, will_be_summed=True) if label in directions]
    return {label: directions[label] for label in [*labels, *directions]}


def _group_or_prices(technology: Technology, outputs: dict[str, Direction]) -> dict[str, Direction]:
    """Return the declared group. In a cost function without one, the prices are the logs other than the outputs.

    A variable that divides cost is the numeraire, and so is a price too.
    """
    if technology.group or not technology.design.spec.cost:
        return group_directions(technology)
    candidates = default_inputs(technology, will_be_summed=True)
    for quantity in technology.deflators:
        if quantity in technology.output.divisors:
            candidates[f"log({quantity.text})"] = technology.directions[quantity]
    prices = {label: direction for label, direction in candidates.items() if direction not in outputs.values()}
    if not prices:
        raise PanelFrontierError(
            "The curvature of a cost function concerns its prices, and the formula has no price inside log(). Write "
            "their logs in it, and name them in prices=."
        )
    return prices


def _curvature_conditions(
    technology: Technology, group: dict[str, Direction], others: dict[str, Direction]
) -> list[_Condition]:
    spec = technology.design.spec
    function = COST if spec.cost else spec.theory.function
    if function == COST:
        return [_Condition("concave", "prices", group)]
    if function == INPUT_DISTANCE:
        return [_Condition("concave", "inputs", group), _Condition("quasi-concave", "outputs", others)]
    if function == OUTPUT_DISTANCE:
        return [_Condition("convex", "outputs", group), _Condition("quasi-convex", "inputs", others)]
    return [_Condition("quasi-concave", "inputs", others)]


def _holds(fit: Fit, technology: Technology, condition: _Condition, gradients: dict[str, Array]) -> Array:
    """Tell in which observations a curvature condition holds."""
    labels = list(condition.variables)
    is_quasi = condition.shape.startswith("quasi")
    total = np.sum([gradients[label] for label in labels], axis=0)
    if not is_quasi and np.abs(total - 1).max() < _HOMOGENEITY_TOLERANCE:
        # Homogeneity gives M an eigenvalue of exactly 0, whose sign rounding would decide. Dropping one variable
        # removes it, and leaves the signs of the others unchanged.
        labels = labels[:-1]
    if len(labels) <= is_quasi:
        return np.ones(fit.design.nobs, dtype=bool)

    gradient = np.column_stack([gradients[label] for label in labels])
    hessian = _hessian(fit, technology, {label: condition.variables[label] for label in labels})
    # An input that an observation does not use has no derivatives there, and so violates no condition.
    is_used = ~np.column_stack([is_unused(fit.design, condition.variables[label]) for label in labels])
    hessian *= is_used[:, :, None] & is_used[:, None, :]
    matrix = hessian + gradient[:, :, None] * (gradient[:, None, :] - np.eye(len(labels)))
    if is_quasi:
        tangents = np.linalg.qr(gradient[:, :, None], mode="complete")[0][:, :, 1:]
        matrix = tangents.transpose(0, 2, 1) @ matrix @ tangents
    sign = 1 if condition.shape.endswith("concave") else -1
    holds: Array = np.linalg.eigvalsh(sign * matrix)[:, -1] <= _EIGENVALUE_TOLERANCE
    return holds


def _hessian(fit: Fit, technology: Technology, variables: dict[str, Direction]) -> Array:
    """Return H, with one matrix for each observation."""
    directions = list(variables.values())
    if fit.spec.formula is None:
        # Without a formula each variable is a regressor, and its first derivative has checked that it enters linearly.
        return np.zeros((fit.design.nobs, len(directions), len(directions)))
    regressors = DisplacedRegressors(fit.design, technology.fixed_ratios, directions)
    for label, steps in zip(variables, _STEP * np.eye(len(directions)), strict=True):
        if regressors.moves_smooth_term(steps.tolist()):
            raise PanelFrontierError(
                f"{label} is inside {fit.spec.smooth_term}, whose second derivative is not estimated, so curvature "
                "cannot be checked. Use elasticities() to check monotonicity."
            )
    try:
        hessian = _second_differences(fit, regressors, len(directions))
    except PanelFrontierError:
        inside_range = DisplacedRegressors(fit.design, technology.fixed_ratios, directions, margin=2 * _STEP)
        hessian = _second_differences(fit, inside_range, len(directions))
    return hessian / technology.response_scale


def _second_differences(fit: Fit, regressors: DisplacedRegressors, count: int) -> Array:
    """Compute H from central second differences. Along the sum of two axes j and k, that is H_jj + 2 H_jk + H_kk."""
    centre = regressors.at([0.0] * count)

    def along(axis: Array) -> Array:
        steps = _STEP * axis
        difference = (regressors.at(steps.tolist()) - centre) + (regressors.at((-steps).tolist()) - centre)
        return elasticity_by_observation(fit, Derivative(difference / _STEP**2))

    axes = np.eye(count)
    hessian = np.empty((fit.design.nobs, count, count))
    for j in range(count):
        hessian[:, j, j] = along(axes[j])
    for j, k in itertools.combinations(range(count), 2):
        hessian[:, j, k] = (along(axes[j] + axes[k]) - hessian[:, j, j] - hessian[:, k, k]) / 2
        hessian[:, k, j] = hessian[:, j, k]
    return hessian


def _footnotes(fit: Fit, conditions: list[_Condition]) -> list[str]:
    shapes = " and ".join(f"{condition.shape} in its {condition.noun}" for condition in conditions)
    footnotes = [
        f"Curvature means that the {fit.spec.function_name} function is {shapes}.",
        *(f"The {noun} are {listing(variables, _MAX_NAMES_LISTED)}." for _, noun, variables in conditions),
        "The conditions are checked at the estimates, without regard to their sampling error.",
    ]
    if fit.estimate.latent_classes:
        footnotes.append("Each observation uses the classes' coefficients, weighted by its posterior probabilities.")
    if fit.sampling_weights is not None:
        footnotes.append(f"The shares are weighted by {fit.spec.weights}.")
    return footnotes
