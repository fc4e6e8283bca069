"""Cubes that do not fit the budget."""

import re
from pathlib import Path

import h5py
import numpy as np
import pytest

from hsu_cli.base import layout
from hsu_cli.runtime.workers import Workers
from tests.support.files import (
    open_maps,
    read_maps,
    read_run,
    read_spectra,
    write_envi,
    write_geotiff,
)
from tests.support.measure import measure
from tests.support.paths import HSU, SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles
from tests.support.small_scenes import small_scene

CUBE = read_maps(SAMPLE.parent, "scene")


@pytest.mark.parametrize("method", ["gradpapa-lr", "gradpapa-nn", "spa", "sisal"])
def test_tiles_agree_with_the_whole(hsu, method):
    hsu("unmix", SAMPLE, f"-r 4 --method {method} -o whole")
    assert unmix_in_tiles(SAMPLE, "tiles", method=method)["tiles"]["count"] == 9
    assert np.abs(read_maps("tiles") - read_maps("whole")).max() < 0.03
    assert np.abs(read_maps("tiles") - read_maps("whole")).mean() < 0.002
    whole, tiles = read_run("whole"), read_run("tiles")
    assert tiles["rms_residual"] == pytest.approx(whole["rms_residual"], rel=0.02)
    assert [m.get("row") for m in tiles["materials"]] == [m.get("row") for m in whole["materials"]]
    with open_maps("tiles") as maps:
        assert maps.crs.to_epsg() == 32633


def test_an_array_is_tiled_here_since_no_worker_can_open_it(hsu):
    unmix_in_tiles(SAMPLE, "file", method="spa")
    with Workers(jobs=2) as workers:
        unmix_in_tiles(CUBE, "array", workers=workers, method="spa")
    np.testing.assert_array_equal(read_maps("array"), read_maps("file"))


def test_empty_tiles_and_outliers(hsu):
    cube = CUBE.copy()
    cube[:32, :40] = np.nan
    cube[50, 50] = np.random.default_rng(0).uniform(0, 1e4, 80)
    assert unmix_in_tiles(write_envi("s.hdr", cube), "out")["details"]["wild_pixels"] == 1
    assert np.array_equal(np.isnan(read_maps("out")[..., 0]), np.isnan(cube[..., 0]))
    hsu("evaluate out --max sad_degrees=0.5 --max abundance_rmse=0.02 --truth", TRUTH)


def test_every_format_is_read_by_window_to_the_same_result(hsu, monkeypatch):
    monkeypatch.setattr(layout, "PIECE_BYTES", 100_000)
    unmix_in_tiles(SAMPLE, "envi")
    write_geotiff("s.tif", CUBE, tiled=True, blockxsize=16, blockysize=16, compress="lzw")
    with h5py.File("s.h5", "w") as file:
        file.create_dataset("cube", data=CUBE, chunks=(20, 9, 40))
    for name in ("s.tif", "s.h5"):
        unmix_in_tiles(name, f"from-{name}")
        np.testing.assert_allclose(read_maps(f"from-{name}"), read_maps("envi"), atol=1e-4)
        np.testing.assert_allclose(read_spectra(f"from-{name}"), read_spectra("envi"), atol=1e-5)


def test_a_small_budget_is_refused_with_a_figure_that_then_holds(hsu):
    write_envi("s.hdr", np.tile(CUBE, (14, 14, 1)))
    message = hsu("unmix s.hdr -r 4 --memory 50M -o out", status=2, report=True).err
    needed = int(re.search(r"--memory (\d+)M", message)[1])
    assert not Path("out").exists()
    peak = measure(
        HSU, "unmix", "s.hdr", "-r", 4, "--max-iter", 3, "--memory", f"{needed}M", "-o", "out"
    )[1]
    assert peak <= needed
    assert read_run("out")["tiles"]["count"] > 1
    assert (
        "cannot work in tiles"
        in hsu(f"unmix s.hdr -r 4 --preset paper --memory {needed}M -o p", status=2).err
    )


@pytest.mark.parametrize(
    "command", [("info", SAMPLE), ("estimate-r", SAMPLE), ("evaluate", TRUTH, "--truth", TRUTH)]
)
def test_the_other_commands_heed_a_budget(hsu, command):
    assert "needs --memory" in hsu(*command, "--memory 1M", status=2).err
    assert "such as 600M" in hsu(*command, "--memory lots", status=2).err
    hsu(*command, "--memory 0.5GiB")


@pytest.mark.parametrize("options", [{}, {"mask_above": 0.3}], ids=str)
def test_bands_that_the_model_lacks_mask_the_same_pixels_whole_and_in_tiles(hsu, options):
    cube, spectra, _ = small_scene()
    cube[3, 4, -1] = np.nan
    rows = [f"{band + 1},{a},{b},{c}\n" for band, (a, b, c) in enumerate(spectra[:-8])]
    rows += [f"{band},,,\n" for band in range(17, 25)]
    Path("known.csv").write_text("band,a,b,c\n" + "".join(rows))
    write_envi("s.hdr", cube)
    options = {"endmembers": "known.csv", "materials": 3, "method": "fcls", **options}
    unmix_in_tiles("s.hdr", "whole", "whole", **options)
    unmix_in_tiles("s.hdr", "tiles", (7, 7), **options)
    assert np.isnan(read_maps("whole")[3, 4]).all()
    np.testing.assert_allclose(read_maps("tiles"), read_maps("whole"), atol=1e-5)
    assert read_run("tiles")["dropped"] == read_run("whole")["dropped"]
