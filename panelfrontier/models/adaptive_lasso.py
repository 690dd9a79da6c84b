"""Select the inputs and the fully efficient firms together (Jung 2017)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.design.formula import parse_terms, term_name
from panelfrontier.efficiency.lasso import check_tuning, firm_path
from panelfrontier.efficiency.result import Efficiency
from panelfrontier.errors import FormulaError, PanelFrontierError, check_switches, listing, suggestion
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.regression import Estimate, Regression, estimate_regression, second_stage
from panelfrontier.inference.transforms import within
from panelfrontier.models.base import PanelModel
from panelfrontier.models.results import PanelResults
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.lasso import FirmSelector, slope_path
from panelfrontier.report import plots
from panelfrontier.report.tables import Frame, Table, number


class LassoResults(PanelResults):
    """The result of ``AdaptiveLasso``. A dropped slope is 0 with a standard error of 0, and has no t or p-value."""

    _studentize = False

    @property
    def path(self) -> pd.DataFrame:
        """The criterion along both penalties, with the slopes kept and the efficient firms at each point."""
        return Frame(self._estimate.details["path"], copy=True)

    @property
    def slope_penalty(self) -> float:
        """The penalty on the slopes."""
        return self._estimate.details["slope_penalty"]

    @property
    def effect_penalty(self) -> float:
        """The penalty on inefficiency."""
        return self._estimate.details["effect_penalty"]

    def efficiency(self, method: str | None = None, **options: Any) -> Efficiency:
        """Turn the firm effects into inefficiency, by default with the fit's own grouping of firms.

        The arguments are those of ``PanelResults.efficiency``.
        """
        if method in (None, "lasso") and "effect_power" not in options:
            # The fit's penalty suits only the fit's power.
            own = {"effect_penalty": self.effect_penalty, "effect_power": self.model._options["effect_power"]}
            options = own | options
        return super().efficiency("lasso" if method is None else method, **options)

    def plot(self, ax: Any = None) -> Any:
        """Draw the criterion along the path, for the best few sets of slopes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        return plots.criterion_path(self.path, len(self._efficient()), ax)

    def _efficient(self) -> pd.Index:
        firms = self._firm_effects
        selector = FirmSelector(firms.merit, firms.sizes, self.model._options["effect_power"])
        return firms.labels[selector.at(self.effect_penalty).efficient]

    def _coefficient_rows(self) -> list[tuple[Any, ...]]:
        rows = super()._coefficient_rows()
        return [row if slope else (row[0], "dropped", *[""] * 5) for row, slope in zip(rows, self.params, strict=True)]

    def _more_tables(self) -> list[Table]:
        rows = [
            ("Slopes kept", f"{np.count_nonzero(self.params)} of {len(self.params)}"),
            ("Fully efficient firms", f"{len(self._efficient()):,} of {len(self._firm_effects.labels):,}"),
            ("Penalty on the slopes", number(self.slope_penalty)),
            ("Penalty on inefficiency", number(self.effect_penalty)),
        ]
        return [Table(["Selection", ""], rows), *super()._more_tables()]

    def _summary_notes(self) -> list[str]:
        return [
            *super()._summary_notes(),
            "The standard errors take the selection as given. bootstrap() selects anew in each draw.",
            f"Fully efficient: {listing(self._efficient(), 12)}. efficiency().efficient lists them all.",
        ]


