"""Effects and predictions."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.replay import NewRows, replay, warn_of_unseen
from panelfrontier.errors import PanelFrontierError
from panelfrontier.inference.effects import split_effects, systematic
from panelfrontier.models.goodness import Goodness
from panelfrontier.numerics.absorb import Split
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class EffectTables:
    """Each absorbed effect by level, and the firms' slopes on any trend. Together they hold the intercept."""

    levels: list[pd.Series]
    slopes: Array | None


class Prediction(Goodness):
    @cached_property
    def _split(self) -> Split:
        return split_effects(self._design, self._estimate)

    @cached_property
    def _effect_tables(self) -> EffectTables:
        if not self._recipe.absorbed:
            return EffectTables([], None)
        pairs = zip(self._split.levels, self._design.effects, strict=True)
        return EffectTables([pd.Series(values, labels.levels) for values, labels in pairs], self._split.slopes)

    def predict(
        self,
        data: Any = None,
        effects: bool | None = None,
        *,
        exog: Any = None,
        fitted: bool | None = None,
        idiosyncratic: bool | None = None,
        missing: bool | None = None,
    ) -> Any:
        """Predict the dependent variable, with the fit's own transforms and levels.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. Defaults to the sample. A plain array or list is taken as ``exog``.
        effects : bool, default True
            Include the effects, as R does. linearmodels leaves them out.
        exog, fitted, idiosyncratic, missing : optional
            linearmodels' arguments. With any of them the call behaves as it does there, and gives a DataFrame.

        Returns
        -------
        Series
            One value for each row given, on its index. It is NaN, with a warning, where a value is missing or
            a firm or level is new.
        """
        if data is not None and exog is not None:
            raise PanelFrontierError("Give the new rows as data or as exog, not both.")
        if isinstance(data, (list, tuple)) and data and all(isinstance(row, dict) for row in data):
            data = pd.DataFrame(data)
        elif isinstance(data, (np.ndarray, list, tuple)):
            data, exog = None, data
        elif isinstance(data, pd.Series):
            data = data.to_frame() if data.name in self._recipe.scope.columns else data.to_frame().T
        if any(option is not None for option in (exog, fitted, idiosyncratic, missing)):
            return self._predict_as_linearmodels(exog, data, fitted is not False, effects, idiosyncratic, missing)
        effects = effects is not False and bool(self._recipe.absorbed)
        if data is None:
            design = self._design
            values = design.y - self._split.residuals if effects else systematic(design, self._estimate)
            return pd.Series(values, design.index, name="predictions")
        new = replay(self._recipe, data, effects=effects)
        params = self._estimate.params[: new.x.shape[1]].copy()
        if effects and self._recipe.intercept is not None:
            params[self._recipe.intercept] = 0
        return new.series(new.x @ params + self._curve(new) + self._effects_of(new), "predictions")

    def _curve(self, new: NewRows) -> Array | float:
        return 0.0

    def _effects_of(self, new: NewRows) -> Array:
        total, tables = np.zeros(len(new.rows)), self._effect_tables
        for j, labels in enumerate(new.effects):
            codes = labels.positions_in(tables.levels[j].index)
            if (codes < 0).any():
                warn_of_unseen(labels.name, labels.levels[np.unique(labels.codes[codes < 0])])
            total += np.append(tables.levels[j].to_numpy(), np.nan)[codes]
            if j == 0 and tables.slopes is not None:
                total += (tables.slopes[codes] * new.trend).sum(axis=1)
        return total

    def _predict_as_linearmodels(
        self,
        exog: Any,
        data: Any,
        fitted: bool,
        effects: bool | None,
        idiosyncratic: bool | None,
        missing: bool | None,
    ) -> pd.DataFrame:
        if exog is not None or data is not None:
            if self._recipe.smooth:
                raise PanelFrontierError("With s(), pass the new rows as predict(data).")
            if effects or idiosyncratic or not fitted:
                raise PanelFrontierError(
                    "With an array or linearmodels' arguments, new rows get only x'b. For the effects too, call "
                    "predict(frame) alone, with the firm in the frame."
                )
            predictions = self.model.predict(self.params, exog, data=data)
            return predictions if missing else predictions.dropna()
        asked = {"fitted_values": fitted, "estimated_effects": effects, "idiosyncratic": idiosyncratic}
        if not any(asked.values()):
            raise PanelFrontierError("Ask for at least one of fitted, effects and idiosyncratic.")
        frame = pd.concat([self._row_frame(column) for column, wanted in asked.items() if wanted], axis=1)
        design = self._design
        if not missing or design.rows is None:
            return frame
        return frame.set_axis(design.rows).reindex(range(len(design.whole_index))).set_axis(design.whole_index)

    @property
    def fittedvalues(self) -> pd.Series:
        """``predict()`` on the sample, effects included."""
        return self.predict()

    @property
    def resid(self) -> pd.Series:
        """The dependent variable less ``fittedvalues``."""
        return (self._design.y - self.predict()).rename("resid")

    @property
    def included_effects(self) -> list[str]:
        """The absorbed effects, in linearmodels' words."""
        recipe = self._recipe
        firm = ["Entity"] if recipe.firm_effects and "theta" not in self._estimate.details else []
        names = [":".join(columns) for columns in recipe.further]
        return firm + ["Time" if name == recipe.time else f"Other Effect ({name})" for name in names]
