"""`hsu compare --resume`."""

import json
import shutil
from pathlib import Path

import pytest

import hsu_cli
from hsu_cli.methods.registry import SOLVERS
from tests.support.files import snapshot, write_envi, write_reference
from tests.support.runs import SPY, read_trials, write_scene
from tests.support.small_scenes import small_scene

RESUME = "compare --no-report --json --resume -o c"
SCENE = "s.hdr --truth truth"


@pytest.fixture
def solved(hsu, monkeypatch):
    """The names of the solvers that have run since the list was last cleared."""
    write_scene()
    names = []
    for name in ("spa", "vca", "mvntf"):

        def noted(*arguments, name=name, solver=SOLVERS[name]):
            names.append(name)
            return solver(*arguments)

        monkeypatch.setitem(SOLVERS, name, noted)
    return names


@pytest.mark.parametrize(
    ("change", "redone"),
    [
        ("", []),
        ("--max sad_degrees=90 --time-limit 99", []),
        ("--trials 2", ["spa", "mvntf"]),
        ("--snr 20,30", ["spa", "mvntf"]),
        ("--methods vca,spa", ["vca"]),
        ("--max-iter 3", ["mvntf"]),
        ("--seed 1", ["spa", "mvntf"]),
        ("--drop-bands 1", ["spa", "mvntf"]),
        ("-r 2", ["spa", "mvntf"]),
    ],
)
def test_only_what_changed_is_redone_and_the_rows_are_those_of_a_new_run(
    hsu, solved, change, redone
):
    flags = SCENE, "--methods spa,mvntf --max-iter 2 --snr 30"
    hsu(RESUME, *flags)
    solved.clear()
    resumed = hsu(RESUME, *flags, change).json
    assert solved == redone
    new = hsu(RESUME, *flags, change, "-o new").json
    assert read_trials("c") == read_trials("new")
    assert resumed["files"] == new["files"]
    assert len(list(Path("c").rglob("run.json"))) == len(list(Path("new").rglob("run.json")))


def test_changed_data_is_redone_and_moved_data_is_not(hsu, solved, monkeypatch):
    cube, spectra, maps = small_scene()
    command = RESUME, SCENE, "--methods spa"
    hsu(*command)
    write_envi("s.hdr", cube + 0.01)
    hsu(*command)
    shutil.rmtree("truth")
    write_reference("truth", spectra + 0.01, maps)
    hsu(*command)
    assert len(solved) == 3
    shutil.copytree(".", "moved", ignore=shutil.ignore_patterns("moved"))
    monkeypatch.chdir("moved")
    hsu(*command)
    assert len(solved) == 3


def test_editing_a_method_redoes_it_alone_and_no_record_runs_it(hsu, solved):
    Path("spy.py").write_text(SPY)
    command = RESUME, SCENE, "--methods spa,spy.py:unmix"
    hsu(*command)
    rows = read_trials("c", timed=True)
    hsu(*command)
    assert read_trials("c", timed=True) == rows
    Path("spy.py").write_text(SPY.replace("0.1", "0.2"))
    hsu(*command)
    assert solved == ["spa"]
    assert read_trials("c")[1]["sad_degrees"] != rows[1]["sad_degrees"]
    Path("spy.py").write_text(SPY)
    hsu("compare c/compare.json -o d", status=2)
    hsu("rerun c/results/spy-py-unmix -o d", status=2)
    hsu(RESUME, SCENE, "--methods spa --result c/results/spy-py-unmix -o d")
    hsu(RESUME, SCENE, "--methods spa")
    assert Path("calls.txt").read_text().split() == ["0", "0"]


def test_an_interrupted_run_keeps_its_finished_trials_and_the_earlier_tables(hsu, solved):
    def interrupt(step):
        if step.iteration == 2:
            raise KeyboardInterrupt

    options = {"methods": "spa", "truth": "truth", "snr": 30, "resume": True, "report": False}
    for trials in (3, 6):
        tables = [path.read_bytes() for path in Path("c").glob("*.csv")]
        with pytest.raises(KeyboardInterrupt):
            hsu_cli.compare("s.hdr", "c", trials=trials, progress=interrupt, **options)
        assert [path.read_bytes() for path in Path("c").glob("*.csv")] == tables
        hsu_cli.compare("s.hdr", "c", trials=trials, **options)
        assert len(solved) == len(read_trials("c")) == trials


def test_a_damaged_journal_costs_only_the_damaged_trials(hsu, solved):
    command = RESUME, SCENE, "--methods spa --trials 4 --snr 30"
    hsu(*command)
    rows = read_trials("c")
    journal = Path("c/.hsu-trials/trials.jsonl")
    first, second, third, fourth = journal.read_text().strip().splitlines()
    wrong_type = json.dumps([json.loads(third)[0], {"figures": 3}])
    journal.write_text("\n".join([first, second, wrong_type, "\xff[]", fourth[:-9]]))
    next(Path("c/.hsu-trials").glob("*/abundances.img")).unlink()
    solved.clear()
    hsu(*command)
    assert len(solved) == 3
    assert read_trials("c") == rows


def test_a_failed_trial_is_tried_again(hsu, solved, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(SOLVERS, "vca", lambda *_: 1 / 0)
        hsu(RESUME, SCENE, "--methods spa,vca")
    rows = hsu(RESUME, SCENE, "--methods spa,vca").json["results"]
    assert solved == ["spa", "vca"]
    assert [row["error"] for row in rows] == [None, None]


@pytest.mark.parametrize("earlier", ["unmix s.hdr", "compare --no-report --methods spa t.hdr"])
def test_resume_replaces_no_other_work(hsu, solved, earlier):
    write_envi("t.hdr", small_scene()[0])
    hsu(earlier, "-r 3 -o c")
    before = snapshot("c")
    assert hsu(RESUME, SCENE, "--methods spa", status=2).json["code"] == "output-exists"
    assert snapshot("c") == before
