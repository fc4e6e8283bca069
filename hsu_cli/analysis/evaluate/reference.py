"""What a result is scored against: a reference with spectra, a raster, or plots."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.fraction_tables import (
    fraction_columns,
    reorder_samples,
    sample_fractions,
)
from hsu_cli.analysis.evaluate.label_rasters import LabelRaster, distinct_codes, not_labels_error
from hsu_cli.analysis.evaluate.pairs import is_pair, truth_from_pair
from hsu_cli.analysis.evaluate.truth_rasters import (
    ScoredMaps,
    is_image,
    is_image_shape,
    open_label_matrix,
    other_grid_error,
    raster_as_labels,
    spectra_without_bands,
    truth_from_raster,
)
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.base.limits import MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.spectra import Spectra, distinct_names
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.georeference import pixel_offset
from hsu_cli.io.geo.pixels import describe_extent, marked_pixels
from hsu_cli.io.geo.places import (
    Places,
    has_coordinates,
    holds_places,
    property_number,
    read_places,
    read_places_file,
)
from hsu_cli.io.python.objects import (
    is_data_frame,
    places_from_object,
    spectra_from_object,
    to_numeric_array,
)
from hsu_cli.io.python.xarray import is_data_array, spatial_first
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.spectra.libraries import profile_fields
from hsu_cli.io.text.text import read_text
from hsu_cli.pipeline.result import Result
from hsu_cli.results.stored import StoredResult, open_reference
from hsu_cli.results.windows import read_at_places, read_maps, read_strips

OFF_THE_MAPS = "outside the maps or where they have no data"
_OBJECT_NAME = "truth"  # What messages call a reference that is a Python object.
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True, kw_only=True)
class Plots(StoredResult):
    """A reference of field plots, which has neither spectra nor maps.

    Attributes:
        places: The plots' points or polygons.
        fractions: The known fractions, (materials, plots), with NaN for an empty cell.
    """

    places: Places
    fractions: Array


def open_truth(source: Any, scored: ScoredMaps) -> StoredResult:
    """Open a reference of spectra or fractions. Without spectra, it gets ones with no bands."""
    truth = open_truth_or_labels(source, scored)
    if isinstance(truth, LabelRaster):
        raise HsuError(
            f"{truth.name} holds class labels, which only hsu evaluate scores. Give a band of "
            "fractions for each class.",
            code="not-fractions",
        )
    return truth


def open_truth_or_labels(source: Any, scored: ScoredMaps) -> StoredResult:
    """Open a reference as `open_truth` does, or else as a `LabelRaster`."""
    if is_pair(source):
        return truth_from_pair(source, scored.size.grid)
    materials = scored.materials
    row_names = scored.row_names
    if row_names and (samples := _open_named_samples(source, materials, row_names)):
        return samples
    if isinstance(source, Result):
        return source.stored
    if not isinstance(source, str | os.PathLike):
        return _truth_from_object(source, scored)
    path = Path(source)
    if (
        path.is_file()
        and holds_places(path)
        and not profile_fields(places := read_places_file(path))
    ):
        return _truth_from_plots(places, materials)
    if path.is_file() and is_image(path):
        return truth_from_raster(open_plain(path), path, scored)
    try:
        truth = open_reference(path, scored.size)
    except HsuError:
        if raster := open_label_matrix(path, scored):
            return truth_from_raster(raster, path, scored)
        raise
    return replace(truth, spectra=replace(truth.spectra, names=distinct_names(truth.spectra.names)))


def open_labelled(source: Any, scored: ScoredMaps) -> Places | LabelRaster:
    """Open labelled points or polygons, or a raster whose values are known to be labels."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.is_dir():
            raise not_labels_error(str(path))
        has_image = path.is_file() and not holds_places(path) and is_image(path)
        raster = open_plain(path) if has_image else open_label_matrix(path, scored)
        if raster is None:
            return read_places(path, _OBJECT_NAME)
    elif is_data_array(source) or isinstance(source, np.ndarray):
        path = Path(_OBJECT_NAME)
        raster = array_raster(np.atleast_3d(source).transpose(2, 0, 1), _OBJECT_NAME)
    else:
        return read_places(places_from_object(source, _OBJECT_NAME), _OBJECT_NAME)
    return raster_as_labels(raster, path, scored)


