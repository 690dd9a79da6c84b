"""The sandwich covariance of all the stages together, and the strength of ACF's instruments.

Let T hold the terms of g, whose coefficients are gamma. The second stage of ACF solves T'v = 0 and Z'v = 0.

OP and LP minimise the sum of (v + e)^2 subject to T'v = 0. Let h = T lambda, where lambda holds the multipliers of that
constraint, and let r = v + e - h. With g' and h' for the derivatives in lagged productivity, the equations are::

    T'v = 0,    T'r = 0,    sum of (h' v + g' r) * lagged x - r * x = 0.

So in both cases an observation contributes I v + K r to the equations, for some instruments I and K. Demeaning these
within the groups of the intercepts takes the place of the intercepts' own equations.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array, Groups, column_norms, scale_rows, stack_columns, take_rows
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.proxy.second_stage import SecondStage


class _Sensitivities(NamedTuple):
    """The second stage's equations in each observation, and their derivatives.

    ``contributions`` are the equations' values. The next four fields are their derivatives in the observation's
    productivity, its lag, the lagged probability of survival and the noise. Each is None if it is 0. ``in_g`` holds the
    derivatives of the equations' sums in gamma and any lambda.
    """

    contributions: Array
    in_productivity: Array
    in_lag: Array
    in_probability: Array | None
    in_noise: Array | None
    in_g: Array


class LawOfMotion:
    """The regression of productivity on the terms of g, at one solution b.

    Lagged productivity and the probability are standardised in those terms. The derivatives refer to their own units.
    """

    def __init__(self, stage: SecondStage, b: Array) -> None:
        self.stage = stage
        productivity = stage.first.phi - stage.x @ b
        lag = productivity[stage.lagged]
        degree = stage.options.markov_degree
        self._lag_scale = float(lag.std())
        self._lag_powers = _powers((lag - lag.mean()) / self._lag_scale, degree)
        self._probability_scale = 1.0
        self._probability_powers: list[Array | float] = [1.0]
        if stage.survival:
            probabilities, self._probability_scale = stage.lagged_probabilities()
            self._probability_powers = _powers(probabilities, degree)
        self._exponents = [
            (j, k) for k in range(len(self._probability_powers)) for j in range(degree + 1 - k) if j + k > 0
        ]

        terms = self.terms()
        self.solver = LeastSquares(stage.groups.demean(terms), column_norms(terms))
        if self.solver.redundant:
            raise IdentificationError(
                "The terms of the polynomial in lagged productivity are collinear. Use a lower markov_degree=."
            )
        current = stage.groups.demean(productivity[stage.current])
        self.gamma = self.solver.solve(current)
        self.innovations: Array = current - self.solver.x @ self.gamma
        self.term_slopes = self.terms(in_lag=1)
        self.lagged_x = take_rows(stage.x, stage.lagged)
        # This is minus the derivative of v in b, for given gamma.
        self.quasi_differences: Array = take_rows(stage.x, stage.current)
        self.quasi_differences -= scale_rows(self.lagged_x, self.term_slopes @ self.gamma)

    def terms(self, in_lag: int = 0, in_probability: int = 0) -> Array:
        """Return T, differentiated this many times in lagged productivity and in the lagged probability."""
        scale = self._lag_scale**in_lag * self._probability_scale**in_probability
        columns = np.zeros((self.stage.nobs, len(self._exponents)), order="F")
        for column, (j, k) in zip(columns.T, self._exponents, strict=True):
            if j >= in_lag and k >= in_probability:
                factor = math.perm(j, in_lag) * math.perm(k, in_probability) / scale
                np.multiply(
                    self._lag_powers[j - in_lag], factor * self._probability_powers[k - in_probability], out=column
                )
        return columns

    def cragg_donald(self) -> float:
        """Return Cragg and Donald's F statistic, for Z as instruments of the quasi-differences of x, given T."""
        groups = self.stage.groups
        instruments, regressors = (
            LeastSquares(self.solver.residuals(groups.demean(columns)))
            for columns in (self.stage.instruments, self.quasi_differences)
        )
        if instruments.redundant or regressors.redundant:
            return 0.0
        products = instruments.root.T @ (instruments.x.T @ regressors.x) @ regressors.root
        r_squared = float(linalg.svdvals(products)[-1]) ** 2
        df_resid = self.stage.nobs - groups.size - len(self.gamma) - instruments.rank
        return df_resid / instruments.rank * r_squared / max(1 - r_squared, np.finfo(float).eps)


def _powers(values: Array, degree: int) -> list[Array | float]:
    powers: list[Array | float] = [1.0]
    for _ in range(degree):
        powers.append(powers[-1] * values)
    return powers


