"""Cloud masks: a product's flags, and the quality layers that satellites deliver."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import normalise_words
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.io.geo.regrid import lies_on_grid, regrid_band
from hsu_cli.io.raster import Raster, WindowReader, missing_values
from hsu_cli.io.stack.quality_codes import QUALITY_SCHEMES, QualityScheme
from hsu_cli.io.views import derived_band
from hsu_cli.options.inputs import InputOptions

_CLOUDY_SHARE = 0.5  # If more of the scene than this is masked, the notice becomes a warning.
_COMPARED_ROWS = 8  # Enough to see whether the pixels that a layer marks are the bright ones.
_KEEP_CLOUDS_REMEDY = "Give --keep-clouds to do without it."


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
    """Mask what a quality layer on any grid flags, and say so."""
    try:
        scheme = scheme.for_layer(layer, _KEEP_CLOUDS_REMEDY)
        clouds, fill = _decode_on_grid(layer, scheme, raster)
    except HsuError as error:
        if not (options.keep_clouds and error.code == "quality-layer"):
            raise
        return mask_clouds(raster, options, None, f"layer {scheme.name}")
    raster = raster.with_mask(_unflagged_reader(fill), *layer.files)
    if scheme.may_be_reversed and not options.keep_clouds:
        clouds = _confirm_clouds(raster, clouds, scheme)
    if scheme.subject is None or (scheme.subject != "cloud" and not clouds.any()):
        return raster
    return mask_clouds(
        raster,
        options,
        clouds,
        f"layer {scheme.name}",
        data_pixels=int(fill.size - fill.sum()),
        subject=scheme.subject,
    )


def _decode_on_grid(layer: Raster, scheme: QualityScheme, raster: Raster) -> tuple[Array, Array]:
    """Return which of a raster's pixels are cloud, if only in part, and which are fill."""

    def read_cloud_cover(rows: slice, cols: slice) -> Array:
        is_cloud, is_fill = scheme.decode(layer, rows, cols, _KEEP_CLOUDS_REMEDY)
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
    return clouds, fill


def _confirm_clouds(raster: Raster, marked: Array, scheme: QualityScheme) -> Array:
    """Return the clouds by a layer that may mark either them or the clear pixels.

    The marked pixels are taken for cloud if they are both the fewer and the brighter. If no pixel
    with data is unmarked, the clouds are gone already.
    """
    if not marked.any():
        return marked
    bright = _typical_brightness(raster, marked)
    background = _typical_brightness(raster, ~marked)
    if background is None:
        return np.zeros_like(marked)
    if bright is None or (bright > background and 2 * marked.sum() < marked.size):
        return marked
    raise HsuError(
        f"The layer {scheme.name} of {raster.name} may mark either cloud or the clear pixels, and "
        "the bands do not show which. Give --keep-clouds, and the layer as a file: with --exclude "
        "if 0 is clear, or else with --mask.",
        code="quality-layer",
    )


def _typical_brightness(raster: Raster, chosen: Array) -> float | None:
    """Return the median value of the chosen pixels in a few rows, or None if they have no data."""
    rows = np.flatnonzero(chosen.any(axis=1))
    samples = [np.empty(0)]
    for row in rows[:: len(rows) // _COMPARED_ROWS + 1].tolist():
        values = raster.read(slice(row, row + 1), slice(0, raster.shape[2]))[:, 0, chosen[row]]
        missing = missing_values(values, (0, *(raster.metadata.nodata or ())))
        has_data = slice(None) if missing is None else 2 * missing.sum(axis=0) < len(values)
        samples.append(values[:, has_data].ravel())
    sample = np.concatenate(samples)
    return float(np.nanmedian(sample)) if sample.size else None


def mask_clouds(
    raster: Raster,
    options: InputOptions,
    clouds: Array | None,
    source: str,
    *files: Path | None,
    data_pixels: int | None = None,
    subject: str = "cloud",
) -> Raster:
    """Mask the pixels that are flagged as cloud, unless the user keeps them, and say so.

    Args:
        clouds: The flags (rows, cols), or None if the product lacks them.
        source: What messages call the flags.
        files: The files that the flags came from. None stands for one that is absent.
        data_pixels: How many pixels are not fill; by default all.
        subject: What messages call the flagged pixels.
    """
    if options.keep_clouds:
        note = Note("Did not apply the product's cloud mask (--keep-clouds).")
        return raster if note in raster.notes else raster.with_notes(note)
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
        raise HsuError(f"{raster.name} is all {subject}, by its {source}. --keep-clouds keeps it.")
    raster = raster.with_mask(_unflagged_reader(clouds), *filter(None, files))
    text = (
        f"Masked {count_with_noun(count, 'pixel')} of {subject} by the {source} (--keep-clouds "
        "keeps them)."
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
