"""What a TIFF's tags and the files beside it say about its values."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from hsu_cli.core.types import Array
from hsu_cli.errors import HsuError
from hsu_cli.io.formats.envi import (
    DATA_SUFFIXES,
    describes_tiff,
    find_header,
    header_metadata,
    sibling,
)
from hsu_cli.io.formats.envi_header import read_header
from hsu_cli.io.georeference import GEOTIFF_TAGS, gdal_dataset, georeference_of_dataset
from hsu_cli.io.raster import Metadata
from hsu_cli.io.text import one_line
from hsu_cli.io.wavelengths import to_nanometres
from hsu_cli.notes import Note, warning

GDAL_METADATA, GDAL_NODATA, _RPC = 42112, 42113, 50844
_DESCRIBED_CENTRE = re.compile(r"(\d+(?:\.\d+)?) ?(nm|nanomet\w+|[uµμ]m|micro\w+)\b", re.IGNORECASE)


def tiff_metadata(
    path: Path, page: tifffile.TiffPage, shape: tuple[int, int, int], notes: list[Note]
) -> tuple[Metadata, tuple[Path, ...]]:
    """Return the metadata, and the other files that they came from."""
    metadata = Metadata(nodata=_nodata(path, page))
    names = [path.stem + suffix for suffix in (".tfw", ".tifw", ".tiffw", ".wld")]
    beside = (sibling(path, *names), sibling(path, path.name + ".aux.xml"))
    sidecars = [file for file in beside if file]
    if sidecars or any(code in page.tags for code in (*GEOTIFF_TAGS, GDAL_METADATA, _RPC)):
        with gdal_dataset(path) as dataset:
            if dataset.count == shape[0]:
                metadata = metadata.completed_by(_band_metadata(dataset, notes))
            metadata = replace(metadata, georeference=georeference_of_dataset(dataset, notes))
    if (header_path := find_header(path)) is not None:
        header = read_header(header_path)
        # A header of the same stem may belong to an ENVI copy, with other values.
        has_own_data = any(header_path.with_suffix(s).is_file() for s in DATA_SUFFIXES)
        if describes_tiff(header) or header_path.stem == path.name or not has_own_data:
            if header.integer("bands", shape[0]) == shape[0]:
                metadata = metadata.completed_by(header_metadata(header, shape[0], notes))
                sidecars.append(header_path)
            else:
                notes.append(warning(f"{header_path} has other bands than the TIFF; ignored it."))
    return metadata, tuple(sidecars)


def _nodata(path: Path, page: tifffile.TiffPage) -> tuple[float, ...] | None:
    """Read the tag itself: `page.nodata` is zero for values that tifffile cannot cast."""
    text = str(page.tags.valueof(GDAL_NODATA, "")).strip()
    try:
        return (float(text.replace(",", ".")),) if text else None
    except ValueError:
        raise HsuError(f"{path} declares no-data as {text[:40]!r}, which is no number.") from None


def _band_metadata(dataset: Any, notes: list[Note]) -> Metadata:
    """Gather GDAL's scale, offset and per-band items."""
    shared = {name.lower(): value for name, value in dataset.tags().items()}
    items = [
        {k.lower(): v for k, v in (dataset.tags(b) | dataset.tags(b, ns="IMAGERY")).items()}
        for b in dataset.indexes
    ]

    def listed(name: str) -> Array | None:
        words = [band.get(name, "") for band in items]
        if not all(words):
            words = shared.get(name, "").strip("{}[] ").replace(",", " ").split()
        try:
            return np.array(words, float) if len(words) == len(items) else None
        except ValueError:
            return None

    centres, widths = listed("wavelength"), listed("fwhm")
    unit = items[0].get("wavelength_units", shared.get("wavelength_units"))
    if centres is None:
        centres, widths, unit = listed("central_wavelength_um"), listed("fwhm_um"), "um"
    described = [m for text in dataset.descriptions if (m := _DESCRIBED_CENTRE.search(text or ""))]
    if centres is None and len(described) == len(items):
        centres, unit = np.array([float(match[1]) for match in described]), described[0][2]
    wavelengths, fwhm = to_nanometres(centres, widths, unit, notes)
    gain, offset, flags = np.array(dataset.scales), np.array(dataset.offsets), listed("bbl")
    scaled = (gain != 1).any() or offset.any()
    return Metadata(
        band_names=tuple(map(one_line, dataset.descriptions))
        if all(dataset.descriptions)
        else None,
        wavelengths=wavelengths,
        fwhm=fwhm,
        good_bands=None if flags is None else flags != 0,
        gain=gain if scaled else None,
        offset=offset if scaled else None,
        nodata=None if dataset.nodata is None else (dataset.nodata,),
    )
