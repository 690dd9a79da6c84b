"""Read results of linearmodels and statsmodels as columns of a comparison table."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from panelfrontier.compat.from_linearmodels import kind_of_covariance
from panelfrontier.errors import PanelFrontierError
from panelfrontier.messages.wording import listing
from panelfrontier.report.cells import fixed
from panelfrontier.report.comparison import Column

# The names that the two libraries give to the columns of a plain array.
_DEFAULT_NAME = re.compile(r"x\d+|[Ee]xog\.\d+|(cat|absorb)(\.\d+)?|\d+")
_HESSIAN = "inverse Hessian"
_INFORMATION_MATRIX = "information matrix"
# The base classes of statsmodels' models whose default covariance is the inverse Hessian of a log-likelihood.
_LIKELIHOOD_MODELS = ("DiscreteModel", "GenericLikelihoodModel", "_ConditionalModel", "MixedLM", "PHReg")
# Two variances that agree to this relative tolerance were computed by the same formula.
_SAME_FORMULA_TOLERANCE = 1e-9


def foreign_column(results: object) -> Column:
    """Describe a result of linearmodels or statsmodels, or raise an error that says why it has no column."""
    readers = {"linearmodels": _linearmodels_column, "statsmodels": _statsmodels_column}
    library = type(results).__module__.split(".")[0]
    try:
        column = readers[library](results) if library in readers else None
    except (AttributeError, NotImplementedError, TypeError) as error:
        raise PanelFrontierError(
            f"compare cannot read this {type(results).__name__} ({type(error).__name__}: {error}). Leave it out, and "
            "print its own summary."
        ) from error
    if column is None:
        raise PanelFrontierError(
            f"compare shows the coefficients of fitted models; got a {type(results).__name__}. Pass a fitted "
            "regression of this package, linearmodels or statsmodels. To compare efficiency scores, use "
            "efficiency_table."
        )
    return column


def coefficient_frame(names: Sequence[object], *columns: ArrayLike) -> pd.DataFrame:
    """Label the estimates, standard errors, t statistics and p-values of one fit, which come in that order."""
    labels = pd.Index([str(name) for name in names])
    if labels.has_duplicates:
        repeated = listing(labels[labels.duplicated()].unique(), quote=True)
        raise PanelFrontierError(
            f"Several coefficients of one fit are named {repeated}. Give each regressor its own name, and fit again."
        )
    return pd.DataFrame(np.column_stack(columns), labels, ["params", "std_errors", "tstats", "pvalues"])


def _is_a(instance: object, class_name: str) -> bool:
    """Test for a class by its name, so that the module that defines it need not be imported."""
    return any(cls.__name__ == class_name for cls in type(instance).__mro__)


def _has_default_name(names: Sequence[str]) -> bool:
    return any(_DEFAULT_NAME.fullmatch(name) for name in names)


def _with_indicators(column: Column, names: Sequence[object], regressors: Any) -> Column:
    """Record which regressors are dummies, since the user may have built fixed effects out of them.

    If a dummy has a default name such as x3, the table cannot tell which effects it stands for.
    """
    if np.ndim(regressors) != 2 or np.shape(regressors)[1] != len(names):
        return column
    values = np.asarray(regressors)
    is_binary = ((values == 0) | (values == 1)).all(axis=0)
    varies = (values != values[0]).any(axis=0)
    indicators = [str(name) for name, is_dummy in zip(names, is_binary & varies, strict=True) if is_dummy]
    has_unnamed_effects = column.has_unnamed_effects or _has_default_name(indicators)
    return replace(column, indicators=indicators, has_unnamed_effects=has_unnamed_effects)


def _linearmodels_column(results: Any) -> Column | None:
    """Read a panel, IV or system-equation result of linearmodels. Return None for any other of its objects."""
    if _is_a(results, "SystemResults"):
        raise PanelFrontierError(
            "A system has several equations, but a column can show only one. Write compare(dict(res.equations)) to "
            "get a column for each equation."
        )
    if _is_a(results, "SystemEquationResult"):
        return _basic_linearmodels_column(results, results.dependent, f"System {results.method}")
    model: Any = getattr(results, "model", None)
    if not hasattr(model, "dependent"):
        return None
    if hasattr(model.dependent, "vars"):
        return _linearmodels_panel_column(results)
    column = _basic_linearmodels_column(results, model.dependent.cols[0], type(model).__name__)
    if _is_a(model, "AbsorbingLS"):
        column = _with_absorbed(column, model)
    return _with_indicators(column, model.exog.cols, model.exog.ndarray)


def _basic_linearmodels_column(results: Any, dependent: object, estimator: str) -> Column:
    """Read the members that all of linearmodels' results have. The column has no effects and no log-likelihood."""
    return Column(
        coefficient_frame(results.params.index, results.params, results.std_errors, results.tstats, results.pvalues),
        dependent=str(dependent),
        estimator=estimator,
        std_error_kind=kind_of_covariance(results),
        effects=[],
        nobs=int(results.nobs),
        rsquared=results.rsquared,
        loglik=np.nan,
    )


