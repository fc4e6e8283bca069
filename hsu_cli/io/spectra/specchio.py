"""SPECCHIO's export: a spectrum a column, under rows of metadata."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.cells import Row
from hsu_cli.io.text import one_line
from hsu_cli.spectra.wavelengths import to_nanometres


def specchio(rows: list[Row], path: Path) -> Spectra | None:
    """Its signature is a row 'File Name' among several that start with words, above the data."""
    depth = next((n for n, row in enumerate(rows) if row[0].is_number), len(rows))
    labelled = {one_line(row[0].text): row for row in rows[:depth]}
    title = next((key for key in labelled if key.lower().replace(" ", "") == "filename"), None)
    if title is None or depth < 3 or len(rows) < depth + 2 or rows[depth].words.any():
        return None
    names = tuple(one_line(cell.text) for cell in labelled[title] if cell.text)[1:]
    for row in rows[depth:]:
        if len(row) <= len(names) or row.filled[len(names) + 1 :].any() or row.words.any():
            raise HsuError(f"{path}, line {row[0].line}: expected {len(names) + 1} numbers.")
    if not names:
        return None
    attributes = {}
    for key, row in labelled.items():
        # A value with commas is not quoted. If all have as many, they can be put together again.
        texts = [cell.text for cell in row][1:]
        size, rest = divmod(len(texts), len(names))
        if size and not rest:
            parts = (texts[start : start + size] for start in range(0, len(texts), size))
            attributes[key] = tuple(one_line(", ".join(filter(None, part))) for part in parts)
    table, notes = np.array([row.numbers[: len(names) + 1] for row in rows[depth:]]), list[Note]()
    bands = Bands(np.arange(len(table)) + 1, **to_nanometres(table[:, 0], None, None, notes, path))
    return Spectra(table[:, 1:], names, bands, str(path), (path,), tuple(notes), attributes)
