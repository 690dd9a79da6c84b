"""The partially linear frontier with firm fixed effects (Deng and Huang 2005)."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, Unpack

import numpy as np

from panelfrontier.arguments.types import ColumnLike, DataLike, VariablesLike
from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Estimator
from panelfrontier.core.model_results import SmoothFit
from panelfrontier.core.regression import Estimate, Regression, estimate_regression, factorise_full_rank
from panelfrontier.design.design import Design
from panelfrontier.design.evaluation.scope import caller_namespace
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import DataError, Diagnostic, FormulaError, IdentificationError
from panelfrontier.formula.expression import evaluate_option
from panelfrontier.formula.scanner import Factor
from panelfrontier.formula.terms import Formula
from panelfrontier.linear.smoothing_bias import diagnose_smoothing
from panelfrontier.linear.within import check_not_absorbed
from panelfrontier.messages.wording import counted, listing
from panelfrontier.models.base import PanelModel
from panelfrontier.models.from_formula import calls_constructor
from panelfrontier.models.options import Bandwidth, ConstraintsLike, ModelOptions, Names, SmoothingKernel
from panelfrontier.numerics.additive import Additive, Backfitter
from panelfrontier.numerics.groups import Array, column_norms, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, is_rounding_error
from panelfrontier.numerics.partial_out import PartialOut
from panelfrontier.numerics.smoother import MAX_LEVERAGE, Smoothing
from panelfrontier.results.smooth import SmoothResults
from panelfrontier.storage.registry import stored_as

# Each round of cross-validation chooses the bandwidth for y net of the previous round's slopes and firm effects.
_CROSS_VALIDATION_ROUNDS = 2
# The slopes and effects of those rounds serve only to choose the bandwidth, so they are solved to a loose tolerance.
_CROSS_VALIDATION_TOLERANCE = 1e-5
# If more than this share of the observations has no neighbours, the bandwidth gives an error and not a warning.
_MAX_ISOLATED_SHARE = 0.25


@stored_as("partially linear")
@dataclass(frozen=True, eq=False)
class PartiallyLinearEstimator(Estimator):
    """Profile least squares for y_it = x_it'b + f(w_it) + a_i + v_it.

    With the smoother matrix S and the firm dummies D, it regresses (I - S) y on (I - S) x and (I - S) D. For N firms,
    the effects and f use N - 1 + trace(S) degrees of freedom. ``smoothing`` describes the smoother of one s() term, or
    those of several.
    """

    smoothing: Smoothing | Additive

    def prepare(self, design: Design) -> Design:
        return design.without_constant()

    def bootstrap_kinds(self, spec: ModelSpec) -> tuple[str, ...]:
        return ("residual", "wild", "pairs")

    def title(self, spec: ModelSpec) -> str:
        return "fixed effects and a smooth function"

    def diagnose(self, design: Design, estimate: Estimate) -> list[Diagnostic]:
        return diagnose_smoothing(design, estimate)

    def _partial_out(self, design: Design, bandwidths: Array) -> PartialOut:
        return PartialOut(self.smoothing, design.blocks["smooth"].values, bandwidths, design.firms.groups)

    def _choose_bandwidths(self, design: Design) -> Array:
        """Return a bandwidth for each variable of s(): the user's, the rule of thumb, or that of cross-validation."""
        points = design.blocks["smooth"].values
        bandwidths = self.smoothing.starting_widths(points)
        if not self.smoothing.cross_validated:
            return bandwidths
        for _ in range(_CROSS_VALIDATION_ROUNDS):
            effects, partialled = self._partial_out(design, bandwidths).split(
                stack_columns(design.y, design.x), tolerance=_CROSS_VALIDATION_TOLERANCE
            )
            # Both arrays have a column for y and then one for each regressor.
            slopes = LeastSquares(partialled[:, 1:]).solve(partialled[:, 0])
            firm_effects = effects @ np.append(1, -slopes)
            partial_residuals = design.y - design.x @ slopes - design.firms.groups.expand(firm_effects)
            bandwidths = self.smoothing.cross_validate(points, partial_residuals)
        return bandwidths

    def _diagnose_isolated(self, design: Design, bandwidths: Array, leverages: Array) -> list[Diagnostic]:
        """Report the observations that the smoother fits exactly, and raise an error if there are too many."""
        isolated = int((leverages > MAX_LEVERAGE).sum())
        if not isolated:
            return []
        shown_bandwidths = listing(f"{bandwidth:.3g}" for bandwidth in bandwidths)
        problem = (
            f"With a bandwidth of {shown_bandwidths}, {design.spec.smooth_term} leaves "
            f"{counted(isolated, 'observation')} of {design.nobs:,} with no neighbours, or too few for the degree of "
            "the local polynomial."
        )
        if isolated > _MAX_ISOLATED_SHARE * design.nobs:
            alternative = "" if self.smoothing.cross_validated else ", or bw='cv'"
            raise DataError(f"{problem} Use a wider bandwidth{alternative}.")
        return [Diagnostic("isolated-observations", f"{problem} They carry no information about the slopes.")]

    def regression(self, design: Design, previous: Estimate | None = None) -> Regression:
        if previous and previous.smooth:
            bandwidths = previous.smooth.bandwidth
        else:
            _check_identified(design)
            bandwidths = self._choose_bandwidths(design)
        solver = self._partial_out(design, bandwidths)
        # The diagonal of the smoother matrix.
        leverages = solver.smoother.leverages
        diagnostics = self._diagnose_isolated(design, bandwidths, leverages)
        if isinstance(solver.smoother, Backfitter):
            solver.smoother.check_identified()
        effects, partialled = solver.split(stack_columns(design.y, design.x))
        return Regression(
            y=partialled[:, 0],
            x=partialled[:, 1:],
            absorbed=design.firms.groups.size - 1 + float(leverages.sum()),
            remove_effects=solver.residuals,
            effects_of=solver.effects,
            smooth=SmoothFit(self.smoothing, bandwidths, solver.smoother.binned, effects),
            diagnostics=diagnostics,
        )

    def estimate(self, design: Design, covariance: Covariance) -> Estimate:
        estimate = estimate_regression(self.regression(design), design, covariance)
        assert estimate.smooth
        firms = design.firms.groups
        # So far there is a column of effects for y and for each regressor. Those of y - x'b are the firm effects.
        firm_effects = estimate.smooth.effects @ np.append(1, -estimate.params)
        function_values = design.y - design.x @ estimate.params - firms.expand(firm_effects) - estimate.residuals
        # R-squared counts the variation that the function explains, as it would that of a linear term.
        total_ss = float(np.sum(firms.demean(design.y) ** 2))
        smooth = replace(estimate.smooth, effects=firm_effects, values=function_values)
        return replace(estimate, total_ss=total_ss, smooth=smooth)


