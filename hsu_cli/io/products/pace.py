"""PACE OCI level 2: a swath with bit flags, and two lists of wavelengths."""

from __future__ import annotations

from functools import partial
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.cf_grid import SWATH_WARNING
from hsu_cli.io.containers.hdf5 import hdf5_variables
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.products.common import find_variable, open_product_cube
from hsu_cli.io.raster import CloudFlags, Raster
from hsu_cli.options.inputs import InputOptions

PACE_CUBES = ("geophysical_data/rhos", "geophysical_data/Rrs")


def open_pace(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open surface reflectance, or else remote-sensing reflectance."""
    variables = hdf5_variables(path)
    # sensor_band_parameters/wavelength lists the instrument's bands, which are not the cube's.
    centres = find_variable(variables, "geophysical_data/wavelength", "wavelength_3d")
    band_lists = [centres] if centres else []
    raster = open_product_cube(path, variables, *PACE_CUBES, band_axis=2, described_by=band_lists)
    flags = find_variable(variables, "geophysical_data/l2_flags")
    source = "CLDICE flag"
    cloud_flags = [CloudFlags(source, partial(_read_flag, flags, "CLDICE"))] if flags else []
    swath_notice = Note(SWATH_WARNING.text)  # No warning, since this product never has a grid.
    return raster.with_cloud_flags(source, *cloud_flags).with_notes(swath_notice)


def _read_flag(flags: Variable, meaning: str) -> Array | None:
    """Return where the bit that has this meaning is set; None if there is no such bit."""
    meanings = str(flags.attributes.get("flag_meanings", "")).split()
    bits = dict(zip(meanings, np.ravel(flags.attributes.get("flag_masks", ())), strict=False))
    if meaning not in bits or flags.dtype.kind not in "iu":
        return None
    return np.asarray(flags.values().astype(np.int64) & int(bits[meaning]) != 0)
