"""MAT-files up to version 7. Version 7.3 is HDF5."""

from __future__ import annotations

import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from hsu_cli.core.types import Array
from hsu_cli.io.formats.variables import Variable
from hsu_cli.io.raster import BEST_DEFLATE_RATIO, check_real, reporting_damage

_NUMBERS = ("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8")
_CLASSES = {1: "cell", 2: "struct", 4: "char", **dict(enumerate(_NUMBERS, start=6))}
_MATRIX, _COMPRESSED = 14, 15
_SMALL = 2**16


def mat_variables(path: Path) -> list[Variable]:
    """Return the arrays, with a struct's fields as 'struct.field'. Large ones load when read."""
    variables: list[Variable] = []
    with reporting_damage(path, "MAT"):
        for name, shape, kind in _listing(path):
            if math.prod(shape) > BEST_DEFLATE_RATIO * path.stat().st_size:
                raise ValueError(f"{name} claims more values than the file can hold")
            if kind in _NUMBERS and math.prod(shape) > _SMALL:
                variables.append(_large(path, name, shape, np.dtype(kind)))
            else:
                variables.extend(_flatten(name, _load(path, name)))
    return variables


def _listing(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Yield each variable's name, shape and class. SciPy's `whosmat` fails on an object."""
    with path.open("rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            kind, size = struct.unpack(order + "II", tag)
            end, head = file.tell() + size, file.read(min(size, 2**16))
            if end > path.stat().st_size or kind not in (_MATRIX, _COMPRESSED):
                raise ValueError("a variable is cut short")
            head = zlib.decompressobj().decompress(head, 1024)[8:] if kind == _COMPRESSED else head
            file.seek(end)
            flags, rest = _element(head, order)
            if own := _CLASSES.get(struct.unpack_from(order + "I", flags)[0] & 0xFF):
                sizes, rest = _element(rest, order)
                if name := _element(rest, order)[0].decode("latin-1"):
                    yield name, tuple(np.frombuffer(sizes, order + "i4").tolist()), own


def _element(data: bytes, order: str) -> tuple[bytes, bytes]:
    """Split off the first data element's content. A short one lies within its own tag."""
    first, size = struct.unpack_from(order + "II", data)
    if first >> 16:
        return data[4 : 4 + (first >> 16)], data[8:]
    return data[8 : 8 + size], data[8 + -(-size // 8) * 8 :]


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
    if type(value) is not np.ndarray:  # SciPy gives objects and functions types of their own.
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
