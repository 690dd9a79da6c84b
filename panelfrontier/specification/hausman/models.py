"""The within model and the GLS model that the Hausman test of one fit compares."""

from typing import NamedTuple

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.core.regression import Regression
from panelfrontier.design.design import Design
from panelfrontier.design.matrix import plan_names
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.formula.limits import check_size
from panelfrontier.formula.parts import ColumnUse
from panelfrontier.linear.gls import BetweenWithin, GlsEstimator, random_effects, random_effects_iv
from panelfrontier.linear.within import identified_within
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import stack_columns
from panelfrontier.numerics.least_squares import LeastSquares


class ComparedModels(NamedTuple):
    """The two models of the test.

    ``within_design`` is the design of the consistent model. ``decomposition`` holds the design of the efficient model,
    split into firm means and deviations from them, and ``gls`` is its quasi-demeaned regression.
    """

    within_design: Design
    decomposition: BetweenWithin
    gls: Regression


def compared_models(fit: Fit) -> ComparedModels:
    """Set up the within and the GLS model for the data of a fit.

    A random-effects or Hausman-Taylor fit supplies its own GLS estimator. Any other fit is given random effects,
    which are estimated by G2SLS if it has instruments.
    """
    design = _with_absorbed_regressors(fit)
    if design.spec.smooth:
        raise PanelFrontierError("A model with s() has no random-effects counterpart, and so no Hausman test.")
    if design.spec.endogenous and design.weights is not None:
        raise PanelFrontierError("Random effects with instruments take no weights. Fit without them for this test.")
    random_design = _random_effects_design(design)
    estimator = fit.estimator.efficient_form()
    decomposition = BetweenWithin(design if isinstance(estimator, GlsEstimator) else random_design)
    within_design = fixed_effects_design(design, decomposition)
    if isinstance(estimator, GlsEstimator):
        gls = estimator.from_decomposition(decomposition)
    elif design.spec.endogenous:
        gls = random_effects_iv(decomposition)
    else:
        gls = random_effects(decomposition, weighted=True)
    return ComparedModels(within_design, decomposition, gls)


def fixed_effects_design(design: Design, decomposition: BetweenWithin | None = None) -> Design:
    """Return the design with firm fixed effects, and only the regressors that remain identified.

    ``decomposition`` saves transforming the regressors again.
    """
    within_design = design.with_effects(True, other_effects=True).without_constant()
    demeaned = decomposition.within_transformed(within_design) if decomposition else None
    return identified_within(within_design, demeaned)


def _random_effects_design(design: Design) -> Design:
    """Return the design with an intercept, and with dummies for any effects other than those of the firms."""
    if design.spec.trend:
        raise PanelFrontierError(f"{design.spec.absorbed[0]} has no Hausman test. Fit the model without the trend.")
    random_design = design.with_effects(True, other_effects=False).with_intercept()
    if not design.other_effects:
        return random_design
    for effect in design.other_effects:
        column_count = random_design.x.shape[1] + len(effect.levels)
        check_size(f"For the Hausman test, dummies for {effect.name}", column_count, design.nobs)
        names = [f"{effect.name}[{level}]" for level in effect.levels]
        random_design = random_design.with_columns(names, effect.groups.indicator.toarray())
    return random_design.select(LeastSquares(random_design.x).independent)


def _with_absorbed_regressors(fit: Fit) -> Design:
    """Return the fit's design with the regressors that ``drop_absorbed`` removed.

    Random effects can estimate their coefficients, and are biased without them. If the model has instruments, or the
    values of those regressors were not kept, the design is returned unchanged with a warning.
    """
    design = fit.design
    if not getattr(fit.estimator, "drop_absorbed", False):
        return design
    dropped = [
        name for name in plan_names(fit.spec.plan) if name not in (*fit.spec.names, *fit.spec.eliminated, "Intercept")
    ]
    if not dropped:
        return design

    stored_columns = design.formula_columns
    keys = [ColumnUse(name, 0, "alone") for name in dropped]
    if "instruments" in design.blocks or any(key not in stored_columns for key in keys):
        message = (
            f"The random-effects model in this test omits {listing(dropped)}, as this fit does. That alone can make "
            "the test reject. Fit RandomEffects, and call its hausman()."
        )
        warn(Diagnostic("absorbed-regressors", message))
        return design
    columns = stack_columns(*(np.asarray(stored_columns[key], dtype=float) for key in keys))
    full_design = design.with_intercept().with_columns(dropped, columns)
    return full_design.select(LeastSquares(full_design.x).independent)
