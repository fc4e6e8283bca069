"""One scene, by every way in and with every trait, gives the same maps or the same refusal.

A new reader joins by a row of `WAYS_IN`, and a new trait by a row of `TRAITS`.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pytest
import rasterio
import xarray as xr

import hsu_cli
from tests.support.ways_in.delivery import LANDSAT_8, NORTH_UP, SENTINEL_2, Delivery
from tests.support.ways_in.writers import WAYS_IN

ROW, COL = np.mgrid[:12, :16]
FRACTIONS = np.random.default_rng(27).dirichlet([0.4] * 3, ROW.shape)
TOLERANCE = 0.01  # The library is averaged over each band, and the scene is made at its centre.
NOWHERE = ROW < 0
CLOUD = (ROW >= 8) & (COL >= 11)
SPOT = (ROW == 2) & (COL < 3)
LAKE = FRACTIONS[..., 2] > 0.5
SOUTH_UP = NORTH_UP @ rasterio.Affine(1, 0, 0, 0, -1, len(ROW))
COMMON = {"blue": 480, "green": 560, "red": 660, "nir08": 865, "swir16": 1612, "swir22": 2202}
MODIS = {f"sur_refl_b0{n}": nm for n, nm in enumerate((645, 858, 469, 555, 1240, 1640, 2130), 1)}


def materials(nanometres):
    """Return the reflectance (materials, bands) of a plant, a soil and water."""

    def bump(centre, width):
        return np.exp(-(((np.array([*nanometres]) - centre) / width) ** 2))

    plant = 0.03 + 0.5 * bump(1000, 350) + 0.15 * bump(1700, 450)
    return np.array([plant, 0.08 + 0.4 * bump(1800, 900), 0.01 + 0.15 * bump(480, 300)])


NANOMETRES = np.arange(400.0, 2400, 5)
LIBRARY = xr.DataArray(materials(NANOMETRES), {"wavelength": NANOMETRES}, ("name", "wavelength"))


def deliver(sensor, cloud=NOWHERE, counts=(1, 0), others=None, **declared):
    """Return the scene in a sensor's bands, as reflectance or as `counts` of a scale and offset."""
    cube = FRACTIONS @ materials(sensor.values())
    cube[cloud] = 0.3 * cube[cloud] + 0.5
    stored = (cube - counts[1]) / counts[0]
    dtype = "f4" if counts == (1, 0) else "i4"
    if dtype == "i4":
        stored = stored.round()
    bands = dict(zip(sensor, stored.transpose(2, 0, 1)[:, None].astype(dtype), strict=True))
    others = {name: layer[None].astype(dtype) for name, layer in (others or {}).items()}
    return Delivery(bands, others, **{"scale": counts[0], "offset": counts[1], **declared})


def flagged(sensor, name, cloud, lake, land, **more):
    """Return a cloudy scene, with a quality layer that has these codes."""
    layer = np.select([CLOUD, LAKE], [cloud, lake], land)
    return deliver(sensor, CLOUD, others={name: layer}, **more)


def changed(delivery, change, **fields):
    """Return a delivery with a function applied to the values of each band."""
    bands = {name: change(values) for name, values in delivery.bands.items()}
    return replace(delivery, bands=bands, **fields)


def in_order(sensor, names):
    return {name: sensor[name] for name in names}


@dataclass(frozen=True)
class Trait:
    """A delivery, the options that go with it, and the pixels left out or the refusal's code."""

    delivery: Delivery
    options: dict = field(default_factory=dict)
    left_out: np.ndarray = field(default_factory=lambda: NOWHERE)
    refusal: str | None = None


SENTINEL_COUNTS = 1e-4, -0.1
LANDSAT_COUNTS = 2.75e-5, -0.2
PLAIN = deliver(SENTINEL_2)
COUNTS = deliver(SENTINEL_2, counts=SENTINEL_COUNTS)
HEAT = 290 + 9 * np.sin(COL)
OLI = {"sensor": "landsat-8"}
LANDSAT_FLAGS = {"QA_PIXEL": np.where(CLOUD, 22280, 21824), "QA_RADSAT": np.where(SPOT, 30, 0)}
ALL_SENTINEL_2 = SENTINEL_2 | {"B01": 443, "B09": 945, "B10": 1374}
# The first date has the fractions of other pixels.
TWO_DATES = changed(
    deliver(COMMON), lambda band: np.r_[band[:, ::-1], band], dates=("2023-06-01", "2023-09-01")
)
CLOUD_BY_PLACE = xr.DataArray(CLOUD, PLAIN.coordinates, ("y", "x"))[:5:-1, 4:]

