"""The named images that a result is made of."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array

DOMINANT = "dominant"


@dataclass(frozen=True)
class Layer:
    """One output image, such as the abundances or the residual.

    Attributes:
        name: The stem of its file's name.
        bands: The name of each band.
        values: (bands, rows, cols), with NaN where there is no data. A class map has the classes'
            numbers from 1, and 0 for no data.
        classes: For a class map, the name and colour of each class.
        no_data: For a map of flags, which keeps its type of integer, the value that means no data.
        original: A GeoTIFF that holds the whole layer's very values, and may be copied.
    """

    name: str
    bands: tuple[str, ...]
    values: Array
    classes: tuple[tuple[str, str], ...] = ()
    no_data: int | None = None
    original: Path | None = None

    @classmethod
    def dominant(cls, abundances: Array, names: tuple[str, ...], colours: tuple[str, ...]) -> Layer:
        """Return the class map of the most abundant material in each pixel."""
        largest = abundances.max(axis=0)
        numbers = np.zeros(largest.shape, np.min_scalar_type(len(abundances)))
        # This is `argmax`, which is slow along the first axis. Of equal ones, the first wins.
        for number in range(len(abundances), 0, -1):
            np.putmask(numbers, abundances[number - 1] == largest, number)
        values = numbers[None]
        classes = tuple(zip(names, colours, strict=True))
        return cls(DOMINANT, (DOMINANT,), values, classes)

    @classmethod
    def from_image(cls, name: str, values: Array, materials: tuple[str, ...]) -> Layer:
        """Make a layer of one image (rows, cols), or of an image per material (R, rows, cols)."""
        if values.ndim == 3:
            return cls(name, materials, values)
        return cls(name, ("rms_residual" if name == "residual" else name,), values[None])
