"""The summary of a proxy estimate, and its rows in a comparison of several fits."""

from itertools import compress

from panelfrontier.core.fit import Fit
from panelfrontier.core.sample_size import entity_info
from panelfrontier.design.matrix import plan_names
from panelfrontier.messages.wording import listing
from panelfrontier.proxy.estimator import ProxyEstimator
from panelfrontier.proxy.options import PROXY
from panelfrontier.report.cells import fixed, number
from panelfrontier.results.summary import MAX_LISTED_NAMES, LabelledCells, fit_summary
from panelfrontier.results.summary_options import FitSummary

_SECOND_STAGE = "Second-stage observations"


def _proxy_names(fit: Fit) -> str:
    return listing(plan_names(fit.spec.auxiliary_plans[PROXY]), MAX_LISTED_NAMES)


def proxy_summary(fit: Fit) -> FitSummary:
    estimator = fit.estimator
    solutions = fit.estimate.proxy
    assert isinstance(estimator, ProxyEstimator) and solutions is not None
    options = estimator.options
    statistics: LabelledCells = [(_SECOND_STAGE, number(solutions.nobs_second_stage))]
    if options.is_acf:
        statistics.append(("Roots found", number(int(solutions.is_root.sum()))))
    else:
        statistics.append(("Minima found", number(len(solutions.criterion))))
    if solutions.chosen:
        statistics.append(("Solution reported", number(solutions.chosen)))
    if options.exit:
        statistics.append(("Exits in the probit", f"{solutions.exit_count:,}"))
    if options.is_acf:
        if estimator.terms.free_factors:
            statistics.append(("Response of free inputs", fixed(solutions.response[solutions.chosen], 2)))
        statistics.append(("Cragg-Donald F", fixed(solutions.cragg_donald, 1)))

    states = listing(compress(fit.names, estimator.terms.is_state), MAX_LISTED_NAMES)
    arguments = "its lag and the probability of survival" if options.exit else "its lag"
    footnotes = [
        f"State variables: {states}. Proxy: {_proxy_names(fit)}.",
        f"The first stage has a polynomial of degree {options.degree}. Productivity follows a polynomial of degree "
        f"{options.markov_degree} in {arguments}.",
    ]
    controls = [fit.names[j] for j in estimator.terms.controls]
    if controls:
        footnotes.append(f"Controls, which do not count as inputs: {listing(controls, MAX_LISTED_NAMES)}.")
    return fit_summary(fit, statistics, {}, [], footnotes)


def proxy_cells(fit: Fit) -> dict[str, object]:
    """Return the cells of the rows that only a proxy estimate has in ``compare``, by the labels of those rows."""
    solutions = fit.estimate.proxy
    if solutions is None:
        return {}
    return {
        "Firms": number(int(entity_info(fit)["total"])),
        "Specification": fit.estimator.title(fit.spec),
        "Proxy": _proxy_names(fit),
        _SECOND_STAGE: number(solutions.nobs_second_stage),
    }
