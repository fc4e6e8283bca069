"""Scoring a result against a reference."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.confusion import (
    accuracy_figures,
    add_accuracy_intervals,
    count_by_place,
    count_raster,
)
from hsu_cli.analysis.evaluate.intervals import MIN_PLOTS, error_intervals
from hsu_cli.analysis.evaluate.label_rasters import LabelRaster
from hsu_cli.analysis.evaluate.matching import (
    Pairs,
    match_by_name,
    match_with_spectra,
    matching_notes,
    unmatched_names,
)
from hsu_cli.analysis.evaluate.pairs import is_pair, on_bands_of, result_from_pair
from hsu_cli.analysis.evaluate.pixel_order import settle_pixel_order
from hsu_cli.analysis.evaluate.reference import (
    Plots,
    open_labelled,
    open_truth_or_labels,
    paired_fractions,
)
from hsu_cli.analysis.evaluate.score_table import FRACTION_FIGURES, relevant_figures, score_rows
from hsu_cli.analysis.evaluate.truth_rasters import ScoredMaps
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import split_by_bytes
from hsu_cli.base.limits import MAX_SIDE
from hsu_cli.base.notes import Note, announce, count_with_noun, warning
from hsu_cli.io.geo.places import Places
from hsu_cli.io.raster import Raster
from hsu_cli.io.spectra.matrices import BARE_ARRAY_FORMAT
from hsu_cli.methods.gradpapa.projections import identifiable_rank
from hsu_cli.numerics import metrics
from hsu_cli.options.settings import ERROR_METRICS
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.budget import reading_bytes, require_memory
from hsu_cli.results.folder import output_file
from hsu_cli.results.stored import StoredResult, open_reference
from hsu_cli.results.text_files import to_json, write_dicts
from hsu_cli.results.windows import read_maps, read_strips, strip_reading_bytes
from hsu_cli.spectra.resampling import align_to_bands

_MAX_SIDE_FOR_RANK = 1500  # Pixels. Past this, singular values cost more than all other figures.
_MAX_PLOTTED_PIXELS = 20_000  # Further points would only hide one another in the scatter plot.
_NEGLIGIBLE_VARIANCE = 1e-12  # Fractions that vary less are constant but for rounding.
_SPECTRAL_FIGURES = ("sad_degrees", "mse_endmembers")


@dataclass(frozen=True)
class Evaluation:
    """A result's errors against a reference.

    A figure that needs absent maps or spectra is None. Where the numbers of materials differ, the
    figures are over the matched pairs. Labels give accuracies in place of errors. Every figure uses
    the matching in `materials`, unless its name ends in `best_matched`.

    Against plots or labelled places, the names that end in `_low` and `_high` give a figure's 95%
    interval, here and in `materials`. It holds if the plots are a random sample.

    Attributes:
        mse_endmembers: The mean squared distance between spectra that are scaled to unit norm.
        mse_abundances: The same between maps.
        sad_degrees: The mean spectral angle between matched endmembers.
        abundance_rmse_unit_norm: The RMSE of the fractions of endmembers scaled to unit norm.
        sum_to_one_percent: The share of the result's pixels whose fractions sum to one.
        low_rank_percent: The share of a map's singular values in its `rank` largest, on average.
        rank: The rank L of all the maps, or of each one.
        bands: How many bands were compared.
        pixels: How many pixels or plots were compared.
        materials: For each matched material, its `truth` and `match` names and its figures.
        unmatched_truth: The reference's materials that have no match.
        unmatched_result: The result's materials that have no match.
        abundance_bias: The mean of the result's fractions less the reference's.
        missing_materials: The length of `unmatched_truth`, as a figure that can have a limit.
        overall_accuracy: The share of labelled pixels whose dominant material matches the label.
        overall_error: One less `overall_accuracy`.
        confusion: The pixel `counts`, with a row per label in `truth` and a column per material
            in `result`.
        mse_endmembers_best_matched: The paper's MSE: the least `mse_endmembers` of any matching.
        mse_abundances_best_matched: Likewise the least `mse_abundances`.
        relevant_figures: The names of the figures that mean something for this kind of result and
            reference. The command prints these.
        plots: How many plots or labelled places were compared.
    """

    mse_endmembers: float | None
    mse_abundances: float | None
    sad_degrees: float | None
    abundance_rmse: float | None
    abundance_rmse_unit_norm: float | None
    sum_to_one_percent: float | None
    low_rank_percent: float | None
    rank: int | list[int] | None
    bands: int | None
    pixels: int | None
    materials: list[dict[str, Any]]
    unmatched_truth: list[str]
    unmatched_result: list[str]
    abundance_mae: float | None = None
    abundance_bias: float | None = None
    abundance_r2: float | None = None
    missing_materials: int = 0
    overall_accuracy: float | None = None
    overall_error: float | None = None
    confusion: dict[str, Any] | None = None
    mse_endmembers_best_matched: float | None = None
    mse_abundances_best_matched: float | None = None
    relevant_figures: list[str] = field(default_factory=list)
    plots: int | None = None
    abundance_rmse_low: float | None = None
    abundance_rmse_high: float | None = None
    abundance_bias_low: float | None = None
    abundance_bias_high: float | None = None
    overall_accuracy_low: float | None = None
    overall_accuracy_high: float | None = None

    def __repr__(self) -> str:
        names = ("sad_degrees", "abundance_rmse", "overall_accuracy")
        shown = (
            f"{name}={value:.3g}" for name in names if (value := getattr(self, name)) is not None
        )
        return f"<Evaluation: {', '.join(shown)}>"

    def exceeded(self, limits: Mapping[str, float]) -> list[str]:
        """Describe each figure that is above its limit. Refuse a limit on an absent figure."""
        messages = []
        for name, limit in limits.items():
            value = getattr(self, name)
            if value is None and name == "overall_error":
                raise HsuError(
                    "--max overall_error needs labels: a raster of them, or places with --classes."
                )
            if value is None and self.confusion:
                raise HsuError(f"Labels give no {name}. Use --max overall_error.")
            if value is None:
                needs = "abundance maps" if "abundance" in name else "spectra"
                raise HsuError(f"--max {name} needs {needs} in both result and truth.")
            if not value <= limit:  # NaN exceeds every limit.
                messages.append(f"{name} is {value:.4g}, above the limit of {limit:g}.")
        return messages


def evaluate_result(
    result: Result | Path | Sequence[Any],
    truth: Any,
    *,
    classes: str | None = None,
    rank: int | None = None,
    limits: Mapping[str, float],
    report: Path | None = None,
    plot: Path | None = None,
    overwrite: bool = False,
    budget: int | None = None,
) -> Evaluation:
    """Score a result, and write any report and plot. Refuse limits that cannot be checked."""
    if report and report.suffix.lower() not in (".csv", ".json"):
        raise HsuError(f"The report's name must end in .csv or .json, got {report}.")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise HsuError(f"The plot's name must end in .png, .pdf or .svg, got {plot}.")
    stored = _open_result(result, truth, classes)
    reference: Places | StoredResult
    if classes:
        reference = open_labelled(truth, ScoredMaps.from_result(stored))
    else:
        reference = open_truth_or_labels(truth, ScoredMaps.from_result(stored))
    require_memory(_memory_needed(stored, reference), budget, "Evaluating")
    if isinstance(reference, Places | LabelRaster):
        if plot:
            raise HsuError("--plot needs fractions, not labels. Leave out --plot.")
        evaluation = _evaluate_labels(stored, reference, classes or "", rank)
    else:
        if is_pair(result):
            stored = on_bands_of(stored, reference)
        if is_pair(truth):
            reference = on_bands_of(reference, stored)
        stored, reference = settle_pixel_order(stored, reference)
        evaluation = evaluate_stored(stored, reference, rank)
    evaluation.exceeded(limits)  # Any refusal comes before a file is written.

    inputs = stored.files + reference.files
    with ExitStack() as outputs:
        report_file, plot_file = (
            outputs.enter_context(output_file(path, overwrite, inputs)) if path else None
            for path in (report, plot)
        )
        if report and report_file and report.suffix.lower() == ".json":
            report_file.write_text(to_json(vars(evaluation)), encoding="utf-8")
        elif report_file:
            write_dicts(report_file, score_rows(vars(evaluation)))
        if plot and plot_file and isinstance(reference, StoredResult):
            _plot_fractions(plot_file, plot.suffix.lower()[1:], evaluation, stored, reference)
    return evaluation


def _open_result(
    result: Result | Path | Sequence[Any], truth: Any, classes: str | None
) -> StoredResult:
    """Open a result. Another program's matrices may need the truth's shape to be read."""
    if isinstance(result, Result):
        return result.stored
    size = None
    if not (classes or (isinstance(result, Path) and result.is_dir())):
        with suppress(HsuError):  # The truth is opened again, with the result's help.
            size = open_truth_or_labels(truth, ScoredMaps()).scene_size
    if isinstance(result, Path):
        return open_reference(result, size)
    return result_from_pair(result, size.grid if size else None)


def _memory_needed(result: StoredResult, reference: Places | StoredResult) -> int:
    """Return the bytes for reading the maps, and for the Gram matrices of the low-rank figure."""
    materials, *sides = result.maps.shape if result.maps else (0, 0)
    gram_bytes = 8 * (materials + 4) * _gram_size(sides) ** 2
    rasters = [
        source.maps
        for source in (result, reference)
        if isinstance(source, StoredResult) and source.maps
    ]
    layouts = (raster.layout for raster in rasters)
    return reading_bytes(*layouts) + sum(map(strip_reading_bytes, rasters)) + gram_bytes


def _evaluate_labels(
    result: StoredResult, reference: Places | LabelRaster, column: str, rank: int | None
) -> Evaluation:
    """Score the map of dominant materials against labelled places or pixels."""
    notes = _map_notes(result)
    materials = result.spectra.names
    if result.maps is None:
        raise HsuError(f"{result.name} has no maps to compare with the labels.")
    place_counts = {}
    if isinstance(reference, Places):
        place_counts = count_by_place(result, reference, column, notes)
        labels = list(place_counts)
        counts = np.array([rows.sum(axis=0) for rows in place_counts.values()])
    else:
        labels, counts = count_raster(result, reference, notes)
    pairs = match_by_name(labels, materials, 1 - counts / counts.sum())
    notes += matching_notes(labels, materials, pairs)
    if missing := unmatched_names(labels, pairs[0]):
        text = f"Nothing in the result matches {', '.join(missing)}; their pixels count as errors."
        notes.append(warning("unmatched", text))
    announce(notes)
    accuracies = accuracy_figures(labels, materials, counts, pairs)
    if place_counts:
        add_accuracy_intervals(accuracies, list(place_counts.values()), pairs)
    absent_figures: dict[str, Any] = dict.fromkeys((*ERROR_METRICS, "bands"))
    return Evaluation(
        **absent_figures,
        **feasibility_figures(result, rank),
        **accuracies,
        unmatched_truth=missing,
        unmatched_result=unmatched_names(materials, pairs[1]),
        missing_materials=len(missing),
        relevant_figures=["confusion", "overall_accuracy"],
    )


def _plot_fractions(
    path: Path, file_format: str, evaluation: Evaluation, result: StoredResult, truth: StoredResult
) -> None:
    """Draw the result's fractions against the truth's, at an even sample of the pixels."""
    from hsu_cli.report.scatter import draw_scatter

    if not evaluation.pixels:
        raise HsuError("--plot needs fractions in both result and truth.")
    truth_positions, result_positions = matched_material_positions(
        evaluation, truth.spectra.names, result.spectra.names
    )
    step = math.ceil(evaluation.pixels / _MAX_PLOTTED_PIXELS)
    samples = []
    for known, estimated in paired_fractions(result, truth, []):
        points = np.array([known[truth_positions], estimated[result_positions]])
        points = points[:, :, np.isfinite(points).all(axis=(0, 1))]
        samples.append(points[:, :, ::step].copy())  # A view would keep the whole block alive.
    draw_scatter(path, file_format, evaluation.materials, *np.concatenate(samples, axis=2))


def matched_material_positions(
    evaluation: Evaluation, truth_names: Sequence[str], result_names: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Return the positions of the matched materials in the truth and in the result."""
    return (
        [truth_names.index(material["truth"]) for material in evaluation.materials],
        [result_names.index(material["match"]) for material in evaluation.materials],
    )


