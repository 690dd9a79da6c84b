"""Choose the variables to which ``returns="constant"`` and ``monotone=`` apply, and warn where that is ambiguous."""

import numpy as np

from panelfrontier.core.fit import Estimator
from panelfrontier.design.dependence.algebra import Variable
from panelfrontier.design.design import Design
from panelfrontier.errors import DataWarning, Diagnostic, FormulaError, IdentificationError, PanelFrontierError
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import listing
from panelfrontier.production.derivatives import Direction, Regressor, variables_of
from panelfrontier.production.distance_by_hand import check_not_normalised_by_hand
from panelfrontier.production.identification import absorbed_inputs, diagnose_precomputed_products
from panelfrontier.production.input_diagnostics import nonlinear_variables
from panelfrontier.production.input_selection import default_inputs, group_directions, outside_group, select_inputs
from panelfrontier.production.technology import Technology


def scale_directions(technology: Technology) -> dict[str, Direction]:
    """Return the logged variables whose elasticities add up to 1 under constant returns to scale."""
    spec = technology.design.spec
    if spec.cost and not spec.theory.function:
        raise PanelFrontierError(
            "returns='constant' must tell the outputs of a cost function from its prices. Name the prices in prices=."
        )
    directions = outside_group(technology, default_inputs(technology, will_be_summed=True))
    if not directions:
        raise FormulaError(
            "returns='constant' found no input or output inside log(...). If the columns already hold logs, write the "
            "equation itself, as in constraints='lk + ll = 1'."
        )
    remedy = "If that is not what you mean, write the equation in constraints=."
    _warn_if_ambiguous(technology, directions, "returns='constant'", remedy)
    if len(directions) == 1 and not spec.theory.function:
        _warn_if_inputs_may_be_logs_already(technology, next(iter(directions)))
    return directions


def _warn_if_inputs_may_be_logs_already(technology: Technology, only_input: str) -> None:
    """Warn about continuous regressors beside the only input, whose elasticity constant returns set to 1."""
    design = technology.design
    names = [
        name
        for j, name in enumerate(design.spec.names)
        if name in design.spec.scope.columns and name not in technology.trends and len(np.unique(design.x[:, j])) > 2
    ]
    if names:
        message = (
            f"returns='constant' sets the elasticity of {only_input} to 1, because no other variable is inside log(). "
            f"If {listing(names)} holds the log of an input, write the equation in constraints= instead."
        )
        warn(Diagnostic("ambiguous-inputs", message), DataWarning)


def monotone_labels(technology: Technology) -> list[str]:
    """Return the labels of the elasticities that ``monotone=`` restricts: those named, or else every logged input's."""
    check_not_normalised_by_hand(technology, "monotone=")
    named = technology.design.spec.theory.monotone_terms
    if named:
        directions = select_inputs(technology, named, will_be_summed=False, option="monotone").directions
        for label, direction in directions.items():
            if any(isinstance(node, Regressor) for node in direction.changes):
                raise PanelFrontierError(
                    f"monotone= restricts the elasticities of variables, and {label} is only one coefficient. Name the "
                    "column that it is computed from."
                )
        warn_all(diagnose_precomputed_products(technology.design, directions))
        return list(directions)
    directions = default_inputs(technology, will_be_summed=True)
    if not directions:
        raise FormulaError(
            "monotone=True found no input inside log(...). Name the inputs' columns, as in monotone=['lk', 'll']."
        )
    remedy = "To choose the variables, list them in monotone=. For a cost function, name all the prices in prices=."
    _warn_if_ambiguous(technology, directions, "monotone=True", remedy)
    warn_all(diagnose_precomputed_products(technology.design, directions))
    return list(directions)


def check_elasticities_are_identified(estimator: Estimator, design: Design) -> None:
    """Raise an error if the theory restricts an elasticity whose level the fixed effects absorb."""
    theory = design.spec.theory
    labels = [*(f"log({name})" for name in theory.group), *theory.scale_terms, *theory.monotone_terms]
    # An input is identified if its first-order term is a regressor, which is the usual case.
    if set(labels) <= set(design.spec.names):
        return
    technology = Technology(design, theory.monotone_terms)
    directions = group_directions(technology)
    named = [*theory.scale_terms, *theory.monotone_terms]
    if named:
        directions |= select_inputs(technology, named, will_be_summed=False).directions
    absorbed = absorbed_inputs(estimator, design, directions)
    if absorbed:
        raise IdentificationError(
            f"The fixed effects absorb the first-order term of {listing(absorbed)}, so its elasticity is not "
            "identified and cannot be restricted. For monotone=, list only the other variables. For homogeneity or "
            "constant returns, keep that term in the formula, since the constraint then identifies it."
        )


def _warn_if_ambiguous(technology: Technology, directions: dict[str, Direction], option: str, remedy: str) -> None:
    """Warn about variables that are left out but may be inputs, and about logs that are included but may be time."""
    recognised = variables_of([*directions.values(), *technology.group])
    left_out = [quantity.text for quantity in technology.ambiguous_deflators]
    left_out += [variable.name for variable in nonlinear_variables(technology, recognised)]
    left_out += [log.text for log in technology.output_logs]
    trends = [label for label, direction in directions.items() if _is_like_trend(technology, direction.variables)]
    problems = []
    if left_out:
        problems.append(f"It leaves out {listing(sorted(left_out), quote=True)}, which is held fixed.")
    if trends:
        problems.append(f"{listing(trends)} is among them, although it looks like a trend. Name the trend in time=.")
    if problems:
        message = f"{option} applies to the elasticities of {listing(directions, 12)}. {' '.join(problems)} {remedy}"
        warn(Diagnostic("ambiguous-inputs", message), DataWarning)


def _is_like_trend(technology: Technology, variables: frozenset[Variable]) -> bool:
    return bool(variables) and all(map(technology.may_be_trend, variables))
