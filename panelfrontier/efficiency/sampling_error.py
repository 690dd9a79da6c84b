"""The asymptotic normal distribution of a frontier's estimates, and quasi-random draws from it."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Generic, Self

import numpy as np
from scipy import special
from scipy.stats import qmc

from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.predictors import EFFECT_POINTS, LikelihoodType, ParameterDraws
from panelfrontier.errors import PanelFrontierError
from panelfrontier.frontier.estimators.control_function import FirstStage
from panelfrontier.frontier.estimators.scaling_origin import shift_scaling_origin
from panelfrontier.frontier.likelihoods.base import Likelihood
from panelfrontier.frontier.likelihoods.mixture import MixtureLikelihood
from panelfrontier.frontier.parameters import LN_SIGMA2_H, LN_SIGMA2_U, MU, SCALING, SHAPE, SLOPES, Terms
from panelfrontier.frontier.shape_ridge import ShapeRidge, intercept_direction
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns

# An eigenvalue of the estimates' correlation matrix that is further below 0 than this is not a rounding error.
_NEGATIVE_EIGENVALUE = 1e-6
# Sobol points are kept this far from 0 and 1, where the normal quantile is infinite.
_MARGIN = 1e-10
# A draw of a truncated normal keeps at least this share of the estimate of 1 / sigma2_u.
_MIN_RELATIVE_PRECISION = 0.05


@dataclass(frozen=True)
class SamplingError(Generic[LikelihoodType]):
    """The estimates ``params`` and their covariance ``cov``, from which the parameters are drawn.

    ``likelihood`` is a ``Likelihood`` or a ``MixtureLikelihood``. Where necessary it is reparameterised, so that the
    normal approximation is accurate.
    """

    likelihood: LikelihoodType
    params: Array
    cov: Array

    @classmethod
    def of(cls, fit: Fit, likelihood: LikelihoodType) -> Self:
        """Return the sampling distribution of a fit's estimates, whose covariance must be positive semidefinite."""
        distribution = cls(likelihood, fit.estimate.params, fit.estimate.cov)
        if np.linalg.eigvalsh(distribution._correlation)[0] < -_NEGATIVE_EIGENVALUE:
            raise PanelFrontierError(
                "parameter_uncertainty=True draws the parameters from their covariance, which is not positive "
                "semidefinite in this fit. Fit the model with cov_type='robust', or cluster by one variable."
            )
        if "scaling" in fit.design.blocks:
            distribution = distribution._with_centred_scaling()
        if "instruments" in fit.design.blocks:
            distribution = distribution._with_first_stage(fit)
        return distribution

    def _with_centred_scaling(self) -> Self:
        """Centre the terms of scaling=. If their means are far from 0, mu is exponential in their coefficients."""
        assert isinstance(self.likelihood, Likelihood)
        terms = self.likelihood.terms[SCALING]
        means = terms.values.mean(axis=0)
        params, jacobian = shift_scaling_origin(self.likelihood.layout, self.params, means)
        centred = replace(self.likelihood, terms=self.likelihood.terms | {SCALING: terms.centred()})
        return type(self)(centred, params, jacobian @ self.cov @ jacobian.T)

    def _with_first_stage(self, fit: Fit) -> Self:
        """Add the sampling error of the control function's first-stage residuals.

        That error offsets much of the error that the first stage adds to the slopes.

        An error in the first stage moves the frontier by a linear combination of the instruments. So the instruments
        join the regressors, with coefficients c that are estimated at 0. The other estimates move with c by
        -inv(H) H_c, where H is their Hessian and H_c has their cross derivatives with c.
        """
        assert isinstance(self.likelihood, Likelihood)
        first_stage = FirstStage(fit.design)
        n_slopes = self.likelihood.layout.spans[SLOPES].stop
        # The basis is unique up to its signs, which would otherwise depend on the order of the rows.
        basis = first_stage.basis * np.where(fit.design.y @ first_stage.basis < 0, -1, 1)
        terms = self.likelihood.terms | {SLOPES: Terms(stack_columns(self.likelihood.x, basis))}
        extended = replace(self.likelihood, terms=terms)
        params = np.insert(self.params, n_slopes, np.zeros(basis.shape[1]))
        added = np.arange(n_slopes, n_slopes + basis.shape[1])
        original = np.delete(np.arange(len(params)), added)

        control = first_stage.residuals @ self.params[len(fit.spec.names) : n_slopes]
        scores = scale_rows(basis, control)
        clusters = fit.covariance.clusters
        scores = clusters[0].groups.sums(scores) if clusters else self.likelihood.by_unit(scores)
        variance = scores.T @ scores
        hessian = extended.derivatives(params).hessian
        response = -np.linalg.solve(hessian[np.ix_(original, original)], hessian[np.ix_(original, added)])

        cov = np.empty_like(hessian)
        cov[np.ix_(original, original)] = self.cov
        cov[np.ix_(original, added)] = response @ variance
        cov[np.ix_(added, original)] = variance @ response.T
        cov[np.ix_(added, added)] = variance
        return type(self)(extended, params, cov)

    @cached_property
    def _std_errors(self) -> Array:
        std_errors: Array = np.sqrt(np.maximum(np.diag(self.cov), np.finfo(float).tiny))
        return std_errors

    @property
    def _correlation(self) -> Array:
        return self.cov / self._std_errors / self._std_errors[:, None]

    @cached_property
    def _cov_root(self) -> Array:
        """A matrix R for which R'R is the covariance: the correlations' symmetric root times the standard errors.

        It exists even if the covariance is singular, and the draws that it gives do not depend on the units.
        """
        eigenvalues, eigenvectors = np.linalg.eigh(self._correlation)
        root: Array = (eigenvectors * np.sqrt(np.maximum(eigenvalues, 0))) @ eigenvectors.T * self._std_errors
        return root

    @property
    def log_variance_std_error(self) -> float:
        """The largest standard error of a log variance of inefficiency, evaluated at the means of its determinants.

        With a shape parameter or with mu, sigma2_u is not drawn as a normal log variance, so it is left out.
        """
        likelihood: Likelihood | MixtureLikelihood = self.likelihood
        frontier: Likelihood
        if isinstance(likelihood, MixtureLikelihood):
            frontier = likelihood.frontier
            positions = likelihood.positions
        else:
            frontier = likelihood
            positions = np.arange(len(self.params))[None]
        is_transformed = frontier.has(SHAPE) or frontier.has(MU)
        candidates = [LN_SIGMA2_H] if is_transformed else [LN_SIGMA2_U, LN_SIGMA2_H]
        blocks = [name for name in candidates if frontier.has(name)]
        std_errors = [0.0]
        for class_positions, name in product(positions, blocks):
            means = frontier.terms[name].values.mean(axis=0)
            block = class_positions[frontier.layout.spans[name]]
            std_errors.append(np.sqrt(means @ self.cov[np.ix_(block, block)] @ means))
        return max(std_errors)

    def draw(self, count: int, rng: np.random.Generator) -> ParameterDraws:
        """Draw antithetic pairs of scrambled Sobol points. ``count`` must be a power of 2.

        The draws have exactly the estimates' mean. With at least one pair for each parameter they have exactly their
        covariance too. With a shape parameter or with mu, this holds in the transformed parameters of ``_apply_steps``.
        """
        pairs = count // 2
        normal = special.ndtri(_sobol(pairs, len(self.params), rng))
        left_vectors, _, right_vectors = np.linalg.svd(normal, full_matrices=False)
        whitened = left_vectors @ right_vectors * np.sqrt(max(normal.shape))
        steps = whitened @ self._cov_root
        uniforms = _sobol(count * EFFECT_POINTS, 2, rng).reshape(count, EFFECT_POINTS, 2)
        return ParameterDraws(self._apply_steps(np.vstack([steps, -steps])), uniforms)

    def _apply_steps(self, steps: Array) -> Array:
        """Return the estimates plus each row of ``steps``.

        With a shape parameter or with mu, the likelihood is high along a curved ridge, which straight steps would
        leave. The steps are then taken in transformed parameters in which the ridge is straight.
        """
        if isinstance(self.likelihood, Likelihood) and self.likelihood.has(SHAPE):
            with np.errstate(all="ignore"):
                return ShapeRidge(self.likelihood).follow(self.params, steps, self._std_errors)
        if isinstance(self.likelihood, Likelihood) and self.likelihood.has(MU):
            return _in_natural_parameters(self.likelihood, self.params, steps)
        params: Array = self.params + steps
        return params


