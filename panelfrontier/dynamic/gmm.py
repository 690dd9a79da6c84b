"""Difference and system GMM in one or two steps, with their covariance and their tests of the instruments."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.design.design import Design
from panelfrontier.dynamic.equations import EXOGENOUS, Equations
from panelfrontier.dynamic.moments import (
    GmmStep,
    cross_products,
    firm_influence,
    independent_instruments,
    moment_covariance,
    second_step_derivative,
    whitening_matrix,
)
from panelfrontier.dynamic.options import DynamicOptions
from panelfrontier.dynamic.reading import InstrumentedVariable
from panelfrontier.dynamic.roles import Roles
from panelfrontier.errors import IdentificationError
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array

HANSEN = "Hansen test of the overidentifying restrictions"
SARGAN = "Sargan test of the overidentifying restrictions"
_DIFFERENCE_IN_HANSEN = "Difference-in-Hansen test"
_NULL = "the instruments are uncorrelated with the errors"
_EXACTLY_IDENTIFIED = "the model is exactly identified."
# The group of the differences that instrument the level equations.
LEVELS = "levels"


class Gmm:
    """The GMM estimates of a design. The covariance and the tests are computed on request.

    Attributes
    ----------
    equations
        The equations and their instruments.
    instrument_count
        The number of instruments that are not redundant.
    final
        The step whose estimate is reported.
    """

    def __init__(
        self, design: Design, options: DynamicOptions, variables: Sequence[InstrumentedVariable], roles: Roles
    ) -> None:
        self._options = options
        self._variables = variables
        self._names = design.spec.names
        self.equations = Equations(design, options, variables, roles)
        self._products = cross_products(self.equations)
        self._kept = independent_instruments(self._products)
        self.instrument_count = len(self._kept)
        if self.instrument_count < len(self._names):
            raise IdentificationError(
                f"There are too few instruments: {self.instrument_count} for {counted(len(self._names), 'coefficient')}"
                ". Use fewer lags as regressors, more lags as instruments, or a panel with more periods."
            )
        first_weights = self._products.block if options.first_step == "block" else self._products.full
        whitening = whitening_matrix(first_weights, self._kept)
        if whitening is None:
            raise IdentificationError("The instruments are almost collinear. Pass collapse=True or max_lag=.")
        self._first = self._identified(GmmStep(self._products, whitening))
        self._moment_covariance = moment_covariance(self.equations, self._first.params)
        self.final = self._first
        if options.steps == 2:
            if self._second is None:
                raise IdentificationError(
                    f"The second step cannot be computed, because {self._why_no_second_step} Use fewer instruments, "
                    "with collapse=True, max_lag= or lags=, or pass steps=1."
                )
            self.final = self._identified(self._second)

    def _identified(self, step: GmmStep) -> GmmStep:
        if step.unidentified:
            raise IdentificationError(
                f"There are too few instruments for {listing(self._names[j] for j in step.unidentified)}. They cannot "
                "tell it apart from the other regressors. Leave it out, or add instruments."
            )
        return step

    def _efficient_step(self, columns: Array) -> GmmStep | None:
        """Weight some moments by the inverse of their covariance, or return None if that cannot be estimated."""
        if self.instrument_count >= self.equations.firm_count:
            return None
        whitening = whitening_matrix(self._moment_covariance, columns)
        return None if whitening is None else GmmStep(self._products, whitening)

    @cached_property
    def _second(self) -> GmmStep | None:
        return self._efficient_step(self._kept)

    @property
    def _why_no_second_step(self) -> str:
        if self.instrument_count < self.equations.firm_count:
            return (
                "the covariance of the moments is singular. Some instruments differ from 0, or from the other "
                "instruments, in only a few firms. The usual cause is a rare dummy in endog() or predet(), or a period "
                "with few firms."
            )
        return (
            f"{counted(self.equations.firm_count, 'firm')} cannot estimate the covariance of the moments of these "
            f"{counted(self.instrument_count, 'instrument')}."
        )

    def influence(self) -> Array:
        return firm_influence(self.equations, self.final)

    def robust_covariance(self) -> Array:
        """Return the covariance clustered by firm. After two steps it has Windmeijer's (2005) correction."""
        cov: Array = self._first.projection @ self._moment_covariance @ self._first.projection.T
        if self.final is not self._first:
            derivative = second_step_derivative(self.equations, self._first, self.final)
            bread = self.final.bread
            cov = bread + derivative @ bread + bread @ derivative.T + derivative @ cov @ derivative.T
        symmetric: Array = (cov + cov.T) / 2
        return symmetric

    @property
    def _overidentifying_count(self) -> int:
        return self.instrument_count - len(self._names)

    def hansen(self) -> HypothesisTest:
        """Return Hansen's test, which is the minimum of the two-step criterion whichever step is reported."""
        if not self._overidentifying_count:
            return HypothesisTest.not_applicable(HANSEN, _EXACTLY_IDENTIFIED)
        if self._second is None:
            return HypothesisTest.not_applicable(HANSEN, self._why_no_second_step)
        return HypothesisTest(HANSEN, _NULL, self._second.criterion, self._overidentifying_count)

    def sargan(self) -> HypothesisTest:
        """Return Sargan's test, which is the one-step criterion divided by the variance of the errors."""
        if self._options.is_system:
            reason = "the firm effects in the level equations make it reject too often. Use Hansen's test."
            return HypothesisTest.not_applicable(SARGAN, reason)
        if not self._overidentifying_count:
            return HypothesisTest.not_applicable(SARGAN, _EXACTLY_IDENTIFIED)
        weights = np.append(-self._first.params, 1)
        ssr = sum(np.sum((weights @ equation.data) ** 2) for equation in self.equations.equations)
        variance = ssr / self.equations.nobs / self.equations.transformation.variance
        note = "The test assumes that the errors are homoskedastic."
        return HypothesisTest(
            SARGAN, _NULL, float(self._first.criterion / variance), self._overidentifying_count, note=note
        )

    def difference_in_hansen(self) -> dict[str, HypothesisTest]:
        """Test each group of instruments, by the fall in Hansen's statistic when the group is left out."""
        instruments = list(self.equations.instruments)
        groups = {}
        for position, variable in enumerate(self._variables):
            label = f"`{variable.name}`" if variable.name in (EXOGENOUS, LEVELS) else variable.name
            groups[label] = [instrument.source == position for instrument in instruments]
        groups[EXOGENOUS] = [instrument.source == EXOGENOUS for instrument in instruments]
        groups[LEVELS] = [instrument.in_levels and isinstance(instrument.source, int) for instrument in instruments]
        return {label: self._test_group(np.array(is_member)) for label, is_member in groups.items() if any(is_member)}

    def _test_group(self, is_member: Array) -> HypothesisTest:
        hansen = self.hansen()
        if not hansen._is_applicable:
            return HypothesisTest.not_applicable(_DIFFERENCE_IN_HANSEN, hansen.note)
        others = independent_instruments(self._products, ~is_member)
        df = self.instrument_count - len(others)
        if df <= 0:
            return HypothesisTest.not_applicable(_DIFFERENCE_IN_HANSEN, "the other instruments make these redundant.")
        step = self._efficient_step(others) if len(others) >= len(self._names) else None
        if step is None or step.unidentified:
            reason = "the model is not identified without these instruments."
            return HypothesisTest.not_applicable(_DIFFERENCE_IN_HANSEN, reason)
        return HypothesisTest(_DIFFERENCE_IN_HANSEN, _NULL, max(hansen.statistic - step.criterion, 0.0), df)