def _check_identified(design: Design) -> None:
    """Raise an error unless the regressors and the variables of s() vary within firms and are not collinear there."""
    smooth = design.blocks["smooth"]
    x_within = design.firms.groups.demean(design.x)
    smooth_within = design.firms.groups.demean(smooth.values)
    check_not_absorbed(x_within, design)
    is_time_invariant = is_rounding_error(smooth_within, smooth.values)
    if is_time_invariant.any():
        raise IdentificationError(
            f"{listing(np.array(smooth.names)[is_time_invariant])} is constant within firms, so its function cannot be "
            "separated from the firm effects. Remove it from the formula."
        )
    norms = np.append(column_norms(smooth.values), column_norms(design.x))
    factorise_full_rank(stack_columns(smooth_within, x_within), smooth.names + design.spec.names, norms)


def _move_into_smooth_term(request: ModelRequest, names: str | Sequence[str]) -> None:
    """Move the regressors that ``smooth=`` names from the linear part of the formula into s()."""
    formula = request.formula
    moved_terms = request.terms_named("smooth", names)
    if len(formula.smooth_sizes) > 1:
        raise FormulaError("With several s() terms, name every variable inside one, and leave out smooth=.")
    linear_terms = tuple(term for term in formula.terms if term not in moved_terms)
    moved_factors = tuple(factor for term in moved_terms for factor in term)
    request.formula = replace(formula, terms=linear_terms, smooth=formula.smooth + moved_factors)


