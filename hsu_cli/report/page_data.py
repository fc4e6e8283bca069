"""What the page's script works with: plain values, and arrays packed into one deflated block."""

from __future__ import annotations

import base64
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.io.geo.georeference import crs_name
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import Model
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.report import pictures
from hsu_cli.report.charts import drawing_order
from hsu_cli.report.overview import Preview
from hsu_cli.report.pixel_spectra import compressed, narrowed

_FULL, _NO_DATA = 250, 255  # A fraction as a byte.


def page_data(
    preview: Preview,
    materials: Materials,
    others: Sequence[Alternative],
    record: Mapping[str, Any],
    rgb: Array,
) -> dict[str, Any]:
    """Return the data, which scripts/data.js unpacks."""
    bands, grid = materials.bands, preview.grid
    axis = narrowed(bands.axis.astype(float))
    spectra = np.column_stack([materials.spectra.values, *(own.spectrum for own in others)])
    arrays = {
        "maps": _bytes(np.array([*preview.maps, *(own.fractions for own in others)])),
        "rgb": rgb,
        # The upper half of a float32 keeps its range, and over two digits.
        "misfit": ((np.nan_to_num(preview.residual).view("u4") + 2**15) >> 16).astype("u2"),
        "endmembers": narrowed(spectra).T.astype("f4"),
        "places": preview.spectra.places.T.astype("i4"),
        **compressed(preview.spectra, preview.regular),
    }
    if preview.uncertainty is not None:
        arrays["uncertainty"] = _bytes(np.sqrt(preview.uncertainty.max(axis=0)))
    if preview.depth is not None:
        arrays["depth"] = _bytes(np.sqrt(preview.depth.clip(0)))
    start = preview.places[:, :1, :1]
    if not np.array_equal(preview.places, start + preview.step * np.indices(rgb.shape[1:])):
        arrays["lookup"] = preview.places
    whole, names = len(axis) == len(bands), record["input"].get("names")
    return {
        "shape": rgb.shape[1:],
        "step": preview.step,
        "start": start.ravel().tolist(),
        "grid": grid and {"transform": grid.transform, "crs": grid.crs and crs_name(grid.crs)[:30]},
        "axis": axis.round(6).tolist(),
        "axisLabel": bands.axis_label,
        "order": drawing_order(bands if whole else Bands(np.arange(len(axis)), axis)).tolist(),
        "spectraStep": preview.sampling.step,
        "regular": preview.regular,
        "materials": [
            {
                "name": own["name"],
                "cover": own["cover"],
                "members": int(size),
                **_looks(own["colour"]),
            }
            for own, size in zip(record["materials"], materials.members.sizes, strict=True)
        ],
        "others": [
            f"Rival of {materials.names[own.index]}" if own.rival else "One material more"
            for own in others
        ],
        "names": names and [names[row - preview.origin[0]] for row in preview.places[0, :, 0]],
        "heat": pictures.HEAT,
        "folder": record["written_to"] if record["input"]["path"] else None,
        "windows": os.name == "nt",
        **_packed(arrays),
    }


def _looks(colour: str) -> dict[str, Any]:
    return {"colour": colour, "ink": pictures.ink(colour), "scale": pictures.material_scale(colour)}


def _bytes(shares: Array) -> Array:
    return np.where(np.isnan(shares), _NO_DATA, _FULL * shares.clip(0, 1)).round().astype(np.uint8)


def _packed(arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Return each array's type, offset and length, and the block."""
    listed, block = {}, bytearray()
    for name, values in arrays.items():
        listed[name] = values.dtype.name, len(block), values.size
        block += values.astype(values.dtype.newbyteorder("<")).tobytes() + bytes(-values.nbytes % 4)
    return {"arrays": listed, "block": base64.b64encode(zlib.compress(block, 1)).decode()}


_MOST_RIVALS = 3


@dataclass(frozen=True)
class Alternative:
    """A spectrum and its map. It lies so many `degrees` from the material of this `index`.

    A `rival` stands in that one's place.
    """

    spectrum: Array
    fractions: Array
    index: int
    degrees: float
    rival: bool


def alternatives(preview: Preview, model: Model, details: Mapping[str, Any]) -> list[Alternative]:
    """Return the spectra in which any rival differs most, and what a larger R would add."""
    endmembers, found = model.materials.spectra.values, []

    def maps_of(spectra: Array, chosen: list[int]) -> Array:
        pixels = preview.spectra.measured[:, : preview.regular]
        some = (
            model.fractions_with(spectra, pixels) if pixels.size else np.empty((len(spectra.T), 0))
        )
        return preview.spread(some[chosen])

    if rival := details.get("rival"):
        degrees, spectra = np.array(rival["degrees"]), np.transpose(rival["spectra"])
        apart = [n for n in np.argsort(-degrees)[:_MOST_RIVALS] if degrees[n] >= degrees.max() / 3]
        for index, image in zip(apart, maps_of(spectra, apart), strict=True):
            found.append(Alternative(spectra[:, index], image, index, degrees[index], True))
    if more := details.get("one_more"):
        spectrum = np.array(more["spectrum"])
        angles = spectral_angles(endmembers, spectrum[:, None])[:, 0]
        image = maps_of(np.c_[endmembers, spectrum], [-1])[0]
        found.append(Alternative(spectrum, image, int(angles.argmin()), angles.min(), False))
    return found