def evaluate_stored(
    result: StoredResult, truth: StoredResult, rank: int | None = None
) -> Evaluation:
    """Match the materials, by name and else by their spectra or maps, and measure the errors."""
    notes = [*_map_notes(result), *truth.spectra.notes]
    blocks = paired_fractions(result, truth, notes)
    plot_fractions = next(blocks, None) if isinstance(truth, Plots) else None
    errors = _map_errors(result, truth, [plot_fractions] if plot_fractions else blocks)
    truth_names = truth.spectra.names
    result_names = result.spectra.names
    pair_figures: dict[str, Array] = {}
    overall: dict[str, Any] = dict.fromkeys(ERROR_METRICS)
    bands = None
    if len(truth.spectra.bands) and len(result.spectra.bands):
        reference, estimate = _spectra_on_shared_bands(result, truth, notes)
        bands = len(reference)
        distances = metrics.squared_distances(reference, estimate)
        map_distances = errors.distances if errors else None
        pairs = match_with_spectra(truth_names, result_names, distances, map_distances)
        pair_figures["sad_degrees"] = metrics.spectral_angles(reference, estimate)[pairs]
        pair_figures["mse_endmembers"] = distances[pairs]
        overall |= {name: float(pair_figures[name].mean()) for name in _SPECTRAL_FIGURES}
        overall["mse_endmembers_best_matched"] = metrics.least_mean_cost(distances)
    elif errors:
        pairs = match_by_name(truth_names, result_names, errors.mean_squares[0])
    else:
        raise HsuError(
            f"Of {result.name} and {truth.name}, one has no maps and the other has no spectra, so "
            "there is nothing to compare."
        )
    if errors:
        squares, unit_norm_squares = (matrix[pairs] for matrix in errors.mean_squares)
        pair_figures["mse_abundances"] = errors.distances[pairs]
        pair_figures["abundance_rmse"] = np.sqrt(squares)
        pair_figures["abundance_rmse_unit_norm"] = np.sqrt(unit_norm_squares)
        overall["mse_abundances"] = float(errors.distances[pairs].mean())
        overall["mse_abundances_best_matched"] = metrics.least_mean_cost(errors.distances)
        overall["abundance_rmse"] = math.sqrt(squares.mean())
        overall["abundance_rmse_unit_norm"] = math.sqrt(unit_norm_squares.mean())
        overall |= _fraction_figures(errors, pairs, slice(None))
        if not len(result.spectra.bands):  # Maps alone cannot be rescaled by their spectra.
            del pair_figures["abundance_rmse_unit_norm"]
            overall["abundance_rmse_unit_norm"] = None

    if missing := unmatched_names(truth_names, pairs[0]):
        text = (
            f"Nothing in the result matches {', '.join(missing)}. To treat that as a failure, "
            "give --max missing_materials=0."
        )
        notes.append(warning("unmatched", text))
    if len(truth_names) != len(result_names) and (missing or bands):
        text = (
            f"The result has {len(result_names)} materials and the truth {len(truth_names)}; the "
            f"figures cover {count_with_noun(len(pairs[0]), 'matched pair')}."
        )
        notes.append(warning("unmatched", text))

    materials = [
        {"truth": truth_names[row], "match": result_names[col], **dict.fromkeys(_SPECTRAL_FIGURES)}
        | {name: float(values[index]) for name, values in pair_figures.items()}
        | (_fraction_figures(errors, pairs, index) if errors else {})
        for index, (row, col) in enumerate(zip(*pairs, strict=True))
    ]
    if plot_fractions:
        plot_errors = _errors_at_plots(*plot_fractions, pairs, notes)
        overall |= {"plots": plot_errors.shape[1], **error_intervals(plot_errors)}
        for material, material_errors in zip(materials, plot_errors, strict=True):
            material |= error_intervals(material_errors[None])
    announce(notes)
    overall |= feasibility_figures(result, rank)
    return Evaluation(
        **overall,
        relevant_figures=relevant_figures(overall, result, truth),
        bands=bands,
        pixels=errors.pixels if errors else None,
        materials=materials,
        unmatched_truth=missing,
        unmatched_result=unmatched_names(result_names, pairs[1]),
        missing_materials=len(missing),
    )


