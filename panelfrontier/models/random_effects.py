"""Random effects."""

from typing import Any

from panelfrontier.design.design import Design
from panelfrontier.inference.regression import Regression
from panelfrontier.inference.transforms import FirmParts, random_effects
from panelfrontier.models.base import PanelModel
from panelfrontier.models.results import PanelResults


class RandomEffects(PanelModel):
    """Generalised least squares, for firm effects that are uncorrelated with the regressors.

    Parameters
    ----------
    dependent, exog : Series or DataFrame
        On a (firm, time) MultiIndex. Most users call ``from_formula`` instead.
    **options
        ``entity``, ``time``, ``weights`` and ``cost``, as in ``from_formula``.
    """

    _in_linearmodels = True

    def __init__(self, dependent: Any, exog: Any, **options: Any) -> None:
        request = self._read(dependent, exog, **options)
        request.firm_effects = True
        self._build(request)

    def fit(self, *, cov_type: str = "unadjusted", small_sample: bool = False, **options: Any) -> PanelResults:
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
        PanelResults
        """
        return self._fit(cov_type, options, small_sample=bool(small_sample))

    @property
    def _title(self) -> str:
        return "generalised least squares"

    def _regression(self, design: Design, **settings: Any) -> Regression:
        return random_effects(FirmParts(design), settings["small_sample"])
