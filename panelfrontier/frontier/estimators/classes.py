"""What the latent-class and zero-inefficiency estimators have in common."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.core.model_results import Classes
from panelfrontier.core.regression import Estimate
from panelfrontier.design.design import Block, Design
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.frontier.estimators.blocks import Blocks, NamedTerms
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.likelihoods.mixture import MixtureEvaluation, MixtureLikelihood
from panelfrontier.frontier.maximum import require_estimates
from panelfrontier.frontier.parameters import LOGIT, Terms
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array

# A robust variance below this share of the variance from the Hessian rests on too few firms to be reliable.
_LEAST_ROBUST_VARIANCE_RATIO = 1 / 16


@dataclass(frozen=True, eq=False)
class MixtureEstimator(FrontierEstimator):
    """The base of the finite-mixture estimators, in which each unit belongs to one of several unobserved classes.

    A unit is a firm in a panel model, and otherwise an observation. The class probabilities are a multinomial logit
    in the terms of ``membership=``.
    """

    def blocks(self, design: Design) -> Blocks:
        """Return the blocks of one class, followed by the terms of the logit. In a panel those are firm means."""
        membership = design.blocks.get("membership", Block(["Intercept"], np.ones((design.nobs, 1))))
        for option in ("membership", "skedastic"):
            if option in design.blocks and design.blocks[option].names[:1] != ["Intercept"]:
                raise PanelFrontierError(f"{option}= needs its intercept. Leave out the 0 or the - 1.")
        if design.spec.constant is None:
            remedy = "the constraint on it" if design.spec.eliminated else "the 0 or the - 1"
            raise PanelFrontierError(f"A frontier with classes needs an intercept. Leave out {remedy}.")
        values = design.firms.groups.means(membership.values) if self.panel else membership.values
        logit = NamedTerms([f"logit_{name}" for name in membership.names], Terms(values))
        return super().blocks(design) | {LOGIT: logit}

    def _class_structure(self, parameters_per_class: int) -> tuple[Array, Array]:
        """Return the positions of each class's parameters in the parameter vector, and which classes have a u."""
        raise NotImplementedError

    def likelihood(self, design: Design, blocks: Blocks | None = None) -> MixtureLikelihood:
        class_blocks = dict(blocks or self.blocks(design))
        membership = class_blocks.pop(LOGIT).terms.values
        frontier = super().likelihood(design, class_blocks)
        positions, has_inefficiency = self._class_structure(frontier.layout.size)
        return MixtureLikelihood(frontier, membership, positions, has_inefficiency)

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        """Return a diagnostic if a robust standard error is implausibly small, as it can be in a small class."""
        assert estimate.maximum
        is_too_small = np.diag(estimate.cov) < _LEAST_ROBUST_VARIANCE_RATIO * np.diag(estimate.unadjusted_cov)
        if not is_too_small.any():
            return []
        parameters = listing(np.array(estimate.maximum.names)[is_too_small])
        message = (
            f"For {parameters}, the robust standard error is less than a quarter of the one from the Hessian. Too few "
            "firms contribute to the estimate for the sandwich estimator to be reliable, so use the unadjusted "
            "standard error."
        )
        return [Diagnostic("invalid-standard-errors", message)]


def classes_of(fit: Fit) -> Classes:
    """Return the record of a fit's classes, or raise an error if it has none."""
    if not (fit.estimate.maximum and fit.estimate.maximum.classes):
        raise PanelFrontierError(
            "This model has no classes. Only LatentClassFrontier and ZeroInefficiencyFrontier have them."
        )
    return fit.estimate.maximum.classes


def mixture_at_estimates(fit: Fit) -> tuple[MixtureLikelihood, MixtureEvaluation]:
    """Return the fit's mixture likelihood and its evaluation at the estimates.

    A class whose sigma2_u is estimated at 0 has no inefficiency term in this likelihood.
    """
    require_estimates(fit)
    unrestricted = cast(MixtureEstimator, fit.estimator).likelihood(fit.design)
    mixture = replace(unrestricted, inefficient=classes_of(fit).has_inefficiency)
    return mixture, mixture.evaluate(fit.estimate.params)
