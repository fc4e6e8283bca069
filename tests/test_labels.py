"""Wavelengths in labels, exports of Raman maps, and formats that are refused by name."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import tifffile

import hsu_cli
from tests.support.files import write_envi
from tests.support.small_scenes import small_scene

CUBE, SPECTRA, _ = small_scene()
PLANES, NM = np.ascontiguousarray(CUBE.transpose(2, 0, 1)), 450 + 12.5 * np.arange(24)
LISTED = ",\n    ".join(f"{value:g}" for value in NM / 1000)


def isis():
    label = f"""Object = IsisCube\nObject = Core\nStartByte = 4097\nFormat = BandSequential
Group = Dimensions\nSamples = 19\nLines = 14\nBands = 24\nEnd_Group
Group = Pixels\nType = Real\nByteOrder = Lsb\nEnd_Group\nEnd_Object
Group = BandBin\n  FilterCenter = (1, 2)\n  Center = ({LISTED})\nEnd_Group\nEnd_Object\nEnd\n"""
    Path("s.cub").write_bytes(label.encode().ljust(4096) + PLANES.tobytes())
    return "s.cub"


def pds3():
    Path("s.img").write_bytes(PLANES.tobytes())
    label = f"""PDS_VERSION_ID = PDS3\nRECORD_TYPE = FIXED_LENGTH\nRECORD_BYTES = 76
