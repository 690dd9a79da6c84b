"""The result of a stochastic frontier: its status, variances, conditional efficiency and tests."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.efficiency.components import components_table
from panelfrontier.efficiency.conditional import conditional
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import PanelFrontierError, check_choice, check_keywords, check_level, warn
from panelfrontier.inference.bootstrap import pairs_statistics
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.engine import Draws, Seed
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.regression import Estimate
from panelfrontier.inference.samplers import Pairs
from panelfrontier.models.pooled import NoEffectsResults
from panelfrontier.models.results import Facts, describe_test
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.likelihood import ETA, LN_U, LN_V, MU
from panelfrontier.report.tables import Frame, Table, fixed, number

if TYPE_CHECKING:
    from panelfrontier.models.stochastic_frontier import StochasticFrontier

_HEADINGS = (
    "Frontier",
    "Mean of inefficiency, before truncation",
    "Inefficiency's log variance",
    "Noise's log variance",
    "Decay",
)


def _components(design: Design | None, estimate: Estimate) -> Array:
    variances = estimate.details["variances"]
    return np.append(variances, variances[0] / variances.sum())


class FrontierResults(NoEffectsResults):
    """The result of ``StochasticFrontier``. ``predict`` gives the frontier, and ``resid`` noise and inefficiency."""

    model: "StochasticFrontier"

    @property
    def status(self) -> str:
        """``"converged"``, ``"boundary"`` where the likelihood has no interior maximum, or ``"stalled"``."""
        return self._estimate.details["status"]

    @property
    def converged(self) -> bool:
        """Whether the fit is an interior maximum."""
        return self.status == "converged"

    def _require_firm_effects(self) -> None:
        raise PanelFrontierError(
            "StochasticFrontier has no firm effects: it estimates inefficiency directly, with efficiency(). For the "
            "methods and tests that need effects, fit PanelOLS."
        )

    def _require_estimates(self) -> None:
        if self.status == "stalled":
            raise PanelFrontierError(self._estimate.notes[0])

    def _unit_index(self) -> pd.Index:
        design = self._design
        return design.firms.index if self.model._options["panel"] else design.index

    def _variance(self, block: int) -> Any:
        value = float(self._estimate.details["variances"][block - LN_U])
        if self._estimate.details["block_sizes"][block] == 1 and f"ln_sigma2_{'uv'[block - LN_U]}" in self._names:
            return value
        ln_variance = self.model._likelihood(self._design).indices(self._estimate.params)[block]
        index = self._unit_index() if block == LN_U else self._design.index
        return pd.Series(np.exp(ln_variance) * (value > 0), index, name=f"sigma2_{'uv'[block - LN_U]}")

    @property
    def sigma2_u(self) -> Any:
        """The variance of inefficiency before truncation; a Series with ``skedastic=``."""
        return self._variance(LN_U)

    @property
    def sigma2_v(self) -> Any:
        """The variance of the noise; a Series with ``noise_skedastic=``."""
        return self._variance(LN_V)

    def _delta_errors(self, derivatives: Array) -> Array:
        """Standard errors of functions of the two variances."""
        gradients = derivatives @ self._estimate.details["variance_gradients"]
        return np.sqrt([row @ self._filled(None, row) @ row for row in gradients])

    def variance_components(
        self, method: str | None = None, level: float = 0.95, reps: int = 999, seed: Seed = 0, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Give the likelihood's own variances, averaged over the sample if they have determinants.

        ``sigma2_u`` is that before truncation. The arguments are those of ``PanelResults.variance_components``,
        and ``"analytic"``, the delta method, is the default.
        """
        self._require_estimates()
        estimates, level = _components(None, self._estimate), check_level(level)
        if check_choice("method", method or "analytic", ("analytic", "bootstrap")) == "bootstrap":
            found = pairs_statistics(
                Pairs(self._design, Covariance(), self._refit), _components, Draws(reps, seed, n_jobs)
            )
            return components_table(estimates, found.std(axis=0, ddof=1), level, found)
        u, v = estimates[:2]
        return components_table(
            estimates, self._delta_errors(np.array([[1, 0], [0, 1], np.array([v, -u]) / (u + v) ** 2])), level
        )

    def efficiency(self, method: str | None = None, **options: Any) -> Efficiency:
        """Give each firm's or row's expected inefficiency and efficiency, given its residuals.

        Parameters
        ----------
        method : {"conditional"}, optional
            ``inefficiency`` is E[u] and ``efficiency`` is E[exp(-u)]. They are by firm if the model has a bar and
            no decay, and otherwise by row.

        Returns
        -------
        Efficiency
        """
        check_choice("method", method or "conditional", ["conditional"], "fit PanelOLS for the other methods")
        check_keywords("efficiency('conditional')", options, ())
        self._require_estimates()
        for note in self._estimate.notes:
            warn(note)
        design, params, intercept = self._design, self._estimate.params, self._recipe.intercept
        level = 0.0 if intercept is None else float(params[intercept] * design.x[0, intercept])
        likelihood, notes = self.model._likelihood(design), self._estimate.notes
        found = conditional(design, likelihood, params, level, self.model._title, notes, self._log_unit)
        return self._in_natural_logs(found)

    def inefficiency_test(self) -> HypothesisTest:
        """Test the model against the same with no inefficiency, by the likelihood ratio.

        Returns
        -------
        HypothesisTest
            With the mixed chi-square distribution, which is Kodde and Palm's bound if several parameters vanish.
        """
        self._require_estimates()
        name, details = "Likelihood-ratio test of inefficiency", self._estimate.details
        if np.isnan(details["null_llf"]):
            return HypothesisTest.not_applicable(
                name, "without an intercept in skedastic=, inefficiency cannot vanish."
            )
        df = sum(details["block_sizes"][block] for block in (MU, LN_U, ETA))
        note = "The p-value is Kodde and Palm's upper bound." if df > 1 else ""
        statistic = max(2 * (self.llf - details["null_llf"]), 0.0)
        return HypothesisTest(name, "there is no inefficiency", statistic, df, distribution="mixture", note=note)

    def marginal_effects(self) -> pd.DataFrame:
        """Give the derivative of mean inefficiency, E[u], by each term of ``mu=`` and ``skedastic=``.

        Returns
        -------
        DataFrame
            A row for each row, or in a panel model for each firm; with decay it is that of the last period. A term
            that is in both has the sum of its two effects.
        """
        self._require_estimates()
        likelihood, params = self.model._likelihood(self._design), self._estimate.params
        indices, index, distribution = likelihood.indices(params), self._unit_index(), likelihood.distribution
        assert distribution is not None
        mu, ln_variance = (np.broadcast_to(indices[block], len(index)) for block in (MU, LN_U))
        effects: dict[str, Array] = {}
        for role, block, step in (("mu", MU, 1e-4 * np.exp(ln_variance / 2)), ("skedastic", LN_U, 1e-4)):
            moves = [(move, 0) if block == MU else (0, move) for move in (step, -step)]
            up, down = (distribution(mu + a, ln_variance + b).moments()[0] for a, b in moves)
            names = self._design.blocks[role].names if role in self._design.blocks else []
            for name, coefficient in zip(names, params[likelihood.spans[block]], strict=False):
                effects[name] = effects.get(name, 0) + coefficient * (up - down) / (2 * step)
        effects.pop("Intercept", None)
        if not effects:
            raise PanelFrontierError("Inefficiency has no determinants here. Build the model with mu= or skedastic=.")
        return Frame(effects, index)

    def _fit_facts(self) -> Facts:
        facts: Facts = [("Status", self.status), ("Log-likelihood", fixed(self.llf, 3))]
        return [*facts, ("AIC", fixed(self.aic, 2)), ("BIC", fixed(self.bic, 2))]

    def _coefficient_groups(self) -> dict[str, list[int]]:
        blocks = np.repeat(range(len(_HEADINGS)), self._estimate.details["block_sizes"])
        return {heading: np.flatnonzero(blocks == j).tolist() for j, heading in enumerate(_HEADINGS)}

    def _more_tables(self) -> list[Table]:
        u, v = self._estimate.details["variances"]
        with np.errstate(all="ignore"):
            derived = {
                "sigma_u": (np.sqrt(u), [0.5 / np.sqrt(u) if u else 1, 0]),
                "sigma_v": (np.sqrt(v), [0, 0.5 / np.sqrt(v)]),
                "gamma = sigma2_u / (sigma2_u + sigma2_v)": (u / (u + v), np.array([v, -u]) / (u + v) ** 2),
                "lambda = sigma_u / sigma_v": (np.sqrt(u / v), np.array([1, -u / v]) / (2 * np.sqrt(u * v) or 1)),
            }
        errors = self._delta_errors(np.array([slope for _, slope in derived.values()]))
        rows = [
            (name, number(value), number(error))
            for (name, (value, _)), error in zip(derived.items(), errors, strict=True)
        ]
        varies = not {"ln_sigma2_u", "ln_sigma2_v"} <= set(self._names)
        return [Table(["At the mean variances" if varies else "", "Estimate", "Std. error"], rows)]

    def _summary_notes(self) -> list[str]:
        test = None if self.status == "stalled" else self.inefficiency_test()
        source = "from the Hessian" if self.cov_type == "unadjusted" else self._cov_description
        return [
            f"Standard errors: {source}.",
            *([describe_test(test)] if test and test.null else []),
            *self._recipe.cautions,
            *self._estimate.notes,
        ]
