"""Read and check the options of ``fit`` that choose the covariance estimator."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, Literal, TypedDict

import pandas as pd

from panelfrontier.arguments.checks import check_choice, check_keywords, check_switches, is_number
from panelfrontier.arguments.types import ColumnLike
from panelfrontier.core.covariance import COMMON_OPTIONS, COV_TYPES, OPTIONS_BY_COV_TYPE, Covariance, lag_bandwidth
from panelfrontier.data.labels import Labels, warn_of_similar_labels
from panelfrontier.data.source import DataSource
from panelfrontier.design.build import build_design
from panelfrontier.design.design import Design
from panelfrontier.design.request import ModelRequest
from panelfrontier.errors import DataError, PanelFrontierError

# The names of all the options, each listed once.
COVARIANCE_OPTIONS = tuple(dict.fromkeys(chain(COMMON_OPTIONS, *OPTIONS_BY_COV_TYPE.values())))


class CovarianceOptions(TypedDict, total=False):
    """The keyword arguments of ``fit`` that configure the standard errors chosen by ``cov_type``.

    Attributes
    ----------
    clusters : str, array_like or a sequence of them
        For ``"clustered"``: one or two cluster variables, given by their column names or their values.
    cluster_entity : bool
        For ``"clustered"``: cluster by firm. This is the default when no other cluster variable is given.
    cluster_time : bool
        For ``"clustered"``: cluster by period.
    group_debias : bool
        For ``"clustered"``: multiply the covariance by G / (G - 1) * (n - 1) / n, with G clusters and n observations.
        The default is False.
    kernel : str
        For ``"kernel"`` and ``"autocorrelated"``: the weights of the lags. One of ``"bartlett"`` (the default),
        ``"parzen"`` and ``"quadratic-spectral"``, or one of linearmodels' aliases for them.
    bandwidth : float
        For ``"kernel"`` and ``"autocorrelated"``: the number of lags. With T periods the default is Newey and West's
        rule, floor(4 * (T / 100) ** (2 / 9)).
    debiased : bool
        Whether to subtract the number of regressors from the degrees of freedom, and to use the t distribution in
        place of the normal. The default is True.
    extra_df : int
        Further degrees of freedom to subtract in the small-sample factor. The default is 0.
    df_correction : {"linearmodels", "stata", "none"}
        The small-sample factor: that of linearmodels (the default), the cluster factor of Stata's xtreg, or no factor,
        as in R's HC0.
    """

    clusters: ColumnLike | Sequence[ColumnLike] | None
    cluster_entity: bool
    cluster_time: bool
    group_debias: bool
    kernel: str | None
    bandwidth: float | None
    debiased: bool
    extra_df: int
    df_correction: Literal["linearmodels", "stata", "none"] | None


def read_covariance(
    design: Design,
    request: ModelRequest | None,
    cov_type: str,
    options: Mapping[str, Any],
    kinds: Sequence[str],
    model_options: Sequence[str],
) -> tuple[Design, Covariance]:
    """Return the design and the covariance estimator that the options describe.

    ``kinds`` are the values of ``Covariance.kind`` that the model supports, and ``model_options`` are the other
    keywords of its ``fit``. If a cluster variable has missing values, the design is rebuilt without those observations.
    """
    check_keywords("fit()", options, [*COVARIANCE_OPTIONS, *model_options])
    spelling = cov_type.lower() if isinstance(cov_type, str) else cov_type
    supported = [name for name, kind in COV_TYPES.items() if kind in kinds]
    if spelling == "pcse" and "pcse" not in kinds:
        raise PanelFrontierError("Only PooledOLS and PanelOLS take cov_type='pcse'. Use cov_type='clustered' here.")
    kind = COV_TYPES[check_choice("cov_type", spelling, supported)]
    _check_options_apply(options, cov_type, kind, kinds)
    _check_option_values(options)
    _check_no_option_is_overruled(options, kind)

    clusters: list[Labels] = []
    bandwidth = None
    if kind == "clustered":
        design, clusters = _cluster_variables(design, request, options)
    elif kind in ("kernel", "autocorrelated"):
        periods = len(design.require_timeline(f"cov_type={cov_type!r}").instants)
        bandwidth = lag_bandwidth(options.get("bandwidth"), periods)
    covariance = Covariance(
        kind,
        clusters,
        kernel=str(options.get("kernel") or "bartlett").lower(),
        bandwidth=bandwidth,
        debiased=bool(options.get("debiased", True)),
        correction=options.get("df_correction") or "linearmodels",
        group_debias=bool(options.get("group_debias")),
        extra_df=int(options.get("extra_df", 0)),
    )
    return design, covariance


def _check_options_apply(options: Mapping[str, Any], cov_type: str, kind: str, supported_kinds: Sequence[str]) -> None:
    """Raise an error for an option that belongs to another covariance estimator."""
    for name in options:
        if name in COMMON_OPTIONS or name in OPTIONS_BY_COV_TYPE.get(kind, ()):
            continue
        required_kind = next(other for other, names in OPTIONS_BY_COV_TYPE.items() if name in names)
        if required_kind in supported_kinds:
            advice = f"Pass cov_type={required_kind!r}."
        else:
            advice = f"This model has no cov_type={required_kind!r}, so leave it out."
        raise PanelFrontierError(f"{name}= has no effect with cov_type={cov_type!r}. {advice}")


def _check_option_values(options: Mapping[str, Any]) -> None:
    """Raise an error for a value that would be misread, such as ``debiased="False"`` or ``extra_df=1.5``."""
    switches = ("debiased", "group_debias", "cluster_entity", "cluster_time")
    check_switches(**{name: options.get(name) for name in switches})
    extra_df = options.get("extra_df", 0)
    if not is_number(extra_df) or extra_df % 1:
        raise PanelFrontierError(f"extra_df must be a whole number of degrees of freedom; got {extra_df!r}.")

    cluster_entity = options.get("cluster_entity")
    excludes_firms = cluster_entity is not None and not cluster_entity
    if excludes_firms and options.get("clusters") is None and not options.get("cluster_time"):
        raise PanelFrontierError(
            "cluster_entity=False leaves nothing to cluster by. Name a variable in clusters=, or leave it out and pass "
            "cov_type='robust'."
        )


def _check_no_option_is_overruled(options: Mapping[str, Any], kind: str) -> None:
    """Raise an error for an option that adjusts the small-sample factor when ``df_correction="none"`` removes it."""
    if options.get("df_correction") != "none":
        return
    # The unadjusted covariance always has a factor, so extra_df still applies to it.
    overruled = ["group_debias"] if kind == "unadjusted" else ["group_debias", "extra_df"]
    for name in overruled:
        if options.get(name):
            raise PanelFrontierError(
                f"{name}={options[name]!r} has no effect with df_correction='none'. Leave one of them out."
            )


def _cluster_variables(
    design: Design, request: ModelRequest | None, options: Mapping[str, Any]
) -> tuple[Design, list[Labels]]:
    """Return the design and the cluster variables. If the options name none, the clusters are the firms."""
    clusters: list[Labels] = []
    if options.get("clusters") is not None:
        design, clusters = named_clusters(design, request, options["clusters"])
    by_time = options.get("cluster_time")
    if options.get("cluster_entity") or not (clusters or by_time):
        clusters.append(design.firms)
    if by_time:
        clusters.append(design.require_timeline("cluster_time").labels)
    return design, clusters


def without_firm_clusters(options: Mapping[str, object], firm: list[str]) -> dict[str, object]:
    """Leave out the options that only ask for clusters by firm, for a model that always has those."""
    remaining = dict(options)
    clusters = remaining.get("clusters")
    if clusters is None or (isinstance(clusters, (str, list)) and clusters in (firm, *firm)):
        remaining.pop("clusters", None)
    if remaining.get("cluster_entity") is True:
        del remaining["cluster_entity"]
    return remaining


def named_clusters(
    design: Design, request: ModelRequest | None, clusters: ColumnLike | Sequence[ColumnLike]
) -> tuple[Design, list[Labels]]:
    """Read the option ``clusters=``, and return the design and the cluster variables on its rows.

    If a cluster variable has missing values, the design is rebuilt without those observations. ``request`` is None
    for a model that was saved or pickled, and so no longer has the user's data.
    """
    items = clusters if isinstance(clusters, (list, tuple)) else [clusters]
    if request is None and all(isinstance(item, str) for item in items):
        raise DataError(
            "A saved or pickled model does not keep the other columns of your data. Pass the clusters' values, or "
            "build the model again to refer to them by name."
        )
    source = copy.copy(request.source) if request else DataSource(pd.DataFrame(index=design.data_index))
    names = source.names_of("clusters", clusters)
    variables = [source.labels(name).take(design.rows) for name in names]
    has_missing_values = any((labels.codes < 0).any() for labels in variables)
    if has_missing_values:
        if request is None:
            raise DataError(
                "clusters= is missing in some rows of the sample. Drop those rows, and build the model again."
            )
        design = build_design(replace(request, source=source, extra_columns=names))
        variables = [source.labels(name).take(design.rows) for name in names]
    for labels in variables:
        is_firm_variable = [labels.name] == design.spec.firm
        if not is_firm_variable:
            warn_of_similar_labels(labels)
    return design, variables
