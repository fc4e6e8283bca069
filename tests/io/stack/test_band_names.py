"""Which band is which: in stacks with names, with some, and with none."""

from pathlib import Path

import numpy as np
import pytest

import hsu_cli
from hsu_cli.spectra.sensors import LANDSAT_OLI, LANDSAT_TM, SENTINEL_2, sensor_by_name
from tests.support.files import read_maps
from tests.support.small_scenes import land_spectra, landscape
from tests.support.stacks import sensor_layers, write_folder, write_stack

pytestmark = pytest.mark.usefixtures("hsu")  # For its empty working folder.

TM = ["SR_B1", "SR_B2", "SR_B3", "SR_B4", "SR_B5", "SR_B7"]
OLI = [f"SR_B{number}" for number in range(1, 8)]
TEN = ["B2", "B3", "B4", "B5", "B6", "B7", "B8", "B8A", "B11", "B12"]
NOISE = np.random.default_rng(0).uniform(1, 300, (24, 30))


def centres(path, **options):
    return hsu_cli.read_cube(path, **options).info.bands.wavelengths.tolist()


def write_table(names, wavelengths, extra=None):
    columns = dict(zip(names, land_spectra(wavelengths), strict=True)) | (extra or {})
    rows = [["class", *columns], *zip("abc", *columns.values(), strict=True)]
    Path("t.csv").write_text("\n".join(",".join(map(str, row)) for row in rows))


@pytest.mark.parametrize(
    ("name", "order"),
    [
        ("modis", "1 2 3 4 5 6 7"),
        ("modis", "3 4 1 2 5 6 7"),
        ("sentinel-2", "1 2 3 4 5 6 7 8 8A 9 10 11 12"),
        ("sentinel-2", "1 2 3 4 5 6 7 8 9 10 11 12 8A"),
        ("sentinel-2", "1 2 3 4 5 6 7 8 8A 9 11 12"),
        ("sentinel-2", "1 2 3 4 5 6 7 8 9 11 12 8A"),
        ("sentinel-2", "2 3 4 5 6 7 8 8A 11 12"),
        ("sentinel-2", "2 3 4 8 5 6 7 8A 11 12"),
        ("sentinel-2", "11 12 2 3 4 5 6 7 8 8A"),
    ],
)
def test_the_values_show_the_order_of_unnamed_bands(name, order):
    sensor = sensor_by_name(name)
    layers = sensor_layers(sensor, [f"B{band}" for band in order.split()])
    expected = [sensor.bands[key][0] for key in layers if key not in sensor.atmospheric]
    assert centres(write_stack(layers, named=False), sensor=name) == expected


def test_an_order_that_the_values_leave_open_is_refused_with_a_remedy(hsu):
    values = np.random.default_rng(1).random((12, 24, 30))
    write_stack(dict(enumerate(values)), named=False)
    message = hsu("info s.tif --sensor sentinel-2", status=2).err
    assert "order" in message
    assert "--wavelengths" in message
    assert centres("s.tif", wavelengths=range(450, 1050, 50))[-1] == 1000


@pytest.mark.parametrize("named", [True, False])
def test_all_eleven_bands_of_landsat_8(named):
    layers = sensor_layers(LANDSAT_OLI, [f"B{number}" for number in range(1, 8)])
    layers |= dict.fromkeys(["B8", "B9", "B10", "B11"], NOISE)
    path = write_stack(layers, named=named)
    assert centres(path, sensor="landsat-8") == [443, 482, 561, 655, 865, 1609, 2201]


@pytest.mark.parametrize(
    ("sensor", "names", "expected"),
    [
        ("landsat-5", "green red nir08 swir16", [560, 660, 832, 1650]),
        ("superdove", "coastal_blue green_i green rededge nir", [441, 531, 565, 705, 865]),
        (None, "blue green_i green_ii red", [480, 531, 560, 660]),
    ],
)
def test_common_names_mean_the_sensors_bands(sensor, names, expected):
    layers = dict(zip(names.split(), landscape(expected)[0].T, strict=True))
    assert centres(write_stack(layers), sensor=sensor) == expected


@pytest.mark.parametrize("names", [TM, ["blue", "green", "red", "nir", "swir1", "swir2"]])
@pytest.mark.parametrize("other", ["", "SR_ATMOS_OPACITY", "sr_aerosol", "sunZenithAngles"])
def test_other_layers_and_one_without_a_name_are_no_spectra(names, other):
    layers = sensor_layers(LANDSAT_TM, names)
    cube = hsu_cli.read_cube(write_stack(layers | {"temperature": NOISE, other: NOISE}))
    np.testing.assert_allclose(cube.planes, list(layers.values()), atol=1e-6)
    assert cube.info.bands.wavelengths is not None


