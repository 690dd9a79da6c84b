"""The printed summary of a DEA model."""

import pandas as pd

from panelfrontier.envelopment.efficiency import NOISE_FOOTNOTE, describe_frontiers
from panelfrontier.envelopment.fit import Envelopment
from panelfrontier.numerics.groups import Array
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.tables import Summary, Table

_STATISTICS = ("observations", "score 1", "mean", "min", "median")


def _statistics(label: object, scores: Array) -> tuple[object, ...]:
    values = pd.Series(scores)
    counts = [number(len(scores)), number(int((scores == 1).sum()))]
    return (str(label), *counts, fixed(values.mean()), fixed(values.min()), fixed(values.median()))


def dea_summary(fit: Envelopment) -> Summary:
    design = fit.design
    options = [
        ("Outputs", ", ".join(fit.output_names)),
        ("Inputs", ", ".join(fit.input_names)),
        ("Frontier", describe_frontiers(fit)),
        ("Firms", number(design.firm.groups.size if design.firm else design.nobs)),
    ]
    rows = []
    if design.timeline:
        periods = design.timeline.labels
        names = periods.levels.astype(str)
        rows = [_statistics(name, fit.scores[periods.codes == code]) for code, name in enumerate(names)]
    header = (design.timeline.labels.name if design.timeline else "", *_STATISTICS)
    sections = {len(rows): ""} if rows else {}
    scores = Table(header, [*rows, _statistics("all", fit.scores)], "Efficiency", sections)
    footnotes = [*map(str, design.spec.diagnostics), NOISE_FOOTNOTE]
    return Summary(f"DEA: {fit.technology.description}", [Table((), options), scores], footnotes)
