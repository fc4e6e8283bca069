"""Starting the process of a method of one's own, watching it, and ending it."""

from __future__ import annotations

import json
import math
import os
import pickle
import re
import signal
import subprocess
import sys
import time
from collections import deque
from collections.abc import Mapping, Sequence
from pathlib import Path
from threading import Thread
from typing import IO, Any

from hsu_cli.analysis.compare import external_child as child
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, announce
from hsu_cli.base.parallel import RUN_THREADS
from hsu_cli.runtime.threads import allowed_threads

_POLL_SECONDS = 0.01
_LOADING_SECONDS = 30  # A heavy library may take this long to import, however short the limit.
_LAST_OUTPUT_SECONDS = 1  # How long to wait for the last words of a process that was killed.
_KEPT_LINES = 30  # Of a program's output. Octave and MATLAB follow an error with its whole trace.
_QUOTED_LINES = 2  # From a line that reports an error, or else from the end.
_ERROR_LINE = re.compile(r"\w*error\b", re.IGNORECASE)
_MAX_QUOTED_LENGTH = 400  # Characters. A reason must fit in a table.
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def run_task(
    name: str, task: Mapping[str, Any], scratch: Path, folder: Path, time_limit: float | None
) -> float:
    """Run a task of `external_child` in `folder`, and return the seconds that the method took.

    What it prints becomes notes that --verbose shows. No process outlives the call.
    """
    (scratch / child.TASK_FILE).write_bytes(pickle.dumps(task))
    last_lines: deque[str] = deque(maxlen=_KEPT_LINES)
    # The script's folder stays off the import path (-P), and nothing is lost in a buffer (-u).
    process = subprocess.Popen(
        [sys.executable, "-P", "-u", child.__file__, scratch],
        cwd=folder,
        env=_environment(),
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        start_new_session=True,
    )
    reader = Thread(target=_relay_output, args=(name, process.stdout, last_lines), daemon=True)
    try:
        reader.start()
        _wait_for_outcome(process, scratch, time_limit)
    finally:
        child.kill_process_tree(process.pid)
        assert process.stdin
        process.stdin.close()
        process.wait()
    reader.join(_LAST_OUTPUT_SECONDS)

    if not (scratch / child.OUTCOME_FILE).exists():
        raise _exit_error(process.returncode, list(last_lines))
    outcome = json.loads((scratch / child.OUTCOME_FILE).read_bytes())
    if "error" in outcome:
        raise HsuError(outcome["error"][:_MAX_QUOTED_LENGTH], code="method-failed")
    if outcome.get("status"):
        raise _exit_error(outcome["status"], list(last_lines))
    if time_limit and outcome["seconds"] > time_limit:
        raise _time_limit_error(time_limit)
    return float(outcome["seconds"])


def _environment() -> dict[str, str]:
    """Return our environment, with as many threads for the method as our own methods get."""
    threads = RUN_THREADS.get()
    count = threads.count if threads else allowed_threads()
    return {**os.environ, **dict.fromkeys(_THREAD_VARIABLES, str(count))}


def _relay_output(name: str, output: IO[str], last_lines: deque[str]) -> None:
    with output:
        for line in filter(None, map(str.rstrip, output)):
            last_lines.append(line)
            announce([Note(f"{name}: {line}", detail=True)])


def _wait_for_outcome(
    process: subprocess.Popen[str], scratch: Path, time_limit: float | None
) -> None:
    """Wait until the process has an outcome or has died. Loading is not counted in the limit."""
    limit = time_limit or math.inf
    deadline = time.monotonic() + max(limit, _LOADING_SECONDS)
    has_started = False
    while not (scratch / child.OUTCOME_FILE).exists() and process.poll() is None:
        if not has_started and (scratch / child.STARTED_FILE).exists():
            has_started = True
            deadline = time.monotonic() + limit
        if time.monotonic() > deadline:
            raise _time_limit_error(limit)
        time.sleep(_POLL_SECONDS)


def _time_limit_error(limit: float) -> HsuError:
    return HsuError(f"It passed the time limit of {limit:g} s.", code="time-limit")


def _exit_error(status: int, last_lines: Sequence[str]) -> HsuError:
    if status >= 0:
        reason = f"It exited with status {status}, and gave no answer."
    else:
        reason = f"It was ended by signal {-status} ({signal.strsignal(-status)})."
    if last_lines:
        errors = (index for index, line in enumerate(last_lines) if _ERROR_LINE.match(line))
        quoted = last_lines[next(errors, -_QUOTED_LINES) :][:_QUOTED_LINES]
        reason += f" It printed: {' | '.join(map(str.strip, quoted)):.{_MAX_QUOTED_LENGTH}}"
    return HsuError(reason, code="method-failed")
