"""What an experiment's figures depend on: for its record, and to tell which trials still hold."""

from __future__ import annotations

import hashlib
import json
import os
import uuid
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.compare.draws import Draw
from hsu_cli.analysis.compare.experiment import (
    BuiltInMethod,
    ComparedMethod,
    Experiment,
    ExperimentScene,
    SavedResults,
)
from hsu_cli.analysis.compare.external import ExternalMethod
from hsu_cli.analysis.compare.trials import Task
from hsu_cli.analysis.evaluate.reference import Plots
from hsu_cli.analysis.simulate import Recipe
from hsu_cli.base.arrays import Array, as_json
from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.options.request import Request, path_for_record
from hsu_cli.pipeline.given import scene_size
from hsu_cli.results.stored import open_reference, open_result, open_spectra
from hsu_cli.results.text_files import stamp_record
from hsu_cli.results.windows import read_maps


@dataclass(frozen=True)
class Inputs:
    """What a scene, or a method on a scene, is made from.

    Attributes:
        files: The SHA-256 of each file, by its path.
        digest: Changes with whatever may change the figures, and not with where the files lie.
            It is None if that cannot be known, as for a function in Python's memory.
    """

    files: Mapping[Path, str]
    digest: str | None

    @cached_property
    def identity(self) -> str:
        """The digest, or else a value that no other run has, so that no trial is kept."""
        return self.digest or uuid.uuid4().hex


@cache
def library_versions() -> dict[str, str]:
    """Return the versions of hsu, of Python, and of the libraries that do the arithmetic."""
    return {**stamp_record({})["versions"], "scipy": version("scipy")}


def scene_inputs(scene: ExperimentScene, draw: Draw) -> Inputs:
    """Describe a simulated scene by its recipe, and another by its values without added noise."""
    request = _without_places(scene.request).as_record()
    request["settings"] = {"seed": scene.request.settings.seed}  # Each method has the others.
    del request["report"]
    if isinstance(scene.source, Recipe):
        reference = scene.source.reference
        paths = [*draw.given.files, *(open_reference(reference).files if reference else ())]
        files = checksums([*paths, *draw.cube.info.files])
        recipe = {**vars(scene.source), "reference": None}
        return Inputs(files, _digest([request, recipe, [*files.values()]]))
    cube = draw.cube
    truth = draw.truth
    files = {
        **cube.info.checksums,
        **checksums([*draw.given.files, *(truth.files if truth else ())]),
    }
    arrays = [*cube.planes, cube.valid, cube.info.bands.numbers, cube.info.bands.wavelengths]
    if truth and not truth.files:  # It came from Python.
        if isinstance(truth, Plots):
            return Inputs(files, None)
        spectra = truth.spectra
        arrays += [spectra.values, spectra.bands.numbers, spectra.bands.wavelengths]
        arrays.append(read_maps(truth.maps) if truth.maps else None)
    truth_names = truth.spectra.names if truth else None
    parts = [request, draw.materials, truth_names, cube.info.placement, [*files.values()]]
    return Inputs(files, _digest(parts, arrays))


def method_inputs(method: ComparedMethod, scene: ExperimentScene, draw: Draw) -> Inputs:
    """Describe a method as it runs on a scene. Refuse one whose files cannot be read."""
    if isinstance(method, ExternalMethod):
        return Inputs({}, method.fingerprint())
    if isinstance(method, SavedResults):
        files = checksums(file for path in method.paths for file in _result_files(path))
        return Inputs(files, _digest([*files.values()]))
    settings = method.request_for(scene.request).settings
    start = open_spectra(method.start, scene_size(draw.cube.info)) if method.start else None
    files = checksums(start.files if start else ())
    return Inputs(files, _digest([settings.as_record(), [*files.values()]]))


def trial_key(task: Task, scene: Inputs, method: Inputs) -> str:
    """Return the key of a trial in the journal."""
    return _digest(
        [library_versions(), scene.identity, method.identity, task.snr, task.trial, task.seed]
    )


