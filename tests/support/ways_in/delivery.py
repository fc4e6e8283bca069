"""A scene as a provider delivers it, apart from any container."""

from dataclasses import dataclass, field

import numpy as np
import rasterio

NORTH_UP = rasterio.Affine(30, 0, 402000, 0, -30, 5310000)
SENTINEL_2 = {"B02": 492, "B03": 560, "B04": 665, "B05": 704, "B06": 741, "B07": 783}
SENTINEL_2 |= {"B08": 833, "B8A": 865, "B11": 1614, "B12": 2202}
LANDSAT_8 = {f"SR_B{n}": nm for n, nm in enumerate((443, 482, 561, 655, 865, 1609, 2201), 1)}


@dataclass(frozen=True)
class Delivery:
    """What a provider hands over, whatever the container.

    Attributes:
        bands: The stored values (dates, rows, cols) of each spectral band, by name.
        others: Likewise the layers that are no part of the spectrum.
        scale, offset: What is declared of the bands.
        offset_removed: Whether the values are already rid of the offset that is declared.
        named: False if the container does not hold the names.
    """

    bands: dict
    others: dict = field(default_factory=dict)
    scale: float = 1
    offset: float = 0
    nodata: float | None = None
    transform: rasterio.Affine = NORTH_UP
    dates: tuple = ("2023-06-01",)
    offset_removed: bool = False
    named: bool = True

    @property
    def layers(self):
        return self.bands | self.others

    @property
    def values(self):
        """All the layers, as (dates, layers, rows, cols)."""
        return np.stack(list(self.layers.values()), axis=1)

    @property
    def scales(self):
        return [self.scale if name in self.bands else 1 for name in self.layers]

    @property
    def offsets(self):
        return [self.offset if name in self.bands else 0 for name in self.layers]

    @property
    def stack(self):
        """The layers of one date after those of another, as (rows, cols, layers)."""
        return np.concatenate(self.values).transpose(1, 2, 0)

    @property
    def stack_names(self):
        if len(self.dates) == 1:
            return list(self.layers)
        return [f"{day.replace('-', '')}_{name}" for day in self.dates for name in self.layers]

    @property
    def coordinates(self):
        rows, cols = (np.arange(size) + 0.5 for size in self.values.shape[2:])
        grid = self.transform
        return {"y": grid.f + grid.e * rows, "x": grid.c + grid.a * cols}
