"""A method of one's own, as a function or as a command."""

import logging
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from textwrap import dedent, indent

import numpy as np
import psutil
import pytest

from hsu_cli import read_cube
from hsu_cli.analysis.compare.external import ExternalMethod, run_external
from hsu_cli.base.errors import HsuError
from tests.support.small_scenes import small_scene

VALUES, SPECTRA, MAPS = small_scene()
GAP = (2, 5)
HEADER = """\
import os, signal, subprocess, sys, time
import numpy as np
def unmix(cube, materials, seed):
    M, A = np.load("truth.npz").values()
"""
# A process that would outlive the method, and says who it is.
STRAGGLER = """\
sleeper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(60)"], {})
with open("pids", "w") as file:
    print(os.getpid(), sleeper.pid, file=file)
"""


@pytest.fixture
def cube(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("truth.npz", M=SPECTRA, A=MAPS)
    values = VALUES.copy()
    values[GAP] = np.nan
    np.save("cube.npy", values)
    return read_cube("cube.npy")


def function_method(body):
    Path("mine.py").write_text(HEADER + indent(dedent(body), "    "))
    return ExternalMethod("mine", f"{Path('mine.py').absolute()}:unmix")


def command_method(body, *arguments):
    Path("theirs.py").write_text("import os, sys, time\n" + dedent(body))
    words = (sys.executable, "theirs.py", "{cube}", "{output}", *arguments)
    return ExternalMethod("theirs", command=words)


def assert_is_the_truth(result):
    expected = MAPS.copy()
    expected[GAP] = np.nan
    np.testing.assert_allclose(result.abundances, expected, atol=1e-6)
    np.testing.assert_allclose(result.endmembers, SPECTRA)
    residual = np.sqrt(np.nanmean((VALUES - expected @ SPECTRA.T) ** 2))
    assert result.record["rms_residual"] == pytest.approx(residual, rel=1e-3)


def assert_all_ended():
    deadline = time.monotonic() + 5
    for pid in map(int, Path("pids").read_text().split()):
        try:
            while psutil.Process(pid).status() != psutil.STATUS_ZOMBIE:
                assert time.monotonic() < deadline
                time.sleep(0.01)
        except psutil.NoSuchProcess:
            pass


def test_a_function_gets_a_copy_and_is_timed_without_its_imports(cube, capfd, caplog):
    Path("neighbour.py").write_text("import time\ntime.sleep(0.4)\n")
    method = function_method(
        """
        assert (materials, seed, cube.dtype) == (3, 7, np.float64)
        assert np.array_equal(cube, np.load("cube.npy"), equal_nan=True)
        cube[:] = 0
        print("from Python")
        os.write(1, b"from C \\xff")
        return M, A
        """
    )
    Path("mine.py").write_text("import neighbour\n" + Path("mine.py").read_text())
    before = cube.data.copy()
    method.check()
    with caplog.at_level(logging.DEBUG, "hsu_cli"):
        result = run_external(method, cube, 3, 7, 0.35)
    assert_is_the_truth(result)
    assert 0 < result.record["seconds"] < 0.35
    assert np.array_equal(cube.data, before)
    assert capfd.readouterr().out == ""
    assert "mine: from Python" in caplog.messages
    assert not Path("__pycache__").exists()


def test_a_lambda_takes_keywords_and_the_global_generator_is_seeded(cube):
    spectra = SPECTRA + 0
    method = ExternalMethod(
        "mine",
        lambda cube, materials, seed, gain: (gain * spectra, np.random.rand(14, 19, 3)),  # noqa: NPY002
        keywords={"gain": 2},
    )
    result = run_external(method, cube, 3, 7, None)
    np.testing.assert_allclose(result.endmembers, 2 * SPECTRA)
    assert result.abundances[0, 0, 0] == pytest.approx(np.random.RandomState(7).rand())
    assert method.fingerprint() is None


def test_a_function_in_a_package_imports_relatively(cube):
    Path("package").mkdir()
    Path("package/__init__.py").touch()
    function_method("return M, A")
    Path("mine.py").rename("package/core.py")
    Path("package/face.py").write_text("from .core import unmix\n")
    method = ExternalMethod("mine", f"{Path('package/face.py').absolute()}:unmix")
    method.check()
    assert_is_the_truth(run_external(method, cube, 3, 0, None))


@pytest.mark.parametrize(
    ("body", "code", "fact"),
    [
        ("np.linalg.inv(np.zeros((2, 2)))", "method-failed", "LinAlgError at line 5 of mine.py"),
        ("sys.exit(0)", "method-failed", "sys.exit(0)"),
        ("os._exit(0)", "method-failed", "status 0"),
        ("os.kill(os.getpid(), signal.SIGKILL)", "method-failed", "signal 9"),
        ("input()", "method-failed", "EOFError"),
        ("pass", "method-failed", "NoneType"),
        ("return M + 0j, A", "method-failed", "complex"),
        ("return M.T, A", "wrong-shape", "(24, 3)"),
        ("return M, A.reshape(-1, 3)", "wrong-shape", "(14, 19, 3)"),
        ("A[0, :2] = np.nan; return M, A", "not-finite", "2 valid pixels"),
        ("return M * 1e300, A", "not-finite", "endmembers"),
    ],
)
def test_a_failing_function_gives_its_reason(cube, body, code, fact):
    with pytest.raises(HsuError) as failure:
        run_external(function_method(body), cube, 3, 0, None)
    assert failure.value.code == code
    assert fact in str(failure.value)


@pytest.mark.parametrize(
    ("start", "end", "code"),
    [
        ("start_new_session=True", "time.sleep(60)", "time-limit"),
        ("start_new_session=True", "raise ValueError", "method-failed"),
        ("", "os._exit(1)", "method-failed"),
    ],
)
def test_no_process_is_left_behind(cube, start, end, code):
    with pytest.raises(HsuError) as failure:
        run_external(function_method(STRAGGLER.format(start) + end), cube, 3, 0, 0.5)
    assert failure.value.code == code
    assert_all_ended()


def test_a_method_ends_when_hsu_is_killed(cube):
    function_method(STRAGGLER.format("") + "os.kill(os.getppid(), 9)\ntime.sleep(60)")
    words = ["compare", "cube.npy", "-r", "3", "--methods", "mine.py:unmix", "-o", "out"]
    environment = {**os.environ, "TMPDIR": str(Path.cwd())}
    assert subprocess.call([sys.executable, "-m", "hsu_cli", *words], env=environment) == -9
    assert_all_ended()


def test_a_command_gets_and_gives_matlabs_layouts(cube):
    method = command_method(
        """
        import numpy as np
        from scipy.io import loadmat, savemat
        given = loadmat(sys.argv[1])
        assert sys.argv[3:] == ["3", "--seed=7", "a b; $HOME", "c{1}"]
        assert np.array_equal(given["cube"], np.load("cube.npy"), equal_nan=True)
        assert np.array_equal(given["Y"][:, 1], given["cube"][1, 0])
        assert (given["nRow"], given["nCol"], given["Y"].dtype) == (14, 19, np.float64)
        M, A = np.load("truth.npz").values()
        workspace = {name: value for name, value in given.items() if name[0] != "_"}
        savemat(sys.argv[2], {**workspace, "M": M, "A": A.T.reshape(3, -1), "seconds": 1e-3})
        """,
        *("{materials}", "--seed={seed}", "a b; $HOME", "c{1}"),
    )
    method.check()
    result = run_external(method, cube, 3, 7, None)
    assert_is_the_truth(result)
    assert result.record["seconds"] == 1e-3


@pytest.mark.parametrize(
    ("body", "fact"),
    [
        ("sys.exit('no licence')", "no licence"),
        ("print('error: no licence', *range(9), sep='\\n'); sys.exit(1)", "no licence"),
        ("pass", "{output}"),
        ("open(sys.argv[2], 'w').write('# Created by Octave')", "-v7"),
        ("open(sys.argv[2], 'w').write('MATLAB 5.0 MAT-file')", "{output}"),
        ("time.sleep(60)", "0.5 s"),
    ],
)
def test_a_failing_command_gives_its_reason(cube, body, fact):
    with pytest.raises(HsuError) as failure:
        run_external(command_method(body), cube, 3, 0, 0.5)
    assert fact in str(failure.value)


@pytest.mark.parametrize(
    ("fields", "fact"),
    [
        ({"function": "absent.py:unmix"}, "absent.py"),
        ({"function": "mine.py:unmx"}, "'unmix'"),
        ({"function": "broken.py:unmix"}, "line 1"),
        ({"function": "mine.py:unmix", "keywords": {"step": 1}}, "'steps'"),
        ({"function": lambda *_, lock=threading.Lock(): None}, "lock"),  # noqa: B008
        ({"command": ("absent-program", "{cube}", "{output}")}, "absent-program"),
        ({"command": (sys.executable, "absent.py", "{cube}", "{output}")}, "absent.py"),
        ({"command": (sys.executable, "mine.py", "{cube}", "{outptu}")}, "no {output}"),
    ],
)
def test_a_method_that_cannot_start_is_refused_without_running_it(cube, fields, fact):
    Path("mine.py").write_text("open('ran', 'w')\ndef unmix(cube, materials, seed, steps=1): ...")
    Path("broken.py").write_text("def unmix(")
    with pytest.raises(HsuError) as failure:
        ExternalMethod("mine", **fields).check()
    assert fact in str(failure.value)
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("fields", "used"),
    [
        ({"function": "mine.py:unmix"}, {"mine.py", "tools/steps.py", "tools/inner.py"}),
        ({"function": "other.py:f", "keywords": {"start": "w.npy"}}, {"other.py", "w.npy"}),
        ({"command": ("python", "other.py", "--start=w.npy")}, {"other.py", "w.npy"}),
        ({"command": ("octave", "main.m")}, {"main.m", "tools/step.m"}),
        ({"command": ("matlab", "-batch", "main")}, {"main.m", "tools/step.m"}),
    ],
)
def test_the_fingerprint_changes_with_the_files_that_are_used(cube, fields, used):
    files = dict.fromkeys(("other.py", "w.npy", "main.m", "tools/step.m", "tools/inner.py"), "")
    files["mine.py"] = "import os.path, numpy\ndef unmix(*_):\n    from tools.steps import step\n"
    files["tools/steps.py"] = "from . import inner\n"
    Path("tools").mkdir()
    for name, text in files.items():
        Path(name).write_text(text)
    method = ExternalMethod("mine", **fields)
    noticed = set()
    for name, text in files.items():
        before = method.fingerprint()
        Path(name).write_text(text + "# edited\n")
        if method.fingerprint() != before:
            noticed.add(name)
    assert noticed == used


@pytest.mark.parametrize("text", ["import importlib", "import kept_elsewhere", "exec('')"])
def test_code_whose_sources_are_unknown_has_no_fingerprint(cube, text):
    Path("mine.py").write_text(text)
    assert ExternalMethod("mine", "mine.py:unmix").fingerprint() is None
