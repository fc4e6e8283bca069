"""Compressed TIFFs of every layout. GDAL encodes them all, so no test needs imagecodecs."""

from pathlib import Path

import numpy as np
import pytest
import rasterio
import tifffile
from tifffile import COMPRESSION

from hsu_cli.base.errors import HsuError
from hsu_cli.io.formats.registry import open_plain
from tests.support.files import write_geotiff
from tests.support.runs import load
from tests.support.small_scenes import small_scene

ROWS, COLS, BANDS = 37, 41, 5  # No multiples of a strip or a tile.
RAMP = np.add.outer(np.arange(ROWS), 2 * np.arange(COLS))[..., None] + 9 * np.arange(BANDS)
COUNTS = (RAMP + np.random.default_rng(0).integers(0, 5, RAMP.shape)).astype("u2")
PLANES = np.ascontiguousarray(COUNTS.transpose(2, 0, 1))
STRIPS = {"blockysize": 16}
TILES = {"tiled": True, "blockxsize": 16, "blockysize": 16}
LOSSLESS = {"reversible": "yes", "quality": 100}
pytestmark = pytest.mark.usefixtures("hsu")


def assert_holds(path, planes):
    raster = open_plain(Path(path))
    np.testing.assert_array_equal(raster.read_all(), planes, strict=True)
    box = slice(1, 3), slice(15, ROWS), slice(3, 35)
    np.testing.assert_array_equal(raster.read_box(box), planes[box])


def lzw_strips(plane, rows_per_strip):
    path = write_geotiff("plane.tif", plane[..., None], compress="lzw", blockysize=rows_per_strip)
    with tifffile.TiffFile(path) as tiff:
        spans = zip(tiff.pages.first.dataoffsets, tiff.pages.first.databytecounts, strict=True)
        return [path.read_bytes()[start : start + size] for start, size in spans]


def write_encoded(path, segments, compression, thumbnail=None, **options):
    """Store segments that are encoded already: first as if deflated, then under their true name."""
    layout = {"shape": PLANES.shape, "dtype": PLANES.dtype, "photometric": "minisblack"}
    kinds = {kind: options.pop(kind, False) for kind in ("imagej", "ome")}
    with tifffile.TiffWriter(path, **kinds) as writer:
        writer.write(iter(segments), compression="zlib", **layout, **options)
        if thumbnail is not None:
            writer.write(thumbnail, subfiletype=1, metadata=None)
    with tifffile.TiffFile(path, mode="r+", is_lsm=False) as tiff:
        for page in tiff.pages:
            if not page.is_reduced:
                page.tags["Compression"].overwrite(compression)


@pytest.mark.parametrize("layout", [STRIPS, TILES], ids=["strips", "tiles"])
@pytest.mark.parametrize("interleave", ["pixel", "band"])
@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        ("u2", {"compress": "lzw"}),
        ("i2", {"compress": "lzw", "predictor": 2, "endianness": "big"}),
        ("f4", {"compress": "lzw", "predictor": 3}),
        ("f4", {"compress": "deflate", "predictor": 2}),
        ("f8", {"compress": "deflate", "predictor": 3}),
        ("i4", {"compress": "zstd", "bigtiff": "yes"}),
        ("u2", {"compress": "lzma", "lzma_preset": 1}),
        ("u1", {"compress": "packbits"}),
        ("f4", {"compress": "lerc_zstd"}),
        ("u2", {"nbits": 12}),
    ],
    ids=str,
)
def test_lossless_compressions(dtype, options, interleave, layout):
    write_geotiff("s.tif", COUNTS.astype(dtype), interleave=interleave, **options, **layout)
    assert_holds("s.tif", PLANES.astype(dtype))


@pytest.mark.parametrize("layout", [STRIPS, TILES], ids=["strips", "tiles"])
@pytest.mark.parametrize(
    "options",
    [
        {"compress": "jpeg", "photometric": "ycbcr"},
        {"compress": "jpeg", "photometric": "rgb"},
        {"compress": "jpeg", "interleave": "band"},
        {"compress": "webp"},
    ],
    ids=str,
)
def test_lossy_compressions_read_as_gdal_reads_the_whole_file(options, layout):
    write_geotiff("s.tif", COUNTS[..., :3].astype("u1"), **options, **layout)
    with rasterio.open("s.tif") as dataset:
        assert_holds("s.tif", dataset.read())


def test_lerc_keeps_its_mask_of_nan():
    cube = COUNTS.astype("f4")
    cube[20:23, 5:30] = np.nan
    write_geotiff("s.tif", cube, compress="lerc", interleave="band", **TILES)
    assert_holds("s.tif", cube.transpose(2, 0, 1))


