"""The batched simplex method and its fallbacks, against linprog and against exact arithmetic."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from support import same
from textbook_dea import exact_solution, hull_score, linprog_score, linprog_scores

from panelfrontier.envelopment import simplex, solver
from panelfrontier.envelopment.technology import ORIENTATIONS, RETURNS, Technology


@st.composite
def problems(draw, elements):
    """Draw a technology and a few firms, some of which are repeated."""
    inputs = draw(st.integers(1, 3))
    shape = (draw(st.integers(2, 8)), inputs + draw(st.integers(1, 3)))
    quantities = draw(arrays(float, shape, elements=elements, fill=st.nothing()))
    quantities = quantities[quantities[:, :inputs].any(axis=1) & quantities[:, inputs:].any(axis=1)]
    assume(len(quantities) > 1)
    quantities = np.vstack([quantities, quantities[: draw(st.integers(0, 2))]])
    return Technology(inputs, draw(st.sampled_from(ORIENTATIONS)), draw(st.sampled_from(RETURNS))), quantities


TIES_AND_ZEROS = problems(st.integers(0, 3).map(float))
BADLY_SCALED = problems(st.just(0.0) | st.integers(-600, 600).map(lambda power: 10 ** (power / 100)))


def by_textbook(method, technology, references, observation):
    split = [technology.input_count]
    options = (technology.orientation, technology.returns)
    return method(*np.hsplit(references, split), *np.hsplit(observation, split), *options)


def without_own_row(technology, quantities):
    firms = np.arange(len(quantities))
    return solver.solve(technology, quantities, quantities, firms=solver.Firms(firms, firms)).scores


def check_against_linprog(technology, quantities):
    scores = solver.solve(technology, quantities, quantities).scores
    same(scores, [by_textbook(linprog_score, technology, quantities, row) for row in quantities], 1e-9)
    others = [np.delete(quantities, j, axis=0) for j in range(len(quantities))]
    wanted = [by_textbook(linprog_score, technology, *pair) for pair in zip(others, quantities, strict=True)]
    same(without_own_row(technology, quantities), wanted, 1e-9)


def check_second_stage(technology, quantities):
    solutions = solver.solve(technology, quantities, quantities, second_stage=True)
    signs = np.where(technology.is_input(quantities.shape[1]), -1, 1)
    for row, score, peers, weights in zip(quantities, *solutions, strict=True):
        exact_score, exact_weights = by_textbook(exact_solution, technology, quantities, row)
        same(score, exact_score, 1e-9)
        same(weights @ quantities[peers] @ signs, exact_weights @ quantities @ signs, atol=1e-7)


@settings(max_examples=60)
@given(TIES_AND_ZEROS)
def test_ties_zeros_and_duplicates_give_the_scores_of_linprog(problem):
    check_against_linprog(*problem)


@settings(max_examples=40)
@given(TIES_AND_ZEROS)
def test_the_second_stage_finds_the_largest_slacks(problem):
    check_second_stage(*problem)


@given(TIES_AND_ZEROS, st.integers(0, 1000))
def test_units_that_differ_by_many_orders_give_the_scores_of_linprog(problem, seed):
    technology, quantities = problem
    rescaled = quantities * 10 ** np.random.default_rng(seed).uniform(-12, 12, quantities.shape[1])
    wanted = [by_textbook(linprog_score, technology, quantities, row) for row in quantities]
    same(solver.solve(technology, rescaled, rescaled).scores, wanted, 1e-9)


@settings(max_examples=40)
@given(BADLY_SCALED)
def test_badly_scaled_firms_give_the_exact_scores(problem):
    """With such data linprog itself is sometimes wrong, so the reference is exact arithmetic."""
    technology, quantities = problem
    wanted = [by_textbook(exact_solution, technology, quantities, row)[0] for row in quantities]
    same(solver.solve(technology, quantities, quantities).scores, wanted, 1e-8, atol=0)


@given(TIES_AND_ZEROS)
def test_the_fallback_alone_solves_the_programmes(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(simplex, "_pivot_limit", lambda constraint_count: 0)
        check_against_linprog(*problem)
        check_second_stage(*problem)


def test_a_wrong_pivot_is_caught_by_the_final_check(monkeypatch):
    quantities = np.random.default_rng(0).uniform(1, 5, (12, 4))
    pivot = simplex._Bases.pivot

    def inaccurate_pivot(bases, *arguments):
        pivot(bases, *arguments)
        bases.values[0] *= 1 + 1e-6

    monkeypatch.setattr(simplex._Bases, "pivot", inaccurate_pivot)
    check_against_linprog(Technology(2), quantities)


@settings(max_examples=30)
@given(TIES_AND_ZEROS)
def test_exact_arithmetic_agrees_with_linprog(problem):
    technology, quantities = problem
    arguments = (technology, quantities[1:], quantities[0])
    same(by_textbook(exact_solution, *arguments)[0], by_textbook(linprog_score, *arguments), 1e-9)


@settings(max_examples=40)
@given(TIES_AND_ZEROS)
def test_the_free_disposal_hull_compares_with_single_firms(problem):
    options, quantities = problem
    technology = Technology(options.input_count, options.orientation, convex=False)
    x, y = np.hsplit(quantities, [technology.input_count])
    wanted = [
        hull_score(np.delete(x, j, 0), np.delete(y, j, 0), x[j], y[j], options.orientation) for j in range(len(x))
    ]
    same(without_own_row(technology, quantities), wanted)
    same(solver.solve(technology, quantities, quantities).scores, np.minimum(wanted, 1))


@pytest.mark.parametrize("returns", RETURNS)
def test_each_set_is_scored_against_its_own_references(returns):
    references, observations = np.random.default_rng(1).uniform(1, 5, (2, 4, 6, 3))
    technology = Technology(2, "output", returns)
    wanted = [
        [by_textbook(linprog_score, technology, its_references, row) for row in rows]
        for its_references, rows in zip(references, observations, strict=True)
    ]
    same(solver.score_in_sets(technology, references, observations), wanted, 1e-9)


def test_screening_and_the_warm_start_leave_the_scores_unchanged(monkeypatch):
    rng = np.random.default_rng(2)
    quantities = np.sort(rng.uniform(1, 9, (2500, 5)), axis=0) * rng.uniform(0.5, 1, (2500, 5))
    # Ordinary data need the fallback hardly ever, which is what makes the solver fast.
    fallbacks = []
    solve_one = solver.solve_one
    monkeypatch.setattr(solver, "solve_one", lambda *arguments: fallbacks.append(1) or solve_one(*arguments))
    technology = Technology(3)
    kept = solver.possible_peers(technology, quantities)
    scores = solver.solve(technology, quantities[kept], quantities).scores
    assert len(kept) < 600 and len(fallbacks) < 5
    same(scores, solver.solve(technology, quantities, quantities).scores, 1e-9)
    same(scores[::250], [by_textbook(linprog_score, technology, quantities, row) for row in quantities[::250]], 1e-8)


def test_a_constant_input_makes_every_firm_weakly_efficient():
    rng = np.random.default_rng(3)
    quantities = np.column_stack([np.ones(30), rng.integers(1, 6, (30, 2))])
    assert (solver.solve(Technology(2), quantities, quantities).scores == 1).all()
    same(linprog_scores(quantities[:, :2], quantities[:, 2:]), 1)
    check_second_stage(Technology(2), quantities)
