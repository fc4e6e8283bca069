"""Scoring a result against a reference."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis.evaluate.confusion import accuracies, confusion_counts
from hsu_cli.analysis.evaluate.fraction_tables import bare
from hsu_cli.analysis.evaluate.reference import Plots, open_labelled, open_truth, paired
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.layout import runs
from hsu_cli.base.limits import MAX_SIDE
from hsu_cli.base.notes import Note, announce, warning
from hsu_cli.base.spectra import folded
from hsu_cli.io.geo.places import Features
from hsu_cli.io.raster import Raster
from hsu_cli.methods.gradpapa.projections import identifiable_rank
from hsu_cli.numerics import metrics
from hsu_cli.options.settings import ERROR_METRICS
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.budget import reading_bytes, require
from hsu_cli.results.folder import output_file
from hsu_cli.results.stored import StoredResult, open_reference, read_maps
from hsu_cli.results.text_files import to_json, write_dicts
from hsu_cli.spectra.resampling import align

_WIDEST_FOR_RANK = 1500  # Past this, singular values would cost more than all the rest.
_FRACTION_FIGURES = ("abundance_mae", "abundance_bias", "abundance_r2")
_PLOTTED = 20_000
_CONSTANT = 1e-12  # A variance of fractions that is only rounding.


@dataclass(frozen=True)
class Evaluation:
    """A result's errors against a reference. A figure that needs absent maps or spectra is None.

    `materials` has each reference material's match and figures. Where the numbers of materials
    differ, the figures are over the matched pairs, and the rest are listed as unmatched. Labelled
    places give the `confusion` matrix, with a row for each label, and the accuracies alone.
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

    def __repr__(self) -> str:
        names = ("sad_degrees", "abundance_rmse", "overall_accuracy")
        shown = (f"{n}={v:.3g}" for n in names if (v := getattr(self, n)) is not None)
        return f"<Evaluation: {', '.join(shown)}>"

    def exceeded(self, limits: Mapping[str, float]) -> list[str]:
        """Describe each figure that is above its limit."""
        messages = []
        for name, limit in limits.items():
            value = getattr(self, name)
            if value is None and (self.confusion or name == "overall_error"):
                raise HsuError("--max overall_error and labelled places (--classes) go together.")
            if value is None:
                needs = "abundance maps" if "abundance" in name else "spectra"
                raise HsuError(f"--max {name} needs {needs} in both result and truth.")
            if not value <= limit:
                messages.append(f"{name} is {value:.4g}, above the limit of {limit:g}.")
        return messages


