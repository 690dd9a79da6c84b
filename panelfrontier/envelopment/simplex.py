"""Solve a batch of envelopment programmes together, by the revised simplex method.

A programme has only a few constraints, so the inverse of its basis is stored whole. All the programmes pivot at the
same time, and the search for their entering columns is one matrix product.

Every tolerance compares a number with the terms from which it was computed, so none depends on the units of the data
or on the sizes of the firms. Each solution is then checked against the original constraints and against the bound that
its dual values give. A programme that fails this check, or does not end, is reported as unsolved.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from panelfrontier.envelopment.programmes import Programmes, Solutions
from panelfrontier.numerics.groups import Array

# A sum is set to 0 if it is below this share of its terms, because it is then only rounding error.
_CANCELLATION = 1e-12
# A column enters the basis if its reduced cost exceeds this share of its terms.
_PRICING_TOLERANCE = 1e-11
# The relative error that the final check allows in a constraint, and between the primal and the dual value.
_CHECK_TOLERANCE = 2e-10
# In the second stage, a column may enter only if its relative reduced cost in the first stage is below this.
_TIE_TOLERANCE = 1e-9
_TINY = 1e-100
# With at least this many references, the programmes are first solved with one reference in every _THINNING.
_MIN_FOR_WARM_START = 1000
_THINNING = 8

# The first place in a basis always holds t. The second holds the artificial firm, until that leaves.
_T_PLACE = 0
_ARTIFICIAL_PLACE = 1
# The weights are numbered from 0. The slack of constraint i has the number _FIRST_SLACK - i.
_NO_VARIABLE = -1
_ARTIFICIAL = -2
_T = -3
_FIRST_SLACK = -4


def _pivot_limit(constraint_count: int) -> int:
    """Return the number of pivots after which a programme is taken to be cycling."""
    return 30 * constraint_count + 50


@dataclass(eq=False)
class _Bases:
    """The basis of each programme.

    Attributes
    ----------
    variables
        The number of the variable in each place of the basis, by place and programme.
    table
        The inverse of the basis, with the values of the basic variables as a last column. Its axes are the place, the
        column and the programme.
    """

    variables: Array
    table: Array

    @property
    def inverse(self) -> Array:
        return self.table[:, :-1]

    @property
    def values(self) -> Array:
        return self.table[:, -1]

    @property
    def has_artificial(self) -> Array:
        has_artificial: Array = self.variables[_ARTIFICIAL_PLACE] == _ARTIFICIAL
        return has_artificial

    @property
    def in_first_phase(self) -> Array:
        """Flag the programmes in which the artificial firm still has weight."""
        in_first_phase: Array = self.has_artificial & (self.values[_ARTIFICIAL_PLACE] > _CANCELLATION)
        return in_first_phase

    def take(self, positions: Array) -> "_Bases":
        return _Bases(self.variables.take(positions, axis=1), self.table.take(positions, axis=2))

    def put(self, positions: Array, bases: "_Bases") -> None:
        self.variables[:, positions] = bases.variables
        self.table[:, :, positions] = bases.table

    def express(self, column: Array) -> Array:
        """Write one column for each programme as a combination of the columns in its basis."""
        terms = self.inverse * column
        total: Array = terms.sum(axis=1)
        total *= np.abs(total) > _CANCELLATION * np.abs(terms, out=terms).sum(axis=1)
        return total

    def pivot(self, entering: Array | int, expressed: Array, places: Array) -> None:
        """Put the ``entering`` variables, whose columns ``express`` has converted, in these places of the bases."""
        programmes = np.arange(len(places))
        pivot_rows = np.ascontiguousarray(self.table[places, :, programmes].T) / expressed[places, programmes]
        change = expressed[:, None] * pivot_rows
        self.table -= change
        np.abs(change, out=change)
        change *= _CANCELLATION
        self.table *= np.abs(self.table) > change
        self.table[places, :, programmes] = pivot_rows.T
        self.variables[places, programmes] = entering


class _SecondStage(NamedTuple):
    """The ``gains`` per unit of each slack, and the slacks that ``may_enter`` each programme without changing t."""

    gains: Array
    may_enter: Array


def _initial_bases(programmes: Programmes) -> _Bases:
    """Start from an artificial firm that is better than the observation, and has all the weight.

    It leaves a different positive slack in every constraint but two, so that the first pivots are not degenerate. Those
    two constraints determine t and the artificial firm's weight.
    """
    own = programmes.own
    constraint_count, count = own.shape
    signs = programmes.slack_signs[:, None]
    t_rows = np.argmax(own * programmes.is_scaled[:, None], axis=0)
    # This is the last constraint without t whose right side is positive. An equality, which has no slack, comes last.
    artificial_rows = constraint_count - 1 - np.argmax(programmes.right_side[::-1] > 0, axis=0)
    rows = np.arange(constraint_count)[:, None]
    priority = np.select([rows == t_rows, rows == artificial_rows], [_T, _ARTIFICIAL], 0)
    rows_by_place = np.argsort(priority, axis=0, kind="stable")

    shares = np.sqrt(rows + 2) / (2 * np.sqrt(constraint_count + 2))
    slacks = np.where(own > 0, own, 1) * shares * (priority == 0)
    inverse = (rows_by_place[:, None] == rows) * np.where(signs == 0, 1, signs)
    values = (inverse * programmes.right_side).sum(axis=1, keepdims=True)
    bases = _Bases(_FIRST_SLACK - rows_by_place, np.concatenate([inverse, values], axis=1))
    bases.pivot(_T, bases.express(programmes.direction), np.full(count, _T_PLACE))
    bases.pivot(_ARTIFICIAL, bases.express(own - signs * slacks), np.full(count, _ARTIFICIAL_PLACE))
    return bases


def _first_stage_duals(bases: _Bases) -> Array:
    """Return the dual values when the artificial firm's weight is minimised, or t once that weight is 0."""
    duals: Array = np.where(bases.in_first_phase, bases.inverse[_ARTIFICIAL_PLACE], bases.inverse[_T_PLACE])
    return duals


