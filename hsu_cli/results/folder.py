"""Output that appears whole or not at all, and never at the cost of an input or a user's file.

Files are written to a hidden `.hsu-partial-*` folder, and moved into place at the end. A signal or
a full disk removes that folder. After SIGKILL or a power cut, the next run with the same output
removes it. During the final swap the earlier result waits in `.hsu-earlier`, from where the next
command that writes to the folder puts it back if the process was killed.
"""

from __future__ import annotations

import json
import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, announce
from hsu_cli.results.lock import LockedError, hold_lock
from hsu_cli.results.sidecars import find_sidecars
from hsu_cli.results.spot_table import is_filled_in, keep_filled_in
from hsu_cli.runtime.signals import signals_deferred

# A record lists the files written with it, which is how an overwrite knows which are hsu's.
_RECORD_FILES = ("run.json", "compare.json", "change.json")
# Without these a folder is no result, so they are the first to go and the last to come.
_MARKER_FILES = ("endmembers.csv", *_RECORD_FILES, "scene.hdr")
_SCRATCH_PREFIX = ".hsu-"
_BACKUP_FOLDER = f"{_SCRATCH_PREFIX}earlier"  # Holds the earlier result during an overwrite.
_JOURNAL = ".journal"  # Lists the files that an overwrite adds, until it is complete.
# A folder counts as empty if it holds only scratch files and those that file managers leave.
_IGNORED_PREFIXES = (_SCRATCH_PREFIX, ".DS_Store", "._", "Thumbs.db", "desktop.ini", ".directory")


@dataclass(frozen=True)
class PendingFolder:
    """A folder that is being written.

    Attributes:
        path: The scratch folder to write into.
        target: Where its files will go once they are complete.
        inputs: The files that must not be replaced.
        notes: What became of the user's files in the target, once the files have moved there.
    """

    path: Path
    target: Path
    inputs: set[Path] = field(default_factory=set)
    notes: list[Note] = field(default_factory=list)

    def protect(self, inputs: Iterable[Path]) -> None:
        """Name files that must survive, and refuse at once if an overwrite would remove one."""
        self.inputs.update(path.resolve() for path in inputs)
        _check_replaceable(self.target, recorded_files(self.target), self.inputs)


@contextmanager
def claim_output(target: Path) -> Iterator[Path]:
    """Keep every other run from writing `target`, and clear up after those that were killed.

    Yields an unused hidden name on the target's file system: inside it if it is a folder, and else
    beside it.
    """
    with _reporting_write_errors(target), ExitStack() as cleanup:
        real_target = Path(os.path.realpath(target))
        name_hash = f"{zlib.crc32(os.fsencode(real_target.name)):08x}"
        lock_name = f"{_SCRATCH_PREFIX}lock-{name_hash}"
        partial_prefix = f"{_SCRATCH_PREFIX}partial-{name_hash}-"
        parent = real_target.parent if target.is_dir() else target.parent
        locked_folders: list[Path] = []

        def lock_in(folder: Path) -> None:
            if cleanup.enter_context(hold_lock(folder / lock_name)):
                locked_folders.append(folder)

        try:
            # A run that began before the folder existed holds the lock beside it.
            if not target.is_dir() or (parent / lock_name).exists():
                lock_in(parent)
            if is_folder := target.is_dir():
                lock_in(target)
        except LockedError:
            raise HsuError(
                f"Another run is writing {target}. Wait for it to end, or choose another -o.",
                code="output-locked",
            ) from None
        # Only a lock proves that partial output is not that of a run still at work.
        for folder in locked_folders:
            for stale in folder.glob(partial_prefix + "*"):
                _discard(stale)
        if is_folder:
            _undo_interrupted_swap(target)
        scratch = (target if is_folder else parent) / (partial_prefix + os.urandom(4).hex())
        cleanup.callback(_discard, scratch)
        yield scratch


def check_unused(target: Path, overwrite: bool) -> None:
    """Refuse a target that is a file, or a folder with something in it."""
    with _reporting_write_errors(target):
        if target.exists() and not target.is_dir():
            raise HsuError(
                f"{target} is a file, not a folder. Choose another -o.", code="output-exists"
            )
        has_content = target.is_dir() and any(
            not entry.name.startswith(_IGNORED_PREFIXES) for entry in target.iterdir()
        )
        if has_content and not overwrite:
            raise HsuError(
                f"{target} is not empty. Choose another -o, or add --overwrite.",
                code="output-exists",
            )


def discard_partials(target: Path) -> None:
    """Remove what killed writers of `target` left behind, unless one is at work there."""
    with suppress(HsuError), claim_output(target):
        pass


@contextmanager
def output_folder(target: Path, overwrite: bool) -> Iterator[PendingFolder]:
    """Yield a scratch folder, whose files move to `target` if the block succeeds.

    Enter it before the work starts: it refuses a target that cannot be used.
    """
    with claim_output(target) as scratch:
        check_unused(target, overwrite)
        scratch.mkdir()
        output = PendingFolder(scratch, target)
        yield output
        new = {
            path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if path.is_file()
        }
        for name in new:
            _flush(scratch / name)
        if not target.is_dir():
            with _rescuing_output(scratch, target):
                scratch.rename(target)
            return
        replaced = recorded_files(target) | new
        old = {name for name in replaced if os.path.lexists(target / name)}
        old |= find_sidecars(target, replaced)
        if old:  # Without locks, another run may have finished first.
            check_unused(target, overwrite)
        _check_replaceable(target, old, output.inputs)
        # The copies come after the record, so they are the user's, and no later run replaces them.
        kept = {
            name: keep_filled_in(target, name, scratch)
            for name in sorted(old)
            if is_filled_in(target / name)
        }
        for copy in kept.values():
            _flush(scratch / copy)
        with signals_deferred(), _rescuing_output(scratch, target):
            _swap_files(target, scratch, old, {*new, *kept.values()})
        for name, copy in kept.items():
            output.notes.append(
                Note(f"{target / name} was filled in, and is kept as {target / copy}.")
            )
        announce(output.notes)


