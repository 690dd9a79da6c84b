"""Turn the text of ``constraints=`` into equations in the coefficients of the regressors and of the determinants."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.theory import REGRESSORS
from panelfrontier.errors import PanelFrontierError
from panelfrontier.formula.restrictions import read_restrictions
from panelfrontier.messages.wording import joined
from panelfrontier.numerics.groups import Array

_INEQUALITY = re.compile(r"[<>≤≥]")
_CLASS_PREFIX = re.compile(r"\b(class|logit)\d+_")
# The parameters of a likelihood that are neither coefficients of the frontier nor slopes of determinants.
_OTHER_PARAMETER = re.compile(
    r"\b((ln_)?sigma2?_[uvwh](_Intercept)?|logit_Intercept|mu|eta|ln_shape|gamma|lambda|control_\w+)\b"
)


class Equations(NamedTuple):
    """The equations ``matrix @ b = values``."""

    matrix: Array
    values: Array


def column_names(design: Design, role: str) -> list[str]:
    """Name the columns of the design matrix, or those of the determinants of one option."""
    return design.spec.names if role == REGRESSORS else design.blocks[role].names


def read_equations(design: Design, prefixes: Mapping[str, str]) -> dict[str, Equations]:
    """Return the user's equations by role, each with one column for every column of that role's matrix.

    ``prefixes`` maps each option whose determinants have coefficients, such as "skedastic", to the prefix of their
    names. It is empty for a linear model.
    """
    texts = design.spec.theory.equations
    if not texts:
        return {}
    parameters = _constrainable_parameters(design, prefixes)
    try:
        matrix, values, _ = read_restrictions(texts, list(parameters))
    except PanelFrontierError as error:
        raise _explained(error, ", ".join(texts), list(parameters), is_likelihood=bool(prefixes)) from None

    roles = np.array([role for role, _ in parameters.values()])
    positions = np.array([position for _, position in parameters.values()])
    for row in matrix:
        if len(set(roles[row != 0])) > 1:
            names = joined(np.array(list(parameters))[row != 0].tolist(), "and")
            raise PanelFrontierError(
                f"A constraint links {names}, which belong to different equations of the model. Constrain the "
                "frontier, and the determinants of each option, separately."
            )
    equations = {}
    for role in dict.fromkeys(roles.tolist()):
        coefficients = matrix[:, roles == role]
        rows = coefficients.any(axis=1)
        if rows.any():
            padded = np.zeros((rows.sum(), len(column_names(design, role))))
            padded[:, positions[roles == role]] = coefficients[rows]
            equations[role] = Equations(padded, values[rows])
    return equations


def _constrainable_parameters(design: Design, prefixes: Mapping[str, str]) -> dict[str, tuple[str, int]]:
    """Map the name of each parameter that can be constrained to its role and the position of its column."""
    parameters = {name: (REGRESSORS, j) for j, name in enumerate(design.spec.names)}
    for role, prefix in prefixes.items():
        if role not in design.blocks:
            continue
        for j, name in enumerate(design.blocks[role].names):
            # The search for the maximum needs every other intercept, to reach the model without a component.
            if name != "Intercept" or role == "mu":
                parameters.setdefault(f"{prefix}_{name}", (role, j))
    return parameters


def _explained(error: PanelFrontierError, text: str, names: list[str], is_likelihood: bool) -> PanelFrontierError:
    """Replace the parser's error if the text is an inequality, or names a parameter that cannot be constrained."""
    remainder = text
    for name in sorted(names, key=len, reverse=True):
        remainder = re.sub(rf"(?<!\w){re.escape(name)}(?!\w)", " ", remainder)
    if _INEQUALITY.search(remainder):
        return PanelFrontierError(
            f"constraints= takes only equalities, and {text!r} has an inequality. To keep elasticities from being "
            "negative, pass monotone=True or a list of columns."
        )
    if not is_likelihood:
        return error
    if _CLASS_PREFIX.search(remainder):
        return PanelFrontierError(
            f"A constraint holds in every latent class, but {text!r} names one class. Leave out the class's prefix. To "
            "compare classes, use wald_test."
        )
    other = _OTHER_PARAMETER.search(remainder)
    if other:
        return PanelFrontierError(
            f"{other[0]} cannot be constrained. constraints= applies to the coefficients of the frontier and to the "
            "slopes of determinants, and not to the intercept of a variance or to other parameters. Leave that "
            "constraint out, and test it with wald_test or lr_test."
        )
    return error
