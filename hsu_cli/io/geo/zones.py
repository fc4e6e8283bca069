"""Zones, from places or from a raster, as outlines on an image's grid."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note, counted
from hsu_cli.io.geo.coverage import Edges, edges_between
from hsu_cli.io.geo.georeference import gdal
from hsu_cli.io.geo.pixels import on_grid, repaired
from hsu_cli.io.geo.places import Features
from hsu_cli.io.geo.regrid import beneath, in_named_crs, in_pixels_of
from hsu_cli.io.raster import Raster, missing_values
from hsu_cli.io.views import cropped

_UNNAMED = "(none)"
_PIECE_PIXELS = 2**19


@dataclass(frozen=True)
class Zones:
    """`edges` yields the outlines of the named zones within some rows of the image."""

    names: list[str | int]
    edges: Callable[[slice], Iterator[Edges]]


def zones_of_places(
    places: Features,
    by: str | None,
    image: tuple[Georeference | None, tuple[int, int], tuple[int, int]],
    notes: list[Note],
) -> Zones:
    """Make a zone of each place, or of all that agree in a column. `image` is as for `on_grid`."""
    import shapely

    labels, shapes = _labels(places, by), _as_areas(on_grid(places, *image, notes), notes)
    members: dict[str | int, list[int]] = {}
    for index, label in enumerate(labels):
        members.setdefault(label, []).append(index)
    # Where two places of one zone overlap, the ground counts once.
    joined = [shapely.union_all(shapes[n]) if n[1:] else shapes[n[0]] for n in members.values()]
    parts, zone = shapely.get_parts(shapely.orient_polygons(joined), return_index=True)
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[:-1] == ring[1:])
    edges = Edges(np.array([points[starts].T, points[starts + 1].T]), zone[part[ring[starts]]])
    return Zones(list(members), lambda rows: iter([edges.within(rows)]))


def zones_of_raster(raster: Raster, where: Georeference | None, shape: tuple[int, int]) -> Zones:
    """Make a zone of each whole number in a raster, on any grid."""
    if raster.shape[0] > 1:
        raise HsuError(f"--zones: {raster.name} has {raster.shape[0]} bands; zones need one.")
    if where and raster.metadata.georeference:
        source, target = in_named_crs(raster, where)
    elif raster.shape[1:] == shape:
        source = target = Georeference((1, 0, 0, 0, 1, 0))
    else:
        sizes = "{} x {} pixels, and the result {} x {}".format(*raster.shape[1:], *shape)
        raise HsuError(f"--zones: {raster.name} has {sizes}. Both need a grid, or one size.")
    pieces = (_values(raster, box) for box in raster.layout.pieces())
    numbers = reduce(np.union1d, (np.unique(values[valid]) for values, valid in pieces))
    if (numbers % 1).any() or not numbers.size:
        raise HsuError(f"--zones: {raster.name} must hold whole numbers, one for each zone.")

    def edges(rows: slice) -> Iterator[Edges]:
        with gdal():
            size = rows.stop - rows.start, shape[1]
            window = beneath(target.shifted(rows.start, 0), size, source, raster.shape[1:])
        part = cropped(raster, *window)
        if not min(part.shape):
            return
        for down, across in part.layout.windows(_PIECE_PIXELS // part.shape[2] + 1, part.shape[2]):
            values, valid = _values(part, (slice(0, 1), down, across))
            own = edges_between(np.where(valid, np.searchsorted(numbers, values), -1))
            corner = source.shifted(window[0].start + down.start, window[1].start + across.start)
            with gdal():
                ends = np.array([in_pixels_of(target, end, corner) for end in own.ends])
                axes = in_pixels_of(target, np.array([[0, 1, 0], [0, 0, 1]]), corner)
            mirrored = np.linalg.det(axes[:, 1:] - axes[:, :1]) < 0
            yield Edges(ends[::-1] if mirrored else ends, own.zones).within(rows)

    return Zones([int(number) for number in numbers], edges)


def _values(raster: Raster, box: Box) -> tuple[Array, Array]:
    values = raster.read_box(box)[0]
    missing = missing_values(values, raster.metadata.nodata or ())
    valid = np.ones(values.shape, bool) if missing is None else ~missing
    values = values.view(np.uint8) if values.dtype == bool else values
    return values, valid & raster.read_mask(*box[1:]) if raster.read_mask else valid


def _labels(places: Features, by: str | None) -> list[str | int]:
    """Name the places by a column; else by their names, if those differ; else from 1."""
    if by is None:
        distinct = places.named and len(set(places.names)) == len(places.names)
        return list(places.names if distinct else range(1, len(places.names) + 1))
    alike = [title for title in places.attributes if title.casefold() == by.strip().casefold()]
    if by not in places.attributes and len(alike) != 1:
        listed = ", ".join(places.attributes) or "none"
        raise HsuError(f"--by: {places.path} has no column {by!r}. It has {listed:.300}.")
    values = places.attributes[by if by in places.attributes else alike[0]]
    return [unicodedata.normalize("NFC", value) or _UNNAMED for value in values]


def _as_areas(shapes: Array, notes: list[Note]) -> Array:
    """A point stands for its pixel, and a line for a strip one pixel wide."""
    import shapely

    broken = ~shapely.is_valid(shapes)
    shapes[broken] = repaired(shapes[broken])
    kinds = np.where(shapely.is_empty(shapes), 2, shapely.get_dimensions(shapes))
    centres = shapely.transform(shapes[kinds == 0], lambda xy: np.floor(xy + 1e-7) + 0.5)
    shapes[kinds == 0] = shapely.buffer(centres, 0.5, cap_style="square")
    shapes[kinds == 1] = shapely.buffer(shapes[kinds == 1], 0.5)
    collections = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
    shapes[collections] = shapely.buffer(shapes[collections], 0)
    if count := int(np.isin(kinds, (0, 1)).sum()):
        text = "a point stands for its pixel, and a line for a strip one pixel wide"
        notes.append(Note(f"Of {counted(count, 'zone')} with no area, {text}."))
    return shapes
