"""What a GIS has derived from a map goes when the map is replaced."""

from pathlib import Path

import numpy as np
import pytest
import rasterio

import hsu_cli
from tests.support.files import open_maps, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.small_scenes import small_scene

STALE_NAME = (
    '<PAMDataset><PAMRasterBand band="1"><Description>stale</Description></PAMRasterBand>'
    "</PAMDataset>"
)


def view_in_a_gis(image):
    """Leave beside an image what GDAL, ENVI and ArcGIS do."""
    with (
        rasterio.Env(TIFF_USE_OVR=True, GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(image, "r+") as dataset,
    ):
        dataset.build_overviews([2])
        dataset.write_mask(np.zeros(dataset.shape, bool))
    Path(f"{image}.aux.xml").write_text(STALE_NAME)
    for name in (f"{image}.ovr.aux.xml", f"{image}.enp", f"{image}.vat.dbf"):
        Path(name).write_text("stale")
    image.with_suffix(".STA").write_text("stale")
    image.with_suffix(".aux").write_bytes(b"EHFA_HEADER_TAG\0")


def listing():
    return set(Path("out").rglob("*"))


@pytest.mark.parametrize(
    "command",
    [
        "init-spa s.hdr -r 3",
        "unmix s.hdr -r 3 --method spa --format tiff",
        "unmix s.hdr t.hdr -r 3 --method spa",
        "edit first --rename 1=a",
        "apply first t.hdr",
        "rerun first",
        "simulate --size 12x12x9",
        "compare s.hdr -r 3 --methods spa --no-report",
    ],
)
def test_every_command_replaces_a_map_with_its_sidecars(hsu, command):
    for name in ("s.hdr", "t.hdr"):
        write_envi(name, small_scene()[0])
    hsu("init-spa s.hdr -r 3 -o first")
    hsu(command, "-o out")
    written = listing()
    images = [path for path in written if path.suffix in (".tif", ".img")]
    for image in images:
        view_in_a_gis(image)
    assert any(path.suffix == ".msk" for path in listing())
    hsu(command, "-o out --overwrite")
    assert listing() == written
    for image in images:
        with rasterio.open(image) as dataset:
            assert "stale" not in dataset.descriptions
            assert not dataset.overviews(1)
            assert dataset.read_masks(1).all()


def test_a_removed_map_loses_its_sidecars_and_the_users_files_stay(hsu):
    hsu("init-spa", SAMPLE, "-r 3 --format tiff -o out")
    view_in_a_gis(Path("out/abundances.tif"))
    Path("out/residual.hdr").write_text("ENVI\nfile type = TIFF\n")
    write_envi("out/dominant.hdr", small_scene()[0], data="dominant.dat")
    kept = ["abundances.qml", "residual.aux", "mine.tif.aux.xml", "abundances.tif.xml"]
    for name in kept:
        Path("out", name).write_text("mine")
    hsu_cli.save_result(hsu_cli.load_result(TRUTH), "out", file_format="tiff", overwrite=True)
    hsu("simulate --size 12x12x9 -o out --overwrite")
    others = {path.name for path in Path("out").iterdir()} - {"scene.hdr", "scene.img", "run.json"}
    assert others == {*kept, "dominant.hdr", "dominant.dat", "truth"}


def test_a_failed_overwrite_keeps_the_sidecars(hsu):
    hsu("init-spa", SAMPLE, "-r 3 --format tiff -o out")
    view_in_a_gis(Path("out/abundances.tif"))
    hsu("init-spa", SAMPLE, "-r 99 -o out --overwrite", status=2)
    with open_maps("out") as dataset:
        assert dataset.overviews(1) == [2]
