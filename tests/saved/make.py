"""Write the archive for a new format: python tests/saved/make.py. Never rewrite one that has been released."""

import io
import json
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd  # noqa: F401 (a formula uses it)

sys.path.insert(0, str(Path(__file__).parent.parent))
from support import small_panel
from zoo import ALL_MODELS, DYNAMIC, PROXY, WITH_FIRM_EFFECTS, build, with_output

from panelfrontier import DEA, PanelOLS
from panelfrontier.storage.migrations import FORMAT

data = with_output(small_panel(firms=14, periods=5).round(3))
fits = {name: build(name, data).fit() for name in ALL_MODELS if name not in DYNAMIC | PROXY}
# These need more firms.
fits |= {name: build(name, small_panel()).fit() for name in DYNAMIC | PROXY}
formula = "y ~ center(log(k)) + lag(m) + poly(w, 2) + bs(z, df=3) + C(year, Sum) | firm"
fits["transforms"] = PanelOLS.from_formula(formula, data, time="year").fit(cov_type="clustered", df_correction="stata")
formula = "y ~ log(k) + C(pd.qcut(z, 3)) + I(m / m.groupby(year).transform('mean')) + I(w * sector.isin(some)) | firm"
some = {1, 2, 5}
fits["stateful"] = PanelOLS.from_formula(formula, data, time="year").fit()
fits["lags"] = PanelOLS.from_formula(
    "y ~ k.apply(np.log) + lag(log(m)) | firm", data[data.year < 2004], time="year"
).fit()

expected = {}
with zipfile.ZipFile(Path(__file__).with_name(f"format-{FORMAT}.zip"), "x", zipfile.ZIP_DEFLATED) as archive:
    for name, stripped in [
        *((name, False) for name in fits),
        ("two-way", True),
        ("transforms", True),
        ("stateful", True),
        ("input-distance", True),
        ("monotone-frontier", True),
        ("system-gmm", True),
        ("acf", True),
    ]:
        checks = ["res.params", "res.pvalues", "res.rsquared_within", "res.predict(data.head(5))"]
        checks += [] if stripped else ["res.resid.head(5)", "res.returns_to_scale().estimate"]
        if name in DYNAMIC:
            checks = [check for check in checks if "rsquared" not in check and "returns_to_scale" not in check]
            checks += ["res.long_run()", "res.overidentification().pvalue", "res.serial_correlation().statistic"]
            checks += [] if stripped else ["res.serial_correlation(3).statistic", "res.bootstrap(3).draws"]
        if name in PROXY:
            checks.remove("res.rsquared_within")
            checks += ["res.solutions.astype(float)", "res.nobs_second_stage"]
            checks += [] if stripped else ["res.tfp().head(5)", "res.bootstrap(3).draws"]
        if name in WITH_FIRM_EFFECTS:
            checks.append("res.efficiency('kernel', bandwidth='plugin').inefficiency")
        if name.endswith(("frontier", "trends", "lasso")) and not stripped:
            checks.append("res.efficiency().efficiency.head(5)")
        if name in ("constrained", "cost-function"):
            checks.append("res.constraint_test().statistic")
        if name.startswith("monotone"):
            checks.append("res.binding")
        if name == "lags":
            checks.append("res.predict(data[data.year == 2004])")
        file = io.BytesIO()
        key = f"{name}-without-data" if stripped else name
        fits[name].save(file, remove_data=stripped)
        archive.writestr(key, file.getvalue())
        expected[key] = {check: np.asarray(eval(check, {"res": fits[name], "data": data})).tolist() for check in checks}
    res = DEA("q + z ~ k + I(m / 2) | firm + year", with_output(small_panel(periods=3))).fit()
    checks = ["res.efficiency().efficiency", "res.targets()", "res.productivity().table", "res.peers()"]
    file = io.BytesIO()
    res.save(file)
    archive.writestr("dea", file.getvalue())
    expected["dea"] = {check: np.asarray(eval(check, {"res": res})).tolist() for check in checks}
    archive.writestr("expected.json", json.dumps(expected))
    archive.writestr("data.csv", data.to_csv(index=False))
