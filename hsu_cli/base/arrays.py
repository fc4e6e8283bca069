"""The type of every array, and a form of one that JSON can hold.

Pixels are columns: `pixels` is (bands, N), `endmembers` (bands, R) and `abundances` (R, N), with
the N pixels in row-major order. `maps` are abundances shaped (R, rows, cols).
"""

from __future__ import annotations

import base64
import math
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def pack_array(values: Any) -> dict[str, Any]:
    """Return an array of numbers as its shape, its type, and its deflated bytes in Base64."""
    array = np.ma.filled(values, 0)
    if array.dtype.kind not in "buif" or not array.size:
        raise ValueError(array.dtype)
    text = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"shape": list(array.shape), "dtype": array.dtype.str, "data": text}


def unpack_array(stored: Mapping[str, Any]) -> Array:
    """Return the array that was stored as text. Raise ValueError or TypeError if malformed."""
    try:
        data = zlib.decompress(base64.b64decode(stored["data"]))
        return np.frombuffer(data, stored["dtype"]).reshape(stored["shape"])
    except (KeyError, zlib.error) as error:
        raise ValueError from error


def as_json(value: Any) -> Any:
    """Convert a value to the types that JSON has. NaN and infinity become None."""
    if type(value) is float:  # Tested first for speed: a long table is mostly floats.
        return value if math.isfinite(value) else None
    if value is None or type(value) is int:
        return value
    if isinstance(value, np.ndarray | np.generic):
        return as_json(value.tolist())
    if isinstance(value, Mapping):
        return {key: as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return str(value) if isinstance(value, Path) else value
