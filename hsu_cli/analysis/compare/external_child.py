"""The script that runs a method of one's own, in a process that is thrown away afterwards.

Its argument is a scratch folder, which holds the task and takes the outcome. It is run by its path
and imports nothing of hsu's, so that it starts quickly.
"""

from __future__ import annotations

import importlib.util
import json
import os
import pickle
import random
import signal
import subprocess
import sys
import time
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from threading import Thread
from typing import Any

TASK_FILE = "task.pickle"
STARTED_FILE = "started"  # It appears when the method's clock starts.
OUTCOME_FILE = "outcome.json"
CUBE_FILE = "cube.npy"
ANSWER_FILE = "answer.npz"


def main(scratch: Path) -> None:
    """Do the task, write its outcome, and wait to be killed along with whatever it started."""
    watchdog = Thread(target=_die_with_parent, args=(os.dup(0),), daemon=True)
    watchdog.start()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)  # A prompt must not wait for ever.
    task = pickle.loads((scratch / TASK_FILE).read_bytes())
    try:
        if "command" in task:
            outcome = _run_command(scratch, task["command"])
        else:
            outcome = _run_function(scratch, task)
    except BaseException as error:
        traceback.print_exc()
        outcome = {"error": _describe_exception(error)}
    partial_file = scratch / f"{OUTCOME_FILE}.partial"
    partial_file.write_text(json.dumps(outcome), encoding="utf-8")
    partial_file.replace(scratch / OUTCOME_FILE)
    watchdog.join()


def kill_process_tree(leader: int) -> None:
    """Kill a process, its group, and any of its descendants that have left the group."""
    import psutil

    with suppress(psutil.Error):
        for descendant in psutil.Process(leader).children(recursive=True):
            with suppress(psutil.Error):
                descendant.kill()
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(leader, signal.SIGTERM)
        else:
            os.killpg(leader, signal.SIGKILL)


def package_root(file: Path) -> Path:
    """Return the folder from which a file's package is imported, or else the file's folder."""
    return next(folder for folder in file.parents if not (folder / "__init__.py").is_file())


def _die_with_parent(pipe: int) -> None:
    """End everything once hsu's end of a pipe closes, as it does even if hsu is killed."""
    os.read(pipe, 1)
    kill_process_tree(os.getpid())


def _run_command(scratch: Path, words: Sequence[str]) -> dict[str, Any]:
    (scratch / STARTED_FILE).touch()
    began = time.perf_counter()
    try:
        status = subprocess.call(words)
    except OSError as error:
        return {"error": f"It could not be started: {error}."}
    return {"status": status, "seconds": time.perf_counter() - began}


def _run_function(scratch: Path, task: Mapping[str, Any]) -> dict[str, Any]:
    import numpy as np

    sys.path[:] = task["import_path"]
    # Bytecode would litter the user's folder, and can hide an edit made within the same second.
    sys.dont_write_bytecode = True
    function, keywords = pickle.loads(task["call"])
    if isinstance(function, tuple):
        function = _load_function(*function)
    cube = np.load(scratch / CUBE_FILE).astype(np.float64, order="C")
    # A method that ignores its seed and uses the global generators is repeatable too.
    random.seed(task["seed"])
    np.random.seed(task["seed"] % 2**32)  # noqa: NPY002

    (scratch / STARTED_FILE).touch()
    began = time.perf_counter()
    answer = function(cube, task["materials"], task["seed"], **keywords)
    seconds = time.perf_counter() - began

    if not isinstance(answer, tuple | list) or len(answer) != 2:
        kind = f"{len(answer)} values" if isinstance(answer, tuple) else type(answer).__name__
        return {"error": f"It must return (endmembers, abundances), but returned {kind}."}
    endmembers, abundances = map(np.asarray, answer)
    for name, array in (("endmembers", endmembers), ("abundances", abundances)):
        if array.dtype.kind not in "buif":
            return {"error": f"Its {name} must be real numbers, but are of type {array.dtype}."}
    np.savez(scratch / ANSWER_FILE, endmembers=endmembers, abundances=abundances)
    return {"seconds": seconds}


def _load_function(file: Path, name: str) -> Callable[..., Any]:
    """Import a file, which can import its neighbours as a script or as a part of a package does."""
    root = package_root(file)
    sys.path[:0] = [str(file.parent), str(root)]
    sys.argv = [str(file)]
    module_name = ".".join(file.relative_to(root).with_suffix("").parts)
    spec = importlib.util.spec_from_file_location(module_name, file)
    assert spec
    assert spec.loader
    module = importlib.util.module_from_spec(spec)
    sys.modules.setdefault(module_name, module)
    spec.loader.exec_module(module)
    function: Callable[..., Any] = getattr(module, name)
    return function


def _describe_exception(error: BaseException) -> str:
    """Say what was raised, and at which line of the user's code rather than of a library."""
    if isinstance(error, SystemExit):
        event = f"It called sys.exit({'' if error.code is None else repr(error.code)})"
    else:
        event = f"It raised {type(error).__name__}"
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if frame.filename != __file__
        and not frame.filename.startswith(("<frozen", str(Path(os.__file__).parent)))
        and "site-packages" not in frame.filename
    ]
    place = f" at line {frames[-1].lineno} of {Path(frames[-1].filename).name}" if frames else ""
    message = "" if isinstance(error, SystemExit) else " ".join(str(error).split())
    return f"{event}{place}: {message}" if message else f"{event}{place}."


if __name__ == "__main__":
    main(Path(sys.argv[1]))
