"""MAT-files up to version 7. Version 7.3 is HDF5.

SciPy reads the values. The file's structure is checked here first, because SciPy trusts it: it
crashes on an unknown data type, and allocates whatever size a damaged file claims.
"""

from __future__ import annotations

import math
import re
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
from hsu_cli.base.shared_state import local_warning_filters
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import BEST_DEFLATE_RATIO, check_real, reporting_damage

# The codes of the MAT-file format. A numeric class is called by its NumPy type.
_REAL_CLASSES = ("f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8")
_COMPLEX_CLASS = "c16"
_NESTED_CLASSES = ("cell", "struct")
_CLASSES = {1: "cell", 2: "struct", 4: "char", 5: "sparse", **dict(enumerate(_REAL_CLASSES, 6))}
_VALUE_TYPES = (*range(1, 8), 9, 12, 13, 16, 17, 18)  # The data types of numbers and of text.
_MATRIX_TYPE = 14
_COMPRESSED_TYPE = 15
_COMPLEX_FLAG = 0x800
# How many data elements hold an array's values, where that is not one. An object has no class.
_VALUE_ELEMENTS = {"": 0, _COMPLEX_CLASS: 2, "sparse": 3}

_MAX_EAGER_VALUES = 2**16  # A larger array is loaded only if it is read.
_HEADING_BYTES = 1024  # Enough for an array's flags, shape and name, and the tag of its values.
_STORED_HEADING_BYTES = 2**16  # Enough compressed bytes to give that many.


def mat_variables(path: Path) -> list[Variable]:
    """Return the arrays, with a struct's fields as 'struct.field'. Large ones load when read."""
    variables: list[Variable] = []
    with reporting_damage(path, "MAT"):
        for name, shape, array_class in _list_arrays(path):
            is_large = array_class in _REAL_CLASSES and math.prod(shape) > _MAX_EAGER_VALUES
            if is_large or array_class == _COMPLEX_CLASS:
                variables.append(_lazy_variable(path, name, shape, np.dtype(array_class)))
            else:
                variables.extend(_flatten(name, _load(path, name)))
    return variables


def _list_arrays(path: Path) -> Iterator[tuple[str, tuple[int, ...], str]]:
    """Check each array, and yield its name, shape and class. SciPy's `whosmat` fails on objects."""
    with path.open("rb") as file:
        endian = "<" if file.read(128)[126:] == b"IM" else ">"
        while tag := file.read(8):
            data_type, size = struct.unpack(endian + "II", tag)
            start = file.tell()
            is_array = data_type in (_MATRIX_TYPE, _COMPRESSED_TYPE)
            if not is_array or start + size > path.stat().st_size:
                raise ValueError("a variable is cut short")
            stored = file.read(min(size, _STORED_HEADING_BYTES))
            heading = _array_body(stored, data_type, _HEADING_BYTES)
            name, shape, array_class, values = _split_heading(heading, endian)
            is_readable = array_class not in ("", "sparse")
            if array_class in _NESTED_CLASSES:
                file.seek(start)
                _check_array(_array_body(file.read(size), data_type, MAX_WHOLE_READ_BYTES), endian)
            elif is_readable:
                _check_values(values, shape, endian, BEST_DEFLATE_RATIO * size)
            file.seek(start + size)
            if name and is_readable:
                yield name, shape, array_class


def _array_body(stored: bytes, data_type: int, max_bytes: int) -> memoryview:
    """Return an array's bytes after its tag. A compressed one is inflated to at most this size."""
    if data_type == _COMPRESSED_TYPE:
        return memoryview(zlib.decompressobj().decompress(stored, max_bytes))[8:]
    return memoryview(stored)


def _split_heading(body: memoryview, endian: str) -> tuple[str, tuple[int, ...], str, memoryview]:
    """Return an array's name, shape, class and the bytes after them. An object has no class."""
    flags, remainder = _split_element(body, endian)
    (bits,) = struct.unpack_from(endian + "I", flags)
    array_class = _CLASSES.get(bits & 0xFF)
    if not array_class:
        return "", (), "", remainder
    sizes, remainder = _split_element(remainder, endian)
    name, remainder = _split_element(remainder, endian)
    shape = tuple(np.frombuffer(sizes, endian + "i4").tolist())
    if len(shape) < 2 or min(shape) < 0:
        raise ValueError("a variable has no shape")
    if bits & _COMPLEX_FLAG and array_class in _REAL_CLASSES:
        array_class = _COMPLEX_CLASS
    return bytes(name).decode("latin-1"), shape, array_class, remainder


