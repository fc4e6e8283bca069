"""ENVI header text, read tolerantly."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.io.text.text import one_line, read_text

_FIELD = re.compile(r"\s*([A-Za-z][\w \t\-/().]{0,79})=(.*)")


@dataclass(frozen=True)
class EnviHeader:
    """An ENVI header. Names of fields match in any case, with or without blanks and underscores.

    Attributes:
        fields: Every value that the header gives for a field, by the field's `_key`.
    """

    path: Path
    fields: dict[str, list[str]]

    def text(self, name: str) -> str | None:
        """Return a field's text without its braces, or None if it is absent or empty."""
        values = [value for value in self.fields.get(_key(name), []) if value]
        if len({"".join(value.lower().split()) for value in values}) > 1:
            raise HsuError(f"{self.path} gives '{name}' twice, with different values. Remove one.")
        return values[0] if values else None

    def items(self, name: str) -> list[str]:
        """Return the items of a comma-separated list."""
        return [item for part in (self.text(name) or "").split(",") if (item := part.strip())]

    def names(self, name: str, count: int | None = None) -> list[str]:
        """Return a list of names, in which an empty one keeps its place as "".

        Where that does not make the `count` that is expected, some commas are stray ones.
        """
        if not (given := self.items(name)):
            return []
        places = [one_line(part) for part in (self.text(name) or "").split(",")]
        if count is None or (len(given) < count <= len(places) and not any(places[count:])):
            return places[:count]
        return list(map(one_line, given))

    def numbers(self, name: str) -> Array | None:
        """Return a list of numbers, separated by commas or blanks."""
        words = re.sub(r";.*", "", self.text(name) or "").replace(",", " ").split()
        return np.array([self._parse_number(name, word) for word in words]) if words else None

    def number(self, name: str) -> float | None:
        """Return a single number."""
        values = self.numbers(name)
        if values is not None and len(values) != 1:
            raise self.invalid_field(name, "one number")
        return None if values is None else float(values[0])

    def integer(self, name: str, default: int | None = None) -> int:
        """Return a whole number that is not negative. Without a default, it must be there."""
        value = self.number(name)
        if value is None:
            if default is None:
                raise HsuError(f"{self.path} has no '{name}' field. Add it to the header.")
            return default
        if not (math.isfinite(value) and value >= 0 and value.is_integer()):
            raise self.invalid_field(name, "a whole number")
        return int(value)

    def invalid_field(self, name: str, expected: str) -> HsuError:
        """Return the error for a field that is not what was `expected`."""
        actual = (self.text(name) or "")[:40]
        return HsuError(
            f"{self.path}: '{name}' must be {expected}, got {actual!r}. Correct the header."
        )

    def _parse_number(self, name: str, word: str) -> float:
        try:
            return float(word.strip("\"'").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            raise HsuError(
                f"{self.path}: '{name}' holds {word[:40]!r}, not a number. Correct the header."
            ) from None


def read_header(path: Path) -> EnviHeader:
    """Read and parse a header file."""
    return parse_header(read_text(path, MAX_HEADER_BYTES, "an ENVI header"), path)


def parse_header(text: str, path: Path) -> EnviHeader:
    """Parse header text; `path` names it in errors."""
    lines = [line for line in text.split("\n") if line.strip() and line.lstrip()[0] not in ";#"]
    fields: dict[str, list[str]] = {}
    for name, value in _split_fields(lines):
        fields.setdefault(_key(name), []).append(value.strip())
    has_signature = bool(lines) and lines[0].strip().upper().startswith("ENVI")
    if not has_signature and "samples" not in fields:
        raise HsuError(f"{path} is not a valid ENVI header: it does not start with 'ENVI'.")
    return EnviHeader(path, fields)


def _key(name: str) -> str:
    """Return a field's name in the form in which its spellings agree."""
    return re.sub(r"[\s_]", "", name.lower())


def _split_fields(lines: list[str]) -> Iterator[tuple[str, str]]:
    """Yield names and values. A list whose brace never closes ends where the next field starts."""
    closing_braces = _closing_braces(lines)
    next_line = 0
    while next_line < len(lines):
        match = _FIELD.match(lines[next_line])
        next_line += 1
        if not match:
            continue
        name = match[1]
        value = match[2].strip().lstrip("\"'")
        if not value and next_line < len(lines) and lines[next_line].lstrip().startswith("{"):
            value = lines[next_line].strip()
            next_line += 1
        if not value.startswith("{"):
            without_remark = re.split(r"[;#]", value)[0]
            yield name, without_remark.strip().strip("\"'")
            continue
        first_line = next_line - 1
        opening_column = lines[first_line].index("{")
        if closing_brace := closing_braces.get((first_line, opening_column)):
            last_line, closing_column = closing_brace
            value_lines = [*lines[first_line:last_line], lines[last_line][:closing_column]]
            next_line = last_line + 1
        else:
            while next_line < len(lines) and not _FIELD.match(lines[next_line]):
                next_line += 1
            value_lines = lines[first_line:next_line]
        yield name, "\n".join(value_lines)[opening_column + 1 :].removesuffix("}")


def _closing_braces(lines: list[str]) -> dict[tuple[int, int], tuple[int, int]]:
    """Map the line and column of each opening brace to those of its partner."""
    open_braces: list[tuple[int, int]] = []
    partners = {}
    for index, line in enumerate(lines):
        for brace in re.finditer(r"[{}]", line):
            if brace[0] == "{":
                open_braces.append((index, brace.start()))
            elif open_braces:
                partners[open_braces.pop()] = (index, brace.start())
    return partners
