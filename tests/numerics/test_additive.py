"""Backfitting gives the same fit whether its equations are solved directly or by iteration."""

import numpy as np
import pandas as pd
import pytest
from support import same

import panelfrontier as pfr
from panelfrontier.numerics import additive
from panelfrontier.numerics.smoother import Smoothing


@pytest.mark.parametrize("degrees", [(1, 1), (0, 2), (1, 1, 3)])
def test_the_direct_solution_equals_the_iteration(monkeypatch, degrees):
    rng = np.random.default_rng(0)
    points = rng.normal(size=(150, len(degrees))) + rng.normal(size=(150, 1))
    values = rng.normal(size=(150, 2))
    model = additive.Additive([Smoothing(degree=degree) for degree in degrees], [1] * len(degrees))
    widths = 2 * model.starting_widths(points)
    direct = model.smoother(points, widths)
    monkeypatch.setattr(additive, "_FEW_EQUATIONS", 0)
    iterative = model.smoother(points, widths)
    assert direct.is_small and not iterative.is_small
    same(direct(values), iterative(values), atol=1e-6)
    same(direct.transposed(values), iterative.transposed(values), atol=1e-6)
    same(direct.transposed(np.eye(150)), direct(np.eye(150)).T, atol=1e-6)


def test_terms_that_are_nearly_the_same_raise_an_error():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 4)), columns=["y", "x", "a", "b"]).assign(firm=np.arange(300) // 6)
    with pytest.raises(pfr.IdentificationError, match="not identified separately"):
        pfr.fit("y ~ x + s(a) + s(b) | firm", data.assign(b=data.a + data.b / 100))


@pytest.mark.filterwarnings(r"ignore:(?s).*\[isolated-observations\]")
def test_no_warning_recommends_bandwidths_with_which_the_terms_are_not_identified():
    rng = np.random.default_rng(5)
    a, b, c = (rng.normal(size=(200, 3)) * 0.03 + rng.normal(size=(200, 1))).T
    data = pd.DataFrame({"a": a.round(), "b": np.exp(b), "c": c, "firm": np.arange(200) // 5})
    data["x"] = data.a**2 + rng.normal(size=200)
    data["y"] = data.x / 2 + np.sin(2 * data.a) + data.b**2 / 5 + 0.3 * rng.normal(size=200)
    res = pfr.fit("y ~ x + s(a) + s(b) + s(c) | firm", data)
    assert [diagnostic.code for diagnostic in res.diagnostics] == ["isolated-observations"]
