"""Time each slow computation against a baseline: python benchmarks/targets.py [part of a job's name ...].

With arguments, it runs only the jobs whose names contain one of them. The argument "memory" selects the measurement of
peak memory.

Each function whose name ends in ``_jobs`` prepares its data, which is not timed, and returns two jobs: the one to
measure and its baseline. The baseline is the within fit of linearmodels on the same data, unless it says otherwise.
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import fereg
import linearmodels
import numpy as np
import pandas as pd
from small_fits import INPUTS, SMALL_FITS, farms
from timing import REGRESSORS, best_times, describe_machine, large_panel, peak_bytes, print_table

import panelfrontier as pfr

POOLED_FORMULA = f"y ~ {REGRESSORS}"
PANEL_FORMULA = f"y ~ {REGRESSORS} | firm"
MILLION = 1_000_000
cached_panel = cache(large_panel)


class Target(NamedTuple):
    """A computation to time.

    ``make_jobs`` returns its job and that of the baseline, which ``baseline`` names. ``max_ratio`` is the most time
    that it may take, as a multiple of the baseline's, or None if there is no limit.
    """

    name: str
    make_jobs: Callable
    max_ratio: float | None
    baseline: str = "linearmodels' within"


def linearmodels_within_job(data, regressors=REGRESSORS, response="y"):
    indexed = data.set_index(["firm", "year"])
    formula = f"{response} ~ {regressors} + EntityEffects"
    return lambda: linearmodels.PanelOLS.from_formula(formula, indexed).fit().std_errors


def fit_job(model_class, formula, data, **options):
    """Return a job that fits a model, and checks that it converged and has finite standard errors."""

    def job():
        res = model_class.from_formula(formula, data, **options).fit()
        assert getattr(res, "converged", True)
        assert np.isfinite(res.bse).all()
        return res

    return job


def large_frontier_jobs(formula, **options):
    data = cached_panel(MILLION)
    return fit_job(pfr.StochasticFrontier, formula, data, **options), linearmodels_within_job(data)


def partially_linear_jobs():
    data = cached_panel(MILLION)
    return fit_job(pfr.PartiallyLinear, "y ~ x1 + x2 + x3 + x4 + s(x5) | firm", data), linearmodels_within_job(data)


def fixed_effects_jobs(formula, data):
    """The baseline is fereg's fit of the same model, whose coefficients are first checked to agree with ours."""
    job = fit_job(pfr.PanelOLS, formula, data)

    def baseline():
        return fereg.feols(formula, data, vcov="iid").coef()

    np.testing.assert_allclose(job().params, baseline(), rtol=1e-5)
    return job, baseline


def two_way_jobs():
    return fixed_effects_jobs(f"{PANEL_FORMULA} + year", cached_panel(MILLION))


def within_jobs():
    return fixed_effects_jobs(PANEL_FORMULA, cached_panel(MILLION))


def text_label_jobs():
    data = cached_panel(MILLION)
    shuffled = data.assign(firm="firm " + data.firm.astype(str)).sample(frac=1, random_state=0, ignore_index=True)
    return fixed_effects_jobs(PANEL_FORMULA, shuffled)


def small_jobs(make_job):
    return make_job(farms()), linearmodels_within_job(farms(), INPUTS.replace("log", "np.log"), "np.log(output)")


