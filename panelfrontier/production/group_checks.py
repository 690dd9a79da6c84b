"""Check that the groups of a metafrontier have the same formula, the same scale and no observations in common."""

import itertools
from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd

from panelfrontier.core.fit import Fit
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.errors import DataError, Diagnostic, PanelFrontierError
from panelfrontier.formula.python_text import names_in
from panelfrontier.frontier.maximum import require_estimates
from panelfrontier.messages.issuing import warn
from panelfrontier.messages.wording import counted, listing
from panelfrontier.numerics.groups import Array, stack_columns
from panelfrontier.specification.same_constraints import have_same_constraints

# A column is continuous if at least 99% of its values are distinct. Ties by chance are then rare.
_DISTINCT_SHARE_IF_CONTINUOUS = 0.99
# A mean that is within this many standard deviations of 0 or 1 in every group is not a coincidence. The margin allows
# for single precision.
_CENTRING_TOLERANCE = 1e-6
# A column whose values repeat this many times or more, on average, is not checked for centring. It may be a centred
# trend, which has the same mean in every group of a balanced panel.
_MAX_OBSERVATIONS_PER_VALUE = 10


def check_groups(fits: Mapping[Hashable, Fit]) -> None:
    """Raise an error where the metafrontier of these fits would be wrong, and warn where it may be."""
    first_group, first_fit = next(iter(fits.items()))
    reference = first_fit.spec
    for group, fit in fits.items():
        spec = fit.spec
        if not fit.estimate.maximum or fit.estimate.latent_classes or spec.constant is None:
            raise PanelFrontierError(
                f"The fit of the group {group!r} is not a single frontier with an intercept. Use StochasticFrontier, "
                "without heterogeneity='fixed'."
            )
        require_estimates(fit)
        if spec.cost != reference.cost:
            raise PanelFrontierError(
                f"Of {first_group!r} and {group!r}, only one is a cost frontier. Fit all groups with the same cost=."
            )
        _check_same_levels(spec, reference)
        unshared_terms = {spec.response, *spec.names} ^ {reference.response, *reference.names}
        if unshared_terms:
            raise PanelFrontierError(
                f"The fits of {first_group!r} and {group!r} differ in {listing(sorted(unshared_terms))}. Fit all "
                "groups with the same formula."
            )
        _check_same_transformations(spec, reference)
        if not have_same_constraints(spec, reference):
            raise PanelFrontierError(
                f"The fits of {first_group!r} and {group!r} have different constraints. Fit all groups with the same "
                "constraints=, returns= and prices=, which the metafrontier then satisfies too."
            )

    data = {}
    for group, fit in fits.items():
        data[group] = stack_columns(fit.design.y, regressors_in_order(fit.design, reference.names))
    _check_no_overlap({group: fit.design for group, fit in fits.items()}, data)
    _warn_if_centred_within_groups([reference.response, *reference.names], list(data.values()))


def regressors_in_order(design: Design, names: list[str]) -> Array:
    """Return the design matrix with its columns in the order of ``names``."""
    return design.x[:, [design.spec.names.index(name) for name in names]]


def _categorical_levels(spec: ModelSpec) -> dict[str, set[str]]:
    levels = {}
    for product in spec.plan:
        for coding in product.codings:
            if coding.levels is not None:
                levels[coding.factor.name] = set(map(str, coding.levels))
    return levels


def _check_same_levels(spec: ModelSpec, reference: ModelSpec) -> None:
    """Require the same levels of each categorical variable. With another base level, a dummy's meaning would differ."""
    levels = _categorical_levels(spec)
    reference_levels = _categorical_levels(reference)
    for name in sorted(levels.keys() & reference_levels.keys()):
        unshared = levels[name] ^ reference_levels[name]
        if unshared:
            raise DataError(
                f"The groups differ in the levels of {name}: not all have {listing(sorted(unshared), quote=True)}. "
                "Keep only the levels that every group has, or leave the term out."
            )


def _check_same_transformations(spec: ModelSpec, reference: ModelSpec) -> None:
    """Require each term to be the same function of the data in every group, which center(x) is not."""
    remedy = "Compute it as a column of the whole data set, before you split the data into groups."
    for factor, dependence in {spec.response_factor: spec.response_dependence, **spec.regressor_dependences}.items():
        if dependence.uses_sample:
            raise PanelFrontierError(
                f"{factor.name} depends on statistics of each group's own sample, so it differs between the groups. "
                f"{remedy}"
            )
        for name in names_in(factor.code).values:
            if _numbers_differ(spec.scope.context.get(name), reference.scope.context.get(name)):
                raise PanelFrontierError(f"In {factor.name}, your variable {name} differs between the groups. {remedy}")


