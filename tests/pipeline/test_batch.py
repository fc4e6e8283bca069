"""Many scenes, and Dask. Every server here is the test's own, on loopback."""

import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

from hsu_cli.pipeline.run import run
from hsu_cli.results.stored import is_complete_result
from hsu_cli.runtime.workers import Workers
from tests.support.files import read_csv, read_maps, read_run, read_spectra, snapshot, write_envi
from tests.support.paths import ROOT, SAMPLE, TRUTH
from tests.support.runs import unmix_in_tiles

CUBE = read_maps(SAMPLE.parent, "scene")
QUICK = "-r 4"


@pytest.fixture
def scenes(hsu):
    return [write_envi(f"s{n}.hdr", np.roll(CUBE, 9 * n, 1)[:, :60]) for n in range(4)]


def statuses(folder):
    header, *rows = read_csv(f"{folder}/summary.csv")
    return [row[header.index("status")] for row in rows]


def assert_same_results(first, second):
    names = [
        p.relative_to(first)
        for p in Path(first).rglob("*")
        if p.suffix == ".img" or p.name == "endmembers.csv"
    ]
    assert names
    for name in names:
        assert (first / name).read_bytes() == (second / name).read_bytes()
    assert not list(Path(second).rglob(".hsu-*"))


def test_a_bad_scene_is_named_and_the_rest_finish_then_resume(hsu, scenes):
    whole = Path("s1.img").read_bytes()
    Path("s1.img").write_bytes(whole[:-8])
    assert "s1.hdr failed" in hsu("unmix", *scenes, QUICK, "-o out", status=1).err
    assert statuses("out") == ["done", "failed", "done", "done"]
    assert "--overwrite" in hsu("unmix", *scenes, QUICK, "-o out", status=2).err
    Path("s1.img").write_bytes(whole)
    Path("s2.img").write_bytes(whole)
    Path("out/s3/residual.img").unlink()
    before = snapshot("out/s0")
    hsu("unmix", *scenes, QUICK, "-o out --resume")
    assert statuses("out") == ["skipped", "done", "done", "done"]
    assert snapshot("out/s0") == before
    hsu("unmix", *scenes[:2], QUICK, "-o out --resume --seed 1")
    assert statuses("out") == ["done", "done"]
    assert "already done" in hsu("unmix s0.hdr", QUICK, "-o out/s0 --resume --seed 1").err


def test_a_result_that_predates_an_option_is_still_skipped(hsu):
    shutil.copytree(ROOT / "tests/fixtures/format_1", ".", dirs_exist_ok=True)
    record = read_run("result_tiff")
    del record["request"]["settings"]["anchor"], record["request"]["max_angle"]
    command = "unmix scene.hdr -r 3 --drop-bands 5 --format tiff --resume -o result_tiff"
    assert "already done" in hsu(command).err
    Path("result_tiff/run.json").write_text(json.dumps(record))
    assert "already done" in hsu(command).err
    assert "already done" not in hsu(command, "--anchor 3").err


def test_two_files_of_one_cube_are_refused_before_any_work(hsu, scenes):
    assert "share a folder" in hsu("unmix s0.hdr s1.hdr s0.img -r 4 -o out", status=2).err
    assert not Path("out").exists()


def test_shared_endmembers_serve_scenes_that_each_lack_a_material(hsu):
    truth = read_maps(TRUTH)
    for lacking in (0, 1):
        part = np.where(truth[..., [lacking]] > 0, np.nan, CUBE).astype("f4")
        part[..., 5 + lacking] = 0
        write_envi(f"s{lacking}.hdr", part)
    command = ("unmix s0.hdr s1.hdr --shared-endmembers -o out --resume",)
    hsu(*command)
    np.testing.assert_array_equal(read_spectra("out/s0"), read_spectra("out/s1"))
    assert read_spectra("out/s0").shape == (78, 4)
    hsu("evaluate out/s0 --max sad_degrees=0.5 --max abundance_rmse=0.01 --truth", TRUTH)
    hsu(*command)
    assert statuses("out") == ["skipped", "skipped"]
    write_envi("s1.hdr", CUBE[..., :70])
    assert "differ in their bands" in hsu(*command, status=2).err


