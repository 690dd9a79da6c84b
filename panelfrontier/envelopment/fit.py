"""A fitted DEA model, and the division of its sample into frontiers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from panelfrontier.bootstrap.draws import progress_bar
from panelfrontier.design.design import Design
from panelfrontier.envelopment.solver import Progress, possible_peers, solve
from panelfrontier.envelopment.technology import Technology
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class Frontier:
    """The observations that share one frontier.

    They are sorted by their quantities, so that neither a tie nor a random draw depends on the order of the data.

    Attributes
    ----------
    rows
        The positions of the observations in the sample.
    quantities
        Their inputs and outputs, divided by ``units``.
    units
        The mean of each variable in these observations, or 1 if that is 0.
    firms
        The firm of each observation. The firms are numbered from 0.
    """

    rows: Array
    quantities: Array
    units: Array
    firms: Array

    @classmethod
    def of(cls, design: Design, rows: Array) -> "Frontier":
        rows = rows[np.lexsort(design.x[rows].T[np.argsort(design.spec.names)])]
        quantities = np.ascontiguousarray(design.x[rows])
        means = quantities.mean(axis=0)
        units = np.where(means > 0, means, 1)
        firms = np.arange(len(rows)) if design.firm is None else pd.factorize(design.firm.codes[rows])[0]
        return cls(rows, quantities / units, units, firms)

    @property
    def firm_count(self) -> int:
        return int(self.firms.max()) + 1


def frontiers_of(design: Design, by_period: bool) -> list[Frontier]:
    """Return a frontier for each period, in order of time, or else one for the whole sample."""
    if not by_period:
        return [Frontier.of(design, np.arange(design.nobs))]
    periods = design.require_timeline("A frontier for each period").labels
    rows_by_period = np.split(np.argsort(periods.codes, kind="stable"), np.cumsum(np.bincount(periods.codes))[:-1])
    return [Frontier.of(design, rows) for rows in rows_by_period]


@contextmanager
def showing_progress(total: int) -> Iterator[Progress]:
    """Show a progress bar if solving this many programmes takes more than a few seconds."""
    with progress_bar("DEA", " programmes", total) as bar:
        yield bar.update


def score_frontiers(technology: Technology, frontiers: list[Frontier]) -> Array:
    """Score each observation of the sample against its own frontier."""
    scores = np.empty(sum(len(frontier.rows) for frontier in frontiers))
    # Each observation is first tested as a peer, and then scored.
    with showing_progress(2 * len(scores)) as progress:
        for frontier in frontiers:
            quantities = frontier.quantities
            references = quantities[possible_peers(technology, quantities, progress)]
            scores[frontier.rows] = solve(technology, references, quantities, progress=progress).scores
    return scores


@dataclass(frozen=True, eq=False)
class Envelopment:
    """A fitted DEA model. Every measure of its results is a function of this record.

    Attributes
    ----------
    design
        The sample. Its matrix ``x`` holds the quantities, and its diagnostics are those of the whole fit.
    technology
        The options of the model.
    by_period
        Whether each period has its own frontier.
    scores
        The efficiency of each observation.
    """

    design: Design
    technology: Technology
    by_period: bool
    scores: Array

    @cached_property
    def frontiers(self) -> list[Frontier]:
        return frontiers_of(self.design, self.by_period)

    @property
    def input_names(self) -> list[str]:
        return self.design.spec.names[: self.technology.input_count]

    @property
    def output_names(self) -> list[str]:
        return self.design.spec.names[self.technology.input_count :]

    def scores_under(self, technology: Technology) -> Array:
        """Return the scores of the same sample under other options."""
        return self.scores if technology == self.technology else score_frontiers(technology, self.frontiers)

    def is_efficient(self, frontier: Frontier) -> Array:
        """Flag the observations of a frontier that score 1. They alone span it."""
        is_efficient: Array = self.scores[frontier.rows] == 1
        return is_efficient
