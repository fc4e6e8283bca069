"""The gain and offset that turn a cube's stored values into its units."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.io.raster import HUGE_VALUE, Raster
from hsu_cli.options.settings import InputOptions

_MAX_REFLECTANCE = 2  # Values that stay below this are reflectance already, and not counts.
_MIN_COUNT_SCALE = 100  # A scale factor from this size up is meant for counts.
_TINY_VALUE = 1e-30  # No measurement peaks this low, so the gain must be wrong.


def resolve_scaling(
    raster: Raster, options: InputOptions, peak: float, notes: list[Note]
) -> tuple[Array, Array, str | None]:
    """Return each band's gain and offset, and a description of them if they change anything.

    `--scale` and `--offset` each take the place of the declared one, and leave the other. `peak` is
    the largest stored value, against which the scaling is checked.
    """
    metadata = raster.metadata
    count = raster.shape[0]
    gain = np.ones(count) if metadata.gain is None else metadata.gain
    offset = np.zeros(count) if metadata.offset is None else metadata.offset
    divisor = metadata.reflectance_scale or 1
    if options.scale is not None or options.offset is not None:
        gain = gain / divisor if options.scale is None else np.full(count, options.scale)
        offset = offset / divisor if options.offset is None else np.full(count, options.offset)
        divisor = 1
    steps = []
    if (gain != 1).any() or offset.any():
        if np.ptp(gain) == 0 and np.ptp(offset) == 0:
            steps.append(f"gain {gain[0]:g} and offset {offset[0]:g}")
        else:
            steps.append("a gain and offset per band")
    with np.errstate(over="ignore"):
        peak = float(np.max(np.abs(peak * gain) + np.abs(offset)))
    if divisor >= _MIN_COUNT_SCALE and peak <= _MAX_REFLECTANCE:
        text = (
            f"The values already lie below {_MAX_REFLECTANCE}, so the scale factor {divisor:g} "
            "was ignored."
        )
        notes.append(warning("units", text))
        divisor = 1
    elif divisor != 1:
        steps.append(f"the reflectance scale factor {divisor:g}")
    if not _TINY_VALUE < peak / divisor < HUGE_VALUE:
        raise HsuError(
            f"{raster.name} has values near {peak / divisor:g} once scaled. Check its gain."
        )
    description = ", then ".join(steps) or None
    if description:
        notes.append(Note(f"Applied {description}."))
    return gain / divisor, offset / divisor, description
