"""Panel-corrected standard errors against the formula with the whole covariance matrix of the errors."""

import numpy as np
import pytest
from support import same, small_panel

import panelfrontier as pfr
from panelfrontier.core import covariance


def beck_katz(data, x, residuals):
    errors = data.assign(e=residuals).pivot(index="year", columns="firm", values="e").to_numpy()
    omega = np.nanmean(errors[:, :, None] * errors[:, None, :], axis=0)
    firm, year = data[["firm", "year"]].to_numpy().T
    full = omega[np.ix_(firm, firm)] * (year[:, None] == year)
    projection = np.linalg.pinv(x)
    return projection @ full @ projection.T


@pytest.mark.parametrize(("firms", "missing"), [(8, 0), (25, 0), (12, 0.2)])
def test_pooled_weighted_and_within_fits(firms, missing):
    data = small_panel(firms=firms, periods=16, missing=missing).sample(frac=1, random_state=0)
    options = {"entity": "firm", "time": "year"}
    x = np.column_stack([np.ones(len(data)), data.k])
    root = np.sqrt(data.w.to_numpy())
    model = pfr.PooledOLS.from_formula("y ~ k", data, weights="w", **options)
    pooled = model.fit(cov_type="pcse", df_correction="none")
    same(pooled.cov, beck_katz(data, x * root[:, None], pooled.resid * root))
    within = pfr.fit("y ~ k | firm", data, cov_type="pcse", **options)
    demeaned = data[["k"]] - data.groupby("firm")[["k"]].transform("mean")
    same(within.cov, beck_katz(data, demeaned.to_numpy(), within.resid) * len(data) / within.df_resid)
    assert "panel-corrected (Beck and Katz)" in str(within.summary())


def test_the_tests_of_instruments_use_the_same_covariance():
    data = small_panel(periods=20, missing=0)
    res = pfr.fit("y ~ [log(m) ~ log(z) + w] | firm", data, time="year", cov_type="pcse")
    first = pfr.fit("log(m) ~ log(z) + w | firm", data, time="year", cov_type="pcse")
    same(res.first_stage()["robust_f_stat"], [first.fvalue])
    assert 0 < res.overidentification().pvalue < 1


def test_limits(monkeypatch):
    data = small_panel()
    with pytest.warns(pfr.EstimationWarning, match="Panel-corrected standard errors need many periods"):
        res = pfr.fit("y ~ k | firm", data, time="year", cov_type="pcse")
    with pytest.raises(pfr.PanelFrontierError, match="No available bootstrap"):
        res.bootstrap()
    with pytest.warns(pfr.EstimationWarning, match="firms are independent.*covariance-ignored"):
        res.hausman(robust=False)
    with pytest.raises(pfr.DataError, match="time="):
        pfr.fit("y ~ k | firm", data, cov_type="pcse")
    with pytest.raises(pfr.PanelFrontierError, match="cov_type='pcse'"):
        pfr.RandomEffects.from_formula("y ~ k | firm", data, time="year").fit(cov_type="pcse")
    monkeypatch.setattr(covariance, "_MAX_UNBALANCED_FIRMS", 30)
    with pytest.raises(pfr.DataError, match="at most 30 firms"):
        pfr.fit("y ~ k | firm", data, time="year", cov_type="pcse")
