"""Which regressors are endogenous, given the terms that the formula marks with [p ~ z] or endog().

Any function of an endogenous variable is endogenous. In brackets that means its current value, so its lag is
another variable. endog() means correlated with the firm effect, which holds for its lags too.
"""

from collections.abc import Iterable

from panelfrontier.design.algebra import Variable
from panelfrontier.design.design import Recipe
from panelfrontier.errors import listing, warn
from panelfrontier.formula.terms import Formula, Term, Terms, contains_any, term_name

Variables = frozenset[Variable]


class _Marked:
    """The terms of one kind of mark, and for each the variables that make it endogenous."""

    def __init__(self, recipe: Recipe, marked: Terms, instruments: Terms, *, any_lag: bool) -> None:
        self._recipe = recipe
        self._any_lag = any_lag
        self._marked = marked
        panel_columns = {*recipe.firm, recipe.time}
        in_instruments = frozenset().union(*map(self.variables, instruments))
        self.causes: dict[Term, Variables] = {}
        for term in marked:
            suspects = self._at_lags(v for factor in term for v in recipe.dependence(factor).numerators)
            # Something in the term is endogenous, so no exception may leave it without a variable.
            suspects = frozenset(v for v in suspects if v.column not in panel_columns) or suspects
            self.causes[term] = (suspects - in_instruments) or suspects
        # In [p + p:w ~ z], p already explains why p:w is there, so nothing follows for w.
        self.causes = {
            term: cause for term, cause in self.causes.items() if not any(c < cause for c in self.causes.values())
        }

    def _at_lags(self, variables: Iterable[Variable]) -> Variables:
        return frozenset(Variable(variable.column) if self._any_lag else variable for variable in variables)

    def variables(self, term: Term) -> Variables:
        return self._at_lags(variable for factor in term for variable in self._recipe.dependence(factor).variables)

    def makes_endogenous(self, term: Term) -> bool:
        variables = self.variables(term)
        return contains_any(term, self._marked) or any(cause <= variables for cause in self.causes.values())

    def warn_of_shared_variables(self, exogenous: Iterable[Term], place: str) -> None:
        """A marked product does not say which of its variables is endogenous."""
        for marked, cause in self.causes.items():
            if sharing := [term_name(term) for term in exogenous if cause & self.variables(term)]:
                warn(
                    f"The endogenous term {term_name(marked)} is computed from several variables, and the formula "
                    f"does not say which of them is endogenous. {listing(sharing)} is computed from some of them, and "
                    f"is taken as exogenous. If it is not, put it {place} too."
                )


def endogenous_terms(recipe: Recipe, formula: Formula) -> list[Term]:
    """Find the endogenous terms among the regressors, and warn where the formula leaves that open."""
    if not (formula.instrumented or formula.correlated):
        return []
    instrumented = _Marked(recipe, formula.instrumented, formula.instruments, any_lag=False)
    correlated = _Marked(recipe, formula.correlated, (), any_lag=True)
    endogenous = [t for t in formula.terms if instrumented.makes_endogenous(t) or correlated.makes_endogenous(t)]
    exogenous = [term for term in formula.terms if term not in endogenous]
    instrumented.warn_of_shared_variables(exogenous, "inside the brackets")
    correlated.warn_of_shared_variables(exogenous, "inside endog()")
    # An instrument that averages over other rows, such as a leave-one-out mean, may well be valid.
    invalid = [
        term_name(term)
        for term in formula.instruments
        if instrumented.makes_endogenous(term) and not any(recipe.dependence(factor).is_tabulated for factor in term)
    ]
    if invalid:
        warn(
            f"The instrument {listing(invalid)} is computed from the current value of an instrumented variable. It is "
            "then endogenous too, and the estimates are biased. Build the instruments from exogenous variables."
        )
    return endogenous
