"""The summary of a linear model."""

from collections.abc import Sequence

import numpy as np

from panelfrontier.compat.fit_measures import fit_measure
from panelfrontier.core.coefficients import f_statistic_robust
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.core.goodness_of_fit import llf, rsquared
from panelfrontier.core.model_results import Gls, VarianceFunction
from panelfrontier.core.sample_size import nobs, sample_size
from panelfrontier.errors import Diagnostic
from panelfrontier.linear.firm_effects import firm_effects_of, sigma2_v
from panelfrontier.messages.wording import counted, listing
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.tables import Table
from panelfrontier.results.summary import MAX_LISTED_NAMES, LabelledCells, Sections, describe_test, fit_summary
from panelfrontier.results.summary_options import FitSummary
from panelfrontier.specification.effects import f_pooled


def linear_summary(fit: Fit, tables: Sequence[Table] = (), footnotes: Sequence[str] = ()) -> FitSummary:
    """Summarise a linear model, with any further tables and footnotes that its results class supplies."""
    all_tables = list(tables)
    diagnostics: list[Diagnostic] = []
    has_constant_firm_effects = fit.spec.firm_effects and not fit.spec.trend
    if has_constant_firm_effects:
        all_tables.append(_variance_components_table(fit))
        if not fit.estimate.gls:
            # There is a diagnostic if the estimated variance of the effects was negative, and has been set to 0.
            diagnostics = firm_effects_of(fit).truncation_diagnostics
    sections = _hausman_taylor_sections(fit)
    return fit_summary(fit, _fit_statistics(fit), sections, all_tables, [*_footnotes(fit), *footnotes], diagnostics)


@cached_statistic("instruments")
def instrument_names(fit: Fit) -> str:
    block = fit.design.blocks.get("instruments")
    return listing(block.names, MAX_LISTED_NAMES) if block else ""


def _has_panel_rsquareds(fit: Fit) -> bool:
    return bool(fit.spec.absorbed and fit.spec.firm) and not fit.spec.theory.is_distance


def _is_hausman_taylor(fit: Fit) -> bool:
    """Recognise Hausman-Taylor, which alone records its number of time-invariant instruments, ``between_rank``."""
    instrumented = fit.estimate.instrumented
    return instrumented is not None and instrumented.between_rank is not None


def slope_test_cells(fit: Fit) -> LabelledCells:
    """List the test that all slopes are zero, if it applies."""
    test = f_statistic_robust(fit)
    if not test._is_applicable:
        return []
    if test.df_denom is None:
        label = f"Wald chi-square ({test.df} df)"
    else:
        label = f"F statistic ({test.df}, {test.df_denom} df)"
    return [(label, fixed(test.statistic, 2)), ("  p-value", fixed(test.pvalue, 4))]


def _fit_statistics(fit: Fit) -> LabelledCells:
    """List the R-squareds, the test that all slopes are zero, and the log-likelihood."""
    cells: LabelledCells = [] if fit.spec.theory.is_distance else [("R-squared", fixed(rsquared(fit), 4))]
    if _has_panel_rsquareds(fit):
        for kind in ("within", "between", "overall"):
            cells.append((f"R-squared ({kind})", fixed(fit_measure(f"corr_squared_{kind}", fit), 4)))
    cells += slope_test_cells(fit)
    # After quasi-demeaning or with instruments, the Gaussian log-likelihood of the regression is not the model's.
    if not (fit.estimate.gls or fit.estimate.instrumented):
        cells.append(("Log-likelihood", fixed(llf(fit), 2)))
    return cells


def _hausman_taylor_sections(fit: Fit) -> Sections:
    """Sort the coefficients into Hausman and Taylor's four groups. Other linear models have no sections."""
    gls = fit.estimate.gls
    if not (gls and _is_hausman_taylor(fit)):
        return {}
    sections: dict[str, list[str]] = {
        "Time-varying, exogenous": [],
        "Time-varying, endogenous": [],
        "Time-invariant, exogenous": [],
        "Time-invariant, endogenous": [],
    }
    for name, is_time_varying in zip(fit.names, gls.time_varying, strict=True):
        variation = "Time-varying" if is_time_varying else "Time-invariant"
        exogeneity = "endogenous" if name in fit.spec.endogenous else "exogenous"
        sections[f"{variation}, {exogeneity}"].append(name)
    return sections


def _variance_components_table(fit: Fit) -> Table:
    gls = fit.estimate.gls
    noise_variance = sigma2_v(fit)
    effect_variance = float(np.mean(gls.sigma2_u if gls else firm_effects_of(fit).effect_variance))
    total_variance = effect_variance + noise_variance
    gamma = effect_variance / total_variance if total_variance else 0.0
    is_heteroskedastic = gls is not None and gls.variance_function is not None
    effects_label = "sigma2_u (firm effects, mean over firms)" if is_heteroskedastic else "sigma2_u (firm effects)"
    rows = [
        (effects_label, number(effect_variance)),
        ("sigma2_v (noise)", number(noise_variance)),
        ("gamma (fraction of variance due to firm effects)", fixed(gamma, 4)),
    ]
    if gls:
        theta_label = "theta (quasi-demeaning, mean over firms)" if np.ptp(gls.theta) else "theta (quasi-demeaning)"
        rows.append((theta_label, fixed(gls.theta.mean(), 4)))
    return Table(["Variance components", ""], rows)


def _variance_function_footnote(gls: Gls, function: VarianceFunction) -> str:
    bandwidths = listing(f"{bandwidth:.3g}" for bandwidth in function.bandwidth)
    footnote = (
        f"The variance of the firm effects is a smooth function of {listing(function.names)}, estimated by a local "
        f"polynomial of degree {function.degree} with bandwidth {bandwidths}. It ranges from "
        f"{np.min(gls.sigma2_u):.3g} to {np.max(gls.sigma2_u):.3g}"
    )
    firms_at_zero = int(np.sum(gls.sigma2_u == 0))
    if firms_at_zero:
        footnote += f", and is 0 for {counted(firms_at_zero, 'firm')}"
    return f"{footnote}."


def _footnotes(fit: Fit) -> list[str]:
    footnotes = []
    if fit.estimate.instrumented and not _is_hausman_taylor(fit):
        footnotes.append(f"Instrumented: {', '.join(fit.spec.endogenous)}. Instruments: {instrument_names(fit)}.")
    if fit.spec.theory.is_distance:
        footnotes.append("There is no R-squared, because a distance function has no single dependent variable.")
    if _has_panel_rsquareds(fit):
        footnotes.append("The within, between and overall R-squared are squared correlations, as in Stata.")
    if fit.estimate.is_least_squares and f_pooled(fit)._is_applicable:
        footnotes.append(describe_test(f_pooled(fit)))
    gls = fit.estimate.gls
    if gls and gls.variance_function:
        footnotes.append(_variance_function_footnote(gls, gls.variance_function))
    if fit.estimator.observations == "differences":
        used, _ = sample_size(fit)
        footnotes.append(
            f"Differencing loses {used - nobs(fit):,} of the {used:,} observations, for which the firm is not observed "
            "in the previous period."
        )
    return footnotes
