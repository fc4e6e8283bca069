"""Dates of acquisition: found in names, and chosen from a file of several."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

from hsu_cli.base.errors import HsuError

# A date in a name. AVIRIS-3 puts a digit before it, and PRISMA the time directly after it. Seven
# digits are a year and its day only before HLS's time, or after the A or doy of MODIS's names.
_YEAR = r"(?:19[789]\d|20\d\d)"
_DATE_IN_NAME = re.compile(
    rf"(?:(?<!\d)|(?<=AV\d))(?P<calendar>{_YEAR}-?\d\d-?\d\d)(?:\d{{6}})?(?!\d)"
    rf"|(?:(?<=\.A)|(?<=doy)|(?<!\d)(?=\d{{7}}T\d{{6}}))(?P<ordinal>{_YEAR}\d{{3}})(?!\d)"
)
# A year and then, as far as they are given, the month, day, hour, minute, second and its fraction.
_TIME_STAMP = re.compile(
    r"(\d{4})(?:[-/._ ]?(\d\d?)(?:[-/._ ]?(\d\d?)"
    r"(?:[T_ ]+(\d\d?)(?::?(\d\d)(?::?(\d\d)(?:\.(\d+))?)?)?)?)?)? ?(?:Z|UTC|\+00:?00)?",
    re.IGNORECASE,
)
_MAX_LISTED = 24  # Dates in a message: two years of monthly composites.


def find_date(text: str) -> str | None:
    """Return the first date in a product's name or in a time stamp, as YYYY-MM-DD."""
    for calendar, ordinal in _DATE_IN_NAME.findall(text):
        digits = calendar.replace("-", "") or ordinal
        with suppress(ValueError):
            day = datetime.strptime(digits, "%Y%m%d" if calendar else "%Y%j").date()
            if day.year == int(digits[:4]):  # Day 366 of a common year runs over.
                return day.isoformat()
    return None


def choose_date(dates: Sequence[str], wanted: str | None, name: str) -> int:
    """Return the index of the one acquisition that `--date` means.

    Args:
        dates: An ISO date or time stamp for each acquisition.
        wanted: The value of `--date`. It need only be as exact as it takes to tell them apart,
            and may be left out if there is just one.
        name: The file, for messages.
    """
    if wanted is None:
        if len(dates) == 1:
            return 0
        raise HsuError(
            f"{name} holds {len(dates)} dates: {_listing(dates)}. Choose one with --date.",
            code="several-dates",
        )
    parts = _time_parts(wanted)
    if not parts:
        raise HsuError(
            f"--date {wanted} is not a date with the year first, such as 2023-06-01 or "
            f"2023-06-01T10:30. {name} holds {_listing(dates)}.",
            code="bad-date",
        )
    matches = _matches(dates, parts)
    if not (matches or any(parts[3:])):  # Midnight is how NumPy and pandas write a whole day.
        matches = _matches(dates, parts[:3])
    if not matches:
        raise HsuError(
            f"{name} has nothing for --date {wanted}. It holds {_listing(dates)}.",
            code="no-such-date",
        )
    if len(matches) > 1:
        stamps = [dates[index] for index in matches]
        remedy = "Give --date one of them in full."
        if len(set(stamps)) == 1:
            remedy = "They have the same time, so merge them or save one of them alone."
        raise HsuError(
            f"--date {wanted} fits {len(stamps)} acquisitions in {name}: {_listing(stamps)}. "
            f"{remedy}",
            code="several-dates",
        )
    return matches[0]


def _time_parts(text: str) -> tuple[int, ...]:
    """Return the year, month, day, hour and so on that a text gives, or nothing if it is no date.

    The digits of a second's fraction follow one by one, so that a shorter fraction is a prefix.
    """
    text = text.strip()
    if re.fullmatch(r"\d{4}-?\d{3}", text):  # A year and its day.
        text = find_date("doy" + text.replace("-", "")) or ""
    if not (match := _TIME_STAMP.fullmatch(text)):
        return ()
    *whole, fraction = match.groups()
    return tuple(int(part) for part in (*whole, *(fraction or "")) if part is not None)


def _matches(dates: Sequence[str], parts: tuple[int, ...]) -> list[int]:
    return [index for index, stamp in enumerate(dates) if _agree(_time_parts(stamp), parts)]


def _agree(first: tuple[int, ...], second: tuple[int, ...]) -> bool:
    """Return whether two times are the same as far as both are given."""
    shared = min(len(first), len(second))
    return shared > 0 and first[:shared] == second[:shared]


def _listing(dates: Sequence[str]) -> str:
    """List dates for a message, with their times only if two share a day."""
    days = [stamp[:10] for stamp in dates]
    labels = days if len(set(days)) == len(days) else list(dates)
    if len(labels) > _MAX_LISTED:
        half = _MAX_LISTED // 2
        labels = [*labels[:half], f"{len(labels) - _MAX_LISTED} more", *labels[-half:]]
    return ", ".join(labels)
