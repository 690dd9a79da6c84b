"""Saved results: a zip of one JSON document and NumPy arrays.

The tags below, their records' field names, and the keys of options, settings, details and kept statistics are the
file format. To change any, raise FORMAT, add a step to _MIGRATIONS, and add files of the new format to the tests.
"""

import io
import json
import zipfile
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from panelfrontier.design.design import Block, Design, Recipe
from panelfrontier.design.labels import Labels
from panelfrontier.design.learned import Lookup
from panelfrontier.design.matrix import Coding, Product
from panelfrontier.design.periods import Clock, Timeline
from panelfrontier.design.scanner import Factor
from panelfrontier.design.scope import Scope
from panelfrontier.efficiency.record import FirmEffects
from panelfrontier.errors import DataError
from panelfrontier.inference.covariance import Covariance
from panelfrontier.inference.hypothesis import HypothesisTest
from panelfrontier.inference.regression import Estimate
from panelfrontier.models.base import PanelModel
from panelfrontier.models.overwrite import overwriting
from panelfrontier.models.plain_data import Encoder, decode, is_plain
from panelfrontier.models.prediction import EffectTables
from panelfrontier.models.results import PanelResults
from panelfrontier.numerics.groups import Array

FORMAT = 2
# For each older format, the function that rewrites its JSON document as the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {
    # Format 2 only adds tags, and fields that have defaults.
    1: lambda document: document,
}
_DOCUMENT = "result.json"
_RECORDS = {
    "recipe": Recipe,
    "sample": Design,
    "block": Block,
    "labels": Labels,
    "timeline": Timeline,
    "clock": Clock,
    "scope": Scope,
    "lookup": Lookup,
    "factor": Factor,
    "coding": Coding,
    "product": Product,
    "estimate": Estimate,
    "covariance": Covariance,
    "firm effects": FirmEffects,
    "effect tables": EffectTables,
    "test": HypothesisTest,
}


def _estimator(name: str) -> type[PanelModel]:
    model = getattr(import_module("panelfrontier"), name, None)
    if not (isinstance(model, type) and issubclass(model, PanelModel)):
        raise TypeError(f"{name} is not one of panelfrontier's estimators")
    return model


def save(results: PanelResults, path: Any) -> None:
    model, design = results.model, results.model._sample
    recipe = replace(model._recipe, scope=model._recipe.scope.keeping(is_plain))
    parts = {
        "options": model._options,
        "data": recipe if design is None else replace(design, recipe=recipe),
        "estimate": results._estimate,
        "covariance": results._covariance,
        "settings": results._settings,
        "kept": results._kept_statistics() if design is None else {},
    }
    encoder = Encoder(_RECORDS)
    document = {"format": FORMAT, "model": results.name} | {key: encoder.encode(value) for key, value in parts.items()}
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


def load(path: Any) -> PanelResults:
    """Open a result that ``save`` wrote, in this release or any earlier one.

    Opening runs no code. The formula inside is Python, and runs when you predict or ask for elasticities.

    Parameters
    ----------
    path : str, Path or binary file

    Returns
    -------
    PanelResults
    """
    with nullcontext(path) if hasattr(path, "read") else Path(path).expanduser().open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:

                def array(number: int) -> Array:
                    # Only a member that is read to its end has its checksum tested.
                    return np.lib.format.read_array(io.BytesIO(archive.read(f"{number}.npy")), allow_pickle=False)

                return _rebuild(_upgraded(json.loads(archive.read(_DOCUMENT))), array)
        except (DataError, MemoryError):
            raise
        except Exception as error:  # Damage can surface as nearly any error of zipfile, json, NumPy or pandas.
            raise DataError(
                f"{getattr(file, 'name', 'The file')} is damaged, or was not written by save() "
                f"({type(error).__name__}: {error}). Open a pickled result with pickle."
            ) from error


def _upgraded(document: dict[str, Any]) -> dict[str, Any]:
    if document["format"] > FORMAT:
        raise DataError(
            f"The file has format {document['format']}, and this release reads up to {FORMAT}. Upgrade panelfrontier."
        )
    for version in range(document["format"], FORMAT):
        document = _MIGRATIONS[version](document)
    return document


def _rebuild(document: dict[str, Any], array: Callable[[int], Array]) -> PanelResults:
    parts = {key: decode(value, _RECORDS, array) for key, value in document.items()}
    model, data = object.__new__(_estimator(parts["model"])), parts["data"]
    model._options = parts["options"]
    model._adopt(*((data.recipe, data) if isinstance(data, Design) else (data, None)))
    results = model._results_class(model, parts["estimate"], parts["covariance"], parts["settings"])
    results._restore_statistics(parts["kept"])
    return results
