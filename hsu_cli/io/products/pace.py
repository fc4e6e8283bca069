"""PACE OCI level 2: a swath with bit flags, and two lists of wavelengths."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.io.containers.cf import SWATH
from hsu_cli.io.containers.hdf5 import hdf5_variables
from hsu_cli.io.containers.variables import Variable
from hsu_cli.io.products.common import cube_of, find
from hsu_cli.io.raster import Raster
from hsu_cli.io.stack.clouds import without_clouds
from hsu_cli.options.settings import InputOptions


def open_pace(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open surface reflectance, or else remote-sensing reflectance."""
    variables = hdf5_variables(path)
    centres = find(variables, "geophysical_data/wavelength", "wavelength_3d")
    names = "geophysical_data/rhos", "geophysical_data/Rrs"
    raster = cube_of(path, variables, 2, *names, near=[centres] if centres else [])
    flags = find(variables, "geophysical_data/l2_flags")
    clouds = _flagged(flags, "CLDICE") if flags and flags.shape == raster.shape[1:] else None
    return without_clouds(raster, options, clouds, "CLDICE flag").noting(Note(SWATH))


def _flagged(flags: Variable, meaning: str) -> Array | None:
    meanings = str(flags.attributes.get("flag_meanings", "")).split()
    bits = dict(zip(meanings, np.ravel(flags.attributes.get("flag_masks", ())), strict=False))
    if meaning not in bits or flags.dtype.kind not in "iu":
        return None
    return np.asarray(flags.values().astype(np.int64) & int(bits[meaning]) != 0)
