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
    header_metadata,
    sibling,
)
from hsu_cli.io.formats.gdal import band_metadata, gdal_dataset
from hsu_cli.io.geo.georeference import GEOTIFF_TAGS, georeference_of_dataset
from hsu_cli.io.raster import Metadata
from hsu_cli.io.text.envi_header import read_header

GDAL_METADATA, GDAL_NODATA, _RPC = 42112, 42113, 50844


def tiff_metadata(
    path: Path, page: tifffile.TiffPage, shape: tuple[int, int, int], notes: list[Note]
) -> tuple[Metadata, tuple[Path, ...]]:
    """Return the metadata, and the other files that they came from."""
    metadata = Metadata(nodata=_nodata(path, page))
    names = [path.stem + suffix for suffix in (".tfw", ".tifw", ".tiffw", ".wld")]
    beside = (sibling(path, *names), sibling(path, path.name + ".aux.xml"))
    sidecars = [file for file in beside if file]
    if sidecars or any(code in page.tags for code in (*GEOTIFF_TAGS, GDAL_METADATA, _RPC)):
        with gdal_dataset(path, "GTiff") as dataset:
            if dataset.count == shape[0]:
                metadata = band_metadata(dataset, notes).completed_by(metadata)
            metadata = replace(metadata, georeference=georeference_of_dataset(dataset, notes))
    if (header_path := find_header(path)) is not None:
        header = read_header(header_path)
        # A header of the same stem may belong to an ENVI copy, with other values.
        has_own_data = any(header_path.with_suffix(s).is_file() for s in DATA_SUFFIXES)
        if describes_tiff(header) or header_path.stem == path.name or not has_own_data:
            sizes = zip(("bands", "lines", "samples"), shape, strict=True)
            if all(header.integer(name, size) == size for name, size in sizes):
                metadata = metadata.completed_by(header_metadata(header, shape[0], notes))
                sidecars.append(header_path)
            else:
                notes.append(
                    warning(
                        "header",
                        f"{header_path} has other bands or sizes than the TIFF; ignored it.",
                    )
                )
    return metadata, tuple(sidecars)


def _nodata(path: Path, page: tifffile.TiffPage) -> tuple[float, ...] | None:
    """Read the tag itself: `page.nodata` is zero for values that tifffile cannot cast."""
    text = str(page.tags.valueof(GDAL_NODATA, "")).strip()
    try:
        return (float(text.replace(",", ".")),) if text else None
    except ValueError:
        raise HsuError(f"{path} declares no-data as {text[:40]!r}, which is no number.") from None
