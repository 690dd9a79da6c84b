"""Saved results: a zip of one JSON document and NumPy arrays.

The tags below, their records' field names, and the keys of options, settings, details and kept statistics are the
file format. To change any, raise FORMAT, add a step to _MIGRATIONS, and add files of the new format to the tests.
"""

import json
import os
import zipfile
import zlib
from collections.abc import Callable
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
from panelfrontier.models.plain_data import Encoder, decode, is_plain
from panelfrontier.models.prediction import EffectTables
from panelfrontier.models.results import PanelResults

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
    model = getattr(import_module("panelfrontier"), name)
    if not issubclass(model, PanelModel):
        raise TypeError(f"{name} is not an estimator")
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

    def write(file: Any) -> None:
        with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
            for number, array in enumerate(encoder.arrays):
                with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)

    if hasattr(path, "write"):
        write(path)
        return
    # Written beside the target first, so that a failure leaves an earlier file whole.
    target = Path(path).expanduser()
    unfinished = target.with_name(f".{target.name}.{os.getpid()}.part")
    try:
        write(unfinished)
        unfinished.replace(target)
    finally:
        unfinished.unlink(missing_ok=True)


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
    try:
        with zipfile.ZipFile(path if hasattr(path, "read") else Path(path).expanduser()) as archive:
            document = _upgraded(json.loads(archive.read(_DOCUMENT)))

            def array(number: int) -> Any:
                with archive.open(f"{number}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            return _rebuild({key: decode(value, _RECORDS, array) for key, value in document.items()})
    except DataError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError, AttributeError) as error:
        raise DataError(
            f"{path} is damaged, or was not written by save() ({type(error).__name__}: {error}). "
            "Open a pickled result with pickle."
        ) from error


def _upgraded(document: dict[str, Any]) -> dict[str, Any]:
    if document["format"] > FORMAT:
        raise DataError(
            f"The file has format {document['format']}, and this release reads up to {FORMAT}. Upgrade panelfrontier."
        )
    for version in range(document["format"], FORMAT):
        document = _MIGRATIONS[version](document)
    return document


def _rebuild(parts: dict[str, Any]) -> PanelResults:
    model, data = object.__new__(_estimator(parts["model"])), parts["data"]
    model._options = parts["options"]
    model._adopt(*((data.recipe, data) if isinstance(data, Design) else (data, None)))
    results = model._results_class(model, parts["estimate"], parts["covariance"], parts["settings"])
    results._restore_statistics(parts["kept"])
    return results
