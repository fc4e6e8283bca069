"""`hsu evaluate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.base.notes import count_with_noun
from hsu_cli.commands import flags
from hsu_cli.commands.console import error_fields, format_cell, print_error, print_json, print_table
from hsu_cli.options.declared import validate_option
from hsu_cli.options.settings import BEST_MATCHED_METRICS, METRIC_LIMITS
from hsu_cli.report.comparison_table import is_worth_showing

_TITLES = {
    "truth": "truth",
    "match": "match",
    "mse_endmembers": "MSE spectra",
    "mse_abundances": "MSE maps",
    "sad_degrees": "SAD (degrees)",
    "abundance_rmse": "RMSE",
    "abundance_rmse_unit_norm": "unit-norm RMSE",
    "abundance_mae": "MAE",
    "abundance_bias": "bias",
    "abundance_r2": "R2",
}


@flags.with_options(["memory"])
def evaluate(
    *,
    result: flags.ResultPath,
    truth: flags.Truth,
    classes: Annotated[
        str | None,
        flags.option(
            metavar="COLUMN",
            help="Score against classes, which this column of --truth holds. If --truth is a "
            "raster of classes, give any word.",
        ),
    ] = None,
    limits: Annotated[
        list[str] | None,
        flags.option(
            "--max",
            metavar="METRIC=VALUE",
            help="Exit with status 1 if a metric is above this value; repeatable. Metrics: "
            f"{', '.join(METRIC_LIMITS.names)}.",
        ),
    ] = None,
    rank: Annotated[
        int | None,
        flags.option(
            metavar="L",
            min=1,
            help="Report how nearly the maps have this rank. Default: the run's rank, or else that "
            "of the paper's Theorem 1.",
        ),
    ] = None,
    output: Annotated[
        Path | None,
        flags.option(
            "-o", "--output", metavar="REPORT", help="Also write the scores to this .csv or .json."
        ),
    ] = None,
    plot: Annotated[
        Path | None,
        flags.option(
            "--plot",
            metavar="FILE",
            help="Draw the mapped fractions against the true ones, as a .png, .pdf or .svg.",
        ),
    ] = None,
    options: dict[str, Any],
    overwrite: flags.Overwrite = False,
    as_json: flags.Json = False,
    quiet: flags.Quiet = False,
    help_all: flags.HelpAll = False,
) -> None:
    """Score a result against a reference.

    Materials of the same name are matched first, and the others by their spectra or maps. Field
    plots are a CSV with x, y or row, col and a column per material, or points or polygons in a
    vector file. Labels, in a raster or at places, give a confusion matrix. Plots and places also
    give 95% intervals, which hold if they are a random sample.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu evaluate result --truth sample_data/truth --max sad_degrees=2 -o a.csv
      hsu evaluate result --truth sample_data/truth --plot scatter.png
      hsu evaluate result --truth sample_data/samples.csv --classes class
    """
    from hsu_cli import api

    limits_by_metric = validate_option(METRIC_LIMITS, limits or [])
    evaluation = api.evaluate(
        result,
        truth,
        classes=classes,
        rank=rank,
        limits=limits_by_metric,
        output=output,
        plot=plot,
        overwrite=overwrite,
        **options,
    )
    exceeded = evaluation.exceeded(limits_by_metric)
    scores = vars(evaluation)
    if as_json and exceeded:
        print_json(scores | error_fields(" ".join(exceeded), "limit-exceeded"))
    elif as_json:
        print_json(scores)
    elif evaluation.confusion:
        _print_confusion(scores)
    else:
        shown = {*evaluation.relevant_figures, *limits_by_metric}
        if rank:
            shown.add("low_rank_percent")
        _print_errors(scores, shown)
    for message in exceeded:
        print_error(message)
    if exceeded:
        raise typer.Exit(1)


def _print_errors(scores: dict[str, Any], shown: set[str]) -> None:
    """Print these figures: each material's errors and their totals, then those of the whole."""
    rows = [*scores["materials"], {**scores, "truth": "all", "match": ""}]
    keys = [key for key in _TITLES if key in ("truth", "match", *shown)]
    print_table([_TITLES[key] for key in keys], ([row.get(key) for key in keys] for row in rows))
    if scores["abundance_rmse_low"] is not None:
        print(f"\n95% intervals, for a random sample of {scores['plots']:,} plots:")
        _print_intervals(rows, {"abundance_rmse": "RMSE", "abundance_bias": "bias"})
    elif scores["plots"]:
        print(f"Plots: {scores['plots']}")
    for key, subject in zip(BEST_MATCHED_METRICS, ("spectra", "maps"), strict=True):
        if key in shown and is_worth_showing(scores, key):
            print(f"The paper's MSE of the {subject}, best matched: {format_cell(scores[key])}")
    constraints = []
    if "sum_to_one_percent" in shown:
        constraints.append(f"sum to one {format_cell(scores['sum_to_one_percent'])}%")
    if "low_rank_percent" in shown and scores["low_rank_percent"] is not None:
        percent = format_cell(scores["low_rank_percent"])
        constraints.append(f"low rank {percent}% (L = {format_cell(scores['rank'])})")
    if constraints:
        print(f"Feasibility: {', '.join(constraints)}")


def _print_confusion(scores: dict[str, Any]) -> None:
    """Print the confusion matrix, in whose rows and columns the matched classes come first."""
    matrix = scores["confusion"]
    producers = [material["producers_accuracy"] for material in scores["materials"]]
    users = [material["users_accuracy"] for material in scores["materials"]]
    # An unmatched class of the truth is never found, and one of the result has no accuracy.
    producers += [0.0] * (len(matrix["truth"]) - len(producers))
    users += [None] * (len(matrix["result"]) - len(users))
    rows = [
        [label, *counts, accuracy]
        for label, counts, accuracy in zip(
            matrix["truth"], matrix["counts"], producers, strict=True
        )
    ]
    print_table(
        ["truth \\ mapped as", *matrix["result"], "producer's accuracy"],
        [*rows, ["user's accuracy", *users, None]],
    )
    print(f"Overall accuracy: {scores['overall_accuracy']:.4f} of {scores['pixels']:,} pixels")
    if scores["plots"]:
        places = count_with_noun(scores["plots"], "place")
        print(f"\n95% intervals, for a random sample of {places}:")
        titles = {"producers_accuracy": "producer's accuracy", "users_accuracy": "user's accuracy"}
        _print_intervals(scores["materials"], titles)
        print(f"Overall: {_format_interval(scores, 'overall_accuracy')}")


def _print_intervals(rows: list[dict[str, Any]], titles: dict[str, str]) -> None:
    """Print each row's intervals of the figures that have these titles."""
    print_table(
        ["truth", *titles.values()],
        ([row["truth"], *(_format_interval(row, figure) for figure in titles)] for row in rows),
    )


def _format_interval(scores: dict[str, Any], figure: str) -> str | None:
    if scores[f"{figure}_low"] is None:
        return None
    return f"{scores[f'{figure}_low']:z.4f} to {scores[f'{figure}_high']:z.4f}"
