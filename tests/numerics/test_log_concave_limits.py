"""The limits of a log-concave density lie beyond the required drop, and not far beyond it."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from panelfrontier.numerics.unimodal import log_concave_limits


@given(power=st.floats(1.05, 8), ln_left=st.floats(-5, 5), ln_right=st.floats(-5, 5), centre=st.floats(-0.5, 0.5))
def test_the_limits_enclose_the_density_tightly(power, ln_left, ln_right, centre):
    def density(points, _):
        scale = np.exp(np.where(points < 0, ln_left, ln_right))
        size = np.abs(points) / scale
        return -(size**power), -np.sign(points) * power * size ** (power - 1) / scale, None

    # The search is given a point near the mode, and a guess of the width that may be far off.
    near_mode = np.array([centre * np.exp(min(ln_left, ln_right))])
    peak = density(near_mode, None)[0]
    low, high = limits = log_concave_limits(density, near_mode, peak, 25, np.ones(1))
    drops = peak - density(limits, None)[0]
    assert low < 0 < high and (drops > 25 - 1e-9).all() and (drops < 1.5 * 25).all()