def _errors_at_plots(known: Array, estimated: Array, pairs: Pairs, notes: list[Note]) -> Array:
    """Return the matched materials' errors at the plots that can be used, (pairs, plots)."""
    usable = np.isfinite(known).all(axis=0) & np.isfinite(estimated).all(axis=0)
    if usable.sum() < MIN_PLOTS:
        notes.append(Note(f"The errors have no intervals, since those need {MIN_PLOTS} plots."))
    return np.asarray((estimated[pairs[1]] - known[pairs[0]])[:, usable])


def _map_notes(result: StoredResult) -> list[Note]:
    """Return what was assumed in reading the maps of a result that is a file of matrices."""
    is_bare = result.maps is not None and result.maps.format == BARE_ARRAY_FORMAT
    return list(result.spectra.notes) if is_bare else []


def _fraction_figures(
    errors: metrics.MapErrors, pairs: Pairs, selection: int | slice
) -> dict[str, float | None]:
    """Return the MAE, the bias and R squared of the selected pairs, taken together."""
    mae = float(np.mean(errors.mean_absolutes[pairs][selection]))
    bias = float(np.mean(errors.biases[pairs][selection]))
    mean_square = float(np.mean(errors.mean_squares[0][pairs][selection]))
    variance = float(np.mean(errors.variances[pairs[0]][selection]))
    r_squared = 1 - mean_square / variance if variance > _NEGLIGIBLE_VARIANCE else None
    return dict(zip(FRACTION_FIGURES, (mae, bias, r_squared), strict=True))


