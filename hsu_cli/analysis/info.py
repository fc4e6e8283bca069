"""What a file holds, and what reading it drops, masks and scales."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Window
from hsu_cli.base.notes import announce, notes_record
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.io.cube.open import find_main_files
from hsu_cli.io.cube.source import CubeInput, with_pixel_count
from hsu_cli.io.geo.georeference import crs_name
from hsu_cli.io.spectra.files import holds_spectra
from hsu_cli.io.spectra.folder import list_spectra_files
from hsu_cli.options.inputs import InputOptions
from hsu_cli.pipeline.scan.budget import reading_bytes, require_memory, tiles_within
from hsu_cli.pipeline.scan.scan import readable_by_window
from hsu_cli.results.stored import open_spectra
from hsu_cli.runtime.memory import default_budget
from hsu_cli.runtime.threads import compute_threads

_WORKING_BYTES = 5  # For each value of a tile: a float32 copy and a flag.


def describe_cube(cube: CubeInput, budget: int | None) -> dict[str, Any]:
    """Return what `hsu info --json` says of a cube."""
    if not cube.loaded:
        return {"kind": "cube", "path": cube.path, **_scan_cube_facts(cube, budget)}
    values = cube.loaded.data[cube.loaded.valid]
    facts = _cube_facts(cube.info, len(values), float(values.min()), float(values.max()))
    return {"kind": "cube", "path": cube.info.path, **facts}


def describe_file(path: Path, options: InputOptions, budget: int | None) -> dict[str, Any]:
    """Describe a cube, or else a file of spectra."""
    try:
        if (file := CubeInput.open(path, options)).whole.spatial or options != InputOptions():
            return describe_cube(file, budget)
    except HsuError:
        has_spectra = list_spectra_files(path) if path.is_dir() else holds_spectra(path)
        if (
            options != InputOptions()
            or not has_spectra
            or (path.is_dir() and find_main_files(path))
        ):
            raise
    return {"kind": "spectra", "path": path, **_spectra_facts(open_spectra(path))}


def _spectra_facts(spectra: Spectra) -> dict[str, Any]:
    announce(spectra.notes)
    return {
        "files": spectra.files,
        "names": spectra.names,
        "attributes": list(spectra.attributes),
        "bands": len(spectra.bands),
        **_axis_facts(spectra.bands),
        **notes_record(spectra.notes),
    }


def _axis_facts(bands: Bands) -> dict[str, Any]:
    return {
        "wavelengths_nm": None if bands.wavelengths is None else bands.wavelengths.tolist(),
        "wavenumbers_per_cm": bands.axis.tolist() if bands.unit == "cm-1" else None,
        "axis_values": bands.axis.tolist() if bands.other_unit else None,
        "axis_unit": bands.other_unit,
    }


@compute_threads()
def _scan_cube_facts(file: CubeInput, budget: int | None) -> dict[str, Any]:
    """Go through a cube tile by tile, and describe it as `hsu unmix` would see it."""
    layout = file.raster.layout
    budget = budget or default_budget()
    require_memory(reading_bytes(layout), budget, f"Reading {file.path}")
    plan = tiles_within(layout, layout.shape[0] * (layout.itemsize + _WORKING_BYTES), budget)
    with readable_by_window(file, plan) as readable:
        source = readable.survey(plan.readers(layout) or 1)

        def measure(window: Window) -> tuple[int, float, float]:
            """Return the number of valid pixels, and their least and greatest value."""
            planes, valid = source.read(*window)
            lows = planes.min(axis=0)[valid]
            highs = planes.max(axis=0)[valid]
            return len(lows), float(lows.min(initial=np.inf)), float(highs.max(initial=-np.inf))

        counts, lows, highs = zip(
            *map_in_threads(measure, plan.windows(layout), plan.threads), strict=True
        )
    info = with_pixel_count(source.info, sum(counts))
    announce(info.notes)
    return _cube_facts(info, sum(counts), min(lows), max(highs))


def _cube_facts(info: CubeInfo, valid_pixels: int, low: float, high: float) -> dict[str, Any]:
    georeference = info.map_grid
    return {
        "files": info.files,
        "format": info.format,
        "product": info.product,
        "date": info.date,
        "data_type": info.dtype,
        "rows": info.shape[0],
        "cols": info.shape[1],
        "map_rows": info.map_shape[0],
        "map_cols": info.map_shape[1],
        "bands": info.bands.total,
        "bands_used": len(info.bands),
        "band_numbers": info.bands.numbers.tolist(),
        **_axis_facts(info.bands),
        "dropped_bands": info.dropped_bands,
        "dropped_reasons": info.dropped,
        "valid_pixels": valid_pixels,
        "masked_pixels": info.shape[0] * info.shape[1] - valid_pixels,
        "nodata": [value for value in info.nodata if np.isfinite(value)],
        "scaling": info.scaling,
        "minimum": low,
        "maximum": high,
        "crs": crs_name(georeference.crs) if georeference and georeference.crs else None,
        "transform": georeference.transform if georeference else None,
        **notes_record(info.notes),
    }