def worker_firm_panel(workers=50_000, years=10, firms=5_000):
    """Simulate weakly connected firms on a ring: each year, 5% of the workers move to a firm at most 30 steps away."""
    rng = np.random.default_rng(0)
    rows = workers * years
    is_move = rng.random((workers, years)) < 0.05
    steps = is_move * rng.integers(-30, 31, (workers, years))
    first_firm = rng.integers(firms, size=(workers, 1))
    firm = ((first_firm + steps.cumsum(axis=1)) % firms).ravel()
    data = pd.DataFrame({f"x{j}": rng.normal(size=rows) + np.sin(firm) for j in range(1, 6)})
    data["y"] = 0.2 * data.sum(axis=1) + np.cos(firm) + rng.normal(size=rows)
    return data.assign(worker=np.arange(rows) // years, firm=firm, year=np.arange(rows) % years)


def worker_firm_jobs():
    return fixed_effects_jobs(f"{POOLED_FORMULA} | worker + firm + year", worker_firm_panel())


def growth_jobs():
    """The baseline is the same Pitt and Lee frontier on a tenth of the observations."""
    job = fit_job(pfr.StochasticFrontier, PANEL_FORMULA, cached_panel(MILLION))
    baseline = fit_job(pfr.StochasticFrontier, PANEL_FORMULA, cached_panel(MILLION // 10))
    return job, baseline


def gamma_frontier_jobs(rows=1_000):
    """The baseline is the half-normal frontier on the same data."""
    data = cached_panel(rows)
    rng = np.random.default_rng(1)
    noise = rng.normal(0, 0.2, rows)
    u = rng.gamma(2, 0.3, rows)
    data = data.assign(y=1 + 0.5 * data.x1 + 0.3 * data.x2 + noise - u)
    job = fit_job(pfr.StochasticFrontier, POOLED_FORMULA, data, distribution="gamma")
    baseline = fit_job(pfr.StochasticFrontier, POOLED_FORMULA, data, distribution="half-normal")
    return job, baseline


def pairs_bootstrap_jobs(draws=100):
    """The baseline fits the frontier to the rice farms once for each bootstrap draw."""
    formula = "log(goutput) ~ translog(log(size), log(seed), log(urea), log(totlabor)) | id"
    fit = fit_job(pfr.StochasticFrontier, formula, pfr.datasets.rice_farms())

    def baseline():
        return [fit() for _ in range(draws)]

    return partial(fit().bootstrap, draws), baseline


def pesaran_jobs():
    """The job has 80,000 observations, but the baseline has 1,000,000."""
    unbalanced = cached_panel(100_000).sample(frac=0.8, random_state=0)

    def job():
        return pfr.fit(PANEL_FORMULA, unbalanced, time="year").pesaran_cd

    return job, linearmodels_within_job(cached_panel(MILLION))


def four_component_jobs(rows):
    """The simulated panel has persistent inefficiency and noise. This adds firm effects and transient inefficiency."""
    data = cached_panel(rows)
    rng = np.random.default_rng(1)
    firm_effect = rng.normal(0, 0.3, data.firm.nunique())[data.firm]
    transient = np.abs(rng.normal(size=rows))
    data = data.assign(y=data.y + firm_effect - transient)
    job = fit_job(pfr.StochasticFrontier, PANEL_FORMULA, data, heterogeneity="random", persistent=True)
    return job, linearmodels_within_job(data)


def productivity_jobs():
    """The job decomposes productivity after a fit. The baseline fits the translog's regressors, already computed."""
    data = cached_panel(MILLION)
    inputs = {f"input{j}": np.exp(data[f"x{j}"]) for j in range(1, 5)}
    data = data.assign(**inputs, t=data.year - 2000)
    log_inputs = ", ".join(f"log({name})" for name in inputs)
    res = pfr.fit(f"y ~ translog({log_inputs}, t) | firm", data, time="year")
    regressors = {f"c{j}": column for j, column in enumerate(res.model.exog.T)}
    baseline_data = data[["firm", "year", "y"]].assign(**regressors)
    return res.productivity, linearmodels_within_job(baseline_data, " + ".join(regressors))


def latent_class_jobs():
    """Every third firm has a larger coefficient on x1."""
    data = cached_panel(1_500)
    in_second_class = data.firm % 3 == 0
    data = data.assign(y=data.y + 0.5 * data.x1 * in_second_class)

    def job():
        return pfr.LatentClassFrontier.from_formula(POOLED_FORMULA, data).fit(starts=30)

    return job, linearmodels_within_job(data)


def constrained_jobs(model_class, rows):
    """The job is a translog cost function with prices=. The baseline divides by one price in the formula."""
    data = pfr.datasets.simulate_railways(firms=rows // 10, periods=10)
    outputs = "log(passengers), log(freight)"
    declared = f"log(cost) ~ translog({outputs}, log(wage), log(capital_price), log(energy_price)) + year | firm"
    by_hand = (
        f"log(cost / wage) ~ translog({outputs}, log(capital_price / wage), log(energy_price / wage)) + year | firm"
    )
    prices = ["wage", "capital_price", "energy_price"]
    return fit_job(model_class, declared, data, prices=prices), fit_job(model_class, by_hand, data, cost=True)


def written_constraint_jobs(rows):
    """The job has one equation in constraints=. The baseline substitutes it in the formula."""
    data = pfr.datasets.simulate_railways(firms=rows // 10, periods=10)
    inputs = "log(labour) + log(capital) + log(energy)"
    job = fit_job(pfr.PanelOLS, f"log(freight) ~ {inputs} | firm", data, constraints=f"{inputs} = 1")
    by_hand = "log(freight / energy) ~ log(labour / energy) + log(capital / energy) | firm"
    return job, fit_job(pfr.PanelOLS, by_hand, data)


def monotone_jobs(rows):
    """The baseline is the same pooled translog frontier without monotone=. One input's elasticity is near 0."""
    rng = np.random.default_rng(0)
    log_inputs = rng.normal(size=(rows, 3))
    data = pd.DataFrame(np.exp(log_inputs), columns=["k", "l", "m"])
    error = rng.normal(0, 0.2, rows) - np.abs(rng.normal(0, 0.4, rows))
    data["y"] = log_inputs @ [0.5, 0.3, 0.05] + 0.01 * log_inputs[:, 2] ** 2 + error
    formula = "y ~ translog(log(k), log(l), log(m))"
    job = fit_job(pfr.StochasticFrontier, formula, data, monotone=True)
    assert job().binding
    return job, fit_job(pfr.StochasticFrontier, formula, data)


def dynamic_jobs(method):
    """The job includes period effects and the summary. The baseline has neither, and is given the lag of y."""
    data = pfr.datasets.simulate_dynamic(firms=20_000, periods=10)
    lagged = data.assign(previous=data.groupby("firm").y.shift()).dropna()

    def job():
        return str(pfr.fit("y ~ lag(y) + x | firm + year", data, time="year", dynamic=method).summary())

    return job, linearmodels_within_job(lagged, "previous + x")


def proxy_jobs(method, design):
    data = pfr.datasets.simulate_plants(design, firms=MILLION // 10)
    options = {"time": "year", "state": "k", "proxy": "m", "method": method}
    return fit_job(pfr.ProductionFunction, "y ~ l + k | firm", data, **options), linearmodels_within_job(data, "l + k")


BY_HAND = "substitution by hand"
TARGETS = [
    Target("Pooled half-normal frontier", partial(large_frontier_jobs, POOLED_FORMULA), 0.6),
    Target("Pitt and Lee", partial(large_frontier_jobs, PANEL_FORMULA), 0.25),
    Target("Decay", partial(large_frontier_jobs, PANEL_FORMULA, decay=True, time="year"), 0.6),
    Target("One s(), local linear", partially_linear_jobs, 1),
    Target("Within", within_jobs, 0.8, baseline="fereg"),
    Target("Within, shuffled with text labels", text_label_jobs, 0.5, baseline="fereg"),
    Target("Two-way within", two_way_jobs, 1, baseline="fereg"),
    Target("Worker, firm and year effects", worker_firm_jobs, 4, baseline="fereg"),
    Target("Pitt and Lee, growth", growth_jobs, 15, baseline="a tenth of the rows"),
    Target("Pooled gamma frontier, 1,000 rows", gamma_frontier_jobs, 10, baseline="the half-normal"),
    Target("Pooled frontier with a determinant", partial(large_frontier_jobs, POOLED_FORMULA, skedastic="w"), None),
    Target("100 pairs draws of a translog frontier", pairs_bootstrap_jobs, None, baseline="100 fits"),
    Target("pesaran_cd, 10,000 unbalanced firms", pesaran_jobs, 1),
    Target("Four components, 1,500 rows", partial(four_component_jobs, 1_500), 15),
    Target("Four components, 100,000 rows", partial(four_component_jobs, 100_000), 12),
    Target("productivity() of a four-input translog", productivity_jobs, 1),
    Target("Two latent classes, 30 starts, 1,500 rows", latent_class_jobs, 60),
    Target("Within with constraints=", partial(written_constraint_jobs, MILLION), 1.5, BY_HAND),
    Target("Within with constraints=, 500 rows", partial(written_constraint_jobs, 500), 1.5, BY_HAND),
    Target("Within with prices=", partial(constrained_jobs, pfr.PanelOLS, MILLION), 1.5, BY_HAND),
    Target("Within with prices=, 500 rows", partial(constrained_jobs, pfr.PanelOLS, 500), 1.5, BY_HAND),
    Target("Frontier with prices=", partial(constrained_jobs, pfr.StochasticFrontier, MILLION), 1.5, BY_HAND),
    Target("Frontier with prices=, 500 rows", partial(constrained_jobs, pfr.StochasticFrontier, 500), 1.5, BY_HAND),
    Target("Frontier with monotone=, 100,000 rows", partial(monotone_jobs, 100_000), 5, "the free frontier"),
    Target("Frontier with monotone=, 500 rows", partial(monotone_jobs, 500), 5, "the free frontier"),
    Target("Dynamic, difference GMM, 200,000 rows", partial(dynamic_jobs, "difference"), 2),
    Target("Dynamic, system GMM, 200,000 rows", partial(dynamic_jobs, "system"), 2),
    Target("Dynamic, bias-corrected, 200,000 rows", partial(dynamic_jobs, "bias-corrected"), 2),
    Target("Proxy, Levinsohn-Petrin", partial(proxy_jobs, "lp", "errors"), 3),
    Target("Proxy, ACF", partial(proxy_jobs, "acf", "wages"), 3),
    *(Target(f"344 rows: {name}", partial(small_jobs, make), limit) for name, (make, limit) in SMALL_FITS.items()),
]


def time_target(target):
    """Time a target's job and its baseline, and return its row of the table."""
    seconds, baseline_seconds = best_times(target.make_jobs(), rounds=2, repeats=5)
    ratio = seconds / baseline_seconds
    row = [target.name, target.baseline, f"{seconds:.3f}", f"{ratio:.2f}"]
    if target.max_ratio is None:
        return [*row, "", ""]
    return [*row, target.max_ratio, "missed" if ratio > target.max_ratio else ""]


def print_four_component_memory():
    job, _ = four_component_jobs(MILLION)
    print(f"Four components, 1,000,000 rows: {peak_bytes(job) / 1e9:.2f} GB at the peak, where the target is under 2")


def print_dynamic_memory():
    data = pfr.datasets.simulate_dynamic(firms=20_000, periods=20)
    for options in ({"collapse": True, "max_lag": 2}, {}):
        model = pfr.DynamicPanel.from_formula("y ~ lag(y) + predet(x) | firm", data, time="year", **options)
        megabytes = peak_bytes(model.fit) / 1e6
        print(f"Difference GMM, 400,000 rows, {model.fit().n_instruments} instruments: {megabytes:.0f} MB at the peak")


def main(keywords):
    warnings.simplefilter("ignore")
    describe_machine("linearmodels")
    rows = []
    for target in TARGETS:
        if not keywords or any(keyword in target.name for keyword in keywords):
            rows.append(time_target(target))
    header = ["Job", "Baseline", "Seconds", "Ratio", "At most", ""]
    print_table("Time, as a multiple of the baseline's", header, rows)
    if not keywords or "memory" in keywords:
        print_four_component_memory()
    if not keywords or "Dynamic" in keywords:
        print_dynamic_memory()


if __name__ == "__main__":
    main(sys.argv[1:])
