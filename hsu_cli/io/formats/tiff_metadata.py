"""What a TIFF's tags and the files beside it say about its values."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import tifffile

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.formats.envi import (
    DATA_SUFFIXES,
    describes_tiff,
    find_header,
    find_sibling,
    header_metadata,
)
from hsu_cli.io.formats.gdal import band_metadata, gdal_dataset
from hsu_cli.io.geo.georeference import GEOTIFF_TAGS, georeference_from_dataset
from hsu_cli.io.raster import Metadata
from hsu_cli.io.text.envi_header import EnviHeader, read_header

# The numbers of TIFF tags.
GDAL_METADATA = 42112
GDAL_NODATA = 42113
_RPC_COEFFICIENTS = 50844
_WORLD_FILE_SUFFIXES = (".tfw", ".tifw", ".tiffw", ".wld")


def tiff_metadata(
    path: Path, page: tifffile.TiffPage, shape: tuple[int, int, int], notes: list[Note]
) -> tuple[Metadata, tuple[Path, ...]]:
    """Return the metadata of an image of this `shape`, and the other files that they came from."""
    metadata = Metadata(nodata=_declared_nodata(path, page))
    world_file = find_sibling(path, *(path.stem + suffix for suffix in _WORLD_FILE_SUFFIXES))
    sidecars = [file for file in (world_file, find_sibling(path, path.name + ".aux.xml")) if file]
    gdal_tags = (*GEOTIFF_TAGS, GDAL_METADATA, _RPC_COEFFICIENTS)
    if sidecars or any(code in page.tags for code in gdal_tags):
        with gdal_dataset(path, "GTiff") as dataset:
            if dataset.count == shape[0]:  # Of a stack, GDAL sees only the first page.
                metadata = band_metadata(dataset, notes).completed_by(metadata)
            metadata = replace(metadata, georeference=georeference_from_dataset(dataset, notes))
    if header := _sidecar_header(path, shape, notes):
        metadata = metadata.completed_by(header_metadata(header, shape[0], notes))
        sidecars.append(header.path)
    return metadata, tuple(sidecars)


def _sidecar_header(
    path: Path, shape: tuple[int, int, int], notes: list[Note]
) -> EnviHeader | None:
    """Return the ENVI header beside a TIFF, if it describes that TIFF."""
    header_path = find_header(path)
    if header_path is None:
        return None
    header = read_header(header_path)
    # A header of the same stem may belong to an ENVI copy, with other values.
    has_raw_data = any(header_path.with_suffix(suffix).is_file() for suffix in DATA_SUFFIXES)
    if has_raw_data and not describes_tiff(header) and header_path.stem != path.name:
        return None
    sizes = zip(("bands", "lines", "samples"), shape, strict=True)
    if all(header.integer(name, size) == size for name, size in sizes):
        return header
    message = f"{header_path} has other bands or sizes than the TIFF, so it was ignored."
    notes.append(warning("header", message))
    return None


def _declared_nodata(path: Path, page: tifffile.TiffPage) -> tuple[float, ...] | None:
    """Read the tag itself, since `page.nodata` is zero for values that tifffile cannot cast."""
    text = str(page.tags.valueof(GDAL_NODATA, "")).strip()
    try:
        return (float(text.replace(",", ".")),) if text else None
    except ValueError:
        raise HsuError(
            f"{path} declares no-data as {text[:40]!r}, which is not a number. Correct its "
            "GDAL_NODATA tag."
        ) from None