def _numbers_differ(first: object, second: object) -> bool:
    """Whether two numbers, or two lists of numbers, differ. Any other objects count as equal."""
    try:
        return not np.array_equal(np.asarray(first, float), np.asarray(second, float), equal_nan=True)
    except (TypeError, ValueError):
        return False


def _is_centred_or_scaled(column: Array) -> bool:
    """Whether a column has a mean of 0 or 1, or is the log of a column with a mean of 1.

    A column with few distinct values never counts.
    """
    if len(np.unique(column)) <= len(column) / _MAX_OBSERVATIONS_PER_VALUE:
        return False
    with np.errstate(over="ignore"):
        deviations = np.array([column.mean(), column.mean() - 1, np.exp(column).mean() - 1])
    return bool((np.abs(deviations) < _CENTRING_TOLERANCE * column.std()).any())


def _warn_if_centred_within_groups(names: list[str], data_by_group: list[Array]) -> None:
    """Warn about columns that were centred or scaled in each group before the fit, which the formula cannot show."""
    centred = []
    for j, name in enumerate(names):
        if all(_is_centred_or_scaled(data[:, j]) for data in data_by_group):
            centred.append(name)
    if centred:
        message = (
            f"{listing(centred)} appears to be centred or scaled within each group, which removes the differences "
            "that a metafrontier measures. Centre it on the whole sample's mean."
        )
        warn(Diagnostic("centred-in-groups", message))


def _hash_observations(data: Array, identifiers: Array | None) -> pd.Index:
    """Hash each observation's values, in single precision, together with its identifier if it has one."""
    # Adding 0.0 turns -0.0 into 0.0, which has a different hash.
    frame = pd.DataFrame(data.astype(np.float32) + 0.0)
    if identifiers is not None:
        frame["label"] = identifiers
    return pd.Index(pd.util.hash_pandas_object(frame, index=False))


def _panel_identifiers(design: Design, with_time: bool) -> Array:
    """Hash each observation's firm, and optionally its period."""
    dimensions = [design.firms]
    if with_time:
        dimensions.append(design.require_timeline("metafrontier()").labels)
    frame = pd.DataFrame({j: labels.levels.astype(str)[labels.codes] for j, labels in enumerate(dimensions)})
    identifiers: Array = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    return identifiers


def _check_no_overlap(designs: Mapping[Hashable, Design], data: Mapping[Hashable, Array]) -> None:
    """Raise an error if two groups share observations, and warn if they may.

    An observation is identified by its values, and by its firm and period if the fits have them. Its position in the
    data cannot be used, because polars has no index and reset_index() makes a new one.
    """
    all_have_firms = all(design.firm for design in designs.values())
    all_have_time = all(design.timeline for design in designs.values())
    hashes = {}
    for group, design in designs.items():
        identifiers = _panel_identifiers(design, all_have_time) if all_have_firms else None
        hashes[group] = _hash_observations(data[group], identifiers)

    for first, second in itertools.combinations(designs, 2):
        n_shared = int(hashes[second].isin(hashes[first]).sum())
        if not n_shared:
            continue
        both_fits = f"The fits of {first!r} and {second!r}"
        if all_have_firms or _cannot_match_by_chance(designs[first], data[first], designs[second], data[second]):
            problem = f"{both_fits} overlap in {counted(n_shared, 'observation')}."
            remedy = "Put each observation in only one group."
            if all_have_firms and not all_have_time:
                remedy += " If a firm only has the same values in two periods, fit with time= to tell them apart."
            raise DataError(f"{problem} {remedy}")
        message = (
            f"{both_fits} may overlap: {n_shared:,} of their observations have the same values in both. If they are "
            "the same observations, put each in only one group. Fit with entity= to tell them apart."
        )
        warn(Diagnostic("overlapping-groups", message))


def _cannot_match_by_chance(first: Design, first_data: Array, second: Design, second_data: Array) -> bool:
    """Whether equal rows in two groups must be the same observation.

    They must if a column of the larger group is continuous, or if some equal rows also have the same index label.
    """
    larger = max(first_data, second_data, key=len)
    if any(len(np.unique(column)) >= _DISTINCT_SHARE_IF_CONTINUOUS * len(larger) for column in larger.T):
        return True
    first_hashes = _hash_observations(first_data, pd.util.hash_pandas_object(first.index).to_numpy())
    second_hashes = _hash_observations(second_data, pd.util.hash_pandas_object(second.index).to_numpy())
    return bool(first_hashes.isin(second_hashes).any())