def _entering_variables(programmes: Programmes, bases: _Bases, stage: _SecondStage | None) -> Array:
    """Return the variable that improves each programme most per unit, or _NO_VARIABLE where the basis is optimal."""
    signs = programmes.slack_signs[:, None]
    if stage is None:
        duals = _first_stage_duals(bases)
        slack_gains = signs * duals
    else:
        is_slack = bases.variables <= _FIRST_SLACK
        basic_gains = is_slack * stage.gains[is_slack * (_FIRST_SLACK - bases.variables)]
        duals = -np.einsum("pb,pcb->cb", basic_gains, bases.inverse)
        slack_gains = (signs * duals + stage.gains[:, None] - _TIE_TOLERANCE) * stage.may_enter

    # No entry of A is negative, so lowering the dual values applies the tolerance to every column at once.
    best_references, best_gains = programmes.best_columns(duals - _PRICING_TOLERANCE * np.abs(duals))
    best_slack_gains = slack_gains.max(axis=0)
    entering = np.where(best_slack_gains > best_gains, _FIRST_SLACK - slack_gains.argmax(axis=0), best_references)
    return np.where(np.maximum(best_gains, best_slack_gains) > 0, entering, _NO_VARIABLE)


def _columns_of(programmes: Programmes, variables: Array) -> Array:
    """Return the column of one weight or slack for each programme."""
    slack_rows = _FIRST_SLACK - variables
    rows = np.arange(len(programmes.slack_signs))[:, None]
    slack_columns = (rows == slack_rows) * programmes.slack_signs[:, None]
    is_weight = variables >= 0
    return np.where(is_weight, programmes.column_of(variables * is_weight), slack_columns)


def _leaving_places(bases: _Bases, expressed: Array) -> Array:
    """Return the place of the basic variable that first falls to 0 as the entering variable rises."""
    # Among the variables that are 0 already, the tiny numerator selects the largest pivot, which is the most accurate.
    steps = np.where(expressed > 0, np.maximum(bases.values, _TINY) / expressed, np.inf)
    steps[_T_PLACE] = np.inf
    # An artificial firm whose weight has reached 0 must not gain weight again, so it leaves as soon as it can.
    must_leave = bases.has_artificial & ~bases.in_first_phase & (expressed[_ARTIFICIAL_PLACE] != 0)
    places: Array = np.where(must_leave, _ARTIFICIAL_PLACE, steps.argmin(axis=0))
    return places


def _optimise(programmes: Programmes, bases: _Bases, stage: _SecondStage | None = None) -> Array:
    """Pivot until each basis is optimal, changing ``bases`` in place. Flag the programmes that have ended."""
    active = np.arange(len(programmes.sets))
    has_ended = np.zeros(len(active), dtype=bool)
    current = bases.take(active)
    for _ in range(_pivot_limit(len(programmes.slack_signs))):
        entering = _entering_variables(programmes, current, stage)
        optimal = np.flatnonzero(entering == _NO_VARIABLE)
        if len(optimal):
            bases.put(active[optimal], current.take(optimal))
            has_ended[active[optimal]] = True
            remaining = np.flatnonzero(entering != _NO_VARIABLE)
            if not len(remaining):
                break
            active = active[remaining]
            entering = entering[remaining]
            current = current.take(remaining)
            programmes = programmes.take(remaining)
            if stage is not None:
                stage = stage._replace(may_enter=stage.may_enter[:, remaining])
        expressed = current.express(_columns_of(programmes, entering))
        current.pivot(entering, expressed, _leaving_places(current, expressed))
    return has_ended


