"""HDF5 files, and the formats built on them: NetCDF-4 and MAT 7.3."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hsu_cli.core.types import Array
from hsu_cli.io.formats.variables import Variable
from hsu_cli.io.raster import reporting_damage

_ATTRIBUTES = {"_FillValue", "missing_value", "scale_factor", "add_offset", "units", "_Unsigned"}
_ATTRIBUTES |= {"Scale_Factor", "Data_Ignore_Value", "wavelength", "wavelengths"}


def matlab_variables(path: Path) -> list[Variable]:
    """Return the arrays of a MAT 7.3 file."""
    return hdf5_variables(path, matlab=True)


def hdf5_variables(path: Path, matlab: bool = False) -> list[Variable]:
    """Return the arrays whose values lie in this file. MATLAB stores its axes in reverse."""
    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or node.shape is None or name.startswith("#"):
            return
        if matlab and node.attrs.get("MATLAB_class") == b"cell" and node.size <= 1000:
            cells = [node.file[reference] for reference in node[()].ravel()]
            if all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
                names = ["".join(map(chr, cell[()].ravel())) for cell in cells]
                variables.append(Variable.of(name, np.array(names)))
        elif node.dtype.kind in "buifc" and not (node.external or node.is_virtual):
            variables.append(_variable(path, name, node, matlab))

    with reporting_damage(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
        file.visititems(visit)
    return variables


def _variable(path: Path, name: str, dataset: Any, matlab: bool) -> Variable:
    order = -1 if matlab else 1
    attributes = {key: _plain(dataset.attrs[key]) for key in _ATTRIBUTES & set(dataset.attrs)}
    dtype = dataset.dtype
    if dtype.kind == "i" and str(attributes.get("_Unsigned")).lower() == "true":
        dtype = np.dtype(dtype.str.replace("i", "u"))
        if "_FillValue" in attributes:
            attributes["_FillValue"] = np.asarray(attributes["_FillValue"], dataset.dtype).view(
                dtype
            )

    def read(index: tuple[slice, ...]) -> Array:
        with reporting_damage(path, "HDF5"), h5py.File(path, "r", locking=False) as file:
            values: Array = np.asarray(file[name][index[::order]]).view(dtype)
        return values.T if matlab else values

    dimensions = tuple(
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    )
    overhead = 3 * math.prod(dataset.chunks or (0,)) * dtype.itemsize
    shape, chunks = dataset.shape[::order], (dataset.chunks or (1, 1, 1))[::order]
    return Variable(name, shape, dtype, read, attributes, dimensions, overhead, chunks)


def _plain(value: Any) -> Any:
    return value.decode(errors="replace") if isinstance(value, bytes) else value
