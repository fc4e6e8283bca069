"""An experiment from flags, from a file and from Python: its draws, its rows and its limits."""

import hashlib
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import hsu_cli
from tests.support.files import write_envi, write_reference
from tests.support.runs import SPY, read_trials, write_scene
from tests.support.small_scenes import small_scene

COMPARE = "compare --no-report --json"


@pytest.fixture
def cube(hsu):
    return write_scene()


def test_flags_a_file_and_python_give_the_same_rows(hsu):
    write_scene("data")
    Path("data/e.toml").write_text(
        'trials = 2\nsnr = [25, inf]\nseed = 3\n[[scenes]]\ncube = "s.hdr"\ntruth = "truth"\n'
        'drop_bands = [1, 2]\n[[methods]]\nmethod = "vca"\n'
        '[[methods]]\nmethod = "gradpapa-lr:paper"\nmax_iter = 5\n',
        encoding="utf-8-sig",
        newline="\r\n",
    )
    flags = "--trials 2 --snr 25,inf --seed 3 --drop-bands 1-2 --max-iter 5 --truth data/truth"
    hsu(COMPARE, "data/s.hdr --methods vca,gradpapa-lr:paper -o flags", flags)
    hsu(COMPARE, "data/e.toml -o file")
    hsu_cli.compare("data/e.toml", "python", report=False)
    rows = read_trials("flags")
    assert [(row["snr"], row["seed"]) for row in rows[:6:2]] == [("25.0", "3")] * 2 + [("", "3")]
    assert len({row["mse_endmembers"] for row in rows[:4]}) == 4
    assert rows == read_trials("file") == read_trials("python")


def test_all_methods_see_one_draw_with_the_stated_noise_and_each_trial_another(hsu, cube):
    cube[:5] = np.nan
    write_envi("s.hdr", cube)
    Path("spy.py").write_text(SPY)
    spies = "".join(f'[[methods]]\nfunction = "spy.py:unmix"\ntag = "{tag}"\n' for tag in "ab")
    Path("e.toml").write_text(f'trials = 2\nsnr = 20\n[[scenes]]\ncube = "s.hdr"\n{spies}')
    hsu(COMPARE, "e.toml -r 3 -o c")
    first, second = (np.load(f"a-{seed}.npy") - cube for seed in (0, 1))
    np.testing.assert_array_equal(np.load("b-1.npy"), np.load("a-1.npy"))
    assert np.isnan(np.load("a-0.npy")[:5]).all()
    assert 10 * np.log10(np.nanmean(cube**2) / np.nanvar(first)) == pytest.approx(20, abs=0.3)
    assert abs(np.corrcoef(first[5:].ravel(), second[5:].ravel())[0, 1]) < 0.1


def test_each_trial_of_a_simulation_is_the_scene_that_the_command_makes(hsu):
    recipe = 'materials = 3, size = "12x14x20", blur = 1, max_purity = 0.9, snr = 35, seed = 7'
    Path("e.toml").write_text(f"trials = 2\n[[scenes]]\nsimulate = {{ {recipe} }}\n")
    hsu(COMPARE, "e.toml --methods spa -o c")
    hsu("simulate -r 3 --size 12x14x20 --blur 1 --max-purity 0.9 --snr 35 --seed 8 -o s")
    (row,) = hsu(COMPARE, "s/scene.hdr --truth s/truth --methods spa -o d").json["results"]
    first, second = (float(trial["abundance_rmse"]) for trial in read_trials("c"))
    assert first != second == pytest.approx(row["abundance_rmse"], rel=1e-4)


def test_a_simulation_at_a_listed_level_has_that_noise_alone(hsu):
    scene = '[[scenes]]\nsimulate = { size = "12x12x30", rank = 3'
    Path("listed.toml").write_text(f"snr = 50\n{scene} }}")
    Path("own.toml").write_text(f"{scene}, snr = 50 }}")
    for name in ("listed", "own"):
        hsu(COMPARE, f"{name}.toml --methods spa --trials 2 -o {name}")
    assert [row | {"snr": ""} for row in read_trials("listed")] == read_trials("own")


def test_a_random_start_from_the_seed_is_not_the_simulated_truth(hsu):
    Path("e.toml").write_text('[[scenes]]\nsimulate = { size = "12x12x30", rank = 3 }')

    def start_at_random(cube, materials, seed):
        spectra = np.random.default_rng(seed).standard_normal((30, materials))
        return spectra.clip(0), np.ones((12, 12, materials))

    (row,) = hsu_cli.compare("e.toml", methods={"random": start_at_random})["results"]
    assert row["method"] == "random"
    assert row["sad_degrees"] > 20


