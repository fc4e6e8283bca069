"""The bands that a file of spectra lists."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands
from hsu_cli.spectra.wavelengths import to_nanometres


class AssumedNanometres(Note):
    """The notice that band centres with no unit were taken as nanometres.

    It has a type so that a unit stated elsewhere in the file can overrule the assumption.
    """


def bands_at(
    centres: Array,
    unit: str | None,
    notes: list[Note],
    path: Path | None = None,
    widths: Array | None = None,
) -> Bands:
    """Return bands with these centres, numbered from 1. `path` names the file in the notes."""
    unit_notes: list[Note] = []
    axis = to_nanometres(centres, widths, unit, unit_notes, path)
    for note in unit_notes:
        assumed = axis["unit"] is None and not note.warning
        notes.append(AssumedNanometres(note.text) if assumed else note)
    return Bands(np.arange(len(centres)) + 1, **axis)
