"""Rerun the papers' simulations beside their published figures: python benchmarks/papers.py [replications]."""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from timing import show

import panelfrontier as pfr
from panelfrontier import datasets

FOUR_INPUTS = "y ~ x1 + x2 + x3 + x4 | firm"
EIGHT_INPUTS = "y ~ x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8 | firm"

# Wikström's Tables 3 and 5, by firms, periods and gamma: max, kernel, and each of them bias-corrected.
KERNEL_PAPER = {
    (10, 5, 0.25): ([0.216, -0.095, 0.114, -0.320], [0.133, 0.082, 0.117, 0.219]),
    (150, 5, 0.25): ([0.468, -0.016, 0.272, -0.386], [0.292, 0.049, 0.164, 0.210]),
    (150, 5, 0.75): ([0.122, 0.058, 0.067, -0.005], [0.023, 0.012, 0.015, 0.010]),
    (150, 15, 0.5): ([0.122, 0.058, 0.060, -0.011], [0.024, 0.012, 0.014, 0.010]),
}
# Jung's Tables 1 and 2, by firms, periods and mean inefficiency.
LASSO_PAPER = {
    (100, 10, 1): [0.298, 0.759, 1.005, 0.684, 0.884],
    (100, 30, 2): [0.176, 0.419, 0.994, 0.864, 0.938],
    (200, 10, 4): [0.294, 0.792, 1.060, 0.915, 0.853],
}
# Fé-Rodríguez's Table 1 (bandwidth 0.2), by lambda: the intercept and z2, plain and with degree 0.
ADAPTIVE_PAPER = {0: [0.184, 0.195, 0.297, 0.304], 1: [0.150, 0.117, 0.235, 0.183], 2: [0.153, 0.103, 0.286, 0.194]}
# Deng and Huang's Tables 3.1 and 3.2, by firms and periods: the slope of z2, with one variable and with two.
SMOOTH_PAPER = {(10, 15): [96.5, 78.1], (30, 6): [96.5, 79.0], (100, 6): [98.5, None]}


def replicate(trial, reps, *args):
    def quietly(seed):
        with warnings.catch_warnings(action="ignore"):
            return trial(*args, seed)

    return np.array(Parallel(n_jobs=-1)(delayed(quietly)(seed) for seed in range(reps)))


def beside(ours, published, digits=3):
    pairs = itertools.zip_longest(ours, published)
    return [f"{a:.{digits}f}" + ("" if b is None else f" / {b:.{digits}f}") for a, b in pairs]


def truth(data):
    return data.groupby("firm").inefficiency.first()


def kernel_trial(firms, periods, gamma, seed):
    data = datasets.simulate_wikstrom(firms, periods, gamma, seed)
    res, corrected = pfr.fit(FOUR_INPUTS, data), {"bias_correction": "bootstrap", "reps": 199, "seed": seed}
    target = truth(data) - truth(data).min()
    errors = [res.efficiency(m, **o).inefficiency - target for o in ({}, corrected) for m in ("max", "kernel")]
    return np.mean(errors, axis=1), np.mean(np.square(errors), axis=1)


def kernel_table(reps):
    rows = []
    for design, published in KERNEL_PAPER.items():
        found = replicate(kernel_trial, reps, *design).mean(axis=0)
        rows += [
            [f"{design}, {name}", *beside(a, b)] for name, a, b in zip(("bias", "MSE"), found, published, strict=True)
        ]
    show("Wikström: ours / published", ["N, T, gamma", "max", "kernel", "max, corrected", "kernel, corrected"], rows)


def lasso_trial(firms, periods, mean, seed):
    data = datasets.simulate_jung(firms, periods, mean, seed=seed)
    u, scores = truth(data), pfr.AdaptiveLasso.from_formula(EIGHT_INPUTS, data).fit().efficiency()
    found, plain = scores.inefficiency, pfr.fit(EIGHT_INPUTS, data).efficiency().inefficiency
    errors = np.sqrt(np.mean(np.square([found - u, plain - u]), axis=1))
    return [*errors, scores.intercept, (found[u > 0] > 0).mean(), (found[u == 0] == 0).mean()]


def lasso_table(reps):
    rows = [
        [design, *beside(replicate(lasso_trial, reps, *design).mean(axis=0), b)] for design, b in LASSO_PAPER.items()
    ]
    show(
        "Jung: ours / published",
        ["N, T, mean", "RMSE, LASSO", "RMSE, max", "Frontier", "Inefficient found", "Efficient found"],
        rows,
    )


def adaptive_trial(curvature, bandwidth, seed):
    data, formula = (
        datasets.simulate_fe_rodriguez(curvature=curvature, seed=seed),
        "y ~ x1 + x2 + z1 + endog(x3 + x4 + z2) | firm",
    )
    fits = pfr.fit(formula, data), pfr.fit(formula, data, skedastic="z1", bandwidth=bandwidth)
    return [(res.params[name] - 1) ** 2 for name in ("Intercept", "z2") for res in fits]


def adaptive_table(reps):
    cases = [(curvature, 0.2, published) for curvature, published in ADAPTIVE_PAPER.items()] + [(2, 0.4, [])]
    rows = [[f"{a}, {h}", *beside(replicate(adaptive_trial, 2 * reps, a, h).mean(axis=0), b)] for a, h, b in cases]
    show("Fé-Rodríguez, MSE: ours / published", ["lambda, bandwidth", "Intercept", "adaptive", "z2", "adaptive"], rows)


