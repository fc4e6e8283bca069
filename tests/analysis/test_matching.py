"""One matching of materials, by name first, serves every figure."""

import numpy as np
import pytest

from tests.support.files import write_reference
from tests.support.paths import SAMPLE, TRUTH
from tests.support.small_scenes import small_scene

_, SPECTRA, MAPS = small_scene()


def pairs(scores):
    return {material["truth"]: material["match"] for material in scores["materials"]}


def assert_totals_are_of_the_rows(scores):
    for key in ("mse_endmembers", "mse_abundances", "sad_degrees", "abundance_mae"):
        assert scores[key] == pytest.approx(np.mean([row[key] for row in scores["materials"]]))


def test_equal_names_match_although_the_spectra_say_otherwise(hsu):
    write_reference("truth", SPECTRA, MAPS, ["tree", "soil", "water"])
    write_reference("result", SPECTRA, MAPS, ["Water", "soil", "tree"])
    scores = hsu("evaluate result --truth truth --json").json
    assert pairs(scores) == {"tree": "tree", "soil": "soil", "water": "Water"}
    assert_totals_are_of_the_rows(scores)
    assert min(scores["mse_endmembers"], scores["mse_abundances"]) > 0.01
    assert scores["mse_endmembers_best_matched"] == scores["mse_abundances_best_matched"] == 0
    hsu("evaluate result --truth truth --max mse_abundances_best_matched=0")


def test_the_maps_keep_the_matching_of_the_spectra(hsu):
    write_reference("truth", SPECTRA, MAPS)
    write_reference("result", SPECTRA, MAPS[..., ::-1])
    scores = hsu("evaluate result --truth truth --json").json
    assert_totals_are_of_the_rows(scores)
    assert scores["mse_abundances"] > 0.1 > scores["mse_abundances_best_matched"]
    assert "maps, best matched: 0\n" in hsu("evaluate result --truth truth").out


@pytest.mark.parametrize("names", [["em1", "em2", "em3"], ["No. 1", "No. 2", "No. 3"]])
def test_names_that_only_count_do_not_match(hsu, names):
    write_reference("truth", SPECTRA, MAPS, names)
    write_reference("result", SPECTRA[:, ::-1], MAPS[..., ::-1], names)
    scores = hsu("evaluate result --truth truth --json").json
    assert scores["sad_degrees"] == scores["abundance_rmse"] == 0


def test_beside_equal_names_others_match_only_if_they_are_alike(hsu):
    write_reference("truth", SPECTRA, MAPS, ["tree", "dirt", "water"])
    write_reference("synonym", SPECTRA, MAPS, ["tree", "soil", "water"])
    assert pairs(hsu("evaluate synonym --truth truth --json").json)["dirt"] == "soil"
    write_reference("other", SPECTRA[:, [0, 0, 2]], MAPS[..., [0, 0, 2]], ["tree", "bush", "water"])
    assert hsu("evaluate other --truth truth --json").json["unmatched_truth"] == ["dirt"]


def test_berlins_cover_is_matched_by_its_meaning(hsu, data):
    hsu("unmix", data / "berlin_hymap/berlin_hymap.hdr", "--cover -o out")
    scores = hsu("evaluate out --json --truth", data / "berlin_hymap/truth3").json
    assert pairs(scores) == {"impervious": "built", "vegetation": "vegetation", "water": "water"}
    assert_totals_are_of_the_rows(scores)


def test_only_the_figures_that_suit_the_reference_are_printed(hsu):
    hsu("unmix", SAMPLE, "--method fcls -o out --endmembers", TRUTH)
    published = write_reference("published", SPECTRA, MAPS)
    words = ["SAD", "MSE maps", "unit-norm", "MAE", "Feasibility"]

    def printed(result, truth, options=""):
        text = hsu("evaluate", result, "--truth", truth, options).out
        return [word for word in words if word in text]

    plots = SAMPLE.with_name("plots.csv")
    assert printed(published, published) == words
    assert printed("out", TRUTH) == ["SAD", "MSE maps", "MAE", "Feasibility"]
    assert printed("out", TRUTH / "endmembers.csv") == ["SAD", "Feasibility"]
    assert printed("out", TRUTH / "abundances.tif") == ["MSE maps", "MAE"]
    assert printed("out", plots) == ["MAE"]
    asked = printed("out", plots, "--max mse_abundances=1 --rank 3")
    assert asked == ["MSE maps", "MAE", "Feasibility"]
    table = hsu("compare", SAMPLE, "--methods spa --no-report -o c --truth", plots).out
    assert ("RMSE" in table, "MSE of S" in table, "unit-norm" in table) == (True, False, False)
