"""Naming materials from a spectral library."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.core.library.resampling import align
from hsu_cli.core.numerics.metrics import spectral_angles
from hsu_cli.core.types import Array
from hsu_cli.data import Bands, Spectra, distinct_names
from hsu_cli.errors import HsuError
from hsu_cli.notes import Note, warning

_LISTED = 3


@dataclass(frozen=True)
class Library:
    """Spectra (bands, entries) on the cube's bands, and the widest angle that earns a name."""

    values: Array
    names: Sequence[str]
    max_angle: float

    @classmethod
    def on(cls, bands: Bands, spectra: Spectra, max_angle: float, notes: list[Note]) -> Library:
        """Resample a library, keeping the entries that cover most of what the best one does."""
        notes += spectra.notes
        values = align(spectra, bands, notes)
        covered = np.isfinite(values).sum(axis=0)
        if covered.max() < min(len(bands), 4):
            raise HsuError(f"{spectra.source} has almost no values at the cube's wavelengths.")
        if covered.max() < 0.5 * len(bands):
            share = f"{covered.max()} of the cube's {len(bands)} bands"
            notes.append(warning(f"{spectra.source} covers only {share}; the names rest on those."))
        usable = np.flatnonzero(covered >= 0.5 * covered.max())
        return cls(values[:, usable], [spectra.names[index] for index in usable], max_angle)

    def name(
        self, endmembers: Array, names: Sequence[str], fixed: int, notes: list[Note]
    ) -> tuple[tuple[str, ...], list[list[dict[str, Any]]]]:
        """Return the materials' names and best matches. The first `fixed` keep their own names."""
        if not self.names:
            return tuple(names), []
        angles = np.empty((endmembers.shape[1], len(self.names)))
        for index, entry in enumerate(self.values.T):
            shared = np.isfinite(entry)
            angles[:, index] = spectral_angles(entry[shared, None], endmembers[shared])[0]
        chosen, matches = list(names), []
        for index, row in enumerate(angles):
            order = np.argsort(row, kind="stable")[:_LISTED]
            matches.append([{"name": self.names[i], "angle_degrees": float(row[i])} for i in order])
            best, angle = self.names[order[0]], row[order[0]]
            if index >= fixed and angle <= self.max_angle:
                chosen[index] = best
            elif index >= fixed:
                nearest = f"its best match, {best}, is {angle:.1f} degrees away"
                notes.append(
                    warning(
                        f"{names[index]} stays unnamed: {nearest} (--max-angle {self.max_angle:g})."
                    )
                )
        return distinct_names(chosen), matches
