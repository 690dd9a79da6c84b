"""The members of a result that describe the technology: elasticities, returns to scale and productivity."""

from collections.abc import Mapping, Sequence

import pandas as pd
from statsmodels.base.model import Model

from panelfrontier.arguments.types import ColumnLike, Seed
from panelfrontier.core.fit import Fit
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import PanelFrontierError
from panelfrontier.production.elasticities import ReturnsToScale, elasticities, mean_elasticities, returns_to_scale
from panelfrontier.production.productivity import Productivity, productivity
from panelfrontier.production.regularity import Regularity, regularity


class ProductionMethods:
    """Elasticities, returns to scale, and the decomposition of productivity growth."""

    _fit: Fit
    model: Model

    def elasticities(self, terms: Sequence[str] | None = None) -> pd.DataFrame:
        """Return the elasticity of output with respect to each input, at each observation.

        An input is a column inside ``log(...)``, and may enter through ratios, translog terms and ``s()`` terms. Other
        columns are held fixed, and so is a column that appears only as a denominator. The share of observations at
        which an elasticity is negative is reported in a warning, and in ``.attrs["negative"]``.

        Parameters
        ----------
        terms : list of str, optional
            The inputs or denominators to use, each named by its log term or by its column. For any other numeric
            column, the result is the derivative with respect to that column. This is an elasticity if the column is
            already in logs, and technical change if it is a trend. For a column x in levels, as in ``s(x)``, write
            ``"log(x)"`` to get its elasticity.

        Returns
        -------
        DataFrame
            A row for each observation, and a column for each input.

        Examples
        --------
        In a translog, the elasticities differ between observations.

        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ translog(log(size), log(totlabor)) | id"
        >>> res = fit(formula, datasets.rice_farms())
        >>> res.elasticities().head(3).round(2)
           log(size)  log(totlabor)
        0       0.91           0.10
        1       0.86           0.13
        2       0.79           0.20
        """
        return elasticities(self._fit, terms)

    def returns_to_scale(self, terms: Sequence[str] | None = None, *, seed: Seed = 0) -> ReturnsToScale:
        """Estimate returns to scale from the sum of the mean elasticities.

        For a translog, the mean elasticities equal the elasticities at the sample means.

        Parameters
        ----------
        terms : list of str, optional
            As in ``elasticities``. The default is every input, or for a cost or an input distance function every
            output. For a cost frontier without ``prices=``, name the outputs.
        seed : int, default 0
            The seed of the 199 bootstrap draws that give the standard error in a model with ``s()``.

        Returns
        -------
        ReturnsToScale
            The ``estimate``, its ``std_error``, and the ``pvalue`` of the test of constant returns.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ translog(log(size), log(totlabor)) | id"
        >>> res = fit(formula, datasets.rice_farms())
        >>> scale = res.returns_to_scale()
        >>> print(f"{scale.estimate:.3f} ({scale.std_error:.3f}), p-value {scale.pvalue:.3f}")
        0.989 (0.024), p-value 0.659
        """
        return returns_to_scale(self._fit, terms, seed)

    def mean_elasticities(self, terms: Sequence[str] | None = None, *, seed: Seed = 0) -> pd.DataFrame:
        """Return the sample means of the elasticities, with standard errors that use the fit's covariance.

        The means use a frontier's sampling weights, if it has any.

        Parameters
        ----------
        terms, seed
            As in ``returns_to_scale``.

        Returns
        -------
        DataFrame
            A row for each input, with the columns ``estimate``, ``std_error`` and ``pvalue``. The column ``negative``
            is the share of observations at which the elasticity is negative.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ translog(log(size), log(totlabor)) | id"
        >>> res = fit(formula, datasets.rice_farms())
        >>> res.mean_elasticities().round(3)
                       estimate  std_error  pvalue  negative
        log(size)         0.657      0.037     0.0       0.0
        log(totlabor)     0.333      0.036     0.0       0.0
        """
        return mean_elasticities(self._fit, terms, seed)

    def regularity(self, terms: Sequence[str] | None = None) -> Regularity:
        """Check monotonicity and curvature at each observation.

        A production function must be quasi-concave in its inputs, and a cost function concave in its prices. An input
        distance function must be concave in inputs and quasi-concave in outputs. An output distance function must be
        convex in outputs and quasi-convex in inputs. See :doc:`/guide/theory`.

        Parameters
        ----------
        terms : list of str, optional
            As in ``returns_to_scale``. The prices, or the variables on the left of a distance function, are always
            checked too.

        Returns
        -------
        Regularity
            A ``table`` of booleans for each observation, and the ``shares`` in which each condition holds.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ translog(log(size), log(seed), log(urea)) | id"
        >>> regularity = fit(formula, datasets.rice_farms()).regularity()
        >>> regularity.shares[["monotone", "curvature", "regular"]].round(2).to_dict()
        {'monotone': 0.98, 'curvature': 0.94, 'regular': 0.93}
        """
        return regularity(self._fit, terms)

    def productivity(
        self,
        terms: Sequence[str] | None = None,
        *,
        trend: Sequence[str] | str | None = None,
        shares: Mapping[str, ColumnLike] | None = None,
        efficiency: Efficiency | None = None,
    ) -> Productivity:
        """Decompose productivity growth into technical change, efficiency change, scale and noise (Orea 2002).

        Parameters
        ----------
        terms : list of str, optional
            As in ``returns_to_scale``. For a cost frontier, name the outputs. Its other logged variables are prices.
        trend : str or list of str, optional
            The columns and effects that stand for time. By default they are the period effects, and every column that
            is not an input and is constant within periods.
        shares : dict, optional
            For each input, or each price of a cost frontier, the column of its cost shares, by name or as a Series.
        efficiency : Efficiency, optional
            Efficiency scores that were computed from this fit. Defaults to ``efficiency()``.

        Returns
        -------
        Productivity
            The growth of total factor productivity and its components, for each firm and period.

        Examples
        --------
        The season effects measure technical change.

        >>> from panelfrontier import datasets, fit
        >>> formula = "log(goutput) ~ log(size) + log(totlabor) | id + season"
        >>> res = fit(formula, datasets.rice_farms(), time="season")
        >>> res.productivity().by_period()[["tfp", "technical", "scale"]].round(3)
                  tfp  technical  scale
        season
        2      -0.041     -0.071  0.030
        3      -0.126     -0.108 -0.018
        4      -0.182     -0.198  0.016
        5       0.523      0.555 -0.031
        6      -0.026     -0.047  0.021
        """
        if shares is not None and not (isinstance(shares, Mapping) and shares):
            raise PanelFrontierError(
                "shares= maps each input to its column of cost shares, as in {'labour': 'labour_share'}."
            )
        share_values = None
        if shares is not None:
            share_values = {name: self.model._column(column, "shares") for name, column in shares.items()}
        return productivity(self._fit, terms, trend, share_values, efficiency)
