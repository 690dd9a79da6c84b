"""Predictions for the sample and for new rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design, Recipe
from panelfrontier.design.given import read_regressors
from panelfrontier.design.replay import NewRows, replay, warn_of_unseen
from panelfrontier.errors import PanelFrontierError
from panelfrontier.inference import class_prediction
from panelfrontier.inference.curve import checked_curve
from panelfrontier.inference.effects import systematic
from panelfrontier.inference.fit import Fit, kept, with_rows
from panelfrontier.inference.goodness import row_frame
from panelfrontier.numerics.groups import Array


@dataclass(frozen=True, eq=False)
class EffectTables:
    """Each absorbed effect by level, and the firms' slopes on any trend. Together they hold the intercept."""

    levels: list[pd.Series]
    slopes: Array | None


@kept("effect tables")
def effect_tables(fit: Fit) -> EffectTables:
    if not fit.recipe.absorbed:
        return EffectTables([], None)
    pairs = zip(fit.split.levels, fit.design.effects, strict=True)
    return EffectTables([pd.Series(values, labels.levels) for values, labels in pairs], fit.split.slopes)


def linear_prediction(recipe: Recipe, sample: Design | None, slopes: Array, exog: Any, data: Any) -> pd.DataFrame:
    """Compute x'b as linearmodels does: for the sample, for regressors, or for the data that the formula reads."""
    if exog is None and data is None:
        return pd.DataFrame({"predictions": with_rows(sample).x @ slopes}, with_rows(sample).index)
    if data is None and (x := read_regressors(exog, recipe.names)) is not None:
        return pd.DataFrame({"predictions": x.to_numpy() @ slopes}, x.index)
    new = replay(recipe, exog if data is None else data, effects=False)
    return new.series(new.x @ slopes, "predictions").to_frame()


def predict(
    fit: Fit,
    data: Any = None,
    effects: bool | None = None,
    exog: Any = None,
    fitted: bool | None = None,
    idiosyncratic: bool | None = None,
    missing: bool | None = None,
) -> Any:
    if data is not None and exog is not None:
        raise PanelFrontierError("Give the new rows as data or as exog, not both.")
    if isinstance(data, (list, tuple)) and data and all(isinstance(row, dict) for row in data):
        data = pd.DataFrame(data)
    elif isinstance(data, (np.ndarray, list, tuple)):
        data, exog = None, data
    elif isinstance(data, pd.Series):
        data = data.to_frame() if data.name in fit.recipe.scope.columns else data.to_frame().T
    by_membership = class_prediction.depends_on_membership(fit)
    if any(option is not None for option in (exog, fitted, idiosyncratic, missing)):
        if by_membership:
            class_prediction.warn_of_sample_shares("an array or linearmodels' arguments give only x'b")
        return _predict_as_linearmodels(fit, exog, data, fitted is not False, effects, idiosyncratic, missing)
    effects = effects is not False and bool(fit.recipe.absorbed)
    if by_membership and data is None:
        return pd.Series(class_prediction.predict_sample(fit), fit.design.index, name="predictions")
    if by_membership:
        return class_prediction.predict_new_rows(fit, data)
    if data is None:
        design = fit.design
        values = design.y - fit.split.residuals if effects else systematic(design, fit.estimate)
        return pd.Series(values, design.index, name="predictions")
    return predict_rows(fit, replay(fit.recipe, data, effects=effects), effects)


def predict_rows(fit: Fit, new: NewRows, effects: bool) -> pd.Series:
    params = fit.estimate.slopes(new.x.shape[1])
    if effects and fit.recipe.intercept is not None:
        params[fit.recipe.intercept] = 0
    curve = checked_curve(fit, new.smooth) if fit.estimate.curve else 0.0
    return new.series(new.x @ params + curve + _effects_of(fit, new), "predictions")


def _effects_of(fit: Fit, new: NewRows) -> Array:
    total, tables = np.zeros(len(new.rows)), effect_tables(fit)
    for j, labels in enumerate(new.effects):
        codes = labels.positions_in(tables.levels[j].index)
        if (codes < 0).any():
            warn_of_unseen(labels.name, labels.levels[np.unique(labels.codes[codes < 0])])
        total += np.append(tables.levels[j].to_numpy(), np.nan)[codes]
        if j == 0 and tables.slopes is not None:
            total += (tables.slopes[codes] * new.trend).sum(axis=1)
    return total


def _predict_as_linearmodels(
    fit: Fit, exog: Any, data: Any, fitted: bool, effects: bool | None, idiosyncratic: bool | None, missing: bool | None
) -> pd.DataFrame:
    if exog is not None or data is not None:
        if fit.recipe.smooth:
            raise PanelFrontierError("With s(), pass the new rows as predict(data).")
        if effects or idiosyncratic or not fitted:
            raise PanelFrontierError(
                "With an array or linearmodels' arguments, new rows get only x'b. For the effects too, call "
                "predict(frame) alone, with the firm in the frame."
            )
        predictions = linear_prediction(fit.recipe, fit.sample, fit.estimate.slopes(len(fit.recipe.names)), exog, data)
        return predictions if missing else predictions.dropna()
    asked = {"fitted_values": fitted, "estimated_effects": effects, "idiosyncratic": idiosyncratic}
    if not any(asked.values()):
        raise PanelFrontierError("Ask for at least one of fitted, effects and idiosyncratic.")
    frame = pd.concat([row_frame(column, fit) for column, wanted in asked.items() if wanted], axis=1)
    design = fit.design
    if not missing or design.rows is None:
        return frame
    return frame.set_axis(design.rows).reindex(range(len(design.whole_index))).set_axis(design.whole_index)
