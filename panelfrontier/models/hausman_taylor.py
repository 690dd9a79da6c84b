"""Hausman and Taylor's estimator, with its larger instrument sets and its adaptive form."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, Self, Unpack

import numpy as np

from panelfrontier.arguments.checks import check_choice
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.regression import Regression, check_degrees_of_freedom, factorise_full_rank
from panelfrontier.core.remedies import THEORY_FEATURES
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import IdentificationError, PanelFrontierError
from panelfrontier.linear.gls import BetweenWithin, GlsEstimator, adaptive, truncated_at_zero, variance_smoothing
from panelfrontier.linear.within import exogenous
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.hausman_taylor_instruments import INSTRUMENT_SETS, InternalInstruments, check_rank_condition
from panelfrontier.models.options import (
    Bandwidth,
    ConstraintsLike,
    HausmanTaylorInstruments,
    ModelOptions,
    Names,
    TermsLike,
)
from panelfrontier.models.specification import add_auxiliary_formulas
from panelfrontier.numerics.groups import stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, two_stage
from panelfrontier.numerics.smoother import Smoothing
from panelfrontier.results.gls import GlsResults
from panelfrontier.storage.registry import stored_as


@stored_as("hausman-taylor")
@dataclass(frozen=True, eq=False)
class HausmanTaylorEstimator(GlsEstimator):
    """Two-stage least squares on quasi-demeaned data, with instruments that are made from the regressors.

    ``instruments`` is "ht", "am" or "bms". ``smoothing`` is set if the variance of the firm effects is a smooth
    function of firm characteristics (Fé-Rodríguez 2009). ``harmonic_mean`` estimates a constant variance as plm does.
    """

    instruments: str
    smoothing: Smoothing | None
    harmonic_mean: bool

    def title(self, spec: ModelSpec) -> str:
        title = f"{INSTRUMENT_SETS[self.instruments]} instruments"
        return f"{title}, adaptive" if self.smoothing else title

    def from_decomposition(self, decomposition: BetweenWithin) -> Regression:
        within = _factorise_within(decomposition)
        instruments = InternalInstruments(decomposition, self.instruments)
        if self.smoothing:
            regression = adaptive(decomposition, instruments.untransformed_residuals(), self.smoothing)
            return instruments.instrument(regression)
        sigma2_v, sigma2_u = self._variance_components(decomposition, within)
        sigma2_u, diagnostics = truncated_at_zero(sigma2_u)
        regression = decomposition.quasi_demeaned(sigma2_v, sigma2_u, within.rank)
        return instruments.instrument(replace(regression, diagnostics=diagnostics))

    def _variance_components(self, decomposition: BetweenWithin, within: LeastSquares) -> tuple[float, float]:
        """Estimate the variances of the noise and of the firm effects, from n observations of N firms.

        The within regression gives sigma2_v = SSR / (n - N). Its firm effects are then regressed on the time-invariant
        regressors, over all n observations, with the exogenous regressors as instruments. That gives
        sigma2_1 = SSR / N, and sigma2_u = (sigma2_1 - sigma2_v) / T, where T is the firms' mean number of periods.
        That mean is arithmetic, or harmonic with ``harmonic_mean``.
        """
        design = decomposition.design
        firms = decomposition.firms
        is_exogenous = exogenous(design)
        slopes = within.solve(decomposition.y_within)
        sigma2_v = np.sum((decomposition.y_within - within.x @ slopes) ** 2) / (design.nobs - firms.size)

        effects = firms.expand(decomposition.y_means - decomposition.x_means[:, decomposition.varying] @ slopes)
        ones = np.ones(design.nobs)
        is_slope = np.isin(np.arange(len(is_exogenous)), design.spec.slopes)
        time_invariant = stack_columns(ones, design.regressors(~decomposition.varying & is_slope))
        instruments = stack_columns(ones, design.regressors(is_exogenous & is_slope))
        params, second_stage = two_stage(effects, time_invariant, instruments)
        check_rank_condition(second_stage.rank, decomposition)
        sigma2_1 = np.sum((effects - time_invariant @ params) ** 2) / firms.size

        mean_periods = 1 / np.mean(1 / firms.counts) if self.harmonic_mean else firms.counts.mean()
        return float(sigma2_v), float((sigma2_1 - sigma2_v) / mean_periods)


def _factorise_within(decomposition: BetweenWithin) -> LeastSquares:
    """Factorise the within-transformed regressors that vary over time, which must have full rank."""
    design = decomposition.design
    is_varying = decomposition.varying
    check_degrees_of_freedom(design.nobs, int(is_varying.sum()), decomposition.firms.size)
    names = [name for name, varies in zip(design.spec.names, is_varying, strict=True) if varies]
    reason = ", since the within regression must identify every slope that varies over time"
    return factorise_full_rank(decomposition.varying_within(), names, decomposition.magnitude[is_varying], reason)


class HausmanTaylor(PanelModel[GlsResults]):
    r"""Random effects where the regressors in ``endog(...)`` may be correlated with the firm effect.

    The model detects which regressors vary within firms, and makes its instruments from the regressors.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    endog : str or list of str, optional
        The columns of ``exog`` that are correlated with the firm effect.
    instruments, skedastic, bandwidth, degree, harmonic_mean
        As in ``from_formula``.
    **options
        ``entity``, ``time``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    RandomEffects : Assumes that no regressor is correlated with the firm effect.
    PanelOLS : Lets every regressor be correlated with it, but cannot include time-invariant regressors.

    Notes
    -----
    For firm i in period t, the model is

    .. math::

        y_{it} = x_{1it}'\beta_1 + x_{2it}'\beta_2 + z_{1i}'\delta_1 + z_{2i}'\delta_2
        + \alpha_i + v_{it}.

    The regressors x vary over time, and the regressors z do not. Those with the subscript 2 are written inside
    ``endog(...)``, and may be correlated with the firm effect :math:`\alpha_i`. No regressor may be correlated with the
    noise v.

    The estimator is two-stage least squares on data that are quasi-demeaned as for random effects. The instruments are
    the within-transformed x1 and x2, the firm means of x1, and z1. Identification therefore needs at least as many
    variables in x1 as in z2. Period dummies do not count.

    This is ``xthtaylor`` in Stata and ``random.method = "ht"`` in R's plm. See :doc:`/guide/instruments`.

    References
    ----------
    Amemiya, T. and MaCurdy, T. E. (1986). Instrumental-variable estimation of an error-components model. Econometrica
    54, 869-880.

    Breusch, T. S., Mizon, G. E. and Schmidt, P. (1989). Efficient estimation using panel data. Econometrica 57,
    695-700.

    Fé-Rodríguez, E. (2009). Adaptive instrumental variable estimation of heteroskedastic error component models.
    Economics Discussion Paper, University of Manchester.

    Hausman, J. A. and Taylor, W. E. (1981). Panel data and unobservable individual effects. Econometrica 49, 1377-1398.

    Examples
    --------
    Estimate the return to schooling, which is time-invariant and may be correlated with ability.

    >>> import panelfrontier as pfr
    >>> formula = (
    ...     "lwage ~ bluecol + south + smsa + ind + sex + black"
    ...     " + endog(exp + I(exp^2) + wks + married + union + ed) | id"
    ... )
    >>> res = pfr.HausmanTaylor.from_formula(formula, pfr.datasets.wages()).fit()
    >>> round(float(res.params["ed"]), 3), round(float(res.std_errors["ed"]), 3)
    (0.138, 0.021)
    """

    _accepted_features = frozenset({"endog"}) | THEORY_FEATURES
    _results_class = GlsResults

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        endog: str | Sequence[str] | None = None,
        instruments: HausmanTaylorInstruments = "ht",
        skedastic: TermsLike | None = None,
        bandwidth: Bandwidth | None = None,
        degree: int = 0,
        harmonic_mean: bool = False,
        **options: Unpack[ModelOptions],
    ) -> None:
        request = self._read_request(dependent, exog, options)
        request.firm_effects = True
        add_auxiliary_formulas(request, {"skedastic": skedastic})
        if endog is not None:
            correlated = request.formula.correlated + request.terms_named("endog", endog)
            request.formula = replace(request.formula, correlated=correlated)
        if not request.formula.correlated:
            raise IdentificationError(
                "Mark the regressors that are correlated with the firm effect, as in y ~ x + endog(z) | firm. "
                "If there are none, use RandomEffects."
            )
        if harmonic_mean not in (True, False):
            raise PanelFrontierError(f"harmonic_mean is True or False; got {harmonic_mean!r}.")
        if harmonic_mean and request.auxiliary_formulas:
            raise PanelFrontierError(
                "harmonic_mean= has no effect with skedastic=, which smooths the variance. Leave one of them out."
            )
        check_choice("instruments", instruments, INSTRUMENT_SETS)
        self._build(request)
        smoothing = variance_smoothing(self._design, bandwidth, degree)
        self._estimator = HausmanTaylorEstimator(instruments, smoothing, bool(harmonic_mean))

    @classmethod
    @calls_constructor
    def from_formula(
        cls,
        formula: str,
        data: DataLike,
        *,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        cost: bool = False,
        constraints: ConstraintsLike | None = None,
        returns: Literal["constant"] | None = None,
        prices: Names | None = None,
        monotone: bool | Names = False,
        endog: str | Sequence[str] | None = None,
        instruments: HausmanTaylorInstruments = "ht",
        skedastic: TermsLike | None = None,
        bandwidth: Bandwidth | None = None,
        degree: int = 0,
        harmonic_mean: bool = False,
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The model, such as ``"y ~ x1 + z1 + endog(x2 + z2) | firm"``.
        data : DataFrame
            A pandas or polars frame. It is never changed.
        entity : str, Series or array, optional
            The firm, if the formula does not name it after ``|``. Defaults to the first level of a two-level index.
        time : str, Series or array, optional
            The time variable. Defaults to the other level of a two-level index.
        cost : bool, default False
            Whether this is a cost frontier, on which the most efficient firm has the lowest effect.
        constraints : str or list of str, optional
            Linear equalities in the coefficients, such as ``"log(k) + log(l) = 1"``. See :doc:`/guide/theory`.
        returns : {"constant"}, optional
            Impose constant returns to scale at every observation.
        prices : list of str, optional
            The input prices of a cost function, which is then homogeneous of degree 1 in them. Implies ``cost=True``.
        monotone : bool or list of str, default False
            Impose that no elasticity is negative at any observation, for every logged variable or for those listed.
        endog : str or list of str, optional
            Regressors that are correlated with the firm effect, in addition to those in the formula's ``endog(...)``.
            This is ``endog()`` in Stata.
        instruments : {"ht", "am", "bms"}, default "ht"
            The instruments of Hausman and Taylor, of Amemiya and MaCurdy, or of Breusch, Mizon and Schmidt. The last
            two need a balanced panel and the time variable. This is ``inst.method`` in plm, and ``"am"`` is
            ``amacurdy`` in Stata.
        skedastic : str or DataFrame, optional
            Terms, such as ``"w1 + w2"``. The variance of the firm effects is then a smooth function of their firm
            means (Fé-Rodríguez 2009).
        bandwidth : float, list of float or "cv", optional
            The bandwidth for smoothing that variance, in the units of the terms, or ``"cv"`` to choose it by
            cross-validation. Defaults to a rule of thumb.
        degree : {0, 1, 2, 3}, default 0
            The degree of the local polynomial that smooths the variance.
        harmonic_mean : bool, default False
            On an unbalanced panel, estimate the variance of the firm effects with the harmonic mean of the firms'
            numbers of periods, as R's plm does. That overstates the variance.

        Returns
        -------
        HausmanTaylor
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Use the larger set of instruments of Amemiya and MaCurdy.

        >>> import panelfrontier as pfr
        >>> formula = (
        ...     "lwage ~ bluecol + south + smsa + ind + sex + black"
        ...     " + endog(exp + I(exp^2) + wks + married + union + ed) | id"
        ... )
        >>> wages = pfr.datasets.wages()
        >>> model = pfr.HausmanTaylor.from_formula(formula, wages, time="year", instruments="am")
        >>> round(float(model.fit().params["ed"]), 3)
        0.137
        """
        raise NotImplementedError  # The decorator supplies the body.
