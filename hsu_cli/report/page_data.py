"""What the page's script works with: plain values, and arrays packed into one deflated block."""

from __future__ import annotations

import base64
import hashlib
import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.spectra import Bands
from hsu_cli.io.geo.areas import pixel_width
from hsu_cli.io.geo.georeference import crs_name
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import Model
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.report import pictures
from hsu_cli.report.charts import VALUE_LABEL, drawing_order
from hsu_cli.report.overview import Preview
from hsu_cli.report.paths import folder_as_typed
from hsu_cli.report.pixel_spectra import average_bands, compress_spectra

# A cell's fraction is stored as one byte, and a sampled pixel's as two, so that sums round well.
# The largest integer of a type means no data. scripts/data.js has the same numbers.
_FULL_BYTE = 250
_FULL_WORD = 65_533  # It is odd, so no level lies halfway between two whole percentages.
_ALIGNMENT = 4  # JavaScript's typed arrays must start at a multiple of their item's size.
_MAX_CRS_CHARACTERS = 30  # A longer name would crowd the readout under the map.
_MAX_RIVAL_SPECTRA = 3  # A rival answer is shown by the spectra in which it differs most.
_RIVAL_ANGLE_DIVISOR = 3  # One that differs by less than a third of the largest angle is left out.


@dataclass(frozen=True)
class Alternative:
    """A spectrum that the result could have had.

    Attributes:
        spectrum: Its value in each band.
        fractions: Its abundance map, on the preview's cells.
        material_index: The material that it would replace, or else the one that it is closest to.
        degrees: Its spectral angle to that material.
        is_rival: True if it would replace that material, and False if a larger R would add it.
    """

    spectrum: Array
    fractions: Array
    material_index: int
    degrees: float
    is_rival: bool


def find_alternatives(
    preview: Preview, model: Model, details: Mapping[str, Any]
) -> list[Alternative]:
    """Return the spectra in which a rival answer differs most, and the one a larger R would add."""

    def abundance_maps(endmembers: Array, indices: list[int]) -> Array:
        """Unmix the sampled pixels with other endmembers, and map those at these indices."""
        pixels = preview.spectra.measured[:, : preview.regular_count]
        if pixels.size:
            fractions = model.fractions_with(endmembers, pixels)
        else:
            fractions = np.empty((endmembers.shape[1], 0))
        return preview.nearest_sample_maps(fractions[indices])

    alternatives = []
    if rival := details.get("rival"):
        degrees = np.array(rival["degrees"])
        spectra = np.transpose(rival["spectra"])
        groups = model.materials.groups
        indices = [
            index
            for index in np.argsort(-degrees)[:_MAX_RIVAL_SPECTRA]
            if degrees[index] >= degrees.max() / _RIVAL_ANGLE_DIVISOR
        ]
        alternatives += [
            Alternative(spectra[:, index], fractions, groups[index], degrees[index], is_rival=True)
            for index, fractions in zip(indices, abundance_maps(spectra, indices), strict=True)
        ]
    if addition := details.get("one_more"):
        endmembers = model.materials.spectra.values
        spectrum = np.array(addition["spectrum"])
        angles = spectral_angles(endmembers, spectrum[:, None])[:, 0]
        fractions = abundance_maps(np.c_[endmembers, spectrum], [-1])[0]
        closest = int(angles.argmin())
        alternatives.append(Alternative(spectrum, fractions, closest, angles.min(), is_rival=False))
    return alternatives


def page_data(
    preview: Preview,
    materials: Materials,
    alternatives: Sequence[Alternative],
    record: Mapping[str, Any],
    folder: Path,
) -> dict[str, Any]:
    """Return the data that scripts/data.js unpacks, for the result in `folder`."""
    bands = materials.bands
    axis = average_bands(bands.axis.astype(float))
    page_bands = bands if len(axis) == len(bands) else Bands(np.arange(len(axis)), axis)
    row_names = record["input"].get("names")
    if row_names:
        row_names = [row_names[row - preview.origin[0]] for row in preview.places[0, :, 0]]
    packed = _pack(_page_arrays(preview, materials, alternatives))
    return {
        # The browser keeps a draft under this, so that no other result's page takes it up.
        "digest": hashlib.sha256(json.dumps([materials.names, packed]).encode()).hexdigest(),
        "shape": preview.residual.shape,
        "step": preview.step,
        "start": preview.places[:, 0, 0].tolist(),
        "corner": preview.corner,
        "grid": _describe_grid(preview.grid, preview) if preview.grid else None,
        "axis": axis.round(6).tolist(),
        "axisLabel": bands.axis_label,
        "valueLabel": VALUE_LABEL,
        "drawingOrder": drawing_order(page_bands).tolist(),
        "spectraStep": preview.sampling.step,
        "regularCount": preview.regular_count,
        "materials": [
            {
                "name": material["name"],
                "cover": material["cover"],
                "colour": material["colour"],
                "lineColour": pictures.line_colour(material["colour"]),
                "scale": pictures.material_scale(material["colour"]),
            }
            for material in record["materials"]
        ],
        "alternatives": [
            _describe_alternative(alternative, materials.names) for alternative in alternatives
        ],
        "patches": record.get("unexplained_patches") or [],
        "rowNames": row_names,
        "heatScale": pictures.HEAT_SCALE,
        "folder": folder_as_typed(folder, record["command"]) if record["input"]["path"] else None,
        "onWindows": os.name == "nt",
        **packed,
    }


