"""The CF conventions for a variable's values: packing, unsigned integers and valid ranges."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.io.containers.variables import Variable

FILL_ATTRIBUTES = ("_FillValue", "missing_value", "Data_Ignore_Value")
MAX_FILL_VALUES = 8  # In one attribute. A longer list is some other kind of thing.
# The ends of the valid range that each attribute gives: 0 is the lower, and 1 the upper.
_RANGE_ATTRIBUTES = {"valid_range": [0, 1], "valid_min": [0], "valid_max": [1]}
_UNLIMITED = (-np.inf, np.inf)


def numeric_attribute(
    path: Path, variable: Variable, name: str, lengths: Sequence[int]
) -> Array | None:
    """Return an attribute's numbers, which must have one of these lengths; None if it is absent."""
    if name not in variable.attributes:
        return None
    try:
        values = np.asarray(variable.attributes[name]).astype(float).ravel()
    except (TypeError, ValueError):
        values = np.empty(0)
    if len(values) not in lengths:
        raise HsuError(f"{path}: the attribute {name} of {variable.name} is not a usable number.")
    return values


def unpacked_values(path: Path, variable: Variable) -> Array:
    """Return a small variable's values, flat, with its scale and offset applied."""
    gain, offset = _gain_and_offset(path, variable)
    return np.asarray(_apply_unsigned(variable).values().ravel().astype(float) * gain + offset)


def apply_conventions(path: Path, variable: Variable) -> Variable:
    """Apply `_Unsigned`, and turn values outside the valid range into no-data."""
    variable = _apply_unsigned(variable)
    low, high = _valid_range(path, variable)
    fill = _fill_outside_range(variable, low, high)
    if fill is None:
        return variable

    def read(index: tuple[slice, ...]) -> Array:
        values = np.array(variable.read(index))
        values[(values < low) | (values > high)] = fill
        return values

    attributes = dict(variable.attributes)
    if variable.dtype.kind != "f":
        declared = numeric_attribute(path, variable, "missing_value", range(1, MAX_FILL_VALUES))
        attributes["missing_value"] = np.append(fill, [] if declared is None else declared)
    return replace(variable, read=read, attributes=attributes)


def with_unpacked_range(path: Path, variable: Variable, packing: Mapping[str, Any]) -> Variable:
    """Convert a valid range of packed integers, for values that were unpacked with `packing`."""
    gain, offset = _gain_and_offset(path, replace(variable, attributes=packing))
    attributes = dict(variable.attributes)
    for name, ends in _RANGE_ATTRIBUTES.items():
        if np.asarray(attributes.get(name)).dtype.kind in "iu":
            limits = np.asarray(numeric_attribute(path, variable, name, [len(ends)]))
            # Half a step is added outwards, so that rounding leaves the limits themselves valid.
            attributes[name] = (limits + np.array(ends) - 0.5) * gain + offset
    return replace(variable, attributes=attributes)


def _fill_outside_range(variable: Variable, low: float, high: float) -> float | None:
    """Return a value of the variable's type to stand for invalid ones; None if all are valid."""
    if variable.dtype.kind in "iu":
        limits = np.iinfo(variable.dtype)
        return next((end for end in (limits.min, limits.max) if not low <= end <= high), None)
    return np.nan if variable.dtype.kind == "f" and (low, high) != _UNLIMITED else None


def _gain_and_offset(path: Path, variable: Variable) -> tuple[float, float]:
    """Return `scale_factor` and `add_offset`; those of the first band, if there is one per band."""
    gain = numeric_attribute(path, variable, "scale_factor", range(1, MAX_BANDS + 1))
    offset = numeric_attribute(path, variable, "add_offset", range(1, MAX_BANDS + 1))
    return 1.0 if gain is None else float(gain[0]), 0.0 if offset is None else float(offset[0])


def _apply_unsigned(variable: Variable) -> Variable:
    """Reinterpret signed integers that are marked `_Unsigned`, with their fills and limits."""
    if variable.dtype.kind != "i" or str(variable.attributes.get("_Unsigned")).lower() != "true":
        return variable
    dtype = np.dtype(variable.dtype.str.replace("i", "u"))
    attributes = dict(variable.attributes)
    for name in (*FILL_ATTRIBUTES, *_RANGE_ATTRIBUTES):
        if np.asarray(attributes.get(name)).dtype.kind == "i":
            attributes[name] = np.asarray(attributes[name]).astype(dtype)
    return replace(
        variable,
        dtype=dtype,
        read=lambda index: variable.read(index).view(dtype),
        attributes=attributes,
    )


def _valid_range(path: Path, variable: Variable) -> tuple[float, float]:
    """Return the least and the greatest valid value, as stored.

    Limits in floating point on packed integers refer to the unpacked values, and are converted.
    """
    limits = list(_UNLIMITED)
    gain, offset = _gain_and_offset(path, variable)
    is_packed = variable.dtype.kind in "iu" and gain != 0
    for name, ends in _RANGE_ATTRIBUTES.items():
        kind = np.asarray(variable.attributes.get(name)).dtype.kind
        if kind not in "iuf":
            continue
        values = np.asarray(numeric_attribute(path, variable, name, [len(ends)]))
        if kind == "f" and is_packed:
            values = np.round((values - offset) / gain)
        for end, value in zip(ends, values, strict=True):
            limits[end] = float(value)
    low, high = limits
    return (low, high) if low < high else _UNLIMITED
