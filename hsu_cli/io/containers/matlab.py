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

from hsu_cli.base.arrays import Array
from hsu_cli.base.limits import MAX_WHOLE_READ_BYTES
from hsu_cli.base.shared_state import own_warning_filters
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import BEST_DEFLATE_RATIO, check_real, reporting_damage

_NUMBERS = ("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8")
_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse", **dict(enumerate(_NUMBERS, start=6))}
_STORED = (*range(1, 8), 9, 12, 13, 16, 17, 18)
_MATRIX, _COMPRESSED, _COMPLEX = 14, 15, 0x800
_SMALL = 2**16


def mat_variables(path: Path) -> list[Variable]:
    """Return the arrays, with a struct's fields as 'struct.field'. Large ones load when read."""
    variables: list[Variable] = []
    with reporting_damage(path, "MAT"):
        for name, shape, kind in _listing(path):
            if kind == "c16" or (kind in _NUMBERS and math.prod(shape) > _SMALL):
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
            start = file.tell()
            if start + size > path.stat().st_size or kind not in (_MATRIX, _COMPRESSED):
                raise ValueError("a variable is cut short")
            body = _content(file.read(min(size, 2**16)), kind, 1024)
            name, shape, own, rest = _heading(body, order)
            if own in ("cell", "struct"):
                file.seek(start)
                _check_nested(_content(file.read(size), kind, MAX_WHOLE_READ_BYTES), order)
            elif own and own != "sparse":
                _check_values(rest, shape, order, BEST_DEFLATE_RATIO * size)
            file.seek(start + size)
            if name and own and own != "sparse":
                yield name, shape, own


def _content(stored: bytes, kind: int, most: int) -> memoryview:
    if kind == _COMPRESSED:
        return memoryview(zlib.decompressobj().decompress(stored, most))[8:]
    return memoryview(stored)


def _heading(body: memoryview, order: str) -> tuple[str, tuple[int, ...], str, memoryview]:
    """Return an array's name, shape, class and what follows them. An object has no class."""
    flags, rest = _element(body, order)
    (bits,) = struct.unpack_from(order + "I", flags)
    if not (own := _CLASSES.get(bits & 0xFF)):
        return "", (), "", rest
    sizes, rest = _element(rest, order)
    name, rest = _element(rest, order)
    shape = tuple(np.frombuffer(sizes, order + "i4").tolist())
    if len(shape) < 2 or min(shape) < 0:
        raise ValueError("a variable has no shape")
    if bits & _COMPLEX and own in _NUMBERS:
        own = "c16"
    return bytes(name).decode("latin-1"), shape, own, rest


def _check_values(data: memoryview, shape: tuple[int, ...], order: str, most: int) -> None:
    """Refuse what SciPy takes on trust: it crashes on unknown types, and allocates any size."""
    first, size = struct.unpack_from(order + "II", data)
    if first & 0xFFFF not in _STORED:
        raise ValueError("a variable has no known type")
    if max(math.prod(shape), first >> 16 or size) > most:
        raise ValueError("a variable claims more values than the file can hold")


def _check_nested(body: memoryview, order: str) -> None:
    _, shape, own, rest = _heading(body, order)
    if own not in ("cell", "struct"):
        for _ in range({"": 0, "c16": 2, "sparse": 3}.get(own, 1)):
            _check_values(rest, () if own == "sparse" else shape, order, len(body))
            rest = _element(rest, order)[1]
        return
    if math.prod(shape) > len(body):
        raise ValueError("a variable claims more values than the file can hold")
    for _ in range(2 if own == "struct" else 0):  # The fields' names, and their length.
        rest = _element(rest, order)[1]
    while len(rest):
        member, rest = _element(rest, order)
        if len(member):
            _check_nested(member, order)


def _element(data: memoryview, order: str) -> tuple[memoryview, memoryview]:
    """Split off the first data element's content. A short one lies within its own tag."""
    first, size = struct.unpack_from(order + "II", data)
    if first >> 16:
        return data[4 : 4 + (first >> 16)], data[8:]
    if 8 + size > len(data):
        raise ValueError("a variable is cut short")
    return data[8 : 8 + size], data[8 + -(-size // 8) * 8 :]


def _load(path: Path, name: str) -> Any:
    import scipy.io

    with reporting_damage(path, "MAT"), own_warning_filters():
        # SciPy only warns of a variable that it cannot read.
        warnings.filterwarnings("error", module=r"scipy\.io|hsu_cli\.io\.rasters\.matlab")
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _large(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Variable:
    @cache
    def load() -> Array:
        check_real(path, dtype)
        values: Array = _load(path, name)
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
        elif value.shape[1:] == (2,):  # WITec lists each axis's values beside their unit.
            for values, unit in zip(cells[::2], cells[1::2], strict=True):
                if values.size and values.dtype.kind in "uif" and unit.dtype.kind == "U":
                    yield Variable.of(name, values, {"units": "".join(unit.ravel())})
    elif not value.dtype.names:
        yield Variable.of(name, value)