def test_a_methods_table_takes_the_settings_of_unmix_and_flags_replace_them(hsu, cube):
    Path("e.toml").write_text(
        '[[scenes]]\ncube = "s.hdr"\nmaterials = 3\ntol = 0\n'
        '[[methods]]\nname = "a"\nmethod = "gradpapa-lr"\npreset = "paper"\ninit = "truth"\n'
        "rank = 4\ntv = 0.001\nmax_iter = 50\nextrapolate = false\n"
        '[[methods]]\nname = "A"\nmethod = "mvntf"\ninit = "gaussian"\nseed = 5\n'
        "weights = { delta = 0.2 }\n"
    )
    hsu(COMPARE, "e.toml --max-iter 4 -o c")
    paper = {"preset": "paper", "init": "truth", "rank": 4, "tv": 0.001, "extrapolate": False}
    tensor = {"method": "mvntf", "init": "gaussian", "seed": 5, "weights": {"delta": 0.2}}
    for folder, settings in (("a", paper), ("A (2)", tensor)):
        expected = hsu_cli.unmix("s.hdr", 3, max_iter=4, tol=0, **settings)
        result = hsu_cli.load_result(Path("c/results", folder))
        np.testing.assert_allclose(result.abundances, expected.abundances, atol=1e-5)


def test_several_cubes_have_a_truth_each_and_a_record_of_their_checksums(hsu):
    write_scene("a")
    hsu("simulate -r 4 --size 12x14x20 --snr 60 -o b")
    write_envi("b/s.hdr", hsu_cli.read_cube("b/scene.hdr").data)
    command = COMPARE, "a/s.hdr b/s.hdr --methods spa --truth a/truth --truth b/truth"
    record = hsu(*command, "-o c").json
    scenes = record["experiment"]["scenes"]
    assert [(scene["name"], scene["materials"]) for scene in scenes] == [("a/s", 3), ("b/s", 4)]
    assert all(row["sad_degrees"] < 10 for row in record["results"])
    assert {"hsu", "python", "numpy", "scipy"} <= record["versions"].keys()
    files = {file["path"]: file["sha256"] for file in scenes[1]["files"]}
    assert {"../b/s.hdr", "../b/truth/abundances.tif"} <= files.keys()
    for path, digest in files.items():
        assert hashlib.sha256(Path("c", path).read_bytes()).hexdigest() == digest
    assert Path("c/results/b-s/spa/endmembers.csv").is_file()
    assert "3 truths" in hsu(*command, "--truth a/truth -o d", status=2).json["error"]


def test_the_result_of_a_noisy_draw_is_not_passed_off_as_that_of_the_file(hsu, cube):
    hsu(COMPARE, "s.hdr -r 3 --methods spa --snr 10,inf -o c")
    hsu("rerun c/results/no-noise/spa -o same")
    hsu("rerun c/results/10dB/spa -o other", status=2)


def test_results_of_one_name_are_trials_of_one_method(hsu, cube):
    _, spectra, maps = small_scene()
    savemat("exact.mat", {"M": spectra, "A": maps})
    np.savez("flat.npz", M=spectra, A=np.full_like(maps, 1 / 3))
    write_reference("x=y", spectra, maps)
    results = "--result hers=exact.mat --result x=y --result hers=flat.npz"
    run = hsu(COMPARE, "s.hdr --truth truth --methods spa -o c", results)
    _, hers, other = run.json["results"]
    assert (hers["method"], hers["trials"], other["method"]) == ("hers", 2, "x=y")
    assert hers["abundance_rmse"] == pytest.approx(np.std(maps) / 2, rel=1e-3)
    for refused in ("--snr 20", "s.hdr", "--result hers=gone.mat"):
        hsu(COMPARE, "s.hdr -r 3 -o d", results, refused, status=2)


def test_the_time_limit_stops_our_methods_too(hsu, cube):
    endless = "--methods mvntf,spa --max-iter 100000000 --tol 0"
    slow, quick = hsu(COMPARE, "s.hdr -r 3 --time-limit 0.5 -o c", endless).json["results"]
    assert "0.5 s" in slow["error"]
    assert quick["error"] is None


def test_limits_gate_the_means_and_a_failure_meets_none(hsu, cube):
    command = COMPARE, "s.hdr --truth truth --overwrite -o c --max"
    assert hsu(*command, "sad_degrees=5 --methods spa").json["exceeded"] == []
    run = hsu(*command, "sad_degrees=5 --methods spa --snr 10,60", status=1)
    (message,) = run.json["exceeded"]
    assert "10 dB" in message
    assert run.json["code"] == "limit-exceeded"
    assert len(read_trials("c")) == 2
    assert "fcls" in hsu(*command, "seconds=99 --methods spa,fcls", status=1).json["error"]
    for truth in ("", "--truth truth/endmembers.csv"):
        run = hsu(COMPARE, "s.hdr -r 3 --max abundance_rmse=1 -o d", truth, status=2)
        assert run.json["code"] == "no-figure"


