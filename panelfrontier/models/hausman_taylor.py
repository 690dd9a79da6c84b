"""Hausman and Taylor's estimator, its richer instrument sets, and their adaptive forms."""

from dataclasses import replace
from typing import Any

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.design.limits import check_size
from panelfrontier.errors import DataError, IdentificationError, PanelFrontierError, check_choice, listing
from panelfrontier.inference.gls import FirmParts, adaptive, truncated_at_zero, variance_smoothing
from panelfrontier.inference.regression import Regression, check_degrees_of_freedom, factorise
from panelfrontier.inference.transforms import exogenous
from panelfrontier.models.base import PanelModel
from panelfrontier.models.random_effects import GlsResults
from panelfrontier.numerics.groups import Array, scale_rows, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares, two_stage

_TITLES = {"ht": "Hausman-Taylor", "am": "Amemiya-MaCurdy", "bms": "Breusch-Mizon-Schmidt"}


class HausmanTaylorResults(GlsResults):
    def _coefficient_groups(self) -> dict[str, list[int]]:
        varying, endogenous = self._estimate.details["varying"], np.isin(self._names, self._recipe.endogenous)
        return {
            f"{time}, {role}": np.flatnonzero((varying == varies) & (endogenous == correlated)).tolist()
            for time, varies in (("Time-varying", True), ("Time-invariant", False))
            for role, correlated in (("exogenous", False), ("endogenous", True))
        }


class _Instruments:
    """The demeaned regressors, and columns that are constant within firms.

    The two sets are orthogonal, so a projection keeps the deviations and projects the firm means, a row a firm.
    """

    def __init__(self, parts: FirmParts, kind: str) -> None:
        design, firms = parts.design, parts.firms
        self.parts, self.root = parts, np.sqrt(firms.counts)
        clean = exogenous(design)
        columns, magnitude = [np.ones(firms.size), parts.x_means[:, clean]], [np.zeros(1), parts.magnitude[clean]]
        if kind != "ht":
            # Beside the firm means, each period's deviation spans the same as each period's level.
            chosen = parts.varying & (clean | (kind == "bms"))
            columns.append(_by_period(design, parts.x_within[:, chosen], _TITLES[kind]))
            magnitude.append(np.tile(parts.magnitude[chosen], firms.counts[0]))
        self.between = LeastSquares(scale_rows(stack_columns(*columns), self.root), np.concatenate(magnitude))
        self._check_identified(clean)

    def _project_means(self, means: Array) -> Array:
        return scale_rows(self.between.project(scale_rows(means, self.root)), 1 / self.root)

    def _check_identified(self, clean: Array) -> None:
        parts, names = self.parts, np.array(self.parts.design.recipe.names)
        constant = parts.x_means[:, ~parts.varying]
        factorise(constant, names[~parts.varying].tolist())
        _check_rank(LeastSquares(self._project_means(constant)).rank, parts, clean)

    def project(self, regression: Regression) -> Regression:
        parts = self.parts
        means = self._project_means(scale_rows(parts.x_means, 1 - regression.details["theta"]))
        ranks = {"between_rank": self.between.rank, "instrument_rank": self.between.rank + int(parts.varying.sum())}
        return replace(
            regression,
            projected=parts.firms.subtract(parts.x_within, -means),
            instruments=self._basis,
            details=regression.details | ranks,
        )

    def residuals_in_levels(self) -> Array:
        parts, design = self.parts, self.parts.design
        projected = parts.firms.subtract(parts.x_within, -self._project_means(parts.x_means))
        return design.y - design.x @ LeastSquares(projected).solve(design.y)

    def _basis(self) -> Array:
        between = self.parts.firms.expand(scale_rows(self.between.basis, 1 / self.root))
        return stack_columns(LeastSquares(self.parts.varying_within()).basis, between)


def _check_rank(rank: int, parts: FirmParts, clean: Array) -> None:
    if rank >= (~parts.varying).sum():
        return
    names = np.array(parts.design.recipe.names)
    raise IdentificationError(
        f"There are too few instruments for {listing(names[~parts.varying & ~clean])}. Each endogenous regressor that "
        "is constant within firms needs an exogenous one that varies over time and differs between firms, which year "
        f"dummies do not. The formula has {listing(names[parts.varying & clean]) or 'none'}. Add one, or take one out "
        "of endog()."
    )


def _by_period(design: Design, values: Array, title: str) -> Array:
    time, firms = design.times(title).labels, design.firms
    periods = len(time.levels)
    if (incomplete := firms.groups.counts != periods).any():
        raise DataError(
            f"{title} needs a balanced panel, but {incomplete.sum():,} firms lack some of the {periods} periods of "
            f"{time.name}: {listing(firms.levels[incomplete])}. Use instruments='ht', or keep only complete firms."
        )
    check_size(f"The instruments of {title}", periods * values.shape[1], firms.groups.size)
    wide = np.zeros((firms.groups.size, periods, values.shape[1]))
    wide[firms.codes, time.codes] = values
    return wide.reshape(len(wide), -1)


