"""The files of field spectrometers: ASD, Spectral Evolution and SVC."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_SPECTRUM_BYTES
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.spectra.single import (
    check_count,
    one_spectrum,
    parse_fields,
    parse_number_rows,
    read_lines,
)
from hsu_cli.io.text.text import decode_text, one_line

# Where an ASD header has its fields, in bytes.
_ASD_COMMENT = slice(3, 160)
_ASD_QUANTITY_AT = 186
_ASD_AXIS_AT = 191  # The first wavelength, the step, and the code of the values' type.
_ASD_BAND_COUNT_AT = 204
_ASD_HEADER_BYTES = 484
_ASD_TYPES = ("<f4", "<i4", "<f8")
_ASD_REFLECTANCE = 1  # The code of that quantity.
# Before the white reference: whether it was taken, two times, and the length of a remark.
_ASD_REFERENCE_HEADER = struct.Struct("<hddH")


def read_asd(path: Path) -> Spectra:
    """Read an ASD file as the target's counts over the white reference's.

    Those are what it stores, whatever quantity its header names. Only the format's first version
    has no reference, and stores the reflectance itself.
    """
    with path.open("rb") as file:
        data = file.read(MAX_SPECTRUM_BYTES)
    with reporting_damage(path, "ASD"), np.errstate(all="ignore"):
        first_centre, step, type_code = struct.unpack_from("<ffB", data, _ASD_AXIS_AT)
        (count,) = struct.unpack_from("<H", data, _ASD_BAND_COUNT_AT)
        stored = np.frombuffer(data, _ASD_TYPES[type_code], count, _ASD_HEADER_BYTES)
        values = stored.astype(float)
        is_reflectance = data[_ASD_QUANTITY_AT] == _ASD_REFLECTANCE
        if data[2:3].isdigit():  # Later versions start with their number, as in 'as8'.
            offset = _ASD_HEADER_BYTES + stored.nbytes
            was_taken, _, _, remark_bytes = _ASD_REFERENCE_HEADER.unpack_from(data, offset)
            offset += _ASD_REFERENCE_HEADER.size + remark_bytes
            white = np.frombuffer(data, stored.dtype, count, offset).astype(float)
            values = _reflectance(values, white)
            is_reflectance = bool((was_taken or is_reflectance) and (white > 0).any())
        centres = first_centre + step * np.arange(count)
    if not is_reflectance:
        raise HsuError(f"{path} has no white reference, so it gives no reflectance.")
    comment = one_line(decode_text(data[_ASD_COMMENT].partition(b"\0")[0]))
    return one_spectrum(path, centres, values, attributes={"comment": comment})


def read_sed(path: Path) -> Spectra:
    """Read a Spectral Evolution file, whose columns have titles below the line `Data:`."""
    lines = read_lines(path)
    data_line = next((n for n, line in enumerate(lines) if line.lower() == "data:"), len(lines))
    title_line = next((n for n in range(data_line + 1, len(lines)) if lines[n]), None)
    if title_line is None:
        raise HsuError(f"{path} has no line 'Data:' with titles below it: it is truncated.")
    fields = parse_fields(lines[:title_line], ":")
    titles = re.split(r"\t|[,;]|  +", lines[title_line])
    table = parse_number_rows(lines, title_line + 1, path, [len(titles)])
    check_count(path, fields.get("Channels"), len(table))

    def find_column(pattern: str) -> int | None:
        return next((n for n, title in enumerate(titles) if re.search(pattern, title, re.I)), None)

    centres = find_column(r"wvl|wavel")
    reflectance = find_column(r"reflect|tgt\.?/ref")
    target = find_column(r"\(target\)")
    white = find_column(r"\(ref\.?\)")
    if centres is not None and reflectance is not None:
        values = table[:, reflectance] / (100 if "%" in titles[reflectance] else 1)
    elif centres is not None and target is not None and white is not None:
        values = _reflectance(table[:, target], table[:, white])
    else:
        raise HsuError(f"{path} has no column of reflectance, nor of both target and reference.")
    attributes = {key: fields[key] for key in fields if key in ("Comment", "Instrument", "Date")}
    return one_spectrum(path, table[:, centres], values, attributes=attributes)


def read_sig(path: Path) -> Spectra:
    """Read an SVC file: below `data=`, the wavelength, reference, target, and ratio in percent."""
    lines = read_lines(path)
    data_line = next((n for n, line in enumerate(lines) if line.replace(" ", "") == "data="), None)
    if data_line is None:
        raise HsuError(f"{path} has no line 'data=': it is truncated.")
    fields = parse_fields(lines[:data_line], "=")
    centres, _, _, percent = parse_number_rows(lines, data_line + 1, path, [4]).T
    attributes = {key: fields[key] for key in fields if key in ("instrument", "comm", "time")}
    return one_spectrum(path, centres, percent / 100, attributes=attributes)


def _reflectance(target: Array, white: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.where(white > 0, target / white, np.nan)
