"""Keeping the author's folders, and with them the author's name, out of a page."""

from __future__ import annotations

import os
import re
from pathlib import Path

# The root of an absolute path, or the steps by which a relative one climbs out of its folder.
_PATH_START = re.compile(r"(?<![\w/\\.~)\]%])(/(?![/\s])|[A-Za-z]:[/\\]|\\\\|(\.\.[/\\])+)")
_ANY_FOLDER = re.compile(r"[^/\\]+[/\\]+")
# A folder that no longer exists must be told from the sentence around it: it has up to three words.
_LIKELY_FOLDER = re.compile(r"([^\s/\\.,:;]+ ){0,2}[^\s/\\]+[/\\]+")


def without_folders(message: str) -> str:
    """Return a message in which each absolute path is cut to the name of its file."""
    kept = ""
    while start := _PATH_START.search(message):
        kept += message[: start.start()]
        message = message[_end_of_folders(message, start) :]
    return kept + message


def _end_of_folders(message: str, start: re.Match[str]) -> int:
    """Return the position at which the last part of a path begins."""
    end = start.end()
    while folder := _ANY_FOLDER.match(message, end):
        is_likely = _LIKELY_FOLDER.fullmatch(folder[0])
        # Unlike Path.is_dir, this takes a name that is too long for a folder that does not exist.
        if not (is_likely or os.path.isdir(message[start.start() : folder.end()])):  # noqa: PTH112
            break
        end = folder.end()
    return end


def with_tilde(command: str) -> str:
    """Return a command line with `~` again where the shell put the home folder in its place."""
    if not (home := _home_folder()):
        return command
    # A quote that opened before the folder opens after it, or the shell would take `~` literally.
    command = re.sub(rf"(?<!\S)'{re.escape(home + os.sep)}", lambda _: f"~{os.sep}'", command)
    return re.sub(rf"(?<![^\s=']){re.escape(home)}(?![^\s/\\'])", "~", command)


def folder_as_typed(folder: Path, command: str | None) -> str:
    """Return a result's folder as the user typed it, or only its name if the user did not."""
    if not folder.is_absolute():
        return str(folder)
    spellings = []
    if folder.is_relative_to(Path.cwd()):  # A batch hands its workers absolute paths.
        spellings.append(folder.relative_to(Path.cwd()))
    if not ((home := _home_folder()) and folder.is_relative_to(home)):
        spellings.append(folder)
    # Of a scene in a batch, only the parent was typed.
    typed = (path for path in spellings if f" {path.parent}" in (command or "").replace("'", ""))
    return str(next(typed, folder.name))


def _home_folder() -> str | None:
    """Return the user's home folder, unless there is none or it is the root."""
    home = Path(os.path.expanduser("~"))  # noqa: PTH111
    return str(home) if home.is_absolute() and home.name else None
