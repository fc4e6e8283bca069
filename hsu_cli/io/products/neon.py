"""NEON's airborne reflectance: tiles and flight lines."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from hsu_cli.base.notes import Note
from hsu_cli.io.containers.hdf5 import dataset_strings, hdf5_attributes, hdf5_variables, open_hdf5
from hsu_cli.io.geo.georeference import crs_as_wkt, georeference_from_header
from hsu_cli.io.products.common import NO_GRID_WARNING, open_product_cube
from hsu_cli.io.raster import Raster
from hsu_cli.io.text.envi_header import EnviHeader
from hsu_cli.options.inputs import InputOptions


def open_neon(path: Path, options: InputOptions, bands: int | None) -> Raster:
    """Open the site's cube. Its bad bands are given as ranges of wavelengths."""
    variables = hdf5_variables(path)
    band_lists = [variable for variable in variables if "/Spectral_Data/" in variable.name]
    raster = open_product_cube(
        path, variables, "Reflectance/Reflectance_Data", band_axis=2, described_by=band_lists
    )
    with open_hdf5(path) as file:
        group = next(file[site]["Reflectance"] for site in file if f"{site}/Reflectance" in file)
        bad_ranges = [
            np.ravel(ends).astype(float)
            for name, ends in hdf5_attributes(group).items()
            if "Band_Window" in name
        ]
        bad_ranges = [ends for ends in bad_ranges if ends.size == 2]
        map_info, epsg_code, wkt = (
            "".join(dataset_strings(group, f"Metadata/Coordinate_System/{name}"))
            for name in ("Map_Info", "EPSG Code", "Coordinate_System_String")
        )
    centres = raster.metadata.wavelengths
    if bad_ranges and centres is not None:
        is_bad = [(centres >= ends.min()) & (centres <= ends.max()) for ends in bad_ranges]
        raster = raster.with_metadata(good_bands=~np.any(is_bad, axis=0))

    notes: list[Note] = []
    grid = georeference_from_header(EnviHeader(path, {"mapinfo": [map_info.strip("{}")]}), notes)
    if grid is None:
        return raster.with_notes(NO_GRID_WARNING)
    grid = replace(grid, crs=crs_as_wkt(epsg_code) or crs_as_wkt(wkt) or grid.crs, envi_fields={})
    return raster.with_metadata(georeference=grid).with_notes(*notes)
