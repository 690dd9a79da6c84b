"""One instance of every model. Add a line here, and it runs the contract suite."""

from functools import cache

import numpy as np
from support import small_panel

import panelfrontier as pfr

_LINEAR = "y ~ log(k) + log(m) | firm"
_FOUR = "y ~ log(k) + log(m) + four | firm"
_INSTRUMENTED = "y ~ log(k) + [log(m) ~ log(z)] | firm"
_CORRELATED = "y ~ log(k) + endog(log(m) + age) | firm"
WITH_FIRM_EFFECTS = {
    "within": (pfr.PanelOLS, _LINEAR, {}),
    "two-way": (pfr.PanelOLS, "y ~ 1 + log(k) + log(m) | firm + year", {"weights": "w"}),
    "lasso": (pfr.AdaptiveLasso, _LINEAR, {}),
    "2sls": (pfr.PanelOLS, _INSTRUMENTED, {}),
    "ec2sls": (pfr.RandomEffects, _INSTRUMENTED, {"instruments": "ec2sls"}),
    "adaptive-gls": (pfr.RandomEffects, _LINEAR, {"skedastic": "age", "degree": 1}),
    "hausman-taylor": (pfr.HausmanTaylor, _CORRELATED, {}),
    "adaptive-ht": (pfr.HausmanTaylor, _CORRELATED, {"skedastic": "age"}),
    "partially-linear": (pfr.PartiallyLinear, "y ~ log(k) + s(log(m), bw=2.5, degree=1) | firm", {}),
    "random": (pfr.RandomEffects, _LINEAR, {}),
}
_IRRELEVANT = "y ~ log(k) + log(m) + log(w) + log(z) | firm"
WITH_THEORY = {
    "constrained": (pfr.RandomEffects, _IRRELEVANT, {"constraints": "log(w) + log(z) = 0"}),
    "constrained-frontier": (pfr.StochasticFrontier, _IRRELEVANT, {"constraints": "log(w) + log(z) = 0"}),
    "monotone": (pfr.PanelOLS, _IRRELEVANT, {"monotone": ["w", "z"]}),
    "monotone-frontier": (pfr.StochasticFrontier, _IRRELEVANT, {"monotone": ["w", "z"]}),
}
MODELS = (
    WITH_FIRM_EFFECTS
    | WITH_THEORY
    | {
        "frontier": (pfr.StochasticFrontier, "y ~ log(k) + log(m)", {"entity": "firm", "skedastic": "age"}),
        "panel-frontier": (pfr.StochasticFrontier, _LINEAR, {"decay": True}),
        "weibull-frontier": (
            pfr.StochasticFrontier,
            "y ~ log(k) + log(m) + skewed | firm",
            {"distribution": "weibull"},
        ),
        "weighted-frontier": (pfr.StochasticFrontier, _LINEAR, {"weights": "firm_weight"}),
        "true-fixed": (pfr.StochasticFrontier, _FOUR, {"heterogeneity": "fixed"}),
        "four-components": (pfr.StochasticFrontier, _FOUR, {"heterogeneity": "random", "persistent": True}),
        "wang-ho": (
            pfr.StochasticFrontier,
            "y ~ log(k) + log(m) + scaled | firm",
            {"heterogeneity": "fixed", "scaling": "scale(log(z))"},
        ),
        "latent-class": (pfr.LatentClassFrontier, "y ~ log(k) + log(m) + split | firm", {}),
        "zero-inefficiency": (pfr.ZeroInefficiencyFrontier, "y ~ log(k) + log(m) + zero", {"entity": "firm"}),
        "control-function": (pfr.StochasticFrontier, _INSTRUMENTED, {}),
        "trends": (pfr.PanelOLS, "y ~ log(k) + log(m) | firm[year]", {}),
        "pooled": (pfr.PooledOLS, _LINEAR, {}),
        "fama-macbeth": (pfr.FamaMacBeth, _LINEAR, {}),
        "between": (pfr.BetweenOLS, _LINEAR, {}),
        "difference": (pfr.FirstDifferenceOLS, _LINEAR, {}),
    }
)
# Fama and MacBeth's errors come from the periods, so they take no clusters, bootstrap or period effects.
CLUSTERING = [name for name in MODELS if name != "fama-macbeth"]
# monotone= has no bootstrap.
BOOTSTRAPPING = [name for name in CLUSTERING if "monotone" not in name]

# These declare a technology, so they need y to be a log, and q = exp(y). A distance function has no y at all.
DECLARED = {
    "constant-returns": (pfr.RandomEffects, "y ~ log(k) + log(m) + log(w) | firm", {"returns": "constant"}),
    "cost-function": (pfr.PanelOLS, "y ~ log(k) + translog(log(m), log(w)) | firm", {"prices": ["m", "w"]}),
    "input-distance": (pfr.PanelOLS, "input_distance(k, m) ~ translog(log(k), log(m), log(q)) | firm", {}),
    "output-distance": (pfr.StochasticFrontier, "output_distance(q) ~ log(k) + log(m) + log(q) | firm", {}),
}
# These lose each firm's first row, cluster only by firm, and have no likelihood, elasticities or efficiency.
_LAGGED = "y ~ lag(y) + log(k) + log(m) | firm"
DYNAMIC = {
    "difference-gmm": (pfr.DynamicPanel, _LAGGED, {"max_lag": 3}),
    "system-gmm": (
        pfr.DynamicPanel,
        "y ~ lag(y) + log(k) + predet(log(m)) | firm",
        {"dynamic": "system", "collapse": True, "transform": "orthogonal"},
    ),
    "bias-corrected": (pfr.DynamicPanel, _LAGGED, {"dynamic": "bias-corrected"}),
}
# These cluster only by firm, and have no likelihood or efficiency. Their output also contains tfp().
_PROXIED = {"state": "log(k)", "proxy": "proxy", "degree": 2, "markov_degree": 1}
PROXY = {
    "levinsohn-petrin": (pfr.ProductionFunction, f"{_LINEAR} + year", _PROXIED | {"method": "lp"}),
    "acf": (pfr.ProductionFunction, _LINEAR, _PROXIED | {"state": "log(k) + log(m)"}),
}
ALL_MODELS = MODELS | DECLARED | DYNAMIC | PROXY


def with_output(data):
    return data.assign(q=np.exp(data.y))


def build(name, data, **more):
    model, formula, options = ALL_MODELS[name]
    if name in DECLARED:
        data = with_output(data)
    return model.from_formula(formula, data, time="year", **options | more)


@cache
def fitted(name):
    return build(name, small_panel()).fit()
