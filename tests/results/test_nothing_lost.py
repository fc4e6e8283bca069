"""No failure leaves a folder that looks complete, or harms an earlier result or an input."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from pathlib import Path

import numpy as np
import pytest

from hsu_cli import HsuError
from hsu_cli.results.folder import output_file, output_folder
from hsu_cli.results.lock import LockedError, hold_lock
from tests.support.files import read_run, snapshot, write_envi
from tests.support.paths import SAMPLE, TRUTH
from tests.support.small_scenes import small_scene

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")
QUICK = ("init-spa", SAMPLE, "-r 4")
ENDLESS = ("--tol", 0, "--max-iter", 10**8)


def start_hsu(*words, **options):
    command = [sys.executable, "-m", "hsu_cli", *map(str, words)]
    return subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **options)


def heed_ctrl_c():
    """Undo a shell's way of shielding background jobs from SIGINT and SIGHUP."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def wait_for(process, pattern, count=1):
    while len(list(Path().glob(pattern))) < count:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.02)


def visible_files(folder):
    return {path: data for path, data in snapshot(folder).items() if ".hsu-" not in str(path)}


@posix
@pytest.mark.parametrize(
    ("name", "status"), [("SIGINT", 130), ("SIGTERM", 143), ("SIGHUP", 129), ("SIGKILL", -9)]
)
@pytest.mark.parametrize("earlier", [False, True])
def test_a_signal_during_the_work(hsu, name, status, earlier):
    if earlier:
        hsu(*QUICK, "-o out")
    before = snapshot(".")
    endless = ["-r", 4, *ENDLESS, "-o", "out", "--overwrite"]
    with start_hsu("unmix", SAMPLE, *endless, preexec_fn=heed_ctrl_c) as process:
        wait_for(process, "**/.hsu-partial*")
        time.sleep(0.4)
        process.send_signal(getattr(signal, name))
        assert process.wait(30) == status
        assert "Traceback" not in process.stderr.read()
    assert (visible_files(".") if name == "SIGKILL" else snapshot(".")) == before
    hsu(*QUICK, "-o out --overwrite")
    assert not list(Path().rglob(".hsu-*"))


@pytest.mark.parametrize("swallowed", [False, True])
def test_a_signal_stops_the_run_once_even_if_a_library_swallows_it(hsu, monkeypatch, swallowed):
    steps = []

    def work(*_):
        try:
            with suppress(BaseException) if swallowed else nullcontext():
                signal.raise_signal(signal.SIGTERM)
            for _ in range(200):
                time.sleep(0.05)
            steps.append("went on")
        finally:
            signal.raise_signal(signal.SIGTERM)
            time.sleep(0.7)
            steps.append("tidied")

    monkeypatch.setattr("hsu_cli.pipeline.write.run", work)
    hsu(*QUICK, "-o out", status=143)
    assert steps == ["tidied"]
    assert not list(Path().iterdir())


@posix
def test_a_hangup_under_nohup_costs_nothing(hsu):
    def nohup():
        signal.signal(signal.SIGHUP, signal.SIG_IGN)

    with start_hsu(
        "unmix", SAMPLE, "-r", 4, "-o", "out", "--no-report", preexec_fn=nohup
    ) as process:
        wait_for(process, ".hsu-partial*")
        process.send_signal(signal.SIGHUP)
        assert process.wait(60) == 0


def in_a_shell(line):
    command = f'hsu() {{ "{sys.executable}" -m hsu_cli "$@"; }}; set -o pipefail; {line}'
    return subprocess.run(["bash", "-c", command], capture_output=True, text=True, check=False)


@posix
@pytest.mark.parametrize("plumbing", ["2>&1 | head -1", "2>&1 | true", "2>&-", ">&- 2>&- <&-"])
def test_a_message_that_cannot_be_shown_does_not_cost_the_run(hsu, plumbing):
    run = in_a_shell(f'hsu unmix "{SAMPLE}" -r 4 --no-report -o out {plumbing}')
    assert (run.returncode, run.stderr) == (0, "")
    assert "Wrote" not in run.stdout
    assert len(read_run("out")["materials"]) == 4


