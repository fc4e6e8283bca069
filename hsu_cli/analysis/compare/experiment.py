"""An experiment as plain data: scenes x noise levels x methods x trials."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Annotated, Any, TypeAlias, get_args

from hsu_cli.analysis.compare.external import ExternalMethod
from hsu_cli.analysis.simulate import Recipe
from hsu_cli.base.errors import HsuError
from hsu_cli.base.spectra import distinct_names
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.options.checking import check_name
from hsu_cli.options.declared import Declared
from hsu_cli.options.kinds import NoiseLevels, Number
from hsu_cli.options.methods import BLIND_METHODS, METHODS, find_method
from hsu_cli.options.request import Request
from hsu_cli.options.settings import COMPARE_LIMITS, MAX_TRIALS, Preset, without_unused_settings


@dataclass(frozen=True)
class ExperimentScene:
    """A scene of an experiment.

    Attributes:
        source: The opened cube, or the recipe of the first trial's simulation.
        request: The number of materials, any known spectra, and how the cube is read. Its settings
            apply to every method that reads them, and its seed is that of the first trial.
        truth: The reference to score against, in any form that `open_truth` takes.
    """

    name: str
    source: CubeInput | Recipe
    request: Request
    truth: Any = None


@dataclass(frozen=True)
class BuiltInMethod:
    """One of hsu's methods.

    Attributes:
        name: Its name in the tables.
        settings: Its `method`, and the other fields of `Settings` that it sets for itself.
        start: A file of the spectra that it starts from.
    """

    name: str
    settings: Mapping[str, Any]
    start: Path | None = None

    def request_for(self, request: Request) -> Request:
        """Return a scene's request for this method. One that cannot hold spectra finds its own."""
        weights = {**request.settings.weights, **self.settings.get("weights", {})}
        changes: dict[str, Any] = {"adapt": request.cover, **self.settings, "weights": weights}
        settings = without_unused_settings(replace(request.settings, **changes))
        request = replace(request, settings=settings, start=self.start)
        if settings.algorithm.can_fix_spectra:
            return request
        return replace(
            request, endmembers=None, samples=None, classes=None, cover=False, select=None
        )


@dataclass(frozen=True)
class SavedResults:
    """Results that were written earlier, perhaps by another tool, as the trials of one method.

    Attributes:
        scene: The name of the scene that they are of. An experiment of one scene needs none.
    """

    name: str
    paths: tuple[Path, ...]
    scene: str | None = None


ComparedMethod: TypeAlias = BuiltInMethod | ExternalMethod | SavedResults


@dataclass(frozen=True, kw_only=True)
class Experiment(Declared):
    """Everything that decides a comparison. Flags, a TOML file and Python all build one.

    Attributes:
        snr: The levels of the noise that is added to each scene, in decibels. None adds none.
        time_limit: The most seconds that one trial of a method may take.
        limits: The most that each figure's mean may be, for every method.
        method_limits: Further limits, by the name of the method that they hold for.
        report: Whether the figures are drawn.
        file: The TOML file that it was read from.
    """

    scenes: tuple[ExperimentScene, ...]
    methods: tuple[ComparedMethod, ...]
    trials: Annotated[int, Number(whole=True, at_least=1, at_most=MAX_TRIALS)] = 1
    snr: Annotated[tuple[float | None, ...], NoiseLevels()] = (None,)
    time_limit: Annotated[float | None, Number(positive=True)] = None
    limits: Annotated[Mapping[str, float], COMPARE_LIMITS] = field(default_factory=dict)
    method_limits: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    report: bool = True
    file: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.methods:
            raise HsuError("--methods names no method. Give names such as spa,gradpapa-lr, or all.")
        for figure in self.limits:
            check_name(figure, COMPARE_LIMITS.names, "figure")
        for method in self.methods:
            if isinstance(method, SavedResults):
                self._check_saved_results(method)

    def _check_saved_results(self, saved: SavedResults) -> None:
        """Refuse results that would stand beside methods that saw other data."""
        scenes = {scene.name: scene for scene in self.scenes}
        if saved.scene is None and len(scenes) > 1:
            raise HsuError(
                f"Nothing says which scene the results {saved.name!r} are of. Compare one cube, or "
                "give them a scene in an experiment's file.",
                code="bad-experiment",
            )
        name = saved.scene or self.scenes[0].name
        check_name(name, scenes, "scene")
        if isinstance(scenes[name].source, Recipe) or None not in self.snr:
            raise HsuError(
                f"The results {saved.name!r} were not made from the data that each trial draws. "
                "They need a cube that is not simulated, and no --snr, or inf among its levels.",
                code="bad-experiment",
            )

    def methods_on(self, scene: str, snr: float | None) -> list[ComparedMethod]:
        """Return the methods that have a row for a scene at a level of noise."""
        return [
            method
            for method in self.methods
            if not isinstance(method, SavedResults)
            or (snr is None and method.scene in (None, scene))
        ]

    def limits_of(self, method: str) -> dict[str, float]:
        """Return the limits that hold for a method. Its own replace those for all."""
        return {**self.limits, **self.method_limits.get(method, {})}