def _read_smoothing(formula: Formula, model_options: Mapping[str, object]) -> Smoothing | Additive:
    """Combine the options inside each s() term with the model's ``bw``, ``degree`` and ``kernel``."""
    shared_options = {name: value for name, value in model_options.items() if value is not None}
    variable_counts = list(formula.smooth_sizes) if len(formula.smooth_sizes) > 1 else [len(formula.smooth)]
    smoothings = []
    for term_options, variable_count in zip(formula.smooth_options or [{}], variable_counts, strict=True):
        repeated = set(shared_options) & set(term_options)
        if repeated:
            raise FormulaError(f"{listing(repeated)} is given both inside s() and as an option. Keep one.")
        options: dict[str, Any] = dict(shared_options)
        for name, code in term_options.items():
            options[name] = evaluate_option(name, code, caller_namespace())
        smoothing = Smoothing(options.get("bw"), options.get("kernel", "epanechnikov"), options.get("degree", 1))
        smoothing.check(variable_count)
        smoothings.append(smoothing)
    return Additive(smoothings, variable_counts) if len(smoothings) > 1 else smoothings[0]


def _source_columns(spec: ModelSpec, factors: Iterable[Factor]) -> set[tuple[str, int]]:
    """Return the data columns that some factors are computed from, each with its lag."""
    return {(use.column, use.shift) for factor in factors for use in spec.scope.expression(factor).column_uses}


def _check_no_linear_term_in_smooth(spec: ModelSpec) -> None:
    """Raise an error for a linear term that is a function of the variables of s()."""
    smoothed_columns: set[tuple[str, int]] = set()
    for factor in spec.smooth:
        columns = _source_columns(spec, [factor])
        # s(log(k / l)) is one function of two columns, so a linear term in log(l) is still identified.
        if len(columns) == 1:
            smoothed_columns |= columns
    for product in spec.plan:
        factors = list(product.factors)
        columns = _source_columns(spec, factors)
        if factors and (columns <= smoothed_columns or set(factors) <= set(spec.smooth)):
            names = sorted(column for column, _ in columns)
            raise IdentificationError(
                f"{listing(names)} is both inside s() and outside it, in {product.term}. The function already covers "
                "that term, so remove it."
            )