def _in_natural_parameters(likelihood: Likelihood, estimates: Array, steps: Array) -> Array:
    """Take the steps in the natural parameters of the truncated normal, which are mu / sigma2_u and 1 / sigma2_u.

    Let d be the step in log(sigma2_u), at the means of its determinants. Then 1 / sigma2_u is multiplied by 1 - d, and
    the step in mu is divided by 1 - d.

    At 1 / sigma2_u = 0 the distribution becomes the exponential. A step that would reach that limit is shortened.
    """
    ln_u = likelihood.layout.spans[LN_SIGMA2_U]
    ln_u_change = steps[:, ln_u] @ likelihood.terms[LN_SIGMA2_U].values.mean(axis=0)
    steps = steps / np.maximum(ln_u_change / (1 - _MIN_RELATIVE_PRECISION), 1)[:, None]
    ln_u_change = np.minimum(ln_u_change, 1 - _MIN_RELATIVE_PRECISION)
    relative_precision = 1 - ln_u_change
    steps[:, likelihood.layout.spans[MU]] /= relative_precision[:, None]
    # The log variance changes by -log(relative_precision), in place of its linear approximation.
    correction = np.outer(np.log(relative_precision) + ln_u_change, intercept_direction(likelihood, LN_SIGMA2_U))
    params: Array = estimates + steps - correction
    return params


def _sobol(count: int, dimensions: int, rng: np.random.Generator) -> Array:
    """Return scrambled Sobol points that lie strictly inside the unit cube."""
    points = qmc.Sobol(dimensions, seed=int(rng.integers(2**32))).random(count)
    inside: Array = np.clip(points, _MARGIN, 1 - _MARGIN)
    return inside
