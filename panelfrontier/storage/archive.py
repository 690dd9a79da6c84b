"""Save and load results. A file is a zip archive of one JSON document and some NumPy arrays."""

import errno
import io
import json
import math
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from panelfrontier.core.fit import Fit
from panelfrontier.design.design import Design
from panelfrontier.design.model_spec import ModelSpec
from panelfrontier.envelopment.fit import Envelopment
from panelfrontier.errors import DataError
from panelfrontier.numerics.groups import Array
from panelfrontier.storage.migrations import FORMAT, upgraded
from panelfrontier.storage.overwrite import overwriting
from panelfrontier.storage.plain_data import Encoder, decode, is_plain, unknown_content
from panelfrontier.storage.registry import RECORDS, restorer
from panelfrontier.storage.streams import check_stream, name_of, reading

_DOCUMENT = "result.json"
# The largest design matrix takes 8 GB, so no result comes near this size.
_MAX_UNPACKED_BYTES = 100 * 10**9
# The compression that save() uses shrinks even a run of zeros only about 230 times. A file that claims to unpack to
# much more was made otherwise. Small files are exempt, since they cannot exhaust the memory.
_MAX_EXPANSION = 500
_ALWAYS_UNPACKED_BYTES = 50 * 10**6
# NumPy's default is too short for the header of a record array with some hundreds of fields.
_MAX_HEADER_BYTES = 10**6


