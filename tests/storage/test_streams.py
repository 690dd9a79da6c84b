"""load() blames a file only for its own faults, and checks sizes before it unpacks."""

import errno
import io
import tempfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import same, small_panel

from panelfrontier import DataError, fit, load
from panelfrontier.storage import archive

RES = fit("y ~ k | firm", small_panel())


def saved(res=RES):
    file = io.BytesIO()
    res.save(file)
    return file


def changed(file, name, change):
    copy = io.BytesIO()
    with zipfile.ZipFile(file) as old, zipfile.ZipFile(copy, "w", zipfile.ZIP_DEFLATED) as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return copy


def complaint(source):
    with pytest.raises(DataError) as caught:
        load(source)
    return str(caught.value)


def test_a_stream_that_cannot_seek_is_read():
    class Download:
        read = io.BytesIO(saved().getvalue()).read

    same(load(Download()).resid, RES.resid)


def test_a_file_in_the_wrong_state_is_explained(tmp_path):
    RES.save(tmp_path / "fit")
    with open(tmp_path / "fit", encoding="utf-8") as file:
        assert "text mode" in complaint(file)
    assert "is closed" in complaint(file)
    with open(tmp_path / "fit", "ab") as file:
        assert "not open for reading" in complaint(file)
    assert "is a directory" in complaint(tmp_path)
    with pytest.raises(IsADirectoryError):
        load(tmp_path)
    with tempfile.NamedTemporaryFile("w+") as file, pytest.raises(DataError, match="text mode"):
        RES.save(file)


@pytest.mark.parametrize("make", [tempfile.NamedTemporaryFile, tempfile.SpooledTemporaryFile])
def test_binary_temporary_files_work(make):
    with make() as file:
        RES.save(file)
        same(load(file).params, RES.params)


def test_a_failing_device_is_not_damage():
    class Failing(io.BytesIO):
        def read(self, size=-1):
            raise OSError(errno.EIO, "Input/output error")

    assert "could not be read" in complaint(Failing(saved().getvalue()))


def test_what_this_installation_lacks_is_not_damage(monkeypatch):
    data = small_panel().assign(year=lambda d: pd.to_datetime(d.year.astype(str)).dt.tz_localize("Asia/Jakarta"))
    file = saved(fit("y ~ k | firm + year", data))
    for old, new, remedy in [
        (b"Asia/Jakarta", b"Asia/Atlantis", "tzdata"),
        (b"Asia/Jakarta", b"dateutil/Asia/Atlantis", "tzdata"),
        (b'"PanelOLS"', b'"LaterModel"', "Upgrade"),
        (b'"is": "covariance"', b'"is": "later record"', "Upgrade"),
        (b'"debiased"', b'"later_field"', "Upgrade"),
    ]:
        message = complaint(changed(file, "result.json", lambda text, old=old, new=new: text.replace(old, new)))
        assert remedy in message
        assert "damaged" not in message
    monkeypatch.setattr(archive, "decode", lambda *_: __import__("a_missing_library"))
    assert "needs a library" in complaint(file)


@pytest.mark.parametrize("length", [10**15, 3, 1])
def test_an_array_must_be_as_long_as_its_header_says(length):
    member = io.BytesIO()
    np.lib.format.write_array_header_1_0(member, {"descr": "<f8", "fortran_order": False, "shape": (length,)})
    assert "claims" in complaint(changed(saved(), "0.npy", lambda _: member.getvalue() + bytes(16)))


def test_a_file_that_expands_too_far_is_not_unpacked():
    padding = 60 * 10**6
    file = changed(saved(), "result.json", lambda text: text + b" " * padding)
    tracemalloc.start()
    try:
        assert "would unpack" in complaint(file)
        assert tracemalloc.get_traced_memory()[1] < padding / 20
    finally:
        tracemalloc.stop()


def test_save_writes_only_what_load_accepts(monkeypatch):
    monkeypatch.setattr(archive, "_ALWAYS_UNPACKED_BYTES", 0)
    monkeypatch.setattr(archive, "_MAX_EXPANSION", 3)
    compressible = fit("y ~ C(firm)", small_panel())
    file = saved(compressible)
    assert "padding" in zipfile.ZipFile(file).namelist()
    same(load(file).params, compressible.params)
    monkeypatch.setattr(archive, "_MAX_UNPACKED_BYTES", 1_000)
    assert "would unpack" in complaint(file)
    with pytest.raises(DataError, match="remove_data=True"):
        saved(compressible)
