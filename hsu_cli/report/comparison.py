"""The pictures of a comparison: methods against materials, and error against time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.numerics.subspace import unit_columns
from hsu_cli.report import style
from hsu_cli.report.charts import spectrum_line


@dataclass(frozen=True)
class Column:
    """One method's spectra (bands, R) and maps (R, rows, cols), matched; NaN where lacking."""

    label: str
    endmembers: Array | None
    maps: Array | None


def draw_maps(path: Path, columns: Sequence[Column], names: Sequence[str]) -> None:
    """Draw a grid of maps."""
    shown = [(column.label, column.maps) for column in columns if column.maps is not None]
    rows, cols = shown[0][1].shape[1:]
    height = 1.5 * min(max(rows / cols, 0.3), 2.5)
    with style.styled():
        figure = Figure((1.5 * len(shown) + 1.2, height * len(names) + 0.7))
        grid = figure.subplots(len(names), len(shown), squeeze=False)
        for stack, (label, maps) in zip(grid.T, shown, strict=True):
            stack[0].set_title(style.short(label, 17))
            images = [style.show_map(axes, image) for axes, image in zip(stack, maps, strict=True)]
        for axes, name in zip(grid[:, 0], names, strict=True):
            axes.set_ylabel(style.short(name, 18))
        figure.colorbar(images[0], ax=grid, label="Abundance", shrink=0.7, pad=0.01, aspect=30)
        figure.savefig(path, dpi=130)


def draw_spectra(
    path: Path, columns: Sequence[Column], names: Sequence[str], bands: Bands, truth: Array | None
) -> None:
    """Draw a grid of spectra at unit length, each over the reference's in grey."""
    with style.styled():
        figure = Figure((1.7 * len(columns) + 0.8, 1.25 * len(names) + 0.8))
        grid = figure.subplots(len(names), len(columns), squeeze=False, sharex=True, sharey="row")
        for stack, column in zip(grid.T, columns, strict=True):
            stack[0].set_title(style.short(column.label, 17))
            for index, axes in enumerate(stack):
                for spectra, ink in ((truth, "#AAAAAA"), (column.endmembers, style.colour(index))):
                    if spectra is not None:
                        unit = (
                            unit_columns(np.nan_to_num(spectra))[:, index] + 0 * spectra[:, index]
                        )
                        axes.plot(*spectrum_line(bands, unit), color=ink, linewidth=1.1)
        for axes, name in zip(grid[:, 0], names, strict=True):
            axes.set(ylabel=style.short(name, 16), yticks=[])
        figure.supxlabel(bands.axis_label, fontsize=9)
        figure.savefig(path, dpi=130)


def draw_errors(
    path: Path, traces: Mapping[str, Sequence[tuple[float, float]]], label: str
) -> None:
    """Draw each method's error against the seconds that it had taken."""
    with style.styled():
        figure = Figure((7.5, 4))
        axes = figure.subplots()
        for index, (name, trace) in enumerate(traces.items()):
            seconds, errors = np.maximum(np.transpose(trace), [[1e-4], [1e-8]])
            axes.loglog(
                seconds, errors, label=name, marker="o", markevery=[-1], **style.line_style(index)
            )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        axes.set(xlabel="Seconds", ylabel=label)
        figure.legend(loc="outside right upper")
        figure.savefig(path, dpi=150)
