"""Stochastic frontiers by maximum likelihood, pooled and panel."""

from __future__ import annotations

from collections.abc import Collection
from typing import Literal, Self, Unpack

from panelfrontier.arguments.checks import check_choice, check_switches
from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.remedies import THEORY_FEATURES
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import FormulaError, PanelFrontierError
from panelfrontier.frontier.distributions import DISTRIBUTIONS
from panelfrontier.frontier.distributions.closed_form import ClosedForm
from panelfrontier.frontier.estimators.heterogeneity import HeterogeneityEstimator
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.likelihood_model import LikelihoodFrontier
from panelfrontier.models.options import (
    ConstraintsLike,
    DistributionName,
    Heterogeneity,
    Names,
    TermsLike,
    WeightedModelOptions,
)
from panelfrontier.models.specification import add_auxiliary_formulas
from panelfrontier.results.frontier import FrontierResults

_SUPPORTED = (
    "Supported: every distribution, pooled or with | firm; mu= with the truncated normal; skedastic= and "
    "noise_skedastic= with any distribution; decay=True with | firm and a time variable."
)


def _choose_distribution(distribution: str | None, has_mu: bool) -> str:
    """Return the distribution of inefficiency, which must have a parameter mu if ``mu=`` is used."""
    if distribution is None:
        return "truncated-normal" if has_mu else "half-normal"
    check_choice("distribution", distribution, DISTRIBUTIONS)
    if has_mu and not DISTRIBUTIONS[distribution].has_mu:
        raise PanelFrontierError(
            f"The {distribution} distribution has no mu. Use distribution='truncated-normal', or put the terms in "
            "skedastic=."
        )
    return distribution


def _check_panel_options(
    heterogeneity: str | None, is_panel: bool, decay: bool, persistent: bool, auxiliary_formulas: Collection[str]
) -> None:
    """Raise an error if the options that describe inefficiency over time do not define one model."""
    if heterogeneity is not None:
        check_choice("heterogeneity", heterogeneity, ("fixed", "random"), "None")
    if heterogeneity and not is_panel:
        raise PanelFrontierError("heterogeneity= needs the firm after | in the formula, as in y ~ x | firm.")
    if persistent and heterogeneity != "random":
        raise PanelFrontierError(
            "persistent=True needs heterogeneity='random'. Fixed effects would absorb persistent inefficiency. Without "
            "heterogeneity=, a model with | firm has persistent inefficiency alone."
        )
    if "persistent_skedastic" in auxiliary_formulas and not persistent:
        raise PanelFrontierError("persistent_skedastic= needs persistent=True.")
    has_scaling = "scaling" in auxiliary_formulas
    if decay and (heterogeneity or has_scaling):
        raise PanelFrontierError(
            "decay=True cannot be combined with scaling= or heterogeneity=. Put a trend in scaling=, or with "
            "heterogeneity='random' in skedastic=."
        )
    if has_scaling and heterogeneity == "random":
        raise PanelFrontierError(
            "scaling= cannot be combined with heterogeneity='random'. Name its terms in skedastic=, or use "
            "heterogeneity='fixed'."
        )


def _check_likelihood_exists(request: ModelRequest, distribution: str, heterogeneity: str | None) -> None:
    """Raise an error for the combinations of distribution, weights and instruments that are not implemented."""
    if heterogeneity and not issubclass(DISTRIBUTIONS[distribution], ClosedForm):
        raise PanelFrontierError(
            f"heterogeneity= cannot be combined with the {distribution} distribution. Use 'half-normal', "
            "'exponential' or 'truncated-normal', or leave out heterogeneity=."
        )
    if request.weights is not None and request.formula.instruments:
        raise FormulaError("A frontier cannot have both sampling weights and instruments. Leave one of them out.")
    if heterogeneity and request.formula.instruments:
        raise FormulaError(
            "Instruments cannot be combined with heterogeneity=. Leave one out, or use PanelOLS with "
            "efficiency('four-component')."
        )


