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
from panelfrontier.design.restrictions import read_restrictions
from panelfrontier.errors import PanelFrontierError, check_switches, confidence_level, is_number, listing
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
        super().__init__(model, self._series(estimate.params, "parameter"))
        # These two are computed when asked for, since a loaded result gets its sum of squares later.
        del self.scale, self.normalized_cov_params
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

    @cached_property
    def resid_ss(self) -> float:
        """The weighted sum of squared residuals, after the model's transformation."""
        return float(self._estimate.residuals @ self._estimate.residuals)

    @cached_property
    def scale(self) -> float:
        """The classical error variance, as in statsmodels: ``resid_ss / df_resid``, whatever the covariance."""
        return (self._estimate.s2 if "llf" in self._estimate.details else self.resid_ss / self.df_resid) or 1.0

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The unadjusted covariance over ``scale``."""
        return self._estimate.unadjusted_cov / self.scale

    def cov_params(
        self, r_matrix: Any = None, column: Any = None, scale: float | None = None, cov_p: Any = None, other: Any = None
    ) -> Any:
        """Give ``cov``, or with statsmodels' arguments, a part of it or that of linear combinations.

        ``scale`` replaces the error variance, and so needs a linear fit with the unadjusted covariance.
        """
        if all(given is None for given in (r_matrix, column, scale, cov_p, other)):
            return self.cov
        if scale is not None:
            if cov_p is not None or self.cov_type != "unadjusted" or {"llf", "path"} & set(self._estimate.details):
                raise PanelFrontierError(
                    "scale= replaces the error variance in the unadjusted covariance of least squares, and this "
                    "covariance is another. Leave it out, or multiply cov_params() yourself."
                )
            if not (is_number(scale) and scale > 0):
                raise PanelFrontierError(f"scale is an error variance, a number above 0; got {scale!r}.")
            cov_p = scale * self.normalized_cov_params
        r_matrix, other = (None if rows is None else self._in_order(rows) for rows in (r_matrix, other))
        return self._plain.cov_params(r_matrix, column, None, self._chosen_cov(cov_p), other)

    def _in_order(self, given: Any) -> Array:
        """Put the last axis in the parameters' order, if it is labelled by them. Those left out count 0."""
        if isinstance(given, (pd.Series, pd.DataFrame)):
            labels = list(given.axes[-1])
            if set(labels) <= set(self._names):
                given = given.reindex(self._names, axis=given.ndim - 1, fill_value=0)
            elif any(label in self._names and label != name for label, name in zip(labels, self._names, strict=False)):
                unknown = listing(label for label in labels if label not in self._names)
                raise PanelFrontierError(f"{unknown} is no parameter. Use the labels {listing(self._names, 12)}.")
        try:
            return np.asarray(given, dtype=float)
        except (TypeError, ValueError) as error:
            raise PanelFrontierError(f"This needs numbers, with a column for each parameter: {error}.") from error

    def _chosen_cov(self, given: Any) -> Array:
        if given is None:
            return self._estimate.cov.copy()
        count = len(self._names)
        if np.shape(given) != (count, count):
            raise PanelFrontierError(f"cov_p has a row and a column for each of the {count} parameters.")
        if isinstance(given, pd.DataFrame):
            return self._in_order(pd.DataFrame(self._in_order(given).T, columns=given.index)).T
        return self._in_order(given)

    def _restriction(self, restriction: Any, value: Any = None) -> tuple[Array, Array]:
        """R and q, from text, a matrix, or a pair of either and its values."""
        is_pair = isinstance(restriction, tuple) and len(restriction) == 2 and not isinstance(restriction[1], str)
        if is_pair and (isinstance(restriction[0], str) or np.ndim(restriction[0])):
            if value is not None:
                raise PanelFrontierError("The restriction is a pair that has its values already. Leave out value=.")
            restriction, value = restriction
        listed = isinstance(restriction, (list, tuple, pd.Index)) and all(isinstance(p, str) for p in restriction)
        if listed or isinstance(restriction, (str, Mapping)):
            matrix, written, has_equals = read_restrictions(restriction, self._names)
        else:
            matrix = np.atleast_2d(self._in_order(restriction))
            written, has_equals = np.zeros(len(matrix)), False
        values = np.ravel(np.asarray(0 if value is None else value, dtype=float))
        if matrix.shape[1:] != (len(self._names),) or len(values) not in (1, len(matrix)):
            raise PanelFrontierError(
                f"A restriction has one column for each of the {len(self._names)} parameters and one value for each "
                f"row; got shape {matrix.shape} and {len(values)} values."
            )
        if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
            raise PanelFrontierError("The restriction has a missing or infinite number. Write 0 to leave a term out.")
        if has_equals and value is not None and (values != written).any():
            raise PanelFrontierError("The restriction has its value after the equals sign. Leave out that, or value=.")
        return matrix, written if has_equals else written + values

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
        matrix, values = self._restriction(r_matrix)
        return self._plain.t_test((matrix, values), self._filled(cov_p, matrix), use_t)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> Any:
        """Test linear restrictions jointly, as statsmodels does. The arguments are those of ``t_test``."""
        if cov_p is not None and invcov is not None:
            raise PanelFrontierError("Give cov_p or invcov, not both.")
        matrix, values = self._restriction(r_matrix)
        if not np.allclose(matrix @ np.linalg.lstsq(matrix, values, rcond=None)[0], values):
            raise PanelFrontierError("The restrictions contradict each other. Test them one at a time with t_test.")
        cov = self._filled(cov_p, matrix)
        if invcov is None and ((variances := np.diag(matrix @ cov @ matrix.T)) > 0).all():
            # statsmodels judges rank in the regressors' units, and would drop a restriction on a large one.
            matrix, values = matrix / np.sqrt(variances)[:, None], values / np.sqrt(variances)
        return self._plain.f_test((matrix, values), cov, invcov)

    def wald_test_terms(self, *args: Any, **kwargs: Any) -> Any:
        """Refuse statsmodels' tests by term, which need its own design. ``wald_test`` takes any restriction."""
        raise PanelFrontierError(
            "Tests by term need statsmodels' own formulas. Write them out for wald_test or t_test."
        )

    t_test_pairwise = wald_test_terms

    def _filled(self, cov: Any, matrix: Array) -> Array:
        """A parameter with no variance must not spoil a test that leaves it out."""
        unused = np.abs(np.atleast_2d(matrix)).sum(axis=0) == 0
        return np.where(unused[:, None] | unused, 0, self._chosen_cov(cov))

    def wald_test(
        self,
        restriction: Any = None,
        value: Any = None,
        *,
        formula: Any = None,
        use_f: bool = False,
        scalar: bool = True,
    ) -> HypothesisTest:
        """Test linear restrictions jointly.

        Parameters
        ----------
        restriction : array_like or str, optional
            R in R b = value, or the restrictions as text.
        value : array_like, optional
            Defaults to zeros. Text takes it too, unless it has an equals sign.
        formula : str or list of str, optional
            Such as ``"log(k) + log(l) = 1"``, in place of ``restriction``.
        use_f : bool, default False
            Give the F form, not the chi-square.
        scalar : bool, default True
            statsmodels' switch. The statistic is always a number, so False is refused.

        Returns
        -------
        HypothesisTest
        """
        check_switches(use_f=use_f, scalar=scalar)
        if scalar is not None and not scalar:
            raise PanelFrontierError("The statistic is always a number, not an array. Leave out scalar=False.")
        if (restriction is None) == (formula is None):
            raise PanelFrontierError("Give either a restriction matrix or formula=, such as formula='x1 + x2 = 1'.")
        matrix, values = self._restriction(restriction if formula is None else formula, value)
        df_denom = round(self._t_df or self.df_resid) if use_f else None
        null = formula if isinstance(formula, str) and value is None else "the linear restrictions hold"
        covariance = matrix @ self._filled(None, matrix) @ matrix.T
        return wald("Wald test", null, matrix @ self._estimate.params - values, covariance, df_denom)
