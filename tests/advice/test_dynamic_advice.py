"""The model that the warning about Nickell bias recommends can be fitted, and it removes the bias."""

import numpy as np
import pandas as pd
import pytest

from panelfrontier import EstimationWarning, FirstDifferenceOLS, PanelOLS, RandomEffects, fit


@pytest.mark.filterwarnings("ignore:Dropped", "ignore:.*variance")
@pytest.mark.parametrize("model", [PanelOLS, RandomEffects, FirstDifferenceOLS])
def test_the_dynamic_estimators_remove_the_bias(model):
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.5, 4000)
    y = [effects * 2 + rng.normal(size=4000)]
    for _ in range(5):
        y.append(0.5 * y[-1] + effects + rng.normal(size=4000))
    data = pd.DataFrame({"y": np.ravel(y), "firm": np.tile(np.arange(4000), 6), "t": np.repeat(range(6), 4000)})
    with pytest.warns(EstimationWarning) as caught:
        biased = model.from_formula("y ~ lag(y) | firm", data, time="t").fit()
    for method in ("bias-corrected", "difference", "system"):
        assert any(f"dynamic={method!r}" in str(warning.message) for warning in caught)
        consistent = fit("y ~ lag(y) | firm", data, time="t", dynamic=method)
        assert abs(consistent.params.iloc[-1] - 0.5) < 0.08 < abs(biased.params.iloc[-1] - 0.5)
