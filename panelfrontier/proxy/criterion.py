"""The criterion of the second stage, computed from cross-products so that a trial value costs nothing per observation.

Let a hold phi and x, made uncorrelated. Productivity is w = a'theta, where theta is linear in b. A power of lagged w is
then a weighted sum of the monomials of lagged a. So the innovation v is a weighted sum of fixed columns, which are the
current a and those monomials, and all that the criterion needs of the data is the cross-products of the columns.
"""

import math
from collections import Counter

import numpy as np

from panelfrontier.errors import IdentificationError, PanelFrontierError
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array, Groups, cache_sized_chunks, stack_columns, take_rows
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.monomials import Monomial, evaluate_monomials, monomials
from panelfrontier.proxy.second_stage import SecondStage

# The search takes minutes with more monomials than this.
_MAX_MONOMIALS = 2500
# This share is added to the diagonal of g's normal equations, which a trial value far from the data can make singular.
_RIDGE = 1e-14
# A column whose variance is below this share of the largest, given the others, adds nothing to them.
_NEGLIGIBLE_VARIANCE = 1e-13


class _Expansion:
    """The expansion of g's terms, w^j p^k, into the monomials of a and of the probability p, which comes last.

    Attributes
    ----------
    monomials
        The monomials. Each belongs to exactly one of g's terms.
    membership
        Has a row for each term, which is 1 for its monomials.
    """

    def __init__(self, width: int, degree: int, has_probability: bool) -> None:
        self.monomials = monomials(width + has_probability, degree)
        in_a = [tuple(variable for variable in each if variable < width) for each in self.monomials]
        powers = [(len(part), len(each)) for part, each in zip(in_a, self.monomials, strict=True)]
        self.membership = np.array([[power == term for power in powers] for term in dict.fromkeys(powers)], dtype=float)
        self._multinomials = np.array([_multinomial(part) for part in in_a])
        # The position ``width`` stands for a factor of 1.
        self._factors = np.array([part + (width,) * (degree - len(part)) for part in in_a])
        self._powers_of_w = np.array([len(part) for part in in_a])
        # The monomial that remains when one variable is divided out. Two further positions stand for 1 and for 0.
        positions: dict[Monomial | None, int] = {each: position for position, each in enumerate([*self.monomials, ()])}
        self._quotients = np.array(
            [
                [positions.get(_divide(each, variable), len(positions)) for variable in range(width)]
                for each in self.monomials
            ]
        )

    def weights(self, theta: Array) -> tuple[Array, Array]:
        """Return the weight of each monomial in its term, and the derivatives in theta, for each row of ``theta``."""
        ones = np.ones((len(theta), 1))
        weights = self._multinomials * np.hstack([theta, ones])[:, self._factors].prod(axis=2)
        derivatives = self._powers_of_w[:, None] * np.hstack([weights, ones, 0 * ones])[:, self._quotients]
        return weights, derivatives


def _multinomial(monomial: Monomial) -> float:
    return math.factorial(len(monomial)) / math.prod(map(math.factorial, Counter(monomial).values()))


def _divide(monomial: Monomial, variable: int) -> Monomial | None:
    if variable not in monomial:
        return None
    position = monomial.index(variable)
    return monomial[:position] + monomial[position + 1 :]


def _root_of(gram: Array) -> Array:
    """Return a matrix R with R'R = gram, which has a row for each dimension that is not negligible."""
    variances, directions = np.linalg.eigh(gram)
    is_kept = variances > _NEGLIGIBLE_VARIANCE * variances[-1]
    root: Array = (directions[:, is_kept] * np.sqrt(variances[is_kept])).T
    return root


