"""Each slow path beside its yardstick: python benchmarks/targets.py [part of a job's name ...]."""

import sys
import warnings
from functools import cache, partial

import fereg
import linearmodels
import numpy as np
import pandas as pd
from timing import TERMS, describe_machine, in_turns, large_panel, peak_bytes, show

import panelfrontier as pfr

POOLED, WITHIN = f"y ~ {TERMS}", f"y ~ {TERMS} | firm"
MILLION = 1_000_000
panel = cache(large_panel)


def within_of_linearmodels(data, terms=TERMS):
    indexed = data.set_index(["firm", "year"])
    return lambda: linearmodels.PanelOLS.from_formula(f"y ~ {terms} + EntityEffects", indexed).fit().std_errors


def converging(model, formula, data, **options):
    def job():
        res = model.from_formula(formula, data, **options).fit()
        assert getattr(res, "converged", True) and np.isfinite(res.bse).all()
        return res

    return job


def four_components(rows):
    data, rng = panel(rows), np.random.default_rng(1)
    level = rng.normal(0, 0.3, rows // 10)[data.firm]
    data = data.assign(y=data.y + level - np.abs(rng.normal(size=rows)))
    job = converging(pfr.StochasticFrontier, WITHIN, data, heterogeneity="random", persistent=True)
    return job, within_of_linearmodels(data)


def productivity():
    inputs = [f"x{j}" for j in range(1, 5)]
    data = panel(MILLION).assign(**{f"k{x}": lambda d, x=x: np.exp(d[x]) for x in inputs}, t=lambda d: d.year - 2000)
    res = pfr.fit(f"y ~ translog({', '.join(f'log(k{x})' for x in inputs)}, t) | firm", data, time="year")
    columns = {f"c{j}": column for j, column in enumerate(res.model.exog.T)}
    return res.productivity, within_of_linearmodels(data[["firm", "year", "y"]].assign(**columns), " + ".join(columns))


def latent_classes():
    data = panel(1_500)
    data = data.assign(y=data.y + 0.5 * data.x1 * (data.firm % 3 == 0))
    return lambda: pfr.LatentClassFrontier.from_formula(POOLED, data).fit(starts=30), within_of_linearmodels(data)


def beside_linearmodels(model, formula, **options):
    data = panel(MILLION)
    return converging(model, formula, data, **options), within_of_linearmodels(data)


def beside_fereg(formula, make):
    data = make()
    jobs = converging(pfr.PanelOLS, formula, data), lambda: fereg.feols(formula, data, vcov="iid").coef()
    np.testing.assert_allclose(jobs[0]().params, jobs[1](), rtol=1e-5)
    return jobs


def workers_on_a_ring(workers=50_000, years=10, firms=5_000):
    """Each year 5% of the workers move to a firm at most 30 places away."""
    rng, rows = np.random.default_rng(0), workers * years
    moves = (rng.random((workers, years)) < 0.05) * rng.integers(-30, 31, (workers, years))
    firm = ((rng.integers(firms, size=(workers, 1)) + moves.cumsum(axis=1)) % firms).ravel()
    data = pd.DataFrame({f"x{j}": rng.normal(size=rows) + np.sin(firm) for j in range(1, 6)})
    data["y"] = 0.2 * data.sum(axis=1) + np.cos(firm) + rng.normal(size=rows)
    return data.assign(worker=np.arange(rows) // years, firm=firm, year=np.arange(rows) % years)


def tenfold_rows():
    return [converging(pfr.StochasticFrontier, WITHIN, panel(rows)) for rows in (MILLION, MILLION // 10)]


def pairs_bootstrap():
    formula = "log(goutput) ~ translog(log(size), log(seed), log(urea), log(totlabor)) | id"
    fit = converging(pfr.StochasticFrontier, formula, pfr.datasets.rice_farms())
    return partial(fit().bootstrap, 100), lambda: [fit() for _ in range(100)]


def gamma_frontier(rows=1_000):
    data = panel(rows)
    rng = np.random.default_rng(1)
    data = data.assign(y=1 + 0.5 * data.x1 + 0.3 * data.x2 + rng.normal(0, 0.2, rows) - rng.gamma(2, 0.3, rows))
    return [converging(pfr.StochasticFrontier, POOLED, data, distribution=name) for name in ("gamma", "half-normal")]


def pesaran():
    data = panel(100_000).sample(frac=0.8, random_state=0)
    return lambda: pfr.fit(WITHIN, data, time="year").pesaran_cd, within_of_linearmodels(panel(MILLION))


frontier = partial(beside_linearmodels, pfr.StochasticFrontier)
LINEARMODELS = "linearmodels' within"
# Each job: its yardstick's name, the most that it may take as a multiple, and what makes both.
JOBS = {
    "Pooled half-normal frontier": (LINEARMODELS, 0.6, partial(frontier, POOLED)),
    "Pitt and Lee": (LINEARMODELS, 0.25, partial(frontier, WITHIN)),
    "Decay": (LINEARMODELS, 0.6, partial(frontier, WITHIN, decay=True, time="year")),
    "One s(), local linear": (
        LINEARMODELS,
        1,
        partial(beside_linearmodels, pfr.PartiallyLinear, "y ~ x1 + x2 + x3 + x4 + s(x5) | firm"),
    ),
    "Two-way within": ("fereg", 1, partial(beside_fereg, f"{WITHIN} + year", partial(panel, MILLION))),
    "Worker, firm and year effects": (
        "fereg",
        4,
        partial(beside_fereg, f"{POOLED} | worker + firm + year", workers_on_a_ring),
    ),
    "Pitt and Lee, growth": ("a tenth of the rows", 15, tenfold_rows),
    "Pooled gamma frontier, 1,000 rows": ("the half-normal", 10, gamma_frontier),
    "Pooled frontier with a determinant": (LINEARMODELS, None, partial(frontier, POOLED, skedastic="w")),
    "100 pairs draws of a translog frontier": ("100 fits", None, pairs_bootstrap),
    "pesaran_cd, 10,000 unbalanced firms": (LINEARMODELS, 1, pesaran),
    "Four components, 1,500 rows": (LINEARMODELS, 15, partial(four_components, 1_500)),
    "Four components, 100,000 rows": (LINEARMODELS, 40, partial(four_components, 100_000)),
    "productivity() of a four-input translog": (LINEARMODELS, 1, productivity),
    "Two latent classes, 30 starts, 1,500 rows": (LINEARMODELS, 60, latent_classes),
}
MEMORY = {"Four components, 1,000,000 rows": partial(four_components, MILLION)}


def main(wanted):
    warnings.simplefilter("ignore")
    describe_machine("linearmodels")
    rows = []
    for name, (yardstick, most, make) in JOBS.items():
        if not wanted or any(part in name for part in wanted):
            ours, theirs = in_turns(make(), rounds=1)
            rows.append(
                [
                    name,
                    yardstick,
                    f"{ours:.3f}",
                    f"{ours / theirs:.2f}",
                    most or "",
                    "missed" * bool(most and ours > most * theirs),
                ]
            )
    show("Time, as a multiple of the yardstick's", ["Job", "Yardstick", "Seconds", "Found", "At most", ""], rows)
    for name, make in MEMORY.items():
        if not wanted or "memory" in wanted:
            print(f"{name}: {peak_bytes(make()[0]) / 1e9:.2f} GB at the peak, where the target is under 2")


if __name__ == "__main__":
    main(sys.argv[1:])