class PartiallyLinear(PanelModel[SmoothResults]):
    r"""Fixed effects with unknown smooth functions, ``y ~ z + s(x) | firm`` or ``y ~ s(a) + s(b) | firm``.

    Each function is centred on zero. The firm effects contain the intercept, so it is not among the parameters.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        The dependent variable and the regressors, on a (firm, time) MultiIndex. Most users call ``from_formula``
        instead.
    smooth : str or list of str, optional
        The columns of ``exog`` that enter through the smooth function.
    bw, degree, kernel
        As in ``from_formula``.
    **options
        ``entity``, ``time``, ``cost`` and ``constraints``, as in ``from_formula``.

    See Also
    --------
    PanelOLS : The same model with every regressor entering linearly.

    Notes
    -----
    For firm i in period t, the model of Deng and Huang (2005) is

    .. math:: y_{it} = z_{it}'\beta + f(x_{it}) + \alpha_i + v_{it},

    where f is an unknown smooth function, :math:`\alpha_i` is a fixed effect and v is noise. The variable x must vary
    within firms. The estimator is profile least squares. Let S be the matrix of a local polynomial regression on x,
    which by default is local linear, and let D hold the firm dummies. The slopes and the effects come from the
    regression of (I - S) y on (I - S) Z and (I - S) D, and then

    .. math:: \hat{f} = S (y - Z \hat\beta - D \hat\alpha).

    Several ``s()`` terms give an additive model, which is fitted by backfitting. See :doc:`/guide/partially_linear`.

    References
    ----------
    Deng, W.-S. and Huang, T.-H. (2005). A feasible method for fitting partially linear panel data models with fixed
    effect. National Science Council project report, Tamkang University.

    Robinson, P. M. (1988). Root-N-consistent semiparametric regression. Econometrica 56, 931-954.

    Examples
    --------
    Let the data determine how output depends on land, and evaluate that function at three values of log land.

    >>> import panelfrontier as pfr
    >>> formula = "log(goutput) ~ log(seed) + s(log(size)) | id"
    >>> res = pfr.PartiallyLinear.from_formula(formula, pfr.datasets.rice_farms()).fit()
    >>> res.params.round(2).to_dict()
    {'log(seed)': 0.25}
    >>> res.smooth([-2, -1, 0]).round(2).tolist()
    [-0.52, 0.22, 0.95]
    """

    _accepted_features = frozenset({"smooth", "constraints"})
    _results_class = SmoothResults

    def __init__(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        *,
        smooth: str | Sequence[str] | None = None,
        bw: Bandwidth | None = None,
        degree: int | None = None,
        kernel: SmoothingKernel | None = None,
        **options: Unpack[ModelOptions],
    ) -> None:
        request = self._read_request(dependent, exog, options)
        request.firm_effects = True
        if smooth is not None:
            _move_into_smooth_term(request, smooth)
        if not request.formula.smooth:
            raise FormulaError("PartiallyLinear needs a term s(x). For a model without one, use PanelOLS.")
        smoothing = _read_smoothing(request.formula, {"bw": bw, "degree": degree, "kernel": kernel})
        self._build(request, absorbs_constant=True, keep_constant=False)
        _check_no_linear_term_in_smooth(self._spec)
        self._estimator = PartiallyLinearEstimator(smoothing)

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
        smooth: str | Sequence[str] | None = None,
        bw: Bandwidth | None = None,
        degree: int | None = None,
        kernel: SmoothingKernel | None = None,
    ) -> Self:
        """Build the model from a formula. A formula is Python code, so run only those that you trust.

        Parameters
        ----------
        formula : str
            The model, such as ``"log(y) ~ log(k) + s(log(l)) | firm"``.
        data : DataFrame
            A pandas or polars frame. It is never changed.
        entity : str, Series or array, optional
            The firm, if the formula does not name it after ``|``. Defaults to the first level of a two-level index.
        time : str, Series or array, optional
            The time variable. Defaults to the other level of a two-level index.
        cost : bool, default False
            Whether this is a cost frontier, on which the most efficient firm has the lowest effect.
        constraints : str or list of str, optional
            Linear equalities in the coefficients, such as ``"log(k) + log(l) = 1"``. See :doc:`/guide/theory`.
        returns : {"constant"}, optional
            Impose constant returns to scale at every observation.
        prices : list of str, optional
            The input prices of a cost function, which is then homogeneous of degree 1 in them. Implies ``cost=True``.
        smooth : str or list of str, optional
            Regressors that enter through the smooth function, in addition to those in the formula's ``s(...)``.
        bw : float, list of float or "cv", optional
            The bandwidth, in the units of each variable, or ``"cv"`` to choose it by cross-validation. Defaults to a
            rule of thumb. This option and the next two can also go inside the term, as in ``s(x, bw=0.5, degree=2)``.
        degree : {0, 1, 2, 3}, default 1
            The degree of the local polynomial. Deng and Huang (2005) use degree 0, the local constant, which flattens
            the function and can bias the slopes.
        kernel : {"epanechnikov", "gaussian"}, default "epanechnikov"
            The kernel. A function of several variables uses the product of one kernel for each.

        Returns
        -------
        PartiallyLinear
            The model. Call its ``fit`` method to estimate it.

        Examples
        --------
        Use a local quadratic with a bandwidth of 5. The true slopes of these data are 15, 10 and 5.

        >>> import panelfrontier as pfr
        >>> panel = pfr.datasets.simulate_deng_huang(seed=0)
        >>> formula = "y ~ z1 + z2 + z3 + s(x) | firm"
        >>> model = pfr.PartiallyLinear.from_formula(formula, panel, bw=5, degree=2)
        >>> model.fit().params.round(1).to_dict()
        {'z1': 15.3, 'z2': 10.0, 'z3': 4.7}
        """
        raise NotImplementedError  # The decorator supplies the body.
