"""The coefficients and their tests, in the vocabularies of statsmodels and linearmodels."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from panelfrontier.design.design import Design, Recipe
from panelfrontier.design.library import linear_constraints
from panelfrontier.errors import PanelFrontierError, confidence_level
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.hypothesis import HypothesisTest, wald
from panelfrontier.inference.regression import Estimate
from panelfrontier.numerics.groups import Array

if TYPE_CHECKING:
    from panelfrontier.models.base import PanelModel


def alias(name: str) -> Any:
    return property(lambda self: getattr(self, name), doc=f"The same as ``{name}``.")


class Coefficients(LikelihoodModelResults):
    """The part of a result that needs no rows."""

    model: PanelModel

    def __init__(self, model: PanelModel, estimate: Estimate, covariance: Covariance, settings: dict[str, Any]) -> None:
        self._estimate, self._covariance, self._settings = estimate, covariance, settings
        self._names = list(estimate.details.get("names", model._recipe.names))
        model.data.param_names = self._names
        scale = estimate.s2 or 1.0
        super().__init__(model, self._series(estimate.params, "parameter"), estimate.unadjusted_cov / scale, scale)
        self.cov_type = covariance.kind
        self.df_model, self.df_resid = estimate.df_model, estimate.df_resid
        self._t_df = covariance.inference_df(self.df_resid)
        self.use_t = self._t_df is not None

    def _series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, self._names, name=name, copy=True)

    @property
    def _design(self) -> Design:
        return self.model._design

    @property
    def _recipe(self) -> Recipe:
        return self.model._recipe

    @property
    def _distribution(self) -> Any:
        return stats.norm if self._t_df is None else stats.t(self._t_df)

    @property
    def name(self) -> str:
        """The estimator's class name."""
        return next(cls.__name__ for cls in type(self.model).__mro__ if cls.__module__.startswith("panelfrontier"))

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance of the estimates, of the kind that ``fit`` was asked for."""
        return pd.DataFrame(self._estimate.cov, self._names, self._names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        variances = np.diag(self._estimate.cov)
        return self._series(np.sqrt(np.where(variances >= 0, variances, np.nan)), "std_error")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return (self.params / self.bse).rename("tstat")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of zero."""
        return self._series(2 * self._distribution.sf(np.abs(self.tvalues)), "pvalue")

    std_errors, tstats = alias("bse"), alias("tvalues")

    def conf_int(self, alpha: float | None = None, *, level: float | None = None) -> pd.DataFrame:
        """Give confidence intervals of the coefficients.

        Parameters
        ----------
        alpha, level : float, optional
            Either statsmodels' ``alpha=0.05`` or linearmodels' ``level=0.95``, which is the default.

        Returns
        -------
        DataFrame
            Columns ``lower`` and ``upper``.
        """
        margin = self._distribution.ppf((1 + confidence_level(alpha, level)) / 2) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    @cached_property
    def _plain(self) -> LikelihoodModelResults:
        """The same numbers as arrays, which statsmodels' own tests expect."""
        model = SimpleNamespace(data=SimpleNamespace(cov_names=self._names))
        plain = LikelihoodModelResults(model, self._estimate.params, self._estimate.cov, use_t=self.use_t)
        plain.df_resid = self._t_df or self.df_resid
        return plain

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Give ``cov``, or with statsmodels' arguments, that of linear combinations."""
        return self._plain.cov_params(*args, **kwargs) if args or kwargs else self.cov

    def _restriction(self, restriction: Any, value: Any = None) -> tuple[Array, Array]:
        as_text = isinstance(restriction, (list, tuple)) and all(isinstance(part, str) for part in restriction)
        if isinstance(restriction, (str, Mapping)) or as_text:
            return linear_constraints(restriction, self._names)
        if isinstance(restriction, tuple) and len(restriction) == 2 and np.ndim(restriction[0]):
            restriction, value = restriction
        if isinstance(restriction, pd.DataFrame) and set(restriction.columns) <= set(self._names):
            restriction = restriction.reindex(columns=self._names, fill_value=0)
        matrix = np.atleast_2d(np.asarray(restriction, dtype=float))
        values = np.ravel(np.asarray(0 if value is None else value, dtype=float))
        if matrix.shape[1] != len(self._names) or len(values) not in (1, len(matrix)):
            raise PanelFrontierError(
                f"A restriction has one column for each of the {len(self._names)} parameters and one value for each "
                f"row; got shape {matrix.shape} and {len(values)} values."
            )
        return matrix, np.broadcast_to(values, len(matrix))

    def t_test(self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None) -> Any:
        """Test linear restrictions one at a time, as statsmodels does.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"log(k) + log(l) = 1"``, a matrix R, or ``(R, q)``.
        cov_p : array_like, optional
            Another covariance to use.
        use_t : bool, optional
            Whether to use the t distribution. Defaults to the fit's choice.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return self._plain.t_test(self._restriction(r_matrix), self._filled(cov_p, r_matrix), use_t)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """Test linear restrictions jointly, as statsmodels does. The arguments are those of ``t_test``."""
        return self._plain.f_test(self._restriction(r_matrix), self._filled(cov_p, r_matrix), invcov)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse statsmodels' tests by term, which need its own design. ``wald_test`` takes any restriction."""
        raise PanelFrontierError(
            "Tests by term need statsmodels' own formulas. Write them out for wald_test or t_test."
        )

    t_test_pairwise = wald_test_terms

    def _filled(self, cov: Any, restriction: Any) -> Array:
        """A parameter with no variance must not spoil a test that leaves it out."""
        unused = np.abs(self._restriction(restriction)[0]).sum(axis=0) == 0
        cov = self._estimate.cov if cov is None else np.asarray(cov)
        return np.where(unused[:, None] | unused, 0, cov)

    def wald_test(
        self, restriction: Any = None, value: Any = None, *, formula: Any = None, use_f: bool = False
    ) -> HypothesisTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        restriction : array_like or str, optional
            R in R b = value, or the restrictions as text.
        value : array_like, optional
            Defaults to zeros.
        formula : str or list of str, optional
            Such as ``"log(k) + log(l) = 1"``, in place of ``restriction``.
        use_f : bool, default False
            Give the F form, not the chi-square.

        Returns
        -------
        HypothesisTest
        """
        if (restriction is None) == (formula is None):
            raise PanelFrontierError("Give either a restriction matrix or formula=, such as formula='x1 + x2 = 1'.")
        matrix, values = self._restriction(restriction if formula is None else formula, value)
        df_denom = round(self._t_df or self.df_resid) if use_f else None
        null = formula if isinstance(formula, str) else "the linear restrictions hold"
        covariance = matrix @ self._filled(None, matrix) @ matrix.T
        return wald("Wald test", null, matrix @ self._estimate.params - values, covariance, df_denom)
