"""A finished result, as `edit`, `apply` and `rerun` start from it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.cube import CubeInfo
from hsu_cli.methods.model import Model
from hsu_cli.options.methods import LARGE_LIBRARY_METHOD
from hsu_cli.options.request import Request, located
from hsu_cli.options.settings import Settings, applicable
from hsu_cli.pipeline.result import Result
from hsu_cli.results.schema import Run, checked_run, damaged
from hsu_cli.results.stored import StoredResult, open_result

_KEPT = ("brightness", "band_weights", "tv", "sparsity")


def held_settings(source: Source) -> Settings:
    """Return the settings under which a result's spectra are held, with its own choices kept."""
    settings, resolved = source.request.settings, source.run.settings or {}
    method = settings.algorithm
    if not method.holds_spectra:
        return applicable(replace(settings, method="fcls"))
    # A tileable method's limit was each tile's own.
    names = (*_KEPT, *([] if method.tileable else [method.low_rank]))
    kept = {name: resolved[name] for name in names if name and name in resolved}
    return applicable(replace(settings, init=None, **kept))


_ROUNDING = 1e-4  # Of the largest value: what a spreadsheet may do to `endmembers.csv`.


@dataclass(frozen=True)
class Source:
    """A result with its checked record, and its `model` unless it predates those.

    It lies in a `folder`, or else in memory, where it may hold on to its `cube`.
    """

    stored: StoredResult
    run: Run
    request: Request
    model: Model | None
    folder: Path | None
    cube: Any = None

    @classmethod
    def of(cls, result: Result | Path) -> Source:
        """Open a result that a run of hsu made."""
        if isinstance(result, Result):
            stored, model, folder, cube = result.stored, result.model, result.folder, result.cube
        else:
            folder, cube = result.parent if result.name == "run.json" else result, None
            stored = open_result(folder)
            model = stored.read_model()
        name = stored.spectra.source
        if "request" not in stored.record or stored.maps is None:
            raise HsuError(
                f"{name} is not a result of hsu unmix, so it has no model. To map a cube with its "
                "spectra, give it to hsu unmix as --endmembers."
            )
        where = folder / "run.json" if folder else "The result's record"
        run, request = checked_run({"written_to": "", "files": [], **stored.record}, where)
        if len(run.materials) != len(stored.spectra.names):
            raise damaged(where, f"it lists {len(run.materials)} materials, unlike {name}.")
        if run.source and not model:
            raise HsuError(f"{name} has lost its model. Make it again with hsu edit or hsu apply.")
        if model:
            _check_spectra(stored, model)
        return cls(stored, run, as_resolved(request, run), model, folder and folder.resolve(), cube)

    @property
    def name(self) -> str:
        return self.stored.spectra.source

    @property
    def files(self) -> list[Path]:
        """The result's own files."""
        return [self.folder / name for name in (*self.run.files, "run.json")] if self.folder else []

    @property
    def homes(self) -> list[Path]:
        """What the record's paths may be relative to: the folder as it is now, or as it was."""
        return list(dict.fromkeys([self.folder or Path(), Path(self.run.written_to)]))

    def find(self, path: Path | str, cube: Path | None = None) -> Path:
        """Return where an input of the run is now. It may have moved along with the `cube`."""
        places = [located(path, home) for home in self.homes]
        if cube and self.run.input.path:
            before = located(self.run.input.path, self.homes[0]).parent
            places.append(located(os.path.relpath(places[0], before), cube.absolute().parent))
        return next(filter(Path.exists, places), places[0])

    def found_request(self, cube: Path | None = None) -> Request:
        """Return the run's request, with each path as `find` gives it."""
        return self.request.with_paths(lambda path: self.find(path, cube))

    def own_cube(self) -> Any:
        """Return the cube that the result was made from, or its path."""
        if self.run.input.path is None and self.cube is None:
            raise HsuError(f"{self.name} was made from an array. In Python, give that as cube=.")
        if self.run.input.path is None:
            return self.cube
        if not (path := self.find(self.run.input.path)).exists():
            raise HsuError(
                f"{path}, the cube of {self.name}, is missing. Give its place as --cube."
            )
        return path

    def check_files(self, checksums: Mapping[Path, str]) -> None:
        """Refuse inputs that are not those of the run. A sidecar of a new kind is let through."""
        before = {file.sha256 for file in self.run.input.files}
        lost = {
            Path(f.path).suffix for f in self.run.input.files if f.sha256 not in checksums.values()
        }
        for index, (path, digest) in enumerate(checksums.items()):
            if digest not in before and (index == 0 or path.suffix in lost):
                raise HsuError(
                    f"{path} has changed since {self.name} was made: its SHA-256 differs."
                )

    def check_cube(self, info: CubeInfo, checksums: Mapping[Path, str]) -> list[Note]:
        """Refuse a cube that is not the result's own."""
        then, notes = self.run.input, []
        changed = f"{info.name} has changed since {self.name} was made"
        if info.path and then.path:
            self.check_files(checksums)
        elif info.path or then.path:
            notes.append(Note(f"Took {info.name} to be the cube of {self.name}."))
        elif then.crc32 not in (None, info.seal):
            raise HsuError(f"{changed}: its values differ.")
        assert self.stored.maps
        if self.stored.maps.shape[1:] != info.map_shape:
            raise HsuError(f"{changed}: its size differs.")
        return notes

    def described(self, digest: str) -> dict[str, Any]:
        """Return the entry `source` of the record of a run that starts from this result."""
        return {"path": self.folder and str(self.folder), "model_sha256": digest}

    def other_folder(self, output: Path | None) -> Path | None:
        """Return an output folder, unless it is the result's own."""
        if output and self.folder and output.exists() and output.samefile(self.folder):
            raise HsuError(
                f"{output} is the result itself, which is never changed. Choose another -o."
            )
        return output


def _check_spectra(stored: StoredResult, model: Model) -> None:
    """The model decides the maps, so a change to the table would silently come to nothing."""
    table, own = stored.spectra, model.materials.spectra
    slack = _ROUNDING * np.abs(own.values).max()
    alike = table.values.shape == own.values.shape and table.names == own.names
    if not (alike and np.allclose(table.values, own.values, rtol=0, atol=slack)):
        raise HsuError(
            f"The endmembers of {table.source} were changed by hand, and are no longer its "
            "model's. Restore them and use hsu edit, or give them to hsu unmix as --endmembers."
        )


def as_resolved(request: Request, run: Run) -> Request:
    """Return a run's request with the method that it came to use."""
    if (run.settings or {}).get("method") != LARGE_LIBRARY_METHOD:
        return request
    return replace(request, settings=replace(request.settings, method=LARGE_LIBRARY_METHOD))
