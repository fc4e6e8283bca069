"""Where an image lies on the map."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from hsu_cli.base.arrays import Array

Transform: TypeAlias = tuple[float, float, float, float, float, float]


@dataclass(frozen=True)
class Georeference:
    """Where a grid lies. For pixel corners, x = a col + b row + c and y = d col + e row + f.

    `crs` is WKT. `envi_fields` is the text of an ENVI header's map fields, to be copied as it is.
    """

    transform: Transform
    crs: str | None = None
    envi_fields: Mapping[str, str] = field(default_factory=dict)

    def shifted(self, row: int, col: int) -> Georeference:
        """Return the georeference of a window that starts at this row and column."""
        a, b, c, d, e, f = self.transform
        return replace(self, transform=(a, b, c + a * col + b * row, d, e, f + d * col + e * row))


@dataclass(frozen=True)
class Lookup:
    """A map grid of `shape` for a swath. `places` gives, for a window of the grid, the swath's rows
    and columns (2, rows, cols), which are negative where it is empty. It must pickle."""

    shape: tuple[int, int]
    georeference: Georeference
    places: Callable[[slice, slice], Array]