class HausmanTaylor(PanelModel):
    """Random effects where the regressors in ``endog(...)`` may be correlated with the firm effect.

    The model finds which regressors vary within firms, and makes its instruments from them.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex. Most users call ``from_formula`` instead.
    endog : list of str, optional
        Without a formula: the columns of ``exog`` that are correlated with the effect.
    instruments : {"ht", "am", "bms"}, default "ht"
        Those of Hausman and Taylor, Amemiya and MaCurdy, or Breusch, Mizon and Schmidt. The last two need a
        balanced panel and the time variable.
    skedastic : str or DataFrame, optional
        Terms, such as ``"w1 + w2"``, on whose firm means the effects' variance depends (Fé-Rodríguez 2009).
    bandwidth : float, list of float or "cv", optional
        For smoothing that variance, in the units of the terms. Defaults to a rule of thumb.
    degree : {0, 1, 2, 3}, default 0
        Of the local polynomial.
    harmonic_mean : bool, default False
        On an unbalanced panel, divide by the harmonic mean of the firms' periods, as R's plm does. That overstates
        the effects' variance.
    **options
        ``entity``, ``time`` and ``cost``, as in ``from_formula``.
    """

    _parts = frozenset({"correlated"})
    _results_class = HausmanTaylorResults

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        *,
        endog: Any = None,
        instruments: str = "ht",
        skedastic: Any = None,
        bandwidth: Any = None,
        degree: int = 0,
        harmonic_mean: bool = False,
        **options: Any,
    ) -> None:
        request = self._read(dependent, exog, **options)
        request.firm_effects = True
        request.add_side("skedastic", skedastic)
        if endog is not None:
            request.formula = replace(
                request.formula, correlated=request.formula.correlated + request.regressors("endog", endog)
            )
        if not request.formula.correlated:
            raise IdentificationError(
                "Mark the regressors that are correlated with the firm effect, as in y ~ x + endog(z) | firm. "
                "With none, use RandomEffects."
            )
        if harmonic_mean not in (True, False):
            raise PanelFrontierError(f"harmonic_mean is True or False; got {harmonic_mean!r}.")
        if harmonic_mean and request.sides:
            raise PanelFrontierError(
                "harmonic_mean= has no effect with skedastic=, which smooths the variance. Keep one."
            )
        kind = check_choice("instruments", instruments, _TITLES)
        self._build(request, instruments=kind, bandwidth=bandwidth, degree=degree, harmonic_mean=bool(harmonic_mean))
        self._options["adaptive"] = bool(request.sides)
        variance_smoothing(self._design, bandwidth, degree)

    @property
    def _title(self) -> str:
        adapted = ", adaptive" if self._options["adaptive"] else ""
        return f"{_TITLES[self._options['instruments']]} instruments{adapted}"

    def _regression(self, design: Design, **settings: Any) -> Regression:
        parts, options = FirmParts(design), self._options
        check_degrees_of_freedom(design.nobs, int(parts.varying.sum()), parts.firms.size)
        varying = [name for name, varies in zip(design.recipe.names, parts.varying, strict=True) if varies]
        remedy = ", since the within regression must identify every slope that varies over time"
        within = factorise(parts.varying_within(), varying, parts.magnitude[parts.varying], remedy)
        instruments = _Instruments(parts, options["instruments"])
        if "skedastic" in design.blocks:
            how = variance_smoothing(design, options["bandwidth"], options["degree"])
            return instruments.project(adaptive(parts, instruments.residuals_in_levels(), how))
        noise, variance = self._variances(parts, within)
        variance, notes = truncated_at_zero(variance)
        return instruments.project(replace(parts.quasi_demeaned(noise, variance, within.rank), notes=notes))

    def _variances(self, parts: FirmParts, within: LeastSquares) -> tuple[float, float]:
        design, firms, clean = parts.design, parts.firms, exogenous(parts.design)
        slopes = within.solve(parts.y_within)
        noise = np.sum((parts.y_within - within.x @ slopes) ** 2) / (design.nobs - firms.size)
        effects = firms.expand(parts.y_means - parts.x_means[:, parts.varying] @ slopes)
        ones, other = np.ones(design.nobs), np.isin(np.arange(len(clean)), design.recipe.slopes)
        constant, instruments = (
            stack_columns(ones, design.regressors(part & other)) for part in (~parts.varying, clean)
        )
        params, second = two_stage(effects, constant, instruments)
        _check_rank(second.rank, parts, clean)
        total = np.sum((effects - constant @ params) ** 2) / firms.size
        periods = 1 / np.mean(1 / firms.counts) if self._options["harmonic_mean"] else firms.counts.mean()
        return float(noise), float((total - noise) / periods)
