"""What a cube's file holds, and what reading it drops, masks and scales."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.io.cube import with_pixel_count
from hsu_cli.io.georeference import crs_name
from hsu_cli.notes import announce, as_record
from hsu_cli.settings import InputOptions
from hsu_cli.workflows import memory


def describe_cube(path: Path, options: InputOptions, budget: int | None) -> dict[str, Any]:
    """Go through a cube block by block, and describe it as `hsu unmix` would see it."""
    source = memory.open_within(path, options, budget, memory.reading_bytes)
    count, low, high = 0, np.inf, -np.inf
    for _, planes, valid in source.blocks():
        count += int(valid.sum())
        low = min(low, float(planes.min(initial=np.inf, where=valid)))
        high = max(high, float(planes.max(initial=-np.inf, where=valid)))
    info = with_pixel_count(source.info, count)
    announce(info.notes)
    where = info.georeference
    return {
        "path": path,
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
