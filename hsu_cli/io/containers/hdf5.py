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
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.raster import reporting_damage

_BARE_DIMENSION = "This is a netCDF dimension but not"
_LINKS = {"DIMENSION_LIST", "REFERENCE_LIST"}
_LONGEST_TEXT = 2**20
_PLUGINS_FROM = 256  # Filters below this number come with HDF5.


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Yield the file, also if it is locked or was never closed."""
    import h5py

    with reporting_damage(path, "HDF5"), ExitStack() as stack:
        # Through a Python file, HDF5 heeds neither a lock nor that mark.
        file = _plainly(path) or h5py.File(stack.enter_context(path.open("rb")), "r")
        yield stack.enter_context(file)


def is_in_use(path: Path) -> bool:
    """Say whether a file can only be opened past a writer's lock or mark."""
    if file := _plainly(path):
        file.close()
    return file is None


def _plainly(path: Path) -> Any:
    """Open a file with no lock, or with the one by which this process holds it already."""
    import h5py

    for locking in (False, None, True):
        with suppress(OSError):
            return h5py.File(path, "r", locking=locking)
    return None


def attributes_of(node: Any) -> dict[str, Any]:
    """Return a node's attributes, with text as `str`."""
    found = {}
    for key in set(node.attrs) - _LINKS:
        with suppress(OSError, TypeError):  # A type that NumPy lacks.
            found[key] = _plain(node.attrs[key])
    return found


def text_of(file: Any, name: str) -> list[str]:
    """Return the strings of a small dataset; none if there is no such."""
    if name not in file or file[name].nbytes > _LONGEST_TEXT:
        return []
    return [str(_plain(item)).strip() for item in np.ravel(file[name][()])]


def matlab_variables(path: Path) -> list[Variable]:
    """Return the arrays of a MAT 7.3 file."""
    return hdf5_variables(path, matlab=True)


def hdf5_variables(path: Path, matlab: bool = False) -> list[Variable]:
    """Return the arrays whose values lie in this file. MATLAB stores its axes in reverse."""
    import h5py

    variables: list[Variable] = []

    def visit(name: str, node: Any) -> None:
        if not isinstance(node, h5py.Dataset) or name.startswith("#"):
            return
        attributes = attributes_of(node)
        if str(attributes.get("NAME")).startswith(_BARE_DIMENSION):
            return
        if matlab and attributes.get("MATLAB_class") == "cell" and (node.size or 0) <= 1000:
            cells = [node.file[reference] for reference in np.ravel(node[()])]
            if all(c.attrs.get("MATLAB_class") == b"char" and c.size < 1000 for c in cells):
                names = ["".join(map(chr, cell[()].ravel())) for cell in cells]
                variables.append(Variable.of(name, np.array(names)))
        elif node.shape and node.dtype.kind in "buifc":
            if not (node.external or node.is_virtual):
                variables.append(_variable(path, name, node, attributes, matlab))
        elif node.shape == () and node.dtype.kind in "buif":
            variables.append(Variable.of(name, np.array(node[()]), attributes))
        elif node.ndim == 1 and 1 < node.size <= MAX_BANDS and h5py.check_string_dtype(node.dtype):
            variables.append(Variable.of(name, np.array(text_of(node.file, name)), attributes))
        elif (node.size or 0) <= 1:  # A grid mapping has its meaning in its attributes.
            variables.append(Variable.of(name, np.array(b""), attributes))

    with opened(path) as file:
        file.visititems(visit)
    return variables


def _variable(
    path: Path, name: str, dataset: Any, attributes: dict[str, Any], matlab: bool
) -> Variable:
    order, creation = -1 if matlab else 1, dataset.id.get_create_plist()
    filters = [creation.get_filter(index)[0] for index in range(creation.get_nfilters())]

    def read(index: tuple[slice, ...]) -> Array:
        _load_filters(path, filters)
        with opened(path) as file:
            values = np.asarray(file[name][index[::order]])
        return values.T if matlab else values

    dimensions = tuple(
        axis.label or (axis[0].name.rpartition("/")[2] if len(axis) else "")
        for axis in dataset.dims
    )
    overhead = 3 * math.prod(dataset.chunks or (0,)) * dataset.dtype.itemsize
    shape, chunks = dataset.shape[::order], (dataset.chunks or (1,) * dataset.ndim)[::order]
    stored = dataset.id.get_storage_size()
    return Variable(
        name, shape, dataset.dtype, read, attributes, dimensions, overhead, chunks, stored
    )


def _load_filters(path: Path, filters: list[int]) -> None:
    """Load the plug-ins for a dataset's compression filters, or say how to get them."""
    import h5py

    for number in filters:
        if h5py.h5z.filter_avail(number):
            continue
        problem = f"{path} is compressed by HDF5 filter {number}, which is not installed."
        if number >= _PLUGINS_FROM:
            try:
                import_module("hdf5plugin")
            except ImportError:
                raise HsuError(
                    f"{problem} The extra 'hdf5' has the usual ones, such as Zstandard and Blosc. "
                    "In hsu's source folder, run: pip install '.[hdf5]'"
                ) from None
        if not h5py.h5z.filter_avail(number):
            raise HsuError(f"{problem} Set HDF5_PLUGIN_PATH, or save it with gzip.")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.size == 1 and value.dtype.kind in "SO":
        value = value.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
