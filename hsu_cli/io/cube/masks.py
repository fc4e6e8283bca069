"""`--mask` and `--exclude`: images and polygons that say which pixels to keep or leave out."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import normalise_words
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.pixels import coverage_mask, describe_extent, geometries_on_grid
from hsu_cli.io.geo.places import PIXELS, Places, gives_vector_data, read_places
from hsu_cli.io.geo.regrid import lies_on_grid, overlaps_grid, regrid_band
from hsu_cli.io.python.images import align_by_labels, image_from_record
from hsu_cli.io.raster import Raster, WindowReader, missing_values
from hsu_cli.io.stack.clouds import find_quality_scheme
from hsu_cli.io.stack.quality_codes import QualityScheme, distinct_codes, layer_names
from hsu_cli.io.views import derived_band
from hsu_cli.options.inputs import InputOptions

_PICTURE_FORMATS = ("PNG", "BMP", "JPEG", "WEBP")  # These may hold black and white in colour.
_JPEG_THRESHOLD = 127  # Lossy compression leaves black not quite zero.
_BINARY_VALUES = {0, 1, 255}
_LAST_SCL_CLASS = 11  # A mask with classes up to this may be Sentinel-2's scene classification.
_MIN_MARKED_SHARE = 0.5  # How much of a pixel an image on another grid must mark.
_MAX_CLOUD_SHARE = 1e-6  # A pixel is cloud if any part of it is. This allows only for rounding.
_LOOKUP_BYTES = 32  # The memory that looking up one pixel of a map grid takes.
_CLOUD_WORDS = r"\b(s2cloudless|(is ?)?cloud|shadow|cirrus|haze\b|cld\b)"
_CLEAR_WORDS = (
    r"\b(clear|cloudless|keep|valid|usable)|(cloud|shadow)s? ?free"
    r"|\b(no|non|not|without) ?(cloud|shadow)"
)
_REVERSED_REMEDY = (
    "If 0 is clear, give it with --exclude. If it marks what to keep, put 'clear' in its name."
)


def apply_masks(raster: Raster, options: InputOptions) -> Raster:
    """Keep the pixels that every `--mask` marks, and that no `--exclude` does."""
    for mask in options.masks:
        raster = _apply_mask(raster, mask, exclude=False)
    for mask in options.exclusions:
        raster = _apply_mask(raster, mask, exclude=True)
    return raster


def _apply_mask(raster: Raster, mask: str | Path | Mapping[str, Any], exclude: bool) -> Raster:
    """Keep, or `exclude`, the pixels in polygons or where an image has data other than 0.

    `mask` is a path, or polygons or an array in the form in which a record holds them.
    """
    if gives_vector_data(mask):
        places = read_places(mask, "exclude" if exclude else "mask")
        places.require_one_layer()
        return _apply_polygons(raster, places, exclude)
    if isinstance(mask, Mapping):
        image = image_from_record(mask)
    else:
        image = open_plain(Path(mask), bands=1)
    return _apply_image(raster, image, exclude)


def _apply_image(raster: Raster, mask: Raster, exclude: bool) -> Raster:
    """Apply an image pixel by pixel or, if it is georeferenced on another grid, by place."""
    scheme, notes = _interpret_image(mask, exclude)
    grid = raster.map_grid
    shape = raster.map_shape
    if not (grid and mask.metadata.georeference):
        mask = align_by_labels(mask, raster.shape[1:], raster.metadata.georeference, raster.labels)
    same_size = mask.shape[1:] == raster.shape[1:]
    is_swath_mask = same_size and raster.shape[1:] != shape
    by_place = (
        grid is not None
        and mask.metadata.georeference is not None
        and not is_swath_mask
        and (raster.lookup is not None or not lies_on_grid(mask, grid, shape))
    )
    too_many_bands = mask.shape[0] > 1 and not (scheme or mask.format in _PICTURE_FORMATS)
    if too_many_bands or not (by_place or same_size):
        raise HsuError(
            f"{_flag(exclude)} must be one band of {raster.shape[1]} x {raster.shape[2]} pixels, "
            f"unless it and the cube are georeferenced; {mask.name} has "
            f"{count_with_noun(mask.shape[0], 'band')} of {mask.shape[1]} x {mask.shape[2]}."
        )
    read_marked = partial(_read_marked, mask, scheme, exclude)
    if not by_place:
        return _with_marks(raster, read_marked, exclude, mask.files).with_notes(*notes)
    assert grid
    if not overlaps_grid(mask, grid, shape):
        return _report_miss(raster, mask.name, shape, exclude).with_files(*mask.files)
    shares = regrid_band(derived_band(mask, read_marked), grid, shape)
    least_share = _MIN_MARKED_SHARE
    if scheme:
        least_share = _MAX_CLOUD_SHARE if exclude else 1 - _MAX_CLOUD_SHARE
    read_mapped = _onto_swath(raster, lambda *window: shares.read(*window)[0] >= least_share)
    fate = "kept" if exclude else "left out"
    note = Note(f"{mask.name} has another grid. Applied it by place, and {fate} what is off it.")
    return _with_marks(raster, read_mapped, exclude, mask.files).with_notes(*notes, note)


def _apply_polygons(raster: Raster, features: Places, exclude: bool) -> Raster:
    import shapely

    if shapely.get_dimensions(features.geometries).max() < 2:
        raise HsuError(f"{_flag(exclude)}: {features.path} has no polygons.")
    if not exclude:
        _refuse_cloud_name(str(features.path), [features.path.name])
    in_pixels = features.crs == PIXELS
    shape = raster.shape[1:] if in_pixels else raster.map_shape
    notes: list[Note] = []
    polygons = geometries_on_grid(features, raster.map_grid, shape, (0, 0), notes)
    if not shapely.intersects(polygons, shapely.box(0, 0, *shape[::-1])).any():
        return _report_miss(raster, str(features.path), shape, exclude).with_files(*features.files)
    action = "Left out" if exclude else "Kept"
    notes.append(Note(f"{action} the pixels in the polygons of {features.path}."))
    read_inside = partial(coverage_mask, polygons)
    read_marked = read_inside if in_pixels else _onto_swath(raster, read_inside)
    return _with_marks(raster, read_marked, exclude, features.files).with_notes(*notes)


def _flag(exclude: bool) -> str:
    return "--exclude" if exclude else "--mask"


def _with_marks(
    raster: Raster, read_marked: WindowReader, exclude: bool, files: Sequence[Path]
) -> Raster:
    """Return the raster with only the marked pixels, or with all but those."""
    if exclude:
        return raster.with_mask(lambda rows, cols: ~read_marked(rows, cols), *files)
    return raster.with_mask(read_marked, *files)


def _report_miss(raster: Raster, name: str, shape: tuple[int, int], exclude: bool) -> Raster:
    """Refuse a mask that lies off the cube. An exclusion may well do so, in one scene of many."""
    text = f"{name} misses the cube, whose grid spans {describe_extent(raster.map_grid, shape)}."
    if not exclude:
        raise HsuError(text)
    return raster.with_notes(warning("unused-option", f"--exclude left out nothing: {text}"))


def _onto_swath(raster: Raster, read_marked: WindowReader) -> WindowReader:
    """Carry a mask from the grid of the maps to the cube's pixels, if the cube is a swath."""
    lookup = raster.lookup
    if lookup is None:
        return read_marked
    marked = np.zeros(raster.shape[1:], bool)
    height, width = lookup.shape
    cols = slice(0, width)
    for rows in split_by_bytes(height, _LOOKUP_BYTES * width):
        indices = lookup.places(rows, cols)
        on_swath = ((indices >= 0) & (indices < np.reshape(marked.shape, (2, 1, 1)))).all(axis=0)
        marked[tuple(indices[:, on_swath & read_marked(rows, cols)])] = True
    return lambda rows, cols: marked[rows, cols].copy()


