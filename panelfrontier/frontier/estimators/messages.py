"""The messages that explain a boundary solution, a failure to converge, or residuals with the wrong skewness."""

from dataclasses import replace

from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic
from panelfrontier.frontier.outcomes import Outcome
from panelfrontier.frontier.parameters import LN_SIGMA2_H, LN_SIGMA2_U, LN_SIGMA2_W
from panelfrontier.messages.wording import joined

# The diagnostic for each outcome of the maximisation other than an interior maximum.
EXPLANATIONS = {
    Outcome.NO_INEFFICIENCY: Diagnostic(
        "no-inefficiency",
        "sigma2_u is at its boundary of 0, so the fit reduces to least squares and every firm is estimated to be "
        "fully efficient. The parameters of inefficiency have no standard errors.",
    ),
    Outcome.INEFFICIENCY_VARIANCE_VANISHES: Diagnostic(
        "variance-at-zero",
        "The variance of inefficiency tends to its boundary of 0 for some or all observations, so its parameters have "
        "no standard errors.",
    ),
    Outcome.NO_NOISE: Diagnostic(
        "no-noise",
        "The variance of the noise tends to its boundary of 0 for some or all observations, so the frontier is "
        "deterministic for them. No parameter has a valid standard error.",
    ),
    Outcome.EXPONENTIAL_LIMIT: Diagnostic(
        "no-maximum",
        "The likelihood has no maximum: it keeps rising as mu falls without limit. At that boundary the truncated "
        "normal becomes the exponential distribution. The reported mu and sigma2_u are not estimates. Try "
        "distribution='exponential', with any determinants in skedastic=.",
    ),
    Outcome.NO_TRUNCATION: Diagnostic(
        "level-not-identified",
        "The fit is at a boundary: mu is so high that the truncation at 0 has no effect, so mu cannot be separated "
        "from the intercept. The level of efficiency is not identified, and the level of these scores is arbitrary.",
    ),
    Outcome.SYMMETRIC_SHAPE: Diagnostic(
        "level-not-identified",
        "The shape parameter tends to a boundary at which the distribution of inefficiency lies far above 0. Mean "
        "inefficiency then cannot be separated from the intercept. The level of efficiency is not identified, and the "
        "level of these scores is arbitrary. The reported ln_shape and sigma2_u are not estimates.",
    ),
    Outcome.EXTREME_SHAPE: Diagnostic(
        "no-maximum",
        "The shape parameter tends to a boundary at which almost every firm is fully efficient and a few are very "
        "inefficient. Those few may be outliers. The reported ln_shape and sigma2_u are not estimates.",
    ),
    Outcome.RUNAWAY_DECAY: Diagnostic(
        "no-maximum",
        "The likelihood has no maximum: it keeps rising as eta diverges. At that boundary, only the first or the last "
        "period has any inefficiency. The reported eta and sigma2_u are not estimates. Leave out decay=True.",
    ),
    Outcome.LINEAR_SCALING: Diagnostic(
        "level-not-identified",
        "The likelihood has no maximum: it keeps rising as the coefficients of scaling= tend to 0 and sigma2_u grows. "
        "The data show how inefficiency changes, but not its level, so the scores are arbitrary. Try other terms in "
        "scaling=.",
    ),
    Outcome.LEVEL_NOT_IDENTIFIED: Diagnostic(
        "level-not-identified",
        "With firm fixed effects and these terms in scaling=, the likelihood is flat up to a boundary. The data show "
        "how inefficiency changes, but not its level. The slopes are still valid, but the scores are arbitrary. "
        "Include a continuous term that varies within firms in scaling=, and leave out any dummy for the firms in "
        "which no term varies.",
    ),
    Outcome.PERSISTENT_VARIANCE_VANISHES: Diagnostic(
        "variance-at-zero",
        "The variance of persistent inefficiency tends to its boundary of 0 for some firms, so its parameters have no "
        "standard errors. Try fewer terms in persistent_skedastic=.",
    ),
    Outcome.DEGENERATE_CLASS: Diagnostic(
        "degenerate-class",
        "Every optimisation run ended at a boundary where one class fits a few observations exactly, or has no noise. "
        "The likelihood is unbounded there, so the reported parameters are not estimates. Use fewer classes or terms.",
    ),
    Outcome.SEPARATED_CLASSES: Diagnostic(
        "separated-classes",
        "A term of membership= predicts the class perfectly, so the fit is at a boundary. The term's logit "
        "coefficient diverges and has no standard error. Leave the term out, or split the sample by it.",
    ),
    Outcome.CONSTANT_DETERMINANT: Diagnostic(
        "unidentified-determinant",
        "A term of skedastic= does not vary within one class, for example because the class has no firm in some "
        "category. Its coefficient in that class is not identified, and has no standard error. Merge categories, or "
        "use fewer terms.",
    ),
    Outcome.NO_EFFICIENT_UNITS: Diagnostic(
        "no-efficient-firms",
        "The share of fully efficient firms is at its boundary of 0, so the fit reduces to the ordinary frontier. The "
        "logit coefficients have no standard errors. The share's confidence interval shows how large it could still "
        "be.",
    ),
    Outcome.STALLED: Diagnostic(
        "not-converged",
        "The optimiser stalled before it reached a maximum, so the reported parameters are not estimates and have no "
        "standard errors. Try a larger maxiter, start_params from a simpler model, or fewer terms.",
    ),
}

