"""Wavelengths in the labels of planetary and microscope images, which GDAL does not report."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.io.raster import Metadata
from hsu_cli.io.text.text import ascii_text, one_line
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

_LABEL_BYTES = 2**20  # A label comes first in its file, and is shorter than this.
_NUMBER = r"\d*\.?\d+(?:[eE][-+]?\d+)?"
_UNIT = r"<\s*(\w+)\s*>"
_LIST = rf"\s*=\s*[({{]([^)}}]*)[)}}]\s*(?:{_UNIT})?"
# Patterns for what precedes a key, the key of the centres and that of the widths: ISIS, then PDS3.
_PLANETARY_KEYS = (
    (r"Group\s*=\s*BandBin\b(?:(?!End_?Group).)*?\s", "Center", "Width"),
    (r"\b", "(?:BAND_BIN_CENTER|CENTER_FILTER_WAVELENGTH)", "(?:BAND_BIN_WIDTH|BANDWIDTH)"),
)


def planetary_bands(files: Sequence[Path], count: int, notes: list[Note]) -> Metadata:
    """Read `count` wavelengths from the .lbl among an image's files, or else from the first."""
    label = next((file for file in files if file.suffix.lower() == ".lbl"), files[0])
    with label.open("rb") as file:
        text = re.sub(r"-\n\s*", "", ascii_text(file.read(_LABEL_BYTES)))  # ISIS hyphenates lines.
    for prefix, centre_key, width_key in _PLANETARY_KEYS:
        centres, entry = _labelled_numbers(text, prefix + centre_key)
        if len(centres) == count:
            widths, _ = _labelled_numbers(text, prefix + width_key)
            match = re.search(_UNIT, entry) or re.search(r"BAND_BIN_UNIT\s*=\s*\W?(\w+)", text)
            unit = match[1] if match else None
            fwhm = widths if len(widths) == count else None
            return Metadata(**to_nanometres(centres, fwhm, unit, notes))
    return Metadata()


def _labelled_numbers(text: str, key: str) -> tuple[Array, str]:
    """Return the numbers that a label lists under a key, and the whole entry. Both may be empty."""
    match = re.search(key + _LIST, text, re.IGNORECASE | re.DOTALL)
    if match is None:
        return np.empty(0), ""
    return np.array(re.findall(_NUMBER, match[1]), float), match[0]


def microscope_bands(tiff: tifffile.TiffFile, count: int, notes: list[Note]) -> Metadata:
    """Read the wavelengths of OME's or LSM's channels, or else find them in channels' names."""
    names = (tiff.imagej_metadata or {}).get("Labels", [])
    centres = widths = unit = None
    with suppress(LookupError, TypeError, ValueError):  # The channels need not have wavelengths.
        if tiff.is_ome:
            tags = re.findall(r"<(?:\w+:)?Channel\s([^>]*)>", tiff.ome_metadata or "")[:count]
            channels = [dict(re.findall(r"""(\w+)=["']([^"']*)""", tag)) for tag in tags]
            names = [channel.get("Name", "") for channel in channels]
            unit = channels[0].get("EmissionWavelengthUnit", "nm")
            centres = np.array([channel["EmissionWavelength"] for channel in channels], float)
        elif lsm := tiff.lsm_metadata:
            names = lsm.get("ChannelColors", {}).get("ColorNames", [])
            edges = 1e9 * np.array(lsm["ChannelWavelength"], float)  # They are stored in metres.
            centres = edges.mean(axis=1)
            widths = np.ptp(edges, axis=1)
            unit = "nm"
    if centres is None or not centres.all() or len(np.unique(centres)) < count:
        centres, unit = centres_in_names([one_line(str(name)) for name in names])
        widths = None
    if centres is None or len(centres) != count:
        return Metadata()
    return Metadata(**to_nanometres(centres, widths, unit, notes))
