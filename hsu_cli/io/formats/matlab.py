"""MAT-files up to version 7. Version 7.3 is HDF5."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from hsu_cli.core.types import Array
from hsu_cli.io.formats.variables import Variable
from hsu_cli.io.raster import BEST_DEFLATE_RATIO, check_real, reporting_damage

_TYPES = {"double": "f8", "single": "f4", "logical": "u1"}
_SMALL = 2**16


def mat_variables(path: Path) -> list[Variable]:
    """Return the arrays, with a struct's fields as 'struct.field'. Large ones load when read."""
    variables: list[Variable] = []
    with reporting_damage(path, "MAT"):
        for name, shape, kind in scipy.io.whosmat(str(path), appendmat=False):
            if kind != "sparse" and math.prod(shape) > BEST_DEFLATE_RATIO * path.stat().st_size:
                raise ValueError(f"{name} claims more values than the file can hold")
            if (kind in _TYPES or "int" in kind) and math.prod(shape) > _SMALL:
                variables.append(_large(path, name, shape, np.dtype(_TYPES.get(kind, kind))))
            elif kind in (*_TYPES, "struct", "cell", "char") or "int" in kind:
                variables.extend(_flatten(name, _load(path, name)))
    return variables


def _load(path: Path, name: str) -> Any:
    with reporting_damage(path, "MAT"), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a variable that it cannot read.
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _large(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Variable:
    @cache
    def load() -> Array:
        values: Array = _load(path, name)
        check_real(path, values.dtype)
        return values

    overhead = 2 * math.prod(shape) * dtype.itemsize
    return Variable(name, shape, dtype, lambda index: load()[index], overhead=overhead)


def _flatten(name: str, value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray):
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "O":
        cells = [np.asarray(cell) for cell in value.ravel()]
        if cells and all(cell.dtype.kind == "U" and cell.size == 1 for cell in cells):
            yield Variable.of(name, np.array([cell.item() for cell in cells]))
    elif not value.dtype.names:
        yield Variable.of(name, value)
