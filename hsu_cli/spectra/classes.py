"""Grouping a library's spectra into classes by an attribute."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import folded

_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null"}
_FIRST_WORD = "first-word"
_NUMBER = r"(?<=[^\s_#.-])[\s_#.-]*(?<!\d)\d+$"
_LIKELY = re.compile(r"class|level|categor|cover|type|group|material|label|folder", re.IGNORECASE)


def class_of_each(
    attributes: Mapping[str, Sequence[str]], names: Sequence[str], column: str, source: str
) -> tuple[str, ...]:
    """Return each spectrum's class; '' if it has none. `name` is the name less its number."""
    if column.lower() == "name":
        return one_spelling([re.sub(_NUMBER, "", name) for name in names])
    if column.lower() == _FIRST_WORD:
        attributes = {column: [re.split(r"[\s,;]" if " " in n else "_", n)[0] for n in names]}
    alike = [title for title in attributes if folded(title) == folded(column)]
    if column not in attributes and len(alike) != 1:
        others = [title for title in attributes if title.lower() != "name"]
        choices = ", ".join([*others[:20], "name", _FIRST_WORD])
        raise HsuError(f"--classes: {source} has no column {column!r}. Choose from {choices}.")
    values = attributes[column if column in attributes else alike[0]]
    return one_spelling(["" if folded(value) in _EMPTY else value for value in values])


def one_spelling(labels: Sequence[str]) -> tuple[str, ...]:
    """Spell each label as its first occurrence is, whatever its case, accents' form and blanks."""
    spelling = {folded(label): label for label in reversed(labels)}
    return tuple(spelling[folded(label)] for label in labels)


def selected(labels: Sequence[Sequence[str]], patterns: str, source: str) -> list[int]:
    """Return the spectra with a label that matches a pattern. `labels` are names, or classes."""
    found: set[int] = set()
    for pattern in filter(None, map(str.strip, patterns.split(","))):
        form = folded(pattern).replace("[", "[[]")  # Names hold brackets more often than sets.
        own = {n for kind in labels for n, x in enumerate(kind) if fnmatchcase(folded(x), form)}
        if not own:
            some = ", ".join(list(dict.fromkeys(labels[-1]))[:6])
            raise HsuError(
                f"--select: nothing in {source} matches {pattern!r}. It has {some}. A * stands "
                "for any letters."
            )
        found |= own
    return sorted(found)


def has_column(attributes: Mapping[str, Sequence[str]], column: str) -> bool:
    """Say whether `--classes` can name this column."""
    return folded(column) in {"name", _FIRST_WORD, *map(folded, attributes)}


def likely_column(attributes: Mapping[str, Sequence[str]]) -> tuple[str, int] | None:
    """Return an attribute that groups the spectra into a few classes, and how many."""
    candidates: list[tuple[bool, int, str, int]] = []
    for title, values in attributes.items():
        count, titled = len(set(values) - {""}), bool(_LIKELY.search(title))
        worded = all(re.search(r"[^\W\d_]", value) for value in values if value)
        if count > 1 and (count < len(values) if titled else worded and 2 * count <= len(values)):
            candidates.append((not titled, len(candidates), title, count))
    return min(candidates)[2:] if candidates else None
