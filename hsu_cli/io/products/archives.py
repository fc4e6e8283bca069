"""The files of a download, alike in a folder and in a ZIP or tar archive."""

from __future__ import annotations

import re
import tarfile
import zipfile
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.io.formats.gdal import open_archived
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import Raster, reporting_damage
from hsu_cli.io.stack.stack import Part
from hsu_cli.io.text.text import decode

IMAGE = r"\.(tiff?|jp2)"


@dataclass(frozen=True)
class Member:
    """The file at the relative `place` in a `root`, which is a folder or an archive."""

    root: Path
    place: PurePosixPath

    @property
    def file(self) -> Path:
        """The file on disk that holds it."""
        return self.root / self.place if self.root.is_dir() else self.root

    def matches(self, pattern: str) -> re.Match[str] | None:
        return re.fullmatch(pattern, self.place.name, re.IGNORECASE)

    def text(self) -> str:
        with reporting_damage(self.root, "archive"), ExitStack() as stack:
            stream: IO[bytes] | None
            if self.root.is_dir():
                stream = self.file.open("rb")
            elif self.root.suffix.lower() == ".zip":
                stream = stack.enter_context(zipfile.ZipFile(self.root)).open(str(self.place))
            else:
                archive = stack.enter_context(tarfile.open(self.root))
                own = next(each for each in archive if PurePosixPath(each.name) == self.place)
                stream = archive.extractfile(own)
            assert stream
            return decode(stack.enter_context(stream).read(MAX_HEADER_BYTES))

    def part(self, name: str, *files: Path, **facts: Any) -> Part:
        """Return it as a layer of a stack, with the fields of metadata that `files` gave."""

        def opened() -> Raster:
            if self.root.is_dir():
                raster = open_plain(self.file)
            else:
                raster = open_archived(self.root, str(self.place))
            metadata = replace(raster.metadata, **facts)
            return replace(raster, metadata=metadata, files=(*raster.files, *files))

        return Part(name, opened)


def is_archive(path: Path) -> bool:
    return path.is_file() and bool(re.search(r"\.(zip|tar|tar\.gz|tgz)$", path.name, re.IGNORECASE))


def members(root: Path, depth: int) -> list[Member]:
    """List an archive, or a folder to this depth, less hidden files."""
    if root.is_dir():
        found = (path for level in range(depth) for path in root.glob("*/" * level + "*"))
        names = [path.relative_to(root).as_posix() for path in found if path.is_file()]
    else:
        with reporting_damage(root, "archive"):
            if root.suffix.lower() == ".zip":
                with zipfile.ZipFile(root) as zipped:
                    names = [own.filename for own in zipped.infolist() if not own.is_dir()]
            else:
                with tarfile.open(root) as archive:
                    names = [own.name for own in archive if own.isfile()]
    places = sorted(map(PurePosixPath, names))
    return [Member(root, p) for p in places if not any(s.startswith(".") for s in p.parts)]


def with_metadata(path: Path, pattern: str, depth: int) -> tuple[Member, list[Member]]:
    """Return a product's file of metadata, which is or lies in `path`, and the files beneath it."""
    if not is_archive(path):
        return Member(path.parent, PurePosixPath(path.name)), members(path.parent, depth)
    every = members(path, depth)
    found = {own.place.with_suffix(""): own for own in every if own.matches(pattern)}
    if len(found) > 1:
        raise HsuError(f"{path} holds {len(found)} products. Unpack it, and name the ones to use.")
    return next(iter(found.values())), every
