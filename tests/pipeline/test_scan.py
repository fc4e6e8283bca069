"""The one read of a cube: its checksums and its sample."""

import gzip
import hashlib
from pathlib import Path

import h5py
import numpy as np
import pytest

from hsu_cli.base import layout
from hsu_cli.pipeline.scan import sample
from tests.support.files import read_maps, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles
from tests.support.sample import CUBE


@pytest.mark.parametrize("interleave", ["bsq", "bil", "bip"])
@pytest.mark.parametrize("order", ["<", ">"])
def test_a_checksum_taken_while_scanning_is_the_files(hsu, monkeypatch, interleave, order):
    monkeypatch.setattr(layout, "PIECE_BYTES", 100_000)
    write_envi("s.hdr", CUBE, interleave, order, prefix=b"a preamble")
    files = unmix_in_tiles("s.hdr", "out", method="spa")["input"]["files"]
    expected = {hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in ("s.hdr", "s.img")}
    assert {file["sha256"] for file in files} == expected


def test_files_with_no_small_parts_are_unpacked_once_and_leave_nothing_behind(hsu, caplog):
    unmix_in_tiles(SAMPLE, "plain", method="spa")
    write_envi("s.hdr", CUBE, file_compression=1)
    Path("s.img").write_bytes(gzip.compress(Path("s.img").read_bytes()))
    with h5py.File("s.h5", "w") as file:
        file.create_dataset("cube", data=CUBE, chunks=(*CUBE.shape[:2], 1), compression="gzip")
    for name in ("s.hdr", "s.h5"):
        caplog.clear()
        with caplog.at_level("INFO", "hsu_cli"):
            record = unmix_in_tiles(name, f"from-{name}", method="spa")
        assert caplog.text.count("unpacked") == 1
        np.testing.assert_array_equal(read_maps(f"from-{name}"), read_maps("plain"))
        assert {p.name for p in Path(f"from-{name}").iterdir()} == {"run.json", *record["files"]}


def test_a_mostly_empty_scene_is_sampled_where_it_has_data(hsu, monkeypatch):
    monkeypatch.setattr(sample, "_MOST_PIXELS", 3000)
    cube = np.full((400, 400, 80), np.nan, np.float32)
    cube[300 : 300 + len(CUBE), 200 : 200 + CUBE.shape[1]] = CUBE
    unmix_in_tiles(write_envi("s.hdr", cube), "out", tile=(100, 100))
    hsu("evaluate out/endmembers.csv --max sad_degrees=1 --truth", TRUTH / "endmembers.csv")
