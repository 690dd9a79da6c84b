"""Elasticities and returns to scale."""

from collections.abc import Sequence

import pandas as pd

from panelfrontier.inference.engine import Seed
from panelfrontier.inference.fit import Fit
from panelfrontier.production.elasticities import ReturnsToScale, elasticities, returns_to_scale


class ProductionMethods:
    _fit: Fit

    def elasticities(self, terms: Sequence[str] | None = None) -> pd.DataFrame:
        """Give the elasticity of the output by each input, through ratios, translog and ``s()`` terms too.

        An input is a column inside ``log(...)``. The others, and any that only divides, are held fixed.
        A warning gives the share of rows in which any is negative, as does ``.attrs["negative"]``.

        Parameters
        ----------
        terms : list of str, optional
            Inputs or divisors, each by its log term or its column, or regressors that are in logs already.

        Returns
        -------
        DataFrame
            A row for each row, and a column for each input.
        """
        return elasticities(self._fit, terms)

    def returns_to_scale(self, terms: Sequence[str] | None = None, *, seed: Seed = 0) -> ReturnsToScale:
        """Add up the mean elasticities, which for a translog are those at the means.

        Parameters
        ----------
        terms : list of str, optional
            As in ``elasticities``, and by default every input. A cost frontier needs its outputs named.
        seed : int, default 0
            With ``s()``, the standard error comes from 199 bootstrap draws.

        Returns
        -------
        ReturnsToScale
        """
        return returns_to_scale(self._fit, terms, seed)
