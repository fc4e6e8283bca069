"""Each material's mean fraction and area: by result, and by zone or object."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.estimates import ZoneColumns, estimate_columns
from hsu_cli.analysis.evaluate.intervals import MIN_PLOTS
from hsu_cli.analysis.objects import find_objects
from hsu_cli.analysis.series import check_not_reserved, open_series
from hsu_cli.analysis.survey import PlotSample, Survey, open_survey
from hsu_cli.analysis.zone_layer import LAYER_SUFFIXES, ZoneLayer
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, announce, count_with_noun, warning
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.pixels import describe_extent
from hsu_cli.io.geo.places import Places, holds_places, read_places
from hsu_cli.io.geo.zones import Zones, zones_from_places, zones_from_raster
from hsu_cli.io.python.images import (
    AxisLabels,
    align_by_labels,
    image_from_record,
    record_data_array,
)
from hsu_cli.io.python.objects import is_data_frame, places_from_object, to_numeric_array
from hsu_cli.io.python.xarray import is_data_array
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.views import crop_raster
from hsu_cli.pipeline.result import Result
from hsu_cli.results.comparable import SharedGrid, group_by_grid, has_crs
from hsu_cli.results.cover import Cover, measure_cover
from hsu_cli.results.folder import output_file
from hsu_cli.results.stored import StoredResult
from hsu_cli.results.text_files import to_json, write_dicts
from hsu_cli.runtime.threads import compute_threads

_DECIMALS = 8  # Of fractions and counts of pixels. Later digits hold only the error of the sums.
_MAX_LISTED_ZONES = 5  # A warning names this many, to stay short.


@dataclass(frozen=True)
class Grouping:
    """How to divide a result. By default, it is taken whole.

    Attributes:
        zones: Points or polygons, or a raster of zone numbers.
        by: The column of `zones` whose values name the zones. Places with one value are one zone.
        objects: Whether each connected patch of valid pixels is a zone.
        cube_labels: The coordinates of the DataArray that was unmixed, to align `zones` by.
    """

    zones: Places | Raster | None = None
    by: str | None = None
    objects: bool = False
    cube_labels: AxisLabels | None = None

    def __post_init__(self) -> None:
        if self.zones and self.objects:
            raise HsuError("Give --zones or --objects, not both.")
        if self.by is not None and not isinstance(self.zones, Places):
            raise HsuError("--by names a column of the polygons in --zones. Give those too.")


def open_zones(source: Any) -> Places | Raster:
    """Open zones as places or as a raster, from a file or a Python object."""
    if isinstance(source, str | os.PathLike):
        path = Path(source)
        if path.is_file() and (holds_places(path) or path.suffix.lower() in (".csv", ".kml")):
            return read_places(path)
        return open_plain(path, bands=1)
    if isinstance(source, Mapping) or is_data_frame(source) or hasattr(source, "__geo_interface__"):
        return read_places(places_from_object(source, "zones"), "zones")
    if is_data_array(source):
        return image_from_record(record_data_array(source, "zones"))
    values = to_numeric_array(source, "zones")
    if values.ndim != 2:
        raise HsuError(f"Expected zones of the shape (rows, cols), got {values.shape}.")
    return array_raster(values[None], "the array")


@compute_threads()
def tabulate_cover(
    results: Sequence[Result | Path],
    grouping: Grouping,
    output: Path | None,
    overwrite: bool,
    seen_only: bool = False,
    truth: Any = None,
    classes: str | None = None,
) -> list[dict[str, Any]]:
    """Return a row for each result, zone and material, and write them to any `output`."""
    if output and output.suffix.lower() not in (".csv", ".json", *LAYER_SUFFIXES):
        raise HsuError(
            f"The table's name must end in .csv, .json, .gpkg or .geojson, got {output}."
        )
    notes: list[Note] = []
    series = open_series(results, notes)
    survey = None
    if truth is not None:
        survey = open_survey(truth, classes, [result for _, result in series], notes)
    elif classes:
        raise HsuError("--classes names a column of the points in --truth. Give those too.")
    if output is None:
        return _series_rows(series, grouping, seen_only, survey, notes)
    check_not_reserved(output)
    inputs = [file for _, result in series for file in result.files]
    if grouping.zones:
        inputs += grouping.zones.files
    if survey:
        inputs += survey.plots.files
    with output_file(output, overwrite, inputs) as file:
        is_layer = output.suffix.lower() in LAYER_SUFFIXES
        layer = ZoneLayer(output, grouping.zones) if is_layer else None
        rows = _series_rows(series, grouping, seen_only, survey, notes, layer)
        if layer:
            layer.write(file, rows)
        elif output.suffix.lower() == ".json":
            file.write_text(to_json(rows), encoding="utf-8")
        else:
            write_dicts(file, rows)
    return rows


def _series_rows(
    series: Sequence[tuple[str, StoredResult]],
    grouping: Grouping,
    seen_only: bool,
    survey: Survey | None,
    notes: list[Note],
    layer: ZoneLayer | None = None,
) -> list[dict[str, Any]]:
    """Return the rows of all the results, and announce the notes."""
    results = [result for _, result in series]
    # Objects with no place on the ground are samples, around which lies no hidden part of them.
    if seen_only or (grouping.objects and not all(map(has_crs, results))):
        groups = [([index], SharedGrid.from_result(result)) for index, result in enumerate(results)]
    else:
        groups = group_by_grid(results)
    has_amounts = any("amounts" in result.other_layers for result in results)
    rows_by_result = {}
    for indices, grid in groups:
        centres = None
        zones: Zones | None
        if grouping.objects:
            zones, centres = find_objects(grid, notes)
            centres = (centres.T.round() + grid.placement[2]).astype(int)
        else:
            zones = zones_on_grid(grouping, grid, notes)
        if layer:
            layer.add([series[index][0] for index in indices], grid, zones)
        zone_names = zones.names if zones else ["all"]
        covers = measure_cover(grid, zones)
        for index, corner, cover in zip(indices, grid.corners, covers, strict=True):
            name, result = series[index]
            heading = {"result": name} | ({"date": result.date} if results[0].date else {})
            columns = {material: grid.names.index(material) for material in result.spectra.names}
            notes += _cover_notes(name, cover, zone_names)
            alone = SharedGrid([result], [corner], grid.shape)
            additions = [_amount_columns(alone, zones)] if has_amounts else []
            if survey:
                sample = survey.sample(index, alone, zones, notes)
                additions.append(estimate_columns(alone, zones, sample))
                notes += _sample_notes(name, sample, cover, zone_names)
            rows = _cover_rows(cover, columns, zone_names, centres, additions)
            rows_by_result[index] = [heading | row for row in rows]
    table = [row for index in range(len(series)) for row in rows_by_result[index]]
    if isinstance(grouping.zones, Places) and not any(row["pixels"] for row in table):
        text = (
            f"No zone of {grouping.zones.path} holds a valid pixel. The maps span "
            f"{describe_extent(*results[0].map_placement)}."
        )
        notes.append(warning("georeference", text))
    announce(dict.fromkeys(notes))
    return table


def _cover_rows(
    cover: Cover,
    columns: Mapping[str, int],
    zone_names: Sequence[str | int],
    centres: Array | None,
    additions: Sequence[ZoneColumns],
) -> Iterator[dict[str, Any]]:
    """Yield a row for each zone and material. `columns` has each material's index in the cover."""
    # Adding zero turns the -0.0 that rounding can leave into 0.0.
    fractions = cover.fractions.round(_DECIMALS) + 0.0
    areas = None if cover.areas is None else cover.areas.round(6) + 0.0
    for index, zone in enumerate(zone_names):
        pixels = round(cover.pixels.item(index), _DECIMALS)
        zone_columns = {"pixels": int(pixels) if pixels.is_integer() else pixels}
        if centres is not None:
            zone_columns["row"] = int(centres[index, 0])
            zone_columns["col"] = int(centres[index, 1])
        is_hidden = not pixels and cover.gaps[index] > 0  # An area of 0 would read as a loss.
        for material, column in columns.items():
            row = {
                "zone": zone,
                "material": material,
                "fraction": fractions.item(index, column) if pixels else None,
                "area_m2": None if areas is None or is_hidden else areas.item(index, column),
                **zone_columns,
            }
            for addition in additions:
                row |= addition[index, material]
            yield row


