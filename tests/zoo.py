"""One instance of every model. Add a line here, and it runs the contract suite."""

from functools import cache

from support import small_panel

import panelfrontier as pfr

_LINEAR = "y ~ log(k) + log(m) | firm"
WITH_FIRM_EFFECTS = {
    "within": (pfr.PanelOLS, _LINEAR, {}),
    "two-way": (pfr.PanelOLS, "y ~ 1 + log(k) + log(m) | firm + year", {"weights": "w"}),
    "lasso": (pfr.AdaptiveLasso, _LINEAR, {}),
    "random": (pfr.RandomEffects, _LINEAR, {}),
}
MODELS = WITH_FIRM_EFFECTS | {
    "pooled": (pfr.PooledOLS, _LINEAR, {}),
    "between": (pfr.BetweenOLS, _LINEAR, {}),
    "difference": (pfr.FirstDifferenceOLS, _LINEAR, {}),
}


def build(name, data, **more):
    model, formula, options = MODELS[name]
    return model.from_formula(formula, data, time="year", **options | more)


@cache
def fitted(name):
    return build(name, small_panel()).fit()
