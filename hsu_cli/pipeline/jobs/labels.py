"""The labels that `hsu edit` is given: as typed, as given in Python, or in a file."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, number_ranges, warning
from hsu_cli.base.spectra import abridge_names, fold_name
from hsu_cli.io.geo.pixels import containing_pixels
from hsu_cli.io.geo.places import PIXELS, Places, pixel_places, property_number, read_places_file
from hsu_cli.pipeline.jobs.changes import Texts, parse_named_pixels
from hsu_cli.pipeline.scan.marks import pixels_at_places
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.spectra.classes import classes_from_column

LabelsLike: TypeAlias = Mapping[str, Sequence[int] | Iterable[Sequence[int]]] | Texts
MAX_LABELS = 2000  # Each is compared with all the others. More are a job for --samples.
_LISTED_LABELS = 8  # A message lists no more, to stay readable.
_CLASS_COLUMNS = ("class", "label")
_ROUNDING_PIXELS = 1  # A spreadsheet that shortens x and y may move them into the next pixel.


class Label(NamedTuple):
    """The name of a class, and a pixel of it in the whole file's rows and columns."""

    name: str
    row: int
    col: int

    def __str__(self) -> str:
        return f"{self.name}={self.row},{self.col}"


@dataclass(frozen=True)
class GivenLabels:
    """The labels of one edit, before the cube is opened.

    Attributes:
        typed: Those of --label.
        places: The points of --labels.
        classes: The class of each of those points, or '' if it was skipped.
    """

    typed: tuple[Label, ...] = ()
    places: Places | None = None
    classes: tuple[str, ...] = ()

    @classmethod
    def from_arguments(
        cls, label: LabelsLike | None, path: Path | None, column: str | None
    ) -> GivenLabels:
        """Parse --label, and read --labels, whose classes are in `column` or the usual one."""
        typed = tuple(_parse_labels(label))
        places = read_places_file(path) if path else None
        labels = cls(typed, places, _read_classes(places, column) if places else ())
        check_label_count(len(labels.names))
        return labels

    @property
    def names(self) -> list[str]:
        """The class of each label."""
        return [*filter(None, self.classes), *(label.name for label in self.typed)]

    @property
    def files(self) -> tuple[Path, ...]:
        return self.places.files if self.places else ()

    def locate(self, scene: Scene, notes: list[Note]) -> list[Label]:
        """Return the file's labels and then the typed ones, each on a pixel that holds data."""
        has_data, extent = _flag_pixels_with_data(self.typed, scene)
        rows, cols = scene.info.window
        for label, is_valid in zip(self.typed, has_data, strict=True):
            if not is_valid:
                inside = label.row in range(*rows) and label.col in range(*cols)
                cause = "has no data" if inside else f"lies outside the cube's {extent}"
                raise HsuError(f"--label {label}: that pixel {cause}.", code="bad-label")
        from_file = self._locate_places(self.places, scene, notes) if self.places else []
        return [*from_file, *self.typed]

    def _locate_places(self, places: Places, scene: Scene, notes: list[Note]) -> list[Label]:
        """Leave out points that miss the data, as --samples does, unless a class has no other."""
        pixels = _pixels_of_points(places, np.flatnonzero(self.classes), scene, notes)
        labels = [Label(self.classes[index], *pixel) for index, pixel in pixels.items()]
        has_data, extent = _flag_pixels_with_data(labels, scene)
        usable = [label for label, is_valid in zip(labels, has_data, strict=True) if is_valid]
        where = "outside the cube or where it has no data"
        if lost := set(self.classes) - {"", *(label.name for label in usable)}:
            raise HsuError(
                f"Every spot of the class {min(lost)!r} in {places.source} lies {where}. The cube "
                f"spans {extent}.",
                code="bad-label",
            )
        numbers = np.array(list(pixels))[has_data] + 1
        if (missed := np.setdiff1d(np.flatnonzero(self.classes) + 1, numbers)).size:
            which = f"{count_with_noun(missed.size, 'spot')} of {places.path.name}"
            text = f"Left out {which} (number {number_ranges(missed):.60}), {where}."
            notes.append(warning("left-out", text))
        return usable


def list_labels(labels: Sequence[Label]) -> str:
    """List the first few labels for a message, as they are typed, and count the others."""
    listed = ", ".join(map(str, labels[:_LISTED_LABELS]))
    unlisted = len(labels) - _LISTED_LABELS
    return f"{listed} and {unlisted} more" if unlisted > 0 else listed


