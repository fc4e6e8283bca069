"""Stacks and folders with the same bands at several dates."""

import numpy as np
import pytest

import hsu_cli
from hsu_cli.spectra.sensors import SENTINEL_2
from tests.support.stacks import sensor_layers, write_folder, write_stack

pytestmark = pytest.mark.usefixtures("hsu")  # For its empty working folder.

JUNE = sensor_layers(SENTINEL_2, ["B02", "B03", "B04", "B08"])
CLOUD = np.arange(24 * 30).reshape(24, 30) < 40
VISITS = {
    ("2023", "06", "01"): JUNE | {"SCL": np.full(CLOUD.shape, 4)},
    ("2023", "09", "01"): {key: JUNE[key] / 2 for key in JUNE} | {"SCL": np.where(CLOUD, 9, 4)},
}


@pytest.mark.parametrize(
    ("write", "form"),
    [
        (write_stack, "{}{}{}T100031_T33TUP_{}"),
        (write_stack, "{}_{}_{}_{}"),
        (write_stack, "{3}_{0}-{1}-{2}"),
        (write_folder, "T33TUP_{}{}{}T100031_{}_10m"),
        (write_folder, "{}-{}-{}/{}"),
    ],
)
def test_date_picks_its_bands_and_clouds_or_the_refusal_lists_the_dates(hsu, write, form):
    path = write(
        {form.format(*day, key): visit[key] for day, visit in VISITS.items() for key in visit}
    )
    assert "2023-06-01, 2023-09-01" in hsu("info", path, status=2).err
    assert hsu_cli.read_cube(path, date="2023-06-01").valid.all()
    cube = hsu_cli.read_cube(path, date="2023-09-01")
    assert cube.info.date == "2023-09-01"
    np.testing.assert_array_equal(cube.valid, ~CLOUD)
    np.testing.assert_allclose(2 * cube.planes, np.array(list(JUNE.values())) * ~CLOUD, atol=1e-6)


def test_a_date_must_be_that_of_a_single_image(hsu):
    for path in (write_stack(JUNE, "s_20230601.tif"), write_folder(JUNE, "p/20230601_{}.tif")):
        hsu("info --date 2023-06-01", path)
        assert "2023-06-01" in hsu("info --date 2023-06-02", path, status=2).err
    assert "no date" in hsu("info --date 2023-06-01", write_stack(JUNE), status=2).err


@pytest.mark.parametrize("band", ["NDVI", "B08"])
def test_one_band_at_many_dates_is_a_spectrum_in_time(band):
    layers = {f"2023-0{month}-01_{band}": plane for month, plane in enumerate(JUNE.values(), 1)}
    assert hsu_cli.read_cube(write_stack(layers)).data.shape[2] == 4