def _linearmodels_panel_column(results: Any) -> Column:
    """Read a panel result, and name its effects after the variables that define them."""
    model = results.model
    column = _basic_linearmodels_column(results, model.dependent.vars[0], type(model).__name__)
    index_names = dict(zip(("Entity", "Time"), model.dependent.index.names, strict=True))
    effects = []
    for label in getattr(results, "included_effects", []):
        if label in index_names:
            effects.append(str(index_names[label]))
        else:
            effects.append(label.removeprefix("Other Effect (").removesuffix(")"))
    # linearmodels gives these names to the levels of an index that has none.
    has_unnamed_effects = "entity" in effects or "time" in effects
    column = replace(column, effects=effects, has_unnamed_effects=has_unnamed_effects)
    return _with_indicators(column, model.exog.vars, model.exog.values2d)


def _with_absorbed(column: Column, model: Any) -> Column:
    """Add the terms that an AbsorbingLS absorbs, for which linearmodels has no public member.

    Categorical terms are listed as fixed effects. Terms that involve a continuous variable go in a footnote.
    """
    absorbed = model._absorb_inter
    effects = [str(name) for name in absorbed.cat.columns]
    continuous_terms = [str(name) for name in absorbed.cont.columns]
    for interaction in model._interaction_list:
        categories = [str(name) for name in interaction.cat.columns]
        if interaction.cont.columns.empty:
            effects.append(":".join(categories))
        continuous_terms += [":".join([*categories, str(name)]) for name in interaction.cont.columns]
    footnotes = []
    if continuous_terms:
        footnotes.append(f"also absorbs {listing(continuous_terms)}.")
    if effects or continuous_terms:
        footnotes.append("the R-squared includes the absorbed terms.")
    return replace(column, effects=effects, footnotes=footnotes, has_unnamed_effects=_has_default_name(effects))


def _statsmodels_column(results: Any) -> Column | None:
    """Read a fitted model of statsmodels. Return None for any other of its objects."""
    if not (hasattr(results, "params") and hasattr(results, "model")):
        return None
    model = results.model
    if np.ndim(results.params) != 1:
        raise PanelFrontierError(
            f"A {type(model).__name__} fit has several sets of coefficients, but a column can show only one. Leave it "
            "out, and print its own summary()."
        )
    coefficients = _statsmodels_coefficients(results)
    has_std_errors = (coefficients["std_errors"] > 0).any()
    std_error_kind = _statsmodels_covariance_label(results) if has_std_errors else "none"
    nobs = _statsmodels_nobs(results)
    rsquared = _member_or_nan(results, "rsquared")
    dependent = model.endog_names
    column = Column(
        coefficients,
        dependent=", ".join(map(str, dependent)) if isinstance(dependent, list) else str(dependent),
        estimator=type(model).__name__,
        std_error_kind=std_error_kind,
        cov_estimator="unadjusted" if std_error_kind in (_HESSIAN, _INFORMATION_MATRIX) else None,
        effects=[],
        nobs=nobs,
        rsquared=rsquared,
        loglik=_member_or_nan(results, "llf") if np.isnan(rsquared) else np.nan,
    )
    if _is_a(_inner_results(results), "LikelihoodModelResults"):
        column = _with_model_details(column, results)
    column = _with_penalty_footnote(column, results)
    regressors: Any = getattr(model, "exog", None)
    regressor_count = np.shape(regressors)[1] if np.ndim(regressors) == 2 else 0
    return _with_indicators(column, coefficients.index[:regressor_count], regressors)


def _inner_results(results: object) -> object:
    """Return the results inside the wrapper that statsmodels uses to attach pandas labels."""
    return getattr(results, "_results", results)


def _member_or_nan(results: object, member: str) -> Any:
    """Return a statistic, or NaN if the model does not define it or its data were removed."""
    try:
        value = getattr(results, member)
    except (AttributeError, NotImplementedError, TypeError, ValueError):
        return np.nan
    return np.nan if value is None else value


