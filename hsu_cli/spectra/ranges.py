"""Parsing ranges of bands or wavelengths, and `--window`."""

from __future__ import annotations

import re

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands

_NUMBER = r"\s*(\d{1,9}(?:\.\d{1,9})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:[-\N{{EN DASH}}]{_NUMBER})?")
_MIN_NANOMETRES = 100  # A range that ends lower was given in micrometres.
_SINGLE_VALUE_MARGIN = 0.5  # A single number selects the bands whose centres round to it.


def bands_by_number(text: str, count: int) -> Array:
    """Flag the bands in ranges such as 1-4,103-113, counted from 1 with both ends included."""
    flags = np.zeros(count, bool)
    for first, last in parse_ranges(text, "--drop-bands", "1-4,103-113"):
        if not (first.is_integer() and last.is_integer() and first >= 1 and last <= count):
            raise HsuError(f"--drop-bands takes band numbers from 1 to {count}, got {text!r}.")
        flags[int(first) - 1 : int(last)] = True
    return flags


def bands_in_ranges(text: str, flag: str, bands: Bands, notes: list[Note]) -> list[Array]:
    """Flag the bands in each range of nanometres, or of the cube's unit if that is no length."""
    ranges = parse_ranges(text, flag, "1340-1460,1790-1960")
    if bands.centres is None:
        raise HsuError(f"The cube has no wavelengths for {flag}. Give them with --wavelengths.")
    nanometres = bands.centres if bands.wavelengths is None else bands.wavelengths
    flags_by_range = []
    for first, last in ranges:
        if last < _MIN_NANOMETRES and bands.centre_unit == "nm":
            raise HsuError(f"{flag} takes a range in nm, got {text!r}.")
        margin = _SINGLE_VALUE_MARGIN if first == last else 0
        flags, flags_in_nanometres = (
            (centres >= first - margin) & (centres <= last + margin)
            for centres in (bands.centres, nanometres)
        )
        given = f"{flag} {first:g}" if first == last else f"{flag} {first:g}-{last:g}"
        if not flags.any() and flags_in_nanometres.any():
            message = f"{given} matches none of the cube's wavenumbers, so it was taken as nm."
            notes.append(warning("wavelengths", message))
            flags = flags_in_nanometres
        if not flags.any():
            message = f"{given} matches no band. The bands run from {bands.range_text}."
            notes.append(warning("wavelengths", message))
        flags_by_range.append(flags)
    return flags_by_range


def parse_window(text: str, rows: int, cols: int) -> tuple[slice, slice]:
    """Return the slices of ROW0:ROW1,COL0:COL1, which count from 0 and leave the end out."""
    match = re.fullmatch(r"(\d{0,9}):(\d{0,9}),(\d{0,9}):(\d{0,9})", text.replace(" ", ""))
    if not match:
        raise HsuError(f"--window takes ROW0:ROW1,COL0:COL1, such as 0:100,50:150; got {text!r}.")
    top, bottom, left, right = (
        int(number or default)
        for number, default in zip(match.groups(), (0, rows, 0, cols), strict=True)
    )
    if not (top < bottom <= rows and left < right <= cols):
        raise HsuError(f"--window {text} is empty or lies outside the image, 0:{rows},0:{cols}.")
    return slice(top, bottom), slice(left, right)


def parse_ranges(text: str, flag: str, example: str) -> list[tuple[float, float]]:
    """Return the first and last value of each range."""
    ranges = []
    for part in filter(str.strip, text.split(",")):
        match = _RANGE.fullmatch(part)
        if not match or float(match[1]) > float(match[2] or match[1]):
            raise HsuError(f"{flag} takes rising ranges such as {example}, got {text!r}.")
        ranges.append((float(match[1]), float(match[2] or match[1])))
    return ranges
