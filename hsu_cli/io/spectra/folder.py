"""A folder of files of spectra, as one library."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, count_with_noun, warning
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.spectra.files import (
    INSTRUMENT_SUFFIXES,
    TEXT_SUFFIXES,
    find_spectra_reader,
    is_one_pixel,
    read_spectra_file,
)
from hsu_cli.io.spectra.joining import join_spectra
from hsu_cli.io.spectra.single import is_transmittance
from hsu_cli.io.text.envi_header import read_header

_SPECTRUM_SUFFIXES = INSTRUMENT_SUFFIXES | {".sli"}  # Such a file is always spectra.
_VECTOR_SUFFIXES = {".geojson", ".gpkg"}  # Such a file may hold only the places of the samples.
_SUFFIXES = TEXT_SUFFIXES | _SPECTRUM_SUFFIXES | _VECTOR_SUFFIXES | {".mat"}
# What the archives put beside their spectra.
_NO_SPECTRUM = re.compile(
    r"(^|/)(\.|__MACOSX|errorbars|readme|licen[sc]e)|\.ancillary\.txt$|_meta\.txt$"
    r"|_(Wavelengths|Wavenumber|Bandpass|Resolution|SRF)_[^/]*$",
    re.IGNORECASE,
)
_MOST_FILES = 100_000  # Far more than any library has, so a wrong folder is refused quickly.


def read_folder(folder: Path) -> Spectra:
    """Join the files in a folder and below it. The attribute `folder` has each one's sub-folder."""
    parts = []
    failures = []
    for path in list_spectra_files(folder):
        try:
            spectra, _ = read_spectra_file(path)
        except HsuError as error:
            if _is_surely_spectra(path):  # A damaged spectrum must not be lost in silence.
                raise
            failures.append(error)
        else:
            parts.append(_with_origin(spectra, path, folder))
    if not parts:
        cause = f" {failures[0]}" if failures else ""
        raise HsuError(f"{folder} has no endmembers.csv, and no files of spectra.{cause}")
    kept_parts = [part for part in parts if not is_transmittance(part)] or parts
    notes = _summarise_notes(kept_parts)
    if count := len(parts) - len(kept_parts):
        notes.append(
            Note(f"Left out {count_with_noun(count, 'file')} of transmittance in {folder}.")
        )
    if failures:
        text = (
            f"Left out {count_with_noun(len(failures), 'file')} of {folder}. The first: "
            f"{failures[0]}"
        )
        notes.append(warning("left-out", text))
    return replace(join_spectra(kept_parts, str(folder)), notes=tuple(notes))


def _with_origin(spectra: Spectra, path: Path, folder: Path) -> Spectra:
    """Add the attributes `folder` and `file`, and name a table's only spectrum after its file."""
    count = len(spectra.names)
    sub_folder = path.parent.relative_to(folder).as_posix().removeprefix(".")
    origin = {"folder": (sub_folder,) * count, "file": (path.stem,) * count}
    if count == 1 and not find_spectra_reader(path):  # Its title is just 'reflectance', say.
        spectra = replace(spectra, names=(path.stem,))
    return replace(spectra, attributes={**origin, **spectra.attributes})


def _summarise_notes(parts: Sequence[Spectra]) -> list[Note]:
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
        ending = (
            f" The same is true of {count_with_noun(len(others), 'other file')}." if others else ""
        )
        notes.append(replace(first, text=first.text + ending))
    return notes


def _is_surely_spectra(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix in _VECTOR_SUFFIXES:
        return False
    return suffix in _SPECTRUM_SUFFIXES or find_spectra_reader(path) is not None


def list_spectra_files(folder: Path) -> list[Path]:
    """List the files that may hold spectra, in the order of their paths."""
    paths = []
    for number, path in enumerate(folder.rglob("*")):
        if number > _MOST_FILES:
            raise HsuError(f"{folder} has over {_MOST_FILES:,} files. Give a folder of spectra.")
        if _may_hold_spectra(path) and not _NO_SPECTRUM.search(path.relative_to(folder).as_posix()):
            paths.append(path)
    return sorted(filter(Path.is_file, paths))


def _may_hold_spectra(path: Path) -> bool:
    suffix = path.suffix.lower()
    if suffix != ".sli" and path.with_suffix(".sli").exists():
        return False  # The header and the table beside an ENVI library are parts of it.
    if suffix == ".hdr":
        with suppress(HsuError, OSError):
            return is_one_pixel(read_header(path))
    # Older ASD software numbers the suffix.
    return suffix in _SUFFIXES or bool(re.fullmatch(r"\.\d{3}", suffix))
