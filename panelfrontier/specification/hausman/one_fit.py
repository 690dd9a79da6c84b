"""The Hausman test of one fit, for which both the within and the GLS model are estimated from the fit's data."""

from dataclasses import replace

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.fit import Fit
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.regression import Regression, estimate_regression, second_stage
from panelfrontier.core.remedies import USE_DYNAMIC_TESTS
from panelfrontier.design.design import Design
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.linear.firm_effects import require_firm_effects
from panelfrontier.linear.within import within_regression
from panelfrontier.messages.issuing import recording, warn
from panelfrontier.numerics.groups import Array
from panelfrontier.specification.hausman.advice import recommended_calls
from panelfrontier.specification.hausman.contrast import (
    Contrast,
    SlopeEstimates,
    build_contrast,
    combine_slopes,
    contrast_test,
)
from panelfrontier.specification.hausman.models import ComparedModels, compared_models
from panelfrontier.specification.hausman.mundlak import mundlak_test
from panelfrontier.specification.hausman.options import Robust, SharedVariance, check_method, choose_shared_variance
from panelfrontier.specification.hausman.slopes import (
    estimable_combinations,
    require_slopes,
    selection_matrix,
    slopes_collinear_within,
    slopes_for_robust_test,
    varying_between_firms,
)


def hausman_of_one_fit(
    fit: Fit, method: str | None, robust: Robust, sigmamore: bool, sigmaless: bool
) -> HypothesisTest:
    """Check the options of ``res.hausman()``, and return the test with its diagnostics.

    If the fit's covariance is not unadjusted, the test is by default jackknifed by firm, or with instruments clustered
    by firm. That default does not apply if the options ask for the contrast.
    """
    fit.require_regression("The Hausman test", USE_DYNAMIC_TESTS)
    require_firm_effects(fit)
    fit = fit.without_inequalities
    check_method(method)
    shared_variance = choose_shared_variance(sigmamore, sigmaless, robust, method)
    asks_for_contrast = method == "contrast" or shared_variance is not None
    if robust is None and fit.covariance.kind != "unadjusted" and not asks_for_contrast:
        robust = True if fit.spec.endogenous else "jackknife"

    diagnostics: list[Diagnostic] = []
    with recording(diagnostics):
        if fit.covariance.kind == "pcse":
            message = (
                "Every form of the Hausman test assumes that the firms are independent, which panel-corrected standard "
                "errors do not. If the firms share shocks, the test rejects too often. Period effects may remove them."
            )
            warn(Diagnostic("covariance-ignored", message))
        test = within_against_gls(fit, compared_models(fit), method, robust, shared_variance)
    return test._listing(diagnostics)


def within_against_gls(
    fit: Fit, models: ComparedModels, method: str | None, robust: Robust, shared_variance: SharedVariance = None
) -> HypothesisTest:
    """Test the GLS model against the within model, by the contrast or by the Mundlak regression.

    A model with instruments has only the contrast. Without instruments, a robust test is always the Mundlak regression.
    """
    if fit.spec.endogenous:
        if method == "regression" or robust == "jackknife":
            raise PanelFrontierError(
                f"With instruments there is no regression form or jackknife. Use {recommended_calls(fit)}."
            )
    elif robust or method == "regression":
        test = mundlak_test(models, robust)
        if method == "contrast" and test._is_applicable:
            return replace(test, note="The robust contrast is computed in its regression form.")
        return test
    contrast = contrast_within_and_gls(models, bool(robust), shared_variance)
    return contrast_test(contrast, fit, f"Use {recommended_calls(fit)}.")


def contrast_within_and_gls(
    models: ComparedModels, clustered: bool, shared_variance: SharedVariance = None
) -> Contrast:
    """Estimate both models, and contrast the slopes that ``_compared_combinations`` selects."""
    within_design = models.within_design
    gls_design = models.decomposition.design
    within = within_regression(within_design, models.decomposition.within_transformed(within_design))
    names, within_combinations, gls_combinations = _compared_combinations(models, clustered)
    consistent = _estimate_slopes(within, within_design, within_combinations, clustered)
    efficient = _estimate_slopes(models.gls, gls_design, gls_combinations, clustered)
    return build_contrast(names, consistent, efficient, shared_variance)


def _compared_combinations(models: ComparedModels, clustered: bool) -> tuple[list[str], Array, Array]:
    """Return the names of the compared slopes, and the matrices that map the within and the GLS coefficients to them.

    A slope is compared if it is in both models, and if its regressor's mean differs between firms. Slopes that the
    within estimator does not identify separately, such as those of experience and the year dummies, are left out.
    There are two special cases:

    - A clustered test also leaves out terms such as year dummies, if their means differ in only a few firms.
    - In an unadjusted test without excluded instruments, leaving slopes out may give fewer degrees of freedom than the
      Mundlak regression has. Every within slope is then compared with the combination of GLS slopes that it estimates.
    """
    within_design = models.within_design
    gls_design = models.decomposition.design
    within_spec = within_design.spec
    gls_spec = gls_design.spec
    only_in_gls = set(gls_spec.names) - {"Intercept", *within_spec.names}
    collinear = slopes_collinear_within(gls_design, models.decomposition) if only_in_gls else []
    names = [name for name in varying_between_firms(within_design) if name in gls_spec.names and name not in collinear]

    if clustered:
        names = slopes_for_robust_test(models.decomposition, names)
    elif collinear and "instruments" not in gls_design.blocks and mundlak_test(models, robust=False).df > len(names):
        # Each within slope estimates itself, so the first matrix is the identity, up to rounding error.
        within_combinations = estimable_combinations(within_design, within_design)
        gls_combinations = estimable_combinations(gls_design, within_design)
        return within_spec.names, within_combinations, gls_combinations
    require_slopes(names)
    return names, selection_matrix(within_spec, names, within_spec), selection_matrix(gls_spec, names, within_spec)


def _estimate_slopes(regression: Regression, design: Design, combinations: Array, clustered: bool) -> SlopeEstimates:
    """Run a regression, and return the compared combinations of its coefficients.

    With ``clustered``, the result also has each firm's contribution to their sampling error.
    """
    estimate = estimate_regression(regression, design, Covariance())
    slopes = combine_slopes(combinations, estimate, estimate.s2)
    if not clustered:
        return slopes
    influence = second_stage(regression, design).influence(estimate.residuals, design.firms.groups)
    return slopes._replace(influence=influence @ combinations.T)
