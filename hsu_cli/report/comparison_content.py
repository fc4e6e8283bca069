"""What the figures of a comparison show, apart from how they are drawn."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands


@dataclass(frozen=True)
class MethodColumn:
    """One method's answer, or the reference, in the grids of a comparison.

    All columns have the materials in the same order, with NaN for one that a method lacks.

    Attributes:
        label: The column's title.
        endmembers: (bands, R), or None if there are none to draw.
        maps: (R, rows, cols), or None likewise.
    """

    label: str
    endmembers: Array | None
    maps: Array | None


@dataclass(frozen=True)
class SceneFigures:
    """The first trial of every method on one scene at one noise level.

    Attributes:
        snr: In decibels, or None if no noise was added.
        names: The materials' names, in the order that the columns have them.
        columns: One for each method that did not fail.
        errors: By a method's label, its points (seconds, MSE of the endmembers). The MSE is against
            the reference's endmembers, or without those against the method's last.
    """

    scene: str
    snr: float | None
    bands: Bands
    names: Sequence[str]
    columns: Sequence[MethodColumn]
    reference: MethodColumn | None = None
    errors: Mapping[str, Sequence[tuple[float, float]]] = field(default_factory=dict)

    @property
    def true_endmembers(self) -> Array | None:
        return self.reference.endmembers if self.reference else None

    @property
    def all_columns(self) -> list[MethodColumn]:
        """The methods' columns, and last the reference's."""
        return [*self.columns, self.reference] if self.reference else list(self.columns)
