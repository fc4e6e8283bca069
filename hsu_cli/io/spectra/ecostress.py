"""The ECOSTRESS library, and the ASTER library that it grew from."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path

from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.single import (
    as_transmittance,
    check_count,
    fields_of,
    lines_of,
    number_rows,
    one_spectrum,
)
from hsu_cli.spectra.wavelengths import UNIT

_FRACTIONS = 1.2  # Percent. No sample is darker than this at every wavelength.
_KEPT = ("Type", "Class", "Subclass", "Genus", "Species", "Particle Size", "Sample No.", "Owner")


def read_ecostress(path: Path) -> Spectra:
    """Lines of `key: value`, of which some run on, then two columns."""
    lines = lines_of(path)
    last = max((n for n, line in enumerate(lines) if re.match(r"[A-Z][\w .]*:", line)), default=0)
    start = next((n for n in range(last, len(lines)) if re.match(r"\.?\d", lines[n])), len(lines))
    fields, table = fields_of(lines[:start], ":"), number_rows(lines, start, path, [2])
    check_count(path, fields.get("Number of X Values"), len(table))
    unit = re.search(f"{UNIT}|wavenumber", fields.get("X Units", "").lower())
    quantity, notes = fields.get("Y Units", ""), []
    percent = bool(re.search("percent|%", quantity.lower()))
    if percent and table[:, 1].max() <= _FRACTIONS:
        percent = False
        text = f"{path} says percent, but never passes {_FRACTIONS}; took it as fractions."
        notes.append(Note(text))
    attributes = {key: fields[key] for key in _KEPT if key in fields}
    spectrum = one_spectrum(
        path,
        table[:, 0],
        table[:, 1] / (100 if percent else 1),
        unit=unit and unit[0],
        name=fields.get("Name"),
        attributes=attributes,
    )
    spectrum = replace(spectrum, notes=(*spectrum.notes, *notes))
    return as_transmittance(spectrum) if "transm" in quantity.lower() else spectrum
