"""`hsu evaluate`."""

from __future__ import annotations

from itertools import chain, islice, repeat
from pathlib import Path
from typing import Annotated, Any

import typer

from hsu_cli.commands import flags as o
from hsu_cli.commands.console import figure, print_error, print_json, print_table
from hsu_cli.options.declared import checked_option
from hsu_cli.options.settings import ERROR_METRICS, LIMITS

_COLUMNS = {
    "truth": "truth",
    "match": "match",
    **dict(
        zip(
            ERROR_METRICS,
            ("MSE spectra", "MSE maps", "SAD (degrees)", "RMSE", "unit-norm RMSE"),
            strict=True,
        )
    ),
    "abundance_mae": "MAE",
    "abundance_bias": "bias",
    "abundance_r2": "R2",
}


@o.takes(["memory"])
def evaluate(
    *,
    result: o.ResultPath,
    truth: o.Truth,
    classes: Annotated[
        str | None,
        o.option(metavar="COLUMN", help="The places' column of labels, for a confusion matrix."),
    ] = None,
    limits: Annotated[
        list[str] | None,
        o.option(
            "--max",
            metavar="METRIC=VALUE",
            help=f"Exit with status 1 above this; repeatable. Metrics: {', '.join(LIMITS.names)}.",
        ),
    ] = None,
    rank: Annotated[
        int | None,
        o.option(
            metavar="L",
            min=1,
            help="The rank for the low-rank percentage. Default: the run's, else Theorem 1's.",
        ),
    ] = None,
    output: Annotated[
        Path | None, o.option("-o", "--output", metavar="REPORT", help="A .csv or .json to write.")
    ] = None,
    plot: Annotated[
        Path | None,
        o.option("--plot", metavar="FILE", help="A scatter plot to write: .png, .pdf or .svg."),
    ] = None,
    options: dict[str, Any],
    overwrite: o.Overwrite = False,
    as_json: o.Json = False,
    quiet: o.Quiet = False,
) -> None:
    """Score a result against a reference.

    Materials are matched by their spectra, whatever their order and names. Classes, and a
    reference with no spectra, are matched by name first. Field plots are a CSV with x, y or row,
    col and a column per material, or points or polygons in a vector file.

    \b
    Examples:
      hsu unmix sample_data/scene.hdr -r 4 -o result
      hsu evaluate result --truth sample_data/truth --max sad_degrees=2 -o errors.csv
      hsu evaluate result --truth sample_data/truth/abundances.tif --plot scatter.png
      hsu evaluate result --truth sample_data/samples.csv --classes class --max overall_error=0.1
    """
    from hsu_cli import api

    strictest = checked_option(LIMITS, limits or [])
    evaluation = api.evaluate(
        result,
        truth,
        classes=classes,
        rank=rank,
        limits=strictest,
        output=output,
        plot=plot,
        overwrite=overwrite,
        **options,
    )
    exceeded = evaluation.exceeded(strictest)
    figures = vars(evaluation)
    if as_json:
        print_json(figures)
    elif evaluation.confusion:
        _print_confusion(figures)
    else:
        rows = [*evaluation.materials, {**figures, "truth": "all", "match": ""}]
        shown = [key for key in _COLUMNS if any(row.get(key) is not None for row in rows)]
        print_table([_COLUMNS[key] for key in shown], ([r.get(k) for k in shown] for r in rows))
        if evaluation.sum_to_one_percent is not None:
            print(
                f"Feasibility: sum to one {figure(evaluation.sum_to_one_percent)}%, "
                f"low rank {figure(evaluation.low_rank_percent)}% (L = {figure(evaluation.rank)})"
            )
    for message in exceeded:
        print_error(message)
    if exceeded:
        raise typer.Exit(1)


def _print_confusion(figures: dict[str, Any]) -> None:
    matrix, matched = figures["confusion"], figures["materials"]
    producers, users = (
        chain((material[f"{whose}_accuracy"] for material in matched), repeat(rest))
        for whose, rest in (("producers", 0.0), ("users", None))
    )
    rows = zip(matrix["truth"], matrix["counts"], producers, strict=False)
    print_table(
        ["truth \\ mapped as", *matrix["result"], "producer's accuracy"],
        [
            *([label, *counts, share] for label, counts, share in rows),
            ["user's accuracy", *islice(users, len(matrix["result"])), None],
        ],
    )
    print(f"Overall accuracy: {figures['overall_accuracy']:.4f} of {figures['pixels']:,} pixels")
