"""What the parts of a `run.json` must look like before a command may act on it.

A shape is a `Value`, a list of one shape for a list's items, or a dict of shapes by key. A key that
ends in '?' may be absent or null, and '*' stands for every key. Keys that are not listed are let
through, since a later release may add some.
"""

from __future__ import annotations

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_SIDE


@dataclass(frozen=True)
class Value:
    """A test, and what completes the sentence '... must be'."""

    expected: str
    holds: Callable[[Any], object]


def check_run(record: Mapping[str, Any], source: object) -> None:
    """Refuse a record of the wrong shape. Its request's options are checked by `Request`."""
    try:
        _check(record, _RUN, "")
        for key in ("start", "endmembers", "shared_spectra", "library"):
            if isinstance(spectra := record["request"].get(key), dict):
                _check(spectra, _SPECTRA, f"request.{key}")
                _check(spectra, _spectra_of_one_size(spectra), f"request.{key}")
    except HsuError as error:
        raise edited(source, error) from None


def edited(source: object, cause: HsuError) -> HsuError:
    """Return the error for a record that no run can have written."""
    return HsuError(f"{source} is incomplete or was edited: {cause}")


def _check(value: Any, shape: Any, place: str) -> None:
    test = _OBJECT if isinstance(shape, dict) else _LIST if isinstance(shape, list) else shape
    if not test.holds(value):
        raise HsuError(f"{place} must be {test.expected}, got {value!r:.60}.")
    if isinstance(shape, list):
        for index, item in enumerate(value):
            _check(item, shape[0], f"{place}[{index}]")
    for key, part in shape.items() if isinstance(shape, dict) else ():
        for name in value if key == "*" else [key.rstrip("?")]:
            inner = f"{place}.{name}".lstrip(".")
            if name not in value and not key.endswith("?"):
                raise HsuError(f"it has no {inner}.")
            if value.get(name) is not None or not key.endswith("?"):
                _check(value[name], part, inner)


def _whole(least: int, most: int = sys.maxsize) -> Value:
    span = f"of at least {least}" if most == sys.maxsize else f"from {least} to {most}"
    return Value(f"a whole number {span}", lambda v: type(v) is int and least <= v <= most)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= sys.float_info.max


def _is_path(value: Any) -> bool:
    try:
        return b"\0" not in os.fsencode(value)
    except (TypeError, UnicodeError):
        return False


def _sized(count: int) -> Value:
    return Value(f"a list of {count}", lambda value: len(value) == count)


def _spectra_of_one_size(spectra: Mapping[str, Any]) -> dict[str, Any]:
    bands, count = len(spectra["values"]), len(spectra["names"])
    if not (bands and count):
        raise HsuError("its spectra are empty.")
    return {
        "values": [_sized(count)],
        "attributes?": {"*": _sized(count)},
        "bands": dict.fromkeys(("numbers", "wavelengths?", "fwhm?"), _sized(bands)),
    }


_OBJECT = Value("an object", lambda value: isinstance(value, dict))
_LIST = Value("a list", lambda value: isinstance(value, list))
_TEXT = Value("text", lambda value: isinstance(value, str))
_NUMBER = Value("a number", _is_number)
_FIGURE = Value("a number or null", lambda value: value is None or _is_number(value))
_READING = Value("null or under 1e30", lambda v: v is None or (_is_number(v) and abs(v) < 1e30))
_PATH = Value("a path", _is_path)
_COUNT, _SIDE = _whole(0), _whole(1, MAX_SIDE)
_SIDES = Value(
    f"two whole numbers from 1 to {MAX_SIDE}",
    lambda value: isinstance(value, list) and len(value) == 2 and all(map(_SIDE.holds, value)),
)
_SPECTRA = {
    "source": _TEXT,
    "names": [_TEXT],
    "attributes?": {"*": [_TEXT]},
    "bands": {"numbers": [_SIDE], "wavelengths?": [_NUMBER], "fwhm?": [_FIGURE], "total?": _SIDE},
    "values": [[_READING]],
}
_RUN = {
    "versions": {"hsu": _TEXT, "numpy": _TEXT, "python?": _TEXT},
    "written_to": _PATH,
    "command?": _TEXT,
    "request": {"settings": _OBJECT, "options": _OBJECT},
    "input": {
        "path?": _PATH,
        "sha256?": _TEXT,
        "format": _TEXT,
        "rows?": _SIDE,
        "cols?": _SIDE,
        "bands?": _SIDE,
        "window?": [[_COUNT]],
        "files": [{"path": _PATH, "sha256": _TEXT}],
    },
    "tiles?": {"side": _SIDE, "shape?": _SIDES, "overlap?": _COUNT, "count?": _COUNT},
    "dropped?": {"bands?": [_SIDE], "reasons?": {"*": [_SIDE]}, "pixels?": _COUNT},
    "settings?": _OBJECT,
    "materials": [
        {
            "name": _TEXT,
            "cover": _NUMBER,
            "movement_degrees?": _NUMBER,
            "row?": _COUNT,
            "col?": _COUNT,
            "matches?": [{"name": _TEXT, "angle_degrees": _NUMBER}],
        }
    ],
    "layers?": {"*": [_TEXT]},
    "rms_residual?": _NUMBER,
    "notices": [_TEXT],
    "warnings": [_TEXT],
    "details?": _OBJECT,
    "iterations?": _COUNT,
    "stopped?": _TEXT,
    "seconds?": _NUMBER,
    "objective?": [_FIGURE],
    "files": [_PATH],
}
