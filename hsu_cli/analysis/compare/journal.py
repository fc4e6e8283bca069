"""The finished trials that a comparison's folder keeps, for `--resume`.

Each is noted as soon as it ends, so an interrupted run loses none. The journal is only data: it is
looked up by a key that is worked out from the experiment, and names nothing that is run or opened.
"""

from __future__ import annotations

import json
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from hsu_cli.analysis.compare.trials import Trial
from hsu_cli.base.errors import HsuError
from hsu_cli.options.checking import validate_value
from hsu_cli.options.settings import MapFormat
from hsu_cli.pipeline.record import record_for_folder
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.results.stored import open_result
from hsu_cli.results.text_files import write_record

_FOLDER_NAME = ".hsu-trials"  # With this prefix, a folder that holds nothing else counts as empty.
_KEY = re.compile(r"[0-9a-f]{64}")


class Journal:
    """The successful trials by their keys, and the result folder of each first trial."""

    def __init__(self, output: Path) -> None:
        self._output = output
        self._folder = output / _FOLDER_NAME
        self._file = self._folder / "trials.jsonl"

    def read(self) -> dict[str, Trial]:
        """Return the trials. One whose line or result is damaged is left out, to be done again."""
        trials = {}
        with suppress(FileNotFoundError), self._file.open("rb") as lines:
            for line in lines:
                with suppress(ValueError, RecursionError):
                    key, trial = validate_value(tuple[str, Trial], json.loads(line))
                    trials[key] = trial
        return {
            key: trial
            for key, trial in trials.items()
            if _KEY.fullmatch(key) and (trial.endmembers is None or self._has_result(key))
        }

    def add(self, key: str, trial: Trial) -> None:
        """Note a trial, after its result if it has one."""
        with self._writing(), self._file.open("a", encoding="utf-8") as file:
            file.write(_entry(key, trial))

    def add_result(self, key: str, result: Result, file_format: MapFormat, copy: Path) -> None:
        """Write a first trial's result, with the paths that are right for its `copy`."""
        folder = self.result_folder(key)
        record = result.record
        if "request" in record:
            record = record_for_folder(record, self._output / copy)
        with self._writing():
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir()
            write_arrays(folder, result, file_format)
            write_record(folder / "run.json", record)

    def result_folder(self, key: str) -> Path:
        return self._folder / key

    def keep_only(self, trials: Mapping[str, Trial]) -> None:
        """Forget the trials that are no longer part of the experiment."""
        with self._writing():
            partial = self._file.with_suffix(".partial")
            with partial.open("w", encoding="utf-8") as file:
                file.writelines(_entry(key, trial) for key, trial in trials.items())
            partial.replace(self._file)
            for path in list(self._folder.iterdir()):
                if _KEY.fullmatch(path.name) and path.name not in trials:
                    shutil.rmtree(path, ignore_errors=True)

    def _has_result(self, key: str) -> bool:
        folder = self.result_folder(key)
        with suppress(HsuError, OSError):
            listed = open_result(folder).listed_files
            return bool(listed) and all((folder / str(name)).is_file() for name in listed)
        return False

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            yield
        except OSError as error:
            raise HsuError(
                f"Cannot write {self._output}: {error.strerror or error}. With --resume, the "
                "trials that were finished are kept.",
                code="cannot-write",
            ) from error


def _entry(key: str, trial: Trial) -> str:
    """Return a line of the journal. Its break comes first, to end any line that was cut short."""
    return "\n" + json.dumps([key, vars(trial)])