def test_without_dask_the_error_says_how_to_install_it(hsu, scenes, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[cluster]" in hsu("unmix", *scenes, QUICK, "--jobs 2 -o out", status=2).err


def test_local_workers_listen_on_loopback_and_give_the_serial_tiles(hsu):
    unmix_in_tiles(SAMPLE, "serial")
    with Workers(jobs=2) as workers:
        unmix_in_tiles(SAMPLE, "spread", workers=workers)
        family = [psutil.Process(), *psutil.Process().children(recursive=True)]
        sockets = [
            c for process in family for c in process.net_connections() if c.status == "LISTEN"
        ]
    assert len(sockets) >= 3
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
    assert_same_results("serial", "spread")


def test_trials_on_workers_equal_the_serial_ones(hsu):
    command = (
        "compare",
        SAMPLE,
        "--methods vca,gradpapa-lr --trials 2 --snr 30 --no-report --json --truth",
        TRUTH,
    )
    serial, spread = (hsu(*command, f"--jobs {n} -o c{n}").json["results"] for n in (1, 2))
    for key in ("mse_endmembers", "mse_abundances_std"):
        assert [row[key] for row in spread] == [row[key] for row in serial]


@pytest.fixture
def cluster(hsu):
    """A scheduler and two worker processes, which start in another folder than the client."""
    Path("dask").mkdir()
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared += ["--scheduler-file", "scheduler.json"]
    worker = ["worker", "--no-nanny", "--nthreads", "1", "--local-directory", "."]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *role, *shared], cwd="dask", stderr=subprocess.DEVNULL
        )
        for role in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        from distributed import Client

        with Client(scheduler_file="dask/scheduler.json", timeout=60) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(Path("dask/scheduler.json").read_text())["address"], processes
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_worker_killed_in_the_middle_of_a_scene_loses_nothing(hsu, scenes, cluster):
    address, (_, *workers) = cluster
    slow = f"{QUICK} --tol 0 --max-iter 400"
    hsu("unmix", *scenes, slow, "-o serial")

    def kill_when_both_are_busy():
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            if len(list(Path("spread").glob(".hsu-partial*/"))) >= 2:
                return workers[0].kill()
            time.sleep(0.01)
        return None

    killer = threading.Thread(target=kill_when_both_are_busy)
    killer.start()
    hsu("unmix", *scenes, slow, f"--scheduler {address} -o spread")
    killer.join()
    assert workers[0].wait(5) != 0
    assert statuses("spread") == ["done"] * 4
    assert_same_results("serial", "spread")


def kill_worker_on_task_one(number):
    if number == 1:
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(30)
    return number


def test_a_task_that_kills_every_worker_fails_alone(monkeypatch):
    """Dask does not replace a worker that dies as it starts. Here it replaces none."""

    async def stay_dead(*_):
        pass

    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr("distributed.Nanny._on_worker_exit", stay_dead)
    monkeypatch.setattr("hsu_cli.runtime.workers._RESTART_SECONDS", 1)
    with Workers(jobs=2) as workers:
        answers = list(
            workers.map(kill_worker_on_task_one, range(4), lambda _, reason: reason[:15])
        )
    assert answers == [0, "Its worker died", 2, 3]


def test_a_cluster_without_workers_and_then_without_a_scheduler(hsu, scenes, cluster):
    import dask

    address, (scheduler, *workers) = cluster
    for worker in workers:
        worker.kill()
    words = ["unmix", *scenes, "-r", "4", "--scheduler", address, "-o", "out"]
    with dask.config.set({"distributed.scheduler.no-workers-timeout": "1s"}):
        assert "has no workers. Start one" in hsu(*words, status=2).err
    command = [sys.executable, "-m", "hsu_cli", *words]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        assert "has no workers. Waiting up to 30 s" in process.stderr.readline()
        scheduler.kill()
        assert process.wait(90) == 2
        (line,) = process.stderr.read().splitlines()
    assert line.startswith(f"Error: Lost the Dask scheduler at {address}.")
    assert not Path("out").exists()


def test_a_second_batch_is_refused_and_leaves_the_first_alone(hsu, scenes, monkeypatch):
    def with_a_rival(*arguments):
        scratch = list(Path("out").rglob(".hsu-partial*"))
        for rival in ((*scenes, "--resume"), ("s1.hdr",)):
            assert "Another run" in hsu("unmix", *rival, QUICK, "-o out", status=2).err
        assert all(path.exists() for path in scratch)
        return run(*arguments)

    monkeypatch.setattr("hsu_cli.pipeline.write.run", with_a_rival)
    hsu("unmix", *scenes[:2], QUICK, "-o out --resume")
    assert statuses("out") == ["done", "done"]