class AdaptiveLasso(PanelModel):
    """Fixed effects, with an adaptive LASSO on the slopes and another on the firms' inefficiency.

    The effects carry the level, so there is no intercept among the parameters.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex. Most users call ``from_formula`` instead.
    keep : str or list of str, optional
        Terms that are never penalised, or ``"all"``.
    refit : bool, default False
        Estimate the chosen slopes again without the penalty, and group the firms given those.
    slope_penalty, effect_penalty : float, optional
        Fix a penalty. By default both minimise Jung's criterion.
    slope_power : float, default 1
        The power of the adaptive weights on the slopes.
    effect_power : float, default 2
        The same for inefficiency.
    **options
        ``entity``, ``time``, ``weights`` and ``cost``, as in ``from_formula``.
    """

    _parts = frozenset({"weights", "further"})
    _results_class = LassoResults
    _takes_intercept = False

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        *,
        keep: str | Sequence[str] = (),
        refit: bool = False,
        slope_penalty: float | None = None,
        effect_penalty: float | None = None,
        slope_power: float = 1,
        effect_power: float = 2,
        **options: Any,
    ) -> None:
        tuning = {"slope_penalty": slope_penalty, "effect_penalty": effect_penalty}
        tuning |= {"slope_power": slope_power, "effect_power": effect_power}
        check_tuning(**tuning)
        check_switches(refit=refit)
        request = self._read(dependent, exog, **options)
        request.firm_effects = True
        self._build(request, absorbs=True, refit=bool(refit), **tuning)
        self._options["keep"] = self._kept_columns(keep or ())
        if slope_penalty and set(self._options["keep"]) == set(self._recipe.names):
            raise PanelFrontierError("keep= leaves no slope for slope_penalty= to act on. Leave one of them out.")

    def _kept_columns(self, keep: str | Sequence[str]) -> list[str]:
        recipe = self._recipe
        if isinstance(keep, str) and keep == "all":
            return list(recipe.names)
        columns = {name: [name] for name in recipe.names}
        for product in recipe.plan:
            columns[product.term] = [name for p in recipe.plan if p.term == product.term for name in p.names]
        kept = []
        for written in [keep] if isinstance(keep, str) else keep:
            try:
                terms = [written] if written in columns else map(term_name, parse_terms(written).terms)
            except FormulaError:
                terms = [written]
            for term in terms:
                if term not in columns:
                    raise PanelFrontierError(
                        f"keep= names {term}, which is not in the formula.{suggestion(term, columns)}"
                    )
                kept += columns[term]
        return kept

    @property
    def _title(self) -> str:
        return "selected inputs and efficient firms" + (", refitted" if self._options["refit"] else "")

    def _candidates(self, design: Design, regression: Regression) -> tuple[Array, Array]:
        """The penalties at which the set of inputs changes, or the one given, and the slopes at each."""
        options, gram = self._options, regression.x.T @ regression.x
        unpenalised = second_stage(regression, design).solve(regression.y)
        # Standardised, so that no power makes the path depend on the inputs' units.
        scale = np.sqrt(np.diag(gram) / design.nobs)
        gram, unpenalised = gram / np.outer(scale, scale), unpenalised * scale
        weights = np.maximum(np.abs(unpenalised), 1e-30) ** -options["slope_power"]
        penalties, path = slope_path(gram, unpenalised, weights * ~np.isin(design.recipe.names, options["keep"]))
        if (fixed := options["slope_penalty"]) is not None:
            penalties, path = np.array([fixed]), np.array([[np.interp(fixed, penalties, line) for line in path.T]])
        return penalties, path / scale

    def _estimate(self, design: Design, covariance: Covariance, **settings: Any) -> Estimate:
        options, regression = self._options, within(design)
        y_effects, x_effects = (design.absorber.first_effects_of(values) for values in (design.y, design.x))
        sizes, sign = design.firms.groups.totals(design.weights), design.recipe.sign

        def step_two(slopes: Array) -> dict[str, Array]:
            residuals, kept = regression.y - regression.x @ slopes, int(np.count_nonzero(slopes))
            selector = FirmSelector(sign * (y_effects - x_effects @ slopes), sizes, options["effect_power"])
            path = firm_path(selector, residuals @ residuals, design.nobs, kept, options["effect_penalty"])
            return {"slopes_kept": np.full(len(path["criterion"]), kept)} | path

        penalties, candidates = self._candidates(design, regression)
        paths = [step_two(slopes) for slopes in candidates]
        best = int(np.argmin([path["criterion"].min() for path in paths]))
        slopes, final = candidates[best], paths[best]

        chosen = np.flatnonzero(slopes).tolist()
        reduced = replace(regression, x=regression.x[:, chosen], magnitude=None)
        given_selection = estimate_regression(reduced, design.select(chosen), covariance)
        selection = np.eye(len(slopes))[:, chosen]
        if options["refit"]:
            slopes = selection @ given_selection.params
            final = step_two(slopes)
        whole_path = {"slope_penalty": np.repeat(penalties, [len(path["criterion"]) for path in paths])}
        details = {
            "slope_penalty": float(penalties[best]),
            "effect_penalty": float(final["effect_penalty"][np.argmin(final["criterion"])]),
            "path": whole_path | {column: np.concatenate([path[column] for path in paths]) for column in final},
        }
        return replace(
            given_selection,
            params=slopes,
            cov=selection @ given_selection.cov @ selection.T,
            unadjusted_cov=selection @ given_selection.unadjusted_cov @ selection.T,
            residuals=regression.y - regression.x @ slopes,
            details=details,
        )