class StochasticFrontier(LikelihoodFrontier[FrontierResults]):
    r"""A frontier with normal noise and one-sided inefficiency, estimated by maximum likelihood.

    In the pooled model, whose formula has no ``| firm``, each observation has its own draw of inefficiency. With
    ``| firm``, each firm has one draw, which is constant over time, decays, or is scaled by other variables. With
    ``heterogeneity``, each observation again has its own draw, and each firm has an effect that is not inefficiency.
    ``[p ~ z]`` in the formula instruments p with z, by a control function.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors. Most users call ``from_formula`` instead.
    distribution, mu, skedastic, noise_skedastic, decay, scaling, heterogeneity, persistent, persistent_skedastic
        As in ``from_formula``.
    entity_effects : bool, optional
        Fit the panel model, as ``| firm`` in a formula does.
    **options
        ``entity``, ``time``, ``weights``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    LatentClassFrontier : A separate frontier for each of several unobserved groups.
    ZeroInefficiencyFrontier : A frontier on which some firms are fully efficient.
    PanelOLS : Estimates efficiency from fixed effects, without a distribution for inefficiency.
    lr_test : Tests one frontier against a larger one.

    Notes
    -----
    For firm i in period t, the model is

    .. math::

        y_{it} = x_{it}'\beta + \varepsilon_{it}, \qquad \varepsilon_{it} = v_{it} - s\,u_{it},

    where the noise v is normal, inefficiency u is non-negative, and s is 1 for a production frontier and -1 for a cost
    frontier. Noise and inefficiency are independent of each other and of the regressors. In the pooled half-normal
    model (Aigner, Lovell and Schmidt 1977), the likelihood of an observation is

    .. math::

        f(\varepsilon) = \frac{2}{\sigma} \phi\left(\frac{\varepsilon}{\sigma}\right)
        \Phi\left(-\frac{s \lambda \varepsilon}{\sigma}\right),

    with :math:`\sigma^2 = \sigma_u^2 + \sigma_v^2` and :math:`\lambda = \sigma_u / \sigma_v`. The variances are
    estimated as their logs, ``ln_sigma2_u`` and ``ln_sigma2_v``. With ``| firm`` and no other option, this is the
    time-invariant model of Pitt and Lee (1981).

    The result's ``efficiency()`` predicts inefficiency by the conditional mean of u (JLMS: Jondrow et al. 1982), and
    technical or cost efficiency by the conditional mean of exp(-u) (Battese and Coelli 1988).

    The counterparts are ``frontier``, ``xtfrontier`` and ``sfpanel`` in Stata, and ``sfa`` (frontier) and ``sfacross``
    (sfaR) in R. The other likelihoods are in :doc:`/guide/stochastic_frontiers` and :doc:`/guide/heterogeneity`.

    References
    ----------
    Aigner, D., Lovell, C. A. K. and Schmidt, P. (1977). Formulation and estimation of stochastic frontier production
    function models. Journal of Econometrics 6, 21-37.

    Battese, G. E. and Coelli, T. J. (1988). Prediction of firm-level technical efficiencies with a generalized frontier
    production function and panel data. Journal of Econometrics 38, 387-399.

    Battese, G. E. and Coelli, T. J. (1992). Frontier production functions, technical efficiency and panel data: with
    application to paddy farmers in India. Journal of Productivity Analysis 3, 153-169.

    Battese, G. E. and Coelli, T. J. (1995). A model for technical inefficiency effects in a stochastic frontier
    production function for panel data. Empirical Economics 20, 325-332.

    Chen, Y.-Y., Schmidt, P. and Wang, H.-J. (2014). Consistent estimation of the fixed effects stochastic frontier
    model. Journal of Econometrics 181, 65-76.

    Colombi, R., Kumbhakar, S. C., Martini, G. and Vittadini, G. (2014). Closed-skew normality in stochastic frontiers
    with individual effects and long/short-run efficiency. Journal of Productivity Analysis 42, 123-136.

    Greene, W. H. (2005). Reconsidering heterogeneity in panel data estimators of the stochastic frontier model. Journal
    of Econometrics 126, 269-303.

    Jondrow, J., Lovell, C. A. K., Materov, I. S. and Schmidt, P. (1982). On the estimation of technical inefficiency in
    the stochastic frontier production function model. Journal of Econometrics 19, 233-238.

    Pitt, M. M. and Lee, L.-F. (1981). The measurement and sources of technical inefficiency in the Indonesian weaving
    industry. Journal of Development Economics 9, 43-64.

    Wang, H.-J. and Ho, C.-W. (2010). Estimating fixed-effect panel stochastic frontier models by model transformation.
    Journal of Econometrics 157, 286-296.

    Examples
    --------
    Estimate a production frontier with time-invariant inefficiency, and the farms' mean technical efficiency.

    >>> import panelfrontier as pfr
    >>> formula = "log(goutput) ~ log(size) + log(seed) | id"
    >>> res = pfr.StochasticFrontier.from_formula(formula, pfr.datasets.rice_farms()).fit()
    >>> res.params[["log(size)", "log(seed)"]].round(2).to_dict()
    {'log(size)': 0.69, 'log(seed)': 0.29}
    >>> round(float(res.efficiency().efficiency.mean()), 2)
    0.86
    """

    _accepted_features = frozenset({"weights", "instruments"}) | THEORY_FEATURES
    _results_class = FrontierResults

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        distribution: DistributionName | None = None,
        mu: TermsLike | None = None,
        skedastic: TermsLike | None = None,
        noise_skedastic: TermsLike | None = None,
        decay: bool = False,
        scaling: TermsLike | None = None,
        heterogeneity: Heterogeneity | None = None,
        persistent: bool = False,
        persistent_skedastic: TermsLike | None = None,
        entity_effects: bool | None = None,
        **options: Unpack[WeightedModelOptions],
    ) -> None:
        check_switches(decay=decay, persistent=persistent)
        request, is_panel = self._read_frontier_request(dependent, exog, entity_effects, options)
        distribution_name = _choose_distribution(distribution, has_mu=mu is not None)
        if decay and not is_panel:
            raise PanelFrontierError(f"decay=True needs the firm after | in the formula. {_SUPPORTED}")
        determinants = {
            "mu": mu,
            "skedastic": skedastic,
            "noise_skedastic": noise_skedastic,
            "scaling": scaling,
            "persistent_skedastic": persistent_skedastic,
        }
        add_auxiliary_formulas(request, determinants)
        _check_panel_options(heterogeneity, is_panel, bool(decay), bool(persistent), request.auxiliary_formulas)
        _check_likelihood_exists(request, distribution_name, heterogeneity)
        request.firm_effects = heterogeneity is not None
        has_fixed_effects = heterogeneity == "fixed"
        self._build(request, absorbs_constant=has_fixed_effects, keep_constant=not has_fixed_effects)
        diagnostics = self._diagnose_firm_variable(request, options)
        if heterogeneity:
            self._estimator = HeterogeneityEstimator(
                distribution_name,
                is_panel,
                decay=False,
                diagnostics=diagnostics,
                fixed=has_fixed_effects,
                persistent=bool(persistent),
            )
        else:
            self._estimator = FrontierEstimator(distribution_name, is_panel, bool(decay), diagnostics)
        # Building the likelihood checks the determinants and the weights.
        self._estimator.likelihood(self._design)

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
        distribution: DistributionName | None = None,
        mu: TermsLike | None = None,
        skedastic: TermsLike | None = None,
        noise_skedastic: TermsLike | None = None,
        decay: bool = False,
        scaling: TermsLike | None = None,
        heterogeneity: Heterogeneity | None = None,
        persistent: bool = False,
        persistent_skedastic: TermsLike | None = None,
        entity_effects: bool | None = None,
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
            Positive sampling weights, which multiply the log-likelihood of each observation. With ``| firm`` they
            multiply that of each firm, and must be constant within firms. These are ``pweight`` in Stata and
            ``weights`` in sfaR.
        cost : bool, default False
            Whether this is a cost frontier, on which inefficiency raises the dependent variable. This is ``S = -1`` in
            sfaR, and ``ineffDecrease = FALSE`` in R's frontier package.
        constraints : str or list of str, optional
            Linear equalities in the coefficients, such as ``"log(k) + log(l) = 1"``. See :doc:`/guide/theory`.
        returns : {"constant"}, optional
            Impose constant returns to scale at every observation.
        prices : list of str, optional
            The input prices of a cost function, which is then homogeneous of degree 1 in them. Implies ``cost=True``.
        monotone : bool or list of str, default False
            Impose that no elasticity is negative at any observation, for every logged variable or for those listed.
        distribution : str, optional
            The distribution of inefficiency: ``"half-normal"``, ``"exponential"``, ``"truncated-normal"``, ``"gamma"``,
            ``"weibull"``, ``"lognormal"``, ``"rayleigh"`` or ``"generalized-exponential"``. The default is the
            half-normal, or with ``mu`` the truncated normal. Only the first three can be combined with
            ``heterogeneity``. The gamma, Weibull and lognormal add the parameter ``ln_shape``. This is ``udist`` in
            sfaR and ``distribution()`` in Stata.
        mu : str or DataFrame, optional
            Terms, such as ``"z1 + z2"``, on which the mean of inefficiency before truncation depends (Battese and
            Coelli 1995). Begin them with ``0 +`` to drop their intercept. This is ``muhet`` in sfaR, and ``cm()`` or
            ``emean()`` in Stata.
        skedastic, noise_skedastic : str or DataFrame, optional
            Terms on which the log variance of inefficiency, or of the noise, depends. These are ``uhet`` and ``vhet``
            in sfaR and in Stata's frontier, and ``usigma()`` and ``vsigma()`` in sfpanel.
        decay : bool, default False
            Scale a firm's inefficiency by exp(-eta (t - T)), where T is the sample's last period (Battese and Coelli
            1992). This is ``timeEffect`` in R's frontier package. With the truncated normal it is Stata's ``tvd``,
            except that Stata counts from each firm's own last period.
        scaling : str or DataFrame, optional
            Terms z that scale inefficiency by exp(z'delta). With ``heterogeneity="fixed"`` this is the model of Wang
            and Ho (2010).
        heterogeneity : {"fixed", "random"}, optional
            True fixed effects (Chen, Schmidt and Wang 2014), or true random effects (Greene 2005). The counterparts in
            sfpanel are ``model(tfe)`` and ``model(tre)``.
        persistent : bool, default False
            With random heterogeneity, add persistent half-normal inefficiency. This gives the four-component model
            (Colombi et al. 2014).
        persistent_skedastic : str or DataFrame, optional
            Terms, constant within firms, on which the log variance of persistent inefficiency depends.
        entity_effects : bool, optional
            Fit the panel model, as ``| firm`` in the formula does.

        Returns
        -------
        StochasticFrontier
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Let inefficiency change over time, as in Battese and Coelli (1992). A positive ``eta`` means that it falls.

        >>> import panelfrontier as pfr
        >>> model = pfr.StochasticFrontier.from_formula(
        ...     "log(goutput) ~ log(size) + log(seed) | id",
        ...     pfr.datasets.rice_farms(),
        ...     time="season",
        ...     decay=True,
        ... )
        >>> round(float(model.fit().params["eta"]), 2)
        0.12
        """
        raise NotImplementedError  # The decorator supplies the body.