def evaluate_result(
    result: Result | Path,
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
    found = result.stored if isinstance(result, Result) else open_reference(result)
    if classes and plot:
        raise HsuError("--plot needs fractions, not labels.")
    about = found.scene_shape, found.spectra.names, found.row_names
    reference = open_labelled(truth) if classes else open_truth(truth, *about)
    materials, *sides = found.maps.shape if found.maps else (0, 0)
    grams = 8 * (materials + 4) * _rank_width(sides) ** 2
    layouts = [
        each.maps.layout
        for each in (found, reference)
        if isinstance(each, StoredResult) and each.maps
    ]
    require(reading_bytes(*layouts) + grams, budget, "Evaluating")
    if isinstance(reference, Features):
        evaluation = _against_labels(found, reference, classes or "", rank)
    else:
        evaluation = evaluate_stored(found, reference, rank)
    evaluation.exceeded(limits)
    with ExitStack() as outputs:
        report_file, plot_file = (
            path
            and outputs.enter_context(output_file(path, overwrite, found.files + reference.files))
            for path in (report, plot)
        )
        if report and report_file and report.suffix.lower() == ".json":
            report_file.write_text(to_json(vars(evaluation)), encoding="utf-8")
        elif report_file:
            write_dicts(report_file, _table(evaluation))
        if plot and plot_file and isinstance(reference, StoredResult):
            _draw(plot_file, plot.suffix.lower()[1:], evaluation, found, reference)
    return evaluation


def _against_labels(
    result: StoredResult, places: Features, column: str, rank: int | None
) -> Evaluation:
    notes, names = list[Note](), result.spectra.names
    labels, counts = confusion_counts(result, places, column, notes)
    pairs = matched_by_name(labels, names, 1 - counts / counts.sum())
    if unlike := [
        (labels[i], names[j])
        for i, j in zip(*pairs, strict=True)
        if folded(labels[i]) != folded(names[j])
    ]:
        listed = ", ".join(f"{label} with {name}" for label, name in unlike)
        notes.append(Note(f"Matched {listed}."))
    if missing := [label for index, label in enumerate(labels) if index not in pairs[0]]:
        text = f"Nothing in the result matches {', '.join(missing)}; their pixels count as errors."
        notes.append(warning("unmatched", text))
    announce(notes)
    absent: dict[str, Any] = dict.fromkeys((*ERROR_METRICS, "bands"))
    return Evaluation(
        **absent,
        **feasibility(result, rank),
        **accuracies(labels, names, counts, pairs),
        unmatched_truth=missing,
        unmatched_result=[name for index, name in enumerate(names) if index not in pairs[1]],
        missing_materials=len(missing),
    )


def _draw(
    path: Path, kind: str, evaluation: Evaluation, result: StoredResult, truth: StoredResult
) -> None:
    from hsu_cli.report.scatter import draw_scatter

    if not evaluation.pixels:
        raise HsuError("--plot needs fractions in both result and truth.")
    rows, parts = pairs_of(evaluation, truth.spectra.names, result.spectra.names), []
    for blocks in paired(result, truth, []):
        both = np.array([block[own] for block, own in zip(blocks, rows, strict=True)])
        both = both[:, :, np.isfinite(both).all(axis=(0, 1))]
        parts.append(both[:, :, :: -(-evaluation.pixels // _PLOTTED)].copy())
    draw_scatter(path, kind, evaluation.materials, *np.concatenate(parts, axis=2))


def pairs_of(
    evaluation: Evaluation, truths: Sequence[str], founds: Sequence[str]
) -> tuple[list[int], list[int]]:
    """Return the positions of the matched materials in the truth and in the result."""
    materials = evaluation.materials
    rows = [truths.index(material["truth"]) for material in materials]
    return rows, [founds.index(material["match"]) for material in materials]


def _table(evaluation: Evaluation) -> list[dict[str, Any]]:
    """Return a row per material and one for all. New columns come last, so none moves."""
    if matrix := evaluation.confusion:
        return _confusion_table(evaluation, matrix)
    feasible = ("sum_to_one_percent", "low_rank_percent")
    rows = [*evaluation.materials, {**vars(evaluation), "truth": "all"}]
    first = [name for name in rows[0] if name not in _FRACTION_FIGURES]
    names = (*first, *ERROR_METRICS, *feasible, *_FRACTION_FIGURES, "missing_materials")
    return [{name: row.get(name) for name in names} for row in rows]


def _confusion_table(evaluation: Evaluation, matrix: Mapping[str, Any]) -> list[dict[str, Any]]:
    matched = {row["truth"]: row for row in evaluation.materials}
    unmatched = {"match": None, "producers_accuracy": 0.0, "users_accuracy": None}
    rows = [
        {"truth": label, **matched.get(label, unmatched)}
        | {f"mapped as {name}": count for name, count in zip(matrix["result"], own, strict=True)}
        for label, own in zip(matrix["truth"], matrix["counts"], strict=True)
    ]
    return [*rows, {"truth": "all", "overall_accuracy": evaluation.overall_accuracy}]


def _fraction_figures(
    errors: metrics.MapErrors, pairs: tuple[Array, Array], chosen: int | slice
) -> dict[str, float | None]:
    """Return the MAE, the bias and R squared of some of the matched pairs, taken together."""
    absolute, bias, square, variance = (
        float(np.mean(values[chosen]))
        for values in (
            errors.mean_absolutes[pairs],
            errors.biases[pairs],
            errors.mean_squares[0][pairs],
            errors.variances[pairs[0]],
        )
    )
    explained = 1 - square / variance if variance > _CONSTANT else None
    return dict(zip(_FRACTION_FIGURES, (absolute, bias, explained), strict=True))


def evaluate_stored(
    result: StoredResult, truth: StoredResult, rank: int | None = None
) -> Evaluation:
    """Match the materials, and measure the errors."""
    notes = list(truth.spectra.notes)
    errors = _map_errors(result, truth, notes)
    truths, founds = truth.spectra.names, result.spectra.names
    figures: dict[str, Array] = {}
    bands = None
    if len(truth.spectra.bands):
        reference, estimate = _shared_bands(result, truth, notes)
        distances, bands = metrics.squared_distances(reference, estimate), len(reference)
        pairs = metrics.best_matching(distances)
        if result.section("request").get("classes"):  # Classes' means can be much alike.
            pairs = matched_by_name(truths, founds, distances)
        figures["sad_degrees"] = metrics.spectral_angles(reference, estimate)[pairs]
        figures["mse_endmembers"] = distances[pairs]
    elif errors:
        pairs = matched_by_name(truths, founds, errors.mean_squares[0])
    else:
        raise HsuError(
            f"{result.spectra.source} has no maps, and {truth.spectra.source} no spectra."
        )
    spectral = ("sad_degrees", "mse_endmembers")
    means = {name: float(figures[name].mean()) if bands else None for name in spectral}
    mse_maps = rmse = rmse_unit_norm = None
    if errors:
        plain, unit_norm = (squares[pairs] for squares in errors.mean_squares)
        figures["mse_abundances"] = errors.distances[pairs]
        figures["abundance_rmse"] = np.sqrt(plain)
        figures["abundance_rmse_unit_norm"] = np.sqrt(unit_norm)
        mse_maps = float(errors.distances[metrics.best_matching(errors.distances)].mean())
        rmse, rmse_unit_norm = math.sqrt(plain.mean()), math.sqrt(unit_norm.mean())
    missing = [name for i, name in enumerate(truths) if i not in pairs[0]]
    if missing:
        gate = "--max missing_materials=0 fails on this"
        notes.append(
            warning("unmatched", f"Nothing in the result matches {', '.join(missing)}; {gate}.")
        )
    if len(truths) != len(founds) and (missing or bands):
        sizes = f"The result has {len(founds)} materials and the truth {len(truths)}"
        notes.append(
            warning("unmatched", f"{sizes}; the figures cover the {len(pairs[0])} best pairs.")
        )
    announce(notes)

    def fractions(chosen: int | slice) -> dict[str, Any]:
        return _fraction_figures(errors, pairs, chosen) if errors else {}

    return Evaluation(
        mse_endmembers=means["mse_endmembers"],
        mse_abundances=mse_maps,
        sad_degrees=means["sad_degrees"],
        abundance_rmse=rmse,
        abundance_rmse_unit_norm=rmse_unit_norm,
        **feasibility(result, rank),
        bands=bands,
        pixels=errors.pixels if errors else None,
        materials=[
            {"truth": truths[i], "match": founds[j], **dict.fromkeys(spectral)}
            | {name: float(values[n]) for name, values in figures.items()}
            | fractions(n)
            for n, (i, j) in enumerate(zip(*pairs, strict=True))
        ],
        unmatched_truth=missing,
        unmatched_result=[name for j, name in enumerate(founds) if j not in pairs[1]],
        missing_materials=len(missing),
        **fractions(slice(None)),
    )


def matched_by_name(
    truths: Sequence[str], founds: Sequence[str], costs: Array
) -> tuple[Array, Array]:
    """Match materials of the same name, and others at the least cost.

    Once some names agree, two that differ are two materials.
    """
    ours, theirs = (np.array(list(map(bare, names))) for names in (truths, founds))
    named = np.outer(ours != "", theirs != "")
    same = named & (ours[:, None] == theirs)
    barred, large = named & ~same & same.any(), 1 + float(costs.sum())
    rows, cols = metrics.best_matching(costs + large * (barred - 2.0 * same))
    return rows[~barred[rows, cols]], cols[~barred[rows, cols]]


def feasibility(result: StoredResult, rank: int | None = None) -> dict[str, Any]:
    """Return the paper's two percentages, and the L of the second: the run's, or Theorem 1's."""
    if result.maps is None:
        return dict.fromkeys(("sum_to_one_percent", "low_rank_percent", "rank"))
    materials, rows, cols = result.maps.shape
    recorded = result.section("settings").get("rank")
    listed = recorded if isinstance(recorded, list) else [recorded] * materials
    usable = len(listed) == materials and all(type(n) is int and 0 < n <= MAX_SIDE for n in listed)
    theorem = identifiable_rank(rows, cols, len(result.spectra.bands), materials)
    used = rank or (recorded if usable else theorem)
    width = _rank_width([rows, cols]) if used else 0
    tally = metrics.Feasibility(materials, width)
    for strip in _strips(result.maps):
        tally.add(strip)
    low_rank = tally.low_rank_percent(used) if used and width else None
    sum_to_one = tally.sum_to_one_percent()
    return {"sum_to_one_percent": sum_to_one, "low_rank_percent": low_rank, "rank": used}


def _rank_width(sides: list[int]) -> int:
    return min(sides) if min(sides) <= _WIDEST_FOR_RANK else 0


def _strips(maps: Raster) -> Iterator[Array]:
    """Yield strips across the maps' long side, with the short side last."""
    materials, rows, cols = maps.shape
    for run in runs(max(rows, cols), 16 * materials * min(rows, cols)):
        yield (
            read_maps(maps, run) if rows >= cols else read_maps(maps, None, run).transpose(0, 2, 1)
        )


def _shared_bands(
    result: StoredResult, truth: StoredResult, notes: list[Note]
) -> tuple[Array, Array]:
    reference, estimate = align(truth.spectra, result.spectra.bands, notes), result.spectra.values
    shared = np.isfinite(reference).all(axis=1) & np.isfinite(estimate).all(axis=1)
    if shared.sum() < 2:
        raise HsuError(f"{truth.spectra.source} and the result have under 2 bands in common.")
    if not shared.all():
        notes.append(Note(f"Compared the {shared.sum()} of {len(estimate)} bands that both have."))
    return reference[shared], estimate[shared]


def _map_errors(
    result: StoredResult, truth: StoredResult, notes: list[Note]
) -> metrics.MapErrors | None:
    if result.maps is None or not (truth.maps or isinstance(truth, Plots)):
        return None
    # A published reference is for unit-norm spectra already. A result's fractions are by area.
    by_area = truth if "request" in truth.record else None
    if truth.maps and truth.maps.files and result.maps.files:
        by_area = result if truth.maps.files[0].samefile(result.maps.files[0]) else by_area
    theirs = _lengths(by_area) if by_area else None
    errors = metrics.MapErrors(len(truth.spectra.names), _lengths(result), theirs)
    for blocks in paired(result, truth, notes):
        errors.add(*blocks)
    if not errors.pixels:
        raise HsuError(f"{truth.spectra.source} and the result have no valid pixel in common.")
    return errors


def _lengths(result: StoredResult) -> Array:
    return np.asarray(np.linalg.norm(np.nan_to_num(result.spectra.values), axis=0))
