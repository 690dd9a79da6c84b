"""Determine which regressors are endogenous, from the terms that the formula declares with [p ~ z] or endog().

Any function of an endogenous variable is endogenous, so in ``y ~ I(p^2) + [p ~ z + I(z^2)]`` the square of p is
instrumented too. Brackets declare only the current value of p endogenous, and its lag is another variable. endog(p)
declares p to be correlated with the firm effect, which then holds for its lags as well.
"""

from collections.abc import Iterable, Mapping, Sequence

from panelfrontier.design.dependence.algebra import Variable
from panelfrontier.design.design import Design
from panelfrontier.design.logged_copies import LoggedCopy, find_logged_copies, sources_of
from panelfrontier.errors import Diagnostic
from panelfrontier.formula.terms import Formula, Term, Terms, contains_any, term_name
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing

Variables = frozenset[Variable]


def endogenous_terms(design: Design, formula: Formula) -> list[Term]:
    """Return the endogenous terms among the regressors, and warn where the formula is ambiguous about them."""
    if not (formula.instrumented or formula.correlated):
        return []
    copies = find_logged_copies(design, map(design.spec.dependence, design.spec.regressor_factors))
    instrumented = _Declaration(design, copies, formula.instrumented, formula.instruments, includes_lags=False)
    correlated = _Declaration(design, copies, formula.correlated, (), includes_lags=True)
    endogenous = [term for term in formula.terms if instrumented.is_endogenous(term) or correlated.is_endogenous(term)]
    exogenous = [term for term in formula.terms if term not in endogenous]
    instrumented.warn_of_shared_variables(exogenous, "inside the brackets")
    correlated.warn_of_shared_variables(exogenous, "inside endog()")
    instrumented.warn_of_common_divisors(exogenous)
    instrumented.warn_of_invalid_instruments()
    return endogenous


class _Declaration:
    """The terms that a formula declares endogenous in one way, and what follows for the other terms.

    Parameters
    ----------
    design : Design
        The estimation sample.
    copies : mapping
        The columns that hold the log of another column. Each counts as the same variable as that column.
    declared : tuple of Term
        The terms inside the brackets, or those inside endog().
    instruments : tuple of Term
        The excluded instruments.
    includes_lags : bool
        Whether the lags of a variable count as the same variable.
    """

    def __init__(
        self,
        design: Design,
        copies: Mapping[Variable, LoggedCopy],
        declared: Terms,
        instruments: Terms,
        *,
        includes_lags: bool,
    ) -> None:
        self._design = design
        self._spec = design.spec
        self._copies = copies
        self._includes_lags = includes_lags
        self._declared = declared
        self._instruments = instruments
        # Using a variable's group mean as an instrument does not imply that the variable itself is exogenous.
        row_wise_instruments = [term for term in instruments if not self._depends_on_other_rows(term)]
        self._instrument_variables = frozenset().union(*map(self._variables, row_wise_instruments))
        # For each declared term, its suspect variables: a set of variables of which at least one must be endogenous.
        self._suspects: dict[Term, Variables] = {}
        suspects_by_term = {term: self._suspect_variables(term) for term in declared}
        for term, suspects in suspects_by_term.items():
            # In [p + p:w ~ z], p already explains why p:w is endogenous, so nothing follows for w.
            is_explained = any(other < suspects for other in suspects_by_term.values())
            if not is_explained:
                self._suspects[term] = suspects

    def is_endogenous(self, term: Term) -> bool:
        """Return whether a term interacts with a declared term, or uses all the suspect variables of one."""
        variables = self._variables(term)
        return contains_any(term, self._declared) or any(suspects <= variables for suspects in self._suspects.values())

    def _suspect_variables(self, term: Term) -> Variables:
        """Return the variables that may be the reason why a declared term is endogenous.

        They are its numerators, such as k in log(k / l), other than the firm, the time variable and the variables in
        the instruments. If that leaves none, the first set in ``candidates`` that is not empty is returned.
        """
        spec = self._spec
        variables = self._variables(term)
        numerators = self._canonical(variable for factor in term for variable in spec.dependence(factor).numerators)
        panel_variables = frozenset(variable for variable in variables if variable.column in (*spec.firm, spec.time))
        exogenous = panel_variables | self._instrument_variables
        candidates = [
            numerators - exogenous,
            # In [log(k / l) ~ z + log(k)] the numerator is an instrument, so the denominator must be endogenous.
            variables - exogenous,
            numerators - panel_variables,
            numerators,
        ]
        return next(candidate for candidate in candidates if candidate)

    def _depends_on_other_rows(self, term: Term) -> bool:
        return any(self._spec.dependence(factor).is_tabulated for factor in term)

    def _canonical(self, variables: Iterable[Variable]) -> Variables:
        """Replace a logged copy by its source, and a lag by the current value if the declaration includes lags."""
        sources = sources_of(variables, self._copies)
        if self._includes_lags:
            return frozenset(Variable(source.column) for source in sources)
        return sources

    def _variables(self, term: Term) -> Variables:
        return self._canonical(variable for factor in term for variable in self._spec.dependence(factor).variables)

    def warn_of_shared_variables(self, exogenous: Sequence[Term], location: str) -> None:
        """Warn of exogenous terms that use some but not all of the suspect variables of a declared product.

        ``location`` tells the user where such a term would be declared endogenous.
        """
        for declared, suspects in self._suspects.items():
            sharing = [term_name(term) for term in exogenous if suspects & self._variables(term)]
            if sharing:
                message = (
                    f"The formula does not say which variable makes {term_name(declared)} endogenous. These terms "
                    f"share a variable with it, and are taken as exogenous: {listing(sharing)}. If one of them is "
                    f"endogenous, put it {location} too."
                )
                warn(Diagnostic("ambiguous-endogeneity", message))

    def warn_of_common_divisors(self, exogenous: Sequence[Term]) -> None:
        """Warn if a variable that is taken as exogenous divides both the dependent variable and a declared term.

        In a model per worker everything is divided by labour, which is more likely to be endogenous than a deflator.
        """
        response = self._spec.response_dependence
        response_divisors = response.variables - response.numerators
        declared_variables = frozenset().union(*map(self._variables, self._declared))
        all_suspects = frozenset().union(*self._suspects.values())
        common_divisors = (response_divisors & declared_variables) - all_suspects - self._instrument_variables
        for divisor in sorted(common_divisors):
            sharing = [term_name(term) for term in exogenous if divisor in self._variables(term)]
            if sharing and not self._design.is_common_to_all_firms(divisor):
                message = (
                    f"{divisor.name} divides both the dependent variable and an instrumented term. It is taken as "
                    f"exogenous, as a deflator would be, and so are these terms: {listing(sharing)}. If "
                    f"{divisor.name} is endogenous, put them inside the brackets too. If it is exogenous, write "
                    f"the instrument as a ratio to {divisor.name}, which removes this warning."
                )
                warn(Diagnostic("ambiguous-endogeneity", message))

    def warn_of_invalid_instruments(self) -> None:
        """Warn of each instrument that is itself a function of an endogenous variable."""
        for term in self._instruments:
            if not self.is_endogenous(term):
                continue
            if self._depends_on_other_rows(term):
                advice = (
                    "A group mean is a valid instrument only if it leaves out the observation's own value. If it "
                    "does, compute it as a column first."
                )
            else:
                advice = "It is then endogenous too, and the estimates are biased. Build it from exogenous variables."
            message = (
                f"The instrument {term_name(term)} is computed from the current value of an instrumented variable. "
                f"{advice}"
            )
            warn(Diagnostic("invalid-instrument", message))
