"""Saving a result, and making it small."""

import contextlib
import copy
from dataclasses import replace
from typing import Any

import numpy as np

from panelfrontier.errors import PanelFrontierError
from panelfrontier.models.production import Production

# What is computed from the rows before they go: its name in a saved file, and the attribute that caches it.
_KEPT = {
    "nobs": "nobs",
    "resid_ss": "resid_ss",
    "llf": "llf",
    "fit measures": "_fit_measures",
    "entity_info": "entity_info",
    "time_info": "time_info",
    "other_info": "other_info",
    "variance_decomposition": "variance_decomposition",
    "f_pooled": "f_pooled",
    "effect tables": "_effect_tables",
    "firm effects": "_firm_effects",
    "caveats": "_caveats",
    "too large for logs": "_too_large_for_logs",
    "component errors": "_analytic_errors",
    "sample size": "_sample_size",
    "covariance": "_cov_description",
    "instruments": "_instrument_names",
    "t df": "_t_df",
}


class Keeping(Production):
    def _kept_statistics(self) -> dict[str, Any]:
        kept = {}
        for key, attribute in _KEPT.items():
            # Not every model has every statistic.
            with contextlib.suppress(PanelFrontierError):
                kept[key] = getattr(self, attribute)
        return kept

    def _restore_statistics(self, kept: dict[str, Any]) -> None:
        self.__dict__.update({_KEPT[key]: value for key, value in kept.items()})
        self.use_t = self._t_df is not None

    def remove_data(self) -> None:
        """Drop everything that has a value for each row.

        The coefficients, their tests, the summary, the firm effects, efficiency from them and ``predict`` on new
        rows all remain. Whatever needs the rows then says so: residuals, the bootstrap, and the curve of ``s()``.
        """
        self._restore_statistics(self._kept_statistics())
        details = {key: value for key, value in self._estimate.details.items() if key != "smooth"}
        self._estimate = replace(self._estimate, residuals=np.empty(0), weights=None, rows=None, details=details)
        self._covariance = replace(self._covariance, clusters=[])
        self.__dict__.pop("_split", None)
        # A copy, since other results may share the model.
        self.model = copy.copy(self.model)
        self.model._adopt(replace(self._recipe, scope=self._recipe.scope.without_rows()), None)
        self.model.data.param_names = self._names

    def save(self, path: Any, remove_data: bool = False) -> None:
        """Write a file of plain data that ``panelfrontier.load`` opens in this and every later release.

        Your own functions in the formula are not saved: define them again before predicting. An earlier file at
        ``path`` keeps its permissions and links.

        Parameters
        ----------
        path : str, Path or binary file
            Where to write.
        remove_data : bool, default False
            Leave the sample's rows out of the file. The result in memory keeps them.
        """
        from panelfrontier.models import storage

        saved: Any = copy.copy(self)
        if remove_data:
            saved.remove_data()
        storage.save(saved, path)

    @classmethod
    def load(cls, path: Any) -> Any:
        """Open a saved result; the same as ``panelfrontier.load``."""
        from panelfrontier.models import storage

        return storage.load(path)