def paired_fractions(
    result: StoredResult, truth: StoredResult, notes: list[Note]
) -> Iterator[tuple[Array, Array]]:
    """Yield the truth's fractions and the result's at the same places, as (materials, ...)."""
    if result.maps and isinstance(truth, Plots):
        yield truth.fractions, _fractions_at_plots(result, result.maps, truth, notes)
    elif result.maps and truth.maps:
        materials, height, width = result.maps.shape
        truth_materials, truth_height, truth_width = truth.maps.shape
        top, left = _offset_in_truth(result, truth)
        cols = slice(max(-left, 0), min(width, truth_width - left))
        truth_cols = slice(cols.start + left, cols.stop + left)
        shared_rows = (
            slice(max(strip.start, -top), min(strip.stop, truth_height - top))
            for strip in split_by_bytes(height, 32 * max(materials, truth_materials) * width)
        )
        strips = [rows for rows in shared_rows if rows.start < rows.stop]
        if cols.start < cols.stop:
            truth_strips = (slice(rows.start + top, rows.stop + top) for rows in strips)
            known = read_strips(truth.maps, truth_strips, truth_cols)
            yield from zip(known, read_strips(result.maps, strips, cols), strict=True)


def left_out_warnings(noun: str, counts_by_reason: Mapping[str, int]) -> list[Note]:
    """Return a warning for each reason for which any plots or places were left out."""
    return [
        warning("left-out", f"Left out {count_with_noun(count, noun)} {reason}.")
        for reason, count in counts_by_reason.items()
        if count
    ]


def _truth_from_object(source: Any, scored: ScoredMaps) -> StoredResult:
    """Take a table of plots, an array of labels or of fractions (materials last), or spectra."""
    grid = scored.size.grid
    titles = list(map(str, source)) if is_data_frame(source) or isinstance(source, Mapping) else []
    if _is_records(source) or hasattr(source, "__geo_interface__") or has_coordinates(titles):
        places = read_places(places_from_object(source, _OBJECT_NAME), _OBJECT_NAME)
        return _truth_from_plots(places, scored.materials)
    if isinstance(source, Mapping):
        values = np.moveaxis(to_numeric_array(list(source.values()), _OBJECT_NAME), 0, -1)
    elif isinstance(source, Spectra) or (is_data_frame(source) and (len(source), 1) != grid):
        return StoredResult(spectra_from_object(source, _OBJECT_NAME))
    elif is_data_array(source):
        array = source.transpose(..., "material") if "material" in source.dims else source
        if source.ndim == 3:
            array = spatial_first(array)
        values = array.values
        last_dim = array.dims[-1]
        titles = list(map(str, array[last_dim].values)) if last_dim in array.coords else []
    else:
        values = to_numeric_array(source, _OBJECT_NAME)
    if is_image_shape(values.shape, scored) and distinct_codes([values]) is not None:
        values = values[..., None]
        titles = []
    elif values.ndim == 2 and (len(values), 1) == grid:  # The result is of a table of spectra.
        values = values[:, None]
    if values.ndim != 3:
        return StoredResult(spectra_from_object(source, _OBJECT_NAME))
    metadata = Metadata(band_names=tuple(titles) or None)
    raster = replace(array_raster(np.moveaxis(values, -1, 0), _OBJECT_NAME), metadata=metadata)
    return truth_from_raster(raster, Path(_OBJECT_NAME), scored)


