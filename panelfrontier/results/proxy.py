"""The result of a production function that was estimated by a proxy variable."""

from typing import cast

import pandas as pd

from panelfrontier.arguments.checks import check_switches
from panelfrontier.arguments.types import ColumnLike
from panelfrontier.core.attributes import attribute
from panelfrontier.core.model_results import ProxySolutions
from panelfrontier.proxy import measures
from panelfrontier.proxy.estimator import ProxyEstimator
from panelfrontier.report.frame import Frame
from panelfrontier.results.panel import PanelResults
from panelfrontier.results.proxy_summary import proxy_summary
from panelfrontier.results.summary_options import FitSummary


class ProductionResults(PanelResults):
    """The result of ``ProductionFunction``.

    The dependent variable is the sum of ``predict()``, which is the production function, ``tfp()`` and ``resid``.
    Elasticities, returns to scale, Wald tests and the bootstrap work as after any fit. There is no R-squared, no
    likelihood and no efficiency score.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> plants = pfr.datasets.simulate_plants()
    >>> res = pfr.fit("y ~ l + k | firm", plants, time="year", state="k", proxy="m")
    >>> res.nobs, res.nobs_second_stage, res.converged
    (10000, 9000, True)
    >>> round(res.returns_to_scale().estimate, 2)
    1.01
    """

    @property
    def _solutions(self) -> ProxySolutions:
        assert self._fit.estimate.proxy is not None
        return self._fit.estimate.proxy

    def _summary(self) -> FitSummary:
        return proxy_summary(self._fit)

    @attribute
    def nobs_second_stage(self) -> int:
        """The number of observations whose previous period is also in the sample. ``nobs`` counts the first stage."""
        return self._solutions.nobs_second_stage

    @attribute
    def converged(self) -> bool:
        """Whether the estimates solve their equations. If not, they are only a local minimum of ACF's criterion."""
        return bool(self._solutions.is_root[self._solutions.chosen])

    @attribute
    def solutions(self) -> pd.DataFrame:
        """Every root and local minimum that the search found, with the preferred one first.

        After the coefficients come the ``criterion`` of the second stage, whether the row is a ``root`` of the
        estimating equations, and its ``response``. That is the correlation of the innovation in productivity with the
        sum of the free inputs, given the instruments, and is NaN if there are no free inputs. ``fit(solution=j)``
        reports row j.
        """
        found = self._solutions
        statistics = Frame({"criterion": found.criterion, "root": found.is_root, "response": found.response})
        table = pd.concat([Frame(found.coefficients, columns=self._fit.names), statistics], axis=1)
        return Frame(table.rename_axis("solution"), copy=True)

    @attribute
    def resid(self) -> pd.Series:
        """The noise e, which is the residual of the first stage."""
        return self.resids.rename("resid")

    def tfp(self, noise: bool = False) -> pd.Series:
        """Give each observation's total factor productivity, in logs. It includes the intercept and any period effects.

        Parameters
        ----------
        noise : bool, default False
            Whether to keep the noise in it, as R's prodest does. By default it is removed.

        Returns
        -------
        Series
            y - f(x) - e, on the index of your data. Its level depends on the units, so compare only its differences.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> plants = pfr.datasets.simulate_plants()
        >>> res = pfr.fit("y ~ l + k | firm", plants, time="year", state="k", proxy="m")
        >>> round(float(res.tfp().corr(plants["productivity"])), 2)
        1.0
        """
        check_switches(noise=noise)
        return pd.Series(measures.tfp(self._fit, bool(noise)), self._fit.design.index, name="tfp")

    def aggregate_tfp(self, weights: ColumnLike, noise: bool = False) -> pd.DataFrame:
        """Decompose the industry's productivity in each period, as Olley and Pakes (1996) do.

        Parameters
        ----------
        weights : str, Series or array
            Each observation's size in levels, such as its output. Text may be an expression, such as ``"exp(y)"``.
        noise : bool, default False
            As in ``tfp``.

        Returns
        -------
        DataFrame
            ``aggregate`` is the weighted mean of ``tfp``, and ``mean`` is the unweighted one. Their difference,
            ``covariance``, is positive if the more productive firms are the larger ones.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> plants = pfr.datasets.simulate_plants()
        >>> res = pfr.fit("y ~ l + k | firm", plants, time="year", state="k", proxy="m")
        >>> res.aggregate_tfp("exp(y)").head(2).round(2)
              aggregate  mean  covariance
        year
        0          0.23   0.0        0.22
        1          0.22   0.0        0.21
        """
        check_switches(noise=noise)
        return measures.aggregate_tfp(self._fit, self.model._column(weights, "weights"), bool(noise))

    def markups(self, term: str, share: ColumnLike, correct: bool = True) -> pd.Series:
        """Compute each observation's price over its marginal cost (De Loecker and Warzynski 2012).

        The markup is a free input's output elasticity over that input's share of the value of output. Its level is not
        identified if output is measured by revenue.

        Parameters
        ----------
        term : str
            The free input, such as ``"log(l)"``.
        share : str, Series or array
            The cost of that input over the value of output, as a fraction. Text may be an expression, such as
            ``"wage_bill / value_added"``.
        correct : bool, default True
            Whether to multiply the share by exp(e), which removes the noise from the value of output.

        Returns
        -------
        Series
            The markups, on the index of your data.

        Examples
        --------
        The simulated plants take their prices as given, so their markups are near 1.

        >>> import panelfrontier as pfr
        >>> plants = pfr.datasets.simulate_plants()
        >>> res = pfr.fit("y ~ l + k | firm", plants, time="year", state="k", proxy="m")
        >>> round(float(res.markups("l", "exp(wage + l - y)").median()), 2)
        1.0
        """
        check_switches(correct=correct)
        terms = cast(ProxyEstimator, self._fit.estimator).terms
        return measures.markups(
            self._fit, terms, term, self.model._column(share, "share"), correct is None or bool(correct)
        )
