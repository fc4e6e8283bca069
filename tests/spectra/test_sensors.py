"""The sensors that `--sensor` takes."""

import pytest

from tests.support.files import write_geotiff
from tests.support.small_cube import CUBE


@pytest.mark.parametrize(
    ("name", "centres"),
    [
        ("Landsat-MSS", [550, 650, 750, 950]),
        ("AVNIR-2", [460, 560, 650, 825]),
        ("ASTER", [560, 660, 820, 1650, 2165, 2205, 2260, 2330, 2395]),
        ("dove", [485, 545, 630, 820]),
        ("Dove-R", [490, 566, 666, 869]),
        ("SkySat", [482, 555, 650, 820]),
        ("SuperDove", [441, 490, 531, 565, 610, 665, 705, 865]),
        ("viirs", [445, 490, 555, 673, 865, 1240, 1610, 2250]),
    ],
)
def test_a_sensor_gives_the_centres_of_unnamed_bands(hsu, name, centres):
    write_geotiff("s.tif", CUBE[..., : len(centres)])
    assert hsu("info s.tif --json --sensor", name).json["wavelengths_nm"] == centres
