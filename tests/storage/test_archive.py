import collections
import contextlib
import datetime
import fractions
import io
import json
import os
import pickle
import uuid
import zipfile
from pathlib import Path

import dateutil.tz
import numpy as np
import pandas as pd
import pytest
from support import same, small_panel, within
from zoo import CLUSTERING, DECLARED, MODELS, WITH_FIRM_EFFECTS, build, fitted, with_output

from panelfrontier import DataError, FormulaError, PanelFrontierError, PanelOLS, fit, load
from panelfrontier.storage import archive as storage
from panelfrontier.storage.migrations import FORMAT

SAVED = Path(__file__).parent.parent / "saved"


def reopened(res, **options):
    file = io.BytesIO()
    res.save(file, **options)
    return load(io.BytesIO(file.getvalue()))


@pytest.mark.filterwarnings("ignore:Some elasticities", "ignore:.*draws could not be fitted", "ignore:In some draws")
@pytest.mark.parametrize("name", [*CLUSTERING, *DECLARED])
def test_a_saved_result_opens_whole(name):
    res = build(name, small_panel()).fit(cov_type="clustered", clusters="sector", df_correction="stata")
    copy = reopened(res)
    assert type(copy) is type(res) and str(copy.summary()) == str(res.summary())
    pd.testing.assert_series_equal(copy.resid, res.resid)
    same(copy.predict(with_output(small_panel())), res.fittedvalues)
    same(copy.elasticities(), res.elasticities())
    assert copy.binding == res.binding
    if "monotone" not in name:
        same(copy.bootstrap(4).draws, res.bootstrap(4).draws)


@pytest.mark.parametrize("name", [*CLUSTERING, *DECLARED])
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
            same(copy.predict(with_output(small_panel(firms=100))), res.fittedvalues)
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
    "nullable": lambda codes: codes.astype("Int64"),
    "uuids": lambda codes: [uuid.UUID(int=code) for code in codes],
    "times": lambda codes: [datetime.time(0, code) for code in codes],
    "durations": lambda codes: pd.to_timedelta(codes, unit="D"),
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
def test_the_state_of_transforms_is_saved(term):
    res = within(f"y ~ {term} + C(year, Sum) | firm", small_panel())
    same(reopened(res).predict(small_panel().head(3)), res.fittedvalues.head(3))


def test_own_functions_are_asked_for_never_replaced():
    def scale(values):
        return values / divisor

    divisor = 3
    power = 2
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


# Before format 3, this bandwidth left out the error of the curve. The files now give the corrected result.
CORRECTED = ("partially-linear", "res.efficiency('kernel', bandwidth='plugin').inefficiency")


@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_files_of_every_format_still_open(version):
    """Each archive holds results of every estimator, and the numbers that they gave when they were saved."""
    with zipfile.ZipFile(SAVED / f"format-{version}.zip") as archive:
        expected = json.loads(archive.read("expected.json"))
        data = pd.read_csv(archive.open("data.csv"))
        assert len(expected) > 9
        for name, numbers in expected.items():
            res = load(io.BytesIO(archive.read(name)))
            assert res.name in str(res.summary())
            for expression, values in numbers.items():
                if version < 3 and (name, expression) == CORRECTED:
                    refitted = {"res": res.model.fit()}
                    values = eval(expression, refitted)
                same(eval(expression, {"res": res, "data": data}), values, 1e-6)


@pytest.mark.parametrize("version", range(1, 5))
def test_the_warnings_of_older_files_become_legacy_diagnostics(version):
    messages_seen = 0
    with zipfile.ZipFile(SAVED / f"format-{version}.zip") as archive:
        for name in json.loads(archive.read("expected.json")):
            file = io.BytesIO(archive.read(name))
            # A warning is added, since the files of some formats hold none.
            with zipfile.ZipFile(file) as saved:
                members = {member: saved.read(member) for member in saved.namelist()}
            document = json.loads(members["result.json"])
            messages = document["estimate"]["fields"]["notes"]
            messages.append("An old warning.")
            changed = io.BytesIO()
            with zipfile.ZipFile(changed, "w") as saved:
                for member, content in (members | {"result.json": json.dumps(document)}).items():
                    saved.writestr(member, content)
            res = load(changed)
            assert {diagnostic.code for diagnostic in res.diagnostics} == {"legacy"}
            assert [diagnostic.message for diagnostic in res.diagnostics][-len(messages) :] == messages
            assert "An old warning. [legacy]" in str(res.summary())
            assert reopened(res).diagnostics == res.diagnostics
            messages_seen += len(messages)
    assert messages_seen > 9


ZONES = {
    "named": "America/New_York",
    "dateutil": dateutil.tz.gettz("Europe/Berlin"),
    "dateutil utc": dateutil.tz.tzutc(),
    "dateutil offset": dateutil.tz.tzoffset("IST", 19800),
    "local": dateutil.tz.tzlocal(),
    "offset": datetime.timezone(datetime.timedelta(hours=-3, minutes=-30)),
    "offset with another zone's name": datetime.timezone(datetime.timedelta(hours=9), "CET"),
}


@pytest.mark.parametrize("zone", ZONES)
def test_dates_keep_their_wall_clock_in_every_kind_of_zone(zone):
    data = small_panel()
    data["date"] = pd.date_range("2001-01-01", periods=6, freq="QS", tz=ZONES[zone])[data.year - 2000]
    data = data.set_index(["firm", "date"])
    res = within("y ~ k + C(date) | firm", data)
    copy = reopened(res)
    ours, theirs = (fit.estimated_effects.index.levels[1] for fit in (copy, res))
    assert list(map(str, ours)) == list(map(str, theirs))
    same(copy.predict(data), res.fittedvalues)