def _interpret_image(mask: Raster, exclude: bool) -> tuple[QualityScheme | None, list[Note]]:
    """Return an image's scheme if it is a quality layer, and notes on how it was understood."""
    names = layer_names(mask)
    classes = set() if mask.format == "JPEG" else distinct_codes(mask)
    is_picture = mask.format == "JPEG" or (mask.format in _PICTURE_FORMATS and mask.shape[0] > 1)
    is_binary = is_picture or (bool(classes) and classes <= _BINARY_VALUES)
    # A DataArray that is true or false has only inherited its name, as in SCL == 4.
    scheme = None if mask.dtype == bool or is_picture else find_quality_scheme(*names)
    if scheme and scheme.may_be_reversed:
        scheme = None
    if is_binary and (exclude or _has_words(names, _CLEAR_WORDS)):
        return None, []
    if is_binary and scheme and not scheme.may_be_binary:
        scheme = None
    if not exclude and (is_binary or not scheme):
        _refuse_cloud_name(mask.name, names)
    if scheme:
        scheme = scheme.for_layer(mask, _REVERSED_REMEDY)
        subject = scheme.subject or "no-data"
        return scheme, [Note(f"Took {mask.name} as a layer {scheme.name}: left out its {subject}.")]
    has_zero = 0 in classes
    if len(classes - {0}) > 1 and (not has_zero or 2 < max(classes) <= _LAST_SCL_CLASS):
        if exclude:
            return None, [Note(f"--exclude: left out every class of {mask.name} but 0.")]
        effect = "only its class 0 is left out" if has_zero else "masks nothing, as none is 0"
        text = (
            f"--mask: {mask.name} holds classes, and {effect}. If it flags clouds, put SCL, "
            "QA_PIXEL or Fmask in its name."
        )
        return None, [warning("clouds", text)]
    return None, []


def _has_words(names: Sequence[str], pattern: str) -> bool:
    return any(re.search(pattern, normalise_words(name)) for name in names)


def _refuse_cloud_name(source: str, names: Sequence[str]) -> None:
    """Refuse a `--mask` whose name says that it may mark just the pixels to leave out."""
    if _has_words(names, _CLOUD_WORDS) and not _has_words(names, _CLEAR_WORDS):
        raise HsuError(
            f"--mask keeps only what {source} marks, but that is named as cloud or shadow, so it "
            f"may be the other way round. {_REVERSED_REMEDY}",
            code="mask-reversed",
        )


def _read_marked(
    mask: Raster, scheme: QualityScheme | None, exclude: bool, rows: slice, cols: slice
) -> Array:
    """Flag what an image marks. A quality layer marks clouds to `exclude`, or else clear pixels."""
    if scheme:
        is_cloud, is_fill = scheme.decode(mask, rows, cols, _REVERSED_REMEDY)
        marked = (is_cloud | is_fill) if exclude else ~(is_cloud | is_fill)
    else:
        values = mask.read(rows, cols)
        if mask.metadata.good_bands is not None:  # An alpha band counts through `read_mask`.
            values = values[mask.metadata.good_bands]
        is_set = values > _JPEG_THRESHOLD if mask.format == "JPEG" else values != 0
        marked = np.asarray(is_set.any(axis=0))
        if (missing := missing_values(values, mask.metadata.nodata or ())) is not None:
            marked &= ~missing.all(axis=0)
    return marked & mask.read_mask(rows, cols) if mask.read_mask else marked