# The diagnostic for each component whose variance is estimated at 0, in a model with several components.
COMPONENT_AT_ZERO = {
    LN_SIGMA2_U: Diagnostic(
        "no-transient-inefficiency",
        "The data show no transient inefficiency: sigma2_u is at its boundary of 0. The variation within firms does "
        "not have the skewness that inefficiency would cause. All of it is attributed to noise, and every transient "
        "efficiency score is 1. Check that you chose the intended kind of frontier, such as production or cost.",
    ),
    LN_SIGMA2_H: Diagnostic(
        "no-persistent-inefficiency",
        "The data show no persistent inefficiency: sigma2_h is at its boundary of 0. The time-invariant differences "
        "between firms do not have the skewness that inefficiency would cause, so "
        "every persistent efficiency score is 1. This is an absence of evidence, and does not prove "
        "that there is no persistent inefficiency.",
    ),
    LN_SIGMA2_W: Diagnostic(
        "no-heterogeneity",
        "The data show no heterogeneity: sigma2_w is at its boundary of 0. All firms then share one frontier, and any "
        "time-invariant differences between them count as inefficiency.",
    ),
}

# The boundaries that the half-normal distribution may avoid.
_DISTRIBUTION_BOUNDARIES = (
    Outcome.INEFFICIENCY_VARIANCE_VANISHES,
    Outcome.NO_TRUNCATION,
    Outcome.SYMMETRIC_SHAPE,
    Outcome.EXTREME_SHAPE,
)


def explain_outcome(outcome: Outcome, design: Design, distribution: str, has_classes: bool) -> Diagnostic:
    """Return the diagnostic for an outcome, followed by those remedies that the model's options allow."""
    remedies = []
    if outcome is Outcome.INEFFICIENCY_VARIANCE_VANISHES:
        remedies = [f"fewer terms in {option}=" for option in ("skedastic", "mu", "scaling") if option in design.blocks]
    if outcome in _DISTRIBUTION_BOUNDARIES and distribution != "half-normal":
        half_normal = "distribution='half-normal'"
        if "mu" in design.blocks:
            half_normal += " (after moving the terms of mu= to skedastic=)"
        remedies.append(half_normal)
    if outcome is Outcome.NO_NOISE:
        remedies = ["looking for outliers", "fewer terms"]
        # The zero-inefficiency frontier has no other distribution.
        if not has_classes:
            remedies.append("another distribution")
    explanation = EXPLANATIONS[outcome]
    if not remedies:
        return explanation
    return replace(explanation, message=f"{explanation.message} Try {joined(remedies, 'or')}.")


def wrong_skew(subject: str, spec: ModelSpec, consequence: str = "") -> Diagnostic:
    """Return the diagnostic for residuals whose skewness is opposite to the one that inefficiency would cause."""
    article = "an" if spec.theory.is_distance else "a"
    # A cost or a distance function fixes the sign of inefficiency.
    other_sign = "" if spec.theory.function else f", and whether you meant cost={not spec.cost}"
    message = (
        f"{subject} are skewed the wrong way for {article} {spec.function_name} frontier. Check the specification"
        f"{other_sign}. {consequence}"
    )
    return Diagnostic("wrong-skew", message.strip())


def kodde_palm_footnote(df: int) -> str:
    """Return the footnote of a test on the boundary. Its p-value is a bound only with several restrictions."""
    return "The p-value is Kodde and Palm's upper bound." if df > 1 else ""
