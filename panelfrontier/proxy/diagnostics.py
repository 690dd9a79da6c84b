"""The warnings about a proxy estimate."""

import numpy as np

from panelfrontier.core.model_results import ProxySolutions
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.proxy.options import InputTerms

# A root is probably spurious if its response is below this.
_LOWEST_RESPONSE = -0.1
# This is Staiger and Stock's (1997) rule of thumb.
_MIN_F_STATISTIC = 10
# A free input is identified in OP and LP if its mean elasticity is this many standard errors above 0.
_MIN_T_STATISTIC = 2


def diagnose_gaps(design: Design, nobs_second_stage: int) -> list[Diagnostic]:
    """Check that the second stage keeps at least half of the observations that follow a firm's first."""
    possible = design.nobs - design.firms.groups.size
    if 2 * nobs_second_stage >= possible:
        return []
    message = (
        f"The second stage has only {nobs_second_stage:,} of the {possible:,} observations that follow a firm's first, "
        f"because the others have no complete observation one period earlier. If the values of {design.spec.time} are "
        "unevenly spaced waves of a survey, number the waves 1, 2, 3 and use that as time=."
    )
    return [Diagnostic("few-lags", message)]


def diagnose_roots(solutions: ProxySolutions, terms: InputTerms, names: Array) -> list[Diagnostic]:
    """Check that ACF's solution is a root, that it is the only plausible one, and that the instruments are strong."""
    diagnostics = []
    chosen = solutions.chosen
    response = solutions.response[chosen]
    has_positive_signs = terms.are_positive(solutions.mean_elasticities)
    passed_over = solutions.mean_elasticities[solutions.is_root & ~has_positive_signs & (solutions.response > 0)]
    negative = [names[j] for j in terms.factors_of_production if (passed_over[:, j] <= 0).any()]
    if not solutions.is_root[chosen]:
        advice = "The search found none. Try another degree= or markov_degree=, or fewer terms."
        message = (
            "This solution is not a root of the moment conditions, but only a local minimum of the criterion. It is no "
            f"estimate, so it has no standard errors. {'Use solution=0.' if solutions.is_root.any() else advice}"
        )
        diagnostics.append(Diagnostic("not-a-root", message))
    elif response < _LOWEST_RESPONSE or (response < 0 and negative):
        message = (
            "This root is probably spurious. The free inputs should rise with an innovation in productivity, but their "
            f"correlation with it is {response:.2f}. What the fit takes for productivity may be the "
            "wage. Look at the other solutions, and do not rely on these estimates."
        )
        if negative:
            message += (
                f" A root with a positive response was passed over because {listing(negative)} has a "
                "coefficient below 0 there. If that is not an input, name it in controls=."
            )
        diagnostics.append(Diagnostic("spurious-root", message))
    is_plausible = solutions.is_root & has_positive_signs & ~(solutions.response <= 0)
    if is_plausible.sum() > 1:
        message = (
            f"There are several plausible roots, which are rows {listing(np.flatnonzero(is_plausible))} of solutions. "
            "The data do not say which is right, and the standard errors ignore that choice. Compare them with "
            "fit(solution=...)."
        )
        diagnostics.append(Diagnostic("several-roots", message))
    if solutions.cragg_donald < _MIN_F_STATISTIC:
        message = (
            "The instruments of the second stage are weak: the Cragg-Donald F statistic is "
            f"{solutions.cragg_donald:.1f}, below {_MIN_F_STATISTIC}. The estimates may be biased, and their intervals "
            "too short. Use fewer inputs or terms, or more data."
        )
        diagnostics.append(Diagnostic("weak-instruments", message))
    return diagnostics


def diagnose_signs(names: Array, mean_elasticities: Array) -> list[Diagnostic]:
    negative = [f"{name} ({value:.3f})" for name, value in zip(names, mean_elasticities, strict=True) if value < 0]
    if not negative:
        return []
    message = (
        f"The mean elasticity of {listing(negative)} is negative, which no technology allows. Check the proxy, and "
        "which inputs are states. If the term is not an input, name it in controls=."
    )
    return [Diagnostic("negative-elasticities", message)]


def diagnose_free_inputs(names: Array, mean_elasticities: Array, std_errors: Array) -> list[Diagnostic]:
    """Look for the failure of OP and LP that Ackerberg, Caves and Frazer (2015) describe, among the free inputs."""
    is_unidentified = mean_elasticities < _MIN_T_STATISTIC * std_errors
    if not is_unidentified.any():
        return []
    message = (
        f"The mean elasticity of {listing(names[is_unidentified])} is less than {_MIN_T_STATISTIC} standard "
        "errors above 0. An input that is chosen together with the proxy is nearly collinear with the polynomial of "
        "the first stage, which then cannot identify it. Compare with method='acf'. If the term is not an "
        "input, name it in controls=."
    )
    return [Diagnostic("collinear-input", message)]