def _is_records(source: Any) -> bool:
    """Return whether an object is a table in the form of a list of dicts."""
    return isinstance(source, list) and len(source) > 0 and isinstance(source[0], Mapping)


def _offset_in_truth(result: StoredResult, truth: StoredResult) -> tuple[int, int]:
    """Return the row and column of a result's first pixel on a reference's grid."""
    assert result.maps
    assert truth.maps
    result_grid = result.maps.metadata.georeference
    truth_grid = truth.maps.metadata.georeference
    result_shape = result.maps.shape[1:]
    truth_shape = truth.maps.shape[1:]
    name = truth.spectra.source
    if result_grid and truth_grid and not len(truth.spectra.bands):
        if (offset := pixel_offset(result_grid, truth_grid, result_shape)) is None:
            raise other_grid_error(name)
        return offset
    if truth_shape == result_shape:
        return 0, 0
    if truth_shape == result.scene_shape and (window := result.window):
        return window[0], window[2]
    raise HsuError(
        f"{name} has maps of shape {truth_shape[0]} x {truth_shape[1]}, but the result's are "
        f"{result_shape[0]} x {result_shape[1]}. Give the truth of the same scene."
    )


def _fractions_at_plots(
    result: StoredResult, maps: Raster, plots: Plots, notes: list[Note]
) -> Array:
    """Return the mean fractions of each plot's valid pixels, (materials, plots), or else NaN."""
    image = result.map_placement
    means = np.full((maps.shape[0], len(plots.places.geometries)), np.nan)
    places = enumerate(marked_pixels(plots.places, *image, notes))
    for index, fractions in read_at_places(maps, places):
        if (valid := np.isfinite(fractions[0])).any():
            means[:, index] = fractions[:, valid].mean(axis=1)
    off_maps = np.isnan(means[0])
    if off_maps.all():
        path = plots.places.path
        raise HsuError(
            f"Every plot of {path} lies {OFF_THE_MAPS}. The maps span {describe_extent(*image)}."
        )
    incomplete = np.isnan(plots.fractions).any(axis=0) & ~off_maps
    notes += left_out_warnings(
        "plot", {OFF_THE_MAPS: int(off_maps.sum()), "with an empty cell": int(incomplete.sum())}
    )
    return means


def _truth_from_plots(places: Places, materials: Sequence[str]) -> Plots:
    columns = {
        title: list(map(property_number, cells)) for title, cells in places.properties.items()
    }
    names, fractions, notes = fraction_columns(columns, places.properties, materials, places.path)
    spectra = spectra_without_bands(names, places.path, notes)
    return Plots(spectra, files=places.files, places=places, fractions=fractions)


def _open_named_samples(
    source: Any, materials: Sequence[str], row_names: Sequence[str]
) -> StoredResult | None:
    """Open a result or a table of fractions, with its samples in the order of `row_names`.

    Return None if the source is neither.
    """
    is_path = isinstance(source, str | os.PathLike)
    if isinstance(source, Result) or (is_path and Path(source).is_dir()):
        truth = source.stored if isinstance(source, Result) else open_reference(Path(source))
        if not (truth.maps and truth.row_names) or truth.row_names == row_names:
            return truth
        fractions = read_maps(truth.maps)[..., 0]
        maps = reorder_samples(row_names, truth.row_names, fractions, truth.spectra.source, [])
        return replace(truth, maps=maps)
    if is_path and Path(source).suffix.lower() in _TABLE_SUFFIXES:
        path = Path(source)
        text = read_text(path, MAX_TABLE_BYTES, "a table")
    elif is_data_frame(source) or _is_records(source):
        path = Path(_OBJECT_NAME)
        text = places_from_object(source, _OBJECT_NAME)["text"]
    else:
        return None
    if not (table := sample_fractions(text, path, materials, row_names)):
        return None
    names, maps, notes = table
    files = (path,) if path.exists() else ()
    return StoredResult(spectra_without_bands(names, path, notes), maps, files=files)
