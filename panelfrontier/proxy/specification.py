"""Read the inputs, the states and the proxies of a production function, and check that the model is identified."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from panelfrontier.design.dependence.algebra import Category, Variable
from panelfrontier.design.dependence.record import read_dependence, read_response_dependence
from panelfrontier.design.design import Block, Design
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.sample import Sample
from panelfrontier.errors import FormulaError, IdentificationError
from panelfrontier.formula.arithmetic import half_square
from panelfrontier.formula.grammar import parse_terms
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Formula, Terms, term_key, term_name
from panelfrontier.messages.wording import listing, suggestion
from panelfrontier.numerics.groups import Array
from panelfrontier.production.technology import Technology
from panelfrontier.proxy.data_checks import warn_of_mass_exit
from panelfrontier.proxy.options import PROXY, SURVIVAL, InputTerms

_FORM_OF_THE_FORMULA = "The right side is a sum of inputs in logs, or one translog() of all the inputs."


def read_inputs(formula: Formula) -> list[Factor]:
    """Return the inputs, or raise an error unless the terms are a plain sum of them or their whole translog."""
    first_order = [term for term in formula.terms if term not in formula.second_order]
    for term in first_order:
        if len(term) > 1:
            raise FormulaError(f"ProductionFunction cannot use the product {term_name(term)}. {_FORM_OF_THE_FORMULA}")
    inputs = [term[0] for term in first_order]
    if not inputs:
        raise FormulaError(f"The production function has no inputs. {_FORM_OF_THE_FORMULA}")
    if formula.second_order and formula.terms != (*first_order, *_second_order_terms(inputs)):
        raise FormulaError(
            f"This formula is only in part a translog, and a translog takes no further terms. {_FORM_OF_THE_FORMULA}"
        )
    return inputs


def _second_order_terms(inputs: list[Factor]) -> Terms:
    return (*((half_square(factor),) for factor in inputs), *itertools.combinations(inputs, 2))


def flag_terms(inputs: list[Factor], named: str | Sequence[str] | None, role: str) -> list[bool]:
    """Flag the terms of the formula that an option gives this role. It names them as a sum, or as a list."""
    texts = [named] if isinstance(named, str) else [] if named is None else named
    if not isinstance(texts, Sequence) or not all(isinstance(text, str) for text in texts):
        raise FormulaError(f"Name each {role} as it stands in the formula, as in 'log(k)'; got {type(named).__name__}.")
    names = [factor.name for factor in inputs]
    keys = [term_key((factor,)) for factor in inputs]
    terms = [term for text in texts for term in _parse_sum(text, inputs)]
    for term in terms:
        if term_key(term) not in keys:
            hint = suggestion(term_name(term), names) or suggestion(f"log({term_name(term)})", names)
            raise FormulaError(
                f"The {role} {term_name(term)} is not an input or a control. Write it as it stands in the formula, "
                f"whose terms are {listing(names, len(names))}.{hint}"
            )
    return [key in map(term_key, terms) for key in keys]


def read_input_terms(formula: Formula, inputs: list[Factor], state: str | Sequence[str]) -> InputTerms:
    """Find the ``state`` variables among the inputs, and the inputs that each term of a translog multiplies."""
    is_state = flag_terms(inputs, state, "state")
    if not any(is_state):
        raise FormulaError("state= must name at least one input, as in state='log(k)'.")
    positions = range(len(inputs))
    products = [*((j, j) for j in positions), *itertools.combinations(positions, 2)] if formula.second_order else []
    return InputTerms(is_state, products)


def _parse_sum(text: str, inputs: list[Factor]) -> Terms:
    """Parse a sum of terms. An input's own name needs no backticks."""
    return tuple((factor,) for factor in inputs if factor.name.strip("`") == text) or parse_terms(text).terms


def read_proxies(request: ModelRequest) -> list[Factor]:
    """Return the proxies in the request, and take away the intercept that a formula has by default."""
    formula = request.auxiliary_formulas[PROXY]
    if not formula.terms or any(len(term) > 1 for term in formula.terms):
        raise FormulaError("proxy= is one variable or a sum of them, as in proxy='log(m)'. It takes no products.")
    request.auxiliary_formulas[PROXY] = replace(formula, intercept=False)
    return [term[0] for term in formula.terms]


