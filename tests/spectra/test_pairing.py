"""The bands of two multispectral sensors, paired by their overlap."""

import numpy as np
import pytest

from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.spectra.resampling import align_to_bands
from hsu_cli.spectra.sensors import LANDSAT_OLI, SENTINEL_2
from tests.support.files import read_maps, read_run
from tests.support.small_scenes import land_spectra, landscape
from tests.support.stacks import write_stack

SENTINEL = SENTINEL_2, "B2 B3 B4 B5 B6 B7 B8 B8A B11 B12"
SENTINEL_SIX = SENTINEL_2, "B2 B3 B4 B8 B11 B12"
LANDSAT = LANDSAT_OLI, "SR_B1 SR_B2 SR_B3 SR_B4 SR_B5 SR_B6 SR_B7"
FINE = np.arange(400, 2500, 2.0)


def responses(sensor, names):
    """Return the centres and the widths of some bands."""
    return np.transpose([sensor.bands[sensor.band_key_for(name)] for name in names.split()])


def write_seen_by(sensor, names, path):
    ground = landscape(FINE)[0]
    centres, widths = responses(sensor, names)
    inside = np.abs(FINE - centres[:, None]) <= widths[:, None] / 2
    planes = [ground[..., band].mean(axis=-1) for band in inside]
    write_stack(dict(zip(names.split(), planes, strict=True)), path)


@pytest.mark.parametrize("has_widths", [True, False])
@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [
        (SENTINEL, LANDSAT, [None, 492, 560, 665, 865, 1614, 2202]),
        (SENTINEL_SIX, LANDSAT, [None, 492, 560, 665, 833, 1614, 2202]),
        (LANDSAT, SENTINEL, [482, 561, 655, None, None, None, None, 865, 1609, 2201]),
        (LANDSAT, SENTINEL_SIX, [482, 561, 655, 865, 1609, 2201]),
    ],
)
def test_each_band_takes_its_partner_and_none_is_invented(source, target, expected, has_widths):
    def bands(stack):
        centres, widths = responses(*stack)
        return Bands(np.arange(len(centres)) + 1, centres, widths if has_widths else None)

    spectra = Spectra(bands(source).wavelengths[:, None] / 1e4, ("slope",), bands(source))
    aligned = align_to_bands(spectra, bands(target), [])[:, 0]
    np.testing.assert_allclose(aligned * 1e4, np.array(expected, float))


@pytest.mark.parametrize("kind", ["-r 3", "--endmembers library.csv", "--cover"])
@pytest.mark.parametrize(("first", "second"), [(SENTINEL, LANDSAT), (LANDSAT, SENTINEL)])
def test_a_model_maps_the_same_ground_alike_from_the_other_sensor(hsu, kind, first, second):
    write_seen_by(*first, "first.tif")
    write_seen_by(*second, "second.tif")
    table = np.column_stack([FINE, land_spectra(FINE)])
    np.savetxt("library.csv", table, delimiter=",", header="wavelength,a,b,c", comments="")
    hsu("unmix first.tif -o a", kind)
    hsu("apply a second.tif -o b")
    assert len(read_run("b")["dropped"]["bands"]) == len(second[1].split()) - 6
    assert np.sqrt(np.mean((read_maps("b") - read_maps("a")) ** 2)) < 0.05
    assert "worse-fit" not in read_run("b")["warning_codes"]
    hsu("rerun b -o c")
    np.testing.assert_array_equal(read_maps("c"), read_maps("b"))
