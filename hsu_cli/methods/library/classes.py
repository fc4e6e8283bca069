"""Grouping a library's spectra into classes by an attribute."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from hsu_cli.base.errors import HsuError

_EMPTY = {"", "na", "n/a", "#n/a", "nan", "null"}
_LIKELY = re.compile(r"class|level|categor|cover|type|group|material|label|folder", re.IGNORECASE)


def class_of_each(
    attributes: Mapping[str, Sequence[str]], names: Sequence[str], column: str, source: str
) -> tuple[str, ...]:
    """Return each spectrum's class; '' if it has none. `name` is the name less its number."""
    if column.lower() == "name":
        return tuple(re.sub(r"(?<=[^\s_#.-])[\s_#.-]*(?<!\d)\d+$", "", name) for name in names)
    alike = [title for title in attributes if title.lower() == column.strip().lower()]
    if column not in attributes and len(alike) != 1:
        others = [title for title in attributes if title.lower() != "name"]
        choices = ", ".join([*others[:20], "name"])
        raise HsuError(f"--classes: {source} has no column {column!r}. Choose from {choices}.")
    values = attributes[column if column in attributes else alike[0]]
    spelling = {value.lower(): value for value in reversed(values)} | dict.fromkeys(_EMPTY, "")
    return tuple(spelling[value.lower()] for value in values)


def has_column(attributes: Mapping[str, Sequence[str]], column: str) -> bool:
    """Say whether `--classes` can name this column."""
    return column.strip().lower() in {"name", *map(str.lower, attributes)}


def likely_column(attributes: Mapping[str, Sequence[str]]) -> tuple[str, int] | None:
    """Return an attribute that groups the spectra into a few classes, and how many."""
    candidates: list[tuple[bool, int, str, int]] = []
    for title, values in attributes.items():
        count, titled = len(set(values) - {""}), bool(_LIKELY.search(title))
        worded = all(re.search(r"[^\W\d_]", value) for value in values if value)
        if count > 1 and (count < len(values) if titled else worded and 2 * count <= len(values)):
            candidates.append((not titled, len(candidates), title, count))
    return min(candidates)[2:] if candidates else None
