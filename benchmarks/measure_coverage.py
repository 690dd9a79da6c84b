"""Measure the coverage of every interval and the size of every test: python benchmarks/measure_coverage.py [study ...].

The table is written to docs/validation/coverage.csv. If studies are named, only those are run, and the other rows are
kept.
"""

import sys
import warnings
from collections import defaultdict
from pathlib import Path

import coverage_of_dea
import coverage_of_dynamics
import coverage_of_frontiers
import coverage_of_proxies
import coverage_of_theory
import coverage_studies
import numpy as np
import pandas as pd
from coverage_tools import Panel, package_warnings
from joblib import Parallel, delayed
from timing import print_table

TABLE_PATH = Path(__file__).parent.parent / "docs" / "validation" / "coverage.csv"
STUDIES = coverage_studies.STUDIES | coverage_of_frontiers.STUDIES
STUDIES |= coverage_of_theory.STUDIES | coverage_of_dynamics.STUDIES | coverage_of_dea.STUDIES
STUDIES |= coverage_of_proxies.STUDIES
# Each panel design is a column of the table. It sets the number of firms, and whether the panel is balanced.
DESIGNS = {"50": (50, True), "50, unbalanced": (50, False), "200": (200, True), "200, unbalanced": (200, False)}
COLUMNS = ["Study", "Interval or test", *DESIGNS, "Error"]
# A cell is marked "w" if the package warned in more than this share of the replications.
WARNED_SHARE = 0.8


def run_replication(study, firms, balanced, seed):
    """Run a study once, and return a dictionary from each row's label to its outcome and whether the package warned.

    The outcome is the share of the row's intervals that cover, or the share of its tests that reject.
    """
    panel = Panel(np.random.default_rng([seed, firms, balanced]), firms, balanced)
    results = {}
    warned_titles = set()
    with warnings.catch_warnings(record=True) as records:
        warnings.simplefilter("always")
        for label, outcomes in study(panel):
            # The rows "title: a" and "title: b" come from one call, and share its warnings. Each test is separate.
            title = label if label.startswith("test") else label.split(":")[0]
            if package_warnings(records):
                warned_titles.add(title)
            results[label] = (np.mean(outcomes), title in warned_titles)
            records.clear()
    return results


def group_by_row(replications):
    """Return a dictionary from each row's label to its results in all the replications that have that row."""
    rows = {}
    # Some replications omit some rows, so those with the most rows determine the order.
    for replication in sorted(replications, key=len, reverse=True):
        for label in replication:
            rows.setdefault(label, [])
    for replication in replications:
        for label, result in replication.items():
            rows[label].append(result)
    return rows


def run_study(study, replication_counts):
    """Return a study's rows of the table, as a data frame.

    ``replication_counts`` is one number for all the designs, or a dictionary with a number for each design that is
    used. The column "Error" is the largest Monte Carlo standard error in the row.
    """
    if not isinstance(replication_counts, dict):
        replication_counts = dict.fromkeys(DESIGNS, replication_counts)
    cells = defaultdict(dict)
    std_errors = defaultdict(list)
    for design, count in replication_counts.items():
        firms, balanced = DESIGNS[design]
        jobs = (delayed(run_replication)(study, firms, balanced, seed) for seed in range(count))
        for label, results in group_by_row(Parallel(n_jobs=-1)(jobs)).items():
            outcomes, warned = np.array(results).T
            mark = " w" if warned.mean() > WARNED_SHARE else ""
            cells[label][design] = f"{np.nanmean(outcomes):.2f}{mark}"
            std_errors[label].append(np.nanstd(outcomes) / np.sqrt(np.isfinite(outcomes).sum()))
    rows = [
        {"Study": study.__name__, "Interval or test": label, **cells[label], "Error": f"{max(std_errors[label]):.3f}"}
        for label in cells
    ]
    return pd.DataFrame(rows, columns=COLUMNS)


def save_rows(study_name, rows):
    """Replace one study's rows in the saved table, and keep the studies in the order of STUDIES."""
    table = rows
    if TABLE_PATH.exists():
        saved = pd.read_csv(TABLE_PATH, dtype=str)
        table = pd.concat([saved[saved["Study"] != study_name], rows])
    positions = {study.__name__: position for position, study in enumerate(STUDIES)}
    table = table.sort_values("Study", key=lambda names: names.map(positions), kind="stable")
    table.to_csv(TABLE_PATH, index=False)


def main(study_names):
    for study, replication_counts in STUDIES.items():
        if study_names and study.__name__ not in study_names:
            continue
        rows = run_study(study, replication_counts)
        printed = rows.drop(columns="Study").astype(object).fillna("")
        title = f"{study.__name__}, {replication_counts} samples"
        print_table(title, printed.columns.tolist(), printed.to_numpy().tolist())
        save_rows(study.__name__, rows)


if __name__ == "__main__":
    main(sys.argv[1:])