def test_wavelengths_in_names_survive_a_layer_without_one():
    layers = dict(zip(["450 nm", "550 nm", "650 nm"], landscape([450, 550, 650])[0].T, strict=True))
    assert centres(write_stack(layers | {"": NOISE.T})) == [450, 550, 650]


@pytest.mark.parametrize("tag", ["DESCRIPTION", "long_name", "list"])
def test_names_may_be_in_tags(tag):
    def describe(dataset):
        if tag == "list":
            dataset.update_tags(long_name=str(tuple(TEN)))
            return
        for band, name in enumerate(TEN, 1):
            dataset.update_tags(band, **{tag: name})

    path = write_stack(sensor_layers(SENTINEL_2, TEN), named=False, describe=describe)
    assert hsu_cli.read_cube(path).info.bands.names == tuple(TEN)


@pytest.mark.parametrize(
    ("table_sensor", "titles", "cube_sensor", "names"),
    [
        (LANDSAT_TM, TM, LANDSAT_OLI, OLI),
        (LANDSAT_OLI, OLI, LANDSAT_TM, TM),
        (LANDSAT_OLI, OLI[1:], SENTINEL_2, TEN),
        (SENTINEL_2, TEN, LANDSAT_OLI, OLI),
    ],
)
def test_another_sensors_band_numbers_are_refused(hsu, table_sensor, titles, cube_sensor, names):
    write_stack(sensor_layers(cube_sensor, names))
    write_table(titles, [table_sensor.bands[table_sensor.band_key_for(t)][0] for t in titles])
    assert "sensors" in hsu("unmix s.tif --endmembers t.csv -o out", status=2).err


@pytest.mark.parametrize(
    ("titles", "extra", "names", "flags"),
    [
        (TM, {"B6": [290, 300, 285]}, TM, ""),
        (TM, None, ["blue", "green", "red", "nir", "swir1", "swir2"], "--sensor landsat-5"),
        (
            ["blue", "green", "red", "nir08", "swir16", "swir22"],
            None,
            ["b", "g", "r", "nir", "swir1", "swir2"],
            "",
        ),
    ],
)
def test_the_same_bands_are_paired_under_other_names(hsu, titles, extra, names, flags):
    write_stack(sensor_layers(LANDSAT_TM, names))
    write_table(titles, [centre for centre, _ in LANDSAT_TM.bands.values()], extra)
    assert "Warning" not in hsu("unmix s.tif --endmembers t.csv --method fcls -o out", flags).err
    assert np.abs(read_maps("out") - landscape([500])[1]).mean() < 0.01


def test_a_stack_in_any_order_gives_the_maps_of_its_folder(hsu):
    layers = sensor_layers(SENTINEL_2, sorted(SENTINEL_2.bands))
    layers["B9"] = NOISE / 300
    hsu("unmix", write_stack(layers), "-r 3 -o stack")
    hsu("unmix", write_folder(layers), "-r 3 -o folder")
    np.testing.assert_allclose(read_maps("stack"), read_maps("folder"), atol=2e-3)
    for path in ("s.tif", "p"):
        assert sorted(centres(path, variable="B01,B8A,B4")) == [443, 665, 865]


def test_a_model_keeps_the_atmospheric_bands_that_it_was_fitted_to(hsu):
    write_stack(sensor_layers(SENTINEL_2, SENTINEL_2.bands))
    hsu("unmix s.tif -r 3 -o out --variable", ",".join(SENTINEL_2.bands))
    assert len(hsu_cli.apply("out", "s.tif").spectra.bands) == 13


def test_the_name_of_a_stack_shows_its_sensor_as_those_of_a_folder_do():
    layers = sensor_layers(LANDSAT_OLI, ["B2", "B3", "B4", "B5"])
    assert centres(write_stack(layers, "LC08_x.tif")) == [482, 561, 655, 865]
    assert centres(write_folder(layers, "p/LC08_x_{}.tif")) == [482, 561, 655, 865]
    counted = write_stack(layers, "LC08_y.tif", named=False)
    assert hsu_cli.read_cube(counted).info.bands.wavelengths is None
    assert centres(write_folder(sensor_layers(LANDSAT_TM, TM), "q/{}.tif"))[3] == 832
