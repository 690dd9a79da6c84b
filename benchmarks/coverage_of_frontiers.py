"""Coverage studies of the two kinds of efficiency interval, the distributions by quadrature, and sampling weights."""

import warnings

import numpy as np
from coverage_studies import LINEAR, PERIODS, POOLED, SPREAD, Panel, by_firm, covers, frontier, slopes, study
from scipy import stats

import panelfrontier as pfr
from panelfrontier.frontier.statistics import mean_inefficiency

# Each distribution of inefficiency, up to its scale.
BY_QUADRATURE = {
    "gamma": stats.gamma(2),
    "weibull": stats.weibull_min(1.5),
    "lognormal": stats.lognorm(0.6),
    "rayleigh": stats.rayleigh(),
    "generalized-exponential": stats.exponweib(2, 1),
}
# The family of each distribution that has a shape, and the range from which the shape is drawn.
SHAPES = {
    "gamma": (stats.gamma, 0.5, 4),
    "weibull": (stats.weibull_min, 0.8, 2),
    "lognormal": (stats.lognorm, 0.3, 1),
}


def with_warning(call):
    """Give the call's result, and whether it warned. The warnings are passed on, so that the table can mark them."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        result = call()
    ours = [each.message for each in seen if issubclass(each.category, pfr.PanelFrontierWarning)]
    for message in ours:
        warnings.warn(message, stacklevel=1)
    return result, bool(ours)


def draw_and_fit(panel, name, distribution, pooled, spread=SPREAD, noise=None):
    """Give the true u, its mean in the population, the fit, and whether the fit warned."""
    if noise is None:
        noise = spread / 2 if pooled else spread
    scale = spread / distribution.std()
    u = scale * distribution.rvs((panel.firms, PERIODS if pooled else 1), random_state=panel.rng)
    data = panel.draw(u, noise=noise * panel.normal())
    res, warned = with_warning(lambda: frontier(POOLED if pooled else LINEAR, data, distribution=name))
    return data.u if pooled else by_firm(data), scale * distribution.mean(), res, warned


def both_kinds(title, res, u, fit_warned):
    """Yield the coverage of both kinds of interval, in the fits that are not at a boundary."""
    if res.status != "converged":
        return
    scores = res.efficiency()
    allowing = covers(scores.conf_int(parameter_uncertainty=True), u)
    yield f"{title}, u, parameter uncertainty", allowing
    bounds, interval_warned = with_warning(scores.conf_int)
    known = covers(bounds, u)
    yield f"{title}, u, parameters known", known
    yield f"{title}, share in which conf_int() warns", interval_warned
    if not fit_warned:
        yield f"{title}, u, parameter uncertainty, fit gave no warning", allowing
        yield f"{title}, u, parameters known, fit gave no warning", known
    if not (fit_warned or interval_warned):
        yield f"{title}, u, parameters known, no warning at all", known


@study({"50": 400, "200": 100})
def parameter_uncertainty(panel):
    truncated = stats.truncnorm(-1, np.inf, loc=1)
    u, _, res, warned = draw_and_fit(panel, "truncated-normal", truncated, pooled=True)
    yield "truncated normal, share at a boundary", res.status != "converged"
    yield "truncated normal, share in which the fit warns", warned
    yield "truncated normal, u, parameters known, boundaries included", covers(res.efficiency().conf_int(), u)
    yield from both_kinds("truncated normal", res, u, warned)
    for title, pooled in (("half-normal", True), ("Pitt and Lee", False)):
        u, _, res, warned = draw_and_fit(panel, "half-normal", stats.halfnorm(), pooled)
        # These fits hardly ever warn, so the rows for those that do not would repeat the others.
        yield from (row for row in both_kinds(title, res, u, warned) if "no warning" not in row[0])


def each_distribution(panel, pooled):
    for name, distribution in BY_QUADRATURE.items():
        u, mean, res, warned = draw_and_fit(panel, name, distribution, pooled)
        yield f"{name}, share at a boundary", res.status != "converged"
        yield f"{name}, share in which the fit warns", warned
        if res.status == "converged":
            _, lower, upper = mean_inefficiency(res._fit)
            yield f"{name}, slopes", slopes(res)
            yield f"{name}, mean inefficiency", lower <= mean <= upper
        # With a shape nearly every fit warns, and without one hardly any does, so the fits are not split by that.
        yield from (row for row in both_kinds(name, res, u, warned) if "no warning" not in row[0])


@study({"50": 200})
def distributions_pooled(panel):
    return each_distribution(panel, pooled=True)


@study({"200": 200})
def distributions_panel(panel):
    return each_distribution(panel, pooled=False)


@study({"50": 150, "200": 150})
def level_of_efficiency(panel):
    for name, (family, lowest, highest) in SHAPES.items():
        distribution = family(panel.rng.uniform(lowest, highest))
        pooled = panel.rng.random() < 0.5
        spread = panel.rng.uniform(0.1, 0.3)
        noise = spread * panel.rng.uniform(0.5, 1)
        _, mean, res, warned = draw_and_fit(panel, name, distribution, pooled, spread, noise)
        yield f"{name}, share in which the fit warns", warned
        if res.status == "converged":
            estimate, lower, upper = mean_inefficiency(res._fit)
            group = "fit warned" if warned else "fit gave no warning"
            yield f"{name}, share with the level off by over 0.1, {group}", abs(np.exp(-estimate) - np.exp(-mean)) > 0.1
            if not warned:
                yield f"{name}, mean inefficiency, {group}", lower <= mean <= upper


@study({"50": 400, "200": 400})
def sampling_weights(panel):
    """Half of a population is sampled. A unit is four times as likely to be if its x1 and its error share a sign."""
    population = Panel(panel.rng, 2 * panel.firms, panel.balanced)
    for title, formula in (("pooled", POOLED), ("Pitt and Lee", LINEAR)):
        pooled = formula == POOLED
        data = population.draw(population.half_normal(pooled), noise=SPREAD / 2 * population.normal())
        error = data.y - (data.x1 + data.x2) / 2
        unit = np.arange(len(data)) if pooled else data.firm.to_numpy()
        agreement = (data.x1 * (error - error.mean())).groupby(unit).sum().to_numpy()
        probability = np.where(agreement > 0, 0.8, 0.2)
        is_sampled = panel.rng.random(len(probability)) < probability
        sample = data.assign(weight=1 / probability[unit])[is_sampled[unit]]
        weighted = pfr.StochasticFrontier.from_formula(formula, sample, weights="weight").fit()
        yield f"{title}, slope, with weights", slopes(weighted)[0]
        yield f"{title}, slope, weights left out", slopes(frontier(formula, sample))[0]


@study({"200": 400})
def unequal_weights(panel):
    """The weights are lognormal, and are independent of the data."""
    data = panel.draw(panel.half_normal(False), noise=SPREAD / 2 * panel.normal())
    log_weight = panel.rng.normal(size=panel.firms)[data.firm]
    for spread in (1, 1.5, 2, 2.5):
        weighted = data.assign(weight=np.exp(spread * log_weight))
        res, warned = with_warning(pfr.StochasticFrontier.from_formula(LINEAR, weighted, weights="weight").fit)
        yield f"standard deviation of log w is {spread}, slopes", slopes(res)
        yield f"standard deviation of log w is {spread}, share in which the fit warns", warned
