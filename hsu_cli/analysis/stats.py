"""Each material's mean fraction and area: by result, and by zone or object."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.objects import object_sums
from hsu_cli.analysis.series import in_series
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import runs
from hsu_cli.base.notes import Note, announce, counted, warning
from hsu_cli.base.parallel import ordered
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.coverage import add_zone_sums, row_integrals
from hsu_cli.io.geo.georeference import row_areas
from hsu_cli.io.geo.pixels import extent
from hsu_cli.io.geo.places import Features, holds_places, read_places
from hsu_cli.io.geo.zones import Zones, zones_of_places, zones_of_raster
from hsu_cli.io.python.objects import is_frame, numbers_of, places_of
from hsu_cli.io.python.xarray import is_labelled, spatial_first
from hsu_cli.io.raster import Raster, array_raster
from hsu_cli.io.views import cropped
from hsu_cli.pipeline.result import Result
from hsu_cli.results.folder import output_file
from hsu_cli.results.stored import StoredResult, read_maps
from hsu_cli.results.text_files import to_json, write_dicts
from hsu_cli.runtime.threads import computing

_NOTHING = 1e-8  # Pixels. The sums along an outline cancel to about a thousandth of this.
_STRIP_BYTES, _MOST_THREADS = 2**22, 4


@dataclass(frozen=True)
class Grouping:
    """How to divide a result: into `zones`, perhaps `by` a column, or into `objects`."""

    zones: Features | Raster | None = None
    by: str | None = None
    objects: bool = False

    def __post_init__(self) -> None:
        if self.zones and self.objects:
            raise HsuError("Give --zones or --objects, not both.")
        if self.by is not None and not isinstance(self.zones, Features):
            raise HsuError("--by names a column of the polygons in --zones. Give those too.")


def open_zones(given: Any) -> Features | Raster:
    """Open places or a raster, from a file or from an object."""
    if isinstance(given, str | os.PathLike):
        path = Path(given)
        listed = path.is_file() and (holds_places(path) or path.suffix.lower() in (".csv", ".kml"))
        return read_places(path) if listed else open_plain(path, bands=1)
    if isinstance(given, Mapping) or is_frame(given) or hasattr(given, "__geo_interface__"):
        return read_places(places_of(given, "zones"), "zones")
    values = numbers_of(spatial_first(given) if is_labelled(given) else given, "zones")
    if values.ndim != 2:
        raise HsuError(f"Expected zones of the shape (rows, cols), got {values.shape}.")
    return array_raster(values[None], "the array")


@computing()
def tabulate(
    results: Sequence[Result | Path], grouping: Grouping, output: Path | None, overwrite: bool
) -> list[dict[str, Any]]:
    """Return a row for each result, zone and material, and write them to any `output`."""
    if output and output.suffix.lower() not in (".csv", ".json"):
        raise HsuError(f"The table's name must end in .csv or .json, got {output}.")
    notes: list[Note] = []
    series, rows = in_series(results, notes), []
    for name, result in series:
        first = {"result": name} | ({"date": result.date} if series[0][1].date else {})
        rows += [first | row for row in _rows(result, grouping, name, notes)]
    if isinstance(grouping.zones, Features) and not any(row["pixels"] for row in rows):
        text = f"No zone of {grouping.zones.path} holds a valid pixel. The maps span"
        notes.append(warning("georeference", f"{text} {extent(*series[0][1].image)}."))
    announce(dict.fromkeys(notes))
    if output:
        inputs = [f for _, own in series for f in own.files]
        inputs += grouping.zones.files if grouping.zones else ()
        with output_file(output, overwrite, inputs) as file:
            if output.suffix.lower() == ".json":
                file.write_text(to_json(rows), encoding="utf-8")
            else:
                write_dicts(file, rows)
    return rows


def _rows(
    result: StoredResult, grouping: Grouping, name: str, notes: list[Note]
) -> Iterator[dict[str, Any]]:
    maps, (where, shape, origin) = result.maps, result.image
    assert maps
    count, areas = maps.shape[0], row_areas(where, shape[0])
    varying = areas is not None and areas.min() < areas.max()

    def planes(rows: slice) -> Array:
        """Return the validity, the fractions, and their areas if those vary from row to row."""
        values = read_maps(maps, rows)
        valid = np.isfinite(values[:1])
        if not valid.all():
            np.copyto(values, 0, where=~valid)
        weighted = [values * areas[rows, None]] if areas is not None and varying else []
        return np.concatenate([valid, values, *weighted])

    strips, places = list(runs(shape[0], 4 * count * shape[1], _STRIP_BYTES)), None
    names: Sequence[str | int]
    if grouping.objects:
        sums, centres = object_sums(((rows, planes(rows)) for rows in strips), notes)
        names, places = range(1, sums.shape[1] + 1), (centres.T.round() + origin).astype(int)
    elif zones := _zones(grouping, result, notes):
        names, sums = zones.names, _zone_sums(zones, planes, strips)
    else:
        parts = ordered(lambda r: planes(r).sum(axis=(1, 2), dtype=float), strips, _MOST_THREADS)
        names, sums = ["all"], np.sum(list(parts), axis=0)[:, None]

    empty = sums[0] < _NOTHING
    sums[:, empty] = 0
    if empty.any():
        listed = ", ".join(str(names[n]) for n in np.flatnonzero(empty)[:5])
        which = f"{counted(int(empty.sum()), 'zone')} ({listed}{', ...' * bool(empty.sum() > 5)})"
        notes.append(warning("no-data", f"{name} has no valid pixel in {which}."))
    fractions = (sums[1 : count + 1] / np.where(empty, 1, sums[0])).round(8) + 0.0
    covered = None if areas is None else (sums[-count:] * (1 if varying else areas[0])).round(6) + 0
    for index, zone in enumerate(names):
        size = round(float(sums[0, index]), 8)
        rest = {"pixels": int(size) if size.is_integer() else size}
        if places is not None:
            rest |= {"row": int(places[index, 0]), "col": int(places[index, 1])}
        for number, material in enumerate(result.spectra.names):
            yield {
                "zone": zone,
                "material": material,
                "fraction": fractions.item(number, index) if size else None,
                "area_m2": None if covered is None else covered.item(number, index),
                **rest,
            }


def _zones(grouping: Grouping, result: StoredResult, notes: list[Note]) -> Zones | None:
    given, (where, shape, (top, left)) = grouping.zones, result.image
    if isinstance(given, Features):
        return zones_of_places(given, grouping.by, result.image, notes)
    if (
        given
        and not (where and given.metadata.georeference)
        and given.shape[1:] == result.scene_shape
    ):
        given = cropped(given, slice(top, top + shape[0]), slice(left, left + shape[1]))
    return zones_of_raster(given, where, shape) if given else None


def _zone_sums(zones: Zones, planes: Callable[[slice], Array], strips: list[slice]) -> Array:
    def of_strip(rows: slice) -> Array:
        integrals = row_integrals(planes(rows))
        sums = np.zeros((len(integrals), len(zones.names)))
        for edges in zones.edges(rows):
            add_zone_sums(sums, integrals, edges)
        return sums

    return np.asarray(sum(ordered(of_strip, strips, _MOST_THREADS)))
