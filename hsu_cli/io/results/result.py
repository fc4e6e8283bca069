"""A result in memory."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.grids import Georeference
from hsu_cli.base.layers import Layer
from hsu_cli.base.spectra import (
    Spectra,
    abridged,
)


@dataclass(frozen=True)
class Result:
    """An unmixed scene, or a reference.

    `abundances` is (rows, cols, materials) and `residual` (rows, cols), both NaN where there was
    no data. `layers` has these and the `others`. `record` is the content of `run.json`.
    """

    spectra: Spectra
    abundances: Array
    residual: Array | None = None
    georeference: Georeference | None = None
    record: Mapping[str, Any] = field(default_factory=dict)
    others: tuple[Layer, ...] = ()

    def __repr__(self) -> str:
        rows, cols, _ = self.abundances.shape
        return f"<Result: {rows} x {cols} pixels of {abridged(self.names)}>"

    @classmethod
    def of_layers(
        cls,
        spectra: Spectra,
        layers: Iterable[Layer],
        georeference: Georeference | None,
        record: Mapping[str, Any],
    ) -> Result:
        """Undo `images`."""
        named = {layer.name: layer for layer in layers}
        abundances = np.moveaxis(named.pop("abundances").values, 0, -1)
        residual = named.pop("residual").values[0] if "residual" in named else None
        return cls(spectra, abundances, residual, georeference, record, tuple(named.values()))

    @property
    def images(self) -> list[Layer]:
        """Every layer with its bands' names, as it is written."""
        own = {"abundances": self.maps, "residual": self.residual}
        layers = [Layer.of(name, v, self.names) for name, v in own.items() if v is not None]
        return [*layers, *self.others]

    @property
    def layers(self) -> dict[str, Array]:
        """Every map by its name: (rows, cols, materials), or (rows, cols) if it has one band."""
        return {
            layer.name: layer.values[0]
            if len(layer.bands) == 1 and layer.bands != self.names
            else np.moveaxis(layer.values, 0, -1)
            for layer in self.images
        }

    @property
    def endmembers(self) -> Array:
        """The materials' spectra, (bands, materials)."""
        return self.spectra.values

    @property
    def names(self) -> tuple[str, ...]:
        """The materials' names."""
        return self.spectra.names

    @property
    def maps(self) -> Array:
        """The abundances as (materials, rows, cols)."""
        return np.moveaxis(self.abundances, -1, 0)