@contextmanager
def output_file(target: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch file, which becomes `target` if the block succeeds."""

    def check_target() -> None:
        if target.is_dir():
            raise HsuError(
                f"{target} is a folder, not a file. Choose another -o.", code="output-exists"
            )
        _check_replaceable(target.parent, {target.name}, protected)
        if target.exists() and not overwrite:
            raise HsuError(
                f"{target} exists. Choose another -o, or add --overwrite.", code="output-exists"
            )

    protected = {path.resolve() for path in inputs}
    with claim_output(target) as scratch:
        check_target()
        scratch.touch()
        yield scratch
        _flush(scratch)
        check_target()
        with _rescuing_output(scratch, target):
            scratch.replace(target)
        if overwrite:
            for name in find_sidecars(target.parent, [target.name]):
                (target.parent / name).unlink()


def _discard(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        scratch.unlink()


@contextmanager
def _reporting_write_errors(target: Path) -> Iterator[None]:
    """Turn an OSError about the output into a message. One about another file passes through."""
    try:
        yield
    except OSError as error:
        failed_path = str(error.filename or _SCRATCH_PREFIX)
        if _SCRATCH_PREFIX not in failed_path and not str(target).startswith(failed_path):
            raise
        raise HsuError(
            f"Cannot write {target}: {error.strerror or error}. Nothing was changed.",
            code="cannot-write",
        ) from error


def recorded_files(target: Path) -> set[str]:
    """Return the files that an earlier run's record claims, as long as they lie in `target`."""
    names: set[str] = set()
    for record in _RECORD_FILES:
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            content = json.loads((target / record).read_text(encoding="utf-8"))
            if "format_version" in content and isinstance(content["files"], list):
                names |= {record, *map(str, content["files"])}
    return {name for name in names if _lies_inside(target, name)}


def _lies_inside(folder: Path, name: str) -> bool:
    """Say whether a relative name stays in a folder, once links and `..` are followed."""
    real_folder = folder.resolve()
    return (real_folder / name).parent.resolve().is_relative_to(real_folder)


def _check_replaceable(target: Path, names: set[str], inputs: set[Path]) -> None:
    """Refuse to replace any of these names in `target` that is an input or a folder."""
    input_identities = set(map(_file_identity, inputs))
    for name in sorted(names):
        if _file_identity(target / name) in input_identities:
            raise HsuError(
                f"{target / name} is an input and would be replaced. Choose another -o.",
                code="output-is-input",
            )
        if (target / name).is_dir():
            raise HsuError(
                f"{target / name} is a folder, in the way of a file. Choose another -o.",
                code="output-exists",
            )


def _file_identity(path: Path) -> object:
    """Return what all spellings of a file share, through links, mounts and letter case."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # Some network drives number no files.
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


@contextmanager
def _rescuing_output(scratch: Path, target: Path) -> Iterator[None]:
    """Move finished output beside its target if that cannot be replaced, as when it is open."""
    try:
        yield
    except OSError as error:
        stem, suffix = (target.name, "") if scratch.is_dir() else (target.stem, target.suffix)
        real_target = Path(os.path.realpath(target))
        stem = stem or real_target.name
        for folder in (real_target.parent, scratch.parent):
            candidates = (folder / f"{stem}-finished{number or ''}{suffix}" for number in count())
            with suppress(OSError):
                unused = next(path for path in candidates if not os.path.lexists(path))
                rescued = shutil.move(scratch, unused)
                raise HsuError(
                    f"Cannot replace {target}: {error.strerror or error}. A program may have it "
                    f"open. It is unchanged, and the finished output is in {rescued}.",
                    code="cannot-write",
                ) from error
        raise


def _swap_files(target: Path, scratch: Path, old: set[str], new: set[str]) -> None:
    """Move the old files aside and the new ones in. A journal lets any failure be undone."""
    backup = target / _BACKUP_FOLDER
    moved_in = []
    backup.mkdir()
    try:
        (backup / _JOURNAL).write_text(json.dumps(sorted(new - old)), encoding="utf-8")
        for name in sorted(old, key=_is_marker_file, reverse=True):
            _move(target / name, backup / name)
        for name in sorted(new, key=_is_marker_file):
            _move(scratch / name, target / name)
            moved_in.append(name)
        (backup / _JOURNAL).unlink()
    except OSError:
        for name in moved_in:
            _move(target / name, scratch / name)
        raise
    finally:
        _undo_interrupted_swap(target)
    for name in old - new:
        if "/" in name:
            with suppress(OSError):
                (target / name).parent.rmdir()


def _undo_interrupted_swap(target: Path) -> None:
    """Put the earlier result back if a swap did not finish, and else discard it."""
    backup = target / _BACKUP_FOLDER
    journal = backup / _JOURNAL
    if journal.is_file():
        for name in json.loads(journal.read_text(encoding="utf-8") or "[]"):
            if _lies_inside(target, name):
                (target / name).unlink(missing_ok=True)
        saved = [
            path.relative_to(backup).as_posix() for path in backup.rglob("*") if not path.is_dir()
        ]
        for name in sorted(set(saved) - {journal.name}, key=_is_marker_file):
            _move(backup / name, target / name)
    shutil.rmtree(backup, ignore_errors=True)


def _is_marker_file(name: str) -> bool:
    return name.rpartition("/")[2] in _MARKER_FILES


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _flush(path: Path) -> None:
    """Make a full disk show itself now, while the earlier result still stands."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
