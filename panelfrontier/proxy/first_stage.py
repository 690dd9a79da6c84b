"""The first stage, which regresses output on a polynomial in the proxies and the inputs, and so removes the noise."""

import math

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.errors import IdentificationError
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array, Groups, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error
from panelfrontier.numerics.monomials import evaluate_monomials, monomials
from panelfrontier.proxy.options import PROXY, InputTerms, ProxyOptions


def intercept_groups(design: Design, options: ProxyOptions) -> Groups:
    """Group the observations that share an intercept: those of each period with period effects, and otherwise all."""
    if options.period_effects:
        return design.require_timeline("ProductionFunction").labels.groups
    return Groups(np.zeros(design.nobs, dtype=np.intp), 1)


def standardised_basis(values: Array, names: list[str]) -> Array:
    """Return uncorrelated combinations of some variables, with mean 0 and variance 1. Raise an error if none exist."""
    solver = LeastSquares(values - values.mean(axis=0), column_norms(values))
    for column, others in solver.redundant.items():
        problem = f"an exact linear function of {listing(names[j] for j in others)}" if others else "constant"
        raise IdentificationError(f"{names[column]} is {problem}, so it adds no information. Remove or replace it.")
    basis: Array = solver.basis * math.sqrt(len(values))
    return basis


class FirstStage:
    """The regression of y on a polynomial and, in OP and LP, on the terms that involve a free input.

    Attributes
    ----------
    input_means
        The means on which the inputs are centred.
    terms
        The columns of the design matrix, computed from the centred inputs.
    in_second_stage
        Flags the terms whose coefficients are left to the second stage. In ACF that is all of them.
    variables
        The variables of the polynomial. They are standardised, which does not change what the polynomial can fit.
    solver
        The regressors, less their means within the ``intercept_groups``. The polynomial's come first.
    polynomial_size
        The number of terms in the polynomial, without its constant.
    coefficients
        The coefficients of the terms that are not left to the second stage.
    phi
        The fitted polynomial, without any period effects, and with mean 0.
    noise
        The residuals e.
    """

    def __init__(self, design: Design, input_terms: InputTerms, options: ProxyOptions) -> None:
        inputs = design.x[:, : input_terms.input_count]
        self.input_means: Array = inputs.mean(axis=0)
        self.terms = input_terms.evaluate(inputs - self.input_means)
        self.in_second_stage: Array = input_terms.has_only_states | options.is_acf
        in_polynomial = np.flatnonzero(self.in_second_stage[: input_terms.input_count])
        proxies = design.blocks[PROXY]
        names = [*(design.spec.names[j] for j in in_polynomial), *proxies.names]
        self.variables = standardised_basis(stack_columns(design.regressors(in_polynomial), proxies.values), names)

        groups = intercept_groups(design, options)
        own_terms = np.flatnonzero(~self.in_second_stage)
        self.polynomial_size = math.comb(len(names) + options.degree, options.degree) - 1
        width = self.polynomial_size + len(own_terms)
        if design.nobs <= width + groups.size:
            raise IdentificationError(
                f"The first stage has {width + groups.size:,} coefficients and only "
                f"{counted(design.nobs, 'observation')}. Use a lower degree=, or more data."
            )
        regressors = np.empty((design.nobs, width), order="F")
        evaluate_monomials(self.variables, monomials(len(names), options.degree), out=regressors)
        regressors[:, self.polynomial_size :] = self.terms[:, own_terms]
        norms = column_norms(regressors)
        self._group_means = groups.means(regressors)
        self._groups = groups
        for column, means in zip(regressors.T, self._group_means.T, strict=True):
            column -= means[0] if groups.size == 1 else groups.expand(means)
        self.solver = LeastSquares(regressors, norms)
        self._check_identified(design, own_terms, options)

        y = groups.demean(design.y)
        coefficients = self.solver.solve(y)
        self.noise: Array = y - regressors @ coefficients
        if is_rounding_error(self.noise[:, None], design.y[:, None]).all():
            raise IdentificationError(
                f"The inputs and the proxy fit {design.spec.response} exactly, which leaves no noise. Check that the "
                "proxy is not computed from the output."
            )
        self.coefficients: Array = coefficients[self.polynomial_size :]
        polynomial = slice(self.polynomial_size)
        phi = regressors[:, polynomial] @ coefficients[polynomial]
        phi += groups.expand(self._group_means[:, polynomial] @ coefficients[polynomial])
        self.phi: Array = phi - phi.mean()

    def _check_identified(self, design: Design, own_terms: Array, options: ProxyOptions) -> None:
        if options.period_effects:
            periods = intercept_groups(design, options)
            inputs = design.x[:, : len(self.input_means)]
            for j in np.flatnonzero(is_rounding_error(periods.demean(inputs), inputs)):
                raise IdentificationError(
                    f"{design.spec.names[j]} changes only with {design.spec.time}, so the period effects absorb it. "
                    "Remove it, or leave out the period effects."
                )
        redundant = [j - self.polynomial_size for j in self.solver.redundant if j >= self.polynomial_size]
        if redundant:
            raise IdentificationError(
                f"{listing(design.spec.names[own_terms[j]] for j in redundant)} is collinear with the other regressors "
                "of the first stage, which are a polynomial in the states and the proxy, and the other free inputs. "
                "Remove it, or use method='acf'."
            )
        if options.period_effects and self.variables.shape[1] > min(self.solver.redundant, default=math.inf):
            raise IdentificationError(
                f"A proxy, or a sum of terms, changes only with {design.spec.time}, so the period effects absorb it. "
                "Remove it, or leave out the period effects."
            )

    def polynomial_products(self, values: Array) -> Array:
        """Return P' values, where P holds the terms of the polynomial as phi uses them, before they are demeaned."""
        polynomial = slice(self.polynomial_size)
        products: Array = self.solver.x[:, polynomial].T @ values
        products += self._group_means[:, polynomial].T @ self._groups.sums(values)
        return products
