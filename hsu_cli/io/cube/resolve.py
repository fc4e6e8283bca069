"""The one step that decides what a source's bands and pixels mean, whichever way it came in.

A reader only describes what its container declares. Here the user's options come first, then that
description, then what the values prove; and what remains open is refused.
"""

from __future__ import annotations

from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.bands import with_wavelengths
from hsu_cli.io.cube.masks import apply_masks
from hsu_cli.io.cube.radiometry import apply_references
from hsu_cli.io.raster import Raster, check_size
from hsu_cli.io.stack.band_names import with_band_names
from hsu_cli.io.stack.quality_layers import with_quality_masks
from hsu_cli.io.stack.series import at_one_date
from hsu_cli.io.views import crop_raster
from hsu_cli.options.inputs import InputOptions
from hsu_cli.spectra.ranges import parse_window


def resolve_raster(raster: Raster, options: InputOptions) -> Raster:
    """Return the whole image at one date, with its bands identified, calibrated and masked."""
    _check_is_cube(raster)
    raster = at_one_date(raster, options.date)
    if options.wavelengths is not None:
        raster = with_wavelengths(raster, options.wavelengths)
    raster = with_band_names(raster, options)
    raster = with_quality_masks(raster, options)
    raster = apply_references(raster, options)
    return apply_masks(raster, options)


def crop_to_window(raster: Raster, options: InputOptions) -> Raster:
    """Return the user's window of a resolved image.

    This last step stands apart, because an unpacked copy may first take the place of the values.
    """
    return crop_raster(raster, *parse_window(str(options.window or ":,:"), *raster.shape[1:]))


def _check_is_cube(raster: Raster) -> None:
    check_size(raster.name, raster.shape, raster.dtype)
    if raster.shape[0] == 1:
        raise HsuError(
            f"{raster.name} has a single band; unmixing needs a spectrum in each pixel. If each "
            "band has a file, give their folder."
        )
