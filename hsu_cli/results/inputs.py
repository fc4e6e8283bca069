"""What a finished run was given: its request, and where its input files are now."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.options.methods import LARGE_LIBRARY_METHOD
from hsu_cli.options.request import Request, path_from_record
from hsu_cli.options.settings import without_unused_settings
from hsu_cli.results.schema import RunRecord, validate_run_record


@dataclass(frozen=True)
class RunInputs:
    """Finds the inputs of a run, although they or its folder may have moved.

    Attributes:
        run: The run's record, checked.
        request: Its request, with the method that it came to use, and the paths as recorded.
        base_folders: What those paths may be relative to: the result folder where it is now, and
            where it was written.
    """

    run: RunRecord
    request: Request
    base_folders: tuple[Path, ...]

    @classmethod
    def from_record(cls, record: Mapping[str, Any], file: Path | None) -> RunInputs:
        """Check the record that was read from a `file`, or that of a result in memory."""
        run, request = validate_run_record(record, file or "The result's record")
        if (run.settings or {}).get("method") == LARGE_LIBRARY_METHOD:
            settings = replace(request.settings, method=LARGE_LIBRARY_METHOD)
            request = replace(request, settings=settings)
        if _was_mapped_by_fcls(run, request):
            settings = without_unused_settings(replace(request.settings, method="fcls"))
            request = replace(request, settings=settings)
        folder = file.parent.resolve() if file else Path()
        return cls(run, request, tuple(dict.fromkeys([folder, Path(run.written_to)])))

    def find(self, path: Path | str, cube: Path | None = None) -> Path:
        """Return where a recorded path leads now. A file may have moved along with the `cube`."""
        candidates = [path_from_record(path, base) for base in self.base_folders]
        if cube and self.run.input.path:
            old_folder = path_from_record(self.run.input.path, self.base_folders[0]).parent
            candidates.append(
                path_from_record(os.path.relpath(candidates[0], old_folder), cube.absolute().parent)
            )
        return next(filter(Path.exists, candidates), candidates[0])

    def find_request(self, cube: Path | None = None) -> Request:
        """Return the request, with each path as `find` gives it."""
        return self.request.with_paths(lambda path: self.find(path, cube))

    def require_unchanged(self) -> RunInputs:
        """Return the inputs with only the base folder from which every file is unchanged."""
        problems = []
        for base in self.base_folders:
            files = {
                path_from_record(file.path, base): file.sha256 for file in self.run.input.files
            }
            if missing := [file for file in files if not file.exists()]:
                advice = "Move the inputs together with the folder."
                problems.append(f"{missing[0]} is missing. {advice}")
            elif changed := [file for file, digest in files.items() if sha256(file) != digest]:
                problems.insert(0, f"{changed[0]} has changed since the run: its SHA-256 differs.")
            else:
                return replace(self, base_folders=(base,))
        raise HsuError(problems[0])

    def check_files(self, checksums: Mapping[Path, str], result_name: str) -> None:
        """Refuse files that are not those of the run.

        The first of `checksums` is the cube's main file. A sidecar of a kind that the run did not
        have is let through.
        """
        recorded = self.run.input.files
        digests = {file.sha256 for file in recorded}
        unmatched_suffixes = {
            Path(file.path).suffix for file in recorded if file.sha256 not in checksums.values()
        }
        for index, (path, digest) in enumerate(checksums.items()):
            if digest not in digests and (index == 0 or path.suffix in unmatched_suffixes):
                raise HsuError(
                    f"{path} has changed since {result_name} was made: its SHA-256 differs."
                )


def _was_mapped_by_fcls(run: RunRecord, request: Request) -> bool:
    """Say whether FCLS stood in for the recorded method, which 0.3.0 did not record."""
    method = request.settings.algorithm
    if method.can_fix_spectra or not run.source:
        return False
    if not run.edits:
        return not method.tileable
    return any(edit.get(change) for edit in run.edits for change in ("drop", "add", "samples"))
