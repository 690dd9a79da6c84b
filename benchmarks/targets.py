"""Each slow path beside its yardstick: python benchmarks/targets.py [part of a job's name ...]."""

import sys
import warnings
from functools import cache, partial

import linearmodels
import numpy as np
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


LINEARMODELS = "linearmodels' within"
# Each job: its yardstick's name, the most that it may take as a multiple, and what makes both.
JOBS = {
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
                [name, yardstick, f"{ours:.3f}", f"{ours / theirs:.2f}", most, "missed" * (ours > most * theirs)]
            )
    show("Time, as a multiple of the yardstick's", ["Job", "Yardstick", "Seconds", "Found", "At most", ""], rows)
    for name, make in MEMORY.items():
        if not wanted or "memory" in wanted:
            print(f"{name}: {peak_bytes(make()[0]) / 1e9:.2f} GB at the peak, where the target is under 2")


if __name__ == "__main__":
    main(sys.argv[1:])