def smooth_trial(firms, periods, noise, seed):
    data = datasets.simulate_deng_huang(firms, periods, noise, seed)
    forms = ("z1 + sqrt(x) + x", "z1 + s(x, degree=0)", "s(z1, x, degree=0)")
    return [pfr.fit(f"y ~ z2 + z3 + {form} | firm", data).params["z2"] for form in forms]


def smooth_table(reps):
    rows = []
    for (design, published), noise in itertools.product(SMOOTH_PAPER.items(), (10, 50)):
        spread = replicate(smooth_trial, reps, *design, noise).std(axis=0)
        rows.append([(*design, noise), *beside(100 * spread[0] / spread[1:], published, 1)])
    show(
        "Deng and Huang, efficiency in % of the true form's: ours / published",
        ["N, T, noise", "s(x)", "s(z1, x)"],
        rows,
    )


def choice_trial(shape, gamma, correlated, seed):
    """150 firms over 5 periods. Inefficiency has variance 0.1, whatever its shape."""
    rng, firm = np.random.default_rng(seed), np.repeat(np.arange(150), 5)
    u = {
        "half-normal": np.abs(rng.normal(size=150)) / np.sqrt(1 - 2 / np.pi),
        "half at zero": rng.exponential(size=150) * (np.arange(150) % 2) / np.sqrt(0.75),
        "bell-shaped": rng.gamma(9, 1 / 3, 150),
        "lognormal": rng.lognormal(0, 0.8, 150) / np.sqrt(np.expm1(0.64) * np.exp(0.64)),
        "two groups": (np.abs(rng.normal(size=150)) + 3 * (np.arange(150) % 4 == 0)) / np.sqrt(1 - 2 / np.pi + 27 / 16),
        "skewed left": rng.beta(2, 1, 150) * np.sqrt(18),
    }[shape] * np.sqrt(0.1)
    x = rng.normal(0, 0.5, 750) + 2 * correlated * u[firm]
    data = pd.DataFrame({"firm": firm, "x": x, "y": x - u[firm] + rng.normal(0, np.sqrt(0.1 / gamma - 0.1), 750)})
    res = pfr.fit("y ~ x | firm", data)
    estimates = [res.efficiency(method) for method in ("max", "kernel", "moments", "lasso", "bayes")]
    estimates.append(pfr.StochasticFrontier.from_formula("y ~ x | firm", data).fit().efficiency())
    errors = np.array([scores.inefficiency - u for scores in estimates])
    lower, upper = estimates[4].conf_int().to_numpy().T
    return errors.mean(axis=1), (errors**2).mean(axis=1), np.full(6, np.mean((lower <= u) & (u <= upper)))


def choice_table(reps):
    rows = []
    shapes = [("half-normal", False), ("half-normal", True)]
    shapes += [(name, False) for name in ("half at zero", "lognormal", "two groups", "skewed left", "bell-shaped")]
    for (shape, correlated), gamma in itertools.product(shapes, (0.2, 0.8)):
        bias, squared, covered = replicate(choice_trial, reps // 20, shape, gamma, correlated).mean(axis=0)
        cells = [f"{np.sqrt(s):.2f} ({b:+.2f})" for b, s in zip(bias, squared, strict=True)]
        rows.append([shape + ", correlated" * correlated, gamma, *cells, f"{covered[0]:.2f}"])
    show(
        "Every method: RMSE of u (bias)",
        ["Inefficiency", "gamma", "max", "kernel", "moments", "lasso", "bayes", "likelihood", "bayes covers"],
        rows,
    )


def split_trial(firms, periods, heterogeneity, seed):
    """Transient and persistent inefficiency have scales 0.2 and 0.3, and the noise has 0.1."""
    rng, firm = np.random.default_rng(seed), np.repeat(np.arange(firms), periods)
    h, u, x = 0.3 * np.abs(rng.normal(size=firms)), 0.2 * np.abs(rng.normal(size=len(firm))), rng.normal(size=len(firm))
    y = x + (rng.normal(0, heterogeneity, firms) - h)[firm] - u + rng.normal(0, 0.1, len(firm))
    data = pd.DataFrame({"firm": firm, "x": x, "y": y})
    res = pfr.StochasticFrontier.from_formula("y ~ x | firm", data, heterogeneity="random", persistent=True).fit()
    found = res.efficiency()
    errors = [np.mean((part.inefficiency - true) ** 2) for part, true in ((found.transient, u), (found.persistent, h))]
    return [res.sigma2_u > 0, res.sigma2_h > 0, res.inefficiency_test("persistent").pvalue < 0.05, *errors]


def split_table(reps):
    rows = []
    for design in itertools.product((50, 400), (5,), (0.1, 0.3)):
        found = replicate(split_trial, reps // 25, *design).mean(axis=0)
        rows.append([*design, *beside([*found[:3], *np.sqrt(found[3:])], [], 2)])
    header = ["Firms", "Periods", "sigma_w", "u found", "h found", "h significant", "RMSE of u", "RMSE of h"]
    show("Four components: when the split can be trusted", header, rows)


if __name__ == "__main__":
    for table in (kernel_table, lasso_table, adaptive_table, smooth_table, choice_table, split_table):
        table(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
