"""What a file holds, and what reading it drops, masks and scales."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.data import Spectra
from hsu_cli.errors import HsuError
from hsu_cli.io.cube import CubeSource, with_pixel_count
from hsu_cli.io.georeference import crs_name
from hsu_cli.io.spectra.files import holds_spectra, read_spectra_file
from hsu_cli.notes import announce, as_record
from hsu_cli.pipeline import plan
from hsu_cli.settings import InputOptions


def describe_file(path: Path, options: InputOptions, budget: int | None) -> dict[str, Any]:
    """Describe a cube, or else a file of spectra."""
    try:
        source = plan.open_within(path, options, budget, plan.reading_bytes)
    except HsuError:
        if options != InputOptions() or not holds_spectra(path):
            raise
        return {"kind": "spectra", "path": path, **_spectra(read_spectra_file(path, None)[0])}
    return {"kind": "cube", "path": path, **_cube(source)}


def _spectra(spectra: Spectra) -> dict[str, Any]:
    announce(spectra.notes)
    centres = spectra.bands.wavelengths
    return {
        "files": spectra.files,
        "names": spectra.names,
        "bands": len(spectra.bands),
        "wavelengths_nm": None if centres is None else centres.tolist(),
        **as_record(spectra.notes),
    }


def _cube(source: CubeSource) -> dict[str, Any]:
    """Go through a cube block by block, and describe it as `hsu unmix` would see it."""
    count, low, high = 0, np.inf, -np.inf
    for _, planes, valid in source.blocks():
        count += int(valid.sum())
        low = min(low, float(planes.min(initial=np.inf, where=valid)))
        high = max(high, float(planes.max(initial=-np.inf, where=valid)))
    info = with_pixel_count(source.info, count)
    announce(info.notes)
    where = info.georeference
    return {
        "files": info.files,
        "format": info.format,
        "data_type": info.dtype,
        "rows": info.shape[0],
        "cols": info.shape[1],
        "bands": info.bands.total,
        "bands_used": len(info.bands),
        "band_numbers": info.bands.numbers.tolist(),
        "wavelengths_nm": None
        if info.bands.wavelengths is None
        else info.bands.wavelengths.tolist(),
        "dropped_bands": info.dropped_bands,
        "dropped_reasons": info.dropped,
        "valid_pixels": count,
        "masked_pixels": info.shape[0] * info.shape[1] - count,
        "nodata": [value for value in info.nodata if np.isfinite(value)],
        "scaling": info.scaling,
        "minimum": low,
        "maximum": high,
        "crs": crs_name(where.crs) if where and where.crs else None,
        "transform": where.transform if where else None,
        **as_record(info.notes),
    }
