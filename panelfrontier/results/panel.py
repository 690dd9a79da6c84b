"""The base class of all results."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, Protocol, Self

from statsmodels.base.model import LikelihoodModelResults, Model

from panelfrontier.arguments.checks import check_switches
from panelfrontier.arguments.types import ColumnLike, FileLike
from panelfrontier.compat.to_linearmodels import linearmodels_results
from panelfrontier.core.attributes import attribute
from panelfrontier.core.fit import Fit
from panelfrontier.core.goodness_of_fit import error_variance
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.numerics.groups import Array
from panelfrontier.results.coefficients import CoefficientMethods
from panelfrontier.results.efficiency import EfficiencyMethods
from panelfrontier.results.goodness_of_fit import GoodnessMethods
from panelfrontier.results.linear_summary import linear_summary
from panelfrontier.results.predictions import PredictionMethods
from panelfrontier.results.production import ProductionMethods
from panelfrontier.results.specification import DiagnosticMethods
from panelfrontier.results.summary_options import FitSummary
from panelfrontier.storage import archive

if TYPE_CHECKING:
    import pandas as pd
    from linearmodels.panel.results import PanelResults as LinearmodelsResults


def _path_or_fname(path: FileLike | None, fname: FileLike | None) -> FileLike:
    """Return the file, which must be passed under exactly one of its two names."""
    if path is not None and fname is None:
        return path
    if fname is not None and path is None:
        return fname
    raise PanelFrontierError("Name one file, as path or as statsmodels' fname.")


class FittedModel(Protocol):
    """The members of a model that its result uses. The model classes are in a higher layer, and cannot be imported."""

    # The object in which statsmodels looks for the names of the parameters.
    data: Any

    @property
    def formula(self) -> str | None: ...

    def _column(self, column: ColumnLike, argument: str, /) -> Array: ...

    def _with_sample(self, spec: ModelSpec, sample: Design | None) -> Self: ...


class PanelResults(
    CoefficientMethods,
    GoodnessMethods,
    PredictionMethods,
    EfficiencyMethods,
    DiagnosticMethods,
    ProductionMethods,
    LikelihoodModelResults,  # type: ignore[misc]
):
    """The result of a fit. Its members are available under the names of both statsmodels and linearmodels.

    Attributes
    ----------
    params : Series
        The estimates.
    df_model, df_resid : int
        The number of parameters, including absorbed fixed effects, and the residual degrees of freedom.
    cov_type : str
        The kind of standard errors.
    model
        The model that was fitted.

    Examples
    --------
    >>> from panelfrontier import datasets, fit
    >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
    >>> res.params.round(3)
    log(size)        0.617
    log(totlabor)    0.354
    Name: parameter, dtype: float64
    >>> res.nobs, round(res.rsquared_within, 3)
    (1026, 0.672)

    ``print(res)`` shows the whole table of results.
    """

    params: pd.Series
    model: Model

    def __init__(self, model: FittedModel, fit: Fit) -> None:
        self._fit = fit
        model.data.param_names = list(fit.names)
        super().__init__(model, fit.series(fit.estimate.params, "parameter"))
        # statsmodels has just set these two. Deleting them lets the cached properties below compute them on demand.
        del self.scale, self.normalized_cov_params
        self.cov_type = fit.covariance.kind
        self.use_t = fit.t_df is not None
        self.df_model = fit.estimate.df_model
        self.df_resid = fit.estimate.df_resid

    @attribute
    def name(self) -> str:
        """The name of the model's class."""
        return self._fit.name

    @attribute
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings about this fit, as a tuple of ``Diagnostic``. Each has a ``code`` and a ``message``."""
        return self._fit.diagnostics

    @cached_property
    def scale(self) -> float:
        """The classical error variance, as in statsmodels: ``resid_ss / df_resid``, whatever ``cov_type`` is."""
        return error_variance(self._fit)

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The unadjusted covariance matrix, divided by ``scale``."""
        return self._fit.estimate.unadjusted_cov / self.scale

    @attribute
    def summary(self) -> FitSummary:
        """The tables of results. Both ``summary`` and ``summary()`` give them.

        The summary has ``as_html``, ``as_latex`` and ``as_csv``. The fit's ``diagnostics`` are printed at its end. If a
        frontier is at a boundary, words such as "variance is 0" replace the parameters that are not estimates.

        The call takes statsmodels' options: ``yname`` and ``xname`` label the dependent variable and the parameters,
        ``title`` replaces the heading, ``alpha`` or ``level`` sets the intervals of the coefficients, and
        ``slim=True`` leaves out the tables below the coefficients.
        """
        return self._summary()

    def _summary(self) -> FitSummary:
        return linear_summary(self._fit)

    def to_linearmodels(self) -> LinearmodelsResults:
        """Wrap the result in linearmodels' results class, so that linearmodels' ``compare`` accepts it.

        Returns
        -------
        linearmodels.panel.results.PanelResults
            A result with the same estimates and standard errors.

        Examples
        --------
        >>> from linearmodels.panel import compare
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
        >>> res = fit(formula, datasets.rice_farms(), time="season")
        >>> compare({"Within": res.to_linearmodels()}).params.round(3)
                       Within
        log(size)       0.617
        log(totlabor)   0.354
        """
        return linearmodels_results(self, self._fit)

    def remove_data(self) -> None:
        """Discard everything that has a value for each observation, to save memory.

        The coefficients, their tests, the summary, the firm effects, the efficiency scores computed from those, and
        ``predict`` on new data all still work. Whatever needs the sample raises an error that says so. That includes
        the residuals, the bootstrap, and the smooth function of ``s()``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> res.remove_data()
        >>> res.efficiency().efficiency.head(3).round(3).tolist()
        [0.539, 0.528, 0.647]
        """
        self._fit = self._fit.without_data()
        # The model is copied, since other results may share it.
        self.model = self.model._with_sample(self._fit.spec, None)
        self.model.data.param_names = list(self._fit.names)

    def save(self, path: FileLike | None = None, remove_data: bool = False, *, fname: FileLike | None = None) -> None:
        """Save the result as plain data, which ``panelfrontier.load`` opens in this and every later release.

        Your own functions in the formula are not saved, so define them again before predicting. If a file already
        exists at ``path``, it is overwritten and keeps its permissions and links.

        Parameters
        ----------
        path : str, Path or binary file
            Where to write.
        remove_data : bool, default False
            Leave the estimation sample out of the file. The result in memory keeps it.
        fname : str, Path or binary file
            statsmodels' name for ``path``.

        Examples
        --------
        This example writes to memory. To write a file, pass its path.

        >>> import io
        >>> from panelfrontier import datasets, fit, load
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> load(io.BytesIO(file.getvalue())).params.equals(res.params)
        True
        """
        check_switches(remove_data=remove_data)
        fit = self._fit.without_data() if remove_data else self._fit
        archive.save(fit, _path_or_fname(path, fname))

    @classmethod
    def load(cls, path: FileLike | None = None, *, fname: FileLike | None = None) -> PanelResults:
        """Open a result that ``save`` wrote, as ``panelfrontier.load`` does.

        Parameters
        ----------
        path : str, Path or binary file
            The file to read.
        fname : str, Path or binary file
            statsmodels' name for ``path``.

        Returns
        -------
        PanelResults
            The result, of the same class as the one that was saved.

        Examples
        --------
        >>> import io
        >>> from panelfrontier import PanelResults, datasets, fit
        >>> res = fit("log(goutput) ~ log(size) + log(totlabor) | id", datasets.rice_farms())
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> PanelResults.load(io.BytesIO(file.getvalue())).params.round(3).tolist()
        [0.617, 0.354]
        """
        results: PanelResults = archive.load(_path_or_fname(path, fname))
        return results

    def __repr__(self) -> str:
        return str(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()
