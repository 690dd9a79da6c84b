"""Saved results: a zip of one JSON document and NumPy arrays."""

import io
import json
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from panelfrontier.design.design import Design
from panelfrontier.errors import DataError
from panelfrontier.inference.fit import Fit
from panelfrontier.numerics.groups import Array
from panelfrontier.storage.migrations import FORMAT, upgraded
from panelfrontier.storage.overwrite import overwriting
from panelfrontier.storage.plain_data import Encoder, decode, is_plain
from panelfrontier.storage.registry import RECORDS, restorer

_DOCUMENT = "result.json"


def save(fit: Fit, path: Any) -> None:
    recipe = replace(fit.recipe, scope=fit.recipe.scope.keeping(is_plain))
    parts = {
        "estimator": fit.estimator,
        "data": recipe if fit.sample is None else replace(fit.sample, recipe=recipe),
        "estimate": fit.estimate,
        "covariance": fit.covariance,
        "kept": fit.kept if fit.sample is None else {},
    }
    encoder = Encoder(RECORDS)
    document = {"format": FORMAT, "model": fit.name} | {key: encoder.encode(value) for key, value in parts.items()}
    text = json.dumps(document, allow_nan=False)
    try:
        _rebuild(json.loads(text), encoder.arrays.__getitem__)
    except Exception as error:
        raise DataError(
            f"This result is not saved, since load() could not open it ({type(error).__name__}: {error}). Use pickle."
        ) from error

    with (
        nullcontext(path) if hasattr(path, "write") else overwriting(Path(path).expanduser()) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        archive.writestr(_DOCUMENT, text)
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


def load(path: Any) -> Any:
    with nullcontext(path) if hasattr(path, "read") else Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:

                def array(number: int) -> Array:
                    # Only a member that is read to its end has its checksum tested.
                    return np.lib.format.read_array(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

                return _rebuild(upgraded(json.loads(archive.read(_DOCUMENT))), array)
        except (DataError, MemoryError):
            raise
        except Exception as error:  # Damage can surface as nearly any error of zipfile, json, NumPy or pandas.
            raise DataError(
                f"{getattr(file, 'name', 'The file')} is damaged, or was not written by save() "
                f"({type(error).__name__}: {error}). Open a pickled result with pickle."
            ) from error


def _rebuild(document: dict[str, Any], array: Callable[[int], Array]) -> Any:
    restore = restorer(document["model"])
    parts = {key: decode(value, RECORDS, array) for key, value in document.items()}
    data = parts["data"]
    recipe, sample = (data.recipe, data) if isinstance(data, Design) else (data, None)
    return restore(
        Fit(parts["model"], parts["estimator"], recipe, sample, parts["estimate"], parts["covariance"], parts["kept"])
    )
