"""ENVI files as people save them: each reads as the clean cube, or is refused with its cause."""

import gzip
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from hsu_cli import read_spectra
from hsu_cli.base.errors import HsuError
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.text.envi_header import parse_header
from hsu_cli.io.text.text import decode_text
from tests.support.files import ENVI_TYPES, write_envi
from tests.support.runs import load, notes_of
from tests.support.small_scenes import small_scene

CUBE = small_scene()[0]
CENTRES = 400 + 25.0 * np.arange(24)
COUNTS = np.round(CUBE * 1e4).astype("i2")
pytestmark = pytest.mark.usefixtures("hsu")


def write_edited_header(edit, **fields):
    path = write_envi("s.hdr", CUBE, **{"interleave": "bil", "wavelength": CENTRES, **fields})
    changed = edit(path.read_text())
    path.write_bytes(changed if isinstance(changed, bytes) else changed.encode())
    return path


@pytest.mark.parametrize("code", ENVI_TYPES)
@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", "<>")
def test_layouts_and_windows(code, interleave, order):
    cube = np.round(CUBE * 200).astype(code)
    path = write_envi("s.hdr", cube, interleave, order, prefix=b"x" * 13)
    np.testing.assert_array_equal(load(path).data, cube)
    np.testing.assert_array_equal(load(path, window="3:9,2:").data, cube[3:9, 2:])
    assert "look" not in notes_of(path)


@pytest.mark.parametrize(
    "edit",
    [
        str.upper,
        lambda text: text.replace("bil", "Bil ; note"),
        lambda text: text.replace("byte order", "byte_order").replace(
            "header offset", "headeroffset"
        ),
        lambda text: text.replace("bands = 24", "bands = 24.0 ; all of them"),
        lambda text: text.replace(" = ", "\t=\t").replace("\n", "\n   "),
        lambda text: "\n\n" + text.replace(" = ", "="),
        lambda text: text.replace("\n", "\r"),
        lambda text: text.replace("byte order", "byte\N{NO-BREAK SPACE}order").replace(
            "19", "19 # wide"
        ),
        lambda text: text.replace("{", '"{').replace("}", '}"').replace("header", "\x1b[1mheader"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: f"\ufeff{text}".encode("utf-16-be"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: (text + "description = {" + "x" * 9000 + " 21 °C}").encode("latin-1"),
        lambda text: text + "description = {was\nbands = 3\n{really}}\n; lines = 2\n",
        lambda text: text.replace("ENVI\n", "ENVI\ndescription = {never closed\n"),
        lambda text: text.replace("425.0,", "425.0,\n; a comment\n"),
        lambda text: text.replace("{", "\n{").replace(", ", "\n, "),
        lambda text: text.replace("}", ",} trailing text"),
        lambda text: text.replace("}", ""),
        lambda text: text.replace("interleave = bil\n", "").replace("byte order = 1\n", ""),
    ],
)
def test_header_spellings(edit):
    cube = load(write_edited_header(edit, order=">", prefix=bytes(512)))
    np.testing.assert_array_equal(cube.data, CUBE)
    np.testing.assert_array_equal(cube.info.bands.wavelengths, CENTRES)


@pytest.mark.parametrize("cube", [CUBE, COUNTS, COUNTS.astype("f4"), CUBE.astype("f8")])
@pytest.mark.parametrize("order", "<>")
def test_a_missing_byte_order_is_inferred_from_the_values(cube, order):
    path = write_envi("s.hdr", cube, order=order, byte_order=None)
    np.testing.assert_array_equal(load(path).data, cube)


@pytest.mark.parametrize("name", ["s", "s.dat", "s.IMG", "s.cube", "s.rfl", "s.bil", "s.odd"])
def test_either_file_of_the_pair(name):
    header = write_envi("s.HDR", CUBE, data=name)
    for path in (header, name):
        np.testing.assert_array_equal(load(path).data, CUBE)


@pytest.mark.parametrize(("name", "declared"), [("s.img", 1), ("s.img.gz", None)])
def test_gzip(name, declared):
    header = write_envi("s.hdr", CUBE, data=name, file_compression=declared)
    Path(name).write_bytes(gzip.compress(Path(name).read_bytes()))
    for path in (header, name):
        np.testing.assert_array_equal(load(path, window="2:9,1:7").data, CUBE[2:9, 1:7])
    Path(name).write_bytes(Path(name).read_bytes()[:-200])
    with pytest.raises(HsuError, match="truncated"):
        load(header)
    Path(name).write_bytes(gzip.compress(bytes(2**24)))
    with pytest.raises(HsuError, match="far more"):
        load(header)


@pytest.mark.parametrize(
    ("cube", "fields"),
    [
        (COUNTS, {"reflectance_scale_factor": "{10000}"}),
        (COUNTS + 500, {"data_gain_values": [1e-4] * 24, "data_offset_values": [-0.05] * 24}),
        (COUNTS, {"data_reflectance_gain_values": [1e-4] * 24}),
        (CUBE, {"reflectance_scale_factor": 10000}),
        (CUBE, {"reflectance_scale_factor": 0}),
    ],
)
def test_scaling(cube, fields):
    np.testing.assert_allclose(load(write_envi("s.hdr", cube, **fields)).data, CUBE, atol=6e-5)


@pytest.mark.parametrize(
    ("factor", "unit"),
    [(1e-3, "Micrometers"), (1e-3, "µm"), (1e-3, None), (1, "Unknown"), (1, "um")],
)
def test_wavelength_units_and_order(factor, unit):
    path = write_envi("s.hdr", CUBE, wavelength=CENTRES[::-1] * factor, wavelength_units=unit)
    cube = load(path, drop_wavelengths="400-430")
    np.testing.assert_allclose(cube.info.bands.wavelengths, CENTRES[:1:-1])


def test_bands_are_dropped_before_pixels_are_masked_and_scaling_comes_last():
    stored = COUNTS.copy()
    stored[..., 3], stored[..., 4], stored[..., 5] = -9999, 0, 77
    stored[0, 0], stored[0, 1, 9], stored[0, 2], stored[1, 1, 9] = -9999, -9999, 0, -20
    flags = "{" + "0.0, " + "1, " * 23 + "}"
    path = write_envi(
        "s.hdr", stored, data_ignore_value=-9999, reflectance_scale_factor=1e4, bbl=flags
    )
    cube = load(path, drop_bands="23-24")
    assert cube.info.dropped == {
        "--drop-bands": [23, 24],
        "marked bad": [1],
        "no data": [4],
        "constant": [5, 6],
    }
    assert np.argwhere(~cube.valid).tolist() == [[0, 0], [0, 1], [0, 2]]
    assert cube.data.min() == pytest.approx(-0.002)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"samples": 18}, "samples = 19"),
        ({"lines": 13}, "lines = 14"),
        ({"data_type": 2}, "data type of 4 bytes"),
        ({"lines": 15}, "truncated"),
        ({"data_type": 7}, "'data type' must be"),
        ({"data_type": 6}, "complex"),
        ({"bands": None}, "no 'bands'"),
        ({"bands": 10**6}, "limits"),
        ({"lines": 4 * 10**6, "samples": 4 * 10**6}, "limit"),
        ({"bbl": [1] * 23}, "'bbl'"),
        ({"data_gain_values": [0] * 24}, "gain"),
        ({"major_frame_offsets": [8, 0]}, "frame offsets"),
        ({"Bands": 25}, "twice"),
        ({"description": "x" * 2**24}, "limit for an ENVI header"),
    ],
)
def test_a_header_that_does_not_fit_is_refused(hsu, fields, cause):
    assert cause in hsu("info", write_envi("s.hdr", CUBE, **fields), status=2).err


