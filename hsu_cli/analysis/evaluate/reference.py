"""What a result is scored against: a reference with spectra, a raster of fractions, or plots."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.fraction_tables import (
    fraction_columns,
    in_order_of,
    named_fractions,
    scale_of,
)
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import runs
from hsu_cli.base.limits import MAX_MATERIALS, MAX_TABLE_BYTES
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.base.spectra import Bands, Spectra, default_names, distinct_names
from hsu_cli.io.formats import envi
from hsu_cli.io.formats.registry import Container, find_reader, open_plain
from hsu_cli.io.geo.georeference import pixel_offset
from hsu_cli.io.geo.pixels import extent, marked_pixels
from hsu_cli.io.geo.places import (
    Features,
    has_coordinates,
    holds_places,
    number_of,
    read_features,
    read_places,
)
from hsu_cli.io.python.objects import is_frame, numbers_of, places_of, spectra_of
from hsu_cli.io.python.xarray import is_labelled, spatial_first
from hsu_cli.io.raster import Metadata, Raster, array_raster
from hsu_cli.io.spectra.libraries import profile_fields
from hsu_cli.io.text.text import read_text
from hsu_cli.pipeline.result import Result
from hsu_cli.results.stored import StoredResult, open_reference, read_maps, read_pixels

_OBJECT = "truth"


@dataclass(frozen=True, kw_only=True)
class Plots(StoredResult):
    """`fractions` (materials, plots) at the `places`."""

    places: Features
    fractions: Array


def open_truth(
    given: Any,
    grid: tuple[int, int] | None = None,
    materials: Sequence[str] = (),
    rows: Sequence[str] = (),
) -> StoredResult:
    """Open a reference of any kind. One without spectra has their names, on no band.

    The rest describes the result: its shape, its materials, and the names of any rows of spectra.
    """
    if rows and (named := _by_row_name(given, materials, rows)):
        return named
    if isinstance(given, Result):
        return given.stored
    if not isinstance(given, str | os.PathLike):
        return _of_object(given, grid, materials)
    path = Path(given)
    if path.is_file() and holds_places(path) and not profile_fields(places := read_features(path)):
        return _plots(places, materials)
    if path.is_file() and _is_image(path):
        return _fractions(open_plain(path), path)
    truth = open_reference(path, grid)
    return replace(truth, spectra=replace(truth.spectra, names=distinct_names(truth.spectra.names)))


def open_labelled(given: Any) -> Features:
    """Open places that have labels."""
    listed = Path(given) if isinstance(given, str | os.PathLike) else places_of(given, _OBJECT)
    if isinstance(listed, Path) and listed.exists() and (listed.is_dir() or _is_image(listed)):
        raise HsuError(f"--classes needs labelled points or polygons, which {listed} is not.")
    return read_places(listed, _OBJECT)


def paired(result: StoredResult, truth: StoredResult, notes: list[Note]) -> Iterator[list[Array]]:
    """Yield the truth's fractions and the result's at the same places, (materials, ...) each."""
    if result.maps and isinstance(truth, Plots):
        yield _at_plots(result, result.maps, truth, notes)
    elif result.maps and truth.maps:
        (materials, rows, cols), (others, tall, wide) = result.maps.shape, truth.maps.shape
        top, left = _origin(result, truth)
        across = slice(max(-left, 0), min(cols, wide - left))
        for run in runs(rows, 32 * max(materials, others) * cols):
            down = slice(max(run.start, -top), min(run.stop, tall - top))
            if down.start < down.stop and across.start < across.stop:
                window = (slice(s.start + n, s.stop + n) for s, n in ((down, top), (across, left)))
                yield [read_maps(truth.maps, *window), read_maps(result.maps, down, across)]


def _of_object(given: Any, grid: tuple[int, int] | None, materials: Sequence[str]) -> StoredResult:
    """Take a table of plots, fractions with the materials last, or spectra."""
    table = is_frame(given) or isinstance(given, Mapping)
    records = isinstance(given, list) and given and isinstance(given[0], Mapping)
    titles = list(map(str, given)) if table else []
    if records or hasattr(given, "__geo_interface__") or has_coordinates(titles):
        return _plots(read_places(places_of(given, _OBJECT), _OBJECT), materials)
    if isinstance(given, Mapping):
        values = np.moveaxis(numbers_of(list(given.values()), _OBJECT), 0, -1)
    elif isinstance(given, Spectra) or (is_frame(given) and (len(given), 1) != grid):
        return StoredResult(spectra_of(given, _OBJECT))
    elif is_labelled(given):
        ordered = given.transpose(..., "material") if "material" in given.dims else given
        ordered = spatial_first(ordered) if given.ndim == 3 else ordered
        last, values = ordered.dims[-1], ordered.values
        titles = list(map(str, ordered[last].values)) if last in ordered.coords else []
    else:
        values = numbers_of(given, _OBJECT)
    if values.ndim == 2 and (len(values), 1) == grid:  # The result is of rows of spectra.
        values = values[:, None]
    if values.ndim != 3:
        return StoredResult(spectra_of(given, _OBJECT))
    metadata = Metadata(band_names=tuple(titles) or None)
    raster = replace(array_raster(np.moveaxis(values, -1, 0), _OBJECT), metadata=metadata)
    return _fractions(raster, Path(_OBJECT))


def _origin(result: StoredResult, truth: StoredResult) -> tuple[int, int]:
    """Return where a result starts on a reference's grid."""
    (ours, own), (theirs, shape) = (
        (each.maps.metadata.georeference, each.maps.shape[1:])
        for each in (result, truth)
        if each.maps
    )
    name = truth.spectra.source
    if ours and theirs and not len(truth.spectra.bands):
        if (offset := pixel_offset(ours, theirs, own)) is None:
            raise HsuError(
                f"{name} is on another grid or in another CRS than the result. Average it onto "
                "the result's, as with: rio warp IN OUT --like ABUNDANCES --resampling average"
            )
        return offset
    if shape == own:
        return 0, 0
    if shape == result.scene_shape and (window := result.window):
        return window[0], window[2]
    raise HsuError(
        f"{name} has maps of shape {shape[0]} x {shape[1]}, but the result's are {own[0]} x "
        f"{own[1]}. Give the truth of the same scene."
    )


