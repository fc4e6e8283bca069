"""`hsu rerun` repeats a run to the bit, or refuses."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from tests.support.files import write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles
from tests.support.sample import CUBE


def same_bits(first, second):
    names = ("endmembers.csv", "abundances.img", "residual.img")
    return all(Path(first, name).read_bytes() == Path(second, name).read_bytes() for name in names)


@pytest.mark.parametrize(
    "options",
    [
        "",
        "-r 4 --method mvntf --weight delta=1 --max-iter 9",
        "--init work/truth --nodata nan --mask work/mask.npy --window 2:,:50",
    ],
)
def test_a_rerun_is_identical_also_after_a_move(hsu, options):
    shutil.copytree(SAMPLE.parent, "work")
    np.save("work/mask.npy", np.arange(60 * 72).reshape(60, 72) % 7)
    hsu(f"unmix work/scene.hdr {options} --seed 5 -o work/out")
    shutil.copytree("work/out", "alone/deep/out")
    hsu("rerun alone/deep/out/run.json -o first")
    Path("work").rename("moved")
    hsu("rerun moved/out/run.json -o second")
    hsu("rerun second/run.json -o third")
    assert all(same_bits("moved/out", other) for other in ("first", "second", "third"))


def test_a_rerun_keeps_the_tiles(hsu):
    unmix_in_tiles(SAMPLE, "out", (40, 30))
    hsu("rerun out/run.json -o again")
    assert same_bits("out", "again")


def test_a_rerun_refuses_what_it_cannot_repeat(hsu):
    hsu("init-spa", write_envi("s.hdr", CUBE), "-r 4 -o out")
    Path("s.hdr").write_text(Path("s.hdr").read_text() + "reflectance scale factor = 2\n")
    assert "s.hdr has changed" in hsu("rerun out/run.json -o new", status=2).err
    Path("s.img").unlink()
    assert "s.img is missing" in hsu("rerun out/run.json -o new", status=2).err
    assert "cannot be repeated" in hsu("rerun", TRUTH / "run.json", "-o new", status=2).err
    for record, cause in (({"request": 1}, "incomplete"), ({"format_version": 99}, "Upgrade")):
        Path("out/run.json").write_text(json.dumps(record))
        assert cause in hsu("rerun out/run.json -o new", status=2).err
    assert not Path("new").exists()
