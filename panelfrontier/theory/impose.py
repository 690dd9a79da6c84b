"""Give a design the constraints that follow from the user's equations and from the declared technology."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.theory import REGRESSORS, Constraint, Substitution, Theory
from panelfrontier.errors import IdentificationError, PanelFrontierError
from panelfrontier.messages.issuing import warn_all
from panelfrontier.messages.wording import joined
from panelfrontier.numerics.elimination import eliminate
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import is_rounding_error
from panelfrontier.production.identification import diagnose_precomputed_products
from panelfrontier.production.input_selection import default_inputs, group_directions
from panelfrontier.production.technology import Technology
from panelfrontier.theory.diagnostics import (
    warn_if_group_is_taken_as_exogenous,
    warn_if_logs_are_shifted,
    warn_if_numeraire_is_left_out,
)
from panelfrontier.theory.equations import Equations, column_names, read_equations
from panelfrontier.theory.group import check_group, check_response_is_log
from panelfrontier.theory.homogeneity import homogeneity_equations
from panelfrontier.theory.variables import monotone_labels, scale_directions

# The regressors' sizes only guide the choice of the coefficients to eliminate, so this many rows are enough.
_ROWS_FOR_SIZES = 1_000


def impose_theory(design: Design, determinant_prefixes: Mapping[str, str]) -> Design:
    """Return the design with its constraints, and with the labels of the elasticities that the theory restricts.

    ``determinant_prefixes`` is as in ``read_equations``.
    """
    theory = design.spec.theory
    if not (theory.has_equalities or theory.is_monotone):
        return design
    user_equations = read_equations(design, determinant_prefixes)
    theory, technology_equations = _apply_technology(design)

    regressor_equations = list(technology_equations)
    if REGRESSORS in user_equations:
        regressor_equations.append(user_equations.pop(REGRESSORS))
    constraints = _solve(design, REGRESSORS, regressor_equations)
    _check_constant_is_free(design, constraints)
    for role, equations in user_equations.items():
        determinant_constraints = _solve(design, role, [equations])
        _check_determinants(design, role, determinant_constraints)
        constraints += determinant_constraints
    if theory.is_distance:
        is_only_equation = len(regressor_equations) == 1 and not user_equations
        defining = constraints if is_only_equation else _solve(design, REGRESSORS, technology_equations[:1])
        theory = replace(theory, defining_constraints=defining)

    constrained = replace(design, spec=replace(design.spec, theory=theory, constraints=constraints))
    _check_something_is_free(constrained)
    return constrained


def _apply_technology(design: Design) -> tuple[Theory, list[Equations]]:
    """Return the theory with its labels, and the equations of homogeneity in the group and of constant returns."""
    theory = design.spec.theory
    if not (theory.function or theory.constant_returns or theory.is_monotone):
        return theory, []
    technology = Technology(design, theory.monotone_terms)
    equations = []
    if theory.function:
        check_group(technology)
        check_response_is_log(technology, theory.declaration)
        group = group_directions(technology)
        equations.append(homogeneity_equations(technology, group, 1, theory.declaration))
        warn_if_logs_are_shifted(technology, group, theory.declaration)
    if theory.is_distance:
        warn_if_group_is_taken_as_exogenous(design)
    elif theory.function:
        warn_if_numeraire_is_left_out(technology)
    if theory.constant_returns:
        option = "returns='constant'"
        check_response_is_log(technology, option)
        directions = scale_directions(technology)
        # Outside its group, the derivatives of a distance function are minus the elasticities.
        degree = -1 if theory.is_distance else 1
        equations.append(homogeneity_equations(technology, directions, degree, option))
        warn_if_logs_are_shifted(technology, directions, option)
        theory = replace(theory, scale_terms=list(directions))
    if equations:
        warn_all(diagnose_precomputed_products(design, default_inputs(technology, will_be_summed=True)))
    if theory.is_monotone:
        theory = replace(theory, monotone_terms=monotone_labels(technology))
    return theory, equations


def _solve(design: Design, role: str, equations: list[Equations]) -> list[Constraint]:
    """Solve the equations of one role for some of its coefficients. Equations that others imply count once."""
    if not equations:
        return []
    names = column_names(design, role)
    x = design.x if role == REGRESSORS else design.blocks[role].values
    sizes = np.abs(x[:: max(1, len(x) // _ROWS_FOR_SIZES)]).max(axis=0)
    solved = eliminate(
        np.vstack([matrix for matrix, _ in equations]),
        np.concatenate([values for _, values in equations]),
        _elimination_priority(design, role),
        np.where(sizes > 0, sizes, 1),
    )
    if not solved.is_consistent:
        raise IdentificationError(
            f"The constraints contradict each other, so no coefficients satisfy {_sources(design.spec.theory)}. "
            "Remove or correct one of them."
        )
    constraints = []
    for row, value, pivot in zip(solved.matrix, solved.values, solved.pivots, strict=True):
        weights = {names[j]: -float(row[j]) for j in np.flatnonzero(row) if j != pivot}
        constraints.append(Constraint(role, names[pivot], float(value), weights))
    return constraints


def _sources(theory: Theory) -> str:
    sources = [repr(equation) for equation in theory.equations]
    if theory.function:
        sources.append(f"the homogeneity of {theory.declaration}")
    if theory.constant_returns:
        sources.append("returns='constant'")
    return joined(sources, "and")


def _elimination_priority(design: Design, role: str) -> Array:
    """Rank the coefficients by how soon they are eliminated. An intercept comes last.

    An eliminated regressor is added to the columns of the free ones. Exogenous regressors are eliminated before
    endogenous ones, so that every exogenous column stays exogenous and remains an instrument. For Hausman and Taylor's
    instruments, time-invariant regressors go before time-varying ones in the same way.
    """
    names = column_names(design, role)
    priority: Array = 4.0 * (np.array(names) == "Intercept")
    spec = design.spec
    if role == REGRESSORS and spec.endogenous:
        priority += 2 * np.isin(names, spec.endogenous)
        if spec.firm_effects:
            priority += ~is_rounding_error(design.firms.groups.demean(design.x), design.x)
        # An exogenous intercept must go before an endogenous regressor too.
        priority[np.array(names) == "Intercept"] = 1.5
    return priority


def _check_constant_is_free(design: Design, constraints: list[Constraint]) -> None:
    """Raise an error for a constraint on the intercept of a model with effects, since the effects would undo it."""
    spec = design.spec
    if spec.constant is None or not spec.absorbed:
        return
    if not Substitution.of(spec.names, constraints).allows_shift(spec.constant):
        raise PanelFrontierError(
            f"A constraint restricts the intercept, which in this model is only the mean of the effects of "
            f"{joined(spec.absorbed, 'and')}. Constrain the slopes alone."
        )


def _check_determinants(design: Design, role: str, constraints: list[Constraint]) -> None:
    """Raise an error for the constraints on determinants that the likelihood cannot take."""
    names = design.blocks[role].names
    # The scaling function has no intercept.
    parameter_count = len(names) - (role == "scaling" and "Intercept" in names)
    if len(constraints) >= parameter_count:
        raise PanelFrontierError(
            f"The constraints fix every coefficient of {role}=. Leave one of them free, or leave the option out."
        )
    has_known_part = any(constraint.constant for constraint in constraints)
    if has_known_part and (role == "membership" or (role == "mu" and "scaling" in design.blocks)):
        model = "" if role == "membership" else " of a model with scaling="
        raise PanelFrontierError(
            f"A constraint on the coefficients of {role}={model} must have 0 on its right side, as in a - b = 0. "
            "Test another value with wald_test."
        )


def _check_something_is_free(design: Design) -> None:
    spec = design.spec
    free_names = [spec.names[j] for j in spec.substitution.free]
    if not free_names and spec.names and not spec.absorbed:
        raise IdentificationError("The constraints fix every coefficient, so nothing is left to estimate. Remove one.")
    if spec.endogenous and set(spec.endogenous).isdisjoint(free_names):
        raise IdentificationError(
            f"The constraints fix the coefficient of {joined(spec.endogenous, 'and')}, so no endogenous regressor is "
            "left to instrument. Write it as an ordinary regressor, or remove the constraint."
        )
