"""The first-difference estimator: least squares on changes from one period to the next."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Self, Unpack

import numpy as np

from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.fit import Estimator
from panelfrontier.core.regression import Estimate, Regression, check_degrees_of_freedom
from panelfrontier.core.remedies import time_invariant_advice
from panelfrontier.data.periods import Timeline
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import Diagnostic, FormulaError, IdentificationError
from panelfrontier.messages.wording import listing
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import ConstraintsLike, Names, WeightedModelOptions
from panelfrontier.numerics.groups import Array, column_norms, scale_rows
from panelfrontier.numerics.least_squares import is_rounding_error
from panelfrontier.results.panel import PanelResults
from panelfrontier.storage.registry import stored_as

# An interval of up to this many periods counts as one period, so that years of 52 and 53 weeks are equally long.
_PERIOD_TOLERANCE = 1.2
# If the usual interval between a firm's observations is this many units of time or more, the unit is only a common
# divisor of the dates, such as a day, and the usual interval is taken as the period.
_MIN_UNITS_IN_LONG_PERIOD = 28
# If no period is missing from the sample, and a larger share of the steps within firms give a difference, the other
# steps are ordinary gaps in an unbalanced panel.
_MIN_DIFFERENCED_SHARE = 0.5


@stored_as("differences")
@dataclass(frozen=True, eq=False)
class FirstDifferenceEstimator(Estimator):
    """Least squares of y_it - y_i,t-1 on x_it - x_i,t-1.

    As in linearmodels, period t - 1 is the previous value of the time variable that occurs anywhere in the sample.
    With weights, a difference has the weight 1 / (1 / w_it + 1 / w_i,t-1), which is the inverse of its variance.
    """

    observations = "differences"
    has_effects = False

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        return ("wild", "pairs")

    def title(self, spec: ModelSpec) -> str:
        return "least squares on first differences"

    def remove_fixed_effects(self, design: Design, values: Array) -> Array | None:
        return design.firms.groups.demean(values)

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        earlier, later, diagnostics = _successive_observations(design)
        if diagnostics and len(later) <= design.x.shape[1]:
            raise IdentificationError(f"There are too few differences. {diagnostics[0].message}")
        check_degrees_of_freedom(len(later), design.x.shape[1])
        y = design.y[later] - design.y[earlier]
        x = (design.x.T[..., later] - design.x.T[..., earlier]).T
        is_time_invariant = is_rounding_error(x, design.x)
        if is_time_invariant.any():
            names = listing(np.array(design.spec.names)[is_time_invariant])
            raise IdentificationError(
                f"{names} never changes within a firm, so differencing removes it. "
                f"Leave it out.{time_invariant_advice(design)}"
            )
        weights = None
        root_weights = None
        if design.weights is not None:
            weights = 1 / (1 / design.weights[earlier] + 1 / design.weights[later])
            weights /= weights.mean()
            root_weights = np.sqrt(weights)
        return Regression(
            scale_rows(y, root_weights),
            scale_rows(x, root_weights),
            weights,
            rows=later,
            original_norms=column_norms(design.x),
            diagnostics=diagnostics,
        )


def _successive_observations(design: Design) -> tuple[Array, Array, list[Diagnostic]]:
    """Return the row numbers of the earlier and the later observation of each difference, and any diagnostics.

    The differences are in the order that their later observations have in the data.
    """
    timeline = design.require_timeline("FirstDifferenceOLS")
    time = timeline.labels
    # Two keys differ by 1 only for successive periods of one firm, since an unused key separates the firms.
    keys = design.firms.codes * (len(time.levels) + 1) + time.codes
    order = np.argsort(keys, kind="stable")
    pair_starts = np.flatnonzero(np.diff(keys[order]) == 1)
    pair_starts = pair_starts[np.argsort(order[pair_starts + 1], kind="stable")]
    diagnostics = _diagnose_spacing(design.firms.codes[order], time.codes[order], timeline)
    return order[pair_starts], order[pair_starts + 1], diagnostics


def _diagnose_spacing(firm_codes: Array, time_codes: Array, timeline: Timeline) -> list[Diagnostic]:
    """Report where successive values of the time variable are not one period apart.

    A difference is lost if another firm has a date between two observations that are one period apart. A difference
    is too long if a period is missing from the whole sample. The codes must be sorted by firm and then by time. A step
    is a pair of successive observations of one firm.
    """
    pair_starts = np.flatnonzero(np.diff(firm_codes) == 0)
    if not len(pair_starts):
        return []
    earlier = time_codes[pair_starts]
    later = time_codes[pair_starts + 1]
    is_differenced = later - earlier == 1
    if timeline.is_consecutive and is_differenced.mean() > _MIN_DIFFERENCED_SHARE:
        return []
    intervals = timeline.periods[later] - timeline.periods[earlier]
    lengths, counts = np.unique(intervals, return_counts=True)
    usual_interval = lengths[counts.argmax()]
    time_name = timeline.labels.name

    diagnostics = []
    is_lost = ~is_differenced & (intervals <= _PERIOD_TOLERANCE * usual_interval)
    if is_lost.any():
        examples = _example_intervals(earlier[is_lost], later[is_lost], timeline)
        message = (
            f"{is_lost.sum():,} of {len(pair_starts):,} steps within firms give no difference, because another firm "
            f"has a value of {time_name} in between: {examples}. If firms end their years on different dates, make the "
            "year the time variable."
        )
        diagnostics.append(Diagnostic("uneven-periods", message))
    period_length = usual_interval if is_lost.any() or usual_interval >= _MIN_UNITS_IN_LONG_PERIOD else 1
    is_too_long = is_differenced & (intervals > _PERIOD_TOLERANCE * period_length)
    if is_too_long.any():
        examples = _example_intervals(earlier[is_too_long], later[is_too_long], timeline)
        message = (
            f"{is_too_long.sum():,} of {is_differenced.sum():,} differences span more than one period, because no "
            f"observation in the sample has a value of {time_name} in between: {examples}. To leave them out, write "
            "diff(y) ~ 0 + diff(x) in PooledOLS."
        )
        diagnostics.append(Diagnostic("uneven-periods", message))
    return diagnostics


def _example_intervals(earlier: Array, later: Array, timeline: Timeline) -> str:
    """List the first few distinct intervals between these time codes, as in '2001 to 2003'."""
    intervals = np.unique(np.column_stack([earlier, later]), axis=0)
    descriptions = (" to ".join(timeline.labels.levels[codes].astype(str)) for codes in intervals)
    return listing(descriptions, 3)


class FirstDifferenceOLS(PanelModel[PanelResults]):
    r"""The first-difference estimator: least squares on each firm's changes between successive periods of the sample.

    Differencing removes the firm effects and any constant, so the regressors must not include one.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    **options
        ``entity``, ``time``, ``weights``, ``cost``, ``constraints`` and ``monotone``, as in ``from_formula``.

    See Also
    --------
    PanelOLS : Removes the firm effects by subtracting each firm's means.

    Notes
    -----
    For firm i in period t, least squares is applied to

    .. math:: y_{it} - y_{i,t-1} = (x_{it} - x_{i,t-1})'\beta + v_{it} - v_{i,t-1}.

    The firm effects may be correlated with the regressors. The estimator is more efficient than the within estimator if
    the noise v is a random walk, and less efficient if v is serially uncorrelated. With two periods the estimators are
    the same.

    The model needs the time variable. Period t - 1 is the previous period that occurs anywhere in the sample, and a
    firm that is not observed in that period has no difference for period t.

    This is ``regress D.(y x), noconstant`` in Stata, and ``model = "fd"`` without an intercept in R's plm. See
    :doc:`/guide/linear_models`.

    References
    ----------
    Wooldridge, J. M. (2002). Econometric Analysis of Cross Section and Panel Data. MIT Press.

    Examples
    --------
    >>> import panelfrontier as pfr
    >>> model = pfr.FirstDifferenceOLS.from_formula(
    ...     "log(goutput) ~ log(size) + log(totlabor) | id",
    ...     pfr.datasets.rice_farms(),
    ...     time="season",
    ... )
    >>> model.fit(cov_type="clustered").params.round(3).to_dict()
    {'log(size)': 0.59, 'log(totlabor)': 0.402}
    """

    _in_linearmodels = True
    _implies_firm_effects = True
    _results_class = PanelResults
    _estimator = FirstDifferenceEstimator()

    def __init__(
        self, dependent: VariablesLike, exog: VariablesLike | None, **options: Unpack[WeightedModelOptions]
    ) -> None:
        self._build(self._read_request(dependent, exog, options), absorbs_constant=True)
        if self.has_constant:
            raise FormulaError("Differencing removes a constant. Leave it out, or add the time variable for a trend.")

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

        Returns
        -------
        FirstDifferenceOLS
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Write the formula in levels. Seven years give six differences for each of 595 people.

        >>> import panelfrontier as pfr
        >>> wages = pfr.datasets.wages()
        >>> model = pfr.FirstDifferenceOLS.from_formula("lwage ~ exp | id", wages, time="year")
        >>> model.fit().nobs
        3570
        """
        raise NotImplementedError  # The decorator supplies the body.
