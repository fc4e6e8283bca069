"""The type of every array, and a form of one that JSON can hold.

Pixels are columns: `pixels` is (bands, N), `endmembers` (bands, R) and `abundances` (R, N), with
the N pixels in row-major order. `maps` are abundances shaped (R, rows, cols).
"""

from __future__ import annotations

import base64
import zlib
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def packed(values: Any) -> dict[str, Any]:
    """Return an array of numbers as its shape, its type, and its deflated bytes in Base64."""
    array = np.ma.filled(values, 0)
    if array.dtype.kind not in "buif" or not array.size:
        raise ValueError(array.dtype)
    text = base64.b64encode(zlib.compress(array.tobytes(), 1)).decode()
    return {"shape": list(array.shape), "dtype": array.dtype.str, "data": text}


def unpacked(stored: Mapping[str, Any]) -> Array:
    """Undo `packed`. Raise ValueError or TypeError if that cannot have made it."""
    try:
        data = zlib.decompress(base64.b64decode(stored["data"]))
        return np.frombuffer(data, stored["dtype"]).reshape(stored["shape"])
    except (KeyError, zlib.error) as error:
        raise ValueError from error
