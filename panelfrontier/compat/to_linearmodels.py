"""Present this package's data and results as instances of linearmodels' classes, for code that requires those."""

from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.compat.fit_measures import fit_measures
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.design.design import Design
from panelfrontier.numerics.groups import Array

# The names that linearmodels prints for a covariance, where they are not just the capitalised cov_type.
_COVARIANCE_NAMES = {
    "kernel": "Driscoll-Kraay",
    "autocorrelated": "Autocorrelation Rob. Cov.",
    "pcse": "Panel-corrected",
}
# The members that only some subclasses of linearmodels' PanelResults have.
_SUBCLASS_MEMBERS = ("included_effects", "f_pooled", "variance_decomposition", "theta")


def panel_data(design: Design, values: Array, names: list[str]) -> Any:
    """Wrap values that have one row for each observation of the design in linearmodels' PanelData."""
    from linearmodels.panel.data import PanelData

    firms = design.firms
    firm_index = firms.levels[firms.codes].rename(firms.name)
    index = pd.MultiIndex.from_arrays([firm_index, _time_index(design)])
    return PanelData(pd.DataFrame(values, index, names))


def _time_index(design: Design) -> pd.Index:
    """Return each observation's period as a number or a date, which is all that linearmodels accepts.

    Without a time variable, the observations of each firm are numbered.
    """
    if design.timeline is None:
        firm_codes = design.firms.codes
        return pd.Index(pd.Series(firm_codes).groupby(firm_codes).cumcount(), name="time")
    labels = design.timeline.labels
    is_number_or_date = labels.levels.dtype.kind in "fiuM"
    periods = labels.levels if is_number_or_date else design.timeline.periods
    return pd.Index(periods[labels.codes], name=labels.name)


class Regressors(np.ndarray):
    """The array of regressors that statsmodels expects as ``model.exog``, with the members of linearmodels' PanelData.

    Indexing it, or computing with it, gives a plain array.
    """

    _design: Design | None = None

    @classmethod
    def of(cls, design: Design) -> "Regressors":
        """Return a view of the design's regressors."""
        values = design.x.view(cls)
        values._design = design
        return values

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or self._design is None or self._design.firm is None:
            raise AttributeError(f"The array of regressors has no attribute {name!r}.")
        return getattr(panel_data(self._design, self._design.x, self._design.spec.names), name)

    def __array_wrap__(self, array: Array, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()]

    def __getitem__(self, key: Any) -> Any:
        return np.asarray(self)[key]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def linearmodels_results(results: Any, fit: Fit) -> Any:
    """Wrap this package's results in a subclass of linearmodels' PanelResults, so that they pass ``isinstance``.

    Every public member of the wrapper is read from the results, which it keeps as ``original``.
    """
    from linearmodels.panel.results import PanelResults

    public_names = [name for name in [*dir(PanelResults), *_SUBCLASS_MEMBERS] if not name.startswith("_")]
    members: dict[str, Any] = {name: property(partial(_read_member, name)) for name in public_names}
    members["__init__"] = lambda self: None
    wrapper_class = type("LinearmodelsView", (PanelResults,), members)
    wrapper = wrapper_class()
    wrapper.original = results
    wrapper.model = SimpleNamespace(dependent=SimpleNamespace(vars=[fit.spec.response]), formula=results.model.formula)
    wrapper._cov_type = _COVARIANCE_NAMES.get(results.cov_type, results.cov_type.capitalize())
    return wrapper


def _read_member(name: str, wrapper: Any) -> Any:
    """Read a member from the wrapped results, and convert it where linearmodels has another convention."""
    results = wrapper.original
    if results._fit.estimate.is_from_moments and name.startswith(("rsquared", "corr_squared", "loglik")):
        return np.nan
    if name.startswith("rsquared_") and name not in fit_measures(results._fit):
        # A pooled model that names no firm has no within or between R-squared.
        return np.nan
    if name == "f_statistic":
        return _linearmodels_test(results.f_statistic)
    if name == "conf_int":
        return lambda level=0.95: results.conf_int(level=level)
    return getattr(results, name)


def _linearmodels_test(test: HypothesisTest) -> Any:
    from linearmodels.shared.hypotheses import InvalidTestStatistic, WaldTestStatistic

    if not test._is_applicable:
        return InvalidTestStatistic(test.note)
    return WaldTestStatistic(test.stat, test.null, test.df, test.df_denom)