def _amount_columns(grid: SharedGrid, zones: Zones | None) -> ZoneColumns:
    """Return the sums of the amounts of a grid's one result, over its valid pixels."""
    (result,) = grid.results
    sums = np.full((len(zones.names) if zones else 1, len(grid.names)), np.nan)
    if amounts := result.other_layers.get("amounts"):
        (cover,) = measure_cover(replace(grid, results=[replace(result, maps=amounts)]), zones)
        sums = cover.fractions * cover.pixels[:, None]
    return {
        (zone, grid.names[column]): {"amount": None if np.isnan(total) else float(total)}
        for (zone, column), total in np.ndenumerate(sums)
    }


def _sample_notes(
    name: str, sample: PlotSample | None, cover: Cover, zone_names: Sequence[str | int]
) -> Iterator[Note]:
    """Yield why a result lacks estimates, and what ground they are of if it has gaps."""
    if sample is None:
        yield warning("few-plots", f"{name} has no usable plot of its date, and so no estimate.")
        return
    has_too_few = np.array([len(plots) < MIN_PLOTS for plots in sample.zone_plots])
    if has_too_few.any():
        zones = _describe_zones(zone_names, has_too_few)
        yield warning(
            "few-plots",
            f"{name} has no estimate or interval in {zones}: a zone needs {MIN_PLOTS} plots to "
            "show how the map's errors vary. Add plots, or join zones with --by.",
        )
    if cover.gaps.round(_DECIMALS).any():
        yield Note(f"The plots' estimates for {name} are of its valid pixels, without its gaps.")


