"""Comparing methods."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from hsu_cli.analysis.compare.experiment import (
    Experiment,
    ExperimentScene,
    default_methods,
    parse_methods,
    parse_results,
    scene_names,
    with_distinct_names,
)
from hsu_cli.analysis.compare.experiment_file import ExperimentFile
from hsu_cli.analysis.compare.run import run_experiment
from hsu_cli.api.arguments import PathLike, TruthLike, build_request, optional_path
from hsu_cli.api.urls import refuse_url, refuses_urls
from hsu_cli.base.errors import HsuError
from hsu_cli.base.progress import Progress
from hsu_cli.io.cube.cube import Cube
from hsu_cli.options.declared import validate_option
from hsu_cli.options.request import COMPARE_OPTIONS, Request
from hsu_cli.options.settings import COMPARE_LIMITS
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.run import RunOptions
from hsu_cli.pipeline.scan.opening import CubeLike, open_input
from hsu_cli.runtime.workers import Workers

MethodLike: TypeAlias = str | Callable[..., Any]


@refuses_urls
def compare(
    cube: CubeLike | Sequence[CubeLike],
    output: PathLike | None = None,
    *,
    methods: MethodLike | Iterable[MethodLike] | Mapping[str, MethodLike] | None = None,
    truth: TruthLike | Sequence[Result | PathLike] | None = None,
    results: Iterable[PathLike] | Mapping[str, PathLike | Iterable[PathLike]] = (),
    trials: int | None = None,
    snr: float | str | Iterable[float] | None = None,
    time_limit: float | None = None,
    limits: Mapping[str, float] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress | None = None,
    command: str | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Run several methods on the same data, and score them, as `hsu compare` does.

    Parameters
    ----------
    cube
        As for `unmix`; a list of paths or of `Cube`s; or the path of an experiment's TOML file.
    output
        A folder for the tables, the figures and each method's result. Without one, none is kept.
    methods
        What `--methods` takes, or a list of its words and of functions, or these by their names in
        the tables. A function is called as `function(cube, materials, seed)`, and returns the
        endmembers (bands, R) and the abundances (rows, cols, R).
    truth
        A reference to score against, or a list with one for each cube.
    results
        Results to score as well: a list of what `--result` takes, or their paths by name.
    limits
        As `--max`. The record's `exceeded` describes those that are broken.
    trials, snr, time_limit, overwrite, resume, jobs, scheduler
        As the flags of these names.
    progress, command
        As for `unmix_to_folder`. With several trials, scenes or levels, a step is a trial.
    **options
        Any other flag of `hsu compare`.

    Returns
    -------
    dict
        The content of `compare.json`, whose `results` have a row for each scene, SNR and method.
    """
    request = build_request(None, None, options, COMPARE_OPTIONS)
    given = {"trials": trials, "snr": snr, "time_limit": time_limit}
    fields: dict[str, Any] = {name: value for name, value in given.items() if value is not None}
    fields["limits"] = validate_option(COMPARE_LIMITS, limits or {})
    fields["report"] = bool(output) and request.report
    if _is_experiment_file(cube):
        if truth is not None:
            raise HsuError("An experiment's file names each scene's truth, so leave --truth out.")
        normal_options = vars(request) | vars(request.settings) | vars(request.options)
        changed = {name: normal_options[name] for name in options}
        file = ExperimentFile(Path(str(cube)), changed, refuse_url)
        experiment = file.read(methods, parse_results(results), fields)
    else:
        compared = parse_methods(default_methods(request) if methods is None else methods, request)
        named = with_distinct_names([*compared, *parse_results(results)])
        experiment = Experiment(scenes=_scenes(cube, truth, request), methods=named, **fields)
    with Workers(jobs, scheduler) as workers, TemporaryDirectory(prefix="hsu-") as scratch:
        run_options = RunOptions(
            output=optional_path(output) or Path(scratch),
            overwrite=overwrite,
            resume=resume,
            command=command,
            workers=workers,
            progress=progress,
        )
        return run_experiment(experiment, run_options)


def _is_experiment_file(cube: Any) -> bool:
    return isinstance(cube, str | os.PathLike) and Path(cube).suffix.lower() == ".toml"


def _scenes(cube: Any, truth: Any, request: Request) -> tuple[ExperimentScene, ...]:
    """Open one cube or each of a list, and pair it with its truth."""
    has_cubes = _is_list_of(cube, str | os.PathLike | Cube)
    cubes = list(cube) if has_cubes else [cube]
    truths = list(truth) if _is_list_of(truth, str | os.PathLike | Result) else [truth] * len(cubes)
    if any(map(_is_experiment_file, cubes)):
        raise HsuError("Give an experiment's file alone. Its [[scenes]] name the cubes.")
    if len(truths) != len(cubes):
        raise HsuError(
            f"There are {len(truths)} truths for {len(cubes)} cubes. Give --truth once for them "
            "all, or once for each, in their order."
        )
    opened = [open_input(member, request) for member in cubes]
    names = scene_names([source.info.path for source, _ in opened])
    return tuple(
        ExperimentScene(name, source, scene_request, reference)
        for name, (source, scene_request), reference in zip(names, opened, truths, strict=True)
    )


def _is_list_of(value: Any, kinds: Any) -> bool:
    is_list = isinstance(value, list | tuple) and len(value) > 0
    return is_list and all(isinstance(item, kinds) for item in value)
