"""The USGS library, version 7, as text: a spectrum a file, and the wavelengths in another."""

from __future__ import annotations

import re
from dataclasses import replace
from pathlib import Path
from string import ascii_lowercase

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.single import as_transmittance, lines_of, number_rows, one_spectrum

_OF_BANDS = r"wave(length|number)s?|bandpass|resolution|.*\bSRF\b"
_TITLE = re.compile(r".*?Record=\s*\d+:\s*(.*?)(?:\s+(\w{4,16})\s+(AREF|RREF|RTGC|TRAN))?")


def read_splib(path: Path) -> Spectra:
    """Take the wavelengths from the file of the same length, here or up to two folders above."""
    lines = lines_of(path)
    title = _TITLE.fullmatch(" ".join(next(filter(None, lines)).split()))
    if not title or re.match(_OF_BANDS, title[1], re.IGNORECASE):
        raise HsuError(f"{path} describes a spectrometer's bands, and is no spectrum.")
    values, code = _column(path), title[2] or ""
    if not (centres := _wavelengths(path, code, len(values))):
        raise HsuError(
            f"{path} needs the library's Wavelengths file of {len(values)} channels, in its own "
            "folder or the one above. If that is there, this file is truncated."
        )
    # A letter for the purity in each of the spectrometer's ranges follows its name.
    name = code.rstrip(ascii_lowercase + "_")
    attributes = {"spectrometer": name, "purity": code[len(name) :], "measurement": title[3] or ""}
    spectrum = one_spectrum(
        path, centres[1], values, unit="um", name=title[1], attributes=attributes
    )
    spectrum = replace(spectrum, files=(path, centres[0]))
    return as_transmittance(spectrum) if title[3] == "TRAN" else spectrum


def _column(path: Path) -> Array:
    lines = lines_of(path)
    return number_rows(lines, next(n for n, line in enumerate(lines) if line) + 1, path, [1])[:, 0]


def _wavelengths(path: Path, code: str, count: int) -> tuple[Path, Array] | None:
    folders = path.parent, path.parent / "..", path.parent / "../.."
    for folder in folders:
        named = sorted(folder.glob("[!.]*_Wavelengths_*.txt"), key=lambda p: code[:3] not in p.name)
        for file in named:
            if len(values := _column(file)) == count:
                return file, values
    return None