def save(fit: Fit | Envelopment, path: Any) -> None:
    """Write a fit to a path or to a binary file. Nothing is written unless ``load`` could open the result."""
    if hasattr(path, "write"):
        check_stream(path, "wb")
    text, arrays = _encode(fit)
    unpacked_size = len(text) + sum(array.nbytes + _header_bytes(array) for array in arrays)
    if unpacked_size > _MAX_UNPACKED_BYTES:
        raise DataError(
            f"This result takes {unpacked_size:,} bytes, and the limit of a file is {_MAX_UNPACKED_BYTES:,}. Save it "
            "with remove_data=True."
        )
    try:
        _rebuild(json.loads(text), arrays.__getitem__)
    except Exception as error:
        raise DataError(
            f"This result is not saved, since load() could not open it ({type(error).__name__}: {error}). Use pickle."
        ) from error

    destination = nullcontext(path) if hasattr(path, "write") else overwriting(Path(path).expanduser())
    with destination as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr(_DOCUMENT, text)
        for number, array in enumerate(arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        _pad(archive, unpacked_size)


def _with_plain_context(spec: ModelSpec) -> ModelSpec:
    """Leave out those of the user's variables and functions that a file cannot hold."""
    return replace(spec, scope=spec.scope.filter_context(is_plain))


def _contents(fit: Fit | Envelopment) -> dict[str, Any]:
    if isinstance(fit, Envelopment):
        design = replace(fit.design, spec=_with_plain_context(fit.design.spec))
        return {"model": "DEA", "envelopment": replace(fit, design=design)}
    spec = _with_plain_context(fit.spec)
    return {
        "model": fit.name,
        "estimator": fit.estimator,
        "data": spec if fit.sample is None else replace(fit.sample, spec=spec),
        "estimate": fit.estimate,
        "covariance": fit.covariance,
        # A fit that is loaded with its data computes its statistics again.
        "cached": fit.cached if fit.sample is None else {},
    }


def _encode(fit: Fit | Envelopment) -> tuple[str, list[Array]]:
    """Return the JSON document of a fit, and the arrays that it refers to by number."""
    encoder = Encoder(RECORDS)
    document = {"format": FORMAT} | {key: encoder.encode(value) for key, value in _contents(fit).items()}
    return json.dumps(document, allow_nan=False), encoder.arrays


def _pad(archive: zipfile.ZipFile, unpacked_size: int) -> None:
    """Add uncompressed zeros if the archive is so well compressed that ``load`` would reject it.

    That can happen with another build of zlib.
    """
    # The padding counts towards the unpacked size too, hence the 1 that is subtracted.
    least_packed_size = math.ceil(unpacked_size / (_MAX_EXPANSION - 1))
    shortfall = least_packed_size - sum(member.compress_size for member in archive.infolist())
    if unpacked_size > _ALWAYS_UNPACKED_BYTES and shortfall > 0:
        archive.writestr("padding", bytes(shortfall), zipfile.ZIP_STORED)


def _header_bytes(array: Array) -> int:
    """An upper bound on the length of an array's header: its type and shape as text, and NumPy's padding."""
    description = repr(np.lib.format.header_data_from_array_1_0(array))
    return len(description.encode()) + 2 * np.lib.format.ARRAY_ALIGN


def load(path: Any) -> Any:
    """Read a saved result from a path or a binary file, and return the results object of its model."""
    with reading(path) as file:
        try:
            packed_size = _size_of(file)
            with zipfile.ZipFile(file) as archive:
                _check_unpacked_size(archive, packed_size, name_of(file))
                with archive.open(_DOCUMENT) as member:
                    # Without a length, zipfile would unpack everything before it cut the text to the declared size.
                    document = json.loads(member.read(archive.getinfo(_DOCUMENT).file_size))
                return _rebuild(upgraded(document), cache(partial(_read_array, archive)))
        except (DataError, MemoryError, Warning):
            raise
        except Exception as error:  # Damage can surface as nearly any error of zipfile, json, NumPy or pandas.
            raise DataError(_explanation(name_of(file), error)) from error


def _size_of(file: BinaryIO) -> int:
    file.seek(0, io.SEEK_END)
    return file.tell()


def _explanation(name: str, error: Exception) -> str:
    """Say why a file did not open, and blame the file only if neither the installation nor the device is at fault."""
    cause = f"{type(error).__name__}: {error}"
    if isinstance(error, ImportError):
        return f"{name} needs a library that cannot be imported here ({cause}). Install it, and load the file again."
    # zipfile reports a failed read of the archive's directory as a bad archive.
    failure = error.__context__ if isinstance(error, zipfile.BadZipFile) else error
    # A damaged offset makes a seek fail with EINVAL.
    if isinstance(failure, OSError) and failure.errno != errno.EINVAL:
        return (
            f"{name} could not be read ({type(failure).__name__}: {failure}). Copy it to a local disk, and load that."
        )
    return f"{name} is damaged, or was not written by save() ({cause}). Open a pickled result with pickle."


def _check_unpacked_size(archive: zipfile.ZipFile, packed_size: int, name: str) -> None:
    """Judge the archive by the sizes that it declares, before anything is unpacked."""
    members = archive.infolist()
    # For the other methods, zipfile does not stop unpacking at the declared size.
    if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
        raise ValueError("it uses a method of compression other than deflate")
    size = sum(member.file_size for member in members)
    limit = min(_MAX_UNPACKED_BYTES, max(_ALWAYS_UNPACKED_BYTES, _MAX_EXPANSION * packed_size))
    if size > limit:
        raise DataError(
            f"{name} would unpack to {size:,} bytes, and the limit for a file of its size is {limit:,}. It is "
            "damaged, or was not written by save(). Load the file as save() wrote it."
        )


def _read_array(archive: zipfile.ZipFile, number: int) -> Array:
    """Read an array, if its header agrees with the member's size. Reading to the end also tests the checksum."""
    info = archive.getinfo(f"{number}.npy")
    with archive.open(info) as member:
        is_version_1 = np.lib.format.read_magic(member) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if is_version_1 else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(member, max_header_size=_MAX_HEADER_BYTES)
        claimed = math.prod(shape) * dtype.itemsize
        held = info.file_size - member.tell()
        if claimed != held:
            raise ValueError(f"the header of {info.filename} claims {claimed:,} bytes, but it holds {held:,}")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False, max_header_size=_MAX_HEADER_BYTES)


def _rebuild(document: dict[str, Any], array: Callable[[int], Array]) -> Any:
    """Turn a document of the current format into a results object."""
    try:
        restore = restorer(document["model"])
    except (AttributeError, KeyError) as error:
        raise unknown_content(f"a model named {document['model']!r}") from error
    contents = {key: decode(value, RECORDS, array) for key, value in document.items()}
    if "envelopment" in contents:
        return restore(contents["envelopment"])
    # A result that was saved without its data holds only the model specification.
    sample = contents["data"] if isinstance(contents["data"], Design) else None
    spec = contents["data"] if sample is None else sample.spec
    fit = Fit(
        name=contents["model"],
        estimator=contents["estimator"],
        spec=spec,
        sample=sample,
        estimate=contents["estimate"],
        covariance=contents["covariance"],
        cached=contents["cached"],
    )
    return restore(fit)