^IMAGE = "s.img"\nOBJECT = IMAGE\nLINES = 14\nLINE_SAMPLES = 19\nBANDS = 24\nSAMPLE_BITS = 32
SAMPLE_TYPE = PC_REAL\nBAND_STORAGE_TYPE = BAND_SEQUENTIAL\nGROUP = BAND_BIN
BAND_BIN_UNIT = "MICROMETER"\nBAND_BIN_CENTER = ({LISTED})\nEND_GROUP = BAND_BIN
END_OBJECT = IMAGE\nEND\n"""
    Path("s.lbl").write_text(label, newline="\r\n")
    return "s.lbl"


def ome():
    channels = {"EmissionWavelength": list(NM / 1000), "EmissionWavelengthUnit": ["µm"] * 24}
    tifffile.imwrite("s.ome.tif", PLANES, metadata={"axes": "CYX", "Channel": channels})
    return "s.ome.tif"


def imagej():
    labels = {"axes": "CYX", "Labels": [f"{value:g} nm" for value in NM]}
    tifffile.imwrite("s.tif", PLANES, imagej=True, metadata=labels)
    return "s.tif"


def lsm():
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    sizes = {"DimensionX": 19, "DimensionY": 14, "DimensionChannels": 24, "DimensionZ": 1}
    head = {"MagicNumber": 0x400494C, "StructureSize": info.nbytes, "DimensionTime": 1}
    for name, value in {**head, **sizes, "OffsetChannelWavelength": 2**16}.items():
        info[name] = value
    planar = {"planarconfig": "separate", "photometric": "minisblack", "metadata": None}
    with tifffile.TiffWriter("s.lsm") as file:
        file.write(PLANES, extratags=[(34412, "B", info.nbytes, info.tobytes())], **planar)
        file.write(np.zeros((3, 4, 4), "u1"), subfiletype=1, **planar)
    ends = np.int32(24).tobytes() + (1e-9 * (NM[:, None] + [-5, 5])).tobytes()
    Path("s.lsm").write_bytes(Path("s.lsm").read_bytes().ljust(2**16, b"\0") + ends)
    return "s.lsm"


@pytest.mark.parametrize("write", [isis, pds3, ome, imagej, lsm])
def test_a_label_gives_the_wavelengths(hsu, write):
    cube = hsu_cli.read_cube(write())
    np.testing.assert_array_equal(cube.data, CUBE)
    np.testing.assert_allclose(cube.info.bands.wavelengths, NM)


SHIFTS = np.linspace(1800, 120, 64).round(2)
MAP = np.random.default_rng(0).uniform(100, 900, (3, 4, 64)).round(1)


def long(titles, mark, order=(0, 1, 2, 3)):
    rows = [(c / 2, r / 2, SHIFTS[b], MAP[r, c, b], 7) for r, c, b in np.ndindex(MAP.shape)]
    lines = [mark.join(str(row[n]) for n in order) for row in rows]
    Path("map.txt").write_text(titles + "\n".join(lines))
    return "map.txt"


def witec():
    axes = np.array([[np.zeros(0), ""], [SHIFTS[None], "rel. 1/cm"]], object)
    fields = {"data": MAP.reshape(12, -1), "imagesize": [4, 3], "axisscale": axes}
    scipy.io.savemat("map.mat", {"scan": fields})
    return "map.mat"


@pytest.mark.parametrize(
    "write",
    [
        witec,
        lambda: long("", "\t"),
        lambda: long("#X\t\t#Y\t\t#Wave\t\t#Intensity\n", "\t"),
        lambda: long("Counts;Raman shift;Y;X;Run\nau;cm-1;um;um;\n", ";", (3, 2, 1, 0, 4)),
    ],
)
def test_a_raman_map_keeps_its_axis_and_places_apart(hsu, write):
    cube = hsu_cli.read_cube(write())
    np.testing.assert_allclose(cube.data, MAP, rtol=1e-6)
    np.testing.assert_allclose(cube.info.bands.axis, SHIFTS)


def test_a_cube_of_one_pixel_is_a_spectrum(hsu):
    Path("pure").mkdir()
    for name, spectrum in zip("abc", SPECTRA.T, strict=True):
        write_envi(f"pure/{name}.hdr", spectrum[None, None], wavelength=NM)
    assert hsu_cli.read_spectra("pure/b.hdr").names == ("b",)
    found = hsu_cli.read_spectra("pure")
    assert found.names == ("a", "b", "c")
    np.testing.assert_array_equal(found.values, SPECTRA)


@pytest.mark.parametrize(
    ("name", "start", "called"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01", "HDF4"),
        ("a.h5", b"\x0e\x03\x13\x01", "HDF4"),
        ("a.wdf", b"WDF1", "Renishaw"),
        ("a.0", b"\n\n\xfe\xfe", "OPUS"),
        ("a.czi", b"ZISRAWFILE", "Zeiss"),
        ("a.spc", b"\x80K", "SPC"),
        ("a.xlsx", b"PK\3\4", "spreadsheet"),
        ("a.tif", b"<!DOCTYPE html>", "web page"),
    ],
)
def test_a_format_that_is_not_read_is_named(hsu, name, start, called):
    Path(name).write_bytes(start + bytes(range(256)) * 4)
    for words in ([name], [write_envi("s.hdr", CUBE), "--endmembers", name]):
        message = hsu("unmix -o out", *words, status=2).err
        assert called in message
        assert ".hdr" not in message


@pytest.mark.parametrize("corner", [["", ""], [], [0, 0], ["NaN", "NaN"], ["Y", "X"], "turned"])
def test_a_wide_map_gains_neither_its_places_nor_its_axis(hsu, corner):
    rows = [[*(["Y", "X"] if corner == "turned" else corner), *(SHIFTS + 200)]]
    rows += [[r / 2, c / 2, *MAP[r, c]] for r, c in np.ndindex(3, 4)]
    rows = zip(*rows, strict=True) if corner == "turned" else [["#AxisUnit[1]=1/cm"], *rows]
    Path("map.txt").write_text("".join("\t".join(map(str, row)) + "\n" for row in rows))
    cube = hsu_cli.read_cube("map.txt")
    np.testing.assert_allclose(cube.data, MAP, rtol=1e-6)
    np.testing.assert_allclose(cube.info.bands.axis, SHIFTS + 200)
    assert cube.info.bands.unit == (None if corner == "turned" else "cm-1")


@pytest.mark.parametrize(
    ("titles", "names"),
    [("#Time\t\t#Wave\t\t#Intensity", "0510"), ("sample,wavelength,reflectance", "abcd")],
)
def test_a_long_table_is_a_spectrum_for_each_name(hsu, titles, names):
    mark, names = "," if "," in titles else "\t", [f"{n}{own}" for n, own in enumerate(names, 1)]
    rows = [(names[n], SHIFTS[b], MAP[0, n, b]) for n, b in np.ndindex(4, 64)]
    Path("s.txt").write_text("\n".join([titles, *(mark.join(map(str, row)) for row in rows)]))
    found = hsu_cli.read_spectra("s.txt")
    assert found.names == tuple(names)
    np.testing.assert_array_equal(found.values, MAP[0].T)
    Path("s.txt").write_text("n,wavelength,a,b\n" + "".join(f"1,{r[1]},1,2\n" for r in rows))
    assert "several times" in hsu("info s.txt", status=2).err
