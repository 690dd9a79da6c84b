"""The parts that the summaries of all models share: the sample, the coefficients, and the kind of standard errors."""

import re
from collections.abc import Mapping, Sequence
from itertools import compress
from typing import TypeAlias

import pandas as pd

from panelfrontier.core.coefficients import intervals, pvalues, std_errors, tstats
from panelfrontier.core.fit import Fit, cov_description
from panelfrontier.core.hypothesis import SMALLEST_PRINTED_PVALUE, HypothesisTest
from panelfrontier.core.sample_size import entity_info, nobs, sample_size
from panelfrontier.errors import Diagnostic
from panelfrontier.linear.firm_effects import included_effects
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.grid import Row
from panelfrontier.report.tables import Table, side_by_side_table
from panelfrontier.results.boundary_cells import placeholders
from panelfrontier.results.summary_options import SECTION_INDENT, FitSummary
from panelfrontier.results.theory_footnotes import theory_footnotes

# Pairs of a label and a cell, for the table at the top of a summary.
LabelledCells: TypeAlias = list[tuple[str, object]]
# The headings within the table of coefficients, and the names of the parameters under each.
Sections: TypeAlias = Mapping[str, Sequence[str]]

# The number of names that a footnote lists before it counts the rest.
MAX_LISTED_NAMES = 12
_SHORT_COVARIANCE_NAMES = {"kernel": "Driscoll-Kraay", "autocorrelated": "Newey-West", "pcse": "panel-corrected"}
_CLUSTER_COUNT = re.compile(r" \([\d,]+ clusters\)")


def describe_standard_errors(fit: Fit, short: bool = False) -> str:
    """Say how a fit's standard errors were computed. The ``short`` form fits in a cell of ``compare``."""
    kind = fit.covariance.kind
    if fit.estimate.maximum and kind == "unadjusted":
        return "inverse Hessian" if short else "inverse Hessian (observed information)"
    if fit.estimate.maximum and kind == "robust" and not short:
        unit = "firm" if getattr(fit.estimator, "panel", False) else "observation"
        return f"robust (sandwich), from the scores of each {unit}"
    if not short:
        return cov_description(fit)
    if fit.estimator.averages_periods:
        return "Fama-MacBeth"
    if kind == "clustered":
        # Once the data are removed, only the description still names the clusters. Its details follow the last count.
        *names, _ = _CLUSTER_COUNT.split(cov_description(fit))
        return "".join(names) or kind
    return _SHORT_COVARIANCE_NAMES.get(kind, kind)


def describe_test(test: HypothesisTest) -> str:
    """Report a test in one sentence, for a footnote."""
    if test.pvalue >= SMALLEST_PRINTED_PVALUE:
        pvalue = f"p = {test.pvalue:.4f}"
    else:
        pvalue = f"p < {SMALLEST_PRINTED_PVALUE:.4f}"
    if test.distribution == "mixture":
        return f"{test.name}: statistic = {test.statistic:.2f}, {pvalue} ({test.dist_name})."
    return f"{test.name}: {test.dist_name} = {test.statistic:.2f}, {pvalue}."


def is_effect_dummy(fit: Fit, name: str) -> bool:
    """Tell whether a parameter is the dummy of a fixed effect that the model cannot absorb. Tables leave these out."""
    if fit.estimate.latent_classes:
        # Remove the prefix that names the class.
        _, _, name = name.partition("_")
    return name in fit.spec.dummy_names


def estimate_heading(fit: Fit) -> str:
    """Return the heading of a column of parameters. The numbers are not estimates if the optimiser stalled."""
    maximum = fit.estimate.maximum
    return "Last iterate" if maximum and maximum.status == "stalled" else "Estimate"


def _observations_per_firm(counts: pd.Series) -> object:
    if counts["min"] == counts["max"]:
        return number(int(counts["min"]))
    return f"{counts['min']:.0f} to {counts['max']:.0f}, mean {counts['mean']:.1f}"


