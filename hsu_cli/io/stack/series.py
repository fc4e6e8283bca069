"""Stacks and folders that hold the same bands at several dates, of which `--date` chooses one."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from hsu_cli.base.band_names import band_key, is_non_spectral_layer
from hsu_cli.base.errors import HsuError
from hsu_cli.io.dates import choose_date, find_date
from hsu_cli.io.raster import Raster
from hsu_cli.io.views import take_bands

_SEPARATED_DATE = re.compile(r"(?<!\d)(\d{4})([-_./])(\d\d)\2(\d\d)(?!\d)")
_DATE_DIGITS = re.compile(r"\d{7,8}(?:T(\d\d):?(\d\d):?(\d\d))?")


def at_one_date(raster: Raster, wanted: str | None) -> Raster:
    """Return a stack's bands of one date, and refuse a `--date` that the source does not have."""
    names = raster.metadata.band_names or ()
    if date := series_date(names, wanted, raster.name):
        indices = [index for index, name in enumerate(names) if is_of_date(name, date)]
        return take_bands(raster, indices).with_metadata(date=find_date(date))
    if wanted is None:
        return raster
    dates = map(_time_stamp, (*names, Path(raster.name).name))
    known_date = raster.metadata.date or next(filter(None, dates), None)
    if known_date is None:
        raise HsuError(f"{raster.name} states no date. Leave out --date.", code="no-such-date")
    choose_date([known_date], wanted, raster.name)
    return raster


def series_date(names: Sequence[str], wanted: str | None, source: str) -> str | None:
    """Return the date, with any time, that `--date` chooses among those in the layers' names.

    Return None unless the names, which may be paths, show several bands that recur by date. A
    single band or index at many dates is a spectrum in time, and is unmixed whole.
    """
    stamps = [_time_stamp(name) for name in names]
    dated_bands = {
        (stamp, _band_label(name))
        for stamp, name in zip(stamps, names, strict=True)
        if stamp and not is_non_spectral_layer(_last_part(name))
    }
    if not 1 < len({label for _, label in dated_bands}) < len(dated_bands):
        return None
    dates = sorted({stamp for stamp, _ in dated_bands})
    return dates[choose_date(dates, wanted, source)]


def is_of_date(name: str, date: str) -> bool:
    """Say whether a layer or a file goes with a date: it names that time, that day, or none."""
    return date.startswith(_time_stamp(name) or "")


def _with_compact_dates(name: str) -> str:
    return _SEPARATED_DATE.sub(r"\1\3\4", name)


def _last_part(name: str) -> str:
    return PurePosixPath(_with_compact_dates(name)).name


def _time_stamp(name: str) -> str | None:
    """Return the date in a name, or else in its folder's, with any time that follows it."""
    for text in (_last_part(name), _with_compact_dates(name)):
        if date := find_date(text):
            digits = _DATE_DIGITS.search(text)
            return f"{date}T{':'.join(digits.groups())}" if digits and digits[1] else date
    return None


def _band_label(name: str) -> str:
    """Return what a layer's name says apart from its date."""
    last_part = _last_part(name)
    return band_key(last_part) or _DATE_DIGITS.sub("", last_part)
