"""Wavelengths in the labels of planetary and microscope images."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

import hsu_cli
from tests.support.small_cube import CUBE, NM, PLANES

CENTRES = ",\n    ".join(f"{value:g}" for value in NM / 1000)


def write_isis():
    label = f"""Object = IsisCube\nObject = Core\nStartByte = 4097\nFormat = BandSequential
Group = Dimensions\nSamples = 19\nLines = 14\nBands = 24\nEnd_Group
Group = Pixels\nType = Real\nByteOrder = Lsb\nEnd_Group\nEnd_Object
Group = BandBin\n  FilterCenter = (1, 2)\n  Center = ({CENTRES})\nEnd_Group\nEnd_Object\nEnd\n"""
    Path("s.cub").write_bytes(label.encode().ljust(4096) + PLANES.tobytes())
    return "s.cub"


def write_pds3():
    Path("s.img").write_bytes(PLANES.tobytes())
    label = f"""PDS_VERSION_ID = PDS3\nRECORD_TYPE = FIXED_LENGTH\nRECORD_BYTES = 76
^IMAGE = "s.img"\nOBJECT = IMAGE\nLINES = 14\nLINE_SAMPLES = 19\nBANDS = 24\nSAMPLE_BITS = 32
SAMPLE_TYPE = PC_REAL\nBAND_STORAGE_TYPE = BAND_SEQUENTIAL\nGROUP = BAND_BIN
BAND_BIN_UNIT = "MICROMETER"\nBAND_BIN_CENTER = ({CENTRES})\nEND_GROUP = BAND_BIN
END_OBJECT = IMAGE\nEND\n"""
    Path("s.lbl").write_text(label, newline="\r\n")
    return "s.lbl"


def write_ome():
    channels = {"EmissionWavelength": list(NM / 1000), "EmissionWavelengthUnit": ["µm"] * 24}
    tifffile.imwrite("s.ome.tif", PLANES, metadata={"axes": "CYX", "Channel": channels})
    return "s.ome.tif"


def write_imagej():
    labels = {"axes": "CYX", "Labels": [f"{value:g} nm" for value in NM]}
    tifffile.imwrite("s.tif", PLANES, imagej=True, metadata=labels)
    return "s.tif"


def write_lsm():
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    sizes = {"DimensionX": 19, "DimensionY": 14, "DimensionChannels": 24, "DimensionZ": 1}
    head = {"MagicNumber": 0x400494C, "StructureSize": info.nbytes, "DimensionTime": 1}
    for name, value in {**head, **sizes, "OffsetChannelWavelength": 2**16}.items():
        info[name] = value
    planar = {"planarconfig": "separate", "photometric": "minisblack", "metadata": None}
    with tifffile.TiffWriter("s.lsm") as file:
        file.write(PLANES, extratags=[(34412, "B", info.nbytes, info.tobytes())], **planar)
        file.write(np.zeros((3, 4, 4), "u1"), subfiletype=1, **planar)
    band_edges = np.int32(24).tobytes() + (1e-9 * (NM[:, None] + [-5, 5])).tobytes()
    Path("s.lsm").write_bytes(Path("s.lsm").read_bytes().ljust(2**16, b"\0") + band_edges)
    return "s.lsm"


@pytest.mark.parametrize("write", [write_isis, write_pds3, write_ome, write_imagej, write_lsm])
def test_a_label_gives_the_wavelengths(hsu, write):
    cube = hsu_cli.read_cube(write())
    np.testing.assert_array_equal(cube.data, CUBE)
    np.testing.assert_allclose(cube.info.bands.wavelengths, NM)
