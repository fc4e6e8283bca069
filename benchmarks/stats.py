"""`hsu stats` with 10,000 polygons on the maps of a whole Sentinel-2 tile."""

from __future__ import annotations

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyogrio
import shapely
from rasterio.warp import transform

import hsu_cli
from benchmarks.common import Targets, print_table
from hsu_cli.base.spectra import Bands, default_names
from hsu_cli.io.geo.georeference import utm_grid
from tests.support.measure import measure
from tests.support.paths import HSU
from tests.support.sentinel2 import SPECTRA, landscape

TILE = 5490  # The side of a tile's 20 m grid.
BUDGET_MIB = 1024
READ = """
import sys, rasterio
with rasterio.open(sys.argv[1]) as file:
    for top in range(0, file.height, 256):
        file.read(window=((top, min(top + 256, file.height)), (0, file.width)))
"""


def write_inputs(folder: Path) -> None:
    """Write the maps, and overlapping discs of 32 corners, 20 to 100 pixels wide, in degrees."""
    where, rng = utm_grid(33, 399960, 5800020, 20), np.random.default_rng(0)
    spectra = hsu_cli.Spectra(np.transpose(SPECTRA), default_names(5), Bands(np.arange(12) + 1))
    maps = landscape(TILE)
    maps[:, :2000, :1500] = np.nan
    result = hsu_cli.Result(spectra, np.moveaxis(maps, 0, -1), georeference=where)
    hsu_cli.save_result(result, folder / "result")
    centres = shapely.points([399960, 5800020] + rng.uniform(0, TILE, (10_000, 2)) * [20, -20])
    discs = shapely.transform(
        shapely.buffer(centres, rng.uniform(200, 1000, len(centres))),
        lambda xy: np.transpose(transform(where.crs, "EPSG:4326", *xy.T)),
    )
    columns = [np.arange(len(discs))], ["plot"]
    kind = {"crs": "EPSG:4326", "geometry_type": "Polygon"}
    pyogrio.raw.write(folder / "zones.gpkg", shapely.to_wkb(discs), *columns, **kind)


def main() -> None:
    targets = Targets()
    with TemporaryDirectory() as scratch:
        write_inputs(folder := Path(scratch))
        zones = "--zones", folder / "zones.gpkg", "--by", "plot"
        output = "-o", folder / "table.csv", "--overwrite"
        seconds, peak = measure(HSU, "stats", folder / "result", *zones, *output, repeats=3)
        reading = measure(sys.executable, "-c", READ, folder / "result/abundances.tif", repeats=3)[
            0
        ]
    verdict = targets.check("10,000 polygons", peak < BUDGET_MIB and seconds <= 5 * reading)
    header = ["Seconds", "Peak MiB", "Reading the maps, s", "Ratio", "Target"]
    print_table(header, [[seconds, peak, reading, seconds / reading, f"1 GB; 5 times: {verdict}"]])
    targets.finish()


if __name__ == "__main__":
    main()
