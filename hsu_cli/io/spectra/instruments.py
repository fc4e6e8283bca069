"""The files of field spectrometers: ASD, Spectral Evolution and SVC."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_SPECTRUM_BYTES
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.raster import reporting_damage
from hsu_cli.io.spectra.single import (
    check_count,
    fields_of,
    lines_of,
    number_rows,
    one_spectrum,
    ratio,
)
from hsu_cli.io.text.text import decode, one_line

_HEADER_BYTES = 484
_TYPES = ("<f4", "<i4", "<f8")
_REFLECTANCE = 1


def read_asd(path: Path) -> Spectra:
    """Return the target's counts over the white reference's, whatever type the header names.

    Only the first version has no reference, and stores the reflectance itself.
    """
    with path.open("rb") as file:
        data = file.read(MAX_SPECTRUM_BYTES)
    with reporting_damage(path, "ASD"), np.errstate(all="ignore"):
        first, step, code = struct.unpack_from("<ffB", data, 191)
        (count,) = struct.unpack_from("<H", data, 204)
        stored = np.frombuffer(data, _TYPES[code], count, _HEADER_BYTES)
        values, usable = stored.astype(float), data[186] == _REFLECTANCE
        if data[2:3].isdigit():
            after = _HEADER_BYTES + stored.nbytes
            taken, _, _, remark = struct.unpack_from("<hddH", data, after)
            white = np.frombuffer(data, stored.dtype, count, after + 20 + remark).astype(float)
            values, usable = ratio(values, white), bool((taken or usable) and (white > 0).any())
        centres = first + step * np.arange(count)
    if not usable:
        raise HsuError(f"{path} has no white reference, so it gives no reflectance.")
    comment = one_line(decode(data[3:160].partition(b"\0")[0]))
    return one_spectrum(path, centres, values, attributes={"comment": comment})


def read_sed(path: Path) -> Spectra:
    """The titles after `Data:` say which column is the reflectance, and whether it is percent."""
    lines = lines_of(path)
    mark = next((n for n, line in enumerate(lines) if line.lower() == "data:"), len(lines))
    start = next((n for n in range(mark + 1, len(lines)) if lines[n]), None)
    if start is None:
        raise HsuError(f"{path} has no line 'Data:' with titles below it: it is truncated.")
    fields, titles = fields_of(lines[:start], ":"), re.split(r"\t|[,;]|  +", lines[start])
    table = number_rows(lines, start + 1, path, [len(titles)])
    check_count(path, fields.get("Channels"), len(table))

    def column(form: str) -> int | None:
        return next((n for n, t in enumerate(titles) if re.search(form, t, re.IGNORECASE)), None)

    forms = "wvl|wavel", r"reflect|tgt\.?/ref", r"\(target\)", r"\(ref\.?\)"
    centres, stated, target, white = map(column, forms)
    if centres is not None and stated is not None:
        values = table[:, stated] / (100 if "%" in titles[stated] else 1)
    elif centres is not None and target is not None and white is not None:
        values = ratio(table[:, target], table[:, white])
    else:
        raise HsuError(f"{path} has no column of reflectance, nor of both target and reference.")
    kept = {key: value for key, value in fields.items() if key in ("Comment", "Instrument", "Date")}
    return one_spectrum(path, table[:, centres], values, attributes=kept)


def read_sig(path: Path) -> Spectra:
    """After `data=` come the wavelength, the reference, the target, and the ratio in percent."""
    lines = lines_of(path)
    start = next((n for n, line in enumerate(lines) if line.replace(" ", "") == "data="), None)
    if start is None:
        raise HsuError(f"{path} has no line 'data=': it is truncated.")
    fields, table = fields_of(lines[:start], "="), number_rows(lines, start + 1, path, [4])
    kept = {key: value for key, value in fields.items() if key in ("instrument", "comm", "time")}
    return one_spectrum(path, table[:, 0], table[:, 3] / 100, attributes=kept)
