"""The declared options of each ``from_formula`` agree with the constructor, and users' subclasses can change them."""

import inspect
import re
from typing import get_args, get_type_hints

import pytest
from support import same, small_panel

import panelfrontier as pfr
from panelfrontier.api.fit import FitOptions
from panelfrontier.core.covariance_options import COVARIANCE_OPTIONS
from panelfrontier.frontier.distributions import DISTRIBUTIONS
from panelfrontier.models import options
from panelfrontier.models.base import PanelModel
from panelfrontier.models.hausman_taylor_instruments import INSTRUMENT_SETS
from panelfrontier.numerics.kernel_sums import KERNELS

PUBLIC = [getattr(pfr, name) for name in pfr.__all__]
MODELS = [member for member in PUBLIC if inspect.isclass(member) and issubclass(member, PanelModel)]
FORMULA = "y ~ log(k) + log(m) | firm"
every_model = pytest.mark.parametrize("model", MODELS)


def keyword_defaults(function):
    parameters = inspect.signature(function).parameters.values()
    return [(parameter.name, parameter.default) for parameter in parameters if parameter.kind is parameter.KEYWORD_ONLY]


@every_model
def test_from_formula_has_the_options_and_defaults_of_the_constructor(model):
    shared = {"entity": None, "time": None, "weights": None, "cost": False}
    if "weights" not in model._accepted_features:
        del shared["weights"]
    if "constraints" in model._accepted_features:
        shared |= {"constraints": None, "returns": None, "prices": None}
    if "monotone" in model._accepted_features:
        shared["monotone"] = False
    assert "from_formula" in vars(model)
    assert keyword_defaults(model.from_formula) == [*shared.items(), *keyword_defaults(model.__init__)]


@every_model
def test_from_formula_has_the_types_of_the_constructor(model):
    constructor_types = get_type_hints(model.__init__)
    (shared_options,) = get_args(constructor_types["options"])
    constructor_types |= get_type_hints(shared_options)
    declared_types = get_type_hints(model.from_formula)
    assert ("weights" in constructor_types) == ("weights" in declared_types)
    for name, _ in keyword_defaults(model.from_formula):
        assert declared_types[name] == constructor_types[name], name


@every_model
def test_every_option_is_documented(model):
    for name in inspect.signature(model.from_formula).parameters:
        assert re.search(rf"^(\w+, )*{name}(, \w+)* :", inspect.getdoc(model.from_formula), re.MULTILINE), name
    for name, _ in keyword_defaults(model.__init__):
        assert re.search(rf"^(\w+, )*{name}\b", inspect.getdoc(model), re.MULTILINE), name


@every_model
def test_an_unknown_keyword_is_translated(model):
    with pytest.raises(pfr.PanelFrontierError, match="write entity='firm', time='year'"):
        model.from_formula(FORMULA, small_panel(), index=["firm", "year"])


def test_the_literal_types_list_every_choice():
    assert set(get_args(options.DistributionName)) == set(DISTRIBUTIONS)
    assert set(get_args(options.HausmanTaylorInstruments)) == set(INSTRUMENT_SETS)
    assert set(get_args(options.SmoothingKernel)) == set(KERNELS)


def test_fit_declares_the_options_of_every_model_that_it_can_choose():
    accepted = {"cov_type", *COVARIANCE_OPTIONS}
    for model in (
        pfr.PanelOLS,
        pfr.HausmanTaylor,
        pfr.PartiallyLinear,
        pfr.StochasticFrontier,
        pfr.LatentClassFrontier,
        pfr.DynamicPanel,
        pfr.ProductionFunction,
    ):
        accepted.update(model._option_names(), model._fit_option_names())
    assert set(FitOptions.__annotations__) == accepted


def test_check_rank_of_linearmodels_is_accepted():
    data = small_panel()
    same(pfr.PanelOLS.from_formula(FORMULA, data, check_rank=False).fit().params, pfr.fit(FORMULA, data).params)


def test_a_subclass_can_add_an_option_and_change_a_default():
    class Lenient(pfr.PanelOLS):
        def __init__(self, dependent, exog, *, label="", drop_absorbed=True, **options):
            super().__init__(dependent, exog, drop_absorbed=drop_absorbed, **options)
            self.label = label

    formula = "y ~ log(k) + age | firm"
    model = Lenient.from_formula(formula, small_panel(), label="farms")
    assert isinstance(model, Lenient)
    assert model.label == "farms"
    with pytest.warns(pfr.EstimationWarning, match="absorbed-regressors"):
        assert model.fit().name == "PanelOLS"
    with pytest.raises(pfr.IdentificationError, match="age"):
        Lenient.from_formula(formula, small_panel(), drop_absorbed=False).fit()
    with pytest.raises(pfr.PanelFrontierError, match="Did you mean 'label'"):
        Lenient.from_formula(formula, small_panel(), labell="farms")


def test_a_subclass_can_fix_an_option():
    class Exponential(pfr.StochasticFrontier):
        def __init__(self, dependent, exog, **options):
            super().__init__(dependent, exog, distribution="exponential", **options)

    data = small_panel()
    same(Exponential.from_formula(FORMULA, data).fit().llf, pfr.fit(FORMULA, data, distribution="exponential").llf)
