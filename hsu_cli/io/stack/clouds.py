"""Cloud masks: a product's own flags, and the layers of classes that satellites deliver."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import words_of
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.base.parallel import ordered
from hsu_cli.io.geo.regrid import lies_on, regridded
from hsu_cli.io.raster import Metadata, Raster, WindowReader
from hsu_cli.options.settings import InputOptions


@dataclass(frozen=True)
class CloudLayer:
    """A kind of layer, whose name holds `words`. It flags `cloud` or shadow, and `fill`."""

    name: str
    words: str
    cloud: Callable[[Array], Array]
    fill: Callable[[Array], Array]


def _among(*classes: int) -> Callable[[Array], Array]:
    return lambda values: np.isin(values[0], classes)


def _any_bit(bits: int) -> Callable[[Array], Array]:
    return lambda values: values[0] & bits != 0


# Snow is ground, so none of these masks it.
CLOUD_LAYERS = (
    # 3 shadow, 8 and 9 cloud, 10 cirrus; 0 no data, 1 saturated or defective.
    CloudLayer("SCL", "scl|scene classification", _among(3, 8, 9, 10), _among(0, 1)),
    # Bits 1 to 4: dilated cloud, cirrus, cloud, shadow.
    CloudLayer("QA_PIXEL", "qa pixel", _any_bit(0b11110), _any_bit(1)),
    # Collection 1. Bit 4 is cloud, and bits 7 and 8 are the confidence of shadow.
    CloudLayer("BQA", "bqa", lambda v: (v[0] & 16 != 0) | (v[0] & 384 == 384), _any_bit(1)),
    # Sentinel-2 L1C. Its bands are opaque cloud, cirrus and snow.
    CloudLayer("MSK_CLASSI", "msk classi", lambda values: values[:2].sum(axis=0) > 0, _among()),
    # Harmonized Landsat and Sentinel-2. Bits 1 to 3: cloud, its neighbours, shadow.
    CloudLayer("Fmask", "fmask", _any_bit(0b1110), _among(255)),
)


def cloud_layer(name: str) -> CloudLayer | None:
    """Return the kind of layer that has such a name."""
    return next((c for c in CLOUD_LAYERS if re.search(rf"\b({c.words})\b", words_of(name))), None)


def with_cloud_layer(
    raster: Raster, layer: Raster, kind: CloudLayer, options: InputOptions
) -> Raster:
    """Mask what a layer on any grid flags. A pixel is cloud if any part of it is."""

    def read(box: Box) -> Array:
        values = np.nan_to_num(layer.read(*box[1:])).astype(np.uint16)
        return np.where(kind.fill(values), np.float32(np.nan), kind.cloud(values))[None]

    where, shape = raster.metadata.georeference, raster.shape[1:]
    own = Metadata(georeference=layer.metadata.georeference)
    flags = replace(layer, shape=(1, *layer.shape[1:]), dtype=np.dtype("f4"), read_box=read)
    if not lies_on(flags := replace(flags, metadata=own), where, shape):
        if not (where and own.georeference):
            raise HsuError(f"{layer.name} has another size than the bands, and no grid.")
        flags = regridded(flags, where, shape)
    clouds, fill, boxes = np.empty(shape, bool), np.empty(shape, bool), list(flags.layout.pieces())
    for box, values in zip(boxes, ordered(flags.read_box, boxes, 2), strict=True):
        clouds[box[1:]], fill[box[1:]] = values[0] > 0, np.isnan(values[0])
    raster, pixels = raster.with_mask(_outside(fill), *layer.files), int(fill.size - fill.sum())
    return without_clouds(raster, options, clouds, f"layer {kind.name}", pixels=pixels)


def without_clouds(
    raster: Raster,
    options: InputOptions,
    clouds: Array | None,
    source: str,
    *files: Path,
    pixels: int | None = None,
) -> Raster:
    """Mask the flagged ones of so many `pixels`, unless the user keeps them, and say so."""
    if options.keep_clouds:
        return raster.noting(Note("Did not apply the product's cloud mask (--keep-clouds)."))
    if clouds is None:
        return raster.noting(
            warning("clouds", f"Found no {source}, so any clouds are unmixed too.")
        )
    if clouds.shape != raster.shape[1:]:
        raise HsuError(f"The {source} of {raster.name} has another size. Give --keep-clouds.")
    count, pixels = int(clouds.sum()), pixels or clouds.size
    text = f"Masked {counted(count, 'pixel')} of cloud by the {source} (--keep-clouds keeps them)."
    if count == pixels:
        raise HsuError(f"{raster.name} is all cloud, by its {source}. --keep-clouds keeps it.")
    cloudy = warning("clouds", f"{text} Only {1 - count / pixels:.1%} of the scene is clear.")
    masked = raster.with_mask(_outside(clouds), *files)
    return masked.noting(cloudy if 2 * count > pixels else Note(text))


def _outside(flags: Array) -> WindowReader:
    """Return a reader of where the flags are false. It holds one bit a pixel."""
    bits, width = np.packbits(flags, axis=1), flags.shape[1]
    return lambda rows, cols: np.unpackbits(bits[rows], axis=1, count=width)[:, cols] == 0
