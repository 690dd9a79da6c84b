"""Compare the default search with a dense random search: python benchmarks/highest_maximum.py [starts]."""

import sys
import warnings
from typing import NamedTuple

from joblib import Parallel, delayed
from specifications import HELD_OUT, Specification, specifications
from timing import describe_machine, show

RANDOM_STARTS = 100
# Two fits whose log-likelihoods are this close have found the same maximum.
SAME_MAXIMUM = 0.02


class Fit(NamedTuple):
    """The reported log-likelihood, and the kind of point at which it was found."""

    llf: float
    description: str


class Comparison(NamedTuple):
    """One specification, fitted by default and with the random starts added."""

    specification: Specification
    default: Fit
    dense: Fit

    @property
    def is_lost(self) -> bool:
        """The default loses if the dense search goes higher, or finds a fit with noise where the default has none."""
        if self.default.description == "no noise":
            return self.dense.description != "no noise"
        return self.dense.llf > self.default.llf + SAME_MAXIMUM


def fit(specification: Specification, **options: int) -> Fit:
    with warnings.catch_warnings(action="ignore"):
        maxima = specification.model().fit(**options).local_maxima
    reported = maxima[maxima.reported].iloc[0]
    return Fit(reported.llf, reported.description)


def compare(specification: Specification, starts: int) -> Comparison:
    return Comparison(specification, fit(specification), fit(specification, starts=starts, seed=1))


def summarize(name: str, comparisons: list[Comparison]) -> list[object]:
    losses = sum(comparison.is_lost for comparison in comparisons)
    return [name, len(comparisons), losses, f"{losses / len(comparisons):.1%}"]


def main(starts: int) -> None:
    describe_machine()
    comparisons = Parallel(n_jobs=-1)(delayed(compare)(specification, starts) for specification in specifications())
    groups = {
        "All": comparisons,
        "Pooled": [each for each in comparisons if "|" not in each.specification.formula],
        "Panel": [each for each in comparisons if "|" in each.specification.formula],
        "Held out": [each for each in comparisons if each.specification.panel in HELD_OUT],
    }
    rows = [summarize(name, group) for name, group in groups.items()]
    show(f"The default search against {starts} further random starts", ["Fits", "Number", "Lost", "Share"], rows)
    for each in comparisons:
        if each.is_lost:
            fits = (f"{found.llf:.2f} ({found.description})" for found in (each.default, each.dense))
            print(f"{each.specification.label}: {' against '.join(fits)}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else RANDOM_STARTS)
