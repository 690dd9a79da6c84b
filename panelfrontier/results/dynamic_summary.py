"""The summary of a dynamic panel, and its rows in a comparison of several fits."""

from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.model_results import Dynamic
from panelfrontier.core.sample_size import sample_size
from panelfrontier.dynamic.estimator import DynamicEstimator
from panelfrontier.dynamic.gmm import LEVELS
from panelfrontier.dynamic.reading import InstrumentedVariable
from panelfrontier.messages.wording import listing
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.grid import Row
from panelfrontier.report.tables import Table
from panelfrontier.results.linear_summary import instrument_names, slope_test_cells
from panelfrontier.results.summary import MAX_LISTED_NAMES, LabelledCells, fit_summary
from panelfrontier.results.summary_options import FitSummary


def _tests(estimator: DynamicEstimator, dynamic: Dynamic) -> dict[str, HypothesisTest]:
    """Return the specification tests that are printed, by their labels."""
    tests = {f"AR({order})": test for order, test in dynamic.serial_correlation.items()}
    if estimator.options.is_gmm:
        tests["Hansen"] = dynamic.overidentification["hansen"]
    if LEVELS in dynamic.difference_in_hansen:
        tests["Difference-in-Hansen, levels"] = dynamic.difference_in_hansen[LEVELS]
    return tests


def dynamic_summary(fit: Fit) -> FitSummary:
    estimator = fit.estimator
    dynamic = fit.estimate.dynamic
    assert isinstance(estimator, DynamicEstimator) and dynamic is not None
    statistics: LabelledCells = []
    footnotes = []
    if estimator.options.is_gmm:
        statistics.append(("Instruments", number(dynamic.instrument_count)))
        footnotes += _instrument_footnotes(fit, estimator)
    statistics += slope_test_cells(fit)

    rows: list[Row] = []
    for label, test in _tests(estimator, dynamic).items():
        if test._is_applicable:
            rows.append((label, fixed(test.statistic, 2), test.dist_name, fixed(test.pvalue, 4)))
        else:
            rows.append((label, "not available", "", ""))
            footnotes.append(f"{label} is not available, because {test.note}")
    footnotes.append(
        "The AR tests are Arellano and Bond's, of the differenced residuals. AR(1) should reject, and "
        f"AR({estimator.serial_correlation_order}) should not."
    )
    complete_count, _ = sample_size(fit)
    if complete_count > dynamic.nobs:
        footnotes.append(
            f"Removing the firm effects loses {complete_count - dynamic.nobs:,} of the {complete_count:,} complete "
            "rows."
        )
    table = Table(["Specification tests", "Statistic", "Distribution", "p-value"], rows)
    return fit_summary(fit, statistics, {}, [table], footnotes)


def _describe_lags(variable: InstrumentedVariable) -> str:
    if variable.last_lag is None:
        return f"lags {variable.first_lag} and beyond of {variable.name}"
    if variable.last_lag == variable.first_lag:
        return f"lag {variable.first_lag} of {variable.name}"
    return f"lags {variable.first_lag} to {variable.last_lag} of {variable.name}"


def _describe_difference(variable: InstrumentedVariable) -> str:
    lag = variable.first_lag - 1
    return f"lag {lag} of the difference of {variable.name}" if lag else f"the difference of {variable.name}"


def _instrument_footnotes(fit: Fit, estimator: DynamicEstimator) -> list[str]:
    options = estimator.options
    exogenous = [text for text in (listing(estimator.roles.exogenous, MAX_LISTED_NAMES), instrument_names(fit)) if text]
    dummies = ["the period dummies"] if set(estimator.roles.deterministic) - {"Intercept"} else []
    transformed = [*map(_describe_lags, estimator.variables), *exogenous, *([] if options.is_system else dummies)]
    equations = "differences" if options.transform == "differences" else "orthogonal deviations"
    footnotes = [f"Instruments for the {equations}: {'; '.join(transformed)}."]
    if options.is_system:
        in_levels = list(map(_describe_difference, estimator.variables))
        if options.exog_instruments != "transformed":
            in_levels += exogenous
        in_levels += ["the constant"] * ("Intercept" in fit.names) + dummies
        footnotes.append(f"Instruments for the levels: {'; '.join(in_levels) or 'none'}.")
    if options.collapse:
        footnotes.append("The instruments are collapsed.")
    return footnotes


def comparison_cells(fit: Fit) -> dict[str, object]:
    """Return the cells of the rows that only a dynamic panel has in ``compare``, by the labels of those rows."""
    estimator = fit.estimator
    dynamic = fit.estimate.dynamic
    if not (dynamic and isinstance(estimator, DynamicEstimator)):
        return {}
    cells: dict[str, object] = {"Firms": number(dynamic.firm_count), "Specification": estimator.title(fit.spec)}
    if estimator.options.is_gmm:
        cells["Instruments"] = number(dynamic.instrument_count)
    for label, test in _tests(estimator, dynamic).items():
        cells[f"{label}, p-value"] = fixed(test.pvalue, 3) if test._is_applicable else "not available"
    return cells
