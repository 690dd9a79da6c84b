"""The dataclasses that a saved file may hold, each under a permanent tag.

The file format consists of these tags, the field names of their classes, and the keys of the cached statistics. To
change any of them, add a step to the migrations, and add files of the new format to the tests.
"""

from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeVar

from panelfrontier.core.covariance import Covariance
from panelfrontier.core.hypothesis import HypothesisTest
from panelfrontier.core.model_results import (
    Classes,
    Dynamic,
    Gls,
    Instrumented,
    Maximum,
    Penalised,
    ProxySolutions,
    SearchRecord,
    SmoothFit,
    VarianceFunction,
)
from panelfrontier.core.regression import Constrained, Estimate, Monotone
from panelfrontier.data.labels import Labels
from panelfrontier.data.lag_history import LagHistory
from panelfrontier.data.periods import Timeline, TimeScale
from panelfrontier.design.design import Block, Design
from panelfrontier.design.evaluation.lookup import Lookup
from panelfrontier.design.evaluation.scope import Scope
from panelfrontier.design.history import History
from panelfrontier.design.matrix import Coding, Product
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.design.theory import Constraint, Theory
from panelfrontier.dynamic.estimator import DynamicEstimator
from panelfrontier.dynamic.options import DynamicOptions
from panelfrontier.dynamic.reading import InstrumentedVariable
from panelfrontier.dynamic.roles import Roles
from panelfrontier.dynamic.steady_state import SteadyState
from panelfrontier.envelopment.fit import Envelopment
from panelfrontier.envelopment.technology import Technology
from panelfrontier.errors import Diagnostic
from panelfrontier.formula.scanner import Factor
from panelfrontier.frontier.estimators.heterogeneity import HeterogeneityEstimator
from panelfrontier.frontier.estimators.latent_classes import LatentClassEstimator
from panelfrontier.frontier.estimators.stochastic_frontier import FrontierEstimator
from panelfrontier.frontier.estimators.zero_inefficiency import ZeroInefficiencyEstimator
from panelfrontier.linear.firm_effects import FirmEffects
from panelfrontier.numerics.additive import Additive
from panelfrontier.numerics.smoother import Smoothing
from panelfrontier.prediction.linear import EffectTables
from panelfrontier.proxy.estimator import ProxyEstimator
from panelfrontier.proxy.options import InputTerms, ProxyOptions
from panelfrontier.specification.ar1_noise import Ar1

_Record = TypeVar("_Record", bound=type)

RECORDS: dict[str, type] = {
    "model spec": ModelSpec,
    "sample": Design,
    "block": Block,
    "labels": Labels,
    "timeline": Timeline,
    "time scale": TimeScale,
    "scope": Scope,
    "lookup": Lookup,
    "lag history": LagHistory,
    "factor": Factor,
    "coding": Coding,
    "product": Product,
    "estimate": Estimate,
    "covariance": Covariance,
    "firm effects": FirmEffects,
    "effect tables": EffectTables,
    "test": HypothesisTest,
    "gls": Gls,
    "variance function": VarianceFunction,
    "instrumented": Instrumented,
    "smooth fit": SmoothFit,
    "smoothing": Smoothing,
    "penalised": Penalised,
    "maximum": Maximum,
    "search": SearchRecord,
    "frontier": FrontierEstimator,
    "heterogeneous": HeterogeneityEstimator,
    "additive": Additive,
    "latent classes": LatentClassEstimator,
    "zero inefficiency": ZeroInefficiencyEstimator,
    "classes": Classes,
    "ar1": Ar1,
    "diagnostic": Diagnostic,
    "theory": Theory,
    "constraint": Constraint,
    "constrained": Constrained,
    "monotone": Monotone,
    "history": History,
    "dynamic": Dynamic,
    "dynamic estimator": DynamicEstimator,
    "dynamic options": DynamicOptions,
    "instrumented variable": InstrumentedVariable,
    "roles": Roles,
    "steady state": SteadyState,
    "proxy estimator": ProxyEstimator,
    "proxy options": ProxyOptions,
    "proxy solutions": ProxySolutions,
    "input terms": InputTerms,
    "envelopment": Envelopment,
    "technology": Technology,
}
# For each model's class name, the function that turns a loaded Fit or Envelopment into that model's results.
MODELS: dict[str, Callable[[Any], Any]] = {}


def stored_as(tag: str) -> Callable[[_Record], _Record]:
    """Register a dataclass from a higher layer, such as a model's estimator, so that files can hold it."""

    def register(record: _Record) -> _Record:
        RECORDS[tag] = record
        return record

    return register


def restorer(model: str) -> Callable[[Any], Any]:
    """Return the function that turns a loaded fit of this model into its results."""
    # A model registers itself when its public name is first used.
    getattr(import_module("panelfrontier"), model)
    return MODELS[model]
