"""The paths that large panels take, forced on small ones, against dense algebra."""

import itertools
import pickle

import numpy as np
import pytest

from panelfrontier.numerics import absorb, partial_out
from panelfrontier.numerics.correlations import correlation_sums
from panelfrontier.numerics.groups import Groups
from panelfrontier.numerics.smoother import Smoothing


@pytest.mark.parametrize("seed", range(6))
def test_the_sparse_factor_gives_the_projection_and_the_exact_rank(seed, monkeypatch):
    monkeypatch.setattr(absorb, "_DIRECT_LEVELS", 0)
    rng, (worker, year) = np.random.default_rng(seed), np.divmod(np.arange(600), 6)
    moves = (rng.random((100, 6)) < 0.1) * rng.integers(-2, 3, (100, 6))
    firm = ((rng.integers(60, size=(100, 1)) + moves.cumsum(axis=1)) % 60).ravel()
    # Age is year less cohort, which costs a rank that no count of connected groups finds.
    factors = [Groups.of(codes) for codes in (worker, firm, year, year + worker % 7)]
    weights, values = rng.uniform(0.2, 5, 600), rng.normal(size=(600, 2))
    trend = year[:, None] ** 2.0 if seed % 2 else None
    dummies = [factor.indicator.toarray() for factor in factors]
    root = np.sqrt(weights)[:, None]
    dense = np.hstack(dummies + ([] if trend is None else [dummies[0] * trend]))
    absorber = absorb.Absorber(factors, weights, trend)
    assert absorber._sparse and absorber.rank_is_exact and absorber.rank == np.linalg.matrix_rank(dense)
    wanted = values - dense @ np.linalg.lstsq(root * dense, root * values, rcond=1e-10)[0]
    np.testing.assert_allclose(pickle.loads(pickle.dumps(absorber)).residualize(values), wanted, atol=1e-8)


def test_correlations_of_many_patterns_match_a_loop_over_pairs(monkeypatch):
    monkeypatch.setattr("panelfrontier.numerics.correlations._TILE", 16)
    rng = np.random.default_rng(0)
    wide, seen = rng.normal(size=(40, 6)), rng.random((40, 6)) < 0.6
    wanted = np.zeros(3)
    for a, b in itertools.combinations(range(40), 2):
        if (count := (both := seen[a] & seen[b]).sum()) > 1:
            wanted += np.corrcoef(wide[a, both], wide[b, both])[0, 1] * np.sqrt(count), 1, count / (count - 1)
    np.testing.assert_allclose(correlation_sums(wide[seen], *map(Groups.of, np.nonzero(seen))), wanted, rtol=1e-7)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_smoothers_preconditioner_changes_no_answer(degree, monkeypatch):
    rng, firms = np.random.default_rng(0), Groups.of(np.arange(4_000) // 5)
    points, values = (rng.normal(size=4_000) + np.sin(firms.codes))[:, None], rng.normal(size=(4_000, 2))
    plain = partial_out.PartialOut(Smoothing(degree=degree), points, np.array([0.6]), firms)
    monkeypatch.setattr(partial_out, "_MANY_ROWS", 0)
    quick = partial_out.PartialOut(Smoothing(degree=degree), points, np.array([0.6]), firms)
    assert quick._coarse
    for found, wanted in zip(quick.split(values), plain.split(values), strict=True):
        np.testing.assert_allclose(found, wanted, atol=1e-7)
