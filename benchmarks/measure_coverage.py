"""Measure the coverage of every interval and the size of every test: python benchmarks/measure_coverage.py [study ...].

The table goes to docs/coverage.csv. Naming studies runs those alone, and keeps the other rows.
"""

import sys
import warnings
from pathlib import Path

import coverage_of_frontiers  # noqa: F401 (it registers its studies)
import numpy as np
import pandas as pd
from coverage_studies import STUDIES, Panel
from joblib import Parallel, delayed
from timing import show

import panelfrontier as pfr

TABLE = Path(__file__).parent.parent / "docs" / "coverage.csv"
DESIGNS = {"50": (50, True), "50, unbalanced": (50, False), "200": (200, True), "200, unbalanced": (200, False)}


def one_sample(study, firms, balanced, seed):
    """For each row: the share of intervals that cover or whether the test rejects, and whether the user was told."""
    found, told = {}, {}
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        for name, outcome in study(Panel(np.random.default_rng([seed, firms, balanced]), firms, balanced)):
            # The rows "title: a" and "title: b" come from one call, and share its warnings.
            title = name if name.startswith("test") else name.split(":")[0]
            told[title] = told.get(title) or any(issubclass(w.category, pfr.PanelFrontierWarning) for w in seen)
            found[name] = np.mean(outcome), told[title]
            seen.clear()
    return found


def measure(study, samples):
    rows, errors = {}, {}
    counts = samples if isinstance(samples, dict) else dict.fromkeys(DESIGNS, samples)
    for label, count in counts.items():
        found = Parallel(n_jobs=-1)(delayed(one_sample)(study, *DESIGNS[label], seed) for seed in range(count))
        # Some samples lack some rows, so the fullest sample sets their order.
        fullest_first = sorted(found, key=len, reverse=True)
        for name in dict.fromkeys(name for sample in fullest_first for name in sample):
            outcomes, told = np.array([sample[name] for sample in found if name in sample]).T
            mark = " w" * bool(told.mean() > 0.8)
            rows.setdefault(name, {})[label] = f"{np.nanmean(outcomes):.2f}{mark}"
            errors.setdefault(name, []).append(np.nanstd(outcomes) / np.sqrt(np.isfinite(outcomes).sum()))
    return [
        {"Study": study.__name__, "Interval or test": name, **cells, "Error": f"{max(errors[name]):.3f}"}
        for name, cells in rows.items()
    ]


def main(names):
    for study, samples in STUDIES.items():
        if names and study.__name__ not in names:
            continue
        found = pd.DataFrame(measure(study, samples), columns=["Study", "Interval or test", *DESIGNS, "Error"])
        show(
            f"{study.__name__}, {samples} samples",
            found.columns[1:].tolist(),
            found.astype(object).fillna("").to_numpy()[:, 1:].tolist(),
        )
        earlier = pd.read_csv(TABLE, dtype=str) if TABLE.exists() else found[:0]
        table = pd.concat([earlier[earlier["Study"] != study.__name__], found])
        order = {each.__name__: place for place, each in enumerate(STUDIES)}
        table.sort_values("Study", key=lambda column: column.map(order), kind="stable").to_csv(TABLE, index=False)


if __name__ == "__main__":
    main(sys.argv[1:])
