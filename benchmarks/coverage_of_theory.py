"""Coverage studies of cost and distance functions, and of monotonicity.

coverage_tools.py explains what a study is, and measure_coverage.py runs them.
"""

import numpy as np
from coverage_tools import HALF_NORMAL_SCALE, PERIODS, SD, normal_interval_covers, rejects

import panelfrontier as pfr

PRICES = ["wage", "capital_price", "energy_price"]
INPUTS = ["labour", "capital", "energy"]
TRUE_SHARES = np.array([0.5, 0.3, 0.2])
# The standard deviation of the noise that is added to labour alone. The design's own noise has 0.03.
LABOUR_NOISE = 0.15


def draw_railways(panel):
    data = pfr.datasets.simulate_railways(panel.firms, PERIODS, seed=panel.rng)
    first_year = panel.rng.integers(0, PERIODS - 1, panel.firms)
    return data if panel.balanced else data[data.year >= first_year[data.firm - 1]]


def translog(columns):
    return f"translog({', '.join(f'log({name})' for name in ['passengers', 'freight', *columns])}) + year | firm"


def covers_elasticities(res, terms, true_values):
    means = res.mean_elasticities(terms)
    return normal_interval_covers(means["estimate"], means["std_error"], true_values)


def technology_rows(title, res, data, group):
    yield f"{title}: mean shares", covers_elasticities(res, group, TRUE_SHARES)
    scale = res.returns_to_scale()
    true_scale = 1 / (0.8 + 0.04 * np.log(data.passengers * data.freight).mean())
    yield f"{title}: returns to scale", normal_interval_covers(scale.estimate, scale.std_error, true_scale)


def homogeneity(panel):
    """Translog cost and input distance functions of the simulated railways."""
    data = draw_railways(panel)
    cost = f"log(cost) ~ {translog(PRICES)}"
    distance = f"input_distance(labour, capital, energy) ~ {translog(INPUTS)}"
    for title, options in {"within": {}, "frontier": {"distribution": "half-normal"}}.items():
        res = pfr.fit(cost, data, prices=PRICES, **options)
        yield from technology_rows(f"cost function, {title}", res, data, PRICES)
        yield f"test of homogeneity in prices, {title}", rejects(res.constraint_test())
        yield from technology_rows(f"input distance, {title}", pfr.fit(distance, data, **options), data, INPUTS)

    noisy = data.assign(labour=data.labour * np.exp(panel.rng.normal(0, LABOUR_NOISE, len(data))))
    yield from technology_rows("input distance, noise in labour alone", pfr.fit(distance, noisy), noisy, INPUTS)


def monotonicity(panel):
    """A translog in two inputs. The true elasticity of the first is 0.5, and that of the second varies by row."""
    u = HALF_NORMAL_SCALE * np.abs(panel.normal_by_firm())
    noise = SD * panel.normal()
    x1, x2 = panel.normal_by_firm() / 2 + panel.rng.uniform(-1, 1, (2, panel.firms, PERIODS))
    data = panel.draw(u, noise=noise, x1=x1, x2=x2)
    data = data.assign(k=np.exp(data.x1), l=np.exp(data.x2))
    base = data.y - 0.5 * data.x2
    above_lowest = data.x2 - data.x2.min()
    # Each case has the second input's contribution to y, and its mean elasticity.
    cases = {
        "well above 0": (0.3 * data.x2, 0.3),
        "touches 0": (0.025 * above_lowest**2, 0.05 * above_lowest.mean()),
        "0 everywhere": (0, 0),
    }
    for case, (contribution, true_mean) in cases.items():
        sample = data.assign(y=base + contribution)
        for title, options in {"within": {}, "frontier": {"distribution": "half-normal"}}.items():
            res = pfr.fit("y ~ translog(log(k), log(l)) | firm", sample, monotone=True, **options)
            is_covered = covers_elasticities(res, ["k", "l"], [0.5, true_mean])
            yield f"elasticity {case}, {title}: other input's mean", is_covered["k"]
            yield f"elasticity {case}, {title}: own mean", is_covered["l"]
            if case == "0 everywhere":
                codes = [diagnostic.code for diagnostic in res.diagnostics]
                yield f"test of monotonicity, elasticity {case}, {title}", "monotonicity-rejected" in codes


STUDIES = {homogeneity: 1_000, monotonicity: 500}
