"""Zones, from places or from a raster, as outlines on an image's grid."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layout import Box
from hsu_cli.base.notes import Note, count_with_noun
from hsu_cli.base.spectra import fold_name
from hsu_cli.io.geo.coverage import Edges, edges_between
from hsu_cli.io.geo.georeference import gdal_environment
from hsu_cli.io.geo.outlines import trace_zones
from hsu_cli.io.geo.pixels import containing_pixels, geometries_on_grid, repair_polygons
from hsu_cli.io.geo.places import Places
from hsu_cli.io.geo.regrid import convert_pixels, grids_with_crs, source_window
from hsu_cli.io.raster import Raster, missing_values
from hsu_cli.io.views import crop_raster
from hsu_cli.spectra.classes import unify_spelling

_UNNAMED = "(none)"
_PIXELS_PER_STRIP = 2**19  # Bounds the memory of outlining a raster of zones.


@dataclass(frozen=True)
class Zones:
    """Regions over which a result is summed.

    Attributes:
        edges: Yields, in parts, the zones' outlines within some rows of the image.
        outlines: Returns a geometry for each zone, in the image's columns and rows.
        members: The indices of each zone's places, if the zones come from places.
    """

    names: list[str | int]
    edges: Callable[[slice], Iterator[Edges]]
    outlines: Callable[[], Array]
    members: Sequence[list[int]] = ()

    def take(self, part: slice) -> Zones:
        """Return a run of the zones."""

        def edges_within(rows: slice) -> Iterator[Edges]:
            for edges in self.edges(rows):
                kept = (edges.zones >= part.start) & (edges.zones < part.stop)
                yield Edges(edges.ends[..., kept], edges.zones[kept] - part.start)

        return Zones(
            self.names[part], edges_within, lambda: self.outlines()[part], self.members[part]
        )


def zones_from_places(
    places: Places,
    by: str | None,
    image: tuple[Georeference | None, tuple[int, int], tuple[int, int]],
    notes: list[Note],
) -> Zones:
    """Make a zone of each place, or of all that agree in the column `by`.

    `image` is the georeference, shape and origin of the result.
    """
    import shapely

    labels = _zone_labels(places, by)
    areas = _as_areas(geometries_on_grid(places, *image, notes), notes)
    members: dict[str | int, list[int]] = {}
    for index, label in enumerate(labels):
        members.setdefault(label, []).append(index)
    # Where two places of one zone overlap, the ground counts once.
    zones = [
        shapely.union_all(areas[indices]) if len(indices) > 1 else areas[indices[0]]
        for indices in members.values()
    ]
    polygons, polygon_zones = shapely.get_parts(shapely.orient_polygons(zones), return_index=True)
    rings, ring_polygons = shapely.get_rings(polygons, return_index=True)
    points, point_rings = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(point_rings[:-1] == point_rings[1:])
    ends = np.array([points[starts].T, points[starts + 1].T])
    edges = Edges(ends, polygon_zones[ring_polygons[point_rings[starts]]])
    return Zones(
        list(members),
        lambda rows: iter([edges.within(rows)]),
        lambda: np.array(zones, object),
        list(members.values()),
    )


def zones_from_raster(raster: Raster, grid: Georeference | None, shape: tuple[int, int]) -> Zones:
    """Make a zone of each whole number that a raster has under a result of this grid and shape.

    The raster is read only there, since it may be a whole country's.
    """
    band_count, height, width = raster.shape
    if band_count > 1:
        raise HsuError(f"--zones: {raster.name} has {band_count} bands; zones need one.")
    if grid and raster.metadata.georeference:
        source, target = grids_with_crs(raster, grid)
    elif (height, width) == shape:
        source = target = Georeference((1, 0, 0, 0, 1, 0))
    else:
        raise HsuError(
            f"--zones: {raster.name} has {height} x {width} pixels, and the result "
            f"{shape[0]} x {shape[1]}. Both need a grid, or one size."
        )
    with gdal_environment():
        needed = source_window(target, shape, source, (height, width))
    raster = crop_raster(raster, *needed)
    source = source.shifted(needed[0].start, needed[1].start)
    boxes = raster.layout.pieces() if min(raster.shape) > 0 else ()
    pieces = (_read_zone_numbers(raster, box) for box in boxes)
    distinct = (np.unique(values[valid]) for values, valid in pieces)
    numbers = reduce(np.union1d, distinct, np.empty(0, np.uint8))
    if (numbers % 1).any():
        raise HsuError(f"--zones: {raster.name} must hold whole numbers, one for each zone.")

    def edges_within(rows: slice) -> Iterator[Edges]:
        rows_shape = rows.stop - rows.start, shape[1]
        with gdal_environment():
            window = source_window(
                target.shifted(rows.start, 0), rows_shape, source, raster.shape[1:]
            )
        crop = crop_raster(raster, *window)
        if not min(crop.shape):
            return
        strips = crop.layout.windows(_PIXELS_PER_STRIP // crop.shape[2] + 1, crop.shape[2])
        for strip_rows, strip_cols in strips:
            values, valid = _read_zone_numbers(crop, (slice(0, 1), strip_rows, strip_cols))
            edges = edges_between(np.where(valid, np.searchsorted(numbers, values), -1))
            top = window[0].start + strip_rows.start
            left = window[1].start + strip_cols.start
            yield _convert_edges(edges, source.shifted(top, left), target).within(rows)

    def label_strips() -> Iterator[tuple[int, int, Array]]:
        if not len(numbers):
            return
        strip_width = raster.shape[2]
        for rows, cols in raster.layout.windows(_PIXELS_PER_STRIP // strip_width + 1, strip_width):
            values, valid = _read_zone_numbers(raster, (slice(0, 1), rows, cols))
            yield rows.start, cols.start, np.where(valid, np.searchsorted(numbers, values), -1)

    def outlines() -> Array:
        return _clip_to_grid(trace_zones(label_strips(), len(numbers)), source, target, shape)

    return Zones([int(number) for number in numbers], edges_within, outlines)


def _clip_to_grid(
    outlines: Array, from_grid: Georeference, to_grid: Georeference, shape: tuple[int, int]
) -> Array:
    """Move outlines to another grid, and return the parts of them that lie on it."""
    import shapely

    if from_grid.crs != to_grid.crs:  # A straight run of pixels' sides will bend.
        outlines = shapely.segmentize(outlines, 1)
    with gdal_environment():
        moved = shapely.transform(outlines, lambda xy: convert_pixels(xy.T, from_grid, to_grid).T)
    clipped = shapely.intersection(repair_polygons(moved), shapely.box(0, 0, shape[1], shape[0]))
    return np.asarray(shapely.buffer(clipped, 0))  # This drops what only touches the grid's edge.


def _convert_edges(edges: Edges, from_grid: Georeference, to_grid: Georeference) -> Edges:
    """Move edges to another grid. If that mirrors them, they are reversed to keep their side."""
    with gdal_environment():
        ends = np.array([convert_pixels(end, from_grid, to_grid) for end in edges.ends])
        corners = convert_pixels(np.array([[0, 1, 0], [0, 0, 1]]), from_grid, to_grid)
    is_mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    return Edges(ends[::-1] if is_mirrored else ends, edges.zones)


def _read_zone_numbers(raster: Raster, box: Box) -> tuple[Array, Array]:
    """Return a box's values, and where they are valid."""
    values = raster.read_box(box)[0]
    missing = missing_values(values, raster.metadata.nodata or ())
    valid = np.ones(values.shape, bool) if missing is None else ~missing
    if raster.read_mask:
        valid = valid & raster.read_mask(*box[1:])
    return values.view(np.uint8) if values.dtype == bool else values, valid