def with_distinct_names(methods: Sequence[ComparedMethod]) -> tuple[ComparedMethod, ...]:
    """Number the repeats of a method's name."""
    names = distinct_names(method.name for method in methods)
    return tuple(replace(method, name=name) for method, name in zip(methods, names, strict=True))


def default_methods(request: Request) -> str:
    """Return the methods that are compared if none is named."""
    if request.has_classes:
        return "bundles,mesma,fcls"
    return f"{'fcls' if request.has_spectra else 'spa'},gradpapa-lr,gradpapa-nn"


def parse_methods(methods: Any, request: Request) -> list[ComparedMethod]:
    """Return the methods of `--methods`, of a list of its words and callables, or of a mapping."""
    if isinstance(methods, Mapping):
        return [replace(_method(entry), name=str(name)) for name, entry in methods.items()]
    every_method = list(METHODS if request.has_spectra else BLIND_METHODS)
    every_method += [f"{name}:paper" for name, method in METHODS.items() if method.published]
    is_one = isinstance(methods, str) or not isinstance(methods, Iterable)
    entries = []
    for item in [methods] if is_one else methods:
        words = [word.strip() for word in item.split(",")] if isinstance(item, str) else [item]
        for word in words:
            for entry in every_method if word == "all" else [word]:
                if entry != "" and entry not in entries:
                    entries.append(entry)
    return [_method(entry) for entry in entries]


def _method(entry: str | Callable[..., Any]) -> ComparedMethod:
    """Return the method that a callable, 'FILE.py:FUNCTION', 'NAME' or 'NAME:PRESET' stands for."""
    if callable(entry):
        name = getattr(entry, "__name__", type(entry).__name__)
        return ExternalMethod(name=name, function=entry, folder=Path.cwd())
    if not isinstance(entry, str):
        raise HsuError(f"A method must be a name or a function, got {type(entry).__name__}.")
    if ".py:" in entry or entry.endswith(".py"):
        function = absolute_function(entry, Path.cwd())
        return ExternalMethod(name=entry, function=function, folder=Path.cwd())
    return BuiltInMethod(entry, method_settings(entry))


def method_settings(text: str) -> dict[str, Any]:
    """Return the settings that text such as 'spa' or 'gradpapa-lr:paper' stands for."""
    name, _, preset = text.partition(":")
    method = find_method(name)
    if not preset:
        return {"method": name}
    if not method.published or preset not in get_args(Preset):
        raise HsuError(f"Only GradPAPA takes :auto or :paper, got {text!r}.")
    return {"method": name, "preset": preset}


def absolute_function(text: str, folder: Path) -> str:
    """Return 'FILE.py:FUNCTION' with a FILE that no longer depends on the folder it is named in."""
    file, _, function = text.rpartition(":")
    if not (file and function.isidentifier()):
        raise HsuError(f"Name a function as FILE.py:FUNCTION, such as mine.py:unmix; got {text!r}.")
    return f"{(folder / file).absolute()}:{function}"


def parse_results(results: Any) -> list[SavedResults]:
    """Return the methods of `--result`: each PATH, and all the NAME=PATH of one name.

    A mapping gives a path, or a list of them, for each name.
    """
    if isinstance(results, Mapping):
        return [SavedResults(str(name), as_paths(paths)) for name, paths in results.items()]
    paths_by_name: dict[str | int, list[Path]] = {}
    for position, path in enumerate(as_paths(results)):
        name, _, named_path = str(path).partition("=")
        if name and named_path and not path.exists():
            paths_by_name.setdefault(name, []).append(Path(named_path))
        else:
            paths_by_name[position] = [path]
    return [
        SavedResults(name if isinstance(name, str) else short_name(paths[0]), tuple(paths))
        for name, paths in paths_by_name.items()
    ]


def as_paths(value: Any) -> tuple[Path, ...]:
    """Return a path, or a list of them, as a tuple."""
    is_one = isinstance(value, str) or not isinstance(value, Iterable)
    items = [value] if is_one else list(value)
    for item in items:
        if not isinstance(item, str | os.PathLike):
            raise HsuError(f"Expected a path, got {type(item).__name__}.")
    return tuple(map(Path, items))


def short_name(path: Path) -> str:
    """Return the name of a folder, or of a file without its suffix."""
    return path.resolve().name if path.is_dir() else path.stem


def scene_names(paths: Sequence[Path | None]) -> tuple[str, ...]:
    """Name scenes after their files, and after their folders too where the files share a name."""
    names = [short_name(path) if path else "scene" for path in paths]
    return distinct_names(
        f"{path.absolute().parent.name}/{name}" if path and names.count(name) > 1 else name
        for path, name in zip(paths, names, strict=True)
    )
