"""Warnings about the number of materials."""

import pytest

from tests.support.paths import SAMPLE, TRUTH


@pytest.mark.parametrize("recipe", ["", "--rank 12", "--max-purity 0.8 --snr 35"])
def test_the_wrong_r_raises_the_right_warning_and_the_right_r_none(hsu, recipe):
    hsu(f"simulate -r 5 --size 60x60x60 {recipe} -o s")
    low, right, high = (hsu(f"unmix s/scene.hdr -r {r} -o r{r} --json").json for r in (4, 5, 6))
    assert any("missing material: try -r 5" in text for text in low["warnings"])
    assert right["warnings"] == []
    assert any("fewer materials: try -r 5" in text for text in high["warnings"])
    assert max(material["movement_degrees"] for material in right["materials"]) < 2
    # The spare endmember either wanders, or sits on a real one.
    unstable = any(material["unstable"] for material in high["materials"])
    assert unstable or any("nearly the same" in text for text in high["warnings"])


def test_advice_on_r_is_given_once(hsu):
    run = hsu("unmix", SAMPLE, "-r 6 -o out --json")
    assert run.json["warning_codes"] == ["barely-used", "unstable", "fewer-materials"]
    assert [" -r" in text for text in run.json["warnings"]] == [False, False, True]
    assert hsu("edit out --rename 1=a -o renamed").err.count("with hsu edit") == 1


def test_only_a_blind_run_points_to_labelling(hsu):
    assert hsu("init-spa", SAMPLE, "-r 4 -o blind").err.count("hsu edit --labels") == 1
    assert "label" not in hsu("apply blind", SAMPLE, "-o applied").err
    assert "label" not in hsu("unmix", SAMPLE, "--endmembers", TRUTH, "-o known").err
