"""The base class of the frontiers that are estimated by maximum likelihood."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar, TypeVar, Unpack

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import LikelihoodModel

from panelfrontier.arguments.checks import check_switches, is_whole_number
from panelfrontier.arguments.types import Seed, VariablesLike
from panelfrontier.bootstrap.draws import generator
from panelfrontier.core.covariance_options import CovarianceOptions
from panelfrontier.design.checks.firm_variable import advice_on_determinants, diagnose_firm_variable
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import Diagnostic, FormulaError, PanelFrontierError
from panelfrontier.frontier.estimators.constraints import DETERMINANT_PREFIXES
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.messages.wording import listing
from panelfrontier.models.base import PanelModel
from panelfrontier.models.options import TermsLike
from panelfrontier.models.specification import add_auxiliary_formulas
from panelfrontier.numerics.groups import Array
from panelfrontier.optimize.objective import jacobian
from panelfrontier.results.frontier import FrontierResults

Results = TypeVar("Results", bound=FrontierResults, covariant=True)
_Estimator = TypeVar("_Estimator", bound=FrontierEstimator)

# Studies use some tens or hundreds of starting values, so a larger number than this is a typing error.
_MAX_STARTS = 100_000
# The options of StochasticFrontier that a model with classes rejects, unless its constructor names them.
_SINGLE_CLASS_OPTIONS = {
    "distribution",
    "mu",
    "skedastic",
    "noise_skedastic",
    "decay",
    "scaling",
    "heterogeneity",
    "persistent",
}
# The part of a parameter's name that identifies its latent class, as in class2_x and logit2_z.
_CLASS_LABEL = re.compile(r"^class\d+_|(?<=^logit)\d+")


def check_whole_number(name: str, value: object, minimum: int) -> None:
    if not is_whole_number(value, minimum):
        raise PanelFrontierError(f"{name} is a whole number, {minimum} or more; got {value!r}.")


def with_random_starts(estimator: _Estimator, starts: int, seed: Seed, minimum: int) -> _Estimator:
    """Check the number of random starting values, and set it and their seed in the estimator."""
    check_whole_number("starts", starts, minimum)
    if starts > _MAX_STARTS:
        raise PanelFrontierError(f"starts is {starts:,}, and the limit is {_MAX_STARTS:,}. Use fewer, such as 200.")
    rng = generator(seed)
    # The estimator keeps an integer and not the generator, so that a saved result can repeat its search.
    integer_seed = int(rng.integers(2**62)) if starts else 0
    return replace(estimator, starts=int(starts), seed=integer_seed)


class LikelihoodFrontier(PanelModel[Results], LikelihoodModel):  # type: ignore[misc]
    """The base class of the likelihood frontiers. It provides ``fit`` and statsmodels' methods of a likelihood."""

    _accepted_features: ClassVar[frozenset[str]] = frozenset({"constraints"})
    _determinant_prefixes = DETERMINANT_PREFIXES
    _cov_kinds = ("unadjusted", "robust", "clustered")
    _estimator: FrontierEstimator

    @classmethod
    def _is_mixture(cls) -> bool:
        """Whether the model is a mixture: a latent-class or a zero-inefficiency frontier."""
        return "membership" in cls._option_names()

    def _read_frontier_request(
        self,
        dependent: VariablesLike | ModelRequest,
        exog: VariablesLike | None,
        entity_effects: bool | None,
        options: Mapping[str, object],
    ) -> tuple[ModelRequest, bool]:
        """Return the request, and whether it is for a panel model.

        R's frontier package writes the determinants of inefficiency after ``|``, where we write the firm. The errors
        about that part of the formula therefore say where the determinants go.
        """
        check_switches(entity_effects=entity_effects)
        try:
            request = self._read_request(dependent, exog, options)
        except FormulaError as error:
            if isinstance(dependent, ModelRequest) and dependent.formula.fixed_effects:
                advice = advice_on_determinants(dependent.formula, self._is_mixture())
                raise FormulaError(f"{error} {advice}") from None
            raise
        if request.other_effects and not request.has_only_time_effects():
            advice = advice_on_determinants(request.formula, self._is_mixture())
            raise FormulaError(
                f"{advice} Only the time variable may follow the firm, and time= names it. "
                "For other effects, add dummies with C(...)."
            )
        is_panel = bool(request.formula.fixed_effects or entity_effects)
        request.warn_if_overruled("entity_effects", entity_effects, is_panel)
        return request, is_panel

    def _diagnose_firm_variable(self, request: ModelRequest, options: Mapping[str, object]) -> list[Diagnostic]:
        """Check that the variable after ``|`` looks like a firm, unless ``entity=`` confirms it.

        The estimator keeps these diagnostics, and they are issued when the model is fitted.
        """
        if not request.formula.fixed_effects or options.get("entity") is not None:
            return []
        return diagnose_firm_variable(request, self._design, self._is_mixture())

    def _build_mixture(
        self,
        dependent: VariablesLike,
        exog: VariablesLike | None,
        terms_by_option: Mapping[str, TermsLike | None],
        entity_effects: bool | None,
        options: Mapping[str, object],
    ) -> tuple[bool, list[Diagnostic]]:
        """Build a model with classes. Return whether it is a panel model, and any diagnostics of its firm variable."""
        options = dict(options)
        # The zero-inefficiency frontier has no distribution=, but it is half-normal, so that choice is harmless.
        if options.get("distribution") == "half-normal":
            del options["distribution"]
        unsupported = sorted(_SINGLE_CLASS_OPTIONS & set(options))
        if unsupported:
            alternatives = " or ".join(f"{option}=" for option in terms_by_option)
            raise PanelFrontierError(
                f"{type(self).__name__} takes no {listing(unsupported)}. Use StochasticFrontier for that, or name "
                f"determinants in {alternatives}."
            )
        request, is_panel = self._read_frontier_request(dependent, exog, entity_effects, options)
        add_auxiliary_formulas(request, terms_by_option)
        self._build(request)
        return is_panel, self._diagnose_firm_variable(request, options)

    def _parameter_names(self) -> list[str]:
        return self._estimator.parameter_layout(self._design)[0]

    def _read_params(self, argument: str, params: Any) -> Array:
        """Return a parameter vector as an array in the model's order. ``argument`` is its name, for messages.

        A Series that is labelled with exactly the parameters' names is reordered. Any other is read by position, and
        raises an error if it has a parameter's name in another parameter's position.
        """
        names = self._parameter_names()
        requirement = f"{argument} needs a finite value for each of {listing(names, 20)}"
        if isinstance(params, pd.Series) and set(params.index) & set(names):
            if set(params.index) == set(names):
                params = params[names]
            elif any(label in names and names.index(label) != j for j, label in enumerate(params.index)):
                raise PanelFrontierError(f"{requirement}, but is labelled {listing(params.index, 20)}.")
        try:
            values = np.asarray(params, dtype=float)
        except (TypeError, ValueError):
            raise PanelFrontierError(f"{requirement}, as an array or a Series.") from None
        # Only starting values must be finite, since an outside optimiser may evaluate the likelihood anywhere.
        if values.shape != (len(names),) or (argument == "start_params" and not np.isfinite(values).all()):
            raise PanelFrontierError(f"{requirement}.")
        return values

    def loglike(self, params: ArrayLike) -> float:
        """Compute the log-likelihood.

        Parameters
        ----------
        params : array_like
            All the parameters, in the order of the result's ``params``.

        Returns
        -------
        float
            The sum of ``loglikeobs``. At the estimates it is the result's ``llf``.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> round(model.loglike(model.fit().params), 2)
        -552.43
        """
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: ArrayLike) -> Array:
        """Compute the log-likelihood of each observation, or in a panel model that of each firm.

        Parameters
        ----------
        params : array_like
            All the parameters, in the order of the result's ``params``.

        Returns
        -------
        ndarray
            One value for each observation or firm.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> model.loglikeobs(model.fit().params)[:3].round(2).tolist()
        [-2.62, -5.21, -1.53]
        """
        likelihood = self._estimator.likelihood(self._design)
        contributions: Array = likelihood.contributions(self._read_params("params", params))
        return contributions

    def score(self, params: ArrayLike) -> Array:
        """Compute the analytic gradient of the log-likelihood.

        Parameters
        ----------
        params : array_like
            All the parameters, in the order of the result's ``params``.

        Returns
        -------
        ndarray
            One derivative for each parameter. They are all 0 at an interior maximum.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> bool(abs(model.score(model.fit().params)).max() < 1e-3)
        True
        """
        likelihood = self._estimator.likelihood(self._design)
        gradient: Array = likelihood.value_and_gradient(self._read_params("params", params))[1]
        return gradient

    def score_obs(self, params: ArrayLike) -> Array:
        """Compute the gradient of each observation's log-likelihood, or in a panel model that of each firm's.

        Parameters
        ----------
        params : array_like
            All the parameters, in the order of the result's ``params``.

        Returns
        -------
        ndarray
            A row for each observation or firm, and a column for each parameter.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> model.score_obs(model.fit().params).shape
        (171, 4)
        """
        likelihood = self._estimator.likelihood(self._design)
        scores: Array = likelihood.scores(self._read_params("params", params))
        return scores

    def hessian(self, params: ArrayLike) -> Array:
        """Compute the Hessian of the log-likelihood, by central differences of the analytic gradient.

        Parameters
        ----------
        params : array_like
            All the parameters, in the order of the result's ``params``.

        Returns
        -------
        ndarray
            The symmetric matrix of second derivatives. It is negative definite at an interior maximum.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> model.hessian(model.fit().params).diagonal().round(-1).tolist()
        [-4140.0, -11290.0, -30.0, -470.0]
        """
        likelihood = self._estimator.likelihood(self._design)
        values = self._read_params("params", params)
        scales = self._parameter_scales()

        def gradient_after(scaled_step: Array) -> Array:
            gradient: Array = likelihood.value_and_gradient(values + scaled_step * scales)[1]
            return gradient

        hessian = jacobian(gradient_after, 0 * scales) / scales
        symmetric: Array = (hessian + hessian.T) / 2
        return symmetric

    def _parameter_scales(self) -> Array:
        """Return 1 / max |x| for each parameter's variable x, so that numerical steps do not depend on its units."""
        # A block holds the parameters of one equation, such as the frontier or mu, with the variables they multiply.
        blocks = self._estimator.blocks(self._design)
        largest_values = {}
        for block in blocks.values():
            for name, column in zip(block.names, block.terms.values.T, strict=True):
                largest_values[name] = np.abs(column).max()
        # The classes share their variables, whose names have no class label.
        variables = [
            name if name in largest_values else _CLASS_LABEL.sub("", name) for name in self._estimator.names(blocks)
        ]
        scales: Array = 1 / np.array([largest_values[name] for name in variables])
        return scales

    def information(self, params: ArrayLike) -> Array:
        """Compute the observed information, which is minus the Hessian.

        Parameters
        ----------
        params : array_like
            All the parameters, in the order of the result's ``params``.

        Returns
        -------
        ndarray
            A square matrix. At the estimates, its inverse is their unadjusted covariance.

        Examples
        --------
        >>> import numpy as np
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> covariance = np.linalg.inv(model.information(model.fit().params))
        >>> np.sqrt(covariance.diagonal()).round(2).tolist()
        [0.03, 0.02, 0.32, 0.05]
        """
        return -self.hessian(params)

    def fit(
        self,
        *,
        cov_type: str | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int = 500,
        starts: int = 0,
        seed: Seed = 0,
        **options: Unpack[CovarianceOptions],
    ) -> Results:
        """Maximise the likelihood from several starting values, and report the highest maximum.

        If the search does not converge, or ends on a boundary, you get a warning, and the result's ``status`` says so.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered"}, optional
            The standard errors: from the inverse Hessian, or from a sandwich estimator. In a panel model the sandwich
            treats each firm as one observation. The default is ``"unadjusted"``, or ``"robust"`` with sampling weights.
            This is ``vce()`` in Stata.
        start_params : array_like, optional
            Starting values to try before the model's own. A Series with the parameters' names may be in any order. This
            is ``start`` in sfaR.
        maxiter : int, default 500
            The maximum number of iterations from each set of starting values. This is ``itermax`` in sfaR and
            ``iterate()`` in Stata.
        starts : int, default 0
            The number of random starting values to try in addition to the model's own. The result's ``local_maxima``
            shows where they led.
        seed : int, Generator, RandomState or None, default 0
            The seed of the random starting values.
        clusters : str or array_like, optional
            For ``"clustered"``, the cluster variable, by name or by value. The default is the firm. In a panel model it
            must be constant within firms.
        df_correction : str, optional
            ``"stata"`` multiplies a sandwich by G / (G - 1), for G clusters. By default there is no such factor.
        debiased : bool, default False
            Use the t distribution in place of the normal.

        Returns
        -------
        FrontierResults
            The estimates, with their tests and ``efficiency()``. ``ZeroInefficiencyFrontier`` returns the subclass
            ``ZeroInefficiencyResults``.

        Examples
        --------
        >>> import panelfrontier as pfr
        >>> rice = pfr.datasets.rice_farms()
        >>> model = pfr.StochasticFrontier.from_formula("log(goutput) ~ log(size) | id", rice)
        >>> res = model.fit(cov_type="robust", starts=5, seed=1)
        >>> res.status, round(res.llf, 2)
        ('converged', -552.43)
        """
        estimator = with_random_starts(self._estimator, starts, seed, minimum=0)
        return self._maximise(estimator, cov_type, start_params, maxiter, options)

    def _maximise(
        self,
        estimator: FrontierEstimator,
        cov_type: str | None,
        start_params: ArrayLike | None,
        maxiter: int,
        options: CovarianceOptions,
    ) -> Results:
        """Check the options of ``fit``, apply the defaults of maximum likelihood, and fit the model."""
        if not isinstance(maxiter, (int, np.integer)) or maxiter < 0:
            raise PanelFrontierError(f"maxiter is a whole number, 0 or more; got {maxiter!r}.")
        if options.get("extra_df"):
            raise PanelFrontierError("extra_df= has no effect on a likelihood's standard errors. Leave it out.")
        if cov_type is None:
            cov_type = "robust" if self._spec.weights else "unadjusted"
        start = None if start_params is None else self._read_params("start_params", start_params)
        estimator = replace(estimator, start=start, maxiter=int(maxiter))
        return self._fit_with(estimator, cov_type, {"debiased": False, **options})
