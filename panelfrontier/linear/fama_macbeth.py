"""The cross-sectional regressions, one for each period, that Fama and MacBeth (1973) average."""

import numpy as np
import pandas as pd

from panelfrontier.core.regression import total_sum_of_squares
from panelfrontier.design.design import Design
from panelfrontier.linear.within import untransformed_regression
from panelfrontier.numerics.groups import scale_rows
from panelfrontier.numerics.least_squares import LeastSquares


def regressions_by_period(design: Design) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a table of each period's coefficients, and a table of its R-squared and adjusted R-squared.

    The regressions are OLS, or weighted least squares if the model has weights. The R-squared is then weighted too.
    A period's row is NaN if it has fewer observations than regressors, or if its regressors are collinear.
    """
    periods = design.require_timeline("FamaMacBeth").labels
    regression = untransformed_regression(design.substituted)
    response = scale_rows(design.y, design.root_weights)
    has_constant = design.spec.constant is not None
    regressor_count = regression.x.shape[1]
    coefficients = np.full((periods.groups.size, regressor_count), np.nan)
    rsquared = np.full((periods.groups.size, 2), np.nan)

    order = np.argsort(periods.codes, kind="stable")
    rows_by_period = np.split(order, np.cumsum(periods.groups.counts)[:-1])
    for period, rows in enumerate(rows_by_period):
        nobs = len(rows)
        if nobs < regressor_count:
            continue
        solver = LeastSquares(regression.x[rows])
        if solver.redundant:
            continue
        y = regression.y[rows]
        coefficients[period] = solver.solve(y)

        weights = None if regression.weights is None else regression.weights[rows]
        total_ss = total_sum_of_squares(response[rows], weights, has_constant)
        unexplained_share = np.sum(solver.residuals(y) ** 2) / total_ss if total_ss else np.nan
        rsquared[period, 0] = 1 - unexplained_share
        if nobs > regressor_count:
            rsquared[period, 1] = 1 - unexplained_share * (nobs - int(has_constant)) / (nobs - regressor_count)

    index = periods.levels.rename(periods.name)
    coefficients = design.spec.substitution.coefficients(coefficients)
    return pd.DataFrame(coefficients, index, design.spec.names), pd.DataFrame(rsquared, index)
