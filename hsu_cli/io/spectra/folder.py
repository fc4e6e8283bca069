"""A folder of files of spectra, as one library."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, counted, warning
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.files import find_spectra_reader, is_one_pixel, read_spectra_file
from hsu_cli.io.spectra.joining import joined
from hsu_cli.io.spectra.single import QUANTITY
from hsu_cli.io.text.envi_header import read_header

_SUFFIXES = {".csv", ".tsv", ".txt", ".asc", ".tab", ".asd", ".sig", ".sed", ".sli"}
_SUFFIXES |= {".geojson", ".gpkg", ".mat"}
# What the archives put beside their spectra.
_NO_SPECTRUM = re.compile(
    r"(^|/)(\.|__MACOSX|errorbars|readme|licen[sc]e)|\.ancillary\.txt$|_meta\.txt$"
    r"|_(Wavelengths|Wavenumber|Bandpass|Resolution|SRF)_[^/]*$",
    re.IGNORECASE,
)
_MOST_FILES = 100_000


def read_folder(folder: Path) -> Spectra:
    """Join the files in a folder and below it. The attribute `folder` has each one's sub-folder."""
    parts, failures = [], []
    for path in spectra_files(folder):
        try:
            spectra = read_spectra_file(path)[0]
        except HsuError as error:
            if _is_spectrum(path):  # Then it must not be lost.
                raise
            failures.append(error)
            continue
        count, place = len(spectra.names), path.parent.relative_to(folder).as_posix()
        own = {"folder": (place.removeprefix("."),) * count, "file": (path.stem,) * count}
        bare = count == 1 and not find_spectra_reader(path)  # Its column is just 'reflectance'.
        names = (path.stem,) if bare else spectra.names
        parts.append(replace(spectra, names=names, attributes={**own, **spectra.attributes}))
    if not parts:
        cause = f" {failures[0]}" if failures else ""
        raise HsuError(f"{folder} has no endmembers.csv, and no files of spectra.{cause}")
    reflecting, notes = [part for part in parts if not _transmits(part)] or parts, []
    if count := len(parts) - len(reflecting):
        notes.append(Note(f"Left out {counted(count, 'file')} of transmittance in {folder}."))
    library = joined(reflecting, str(folder))
    if failures:
        text = f"Left out {counted(len(failures), 'file')} of {folder}. The first: {failures[0]}"
        notes.append(warning("left-out", text))
    return replace(library, notes=(*_summarised_notes(reflecting), *notes))


def _transmits(spectra: Spectra) -> bool:
    return spectra.attributes.get(QUANTITY) == ("transmittance",)


def _summarised_notes(parts: Sequence[Spectra]) -> list[Note]:
    """Return the files' notes. Those that differ only in the file that they name become one."""
    groups: dict[str, dict[Note, None]] = {}
    for part in parts:
        for note in part.notes:
            text = note.text
            for file in part.files:
                text = text.replace(str(file), "")
            groups.setdefault(text, {})[note] = None
    notes = []
    for first, *others in groups.values():
        ending = f" The same is true of {counted(len(others), 'other file')}." if others else ""
        notes.append(replace(first, text=first.text + ending))
    return notes


def _is_spectrum(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in (".geojson", ".gpkg"):
        return False
    return suffix in (".asd", ".sig", ".sed", ".sli") or find_spectra_reader(path) is not None


def _is_one_pixel(path: Path) -> bool:
    with suppress(HsuError, OSError):
        return is_one_pixel(read_header(path))
    return False


def spectra_files(folder: Path) -> list[Path]:
    """List the files that may hold spectra, in the order of their paths."""
    found = []
    for number, path in enumerate(folder.rglob("*")):
        if number > _MOST_FILES:
            raise HsuError(f"{folder} has over {_MOST_FILES:,} files. Give a folder of spectra.")
        suffix = path.suffix.lower()
        # Older ASD software numbers the suffix. The table beside an ENVI library is part of it.
        wanted = bool(suffix in _SUFFIXES or re.fullmatch(r"\.\d{3}", suffix))
        wanted = wanted or (suffix == ".hdr" and _is_one_pixel(path))
        sidecar = suffix != ".sli" and path.with_suffix(".sli").exists()
        if wanted and not sidecar and not _NO_SPECTRUM.search(path.relative_to(folder).as_posix()):
            found.append(path)
    return sorted(filter(Path.is_file, found))
