"""Endogenous inputs in a frontier, by the residuals of their first stage (Kutlu 2010)."""

from dataclasses import replace

import numpy as np

from panelfrontier.design.design import Block, Design
from panelfrontier.errors import IdentificationError, listing
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.hypothesis import wald
from panelfrontier.inference.instruments import first_stage
from panelfrontier.inference.regression import Estimate, second_stage
from panelfrontier.inference.transforms import exogenous, levels, with_instruments
from panelfrontier.likelihood.composed_error import SLOPES, FrontierLikelihood
from panelfrontier.likelihood.frontier_search import Search
from panelfrontier.numerics.groups import Array, Groups, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, vanished

_UNDER_THE_NULL = "Under this null the first stage adds no error, so the test leaves it out, unlike the table's errors."


class FirstStage:
    def __init__(self, design: Design) -> None:
        self.design, self.regression = (
            design,
            with_instruments(levels(design), design, design.blocks["instruments"].values),
        )
        assert self.regression.projected is not None and self.regression.instruments
        self.projected = second_stage(self.regression, design)
        endogenous, self.basis = ~exogenous(design), self.regression.instruments()
        self.residuals = (design.x - self.regression.projected)[:, endogenous]
        if (exact := vanished(self.residuals, design.x[:, endogenous])).any():
            raise IdentificationError(
                f"The instruments fit {listing(np.array(design.recipe.endogenous)[exact])} exactly. Take it as "
                "exogenous."
            )

    @property
    def slopes(self) -> Block:
        names = [*self.design.recipe.names, *(f"control_{name}" for name in self.design.recipe.endogenous)]
        return Block(names, stack_columns(self.design.x, self.residuals))

    def _added_variance(self, likelihood: FrontierLikelihood, found: Search, units: Groups) -> Array:
        """What the first stage's error adds, through the second step's gradient."""
        x, count = likelihood.blocks[SLOPES], len(self.design.recipe.names)
        moves = np.zeros((units.size, len(found.params)))
        for j, residuals in enumerate(self.residuals.T, count):
            step, scores = 1e-4 * residuals.std(), units.sums(scale_rows(self.basis, residuals))
            for direction, score in zip(self.basis.T, scores.T, strict=True):
                gradients = []
                for shift in (step, -step):
                    moved = x.copy(order="F")
                    moved[:, j] -= shift * direction
                    gradients.append(
                        replace(likelihood, blocks=[moved, *likelihood.blocks[1:]]).value_and_gradient(found.params)[1]
                    )
                moves += np.outer(score, (gradients[0] - gradients[1]) / (2 * step))
        influence = moves @ np.nan_to_num(found.bread) @ np.nan_to_num(found.bread).T
        return influence.T @ influence

    def corrected(
        self, estimate: Estimate, likelihood: FrontierLikelihood, found: Search, covariance: Covariance
    ) -> Estimate:
        """Test the controls with the second step's own covariance, and then add the first step's error to it."""
        design, instruments = self.design, self.regression.instrumented
        assert estimate.maximum and instruments
        at = slice(len(design.recipe.names), likelihood.spans[SLOPES].stop)
        null = f"{listing(design.recipe.endogenous)} is uncorrelated with the noise"
        test = wald("Wald test of endogeneity", null, estimate.params[at], estimate.cov[at, at])
        if test.null:
            test = replace(test, note=_UNDER_THE_NULL)
        units = (
            covariance.clusters[0].groups
            if covariance.clusters
            else likelihood.firms or Groups(np.arange(design.nobs), design.nobs)
        )
        with np.errstate(all="ignore"):
            added = self._added_variance(likelihood, found, units)
        strength, weak = first_stage(LeastSquares(design.x), self.projected, design, instruments, None, design.nobs)
        return replace(
            estimate,
            cov=estimate.cov + added,
            unadjusted_cov=estimate.unadjusted_cov + added,
            instrumented=replace(instruments, strength=strength),
            maximum=replace(estimate.maximum, endogeneity=test),
            notes=estimate.notes + weak,
        )
