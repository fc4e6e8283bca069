"""`hsu compare --result`: every way to save one solution gives that solution."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from hsu_cli import read_cube
from hsu_cli.analysis.compare.stored_results import read_outside_result
from hsu_cli.base.errors import HsuError
from tests.support.files import write_reference
from tests.support.small_scenes import small_scene

# Square, so that only the cube shows in which order a matrix lists the pixels.
VALUES, SPECTRA, MAPS = small_scene(16, 16)
LAYOUTS = {
    "images": {"endmembers": SPECTRA, "abundances": MAPS},
    "by columns": {"M": SPECTRA, "A": MAPS.T.reshape(3, -1)},
    "by rows": {"E": SPECTRA.T, "A": MAPS.reshape(-1, 3)},
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("cube.npy", VALUES)


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("name", ["theirs.mat", "theirs.npz"])
def test_matrices_in_any_layout(name, layout):
    savemat("theirs.mat", {**LAYOUTS[layout], "seconds": 2.5})
    np.savez("theirs.npz", **LAYOUTS[layout], seconds=2.5)
    result = read_outside_result(Path(name), read_cube("cube.npy"))
    np.testing.assert_allclose(result.abundances, MAPS, atol=1e-6)
    assert result.record["rms_residual"] == pytest.approx(0.002, rel=0.05)
    assert result.record["seconds"] == 2.5


@pytest.mark.parametrize("name", ["whole", "whole.npz", "part.npz"])
def test_a_window_takes_a_result_of_itself_or_of_the_whole_scene(name):
    part = MAPS[2:12, 3:16]
    write_reference("whole", SPECTRA, MAPS)
    np.savez("whole.npz", **LAYOUTS["by rows"])
    np.savez("part.npz", M=SPECTRA, A=part.reshape(-1, 3))
    result = read_outside_result(Path(name), read_cube("cube.npy", window="2:12,3:16"))
    np.testing.assert_allclose(result.abundances, part, atol=1e-6)


@pytest.mark.parametrize(
    ("arrays", "code"),
    [
        ({"M": SPECTRA}, "no-maps"),
        ({"A": MAPS}, "no-spectra"),
        ({"M": SPECTRA, "A": MAPS[:9]}, "wrong-shape"),
    ],
)
def test_half_a_solution_or_another_scenes_is_refused(arrays, code):
    np.savez("theirs.npz", **arrays)
    with pytest.raises(HsuError) as failure:
        read_outside_result(Path("theirs.npz"), read_cube("cube.npy"))
    assert failure.value.code == code
