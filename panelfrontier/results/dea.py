"""The results of data envelopment analysis."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Literal, Never

import numpy as np
import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_keywords, is_number
from panelfrontier.arguments.types import ColumnLike, FileLike, Seed
from panelfrontier.bootstrap.draws import Draws
from panelfrontier.data.source import DataSource
from panelfrontier.design.extra_columns import read_extra_column
from panelfrontier.efficiency.methods import check_is_in_sample, check_method
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.envelopment import measures
from panelfrontier.envelopment.efficiency import dea_efficiency
from panelfrontier.envelopment.fit import Envelopment
from panelfrontier.envelopment.malmquist import malmquist
from panelfrontier.envelopment.peers import Projection, peers_table, project, targets_table
from panelfrontier.envelopment.subsampling import DEFAULT_REPS, Subsampling
from panelfrontier.errors import DataError, Diagnostic, PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.production.productivity import Productivity
from panelfrontier.report.tables import Summarised, Summary
from panelfrontier.results.dea_summary import dea_summary
from panelfrontier.storage import archive


class DEAResults(Summarised):
    """The results of ``DEA``. Its tables have the index of your data.

    Examples
    --------
    >>> from panelfrontier import DEA, datasets
    >>> formula = "goutput ~ size + seed + totlabor | id + season"
    >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
    >>> print(f"{res.efficiency().efficiency.mean():.2f}")
    0.62

    ``print(res)`` summarises the scores of each period.
    """

    def __init__(self, envelopment: Envelopment, source: DataSource | None = None) -> None:
        self._envelopment = envelopment
        # The user's data, in which cost_efficiency looks for the prices. A saved result does not have them.
        self._source = source

    @property
    def name(self) -> str:
        """The name of the model's class."""
        return "DEA"

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self._envelopment.design.nobs

    @property
    def diagnostics(self) -> tuple[Diagnostic, ...]:
        """The warnings about this fit, as a tuple of ``Diagnostic``. Each has a ``code`` and a ``message``."""
        return tuple(self._envelopment.design.spec.diagnostics)

    @cached_property
    def summary(self) -> Summary:
        """The model's options and the statistics of its scores. Use it as a property or call it."""
        return dea_summary(self._envelopment)

    @cached_property
    def _subsampling(self) -> Subsampling:
        return Subsampling(self._envelopment)

    @cached_property
    def _projection(self) -> Projection:
        return project(self._envelopment)

    def efficiency(
        self,
        method: Literal["dea"] | None = None,
        *,
        bias_correction: Literal["bootstrap"] | None = None,
        reps: int = DEFAULT_REPS,
        seed: Seed = 0,
        n_jobs: int | None = None,
        **unknown: Never,
    ) -> Efficiency:
        """Give each observation's technical efficiency, which is at most 1 in both orientations.

        Parameters
        ----------
        method : {"dea"}, optional
            The only method. It is accepted so that one call suits every model.
        bias_correction : {"bootstrap"}, optional
            The scores are too high, because the estimated frontier lies inside the true one. This option corrects them
            by subsampling the firms (Kneip, Simar and Wilson 2008).
        reps : int, default 499
            The number of subsamples, for the correction and for the intervals of the result.
        seed : int, default 0
            The seed of the correction. ``conf_int`` takes its own.
        n_jobs : int, optional
            The number of parallel workers that score the subsamples.
        **unknown
            Any other option raises an error.

        Returns
        -------
        Efficiency
            A score for each observation. Its ``inefficiency`` is minus the log of the score.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> rice = datasets.rice_farms().query("season == 6")
        >>> res = DEA.from_formula("goutput ~ size + totlabor | id", rice).fit()
        >>> raw = res.efficiency().efficiency
        >>> corrected = res.efficiency(bias_correction="bootstrap").efficiency
        >>> print(f"{raw.mean():.2f}, {corrected.mean():.2f}")
        0.51, 0.43
        """
        check_choice("method", check_method(method) or "dea", ["dea"], "fit a regression for the other methods")
        check_is_in_sample(unknown)
        check_keywords("efficiency('dea')", unknown, ["bias_correction", "reps", "seed", "n_jobs"])
        return dea_efficiency(self._subsampling, bias_correction, Draws(reps, seed, n_jobs))

    def scale_efficiency(self) -> pd.DataFrame:
        """Measure how much efficiency each observation loses by being too small or too large.

        Returns
        -------
        DataFrame
            ``constant`` and ``variable`` are the scores under those returns to scale, whichever the model assumes.
            ``scale`` is their ratio. ``returns`` is ``"increasing"`` for a firm below the most productive size,
            ``"decreasing"`` for one above it, and otherwise ``"constant"``.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ size + seed + totlabor | id + season"
        >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
        >>> res.scale_efficiency().head(3).round(2)
           constant  variable  scale     returns
        0      0.43      0.71   0.60  decreasing
        1      0.41      0.50   0.83  decreasing
        2      0.42      0.44   0.96  decreasing
        """
        return measures.scale_efficiency(self._envelopment)

    def peers(self) -> pd.DataFrame:
        """List the efficient firms whose weighted sum is each observation's target.

        Returns
        -------
        DataFrame
            A row for each observation and each of its peers, with the ``peer`` and its ``weight``. If one frontier
            covers several periods, ``peer_period`` says which observation of the peer is meant. If there is then no
            time variable, ``peer_row`` gives that observation's label in the index.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ size + seed + totlabor | id + season"
        >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
        >>> res.peers().loc[[0]].round(3)
               id  season    peer  weight
        0  101001       1  608215   0.557
        0  101001       1  204096   0.364
        0  101001       1  607168   0.079
        """
        return peers_table(self._envelopment, self._projection)

    def targets(self) -> pd.DataFrame:
        """Give the outputs and inputs that would put each observation on the frontier, with no slack left.

        Returns
        -------
        DataFrame
            A column for each output and each input, in their own units.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ size + seed + totlabor | id + season"
        >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
        >>> res.targets().head(3).round(2)
           goutput  size   seed  totlabor
        0   7980.0  1.66  63.88   2069.05
        1   4083.0  0.72  19.99   1070.74
        2   2650.0  0.44  17.38    472.86
        """
        return targets_table(self._envelopment, self._projection)

    def super_efficiency(self) -> pd.Series:
        """Score each observation against the other firms only (Andersen and Petersen 1993).

        A score well above 1 marks an outlier. If one frontier covers several periods, all the firm's observations are
        left out, since its other periods would otherwise hide it.

        Returns
        -------
        Series
            The scores. They are infinite, with a warning, where the other firms offer no comparison.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ size + seed + totlabor | id + season"
        >>> res = DEA.from_formula(formula, datasets.rice_farms(), returns="constant").fit()
        >>> res.super_efficiency().nlargest(3).round(2).tolist()
        [2.37, 2.07, 1.47]
        """
        return measures.super_efficiency(self._envelopment)

    def cost_efficiency(self, prices: Mapping[str, ColumnLike | float]) -> pd.DataFrame:
        """Compare the least cost of each observation's outputs, at its own prices, with its actual cost.

        Parameters
        ----------
        prices : dict
            For each input, its price: the name of a column, a Series or array, or one number for all the firms.

        Returns
        -------
        DataFrame
            ``cost`` is the least cost over the actual cost. It is the product of ``technical``, which is the input
            score whatever the model's orientation, and ``allocative``, which measures the choice among the inputs.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ seed + urea + totlabor | id + season"
        >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
        >>> prices = {"seed": "pseed", "urea": "purea", "totlabor": "wage"}
        >>> res.cost_efficiency(prices).head(3).round(2)
           technical  allocative  cost
        0       0.71        0.74  0.53
        1       0.50        0.69  0.34
        2       0.34        0.75  0.25
        """
        inputs = self._envelopment.input_names
        by_input = _match_to_inputs(prices, inputs)
        return measures.cost_efficiency(self._envelopment, dict(self._price(name, by_input[name]) for name in inputs))

    def _price(self, input_name: str, price: ColumnLike | float) -> tuple[str, Array]:
        """Return the words by which messages refer to an input's price, and its value in each observation."""
        label = f"the price of {input_name}"
        if is_number(price):
            return label, np.full(self.nobs, price, dtype=float)
        values = read_extra_column(self._envelopment.design, self._source, "prices", price)
        return f"{label} ({price})" if isinstance(price, str) else label, values

    def productivity(self) -> Productivity:
        """Compute the Malmquist index of productivity growth and its components, in logs (Färe et al. 1994).

        The model needs a frontier for each period, as in ``| firm + year``.

        Returns
        -------
        Productivity
            ``tfp`` is the log of the index, and the sum of ``technical``, ``efficiency`` and ``scale``. A positive
            value is growth in both orientations.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ size + seed + totlabor | id + season"
        >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
        >>> res.productivity().by_period().round(2)
                 tfp  technical  efficiency  scale
        season
        2      -0.02       0.11       -0.17   0.04
        3      -0.15      -0.26        0.07   0.04
        4      -0.14      -0.08       -0.06   0.00
        5       0.49       0.41        0.06   0.02
        6      -0.02       0.15       -0.10  -0.08
        """
        return malmquist(self._envelopment)

    def save(self, path: FileLike, remove_data: bool = False) -> None:
        """Save the result as plain data, which ``panelfrontier.load`` opens in this and every later release.

        The file holds the inputs and outputs, since they are the frontier. It holds no other columns of the data.

        Parameters
        ----------
        path : str, Path or binary file
            Where to write.
        remove_data : bool, default False
            This must be False, because a DEA result cannot do without its data.

        Examples
        --------
        >>> import io
        >>> from panelfrontier import DEA, datasets, load
        >>> res = DEA.from_formula("goutput ~ size + totlabor | id", datasets.rice_farms()).fit()
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> load(io.BytesIO(file.getvalue())).nobs
        1026
        """
        if remove_data:
            raise PanelFrontierError(
                "The inputs and outputs are the frontier, so DEA needs them. Leave out remove_data=."
            )
        archive.save(self._envelopment, path)

    @classmethod
    def load(cls, path: FileLike) -> DEAResults:
        """Open a result that ``save`` wrote. Unlike ``panelfrontier.load``, this tells a type checker what it is.

        Parameters
        ----------
        path : str, Path or binary file
            The file to read.

        Returns
        -------
        DEAResults
            The saved results.

        Examples
        --------
        >>> import io
        >>> from panelfrontier import DEA, DEAResults, datasets
        >>> res = DEA.from_formula("goutput ~ size + totlabor | id", datasets.rice_farms()).fit()
        >>> file = io.BytesIO()
        >>> res.save(file)
        >>> DEAResults.load(io.BytesIO(file.getvalue())).targets().equals(res.targets())
        True
        """
        results = archive.load(path)
        if not isinstance(results, DEAResults):
            raise DataError(f"The file holds {type(results).__name__}, not DEA. Open it with panelfrontier.load.")
        return results

    def __getstate__(self) -> dict[str, object]:
        return {"_envelopment": self._envelopment, "_source": None}


def _match_to_inputs(prices: Mapping[str, ColumnLike | float], inputs: list[str]) -> dict[str, ColumnLike | float]:
    """Return the prices under the names of the inputs. Spaces and backticks in a name do not matter."""
    if not isinstance(prices, Mapping):
        raise PanelFrontierError(f"prices is a dict from each input to its price, such as {{{inputs[0]!r}: 'w1'}}.")

    def key(name: object) -> str:
        return "".join(str(name).replace("`", "").split())

    inputs_by_key = {key(name): name for name in inputs}
    by_input = {name if name in inputs else inputs_by_key.get(key(name), name): price for name, price in prices.items()}
    unknown = [name for name in by_input if name not in inputs]
    if unknown:
        raise PanelFrontierError(f"{listing(unknown)} is not an input. The inputs are {listing(inputs, len(inputs))}.")
    unpriced = [name for name in inputs if name not in by_input]
    if unpriced:
        raise PanelFrontierError(
            f"There is no price for {listing(unpriced)}. Give one for every input. An input that is measured in money "
            "has the price 1."
        )
    return by_input