def _warm_start(programmes: Programmes, bases: _Bases) -> None:
    """If there are many references, move the bases to the optimum over a part of them, where pivots cost less."""
    if programmes.reference_count < _MIN_FOR_WARM_START:
        return
    thinned = programmes.thinned(_THINNING)
    _warm_start(thinned, bases)
    _optimise(thinned, bases)
    bases.variables[bases.variables >= 0] *= _THINNING


def _peers_and_weights(bases: _Bases) -> tuple[Array, Array]:
    """Return the references in each basis, and the weights of their columns of unit length."""
    is_weight = bases.variables >= 0
    return bases.variables * is_weight, np.maximum(bases.values, 0) * is_weight


def _is_feasible(programmes: Programmes, bases: _Bases, t: Array) -> Array:
    """Check the weights in each basis, together with t, against the original constraints."""
    peers, weights = _peers_and_weights(bases)
    combination = np.sum([programmes.column_of(peer) * weight for peer, weight in zip(peers, weights, strict=True)], 0)
    limits = programmes.right_side - t * programmes.direction
    signs = programmes.slack_signs[:, None]
    violations = np.where(signs == 0, np.abs(combination - limits), signs * (combination - limits))
    is_feasible: Array = (violations <= _CHECK_TOLERANCE * np.abs(limits)).all(axis=0)
    return is_feasible


def _is_proved(programmes: Programmes, bases: _Bases) -> Array:
    """Check that the dual values prove each t to be the minimum, or prove the programme to be infeasible.

    The last pricing has shown that these values y are feasible in the dual. Any solution then has t y'd >= y'b.
    """
    duals = _first_stage_duals(bases)
    terms = duals * programmes.right_side
    bound = terms.sum(axis=0)
    slope = (duals * programmes.direction).sum(axis=0)
    t = bases.values[_T_PLACE]
    is_minimum = (slope > 0) & (np.abs(t * slope - bound) <= _CHECK_TOLERANCE * np.abs(bound))
    is_infeasible = (slope == 0) & (bound > _CHECK_TOLERANCE * np.abs(terms).sum(axis=0))
    is_proved: Array = np.where(bases.in_first_phase, is_infeasible, is_minimum & _is_feasible(programmes, bases, t))
    return is_proved


def _maximise_slacks(programmes: Programmes, bases: _Bases, gains: Array) -> Array:
    """Run the second stage from the optimal bases, and flag the programmes in which it succeeded.

    t stays at its minimum, because only the columns whose reduced cost was 0 in the first stage may enter.
    """
    t = bases.values[_T_PLACE].copy()
    duals = bases.inverse[_T_PLACE]
    raises_t = programmes.price(duals + _TIE_TOLERANCE * np.abs(duals)) < 0
    largest_quantities = programmes.references.max(axis=(0, 1))
    may_enter = np.abs(duals) * largest_quantities[:, None] <= _TIE_TOLERANCE * np.abs(t)
    may_enter &= (programmes.slack_signs != 0)[:, None]
    has_ended = _optimise(replace(programmes, excluded=raises_t), bases, _SecondStage(gains, may_enter))
    succeeded: Array = has_ended & _is_feasible(programmes, bases, t)
    return succeeded


def solve_by_simplex(programmes: Programmes, slack_gains: Array | None) -> tuple[Solutions, Array]:
    """Solve the programmes, and return the solutions with the positions of the programmes that remain unsolved.

    If ``slack_gains`` is given, a second stage holds t fixed and maximises the sum of the slacks times these gains.
    """
    # A pivot that breaks down gives numbers that are not finite, and those fail the final check.
    with np.errstate(all="ignore"):
        bases = _initial_bases(programmes)
        _warm_start(programmes, bases)
        is_solved = _optimise(programmes, bases)
        is_solved &= _is_proved(programmes, bases)
        scores = programmes.scores(np.where(bases.in_first_phase, np.inf, bases.values[_T_PLACE]))
        if slack_gains is not None:
            is_solved &= _maximise_slacks(programmes, bases, slack_gains)
        peers, weights = _peers_and_weights(bases)
        weights /= np.linalg.norm(programmes.references[programmes.sets, peers], axis=2)
    return Solutions(scores, peers.T, weights.T), np.flatnonzero(~is_solved)
