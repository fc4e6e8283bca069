"""Choosing the reader for a file, by its content rather than its name."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from hsu_cli.errors import HsuError
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.containers import cube_raster
from hsu_cli.io.formats.envi_header import Header, read_header
from hsu_cli.io.formats.variables import Variable
from hsu_cli.io.raster import Raster
from hsu_cli.notes import warning
from hsu_cli.settings import InputOptions

_SIGNATURES = {
    b"II*\0": "TIFF",
    b"MM\0*": "TIFF",
    b"II+\0": "TIFF",
    b"MM\0+": "TIFF",
    b"MATLAB 7.3": "MAT 7.3",
    b"MATLAB": "MAT",
    b"\x89HDF": "HDF5",
    b"\x93NUMPY": "NPY",
    b"PK\3\4": "NPZ",
}
_SUFFIXES = {".tif": "TIFF", ".tiff": "TIFF", ".mat": "MAT", ".npy": "NPY", ".npz": "NPZ"}
_SUFFIXES |= {".h5": "HDF5", ".hdf5": "HDF5", ".he5": "HDF5", ".nc": "NetCDF-4"}


def sniff(path: Path) -> str | None:
    """Name the format that a file's first bytes announce. ENVI data and text announce none."""
    if not path.exists():
        raise HsuError(f"{path} does not exist.")
    if not path.is_file():
        raise HsuError(
            f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file."
        )
    with path.open("rb") as file:
        start = file.read(4100)
    if not start:
        raise HsuError(f"{path} is empty (0 bytes). Copy or export it again.")
    kind = next((name for magic, name in _SIGNATURES.items() if start.startswith(magic)), None)
    expected = _SUFFIXES.get(path.suffix.lower())
    if kind or not expected:
        return kind
    if any(start[offset:].startswith(b"\x89HDF") for offset in (512, 1024, 2048, 4096)):
        return "HDF5"
    if start.startswith(b"CDF"):
        raise HsuError(f"{path} is NetCDF-3. Convert it with: nccopy -k nc4 IN OUT")
    raise HsuError(f"{path} is not a {expected} file, whatever its name. Download it again.")


def container_variables(path: Path, kind: str) -> list[Variable]:
    """List the arrays of a MAT, HDF5, NPY or NPZ file, loading only the library that it needs."""
    if kind == "MAT":
        from hsu_cli.io.formats.matlab import mat_variables

        return mat_variables(path)
    if kind in ("HDF5", "MAT 7.3"):
        from hsu_cli.io.formats.hdf5 import hdf5_variables

        return hdf5_variables(path, matlab=kind == "MAT 7.3")
    from hsu_cli.io.formats.numpy_files import npy_variables, npz_variables

    return npy_variables(path) if kind == "NPY" else npz_variables(path)


def envi_pair(path: Path) -> tuple[Header, Path] | None:
    """Return the header and the data file, given either."""
    if path.suffix.lower() == ".hdr":
        header = read_header(path)
        return header, envi.find_data(header)
    found = envi.find_header(path)
    return (read_header(found), path) if found else None


def open_raster(
    path: Path, options: InputOptions | None = None, bands: int | None = None
) -> Raster:
    """Open an image of any supported format. A known count of `bands` orients a bare array."""
    options = options or InputOptions()
    kind = sniff(path)
    pair = None if kind else envi_pair(path)
    if pair:
        path, kind = pair[1], sniff(pair[1])
    if kind == "TIFF":
        from hsu_cli.io.formats.tiff import open_tiff

        raster = open_tiff(path, options.band_axis, bands)
    elif kind and not pair:
        return cube_raster(path, kind, container_variables(path, kind), options, bands)
    elif pair:
        if envi.is_library(pair[0]):
            raise HsuError(f"{path} is a spectral library, not a cube. Give it to --library.")
        raster = envi.open_envi(*pair)
        if options.band_axis is not None:
            raise HsuError(f"{path} states its own axes, so --band-axis does not apply.")
    else:
        raise HsuError(
            f"{path} is in no recognised format (ENVI, TIFF, MAT, NPY, NPZ, HDF5, NetCDF-4). If it "
            f"is ENVI data, its header, {path.stem}.hdr, must lie beside it."
        )
    if options.variable is None:
        return raster
    return replace(raster, notes=(*raster.notes, warning(f"--variable: {path} has no variables.")))
