"""The latent class frontier, in which each firm uses one of several technologies and the data do not say which."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Self, Unpack, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelfrontier.arguments.checks import check_choice
from panelfrontier.arguments.types import ColumnLike, DataLike, Seed, VariablesLike
from panelfrontier.core.covariance_options import CovarianceOptions
from panelfrontier.errors import IdentificationError, PanelFrontierError
from panelfrontier.formula.limits import MAX_COLUMNS
from panelfrontier.frontier.distributions import DISTRIBUTIONS
from panelfrontier.frontier.estimators.latent_classes import LatentClassEstimator
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.likelihood_model import LikelihoodFrontier, check_whole_number, with_random_starts
from panelfrontier.models.options import ConstraintsLike, LatentClassDistribution, ModelOptions, Names, TermsLike
from panelfrontier.results.latent_class import LatentClassResults

# Studies use two to five classes, so a larger number than this is a typing error.
_MAX_CLASSES = 100


class LatentClassFrontier(LikelihoodFrontier[LatentClassResults]):
    r"""A stochastic frontier for each of several latent classes (Orea and Kumbhakar 2004; Greene 2005).

    In the pooled model, whose formula has no ``| firm``, each observation has its own class and its own inefficiency.
    With ``| firm``, both are constant within a firm.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors. Most users call ``from_formula`` instead.
    classes, membership, distribution, skedastic
        As in ``from_formula``.
    entity_effects : bool, optional
        Fit the panel model, as ``| firm`` in a formula does.
    **options
        ``entity``, ``time``, ``cost`` and ``constraints``, as in ``from_formula``.

    See Also
    --------
    StochasticFrontier : One frontier for all firms.
    metafrontier : Compares the frontiers of groups that are observed.

    Notes
    -----
    Each class j has its own slopes and its own variances of noise and of inefficiency. The likelihood of firm i, or in
    the pooled model of observation i, is

    .. math::

        L_i = \sum_j \pi_{ij} L_{ij}, \qquad
        \pi_{ij} = \frac{\exp(z_i'\delta_j)}{\sum_k \exp(z_i'\delta_k)},

    where :math:`L_{ij}` is its likelihood under the stochastic frontier of class j. The vector z holds a constant and
    the terms of ``membership``. The classes are numbered from the largest, and the last has :math:`\delta_j = 0`.

    Efficiency is measured against each class's own frontier, and is averaged with the posterior probabilities of the
    classes. Choose the number of classes by ``bic``, since the likelihood ratio does not have a chi-square distribution
    here.

    The pooled model is ``sfalcmcross`` in sfaR. See :doc:`/guide/mixtures`.

    References
    ----------
    Greene, W. H. (2005). Reconsidering heterogeneity in panel data estimators of the stochastic frontier model. Journal
    of Econometrics 126, 269-303.

    Orea, L. and Kumbhakar, S. C. (2004). Efficiency measurement using a latent class stochastic frontier model.
    Empirical Economics 29, 169-183.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> formula = "log(goutput) ~ log(size) + log(seed) | id"
    >>> rice = pfr.datasets.rice_farms()
    >>> model = pfr.LatentClassFrontier.from_formula(formula, rice, distribution="exponential")
    >>> model.fit(starts=5).class_shares.round(2).to_dict()
    {1: 0.52, 2: 0.48}
    """

    _results_class = LatentClassResults
    _estimator: LatentClassEstimator

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        classes: int = 2,
        membership: TermsLike | None = None,
        distribution: LatentClassDistribution = "half-normal",
        skedastic: TermsLike | None = None,
        entity_effects: bool | None = None,
        **options: Unpack[ModelOptions],
    ) -> None:
        check_whole_number("classes", classes, 1)
        if classes == 1 and membership is not None:
            raise PanelFrontierError("membership= needs two classes or more. Leave it out.")
        if classes > _MAX_CLASSES:
            raise IdentificationError(
                f"classes is {classes:,}, and the limit is {_MAX_CLASSES:,}. Use fewer, and compare fits by bic."
            )
        check_choice("distribution", distribution, DISTRIBUTIONS)
        if distribution not in get_args(LatentClassDistribution):
            raise PanelFrontierError(
                f"Latent classes cannot be combined with the {distribution} distribution. Use 'half-normal' or "
                "'exponential', or fit a StochasticFrontier."
            )
        determinants = {"membership": membership, "skedastic": skedastic}
        is_panel, diagnostics = self._build_mixture(dependent, exog, determinants, entity_effects, options)
        self._estimator = LatentClassEstimator(
            distribution, is_panel, decay=False, diagnostics=diagnostics, classes=int(classes)
        )
        parameter_count = len(self._parameter_names())
        if parameter_count > MAX_COLUMNS:
            raise IdentificationError(
                f"{classes} classes give this model {parameter_count:,} parameters, and the limit is {MAX_COLUMNS:,}. "
                "Use fewer classes or fewer terms."
            )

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
        classes: int = 2,
        membership: TermsLike | None = None,
        distribution: LatentClassDistribution = "half-normal",
        skedastic: TermsLike | None = None,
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
        classes : int, default 2
            The number of classes. To choose it, compare fits by ``bic``. This is ``lcmClasses`` in sfaR.
        membership : str or DataFrame, optional
            Terms of the logit model for the class probabilities. With ``| firm`` their firm means are used. This is
            ``thet`` in sfaR.
        distribution : {"half-normal", "exponential"}, default "half-normal"
            The distribution of inefficiency in every class. This is ``udist`` in sfaR.
        skedastic : str or DataFrame, optional
            Terms on which the log variance of inefficiency depends, with separate coefficients for each class. With
            ``| firm`` they must be constant within firms. This is ``uhet`` in sfaR.
        entity_effects : bool, optional
            Fit the panel model, as ``| firm`` in the formula does.

        Returns
        -------
        LatentClassFrontier
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Fit two classes with exponential inefficiency, and compare their output elasticities of land.

        >>> import panelfrontier as pfr
        >>> formula = "log(goutput) ~ log(size) + log(seed) | id"
        >>> model = pfr.LatentClassFrontier.from_formula(
        ...     formula, pfr.datasets.rice_farms(), classes=2, distribution="exponential"
        ... )
        >>> model.fit(starts=5).params.filter(like="size").round(2).to_dict()
        {'class1_log(size)': 0.88, 'class2_log(size)': 0.47}
        """
        raise NotImplementedError  # The decorator supplies the body.

    def fit(
        self,
        *,
        cov_type: str | None = "unadjusted",
        start_params: ArrayLike | None = None,
        maxiter: int = 500,
        starts: int = 30,
        seed: Seed = 0,
        n_jobs: int | None = None,
        **options: Unpack[CovarianceOptions],
    ) -> LatentClassResults:
        """Maximise the likelihood from many starting values, and keep the highest maximum that is not degenerate.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered"}, default "unadjusted"
            The standard errors: from the inverse Hessian, or from a sandwich estimator. In a panel model the sandwich
            treats each firm as one observation.
        start_params : array_like, optional
            Starting values to try before the model's own. A Series is read by its labels. This is ``start`` in sfaR.
        maxiter : int, default 500
            The maximum number of iterations from each set of starting values. This is ``itermax`` in sfaR.
        starts : int, default 30
            The number of random partitions into classes to start from. The result's ``starts_at_best`` says how many of
            them reached the reported maximum. If few did, use more.
        seed : int, Generator, RandomState or None, default 0
            The seed of the random partitions.
        n_jobs : int, optional
            The number of parallel workers, as in joblib. It does not change the result.
        clusters : str or array_like, optional
            For ``"clustered"``, the cluster variable, by name or by value. The default is the firm. In a panel model it
            must be constant within firms.
        df_correction : str, optional
            ``"stata"`` multiplies a sandwich by G / (G - 1), for G clusters. By default there is no such factor.
        debiased : bool, default False
            Use the t distribution in place of the normal.

        Returns
        -------
        LatentClassResults
            Each class's estimates, with the ``class_shares`` and the ``posterior`` probabilities of the classes.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> formula = "log(goutput) ~ log(size) + log(seed) | id"
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.LatentClassFrontier.from_formula(formula, rice, distribution="exponential")
        >>> res = model.fit(starts=5, seed=1)
        >>> res.status, round(res.llf, 1)
        ('converged', -487.3)
        """
        estimator = with_random_starts(self._estimator, starts, seed, minimum=1)
        return self._maximise(replace(estimator, n_jobs=n_jobs), cov_type, start_params, maxiter, options)

    def predict(
        self, params: ArrayLike, exog: VariablesLike | None = None, *, data: DataLike | None = None
    ) -> pd.DataFrame:
        """Compute the frontier x'b of one class, for given coefficients.

        Parameters
        ----------
        params : array_like
            One class's coefficients, with one for each regressor.
        exog : DataFrame or array_like, optional
            The regressors of one or more observations. Defaults to those of the sample.
        data : DataFrame, optional
            New data from which the formula computes the regressors, in place of ``exog``.

        Returns
        -------
        DataFrame
            One column, ``predictions``.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.LatentClassFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> model.predict([8.0, 0.9], data=rice.head(2))["predictions"].round(2).tolist()
        [8.99, 8.62]
        """
        if np.size(params) != len(self._spec.names):
            raise PanelFrontierError(
                "Each class has its own frontier. Give one class's slopes, or call the result's predict."
            )
        return super().predict(params, exog, data=data)
