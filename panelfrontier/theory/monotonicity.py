"""Impose that no elasticity is negative in any observation, and test whether the data reject that."""

from dataclasses import replace

import numpy as np

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, Monotone
from panelfrontier.core.restrictions import DERIVATIVE_ERROR
from panelfrontier.design.design import Design
from panelfrontier.errors import IdentificationError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.elimination import exact_product
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.inequalities import Inequalities
from panelfrontier.production.derivatives import RightHandSide
from panelfrontier.production.elasticities import NEGATIVE_TOLERANCE
from panelfrontier.production.identification import is_unused
from panelfrontier.production.input_selection import select_inputs
from panelfrontier.production.technology import Technology
from panelfrontier.theory.monotone_inference import diagnose_rejection, diagnose_short_intervals


def impose_monotonicity(estimator: Estimator, design: Design, free: Estimate, covariance: Covariance) -> Estimate:
    """Return the estimate of ``design.substituted`` under the inequalities, given the ``free`` one without them."""
    inequalities, mean_gradients = _inequalities(design)
    if inequalities.slack(free.params).min(initial=0) >= 0:
        return replace(free, monotone=Monotone(0, free))
    try:
        estimate, binding = estimator.impose_inequalities(design.substituted, free, inequalities)
    except IdentificationError as error:
        spec = design.spec
        remedy = "check constraints=" if spec.theory.equations else "simplify the model"
        raise IdentificationError(
            f"monotone= cannot keep the elasticities of {listing(spec.theory.monotone_terms)} from being negative. "
            f"{error} List fewer variables in monotone=, or {remedy}."
        ) from None
    diagnostics = list(estimate.diagnostics)
    if len(binding):
        cluster_count = covariance.cluster_count if covariance.clusters else None
        diagnostics += diagnose_rejection(inequalities, free, estimate, cluster_count)
        spec = design.spec
        coefficients = {spec.names[j]: spec.substitution.basis[j] for j in spec.slopes if j in spec.displayed_columns}
        diagnostics += diagnose_short_intervals(inequalities.matrix[binding], free, mean_gradients | coefficients)
    return replace(estimate, monotone=Monotone(len(binding), free), diagnostics=diagnostics)


def _inequalities(design: Design) -> tuple[Inequalities, dict[str, Array]]:
    """Return one inequality in the free coefficients for each observation and variable.

    An elasticity that does not depend on the free coefficients is left out, once it is known not to be negative. So is
    that of an input which an observation does not use. The second result has the gradient of each mean elasticity.
    """
    spec = design.spec
    labels = spec.theory.monotone_terms
    technology = Technology(design, labels)
    right_hand_side = RightHandSide(design, technology.fixed_ratios)
    substitution = spec.substitution
    matrices = []
    constants = []
    mean_gradients = {}
    for label, direction in select_inputs(technology, labels, will_be_summed=False).directions.items():
        derivative = right_hand_side.derivative(direction, technology.elasticity_scale(direction))
        matrix = derivative.x
        if spec.constraints:
            matrix = exact_product(matrix, substitution.basis, DERIVATIVE_ERROR)
        constant = derivative.x @ substitution.origin + derivative.offset
        mean_gradients[f"the mean elasticity of {label}"] = matrix.mean(axis=0)
        is_used = ~is_unused(design, direction)
        is_free = matrix.any(axis=1) & is_used
        if (constant[is_used & ~is_free] < -NEGATIVE_TOLERANCE).any():
            raise IdentificationError(
                f"The constraints contradict monotone=, because they make the elasticity of {label} negative. Correct "
                "them, or leave that variable out of monotone=."
            )
        matrices.append(matrix.T if is_free.all() else matrix.T[:, is_free])
        constants.append(constant[is_free])
    return Inequalities(np.hstack(matrices).T, np.concatenate(constants)), mean_gradients
