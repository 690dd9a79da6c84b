"""Stochastic frontiers by maximum likelihood, pooled and panel."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModel

from panelfrontier.design.frontier_bar import check_firm, pointer_to_mu
from panelfrontier.design.request import Request
from panelfrontier.errors import FormulaError, PanelFrontierError, check_choice, check_switches, listing
from panelfrontier.likelihood.distributions import DISTRIBUTIONS
from panelfrontier.likelihood.frontier import Frontier
from panelfrontier.likelihood.heterogeneity import Heterogeneous
from panelfrontier.likelihood.optimise import jacobian
from panelfrontier.models.base import PanelModel
from panelfrontier.numerics.groups import Array
from panelfrontier.results.frontier import FrontierResults

_SUPPORTED = (
    "Supported: distribution 'half-normal', 'exponential' or 'truncated-normal', pooled or with | firm; mu= with the "
    "truncated normal; skedastic= and noise_skedastic= with any; decay=True with | firm and a time variable."
)


def _check_combination(
    heterogeneity: str | None, panel: bool, decay: bool, persistent: bool, sides: Collection[str]
) -> None:
    if heterogeneity is not None:
        check_choice("heterogeneity", heterogeneity, ("fixed", "random"), "None")
    if heterogeneity and not panel:
        raise PanelFrontierError("heterogeneity= needs the firm after a bar, as in y ~ x | firm.")
    if persistent and heterogeneity != "random":
        raise PanelFrontierError(
            "persistent=True needs heterogeneity='random': fixed effects absorb whatever lasts, and without "
            "heterogeneity= a bar gives persistent inefficiency alone."
        )
    if "persistent_skedastic" in sides and not persistent:
        raise PanelFrontierError("persistent_skedastic= needs persistent=True.")
    if decay and (heterogeneity or "scaling" in sides):
        raise PanelFrontierError(
            "decay=True goes with neither scaling= nor heterogeneity=. Put a trend in scaling=, or with "
            "heterogeneity='random' in skedastic=."
        )
    if "scaling" in sides and heterogeneity == "random":
        raise PanelFrontierError(
            "scaling= does not go with heterogeneity='random'. Name its terms in skedastic=, or use "
            "heterogeneity='fixed'."
        )


class StochasticFrontier(PanelModel, LikelihoodModel):
    """A frontier with normal noise and one-sided inefficiency, by maximum likelihood.

    Without a bar every row has its own inefficiency. With ``| firm`` a firm has one, constant, decaying or
    scaled. With ``heterogeneity`` each row has its own again, and the firm has a level that is not inefficiency.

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
    scaling : str or DataFrame, optional
        Terms z that scale inefficiency by exp(z'delta). With ``heterogeneity="fixed"`` it is Wang and Ho (2010).
    heterogeneity : {"fixed", "random"}, optional
        True fixed effects (Chen, Schmidt and Wang 2014), or true random effects (Greene 2005).
    persistent : bool, default False
        With random heterogeneity, add half-normal inefficiency that lasts: four components (Colombi and others 2014).
    persistent_skedastic : str or DataFrame, optional
        Terms, constant within firms, on which the log variance of persistent inefficiency depends.
    entity_effects : bool, optional
        Without a formula: fit the panel model, as the bar does.
    **options
        ``entity``, ``time`` and ``cost``, as in ``from_formula``.
    """

    _parts = frozenset()
    _cov_kinds = ("unadjusted", "robust", "clustered")
    _results_class = FrontierResults
    _estimator: Frontier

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
        scaling: Any = None,
        heterogeneity: str | None = None,
        persistent: bool = False,
        persistent_skedastic: Any = None,
        entity_effects: bool | None = None,
        **options: Any,
    ) -> None:
        check_switches(decay=decay, entity_effects=entity_effects, persistent=persistent)
        try:
            request = self._read(dependent, exog, **options)
        except FormulaError as error:
            if isinstance(dependent, Request) and dependent.formula.bar:
                raise FormulaError(f"{error} {pointer_to_mu(dependent.formula)}") from None
            raise
        if request.further and not request.has_only_time_further():
            raise FormulaError(
                f"{pointer_to_mu(request.formula)} Only the time variable may follow the firm, and time= names it. "
                "For other effects, add dummies with C(...)."
            )
        panel = bool(request.formula.bar or entity_effects)
        request.warn_if_overruled("entity_effects", entity_effects, panel)
        if distribution is None:
            distribution = "half-normal" if mu is None else "truncated-normal"
        if mu is not None and not DISTRIBUTIONS[check_choice("distribution", distribution, DISTRIBUTIONS)].has_mu:
            raise PanelFrontierError(f"The {distribution} distribution has no mu. {_SUPPORTED}")
        if decay and not panel:
            raise PanelFrontierError(f"decay=True needs the firm after a bar. {_SUPPORTED}")
        sides = {"mu": mu, "skedastic": skedastic, "noise_skedastic": noise_skedastic, "scaling": scaling}
        for role, given in (sides | {"persistent_skedastic": persistent_skedastic}).items():
            request.add_side(role, given)
        check_choice("distribution", distribution, DISTRIBUTIONS)
        _check_combination(heterogeneity, panel, bool(decay), bool(persistent), request.sides)
        fixed, request.firm_effects = heterogeneity == "fixed", heterogeneity is not None
        self._build(request, absorbs=fixed, intercept=not fixed)
        cautions = check_firm(request, self._design) if request.formula.bar and options.get("entity") is None else []
        self._estimator = Frontier(distribution, panel, bool(decay), cautions)
        if heterogeneity:
            self._estimator = Heterogeneous(
                distribution, panel, False, cautions, fixed=fixed, persistent=bool(persistent)
            )
        self._estimator.blocks(self._design)

    def _read_params(self, role: str, given: Any) -> Array:
        """A Series is read by its labels, unless they only count its values."""
        names = [name for block in self._estimator.blocks(self._design) for name in block.names]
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
        return self._estimator.likelihood(self._design).contributions(self._read_params("params", params))

    def score(self, params: Any) -> Array:
        """Give the analytic gradient of the log-likelihood."""
        return self._estimator.likelihood(self._design).value_and_gradient(self._read_params("params", params))[1]

    def score_obs(self, params: Any) -> Array:
        """Give the gradient of each row, or in a panel model of each firm."""
        return self._estimator.likelihood(self._design).scores(self._read_params("params", params))

    def hessian(self, params: Any) -> Array:
        """Give the Hessian, by central differences of the gradient."""
        likelihood, at = self._estimator.likelihood(self._design), self._read_params("params", params)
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
        return self._run(
            replace(self._estimator, start=start, maxiter=int(maxiter)), cov_type, {"debiased": False} | options
        )
