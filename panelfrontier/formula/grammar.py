"""Parse the text of a formula into a ``Formula``. No data are needed.

For example, ``log(y) ~ a*b + [p ~ z] | firm[year]`` has the response ``log(y)`` and the terms ``a``, ``b``, ``p`` and
``a:b``. The term ``p`` is instrumented by ``z``. There are firm fixed effects, and firm-specific trends in ``year``.

The general form, in which everything from either | on is optional, is::

    response ~ regressors | fixed effects | endogenous regressors ~ instruments

This module parses those sections and the special terms: ``[p ~ z]``, ``s()``, ``endog()``, ``predet()`` and
``translog()``. The module ``operators`` parses the operators between terms.
"""

import itertools
import re
from functools import lru_cache

from panelfrontier.errors import FormulaError
from panelfrontier.formula.arithmetic import adds_variables, half_square, lists_variables
from panelfrontier.formula.declarations import parse_lags_option
from panelfrontier.formula.fixest import parse_i_call, parse_lag_range
from panelfrontier.formula.operators import NUMBER, OperatorParser
from panelfrontier.formula.python_text import syntax_tree
from panelfrontier.formula.scanner import KEYWORD, NAME, Factor
from panelfrontier.formula.terms import (
    INTERCEPT,
    Declaration,
    Formula,
    Term,
    Terms,
    contains_any,
    distinct_terms,
    term_name,
    without_intercept,
)

# A function of the user's with one of these names takes precedence over the special term.
REDEFINABLE_TERMS = frozenset({"i", "predet"})
# The keywords with which linearmodels asks for fixed effects.
_ENTITY_EFFECTS = {(Factor.column("EntityEffects"),), (Factor.column("FixedEffects"),)}
_TIME_EFFECTS = (Factor.column("TimeEffects"),)
_SMOOTH_OPTIONS = ("bw", "degree", "kernel")
_VARIABLE_START = re.compile(r"[^\W\d]|[`{]")
_OPERATOR_START = re.compile(r"[-+*/^<>=!%,|&:]")
_SEVERAL_RESPONSES = (
    "The left side must be one variable. Put a sum inside I(...). For several outputs, write output_distance(y1, y2) "
    "or input_distance(x1, x2) there, or use DEA.from_formula."
)
_EXPECTED_TILDE = "Expected ~ here, as in y ~ x | firm."


def parse_formula(text: str, user_functions: frozenset[str] = frozenset()) -> Formula:
    """Parse a whole formula. ``user_functions`` are those of the ``REDEFINABLE_TERMS`` that the user has defined."""
    _check_is_text(text)
    return _parse_cached(text, has_response=True, user_functions=user_functions)


def parse_formula_with_outputs(text: str) -> tuple[Terms, Formula]:
    """Parse a formula whose left side is a sum of outputs. The first of them is also the response of the formula."""
    _check_is_text(text)
    return _FormulaParser(text, frozenset()).parse_formula_with_outputs()


def reparse_formula(text: str) -> Formula:
    """Parse the formula of a model that has been built, whichever functions its user had defined."""
    try:
        return parse_formula(text, REDEFINABLE_TERMS)
    except FormulaError:
        # The arguments of predet() need not be Python.
        return parse_formula(text, REDEFINABLE_TERMS - {"predet"})


def parse_terms(text: str) -> Formula:
    """Parse a right-hand side alone, such as the determinants of a variance."""
    _check_is_text(text)
    return _parse_cached(text, has_response=False, user_functions=frozenset({"predet"}))


def _check_is_text(text: object) -> None:
    if not isinstance(text, str):
        raise FormulaError(f"A formula must be text, such as 'y ~ x | firm'; got a {type(text).__name__}.")


@lru_cache(maxsize=256)
def _parse_cached(text: str, has_response: bool, user_functions: frozenset[str]) -> Formula:
    parser = _FormulaParser(text, user_functions)
    return parser.parse_formula() if has_response else parser.parse_right_hand_side()


