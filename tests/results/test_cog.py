"""Maps are cloud-optimised GeoTIFFs, with the values that were written."""

import numpy as np
import pytest
import rasterio
import tifffile

from hsu_cli.base.errors import HsuError
from hsu_cli.base.layers import Layer
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.geo.georeference import utm_grid
from hsu_cli.results import cog
from hsu_cli.results.geotiff import GeoTiffWriter
from hsu_cli.results.layers import LayerFiles

NAMES = ("tree", "soil & <rock>", "water")
COLOURS = ("#00ff00", "#804000", "#0000ff")


def write_maps(folder, rows, cols, window=None):
    """Write fractions with gaps, and their classes, by windows in a random order."""
    rng = np.random.default_rng(0)
    fractions = rng.random((3, rows, cols), np.float32)
    fractions[:, rng.random((rows, cols)) < 0.3] = np.nan
    fractions[:, : rows // 2, : cols // 2] = np.nan
    folder.mkdir(exist_ok=True)
    files = LayerFiles(folder, (rows, cols), utm_grid(33, 400_000, 5_800_000, 30), "tiff")
    height, width = window or (rows, cols)
    corners = [(row, col) for row in range(0, rows, height) for col in range(0, cols, width)]
    for row, col in rng.permutation(corners).tolist():
        part = fractions[:, row : row + height, col : col + width]
        layers = [Layer("abundances", NAMES, part), Layer.dominant(part, NAMES, COLOURS)]
        files.write(layers, row, col)
    return fractions, Layer.dominant(fractions, NAMES, COLOURS).values[0]


def blocks(plane, factor, fill):
    """Return (rows, cols, values) of the blocks of a plane, with the edges filled."""
    padded = np.pad(plane, [(0, -side % factor) for side in plane.shape], constant_values=fill)
    rows, cols = (side // factor for side in padded.shape)
    return padded.reshape(rows, factor, cols, factor).swapaxes(1, 2).reshape(rows, cols, -1)


@pytest.mark.parametrize(
    ("rows", "cols", "overviews"),
    [(1, 1, 0), (700, 1, 0), (20, 512, 0), (513, 270, 1), (37, 2101, 3)],
)
def test_tags_come_first_and_tiles_run_from_coarse_to_fine(tmp_path, rows, cols, overviews):
    fractions, classes = write_maps(tmp_path, rows, cols)
    for name, values in (("abundances.tif", fractions), ("dominant.tif", classes)):
        with tifffile.TiffFile(tmp_path / name) as tiff:
            pages = list(tiff.pages)
            assert [page.is_reduced for page in pages] == [False] + [True] * overviews
            assert all(page.is_tiled and page.compression == 8 for page in pages)
            offsets = np.concatenate([page.dataoffsets for page in pages[::-1]])
            sizes = np.concatenate([page.databytecounts for page in pages[::-1]])
            assert max(tag.valueoffset for page in pages for tag in page.tags) < offsets[0]
            assert list(offsets + sizes) == [*offsets[1:], tiff.filehandle.size]
            assert tiff.asarray().tobytes() == values.tobytes()
        with rasterio.open(tmp_path / name) as dataset:
            assert dataset.read().tobytes() == values.tobytes()
            assert len(dataset.overviews(1)) == overviews
    assert {path.suffix for path in tmp_path.iterdir()} == {".tif", ".xml"}


def test_overviews_are_means_and_modes_of_the_valid_pixels(tmp_path):
    fractions, classes = write_maps(tmp_path, 37, 2101)
    for level, factor in enumerate((2, 4, 8)):
        with rasterio.open(tmp_path / "abundances.tif", overview_level=level) as dataset:
            means = [np.ma.masked_invalid(blocks(f, factor, np.nan)).mean(-1) for f in fractions]
            np.testing.assert_allclose(dataset.read(), np.ma.stack(means).filled(np.nan), 1e-6)
        counts = np.array([(blocks(classes, factor, 0) == value).sum(-1) for value in (1, 2, 3)])
        with rasterio.open(tmp_path / "dominant.tif", overview_level=level) as dataset:
            modes = np.where(counts.any(0), counts.argmax(0) + 1, 0)
            np.testing.assert_array_equal(dataset.read(1), modes)


def test_gdal_reads_exact_statistics_beside_the_names_colours_and_grid(tmp_path):
    fractions, classes = write_maps(tmp_path, 300, 260)
    class_values = np.where(classes, classes, np.nan)[None]
    for name, planes in (("abundances.tif", fractions), ("dominant.tif", class_values)):
        with rasterio.open(tmp_path / name) as dataset:
            assert dataset.crs.to_epsg() == 32633
            for band, plane in enumerate(planes.astype(float), start=1):
                valid = plane[np.isfinite(plane)]
                expected = {
                    "STATISTICS_MINIMUM": valid.min(),
                    "STATISTICS_MAXIMUM": valid.max(),
                    "STATISTICS_MEAN": valid.mean(),
                    "STATISTICS_STDDEV": valid.std(),
                    "STATISTICS_VALID_PERCENT": 100 * valid.size / plane.size,
                }
                stored = {key: float(text) for key, text in dataset.tags(band).items()}
                assert stored == pytest.approx(expected, rel=1e-12)
            if name == "dominant.tif":
                assert dataset.colormap(1)[2] == (128, 64, 0, 255)
            else:
                assert dataset.descriptions == NAMES


def test_a_band_with_no_valid_pixel_has_no_range(tmp_path):
    empty = Layer("empty", ("a",), np.full((1, 3, 600), np.nan, np.float32))
    LayerFiles(tmp_path, (3, 600), None, "tiff").write([empty])
    with rasterio.open(tmp_path / "empty.tif") as dataset:
        assert dataset.tags(1) == {"STATISTICS_VALID_PERCENT": "0.0"}


def test_the_windows_leave_no_trace_in_the_file(tmp_path):
    write_maps(tmp_path / "whole", 40, 600)
    write_maps(tmp_path / "windows", 40, 600, window=(17, 250))
    for path in (tmp_path / "whole").iterdir():
        assert path.read_bytes() == (tmp_path / "windows" / path.name).read_bytes()


def test_a_map_past_the_classic_limit_is_a_bigtiff(tmp_path, monkeypatch):
    monkeypatch.setattr(cog, "_MAX_CLASSIC_BYTES", 1000)
    fractions, _ = write_maps(tmp_path, 20, 600)
    assert (tmp_path / "abundances.tif").read_bytes()[:3] == b"II+"
    with rasterio.open(tmp_path / "abundances.tif") as dataset:
        np.testing.assert_array_equal(dataset.read(), fractions)


@pytest.mark.parametrize("kept", [100, 1500, 20_000, -1])
def test_a_map_that_is_cut_short_is_refused(tmp_path, kept):
    write_maps(tmp_path, 20, 600)
    path = tmp_path / "abundances.tif"
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(HsuError, match="truncated"):
        open_plain(path, bands=3)


def test_a_disk_that_fills_while_the_tiles_are_written_is_an_error(tmp_path):
    resource = pytest.importorskip("resource")
    noise = np.random.default_rng(0).random((1, 256, 1100), np.float32)
    files = LayerFiles(tmp_path, noise.shape[1:], None, "tiff")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    # There is room for the plain values, but not for them and their overviews.
    resource.setrlimit(resource.RLIMIT_FSIZE, (noise.nbytes, limits[1]))
    try:
        with pytest.raises(OSError, match="too large"):
            files.write([Layer("noise", ("a",), noise)])
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (tmp_path / "noise.tif").stat().st_size == noise.nbytes


def test_an_area_without_data_takes_little_room(tmp_path):
    values = np.full((1, 256, 512), np.nan, np.float32)
    values[..., :256] = np.random.default_rng(0).random((256, 256))
    LayerFiles(tmp_path, (256, 512), None, "tiff").write([Layer("half", ("a",), values)])
    assert (tmp_path / "half.tif").stat().st_size < 0.7 * values.nbytes


def test_a_map_of_flags_counts_zero_as_a_value(tmp_path):
    flags = np.tile(np.array([[0, 255, 255, 255], [0, 1, 255, 255]], np.uint8), (1, 8, 150))
    GeoTiffWriter(tmp_path / "flags.tif", flags.shape, ["flag"], None, "u1", (), 255).write(flags)
    with rasterio.open(tmp_path / "flags.tif", overview_level=0) as dataset:
        assert dataset.nodata == 255
        assert dataset.read(1)[0, :2].tolist() == [0, 255]
    with rasterio.open(tmp_path / "flags.tif") as dataset:
        assert float(dataset.tags(1)["STATISTICS_MEAN"]) == pytest.approx(1 / 3)


def write_renamed(path, values, original=None):
    names = ("a much longer name than before", "b", "c")
    GeoTiffWriter(path, values.shape, names, None, original=original).write(values)
    return path.read_bytes()


def test_a_copy_of_the_tiles_is_the_file_that_the_values_give(tmp_path, monkeypatch):
    fractions, _ = write_maps(tmp_path, 520, 300)
    written = write_renamed(tmp_path / "written.tif", fractions)
    monkeypatch.delattr(cog, "_deflate")
    assert write_renamed(tmp_path / "copy.tif", fractions, tmp_path / "abundances.tif") == written


@pytest.mark.parametrize("change", ["a pixel", "the layout"])
def test_a_file_that_another_program_changed_is_not_copied(tmp_path, change):
    fractions, _ = write_maps(tmp_path, 520, 300)
    original = tmp_path / "abundances.tif"
    fractions[:, 0, 0] = 2
    if change == "a pixel":
        with rasterio.open(original, "r+") as file:
            file.write(fractions[:, :1, :1], window=((0, 1), (0, 1)))
    else:
        tifffile.imwrite(original, fractions, photometric="minisblack", software="hsu")
    written = write_renamed(tmp_path / "written.tif", fractions)
    assert write_renamed(tmp_path / "copy.tif", fractions, original) == written
