"""Coverage studies of the subsampling intervals of DEA, and the size of the skewness test.

coverage_tools.py explains what a study is, and measure_coverage.py runs them.
"""

import warnings

import numpy as np
import pandas as pd
from coverage_tools import POOLED_FORMULA, SD, covers, rejects

import panelfrontier as pfr

REPS = 199


def draw_firms(rng, firms, inputs, outputs, *, scale=0.8, orientation="input", noise=0.0, periods=1):
    """Draw firms under a convex frontier with this elasticity of ``scale``, and return the formula and the data.

    The column u holds the true inefficiency in the ``orientation``. Over several periods, a firm's inputs and outputs
    change by about 5%, and its inefficiency stays the same.
    """

    def by_row(values):
        return np.repeat(values, periods, axis=0)

    rows = firms * periods
    x = by_row(np.exp(rng.uniform(0, 2, (firms, inputs)))) * np.exp(rng.normal(0, 0.05, (rows, inputs)))
    mix = by_row(rng.uniform(0.2, 1, (firms, outputs)))
    y = mix / np.linalg.norm(mix, axis=1, keepdims=True) * np.exp(scale * np.log(x).mean(axis=1, keepdims=True))
    u = by_row(0.3 * np.abs(rng.normal(size=(firms, 1))))
    if orientation == "input":
        x = x * np.exp(u)
    else:
        y = y * np.exp(-u)
    y = y * np.exp(rng.normal(0, noise, (rows, 1)))
    x_names = [f"x{j + 1}" for j in range(inputs)]
    y_names = [f"y{j + 1}" for j in range(outputs)]
    data = pd.DataFrame(np.hstack([x, y, u]), columns=[*x_names, *y_names, "u"]).assign(firm=by_row(np.arange(firms)))
    return f"{' + '.join(y_names)} ~ {' + '.join(x_names)} | firm", data


# For each label, the numbers of inputs and outputs, the other options of the design, and the options of the model.
DESIGNS = {
    "1 input, 1 output": (1, 1, {}, {}),
    "2 inputs, 2 outputs": (2, 2, {}, {}),
    "3 inputs, 3 outputs": (3, 3, {}, {}),
    "output orientation": (2, 2, {"orientation": "output"}, {"orientation": "output"}),
    "constant returns": (2, 1, {"scale": 1}, {"returns": "constant"}),
    "free disposal hull": (2, 1, {}, {"convex": False}),
    "five periods pooled": (2, 1, {"periods": 5}, {}),
    "noise": (2, 1, {"noise": 0.1}, {}),
}


def dea(panel):
    """The intervals of the observations that have one, the share that have none, and the use of the correction."""
    # That warning concerns only the observations without an interval.
    warnings.filterwarnings("ignore", r"(?s).*\[edge-of-data\]")
    for label, (inputs, outputs, design, options) in DESIGNS.items():
        formula, data = draw_firms(panel.rng, panel.firms, inputs, outputs, **design)
        res = pfr.DEA.from_formula(formula, data, **options).fit()
        scores = res.efficiency(reps=REPS)
        seed = int(panel.rng.integers(2**32))
        is_covered = covers(scores.conf_int(seed=seed), data.u)
        corrected = res.efficiency(bias_correction="bootstrap", reps=REPS, seed=seed)
        squared_errors = [np.mean((each.inefficiency - data.u) ** 2) for each in (scores, corrected)]
        yield f"{label}: u", np.nanmean(is_covered)
        yield f"{label}: share at the edge", np.isnan(is_covered)
        yield f"{label}: share of samples where the correction helps", squared_errors[1] < squared_errors[0]


def skewness(panel):
    """There is no inefficiency."""
    errors = {
        "normal errors": SD * panel.normal(),
        "normal firm effects": SD * (panel.normal() + panel.normal_by_firm()),
        "t(5) errors": SD * panel.rng.standard_t(5, panel.normal().shape),
    }
    for label, noise in errors.items():
        data = panel.draw(0, noise=noise)
        yield f"test of skewness, {label}", rejects(pfr.fit(POOLED_FORMULA, data).skewness_test())


STUDIES = {dea: {"50": 200, "200": 50}, skewness: {"50": 2000, "200": 2000}}
