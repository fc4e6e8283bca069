"""What the one pipeline promises, whatever the method, the format and the cores."""

import ast
import gzip
import hashlib
from dataclasses import replace
from graphlib import TopologicalSorter
from pathlib import Path

import h5py
import numpy as np
import pytest

import hsu_cli
from hsu_cli.base import layout
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan import sample
from hsu_cli.runtime.threads import computing
from tests.support.files import read_maps, read_run, read_spectra, write_envi
from tests.support.paths import ROOT, SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles

CUBE = read_maps(SAMPLE.parent, "scene")


PACKAGES = ["version", "base", "options", "numerics", "spectra", "runtime", "io", "methods"]
PACKAGES += ["results", "report", "pipeline", "analysis", "api", "commands"]


def imports():
    """Return the package's modules, each with all that it imports from the package."""

    def imported(node):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)

    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): {
            name
            for node in ast.walk(ast.parse(path.read_bytes()))
            for name in imported(node)
            if name.startswith("hsu_cli.")
        }
        for path in (ROOT / "hsu_cli").rglob("[!_]*.py")
    }


def test_no_import_cycle():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index("hsu_cli.methods.gradpapa.solver") < order.index("hsu_cli.methods.auto.fit")


def test_a_package_imports_only_from_those_before_it():
    def level(module):
        return PACKAGES.index(module.split(".")[1])

    pairs = [(module, name) for module, names in imports().items() for name in names]
    assert [(module, name) for module, name in pairs if level(name) > level(module)] == []
    paper = [name for module, name in pairs if module.startswith("hsu_cli.methods.gradpapa")]
    assert [name for name in paper if name.startswith("hsu_cli.methods.auto")] == []


def test_any_number_of_cores_gives_the_same_bits(hsu):
    for threads in (1, 3):
        with computing(threads):
            unmix_in_tiles(SAMPLE, f"on{threads}")
    for layer in ("abundances", "residual", "brightness"):
        np.testing.assert_array_equal(read_maps("on1", layer), read_maps("on3", layer))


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


def test_the_anchor_counts_in_tiles(hsu):
    runs = {f"a{anchor}": anchor for anchor in (0, 100)}
    for folder, anchor in runs.items():
        assert unmix_in_tiles(SAMPLE, folder, anchor=anchor)["settings"]["anchor"] == anchor
    assert np.abs(read_spectra("a0") - read_spectra("a100")).max() > 1e-5


def test_the_tiles_nuclear_bounds_are_merged_for_each_material():
    tiles = [Totals(1, np.ones(2), 0, 1, settings={"nuclear_bounds": b}) for b in ([5, 1], [2, 7])]
    assert Totals.joined(tiles).settings["nuclear_bounds"] == [5, 7]


def test_the_shown_flags_of_a_tiled_run_repeat_it(hsu):
    notices = unmix_in_tiles(SAMPLE, "first")["notices"]
    words = next(text for text in notices if text.startswith("Using")).rstrip(".").split()[1:]
    given = {
        flag[2:].replace("-", "_"): text if text.isalpha() else ast.literal_eval(text)
        for flag, text in zip(words[::2], words[1::2], strict=True)
    }
    unmix_in_tiles(SAMPLE, "again", **given)
    np.testing.assert_array_equal(read_maps("again"), read_maps("first"))


def test_a_method_may_return_one_more_layer(hsu, monkeypatch):
    def transform(*arguments, plain=LeastSquaresModel.transform):
        unmixed = plain(*arguments)
        return replace(unmixed, layers={"doubt": 1 - unmixed.abundances})

    monkeypatch.setattr(LeastSquaresModel, "transform", transform)
    hsu("unmix", SAMPLE, "-r 4 --method spa -o out")
    np.testing.assert_array_equal(read_maps("out", "doubt"), 1 - read_maps("out"))
    np.testing.assert_array_equal(hsu_cli.load_result("out").layers["doubt"], 1 - read_maps("out"))


def test_warnings_about_shared_endmembers_are_recorded(hsu):
    write_envi("a.hdr", CUBE[:32])
    write_envi("b.hdr", CUBE[32:])
    printed = hsu("unmix a.hdr b.hdr -r 4 --shared-endmembers --max-iter 1 -o out").err
    recorded = [text for text in read_run("out/b")["warnings"] if text.startswith("Shared")]
    assert "did not converge" in printed.lower()
    assert any("did not converge" in text.lower() for text in recorded)
