"""NEON's airborne reflectance: tiles and flight lines."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.notes import Note
from hsu_cli.io.containers.hdf5 import attributes_of, hdf5_variables, opened, text_of
from hsu_cli.io.geo.georeference import crs_of, georeference_of_header
from hsu_cli.io.products.common import NO_GRID, cube_of, described
from hsu_cli.io.raster import Raster
from hsu_cli.io.text.envi_header import Header
from hsu_cli.options.settings import InputOptions


def open_neon(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open the site's cube. Its bad bands are given as windows of wavelengths."""
    variables = hdf5_variables(path)
    near = [variable for variable in variables if "/Spectral_Data/" in variable.name]
    raster = cube_of(path, variables, 2, "Reflectance/Reflectance_Data", near=near)
    with opened(path) as file:
        group = next(file[site]["Reflectance"] for site in file if f"{site}/Reflectance" in file)
        facts = attributes_of(group)
        windows = [np.ravel(v).astype(float) for k, v in facts.items() if "Band_Window" in k]
        windows = [window for window in windows if window.size == 2]
        info, code, wkt = (
            "".join(text_of(group, f"Metadata/Coordinate_System/{name}"))
            for name in ("Map_Info", "EPSG Code", "Coordinate_System_String")
        )
    if windows and (centres := raster.metadata.wavelengths) is not None:
        bad = [(centres >= window.min()) & (centres <= window.max()) for window in windows]
        raster = described(raster, good_bands=~np.any(bad, axis=0))
    notes: list[Note] = []
    where = georeference_of_header(Header(path, {"mapinfo": [info.strip("{}")]}), notes)
    if where is None:
        return raster.noting(NO_GRID)
    where = replace(where, crs=crs_of(code) or crs_of(wkt) or where.crs, envi_fields={})
    return described(raster, georeference=where).noting(*notes)
