"""The designs of the coverage benchmark. Each study yields its rows' names and outcomes for one sample."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

import panelfrontier as pfr
from panelfrontier import fit

LINEAR, POOLED = "y ~ x1 + x2 | firm", "y ~ x1 + x2"
PERIODS, SPREAD = 6, np.sqrt(0.1)
# The scale of a half-normal whose standard deviation is SPREAD.
SCALE = SPREAD / np.sqrt(1 - 2 / np.pi)
STUDIES = {}


def study(samples):
    """Register a study. ``samples`` is their number in every design, or a dict of that number for some designs."""

    def register(function):
        STUDIES[function] = samples
        return function

    return register


@dataclass
class Panel:
    rng: np.random.Generator
    firms: int
    balanced: bool

    def normal(self, by_row=True):
        return self.rng.normal(size=(self.firms, PERIODS if by_row else 1))

    def half_normal(self, by_row=False):
        return SCALE * np.abs(self.normal(by_row))

    def persistent_noise(self, rho):
        noise = self.normal()
        for t in range(1, PERIODS):
            noise[:, t] = rho * noise[:, t - 1] + np.sqrt(1 - rho**2) * noise[:, t]
        return SPREAD * noise

    def draw(self, u=None, *, correlated=False, noise=None, **more):
        """Y = 1 + x1 / 2 + x2 / 2 - u + noise. An unbalanced panel has firms of 2 to 6 periods."""
        u, noise = self.half_normal() if u is None else u, SPREAD * self.normal() if noise is None else noise
        x1, x2 = (self.normal(False) + self.normal() + correlated * u for _ in range(2))
        x1, x2 = more.pop("x1", x1), more.pop("x2", x2)
        firm, t = np.indices((self.firms, PERIODS))
        columns = {"firm": firm, "t": t, "x1": x1, "x2": x2, "u": u, "y": 1 + (x1 + x2) / 2 - u + noise, **more}
        data = pd.DataFrame({name: np.broadcast_to(values, t.shape).ravel() for name, values in columns.items()})
        first = self.rng.integers(0, PERIODS - 1, self.firms) * (not self.balanced)
        return data[data.t >= first[data.firm]].reset_index(drop=True)


def covers(bounds, truth):
    """NaN where there is no interval."""
    lower, upper = np.asarray(bounds[["lower", "upper"]], float).T
    return np.where(np.isnan(lower), np.nan, (lower - 1e-9 <= truth) & (truth <= upper + 1e-9))


def slopes(res):
    return covers(res.conf_int().loc[["x1", "x2"]], 0.5)


def rejects(test):
    if "too often" in test.note:
        warnings.warn(test.note, pfr.EstimationWarning, stacklevel=1)
    return np.nan if np.isnan(test.pvalue) else test.pvalue < 0.05


def by_firm(data, column="u"):
    return data.groupby("firm")[column].first().to_numpy()


def frontier(formula, data, cov_type="unadjusted", **options):
    return pfr.StochasticFrontier.from_formula(formula, data, **options).fit(cov_type=cov_type)


def each(title, table, truths):
    return [(f"{title}: {name}", covers(table.loc[[name]], truth)) for name, truth in truths.items()]


@study(400)
def within(panel):
    data = panel.draw(correlated=True)
    model = pfr.PanelOLS.from_formula(LINEAR, data, time="t")
    for kind in ("robust", "clustered", "kernel", "autocorrelated", "unadjusted"):
        yield f"slopes, {kind}", slopes(res := model.fit(cov_type=kind))
    yield "test: wald_test", rejects(res.wald_test("x1 = x2 = 0.5"))
    yield "test: returns_to_scale", res.returns_to_scale(["x1", "x2"]).pvalue < 0.05
    yield "test: serial_correlation", rejects(res.serial_correlation())
    yield "test: pesaran_cd", rejects(res.pesaran_cd)
    yield "bootstrap, residual", slopes(res.bootstrap(199))
    yield "bootstrap, wild", slopes(model.fit(cov_type="clustered").bootstrap(199))
    res = fit("y ~ x1 + x2 | firm", panel.draw(0).assign(y=lambda d: d.y - (d.x1 + d.x2) / 2))
    for name, test in {
        "f_statistic": res.f_statistic,
        "f_pooled": res.f_pooled,
        "breusch_pagan": res.breusch_pagan(),
    }.items():
        yield f"test: {name}", rejects(test)


@study(300)
def random_effects(panel):
    data = panel.draw()
    for model, kind in (
        (pfr.PooledOLS, "clustered"),
        (pfr.BetweenOLS, "unadjusted"),
        (pfr.FirstDifferenceOLS, "clustered"),
        (pfr.RandomEffects, "unadjusted"),
    ):
        res = model.from_formula(LINEAR, data, time="t").fit(cov_type=kind)
        yield f"{model.__name__}, {kind}", slopes(res)
    forms = {
        "contrast": {},
        "regression": {"method": "regression"},
        "clustered": {"robust": True},
        "jackknife": {"robust": "jackknife"},
    }
    for name, options in forms.items():
        yield f"test: hausman, {name}", rejects(res.hausman(**options))
    scale = np.exp(panel.normal(False) / 2)
    data = panel.draw(noise=SPREAD * scale * panel.normal(), w=scale**-2)
    for sums in (False, True):
        res = pfr.RandomEffects.from_formula(LINEAR, data, weights="w", weighted_theta=sums).fit()
        yield f"weights, weighted_theta={sums}", slopes(res)
    yield "test: hausman, weights", rejects(res.hausman("regression"))
    w = panel.normal(False)
    data = panel.draw(SPREAD * np.exp(w / 2) * panel.normal(False), w=w)
    yield "adaptive GLS", slopes(pfr.RandomEffects.from_formula(LINEAR, data, skedastic="w").fit())


@study(200)
def instruments(panel):
    z1, z2, noise = panel.normal(False) + panel.normal(), panel.normal(), SPREAD * panel.normal()
    data = panel.draw(noise=noise, x2=z1 + z2 + noise + panel.normal(), z1=z1, z2=z2)
    formula = "y ~ x1 + [x2 ~ z1 + z2] | firm"
    for name, kind in (("Sargan", "unadjusted"), ("Hansen", "clustered")):
        yield f"2SLS, {kind}", slopes(res := fit(formula, data, cov_type=kind))
        yield f"test: {name}", rejects(res.overidentification())
    for kind in ("g2sls", "ec2sls"):
        yield kind.upper(), slopes(pfr.RandomEffects.from_formula(formula, data, instruments=kind).fit())
    u, level, other = panel.half_normal(), panel.normal(False), panel.normal(False) + panel.normal()
    data = panel.draw(u, x1=level + panel.normal(), x2=level + u + panel.normal(False), x3=other, x4=u + panel.normal())
    formula = "y ~ x1 + x3 + endog(x2 + x4) | firm"
    for kind in ("ht", "am", "bms") if panel.balanced else ("ht",):
        yield f"Hausman-Taylor, {kind}", slopes(res := fit(formula, data, time="t", instruments=kind))
        yield f"test: hausman, {kind}", rejects(res.hausman())
        yield f"test: overidentification, {kind}", rejects(res.overidentification())
    yield "Hausman-Taylor, adaptive", slopes(fit(formula, data, skedastic="x3"))


@study(250)
def components(panel):
    res = fit(LINEAR, panel.draw(correlated=True))
    truths = {"sigma2_u": 0.1, "sigma2_v": 0.1, "gamma": 0.5}
    for method in ("analytic", "bootstrap"):
        yield from each(method, res.variance_components(method, reps=99), truths)


@study(100)
def firm_effects(panel):
    data = panel.draw(correlated=True)
    res, u = fit(LINEAR, data, time="t"), by_firm(data)
    best = res.best_firms()
    yield "best_firms holds the best", u.argmin() in best.firms
    yield "max and kernel, all firms at once", covers(best.bounds, u - u.min()).all()
    for method in ("moments", "lasso", "bayes"):
        yield method, covers((found := res.efficiency(method)).conf_int(), u)
        if method == "moments":
            yield (
                "moments, mean",
                abs(found.inefficiency.mean() - SCALE * np.sqrt(2 / np.pi)) < 1.96 * found.mean_std_error,
            )
    boot = fit(LINEAR, panel.draw(0)).bootstrap(199)
    yield "test: effects() against the best, any firm", (boot.effects()["pvalue"] <= 0.05).any()
    yield "test: effects() against a named firm", boot.effects(0)["pvalue"] <= 0.05


@study(100)
def persistent_noise(panel):
    data = panel.draw(correlated=True, noise=panel.persistent_noise(0.6))
    res, u = fit(LINEAR, data, time="t"), by_firm(data)
    yield "best_firms, noise='ar1'", u.argmin() in res.best_firms(noise="ar1").firms
    yield "bayes, noise='ar1'", covers(res.efficiency("bayes", noise="ar1").conf_int(), u)
    yield from each("noise='ar1'", res.variance_components(noise="ar1", reps=59), {"sigma2_u": 0.1, "rho": 0.6})


@study(100)
def refitting(panel):
    data = panel.draw(correlated=True, x3=panel.normal())
    yield "bootstrap, pairs", slopes(fit(LINEAR, data, cov_type="clustered").bootstrap(79, "pairs"))
    res = pfr.AdaptiveLasso.from_formula("y ~ x1 + x2 + x3 | firm", data).fit()
    yield "AdaptiveLasso", slopes(res)
    yield "AdaptiveLasso, bootstrap", slopes(res.bootstrap(59))


@study(100)
def smooth(panel):
    w = panel.rng.uniform(-2, 2, (panel.firms, PERIODS))
    data = panel.draw(x1=w + panel.normal(), w=w).assign(y=lambda d: d.y + np.sin(d.w))
    res, at = fit("y ~ x1 + x2 + s(w) | firm", data), np.linspace(-1.5, 1.5, 7)
    yield "slopes beside s()", slopes(res)
    yield "bootstrap beside s()", slopes(res.bootstrap(99))
    yield "smooth_band", covers(res.smooth_band(at, reps=99), np.sin(at) - np.sin(data.w).mean())
    yield "bayes after s()", covers(res.efficiency("bayes").conf_int(), by_firm(data))
    # Like land or capital, this input hardly moves within firms.
    w = panel.rng.uniform(-2, 2, (panel.firms, 1)) + 0.1 * panel.normal()
    data = panel.draw(w=w).assign(y=lambda d: d.y + d.w / 2)
    res = fit("y ~ x1 + x2 + s(w) | firm", data)
    yield "bayes after s() of a slow input", covers(res.efficiency("bayes").conf_int(), by_firm(data))
    yield "moments after s() of a slow input", covers(res.efficiency("moments").conf_int(), by_firm(data))


@study(150)
def frontiers(panel):
    data = panel.draw(panel.half_normal(True), noise=SPREAD / 2 * panel.normal(), z=panel.normal())
    yield "pooled, sandwich", slopes(frontier(POOLED, data, "robust"))
    yield "pooled, Hessian", slopes(res := frontier(POOLED, data))
    yield "pooled, u", covers(res.efficiency().conf_int(), data.u)
    yield from each("pooled", res.variance_components(), {"sigma2_u": SCALE**2})
    data = panel.draw()
    yield "Pitt and Lee, sandwich", slopes(frontier(LINEAR, data, "clustered"))
    yield "Pitt and Lee, Hessian", slopes(res := frontier(LINEAR, data))
    yield "Pitt and Lee, u", covers(res.efficiency().conf_int(), by_firm(data))
    yield from each("Pitt and Lee", res.variance_components(), {"sigma2_u": SCALE**2})
    yield from each("decay", frontier(LINEAR, data, time="t", decay=True).conf_int(), {"eta": 0})
    yield "test: inefficiency_test", rejects(frontier(LINEAR, panel.draw(0)).inefficiency_test())


@study(100)
def determinants(panel):
    z, noise = panel.normal(), SPREAD / 2 * panel.normal()
    data = panel.draw(np.exp(z / 4) * panel.half_normal(True), noise=noise, z=z)
    yield from each("skedastic=", frontier(POOLED, data, skedastic="z").conf_int(), {"ln_sigma2_u_z": 0.5})
    mean = 0.3 + 0.4 * z
    u = stats.truncnorm.rvs(-mean / 0.4, np.inf, mean, 0.4, random_state=panel.rng)
    res = frontier(POOLED, panel.draw(u, noise=noise, z=z), mu="z")
    yield from each("mu=", res.conf_int(), {"x1": 0.5, "mu_z": 0.4})


@study(50)
def heterogeneity(panel):
    h, u, z = panel.half_normal(), panel.half_normal(True) / 2, panel.normal()
    level, noise = SPREAD / 2 * panel.normal(False), SPREAD / 4 * panel.normal()
    data = panel.draw(u, noise=level + noise)
    for kind in ("fixed", "random"):
        yield f"{kind}: slopes", slopes(res := frontier(LINEAR, data, heterogeneity=kind))
        yield f"{kind}: u", covers(res.efficiency().conf_int(), data.u)
    res = frontier(LINEAR, data, heterogeneity="random", persistent=True)
    yield "test: persistent inefficiency", rejects(res.inefficiency_test("persistent"))
    data = panel.draw(u + h, noise=level + noise, h=h)
    res = frontier(LINEAR, data, heterogeneity="random", persistent=True)
    yield "four components: slopes", slopes(res)
    for name, call in {
        "four components": res.efficiency,
        "by moments": lambda: fit(LINEAR, data).efficiency("four-component"),
    }.items():
        yield f"{name}: transient", covers((found := call()).transient.conf_int(), data.u - data.h)
        yield f"{name}: persistent", covers(found.persistent.conf_int(), by_firm(data, "h"))
        yield f"{name}: overall", covers(found.conf_int(), data.u)
    res = frontier(LINEAR, panel.draw(h * np.exp(z / 2), noise=level + noise, z=z), heterogeneity="fixed", scaling="z")
    yield from each("Wang and Ho", res.conf_int(), {"x1": 0.5, "scaling_z": 0.5})


@study(100)
def findings(panel):
    z, w = panel.normal(), panel.rng.uniform(-2, 2, (2, panel.firms, PERIODS))
    data = panel.draw(np.exp(z / 4) * panel.half_normal(True), noise=SPREAD / 2 * panel.normal(), z=z)
    small, large = (frontier(formula, data, skedastic="z") for formula in (POOLED, "y ~ translog(x1, x2)"))
    yield "test: lr_test", rejects(pfr.lr_test(small, large))
    found, truth = small.mean_marginal_effects(), SCALE * np.sqrt(2 / np.pi) * np.exp(data.z / 4).mean() / 4
    yield "mean_marginal_effects", abs(found["estimate"] - truth) < 1.96 * found["std_error"]
    res = fit("y ~ translog(x1, x2) | firm", panel.draw(correlated=True), cov_type="clustered")
    found = res.mean_elasticities(["x1", "x2"])
    yield "mean_elasticities", abs(found["estimate"] - 0.5) < 1.96 * found["std_error"]
    yield "test: wald_test_terms, translog", res.wald_test_terms().table["pvalue"].iloc[-1] < 0.05
    data = panel.draw(x1=np.cos(w[0]) + panel.normal(), a=w[0], b=(w[0] + w[1]) / 2)
    res = fit("y ~ x1 + x2 + s(a) + s(b) | firm", data.assign(y=data.y + np.cos(data.a) + np.sin(data.b)))
    yield "slopes beside s(a) + s(b)", slopes(res)


@study(60)
def technologies(panel):
    second, noise = panel.rng.random((panel.firms, 1)) < 0.3, SPREAD / 2 * panel.normal()
    data = panel.draw(noise=noise, second=second)
    res = pfr.LatentClassFrontier.from_formula(LINEAR, data.assign(y=data.y + 0.4 * data.second * data.x1)).fit(
        starts=5
    )
    yield from each("latent classes", res.conf_int(), {"class1_x1": 0.5, "class2_x1": 0.9})
    yield "latent classes: u", covers(res.efficiency().conf_int(), by_firm(data))
    data = panel.draw(panel.half_normal() * ~second, noise=noise)
    yield "zero inefficiency: slopes", slopes(res := pfr.ZeroInefficiencyFrontier.from_formula(LINEAR, data).fit())
    yield "zero inefficiency: share", pd.Interval(*res.share_interval(), "both").overlaps(pd.Interval(0.3, 0.3, "both"))
    yield "zero inefficiency: u", covers(res.efficiency().conf_int(), by_firm(data))
    yield (
        "test: share_test",
        rejects(pfr.ZeroInefficiencyFrontier.from_formula(LINEAR, panel.draw(noise=noise)).fit().share_test()),
    )
    z, shock, formula = panel.normal(), panel.normal(), "y ~ x1 + [x2 ~ z] | firm"
    yield "control function", slopes(frontier(formula, panel.draw(noise=noise + shock / 3, x2=z + shock, z=z)))
    yield (
        "test: endogeneity_test",
        rejects(frontier(formula, panel.draw(noise=noise, x2=z + shock, z=z)).endogeneity_test()),
    )
