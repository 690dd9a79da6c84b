"""Stochastic frontiers by maximum likelihood, pooled and panel."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from panelfrontier.design.design import Block, Design
from panelfrontier.design.request import Request
from panelfrontier.errors import DataError, FormulaError, IdentificationError, PanelFrontierError, check_choice, listing
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.regression import Estimate, check_degrees_of_freedom, factorise, total_sum_of_squares
from panelfrontier.models.base import PanelModel
from panelfrontier.models.frontier_bar import check_firm, pointer_to_mu
from panelfrontier.models.frontier_results import FrontierResults
from panelfrontier.numerics.distributions import DISTRIBUTIONS
from panelfrontier.numerics.frontier_search import FrontierSearch, Search
from panelfrontier.numerics.groups import Array
from panelfrontier.numerics.least_squares import vanished
from panelfrontier.numerics.likelihood import LN_U, LN_V, FrontierLikelihood
from panelfrontier.numerics.optimise import jacobian

_SUPPORTED = (
    "Supported: distribution 'half-normal', 'exponential' or 'truncated-normal', pooled or with | firm; mu= with the "
    "truncated normal; skedastic= and noise_skedastic= with any; decay=True with | firm and a time variable."
)
_PREFIXES = {"mu": "mu", "skedastic": "ln_sigma2_u", "noise_skedastic": "ln_sigma2_v"}
_ADVICE = {
    "no u": "sigma2_u is at its boundary of 0: the fit is least squares, every firm is fully efficient, and the "
    "parameters of inefficiency have no standard errors.",
    "some u": "The variance of inefficiency runs to its boundary of 0 for some or all observations, so its parameters "
    "have no standard errors. Try fewer terms in skedastic=, or the half-normal.",
    "no v": "The variance of the noise runs to its boundary of 0, so the frontier is deterministic there and no "
    "standard error holds. Look for outliers, try another distribution, or use fewer terms.",
    "low mu": "The likelihood has no maximum: it keeps rising towards a boundary as mu falls without limit, where the "
    "truncated normal becomes exponential. mu and sigma2_u are not estimates. Try distribution='exponential', "
    "with any determinants in skedastic=.",
    "high mu": "The likelihood is flat up to a boundary: mu is so high that nothing is truncated, and it cannot be "
    "told from the intercept. The level of efficiency is arbitrary. Try distribution='half-normal'.",
    "decay": "The likelihood has no maximum: it keeps rising towards a boundary as eta runs away, which leaves "
    "inefficiency in the first or the last period alone. eta and sigma2_u are not estimates. Leave out decay=True.",
    "stalled": "The optimiser stalled from every start, so these numbers are not estimates and have no standard "
    "errors. Try a larger maxiter, start_params from a simpler model, or fewer terms.",
}


class StochasticFrontier(PanelModel, LikelihoodModel):
    """A frontier with normal noise and one-sided inefficiency, by maximum likelihood.

    Without a bar every row has its own inefficiency. With ``| firm`` a firm has one, constant or decaying.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        Most users call ``from_formula`` instead.
    distribution : {"half-normal", "exponential", "truncated-normal"}, optional
        Defaults to the half-normal, or with ``mu`` to the truncated normal.
    mu : str or DataFrame, optional
        Terms on which the mean before truncation depends (Battese and Coelli 1995). ``0 +`` drops its intercept.
    skedastic, noise_skedastic : str or DataFrame, optional
        Terms on which the log variance of inefficiency, or of the noise, depends.
    decay : bool, default False
        Scale a firm's inefficiency by exp(-eta (t - T)) (Battese and Coelli 1992).
    entity_effects : bool, optional
        Without a formula: fit the panel model, as the bar does.
    **options
        ``entity``, ``time`` and ``cost``, as in ``from_formula``.
    """

    _parts = frozenset()
    _cov_kinds = ("unadjusted", "robust", "clustered")
    _results_class = FrontierResults
    _cautions: tuple[str, ...] = ()

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        *,
        distribution: str | None = None,
        mu: Any = None,
        skedastic: Any = None,
        noise_skedastic: Any = None,
        decay: bool = False,
        entity_effects: bool | None = None,
        **options: Any,
    ) -> None:
        for name, switch in (("decay", decay), ("entity_effects", entity_effects)):
            if switch not in (True, False, None):
                raise PanelFrontierError(f"{name} is True or False; got {switch!r}.")
        try:
            request = self._read(dependent, exog, **options)
        except FormulaError as error:
            if isinstance(dependent, Request) and dependent.formula.bar:
                raise FormulaError(f"{error} {pointer_to_mu(dependent.formula)}") from None
            raise
        if request.further:
            raise FormulaError(
                f"{pointer_to_mu(request.formula)} For further effects after the firm, add dummies with C(...), or "
                "use PanelOLS. Name the time variable with time=."
            )
        panel = bool(request.formula.bar or entity_effects)
        request.warn_if_overruled("entity_effects", entity_effects, panel)
        if distribution is None:
            distribution = "half-normal" if mu is None else "truncated-normal"
        if mu is not None and not DISTRIBUTIONS[check_choice("distribution", distribution, DISTRIBUTIONS)].has_mu:
            raise PanelFrontierError(f"The {distribution} distribution has no mu. {_SUPPORTED}")
        if decay and not panel:
            raise PanelFrontierError(f"decay=True needs the firm after a bar. {_SUPPORTED}")
        for role, given in zip(_PREFIXES, (mu, skedastic, noise_skedastic), strict=True):
            request.add_side(role, given)
        self._build(
            request,
            distribution=check_choice("distribution", distribution, DISTRIBUTIONS),
            panel=panel,
            decay=bool(decay),
        )
        if request.formula.bar and options.get("entity") is None:
            self._cautions = tuple(check_firm(request, self._design))
        self._likelihood(self._design)

    @property
    def _title(self) -> str:
        options = self._options
        form = "pooled" if not options["panel"] else "panel with decay" if options["decay"] else "panel"
        return f"{options['distribution']}, {form}, {'cost' if self._recipe.cost else 'production'}"

    def _terms(self, design: Design, role: str) -> Block:
        """The names and values of one group of determinants, by unit for those of inefficiency."""
        by_firm = self._options["panel"] and role != "noise_skedastic"
        rows, prefix = design.firms.groups.size if by_firm else design.nobs, _PREFIXES[role]
        block = design.blocks.get(role, Block(["Intercept"], np.ones((1, 1))))
        if role == "mu" and not DISTRIBUTIONS[self._options["distribution"]].has_mu:
            return Block([], np.empty((rows, 0)))
        if block.names == ["Intercept"]:
            return Block([prefix], np.broadcast_to(1.0, (rows, 1)))
        if not block.names and role != "mu":
            raise PanelFrontierError(f"{role}= has no terms, which would fix the variance at 1. Leave it out.")
        values = block.values
        if by_firm:
            if (varies := ~vanished(design.firms.groups.demean(values), values)).any():
                raise DataError(
                    f"{listing(np.array(block.names)[varies])} in {role}= varies within firms, but with | "
                    f"{design.firms.name} a firm has one inefficiency. Drop the bar, or use the firm's mean."
                )
            values = values[design.firms.groups.first_rows]
        return Block([f"{prefix}_{name}" for name in block.names], values)

    def _blocks(self, design: Design) -> list[Block]:
        age = Block([], np.empty((design.nobs, 0)))
        if self._options["decay"]:
            timeline = design.times("decay=True")
            if len(timeline.periods) < 2:
                raise DataError(f"decay=True needs several periods, and {timeline.labels.name} has one. Leave it out.")
            age = Block(["eta"], (timeline.periods - timeline.periods[-1])[timeline.labels.codes, None])
        return [Block(design.recipe.names, design.x), *(self._terms(design, role) for role in _PREFIXES), age]

    def _likelihood(self, design: Design, blocks: list[Block] | None = None) -> FrontierLikelihood:
        return FrontierLikelihood(
            design.y,
            [block.values for block in blocks or self._blocks(design)],
            design.recipe.sign,
            design.firms.groups if self._options["panel"] else None,
            DISTRIBUTIONS[self._options["distribution"]],
        )

    def _read_params(self, role: str, given: Any) -> Array:
        """A Series is read by its labels, unless they only count its values."""
        names = [name for block in self._blocks(self._design) for name in block.names]
        needs = f"{role} needs a finite value for each of {listing(names, 20)}"
        if isinstance(given, pd.Series) and set(given.index) & set(names):
            if set(given.index) == set(names):
                given = given[names]
            elif any(label in names and names.index(label) != j for j, label in enumerate(given.index)):
                raise PanelFrontierError(f"{needs}, but is labelled {listing(given.index, 20)}.")
        try:
            values = np.asarray(given, dtype=float)
        except (TypeError, ValueError):
            raise PanelFrontierError(f"{needs}, as an array or a Series.") from None
        # Another optimiser may ask for the likelihood anywhere.
        if values.shape != (len(names),) or (role == "start_params" and not np.isfinite(values).all()):
            raise PanelFrontierError(f"{needs}.")
        return values

    def loglike(self, params: Any) -> float:
        """Give the log-likelihood at parameters in the order of the results' ``params``."""
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: Any) -> Array:
        """Give the log-likelihood of each row, or in a panel model of each firm."""
        return self._likelihood(self._design).contributions(self._read_params("params", params))

    def score(self, params: Any) -> Array:
        """Give the analytic gradient of the log-likelihood."""
        return self._likelihood(self._design).value_and_gradient(self._read_params("params", params))[1]

    def score_obs(self, params: Any) -> Array:
        """Give the gradient of each row, or in a panel model of each firm."""
        return self._likelihood(self._design).scores(self._read_params("params", params))

    def hessian(self, params: Any) -> Array:
        """Give the Hessian, by central differences of the gradient."""
        likelihood, at = self._likelihood(self._design), self._read_params("params", params)
        steps = 1 / np.concatenate([np.abs(block).max(axis=0) for block in likelihood.blocks])
        hessian = jacobian(lambda move: likelihood.value_and_gradient(at + move * steps)[1], 0 * steps)
        return (hessian / steps + (hessian / steps).T) / 2

    def information(self, params: Any) -> Array:
        """Give the observed information, which is minus the Hessian."""
        return -self.hessian(params)

    def fit(
        self, *, cov_type: str = "unadjusted", start_params: Any = None, maxiter: int = 500, **options: Any
    ) -> FrontierResults:
        """Maximise the likelihood. Anything but convergence gives a warning, and shows in ``status``.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered"}
            From the Hessian, or a sandwich. In a panel model the firm is the observation.
        start_params : array_like, optional
            A start to try before the model's own. A Series is read by its labels.
        maxiter : int, default 500
            Iterations from each start.
        **options
            ``clusters``; ``df_correction="stata"`` for a sandwich's factor G / (G - 1); and ``debiased=True`` for
            the t distribution in place of the normal.

        Returns
        -------
        FrontierResults
        """
        if not isinstance(maxiter, (int, np.integer)) or maxiter < 0:
            raise PanelFrontierError(f"maxiter is a whole number, 0 or more; got {maxiter!r}.")
        if options.get("extra_df"):
            raise PanelFrontierError("extra_df= has no effect on a likelihood's standard errors. Leave it out.")
        start = None if start_params is None else self._read_params("start_params", start_params)
        return self._fit(cov_type, {"debiased": False} | options, start=start, maxiter=int(maxiter))

    def _estimate(self, design: Design, covariance: Covariance, **settings: Any) -> Estimate:
        blocks = self._blocks(design)
        names, start = [name for block in blocks for name in block.names], settings["start"]
        if len(set(names)) < len(names):
            raise DataError(f"A regressor is named {max(names, key=names.count)}, as a parameter is. Rename it.")
        if start is not None and len(start) != len(names):
            raise PanelFrontierError(f"start_params needs a value for each of {listing(names, 20)}.")
        check_degrees_of_freedom(design.nobs, len(names))
        solvers = [factorise(block.values, block.names) for block in blocks]
        if vanished(solvers[0].residuals(design.y)[:, None], design.y[:, None]).all():
            raise IdentificationError(
                f"The regressors fit {design.recipe.response} exactly, which leaves no error to split."
            )

        likelihood = self._likelihood(design, blocks)
        found = FrontierSearch(likelihood, settings["maxiter"]).run(start)
        residuals = design.y - design.x @ found.params[: design.x.shape[1]]
        status = found.outcome if found.outcome in ("converged", "stalled") else "boundary"
        details = {"names": names, "llf": found.loglik, "null_llf": found.null_loglik, "status": status}
        details |= {"block_sizes": [len(block.names) for block in blocks]} | _mean_variances(likelihood, found)
        notes = [] if status == "converged" else [self._skew_note(found) + _ADVICE[found.outcome]]
        return Estimate(
            params=found.params,
            cov=self._covariance(found, design, covariance),
            unadjusted_cov=found.bread @ found.bread.T,
            df_model=len(names),
            df_resid=design.nobs - len(names),
            s2=float(np.mean(residuals**2)),
            total_ss=total_sum_of_squares(design.y, None, self.has_constant),
            residuals=residuals,
            details=details,
            notes=[*notes, *self._cautions],
        )

    def _skew_note(self, found: Search) -> str:
        if not found.wrong_skew or found.outcome == "stalled":
            return ""
        kind, other = ("cost", False) if self._recipe.cost else ("production", True)
        advice = f"check the model, and whether cost={other} is meant"
        return f"The residuals are skewed the wrong way for a {kind} frontier: {advice}. "

    def _covariance(self, found: Search, design: Design, covariance: Covariance) -> Array:
        if covariance.kind == "unadjusted":
            return found.bread @ found.bread.T
        if self._options["panel"]:
            for clusters in covariance.clusters:
                if not design.firms.groups.nested_in(clusters.groups):
                    raise DataError(
                        f"{clusters.name} varies within firms, which a panel likelihood cannot split. Choose another."
                    )
            covariance = covariance.take(design.firms.groups.first_rows)
        count = min((len(clusters.levels) for clusters in covariance.clusters), default=len(found.scores))
        factor = count / (count - 1) if covariance.correction == "stata" else 1
        if covariance.group_debias and covariance.correction == "linearmodels":
            # Its factor counts rows. Counting a panel's firms in their place would cancel it.
            factor *= (1 - 1 / design.nobs) / (1 - 1 / len(found.scores))
        return factor * found.bread @ covariance.meat(found.scores, design) @ found.bread.T


def _mean_variances(likelihood: FrontierLikelihood, found: Search) -> dict[str, Array]:
    """The two variances, averaged over the sample, and their gradients."""
    values, gradients = np.zeros(2), np.zeros((2, len(found.params)))
    for row, j in enumerate((LN_U, LN_V)):
        variances = np.exp(np.minimum(likelihood.indices(found.params)[j], 700))
        values[row] = variances.mean() * (j == LN_V or found.outcome != "no u")
        gradients[row, likelihood.spans[j]] = (likelihood.blocks[j].T * variances).mean(axis=1)
    return {"variances": values, "variance_gradients": gradients}
