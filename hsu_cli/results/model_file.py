"""`model.npz`: a model's arrays, and its other values as JSON. Nothing in it is pickled."""

from __future__ import annotations

import hashlib
import json
from dataclasses import is_dataclass
from functools import reduce
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.io.raster import reporting_damage
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.mixing.model import MixedModel
from hsu_cli.methods.model import Model
from hsu_cli.methods.registry import LinearModel
from hsu_cli.options.checking import validate_value
from hsu_cli.results.model_names import BY_CLASS, KINDS, PARTS
from hsu_cli.results.schema import damaged_file_error

MODEL_NAME = "model.npz"
MODEL_VERSION = 1
_DESCRIPTION_ENTRY = "description"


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
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        content = json.loads(arrays.pop(_DESCRIPTION_ENTRY).item())
        if content["version"] > MODEL_VERSION:
            raise HsuError(f"{path} is from a later release. Upgrade hsu.")
        for name, values in arrays.items():
            *parents, key = name.split(".")
            reduce(dict.__getitem__, parents, content)[key] = values
        try:
            model: Model = validate_value(
                _SavedModel, {"model": _with_attribute_names("model", content["model"])}
            ).model
        except HsuError as error:
            raise damaged_file_error(path, error) from None
        pixel = model.materials.bundles.means.mean(axis=1, keepdims=True).astype(np.float32)
        model.layers(model.transform(pixel, np.ones((1, 1), bool)), pixel)
    return model


def _with_attribute_names(name: str, content: Any) -> Any:
    """Return what is stored under a name, with attributes for keys in place of stored names."""
    if not isinstance(content, dict):
        return content
    attributes = (KINDS[content["kind"]] if "kind" in content else PARTS[name]).attributes
    return {attributes[key]: _with_attribute_names(key, value) for key, value in content.items()}


def _file_entries(model: Model) -> dict[str, Array]:
    """Return the file's entries: the description as JSON, and then each array."""
    arrays: dict[str, Array] = {}

    def to_json_value(value: Any, place: str) -> Any:
        """Return a value as JSON holds it. An array goes to `arrays`, and leaves a null."""
        if is_dataclass(value):
            return {
                name: to_json_value(getattr(value, attribute), f"{place}.{name}")
                for name, attribute in BY_CLASS[type(value)].attributes.items()
            }
        if isinstance(value, np.ndarray):
            arrays[place] = value
            return None
        return value.item() if isinstance(value, np.generic) else value

    description = json.dumps({"version": MODEL_VERSION, "model": to_json_value(model, "model")})
    return {_DESCRIPTION_ENTRY: np.array(description.encode()), **arrays}
