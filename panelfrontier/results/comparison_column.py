"""Describe a result of this package as a column of ``compare``."""

import numpy as np

from panelfrontier.compat.comparison_columns import coefficient_frame
from panelfrontier.core.fit import Fit, cov_description
from panelfrontier.core.sample_size import entity_info
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.statistics import mean_inefficiency, uses_quadrature
from panelfrontier.messages.wording import listing
from panelfrontier.report.cells import fixed, number
from panelfrontier.report.comparison import Column
from panelfrontier.results.boundary_cells import placeholders, ratio_placeholders
from panelfrontier.results.dynamic_summary import comparison_cells
from panelfrontier.results.panel import PanelResults
from panelfrontier.results.proxy_summary import proxy_cells
from panelfrontier.results.summary import describe_standard_errors, is_effect_dummy
from panelfrontier.results.theory_footnotes import theory_footnotes

_STATUS_FOOTNOTES = {
    "boundary": "the fit is at a boundary of the parameter space. Its summary gives the details.",
    "stalled": "the optimiser stalled before it reached a maximum, so these numbers are not estimates.",
}


def comparison_column(results: PanelResults) -> Column:
    """Collect what ``compare`` shows of a result. A frontier shows its log-likelihood, and a linear model R-squared."""
    fit = results._fit
    maximum = fit.estimate.maximum
    names = results.params.index
    coefficients = coefficient_frame(names, results.params, results.bse, results.tvalues, results.pvalues)
    effect_dummies = [name for name in names if is_effect_dummy(fit, name)]
    absorbed_effects = fit.spec.absorbed if results.included_effects else []
    return Column(
        coefficients.drop(index=effect_dummies),
        dependent=fit.spec.response,
        estimator=results.name,
        std_error_kind=describe_standard_errors(fit, short=True),
        effects=[*absorbed_effects, *fit.spec.effects_as_dummies],
        nobs=results.nobs,
        rsquared=np.nan if maximum or fit.estimate.is_from_moments else results.rsquared,
        loglik=maximum.llf if maximum else np.nan,
        footnotes=_footnotes(fit),
        extra_rows=_frontier_cells(fit) | comparison_cells(fit) | proxy_cells(fit),
        has_classes=bool(fit.estimate.latent_classes),
        placeholders=placeholders(fit),
        cov_estimator=_cov_estimator(fit),
    )


def _cov_estimator(fit: Fit) -> str:
    """Return the fit's ``cov_type``. For one-way clustering, return a phrase such as "clustered by firm"."""
    description = cov_description(fit)
    if description.count("clusters)") == 1:
        return description.partition(" (")[0]
    return fit.covariance.kind


def _footnotes(fit: Fit) -> list[str]:
    maximum = fit.estimate.maximum
    footnotes = []
    if maximum and maximum.status != "converged":
        footnotes.append(_STATUS_FOOTNOTES[maximum.status])
    if fit.estimate.proxy and fit.estimate.diagnostics:
        codes = listing(diagnostic.code for diagnostic in fit.estimate.diagnostics)
        footnotes.append(f"the fit has warnings ({codes}). Its summary gives the details.")
    if fit.spec.smooth:
        footnotes.append(f"the model also includes {fit.spec.smooth_term}.")
    if fit.has_sampling_weights:
        footnotes.append("the log-likelihood is a pseudo-log-likelihood.")
    return footnotes + [footnote[0].lower() + footnote[1:] for footnote in theory_footnotes(fit)]


def _frontier_cells(fit: Fit) -> dict[str, object]:
    """Return the cells of the rows that only a stochastic frontier has, by the labels of those rows."""
    maximum = fit.estimate.maximum
    estimator = fit.estimator
    if not (maximum and isinstance(estimator, FrontierEstimator)):
        return {}
    cells: dict[str, object] = {}
    if fit.spec.firm:
        cells["Firms"] = number(int(entity_info(fit)["total"]))
    cells["Distribution"] = estimator.distribution
    title_phrases = estimator.title(fit.spec).split(", ")
    cells["Specification"] = ", ".join(phrase for phrase in title_phrases if phrase != estimator.distribution)
    if fit.has_sampling_weights:
        cells["Sampling weights"] = fit.spec.weights
    if uses_quadrature(fit):
        # For these distributions gamma depends on how the scale is defined, so E[u] is shown in its place.
        if maximum.status == "converged":
            mean, _, _ = mean_inefficiency(fit)
            cells["Mean inefficiency"] = fixed(mean)
    elif not fit.estimate.latent_classes and maximum.status != "stalled":
        sigma2_u, sigma2_v = maximum.variances[:2]
        cells["gamma"] = _gamma_cell(fit, sigma2_u, sigma2_v)
    return cells


def _gamma_cell(fit: Fit, sigma2_u: float, sigma2_v: float) -> object:
    """Return gamma = sigma2_u / (sigma2_u + sigma2_v), or the text that replaces it at a boundary."""
    texts = ratio_placeholders(fit)
    if texts is None:
        return fixed(sigma2_u / (sigma2_u + sigma2_v))
    gamma_text, _ = texts
    return gamma_text
