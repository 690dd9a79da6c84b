import datetime
import io
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import same, small_panel, within
from zoo import MODELS, WITH_FIRM_EFFECTS, build, fitted

from panelfrontier import DataError, FormulaError, PanelFrontierError, PanelOLS, load
from panelfrontier.models.storage import FORMAT

SAVED = Path(__file__).parent.parent / "saved"


def reopened(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return load(io.BytesIO(file.getvalue()))


@pytest.mark.filterwarnings("ignore:Some elasticities", "ignore:.*draws could not be fitted")
@pytest.mark.parametrize("name", MODELS)
def test_a_saved_result_opens_whole(name):
    res = build(name, small_panel()).fit(cov_type="clustered", clusters="sector", df_correction="stata")
    copy = reopened(res)
    assert type(copy) is type(res) and str(copy.summary()) == str(res.summary())
    pd.testing.assert_series_equal(copy.resid, res.resid)
    same(copy.predict(small_panel()), res.fittedvalues)
    same(copy.elasticities(), res.elasticities())
    same(copy.bootstrap(4).draws, res.bootstrap(4).draws)


@pytest.mark.parametrize("name", MODELS)
def test_without_data_the_summary_stays_and_rows_are_refused(name):
    model = build(name, small_panel(firms=100))
    res, small = (model.fit(cov_type="clustered", df_correction="stata") for _ in range(2))
    small.remove_data()
    assert len(pickle.dumps(small)) < len(pickle.dumps(res)) / 2
    for copy in (small, reopened(small), reopened(res, remove_data=True)):
        assert str(copy.summary()) == str(res.summary())
        if name in WITH_FIRM_EFFECTS:
            same(copy.efficiency("kernel").inefficiency, res.efficiency("kernel").inefficiency)
        if name != "partially-linear":
            same(copy.predict(small_panel(firms=100)), res.fittedvalues)
        for member in ("resid", "resids", "wresids", "fitted_values"):
            with pytest.raises(PanelFrontierError, match="remove_data"):
                getattr(copy, member)


LABELS = {
    "text": lambda codes: "é" + codes.astype(str),
    "mixed": lambda codes: codes.astype(object).mask(codes == codes.max(), "last"),
    "floats": lambda codes: codes + 0.5,
    "categories": lambda codes: pd.Categorical(codes),
    "intervals": lambda codes: pd.cut(codes, np.arange(codes.min() - 1, codes.max() + 1)),
    "tuples": lambda codes: [(code, "a") for code in codes],
    "dates": lambda codes: [datetime.date(1000 + code, 1, 1) for code in codes],
    "zoned": lambda codes: pd.to_datetime(codes, unit="D").dt.tz_localize("Asia/Jakarta"),
    "periods": lambda codes: pd.PeriodIndex.from_ordinals(codes, freq="Q"),
}


@pytest.mark.parametrize("kind", LABELS)
def test_labels_of_every_kind_come_back(kind):
    data = small_panel()
    data = data.assign(firm=LABELS[kind](data.firm), sector=LABELS[kind](data.year % 3)).set_index(["firm", "year"])
    res = within("y ~ log(k):C(sector) | firm", data)
    copy = reopened(res)
    assert list(copy.effects.index) == list(res.effects.index) and list(copy.resid.index) == list(res.resid.index)
    same(copy.predict(data), res.fittedvalues)


@pytest.mark.parametrize(
    "term", ["scale(k)", "poly(k, 2)", "bs(k, df=4)", "cr(k, df=3, constraints='center')", "I(k / k.max())"]
)
def test_learned_transforms_come_back(term):
    res = within(f"y ~ {term} + C(year, Sum) | firm", small_panel())
    same(reopened(res).predict(small_panel().head(3)), res.fittedvalues.head(3))


def test_own_functions_are_asked_for_never_replaced():
    def scale(values):
        return values / divisor

    divisor, power = 3, 2
    res = PanelOLS.from_formula("y ~ scale(k) + I(m ** power) | firm", small_panel()).fit()
    same(res.model.exog[:, 1], small_panel().m ** power)
    for copy in (reopened(res), pickle.loads(pickle.dumps(res))):
        same(copy.predict(small_panel()), res.fittedvalues)
        with pytest.raises(FormulaError, match="your own scale"):
            (lambda results: results.predict(small_panel()))(copy)


def test_a_file_holds_plain_data_and_a_format_number(tmp_path):
    fitted("adaptive-ht").save(tmp_path / "fit.zip")
    assert [path.name for path in tmp_path.iterdir()] == ["fit.zip"]
    with zipfile.ZipFile(tmp_path / "fit.zip") as archive:
        document = archive.read("result.json").decode()
    assert json.loads(document)["format"] == FORMAT and "panelfrontier" not in document
    with zipfile.ZipFile(tmp_path / "new.zip", "w") as archive:
        archive.writestr("result.json", json.dumps({"format": FORMAT + 1}))
    with pytest.raises(DataError, match="Upgrade"):
        load(tmp_path / "new.zip")
    for content in (pickle.dumps(1), (tmp_path / "fit.zip").read_bytes()[:500]):
        with pytest.raises(DataError, match="damaged"):
            load(io.BytesIO(content))


@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_files_of_every_format_still_open(version):
    """Each archive holds results of every estimator, and the numbers that they gave when they were saved."""
    with zipfile.ZipFile(SAVED / f"format-{version}.zip") as archive:
        expected, data = json.loads(archive.read("expected.json")), pd.read_csv(archive.open("data.csv"))
        assert len(expected) > 9
        for name, numbers in expected.items():
            res = load(io.BytesIO(archive.read(name)))
            assert res.name in str(res.summary())
            for expression, values in numbers.items():
                same(eval(expression, {"res": res, "data": data}), values, 1e-6)
