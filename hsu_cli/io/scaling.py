"""From stored values to what they stand for: by the file's gain and offset, or by the user's."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.rasters.raster import Raster
from hsu_cli.options.settings import InputOptions


def scaling_of(
    raster: Raster, options: InputOptions, peak: float, notes: list[Note]
) -> tuple[Array, Array, str | None]:
    """Return each band's gain and offset, and a description of them.

    `--scale` and `--offset` each take the place of the declared one, and leave the other.
    """
    metadata, count = raster.metadata, raster.shape[0]
    gain = np.ones(count) if metadata.gain is None else metadata.gain
    offset = np.zeros(count) if metadata.offset is None else metadata.offset
    divisor = metadata.reflectance_scale or 1
    if options.scale is not None or options.offset is not None:
        gain = gain / divisor if options.scale is None else np.full(count, options.scale)
        offset = offset / divisor if options.offset is None else np.full(count, options.offset)
        divisor = 1
    steps = []
    if (gain != 1).any() or offset.any():
        alike = np.ptp(gain) == 0 and np.ptp(offset) == 0
        steps.append(
            f"gain {gain[0]:g} and offset {offset[0]:g}" if alike else "a gain and offset per band"
        )
    with np.errstate(over="ignore"):
        peak = float(np.max(np.abs(peak * gain) + np.abs(offset)))
    if divisor >= 100 and peak <= 2:
        text = f"The values already lie below 2, so the scale factor {divisor:g} was ignored."
        notes.append(warning("units", text))
        divisor = 1
    elif divisor != 1:
        steps.append(f"the reflectance scale factor {divisor:g}")
    if not 1e-30 < peak / divisor < 1e30:
        raise HsuError(
            f"{raster.name} has values near {peak / divisor:g} once scaled. Check its gain."
        )
    scaling = ", then ".join(steps) or None
    if scaling:
        notes.append(Note(f"Applied {scaling}."))
    return gain / divisor, offset / divisor, scaling