def check_numeric(design: Design) -> None:
    """Raise an error unless every term and every proxy is one numeric variable."""
    spec = design.spec
    for product in [*spec.plan, *spec.auxiliary_plans[PROXY]]:
        for coding in product.codings:
            if (
                coding.levels is not None
                or len(coding.names) > 1
                or isinstance(spec.dependence(coding.factor).node, Category)
            ):
                raise FormulaError(
                    f"{coding.factor.name} is not one numeric variable, as every input and proxy must be. For period "
                    "effects, write | firm + year. Write any other category as a column of 0s and 1s."
                )


def check_roles(design: Design, terms: InputTerms, inputs: list[Factor], proxies: list[Factor]) -> None:
    """Raise an error if one variable has two roles. Controls may share one, as an age and its square do."""
    spec = design.spec
    dependences = {factor: read_dependence(spec.scope, factor) for factor in [*inputs, *proxies]}
    controls = [inputs[j] for j in terms.controls]

    def numerators(factors: Sequence[Factor]) -> set[Variable]:
        return {variable for factor in factors for variable in dependences[factor].numerators}

    in_both = numerators(inputs) & numerators(proxies)
    if in_both:
        raise IdentificationError(
            f"{listing(sorted(variable.name for variable in in_both))} is both an input and the proxy. This method "
            "cannot identify such a gross output production function (Gandhi, Navarro and Rivers 2020). Use value "
            "added as the output, and leave the proxy out of the inputs."
        )
    response = read_response_dependence(spec.scope, spec.response_factor)
    # A square or a product comes first, so that the error names it and not the input from which it is computed.
    for factor in sorted(inputs, key=lambda factor: dependences[factor].is_linear):
        dependence = dependences[factor]
        others = [other for other in inputs if other != factor and not (factor in controls and other in controls)]
        shared = dependence.variables & numerators(others)
        if shared and not dependence.is_linear:
            raise FormulaError(f"{factor.name} is computed from another input. {_FORM_OF_THE_FORMULA}")
        if shared or {variable.column for variable in dependence.numerators} & response.node.columns:
            raise FormulaError(
                f"The input {factor.name} shares a variable with {'another input' if shared else spec.response}. "
                "Write the output and each input on its own, as in log(y) ~ log(l) + log(k), because the method "
                "depends on when each input is chosen."
            )


def with_factors_of_production(terms: InputTerms, design: Design, is_named_control: list[bool]) -> InputTerms:
    """Tell the inputs proper from the controls, which are the named terms and any dummies, trends and ages.

    A control that the firm cannot choose, since it is a trend, an age or constant over time, becomes a state.
    """
    technology = Technology(design)
    factors = {}
    is_state = list(terms.is_state)
    firms = design.firms.groups
    for j, factor in enumerate(design.spec.regressor_factors[: terms.input_count]):
        dependence = design.spec.dependence(factor)
        values = design.x[:, j]
        is_trend = all(map(technology.may_be_trend, dependence.variables))
        if is_named_control[j] or is_trend or _is_dummy(values):
            is_state[j] |= is_trend or bool((values == firms.expand(values[firms.first_rows])).all())
            continue
        # An elasticity refers to the input itself, even if the term rescales it, as scale(log(k)) does.
        names = [log.text for log in dependence.logs] or [variable.name for variable in dependence.numerators]
        factors[j] = names[0] if len(names) == 1 else design.spec.names[j]
    if not factors:
        raise FormulaError(
            f"Every term is a control, such as a dummy or a trend, so there are no inputs. {_FORM_OF_THE_FORMULA}"
        )
    return replace(terms, is_state=is_state, factors_of_production=factors)


def _is_dummy(values: Array) -> bool:
    return bool(((values == values.min()) | (values == values.max())).all())


def with_survival(design: Design, request: ModelRequest) -> Design:
    """Record whether each observation's firm has a later row in the data as they were given, complete or not."""
    sample = Sample(request.source, request.scope, request.firm, request.time, dict(design.spec.time_scales))
    firms = sample.labels(request.firm).codes
    timeline = sample.timeline(str(request.time))
    periods = timeline.labels.codes
    is_labelled = (firms >= 0) & (periods >= 0)
    last_periods = np.zeros(firms.max() + 1, dtype=int)
    np.maximum.at(last_periods, firms[is_labelled], periods[is_labelled])
    survives = np.where(periods == last_periods.max(), np.nan, periods < last_periods[firms])
    warn_of_mass_exit(timeline.labels, survives, is_labelled)
    values = survives if design.rows is None else survives[design.rows]
    return replace(design, blocks=design.blocks | {SURVIVAL: Block([SURVIVAL], values[:, None])})
