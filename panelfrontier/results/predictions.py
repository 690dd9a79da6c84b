"""Predictions."""

from typing import Any

from panelfrontier.inference.firm_effects import further_effects
from panelfrontier.inference.fit import Fit
from panelfrontier.inference.prediction import predict
from panelfrontier.inference.prediction_errors import get_prediction
from panelfrontier.results.delegate import of_fit


class PredictionMethods:
    _fit: Fit

    fittedvalues = of_fit(predict, "``predict()`` on the sample, effects included.")
    resid = of_fit(
        lambda fit: (fit.design.y - predict(fit)).rename("resid"), "The dependent variable less ``fittedvalues``."
    )
    further_effects = of_fit(
        further_effects,
        "A dict with a Series for each absorbed effect after the firm. Beside firm effects, each has a mean of 0.",
    )

    def get_prediction(self, data: Any = None, effects: bool | None = None, *, exog: Any = None) -> Any:
        """Predict with standard errors and intervals, as statsmodels does.

        Parameters
        ----------
        data, exog : DataFrame, optional
            New rows, under either name. Defaults to the sample.
        effects : bool, default True
            Include the effects, and the error in them, as a regression on their dummies would.

        Returns
        -------
        statsmodels.regression.linear_model.PredictionResults
            See its ``summary_frame()``. It has intervals for a new observation only where that observation's error is
            the fit's unweighted, normal noise.
        """
        return get_prediction(self._fit, exog if data is None else data, effects)

    def predict(
        self,
        data: Any = None,
        effects: bool | None = None,
        *,
        exog: Any = None,
        fitted: bool | None = None,
        idiosyncratic: bool | None = None,
        missing: bool | None = None,
    ) -> Any:
        """Predict the dependent variable, with the fit's own transforms and levels.

        Parameters
        ----------
        data : DataFrame, optional
            New rows. Defaults to the sample. A plain array or list is taken as ``exog``.
        effects : bool, default True
            Include the effects, as R does. linearmodels leaves them out.
        exog, fitted, idiosyncratic, missing : optional
            linearmodels' arguments. With any of them the call behaves as it does there, and gives a DataFrame.

        Returns
        -------
        Series
            One value for each row given, on its index. It is NaN, with a warning, where a value is missing or
            a firm or level is new.
        """
        return predict(self._fit, data, effects, exog, fitted, idiosyncratic, missing)
