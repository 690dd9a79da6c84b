"""The sentences that tell the reader of a table which economic theory a fit imposes."""

from panelfrontier.core.fit import Fit
from panelfrontier.messages.wording import counted, joined


def theory_footnotes(fit: Fit) -> list[str]:
    """Describe the declared function, the equality constraints and the inequalities, in that order."""
    spec = fit.spec
    theory = spec.theory
    footnotes = []
    if theory.function:
        footnote = f"The {spec.function_name} function is homogeneous of degree 1 in {joined(theory.group, 'and')}."
        if theory.is_distance:
            footnote += " The coefficients are those of its log."
        footnotes.append(footnote)
    if theory.constant_returns:
        footnotes.append(
            f"Constant returns to scale are imposed: the elasticities of {joined(theory.scale_terms, 'and')} add up "
            "to 1."
        )
    if theory.equations:
        each_class = " in each class" if fit.estimate.latent_classes else ""
        footnotes.append(f"These constraints are imposed{each_class}: {'; '.join(theory.equations)}.")
    monotone = fit.estimate.substituted.monotone
    maximum = fit.estimate.maximum
    if monotone and maximum and maximum.status == "stalled":
        footnotes.append("Monotonicity could not be imposed, because the optimiser stopped before converging.")
    elif monotone:
        footnote = (
            f"Monotonicity is imposed on {joined(theory.monotone_terms, 'and')}, with "
            f"{counted(monotone.binding, 'binding constraint')}. The standard errors, the degrees of freedom and the "
            "specification tests are those of the fit without it."
        )
        if not any(diagnostic.code == "invalid-standard-errors" for diagnostic in fit.diagnostics):
            footnote += " The standard errors are therefore conservative."
        footnotes.append(footnote)
    return footnotes
