"""The proxy estimators, written row by row with a weight for each firm.

The derivative of an estimate in a firm's weight is that firm's influence, which gives the clustered covariance.
"""

from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
from scipy import optimize, stats


def polynomial(columns, degree):
    centred = [(column - column.mean()) / column.std() for column in columns]
    terms = [term for order in range(1, degree + 1) for term in combinations_with_replacement(centred, order)]
    return np.column_stack([np.prod(term, axis=0) for term in terms])


def regress(y, x, weights):
    return np.linalg.lstsq(x * np.sqrt(weights)[:, None], y * np.sqrt(weights), rcond=None)[0]


def probit(outcomes, x, weights):
    coefficients = np.zeros(x.shape[1])
    signs = 2 * outcomes - 1
    for _ in range(25):
        index = x @ coefficients
        scores = signs * stats.norm.pdf(index) / stats.norm.cdf(signs * index)
        coefficients += np.linalg.solve((x.T * weights * scores * (scores + index)) @ x, x.T @ (weights * scores))
    return coefficients


class TextbookProxy:
    """Labour l is free, capital k is the state, and the proxy is m."""

    def __init__(self, data, method, translog=False, period_effects=False, exit=False, degree=2, markov_degree=3):
        last_year = data.groupby("firm").year.transform("max")
        data = data.assign(survives=data.year < last_year, is_final=data.year == data.year.max())
        self.data = data.dropna(subset=["y", "l", "k", "m"]).reset_index(drop=True)
        self.method = method
        self.translog = translog
        self.exit = exit
        self.degree = degree
        self.markov_degree = markov_degree
        self.dummies = pd.get_dummies(self.data.year * period_effects).to_numpy(float)
        pairs = self.data.reset_index().merge(self.data.reset_index().eval("year = year + 1"), on=["firm", "year"])
        self.current = pairs.index_x.to_numpy()
        self.lagged = pairs.index_y.to_numpy()
        self.is_late = np.array([0, 1, 0, 1, 0][: 5 if translog else 2], bool) | (method == "acf")

    def terms(self, labour, capital):
        return np.column_stack([labour, capital, labour**2 / 2, capital**2 / 2, labour * capital][: len(self.is_late)])

    def second_stage(self, weights):
        """Return the first stage's own coefficients, its residuals, and v as a function of the other coefficients."""
        y, labour, capital, proxy = self.data[["y", "l", "k", "m"]].to_numpy().T
        x = self.terms(labour, capital)
        powers = polynomial([labour, capital, proxy] if self.method == "acf" else [capital, proxy], self.degree)
        regressors = np.column_stack([powers, x[:, ~self.is_late], self.dummies])
        coefficients = regress(y, regressors, weights)
        phi = powers @ coefficients[: powers.shape[1]]
        others = []
        if self.exit:
            rows = ~self.data.is_final.to_numpy()
            with_constant = np.column_stack([np.ones(len(y)), powers])
            index = with_constant @ probit(self.data.survives.to_numpy()[rows], with_constant[rows], weights[rows])
            others = [stats.norm.cdf(index[self.lagged])]

        def innovations(b):
            w = phi - x[:, self.is_late] @ b
            g = np.column_stack([polynomial([w[self.lagged], *others], self.markov_degree), self.dummies[self.current]])
            return w[self.current] - g @ regress(w[self.current], g, weights[self.current])

        own = coefficients[powers.shape[1] :][: (~self.is_late).sum()]
        return own, y - regressors @ coefficients, innovations

    @property
    def instruments(self):
        return self.terms(self.data.l.to_numpy()[self.lagged], self.data.k.to_numpy()[self.current])

    def estimate(self, start, firm_weights=None):
        weights = np.ones(len(self.data)) if firm_weights is None else firm_weights[self.data.firm].to_numpy()
        own, noise, innovations = self.second_stage(weights)

        def equations(b):
            if self.method == "acf":
                return self.instruments.T @ (weights[self.current] * innovations(b))
            slopes = [(innovations(b + step) - innovations(b - step)) / 2e-4 for step in 1e-4 * np.eye(len(b))]
            return slopes @ (weights[self.current] * (innovations(b) + noise[self.current]))

        params = np.array(start, float)
        params[~self.is_late] = own
        params[self.is_late] = optimize.root(equations, params[self.is_late], tol=1e-10).x
        return params

    def covariance(self, params, step=1e-3):
        firms = self.data.firm.unique()
        influence = []
        for firm in firms:
            above, below = (self.estimate(params, pd.Series(1 + (firms == firm) * h, firms)) for h in (step, -step))
            influence.append((above - below) / (2 * step))
        return np.transpose(influence) @ influence
