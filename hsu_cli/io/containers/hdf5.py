"""HDF5 files, and the formats built on them: NetCDF-4 and MAT 7.3."""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_BANDS
from hsu_cli.io.containers.grid_attributes import grid_attributes
from hsu_cli.io.containers.variables import MAX_TEXT_BYTES, Variable
from hsu_cli.io.raster import reporting_damage

# How NetCDF-4 marks a dataset that only stands for a dimension.
_BARE_DIMENSION = "This is a netCDF dimension but not"
_LINK_ATTRIBUTES = {"DIMENSION_LIST", "REFERENCE_LIST"}  # They tie datasets to their dimensions.
_MAX_CELL_NAMES = 1000  # A longer MATLAB cell array is no list of names.
_MAX_NAME_LENGTH = 999  # Nor is one with a longer text.
_DECODING_COPIES = 3  # The memory that decoding a chunk takes, as a multiple of its size.
_FIRST_PLUGIN_FILTER = 256  # Filters below this number come with HDF5.


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Yield the file for reading, even if a writer has locked it or never closed it."""
    import h5py

    with reporting_damage(path, "HDF5"), ExitStack() as stack:
        file = _open_by_name(path)
        if file is None:
            # Through a Python file, HDF5 heeds neither a lock nor the mark of an unclosed file.
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        yield stack.enter_context(file)


def is_in_use(path: Path) -> bool:
    """Say whether a writer has locked a file, or has left it marked as open."""
    file = _open_by_name(path)
    if file is not None:
        file.close()
    return file is None


def _open_by_name(path: Path) -> Any:
    """Open a file with no lock, or with the one that this process has on it. None if that fails."""
    import h5py

    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return None


def hdf5_attributes(node: Any) -> dict[str, Any]:
    """Return the attributes of a group or dataset, with text as `str`."""
    attributes = {}
    for key in set(node.attrs) - _LINK_ATTRIBUTES:
        with suppress(OSError, TypeError):  # A type that NumPy lacks.
            attributes[key] = _decode_text(node.attrs[key])
    return attributes


def dataset_strings(file: Any, name: str) -> list[str]:
    """Return the strings in a dataset, or none if it is absent or large."""
    if name not in file or file[name].nbytes > MAX_TEXT_BYTES:
        return []
    return [str(_decode_text(item)).strip() for item in np.ravel(file[name][()])]


def matlab_variables(path: Path) -> list[Variable]:
    """Return the arrays of a MAT 7.3 file."""
    return hdf5_variables(path, matlab=True)


def hdf5_variables(path: Path, matlab: bool = False) -> list[Variable]:
    """Return the arrays whose values lie in this file. MATLAB stores its axes in reverse."""
    import h5py

    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        # MATLAB keeps the contents of its cell arrays under #refs#.
        if not isinstance(node, h5py.Dataset) or name.startswith("#"):
            return
        attributes = inherited | hdf5_attributes(node)
        if str(attributes.get("NAME")).startswith(_BARE_DIMENSION):
            return
        size = node.size or 0
        if matlab and attributes.get("MATLAB_class") == "cell" and size <= _MAX_CELL_NAMES:
            if (names := _names_in_cell_array(node)) is not None:
                variables.append(Variable.from_array(name, np.array(names)))
        elif node.shape and (node.dtype.kind in "buifc" or _is_character_matrix(node)):
            if not (node.external or node.is_virtual):
                variable = _stored_variable(path, name, node, attributes, matlab)
                variables.append(variable.as_text_list())
        elif node.shape == () and node.dtype.kind in "buif":
            variables.append(Variable.from_array(name, np.array(node[()]), attributes))
        elif node.ndim == 1 and 1 < size <= MAX_BANDS and h5py.check_string_dtype(node.dtype):
            variables.append(
                Variable.from_array(name, np.array(dataset_strings(node.file, name)), attributes)
            )
        elif size <= 1:  # A grid mapping has its meaning in its attributes.
            variables.append(Variable.from_array(name, np.array(b""), attributes))

    with open_hdf5(path) as file:
        inherited = grid_attributes(hdf5_attributes(file))
        file.visititems(visit)
    return variables


def _is_character_matrix(dataset: Any) -> bool:
    return bool(dataset.ndim == 2 and dataset.dtype == "S1")


def _names_in_cell_array(dataset: Any) -> list[str] | None:
    """Return the texts of a MATLAB cell array, if it holds nothing but short texts."""
    cells = [dataset.file[reference] for reference in np.ravel(dataset[()])]
    for cell in cells:
        if cell.attrs.get("MATLAB_class") != b"char" or cell.size > _MAX_NAME_LENGTH:
            return None
    return ["".join(map(chr, cell[()].ravel())) for cell in cells]


def _stored_variable(
    path: Path, name: str, dataset: Any, attributes: dict[str, Any], matlab: bool
) -> Variable:
    """Return a dataset as a variable that opens the file anew for each read."""
    axis_step = -1 if matlab else 1
    properties = dataset.id.get_create_plist()
    filters = [properties.get_filter(index)[0] for index in range(properties.get_nfilters())]

    def read(index: tuple[slice, ...]) -> Array:
        _load_filters(path, filters)
        with open_hdf5(path) as file:
            values = np.asarray(file[name][index[::axis_step]])
        return values.T if matlab else values

    dimensions = tuple(
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    )
    chunk_bytes = math.prod(dataset.chunks) * dataset.dtype.itemsize if dataset.chunks else 0
    return Variable(
        name,
        dataset.shape[::axis_step],
        dataset.dtype,
        read,
        attributes,
        dimensions,
        overhead=_DECODING_COPIES * chunk_bytes,
        chunks=(dataset.chunks or (1,) * dataset.ndim)[::axis_step],
        stored_bytes=dataset.id.get_storage_size(),
    )


def _load_filters(path: Path, filters: list[int]) -> None:
    """Load the plug-ins for a dataset's compression filters, or say how to get them."""
    import h5py

    for number in filters:
        if h5py.h5z.filter_avail(number):
            continue
        problem = f"{path} is compressed by HDF5 filter {number}, which is not installed."
        if number >= _FIRST_PLUGIN_FILTER:
            try:
                import_module("hdf5plugin")
            except ImportError:
                raise HsuError(
                    f"{problem} The extra 'hdf5' has the usual ones, such as Zstandard and Blosc. "
                    "In hsu's source folder, run: pip install '.[hdf5]'"
                ) from None
        if not h5py.h5z.filter_avail(number):
            raise HsuError(f"{problem} Set HDF5_PLUGIN_PATH, or save it with gzip.")


def _decode_text(value: Any) -> Any:
    """Return bytes, or an array of one string, as `str`; any other value as it is."""
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "SO":
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
