"""A method of one's own: a Python function, or a program that reads and writes MAT files."""

from __future__ import annotations

import hashlib
import os
import re
import shutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from hsu_cli.analysis.compare.external_child import ANSWER_FILE, CUBE_FILE
from hsu_cli.analysis.compare.external_process import run_task
from hsu_cli.analysis.compare.external_sources import (
    check_function,
    command_sources,
    named_files,
    python_sources,
)
from hsu_cli.analysis.compare.stored_results import (
    maps_on_cube,
    open_solution,
    result_on_cube,
    stated_seconds,
)
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError, describe_failure
from hsu_cli.base.notes import count_with_noun
from hsu_cli.base.spectra import Spectra, default_names
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.spectra.matrix_roles import SceneSize
from hsu_cli.pipeline.result import Result

_PLACEHOLDER = re.compile(r"\{(\w+)\}")
_SCRIPT_NAME = re.compile(r"[\w./][\w./-]*\.(py|m|R|jl|sh)")
_MAX_MAT_BYTES = 2**31  # MATLAB reads no larger variable from a MAT file of version 5.
_MAX_VALUE = 1e18  # A larger value has a square that float32 cannot hold: the method diverged.
_OCTAVE_TEXT_START = b"# Created by Octave"


@dataclass(frozen=True)
class ExternalMethod:
    """A method that is not one of ours. It has either a function or a command.

    Attributes:
        function: A callable, or "FILE.py:FUNCTION" with an absolute FILE.
        command: A program and its arguments, with {cube}, {materials}, {seed} and {output}.
        keywords: The function's further arguments.
        folder: Where the method runs.
    """

    name: str
    function: str | Callable[..., Any] | None = None
    command: tuple[str, ...] | None = None
    keywords: Mapping[str, Any] = field(default_factory=dict)
    folder: Path = field(default_factory=Path.cwd)

    def check(self) -> None:
        """Refuse a method that cannot be started, without running any of its code."""
        if self.command:
            _check_command(self, self.command)
            return
        if isinstance(self.function, str):
            check_function(*_file_and_name(self.function), self.keywords)
        elif not callable(self.function):
            raise HsuError(f"Give {self.name} a function or a command.", code="no-method")
        _pickled_call(self)

    def fingerprint(self) -> str | None:
        """Return a digest of its source files and settings, or None if they cannot be known."""
        identity: tuple[str, ...]
        if self.command:
            identity = self.command
            sources = command_sources(self.command, self.folder)
        elif isinstance(self.function, str):
            file, name = _file_and_name(self.function)
            identity = (file.name, name)
            sources = python_sources(file)
        else:
            return None
        if sources is None:
            return None
        sources += named_files(list(self.keywords.values()), self.folder)
        description = identity, sorted(self.keywords.items()), list(map(sha256, sources))
        return hashlib.sha256(repr(description).encode()).hexdigest()


def run_external(
    method: ExternalMethod, cube: Cube, materials: int, seed: int, time_limit: float | None
) -> Result:
    """Run a method in a process of its own, on a copy of the cube, and check its answer."""
    run = _run_command if method.command else _run_function
    try:
        with TemporaryDirectory(prefix="hsu-", ignore_cleanup_errors=True) as scratch:
            endmembers, maps, seconds = run(
                method, cube, materials, seed, time_limit, Path(scratch)
            )
    except OSError as error:
        raise HsuError(f"It could not be run: {error}.", code="method-failed") from None
    if count := int(np.sum(cube.valid & ~(np.abs(maps) < _MAX_VALUE).all(axis=0))):
        raise HsuError(
            f"Its abundances are NaN or infinite at {count_with_noun(count, 'valid pixel')}.",
            code="not-finite",
        )
    spectra = Spectra(endmembers, default_names(materials), cube.info.bands, method.name)
    return result_on_cube(cube, spectra, maps, seconds)


def _run_function(
    method: ExternalMethod,
    cube: Cube,
    materials: int,
    seed: int,
    time_limit: float | None,
    scratch: Path,
) -> tuple[Array, Array, float]:
    """Return a function's endmembers, its maps (materials, rows, cols) and its seconds."""
    np.save(scratch / CUBE_FILE, _with_gaps(cube))
    task = {
        "call": _pickled_call(method),
        "import_path": [str(Path(folder).absolute()) for folder in sys.path],
        "materials": materials,
        "seed": seed,
    }
    seconds = run_task(method.name, task, scratch, method.folder, time_limit)
    with np.load(scratch / ANSWER_FILE) as answer:
        endmembers = answer["endmembers"].astype(float)
        abundances = answer["abundances"].astype(float)
    _check_endmembers(endmembers, cube, materials)
    _check_shape("abundances", abundances, "rows, cols, materials", (*cube.valid.shape, materials))
    return endmembers, np.moveaxis(abundances, -1, 0), seconds


