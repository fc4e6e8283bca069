"""Cloud masks: a product's flags, and the quality layers that satellites deliver."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import normalise_words
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.io.geo.regrid import lies_on_grid, regrid_band
from hsu_cli.io.raster import Raster, WindowReader
from hsu_cli.io.views import derived_band
from hsu_cli.options.settings import InputOptions

_CLOUDY_SHARE = 0.5  # If more of the scene than this is masked, the notice becomes a warning.


@dataclass(frozen=True)
class QualityScheme:
    """How a kind of quality layer encodes clouds and missing data.

    Attributes:
        name_pattern: Matches the words by which such a layer is known.
        is_cloud: From the layer's values (bands, rows, cols), flags cloud and its shadow.
        is_fill: Likewise flags the pixels that have no usable data.
    """

    name: str
    name_pattern: str
    is_cloud: Callable[[Array], Array]
    is_fill: Callable[[Array], Array]

    def decode(self, values: Array) -> tuple[Array, Array]:
        """Return which pixels of a layer (bands, rows, cols) are cloud, and which are fill."""
        codes = np.nan_to_num(values).astype(np.uint16)
        return self.is_cloud(codes), self.is_fill(codes)


def _among(*classes: int) -> Callable[[Array], Array]:
    return lambda codes: np.isin(codes[0], classes)


def _any_bit(bits: int) -> Callable[[Array], Array]:
    return lambda codes: codes[0] & bits != 0


def _is_bqa_cloud(codes: Array) -> Array:
    """Bit 4 is cloud. Bits 7 and 8 are both set where the confidence of shadow is high."""
    shadow = 0b11 << 7
    return np.asarray((codes[0] & (1 << 4) != 0) | (codes[0] & shadow == shadow))


# Snow is ground, so none of these masks it.
QUALITY_SCHEMES = (
    # Sentinel-2 L2A. 3 is shadow, 8 and 9 cloud, 10 cirrus; 0 no data, 1 saturated or defective.
    QualityScheme("SCL", "scl|scene classification", _among(3, 8, 9, 10), _among(0, 1)),
    # Landsat Collection 2. Bits 1 to 4 are dilated cloud, cirrus, cloud and shadow.
    QualityScheme("QA_PIXEL", "qa pixel", _any_bit(0b11110), _any_bit(1)),
    # Landsat Collection 1.
    QualityScheme("BQA", "bqa", _is_bqa_cloud, _any_bit(1)),
    # Sentinel-2 L1C. Its bands are opaque cloud, cirrus and snow.
    QualityScheme("MSK_CLASSI", "msk classi", lambda codes: codes[:2].sum(axis=0) > 0, _among()),
    # Harmonized Landsat and Sentinel-2. Bits 1 to 3 are cloud, its neighbours and shadow.
    QualityScheme("Fmask", "fmask", _any_bit(0b1110), _among(255)),
)


def find_quality_scheme(*layer_names: str) -> QualityScheme | None:
    """Return the scheme of the first of these names that is that of a quality layer."""
    for name in layer_names:
        for scheme in QUALITY_SCHEMES:
            if re.search(rf"\b({scheme.name_pattern})\b", normalise_words(name)):
                return scheme
    return None


def apply_quality_layer(
    raster: Raster, layer: Raster, scheme: QualityScheme, options: InputOptions
) -> Raster:
    """Mask what a quality layer on any grid flags. A pixel is cloud if any part of it is."""

    def read_cloud_cover(rows: slice, cols: slice) -> Array:
        is_cloud, is_fill = scheme.decode(layer.read(rows, cols))
        return np.where(is_fill, np.float32(np.nan), is_cloud)

    grid = raster.metadata.georeference
    shape = raster.shape[1:]
    cover = derived_band(layer, read_cloud_cover)
    if not lies_on_grid(cover, grid, shape):
        if not (grid and layer.metadata.georeference):
            raise HsuError(
                f"{layer.name} has another size than the bands, and no grid to align it by."
            )
        cover = regrid_band(cover, grid, shape)
    clouds = np.empty(shape, bool)
    fill = np.empty(shape, bool)
    boxes = list(cover.layout.pieces())
    for box, values in zip(boxes, map_in_threads(cover.read_box, boxes, 2), strict=True):
        clouds[box[1:]] = values[0] > 0
        fill[box[1:]] = np.isnan(values[0])
    raster = raster.with_mask(_unflagged_reader(fill), *layer.files)
    data_pixels = int(fill.size - fill.sum())
    return mask_clouds(raster, options, clouds, f"layer {scheme.name}", data_pixels=data_pixels)


def mask_clouds(
    raster: Raster,
    options: InputOptions,
    clouds: Array | None,
    source: str,
    *files: Path | None,
    data_pixels: int | None = None,
) -> Raster:
    """Mask the pixels that are flagged as cloud, unless the user keeps them, and say so.

    Args:
        clouds: The flags (rows, cols), or None if the product lacks them.
        source: What messages call the flags.
        files: The files that the flags came from. None stands for one that is absent.
        data_pixels: How many pixels are not fill; by default all.
    """
    if options.keep_clouds:
        return raster.with_notes(Note("Did not apply the product's cloud mask (--keep-clouds)."))
    if clouds is None:
        text = f"Found no {source}, so any clouds are unmixed too."
        return raster.with_notes(warning("clouds", text))
    if clouds.shape != raster.shape[1:]:
        raise HsuError(
            f"The {source} of {raster.name} has another size than the cube. Give --keep-clouds "
            "to do without it."
        )
    count = int(clouds.sum())
    total = data_pixels or clouds.size
    if count == total:
        raise HsuError(f"{raster.name} is all cloud, by its {source}. --keep-clouds keeps it.")
    raster = raster.with_mask(_unflagged_reader(clouds), *filter(None, files))
    text = (
        f"Masked {count_with_noun(count, 'pixel')} of cloud by the {source} (--keep-clouds keeps "
        "them)."
    )
    if count > _CLOUDY_SHARE * total:
        text += f" Only {1 - count / total:.1%} of the scene is clear."
        return raster.with_notes(warning("clouds", text))
    return raster.with_notes(Note(text))


def _unflagged_reader(flags: Array) -> WindowReader:
    """Return a reader of where the flags are false. It holds one bit per pixel."""
    bits = np.packbits(flags, axis=1)
    width = flags.shape[1]
    return lambda rows, cols: np.unpackbits(bits[rows], axis=1, count=width)[:, cols] == 0
