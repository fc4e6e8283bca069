"""The pictures of one result."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Colormap, LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Spectra
from hsu_cli.methods.library.matching import Match
from hsu_cli.report import style

_LONGEST_ASPECT = 4


@dataclass(frozen=True)
class Preview:
    """A result at display size: `maps` (R, rows, cols), `residual`, and three bands' `colours`."""

    spectra: Spectra
    maps: Array
    residual: Array
    colours: Array
    uncertainty: Array | None = None

    @property
    def colour_caption(self) -> str:
        bands = self.spectra.bands.take(self.spectra.bands.colours)
        if bands.wavelengths is None:
            return "False colour: bands {}, {} and {}".format(*bands.numbers)
        kind = "True" if self.spectra.bands.sees_colour else "False"
        return "{} colour: {:.0f}, {:.0f} and {:.0f} nm".format(kind, *bands.wavelengths)

    @property
    def pieces(self) -> int:
        """Into how many pieces a long, thin scene is cut for display."""
        aspect = max(self.residual.shape) / min(self.residual.shape)
        return round(math.sqrt(aspect)) if aspect > _LONGEST_ASPECT else 1

    @property
    def folding(self) -> str:
        """How to read the pieces, if there are several."""
        if self.pieces == 1:
            return ""
        way = (
            "left to right" if self.residual.shape[0] > self.residual.shape[1] else "top to bottom"
        )
        return f"The scene is cut into {self.pieces} pieces, which run {way}."

    def picture(self, rgba: Array) -> Array:
        """Grey out the masked pixels of a (rows, cols, 4) image of bytes, and fold it if long."""
        down, across = np.indices(self.residual.shape) // max(min(rgba.shape[:2]) // 40, 1)
        checks = np.where((down + across) % 2, 205, 225)[..., None] * [1, 1, 1, 0] + [0, 0, 0, 255]
        image = np.where(np.isfinite(self.residual)[..., None], rgba, checks).astype(np.uint8)
        if self.pieces == 1:
            return image
        wide = image.shape[1] > image.shape[0]
        image = image.swapaxes(0, 1) if wide else image
        length, gap = -(-len(image) // self.pieces), max(image.shape[1] // 12, 1)
        padded = np.pad(image, ((0, length * self.pieces - len(image)), (0, gap), (0, 0)))
        folded = np.hstack(np.split(padded, self.pieces))[:, :-gap]
        return folded.swapaxes(0, 1) if wide else folded

    def map_picture(self, index: int) -> Array:
        return self.picture(material_scale(index)(self.maps[index], bytes=True))


def material_scale(index: int) -> Colormap:
    """Return the scale from none of a material, nearly white, to all of it, in its colour."""
    return LinearSegmentedColormap.from_list("material", ["#F7F7F7", style.colour(index)])


def draw_abundances(path: Path, preview: Preview) -> None:
    """Draw every material's map, each with its scale."""
    names = preview.spectra.names
    across = len(names) if len(names) <= 4 else math.ceil(math.sqrt(len(names)))
    down, (rows, cols) = -(-len(names) // across), preview.map_picture(0).shape[:2]
    width = min(7.2 / across, 3.2 * cols / rows + 0.4) if across < 5 else 1.7
    with style.styled():
        figure = Figure(
            (
                max(width, 1.3) * across,
                (width * 0.92 * rows / cols + 0.85) * down + 0.2 * bool(preview.folding),
            )
        )
        cells = figure.add_gridspec(
            2 * down, across, height_ratios=[max(width * rows / cols, 0.2), 0.06 * width] * down
        )
        for index, name in enumerate(names):
            axes = figure.add_subplot(cells[2 * (index // across), index % across])
            axes.imshow(
                preview.map_picture(index), interpolation="nearest" if cols < 300 else "antialiased"
            )
            axes.set(title=style.short(name), xticks=[], yticks=[], frame_on=False, anchor="S")
            scale = ScalarMappable(cmap=material_scale(index))
            # A bar has a row of its own, so that no shape of scene can push it off the picture.
            place = figure.add_subplot(cells[2 * (index // across) + 1, index % across])
            figure.colorbar(
                scale, place, orientation="horizontal", ticks=[0, 0.5, 1], format="{x:g}"
            )
            place.set(box_aspect=0.055, anchor="N")
            place.tick_params(labelsize=7, length=2, pad=1)
        if preview.folding:
            figure.supxlabel(preview.folding, fontsize=8)
        figure.savefig(path, dpi=300 if len(names) <= 9 else 200)


def draw_endmembers(path: Path, spectra: Spectra) -> None:
    """Draw all the spectra on one pair of axes."""
    with style.styled():
        figure = Figure((7.2, max(3.6, 0.22 * min(len(spectra.names), 25) + 0.4)))
        lines = _plot_spectra(figure.subplots(), spectra)
        figure.legend(
            lines, _labels(spectra), loc="outside right upper", ncols=-(-len(lines) // 25)
        )
        figure.savefig(path, dpi=300)


def draw_result(new_figure: Callable[..., Figure], spectra: Spectra, maps: Array) -> Figure:
    """Return a figure of the maps, or of each spectrum's fractions (R, N), over the endmembers."""
    count = len(maps)
    across = min(count, max(4, math.ceil(math.sqrt(count))))
    side = 9 / max(across, 3) * float(np.clip(maps.shape[1] / maps.shape[-1], 0.3, 1.5))
    height = 2.5 if maps.ndim == 2 else -(-count // across) * (side + 0.3)
    with style.styled():
        figure = new_figure(figsize=(10, height + 3.2), layout="constrained")
        cells = figure.add_gridspec(2, height_ratios=(height, 3.2))
        above, below = figure.add_subfigure(cells[0]), figure.add_subfigure(cells[1])
        if maps.ndim == 2:
            axes, colours = above.subplots(), [style.colour(index) for index in range(count)]
            edges, padded = (
                np.arange(maps.shape[1] + 1) - 0.5,
                np.pad(maps, ((0, 0), (0, 1)), "edge"),
            )
            axes.stackplot(edges, np.nan_to_num(padded), colors=colours, step="post", linewidth=0)
            axes.set(xlabel="Row", ylabel="Fraction", xlim=edges[[0, -1]], ylim=(0, 1))
            axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        else:
            panels = [above.add_subplot(-(-count // across), across, n + 1) for n in range(count)]
            for axes, name, image in zip(panels, spectra.names, maps, strict=True):
                shown = style.show_map(axes, image)
                axes.set_title(style.short(name))
            above.colorbar(shown, ax=panels, label="Fraction", shrink=0.8)
        axes = below.subplots()
        lines, columns = _plot_spectra(axes, spectra), -(-count // 13)
        axes.legend(lines, _labels(spectra), loc="upper left", bbox_to_anchor=(1, 1), ncols=columns)
    return figure


def _plot_spectra(axes: Axes, spectra: Spectra) -> list[Line2D]:
    lines = [
        axes.plot(*style.spectrum_line(spectra.bands, values), lw=1.4, **style.line_style(index))[0]
        for index, values in enumerate(spectra.values.T)
    ]
    axes.set(xlabel=spectra.bands.axis_label, ylabel="Value, in the cube's units")
    axes.set_ylim(bottom=np.nanmin(spectra.values, initial=0))
    return lines


def _labels(spectra: Spectra) -> list[str]:
    return [" " + style.short(name, 28) for name in spectra.names]  # A legend skips '_name'.


def spectrum_figure(
    spectra: Spectra,
    own_values: Array,
    index: int,
    members: Sequence[Array] = (),
    matches: Sequence[Match] = (),
) -> Figure:
    """Return one spectrum in the colour of this index, over its class's `members`, or else over
    the other materials in grey. With `matches`, it shows those, where they were compared."""
    figure = Figure((4.4, 2.5))
    figure.set_layout_engine("none")  # Fixed margins line the plots up, and are much faster.
    axes = figure.add_axes((0.13, 0.18, 0.84, 0.78))
    line, ink = partial(style.spectrum_line, spectra.bands), style.colour(index)
    for values in members:
        axes.plot(*line(values), color=ink, alpha=0.3, linewidth=0.6)
    for values in () if members or matches else spectra.values.T:
        axes.plot(*line(values), color="#DDDDDD", linewidth=0.7)
    if matches and not members:
        own_values = own_values + 0 * np.fmax.reduce([match.spectrum for match in matches])
    axes.plot(*line(own_values), color=ink, linewidth=1.8, marker="." * (len(own_values) < 30))
    looks = zip(matches, ("-", "--", ":"), strict=False)
    lines = [axes.plot(*line(m.spectrum), dash, color="#333333", lw=0.8)[0] for m, dash in looks]
    if lines:
        axes.legend(lines, [f" {match.name[:28]}" for match in matches], fontsize=6.5)
    elif min(values.min() for values in (own_values, *members)) >= 0:
        axes.set_ylim(bottom=0)
    axes.set(xlabel=spectra.bands.axis_label)
    return figure


def rival_figure(spectra: Spectra, rival: Array, index: int) -> Figure:
    """Return a material's spectrum with what a rival answer has in its place."""
    figure = spectrum_figure(spectra, spectra.values[:, index], index)
    (axes,) = figure.axes
    axes.plot(*style.spectrum_line(spectra.bands, rival), "--", color="#222222", label="rival")
    axes.set_ylim(top=1.05 * max(rival.max(), spectra.values.max()))
    axes.legend()
    return figure


def convergence_figure(objective: Sequence[float]) -> Figure:
    """Return the objective against the iteration, as a share of its first value."""
    figure = Figure((5, 2.4))
    axes = figure.subplots()
    values = 100 * np.array(objective) / (abs(objective[0]) or 1)
    axes.plot(
        np.arange(len(values)) + 1, values, color="#444444", marker="." if len(values) < 40 else ""
    )
    axes.set(xlabel="Iteration", ylabel="Objective, % of the first")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.ticklabel_format(axis="y", useOffset=False)
    return figure
