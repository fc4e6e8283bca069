"""What a variable's attributes say of its values, by the CF conventions and their relatives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.io.rasters.variables import Variable

FILLS = ("_FillValue", "missing_value", "Data_Ignore_Value")
_LIMITS = ("valid_range", "valid_min", "valid_max")


def attribute(path: Path, variable: Variable, name: str, sizes: Sequence[int]) -> Array | None:
    """Return an attribute as one of so many numbers, or None if it is absent."""
    if name not in variable.attributes:
        return None
    try:
        values = np.asarray(variable.attributes[name]).astype(float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if len(values) not in sizes:
        raise HsuError(f"{path}: the attribute {name} of {variable.name} is not a usable number.")
    return values


def unpacked(path: Path, variable: Variable) -> Array:
    """Return a small variable's values, flat, with its scale and offset applied."""
    gain, offset = _packing(path, variable)
    return np.asarray(_unsigned(variable).values().ravel().astype(float) * gain + offset)


def conventional(path: Path, variable: Variable) -> Variable:
    """Apply `_Unsigned`, and turn values outside the valid range into no-data."""
    variable = _unsigned(variable)
    low, high = _valid_range(path, variable)
    kind, attributes = variable.dtype.kind, dict(variable.attributes)
    marks: list[float]
    if kind in "iu":
        limits = np.iinfo(variable.dtype)
        marks = [end for end in (limits.min, limits.max) if not low <= end <= high]
    else:
        marks = [np.nan] if kind == "f" and (low, high) != (-np.inf, np.inf) else []
    if not marks:
        return variable

    def read(index: tuple[slice, ...]) -> Array:
        values = np.array(variable.read(index))
        values[(values < low) | (values > high)] = marks[0]
        return values

    if kind != "f":
        others = attribute(path, variable, "missing_value", range(1, 8))
        attributes["missing_value"] = np.append(marks[0], [] if others is None else others)
    return replace(variable, read=read, attributes=attributes)


def _packing(path: Path, variable: Variable) -> tuple[float, float]:
    names, sizes = ("scale_factor", "add_offset"), range(1, MAX_BANDS + 1)
    gain, offset = (attribute(path, variable, name, sizes) for name in names)
    return 1.0 if gain is None else float(gain[0]), 0.0 if offset is None else float(offset[0])


def _unsigned(variable: Variable) -> Variable:
    if variable.dtype.kind != "i" or str(variable.attributes.get("_Unsigned")).lower() != "true":
        return variable
    dtype, attributes = np.dtype(variable.dtype.str.replace("i", "u")), dict(variable.attributes)
    for name in (*FILLS, *_LIMITS):
        if np.asarray(attributes.get(name)).dtype.kind == "i":
            attributes[name] = np.asarray(attributes[name]).astype(dtype)
    return replace(
        variable,
        dtype=dtype,
        read=lambda index: variable.read(index).view(dtype),
        attributes=attributes,
    )


def _valid_range(path: Path, variable: Variable) -> tuple[float, float]:
    """The limits are of stored values. Fractional ones on packed integers are of unpacked ones."""
    ends = [-np.inf, np.inf]
    gain, offset = _packing(path, variable)
    packed = variable.dtype.kind in "iu" and gain != 0
    for name, places in zip(_LIMITS, ([0, 1], [0], [1]), strict=True):
        if np.asarray(variable.attributes.get(name)).dtype.kind not in "iuf":
            continue
        values = np.asarray(attribute(path, variable, name, [len(places)]))
        if np.asarray(variable.attributes[name]).dtype.kind == "f" and packed:
            values = np.round((values - offset) / gain)
        for place, value in zip(places, values, strict=True):
            ends[place] = float(value)
    return (ends[0], ends[1]) if ends[0] < ends[1] else (-np.inf, np.inf)
