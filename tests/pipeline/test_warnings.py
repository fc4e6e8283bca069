"""Warnings about the number of materials."""

import pytest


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
