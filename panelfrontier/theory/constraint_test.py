"""The Wald test of a fit's equality constraints, in the model without them."""

from dataclasses import replace

import numpy as np

from panelfrontier.core.coefficients import diagnose_joint_test, wald_test_of_matrix
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.substitution import declared_estimate
from panelfrontier.design.theory import Theory
from panelfrontier.errors import Diagnostic, IdentificationError, PanelFrontierError
from panelfrontier.messages.wording import joined
from panelfrontier.numerics.groups import Array

_NAME = "Wald test of the constraints"


def constraint_test(fit: Fit) -> HypothesisTest:
    """Fit the model without its equalities, and test them there with the same kind of covariance.

    The homogeneity that defines a distance function is kept. Any inequalities are left out. The test is in its F form
    for a linear model, and in its chi-square form for a likelihood.
    """
    theory = fit.spec.theory
    if len(fit.spec.constraints) == len(theory.defining_constraints):
        raise PanelFrontierError(_why_nothing_to_test(theory))
    unconstrained = _fit_without_constraints(fit)
    maximum = unconstrained.estimate.maximum
    if maximum and maximum.status == "stalled":
        return HypothesisTest.not_applicable(_NAME, "the fit without the constraints did not converge.")

    matrix, values = _constraint_equations(fit, unconstrained.names)
    test = wald_test_of_matrix(unconstrained, matrix, values, use_f=maximum is None, null=_null_hypothesis(theory))
    test = replace(test, name=_NAME)
    diagnostic = diagnose_joint_test(unconstrained, test.df)
    if diagnostic:
        test = test._with_diagnostic(diagnostic)
    if maximum and maximum.status == "boundary":
        message = (
            "The fit without the constraints is at a boundary of the parameter space, so the chi-square distribution "
            "is only a guide."
        )
        test = test._with_diagnostic(Diagnostic("test-at-boundary", message))
    return test


def _why_nothing_to_test(theory: Theory) -> str:
    if theory.is_distance:
        return (
            "Homogeneity defines a distance function, which cannot be estimated without it, so it cannot be tested. "
            "constraint_test() tests what constraints= and returns= add to it."
        )
    if theory.has_equalities:
        return (
            "The formula is written in ratios that already satisfy the constraints, so there is nothing to test. Write "
            "it without the ratios."
        )
    return "This fit has no constraints to test. Pass constraints=, returns= or prices= to the model, or use wald_test."


def _null_hypothesis(theory: Theory) -> str:
    # An expression without an equals sign is set to 0.
    parts = [equation if "=" in equation else f"{equation} = 0" for equation in theory.equations]
    if theory.function and not theory.is_distance:
        parts.append("cost is homogeneous of degree 1 in the prices")
    if theory.constant_returns:
        parts.append("returns to scale are constant")
    return joined(parts, "and")


def _fit_without_constraints(fit: Fit) -> Fit:
    spec = replace(fit.spec, constraints=fit.spec.theory.defining_constraints)
    design = replace(fit.design, spec=spec)
    # A likelihood also starts from the constrained estimates, so that it cannot end at a lower maximum.
    estimator = fit.estimator.starting_from(design, dict(zip(fit.names, fit.estimate.params, strict=True)))
    try:
        estimate = estimator.for_substituted(design).estimate(design.substituted, fit.covariance)
    except IdentificationError as error:
        raise IdentificationError(
            "The constraints cannot be tested, because the model is not identified without them. That happens if the "
            "fixed effects absorb a constrained regressor, or if an instrument exists only through a constraint."
        ) from error
    return Fit(fit.name, estimator, spec, design, declared_estimate(estimator, design, estimate), fit.covariance)


def _constraint_equations(fit: Fit, names: list[str]) -> tuple[Array, Array]:
    """Return R and q of the fit's constraints R b = q, with a column for each of these parameters.

    Each row sets one eliminated parameter equal to its expression in the free ones.
    """
    constrained = fit.estimate.constrained
    assert constrained
    equations = np.eye(len(fit.names))
    equations[:, constrained.free] -= constrained.basis
    eliminated = np.flatnonzero(equations.any(axis=1))
    # The parameters are matched by name, because a constraint can change the number of control functions.
    matrix = np.zeros((len(eliminated), len(names)))
    for j in np.flatnonzero(equations.any(axis=0)):
        matrix[:, names.index(fit.names[j])] = equations[eliminated, j]
    return matrix, constrained.origin[eliminated]
