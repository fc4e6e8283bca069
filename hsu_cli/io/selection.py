"""The text of ranges of bands or wavelengths, and of `--window`."""

from __future__ import annotations

import re

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError

_NUMBER = r"\s*(\d{1,9}(?:\.\d{1,9})?)\s*"
_RANGE = re.compile(rf"{_NUMBER}(?:[-\N{{EN DASH}}]{_NUMBER})?")


def bands_by_number(text: str, count: int) -> Array:
    """Flag the bands in ranges such as 1-4,103-113, counted from 1 with both ends included."""
    flags = np.zeros(count, bool)
    for first, last in parse_ranges(text, "--drop-bands", "1-4,103-113"):
        if not (first.is_integer() and last.is_integer() and first >= 1 and last <= count):
            raise HsuError(f"--drop-bands takes band numbers from 1 to {count}, got {text!r}.")
        flags[int(first) - 1 : int(last)] = True
    return flags


def bands_by_wavelength(text: str, wavelengths: Array | None, name: str) -> Array:
    """Flag the bands in ranges of nanometres; a single number takes bands within 0.5 nm."""
    ranges = parse_ranges(text, "--drop-wavelengths", "1340-1460,1790-1960")
    if wavelengths is None:
        raise HsuError(f"{name} has no wavelengths for --drop-wavelengths. Use --drop-bands.")
    flags = np.zeros(len(wavelengths), bool)
    for first, last in ranges:
        if last < 100:
            raise HsuError(f"--drop-wavelengths takes nanometres, got {text!r}.")
        margin = 0.5 if first == last else 0
        flags |= (wavelengths >= first - margin) & (wavelengths <= last + margin)
    return flags


def parse_window(text: str, rows: int, cols: int) -> tuple[slice, slice]:
    """Return the slices of ROW0:ROW1,COL0:COL1, which count from 0 and leave the end out."""
    match = re.fullmatch(r"(\d{0,9}):(\d{0,9}),(\d{0,9}):(\d{0,9})", text.replace(" ", ""))
    if not match:
        raise HsuError(f"--window takes ROW0:ROW1,COL0:COL1, such as 0:100,50:150; got {text!r}.")
    top, bottom, left, right = (
        int(word or end) for word, end in zip(match.groups(), (0, rows, 0, cols), strict=True)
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
