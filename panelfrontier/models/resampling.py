"""The bootstrap, as methods of a result."""

from collections.abc import Hashable
from functools import partial

import numpy as np
import pandas as pd

from panelfrontier.errors import PanelFrontierError, check_choice, listing
from panelfrontier.inference.bootstrap import Bootstrap, effect_differences, fixed_design_draws, pairs_draws
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.engine import Draws, Seed
from panelfrontier.inference.regression import Regression
from panelfrontier.inference.samplers import EffectDraws, FixedDesign, Pairs, Refit, resampling_clusters
from panelfrontier.models.firm_effects import EffectsView


class Resampling(EffectsView):
    # Selection makes t statistics meaningless.
    _studentize = True

    def _regression(self) -> Regression:
        return self.model._regression(self._design, **self._settings)

    @property
    def _refit(self) -> Refit:
        return partial(self.model._estimate, **self._settings)

    def _fixed_design(self, covariance: Covariance) -> FixedDesign:
        return FixedDesign(self._design, self._regression(), self._estimate, covariance)

    def _effect_draws(self) -> EffectDraws:
        self._require_constant_effects("Resampling the firm effects")
        if "instruments" in self._design.blocks:
            raise PanelFrontierError(
                f"Drawing the noise anew would break its correlation with {listing(self._recipe.endogenous)}, so "
                "the effects of an instrumented model cannot be bootstrapped. Try efficiency('kernel') or best_firms()."
            )
        fixed = self._fixed_design(Covariance()) if "residual" in self.model._bootstrap_kinds else None
        return EffectDraws(self._design, self._estimate, self._refit, fixed)

    def _effect_differences(self, draws: Draws, reference: Hashable | None) -> pd.DataFrame:
        sampler, firms = self._effect_draws(), self._firm_effects
        self._warn_of_caveats()
        reference = firms.labels[np.argmax(firms.merit)] if reference is None else reference
        return effect_differences(sampler, self.effects, reference, firms.within_ss.sum(), draws)

    def _bootstrap_kind(self, kind: str | None) -> str:
        covariance, suitable = self._covariance, self.model._bootstrap_kinds
        if len(covariance.clusters) > 1 or covariance.kind in ("kernel", "autocorrelated"):
            raise PanelFrontierError(
                f"No bootstrap here keeps the dependence that these errors allow for: {covariance.description}. "
                "Fit with one-way clustering, or use the fit's own p-values."
            )
        if kind is None:
            usual = "residual" if covariance.kind == "unadjusted" else "wild"
            kind = usual if usual in suitable else "pairs"
        if check_choice("kind", kind, ("residual", "wild", "pairs")) not in suitable:
            raise PanelFrontierError(f"kind={kind!r} is not valid for this model. Use {listing(suitable, quote=True)}.")
        return kind

    def bootstrap(
        self, reps: int = 999, kind: str | None = None, seed: Seed = 0, n_jobs: int | None = None
    ) -> Bootstrap:
        """Bootstrap the coefficients.

        Parameters
        ----------
        reps : int, default 999
            The number of draws.
        kind : {"residual", "wild", "pairs"}, optional
            Draw rows' residuals, a sign for each cluster, or whole clusters. The clusters are the fit's, else the
            firms. Least squares with firm effects defaults to ``"residual"`` if its covariance is unadjusted;
            least squares with a robust or clustered covariance, to ``"wild"``; the rest, to ``"pairs"``.
        seed : int, Generator or None, default 0
            A seed gives the same draws whatever ``n_jobs`` is. None gives fresh ones.
        n_jobs : int, optional
            Workers, as in joblib. Inside ``joblib.parallel_config(backend="dask")`` the draws go to the cluster.

        Returns
        -------
        Bootstrap
        """
        draws, covariance, design = Draws(reps, seed, n_jobs), self._covariance, self._design
        kind = self._bootstrap_kind(kind)
        if kind == "pairs":
            params, errors = pairs_draws(Pairs(design, covariance, self._refit), draws)
        else:
            params, errors = fixed_design_draws(self._fixed_design(covariance), kind, draws)
        unit = covariance.clusters[0].name if covariance.clusters else ":".join(self._recipe.firm) or "row"
        clusters = f"{unit} ({resampling_clusters(design, covariance).size:,} clusters)"
        description = {"residual": "rows' residuals", "wild": f"signs by {clusters}", "pairs": f"pairs by {clusters}"}
        return Bootstrap(
            self.params,
            pd.DataFrame(params, columns=self._names),
            kind,
            reps,
            reps - len(params),
            self.bse,
            (params - self._estimate.params) / errors if self._studentize else None,
            description[kind],
            partial(self._effect_differences, draws),
        )