@posix
def test_a_long_table_may_lose_its_reader_midway(hsu):
    hsu("init-spa", SAMPLE, "-r 4 -o out")
    np.save("zones.npy", np.arange(60 * 72).reshape(60, 72) // 4)  # Its table overfills a pipe.
    run = in_a_shell("hsu stats out -q --zones zones.npy | head -1")
    assert (run.returncode, run.stderr, run.stdout.count("\n")) == (0, "", 1)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("line", "status", "error"),
    [
        (f'info "{SAMPLE}" -q >&-', 0, ""),
        ("--help | true", 0, ""),
        (f'info "{SAMPLE}" --json 2>/dev/full', 0, ""),
        ("info absent.hdr 2>&-", 2, ""),
        ("info --wrong 2>&1 | true", 2, ""),
        (f'info "{SAMPLE}" -q --json >/dev/full', 2, "Error: Cannot write to standard output"),
    ],
)
def test_only_an_answer_that_was_wanted_and_lost_changes_the_status(line, status, error):
    run = in_a_shell(f"hsu {line}")
    assert (run.returncode, run.stderr.partition(": No space")[0]) == (status, error)


@pytest.mark.parametrize("made", ["never", "before", "meanwhile"])
def test_a_second_run_into_one_folder_is_refused(hsu, made):
    if made == "before":
        Path("out").mkdir()
    with output_folder(Path("out"), overwrite=False) as first:
        (first.path / "first").touch()
        if made == "meanwhile":
            Path("out").mkdir()
        for second in ("out", "out --overwrite", f"../{Path.cwd().name}/out"):
            assert "Another run is writing" in hsu(*QUICK, "-o", second, status=2).err
        hsu(*QUICK, "-o other")
    assert sorted(os.listdir()) == ["other", "out"]  # noqa: PTH208
    assert [path.name for path in Path("out").iterdir()] == ["first"]


def test_a_second_writer_of_one_file_is_refused(hsu):
    with output_file(Path("scores.csv"), overwrite=False):
        run = hsu("evaluate", TRUTH, "--truth", TRUTH, "-o scores.csv", status=2)
    assert "Another run is writing scores.csv" in run.err


@posix
@pytest.mark.parametrize("exists", [False, True])
def test_without_locks_the_slower_run_still_replaces_nothing(hsu, monkeypatch, exists):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    def slower():
        with output_folder(Path("out"), overwrite=False) as output:
            (output.path / "run.json").write_text("slower")
            hsu(*QUICK, "-o out")

    monkeypatch.setattr("fcntl.flock", unsupported)
    if exists:
        Path("out").mkdir()
    with pytest.raises(HsuError, match="not empty"):
        slower()
    assert len(read_run("out")["materials"]) == 4
    assert not list(Path().rglob(".hsu-*"))


def test_only_one_of_many_racing_writers_is_ever_at_work(hsu):
    inside = []
    writer_counts = []

    def race(_):
        for _ in range(150):
            with suppress(LockedError), hold_lock(Path("new/folder/lock")):
                inside.append(1)
                time.sleep(0.0002)
                writer_counts.append(len(inside))
                inside.pop()

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(race, range(4)))
    assert set(writer_counts) == {1}


@posix
def test_ctrl_c_during_a_batch_on_workers(hsu):
    scenes = [write_envi(f"s{number}.hdr", small_scene()[0]) for number in range(2)]
    endless = ["-r", 3, *ENDLESS, "--jobs", 2, "-o", "out"]
    with start_hsu(
        "unmix", *scenes, *endless, preexec_fn=heed_ctrl_c, start_new_session=True
    ) as process:
        wait_for(process, "out/.hsu-partial*/", 2)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    assert not Path("out").exists()


@posix
@pytest.mark.parametrize("file_format", ["envi", "tiff"])
def test_a_full_disk(hsu, file_format):
    import resource

    hsu(*QUICK, "-o out")
    before = snapshot(".")
    words = ["init-spa", SAMPLE, "-r", 4, "--format", file_format, "-o", "out", "--overwrite"]
    with start_hsu(
        *words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999))
    ) as process:
        assert process.wait(60) == 2
        assert "Cannot write out" in process.stderr.read()
    assert snapshot(".") == before


