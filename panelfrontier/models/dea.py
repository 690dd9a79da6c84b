"""Data envelopment analysis."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal, Never, Self

from panelfrontier.arguments.checks import check_choice, check_keywords, check_switches
from panelfrontier.arguments.types import ColumnLike, DataLike
from panelfrontier.data.source import DataSource
from panelfrontier.design.build import build_design
from panelfrontier.design.evaluation.scope import caller_namespace, resolve_names
from panelfrontier.design.request import ModelRequest
from panelfrontier.design.sample import Sample
from panelfrontier.envelopment import variables
from panelfrontier.envelopment.fit import Envelopment, frontiers_of, score_frontiers
from panelfrontier.envelopment.technology import ORIENTATIONS, RETURNS, Technology
from panelfrontier.errors import DataError, FormulaError, PanelFrontierError
from panelfrontier.formula.grammar import parse_formula_with_outputs
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Formula, Terms, term_name
from panelfrontier.messages.issuing import recording
from panelfrontier.models.specification import describe_features, requested_features
from panelfrontier.results.dea import DEAResults
from panelfrontier.storage.registry import MODELS

Orientation = Literal["input", "output"]
Returns = Literal["variable", "constant", "non-increasing", "non-decreasing"]

_OPTIONS = ("orientation", "returns", "convex", "entity", "time")


class DEA:
    r"""Data envelopment analysis: the tightest frontier that encloses the data, with no functional form and no noise.

    The constructor takes the same arguments as ``from_formula``.

    Parameters
    ----------
    formula : str
        The outputs, the inputs and the panel, as in ``"y1 + y2 ~ x1 + x2 | firm + year"``. Each term is a quantity in
        levels, and arithmetic goes inside ``I()``. With ``| firm + year`` each period has its own frontier. With
        ``| firm`` one frontier encloses all the observations. Without a firm variable, each row is a firm.
    data : DataFrame
        A pandas or polars frame. It is never changed.
    orientation : {"input", "output"}, default "input"
        Whether a score measures how far the inputs could shrink, or how far the outputs could grow.
    returns : {"variable", "constant", "non-increasing", "non-decreasing"}, default "variable"
        The returns to scale. R's Benchmarking calls them "vrs", "crs", "drs" and "irs".
    convex : bool, default True
        False gives the free disposal hull (FDH), which compares a firm only with single other firms.
    entity, time : str, Series or array, optional
        The firm and the time variable, if the formula does not name them. They default to the levels of a two-level
        index.

    See Also
    --------
    StochasticFrontier : A frontier that separates noise from inefficiency.

    Notes
    -----
    The input efficiency of a firm with inputs :math:`x` and outputs :math:`y` is

    .. math::

        \min \Big\{ \theta : \sum_j w_j x_j \le \theta x, \ \sum_j w_j y_j \ge y, \ w_j \ge 0 \Big\}.

    Under variable returns the weights :math:`w_j` add up to 1. Output efficiency divides :math:`y` by :math:`\theta`
    instead, so both scores are at most 1. See :doc:`/guide/dea`.

    References
    ----------
    Charnes, A., Cooper, W. W. and Rhodes, E. (1978). Measuring the efficiency of decision making units. European
    Journal of Operational Research, 2, 429-444.

    Banker, R. D., Charnes, A. and Cooper, W. W. (1984). Some models for estimating technical and scale inefficiencies
    in data envelopment analysis. Management Science, 30, 1078-1092.

    Examples
    --------
    >>> from panelfrontier import DEA, datasets
    >>> formula = "goutput ~ size + seed + totlabor | id + season"
    >>> res = DEA.from_formula(formula, datasets.rice_farms()).fit()
    >>> res.efficiency().table.head(3).round(3)
       inefficiency  efficiency  rank      id  season
    0         0.343        0.71   312  101001       1
    1         0.693        0.50   679  101001       2
    2         0.821        0.44   817  101001       3
    """

    def __init__(
        self,
        formula: str,
        data: DataLike,
        *,
        orientation: Orientation = "input",
        returns: Returns = "variable",
        convex: bool = True,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        **unknown: Never,
    ) -> None:
        check_keywords("DEA", unknown, _OPTIONS)
        output_terms, parsed = parse_formula_with_outputs(formula)
        source = DataSource(data)
        # The design matrix holds all the quantities. The first output only fills the place of the dependent variable.
        request = ModelRequest(replace(parsed, terms=parsed.terms + output_terms), source)
        _check_special_terms(request)
        inputs = _single_factors(parsed.terms, "input")
        outputs = _single_factors(output_terms, "output")
        self._technology = _read_technology(len(inputs), orientation, returns, convex)
        with recording(source.diagnostics):
            self._by_period = _identify_panel(request, entity, time)
            request.scope = resolve_names(request.factors, source, caller_namespace())
            variables.check_factors(request.scope, inputs, outputs)
            variables.check_no_labels([*outputs, *inputs], [*request.firm, request.time])
            design = build_design(request)
            # A function of the user's is known to be a log only after it has been run.
            variables.check_factors(design.spec.scope, inputs, outputs)
            variables.check_columns(design)
            variables.check_quantities(design, len(inputs))
            variables.warn_of_stored_logs(design, source)
        self._design = design.with_diagnostics(source.diagnostics)
        self._source: DataSource | None = source

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: DataLike,
        *,
        orientation: Orientation = "input",
        returns: Returns = "variable",
        convex: bool = True,
        entity: ColumnLike | None = None,
        time: ColumnLike | None = None,
        **unknown: Never,
    ) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            The outputs and the inputs in levels, as in ``"y1 + y2 ~ x1 + x2 | firm + year"``.
        data : DataFrame
            A pandas or polars frame.
        orientation, returns, convex, entity, time
            As described for the class.
        **unknown
            Any other option raises an error, which translates the options of R and Stata.

        Returns
        -------
        DEA
            The model, which ``fit`` solves.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> formula = "goutput ~ size + totlabor | id"
        >>> DEA.from_formula(formula, datasets.rice_farms(), orientation="output")
        DEA('goutput ~ size + totlabor | id')
        """
        return cls(
            formula, data, orientation=orientation, returns=returns, convex=convex, entity=entity, time=time, **unknown
        )

    def fit(self) -> DEAResults:
        """Score every observation. A run that takes more than a few seconds shows its progress.

        Returns
        -------
        DEAResults
            The scores, with methods for peers, targets and the other measures.

        Examples
        --------
        >>> from panelfrontier import DEA, datasets
        >>> model = DEA.from_formula("goutput ~ size + totlabor | id", datasets.rice_farms())
        >>> model.fit().nobs
        1026
        """
        frontiers = frontiers_of(self._design, self._by_period)
        diagnostics = list(self._design.spec.diagnostics)
        with recording(diagnostics):
            variables.warn_of_few_firms(self._design, frontiers)
        scores = score_frontiers(self._technology, frontiers)
        design = self._design.with_diagnostics(diagnostics)
        return DEAResults(Envelopment(design, self._technology, self._by_period, scores), self._source)

    def __getstate__(self) -> dict[str, object]:
        # The source is left out of a pickle because it holds the user's whole data frame.
        return self.__dict__ | {"_source": None}

    def __repr__(self) -> str:
        return f"DEA({self._design.spec.formula!r})"


