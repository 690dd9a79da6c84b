"""The warnings about data that a proxy estimator can use, but that are probably not what it needs."""

import numpy as np
from scipy import stats

from panelfrontier.data.labels import Labels
from panelfrontier.design.dependent_variable import cannot_be_logs
from panelfrontier.design.design import Design
from panelfrontier.errors import DataWarning, Diagnostic
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import listing
from panelfrontier.numerics.groups import Array
from panelfrontier.proxy.options import PROXY, InputTerms

# Sizes of firms in levels have a far higher skewness than this, and their logs a far lower one.
_MAX_SKEWNESS_OF_LOGS = 3
# A continuous proxy has no ties, and rounding leaves far fewer than this share at its minimum.
_MAX_SHARE_AT_MINIMUM = 0.05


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
