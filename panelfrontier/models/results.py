"""The result of a fit, and its summary."""

from functools import cached_property
from typing import Any

import numpy as np

from panelfrontier.errors import listing
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.models.keeping import Keeping
from panelfrontier.models.to_linearmodels import linearmodels_results
from panelfrontier.report.tables import Summary, Table, facts_table, fixed, number

Facts = list[tuple[str, Any]]


class PanelResults(Keeping):
    """The result of a fit. It answers to the names of both statsmodels and linearmodels.

    Attributes
    ----------
    params : Series
        The estimates.
    df_model, df_resid : int
        Parameters, absorbed effects included, and residual degrees of freedom.
    cov_type : str
        The kind of standard error.
    model
        The model that was fitted.
    """

    @property
    def summary(self) -> Summary:
        """The table for a paper, as a property or a call. It has ``as_html``, ``as_latex`` and ``as_csv``."""
        tables = [
            facts_table(self._sample_facts(), self._fit_facts()),
            self._coefficient_table(),
            *self._more_tables(),
        ]
        return Summary(f"{self.name}: {self._title}", tables, self._summary_notes())

    def to_linearmodels(self) -> Any:
        """Wrap the result in linearmodels' results class, so that its own ``compare`` takes it.

        Returns
        -------
        linearmodels.panel.results.PanelResults
        """
        return linearmodels_results(self)

    def __repr__(self) -> str:
        return str(self.summary)

    def _repr_html_(self) -> str:
        return self.summary._repr_html_()

    @property
    def _title(self) -> str:
        return self.model._title

    @cached_property
    def _sample_size(self) -> tuple[int, int]:
        """Rows used, and rows given."""
        return self._design.nobs, len(self._design.whole_index)

    @cached_property
    def _cov_description(self) -> str:
        return self._covariance.description

    @cached_property
    def _instrument_names(self) -> str:
        block = self._design.blocks.get("instruments")
        return listing(block.names, 12) if block else ""

    def _sample_facts(self) -> Facts:
        recipe, (used, given) = self._recipe, self._sample_size
        facts: Facts = [("Dependent variable", recipe.response), ("Observations", number(self.nobs))]
        facts.append(("Rows dropped", number(given - used)))
        if recipe.firm:
            info = self.entity_info
            spread = f"{info['min']:.0f} to {info['max']:.0f}, mean {info['mean']:.1f}"
            facts.append((f"Firms ({':'.join(recipe.firm)})", number(int(info["total"]))))
            facts.append(("Periods a firm", number(int(info["min"])) if info["min"] == info["max"] else spread))
        if self.included_effects:
            facts.append(("Effects absorbed", ", ".join(recipe.absorbed)))
        facts += [("Weights", recipe.weights)] if recipe.weights else []
        return [*facts, ("Residual df", number(self.df_resid, 1))]

    @property
    def _has_panel_rsquareds(self) -> bool:
        return bool(self._recipe.absorbed and self._recipe.firm)

    def _fit_facts(self) -> Facts:
        facts: Facts = [("R-squared", fixed(self.rsquared, 4))]
        if self._has_panel_rsquareds:
            facts += [
                (f"R-squared, {part}", fixed(getattr(self, f"corr_squared_{part}"), 4))
                for part in ("within", "between", "overall")
            ]
        if (test := self.f_statistic_robust).null:
            facts += [
                (f"Slopes zero, {test.dist_name}", fixed(test.statistic, 2)),
                ("  p-value", fixed(test.pvalue, 4)),
            ]
        # After quasi-demeaning or with instruments, the Gaussian figure is not the model's likelihood.
        if not {"theta", "first_stage"} & set(self._estimate.details):
            facts.append(("Log-likelihood", fixed(self.llf, 2)))
        return facts

    def _coefficient_rows(self) -> list[tuple[Any, ...]]:
        columns = zip(
            self._names,
            self.params,
            self.bse,
            self.tvalues,
            self.pvalues,
            self.conf_int().to_numpy(),
            strict=True,
        )
        return [
            (name, number(b), number(se), fixed(t, 2), fixed(p, 4), number(lower), number(upper))
            for name, b, se, t, p, (lower, upper) in columns
        ]

    def _coefficient_groups(self) -> dict[str, list[int]]:
        """Headings, and the coefficients under each."""
        return {}

    def _coefficient_table(self) -> Table:
        rows, sections = self._coefficient_rows(), {}
        if groups := {heading: members for heading, members in self._coefficient_groups().items() if members}:
            starts = np.cumsum([0, *map(len, groups.values())]).tolist()
            sections = dict(zip(starts, groups, strict=False))
            rows = [(f"  {rows[j][0]}", *rows[j][1:]) for members in groups.values() for j in members]
        header = [
            "",
            "Estimate",
            "Std. error",
            "t" if self.use_t else "z",
            "p-value",
            "Lower 95%",
            "Upper 95%",
        ]
        return Table(header, rows, sections=sections, whole=True)

    def _more_tables(self) -> list[Table]:
        if not self._recipe.firm_effects or self._recipe.trend:
            return []
        details = self._estimate.details
        effects = float(np.mean(details.get("sigma2_u", self._firm_effects.effect_variance)))
        mean = ", mean over firms" if np.ndim(details.get("sigma2_u", 0)) else ""
        rows = [
            (f"sigma2_u (firm effects{mean})", number(effects)),
            ("sigma2_v (noise)", number(self.sigma2_v)),
            ("gamma (share of firm effects)", fixed(effects / (effects + self.sigma2_v or 1), 4)),
        ]
        if "theta" in details:
            rows.append((f"theta{' (mean)' if np.ptp(details['theta']) else ''}", fixed(details["theta"].mean(), 4)))
        return [Table(["Variance components", ""], rows)]

    def _summary_notes(self) -> list[str]:
        notes = [f"Standard errors: {self._cov_description}."]
        if "first_stage" in self._estimate.details and "between_rank" not in self._estimate.details:
            notes.append(f"Instrumented: {', '.join(self._recipe.endogenous)}. Instruments: {self._instrument_names}.")
        if self._has_panel_rsquareds:
            notes.append("R-squareds within, between and overall are squared correlations, as in Stata.")
        if self.name == "PanelOLS" and self.f_pooled.null:
            notes.append(describe_test(self.f_pooled))
        if self._recipe.firm_effects and not self._recipe.trend and "theta" not in self._estimate.details:
            notes += self._firm_effects.truncation_notes
        return notes + self._recipe.cautions + self._estimate.notes


def describe_test(test: HypothesisTest) -> str:
    pvalue = f"= {test.pvalue:.4f}" if test.pvalue >= 1e-4 else "< 0.0001"
    return f"{test.name}: {test.statistic:.2f} on {test.dist_name}, p {pvalue}."
