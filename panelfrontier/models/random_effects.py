"""Random effects by GLS: plain, with instruments, or with a variance that differs between firms."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, Self, Unpack

from panelfrontier.arguments.checks import check_choice, check_switches
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance_options import CovarianceOptions
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, Regression
from panelfrontier.core.remedies import THEORY_FEATURES
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.linear.gls import (
    BetweenWithin,
    GlsEstimator,
    adaptive,
    random_effects,
    random_effects_iv,
    variance_smoothing,
)
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import (
    Bandwidth,
    ConstraintsLike,
    Names,
    RandomEffectsInstruments,
    TermsLike,
    WeightedModelOptions,
)
from panelfrontier.models.specification import add_auxiliary_formulas
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.smoother import Smoothing
from panelfrontier.results.gls import GlsResults
from panelfrontier.storage.registry import stored_as

# The weights average 1. If the standard deviation of the firms' mean weights is below this, it hardly matters whether
# theta is computed from a firm's number of observations or from the sum of its weights.
_NEGLIGIBLE_WEIGHT_SPREAD = 0.05


@stored_as("error components")
@dataclass(frozen=True, eq=False)
class RandomEffectsEstimator(GlsEstimator):
    """Least squares on the quasi-demeaned data y_it - theta_i * mean_i(y), and likewise for x.

    Here theta_i = 1 - sqrt(sigma2_v / (sigma2_v + T_i sigma2_u)). The variances are those of the noise and of the firm
    effects, and firm i has T_i observations. If ``instruments`` is "g2sls" or "ec2sls" and not None, the regression is
    two-stage least squares. ``smoothing`` is set if sigma2_u is a smooth function of firm characteristics.
    ``small_sample`` selects Baltagi and Chang's (1994) estimate of sigma2_u, and ``weighted_theta`` replaces T_i by
    the sum of the firm's weights.
    """

    instruments: str | None
    smoothing: Smoothing | None
    small_sample: bool = False
    weighted_theta: bool = False

    def efficient_form(self) -> Estimator:
        return replace(self, weighted_theta=True)

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        if design.weights is None or self.weighted_theta:
            return []
        if design.firms.groups.means(design.weights).std() < _NEGLIGIBLE_WEIGHT_SPREAD:
            return []
        message = (
            "The firms' mean weights differ. As in linearmodels, theta is computed from a firm's number of "
            "observations and not from its weights, so this is not GLS, and unadjusted confidence intervals are too "
            "short. Pass weighted_theta=True."
        )
        return [Diagnostic("inefficient-weights", message)]

    def title(self, spec: ModelSpec) -> str:
        if self.instruments:
            return self.instruments.upper()
        return "adaptive generalised least squares" if self.smoothing else "generalised least squares"

    def from_decomposition(self, decomposition: BetweenWithin) -> Regression:
        if self.instruments:
            return random_effects_iv(decomposition, error_components=self.instruments == "ec2sls")
        if self.smoothing:
            design = decomposition.design
            pooled_residuals = LeastSquares(design.x).residuals(design.y)
            return adaptive(decomposition, pooled_residuals, self.smoothing)
        return random_effects(decomposition, self.small_sample, self.weighted_theta)


def _check_single_extension(request: ModelRequest) -> None:
    """Raise an error if the model has more than one of weights, instruments and a smoothed variance."""
    extensions = {
        "weights": request.weights,
        "instruments": request.formula.instruments,
        "skedastic=": request.auxiliary_formulas,
    }
    requested = [name for name, value in extensions.items() if value]
    if len(requested) > 1:
        raise PanelFrontierError(f"RandomEffects cannot use {' and '.join(requested)} together. Leave one out.")


def _instrument_method(request: ModelRequest, instruments: str | None) -> str | None:
    """Return "g2sls" or "ec2sls" for a formula with instruments, and None for one without."""
    if request.formula.instruments:
        return check_choice("instruments", "g2sls" if instruments is None else instruments, ("g2sls", "ec2sls"))
    if instruments is not None:
        raise PanelFrontierError("instruments= needs instruments in the formula, as in y ~ x + [p ~ z] | firm.")
    return None


class RandomEffects(PanelModel[GlsResults]):
    r"""Generalised least squares, for firm effects that are uncorrelated with the regressors.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    instruments, skedastic, bandwidth, degree, weighted_theta
        As in ``from_formula``.
    **options
        ``entity``, ``time``, ``weights``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    PanelOLS : Consistent even if the firm effects are correlated with the regressors.
    HausmanTaylor : Lets some of the regressors be correlated with the firm effects.
    hausman : Tests random effects against fixed effects.

    Notes
    -----
    For firm i in period t, the model is

    .. math:: y_{it} = x_{it}'\beta + \alpha_i + v_{it}.

    The firm effect and the noise are uncorrelated with each other and with the regressors, and have the variances
    :math:`\sigma_\alpha^2` and :math:`\sigma_v^2`. Feasible GLS is least squares on the quasi-demeaned data
    :math:`y_{it} - \theta_i \bar{y}_i` and :math:`x_{it} - \theta_i \bar{x}_i`. For a firm with :math:`T_i`
    observations,

    .. math:: \theta_i = 1 - \sqrt{\frac{\sigma_v^2}{\sigma_v^2 + T_i \sigma_\alpha^2}}.

    The variances are estimated from the within and between regressions (Swamy and Arora 1972). With ``skedastic``, the
    variance of the effects differs between firms, and is estimated by kernel regression (Roy 2002).

    This is ``xtreg, re`` in Stata and ``model = "random"`` in R's plm. See :doc:`/guide/linear_models`, and for G2SLS
    and EC2SLS :doc:`/guide/instruments`.

    References
    ----------
    Baltagi, B. H. and Chang, Y.-J. (1994). Incomplete panels: a comparative study of alternative estimators for the
    unbalanced one-way error component regression model. Journal of Econometrics 62, 67-89.

    Roy, N. (2002). Is adaptive estimation useful for panels with heteroskedasticity in the individual specific error
    component? Some Monte Carlo evidence. Econometric Reviews 21, 189-203.

    Swamy, P. A. V. B. and Arora, S. S. (1972). The exact finite sample properties of the estimators of coefficients in
    the error components regression models. Econometrica 40, 261-275.

    Examples
    --------
    Estimate a production function, and test the random-effects assumption.

    >>> import panelfrontier as pfr
    >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id"
    >>> res = pfr.RandomEffects.from_formula(formula, pfr.datasets.rice_farms()).fit()
    >>> res.params.round(3).to_dict()
    {'Intercept': 5.667, 'log(size)': 0.667, 'log(totlabor)': 0.348}
    >>> round(res.hausman().pvalue, 3)
    0.019
    """

    _accepted_features = frozenset({"weights", "instruments"}) | THEORY_FEATURES
    _in_linearmodels = True
    _implies_firm_effects = True
    _results_class = GlsResults
    _estimator: RandomEffectsEstimator

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        instruments: RandomEffectsInstruments | None = None,
        skedastic: TermsLike | None = None,
        bandwidth: Bandwidth | None = None,
        degree: int = 0,
        weighted_theta: bool = False,
        **options: Unpack[WeightedModelOptions],
    ) -> None:
        request = self._read_request(dependent, exog, options)
        request.firm_effects = True
        add_auxiliary_formulas(request, {"skedastic": skedastic})
        _check_single_extension(request)
        method = _instrument_method(request, instruments)
        self._build(request)
        estimator = RandomEffectsEstimator(method, variance_smoothing(self._design, bandwidth, degree))
        self._estimator = self._with_weighted_theta(estimator, weighted_theta)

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
        monotone: bool | Names = False,
        instruments: RandomEffectsInstruments | None = None,
        skedastic: TermsLike | None = None,
        bandwidth: Bandwidth | None = None,
        degree: int = 0,
        weighted_theta: bool = False,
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
        monotone : bool or list of str, default False
            Impose that no elasticity is negative at any observation, for every logged variable or for those listed.
        instruments : {"g2sls", "ec2sls"}, optional
            How to use the formula's instruments. G2SLS, the default, quasi-demeans them. Baltagi's EC2SLS uses both
            their within transformation and their firm means. These are ``inst.method = "bvk"`` and ``"baltagi"`` in
            plm, and the second is ``ec2sls`` in Stata.
        skedastic : str or DataFrame, optional
            Terms, such as ``"w1 + w2"``. The variance of the firm effects is then a smooth function of their firm
            means, which gives Roy's adaptive GLS.
        bandwidth : float, list of float or "cv", optional
            The bandwidth for smoothing that variance, in the units of the terms, or ``"cv"`` to choose it by
            cross-validation. Defaults to a rule of thumb.
        degree : {0, 1, 2, 3}, default 0
            The degree of the local polynomial that smooths the variance.
        weighted_theta : bool, default False
            With weights, compute theta from the sum of each firm's weights, as GLS requires. The default follows
            linearmodels, which uses the firm's number of observations.

        Returns
        -------
        RandomEffects
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Unlike fixed effects, the model can include a time-invariant regressor such as schooling.

        >>> import panelfrontier as pfr
        >>> model = pfr.RandomEffects.from_formula("lwage ~ ed + exp | id", pfr.datasets.wages())
        >>> model.fit().params.round(3).to_dict()
        {'Intercept': 4.066, 'ed': 0.114, 'exp': 0.057}
        """
        raise NotImplementedError  # The decorator supplies the body.

    def _with_weighted_theta(
        self, estimator: RandomEffectsEstimator, weighted_theta: bool | None
    ) -> RandomEffectsEstimator:
        """Check ``weighted_theta`` and set it in the estimator. None leaves the estimator as it is."""
        check_switches(weighted_theta=weighted_theta)
        if weighted_theta is None:
            return estimator
        if weighted_theta and not self._spec.weights:
            raise PanelFrontierError("weighted_theta=True has no effect without weights=. Leave it out.")
        return replace(estimator, weighted_theta=bool(weighted_theta))

    def fit(
        self,
        *,
        cov_type: str = "unadjusted",
        small_sample: bool = False,
        weighted_theta: bool | None = None,
        **options: Unpack[CovarianceOptions],
    ) -> GlsResults:
        """Estimate the variance components, and then the coefficients by feasible GLS.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered", "kernel", "autocorrelated"}, default "unadjusted"
            The kind of standard error. The last two need the time variable. The aliases of linearmodels work too.

            - ``"unadjusted"`` assumes homoskedastic, uncorrelated noise.
            - ``"robust"`` (White) allows for heteroskedasticity only.
            - ``"clustered"`` also allows for any correlation within a cluster. This is ``vce(cluster)`` in Stata.
            - ``"kernel"`` (Driscoll-Kraay) allows for correlation across firms and over time, and needs many periods.
              This is ``xtscc`` in Stata.
            - ``"autocorrelated"`` (Newey-West) allows for serial correlation within firms.
        small_sample : bool, default False
            In an unbalanced panel, use Baltagi and Chang's (1994) estimate of the variance of the firm effects, as R's
            plm does. It cannot be combined with instruments or ``skedastic``.
        weighted_theta : bool, optional
            With weights, whether theta is computed from the sum of a firm's weights, as GLS requires, or from its
            number of observations. The default is the setting that the model was built with.
        clusters : str, array_like or list of them, optional
            For ``"clustered"``, one or two cluster variables, by name or by value. The default is the firm.
            Observations whose cluster is missing are dropped.
        cluster_entity, cluster_time : bool, optional
            For ``"clustered"``, cluster by firm or by period. Pass both for two-way clustering.
        df_correction : {"linearmodels", "stata", "none"}, default "linearmodels"
            The small-sample factor: that of linearmodels, the cluster factor of Stata's xtreg, or none (R's HC0).
        debiased : bool, default True
            Subtract the regressors from the degrees of freedom, and use the t distribution in place of the normal.
        extra_df : int, default 0
            Further degrees of freedom to subtract in the small-sample factor.
        group_debias : bool, default False
            For ``"clustered"``, multiply the default factor by G / (G - 1) * (n - 1) / n, for G clusters and n
            observations.
        kernel : {"bartlett", "parzen", "quadratic-spectral"}, default "bartlett"
            For ``"kernel"`` and ``"autocorrelated"``, the weights of the lags.
        bandwidth : float, optional
            The number of those lags. With T periods, the default is floor(4 (T / 100)^(2/9)).

        Returns
        -------
        GlsResults
            The estimates and their tests, with the variance components and ``theta``.

        Examples
        --------
        These standard errors use the factor of Stata's ``xtreg, re vce(cluster id)``.

        >>> import panelfrontier as pfr
        >>> model = pfr.RandomEffects.from_formula("lwage ~ ed + exp | id", pfr.datasets.wages())
        >>> res = model.fit(cov_type="clustered", df_correction="stata")
        >>> res.std_errors.round(4).to_dict()
        {'Intercept': 0.1255, 'ed': 0.0089, 'exp': 0.0017}
        """
        check_switches(small_sample=small_sample)
        if small_sample and self._design.blocks:
            raise PanelFrontierError(
                "small_sample=True applies to plain random effects, without instruments or skedastic=."
            )
        estimator = self._with_weighted_theta(self._estimator, weighted_theta)
        return self._fit_with(replace(estimator, small_sample=bool(small_sample)), cov_type, options)
