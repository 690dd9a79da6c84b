"""The long-run effects of a dynamic model, with Fieller's (1954) confidence intervals."""

import numpy as np
import pandas as pd

from panelfrontier.core.coefficients import delta_method_std_errors
from panelfrontier.core.fit import Fit, cached_statistic
from panelfrontier.dynamic.bias_correction import lag_polynomial
from panelfrontier.dynamic.estimator import DynamicEstimator
from panelfrontier.dynamic.hidden_copies import find_lags_among
from panelfrontier.dynamic.roles import USE_LEVELS, Roles, variables_in
from panelfrontier.errors import Diagnostic, PanelFrontierError
from panelfrontier.messages.issuing import warn, warn_all
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.report.frame import Frame

_COLUMNS = ("estimate", "std_error", "lower", "upper")


def long_run(fit: Fit, roles: Roles, level: float) -> pd.DataFrame:
    """Tabulate n / d for each variable, where n is the sum of its coefficients, and d = 1 - sum(rho)."""
    if roles.other_dynamics:
        raise PanelFrontierError(
            f"long_run() needs the dependent variable to enter only as lag({fit.spec.response}) or a longer lag of "
            f"that, and the model has {listing(roles.other_dynamics)}. {USE_LEVELS}"
        )
    if roles.steady_state is None:
        raise PanelFrontierError(
            "long_run() cannot evaluate the lagged terms in a steady state. Compute any statistic of the sample, such "
            "as a group mean, as a column first."
        )
    warn_all(_diagnose_stored_lags(fit))
    rows = roles.steady_state.weights
    overlapping = roles.steady_state.overlapping
    if overlapping:
        message = (
            f"In the long run, these variables are linear combinations of one another: {listing(overlapping)}. One "
            "cannot change alone, so add up the rows that a change affects. To avoid this, write the same terms at "
            "every lag."
        )
        warn(Diagnostic("overlapping-variables", message))
    labels = list(rows)
    selection = np.array([[row.get(name, 0.0) for name in fit.names] for row in rows.values()])
    selection = selection.reshape(len(labels), len(fit.names))
    is_rho = np.array([name in roles.response_lags for name in fit.names], dtype=float)
    params = fit.estimate.params
    denominator = 1 - is_rho @ params
    if not (denominator > 0 and _is_stable(fit, roles)):
        message = (
            f"The estimated dynamics are not stable, so there are no long-run effects, and the table is NaN. The "
            f"autoregressive coefficients add up to {1 - denominator:.3f}."
        )
        warn(Diagnostic("no-long-run", message))
        return Frame(dict.fromkeys(_COLUMNS, np.full(len(labels), np.nan)), labels)

    estimates = selection @ params / denominator
    std_errors = delta_method_std_errors(fit, (selection + np.outer(estimates, is_rho)) / denominator)
    lower, upper = _fieller_limits(fit, selection, is_rho, level)
    return Frame(dict(zip(_COLUMNS, (estimates, std_errors, lower, upper), strict=True)), labels)


@cached_statistic("stored lags")
def _diagnose_stored_lags(fit: Fit) -> list[Diagnostic]:
    """Return a diagnostic for a regressor that is a lag of another, if the formula does not show that."""
    steady_state = fit.estimator.roles.steady_state if isinstance(fit.estimator, DynamicEstimator) else None
    if steady_state is None:
        return []
    spec = fit.spec
    rows = steady_state.weights.values()
    columns = {name: fit.design.x[:, fit.names.index(name)] for row in rows for name in row}
    data_columns = {
        name: {variable.column for variable in variables_in(spec, product.factors)}
        for product in spec.plan
        for name in product.names
    }
    descriptions = [
        f"{name} is a lag or a difference of {source}"
        for name, source in find_lags_among(fit.design, columns)
        if data_columns[name].isdisjoint(data_columns[source]) and not any({name, source} <= set(row) for row in rows)
    ]
    if not descriptions:
        return []
    message = (
        f"The values show that {listing(descriptions)}. The table treats them as separate variables, so their rows are "
        "not long-run effects. Write lag() or diff() in the formula."
    )
    return [Diagnostic("stored-lag", message)]


def _is_stable(fit: Fit, roles: Roles) -> bool:
    """Tell whether the effect of a shock dies out, which needs every characteristic root inside the unit circle."""
    rho = fit.estimate.params[[fit.names.index(name) for name in roles.response_lags]]
    roots = np.roots(lag_polynomial(np.array(list(roles.response_lags.values()), dtype=int), rho))
    return bool((np.abs(roots) < 1).all())


def _fieller_limits(fit: Fit, selection: Array, is_rho: Array, level: float) -> tuple[Array, Array]:
    """Return the limits of the values r at which a t test does not reject n - r d = 0.

    They are the roots of the quadratic a r^2 - 2 b r + c, which is (n - r d)^2 - t^2 Var(n - r d).
    """
    params = fit.estimate.params
    scaled_cov = fit.distribution.ppf((1 + level) / 2) ** 2 * fit.estimate.cov
    numerators = selection @ params
    denominator = 1 - is_rho @ params
    a = denominator**2 - is_rho @ scaled_cov @ is_rho
    if a <= 0:
        message = (
            f"The autoregressive coefficients add up to {1 - denominator:.3f}, with a standard error of "
            f"{np.sqrt(is_rho @ fit.estimate.cov @ is_rho):.3f}. That is not significantly below 1, so the confidence "
            "intervals of the long-run effects are unbounded."
        )
        warn(Diagnostic("no-long-run", message))
        return np.full(len(selection), -np.inf), np.full(len(selection), np.inf)
    b = numerators * denominator + selection @ scaled_cov @ is_rho
    c = numerators**2 - np.sum(selection @ scaled_cov * selection, axis=1)
    half_width = np.sqrt(np.maximum(b**2 - a * c, 0))
    return (b - half_width) / a, (b + half_width) / a