def _split_element(data: memoryview, endian: str) -> tuple[memoryview, memoryview]:
    """Return the content of the first data element, and the bytes after its padding."""
    type_word, size = struct.unpack_from(endian + "II", data)
    if short_size := type_word >> 16:  # An element of up to four bytes lies within its tag.
        return data[4 : 4 + short_size], data[8:]
    if 8 + size > len(data):
        raise ValueError("a variable is cut short")
    return data[8 : 8 + size], data[8 + math.ceil(size / 8) * 8 :]


def _check_values(element: memoryview, shape: tuple[int, ...], endian: str, max_bytes: int) -> None:
    """Refuse values of an unknown type, or more of them than fit into so many bytes."""
    type_word, size = struct.unpack_from(endian + "II", element)
    if type_word & 0xFFFF not in _VALUE_TYPES:
        raise ValueError("a variable has no known type")
    if max(math.prod(shape), type_word >> 16 or size) > max_bytes:
        raise ValueError("a variable claims more values than the file can hold")


def _check_array(body: memoryview, endian: str) -> None:
    """Check the values of a whole array, or those of all that a cell array or a struct contains."""
    _, shape, array_class, remainder = _split_heading(body, endian)
    if array_class not in _NESTED_CLASSES:
        for _ in range(_VALUE_ELEMENTS.get(array_class, 1)):
            _check_values(remainder, () if array_class == "sparse" else shape, endian, len(body))
            _, remainder = _split_element(remainder, endian)
        return
    if math.prod(shape) > len(body):
        raise ValueError("a variable claims more values than the file can hold")
    if array_class == "struct":
        _name_length, remainder = _split_element(remainder, endian)
        _field_names, remainder = _split_element(remainder, endian)
    while len(remainder):
        member, remainder = _split_element(remainder, endian)
        if len(member):
            _check_array(member, endian)


def _load(path: Path, name: str) -> Any:
    import scipy.io

    with reporting_damage(path, "MAT"), local_warning_filters():
        # SciPy only warns of a variable that it cannot read, in its name or in its caller's.
        warnings.filterwarnings("error", module=rf"scipy\.io|{re.escape(__name__)}")
        return scipy.io.loadmat(str(path), appendmat=False, variable_names=[name])[name]


def _lazy_variable(path: Path, name: str, shape: tuple[int, ...], dtype: np.dtype[Any]) -> Variable:
    """Return a variable that is loaded whole when it is first read."""

    @cache
    def load() -> Array:
        check_real(path, dtype)
        values: Array = _load(path, name)
        return values

    overhead = 2 * math.prod(shape) * dtype.itemsize
    return Variable(name, shape, dtype, lambda index: load()[index], overhead=overhead)


def _flatten(name: str, value: Any) -> Iterator[Variable]:
    """Yield the arrays of numbers or of text within a value that SciPy has loaded."""
    if type(value) is not np.ndarray:  # SciPy gives objects and functions as subclasses.
        return
    if value.dtype.names and value.size == 1:
        for field in value.dtype.names:
            yield from _flatten(f"{name}.{field}", value[field].item())
    elif value.dtype.kind == "O":
        cells = [np.asarray(cell) for cell in value.ravel()]
        if cells and all(cell.dtype.kind == "U" and cell.size == 1 for cell in cells):
            yield Variable.from_array(name, np.array([cell.item() for cell in cells]))
        elif value.shape[1:] == (2,):  # WITec lists each axis's values beside their unit.
            for values, unit in zip(cells[::2], cells[1::2], strict=True):
                if values.size and values.dtype.kind in "uif" and unit.dtype.kind == "U":
                    yield Variable.from_array(name, values, {"units": "".join(unit.ravel())})
    elif not value.dtype.names:
        yield Variable.from_array(name, value)
