"""How mean inefficiency moves with its determinants."""

import numpy as np
import pandas as pd

from panelfrontier.errors import PanelFrontierError
from panelfrontier.inference.fit import Fit
from panelfrontier.likelihood.composed_error import LN_U, MU
from panelfrontier.likelihood.statistics import likelihood_of, require_estimates, unit_index
from panelfrontier.numerics.groups import Array
from panelfrontier.report.tables import Frame


def marginal_effects(fit: Fit) -> pd.DataFrame:
    require_estimates(fit)
    likelihood, params = likelihood_of(fit), fit.estimate.params
    indices, index, distribution = likelihood.indices(params), unit_index(fit), likelihood.distribution
    assert distribution is not None
    mu, ln_variance = (np.broadcast_to(indices[block], len(index)) for block in (MU, LN_U))
    effects: dict[str, Array] = {}
    for role, block, step in (("mu", MU, 1e-4 * np.exp(ln_variance / 2)), ("skedastic", LN_U, 1e-4)):
        moves = [(move, 0) if block == MU else (0, move) for move in (step, -step)]
        up, down = (distribution(mu + a, ln_variance + b).moments()[0] for a, b in moves)
        names = fit.design.blocks[role].names if role in fit.design.blocks else []
        for name, coefficient in zip(names, params[likelihood.spans[block]], strict=False):
            effects[name] = effects.get(name, 0) + coefficient * (up - down) / (2 * step)
    effects.pop("Intercept", None)
    if not effects:
        raise PanelFrontierError("Inefficiency has no determinants here. Build the model with mu= or skedastic=.")
    return Frame(effects, index)