def test_every_scene_can_be_repeated_after_an_interrupted_overwrite(hsu, scenes, monkeypatch):
    def interrupted(file, *arguments):
        if file.path.stem == "s1":
            signal.raise_signal(signal.SIGTERM)
        return run(file, *arguments)

    command = ("unmix", *scenes[:2], "--shared-endmembers --overwrite -o out")
    hsu(*command, "-r 4")
    table = Path("out/shared_endmembers.csv").read_bytes()
    assert table == Path("out/s1/endmembers.csv").read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr("hsu_cli.pipeline.write.run", interrupted)
        hsu(*command, "-r 3", status=143)
    assert Path("out/shared_endmembers.csv").read_bytes() == table
    for scene, materials in (("s0", 3), ("s1", 4)):
        hsu(f"rerun out/{scene} -o {scene}")
        assert read_spectra(scene).shape[1] == materials
        assert_same_results(f"out/{scene}", scene)
        assert read_run(f"out/{scene}")["request"]["endmembers"] == "../shared_endmembers.csv"


def test_every_scenes_folder_lies_inside_the_output(hsu):
    names = ["...npy", "..npy", "summary.csv.npy", ".hsu-earlier.npy"]
    for name in names:
        np.save(name, CUBE[:20, :20])
    hsu("unmix", *names, "-r 3 -o deep/out")
    assert [path.name for path in Path("deep").iterdir()] == ["out"]
    assert {path.parent.name for path in Path("deep/out").glob("*/run.json")} == {
        f"_{name}" for name in names
    }


def test_the_summary_has_each_materials_cover(hsu, scenes):
    Path("s0.img").write_bytes(b"")
    hsu("unmix", *scenes[:2], "-o out --endmembers", TRUTH, status=1)
    header, failed, done = read_csv("out/summary.csv")
    assert header[-4:] == [f"cover {name}" for name in read_csv(TRUTH / "endmembers.csv")[0][-4:]]
    assert failed[-4:] == [""] * 4
    np.testing.assert_allclose(np.array(done[-4:], float), read_maps("out/s1").mean((0, 1)), 1e-4)


@pytest.mark.parametrize("file_format", ["tiff", "envi"])
def test_resume_redoes_a_result_with_any_file_cut_short(hsu, scenes, file_format):
    command = "unmix", scenes[0], QUICK, "--method spa -o out --resume --format", file_format
    hsu(*command, report=True)
    assert "Skipped" in hsu(*command, report=True).err
    for name in read_run("out")["files"]:
        whole = Path("out", name).read_bytes()
        Path("out", name).write_bytes(whole[: len(whole) * 2 // 3].rstrip())
        assert not is_complete_result(Path("out")), name
        Path("out", name).write_bytes(whole)
    maps = next(Path("out").glob("abundances.[ti]*"))
    maps.write_bytes(maps.read_bytes()[:-2000])
    assert "Skipped" not in hsu(*command, report=True).err
    assert is_complete_result(Path("out"))


def test_resume_redoes_the_scenes_that_an_earlier_release_shared(hsu):
    shutil.copytree(ROOT / "tests/fixtures/format_1/hsu_0.2.0", ".", dirs_exist_ok=True)
    shutil.rmtree("shared/june")
    command = read_run("shared/may")["command"].removeprefix("hsu ").replace("--no-report", "")
    for expected in (["done", "done"], ["skipped", "skipped"]):
        hsu(command, "--resume")
        assert statuses("shared") == expected
    np.testing.assert_array_equal(read_spectra("shared/june"), read_spectra("shared/may"))


def test_a_batch_in_which_all_failed_says_so(hsu):
    assert "only the errors" in hsu("unmix a.hdr b.hdr -o out", status=1).err


def test_a_failed_scene_has_the_code_that_it_has_alone(hsu):
    write_envi("good.hdr", CUBE[:20, :20])
    write_envi("dark.hdr", 0 * CUBE[:20, :20])
    Path("cut.hdr").write_text("not a header")
    bad = ["dark.hdr", "cut.hdr", "absent.hdr"]
    flags = "-r 3 --method spa --json -o"
    scenes = hsu("unmix good.hdr", *bad, flags, "out", status=1).json["scenes"]
    alone = [hsu("unmix", path, flags, "one", status=2).json["code"] for path in bad]
    assert [scene["code"] for scene in scenes] == [None, *alone]


def test_a_rerun_under_another_version_measures_the_difference(hsu, scenes):
    hsu("unmix", scenes[0], QUICK, "-o old --method spa")
    record, spectra = read_run("old"), read_spectra("old")
    record["versions"]["hsu"], record["request"]["settings"]["method"] = "0.1.0", "gradpapa-lr"
    Path("old/run.json").write_text(json.dumps(record))
    messages = hsu("rerun old -o new").err
    pair = [values / np.linalg.norm(values, axis=0) for values in (spectra, read_spectra("new"))]
    worst = np.degrees(np.arccos((pair[0].T @ pair[1]).max(axis=1).min()))
    assert f"{worst:.2g} degrees" in messages