class Criterion:
    """The mean of (v + e)^2 in OP and LP, or v'Z (Z'Z)^-1 Z'v / n in ACF, as a sum of squares of ``residuals``."""

    def __init__(self, stage: SecondStage) -> None:
        count = stage.x.shape[1]
        options = stage.options
        _check_size(stage, math.comb(count + 1 + options.exit + options.markov_degree, options.markov_degree))
        values = stack_columns(stage.first.phi, stage.x - stage.x.mean(axis=0))
        solver = LeastSquares(values)
        if solver.redundant:
            raise IdentificationError(
                "The fitted polynomial of the first stage depends on the inputs alone, so the proxy says nothing about "
                "productivity. Choose another proxy, and check that no input repeats another."
            )
        root_n = math.sqrt(len(values))
        to_theta = np.linalg.inv(solver.root) / root_n
        self._theta_at_zero = to_theta[:, 0]
        self._theta_slopes = -to_theta[:, 1:]
        self._expansion = _Expansion(count + 1, options.markov_degree, options.exit)

        # The stored columns are the current a, the monomials, e, the sum of the free inputs, and Z.
        self._width = count + 1 + len(self._expansion.monomials)
        self._current = slice(count + 1)
        self._monomials = slice(count + 1, self._width)
        self._noise = self._width
        self._free_sum = self._width + 1
        self._instruments = slice(self._width + 2, None)
        self._gram = self._cross_products(stage, solver.basis * root_n)
        self._instrument_basis = self._orthonormal_instruments(options.is_acf)
        if options.is_acf:
            self._loadings = self._instrument_basis[:, : self._width]
            self._offset = np.zeros(count)
        else:
            root = _root_of(self._gram[: self._noise + 1, : self._noise + 1])
            # The cross-products leave out the part of e that the intercepts explain, which is added as one more
            # residual.
            noise = stage.first.noise[stage.current]
            between = math.sqrt(max(noise @ noise / stage.nobs - self._gram[self._noise, self._noise], 0))
            self._loadings = np.vstack([root[:, :-1], np.zeros(self._width)])
            self._offset = np.append(root[:, -1], between)

    def _cross_products(self, stage: SecondStage, a: Array) -> Array:
        """Return the covariance matrix of the stored columns, within the groups that share an intercept."""
        lagged = take_rows(a, stage.lagged)
        if stage.survival:
            lagged = stack_columns(lagged, stage.lagged_probabilities()[0])
        current = take_rows(a, stage.current)
        others = stack_columns(stage.first.noise[stage.current], stage.free_sum, stage.instruments)
        total_width = self._width + others.shape[1]
        gram = np.zeros((total_width, total_width))
        sums = np.zeros((stage.groups.size, total_width))
        for rows in cache_sized_chunks(stage.nobs):
            columns = np.empty((len(current[rows]), total_width), order="F")
            columns[:, self._current] = current[rows]
            evaluate_monomials(lagged[rows], self._expansion.monomials, out=columns[:, self._monomials])
            columns[:, self._width :] = others[rows]
            gram += columns.T @ columns
            sums += Groups(stage.groups.codes[rows], stage.groups.size).sums(columns)
        covariance: Array = (gram - (sums.T / stage.groups.counts) @ sums) / stage.nobs
        return covariance

    def _orthonormal_instruments(self, must_be_independent: bool) -> Array:
        """Return the covariances of an orthonormal basis of Z with all the stored columns."""
        covariance = self._gram[self._instruments, self._instruments]
        root = _root_of(covariance)
        if must_be_independent and len(root) < len(covariance):
            raise IdentificationError(
                "The instruments of the second stage, which are the states and the lags of the free inputs, are "
                "collinear. Check that no input is the lag of another, or constant where a firm has a previous period."
            )
        basis: Array = np.linalg.pinv(root).T @ self._gram[self._instruments]
        return basis

    def _innovations(self, b: Array) -> tuple[Array, Array]:
        """Return the weights of the stored columns in v, and their derivatives in b, for each row of ``b``.

        g is fitted again at each b, and the derivatives allow for that.
        """
        membership = self._expansion.membership
        theta = self._theta_at_zero + b @ self._theta_slopes.T
        weights, weight_slopes = self._expansion.weights(theta)
        weight_slopes = weight_slopes @ self._theta_slopes
        # T holds g's terms. These are its weights on the monomials, and its covariances with the stored columns.
        terms = membership * weights[:, None]
        gram = self._gram[: self._width, : self._width]
        term_products = (terms.reshape(-1, terms.shape[2]) @ gram[self._monomials]).reshape(*terms.shape[:2], -1)
        normal = term_products[..., self._monomials] @ terms.transpose(0, 2, 1)
        normal += _RIDGE * normal * np.eye(len(membership))
        gamma = np.linalg.solve(normal, term_products[..., self._current] @ theta[..., None])[..., 0] @ membership
        innovation = np.hstack([theta, -weights * gamma])

        # T'v = 0 holds at every b, and its derivative gives the change in g's coefficients.
        theta_slopes = np.broadcast_to(self._theta_slopes, (len(b), *self._theta_slopes.shape))
        slopes = np.concatenate([theta_slopes, -weight_slopes * gamma[..., None]], axis=1)
        monomial_products = innovation @ gram[:, self._monomials]
        change = term_products @ slopes + (membership * monomial_products[:, None]) @ weight_slopes
        slopes[:, self._monomials] -= terms.transpose(0, 2, 1) @ np.linalg.solve(normal, change)
        return innovation, slopes

    def residuals(self, b: Array) -> tuple[Array, Array]:
        """Return the numbers whose squares add up to the criterion, and their Jacobian, for each row of ``b``."""
        innovation, slopes = self._innovations(b)
        return innovation @ self._loadings.T + self._offset, self._loadings @ slopes

    def describe(self, b: Array) -> tuple[Array, Array]:
        """Return the variance of v, and its correlation with the sum of the free inputs given Z, for each row of ``b``.

        The correlation is NaN if there are no free inputs.
        """
        innovation, _ = self._innovations(b)
        columns = slice(self._width)
        given_instruments = self._gram - self._instrument_basis.T @ self._instrument_basis
        variances = np.einsum("pi,pi->p", innovation @ self._gram[columns, columns], innovation)
        partial_variances = np.einsum("pi,pi->p", innovation @ given_instruments[columns, columns], innovation)
        covariances = innovation @ given_instruments[columns, self._free_sum]
        with np.errstate(invalid="ignore", divide="ignore"):
            return variances, covariances / np.sqrt(
                partial_variances * given_instruments[self._free_sum, self._free_sum]
            )

    def linear_solutions(self, autocorrelations: Array) -> Array:
        """Return the b that solves Z'(w - rho * lagged w) = 0 for each autocorrelation rho, one in each row."""
        width = len(self._theta_at_zero)
        current = self._instrument_basis[:, self._current]
        # The first monomials are the lagged a themselves.
        lagged = self._instrument_basis[:, width : 2 * width]
        moments = current - autocorrelations[:, None, None] * lagged
        solutions: Array = -np.linalg.pinv(moments @ self._theta_slopes) @ (moments @ self._theta_at_zero)[..., None]
        return solutions[..., 0]


def _check_size(stage: SecondStage, monomial_count: int) -> None:
    options = stage.options
    if monomial_count > _MAX_MONOMIALS:
        raise PanelFrontierError(
            f"With {stage.x.shape[1]} terms and markov_degree={options.markov_degree}, the second stage needs the "
            f"cross-products of {monomial_count:,} columns, and the limit is {_MAX_MONOMIALS:,}. Use a lower "
            "markov_degree=, or fewer inputs."
        )
    term_count = math.comb(1 + options.exit + options.markov_degree, options.markov_degree) - 1
    coefficient_count = stage.x.shape[1] + term_count + stage.groups.size
    if stage.nobs <= coefficient_count:
        raise IdentificationError(
            f"The second stage has {coefficient_count} coefficients and only {counted(stage.nobs, 'observation')} that "
            "follow a consecutive period. Use a lower markov_degree=, or more data."
        )