@pytest.mark.parametrize("step", range(0, 10, 3))
def test_a_kill_in_the_middle_of_an_overwrite_is_undone(hsu, step):
    hsu(*QUICK, "-o out")
    before = snapshot(".")
    code = f"""
import itertools, os
from hsu_cli.commands.app import main
calls, replace = itertools.count(), os.replace
os.replace = lambda *paths: os._exit(9) if next(calls) == {step} else replace(*paths)
main(["init-spa", {str(SAMPLE)!r}, "-r", "3", "--format", "tiff", "-o", "out", "--overwrite"])
"""
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 9
    assert visible_files(".") == before or not {"run.json", "endmembers.csv"} <= {
        p.name for p in Path("out").iterdir()
    }
    hsu(*QUICK, "-o out", status=2)
    assert visible_files(".") == before


def test_overwrite_replaces_our_files_and_keeps_the_users(hsu):
    hsu(*QUICK, "-o out")
    Path("out/notes.txt").write_text("mine")
    Path("out/abundances.qml").write_text("mine")
    assert "--overwrite" in hsu(*QUICK, "-o out", status=2).err
    hsu(*QUICK, "-o out --overwrite --format tiff")
    left = {path.name for path in Path("out").iterdir()}
    assert {"notes.txt", "abundances.qml", "abundances.tif"} <= left
    assert not {"abundances.hdr", "abundances.img"} & left


def test_a_record_cannot_claim_files_outside_its_folder(hsu):
    Path("out").mkdir()
    Path("precious").write_text("mine")
    Path("out/run.json").write_text('{"format_version": 1, "files": ["../precious"]}')
    hsu(*QUICK, "-o out --overwrite")
    assert Path("precious").exists()


def test_an_input_is_never_replaced(hsu):
    hsu(*QUICK, "-o start")
    shutil.copytree(TRUTH, "mine", ignore=shutil.ignore_patterns("run.json"))
    before = snapshot(".")
    for folder in ("start", "mine"):
        run = hsu("unmix", SAMPLE, f"--init {folder} -o {folder} --overwrite", status=2)
        assert "is an input" in run.err
    assert snapshot(".") == before


@pytest.mark.parametrize("target", ["file", "file/below", "x" * 300])
def test_an_unusable_output_is_refused_before_the_cube_is_opened(hsu, target):
    Path("file").touch()
    assert "absent.hdr" not in hsu("unmix absent.hdr -r 3 -o", target, status=2).err


def test_what_a_file_manager_leaves_is_no_content(hsu):
    Path("out").mkdir()
    Path("out/.DS_Store").write_bytes(b"\0")
    hsu(*QUICK, "-o out")
    assert Path("out/.DS_Store").exists()


def test_an_input_is_known_by_the_file_and_not_by_its_spelling(hsu):
    hsu(*QUICK, "-o out")
    os.link("out/endmembers.csv", "same.csv")  # As a second mount, or another letter case, is.
    run = hsu("unmix", SAMPLE, "--endmembers same.csv -o out --overwrite", status=2)
    assert "is an input" in run.err


@pytest.mark.parametrize("busy", ["residual.img", "endmembers.csv", "out"])
def test_a_finished_result_outlives_a_failed_rename(hsu, monkeypatch, busy):
    if busy != "out":
        hsu("init-spa", SAMPLE, "-r 3 -o out")
    before = snapshot("out")

    def refusing(move):
        def moved(source, target):
            if Path(target).name == busy and ".hsu-partial" in str(source):
                raise PermissionError(errno.EACCES, "Access is denied", str(target))
            return move(source, target)

        return moved

    monkeypatch.setattr(os, "replace", refusing(os.replace))
    monkeypatch.setattr(os, "rename", refusing(os.rename))
    assert "out-finished" in hsu(*QUICK, "-o out --overwrite", status=2).err
    assert snapshot("out") == before
    assert hsu("evaluate out-finished --json --truth", TRUTH).json["missing_materials"] == 0
    assert all(Path("out-finished", name).exists() for name in read_run("out-finished")["files"])