def _result_files(path: Path) -> tuple[Path, ...]:
    if not path.exists():
        raise HsuError(f"{path} does not exist.")
    return open_result(path).files if path.is_dir() else (path,)


def _without_places(request: Request) -> Request:
    return request.with_paths(lambda path: Path(path.name))


def _digest(description: Any, arrays: Iterable[Array | None] = ()) -> str:
    digest = hashlib.sha256(json.dumps(description, default=str).encode())
    for array in arrays:
        if array is not None:
            digest.update(repr(array.shape).encode())
            digest.update(np.ascontiguousarray(array).tobytes())
    return digest.hexdigest()


def experiment_record(
    experiment: Experiment,
    materials: Mapping[str, int],
    scenes: Mapping[str, Inputs],
    methods: Mapping[str, Inputs],
    folder: Path,
) -> dict[str, Any]:
    """Describe an experiment for `compare.json`, with paths relative to its folder.

    `materials` and `scenes` are by a scene's name, and `methods` by a method's.
    """
    file = _file_records(checksums([experiment.file]), folder)[0] if experiment.file else None
    return {
        "file": file,
        "trials": experiment.trials,
        "snr": experiment.snr,
        "time_limit": experiment.time_limit,
        "max": experiment.limits,
        "scenes": [
            {
                **_scene_record(scene, folder),
                "materials": materials[scene.name],
                "files": _file_records(scenes[scene.name].files, folder),
                "digest": scenes[scene.name].digest,
            }
            for scene in experiment.scenes
        ],
        "methods": [
            {
                "name": method.name,
                **_method_record(method, folder),
                "max": experiment.method_limits.get(method.name, {}),
                "files": _file_records(methods[method.name].files, folder),
                "digest": methods[method.name].digest,
            }
            for method in experiment.methods
        ],
    }


def _scene_record(scene: ExperimentScene, folder: Path) -> dict[str, Any]:
    """Describe a scene by the keys of its table. What came from Python's memory is None."""
    request = scene.request.with_paths(lambda path: Path(path_for_record(path, folder)))
    defaults = _flat_record(Request())
    options = {
        name: value
        for name, value in _flat_record(request).items()
        if (value != defaults[name] or name == "seed") and name not in ("method", "adapt", "report")
    }
    if isinstance(scene.source, Recipe):
        recipe = {**vars(scene.source), "reference": _relative(scene.source.reference, folder)}
        if scene.source.reference:
            recipe |= dict.fromkeys(("materials", "size"))
        return {"name": scene.name, "simulate": recipe, **options}
    paths = {"cube": _relative(scene.source.path, folder), "truth": _relative(scene.truth, folder)}
    return {"name": scene.name, **paths, **options}


def _flat_record(request: Request) -> dict[str, Any]:
    record = as_json(request.as_record())
    return {**record.pop("settings"), **record.pop("options"), **record}


def _method_record(method: ComparedMethod, folder: Path) -> dict[str, Any]:
    if isinstance(method, BuiltInMethod):
        start = {"init": _relative(method.start, folder)} if method.start else {}
        return {**method.settings, **start}
    if isinstance(method, SavedResults):
        paths = [_relative(path, folder) for path in method.paths]
        return {"results": paths, "scene": method.scene}
    keywords = json.loads(json.dumps(as_json(method.keywords), default=str))  # TOML has dates.
    if method.command:
        return {"command": method.command, "keywords": keywords}
    if isinstance(method.function, str):
        file, _, name = method.function.rpartition(":")
        return {"function": f"{_relative(file, folder)}:{name}", "keywords": keywords}
    return {"function": getattr(method.function, "__qualname__", None), "keywords": keywords}


def _relative(path: Any, folder: Path) -> str | None:
    return path_for_record(Path(path), folder) if isinstance(path, str | os.PathLike) else None


def _file_records(files: Mapping[Path, str], folder: Path) -> list[dict[str, Any]]:
    return [{"path": _relative(path, folder), "sha256": digest} for path, digest in files.items()]