MODELS["DEA"] = DEAResults


def _read_technology(input_count: int, orientation: str, returns: str, convex: bool) -> Technology:
    check_choice("orientation", orientation, ORIENTATIONS)
    check_choice("returns", returns, RETURNS)
    check_switches(convex=convex)
    is_convex = convex is None or bool(convex)
    if not is_convex and returns != "variable":
        raise PanelFrontierError(
            f"The free disposal hull (convex=False) has variable returns to scale. Leave out returns={returns!r}."
        )
    return Technology(input_count, orientation, returns, is_convex)


def _check_special_terms(request: ModelRequest) -> None:
    """Raise an error for the parts of a formula that belong to regressions."""
    formula: Formula = request.formula
    rejected = describe_features(requested_features(request))
    if formula.second_order:
        rejected.append("translog()")
    if formula.intercept:
        rejected.append("an intercept")
    if rejected:
        raise FormulaError(
            f"DEA cannot use {rejected[0]}. List only the outputs, the inputs, the firm and the period, as in "
            "y1 + y2 ~ x1 + x2 | firm + year."
        )


def _single_factors(terms: Terms, side: str) -> list[Factor]:
    """Return the factor of each term, or raise an error if there is no term or there is an interaction."""
    if not terms:
        raise FormulaError(f"DEA needs at least one {side}, as in y ~ x.")
    for term in terms:
        if len(term) > 1:
            raise FormulaError(
                f"{term_name(term)} is an interaction, which DEA cannot use. If you mean a product or a ratio as one "
                f"{side}, put it inside I(), as in I(a / b)."
            )
    return [term[0] for term in terms]


def _identify_panel(request: ModelRequest, entity: ColumnLike | None, time: ColumnLike | None) -> bool:
    """Determine the firm and the time variable, and return whether each period has its own frontier."""
    period_alone = request.period_in_place_of_firm(entity)
    if period_alone:
        raise FormulaError(
            f"The first name after | is the firm, but {period_alone} looks like time. For a frontier in each period, "
            f"write | {entity if isinstance(entity, str) else 'firm'} + {period_alone}. If it is the firm, confirm "
            f"that with entity={period_alone!r}."
        )
    request.identify_panel(entity, time)
    separately = "For a frontier within each group of firms, fit the groups separately."
    if len(request.other_effects) > 1:
        names = " + ".join(map(term_name, request.formula.fixed_effects))
        raise FormulaError(f"After |, DEA takes only the firm and the period, and {names} is more. {separately}")
    if not request.other_effects:
        return False
    period = request.other_effects[0]
    if len(period) > 1:
        raise FormulaError(f"The second name after | must be the period alone, not {':'.join(period)}. {separately}")
    if request.time not in (None, period[0]):
        raise FormulaError(
            f"The second name after | must be the period. It is {period[0]}, but the time variable is {request.time}. "
            f"{separately}"
        )
    if not request.looks_like_time(period[0]):
        try:
            Sample(request.source, request.scope, request.firm, period[0], time_scales={}).timeline(period[0])
        except DataError as error:
            raise DataError(f"The second name after | must be the period. {error} {separately}") from None
    request.time = period[0]
    request.time_from_index = False
    request.other_effects = []
    return True