def test_what_is_ambiguous_is_refused(hsu):
    assert (
        "interleave"
        in hsu("info", write_edited_header(lambda text: text.replace("bil", "bxl")), status=2).err
    )
    write_envi("s.hdr", CUBE, data="s.raw")
    assert "s.img and s.raw" in hsu("info s.hdr", status=2).err
    np.testing.assert_array_equal(load("s.raw").data, CUBE)


def test_what_looks_wrong_gets_a_warning(hsu):
    def warnings_of(path):
        return " ".join(hsu("info --json", path).json["warnings"])

    assert "interleave" in warnings_of(write_edited_header(lambda text: text.replace("bil", "bsq")))
    assert "byte order" in warnings_of(write_envi("s.hdr", COUNTS, order=">", byte_order=0))
    assert "header offset" in warnings_of(
        write_envi("s.hdr", CUBE, prefix=bytes(100), header_offset=0)
    )
    assert "23 entries" in warnings_of(write_envi("s.hdr", CUBE, wavelength=CENTRES[1:]))
    assert "negative" in warnings_of(write_envi("s.hdr", CUBE - 0.5))
    filled = CUBE.copy()
    filled[:2] = -9999
    assert "--nodata -9999" in warnings_of(write_envi("s.hdr", filled))
    assert hsu("info s.hdr --nodata -9999 --json").json["masked_pixels"] == 38
    filled[:2] = -1
    assert "--nodata -1." in warnings_of(write_envi("s.hdr", filled))
    filled[:2], filled[:4, :, 6] = CUBE[:2], np.nan
    assert "--drop-bands 7" in warnings_of(write_envi("s.hdr", filled))


@given(st.binary(max_size=300))
def test_any_bytes_give_a_header_or_a_clear_error(data):
    with suppress(HsuError):
        assert isinstance(parse_header("ENVI\n" + decode_text(data), Path("s.hdr")).fields, dict)


FIELDS = ["samples", "lines", "bands", "header_offset", "data_type", "byte_order", "bbl", "fwhm"]
FIELDS += ["wavelength", "data_ignore_value", "reflectance_scale_factor", "map_info", "file_type"]
VALUES = (
    st.text("0123456789.,;{}=e- \nnaif", max_size=24) | st.floats().map(str) | st.text(max_size=9)
)


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.dictionaries(st.sampled_from(FIELDS), VALUES, max_size=2))
def test_any_field_values_give_a_cube_or_a_clear_error(fields):
    with suppress(HsuError):
        assert np.isfinite(load(write_envi("s.hdr", CUBE, **fields)).data).all()


@pytest.mark.parametrize(
    ("listed", "expected"),
    [
        ("red, , nir", ["red", "Band 2", "nir"]),
        (", red, nir,", ["Band 1", "red", "nir"]),
        ("red, nir, ", ["red", "nir", "Band 3"]),
        ("blue,, red, nir,", ["blue", "red", "nir"]),
    ],
)
def test_an_empty_band_name_leaves_the_others_in_place(listed, expected):
    path = write_envi("s.hdr", CUBE[..., :3], band_names=[listed])
    assert list(open_plain(path).metadata.band_names) == expected


def test_an_empty_name_of_a_spectrum_leaves_the_others_in_place():
    library = {"file_type": "ENVI Spectral Library", "spectra_names": ["soil", "", "grass"]}
    path = write_envi("lib.hdr", CUBE[0, :3, :, None], data="lib.sli", **library)
    assert read_spectra(path).names == ("soil", "material_2", "grass")
