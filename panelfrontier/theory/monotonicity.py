"""Impose that no elasticity is negative in any observation, and test whether the data reject that."""

from dataclasses import replace

import numpy as np
from scipy import stats

from panelfrontier.core.fit import Estimator
from panelfrontier.core.hypothesis import wald
from panelfrontier.core.regression import Estimate, Monotone
from panelfrontier.core.restrictions import DERIVATIVE_ERROR
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, IdentificationError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.elimination import exact_product
from panelfrontier.numerics.groups import Array, column_norms
from panelfrontier.optimize.inequalities import Inequalities
from panelfrontier.production.derivatives import RightHandSide
from panelfrontier.production.elasticities import NEGATIVE_TOLERANCE
from panelfrontier.production.input_selection import select_inputs
from panelfrontier.production.technology import Technology

_SIGNIFICANCE_LEVEL = 0.05
# An eigenvalue of the inequalities' scaled cross-product matrix below this is an error of the numerical derivatives.
_RANK_TOLERANCE = 1e-12


def impose_monotonicity(estimator: Estimator, design: Design, free: Estimate) -> Estimate:
    """Return the estimate of ``design.substituted`` under the inequalities, given the ``free`` one without them."""
    inequalities = _inequalities(design)
    if inequalities.slack(free.params).min(initial=0) >= 0:
        return replace(free, monotone=Monotone(0, free))
    try:
        estimate, binding = estimator.impose_inequalities(design.substituted, free, inequalities)
    except IdentificationError as error:
        labels = listing(design.spec.theory.monotone_terms)
        raise IdentificationError(
            f"monotone= cannot keep the elasticities of {labels} from being negative. {error} List fewer variables in "
            "monotone=, or simplify the model."
        ) from None
    diagnostics = [*estimate.diagnostics, *_diagnose_rejection(inequalities.matrix, free, estimate)]
    return replace(estimate, monotone=Monotone(binding, free), diagnostics=diagnostics)


def _inequalities(design: Design) -> Inequalities:
    """Return one inequality in the free coefficients for each observation and variable.

    An elasticity that does not depend on the free coefficients is left out, once it is known not to be negative.
    """
    spec = design.spec
    labels = spec.theory.monotone_terms
    technology = Technology(design, labels)
    right_hand_side = RightHandSide(design, technology.fixed_ratios)
    substitution = spec.substitution
    matrices = []
    constants = []
    for label, direction in select_inputs(technology, labels, will_be_summed=False).directions.items():
        derivative = right_hand_side.derivative(direction, technology.elasticity_scale(direction))
        matrix = derivative.x
        if spec.constraints:
            matrix = exact_product(matrix, substitution.basis, DERIVATIVE_ERROR)
        constant = derivative.x @ substitution.origin + derivative.offset
        is_free = matrix.any(axis=1)
        if (constant[~is_free] < -NEGATIVE_TOLERANCE).any():
            raise IdentificationError(
                f"The constraints contradict monotone=, because they make the elasticity of {label} negative. Correct "
                "them, or leave that variable out of monotone=."
            )
        matrices.append(matrix.T if is_free.all() else matrix.T[:, is_free])
        constants.append(constant[is_free])
    return Inequalities(np.hstack(matrices).T, np.concatenate(constants))


def _restricted_combinations(matrix: Array) -> Array:
    """Return a basis of the row space of the inequalities: the combinations of the slopes that they restrict."""
    norms = column_norms(matrix)
    used = np.flatnonzero(norms)
    gram = (matrix.T @ matrix)[np.ix_(used, used)] / np.outer(norms[used], norms[used])
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    basis = eigenvectors[:, eigenvalues > _RANK_TOLERANCE * eigenvalues[-1]]
    combinations = np.zeros((basis.shape[1], matrix.shape[1]))
    combinations[:, used] = basis.T * norms[used]
    return combinations


def _diagnose_rejection(matrix: Array, free: Estimate, monotone: Estimate) -> list[Diagnostic]:
    """Compare the Wald distance between the two estimates with chi-square on the rank of the inequalities.

    That distribution bounds the true one, a mixture of chi-squares, from above (Kodde and Palm 1986). The distance
    uses the fit's covariance, or the unadjusted one if there are too few clusters for it.
    """
    combinations = _restricted_combinations(matrix)
    used = np.flatnonzero(combinations.any(axis=0))
    combinations = combinations[:, used]
    difference = combinations @ (free.params - monotone.params)[used]
    for cov in (free.cov, free.unadjusted_cov):
        test = wald("Wald", "monotonicity", difference, combinations @ cov[np.ix_(used, used)] @ combinations.T)
        if test._is_applicable:
            break
    if not test.pvalue < _SIGNIFICANCE_LEVEL:
        return []
    critical_value = stats.chi2.isf(_SIGNIFICANCE_LEVEL, test.df)
    message = (
        f"The data reject monotonicity. The Wald distance between the estimates with and without it is "
        f"{test.statistic:.1f}, and its 5% critical value is at most {critical_value:.1f}. Fit the model without "
        "monotone=, and use regularity() to see where the elasticities are negative."
    )
    return [Diagnostic("monotonicity-rejected", message)]
