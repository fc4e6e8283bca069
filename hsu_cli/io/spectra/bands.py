"""The bands that a file of spectra lists."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import band_keys
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands
from hsu_cli.io.text.cells import Cell
from hsu_cli.spectra.wavelengths import to_nanometres


class AssumedUnit(Note):
    """The notice that band centres with no unit were given one.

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
        assumed = axis["unit_assumed"] and not note.is_warning
        notes.append(AssumedUnit(note.text) if assumed else note)
    return Bands(np.arange(len(centres)) + 1, **axis)


def named_bands(names: list[str]) -> Bands:
    """Return bands with these names. If all are like B7, those are their numbers too."""
    keys = band_keys(names) or ()
    numbers = [int(key[1:]) for key in keys if key[1:].isdigit() and key != "B0"]
    if len(numbers) != len(names):
        numbers = list(range(1, len(names) + 1))
    return Bands(np.array(numbers), names=keys or None)


def are_band_names(cells: list[Cell]) -> bool:
    """Say whether cells name bands in words, some of which no material would be called."""
    keys = band_keys([cell.text for cell in cells], whole=True)
    has_words = any(cell.value is None for cell in cells)
    return bool(keys and has_words and not are_colours(keys) and "B0" not in keys)


def are_colours(keys: Sequence[str]) -> bool:
    """Say whether the names of bands are all colours, which may just as well name materials."""
    return set(keys) <= {"red", "green", "blue", "yellow"}