def feasibility_figures(result: StoredResult, rank: int | None = None) -> dict[str, Any]:
    """Return how well the maps meet the paper's constraints: sum to one, and rank at most L.

    L is `rank` if that is given, else the run's, else the largest that Theorem 1 allows.
    """
    if result.maps is None:
        return dict.fromkeys(("sum_to_one_percent", "low_rank_percent", "rank"))
    materials, rows, cols = result.maps.shape
    used_rank = (
        rank
        or _recorded_rank(result, materials)
        or identifiable_rank(rows, cols, len(result.spectra.bands), materials)
    )
    gram_size = _gram_size([rows, cols]) if used_rank else 0
    tally = metrics.Feasibility(materials, gram_size)
    for strip in _strips(result.maps):
        tally.add(strip)
    return {
        "sum_to_one_percent": tally.sum_to_one_percent(),
        "low_rank_percent": tally.low_rank_percent(used_rank) if used_rank and gram_size else None,
        "rank": used_rank,
    }


def _recorded_rank(result: StoredResult, materials: int) -> int | list[int] | None:
    """Return the rank in a run's settings, if it is a valid one for this many materials."""
    recorded = result.section("settings").get("rank")
    ranks = recorded if isinstance(recorded, list) else [recorded] * materials
    in_range = all(type(rank) is int and 0 < rank <= MAX_SIDE for rank in ranks)
    return recorded if in_range and len(ranks) == materials else None


