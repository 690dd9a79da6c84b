"""The checks for data that a proxy estimator could use, but that are probably not what it needs."""

import numpy as np
from scipy import stats

from panelfrontier.data.labels import Labels
from panelfrontier.design.dependent_variable import cannot_be_logs
from panelfrontier.design.design import Design
from panelfrontier.errors import DataWarning, Diagnostic, FormulaError
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.numerics.least_squares import LeastSquares
from panelfrontier.numerics.monomials import evaluate_monomials, monomials
from panelfrontier.proxy.options import PROXY, InputTerms

# Sizes of firms in levels have a far higher skewness than this, and their logs a far lower one.
_MAX_SKEWNESS_OF_LOGS = 3
# A continuous proxy has no ties, and rounding leaves far fewer than this share at its minimum.
_MAX_SHARE_AT_MINIMUM = 0.05
# A column is a stored product if the other inputs leave less than this share of its standard deviation unexplained.
_PRODUCT_TOLERANCE = 1e-3
# That is checked on about this many observations, and only if there are five for each coefficient.
_CHECKED_OBSERVATIONS = 1_000


def _looks_like_levels(values: Array) -> bool:
    return cannot_be_logs(values) or bool(values.min() >= 0 and stats.skew(values) > _MAX_SKEWNESS_OF_LOGS)


def warn_of_levels(design: Design, terms: InputTerms) -> None:
    """Warn of an output or an input that the formula does not log, and whose values do not look like logs."""
    spec = design.spec
    columns = {} if spec.response_dependence.logs else {spec.response: design.y}
    for j in terms.factors_of_production:
        if not spec.dependence(spec.regressor_factors[j]).logs:
            columns[spec.names[j]] = design.x[:, j]
    in_levels = [name for name, values in columns.items() if _looks_like_levels(values)]
    if in_levels:
        message = (
            f"The values of {listing(in_levels)} appear to be levels, and this model needs the output and the inputs "
            f"in logs. Write log({in_levels[0]})."
        )
        warn(Diagnostic("not-in-logs", message), DataWarning)


def check_no_stored_products(design: Design, terms: InputTerms) -> None:
    """Raise an error if an input is a square or a product of the others, which would be taken for a further input."""
    inputs = design.x[:: max(1, design.nobs // _CHECKED_OBSERVATIONS), : terms.input_count]
    powers = monomials(terms.input_count - 1, 2) if terms.input_count > 1 else []
    if not powers or len(inputs) < 5 * len(powers):
        return
    centred = inputs - inputs.mean(axis=0)
    for j in terms.factors_of_production:
        others = np.delete(centred, j, axis=1)
        linear, quadratic = (
            LeastSquares(stack_columns(np.ones(len(inputs)), regressors)).residuals(centred[:, j]).std()
            for regressors in (others, evaluate_monomials(others, powers))
        )
        if quadratic < _PRODUCT_TOLERANCE * centred[:, j].std() < linear:
            raise FormulaError(
                f"{design.spec.names[j]} holds a square or a product of the other inputs. Leave out such columns, and "
                "write translog() of the inputs."
            )


def warn_of_ratios(design: Design) -> None:
    """Warn if the output and an input are divided by the same variable, unless it is common to all firms."""
    spec = design.spec
    dependences = [spec.dependence(factor) for factor in spec.regressor_factors]
    divisors = {variable for term in dependences for variable in term.numeric - term.numerators}
    periods = design.require_timeline("ProductionFunction").labels.groups
    for variable in sorted(divisors & spec.response_dependence.numeric):
        values = design.numeric_values(variable)
        if values is not None and (values != values[periods.first_rows][periods.codes]).any():
            message = (
                f"The output and an input are both divided by {variable.name}. If that is an input too, the estimates "
                "are biased, because the method depends on when each input is chosen. Then write each on its own, as "
                "in log(y) ~ log(l) + log(k). A price index does no harm."
            )
            warn(Diagnostic("common-divisor", message), DataWarning)


def warn_of_free_controls(design: Design, terms: InputTerms) -> None:
    """Warn of a control that OP and LP leave out of the polynomial, because it is not a state."""
    free = [design.spec.names[j] for j in terms.controls if not terms.is_state[j]]
    if free:
        message = (
            f"This method assumes that the proxy does not depend on a control unless that is a state. If it depends on "
            f"{listing(free)}, every coefficient is biased. Name the control in state= too, or use method='acf'."
        )
        warn(Diagnostic("free-control", message))


def warn_of_censored_proxies(design: Design) -> None:
    """Warn of a proxy that is often at its minimum, as log(investment + 1) is where nothing is invested."""
    proxies = design.blocks[PROXY]
    for name, values in zip(proxies.names, proxies.values.T, strict=True):
        count = int((values == values.min()).sum())
        if count > max(1, _MAX_SHARE_AT_MINIMUM * len(values)) and count < len(values):
            message = (
                f"The proxy {name} is at its minimum in {count:,} of {len(values):,} observations. It cannot reveal "
                "productivity there, so the estimates are biased. Set those values to NaN, or use another proxy."
            )
            warn(Diagnostic("censored-proxy", message), DataWarning)


def warn_of_mass_exit(periods: Labels, survives: Array, is_labelled: Array) -> None:
    """Warn if most of a period's firms are never seen again. ``survives`` is NaN in the final period."""
    codes = periods.codes[is_labelled]
    exit_shares = np.bincount(codes, survives[is_labelled] == 0) / np.maximum(np.bincount(codes), 1)
    worst = int(exit_shares.argmax())
    if exit_shares[worst] > 0.5:
        message = (
            f"{exit_shares[worst]:.0%} of the firms have their last row where {periods.name} is "
            f"{periods.levels[worst]}, and exit=True counts them all as closed. If the survey ended there, drop the "
            "later rows."
        )
        warn(Diagnostic("mass-exit", message), DataWarning)
