"""The dates of a container's variables, and the variables as they are at one of them."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.io.containers.cf import unpacked_values
from hsu_cli.io.containers.variables import BAND_DIMENSION, Variable, is_spatial_dimension
from hsu_cli.io.dates import choose_date, find_date

_TIME_NAME = re.compile(r"t|((acquisition|valid|start|solar)_?)?(time|date|datetime|day)s?", re.I)
# The unit, then the origin's year, month, day, hour, minute and second, and its time zone.
_TIME_UNITS = re.compile(
    r"\s*([a-z]+?)s? since (\d{1,4})-(\d\d?)-(\d\d?)"
    r"(?:[T ]+(\d\d?):(\d\d?)(?::(\d\d?(?:\.\d*)?))?)?"
    r"\s*(?:Z|UTC|GMT|([-+])(\d\d?):?(\d\d)?)?\s*",
    re.IGNORECASE,
)
_SECONDS_IN = {
    **dict.fromkeys(("day", "d"), 86400.0),
    **dict.fromkeys(("hour", "hr", "h"), 3600.0),
    **dict.fromkeys(("minute", "min"), 60.0),
    **dict.fromkeys(("second", "sec", "s"), 1.0),
    "millisecond": 1e-3,
    "microsecond": 1e-6,
    "nanosecond": 1e-9,
}
_FIRST_GREGORIAN_YEAR = 1583  # CF's standard calendar is Julian before it.
_MAX_DATES = 100_000  # Daily scenes for centuries. A longer list times something else.


@dataclass(frozen=True)
class TimeAxis:
    """The axis of a variable along which its acquisitions lie.

    Attributes:
        axis: Its position among the variable's axes.
        dimension: Its name, or nothing if the container names no axes.
        stamps: The ISO time stamp of each entry, or none if they are absent or unreadable.
    """

    axis: int
    dimension: str
    stamps: tuple[str, ...]

    def choose(self, wanted: str | None, name: str) -> int:
        """Return the entry that --date means."""
        if not self.stamps:
            raise HsuError(
                f"{name} has several images along '{self.dimension}', but no dates for them in the "
                "usual calendar, so --date cannot choose. Select one image, and save or pass that.",
                code="several-dates",
            )
        return choose_date(self.stamps, wanted, name)


def find_time_axis(path: Path, cube: Variable, variables: Sequence[Variable]) -> TimeAxis | None:
    """Return the axis that has dates or is named as time, unless it is rows, columns or bands."""
    if not any(cube.dimensions):  # Plain HDF5 ties a list to an axis only by its length.
        for variable in variables:
            fits = len(variable.shape) == 1 and variable.shape[0] in cube.shape
            if fits and _is_time(variable) and (stamps := _time_stamps(path, variable)):
                return TimeAxis(cube.shape.index(len(stamps)), "", stamps)
        return None
    for axis, dimension in enumerate(cube.dimensions):
        if is_spatial_dimension(dimension) or BAND_DIMENSION.search(dimension):
            continue
        lists = [variable for variable in variables if variable.shape == (cube.shape[axis],)]
        coordinates = [variable for variable in lists if variable.base_name == dimension]
        coordinates += [
            variable
            for variable in lists
            if variable.dimensions == (dimension,) and _is_time(variable)
        ]
        readings = (_time_stamps(path, coordinate) for coordinate in coordinates)
        stamps = next(filter(None, readings), ())
        if stamps or _TIME_NAME.fullmatch(dimension):
            return TimeAxis(axis, dimension, stamps)
    return None


def only_date(path: Path, variables: Sequence[Variable], wanted: str | None) -> str | None:
    """Return the day of a container that has a single time. It must be the one `wanted`, if any."""
    for variable in variables:
        is_single = variable.shape in ((), (1,)) and _is_time(variable)
        if is_single and (stamps := _time_stamps(path, variable)):
            return find_date(stamps[choose_date(stamps, wanted, str(path))])
    return None


def _is_time(variable: Variable) -> bool:
    is_declared = str(variable.attributes.get("standard_name")) == "time"
    return is_declared or bool(_TIME_NAME.fullmatch(variable.short_name))


def _time_stamps(path: Path, variable: Variable) -> tuple[str, ...]:
    """Return a coordinate as ISO time stamps, or nothing if it does not hold dates."""
    if not 0 < max(variable.shape, default=1) <= _MAX_DATES:
        return ()
    try:
        if variable.dtype.kind == "M":
            times = variable.values().ravel()
        elif "since" in str(variable.attributes.get("units")) and variable.dtype.kind in "uif":
            times = _decode_times(path, variable)
        elif variable.dtype.kind == "f":
            return ()
        else:  # Text, or numbers such as 20230601.
            texts = map(str, variable.values().ravel())
            times = np.array([_parse_time(text) for text in texts])
    except (ValueError, OverflowError):
        return ()
    has_fractions = (times != times.astype("M8[s]")).any()
    return tuple(np.datetime_as_string(times, "us" if has_fractions else "s").tolist())


def _parse_time(text: str) -> np.datetime64:
    """Read an ISO time stamp, or else the date within a name."""
    if not (day := find_date(text)):
        raise ValueError(text)
    try:
        time = datetime.fromisoformat(text)
    except ValueError:
        return np.datetime64(day)
    return np.datetime64(time.replace(tzinfo=None) - (time.utcoffset() or timedelta()))


def _decode_times(path: Path, variable: Variable) -> Array:
    """Return CF's numbers, such as days since 1970-01-01, as times in UTC."""
    units = _TIME_UNITS.fullmatch(str(variable.attributes["units"]))
    if not units or units[1].lower() not in _SECONDS_IN:
        raise ValueError("The units are unknown.")
    unit, *whole_parts, second, zone_sign, zone_hours, zone_minutes = units.groups("0")
    year, month, day, hour, minute = map(int, whole_parts)
    calendar = str(variable.attributes.get("calendar", "standard")).lower()
    is_modern = calendar in ("standard", "gregorian") and year >= _FIRST_GREGORIAN_YEAR
    if not (is_modern or calendar == "proleptic_gregorian"):
        raise ValueError("The calendar is not the usual one.")
    zone = timedelta(hours=int(zone_hours), minutes=int(zone_minutes))
    origin = datetime(year, month, day, hour, minute) + timedelta(seconds=float(second))
    origin += zone if zone_sign == "-" else -zone
    # Fractions of a day are inexact, so they are rounded to milliseconds.
    digits = 3 if variable.dtype.kind == "f" else 6
    seconds = unpacked_values(path, variable) * _SECONDS_IN[unit.lower()]
    times = [origin + timedelta(seconds=round(offset, digits)) for offset in seconds.tolist()]
    return np.array(times, "M8[us]")
