"""SHA-256 of files, taken from the reads of a scan where the layout allows."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.parallel import raise_if_cancelled
from hsu_cli.io.raw import RawFile

_BLOCK_BYTES = 2**20


def sha256(path: Path) -> str:
    """Return the SHA-256, in hexadecimal, of a file or of a folder's files in name order."""
    digest = hashlib.sha256()
    for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
        _hash_bytes(digest, file, 0)
    return digest.hexdigest()


def checksums(files: Iterable[Path]) -> dict[Path, str]:
    """Return the SHA-256 of each file, by its absolute path."""
    return {file.absolute(): sha256(file) for file in dict.fromkeys(files)}


class RunningChecksum:
    """The SHA-256 of a raw file whose values arrive in the order in which they are stored."""

    def __init__(self, raw: RawFile) -> None:
        self._raw = raw
        self._digest = hashlib.sha256()
        _hash_bytes(self._digest, raw.path, 0, raw.offset)

    def add(self, planes: Array) -> None:
        """Take in the next values, as (bands, rows, cols)."""
        stored = np.ascontiguousarray(planes.transpose(self._raw.axes), self._raw.dtype)
        self._digest.update(stored.data)

    def finish(self) -> str:
        """Take in any bytes after the values, and return the checksum in hexadecimal."""
        _hash_bytes(self._digest, self._raw.path, self._raw.end)
        return self._digest.hexdigest()


def _hash_bytes(digest: hashlib._Hash, path: Path, start: int, end: int = 2**63) -> None:
    """Add a range of a file's bytes to a digest; by default, all from `start` on."""
    with path.open("rb", buffering=0) as file:
        file.seek(start)
        while block := file.read(min(_BLOCK_BYTES, end - file.tell())):
            digest.update(block)
            raise_if_cancelled()
