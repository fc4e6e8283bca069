"""The type of every array.

Pixels are columns: `pixels` is (bands, N), `endmembers` (bands, R) and `abundances` (R, N), with
the N pixels in row-major order. `maps` are abundances shaped (R, rows, cols).
"""

from __future__ import annotations

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
