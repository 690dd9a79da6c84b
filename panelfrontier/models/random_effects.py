"""Random effects: plain, instrumented, and with a variance that differs between firms."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from panelfrontier.design.design import Design
from panelfrontier.errors import PanelFrontierError, check_choice, check_switches, listing
from panelfrontier.inference.gls import FirmParts, adaptive, random_effects, random_effects_iv, variance_smoothing
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.regression import Regression
from panelfrontier.inference.specification import (
    Contrast,
    check_slopes_to_contrast,
    contrast_of,
    on_one_variance,
    shared_variance,
)
from panelfrontier.inference.transforms import within
from panelfrontier.models.base import PanelModel
from panelfrontier.models.results import PanelResults
from panelfrontier.models.same_sample import check_same_sample, check_same_variance, common_terms
from panelfrontier.models.to_linearmodels import kind_of_covariance
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.report import plots


class HausmanPair(NamedTuple):
    statistic: HypothesisTest
    estimates: pd.DataFrame


class GlsResults(PanelResults):
    """The result of ``RandomEffects`` or ``HausmanTaylor``."""

    def hausman(
        self,
        method: Any = None,
        *switches: bool | None,
        robust: bool | None = None,
        other: Any = None,
        include_constant: bool = False,
        sigmamore: bool = False,
        sigmaless: bool = False,
    ) -> Any:
        """Test against the within fit, as ``PanelResults.hausman`` does.

        Given another result in place of ``method``, it is linearmodels' ``hausman(other, include_constant,
        sigmamore, sigmaless)``, and returns the pair of the test and a table of the estimates. The fits must have
        the same rows, weights and dependent variable. ``robust=True`` clusters by firm, and needs the other fit to
        be the within fit of this model.
        """
        by_position = other is None and not (method is None or isinstance(method, str))
        if by_position:
            method, other = None, method
        named = {"robust": robust, "include_constant": include_constant, "sigmamore": sigmamore, "sigmaless": sigmaless}
        order = list(named)[1:] if by_position else ["robust"]
        if len(switches) > len(order) or any(named[name] for name in order[: len(switches)]):
            raise PanelFrontierError(f"hausman() has an argument too many, or one twice. Name {listing(named)}.")
        named |= dict(zip(order, switches, strict=False))
        check_switches(**named)
        robust, include_constant, sigmamore, sigmaless = named["robust"], *map(bool, list(named.values())[1:])
        if include_constant and (other is None or robust):
            raise PanelFrontierError("include_constant=True needs another fit, and does not go with robust=True.")
        if other is None:
            return super().hausman(method, robust, sigmamore=sigmamore, sigmaless=sigmaless)
        if method is not None:
            check_choice("method", method, ("contrast", "regression"))
        other = getattr(other, "original", other)
        check_same_sample(other, self)
        shared = shared_variance(sigmamore, sigmaless, robust or method == "regression")
        check_same_variance(other, self, shared)
        if robust or method == "regression":
            contrast, test = self._within_contrast(other, bool(robust)), super().hausman(method, bool(robust))
        else:
            contrast = self._contrast_with(other, include_constant, shared)
            test = contrast.test(self._hausman_df)
        names, b0, b1, covariance, _ = contrast
        errors = np.sqrt(np.where(np.diag(covariance) >= 0, np.diag(covariance), np.nan))
        return HausmanPair(test, pd.DataFrame({"b0": b0, "b1": b1, "b0-b1": b0 - b1, "Std. Err.": errors}, names))

    def _contrast_with(self, other: Any, include_constant: bool, shared: int | None) -> Contrast:
        if any(kind_of_covariance(fit) != "unadjusted" for fit in (other, self)):
            raise PanelFrontierError("The contrast needs unadjusted fits. For a robust test, pass robust=True.")
        names = [name for j, name in enumerate(self._names) if include_constant or j != self._recipe.intercept]
        twins = dict(common_terms(names, list(other.params.index)))
        mine, theirs = list(twins), list(twins.values())
        check_slopes_to_contrast(mine)
        covs = other.cov.loc[theirs, theirs].to_numpy(), self.cov.loc[mine, mine].to_numpy()
        v0, v1 = on_one_variance(covs, (other.s2, self.s2), shared)
        b0, b1 = other.params[theirs].to_numpy(), self.params[mine].to_numpy()
        return Contrast(mine, b0, b1, v0 - v1, np.sqrt(np.diag(v0)))

    def _within_contrast(self, other: Any, robust: bool) -> Contrast:
        """The contrast with this model's own within fit, which the other fit must be."""
        fixed, parts, gls = self._hausman_rivals()
        contrast = contrast_of((fixed, within(fixed)), (parts.design, gls), robust)
        twins = dict(common_terms(contrast.names, list(other.params.index)))
        slopes = other.params.reindex([twins.get(name) for name in contrast.names]).to_numpy()
        if not (np.abs(slopes - contrast.consistent) <= 1e-4 * contrast.scale).all():
            raise PanelFrontierError(
                "The robust and regression forms test against the within fit of the same regressors, and the other "
                "fit has other slopes. Fit both with the same terms, or leave the other fit out."
            )
        return contrast

    def plot_variance(self, variable: str | None = None, ax: Any = None) -> Any:
        """Draw each firm's variance against a variable of ``skedastic=``.

        Parameters
        ----------
        variable : str, optional
            Defaults to the first.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib Axes
        """
        details = self._estimate.details
        if "skedastic" not in details:
            raise PanelFrontierError("Every firm has the same variance here. Build the model with skedastic='w'.")
        names = details["skedastic"]
        name = names[0] if variable is None else check_choice("variable", variable, names)
        means = pd.Series(details["skedastic_means"][:, names.index(name)], name=name)
        return plots.firm_variances(means, details["sigma2_u"], ax)

    def _summary_notes(self) -> list[str]:
        notes, details = super()._summary_notes(), self._estimate.details
        if "skedastic" in details:
            variances = details["sigma2_u"]
            notes.append(
                f"The effects' variance is smoothed on {listing(details['skedastic'])}, with degree "
                f"{self.model._options['degree']} and bandwidth {listing(f'{h:.3g}' for h in details['bandwidth'])}. "
                f"It runs from {variances.min():.3g} to {variances.max():.3g}, and is 0 for "
                f"{np.sum(variances == 0):,} firms."
            )
        return notes