def _describe_alternative(alternative: Alternative, names: Sequence[str]) -> dict[str, str]:
    if alternative.is_rival:
        name = f"Rival of {names[alternative.material_index]}"
        return {"name": name, "meaning": "Another spectrum that fits about as well"}
    return {
        "name": "One material more",
        "meaning": f"What a run with -r {len(names) + 1} would add",
    }


def _describe_grid(grid: Georeference, preview: Preview) -> dict[str, Any]:
    rows, cols = preview.residual.shape
    metres = pixel_width(grid, preview.step * rows / 2, preview.step * cols / 2)
    crs = crs_name(grid.crs)[:_MAX_CRS_CHARACTERS] if grid.crs else None
    return {"transform": grid.transform, "crs": crs, "pixelMetres": metres}


def _page_arrays(
    preview: Preview, materials: Materials, alternatives: Sequence[Alternative]
) -> dict[str, Array]:
    """Return the script's arrays in compact types. The alternatives follow the materials."""
    maps = [*preview.maps, *(alternative.fractions for alternative in alternatives)]
    spectra = [materials.spectra.values, *(alternative.spectrum for alternative in alternatives)]
    sampled = preview.sampled_layers
    arrays = {
        "maps": _quantise(np.array(maps)),
        # The upper half of a float32, rounded, keeps its range and over two digits.
        "misfit": ((np.nan_to_num(preview.residual).view("u4") + 2**15) >> 16).astype("u2"),
        "endmembers": average_bands(np.column_stack(spectra)).T.astype("f4"),
        "places": preview.spectra.places.T.astype("i4"),
        "positions": np.nan_to_num(sampled["positions"], nan=-1).T.astype("i4"),
        "sampleMaps": _quantise(sampled["abundances"], _FULL_WORD),
        "sampleMisfit": sampled["residual"].astype("f4"),
        **compress_spectra(preview.spectra, preview.regular_count),
    }
    if preview.rgb is not None:
        arrays["rgb"] = preview.rgb
    # These two are mostly small, so a byte holds their square roots more precisely.
    if preview.uncertainty is not None:
        arrays["uncertainty"] = _quantise(preview.uncertainty, power=2)
        arrays["sampleUncertainty"] = _quantise(sampled["uncertainty"], power=2)
    if preview.depth is not None:
        arrays["depth"] = _quantise(preview.depth, power=2)
    regular_places = preview.places[:, :1, :1] + preview.step * np.indices(preview.residual.shape)
    if not np.array_equal(preview.places, regular_places):
        arrays["lookup"] = preview.places
    return arrays


def _quantise(shares: Array, full: int = _FULL_BYTE, power: int = 1) -> Array:
    """Return levels for values from 0 to 1, or NaN. A level stands for (level / full) ** power.

    Each is the nearest level that rounds to the same whole percentage as its value, so that what
    the page shows was in effect rounded once.
    """
    shares = shares.clip(0, 1)
    levels = (full * shares ** (1 / power)).round()
    levels += np.sign((100 * shares).round() - (100 * (levels / full) ** power).round())
    dtype = np.min_scalar_type(full)
    return np.asarray(np.nan_to_num(levels, nan=np.iinfo(dtype).max), dtype)


def _pack(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Return one deflated block of all the arrays, and each one's type, offset and length."""
    contents = {}
    block = bytearray()
    for name, values in arrays.items():
        contents[name] = values.dtype.name, len(block), values.size
        block += values.astype(values.dtype.newbyteorder("<")).tobytes()
        block += bytes(-values.nbytes % _ALIGNMENT)
    return {"contents": contents, "block": base64.b64encode(zlib.compress(block, 1)).decode()}
