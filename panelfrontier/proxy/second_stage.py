"""The sample of the second stage: each observation whose firm is also observed in the period before."""

from dataclasses import dataclass

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.errors import IdentificationError
from panelfrontier.numerics.groups import Array, Groups
from panelfrontier.proxy.first_stage import FirstStage, intercept_groups
from panelfrontier.proxy.options import SURVIVAL, InputTerms, ProxyOptions
from panelfrontier.proxy.survival import Survival
from panelfrontier.specification.sorted_panel import sorted_panel_of


@dataclass(frozen=True, eq=False)
class SecondStage:
    """The data from which the innovations are computed.

    Attributes
    ----------
    first
        The first stage.
    options
        The options of the model.
    current, lagged
        The positions in the design of the observations, and of their lags.
    groups
        The observations that share an intercept in g.
    x
        The terms whose coefficients b this stage estimates, in every observation of the design.
    instruments
        ACF's instruments Z, which are all the terms with the free inputs lagged.
    free_sum
        The sum of the free inputs, without any controls.
    survival
        The probit of survival, or None without a correction for exit.
    """

    first: FirstStage
    options: ProxyOptions
    current: Array
    lagged: Array
    groups: Groups
    x: Array
    instruments: Array
    free_sum: Array
    survival: Survival | None

    @classmethod
    def of(cls, design: Design, input_terms: InputTerms, options: ProxyOptions) -> "SecondStage":
        """Find the lags, and run the first stage and any probit."""
        panel = sorted_panel_of(design, "ProductionFunction")
        current = panel.order[panel.rows_with_lag]
        lagged = panel.order[panel.rows_with_lag - 1]
        if not len(current):
            raise IdentificationError(
                f"No firm has complete observations in two consecutive periods of {design.spec.time}, and the second "
                "stage needs those. Check the firm and the time variable."
            )
        first = FirstStage(design, input_terms, options)
        survival = None
        if options.exit:
            survival = Survival(first.variables, options.degree, design.blocks[SURVIVAL].values[:, 0])
        inputs = first.terms.T[: input_terms.input_count]
        timed = [
            values[current if is_state else lagged]
            for values, is_state in zip(inputs, input_terms.is_state, strict=True)
        ]
        return cls(
            first=first,
            options=options,
            current=current,
            lagged=lagged,
            groups=intercept_groups(design, options).take(current),
            x=first.terms.T[first.in_second_stage].T,
            instruments=input_terms.evaluate(np.array(timed).T),
            free_sum=inputs[input_terms.free_factors].sum(axis=0)[current],
            survival=survival,
        )

    @property
    def nobs(self) -> int:
        return len(self.current)

    def lagged_probabilities(self) -> tuple[Array, float]:
        """Return the lagged probability of survival, standardised, and the standard deviation that divided it."""
        assert self.survival
        probabilities = self.survival.probabilities[self.lagged]
        scale = float(probabilities.std())
        return (probabilities - probabilities.mean()) / scale, scale
