"""A quality layer is applied alike, whether it lies among the bands or beside them."""

import numpy as np
import pytest
import rasterio
import xarray as xr

import hsu_cli
from hsu_cli.spectra.sensors import LANDSAT_OLI
from tests.support.small_scenes import land_spectra
from tests.support.stacks import sensor_layers, write_stack

pytestmark = pytest.mark.usefixtures("hsu")  # For its empty working folder.

BANDS = sensor_layers(LANDSAT_OLI, [f"SR_B{number}" for number in range(2, 8)])
SPECTRA = land_spectra([482, 561, 655, 865, 1609, 2201])
ROW = np.indices((24, 30))[0]


def as_data_array(layers):
    return xr.DataArray(list(layers.values()), {"band": list(layers)}, ("band", "y", "x"))


def test_a_clear_layer_is_not_voided_by_the_no_data_of_its_stack():
    path = write_stack(BANDS | {"QA60": np.where(ROW == 2, 1024, 0)})
    with rasterio.open(path, "r+") as dataset:
        dataset.nodata = 0
    np.testing.assert_array_equal(hsu_cli.read_cube(path).valid, ROW != 2)
