"""Output that appears whole or not at all, and never at the cost of an input or a user's file."""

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
from hsu_cli.results.lock import LockedError, locked
from hsu_cli.runtime.signals import signals_deferred

# A record lists the files written with it, which is how an overwrite knows what is ours.
RECORDS = ("run.json", "compare.json")
# Without these a folder is no result, so they are the first to go and the last to come.
_KEYSTONES = ("endmembers.csv", *RECORDS, "scene.hdr")
_SCRATCH = ".hsu-"
# Ours, and what file managers leave in any folder that they show.
_NO_CONTENT = (_SCRATCH, ".DS_Store", "._", "Thumbs.db", "desktop.ini", ".directory")


@dataclass(frozen=True)
class Output:
    """A scratch folder at `path` that will become `target`."""

    path: Path
    target: Path
    inputs: set[Path] = field(default_factory=set)

    def protect(self, inputs: Iterable[Path]) -> None:
        """Name files that must survive, and refuse at once if an overwrite would remove one."""
        self.inputs.update(path.resolve() for path in inputs)
        _protect(self.target, _earlier_files(self.target), self.inputs)


@contextmanager
def claimed(target: Path) -> Iterator[Path]:
    """Keep every other run from writing `target`, and clear up after those that were killed.

    Yields an unused hidden name on the target's file system: inside it if it is a folder, and else
    beside it.
    """
    with _writing(target), ExitStack() as held:
        label = f"{zlib.crc32(os.fsencode(Path(os.path.realpath(target)).name)):08x}"
        lock, partial = f"{_SCRATCH}lock-{label}", f"{_SCRATCH}partial-{label}-"
        beside = Path(os.path.realpath(target)).parent if target.is_dir() else target.parent
        homes: list[Path] = []
        try:
            # A run that began before the folder existed holds the lock beside it.
            if not target.is_dir() or (beside / lock).exists():
                homes += [beside] * held.enter_context(locked(beside / lock))
            if inside := target.is_dir():
                homes += [target] * held.enter_context(locked(target / lock))
        except LockedError:
            raise HsuError(
                f"Another run is writing {target}. Wait for it to end, or choose another -o."
            ) from None
        for stale in (path for home in homes for path in home.glob(partial + "*")):
            _discard(stale)
        if inside:
            _undo_interrupted_swap(target)
        scratch = (target if inside else beside) / (partial + os.urandom(4).hex())
        held.callback(_discard, scratch)
        yield scratch


def check_unused(target: Path, overwrite: bool) -> None:
    """Refuse a target that is a file, or a folder with something in it."""
    with _writing(target):
        if target.exists() and not target.is_dir():
            raise HsuError(f"{target} is a file, not a folder. Choose another -o.")
        taken = target.is_dir() and any(
            not p.name.startswith(_NO_CONTENT) for p in target.iterdir()
        )
        if taken and not overwrite:
            raise HsuError(f"{target} is not empty. Choose another -o, or add --overwrite.")


def discard_partials(target: Path) -> None:
    """Remove what killed writers of `target` left behind, unless one is at work there."""
    with suppress(HsuError), claimed(target):
        pass


@contextmanager
def output_folder(target: Path, overwrite: bool) -> Iterator[Output]:
    """Yield a scratch folder, whose files move to `target` if the block succeeds.

    Enter it before the work starts: it refuses a target that cannot be used.
    """
    with claimed(target) as scratch:
        check_unused(target, overwrite)
        scratch.mkdir()
        yield (output := Output(scratch, target))
        new = {
            path.relative_to(scratch).as_posix() for path in scratch.rglob("*") if path.is_file()
        }
        for name in new:
            _flush(scratch / name)
        if not target.is_dir():
            with _keeping(scratch, target):
                scratch.rename(target)
            return
        old = {name for name in _earlier_files(target) | new if os.path.lexists(target / name)}
        if old:  # Without locks, another run may have finished first.
            check_unused(target, overwrite)
        _protect(target, old, output.inputs)
        with signals_deferred(), _keeping(scratch, target):
            _swap(target, scratch, old, new)