def test_a_methods_own_limit_holds_for_it_alone(hsu, cube):
    Path("e.toml").write_text(
        '[[scenes]]\ncube = "s.hdr"\ntruth = "truth"\n[[methods]]\nmethod = "spa"\n'
        '[[methods]]\nmethod = "vca"\nmax = { sad_degrees = 0 }\n'
    )
    (message,) = hsu(COMPARE, "e.toml -o c", status=1).json["exceeded"]
    assert "vca" in message


SCENE = '[[scenes]]\ncube = "s.hdr"\ntruth = "truth"\n'
START = SCENE + '[[methods]]\nfunction = "spy.py:unmix"\n'


@pytest.mark.parametrize(
    ("text", "facts"),
    [
        ("trails = 2\n" + START, ["'trails'", "'trials'"]),
        ("trials = true\n" + START, ["trials must"]),
        ("snr = [nan]\n" + START, ["snr must"]),
        ("max = { sad = 1, second = 1 }\n" + START, ["'sad'", "sad_degrees"]),
        (START + '[[methods]]\nmethod = "gradpapa_lr"', ["[[methods]] 2", "'gradpapa-lr'?"]),
        (START + '[[methods]]\nmethod = "spa"\nmax-iter = 1', ["[[methods]] 2", "'max_iter'?"]),
        (START + '[[methods]]\nmethod = "mvntf"\nrank = "3"', ["[[methods]] 2", "rank must"]),
        (START + '[[methods]]\nmethod = "mvntf"\ninit = "gausian"', ["'gaussian'?"]),
        (START + '[[methods]]\nmethod = "mvntf"\ninit = "gone.csv"', ["gone.csv"]),
        (START + '[[methods]]\nmethod = "mvntf"\nweights = { detla = 1 }', ["'delta'?"]),
        (START + '[[methods]]\nfuncton = "spy.py:unmix"', ["'function'?"]),
        (START + '[[methods]]\nfunction = "spy.py"', ["FILE.py:FUNCTION"]),
        (START + '[[methods]]\nfunction = "gone.py:f"', ["[[methods]] 2", "gone.py"]),
        (START + '[[methods]]\ncommand = "octave run.m"', ["list of words"]),
        (START + '[[methods]]\nresults = "truth"\nscene = "t"', ["'t'"]),
        (START + '[[methods]]\nname = "a"\nmethod = "spa"\n' * 2, ["[[methods]] 3", "'a'"]),
        (START + SCENE + "drop_band = 3", ["[[scenes]] 2", "'drop_bands'?"]),
        (START + SCENE + 'name = "late"\nmaterials = 30', ["'late'", "30"]),
        (START + '[[scenes]]\ncube = "gone.hdr"', ["[[scenes]] 2", "gone.hdr"]),
        (START + '[[scenes]]\ncube = "file:///s.hdr"', ["URL"]),
        (START + "[[scenes]]\nsimulate = { matrials = 3 }", ["'materials'?"]),
        (START + '[[scenes]]\nsimulate = { size = "9x9" }', ["size must"]),
        (START + "[[scenes]]\nsimulate = 3", ["simulate must"]),
        (START + '[[scenes]]\nname = "empty"', ["cube or simulate"]),
        ('[scenes]\ncube = "s.hdr"', ["[[scenes]]"]),
        ("trials = 1\ntrials 2", ["line 2"]),
    ],
)
def test_a_fault_in_the_file_is_named_before_any_work(hsu, cube, text, facts):
    Path("spy.py").write_text(SPY)
    Path("e.toml").write_text(text)
    message = hsu(COMPARE, "e.toml -o c", status=2).json["error"]
    assert [fact for fact in facts if fact not in message] == []
    assert not Path("c").exists()
    assert not Path("calls.txt").exists()


def test_memory_does_not_grow_with_the_trials(hsu):
    Path("e.toml").write_text('snr = 30\n[[scenes]]\nsimulate = { size = "60x60x8" }')

    def peak_bytes(trials):
        tracemalloc.start()
        hsu_cli.compare("e.toml", methods="spa", trials=trials)
        _, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return peak

    hsu_cli.compare("e.toml", methods="spa", trials=2)  # Whatever is imported late is now loaded.
    one_trials_maps = 60 * 60 * 4 * 4
    assert peak_bytes(12) - peak_bytes(2) < 5 * one_trials_maps
