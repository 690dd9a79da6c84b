"""The zero-inefficiency frontier, on which some firms are fully efficient."""

from __future__ import annotations

from typing import Literal, Self, Unpack

from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.frontier.estimators.zero_inefficiency import ZeroInefficiencyEstimator
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.likelihood_model import LikelihoodFrontier
from panelfrontier.models.options import ConstraintsLike, ModelOptions, Names, TermsLike
from panelfrontier.results.zero_inefficiency import ZeroInefficiencyResults


class ZeroInefficiencyFrontier(LikelihoodFrontier[ZeroInefficiencyResults]):
    r"""A half-normal frontier where some firms are fully efficient (Kumbhakar, Parmeter and Tsionas 2013).

    In the pooled model, whose formula has no ``| firm``, each observation is fully efficient with some probability.
    With ``| firm``, a firm is fully efficient either in every period or in none.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors. Most users call ``from_formula`` instead.
    membership
        As in ``from_formula``.
    entity_effects : bool, optional
        Fit the panel model, as ``| firm`` in a formula does.
    **options
        ``entity``, ``time``, ``cost`` and ``constraints``, as in ``from_formula``.

    See Also
    --------
    StochasticFrontier : The special case in which no firm is fully efficient.
    AdaptiveLasso : Selects the fully efficient firms without a distribution for inefficiency.

    Notes
    -----
    All firms share one frontier and one variance of the noise. The likelihood of firm i, or in the pooled model of
    observation i, is

    .. math::

        L_i = p_i L_{i0} + (1 - p_i) L_{i1}, \qquad
        p_i = \frac{\exp(z_i'\delta)}{1 + \exp(z_i'\delta)},

    where :math:`L_{i0}` is the normal likelihood without inefficiency, and :math:`L_{i1}` is that of the half-normal
    frontier. The probability of being fully efficient, p, depends on z, which holds a constant and the terms of
    ``membership``.

    The data often say little about the share of efficient firms, so report ``share_interval()`` with the estimate. See
    :doc:`/guide/mixtures`.

    References
    ----------
    Kumbhakar, S. C., Parmeter, C. F. and Tsionas, E. G. (2013). A zero inefficiency stochastic frontier model. Journal
    of Econometrics 172, 66-76.

    Rho, S. and Schmidt, P. (2015). Are all firms inefficient? Journal of Productivity Analysis 43, 327-349.

    Examples
    --------
    The 95% confidence interval for the share of fully efficient farms is wide.

    >>> import panelfrontier as pfr
    >>> formula = "log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor) | id"
    >>> model = pfr.ZeroInefficiencyFrontier.from_formula(formula, pfr.datasets.rice_farms())
    >>> [round(bound, 2) for bound in model.fit().share_interval()]
    [0.0, 0.9]
    """

    _results_class = ZeroInefficiencyResults

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        membership: TermsLike | None = None,
        entity_effects: bool | None = None,
        **options: Unpack[ModelOptions],
    ) -> None:
        determinants = {"membership": membership}
        is_panel, diagnostics = self._build_mixture(dependent, exog, determinants, entity_effects, options)
        self._estimator = ZeroInefficiencyEstimator("half-normal", is_panel, decay=False, diagnostics=diagnostics)
        # Building the blocks of parameters checks the determinants.
        self._estimator.blocks(self._design)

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
        membership: TermsLike | None = None,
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
        cost : bool, default False
            Whether this is a cost frontier, on which inefficiency raises the dependent variable. This is ``S = -1`` in
            sfaR, and ``ineffDecrease = FALSE`` in R's frontier package.
        constraints : str or list of str, optional
            Linear equalities in the coefficients, such as ``"log(k) + log(l) = 1"``. See :doc:`/guide/theory`.
        returns : {"constant"}, optional
            Impose constant returns to scale at every observation.
        prices : list of str, optional
            The input prices of a cost function, which is then homogeneous of degree 1 in them. Implies ``cost=True``.
        membership : str or DataFrame, optional
            Terms of the logit model for the probability of being fully efficient. With ``| firm`` their firm means are
            used. This is ``thet`` in sfaR.
        entity_effects : bool, optional
            Fit the panel model, as ``| firm`` in the formula does.

        Returns
        -------
        ZeroInefficiencyFrontier
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Estimate each farm's probability of being fully efficient.

        >>> import panelfrontier as pfr
        >>> formula = "log(goutput) ~ log(size) + log(seed) + log(urea) + log(totlabor) | id"
        >>> model = pfr.ZeroInefficiencyFrontier.from_formula(formula, pfr.datasets.rice_farms())
        >>> model.fit().efficiency().probability_efficient.head(3).round(2).to_dict()
        {101001: 0.01, 101017: 0.02, 101026: 0.04}
        """
        raise NotImplementedError  # The decorator supplies the body.