def test_more_strips_than_are_decoded_at_once():
    cube = np.random.default_rng(0).integers(0, 9, (700, 500, 3)).astype("i2")
    write_geotiff("s.tif", cube, compress="lzw", blockysize=3)
    assert_holds("s.tif", cube.transpose(2, 0, 1))


@pytest.mark.parametrize(
    "options",
    [{"imagej": True}, {"ome": True, "metadata": {"axes": "CYX"}}, {"metadata": None}],
    ids=["ImageJ", "OME", "plain"],
)
def test_lzw_stacks_whole_and_cut_short(options):
    strips = [strip for plane in PLANES for strip in lzw_strips(plane, 16)]
    write_encoded("s.tif", strips, COMPRESSION.LZW, rowsperstrip=16, **options)
    assert_holds("s.tif", PLANES)
    content = Path("s.tif").read_bytes()
    Path("s.tif").write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(HsuError, match="truncated"):
        load("s.tif")


def test_a_stack_whose_pages_are_compressed_differently():
    for band, codec in enumerate(["lzw", "zstd", "none", "deflate", "lzw"]):
        options = {"compress": codec, "blockysize": 4 + band, "append_subdataset": band > 0}
        write_geotiff("s.tif", COUNTS[..., [band]], **options)
    assert_holds("s.tif", PLANES)


def test_lsm_states_the_sizes_of_its_strips_before_compression():
    info = np.zeros(1, tifffile.TIFF.CZ_LSMINFO)
    info[["MagicNumber", "StructureSize"]] = 0x400494C, info.nbytes
    info[["DimensionX", "DimensionY", "DimensionChannels"]] = COLS, ROWS, BANDS
    info[["DimensionZ", "DimensionTime"]] = 1, 1
    strips = [lzw_strips(plane, ROWS)[0] for plane in PLANES]
    options = {"planarconfig": "separate", "metadata": None, "rowsperstrip": ROWS}
    options["extratags"] = [(34412, "B", info.nbytes, info.tobytes())]
    write_encoded("s.lsm", strips, COMPRESSION.LZW, np.zeros((4, 4), "u1"), **options)
    with tifffile.TiffFile("s.lsm", mode="r+", is_lsm=False) as tiff:
        tiff.pages.first.tags["StripByteCounts"].overwrite([PLANES[0].nbytes] * BANDS)
    assert_holds("s.lsm", PLANES)


@pytest.mark.parametrize(
    ("compression", "options"),
    [
        (COMPRESSION.PNG, {"driver": "PNG"}),
        (COMPRESSION.JPEG2000, {"driver": "JP2OpenJPEG", "codec": "J2K", **LOSSLESS}),
    ],
)
def test_strips_that_are_whole_image_files(compression, options):
    strips = []
    for plane in PLANES:
        with rasterio.open(
            "strip", "w", width=COLS, height=ROWS, count=1, dtype="uint16", **options
        ) as file:
            file.write(plane, 1)
        strips.append(Path("strip").read_bytes())
    write_encoded("s.tif", strips, compression, rowsperstrip=ROWS, metadata={"axes": "CYX"})
    assert_holds("s.tif", PLANES)


def test_a_compression_with_no_decoder_is_named(hsu):
    write_encoded("s.tif", [b"data"] * BANDS, COMPRESSION.JBIG, rowsperstrip=ROWS, imagej=True)
    assert "JBIG" in hsu("info s.tif", status=2).err


@pytest.mark.parametrize("codec", ["lzw", "zstd", "lerc", "packbits", "deflate"])
def test_a_file_cut_short_or_with_a_hole_in_it_is_refused(hsu, codec):
    content = write_geotiff("s.tif", COUNTS, compress=codec, **STRIPS).read_bytes()
    with tifffile.TiffFile("s.tif") as tiff:
        start, size = tiff.pages.first.dataoffsets[1], tiff.pages.first.databytecounts[1]
    for damaged in (content[:-100], content[:start] + bytes(size) + content[start + size :]):
        Path("s.tif").write_bytes(damaged)
        assert "damaged or truncated" in hsu("info s.tif", status=2).err


@pytest.mark.parametrize("options", [{"compress": "lzw"}, {"compress": "ccittfax4", "nbits": 1}])
def test_a_compressed_mask(options):
    keep = np.random.default_rng(0).random((ROWS, COLS)) > 0.2
    write_geotiff("s.tif", COUNTS)
    write_geotiff("mask.tif", keep[..., None].astype("u1"), **options)
    np.testing.assert_array_equal(load("s.tif", mask="mask.tif").valid, keep)


def test_a_compressed_white_reference():
    cube = small_scene()[0]
    write_geotiff("s.tif", 4 * cube)
    write_geotiff("white.tif", np.full_like(cube, 4), compress="lzw", predictor=3)
    np.testing.assert_allclose(load("s.tif", white="white.tif").data, cube, rtol=1e-6)
