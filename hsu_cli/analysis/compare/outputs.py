"""The tables and figures that a comparison writes."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

from hsu_cli.analysis.compare.summary import FIGURES
from hsu_cli.report.comparison_content import MethodColumn, SceneFigures
from hsu_cli.report.comparison_markup import latex_tables, markdown_tables
from hsu_cli.report.comparison_table import Row, comparison_tables
from hsu_cli.results.text_files import write_csv, write_dicts

__all__ = ["MethodColumn", "SceneFigures", "write_figures", "write_tables"]

_FIRST_COLUMNS = ("scene", "method", "snr", "trial", "seed", "label", "preset", "reconstruction")
_LAST_COLUMNS = ("stopped", "error")


def write_tables(
    folder: Path,
    rows: Sequence[Row],
    summary: Sequence[Row],
    relevant_figures: Collection[str] = FIGURES,
) -> None:
    """Write trials.csv, and the summary as compare.csv, compare.md and compare.tex.

    The last two show only those errors that `relevant_figures` names.
    """
    _write_trials(folder / "trials.csv", rows)
    write_dicts(folder / "compare.csv", summary)
    tables = comparison_tables(summary, relevant_figures)
    (folder / "compare.md").write_text(markdown_tables(tables), encoding="utf-8")
    (folder / "compare.tex").write_text(latex_tables(tables), encoding="utf-8")


def write_figures(
    folder: Path,
    summary: Sequence[Row],
    scenes: Sequence[SceneFigures],
    relevant_figures: Collection[str] = FIGURES,
) -> None:
    """Write the PDF figures, with a page for each scene and SNR, and PNGs of the first of these."""
    from hsu_cli.report.comparison import draw_pictures
    from hsu_cli.report.comparison_pdf import draw_pdf_figures

    scenes = [scene for scene in scenes if scene.columns]
    if scenes:
        draw_pictures(folder, scenes[0])
    draw_pdf_figures(folder, summary, scenes, relevant_figures)


def _write_trials(path: Path, rows: Sequence[Row]) -> None:
    """Write a row for each trial, with its columns in one order whichever trials failed."""
    known = (*_FIRST_COLUMNS, *FIGURES, *_LAST_COLUMNS)
    further = {key for row in rows for key in row if key not in known}
    nested = {key for row in rows for key in row if isinstance(row[key], list | tuple | dict)}
    columns = [*_FIRST_COLUMNS, *FIGURES, *sorted(further - nested), *_LAST_COLUMNS]
    write_csv(path, [columns, *([row.get(key) for key in columns] for row in rows)])
