"""`--preset paper` against the paper's figures and the plain transcription."""

import numpy as np
import pytest

from hsu_cli.numerics.metrics import matched_mse
from tests.support import transcription as plain
from tests.support.files import read_maps, read_run, read_spectra, write_envi
from tests.support.small_scenes import small_scene


@pytest.mark.parametrize(("materials", "limit"), [(5, 2e-5), (10, 3e-5)])
def test_the_papers_synthetic_experiment(hsu, materials, limit):
    hsu(f"simulate -r {materials} --size 100x100x100 --rank 30 --snr 25 -o s")
    for variant in ("gradpapa-lr --rank 30", "gradpapa-nn"):
        for start in ("spa", "gaussian"):
            options = f"--preset paper --tv 0 --method {variant} --init {start}"
            hsu(f"unmix s/scene.hdr -r {materials} {options} -o out --overwrite")
            hsu(f"evaluate out --truth s/truth --max mse_endmembers={limit}")
            np.testing.assert_allclose(read_maps("out").sum(-1), 1, atol=1e-5)


@pytest.mark.parametrize("shape", [(30, 44), (44, 30)])
@pytest.mark.parametrize(
    ("options", "project"),
    [
        ("--rank 7", plain.rank_set(7)),
        ("--method gradpapa-nn --nuclear-bound 30", plain.nuclear_ball(30)),
    ],
)
def test_the_fast_loop_follows_the_transcription(hsu, shape, options, project):
    cube = small_scene(*shape, bands=40)[0]
    write_envi("s.hdr", cube)
    hsu("init-spa s.hdr -r 3 -o start")
    hsu(f"unmix s.hdr -r 3 --preset paper --max-iter 40 --tol 0 --tv 1e-3 {options} -o out")
    start = read_spectra("start") / cube.max(), read_maps("start").reshape(-1, 3).T
    planes = cube.transpose(2, 0, 1) / cube.max()
    spectra, abundances, history = plain.transcription(
        planes, start, project, 1e-3, max_iter=40, tol=0
    )
    np.testing.assert_allclose(read_spectra("out"), spectra * cube.max(), atol=2e-3)
    np.testing.assert_allclose(read_maps("out").reshape(-1, 3).T, abundances, atol=1e-2)
    np.testing.assert_allclose(read_run("out")["objective"], history, rtol=2e-2)


def test_lr_follows_the_transcription_on_mixed4(hsu, data):
    hsu("simulate --from", data / "urban4/truth", "--blur 2 --max-purity 0.7 --snr 30 -o s")
    hsu("init-spa s/scene.hdr -r 4 -o start")
    hsu("unmix s/scene.hdr -r 4 --preset paper --max-iter 30 --tol 0 -o out")
    planes = read_maps("s", "scene").transpose(2, 0, 1)
    start = read_spectra("start") / planes.max(), read_maps("start").reshape(-1, 4).T
    spectra, _, _ = plain.transcription(
        planes / planes.max(), start, plain.rank_set(102), max_iter=30, tol=0
    )
    assert matched_mse(spectra, read_spectra("out")) < 1e-4


@pytest.mark.parametrize("preset", ["paper", "auto"])
def test_a_masked_border_is_the_same_as_no_border(hsu, preset):
    cube = small_scene()[0]
    write_envi("plain.hdr", cube)
    write_envi("framed.hdr", np.pad(cube, ((2, 1), (0, 4), (0, 0)), constant_values=np.nan))
    for name in ("plain", "framed"):
        hsu(f"unmix {name}.hdr -r 3 --preset {preset} --max-iter 50 -o {name}")
    framed = read_maps("framed")
    np.testing.assert_array_equal(framed[2:-1, :-4], read_maps("plain"))
    assert np.isnan(framed[:2]).all()


@pytest.mark.parametrize("options", ["--preset paper --rank 12", "--preset auto"])
def test_masked_holes_do_not_pull_on_their_neighbours(hsu, options):
    cube = small_scene(40, 50)[0]
    holes = np.random.default_rng(0).random((40, 50)) < 0.1
    holes[10:18, 20:30] = True
    write_envi("whole.hdr", cube)
    write_envi("holed.hdr", np.where(holes[..., None], np.nan, cube).astype(np.float32))
    hsu("init-spa holed.hdr -r 3 -o start")
    for name in ("whole", "holed"):
        hsu(f"unmix {name}.hdr --init start {options} --max-iter 60 -o {name}")
    assert np.abs(read_maps("holed") - read_maps("whole"))[~holes].max() < 0.02
    assert np.isnan(read_maps("holed")[holes]).all()


def test_the_presets_settings_are_the_papers(hsu):
    write_envi("s.hdr", small_scene(21, 30, 40)[0])
    lr = hsu("unmix s.hdr -r 3 --preset paper -o lr --json").json["settings"]
    nn = hsu("unmix s.hdr -r 3 --preset paper --method gradpapa-nn -o nn --json").json["settings"]
    assert (lr["rank"], lr["tv"], lr["tol"], lr["max_iter"]) == (10, 1e-4, 1e-5, 2500)
    assert nn["nuclear_bound"] == 60
