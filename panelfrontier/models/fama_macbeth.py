"""Fama and MacBeth's (1973) mean of cross-sectional regressions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, Never, Self, Unpack

import numpy as np

from panelfrontier.arguments.checks import check_keywords
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.covariance_options import CovarianceOptions
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, estimate_regression
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic, IdentificationError, PanelFrontierError
from panelfrontier.linear.fama_macbeth import regressions_by_period
from panelfrontier.linear.within import untransformed_regression
from panelfrontier.messages.wording import counted, listing
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ConstraintsLike, Names, WeightedModelOptions
from panelfrontier.numerics.sandwich import lag_weights, serial_meat
from panelfrontier.results.fama_macbeth import FamaMacBethResults
from panelfrontier.storage.registry import stored_as


@stored_as("fama-macbeth")
@dataclass(frozen=True, eq=False)
class FamaMacBethEstimator(Estimator):
    """The mean b of the least-squares coefficients b_t of the T periods.

    Its covariance is sum_t (b_t - b)(b_t - b)' / (T (T - 1)), or the same sum over T^2 if ``debiased`` is False. With a
    bandwidth, the sum also includes the kernel-weighted autocovariances of the b_t. A period with too few firms or with
    collinear regressors is left out, and does not count in T.
    """

    has_effects = False
    averages_periods = True

    def title(self, spec: ModelSpec) -> str:
        return "the mean of each period's least squares"

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        raise PanelFrontierError(
            "FamaMacBeth has no bootstrap. Its standard errors come from the variation of the coefficients across "
            "periods, which are in all_params."
        )

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        regression = untransformed_regression(design)
        all_params, _ = regressions_by_period(design)
        # The pooled fit checks the regressors, and supplies the fields that do not depend on the coefficients.
        pooled = estimate_regression(regression, design, Covariance(debiased=covariance.debiased))
        period_params = all_params.dropna()
        periods = len(period_params)
        if periods < 2:
            raise IdentificationError(
                f"FamaMacBeth needs two periods that can be fitted, and has {periods}. Each needs as many firms as "
                "regressors. Remove any regressor that varies only over time."
            )
        bandwidth = covariance.bandwidth or 0
        if bandwidth >= periods:
            raise PanelFrontierError(
                f"The bandwidth must be below the {periods} periods that are used. Make it smaller."
            )
        params = period_params.mean().to_numpy()
        deviations = period_params.to_numpy() - params
        residuals = regression.y - regression.x @ params
        kernel_weights = lag_weights(covariance.kernel, bandwidth, periods)
        diagnostics = list(pooled.diagnostics)
        dropped_periods = all_params.index.difference(period_params.index)
        if len(dropped_periods):
            message = (
                f"Left out {counted(len(dropped_periods), 'period')} with too few firms or collinear regressors: "
                f"{listing(dropped_periods)}."
            )
            diagnostics.append(Diagnostic("periods-dropped", message))
        return replace(
            pooled,
            params=params,
            cov=serial_meat(deviations, kernel_weights) / periods / (periods - covariance.debiased),
            unadjusted_cov=deviations.T @ deviations / periods / (periods - 1),
            df_resid=periods - 1,
            s2=float(residuals @ residuals / (design.nobs - covariance.debiased * len(params))),
            residuals=residuals,
            diagnostics=diagnostics,
        )


class FamaMacBeth(PanelModel[FamaMacBethResults]):
    r"""The mean of the least-squares coefficients of each period (Fama and MacBeth 1973).

    The standard errors allow for any dependence across firms, but not for dependence within a firm over time.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    **options
        ``entity``, ``time``, ``weights``, ``cost`` and ``constraints``, as in ``from_formula``.

    See Also
    --------
    PooledOLS : One regression for all periods, whose standard errors can be clustered by firm, by period or both.

    Notes
    -----
    A cross-sectional regression gives the coefficients :math:`b_t` in each of T periods. The estimate is their mean,
    and its covariance comes from their variation over time:

    .. math::

        \hat\beta = \frac{1}{T} \sum_t b_t, \qquad
        V = \frac{1}{T (T - 1)} \sum_t (b_t - \hat\beta)(b_t - \hat\beta)'.

    Tests have T - 1 degrees of freedom. A firm effect makes the :math:`b_t` correlated, and the standard errors too
    small. A period with too few firms or with collinear regressors is left out, with a warning.

    This is ``xtfmb`` in Stata, and ``pmg`` in R's plm with the period first in the index. See
    :doc:`/guide/linear_models`.

    References
    ----------
    Fama, E. F. and MacBeth, J. D. (1973). Risk, return, and equilibrium: empirical tests. Journal of Political Economy
    81, 607-636.

    Newey, W. K. and West, K. D. (1994). Automatic lag selection in covariance matrix estimation. Review of Economic
    Studies 61, 631-653.

    Examples
    --------
    The return to schooling is the mean of the seven yearly estimates.

    >>> import panelfrontier as pfr
    >>> wages = pfr.datasets.wages()
    >>> res = pfr.FamaMacBeth.from_formula("lwage ~ ed + exp | id", wages, time="year").fit()
    >>> res.all_params["ed"].round(3).tolist()
    [0.066, 0.063, 0.077, 0.079, 0.077, 0.075, 0.079]
    >>> round(float(res.params["ed"]), 3)
    0.074
    """

    _accepted_features = frozenset({"weights", "constraints"})
    _in_linearmodels = True
    _cov_kinds = ("unadjusted", "robust", "kernel")
    _results_class = FamaMacBethResults
    _estimator = FamaMacBethEstimator()

    def __init__(
        self, dependent: VariablesLike, exog: VariablesLike | None, **options: Unpack[WeightedModelOptions]
    ) -> None:
        self._build(self._read_request(dependent, exog, options))
        # This raises an error if there is no time variable.
        self._design.require_timeline("FamaMacBeth")

    @classmethod
    @calls_constructor
    def from_formula(
        cls,
        formula: str,
        data: DataLike,
        *,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        weights: ColumnLike | None = None,
        cost: bool = False,
        constraints: ConstraintsLike | None = None,
        returns: Literal["constant"] | None = None,
        prices: Names | None = None,
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The model, such as ``"log(y) ~ log(k) + log(l) | firm"``.
        data : DataFrame
            A pandas or polars frame. It is never changed.
        entity : str, Series or array, optional
            The firm, if the formula does not name it after ``|``. Defaults to the first level of a two-level index.
        time : str, Series or array, optional
            The time variable. Defaults to the other level of a two-level index.
        weights : str, Series or array, optional
            Positive weights that are inversely proportional to the variance of the noise.
        cost : bool, default False
            Whether this is a cost frontier, on which the most efficient firm has the lowest effect.
        constraints : str or list of str, optional
            Linear equalities in the coefficients, such as ``"log(k) + log(l) = 1"``. See :doc:`/guide/theory`.
        returns : {"constant"}, optional
            Impose constant returns to scale at every observation.
        prices : list of str, optional
            The input prices of a cost function, which is then homogeneous of degree 1 in them. Implies ``cost=True``.

        Returns
        -------
        FamaMacBeth
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        The model needs the time variable.

        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> formula = "log(goutput) ~ log(size) | id"
        >>> model = pfr.FamaMacBeth.from_formula(formula, rice, time="season")
        >>> model.fit().params.round(3).to_dict()
        {'Intercept': 7.951, 'log(size)': 0.936}
        """
        raise NotImplementedError  # The decorator supplies the body.

    # The signature is that of linearmodels, which takes fewer covariance options than the other models do.
    def fit(  # type: ignore[override]
        self,
        cov_type: str = "unadjusted",
        debiased: bool = True,
        bandwidth: float | None = None,
        kernel: str | None = None,
        **options: Never,
    ) -> FamaMacBethResults:
        """Fit a regression in each period, and average the coefficients.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "kernel"}, default "unadjusted"
            The first two are the same, and treat the periods' coefficients as independent. ``"kernel"`` gives
            Newey-West standard errors, which let the coefficients be correlated over time.
        debiased : bool, default True
            With T periods, divide the variance of the coefficients by T - 1 and not by T, and use the t distribution in
            place of the normal.
        bandwidth : float, optional
            For ``"kernel"``, the number of lags. The default is Newey and West's (1994) automatic choice. This is
            ``lag()`` in Stata's xtfmb.
        kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
            For ``"kernel"``, the weights of the lags.

        Returns
        -------
        FamaMacBethResults
            The estimates and their tests. ``all_params`` holds each period's coefficients.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> wages = pfr.datasets.wages()
        >>> model = pfr.FamaMacBeth.from_formula("lwage ~ ed + exp | id", wages, time="year")
        >>> model.fit(cov_type="kernel", bandwidth=1).std_errors.round(4).to_dict()
        {'Intercept': 0.0747, 'ed': 0.0029, 'exp': 0.0007}
        """
        check_keywords("FamaMacBeth.fit()", options, ["cov_type", "debiased", "bandwidth", "kernel"])
        if str(cov_type).lower() == "kernel" and bandwidth is None:
            bandwidth = self._automatic_bandwidth(kernel or "bartlett")
        covariance_options = CovarianceOptions(debiased=debiased)
        if bandwidth is not None:
            covariance_options["bandwidth"] = bandwidth
        if kernel is not None:
            covariance_options["kernel"] = kernel
        return self._fit_with(self._estimator, cov_type, covariance_options)

    def _automatic_bandwidth(self, kernel: str) -> float:
        """Apply Newey and West's (1994) rule to the sum of each period's standardised coefficients."""
        from linearmodels.iv.covariance import kernel_optimal_bandwidth

        all_params, _ = regressions_by_period(self._design)
        # A coefficient that the constraints fix does not vary.
        period_params = all_params.loc[:, self._spec.substitution.basis.any(axis=1)].dropna()
        try:
            standardised = (period_params - period_params.mean()) / period_params.std(ddof=0)
            bandwidth: float = kernel_optimal_bandwidth(np.asarray(standardised.sum(axis=1)), kernel.lower())
        except (ValueError, KeyError) as error:
            raise PanelFrontierError(f"No bandwidth can be chosen ({error}). Pass bandwidth=.") from error
        return bandwidth
