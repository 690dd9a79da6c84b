"""Efficiency and variance components, as methods of a result."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.efficiency.best import BestFirms, best_firms
from panelfrontier.efficiency.components import analytic_errors, components, components_table
from panelfrontier.efficiency.methods import apply_method
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.trends import by_period
from panelfrontier.efficiency.uncertainty import Uncertainty
from panelfrontier.errors import PanelFrontierError, check_choice, check_level
from panelfrontier.inference.bootstrap import pairs_statistics
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.engine import Draws, Seed
from panelfrontier.inference.regression import Estimate, second_stage
from panelfrontier.inference.samplers import Pairs
from panelfrontier.models.firm_effects import firm_effects
from panelfrontier.models.resampling import Resampling
from panelfrontier.numerics.groups import Array


def _components_of(design: Design, estimate: Estimate) -> Array:
    return components(firm_effects(design, estimate))


class FrontierView(Resampling):
    def efficiency(self, method: str | None = None, **options: Any) -> Efficiency:
        """Turn the firm effects into inefficiency.

        Parameters
        ----------
        method : {"max", "kernel", "moments", "lasso"}, optional
            The distance to the best firm (the default); the same after shrinking the effects; a frontier from
            the effects' variance; or one from a group of fully efficient firms. Firm trends take only ``"max"``.
        **options
            For ``"max"`` and ``"kernel"``: ``bias_correction="bootstrap"``, with ``reps``, ``seed`` and ``n_jobs``.
            For ``"kernel"``: ``bandwidth``, one of ``"difference"`` (the default), ``"plugin"``, ``"cv"``,
            ``"aic"`` or a number from 0 to 1. For ``"moments"``: ``distribution``, ``"half-normal"`` (the default)
            or ``"exponential"``. For ``"lasso"``: ``effect_penalty`` and ``effect_power``.

        Returns
        -------
        Efficiency
        """
        method = "max" if method is None else method
        if self._recipe.trend and method == "max" and not options:
            result = by_period(self._design, self.effects)
        else:
            self._require_constant_effects(f"efficiency({method!r}{', ...' if options else ''})")
            uncertainty = Uncertainty(self._effect_draws, self._effect_variance_error)
            result = apply_method(method, self._firm_effects, uncertainty, options)
        self._warn_of_caveats()
        return self._in_natural_logs(replace(result, _cautions=self._caveats))

    def best_firms(self, level: float = 0.95, seed: Seed = 0) -> BestFirms:
        """Find the firms that cannot be told from the best, by multiple comparisons.

        Parameters
        ----------
        level : float, default 0.95
            The confidence level, for all firms at once.
        seed : int, default 0
            For simulating the critical value.

        Returns
        -------
        BestFirms
        """
        self._require_constant_effects("best_firms()")
        self._warn_of_caveats()
        found = best_firms(self._firm_effects, level, seed)
        return replace(found, bounds=found.bounds / self._log_unit)

    def variance_components(
        self, method: str | None = None, level: float = 0.95, reps: int = 999, seed: Seed = 0, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Split the variance into firm effects and noise, allowing for the noise in the estimated effects.

        Parameters
        ----------
        method : {"analytic", "bootstrap"}, optional
            For the errors and intervals. ``"analytic"`` holds for within least squares only, and is its default.
        level : float, default 0.95
            The confidence level.
        reps, seed, n_jobs
            As in ``bootstrap``. Whole firms are drawn.

        Returns
        -------
        DataFrame
            Rows ``sigma2_u``, ``sigma2_v`` and ``gamma``; columns ``estimate``, ``std_error``, ``lower``, ``upper``.
        """
        self._require_constant_effects("variance_components()")
        table = self._components(method, check_level(level), Draws(reps, seed, n_jobs))
        self._firm_effects.warn_if_truncated()
        return table

    def _components(self, method: str | None, level: float, draws: Draws) -> pd.DataFrame:
        if method is None:
            method = "analytic" if self._is_within else "bootstrap"
        estimates = components(self._firm_effects)
        if check_choice("method", method, ("analytic", "bootstrap")) == "bootstrap":
            found = pairs_statistics(Pairs(self._design, Covariance(), self._refit), _components_of, draws)
            return components_table(estimates, found.std(axis=0, ddof=1), level, found)
        return components_table(estimates, self._analytic_errors, level)

    @property
    def _is_within(self) -> bool:
        return self.name == "PanelOLS" and not self._recipe.endogenous

    @cached_property
    def _analytic_errors(self) -> Array:
        self._require_constant_effects("variance_components()")
        if not self._is_within:
            raise PanelFrontierError("Analytic errors hold for within least squares only. Use method='bootstrap'.")
        design, slopes = self._design, self._recipe.slopes
        solver = second_stage(self._regression(), design)
        influence = solver.influence(self._estimate.residuals, design.firms.groups)[:, slopes]
        means = design.absorber.first_effects_of(design.regressors(slopes))
        return analytic_errors(self._firm_effects, influence, means)

    def _effect_variance_error(self, draws: Draws) -> float:
        return float(np.asarray(self._components(None, 0.95, draws)["std_error"])[0])
