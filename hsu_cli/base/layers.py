"""The named images that a result is made of."""

from __future__ import annotations

from dataclasses import dataclass

from hsu_cli.base.arrays import Array


@dataclass(frozen=True)
class Layer:
    """A named image of named bands: `values` is (bands, rows, cols), NaN where there is no data."""

    name: str
    bands: tuple[str, ...]
    values: Array

    @classmethod
    def of(cls, name: str, values: Array, materials: tuple[str, ...]) -> Layer:
        """Name the bands of one image (rows, cols), or of one per material (R, rows, cols)."""
        if values.ndim == 3:
            return cls(name, materials, values)
        return cls(name, ("rms_residual" if name == "residual" else name,), values[None])
