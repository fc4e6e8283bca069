"""Grouping a library's spectra into classes by an attribute."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase

from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import fold_name

_NO_CLASS = {"", "na", "n/a", "#n/a", "nan", "null"}
_FIRST_WORD = "first-word"
_TRAILING_NUMBER = r"(?<=[^\s_#.-])[\s_#.-]*(?<!\d)\d+$"
_LETTER = r"[^\W\d_]"
_CLASS_TITLE = re.compile(
    r"class|level|categor|cover|type|group|material|label|folder", re.IGNORECASE
)
_LISTED_COLUMNS = 20  # In a message.
_LISTED_LABELS = 6  # In a message.


def classes_from_column(
    attributes: Mapping[str, Sequence[str]], names: Sequence[str], column: str, source: str
) -> tuple[str, ...]:
    """Return each spectrum's class in the column that `--classes` names, or '' if it has none.

    The column `name` is the spectrum's name without its number, and `first-word` its first word.
    """
    if column.lower() == "name":
        return unify_spelling([re.sub(_TRAILING_NUMBER, "", name) for name in names])
    if column.lower() == _FIRST_WORD:
        attributes = {column: [_first_word(name) for name in names]}
    similar = [title for title in attributes if fold_name(title) == fold_name(column)]
    if column not in attributes and len(similar) != 1:
        titles = [title for title in attributes if title.lower() != "name"]
        choices = ", ".join([*titles[:_LISTED_COLUMNS], "name", _FIRST_WORD])
        raise HsuError(f"--classes: {source} has no column {column!r}. Choose from {choices}.")
    values = attributes[column if column in attributes else similar[0]]
    return unify_spelling(["" if fold_name(value) in _NO_CLASS else value for value in values])


def _first_word(name: str) -> str:
    """Return a name's first word. Underscores separate words only in a name without blanks."""
    return re.split(r"[\s,;]" if " " in name else "_", name)[0]


def unify_spelling(labels: Sequence[str]) -> tuple[str, ...]:
    """Spell each label like the first that differs from it only in case, Unicode form or blanks."""
    spelling = {fold_name(label): label for label in reversed(labels)}
    return tuple(spelling[fold_name(label)] for label in labels)


def indices_matching(
    label_columns: Sequence[Sequence[str]], patterns: str, source: str
) -> list[int]:
    """Return the indices of the spectra that match a pattern of `--select`.

    Each of the `label_columns` has a label for every spectrum, such as its name or its class.
    """
    indices: set[int] = set()
    for pattern in filter(None, map(str.strip, patterns.split(","))):
        glob = fold_name(pattern).replace(
            "[", "[[]"
        )  # A bracket is more often a name's than a set's.
        matching = {
            index
            for labels in label_columns
            for index, label in enumerate(labels)
            if fnmatchcase(fold_name(label), glob)
        }
        if not matching:
            examples = ", ".join(list(dict.fromkeys(label_columns[-1]))[:_LISTED_LABELS])
            raise HsuError(
                f"--select: nothing in {source} matches {pattern!r}. Give names such as "
                f"{examples}. A * stands for any letters."
            )
        indices |= matching
    return sorted(indices)


def has_column(attributes: Mapping[str, Sequence[str]], column: str) -> bool:
    """Say whether `--classes` can name this column."""
    return fold_name(column) in {"name", _FIRST_WORD, *map(fold_name, attributes)}


def likely_class_column(attributes: Mapping[str, Sequence[str]]) -> tuple[str, int] | None:
    """Return an attribute that groups the spectra into a few classes, and the number of classes.

    One with a title such as "class" comes first. Any other must hold words, which stand twice each
    on average.
    """
    by_title, by_values = [], []
    for title, values in attributes.items():
        count = len(set(values) - {""})
        if _CLASS_TITLE.search(title):
            if 1 < count < len(values):
                by_title.append((title, count))
        elif 1 < count <= len(values) / 2 and all(
            re.search(_LETTER, value) for value in values if value
        ):
            by_values.append((title, count))
    return next(iter(by_title + by_values), None)