def _cover_notes(name: str, cover: Cover, zone_names: Sequence[str | int]) -> Iterator[Note]:
    """Yield what a result's figures rest on, where that is not just its pixels."""
    is_seen = cover.pixels > 0
    if gaps := round(float(cover.gaps[is_seen].sum()), 1):
        share = gaps / (gaps + cover.pixels.sum())
        yield Note(
            f"Estimated {100 * share:.3g}% of the pixels of {name} from the other results. "
            "--seen-only leaves them out."
        )
    if not is_seen.all():
        zones = _describe_zones(zone_names, ~is_seen)
        yield warning("no-data", f"{name} has no valid pixel in {zones}.")
    if cover.is_unlinked.any():
        zones = _describe_zones(zone_names, cover.is_unlinked)
        yield warning(
            "not-comparable",
            f"{name} shares no valid pixel with some other result in {zones}, so their figures "
            "there are of different ground.",
        )


def _describe_zones(zone_names: Sequence[str | int], chosen: Array) -> str:
    """Return the count of the chosen zones, with the names of the first few."""
    indices = np.flatnonzero(chosen)
    listed = ", ".join(str(zone_names[index]) for index in indices[:_MAX_LISTED_ZONES])
    if len(indices) > _MAX_LISTED_ZONES:
        listed += ", ..."
    return f"{count_with_noun(len(indices), 'zone')} ({listed})"


def zones_on_grid(grouping: Grouping, grid: SharedGrid, notes: list[Note]) -> Zones | None:
    """Return the grouping's zones on a grid, or None if it has none."""
    zones = grouping.zones
    if zones is None:
        return None
    if isinstance(zones, Places):
        return zones_from_places(zones, grouping.by, grid.placement, notes)
    result = grid.results[0]
    georeference, shape, (top, left) = grid.placement
    if not (georeference and zones.metadata.georeference):
        scene_grid = georeference.shifted(-top, -left) if georeference else None
        zones = align_by_labels(
            zones, result.scene_shape or shape, scene_grid, grouping.cube_labels
        )
        if zones.shape[1:] == result.scene_shape:
            zones = crop_raster(zones, slice(top, top + shape[0]), slice(left, left + shape[1]))
    numbered_zones = zones_from_raster(zones, georeference, shape)
    if not numbered_zones.names:
        extent = describe_extent(*grid.placement)
        text = f"{zones.name} has no zone under {result.name}, whose maps span {extent}."
        notes.append(warning("no-data", text))
    return numbered_zones
