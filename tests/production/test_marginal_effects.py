"""Marginal effects by variable, against the model's own mean inefficiency."""

import numpy as np
import pandas as pd
import patsy
import pytest
from support import known_frontier, same

from panelfrontier import StochasticFrontier

RNG = np.random.default_rng(0)
DATA = known_frontier(firms=1_500, periods=1, noise=0.1).assign(
    z=RNG.uniform(1, 3, 1500), q=RNG.uniform(1, 3, 1500), k=RNG.integers(3, size=1500), d=RNG.integers(2, size=1500)
)


@pytest.mark.parametrize(
    ("terms", "name", "before", "after", "step"),
    [
        ("z + I(z**2) + z:d", "z", {"z": DATA.z - 1e-6}, {"z": DATA.z + 1e-6}, 2e-6),
        ("z * d", "d", {"d": 0}, {"d": 1}, 1),
        ("C(k) + k:z", "C(k)[T.2]", {"k": 0}, {"k": 2}, 1),
        ("C(k) + z + I(z * (k == 1))", "C(k)[T.1]", {"k": 0}, {"k": 1}, 1),
        ("np.log(z / q) + np.log(q)", "np.log(q)", {}, {"q": DATA.q * np.exp(1e-7)}, 1e-7),
        ("np.log(z / q) + np.log(q)", "np.log(z / q)", {}, {"z": DATA.z * np.exp(1e-7)}, 1e-7),
    ],
)
def test_by_variable(terms, name, before, after, step):
    res = StochasticFrontier.from_formula("y ~ x1 + x2", DATA, skedastic=terms).fit()
    layout = patsy.dmatrix(terms, DATA).design_info

    def effects(params):
        own = pd.Series(
            {
                key.removeprefix("ln_sigma2_u_").replace("^", "**").replace(" ", ""): value
                for key, value in params.items()
            }
        )
        slopes = own[[column.replace(" ", "") for column in layout.column_names]]
        low, high = (
            np.exp(np.asarray(patsy.dmatrix(layout, DATA.assign(**end))) @ slopes / 2) for end in (before, after)
        )
        return np.sqrt(2 / np.pi) * (high - low) / step

    same(res.marginal_effects()[name], effects(res.params), 1e-4, 1e-6)
    moves = np.diag(res.bse) / 10
    gradient = [(effects(res.params + move) - effects(res.params - move)).mean() / (2 * move.sum()) for move in moves]
    same(res.mean_marginal_effects().loc[name, "std_error"], np.sqrt(gradient @ res.cov @ gradient), 1e-2)


@pytest.mark.parametrize("terms", ["log(z) + I({}^2)", "log(q / z) + {}"])
def test_a_column_that_holds_a_log_moves_with_its_source(terms):
    found, wanted = (
        StochasticFrontier.from_formula(
            "y ~ x1 + x2", DATA.assign(lz=np.log(DATA.z)), skedastic=terms.format(log)
        ).fit()
        for log in ("lz", "log(z)")
    )
    pd.testing.assert_frame_equal(found.marginal_effects(), wanted.marginal_effects(), rtol=1e-4, atol=1e-6)