class RandomEffects(PanelModel):
    """Generalised least squares, for firm effects that are uncorrelated with the regressors.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex. Most users call ``from_formula`` instead.
    instruments : {"g2sls", "ec2sls"}, optional
        How to use the formula's instruments: quasi-demeaned (the default), or as deviations and firm means.
    skedastic : str or DataFrame, optional
        Terms, such as ``"w1 + w2"``, on whose firm means the effects' variance depends: Roy's adaptive GLS.
    bandwidth : float, list of float or "cv", optional
        For smoothing that variance, in the units of the terms. Defaults to a rule of thumb.
    degree : {0, 1, 2, 3}, default 0
        Of the local polynomial.
    **options
        ``entity``, ``time``, ``weights`` and ``cost``, as in ``from_formula``.
    """

    _parts = frozenset({"weights", "instruments"})
    _in_linearmodels = True
    _results_class = GlsResults

    def __init__(
        self,
        dependent: Any,
        exog: Any,
        *,
        instruments: str | None = None,
        skedastic: Any = None,
        bandwidth: Any = None,
        degree: int = 0,
        **options: Any,
    ) -> None:
        request = self._read(dependent, exog, **options)
        request.firm_effects = True
        request.add_side("skedastic", skedastic)
        asked = {"weights": request.weights, "instruments": request.formula.instruments, "skedastic=": request.sides}
        if len(together := [name for name, given in asked.items() if given]) > 1:
            raise PanelFrontierError(f"RandomEffects cannot use {' and '.join(together)} together. Leave one out.")
        if request.formula.instruments:
            instruments = check_choice(
                "instruments", "g2sls" if instruments is None else instruments, ("g2sls", "ec2sls")
            )
        elif instruments is not None:
            raise PanelFrontierError("instruments= needs instruments in the formula, as in y ~ x + [p ~ z] | firm.")
        self._build(request, instruments=instruments, bandwidth=bandwidth, degree=degree, adaptive=bool(request.sides))
        variance_smoothing(self._design, bandwidth, degree)

    def fit(self, *, cov_type: str = "unadjusted", small_sample: bool = False, **options: Any) -> GlsResults:
        """Estimate the model.

        Parameters
        ----------
        cov_type : {"unadjusted", "robust", "clustered", "kernel", "autocorrelated"}
            The kind of standard error.
        small_sample : bool, default False
            On an unbalanced panel, use Baltagi and Chang's estimate of the effects' variance.
        **options
            Options of the covariance, as in ``PooledOLS.fit``.

        Returns
        -------
        GlsResults
        """
        check_switches(small_sample=small_sample)
        if small_sample and self._design.blocks:
            raise PanelFrontierError(
                "small_sample=True applies to plain random effects, without instruments or skedastic=."
            )
        return self._fit(cov_type, options, small_sample=bool(small_sample))

    @property
    def _title(self) -> str:
        if self._options["instruments"]:
            return self._options["instruments"].upper()
        return ("adaptive " if self._options["adaptive"] else "") + "generalised least squares"

    def _regression(self, design: Design, **settings: Any) -> Regression:
        parts, options = FirmParts(design), self._options
        if options["instruments"]:
            return random_effects_iv(parts, error_components=options["instruments"] == "ec2sls")
        if "skedastic" in design.blocks:
            how = variance_smoothing(design, options["bandwidth"], options["degree"])
            return adaptive(parts, LeastSquares(design.x).residuals(design.y), how)
        return random_effects(parts, settings["small_sample"])
