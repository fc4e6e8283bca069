"""Where an image lies on the map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from hsu_cli.base.arrays import Array

Transform: TypeAlias = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Georeference:
    """The position of an image's pixels on the map.

    Attributes:
        transform: (a, b, c, d, e, f), which puts the corner of a pixel at x = a col + b row + c
            and y = d col + e row + f.
        crs: The coordinate reference system as WKT, if it is known.
        envi_fields: The text of an ENVI header's map fields, to be copied unchanged.
    """

    transform: Transform
    crs: str | None = None
    envi_fields: Mapping[str, str] = field(default_factory=dict)

    def shifted(self, row: int, col: int) -> Georeference:
        """Return the georeference of a window that starts at this row and column."""
        a, b, c, d, e, f = self.transform
        return replace(self, transform=(a, b, c + a * col + b * row, d, e, f + d * col + e * row))


@dataclass(frozen=True)
class GeometricLookup:
    """A geometric lookup table (GLT), which puts the pixels of a swath on a map grid.

    Attributes:
        shape: The rows and columns of the map grid.
        georeference: The position of the map grid.
        places: For a window of the map grid, returns the swath's row and column at each cell, as
            (2, rows, cols). They are negative outside the swath. It is pickled for workers.
    """

    shape: tuple[int, int]
    georeference: Georeference
    places: Callable[[slice, slice], Array]
