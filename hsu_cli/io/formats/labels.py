"""Wavelengths in the labels of planetary and microscope images, which GDAL does not report."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import tifffile

from hsu_cli.base.notes import Note
from hsu_cli.io.raster import Metadata
from hsu_cli.io.text.text import ascii_of, one_line
from hsu_cli.spectra.wavelengths import centres_in_names, to_nanometres

_LABEL_BYTES = 2**20
_NUMBER = r"\d*\.?\d+(?:[eE][-+]?\d+)?"
_LIST = r"\s*=\s*[({]([^)}]*)[)}]\s*(?:<\s*(\w+)\s*>)?"
# The centres and the widths, in ISIS and in PDS3.
_PLANETARY = (
    (r"Group\s*=\s*BandBin\b(?:(?!End_?Group).)*?\s", "Center", "Width"),
    (r"\b", "(?:BAND_BIN_CENTER|CENTER_FILTER_WAVELENGTH)", "(?:BAND_BIN_WIDTH|BANDWIDTH)"),
)


def planetary_bands(files: Sequence[Path], count: int, notes: list[Note]) -> Metadata:
    """Read the label that is the first of these files, or lies among them."""
    label = next((file for file in files if file.suffix.lower() == ".lbl"), files[0])
    with label.open("rb") as file:
        text = re.sub(r"-\n\s*", "", ascii_of(file.read(_LABEL_BYTES)))  # ISIS hyphenates lines.
    for group, *keys in _PLANETARY:
        found = [re.search(group + key + _LIST, text, re.IGNORECASE | re.DOTALL) for key in keys]
        centres, widths = (np.array(re.findall(_NUMBER, m[1] if m else ""), float) for m in found)
        if found[0] and len(centres) == count:
            unit = re.search(r"<\s*(\w+)\s*>", found[0][0])
            unit = unit or re.search(r"BAND_BIN_UNIT\s*=\s*\W?(\w+)", text)
            fwhm = widths if len(widths) == count else None
            return Metadata(**to_nanometres(centres, fwhm, unit and unit[1], notes))
    return Metadata()


def microscope_bands(tiff: tifffile.TiffFile, count: int, notes: list[Note]) -> Metadata:
    """Read the channels of OME, of Zeiss's LSM, or of ImageJ."""
    names, centres, widths, unit = (tiff.imagej_metadata or {}).get("Labels", []), None, None, None
    with suppress(LookupError, TypeError, ValueError):
        if tiff.is_ome:
            tags = re.findall(r"<(?:\w+:)?Channel\s([^>]*)>", tiff.ome_metadata or "")[:count]
            channels = [dict(re.findall(r"""(\w+)=["']([^"']*)""", tag)) for tag in tags]
            names = [channel.get("Name", "") for channel in channels]
            unit = channels[0].get("EmissionWavelengthUnit", "nm")
            centres = np.array([channel["EmissionWavelength"] for channel in channels], float)
        elif lsm := tiff.lsm_metadata:
            names = lsm.get("ChannelColors", {}).get("ColorNames", [])
            ends = 1e9 * np.array(lsm["ChannelWavelength"], float)
            centres, widths, unit = ends.mean(axis=1), np.ptp(ends, axis=1), "nm"
    if centres is None or not centres.all() or len(np.unique(centres)) < count:
        (centres, unit), widths = centres_in_names([one_line(str(name)) for name in names]), None
    if centres is None or len(centres) != count:
        return Metadata()
    return Metadata(**to_nanometres(centres, widths, unit, notes))
