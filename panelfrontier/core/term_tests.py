"""A Wald test for each term of the formula, in which all the columns of the term are tested jointly."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from statsmodels.stats.contrast import WaldTestResults

from panelfrontier.arguments.checks import check_switches
from panelfrontier.core.coefficients import diagnose_joint_test, wald_test_of_matrix
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.restrictions import RestrictionLike, read_restriction
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.formula.grammar import reparse_formula
from panelfrontier.formula.terms import term_key
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing, suggestion
from panelfrontier.report.frame import Frame

# A likelihood model names a parameter by its column, after a prefix for its latent class and a prefix for its
# equation. For example, class2_ln_sigma2_u_age is the coefficient of age in class 2's log variance of inefficiency.
_CLASS_PREFIX = re.compile(r"^class\d+_")
_PREFIXES = re.compile(r"(class\d+_)?((mu|ln_sigma2_[uvh]|scaling|control|logit\d*)_)?")


class _Term(NamedTuple):
    """A term in one equation of the model, such as the prefix "mu_" with the name "C(region)"."""

    prefix: str
    name: str

    @property
    def label(self) -> str:
        return self.prefix + self.name


def _term_of_parameter(parameter: str, columns_and_terms: list[tuple[str, str]]) -> _Term:
    """Return the term of the parameter's column. A parameter with no column, such as eta, is its own term."""
    for column, term_name in columns_and_terms:
        prefix = parameter.removesuffix(column)
        if parameter.endswith(column) and _PREFIXES.fullmatch(prefix):
            return _Term(prefix, term_name)
    return _Term("", parameter)


def _parameters_by_term(fit: Fit) -> dict[_Term, list[int]]:
    """Map each term of the formula, and of options such as ``mu=``, to the positions of its parameters."""
    columns_and_terms = []
    # A plan lists a formula's groups of columns, each with the term that it comes from.
    for plan in (fit.spec.plan, *fit.spec.auxiliary_plans.values()):
        for product in plan:
            columns_and_terms += [(column, product.term) for column in product.names]
    # Longer names are tried first, so that a regressor named mu_z is not read as the prefix mu_ and the column z.
    columns_and_terms.sort(key=lambda pair: -len(pair[0]))

    positions: dict[_Term, list[int]] = {}
    for j, parameter in enumerate(fit.names):
        positions.setdefault(_term_of_parameter(parameter, columns_and_terms), []).append(j)
    return positions


def _translog_second_order_positions(fit: Fit) -> list[int]:
    """Return the positions of the squares and products made by translog(). A Cobb-Douglas has none of them."""
    if fit.spec.formula is None:
        return []
    formula = reparse_formula(fit.spec.formula)
    second_order_terms = {term_key(term) for term in formula.second_order}
    columns: list[str] = []
    for product in fit.spec.plan:
        if term_key(product.factors) in second_order_terms:
            columns += product.names
    return [j for j, name in enumerate(fit.names) if _CLASS_PREFIX.sub("", name) in columns]


def _positions_involving(variable: str, terms: dict[_Term, list[int]]) -> list[int]:
    """Return the positions of the parameters of every term in which the variable appears as a whole word.

    So "l" selects l, log(l):k and mu_l, but not the variable k_l. The name "mu_l" selects that equation's term alone.
    """
    whole_word = re.compile(rf"(?<!\w){re.escape(variable)}(?!\w)")
    positions = []
    for term, term_positions in terms.items():
        spellings = (term.name, term.label, _CLASS_PREFIX.sub("", term.label))
        if any(whole_word.search(spelling) for spelling in spellings):
            positions += term_positions
    if not positions:
        labels = [term.label for term in terms]
        raise PanelFrontierError(
            f"combine_terms= names {variable!r}, which is in no term.{suggestion(variable, labels)}"
        )
    return positions


def _restrictions_by_term(fit: Fit, skip_single: bool, combine: Sequence[str]) -> dict[str, RestrictionLike]:
    """Map the label of each row of the table to the matrix R that selects the parameters to be tested."""
    terms = _parameters_by_term(fit)
    identity = np.eye(len(fit.names))
    restrictions: dict[str, RestrictionLike] = {}
    for term, positions in terms.items():
        if len(positions) > 1 or not skip_single:
            restrictions[term.label] = identity[positions]

    second_order = _translog_second_order_positions(fit)
    if second_order:
        restrictions["translog: squares and products"] = identity[second_order]

    variables = [combine] if isinstance(combine, str) else combine
    for variable in variables:
        positions = _positions_involving(variable, terms)
        label = f"{variable}, in all terms" if variable in restrictions else variable
        restrictions[label] = identity[positions]
    return restrictions


def _warn_about_tests(fit: Fit, tests: dict[str, HypothesisTest]) -> None:
    """Issue one warning for all the tests that cannot be computed, and one for all those that reject too often."""
    not_applicable = [label for label, test in tests.items() if not test._is_applicable]
    if not_applicable:
        reason = tests[not_applicable[0]].note
        warn(Diagnostic("test-not-applicable", f"{listing(not_applicable)} cannot be tested: {reason}"))

    diagnostics = {}
    for label, test in tests.items():
        diagnostic = diagnose_joint_test(fit, test.df)
        if diagnostic:
            diagnostics[label] = diagnostic
    if diagnostics:
        first = next(iter(diagnostics.values()))
        warn(Diagnostic(first.code, f"{listing(diagnostics)}: {first.message}"))


def wald_test_terms(
    fit: Fit, skip_single: bool, extra: Sequence[tuple[str, RestrictionLike]], combine: Sequence[str]
) -> WaldTestResults:
    """Test each term, as statsmodels' ``wald_test_terms`` does. These are F tests if the fit uses the t distribution.

    ``skip_single`` omits the terms that have one column. ``extra`` holds further restrictions with their labels. Each
    variable in ``combine`` adds a joint test of all the terms in which it appears. With translog(), a further row
    tests its squares and products jointly.
    """
    check_switches(skip_single=skip_single)
    restrictions = _restrictions_by_term(fit, skip_single, combine) | dict(extra)
    tests = {}
    for label, restriction in restrictions.items():
        matrix, values = read_restriction(fit, restriction)
        tests[label] = wald_test_of_matrix(fit, matrix, values, use_f=fit.t_df is not None)
    _warn_about_tests(fit, tests)

    rows = [(test.statistic, test.pvalue, test.df, test.df_denom) for test in tests.values()]
    table = Frame(rows, list(tests), ["statistic", "pvalue", "df_constraint", "df_denom"])
    if fit.t_df:
        return WaldTestResults(None, "F", None, table=table)
    return WaldTestResults(None, "chi2", None, table=table.drop(columns="df_denom"))