def _zone_labels(places: Places, by: str | None) -> list[str | int]:
    """Label the places by a column; else by their names, if those differ; else from 1."""
    if by is None:
        distinct_names = set(map(fold_name, places.names))
        has_distinct_names = places.has_names and len(distinct_names) == len(places.names)
        return list(places.names if has_distinct_names else range(1, len(places.names) + 1))
    if by not in places.attributes:
        titles = [title for title in places.attributes if fold_name(title) == fold_name(by)]
        if len(titles) != 1:
            listing = ", ".join(places.attributes) or "none"
            raise HsuError(f"--by: {places.path} has no column {by!r}. It has {listing:.300}.")
        by = titles[0]
    labels = unify_spelling(places.attributes[by])
    return [unicodedata.normalize("NFC", label) or _UNNAMED for label in labels]


def _as_areas(geometries: Array, notes: list[Note]) -> Array:
    """Return valid polygons: for a point its pixel, and for a line a strip one pixel wide."""
    import shapely

    invalid = ~shapely.is_valid(geometries)
    geometries[invalid] = repair_polygons(geometries[invalid])
    dimensions = np.where(shapely.is_empty(geometries), 2, shapely.get_dimensions(geometries))
    points = dimensions == 0
    lines = dimensions == 1
    centres = shapely.transform(geometries[points], lambda xy: containing_pixels(xy) + 0.5)
    geometries[points] = shapely.buffer(centres, 0.5, cap_style="square")
    geometries[lines] = shapely.buffer(geometries[lines], 0.5)
    # A buffer of no width keeps only the polygons of a collection.
    collections = shapely.get_type_id(geometries) == shapely.GeometryType.GEOMETRYCOLLECTION
    geometries[collections] = shapely.buffer(geometries[collections], 0)
    if count := int((points | lines).sum()):
        text = "A point stands for its pixel, and a line for a strip one pixel wide."
        notes.append(Note(f"Found {count_with_noun(count, 'zone')} with no area. {text}"))
    return geometries