def _at_plots(result: StoredResult, maps: Raster, plots: Plots, notes: list[Note]) -> list[Array]:
    """A polygon is compared with the mean of its pixels."""
    image = result.image
    found = np.full((maps.shape[0], len(plots.places.geometries)), np.nan)
    for index, (rows, cols) in enumerate(marked_pixels(plots.places, *image, notes)):
        if rows.size:
            values = read_pixels(maps, rows, cols)
            if (valid := np.isfinite(values[0])).any():
                found[:, index] = values[:, valid].mean(axis=1)
    lost, blank = np.isnan(found[0]), np.isnan(plots.fractions).any(axis=0)
    places = "outside the maps or where they have no data"
    if lost.all():
        path = plots.places.path
        raise HsuError(f"Every plot of {path} lies {places}. They span {extent(*image)}.")
    for flags, why in ((lost, places), (blank & ~lost, "with an empty cell")):
        if flags.any():
            notes.append(
                warning("left-out", f"Left out {counted(int(flags.sum()), 'plot')} {why}.")
            )
    return [plots.fractions, found]


def _is_image(path: Path) -> bool:
    if reader := find_reader(path):
        return not isinstance(reader, Container)
    with suppress(HsuError):
        pair = None if path.suffix.lower() in (".csv", ".txt") else envi.find_pair(path)
        return pair is not None and not envi.is_library(pair[0])
    return False


def _fractions(raster: Raster, path: Path) -> StoredResult:
    count, rows, cols = raster.shape
    if count > MAX_MATERIALS:
        raise HsuError(f"{path} has {count} bands. A raster of fractions has one per material.")
    strips = (read_maps(raster, run) for run in runs(rows, 16 * count * cols))
    top = max(float(np.nanmax(strip, initial=0)) for strip in strips)
    if count == 1 and raster.dtype.kind in "ui" and 1 < top <= 20:
        raise HsuError(f"{path} looks like class labels. Give a band of fractions for each class.")
    scale, notes = scale_of(top, path)
    stated = raster.metadata.reflectance_scale or 1
    raster = replace(raster, metadata=replace(raster.metadata, reflectance_scale=scale * stated))
    names = distinct_names(raster.metadata.band_names or default_names(count))
    return StoredResult(_named(names, path, notes), raster, files=raster.files)


def _plots(places: Features, materials: Sequence[str]) -> Plots:
    columns = {title: list(map(number_of, own)) for title, own in places.properties.items()}
    names, fractions, notes = fraction_columns(columns, places.properties, materials, places.path)
    spectra = _named(names, places.path, notes)
    return Plots(spectra, files=places.files, places=places, fractions=fractions)


def _by_row_name(given: Any, materials: Sequence[str], rows: Sequence[str]) -> StoredResult | None:
    """Take a table of fractions, or a result, whose rows have the names of a result's."""
    if isinstance(given, Result) or (isinstance(given, str | os.PathLike) and Path(given).is_dir()):
        truth = given.stored if isinstance(given, Result) else open_reference(Path(given))
        if not (truth.maps and truth.row_names) or truth.row_names == rows:
            return truth
        maps, name = read_maps(truth.maps)[..., 0], truth.spectra.source
        return replace(truth, maps=in_order_of(rows, truth.row_names, maps, name, []))
    if isinstance(given, str | os.PathLike) and Path(given).suffix.lower() in (
        ".csv",
        ".tsv",
        ".txt",
    ):
        path, text = Path(given), read_text(Path(given), MAX_TABLE_BYTES, "a table")
    elif is_frame(given) or (isinstance(given, list) and given and isinstance(given[0], Mapping)):
        path, text = Path(_OBJECT), places_of(given, _OBJECT)["text"]
    else:
        return None
    if not (table := named_fractions(text, path, materials, rows)):
        return None
    names, raster, notes = table
    return StoredResult(_named(names, path, notes), raster, files=(path,) * path.exists())


def _named(names: tuple[str, ...], path: Path, notes: list[Note]) -> Spectra:
    values, bands = np.empty((0, len(names))), Bands(np.empty(0, int))
    return Spectra(values, names, bands, str(path), notes=tuple(notes))
