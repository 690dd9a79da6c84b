"""Time DEA against a loop over SciPy's linprog, and as the number of firms grows: python benchmarks/dea.py."""

import warnings
from functools import partial

import numpy as np
from coverage_of_dea import draw_firms
from scipy.optimize import linprog
from timing import best_time, describe_machine, peak_bytes, print_table

import panelfrontier as pfr

INPUTS = 3
OUTPUTS = 2
# The loop over linprog is timed on this many firms, each against all the firms, and its time is then scaled up.
TIMED_FIRMS = 100


def fit(formula, data):
    return pfr.DEA.from_formula(formula, data).fit()


def linprog_scores(data, firms):
    """Solve the input-oriented programme with variable returns, as a textbook writes it, for the first few firms."""
    x = data.filter(regex="^x").to_numpy()
    y = data.filter(regex="^y").to_numpy()
    costs = np.eye(1, len(data) + 1)[0]
    scores = []
    for own_x, own_y in zip(x[:firms], y[:firms], strict=True):
        constraints = np.block([[-own_x[:, None], x.T], [np.zeros((OUTPUTS, 1)), -y.T]])
        scores.append(linprog(costs, constraints, np.r_[np.zeros(INPUTS), -own_y], [1 - costs], [1]).fun)
    return scores


def main():
    warnings.simplefilter("ignore")
    describe_machine("scipy")
    samples = {firms: draw_firms(np.random.default_rng(0), firms, INPUTS, OUTPUTS) for firms in (500, 5_000, 50_000)}
    seconds = {firms: best_time(partial(fit, *sample), budget=10) for firms, sample in samples.items()}
    rows = []
    for firms, (formula, data) in samples.items():
        megabytes = peak_bytes(partial(fit, formula, data)) / 1e6
        rows.append([f"{firms:,}", f"{seconds[firms]:.3f}", f"{megabytes:.0f}"])
    print_table("DEA with three inputs and two outputs", ["Firms", "Seconds", "Peak memory (MB)"], rows)

    formula, data = samples[5_000]
    scores = fit(formula, data).efficiency().efficiency
    np.testing.assert_allclose(scores[:TIMED_FIRMS], linprog_scores(data, TIMED_FIRMS), rtol=1e-7)
    loop_seconds = best_time(partial(linprog_scores, data, TIMED_FIRMS), repeats=2) * len(data) / TIMED_FIRMS
    speed_up = loop_seconds / seconds[5_000]
    print(f"A loop over linprog takes {loop_seconds:.0f} s for 5,000 firms: {speed_up:.0f} times ours (target 200)")
    print(f"50,000 firms take {seconds[50_000] / seconds[5_000]:.0f} times as long as 5,000 (limit 30)")
    intervals = best_time(lambda: fit(*samples[500]).efficiency().conf_int(), repeats=2)
    print(f"Intervals for 500 firms take {intervals:.1f} s")


if __name__ == "__main__":
    main()