def _gram_size(sides: list[int]) -> int:
    """Return the side of a map's Gram matrix, or 0 if the map is too large to have one formed."""
    return min(sides) if min(sides) <= _MAX_SIDE_FOR_RANK else 0


def _strips(maps: Raster) -> Iterator[Array]:
    """Yield strips across the maps' long side, with the short side last."""
    materials, rows, cols = maps.shape
    spans = split_by_bytes(max(rows, cols), 16 * materials * min(rows, cols))
    if rows >= cols:
        yield from read_strips(maps, spans)
    else:
        yield from (read_maps(maps, None, span).transpose(0, 2, 1) for span in spans)


def _spectra_on_shared_bands(
    result: StoredResult, truth: StoredResult, notes: list[Note]
) -> tuple[Array, Array]:
    """Return the truth's spectra and the result's, on the bands where both have values."""
    reference = align_to_bands(truth.spectra, result.spectra.bands, notes)
    estimate = result.spectra.values
    shared = np.isfinite(reference).all(axis=1) & np.isfinite(estimate).all(axis=1)
    if shared.sum() < 2:
        raise HsuError(f"{truth.spectra.source} and the result have under 2 bands in common.")
    if not shared.all():
        notes.append(Note(f"Compared the {shared.sum()} of {len(estimate)} bands that both have."))
    return reference[shared], estimate[shared]


def _map_errors(
    result: StoredResult, truth: StoredResult, blocks: Iterable[tuple[Array, Array]]
) -> metrics.MapErrors | None:
    """Return the errors between all pairs of maps, or None if either side has no fractions."""
    if result.maps is None or not (truth.maps or isinstance(truth, Plots)):
        return None
    # A published reference is for unit-norm spectra already. A result's fractions are by area, so
    # those of a truth that is itself a result are rescaled too.
    truth_files = truth.maps.files if truth.maps else ()
    if truth_files and result.maps.files and truth_files[0].samefile(result.maps.files[0]):
        truth_norms = _endmember_norms(result)
    elif "request" in truth.record:
        truth_norms = _endmember_norms(truth)
    else:
        truth_norms = None
    errors = metrics.MapErrors(len(truth.spectra.names), _endmember_norms(result), truth_norms)
    for known, estimated in blocks:
        errors.add(known, estimated)
    if not errors.pixels:
        raise HsuError(f"{truth.spectra.source} and the result have no valid pixel in common.")
    return errors


def _endmember_norms(result: StoredResult) -> Array:
    return np.asarray(np.linalg.norm(np.nan_to_num(result.spectra.values), axis=0))