class _FormulaParser(OperatorParser):
    """Parses one formula. Special terms are collected on the way, in attributes named as the fields of ``Formula``."""

    def __init__(self, text: str, user_functions: frozenset[str]) -> None:
        super().__init__(text)
        self._user_functions = user_functions
        # s(), endog() and [p ~ z] are allowed only among the main regressors, and not inside one another.
        self._in_main_regressors = False
        self._bracket_depth = 0
        self.instrumented: Terms = ()
        self.instruments: Terms = ()
        self.declarations: tuple[Declaration, ...] = ()
        self.smooth: tuple[Factor, ...] = ()
        self.smooth_options: tuple[dict[str, str], ...] = ()
        self.smooth_sizes: tuple[int, ...] = ()
        self.trend: tuple[Factor, ...] = ()
        self.second_order: Terms = ()
        self.summed_inputs: tuple[Factor, ...] = ()

    def parse_formula(self) -> Formula:
        return self._parse_from_tilde(self._parse_response())

    def parse_formula_with_outputs(self) -> tuple[Terms, Formula]:
        if re.match(r"\s*(cbind|c|input_distance|output_distance)\s*\(", self.text):
            self.fail("List the outputs with +, as in y1 + y2 ~ x1 + x2.", 0, advise=False)
        outputs = self.parse_sum()
        if not outputs or INTERCEPT in outputs:
            self.fail("The left side lists the outputs, as in y1 + y2 ~ x1 + x2.", 0, advise=False)
        return outputs, self._parse_from_tilde(outputs[0][0])

    def _parse_from_tilde(self, response: Factor) -> Formula:
        self.expect("~", _EXPECTED_TILDE)
        self._in_main_regressors = True
        terms = self.parse_sum()
        self._in_main_regressors = False
        intercept = self._intercept(terms)
        fixed_effects = self._parse_fixed_effects() if self.accept("|") else ()
        if self.accept("|"):
            terms += self._parse_instruments()
        self._expect_end()

        not_regressors = {INTERCEPT, _TIME_EFFECTS, *_ENTITY_EFFECTS}
        regressors = [term for term in distinct_terms(terms) if term not in not_regressors]
        self._check_regressors(response, regressors)
        return Formula(
            text=self.text,
            response=response,
            terms=tuple(sorted(regressors, key=len)),
            intercept=intercept,
            fixed_effects=fixed_effects,
            trend=self.trend,
            instrumented=self.instrumented,
            instruments=self.instruments,
            correlated=tuple(term for each in self.declarations if each.function == "endog" for term in each.terms),
            declarations=self.declarations,
            smooth=self.smooth,
            smooth_options=self.smooth_options,
            smooth_sizes=self.smooth_sizes,
            entity_effects=not _ENTITY_EFFECTS.isdisjoint(terms),
            time_effects=_TIME_EFFECTS in terms,
            second_order=self.second_order,
            summed_inputs=self.summed_inputs,
            self_crossed=self.self_crossed,
        )

    def parse_right_hand_side(self) -> Formula:
        self.accept("~")
        terms = self.parse_sum()
        self._expect_end()
        return Formula(
            text=self.text,
            response=None,
            terms=tuple(sorted(without_intercept(terms), key=len)),
            intercept=self._intercept(terms),
            summed_inputs=self.summed_inputs,
            self_crossed=self.self_crossed,
        )

    def _intercept(self, terms: Terms) -> bool | None:
        """Tell whether the formula asks for an intercept. The answer is None if it does not mention one."""
        if self.intercept_removed:
            return False
        return True if INTERCEPT in terms else None

    def _check_regressors(self, response: Factor, regressors: list[Term]) -> None:
        if (response,) in regressors:
            self.fail(f"{response.name} appears on both sides of the ~.", 0, advise=False)
        for endogenous in itertools.chain(self.instrumented, *(each.terms for each in self.declarations)):
            if not any(contains_any(term, (endogenous,)) for term in regressors):
                problem = f"{term_name(endogenous)} is marked as endogenous, and then removed. Leave it out."
                self.fail(problem, 0, advise=False)

    def _expect_end(self) -> None:
        if self.peek() == "~":
            self.fail("Instruments are written as y ~ x + [p ~ z] | firm, or as y ~ x | firm | p ~ z.")
        if self.peek():
            self.fail("Expected + or the end here. Put unusual column names in `backticks`, and arithmetic in I(...).")

    def _parse_response(self) -> Factor:
        """Parse the left side, which is one variable or arithmetic such as y - z, and stop at the ~."""
        tilde = self._find_tilde()
        start, end = self._strip_outer_brackets(tilde)
        response = self._parse_variable() if _VARIABLE_START.match(self.peek()) else None
        self.skip_spaces()
        if response is None or self.position < end:
            # The left side is more than one variable, so it must be arithmetic.
            is_operator_missing = response is not None and not _OPERATOR_START.match(self.peek())
            if tilde == len(self.text) or is_operator_missing:
                self.fail(_EXPECTED_TILDE)
            if not self.text[start:end].strip():
                self.fail("Expected a variable here.")
            response = self.factor(start, end)
            # patsy reads y1 + y2 as two dependent variables, so a plain sum is ambiguous.
            if lists_variables(syntax_tree(response.code)):
                self.fail(_SEVERAL_RESPONSES, 0)
        self.position = tilde
        return response

    def _find_tilde(self) -> int:
        """Return the position of the first ~ outside brackets and quotes, or the length of the text."""
        position = 0
        while position < len(self.text) and self.text[position] != "~":
            position = self.position_after(position)
        return position

    def _strip_outer_brackets(self, tilde: int) -> tuple[int, int]:
        """Move inside any brackets that enclose the whole left side, and return the start and end of their contents."""
        start = 0
        end = len(self.text[:tilde].rstrip())
        while self.peek() == "(" and self.group_ends[self.position] == end:
            self.position += 1
            start = self.position
            end = len(self.text[: end - 1].rstrip())
        return start, end

    def _parse_fixed_effects(self) -> Terms:
        effects = [self._parse_fixed_effect(is_first=True)]
        while self.accept("+"):
            effects.append(self._parse_fixed_effect(is_first=False))
        return distinct_terms(tuple(effects))

    def _parse_fixed_effect(self, is_first: bool) -> Term:
        """Parse one effect, such as firm, region:year or fixest's region^year. The first may have a [trend]."""
        if re.match(r"[-\d]", self.peek()):
            self.fail(
                "The fixed-effects part of the formula (after |) lists the firm and other effects. Determinants of "
                "inefficiency go in mu=."
            )
        factors = [self._parse_variable(allow_subscripts=False)]
        while self.accept(":", "^"):
            factors.append(self._parse_variable(allow_subscripts=False))
        if self.peek() == "[":
            if not is_first:
                self.fail("Only the firm, which is the first name after |, can have a trend.")
            self.trend = tuple(self.factor(start, end) for start, end in self.argument_spans())
        return tuple(factors)

    def _parse_instruments(self) -> Terms:
        """Parse ``p ~ z1 + z2``. Record the terms before and after the ~, and return the endogenous regressors."""
        was_in_main_regressors = self._in_main_regressors
        intercept_was_removed = self.intercept_removed
        self._in_main_regressors = False
        instrumented = without_intercept(self.parse_sum())
        self.expect("~", "Expected ~ here: instruments are written as [p ~ z1 + z2].")
        instruments = without_intercept(self.parse_sum())
        if not instrumented or not instruments:
            self.fail("Name a variable on each side of this ~, as in [p ~ z1 + z2].")
        in_both = set(instrumented) & set(instruments)
        if in_both:
            self.fail(f"{term_name(in_both.pop())} cannot be its own instrument.")
        self._in_main_regressors = was_in_main_regressors
        self.intercept_removed = intercept_was_removed
        self.instrumented += instrumented
        self.instruments = distinct_terms(self.instruments + instruments)
        return instrumented

    def parse_operand(self) -> Terms:
        self.skip_spaces()
        start = self.position
        if self.accept("("):
            self._bracket_depth += 1
            terms = self.parse_sum()
            self._bracket_depth -= 1
            self.expect(")", "Expected ) here. Put arithmetic and comparisons inside I(...).")
            return terms
        if self._in_main_regressors and self.accept("["):
            terms = self._parse_instruments()
            self.expect("]", "Expected ] here.")
            return terms
        number = self.accept_pattern(NUMBER)
        if number == "1":
            return (INTERCEPT,)
        if number:
            self.fail("Only 0 and 1 can be terms. Put arithmetic in I(...), and unusual names in `backticks`.", start)
        name = self.accept_pattern(NAME)
        if self.peek() == "(":
            special_terms = self._parse_special_call(name, start)
            if special_terms is not None:
                return special_terms
        self.position = start
        term = (self._parse_variable(),)
        return (term,)

    def _parse_special_call(self, function: str, start: int) -> Terms | None:
        """Parse the arguments of a function that stands for terms. Return None if it is an ordinary function."""
        if function in self._user_functions:
            return None
        if function == "translog":
            return self._parse_translog()
        if function in ("s", "endog", "predet") and not self._in_main_regressors:
            self.fail(f"{function}() belongs among the regressors of the main formula.", start)
        if function == "s":
            self._parse_smooth(start)
            return ()
        if function in ("endog", "predet"):
            return self._parse_declaration(function)
        if function == "i":
            return (parse_i_call(self),)
        if function in ("lag", "lead"):
            shifts = parse_lag_range(self, function)
            if shifts:
                return tuple((factor,) for factor in shifts)
        return None

    def _parse_variable(self, allow_subscripts: bool = True) -> Factor:
        """Parse a `quoted name`, {Python code}, or a name with any calls, attributes and subscripts after it."""
        first_char = self.peek()
        start = self.position
        if first_char == "`":
            self.skip_group()
            return self.factor(start, self.position)
        if first_char == "{":
            self.skip_group()
            return self.factor(start + 1, self.position - 1)
        if not self.accept_pattern(NAME):
            hint = " Name each column: . is not expanded." if first_char == "." else ""
            self.fail(f"Expected a variable here.{hint}")
        # A space may separate a function from its arguments, as in log (x).
        if self.text[self.position :].lstrip(" ").startswith("("):
            self.skip_spaces()
        while True:
            char = self.current_char()
            if char == ".":
                self.position += 1
                self.accept_pattern(NAME)
            elif char == "(" or (char == "[" and allow_subscripts):
                self.skip_group()
            else:
                return self.factor(start, self.position)

    def _parse_translog(self) -> Terms:
        """Expand translog(a, b) into a + b + 0.5 a^2 + 0.5 b^2 + a:b."""
        arguments = [self.factor(start, end) for start, end in self.argument_spans()]
        inputs = list(dict.fromkeys(arguments))
        self.check_term_count(len(inputs) * (len(inputs) + 3) // 2)
        first_order = [(factor,) for factor in inputs]
        squares = [(half_square(factor),) for factor in inputs]
        second_order = (*squares, *itertools.combinations(inputs, 2))
        self.second_order += second_order
        self.summed_inputs += tuple(factor for factor in inputs if adds_variables(syntax_tree(factor.code)))
        return (*first_order, *second_order)

    def _parse_declaration(self, function: str) -> Terms:
        """Parse and record the terms inside endog() or predet(), and any option ``lags=`` after them."""
        self.accept("(")
        self._in_main_regressors = False
        terms = self.parse_sum()
        lags = None
        while lags is None and self.accept(","):
            lags = parse_lags_option(self)
            terms += () if lags else self.parse_sum()
        self._in_main_regressors = True
        self.expect(")", "Expected ) here.")
        self.declarations += (Declaration(function, without_intercept(terms), lags),)
        return terms

    def _parse_smooth(self, start: int) -> None:
        """Record the variables and options of an s() term whose name is at ``start``. It adds no linear term."""
        if self._bracket_depth or self.text[:start].rstrip().endswith("-"):
            self.fail("s() is added on its own, outside any brackets.", start)
        variables = []
        options: dict[str, str] = {}
        for argument_start, argument_end in self.argument_spans():
            keyword = KEYWORD.match(self.text, argument_start, argument_end)
            if not keyword:
                variables.append(self.factor(argument_start, argument_end))
                continue
            option = keyword[1]
            if option in options:
                self.fail(f"s() has {option} twice.", keyword.start(1))
            if option not in _SMOOTH_OPTIONS:
                self.fail(f"s() takes the options {', '.join(_SMOOTH_OPTIONS)}.", keyword.start(1))
            options[option] = self.text[keyword.end() : argument_end].strip()
        if not variables:
            self.fail("s() needs a variable.", start)
        self.smooth += tuple(variables)
        if len(set(self.smooth)) < len(self.smooth):
            self.fail("A variable can appear in only one s(), and only once.", start)
        self.smooth_options += (options,)
        self.smooth_sizes += (len(variables),)