@contextmanager
def output_file(target: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch file, which becomes `target` if the block succeeds."""

    def check() -> None:
        if target.is_dir():
            raise HsuError(f"{target} is a folder, not a file. Choose another -o.")
        _protect(target.parent, {target.name}, protected)
        if target.exists() and not overwrite:
            raise HsuError(f"{target} exists. Choose another -o, or add --overwrite.")

    protected = {path.resolve() for path in inputs}
    with claimed(target) as scratch:
        check()
        scratch.touch()
        yield scratch
        _flush(scratch)
        check()
        with _keeping(scratch, target):
            scratch.replace(target)


def _discard(scratch: Path) -> None:
    shutil.rmtree(scratch, ignore_errors=True)
    with suppress(OSError):
        scratch.unlink()


@contextmanager
def _writing(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        named = str(error.filename or _SCRATCH)
        if _SCRATCH not in named and not str(target).startswith(named):
            raise
        raise HsuError(
            f"Cannot write {target}: {error.strerror or error}. Nothing was changed."
        ) from error


def _earlier_files(target: Path) -> set[str]:
    """Return the files that an earlier run's record claims, as long as they lie in `target`."""
    names: set[str] = set()
    for record in RECORDS:
        with suppress(OSError, ValueError, TypeError, KeyError, RecursionError):
            content = json.loads((target / record).read_text(encoding="utf-8"))
            if "format_version" in content and isinstance(content["files"], list):
                names |= {record, *map(str, content["files"])}
    home = target.resolve()
    return {name for name in names if (home / name).parent.resolve().is_relative_to(home)}


def _protect(target: Path, names: set[str], inputs: set[Path]) -> None:
    known = set(map(_identity, inputs))
    for name in sorted(names):
        if _identity(target / name) in known:
            raise HsuError(f"{target / name} is an input and would be replaced. Choose another -o.")
        if (target / name).is_dir():
            raise HsuError(f"{target / name} is a folder, in the way of a file. Choose another -o.")


def _identity(path: Path) -> object:
    """Return what all spellings of a file share, through links, mounts and letter case."""
    with suppress(OSError):
        if (status := path.stat()).st_ino:  # Some network drives number no files.
            return status.st_dev, status.st_ino
    return os.path.normcase(os.path.realpath(path))


@contextmanager
def _keeping(scratch: Path, target: Path) -> Iterator[None]:
    """If finished output cannot take its place, as when a program has that open, put it beside."""
    try:
        yield
    except OSError as error:
        stem, suffix = (target.name, "") if scratch.is_dir() else (target.stem, target.suffix)
        real = Path(os.path.realpath(target))
        for home in (real.parent, scratch.parent):
            names = (home / f"{stem or real.name}-finished{n or ''}{suffix}" for n in count())
            with suppress(OSError):
                kept = shutil.move(scratch, next(own for own in names if not os.path.lexists(own)))
                raise HsuError(
                    f"Cannot replace {target}: {error.strerror or error}. A program may have it "
                    f"open. It is unchanged, and the finished output is in {kept}."
                ) from error
        raise


def _swap(target: Path, scratch: Path, old: set[str], new: set[str]) -> None:
    """Move the old files aside and the new ones in. A journal lets any failure be undone."""
    aside, placed = target / f"{_SCRATCH}earlier", []
    aside.mkdir()
    try:
        (aside / ".journal").write_text(json.dumps(sorted(new - old)), encoding="utf-8")
        for name in sorted(old, key=_is_keystone, reverse=True):
            _move(target / name, aside / name)
        for name in sorted(new, key=_is_keystone):
            _move(scratch / name, target / name)
            placed.append(name)
        (aside / ".journal").unlink()
    except OSError:
        for name in placed:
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
    aside = target / f"{_SCRATCH}earlier"
    journal = aside / ".journal"
    if journal.is_file():
        for name in json.loads(journal.read_text(encoding="utf-8") or "[]"):
            if (target / name).parent.resolve().is_relative_to(target.resolve()):
                (target / name).unlink(missing_ok=True)
        saved = [p.relative_to(aside).as_posix() for p in aside.rglob("*") if not p.is_dir()]
        for name in sorted(set(saved) - {journal.name}, key=_is_keystone):
            _move(aside / name, target / name)
    shutil.rmtree(aside, ignore_errors=True)


def _is_keystone(name: str) -> bool:
    return name.rpartition("/")[2] in _KEYSTONES


def _move(source: Path, destination: Path) -> None:
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)


def _flush(path: Path) -> None:
    """Make a full disk show itself now, while the earlier result still stands."""
    with path.open("r+b") as file:
        os.fsync(file.fileno())
