"""What a run of `hsu unmix` was asked to do, and which files it read."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from hsu_cli.io.results.stored import open_reference
from hsu_cli.io.results.text_files import sha256
from hsu_cli.pipeline.problem import Guidance
from hsu_cli.settings import MAX_ANGLE, InputOptions, MapFormat, MaterialCount, Settings

_PATHS = ("start", "endmembers", "library")


@dataclass(frozen=True, kw_only=True)
class Request:
    """Everything that decides a result, apart from the cube.

    `tile` forces the tiles' side, or with 0 a solve of the whole; else `memory` decides.
    """

    materials: MaterialCount = None
    settings: Settings = field(default_factory=Settings)
    options: InputOptions = field(default_factory=InputOptions)
    start: Path | None = None
    endmembers: Path | None = None
    library: Path | None = None
    max_angle: float = MAX_ANGLE
    file_format: MapFormat | None = None
    report: bool = True
    memory: int | None = None
    tile: int | None = None

    def guidance(self) -> Guidance:
        """Read the spectra that the request names."""
        paths = self.start, self.endmembers, self.library
        start, known, library = (open_reference(path).spectra if path else None for path in paths)
        return Guidance(start, known, library, self.max_angle)

    def with_paths(self, change: Callable[[Path], Path]) -> Request:
        """Return the request with every path in it changed."""
        paths: dict[str, Any] = {n: change(Path(p)) for n in _PATHS if (p := getattr(self, n))}
        mask = change(Path(self.options.mask)) if self.options.mask else None
        return replace(self, **paths, options=replace(self.options, mask=mask))

    def as_record(self, folder: Path) -> dict[str, Any]:
        """Return the request for the `run.json` of `folder`, with its paths relative to that."""
        request = self.with_paths(lambda path: Path(relative(path, folder)))
        # JSON has no NaN, which is a fair value for --nodata.
        nodata = None if request.options.nodata is None else repr(request.options.nodata)
        options = {**vars(request.options), "nodata": nodata}
        asked = {
            name: value for name, value in vars(request).items() if name not in ("memory", "tile")
        }
        return {**asked, "settings": vars(request.settings), "options": options}

    @classmethod
    def of_record(cls, stored: Mapping[str, Any], folder: Path) -> Request:
        """Undo `as_record`."""
        nodata = stored["options"]["nodata"]
        options = InputOptions(**{**stored["options"], "nodata": nodata and float(nodata)})
        request = cls(**{**stored, "settings": Settings(**stored["settings"]), "options": options})
        return request.with_paths(lambda path: located(path, folder))


def relative(path: Path, folder: Path) -> str:
    """Return a path as seen from a folder, so that it holds when both are moved together."""
    # A link keeps its own name, since the header beside it may not lie beside its target.
    whole = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path between drives.
        return whole.as_posix()


def located(path: Path | str, folder: Path) -> Path:
    """Undo `relative`."""
    return Path(os.path.normpath(folder.resolve() / path))


def fingerprints(files: Iterable[Path], folder: Path) -> list[dict[str, str]]:
    """Return each file's path as seen from `folder`, and its hash."""
    return [{"path": relative(f, folder), "sha256": sha256(f)} for f in dict.fromkeys(files)]
