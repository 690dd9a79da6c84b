"""Coverage studies of production functions by a proxy variable.

coverage_tools.py explains what a study is, and measure_coverage.py runs them.
"""

import warnings

from coverage_tools import covers

import panelfrontier as pfr

TRUE_ELASTICITIES = {"l": 0.6, "k": 0.4}
# These methods are meant for large samples, so the columns for 50 and 200 firms have this many times as many.
SIZE_FACTOR = 5
PERIODS = 10
OLLEY_PAKES = {"method": "op", "proxy": "i"}


def draw(panel, design):
    return pfr.datasets.simulate_plants(design, SIZE_FACTOR * panel.firms, PERIODS, seed=panel.rng)


def rows(label, data, formula="y ~ l + k | firm", **options):
    """Yield the coverage of the mean elasticities, and whether the fit warned. A fit that fails yields nothing."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            res = pfr.fit(formula, data, **{"time": "year", "state": "k", "proxy": "m"} | options)
            means = res.mean_elasticities()
    except pfr.IdentificationError:
        return
    margins = 1.96 * means["std_error"]
    intervals = means.assign(lower=means["estimate"] - margins, upper=means["estimate"] + margins)
    for name, true_value in TRUE_ELASTICITIES.items():
        yield f"{label}: {name}", covers(intervals.loc[[name]], true_value)
    yield f"{label}: share with a warning", bool(res.diagnostics)


def proxies(panel):
    """The assumptions of each estimator hold."""
    wages = draw(panel, "wages")
    errors = draw(panel, "errors")
    yield from rows("ACF, wages", wages)
    yield from rows("ACF, wages, translog", wages, "y ~ translog(l, k) | firm")
    yield from rows("ACF, errors", errors)
    yield from rows("LP, errors", errors, method="lp")
    yield from rows("OP with exit=True", draw(panel, "exit"), exit=True, **OLLEY_PAKES)


def hard_proxies(panel):
    """Each design violates an assumption."""
    rng = panel.rng
    wages = draw(panel, "wages")
    yield from rows("LP, wages", wages, method="lp")

    # Labour responds to a plant's own wage, which the polynomial in materials and capital cannot see.
    both = draw(panel, "errors")
    response = rng.normal(0, 0.25, len(both))
    both = both.assign(l=both.l + response, y=both.y + 0.6 * response, m=both.m + 0.6 * response)
    yield from rows("LP, wages and errors", both, method="lp")
    yield from rows("OP, exit ignored", draw(panel, "exit"), **OLLEY_PAKES)
    yield from rows("ACF, noisy proxy", wages.assign(m=wages.m + rng.normal(0, 0.2, len(wages))))

    output_prices, material_prices = rng.normal(0, 0.2, (2, PERIODS))[:, wages.year]
    shocked = wages.assign(y=wages.y + output_prices, m=wages.m + material_prices)
    yield from rows("ACF, common price shocks", shocked)
    yield from rows("ACF, common price shocks, period effects", shocked, "y ~ l + k | firm + year")


STUDIES = {proxies: {"50": 400, "200": 400}, hard_proxies: {"50": 200, "200": 200}}