def _acf_sensitivities(law: LawOfMotion) -> _Sensitivities:
    instruments = stack_columns(law.solver.x, law.stage.groups.demean(law.stage.instruments))
    in_lag = scale_rows(instruments, -law.term_slopes @ law.gamma)
    in_lag[:, : len(law.gamma)] += scale_rows(law.term_slopes, law.innovations)
    contributions = scale_rows(instruments, law.innovations)
    return _Sensitivities(contributions, instruments, in_lag, None, None, -instruments.T @ law.solver.x)


def _least_squares_sensitivities(law: LawOfMotion) -> _Sensitivities:
    stage = law.stage
    terms = law.solver.x
    v = law.innovations
    noise = stage.groups.demean(stage.first.noise[stage.current])
    multipliers = law.solver.solve(noise)
    r = v + noise - terms @ multipliers
    # These are the instruments of v and of r in the equations of b.
    for_v = stage.groups.demean(scale_rows(law.lagged_x, law.term_slopes @ multipliers))
    for_r = -stage.groups.demean(law.quasi_differences)

    def combine(times_v: Array | float, times_r: Array | float) -> Array:
        """Return I times the first argument plus K times the second."""
        return stack_columns((terms.T * times_v).T, (terms.T * times_r).T, (for_v.T * times_v + for_r.T * times_r).T)

    def differentiate(slopes: Array, cross_slopes: Array) -> Array:
        """Differentiate in one argument of g, given the derivatives of T in it, and in both it and the lag."""
        derivative = combine(-slopes @ law.gamma, -slopes @ (law.gamma + multipliers))
        curvature = v * (cross_slopes @ multipliers) + r * (cross_slopes @ law.gamma)
        derivative += stack_columns(scale_rows(slopes, v), scale_rows(slopes, r), scale_rows(law.lagged_x, curvature))
        return derivative

    in_productivity = combine(1.0, 1.0)
    in_noise = combine(0.0, 1.0)
    in_g = -np.hstack([in_productivity.T @ terms, in_noise.T @ terms])
    in_g[2 * len(law.gamma) :] += np.hstack([scale_rows(law.lagged_x, each).T @ law.term_slopes for each in (r, v)])
    in_probability = None
    if stage.survival:
        in_probability = differentiate(law.terms(in_probability=1), law.terms(in_lag=1, in_probability=1))
    in_lag = differentiate(law.term_slopes, law.terms(in_lag=2))
    return _Sensitivities(combine(v, r), in_productivity, in_lag, in_probability, in_noise, in_g)


def covariance(law: LawOfMotion, firms: Groups) -> Array:
    """Return the covariance of the coefficients of the centred terms, clustered by firm."""
    stage = law.stage
    first = stage.first
    count = stage.x.shape[1]
    equations = _acf_sensitivities(law) if stage.options.is_acf else _least_squares_sensitivities(law)
    in_b = -equations.in_productivity.T @ take_rows(stage.x, stage.current) - equations.in_lag.T @ law.lagged_x
    # A change in the equations changes b by this matrix times that change.
    response = -np.linalg.inv(np.hstack([equations.in_g, in_b]))[-count:]

    def effect_on_b(changes: Array, rows: Array) -> Array:
        """Convert changes in the equations to changes in b, and give them to these observations of the design."""
        effects = np.zeros((count, len(first.phi)))
        effects[:, rows] = response @ changes.T
        return effects.T

    # These are the derivatives of b in the coefficients of the first stage, which move phi and e.
    in_phi = effect_on_b(equations.in_productivity, stage.current) + effect_on_b(equations.in_lag, stage.lagged)
    gradients = np.zeros((first.solver.x.shape[1], len(first.in_second_stage)))
    gradients[: first.polynomial_size, first.in_second_stage] = first.polynomial_products(in_phi)
    if equations.in_noise is not None:
        gradients[:, first.in_second_stage] -= first.solver.x.T @ effect_on_b(equations.in_noise, stage.current)
    gradients[first.polynomial_size :, ~first.in_second_stage] = np.eye(len(first.coefficients))

    bread, columns = first.solver.sandwich_parts()
    influence = firms.sums(scale_rows(((gradients.T @ bread) @ columns.T).T, first.noise))
    direct = effect_on_b(equations.contributions, stage.current)
    if stage.survival and equations.in_probability is not None:
        direct += stage.survival.influence(effect_on_b(equations.in_probability, stage.lagged))
    influence[:, first.in_second_stage] += firms.sums(direct)
    cov: Array = influence.T @ influence
    return cov