TRAITS = {
    # Band names and order
    "reversed": Trait(deliver(in_order(SENTINEL_2, reversed(SENTINEL_2)))),
    "common names": Trait(deliver(in_order(COMMON, sorted(COMMON)))),
    "modis": Trait(deliver(MODIS), {"sensor": "modis"}),
    "unnamed modis": Trait(deliver(MODIS, named=False), {"sensor": "modis"}),
    "unnamed with B8A last": Trait(
        deliver(in_order(ALL_SENTINEL_2, sorted(ALL_SENTINEL_2)), named=False),
        {"sensor": "sentinel-2"},
    ),
    # Layers that are no spectra
    "heat and haze": Trait(
        deliver(LANDSAT_8, others={"ST_B10": HEAT, "SR_ATMOS_OPACITY": 50 + ROW}), OLI
    ),
    "a layer with no name": Trait(deliver(SENTINEL_2, others={"temperature": HEAT, "": 0 * ROW})),
    # Quality layers
    "SCL": Trait(flagged(SENTINEL_2, "SCL", 9, 6, 4, counts=SENTINEL_COUNTS), left_out=CLOUD),
    "QA60": Trait(flagged(SENTINEL_2, "QA60", 1024, 0, 0), left_out=CLOUD),
    "QA_PIXEL and QA_RADSAT": Trait(
        deliver(LANDSAT_8, CLOUD | SPOT, LANDSAT_COUNTS, LANDSAT_FLAGS), OLI, CLOUD | SPOT
    ),
    "Fmask bits": Trait(flagged(COMMON, "Fmask", 66, 96, 64), left_out=CLOUD),
    "fmask classes": Trait(flagged(COMMON, "fmask", 2, 5, 1), left_out=CLOUD),
    "fmask in doubt": Trait(flagged(COMMON, "fmask", 4, 1, 0), refusal="quality-layer"),
    "cloud_mask": Trait(flagged(COMMON, "cloud_mask", 1, 0, 0), left_out=CLOUD),
    "clouds kept": Trait(
        deliver(SENTINEL_2, others={"SCL": np.where(CLOUD, 9, 4)}), {"keep_clouds": True}
    ),
    # Scale, offset and no-data
    "counts": Trait(COUNTS),
    "counts by flags": Trait(replace(COUNTS, scale=1, offset=0), {"scale": 1e-4, "offset": -0.1}),
    "offset removed already": Trait(
        deliver(SENTINEL_2, counts=(1e-4, 0), offset=-0.1, offset_removed=True)
    ),
    "no-data": Trait(
        changed(COUNTS, lambda band: np.where(SPOT, 0, band), nodata=0), left_out=SPOT
    ),
    # Grids
    "south up": Trait(changed(PLAIN, lambda band: band[:, ::-1], transform=SOUTH_UP)),
    "excluded by place": Trait(deliver(SENTINEL_2, CLOUD), {"exclude": CLOUD_BY_PLACE}, CLOUD),
    # Dates
    "two dates": Trait(TWO_DATES, refusal="several-dates"),
    "one of two dates": Trait(TWO_DATES, {"date": "2023-09-01"}),
    "neither of two dates": Trait(TWO_DATES, {"date": "2023-07-01"}, refusal="no-such-date"),
}


@pytest.mark.parametrize(
    ("way", "trait"),
    [
        pytest.param(way, trait, id=f"{way_name}-{trait_name}")
        for trait_name, trait in TRAITS.items()
        for way_name, way in WAYS_IN.items()
        if way.can_hold(trait.delivery)
    ],
)
def test_every_way_in_gives_the_true_maps_or_names_the_cause(tmp_path, monkeypatch, way, trait):
    monkeypatch.chdir(tmp_path)
    cube = way.write(trait.delivery)
    options = {"endmembers": LIBRARY, "method": "fcls", **trait.options}
    if trait.refusal:
        with pytest.raises(hsu_cli.HsuError) as refusal:
            hsu_cli.unmix(cube, **options)
        assert refusal.value.code == trait.refusal, refusal.value
        return

    result = hsu_cli.unmix(cube, **options)
    expected = np.where(trait.left_out[..., None], np.nan, FRACTIONS)
    grid = result.georeference
    is_south_up = grid.transform[4] > 0
    np.testing.assert_allclose(grid.transform, (SOUTH_UP if is_south_up else NORTH_UP)[:6])
    if way.has_crs:
        assert rasterio.CRS.from_wkt(grid.crs).to_epsg() == 32633
    maps = result.abundances[::-1] if is_south_up else result.abundances
    np.testing.assert_allclose(maps, expected, atol=TOLERANCE)
