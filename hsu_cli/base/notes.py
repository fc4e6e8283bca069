"""What the user should be told about a file or a run."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

log = logging.getLogger("hsu_cli")


# Scripts test these words, so one is never changed or given another meaning.
WarningCode: TypeAlias = Literal[
    "ambiguous-name",
    "atmosphere",
    "barely-used",
    "calibration",
    "clouds",
    "confusable",
    "doubtful-count",
    "doubtful-labels",
    "few-bands",
    "few-plots",
    "few-spectra",
    "fewer-materials",
    "georeference",
    "header",
    "incomplete-file",
    "layout",
    "left-out",
    "method-failed",
    "missing-material",
    "mixing",
    "nearly-same",
    "negative-values",
    "no-data",
    "not-comparable",
    "not-converged",
    "offset",
    "other-version",
    "unexplained",
    "units",
    "unmatched",
    "unnamed",
    "unstable",
    "unused-option",
    "wavelengths",
    "worse-fit",
]


@dataclass(frozen=True)
class Note:
    """A notice of something done or assumed, or a warning that the result may be wrong.

    Attributes:
        code: The kind of warning. A notice has none.
        detail: Whether it is shown only on request. It is recorded in any case.
    """

    text: str
    code: WarningCode | None = None
    detail: bool = False

    @property
    def is_warning(self) -> bool:
        return self.code is not None


def warning(code: WarningCode, text: str) -> Note:
    return Note(text, code)


def announce(notes: Iterable[Note]) -> None:
    """Send notes to the `hsu_cli` logger, which the command line shows on standard error."""
    for note in notes:
        level = logging.DEBUG if note.detail else logging.INFO
        log.log(logging.WARNING if note.is_warning else level, "%s", note.text)


@contextmanager
def silence_notes() -> Iterator[None]:
    """Keep the notes of a block from being shown; they still reach its record."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def notes_record(notes: Iterable[Note]) -> dict[str, list[str]]:
    """Return the `notices`, `warnings` and `warning_codes` of a JSON record."""
    notes = list(notes)
    return {
        "notices": [note.text for note in notes if not note.is_warning],
        "warnings": [note.text for note in notes if note.is_warning],
        "warning_codes": [note.code for note in notes if note.code],
    }


def record_with_notes(record: Mapping[str, Any], notes: Iterable[Note]) -> dict[str, Any]:
    """Return a record with further notes after those that it has."""
    return {**record, **{key: record[key] + added for key, added in notes_record(notes).items()}}


def count_with_noun(count: int, noun: str) -> str:
    """Return '1 band' or '1,200 bands'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def number_ranges(numbers: Iterable[int]) -> str:
    """Return '1-4,9' for 1, 2, 3, 4, 9: the form that `--drop-bands` takes."""
    runs: list[list[int]] = []
    for number in sorted(numbers):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return ",".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
