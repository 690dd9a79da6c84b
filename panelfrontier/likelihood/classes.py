"""What the estimators with classes share."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from panelfrontier.design.design import Block, Design
from panelfrontier.errors import PanelFrontierError, listing
from panelfrontier.inference.findings import Classes
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.regression import Estimate
from panelfrontier.likelihood.composed_error import ETA
from panelfrontier.likelihood.frontier import Frontier
from panelfrontier.likelihood.mixture import Evaluation, Mixture
from panelfrontier.likelihood.statistics import likelihood_of, require_estimates
from panelfrontier.numerics.groups import Array

_LEAST_SANDWICH = 1 / 16


@dataclass(frozen=True, eq=False)
class WithClasses(Frontier):
    """The terms of the logit take the place of the decay's among the blocks."""

    def blocks(self, design: Design) -> list[Block]:
        block = design.blocks.get("membership", Block(["Intercept"], np.ones((design.nobs, 1))))
        names, values = block.names, block.values
        if names[:1] != ["Intercept"]:
            raise PanelFrontierError("membership= needs its intercept. Leave out the 0 or the - 1.")
        if design.recipe.constant is None:
            raise PanelFrontierError("A frontier with classes needs an intercept. Leave out the 0 or the - 1.")
        values = design.firms.groups.means(values) if self.panel else values
        return [*super().blocks(design)[:ETA], Block([f"logit_{name}" for name in names], values)]

    def review(self, design: Design, estimate: Estimate) -> list[str]:
        assert estimate.maximum
        if not (shrunk := np.diag(estimate.cov) < _LEAST_SANDWICH * np.diag(estimate.unadjusted_cov)).any():
            return []
        return [
            f"The robust error of {listing(np.array(estimate.maximum.names)[shrunk])} is under a quarter of the "
            "Hessian's. Too few firms bear on it for a sandwich, so use the unadjusted error."
        ]

    def _mixture(self, design: Design, blocks: list[Block] | None, places: Array, inefficient: Array) -> Any:
        firms, membership = design.firms.groups if self.panel else None, (blocks or self.blocks(design))[ETA].values
        return Mixture(design.y, design.x, design.recipe.sign, firms, membership, places, inefficient)


SEPARATED = (
    "A term of membership= separates the classes, so its logit runs away and has no standard error. The likelihood is "
    "at a boundary. Leave the term out, or split the sample by it."
)


def classes_of(fit: Fit) -> Classes:
    if not (fit.estimate.maximum and fit.estimate.maximum.classes):
        raise PanelFrontierError(
            "This model has no classes. They belong to LatentClassFrontier and ZeroInefficiencyFrontier."
        )
    return fit.estimate.maximum.classes


def evaluated(fit: Fit) -> tuple[Mixture, Evaluation]:
    """The fit's mixture, without any u that is estimated at 0, and its value at the estimates."""
    require_estimates(fit)
    mixture = replace(cast(Mixture, likelihood_of(fit)), inefficient=classes_of(fit).inefficient)
    return mixture, mixture.at(fit.estimate.params)
