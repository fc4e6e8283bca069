"""The files of a download, read alike from a folder and from a ZIP or tar archive."""

from __future__ import annotations

import re
import tarfile
import zipfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.io.formats.gdal import open_archived
from hsu_cli.io.formats.registry import open_plain
from hsu_cli.io.raster import Raster, StackEntry, reporting_damage
from hsu_cli.io.text.text import decode_text

BAND_FILE_SUFFIX = r"\.(tiff?|jp2)"


@dataclass(frozen=True)
class ProductFile:
    """A file of a download.

    Attributes:
        root: The folder or the archive that contains it.
        path: Its path within the root.
    """

    root: Path
    path: PurePosixPath

    @property
    def disk_path(self) -> Path:
        """The file on disk that holds it: the file itself, or its archive."""
        return self.root / self.path if self.root.is_dir() else self.root

    def matches(self, pattern: str) -> re.Match[str] | None:
        """Match the file's whole name, in any letter case."""
        return re.fullmatch(pattern, self.path.name, re.IGNORECASE)

    def read_text(self) -> str:
        with reporting_damage(self.root, "archive"), ExitStack() as stack:
            stream: IO[bytes] | None
            if self.root.is_dir():
                stream = self.disk_path.open("rb")
            elif self.root.suffix.lower() == ".zip":
                stream = stack.enter_context(zipfile.ZipFile(self.root)).open(str(self.path))
            else:
                archive = stack.enter_context(tarfile.open(self.root))
                member = next(item for item in archive if PurePosixPath(item.name) == self.path)
                stream = archive.extractfile(member)
            assert stream
            return decode_text(stack.enter_context(stream).read(MAX_HEADER_BYTES))

    def as_entry(self, name: str, *sources: Path, **metadata: Any) -> StackEntry:
        """Return the image as an entry of a stack, with metadata that was read from `sources`."""

        def open_image() -> Raster:
            if self.root.is_dir():
                raster = open_plain(self.disk_path)
            else:
                raster = open_archived(self.root, str(self.path))
            return raster.with_metadata(**metadata).with_files(*sources)

        return StackEntry(name, open_image)


def is_archive(path: Path) -> bool:
    return path.is_file() and path.name.lower().endswith((".zip", ".tar", ".tar.gz", ".tgz"))


def list_product_files(root: Path, depth: int) -> list[ProductFile]:
    """List a whole archive, or a folder to this depth, without the hidden files."""
    if root.is_dir():
        children = (path for level in range(depth) for path in root.glob("*/" * level + "*"))
        names = [path.relative_to(root).as_posix() for path in children if path.is_file()]
    elif root.suffix.lower() == ".zip":
        with reporting_damage(root, "archive"), zipfile.ZipFile(root) as zip_file:
            names = [member.filename for member in zip_file.infolist() if not member.is_dir()]
    else:
        with reporting_damage(root, "archive"), tarfile.open(root) as tar_file:
            names = [member.name for member in tar_file if member.isfile()]
    return [
        ProductFile(root, path)
        for path in sorted(map(PurePosixPath, names))
        if not any(part.startswith(".") for part in path.parts)
    ]


def locate_product(path: Path, pattern: str, depth: int) -> tuple[ProductFile, list[ProductFile]]:
    """Return a product's metadata file, and all of its files down to this depth.

    `path` is the metadata file, or an archive in which the name of that file matches `pattern`.
    """
    if not is_archive(path):
        folder = path.parent
        return ProductFile(folder, PurePosixPath(path.name)), list_product_files(folder, depth)
    files = list_product_files(path, depth)
    # One product may have its metadata in several formats.
    products = {file.path.with_suffix(""): file for file in files if file.matches(pattern)}
    if len(products) > 1:
        raise HsuError(
            f"{path} holds {len(products)} products. Unpack it, and name the ones to use."
        )
    return next(iter(products.values())), files
