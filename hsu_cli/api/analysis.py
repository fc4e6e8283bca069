"""Describing, counting, scoring, comparing and simulating."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, get_args, overload

from hsu_cli.analysis.estimate_r import MaterialEstimate, count_cube
from hsu_cli.analysis.evaluate.evaluate import Evaluation, evaluate_result
from hsu_cli.analysis.info import describe_cube, describe_file
from hsu_cli.analysis.simulate import Recipe, simulate_cube, simulate_folder
from hsu_cli.api.arguments import (
    Factors,
    PathLike,
    TruthLike,
    as_path,
    build_request,
    optional_path,
    result_or_path,
)
from hsu_cli.api.urls import refuses_urls
from hsu_cli.base.arrays import as_json
from hsu_cli.base.errors import HsuError
from hsu_cli.io.cube.cube import Cube
from hsu_cli.options.declared import validate_option
from hsu_cli.options.request import COUNT_OPTIONS, INPUT_OPTIONS, Request, check_option_names
from hsu_cli.options.settings import METRIC_LIMITS, Estimator, Settings
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.opening import CubeLike, open_input


@refuses_urls
def info(cube: CubeLike, **options: Any) -> dict[str, Any]:
    """Say what is read from a cube or from spectra, as `hsu info` does.

    Parameters
    ----------
    cube
        As for `unmix`, or a path of spectra.
    **options
        Fields of `InputOptions`, and `memory`.

    Returns
    -------
    dict
        What `hsu info --json` prints.
    """
    request = build_request(None, None, options, [*INPUT_OPTIONS, "memory"])
    if isinstance(cube, str | os.PathLike):
        return dict(as_json(describe_file(Path(cube), request.options, request.memory)))
    return dict(as_json(describe_cube(open_input(cube, request)[0], request.memory)))


@refuses_urls
def estimate_r(cube: CubeLike, method: Estimator = "auto", **options: Any) -> MaterialEstimate:
    """Estimate the number of materials, as `hsu estimate-r` does.

    Parameters
    ----------
    cube
        As for `unmix`.
    method
        "auto", which counts materials, or one that counts signal dimensions: "hysime", "sd-somp",
        "hfc" or "nwhfc".
    **options
        Fields of `InputOptions`; `mixing`, `geometry`, `continuum` and `baseline`; and `memory`.

    Returns
    -------
    MaterialEstimate
        The count as `materials`, with its evidence.
    """
    if method not in get_args(Estimator):
        raise HsuError(f"method must be one of {', '.join(get_args(Estimator))}, got {method!r}.")
    source, request = open_input(cube, build_request(None, None, options, COUNT_OPTIONS))
    return count_cube(source, method, request)


@refuses_urls
def evaluate(
    result: Result | PathLike | Factors,
    truth: TruthLike,
    *,
    classes: str | None = None,
    rank: int | None = None,
    limits: Mapping[str, float] | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    overwrite: bool = False,
    memory: int | str | None = None,
) -> Evaluation:
    """Score a result against a reference, as `hsu evaluate` does.

    Parameters
    ----------
    result
        A `Result`, its folder, or the pair `(endmembers, abundances)`: (bands, R), and
        (rows, cols, R) or (pixels, R), with the pixels listed row by row.
    truth
        The same, or any path that `--truth` takes; fractions (rows, cols, materials), or by name;
        labels (rows, cols); spectra, as for `unmix`; or plots, as a DataFrame or its rows.
    limits
        As `--max`. One that cannot be checked is refused; `exceeded(limits)` lists those broken.
    classes, rank, output, plot, overwrite, memory
        As the flags of these names.

    Returns
    -------
    Evaluation
        Its fields are the keys of `hsu evaluate --json`.
    """
    check_option_names(limits or {}, METRIC_LIMITS.names)
    return evaluate_result(
        result if isinstance(result, tuple | list) else result_or_path(result),
        truth,
        classes=Request.from_keywords(classes=classes).classes,
        rank=Settings(rank=rank).rank,
        limits=validate_option(METRIC_LIMITS, limits or {}),
        report=optional_path(output),
        plot=optional_path(plot),
        overwrite=overwrite,
        budget=Request.from_keywords(memory=memory).memory,
    )


class Simulation(NamedTuple):
    """A simulated `cube`, and the `truth` that it was mixed from."""

    cube: Cube
    truth: Result


@overload
def simulate(
    materials: int | None = None,
    size: tuple[int, int, int] | None = None,
    *,
    rank: int | None = None,
    reference: PathLike | None = None,
    blur: float = 0.0,
    max_purity: float = 1.0,
    snr: float = 30.0,
    seed: int = 0,
) -> Simulation: ...
@overload
def simulate(
    materials: int | None = None,
    size: tuple[int, int, int] | None = None,
    *,
    rank: int | None = None,
    reference: PathLike | None = None,
    blur: float = 0.0,
    max_purity: float = 1.0,
    snr: float = 30.0,
    seed: int = 0,
    output: PathLike,
    overwrite: bool = False,
    command: str | None = None,
) -> dict[str, Any]: ...
@refuses_urls
def simulate(
    materials: int | None = None,
    size: tuple[int, int, int] | None = None,
    *,
    rank: int | None = None,
    reference: str | Path | None = None,
    blur: float = 0.0,
    max_purity: float = 1.0,
    snr: float = 30.0,
    seed: int = 0,
    output: PathLike | None = None,
    overwrite: bool = False,
    command: str | None = None,
) -> Any:
    """Make a scene with a known truth, as `hsu simulate` does.

    Parameters
    ----------
    materials
        R; by default 4.
    size
        Rows, columns and bands; by default 100 of each.
    rank
        Make the paper's scene, whose maps have this rank, instead of a landscape.
    reference
        Mix this reference's materials instead. It replaces the three parameters above.
    blur
        The sigma, in pixels, of a Gaussian that blurs the maps.
    max_purity
        Abundances are cut to this, and the excess is shared out.
    snr
        Signal to white noise in decibels; `math.inf` for none.
    seed
        The random seed.
    output, overwrite, command
        As for `unmix_to_folder`.

    Returns
    -------
    Simulation or dict
        The pair `(cube, truth)`, or the record of `output`.
    """
    shape = {"materials": materials, "size": size, "rank": rank}
    source = None if reference is None else as_path(reference)
    recipe = Recipe.from_options(
        shape,
        reference=source,
        blur=blur,
        max_purity=max_purity,
        snr=snr,
        seed=Settings(seed=seed).seed,
    )
    if output is not None:
        return simulate_folder(as_path(output), recipe, overwrite, command)
    return Simulation(*simulate_cube(recipe))