def _sample_description(fit: Fit) -> LabelledCells:
    spec = fit.spec
    used, supplied = sample_size(fit)
    cells: LabelledCells = [
        ("Dependent variable", spec.response),
        ("Observations", number(nobs(fit))),
        ("Observations dropped", number(supplied - used)),
    ]
    if spec.firm:
        counts = entity_info(fit)
        cells.append((f"Firms ({':'.join(spec.firm)})", number(int(counts["total"]))))
        cells.append(("Observations per firm", _observations_per_firm(counts)))
    if included_effects(fit):
        cells.append(("Fixed effects", ", ".join(spec.absorbed)))
    if spec.effects_as_dummies:
        cells.append(("Dummies (not shown)", ", ".join(spec.effects_as_dummies)))
    if spec.weights:
        cells.append(("Sampling weights" if fit.has_sampling_weights else "Weights", spec.weights))
    # The tests of these estimators do not use these degrees of freedom.
    if not fit.estimate.is_from_moments:
        cells.append(("Residual df", number(fit.estimate.df_resid, 1)))
    return cells


def _coefficient_cells(fit: Fit) -> list[Row]:
    """Format each parameter's estimate, standard error, test and 95% interval, or the words that replace them."""
    placeholder_by_name = placeholders(fit)
    bounds = intervals(fit, 0.95).to_numpy()
    columns = (fit.names, fit.estimate.params, std_errors(fit), tstats(fit), pvalues(fit), bounds)
    fixed_names = set(compress(fit.names, fit.estimate.is_fixed))
    rows: list[Row] = []
    for name, estimate, std_error, tstat, pvalue, (lower, upper) in zip(*columns, strict=True):
        inference = [number(std_error), fixed(tstat, 2), fixed(pvalue, 4), number(lower), number(upper)]
        is_dropped_by_lasso = bool(fit.estimate.penalised) and estimate == 0
        placeholder = "dropped" if is_dropped_by_lasso else placeholder_by_name.get(name)
        if placeholder:
            rows.append([placeholder, *[""] * len(inference)])
        elif name in fixed_names:
            rows.append([number(estimate), "constrained", *[""] * (len(inference) - 1)])
        else:
            rows.append([number(estimate), *inference])
    return rows


def _coefficient_table(fit: Fit, sections: Sections) -> tuple[Table, list[int]]:
    """Return the table of coefficients, and the position in ``params`` of the parameter in each of its rows."""
    visible = [position for position, name in enumerate(fit.names) if not is_effect_dummy(fit, name)]
    positions: list[int] = []
    headings = {}
    for heading, names in sections.items():
        in_section = set(names)
        members = [position for position in visible if fit.names[position] in in_section]
        if members:
            headings[len(positions)] = heading
            positions += members
    if not headings:
        positions = visible

    indent = SECTION_INDENT if headings else ""
    cells = _coefficient_cells(fit)
    rows = [(f"{indent}{fit.names[position]}", *cells[position]) for position in positions]
    statistic = "z" if fit.t_df is None else "t"
    header = ["", estimate_heading(fit), "Std. error", statistic, "p-value", "Lower 95%", "Upper 95%"]
    return Table(header, rows, sections=headings, never_truncate=True), positions


def fit_summary(
    fit: Fit,
    statistics: LabelledCells,
    sections: Sections,
    tables: Sequence[Table],
    footnotes: Sequence[str],
    further_diagnostics: Sequence[Diagnostic] = (),
) -> FitSummary:
    """Assemble the summary of any model.

    The first table has the sample on the left and the ``statistics`` on the right. The coefficients and the model's
    further ``tables`` follow. Below them come the kind of standard errors, the ``footnotes``, and every diagnostic.
    """
    overview = side_by_side_table(_sample_description(fit), statistics)
    coefficients, positions = _coefficient_table(fit, sections)
    diagnostics = [*further_diagnostics, *fit.diagnostics]
    all_footnotes = [f"Standard errors: {describe_standard_errors(fit)}.", *theory_footnotes(fit), *footnotes]
    return FitSummary(
        f"{fit.name}: {fit.estimator.title(fit.spec)}",
        [overview, coefficients, *tables],
        [*all_footnotes, *map(str, diagnostics)],
        _coefficients=pd.DataFrame({"estimate": fit.estimate.params, "std_error": std_errors(fit)}),
        _distribution=fit.distribution,
        _row_positions=positions,
    )