Point = collections.namedtuple("Point", "centre")
VARIABLES = {
    "I(k - own.k.mean())": small_panel().assign(name="a", count=pd.array([1] * len(small_panel()), "Int64")),
    "I(k * sector.isin(own))": {1, 2},
    "I(k * sector.isin(list(own)))": range(3),
    "I(k * sector.astype(str).isin(own))": np.array(["1", "2"], dtype=object),
    "I(k * sector.map(own))": collections.defaultdict(lambda: 2.0, {1: 3.0}),
    "I(k * own.centre)": Point(2.0),
    "I(k * float(own))": fractions.Fraction(1, 3),
    "I(k * (pd.to_datetime(year.astype(str)) > own))": np.datetime64("2002-06-01"),
}


@pytest.mark.parametrize("term", VARIABLES)
def test_the_callers_variables_come_back_or_are_taken_from_the_caller(term):
    own = VARIABLES[term]  # noqa: F841
    res = PanelOLS.from_formula(f"y ~ {term} | firm", small_panel()).fit()
    same(reopened(res).predict(small_panel()), res.fittedvalues)


def test_what_could_not_be_opened_is_not_written(tmp_path, monkeypatch):
    odd = small_panel().assign(firm=lambda d: d.firm.map(lambda firm: Path(str(firm))))
    with pytest.raises(DataError, match="cannot be saved"):
        within("y ~ k | firm", odd).save(tmp_path / "fit")
    monkeypatch.setattr(storage, "decode", lambda *_: int("unreadable"))
    with pytest.raises(DataError, match="could not open"):
        fitted("within").save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


def lengths(thing):
    """The sizes of everything that a pickle of it holds."""
    found = set()

    class Measuring(pickle.Pickler):
        def persistent_id(self, value):
            if isinstance(value, (np.ndarray, pd.Index, list)):
                found.update(getattr(value, "shape", [len(value)]))

    Measuring(io.BytesIO()).dump(thing)
    return found


@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
@pytest.mark.parametrize("name", CLUSTERING)
def test_no_rows_outlive_remove_data_whatever_was_asked_before(name):
    data = small_panel()
    model, formula, options = MODELS[name]
    options = options | ({"weights": data[options["weights"]].to_numpy()} if "weights" in options else {})
    formula = formula.replace("log(k)", "log(k / data.k.mean())")
    res = model.from_formula(formula, data, time="year", **options).fit(cov_type="clustered", clusters=data.sector)
    for member in (member for member in dir(res) if member[0] != "_"):
        with contextlib.suppress(PanelFrontierError, AttributeError):
            getattr(res, member)
    rows = {len(data), len(data) - data.firm.nunique()}
    assert rows & lengths(res) and not rows & lengths(reopened(res, remove_data=True))
    res.remove_data()
    assert not rows & lengths(res)


@pytest.mark.skipif(os.name != "posix", reason="permissions and links as in POSIX")
def test_saving_changes_nothing_about_a_file_but_its_content(tmp_path):
    file, soft, hard = (tmp_path / name for name in ("x" * 250, "soft", "hard"))
    soft.symlink_to(file)
    fitted("pooled").save(soft)
    file.chmod(0o640)
    fitted("between").save(soft)
    assert soft.is_symlink() and file.stat().st_mode & 0o777 == 0o640 and load(file).name == "BetweenOLS"
    hard.hardlink_to(file)
    fitted("within").save(hard)
    assert load(file).name == "PanelOLS" and len(list(tmp_path.iterdir())) == 3
    with pytest.raises(FileNotFoundError, match=r"absent.fit"):
        fitted("within").save(tmp_path / "absent" / "fit")


def test_a_damaged_file_raises_an_error_or_gives_the_same_numbers():
    file = io.BytesIO()
    res = fitted("within")
    errors = 0
    res.save(file)
    for position in np.random.default_rng(0).integers(file.tell(), size=300):
        content = bytearray(file.getvalue())
        content[position] ^= 1 << position % 8
        try:
            same(load(io.BytesIO(content)).resid, res.resid)
        except DataError:
            errors += 1
    assert errors > 200


def test_numpy_and_pandas_need_not_be_imported_where_a_file_is_used():
    res = PanelOLS.from_formula("y ~ np.sqrt(k) + C(pd.cut(m, [0, 1, np.inf])) | firm", small_panel()).fit()
    same(eval("res.predict(data)", {"res": reopened(res), "data": small_panel()}), res.fittedvalues)


CALLS = []


def counted_log(values):
    CALLS.append(len(values))
    return np.log(values)


@pytest.mark.filterwarnings("ignore::panelfrontier.PanelFrontierWarning")
@pytest.mark.parametrize("options", [{}, {"skedastic": "counted_log(z)"}])
def test_the_manual_names_every_call_that_runs_a_loaded_formula(options):
    data = small_panel().assign(q=lambda d: np.exp(d.y))
    formula = "counted_log(q) ~ counted_log(k)" if options else "counted_log(q) ~ counted_log(k) | firm"
    res = reopened(fit(formula, data, entity="firm", time="year", **options))
    running = set()
    for name in (name for name in dir(res) if name[0] != "_" and name not in ("remove_data", "bootstrap")):
        CALLS.clear()
        with contextlib.suppress(PanelFrontierError, AttributeError, TypeError, NotImplementedError):
            member = getattr(res, name)
            if callable(member):
                str(member())
        running |= {name} if CALLS else set()
    marginal = {"marginal_effects", "mean_marginal_effects"} if options else set()
    assert running == {"elasticities", "mean_elasticities", "returns_to_scale", "regularity", "productivity"} | marginal
