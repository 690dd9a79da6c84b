"""The fits that most studies run, on a few hundred observations. targets.py times them.

The panel imitates a survey of 43 rice farms over 8 years. Its inputs are highly correlated, its inefficiency has a long
tail, and its farms differ little. So several of the models end at a boundary, as they do on such surveys.
"""

from functools import cache

import numpy as np
import pandas as pd

import panelfrontier as pfr

FIRMS = 43
YEARS = 8
INPUTS = "log(area) + log(labour) + log(fertiliser)"
POOLED = f"log(output) ~ {INPUTS}"
PANEL = f"{POOLED} | firm"
BOOTSTRAP_DRAWS = 20


@cache
def farms(seed=43):
    """The default seed is the first with which every fit ends as it does on the real farms, at a boundary or not."""
    rng = np.random.default_rng(seed)
    firm, year = np.indices((FIRMS, YEARS)).reshape(2, -1)

    def by_firm(scale):
        return rng.normal(0, scale, FIRMS)[firm]

    def by_row(scale):
        return rng.normal(0, scale, len(firm))

    area = 0.5 + by_firm(0.75) + by_row(0.2)
    labour = 4 + 0.9 * area + by_firm(0.2) + by_row(0.2)
    fertiliser = 4.3 + area + by_firm(0.35) + by_row(0.3)
    schooling = np.rint(7 + by_firm(2))
    upland = rng.random(FIRMS)[firm]
    inefficiency = rng.gamma(0.8, 0.3, len(firm)) * np.exp(0.5 * (upland - 0.5))
    output = -1.1 + 0.35 * area + 0.33 * labour + 0.27 * fertiliser + by_firm(0.12) + by_row(0.15) - inefficiency
    levels = {"output": output, "area": area, "labour": labour, "fertiliser": fertiliser}
    columns = {name: np.exp(values) for name, values in levels.items()}
    return pd.DataFrame({"firm": firm, "year": year, **columns, "schooling": schooling, "upland": upland})


def frontier(formula, data, **options):
    res = pfr.StochasticFrontier.from_formula(formula, data, **options).fit()
    assert res.status != "stalled" and len(res.std_errors)
    return res


def truncated_normal(data):
    def job():
        assert frontier(POOLED, data, distribution="truncated-normal").status == "boundary"

    return job


def determinants(data):
    return lambda: frontier(POOLED, data, distribution="truncated-normal", mu="schooling + upland")


def decay(data):
    return lambda: frontier(PANEL, data, decay=True, time="year")


def four_components(data):
    return lambda: frontier(PANEL, data, heterogeneity="random", persistent=True)


def bootstrap_of_random_effects(data):
    res = frontier(PANEL, data, heterogeneity="random")
    return lambda: res.bootstrap(BOOTSTRAP_DRAWS)


def two_smooth_terms(data):
    formula = "log(output) ~ log(fertiliser) + s(log(area)) + s(log(labour)) | firm"
    return lambda: pfr.fit(formula, data).mean_elasticities()


def zero_inefficiency(data):
    return lambda: str(pfr.ZeroInefficiencyFrontier.from_formula(POOLED, data).fit().summary())


# For each name, the function that prepares the job, and the most time that it may take as a multiple of the baseline's.
SMALL_FITS = {
    "truncated normal at a boundary": (truncated_normal, 6),
    "two determinants in mu=": (determinants, 5),
    "decay": (decay, 1.5),
    "four components": (four_components, 12),
    "20 bootstrap draws of true random effects": (bootstrap_of_random_effects, 20),
    "s(a) + s(b), with mean_elasticities()": (two_smooth_terms, 15),
    "zero inefficiency, with its summary": (zero_inefficiency, 5),
}
