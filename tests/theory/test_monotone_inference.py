"""Inference under monotone=, where the free fit's standard errors or its Wald test could mislead."""

import numpy as np
import pandas as pd
import pytest

import panelfrontier as pfr

pytestmark = pytest.mark.filterwarnings("ignore::panelfrontier.EstimationWarning")


def codes(res):
    return [diagnostic.code for diagnostic in res.diagnostics]


def heteroskedastic_sample(seed):
    """The true elasticity of labour is 0. Labour follows capital only in the half of the sample that is noisy."""
    rng = np.random.default_rng(seed)
    is_noisy = np.arange(1000) % 2
    capital = rng.normal(size=1000)
    labour = is_noisy * capital + 0.1 * rng.normal(size=1000)
    output = 0.5 * capital + np.where(is_noisy, 0.5, 0.05) * rng.normal(size=1000)
    return np.exp(pd.DataFrame({"k": capital, "l": labour, "y": output}))


def test_robust_intervals_that_are_too_short_come_with_a_warning():
    formula = "log(y) ~ log(k) + log(l)"
    fits = [pfr.fit(formula, heteroskedastic_sample(seed), monotone=True, cov_type="robust") for seed in range(60)]
    binding = [res for res in fits if res.binding]
    errors = [abs(res.params["log(k)"] - 0.5) / res.bse["log(k)"] for res in binding]
    assert np.mean(np.array(errors) > 1.96) > 0.3
    assert all("invalid-standard-errors" in codes(res) for res in binding)
    assert "conservative" not in str(binding[0].summary())
    assert sum("monotonicity-rejected" in codes(res) for res in fits) <= 4

    unadjusted = pfr.fit(formula, heteroskedastic_sample(fits.index(binding[0])), monotone=True)
    assert unadjusted.binding and "invalid-standard-errors" not in codes(unadjusted)


def clustered_fit(seed, elasticity, clusters):
    rng = np.random.default_rng(seed)
    logs = rng.normal(size=(600, 3))
    data = pd.DataFrame(np.exp(logs), columns=["k", "l", "m"]).assign(firm=np.arange(600) // 5)
    data["y"] = np.exp(logs @ [0.5, elasticity, elasticity] + 0.2 * rng.normal(size=600))
    data["region"] = data["firm"] % clusters
    formula = "log(y) ~ translog(log(k), log(l), log(m)) | firm"
    return pfr.fit(formula, data, monotone=True, cov_type="clustered", clusters="region")


def test_few_clusters_reject_a_false_monotonicity_and_not_a_true_one():
    assert sum("monotonicity-rejected" in codes(clustered_fit(seed, 0.02, 12)) for seed in range(30)) <= 2
    assert "monotonicity-rejected" in codes(clustered_fit(0, -0.5, 20))


def test_a_free_fit_without_inefficiency_gives_standard_errors_only_to_the_slopes():
    rng = np.random.default_rng(9)
    k, m = rng.normal(size=(2, 150))
    y = 0.5 * k + 0.1 * m + 0.08 * k * m - 0.08 * m**2 + 0.2 * rng.normal(size=150) - 0.08 * abs(rng.normal(size=150))
    data = np.exp(pd.DataFrame({"k": k, "m": m, "y": y}))
    formula = "log(y) ~ translog(log(k), log(m))"
    free = pfr.fit(formula, data, distribution="half-normal")
    res = pfr.fit(formula, data, distribution="half-normal", monotone=True)
    assert free.sigma2_u < 1e-8 < res.sigma2_u and "undefined-standard-error" in codes(res)
    slopes = res.params.index[1:6]
    assert res.bse[slopes].equals(free.bse[slopes]) and res.bse.drop(slopes).isna().all()


def test_a_fit_that_stopped_early_does_not_claim_to_be_monotone():
    formula = "log(goutput) ~ translog(log(size), log(seed), log(urea)) | id"
    res = pfr.fit(formula, pfr.datasets.rice_farms(), distribution="half-normal", monotone=True, maxiter=1)
    assert "Monotonicity could not be imposed" in " ".join(str(res.summary()).split())
    with pytest.raises(pfr.PanelFrontierError, match="converg"):
        res.regularity()
