"""What mapping by tiles promises, whatever the method and the cores."""

import ast
from dataclasses import replace

import numpy as np

import hsu_cli
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.runtime.threads import compute_threads
from tests.support.files import read_maps, read_spectra
from tests.support.paths import SAMPLE
from tests.support.runs import unmix_in_tiles


def test_any_number_of_cores_gives_the_same_bits(hsu):
    for threads in (1, 3):
        with compute_threads(threads):
            unmix_in_tiles(SAMPLE, f"on{threads}")
    for layer in ("abundances", "residual", "brightness"):
        np.testing.assert_array_equal(read_maps("on1", layer), read_maps("on3", layer))


def test_the_anchor_counts_in_tiles(hsu):
    runs = {f"a{anchor}": anchor for anchor in (0, 100)}
    for folder, anchor in runs.items():
        assert unmix_in_tiles(SAMPLE, folder, anchor=anchor)["settings"]["anchor"] == anchor
    assert np.abs(read_spectra("a0") - read_spectra("a100")).max() > 1e-5


def test_the_tiles_nuclear_bounds_are_merged_for_each_material():
    tiles = [Totals(1, np.ones(2), 0, 1, settings={"nuclear_bounds": b}) for b in ([5, 1], [2, 7])]
    assert Totals.from_tiles(tiles).settings["nuclear_bounds"] == [5, 7]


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