def check_label_count(count: int) -> None:
    if count > MAX_LABELS:
        raise HsuError(
            f"That makes {count:,} labels; the limit is {MAX_LABELS:,}. Give so many places to "
            "hsu unmix, with --samples and --classes.",
            code="too-many-labels",
        )


def _parse_labels(given: Any) -> Iterator[Label]:
    """Yield the labels of NAME=ROW,COL, or of a mapping from names to one pixel or to several."""
    groups = [given]
    if isinstance(given, Mapping):
        groups = [{name: pixel} for name, pixels in given.items() for pixel in _as_pixels(pixels)]
    for group in groups:
        for name, pixel in parse_named_pixels(group, "--label"):
            yield Label(name, *pixel)


def _as_pixels(given: Any) -> list[Any]:
    """Return a list of pixels, whether one was given or several."""
    if isinstance(given, str) or not isinstance(given, Iterable):
        return [given]
    items = list(given)
    return [items] if any(isinstance(item, Integral) for item in items) else items


def _read_classes(places: Places, column: str | None) -> tuple[str, ...]:
    """Return each place's class, or '' where it is blank. Refuse what is no single point."""
    import shapely

    titles = tuple(map(fold_name, places.attributes))
    column = column or next((title for title in _CLASS_COLUMNS if title in titles), None)
    if column is None:
        others = f" It has {abridge_names(tuple(places.attributes))}." if titles else ""
        raise HsuError(
            f"{places.source} has no column 'class' with anything in it.{others} Fill that column "
            "in, or name another with --classes.",
            code="no-labels",
        )
    classes = classes_from_column(places.attributes, places.names, column, places.source)
    if not any(classes):
        raise HsuError(
            f"No spot of {places.source} has a class. Fill in the column {column!r}, and save it.",
            code="no-labels",
        )
    is_point = shapely.get_num_coordinates(places.geometries) == 1
    if (others_at := np.flatnonzero(~is_point & (np.array(classes) != ""))).size:
        raise HsuError(
            f"--labels takes single points, but feature {others_at[0] + 1} of {places.source} is "
            "none. Give polygons to hsu unmix, with --samples and --classes.",
            code="bad-label",
        )
    return classes


def _pixels_of_points(
    places: Places, indices: Array, scene: Scene, notes: list[Note]
) -> dict[int, tuple[int, int]]:
    """Return the row and column of these places, by index, but for some that miss the cube."""
    info = scene.info
    stated = _stated_pixels(places, indices)
    if stated and (places.crs == PIXELS or info.map_grid is None):
        return stated
    points = replace(places, geometries=places.geometries[indices], pixel_geometries=None)
    on_map = {
        index: (int(pixels[0, 0]) + info.origin[0], int(pixels[1, 0]) + info.origin[1])
        for index, pixels in zip(
            indices.tolist(), pixels_at_places(points, info, notes), strict=True
        )
        if pixels.size
    }
    if not stated or places.pixel_geometries is None:
        return on_map  # A GIS moves a point, and leaves its row and col as they were.
    for index, pixel in on_map.items():
        if np.abs(np.subtract(pixel, stated[index])).max() > _ROUNDING_PIXELS:
            raise HsuError(
                f"Spot {index + 1} of {places.source} has row and col {stated[index]}, but its map "
                f"coordinates are those of {pixel}. Delete the two columns that are out of date.",
                code="bad-label",
            )
    return stated


def _stated_pixels(places: Places, indices: Array) -> dict[int, tuple[int, int]]:
    """Return the rows and columns that a file gives these places, if it gives them all."""
    import shapely

    points = places.geometries if places.crs == PIXELS else places.pixel_geometries
    columns = {fold_name(title): values for title, values in places.properties.items()}
    if points is not None:
        pixels = shapely.get_coordinates(points[indices])[:, ::-1]
    elif {"row", "col"} <= columns.keys():
        cells = [(columns["row"][index], columns["col"][index]) for index in indices]
        pixels = np.array([list(map(property_number, pair)) for pair in cells], float)
    else:
        return {}
    if not np.isfinite(pixels).all():
        return {}
    rounded = containing_pixels(pixels).tolist()
    return {int(i): (int(row), int(col)) for i, (row, col) in zip(indices, rounded, strict=True)}


def _flag_pixels_with_data(labels: Sequence[Label], scene: Scene) -> tuple[Array, str | None]:
    """Flag the labels whose pixels hold data, and say where the cube lies."""
    pixels = [(label.row, label.col) for label in labels] or [(-1, -1)]
    marked = scene.read_marked_pixels(pixel_places(pixels, "--label"))
    return np.isin(np.arange(len(labels)), marked.place_indices), marked.extent
