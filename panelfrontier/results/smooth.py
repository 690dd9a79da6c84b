"""The result of the partially linear model: its smooth function, with a confidence band and a plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from panelfrontier.arguments.types import Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.bootstrap.smooth_band import smooth_band
from panelfrontier.core.attributes import attribute
from panelfrontier.linear import smooth_function
from panelfrontier.numerics.groups import Array
from panelfrontier.report.cells import number
from panelfrontier.report.tables import Table
from panelfrontier.results.argument_types import NewDataLike
from panelfrontier.results.linear_summary import linear_summary
from panelfrontier.results.panel import PanelResults
from panelfrontier.results.smooth_plot import plot_smooth
from panelfrontier.results.summary import LabelledCells
from panelfrontier.results.summary_options import FitSummary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SmoothResults(PanelResults):
    """The result of ``PartiallyLinear``.

    Examples
    --------
    Land enters through a smooth function, and labour linearly.

    >>> from panelfrontier import datasets, fit
    >>> res = fit("log(goutput) ~ s(log(size)) + log(totlabor) | id", datasets.rice_farms())
    >>> res.params.round(2)
    log(totlabor)    0.34
    Name: parameter, dtype: float64
    >>> res.bandwidth.round(2)
    log(size)    0.56
    Name: bandwidth, dtype: float64
    """

    @attribute
    def bandwidth(self) -> pd.Series:
        """The bandwidth of each variable in s()."""
        bandwidths = smooth_function.smooth_fit_of(self._fit).bandwidth
        return pd.Series(bandwidths, self._fit.spec.smooth_names, name="bandwidth", copy=True)

    def smooth(self, at: NewDataLike | None = None, *, term: str | None = None) -> pd.Series | pd.DataFrame:
        """Evaluate the estimated smooth function, which is normalised to a sample mean of zero.

        Parameters
        ----------
        at : DataFrame or array_like, optional
            New data, or values of the arguments of s(). For ``s(log(x))`` these are values of ``log(x)``. Defaults to
            the sample.
        term : str, optional
            Which of several s() terms to use, named in full or by its variable. By default there is a column for each.

        Returns
        -------
        Series or DataFrame
            The value of the function at each point. It is a DataFrame if several s() terms are evaluated.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ s(log(size)) + log(totlabor) | id", datasets.rice_farms())
        >>> res.smooth([-2, -1, 0]).round(2)
        log(size)
        -2.0   -0.48
        -1.0    0.21
         0.0    0.88
        Name: s(log(size)), dtype: float64
        """
        return smooth_function.smooth(self._fit, at, term)

    def smooth_band(
        self,
        at: NewDataLike | None = None,
        level: float = 0.95,
        reps: int = 499,
        seed: Seed = 0,
        n_jobs: int | None = None,
        *,
        term: str | None = None,
    ) -> pd.DataFrame:
        """Evaluate the estimated smooth function, with a pointwise bootstrap confidence band.

        The band comes from a local polynomial of higher degree, which removes most of the smoothing bias. So it is
        not centred on the estimate.

        Parameters
        ----------
        at : DataFrame or array_like, optional
            As in ``smooth``. With one variable it defaults to 200 points over its range.
        level : float, default 0.95
            The confidence level.
        reps, seed, n_jobs
            As in ``bootstrap``. The default kind of bootstrap is used.
        term : str, optional
            Which of several s() terms to use, named in full or by its variable. By default there is a block of rows for
            each.

        Returns
        -------
        DataFrame
            Columns ``estimate``, ``lower`` and ``upper``.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ s(log(size)) + log(totlabor) | id", datasets.rice_farms())
        >>> res.smooth_band([-2, -1, 0], reps=199).round(2)
                   estimate  lower  upper
        log(size)
        -2.0          -0.48  -0.56  -0.40
        -1.0           0.21   0.16   0.26
         0.0           0.88   0.72   0.96
        """
        return smooth_band(self._fit, at, level, Draws(reps, seed, n_jobs), term)

    def plot_smooth(
        self,
        ax: Axes | Sequence[Axes] | Array | None = None,
        *,
        level: float | None = 0.95,
        reps: int = 499,
        seed: Seed = 0,
        term: str | None = None,
    ) -> Axes | Array:
        """Draw the estimated smooth function: a curve with its confidence band, or contours for two variables.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. Several s() terms need a sequence, with one Axes for each.
        level : float or None, default 0.95
            The confidence level of a curve's band. None leaves the band out.
        reps, seed
            As in ``smooth_band``.
        term : str, optional
            Which of several s() terms to draw, named in full or by its variable. By default there is a panel for each.

        Returns
        -------
        matplotlib Axes
            An array of Axes if several terms are drawn.

        Examples
        --------
        >>> from panelfrontier import datasets, fit
        >>> res = fit("log(goutput) ~ s(log(size)) + log(totlabor) | id", datasets.rice_farms())
        >>> ax = res.plot_smooth(reps=99)
        """
        return plot_smooth(self._fit, ax, level, Draws(reps, seed), term)

    def _smoothing_rows(self) -> LabelledCells:
        """List the bandwidths and the kernel of each s() term."""
        smooth_fit = smooth_function.smooth_fit_of(self._fit)
        terms = self._fit.spec.smooth_slices
        rows: LabelledCells = []
        for smoothing, (term, columns) in zip(smooth_fit.smoothing.terms, terms.items(), strict=True):
            if smoothing.cross_validated:
                rule = "cross-validated"
            elif smoothing.bandwidth is None:
                rule = "rule of thumb"
            else:
                rule = "user-specified"
            for variable, bandwidth in self.bandwidth.iloc[columns].items():
                rows.append((f"Bandwidth of {variable} ({rule})", number(bandwidth)))
            kernel = f"{smoothing.kernel.capitalize()}, degree {smoothing.degree}"
            if smooth_fit.binned:
                kernel += ", binned"
            rows.append((f"Kernel of {term}" if len(terms) > 1 else "Kernel", kernel))
        return rows

    def _summary(self) -> FitSummary:
        rows = self._smoothing_rows()
        # What remains of df_model after the slopes and the N - 1 free firm effects belongs to s() and its constant.
        smooth_df = self.df_model - len(self._fit.estimate.substituted.params) - self.entity_info["total"] + 1
        rows.append(("Effective degrees of freedom", number(smooth_df, 1)))
        return linear_summary(self._fit, [Table([self._fit.spec.smooth_term, ""], rows)])
