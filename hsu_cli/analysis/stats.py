"""Each material's mean fraction and area: by result, and by zone or object."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.objects import object_sums
from hsu_cli.analysis.series import open_series
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.base.notes import Note, announce, count_with_noun, warning
from hsu_cli.base.parallel import map_in_threads
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.coverage import add_zone_sums, row_integrals
from hsu_cli.io.geo.georeference import row_areas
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
from hsu_cli.results.folder import output_file
from hsu_cli.results.stored import StoredResult, read_maps
from hsu_cli.results.text_files import to_json, write_dicts
from hsu_cli.runtime.threads import compute_threads

_NEGLIGIBLE_PIXELS = 1e-8  # The sums along an outline cancel to about a thousandth of this.
_STRIP_BYTES = 2**22  # Small strips keep the memory low on a map of any size.
_MAX_THREADS = 4  # Each thread holds a strip and its sums.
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
    results: Sequence[Result | Path], grouping: Grouping, output: Path | None, overwrite: bool
) -> list[dict[str, Any]]:
    """Return a row for each result, zone and material, and write them to any `output`."""
    if output and output.suffix.lower() not in (".csv", ".json"):
        raise HsuError(f"The table's name must end in .csv or .json, got {output}.")
    notes: list[Note] = []
    series = open_series(results, notes)
    _, earliest = series[0]
    rows = []
    for name, result in series:
        heading = {"result": name} | ({"date": result.date} if earliest.date else {})
        rows += [heading | row for row in _result_rows(result, grouping, name, notes)]
    if isinstance(grouping.zones, Places) and not any(row["pixels"] for row in rows):
        text = (
            f"No zone of {grouping.zones.path} holds a valid pixel. The maps span "
            f"{describe_extent(*earliest.map_placement)}."
        )
        notes.append(warning("georeference", text))
    announce(dict.fromkeys(notes))
    if output:
        inputs = [file for _, result in series for file in result.files]
        if grouping.zones:
            inputs += grouping.zones.files
        with output_file(output, overwrite, inputs) as file:
            if output.suffix.lower() == ".json":
                file.write_text(to_json(rows), encoding="utf-8")
            else:
                write_dicts(file, rows)
    return rows


def _result_rows(
    result: StoredResult, grouping: Grouping, name: str, notes: list[Note]
) -> Iterator[dict[str, Any]]:
    """Yield a row for each zone and material of one result."""
    maps = result.maps
    assert maps
    materials = maps.shape[0]
    georeference, (height, width), origin = result.map_placement
    pixel_areas = row_areas(georeference, height)
    areas_vary = pixel_areas is not None and pixel_areas.min() < pixel_areas.max()

    def read_layers(rows: slice) -> Array:
        """Return the layers to sum: validity, fractions, and areas if those vary between rows."""
        fractions = read_maps(maps, rows)
        valid = np.isfinite(fractions[:1])
        if not valid.all():
            np.copyto(fractions, 0, where=~valid)
        layers = [valid, fractions]
        if pixel_areas is not None and areas_vary:
            layers.append(fractions * pixel_areas[rows, None])
        return np.concatenate(layers)

    strips = list(split_by_bytes(height, 4 * materials * width, _STRIP_BYTES))
    centre_pixels = None
    zone_names: Sequence[str | int]
    if grouping.objects:
        sums, centres = object_sums(((rows, read_layers(rows)) for rows in strips), notes)
        zone_names = range(1, sums.shape[1] + 1)
        centre_pixels = (centres.T.round() + origin).astype(int)
    elif zones := _zones_on_grid(grouping, result, notes):
        sums = _zone_sums(zones, read_layers, strips)
        zone_names = zones.names
    else:
        strip_sums = map_in_threads(
            lambda rows: read_layers(rows).sum(axis=(1, 2), dtype=float), strips, _MAX_THREADS
        )
        sums = np.sum(list(strip_sums), axis=0)[:, None]
        zone_names = ["all"]

    empty = sums[0] < _NEGLIGIBLE_PIXELS
    sums[:, empty] = 0
    if empty.any():
        notes.append(
            _empty_zones_warning(name, [zone_names[index] for index in np.flatnonzero(empty)])
        )
    # Adding zero turns the -0.0 that rounding can leave into 0.0.
    mean_fractions = (sums[1 : materials + 1] / np.where(empty, 1, sums[0])).round(8) + 0.0
    areas = None
    if pixel_areas is not None:
        areas = (sums[-materials:] * (1 if areas_vary else pixel_areas[0])).round(6) + 0.0
    for index, zone in enumerate(zone_names):
        pixels = round(float(sums[0, index]), 8)
        zone_columns = {"pixels": int(pixels) if pixels.is_integer() else pixels}
        if centre_pixels is not None:
            zone_columns["row"] = int(centre_pixels[index, 0])
            zone_columns["col"] = int(centre_pixels[index, 1])
        for number, material in enumerate(result.spectra.names):
            yield {
                "zone": zone,
                "material": material,
                "fraction": mean_fractions.item(number, index) if pixels else None,
                "area_m2": None if areas is None else areas.item(number, index),
                **zone_columns,
            }


def _empty_zones_warning(result_name: str, zone_names: Sequence[str | int]) -> Note:
    listed = ", ".join(map(str, zone_names[:_MAX_LISTED_ZONES]))
    if len(zone_names) > _MAX_LISTED_ZONES:
        listed += ", ..."
    zones = count_with_noun(len(zone_names), "zone")
    return warning("no-data", f"{result_name} has no valid pixel in {zones} ({listed}).")


def _zones_on_grid(grouping: Grouping, result: StoredResult, notes: list[Note]) -> Zones | None:
    """Return the grouping's zones on a result's grid, or None if it has none."""
    zones = grouping.zones
    if zones is None:
        return None
    if isinstance(zones, Places):
        return zones_from_places(zones, grouping.by, result.map_placement, notes)
    georeference, shape, (top, left) = result.map_placement
    if not (georeference and zones.metadata.georeference):
        scene_grid = georeference.shifted(-top, -left) if georeference else None
        zones = align_by_labels(
            zones, result.scene_shape or shape, scene_grid, grouping.cube_labels
        )
        if zones.shape[1:] == result.scene_shape:
            zones = crop_raster(zones, slice(top, top + shape[0]), slice(left, left + shape[1]))
    numbered_zones = zones_from_raster(zones, georeference, shape)
    if not numbered_zones.names:
        extent = describe_extent(*result.map_placement)
        text = f"{zones.name} has no zone under {result.name}, whose maps span {extent}."
        notes.append(warning("no-data", text))
    return numbered_zones


def _zone_sums(zones: Zones, read_layers: Callable[[slice], Array], strips: list[slice]) -> Array:
    """Return each layer's sum over each zone, (layers, zones)."""

    def sum_strip(rows: slice) -> Array:
        integrals = row_integrals(read_layers(rows))
        sums = np.zeros((len(integrals), len(zones.names)))
        for edges in zones.edges(rows):
            add_zone_sums(sums, integrals, edges)
        return sums

    return np.asarray(sum(map_in_threads(sum_strip, strips, _MAX_THREADS)))
