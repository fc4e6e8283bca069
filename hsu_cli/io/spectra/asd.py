"""ASD FieldSpec binary files, versions 1 to 8."""

from __future__ import annotations

import struct
from pathlib import Path

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_SPECTRUM_BYTES
from hsu_cli.base.spectra import Spectra
from hsu_cli.io.rasters.raster import reporting_damage
from hsu_cli.io.spectra.single import one_spectrum, ratio
from hsu_cli.io.text import decode, one_line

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