def _statsmodels_nobs(results: Any) -> int:
    nobs = _member_or_nan(results, "nobs")
    if not np.isnan(nobs):
        return int(nobs)
    if results.model.endog is None:
        raise PanelFrontierError("This statsmodels result has lost its data. Compare it before calling remove_data().")
    return len(results.model.endog)


def _statsmodels_coefficients(results: Any) -> pd.DataFrame:
    names = results.params.index if isinstance(results.params, pd.Series) else results.model.data.param_names
    count = len(results.params)
    if names is None or len(names) != count:
        raise PanelFrontierError(
            f"The {count} parameters of this {type(results.model).__name__} fit have no names. Fit it to a "
            "DataFrame or from a formula."
        )
    inference = [np.broadcast_to(_member_or_nan(results, member), count) for member in ("bse", "tvalues", "pvalues")]
    table = coefficient_frame(names, results.params, *inference)
    # The comparison prints a coefficient as dropped if both it and its standard error are zero.
    table.loc[(table["params"] == 0) & table["std_errors"].isna(), "std_errors"] = 0.0
    return table


def _statsmodels_covariance_label(results: Any) -> str:
    """Name the kind of standard errors. statsmodels says "nonrobust" for least squares and for likelihoods alike."""
    cov_type = str(getattr(results, "cov_type", "nonrobust"))
    if cov_type != "nonrobust":
        return cov_type
    model = results.model
    if _is_a(model, "PHReg") and model.groups is not None:
        # PHReg clusters by the groups that its fit() was given, and does not record that in cov_type.
        return "clustered"
    if _is_a(model, "GLM"):
        # It is the expected or the observed information, depending on options that the results do not all record.
        return _INFORMATION_MATRIX
    if any(_is_a(model, class_name) for class_name in _LIKELIHOOD_MODELS):
        return _HESSIAN
    return "unadjusted"


def _quantile_covariance_label(results: Any) -> str:
    """Work out the ``vcov`` option of QuantReg, which its results do not record.

    The option "iid" gives exactly s^2 q (1 - q) (X'X)^-1, where s is the sparsity and q the quantile. At the median the
    two options give the same standard errors.
    """
    x = results.model.exog
    if x is None:
        return "not recorded"
    iid_covariance = results.sparsity**2 * results.q * (1 - results.q) * np.linalg.pinv(x.T @ x)
    is_iid = np.allclose(np.diag(results.cov_params()), np.diag(iid_covariance), rtol=_SAME_FORMULA_TOLERANCE, atol=0)
    return "unadjusted" if is_iid else "robust"


def _with_model_details(column: Column, results: Any) -> Column:
    """Correct the entries that mean something else in this kind of model, and add those that identify the model."""
    model = results.model
    if _is_a(model, "GLM"):
        family = f"{type(model.family).__name__}, {type(model.family.link).__name__.lower()} link"
        column = replace(column, extra_rows={"Family": family})
    if _is_a(model, "GEE"):
        # Estimating equations have no likelihood. statsmodels' figure is that of independent observations.
        return replace(column, loglik=np.nan)
    if _is_a(model, "QuantReg"):
        return replace(
            column, std_error_kind=_quantile_covariance_label(results), extra_rows={"Quantile": fixed(float(results.q))}
        )
    if _is_a(model, "RLM"):
        return replace(column, std_error_kind=f"Huber {results.fit_options['cov']}")
    if _is_a(model, "MixedLM"):
        footnotes = [f"variances and covariances are ratios to the residual variance, which is {results.scale:.4g}."]
        if results.method == "REML":
            footnotes.append("the log-likelihood is the restricted one (REML).")
        return replace(column, footnotes=footnotes)
    if _is_a(model, "_ConditionalModel"):
        return replace(column, has_unnamed_effects=True, footnotes=["the groups' effects are conditioned out."])
    return column


def _with_penalty_footnote(column: Column, results: object) -> Column:
    """Say what a penalty, if the fit has one, means for its standard errors."""
    results_class = type(_inner_results(results)).__name__
    if results_class == "RegularizedResults":
        footnote = "the estimates are penalised, and have no standard errors."
    elif results_class.startswith("L1"):
        footnote = "the estimates are penalised, and the standard errors do not allow for that."
    elif getattr(results, "regularized", False):
        footnote = "the regressors were selected by a penalty, and the standard errors take the selection as given."
    else:
        return column
    return replace(column, footnotes=[*column.footnotes, footnote])
