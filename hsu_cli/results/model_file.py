"""`model.npz`: a model's arrays, and its other values as JSON. Nothing in it is pickled."""

from __future__ import annotations

import hashlib
import json
import zipfile
from dataclasses import is_dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS, MAX_HEADER_BYTES, MAX_MATERIALS
from hsu_cli.io.containers.arrays import npz_variables
from hsu_cli.io.raster import reporting_damage
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.mixing.model import MixedModel
from hsu_cli.methods.model import Model
from hsu_cli.methods.registry import LinearModel
from hsu_cli.options.checking import validate_value
from hsu_cli.results.model_names import BY_CLASS, KINDS, PARTS
from hsu_cli.results.schema import damaged_file_error

MODEL_NAME = "model.npz"
MODEL_VERSION = 2  # A model with none of the later fields is still written as version 1.
_DESCRIPTION_ENTRY = "description"
_MAX_MODEL_BYTES = 2**31  # Above a model of the largest library on the most bands.
_MAX_COMPRESSION = 4  # A model is saved uncompressed, and measured values hardly shrink if zipped.
_HARMLESS_BYTES = 2**24  # So much is quick to unpack, however well it was compressed.
_MAX_CLASSES = 2 * MAX_MATERIALS  # A prior that is adapted to a scene adds a few classes.
_INDEX_ARRAYS = ("labels", "groups")  # Their largest value is a count, by which arrays are sized.
_BAND_VECTORS = ("numbers", "wavelengths", "fwhm", "weights", "axis", "noise")


class _SavedModel(BaseModel):
    """The schema by which pydantic rebuilds a model of any kind."""

    model_config = ConfigDict(arbitrary_types_allowed=True, defer_build=True)
    model: Annotated[LinearModel | MixedModel | CalibratedModel, Field(discriminator="kind")]


def write_model(path: Path, model: Model) -> None:
    """Write a model. Each array is named by its place, as in `model.materials.groups`."""
    entries: dict[str, Any] = _file_entries(model)
    np.savez(path, **entries)


def model_digest(model: Model) -> str:
    """Return a SHA-256 of all that a model holds."""
    digest = hashlib.sha256()
    for name, values in _file_entries(model).items():
        digest.update(name.encode())
        digest.update(np.ascontiguousarray(values).tobytes())
    return digest.hexdigest()


def read_model(path: Path) -> Model:
    """Read a model, and try it on a pixel, which shows whether its arrays fit together."""
    with reporting_damage(path, "model"):
        arrays = _read_entries(path)
        content = json.loads(arrays.pop(_DESCRIPTION_ENTRY).item())
        if content["version"] > MODEL_VERSION:
            raise HsuError(f"{path} is from a later release. Upgrade hsu.")
        for name, values in arrays.items():
            _check_counts(path, name, values)
            *parents, key = name.split(".")
            reduce(dict.__getitem__, parents, content)[key] = values
        try:
            model: Model = validate_value(
                _SavedModel, {"model": _with_attribute_names("model", content["model"])}
            ).model
        except HsuError as error:
            raise damaged_file_error(path, error) from None
        _check_materials(path, model)
        pixel = model.materials.bundles.means.mean(axis=1, keepdims=True).astype(np.float32)
        model.layers(model.transform(pixel, np.ones((1, 1), bool)), pixel)
    return model


def _read_entries(path: Path) -> dict[str, Array]:
    """Unpack the file's arrays, unless they claim more bytes than a model of its size has."""
    with zipfile.ZipFile(path) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
        description = archive.getinfo(f"{_DESCRIPTION_ENTRY}.npy").file_size
    limit = min(_MAX_COMPRESSION * path.stat().st_size + _HARMLESS_BYTES, _MAX_MODEL_BYTES)
    if unpacked > limit or description > MAX_HEADER_BYTES:
        raise _oversized_error(path, f"it would unpack to {unpacked:,} bytes")
    return {variable.name: variable.values() for variable in npz_variables(path)}


def _check_counts(path: Path, name: str, values: Array) -> None:
    """Refuse an array that is small itself, but stands for too many bands or classes."""
    key = name.rpartition(".")[2]
    has_bands = key in _BAND_VECTORS or key == "spectra"
    if (
        values.ndim > (1 if key in (*_BAND_VECTORS, *_INDEX_ARRAYS) else 2)
        or (has_bands and len(values) > MAX_BANDS)
        or (not values.size and max(values.shape) > MAX_BANDS)
    ):
        raise _oversized_error(path, f"{name} has the shape {values.shape}")
    if key in _INDEX_ARRAYS and values.max() >= _MAX_CLASSES:
        raise _oversized_error(path, f"{name} counts to {values.max():,}")


def _check_materials(path: Path, model: Model) -> None:
    """Refuse a model that claims more materials or bands than it has spectra for."""
    materials = model.materials
    if len(materials.names) != materials.groups.max() + 1:
        raise _oversized_error(path, f"it names {len(materials.names):,} materials")
    if materials.class_shares.shape != materials.groups.shape:
        raise damaged_file_error(path, "its shares are not those of its classes.")
    if (materials.bands.total or 0) > MAX_BANDS:
        raise _oversized_error(path, f"it claims {materials.bands.total:,} bands")
    if isinstance(model, MixedModel | CalibratedModel):
        _check_materials(path, model.inner)


def _oversized_error(path: Path, cause: str) -> HsuError:
    return HsuError(
        f"{path} is damaged, or was not written by hsu: {cause}. Restore it, or make the result "
        "again.",
        code="oversized-model",
    )


def _with_attribute_names(name: str, content: Any) -> Any:
    """Return what is stored under a name, with attributes for keys in place of stored names."""
    if not isinstance(content, dict):
        return content
    attributes = (KINDS[content["kind"]] if "kind" in content else PARTS[name]).attributes
    return {attributes[key]: _with_attribute_names(key, value) for key, value in content.items()}


def _file_entries(model: Model) -> dict[str, Array]:
    """Return the file's entries: the description as JSON, and then each array."""
    arrays: dict[str, Array] = {}
    later_fields: set[str] = set()

    def to_json_value(value: Any, place: str) -> Any:
        """Return a value as JSON holds it. An array goes to `arrays`, and leaves a null."""
        if is_dataclass(value):
            stored = BY_CLASS[type(value)]
            unused = stored.unused_later_fields(value)
            later_fields.update(set(stored.later_fields) - unused)
            return {
                name: to_json_value(getattr(value, attribute), f"{place}.{name}")
                for name, attribute in stored.attributes.items()
                if attribute not in unused
            }
        if isinstance(value, np.ndarray):
            arrays[place] = value
            return None
        return value.item() if isinstance(value, np.generic) else value

    content = to_json_value(model, "model")
    description = json.dumps({"version": MODEL_VERSION if later_fields else 1, "model": content})
    return {_DESCRIPTION_ENTRY: np.array(description.encode()), **arrays}
