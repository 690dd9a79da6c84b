"""The firm effects of a result, and its own variance components."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.design.output import WIDEST_LOG, cannot_be_logs, read_output
from panelfrontier.design.request import doubts_of_firm
from panelfrontier.efficiency.record import FirmEffects
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.efficiency.scale import in_natural_logs
from panelfrontier.errors import PanelFrontierError, warn
from panelfrontier.inference.effects import noise_df, slope_loadings, split_effects
from panelfrontier.inference.regression import Estimate
from panelfrontier.models.prediction import Prediction
from panelfrontier.numerics.absorb import Split
from panelfrontier.numerics.groups import scale_rows


def firm_effects(design: Design, estimate: Estimate, split: Split | None = None) -> FirmEffects:
    firms = design.firms.groups
    split = split or split_effects(design, estimate)
    within_ss = firms.sums(scale_rows(split.residuals**2, design.weights))
    return FirmEffects(
        labels=design.firms.index,
        values=design.absorber.first_effects(split.levels),
        periods=firms.counts,
        sizes=firms.totals(design.weights).astype(float),
        within_ss=within_ss,
        noise_variance=float(within_ss.sum() / noise_df(design, estimate)),
        loadings=slope_loadings(design, estimate),
        slopes=int(np.count_nonzero(estimate.params[design.recipe.slopes])),
        cost=design.recipe.cost,
    )


class EffectsView(Prediction):
    def _require_firm_effects(self) -> None:
        if not self._recipe.firm_effects:
            raise PanelFrontierError(
                f"This {self.name} model has no firm effects. Fit PanelOLS or RandomEffects with the firm after a "
                "bar, as in y ~ x | firm."
            )

    def _require_constant_effects(self, purpose: str) -> None:
        self._require_firm_effects()
        if self._recipe.trend:
            raise PanelFrontierError(
                f"{purpose} needs one effect a firm, and with {self._recipe.absorbed[0]} the effects vary over time. "
                "Use efficiency('max'), or fit without the trend."
            )

    @cached_property
    def _firm_effects(self) -> FirmEffects:
        self._require_constant_effects("This")
        return firm_effects(self._design, self._estimate, self._split)

    @cached_property
    def _caveats(self) -> list[str]:
        """What any comparison of firms must be read with."""
        self._require_firm_effects()
        caveats = doubts_of_firm(self._design)
        if self._design.absorber.first_effects_are_comparable:
            return caveats
        return [
            *caveats,
            f"The effects of {', '.join(self._recipe.absorbed[1:])} split the firms into groups that the data do not "
            "connect. Differences between the groups rest on the convention that those effects average zero in "
            "each, so compare firms within a group.",
        ]

    def _warn_of_caveats(self) -> None:
        for caveat in self._caveats:
            warn(caveat)

    @cached_property
    def _too_large_for_logs(self) -> bool:
        if self.model._sample is not None:
            return cannot_be_logs(self._design.y)
        # A file of format 1 without its rows has only the effects to judge by.
        return bool(np.ptp(self._firm_effects.values) > WIDEST_LOG)

    def _scale_cautions(self, consequence: str) -> list[str]:
        """Say so if the left side is not the log of an output. One that may be in logs already passes."""
        form, name = read_output(self._recipe).form, self._recipe.response
        if form == "other":
            return [f"{name} is not a known multiple of a log, so {consequence}. Put the output's log on the left."]
        if form == "levels" or (form == "plain" and self._too_large_for_logs):
            return [f"{name} appears to be in levels, not in logs, so {consequence}. Put its log on the left."]
        return []

    @property
    def _log_unit(self) -> float:
        return read_output(self._recipe).unit

    def _in_natural_logs(self, result: Efficiency) -> Efficiency:
        cautions = self._scale_cautions("inefficiency is in its own units, and efficiency, exp(-u), has no meaning")
        for caution in cautions:
            warn(caution)
        return in_natural_logs(result, self._log_unit, cautions)

    @property
    def effects(self) -> pd.Series:
        """Each firm's level, intercept included, with any further effects centred on zero; by row with trends."""
        if self._recipe.trend:
            design, split = self._design, self._split
            assert split.slopes is not None
            level = design.firms.groups.expand(design.absorber.first_effects(split.levels))
            change = (design.firms.groups.expand(split.slopes) * design.blocks["trend"].values).sum(axis=1)
            return pd.Series(level + change, design.index, name="effects")
        return self._firm_effects.series(self._firm_effects.values, "effects")

    @property
    def sigma2_u(self) -> Any:
        """The model's variance of the firm effects; a Series by firm in the adaptive models."""
        own = self._estimate.details.get("sigma2_u")
        if own is not None:
            return self._firm_effects.series(own, "sigma2_u") if np.ndim(own) else own
        self._firm_effects.warn_if_truncated()
        return self._firm_effects.effect_variance

    @property
    def sigma2_v(self) -> float:
        """The model's variance of the noise."""
        return self._estimate.details.get("sigma2_v", self.resid_ss / self.df_resid)

    @property
    def theta(self) -> pd.DataFrame:
        """The share of each firm's mean that GLS subtracts, in the column ``theta`` as in linearmodels."""
        if "theta" not in self._estimate.details:
            raise AttributeError(f"{self.name} has no theta. It belongs to RandomEffects and HausmanTaylor.")
        return self._firm_effects.series(self._estimate.details["theta"], "theta").to_frame()