def _run_command(
    method: ExternalMethod,
    cube: Cube,
    materials: int,
    seed: int,
    time_limit: float | None,
    scratch: Path,
) -> tuple[Array, Array, float]:
    """Return a program's endmembers, its maps (materials, rows, cols) and its seconds."""
    assert method.command
    cube_file = scratch / "cube.mat"
    output = scratch / "output.mat"
    _write_mat(cube_file, cube, materials, seed)
    values = {"cube": cube_file, "materials": materials, "seed": seed, "output": output}
    words = [
        _PLACEHOLDER.sub(lambda match: str(values.get(match[1], match[0])), word)
        for word in method.command
    ]
    words[0] = _find_program(words[0], method.folder) or words[0]
    seconds = run_task(method.name, {"command": words}, scratch, method.folder, time_limit)
    if not output.is_file():
        raise HsuError("It ended without writing the file {output}.", code="method-failed")
    with output.open("rb") as file:
        if file.read(len(_OCTAVE_TEXT_START)) == _OCTAVE_TEXT_START:
            raise HsuError(
                "It wrote Octave's text format. Write a MAT file: save(output, 'M', 'A', '-v7').",
                code="method-failed",
            )
    try:
        stored = open_solution(output, SceneSize(cube.info.shape, (len(cube.info.bands),)))
        endmembers = stored.spectra.values
        _check_endmembers(endmembers, cube, materials)
        maps = maps_on_cube(stored, endmembers, cube)
    except HsuError as error:  # The scratch file's name would mean nothing to the user.
        raise HsuError(str(error).replace(str(output), "{output}"), error.code) from None
    return endmembers, maps, min(stated_seconds(stored) or seconds, seconds)


def _write_mat(path: Path, cube: Cube, materials: int, seed: int) -> None:
    """Write the cube as an image and as a matrix whose pixels are in MATLAB's order, in doubles."""
    from scipy.io import savemat

    if 8 * cube.data.size >= _MAX_MAT_BYTES:
        raise HsuError(
            "The cube is too large for a MAT file, whose variables hold 2 GB. Give a --window.",
            code="too-large",
        )
    rows, cols, bands = cube.data.shape
    image = _with_gaps(cube).astype(float, order="F")
    variables = {
        "cube": image,
        "Y": image.reshape(rows * cols, bands, order="F").T,
        "nRow": float(rows),
        "nCol": float(cols),
        "nBand": float(bands),
        "materials": float(materials),
        "seed": float(seed),
    }
    if cube.info.bands.wavelengths is not None:
        variables["wavelengths"] = cube.info.bands.wavelengths
    savemat(path, variables, oned_as="column")


def _with_gaps(cube: Cube) -> Array:
    """Return the cube's values (rows, cols, bands), with NaN where it has no data."""
    return np.where(cube.valid[..., None], cube.data, np.float32(np.nan))


def _check_endmembers(endmembers: Array, cube: Cube, materials: int) -> None:
    _check_shape("endmembers", endmembers, "bands, materials", (len(cube.info.bands), materials))
    if not (np.abs(endmembers) < _MAX_VALUE).all():
        raise HsuError("Its endmembers have values that are NaN or infinite.", code="not-finite")


def _check_shape(name: str, array: Array, axes: str, shape: tuple[int, ...]) -> None:
    if array.shape != shape:
        raise HsuError(
            f"Its {name} have the shape {array.shape}, but must be ({axes}): {shape}.",
            code="wrong-shape",
        )


def _check_command(method: ExternalMethod, words: tuple[str, ...]) -> None:
    if not _find_program(words[0], method.folder):
        raise HsuError(
            f"The program {words[0]!r} of {method.name} was not found, or may not be run. Give the "
            "program and each of its arguments as a separate string; there is no shell.",
            code="no-method",
        )
    placeholders = {name for word in words for name in _PLACEHOLDER.findall(word)}
    for name in ("cube", "output"):
        if name not in placeholders:
            raise HsuError(
                f"The command of {method.name} has no {{{name}}}. It must read the MAT file "
                "{cube} and write the MAT file {output}, so give both among its arguments.",
                code="no-method",
            )
    script = words[1] if len(words) > 1 else ""
    if _SCRIPT_NAME.fullmatch(script) and not (method.folder / script).is_file():
        raise HsuError(
            f"{method.folder / script}, the script of {method.name}, is missing.", code="no-method"
        )


def _find_program(name: str, folder: Path) -> str | None:
    """Return a program's path. As in a shell, only a name with no folder is sought on the PATH."""
    return shutil.which(folder.absolute() / name if "/" in name or os.sep in name else name)


def _file_and_name(function: str) -> tuple[Path, str]:
    file, _, name = function.rpartition(":")
    if not file.endswith(".py"):
        raise HsuError(f"Name a function as FILE.py:FUNCTION, got {function!r}.", code="no-method")
    return Path(file), name


def _pickled_call(method: ExternalMethod) -> bytes:
    """Return the function and its keywords as bytes. A lambda or a notebook's is sent whole."""
    import cloudpickle

    function = method.function
    target = _file_and_name(function) if isinstance(function, str) else function
    try:
        return bytes(cloudpickle.dumps((target, dict(method.keywords))))
    except Exception as error:
        raise HsuError(
            f"{method.name} runs in a process of its own, but cannot be sent there "
            f"({describe_failure(error)}). Open files and the like inside the function.",
            code="no-method",
        ) from None
