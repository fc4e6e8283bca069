"""Choosing the reader for a file, by its content rather than its name."""

from __future__ import annotations

from pathlib import Path

from hsu_cli.errors import HsuError
from hsu_cli.io import envi
from hsu_cli.io.envi_header import read_header
from hsu_cli.io.raster import Raster

_TIFF_MAGIC = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def require_file(path: Path) -> None:
    """Refuse a path that is not an ordinary file with something in it."""
    if not path.exists():
        raise HsuError(f"{path} does not exist.")
    if not path.is_file():
        raise HsuError(
            f"{path} is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file."
        )
    if not path.stat().st_size:
        raise HsuError(f"{path} is empty (0 bytes). Copy or export it again.")


def open_raster(path: Path) -> Raster:
    """Open an image of any supported format."""
    require_file(path)
    header = read_header(path) if path.suffix.lower() == ".hdr" else None
    data = envi.find_data(header) if header else path
    with data.open("rb") as file:
        start = file.read(8)
    if start[:4] in _TIFF_MAGIC:
        from hsu_cli.io.tiff import open_tiff

        return open_tiff(data)[0]
    if data.suffix.lower() in envi.TIFF_SUFFIXES:
        raise HsuError(f"{data} is not a TIFF file, whatever its name. Download it again.")
    if header is None:
        found = envi.find_header(data)
        if found is None:
            raise HsuError(
                f"{data} is in no recognised format. If it is ENVI data, its header "
                f"({data.stem}.hdr) must lie beside it."
            )
        header = read_header(found)
    return envi.open_envi(header, data)
