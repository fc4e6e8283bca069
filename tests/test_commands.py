"""The contract of the command line: streams, exit statuses and the result folder."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from hsu_cli import __version__
from hsu_cli.commands.manual import man_pages
from tests.support.files import (
    open_maps,
    read_csv,
    read_maps,
    read_run,
    read_spectra,
    write_envi,
    write_geotiff,
)
from tests.support.paths import ROOT, SAMPLE, TRUTH
from tests.support.small_scenes import small_scene


def test_version(hsu):
    assert hsu("--version").out == f"hsu {__version__}\n"


def test_help_loads_nothing_heavy():
    code = "from hsu_cli.commands.app import main; main(['unmix', '--help'])"
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-c", code], capture_output=True, text=True
    )
    loaded = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numpy", "scipy", "rasterio", "tifffile", "matplotlib", "h5py", "dask"}


def test_shell_completion():
    request = {
        "_HSU_COMPLETE": "complete_bash",
        "COMP_WORDS": "hsu unmix --method gr",
        "COMP_CWORD": "3",
    }
    run = subprocess.run(
        [sys.executable, "-m", "hsu_cli"], env=os.environ | request, capture_output=True, text=True
    )
    assert run.stdout.split() == ["gradpapa-lr", "gradpapa-nn"]


def test_man_pages_are_in_step():
    stored = {page.name: page.read_text(encoding="utf-8") for page in (ROOT / "man").iterdir()}
    assert stored == man_pages(), "run: python -m hsu_cli.commands.manual man"


def test_the_result_folder(hsu):
    hsu("unmix", SAMPLE, "-r 4 -o out")
    header, *rows = read_csv("out/endmembers.csv")
    assert header[:2] == ["band", "wavelength_nm"]
    assert [rows[0][:2], rows[-1][:2]] == [["1", "400.0"], ["80", "2500.0"]]
    with open_maps("out") as maps:
        assert (maps.driver, maps.dtypes[0], maps.crs.to_epsg()) == ("ENVI", "float32", 32633)
        assert list(maps.descriptions) == header[2:]
        assert np.isnan(maps.nodata)
    misfit = read_maps(SAMPLE.parent, "scene") - read_maps("out") @ read_spectra("out").T
    expected = np.sqrt((misfit**2).mean(-1, keepdims=True))
    np.testing.assert_allclose(read_maps("out", "residual"), expected, rtol=1e-3)
    run = read_run("out")
    assert run["format_version"] == 1
    assert (
        run["input"]["sha256"]
        == hashlib.sha256(SAMPLE.with_suffix(".img").read_bytes()).hexdigest()
    )
    assert run["iterations"] == len(run["objective"]) > 0


@pytest.mark.parametrize("options", ["", "--brightness fixed", "--method spa", "--preset paper"])
def test_the_outputs_alone_give_back_the_residual(hsu, options):
    shade = np.random.default_rng(0).uniform(0.5, 1.5, (14, 19, 1)).astype("f4")
    cube = small_scene()[0] * shade
    hsu("unmix", write_envi("s.hdr", cube), f"-r 3 --max-iter 50 {options} -o out")
    brightness = read_maps("out", "brightness")
    misfit = cube - brightness * (read_maps("out") @ read_spectra("out").T)
    expected = np.sqrt((misfit**2).mean(-1, keepdims=True))
    np.testing.assert_allclose(read_maps("out", "residual"), expected, rtol=1e-3, atol=1e-6)
    if options:
        assert (brightness == 1).all()
    else:
        np.testing.assert_allclose(brightness, shade, rtol=0.15)


def test_a_tiff_gives_the_same_result_as_envi_in_geotiff(hsu):
    cube = small_scene()[0]
    hsu("unmix", write_envi("s.hdr", cube), "-r 3 --max-iter 20 -o a")
    hsu("unmix", write_geotiff("t.tif", cube), "-r 3 --max-iter 20 -o b")
    assert Path("b/abundances.tif").exists()
    np.testing.assert_array_equal(read_maps("a"), read_maps("b"))


def test_init_spa_says_where_its_pixels_are(hsu):
    cube = small_scene()[0]
    record = hsu("init-spa", write_envi("s.hdr", cube), "-r 3 --window 1:,2: -o out --json").json
    spectra = [cube[material["row"], material["col"]] for material in record["materials"]]
    np.testing.assert_array_equal(read_spectra("out").T.astype(np.float32), spectra)


def test_estimate_r_prints_the_number_alone(hsu):
    assert hsu("estimate-r", SAMPLE).out == "4\n"


def test_tol_0_runs_every_iteration_without_a_warning(hsu):
    run = hsu("unmix", SAMPLE, "-r 4 --tol 0 --max-iter 37 -q -o out")
    assert (run.out, run.err) == ("", "")
    assert read_run("out")["iterations"] == 37


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("-r 81", "80 usable bands"),
        ("-r 0", "-r must be"),
        ("-r four", "-r must be"),
        ("-r 4 --method nmf", "Did you mean 'mvcnmf'?"),
        ("-r 4 --rank 0", "--rank"),
        ("-r 4 --tv nan", "--tv"),
        ("-r 4 --tol -1", "--tol"),
        ("-r 4 --nuclear-bound 0", "--nuclear-bound"),
        ("-r 4 --init nowhere", "nowhere does not exist"),
        ("-r 4 --window 0:1,0:3", "3 valid pixels"),
        ("-r 9 --window 0:3,0:4 --preset paper", "--rank"),
    ],
)
def test_bad_options_get_a_short_error_and_leave_nothing(hsu, options, cause):
    run = hsu("unmix", SAMPLE, options, "-o deep/out", status=2)
    assert cause in run.err.splitlines()[-1]
    assert run.out == ""
    assert not list(Path().iterdir())


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_progress_bar_with_the_objective(tmp_path):
    reader, terminal = os.openpty()
    words = ["unmix", SAMPLE, "-r", "4", "--tol", "0", "--max-iter", "300", "-o", tmp_path / "out"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(
        [sys.executable, "-m", "hsu_cli", *words], stderr=terminal, env=environment
    ):
        os.close(terminal)
        output = b""
        while b"Wrote" not in output:
            output += os.read(reader, 65536)
    os.close(reader)
    assert b"objective" in output


def test_the_sample_is_what_its_command_makes(hsu):
    command = next(
        line
        for line in (SAMPLE.parent / "README.md").read_text().splitlines()
        if line.startswith("hsu ")
    )
    hsu(command.removeprefix("hsu "))
    np.testing.assert_allclose(
        read_maps("sample_data", "scene"), read_maps(SAMPLE.parent, "scene"), atol=1e-6
    )
    assert sum(path.stat().st_size for path in SAMPLE.parent.rglob("*")) < 2_500_000


def test_simulate_blurs_caps_and_adds_the_stated_noise(hsu):
    hsu("simulate --from", TRUTH, "--blur 2 --max-purity 0.7 --snr 20 -o s")
    maps = read_maps("s/truth")
    clean = maps @ read_spectra("s/truth").T
    assert maps.max() == pytest.approx(0.7)
    np.testing.assert_allclose(maps.sum(-1), 1, atol=1e-5)
    noise = read_maps("s", "scene") - clean
    assert 10 * np.log10((clean**2).sum() / (noise**2).sum()) == pytest.approx(20, abs=0.05)


def test_the_papers_scene_has_maps_of_the_stated_rank(hsu):
    hsu("simulate -r 3 --size 30x40x10 --rank 6 -o s")
    values = np.linalg.svd(read_maps("s/truth").transpose(2, 0, 1), compute_uv=False)
    assert (values[:, 6] < 0.02 * values[:, 5]).all()


def test_the_chosen_settings_are_recorded_but_only_shown_on_request(hsu):
    assert "Using" not in hsu("unmix", SAMPLE, "-r 4 -o out").err
    assert "Using --brightness" in " ".join(read_run("out")["notices"])
    assert "Using" not in hsu("unmix", SAMPLE, ROOT / "sample_data/enmap", "-r 4 -o both").err
    assert "Using --brightness" in hsu("unmix", SAMPLE, "-r 4 -o verbose --verbose").err


def test_the_printed_accuracies_are_those_of_the_printed_confusion_matrix(hsu):
    hsu("init-spa", SAMPLE, "-r 3 -o out")
    table = hsu("evaluate out --classes class --truth", SAMPLE.with_name("samples.csv")).out
    matrix = table.partition("\n\n")[0]  # The intervals follow it.
    _, *class_rows, user_row, _ = (line.split() for line in matrix.splitlines())
    numbers = np.array([row[-4:] for row in class_rows], float)
    counts = numbers[:, :3]
    producers = counts.diagonal() / counts[:3].sum(axis=1)
    users = counts.diagonal() / counts.sum(axis=0)
    assert not np.allclose(producers, users)
    np.testing.assert_allclose(numbers[:3, 3], producers, rtol=1e-3)
    np.testing.assert_allclose(np.array(user_row[2:5], float), users, rtol=1e-3)
