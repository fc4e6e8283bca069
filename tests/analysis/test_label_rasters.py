"""Rasters as the reference: labels, and the part of a large one that is read."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import rasterio
from scipy.io import savemat

import hsu_cli
from hsu_cli.analysis.evaluate import reference
from tests.support.files import read_maps, write_envi, write_geotiff
from tests.support.paths import SAMPLE, TRUTH
from tests.support.places import GRID, MAPS, NAMES

# The dominant materials, but the first is mislabelled as the second in the lower half.
LABELS = MAPS.argmax(axis=-1).astype("u1")
LABELS[30:][LABELS[30:] == 0] = 1
WINDOW = np.s_[10:, 5:]


@pytest.fixture
def counts(hsu):
    """Make a result of a window, and return its confusion matrix with `LABELS`."""
    hsu("unmix", SAMPLE, "--method fcls --window 10:,5: --format tiff -o out --endmembers", TRUTH)
    matrix = np.zeros((4, 4), int)
    np.add.at(matrix, (LABELS[WINDOW], read_maps("out").argmax(axis=-1)), 1)
    return matrix


def tiff(values, **options):
    return write_geotiff("labels.tif", values[..., None], **GRID, **options)


def matlab(values):
    savemat("labels.mat", {"scene_gt": values})
    return "labels.mat"


@pytest.mark.parametrize(
    "write",
    [
        lambda: tiff(LABELS),
        lambda: tiff(LABELS + 1, nodata=0),
        lambda: tiff(10 * LABELS + 10),
        lambda: tiff(np.array([111, 211, 311, 512], "f4")[LABELS]),
        lambda: write_envi("labels.hdr", LABELS[..., None] + 1),
        lambda: matlab(LABELS + 1),
        lambda: LABELS + 1,
        lambda: LABELS[WINDOW],
    ],
)
@pytest.mark.parametrize("classes", [None, "value"])
def test_labels_in_any_form_give_one_confusion_matrix(counts, write, classes):
    evaluation = hsu_cli.evaluate("out", write(), classes=classes)
    assert evaluation.confusion["result"] == NAMES
    assert evaluation.confusion["counts"] == counts.tolist()
    assert evaluation.overall_accuracy == pytest.approx(counts.trace() / counts.sum())


def test_named_classes_match_by_name(hsu, counts):
    names = ["Unclassified", NAMES[1], NAMES[0], NAMES[2], NAMES[2].upper()]
    labels = LABELS + 1
    labels[:10] = labels[:, :5] = 0
    write_envi("labels.hdr", labels[..., None], class_names=names)
    confusion = hsu("evaluate out --truth labels.hdr --json").json["confusion"]
    assert confusion["truth"] == confusion["result"][:3] == names[1:4]
    expected = np.array([counts[0], counts[1], counts[2] + counts[3]])[:, [1, 0, 2, 3]]
    assert confusion["counts"] == expected.tolist()
    scores = hsu("evaluate out --truth out/dominant.tif --max overall_error=0 --json").json
    assert scores["confusion"]["truth"] == NAMES


def test_a_class_with_no_name_does_not_shift_the_names_after_it(hsu, counts):
    write_envi("labels.hdr", LABELS[..., None] + 1, class_names=["", *NAMES])
    confusion = hsu("evaluate out --truth labels.hdr --json").json["confusion"]
    assert (confusion["truth"], confusion["counts"]) == (NAMES, counts.tolist())


def test_a_zero_that_lies_on_every_material_is_no_label(hsu, counts):
    labels = LABELS + 1
    labels[::2] = 0
    run = hsu("evaluate out --json --truth", tiff(labels))
    assert run.json["confusion"]["truth"] == ["1", "2", "3", "4"]
    assert run.json["pixels"] == counts.sum() / 2
    assert "1,675 pixels" in run.err


def test_one_band_of_percentages_is_still_fractions(hsu, counts):
    percent = (100 * MAPS[..., 2]).round().astype("u1")
    for values, name in ((percent, ""), (percent // 25 * 25, ""), (percent // 10, "water")):
        path = tiff(values, edit=lambda file, name=name: file.set_band_description(1, name))
        scores = hsu("evaluate out --json --truth", path).json
        expected = np.abs(read_maps("out")[..., 2] - values[WINDOW] / 100).mean()
        assert scores["abundance_mae"] == pytest.approx(expected)


def test_labels_are_refused_where_fractions_are_needed(hsu, counts):
    run = hsu("compare", SAMPLE, "-o c --json --truth", tiff(LABELS), status=2)
    assert run.json["code"] == "not-fractions"
    assert "--plot" in hsu("evaluate out --truth labels.tif --plot p.png", status=2).err
    run = hsu("evaluate out --classes value --json --truth out/abundances.tif", status=2)
    assert run.json["code"] == "not-labels"


@pytest.mark.parametrize("values", [LABELS[..., None] + 1, MAPS.astype("f4")])
def test_of_a_large_truth_only_the_part_under_the_result_is_read(hsu, counts, monkeypatch, values):
    expected = hsu("evaluate out --json --truth", write_geotiff("part.tif", values, **GRID)).json
    whole = np.pad(values, ((200, 100), (300, 50), (0, 0)), constant_values=99)
    transform = GRID["transform"] @ rasterio.Affine.translation(-300, -200)
    write_geotiff("whole.tif", whole, crs=GRID["crs"], transform=transform)
    raster = reference.open_plain(Path("whole.tif"))
    was_read = np.zeros(whole.shape[:2], bool)

    def read_box(box):
        was_read[box[1:]] = True
        return raster.read_box(box)

    monkeypatch.setattr(reference, "open_plain", lambda _: replace(raster, read_box=read_box))
    assert hsu("evaluate out --json --truth whole.tif").json == expected
    assert was_read.sum() == counts.sum()
