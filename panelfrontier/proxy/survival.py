"""The probit of whether a firm survives the period, with which Olley and Pakes (1996) correct for exit."""

import numpy as np
from scipy import special

from panelfrontier.errors import IdentificationError
from panelfrontier.messages.wording import counted
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.monomials import evaluate_monomials, monomials

_MAX_ITERATIONS = 50
_MAX_HALVINGS = 30
# Newton's method has converged once its step changes the probit's index by less than this, in root mean square.
_TOLERANCE = 1e-8
# A step may lower the log-likelihood by this share, which is rounding error.
_ROUNDING = 1e-12


def _log_density(index: Array) -> Array:
    log_density: Array = -(index**2 + np.log(2 * np.pi)) / 2
    return log_density


class Survival:
    """A probit of survival on the polynomial of the first stage, in the observations before the final period.

    ``outcomes`` is 1 where the firm is seen again, 0 where it is not, and NaN in the final period.

    Attributes
    ----------
    rows
        The positions of the observations before the final period.
    exit_count
        The number of those after which the firm is not seen again.
    probabilities
        The fitted probability of survival. It is NaN in the final period.
    """

    def __init__(self, variables: Array, degree: int, outcomes: Array) -> None:
        self.rows = np.flatnonzero(~np.isnan(outcomes))
        self._signs = 2 * outcomes[self.rows] - 1
        self.exit_count = int((self._signs < 0).sum())
        if not self.exit_count:
            raise IdentificationError(
                "No firm exits before the final period with a complete last row, so exit=True has no exit to learn "
                "from. Drop any empty rows that follow a closure. If the proxy is missing in every last row, use "
                "another proxy. If no firm closes, leave out exit=True."
            )
        polynomial = evaluate_monomials(variables[self.rows], monomials(variables.shape[1], degree))
        self._basis = LeastSquares(stack_columns(np.ones(len(self.rows)), polynomial)).basis * np.sqrt(len(self.rows))
        index = self._maximise()
        if index is None:
            raise IdentificationError(
                f"The probit of survival has no maximum, because its polynomial predicts some of the "
                f"{counted(self.exit_count, 'exit')} perfectly. Use a lower degree=, or leave out exit=True."
            )
        self._index = index
        self.probabilities = np.full(len(outcomes), np.nan)
        self.probabilities[self.rows] = special.ndtr(index)

    def _scores_and_information(self, index: Array, log_probabilities: Array) -> tuple[Array, Array]:
        """Return the derivative of each log-probability in its index, and minus the Hessian in the coefficients."""
        scores = self._signs * np.exp(_log_density(index) - log_probabilities)
        return scores, self._basis.T @ scale_rows(self._basis, scores * (scores + index))

    def _maximise(self) -> Array | None:
        """Return the index at the maximum of the likelihood, by Newton's method, or None if there is no maximum."""
        index = np.full(len(self.rows), special.ndtri(np.mean(self._signs > 0)))
        log_probabilities = special.log_ndtr(self._signs * index)
        for _ in range(_MAX_ITERATIONS):
            scores, information = self._scores_and_information(index, log_probabilities)
            try:
                step = np.linalg.solve(information, self._basis.T @ scores)
            except np.linalg.LinAlgError:
                return None
            change: Array = self._basis @ step
            if np.linalg.norm(step) < _TOLERANCE:
                return np.asarray(index + change)
            floor = log_probabilities.sum() * (1 + _ROUNDING)
            for _ in range(_MAX_HALVINGS):
                log_probabilities = special.log_ndtr(self._signs * (index + change))
                if log_probabilities.sum() >= floor:
                    break
                change /= 2
            index = index + change
        return None

    def influence(self, derivatives: Array) -> Array:
        """Return each observation's effect, through the probit, on some statistics of the fitted probabilities.

        ``derivatives`` has their derivatives in each observation's probability. The result has the same shape.
        """
        scores, information = self._scores_and_information(self._index, special.log_ndtr(self._signs * self._index))
        gradients = self._basis.T @ scale_rows(derivatives[self.rows], np.exp(_log_density(self._index)))
        influence = np.zeros_like(derivatives)
        influence[self.rows] = scale_rows(self._basis @ np.linalg.solve(information, gradients), scores)
        return influence
