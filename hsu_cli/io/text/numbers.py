"""Numbers as people write them: with a decimal point or comma, and separators of thousands.

'1,234' can be read in two ways. The other cells of its table decide, through `decimal_marks`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Set
from contextlib import suppress

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError

_MISSING = {"", "na", "<na>", "n/a", "#n/a", "nan", "-nan", "null", "none", "-", "--", "?"}
# Replaces the typographic minus, and drops those separators of thousands that mean nothing else.
_PLAIN_CHARACTERS = str.maketrans(
    "\N{MINUS SIGN}", "-", "'\N{RIGHT SINGLE QUOTATION MARK}\N{NARROW NO-BREAK SPACE}"
)
_NUMERIC = re.compile(r"[+-]?[0-9.,]*[0-9][.,]?([eE][+-]?[0-9]{1,4})?")
_PLAIN_BY = {
    mark: re.compile(rf"[+-]?[0-9]+(?:\{mark}[0-9]*)?(?:[eE][+-]?[0-9]{{1,4}})?") for mark in ".,"
}
_GROUPED_BY = {mark: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(\{mark}[0-9]{{3}})+") for mark in ".,"}
_GROUPED_BY_SPACES = re.compile(r"[+-]?[0-9]{1,3}( [0-9]{3})+([.,][0-9]*)?")


def parse_number(
    text: str, marks: Set[str], where: str, *, from_instrument: bool = False
) -> float | None:
    """Return a cell's number, NaN if the cell says that it is missing, or None for other words.

    `marks` are the `decimal_marks` of the cell's table, and `where` names its line in an error.
    If the marks leave a doubt, the cell is refused, unless it is `from_instrument`: instruments
    do not group thousands. They also write 'inf', which in other tables may be a name.
    """
    if text.lower() in _MISSING:
        return math.nan
    plain = _plain(text)
    if not _NUMERIC.fullmatch(plain):
        return _float(plain) if from_instrument else None
    with_point = _with_decimal_mark(plain, ".")
    with_comma = _with_decimal_mark(plain, ",")
    if with_point is None:
        return with_comma
    if with_comma is None or with_comma == with_point:
        return with_point
    if len(marks) == 1:
        return with_comma if "," in marks else with_point
    if from_instrument:
        return with_comma if "," in plain else with_point
    if marks or "," in plain:
        raise HsuError(
            f"{where}: {text!r} could have a decimal mark or a thousands separator. "
            "Save the table with decimal points and no separators.",
            code="ambiguous-number",
        )
    return with_point


def plain_numbers(cells: Array, marks: Set[str]) -> Array:
    """Convert at once the cells that are plain numbers, as `parse_number` would. Others are NaN."""
    numbers = np.full(len(cells), np.nan)
    if len(marks) < 2:
        mark = "," if "," in marks else "."
        is_plain = np.fromiter(map(bool, map(_PLAIN_BY[mark].fullmatch, cells)), bool, len(cells))
        plain = cells[is_plain]
        numbers[is_plain] = plain if mark == "." else [cell.replace(",", ".") for cell in plain]
    return numbers


def decimal_marks(rows: Iterable[list[str]], occurring: Set[str]) -> set[str]:
    """Return those of '.' and ',' that some cell uses in a way that can only be decimal.

    The search ends when it has found all the marks that may be `occurring` in the cells.
    """
    marks: set[str] = set()

    def has_new_mark(text: str) -> bool:
        return ("," in text and "," not in marks) or ("." in text and "." not in marks)

    for cells in rows:
        if marks >= occurring:
            break
        if has_new_mark("".join(cells)):
            for cell in filter(has_new_mark, cells):
                if len(possible := possible_marks(cell)) == 1:
                    marks.update(possible)
    return marks


def possible_marks(text: str) -> list[str]:
    """Return the decimal marks with which a text reads as a number; none if it is no number."""
    plain = _plain(text)
    if not _NUMERIC.fullmatch(plain):
        return []
    return [mark for mark in ".," if _with_decimal_mark(plain, mark) is not None]


def not_a_number(where: str, text: str) -> HsuError:
    """Return the error for words in the place of a number."""
    return HsuError(f"{where}: {text[:40]!r} is not a number. Correct it.", code="not-a-number")


def _plain(text: str) -> str:
    """Return a text with an ASCII minus, and no apostrophes or spaces between its thousands."""
    plain = text.translate(_PLAIN_CHARACTERS)
    return plain.replace(" ", "") if _GROUPED_BY_SPACES.fullmatch(plain) else plain


def _with_decimal_mark(plain: str, decimal: str) -> float | None:
    """Read a number with this decimal mark. The other mark may stand between its thousands."""
    thousands = "," if decimal == "." else "."
    whole, mark, fraction = plain.partition(decimal)
    if thousands in whole and _GROUPED_BY[thousands].fullmatch(whole):
        whole = whole.replace(thousands, "")
    if thousands in whole + fraction:
        return None
    return _float(f"{whole}.{fraction}" if mark else whole)


def _float(text: str) -> float | None:
    with suppress(ValueError):
        return float(text)
    return None
