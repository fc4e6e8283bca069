"""What a run of `hsu unmix` was asked to do, and which files it read."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hsu_cli.io.records import sha256
from hsu_cli.settings import InputOptions, MapFormat, Settings


@dataclass(frozen=True, kw_only=True)
class Job:
    """Everything that decides a result, apart from the cube."""

    materials: int | None = None
    settings: Settings = field(default_factory=Settings)
    options: InputOptions = field(default_factory=InputOptions)
    start: Path | None = None
    file_format: MapFormat | None = None

    def as_record(self, folder: Path) -> dict[str, Any]:
        """Return the job for the `run.json` of `folder`, with its paths relative to that."""
        mask = self.options.mask and relative(Path(self.options.mask), folder)
        paths = {name: relative(v, folder) for name, v in vars(self).items() if isinstance(v, Path)}
        nodata = None if self.options.nodata is None else repr(self.options.nodata)
        options = {**vars(self.options), "mask": mask, "nodata": nodata}
        return {**vars(self), **paths, "settings": vars(self.settings), "options": options}


def relative(path: Path, folder: Path) -> str:
    """Return a path as seen from a folder, so that it holds when both are moved together."""
    # A link keeps its own name, since the header beside it may not lie beside its target.
    whole = path.parent.resolve() / path.name
    try:
        return Path(os.path.relpath(whole, folder.resolve())).as_posix()
    except ValueError:  # Windows has no relative path between drives.
        return whole.as_posix()


def fingerprints(files: Iterable[Path], folder: Path) -> list[dict[str, str]]:
    """Return each file's path as seen from `folder`, and its hash."""
    return [{"path": relative(f, folder), "sha256": sha256(f)} for f in dict.fromkeys(files)]
