"""`report.html`, which has everything in it and works offline, and the two pictures beside it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.layout import preview_stride
from hsu_cli.base.parallel import start_in_thread
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import Model
from hsu_cli.report import pictures
from hsu_cli.report.charts import Chart, Line, spectrum_line
from hsu_cli.report.html import write_page
from hsu_cli.report.overview import Preview
from hsu_cli.report.page_data import Alternative, find_alternatives, page_data
from hsu_cli.report.pixel_spectra import MAX_PAGE_BANDS
from hsu_cli.report.png_files import cell_width, draw_abundances, draw_bars, draw_endmembers
from hsu_cli.report.spot_cards import spot_section
from hsu_cli.runtime.threads import compute_threads
from hsu_cli.spectra.matching import LibraryMatch

_SCRIPTS = (
    "data.js",
    "pixel.js",
    "draft.js",
    "command.js",
    "layers.js",
    "viewer.js",
    "plot.js",
    "pixel_panel.js",
    "material_list.js",
    "main.js",
    "spots.js",
)
_THUMBNAIL_SIDE = 240  # Pixels.
_DARK_GREY = "#444444"  # For spectra that are not among the materials.
_MATCH_DASHES = ("", "5 3", "1 3")  # For the library's closest spectra, best first.
# These limits keep the page small.
_MAX_FAINT_LINES = 12  # Drawn behind a material's spectrum.
_FAINT_LINE_POINTS = 150
_MATCH_LINE_POINTS = 300
_MAX_ROW_FITS = 200  # The rows of a table of spectra that get a chart.
_ROW_FIT_POINTS = 400
_MAX_OBJECTIVE_POINTS = 1000
# The percentile at which each heat map's scale ends, so that a few extremes do not darken it.
_TOP_PERCENTILES = {"misfit": 99.5, "uncertainty": 99, "depth": 99.5}
_MIN_MISFIT_TOP = 2.5  # Times the median, so that a residual of mere noise looks dark.
_WINDOW_OPTION = re.compile(r"--window (\d+):(\d+),(\d+):(\d+)")


@compute_threads()
def write_report(
    folder: Path,
    preview: Preview,
    model: Model,
    matches: Sequence[Sequence[LibraryMatch]],
    record: Mapping[str, Any],
    title: str,
    destination: Path,
    in_batch: bool,
) -> None:
    """Write the page and the two pictures into `folder`, which will move to `destination`."""
    materials = model.materials
    colours = [material["colour"] for material in record["materials"]]
    row_names = record["input"].get("names")
    row_fits = _row_fits(preview, row_names, materials.bands) if row_names else []

    def draw_pictures() -> None:
        path = folder / "abundances.png"
        if row_fits:
            draw_bars(path, row_fits, materials.names, colours)
        else:
            draw_abundances(path, preview.maps, materials.names, colours, cell_width(preview))
        draw_endmembers(folder / "endmembers.png", materials.spectra, colours)

    wait_for_pictures = start_in_thread(draw_pictures)
    valid = np.isfinite(preview.residual)
    scene = None
    if preview.rgb is not None:
        scene = pictures.data_url(pictures.colour_picture(_thin(preview.rgb), _thin(valid)))
    colour_caption = _colour_caption(materials.bands)
    heat_maps = _heat_maps(preview)
    heat_ranges = {name: _heat_range(name, values) for name, values in heat_maps.items()}
    alternatives = find_alternatives(preview, model, record["details"])
    data = page_data(preview, materials, alternatives, record, destination)
    heat_pictures = {
        name: _thumbnail(values / heat_ranges[name]["top"], pictures.HEAT_SCALE)
        for name, values in heat_maps.items()
    }
    write_page(
        folder / "report.html",
        "page.html",
        _SCRIPTS,
        title=title,
        in_batch=in_batch,
        run=record,
        warnings=_warning_items(record),
        meaning=model.meaning,
        row_fits=row_fits,
        band_count=len(materials.bands),
        bands_averaged=len(materials.bands) > MAX_PAGE_BANDS,
        preview=preview,
        materials=[
            _material_section(
                preview, materials, index, recorded, matches[index] if matches else ()
            )
            for index, recorded in enumerate(record["materials"])
        ],
        alternatives=[
            _alternative_section(alternative, materials, colours[alternative.material_index])
            for alternative in alternatives
        ],
        spots=spot_section(preview.spot_views, materials.bands, record),
        scene=scene,
        class_map=pictures.data_url(pictures.class_picture(_thin(preview.maps), colours)),
        heat_maps=heat_pictures,
        heat_scale=pictures.HEAT_SCALE,
        heat_ranges=heat_ranges,
        colour_caption=colour_caption,
        folding_note=pictures.folding_note(valid.shape),
        convergence=_convergence_chart(record["objective"]) if record["objective"] else None,
        data=data | {"heatRanges": heat_ranges, "colourCaption": colour_caption},
    )
    wait_for_pictures()


def _warning_items(record: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the warnings to list.

    Each has its `text`. One that names a `window`, as the option does, has the text `after` it too.
    """
    items = []
    for text in record["warnings"]:
        item: dict[str, Any] = {"text": text, "window": None}
        if window := _WINDOW_OPTION.search(text):
            item["text"] = text[: window.start()]
            item["window"] = list(map(int, window.groups()))
            item["after"] = text[window.end() :]
        items.append(item)
    return items


def _thin(image: Array) -> Array:
    """Keep enough rows and columns for a thumbnail."""
    step = preview_stride(image.shape[-2:], _THUMBNAIL_SIDE)
    return image[..., ::step, ::step]


def _thumbnail(shares: Array, stops: Sequence[str]) -> str:
    """Return the data URL of a small picture of values from 0 to 1."""
    return pictures.data_url(pictures.scale_picture(_thin(shares), stops))


def _heat_maps(preview: Preview) -> dict[str, Array]:
    """Return the diagnostic maps that this result has, by name."""
    maps = {"misfit": preview.residual}
    if np.isfinite(preview.residual).any():
        if preview.uncertainty is not None and np.isfinite(preview.uncertainty).any():
            maps["uncertainty"] = np.fmax.reduce(preview.uncertainty)
        if preview.depth is not None:
            maps["depth"] = preview.depth
    return maps


def _heat_range(name: str, heat_map: Array) -> dict[str, Any]:
    """Return the `top` of a heat map's colour scale, and whether some values lie above it."""
    values = heat_map[np.isfinite(heat_map)]
    if not values.size:
        return {"top": 1.0, "isClipped": False}
    top = np.percentile(values, _TOP_PERCENTILES[name])
    if name == "misfit":
        top = max(top, _MIN_MISFIT_TOP * np.median(values))
    top = float(f"{top:.2g}") or 1.0
    return {"top": top, "isClipped": bool(values.max() > top)}


def _colour_caption(bands: Bands) -> str:
    channels = bands.take(bands.rgb_positions)
    if channels.wavelengths is None or channels.unit == "cm-1":
        return "False colour: bands {}, {} and {}".format(*channels.numbers)
    kind = "True" if bands.has_true_colour else "False"
    return "{} colour: {:.0f}, {:.0f} and {:.0f} nm".format(kind, *channels.wavelengths)


def _material_section(
    preview: Preview,
    materials: Materials,
    index: int,
    recorded: Mapping[str, Any],
    matches: Sequence[LibraryMatch],
) -> dict[str, Any]:
    """Return a material's entry in the record, with its map, chart and RMS uncertainty."""
    scale = pictures.material_scale(recorded["colour"])
    deviation = None
    if preview.uncertainty is not None and np.isfinite(preview.uncertainty[index]).any():
        deviation = np.sqrt(np.nanmean(preview.uncertainty[index] ** 2))
    return {
        **recorded,
        "map": _thumbnail(preview.maps[index], scale),
        "scale": scale,
        "chart": _material_chart(materials, index, recorded["colour"], matches),
        "deviation": deviation,
    }


def _material_chart(
    materials: Materials, index: int, colour: str, matches: Sequence[LibraryMatch]
) -> Chart:
    """Chart a spectrum over its class's members, its library matches, or the other materials."""
    bands = materials.bands
    spectrum = materials.spectra.values[:, index]
    colour = pictures.line_colour(colour)
    members = materials.members.spectra.T[materials.members.labels == index]
    if len(members) > 1:
        faint_spectra = members
        faint_colour = f"{colour}55"
    else:
        faint_spectra = materials.spectra.values.T
        faint_colour = "#ddd"
    if matches and len(members) == 1:  # Show only the matches, and only the bands that they have.
        faint_spectra = faint_spectra[:0]
        is_matched = np.isfinite([match.spectrum for match in matches]).any(axis=0)
        spectrum = np.where(is_matched, spectrum, np.nan)
    lines = [
        Line(*spectrum_line(bands, values, _FAINT_LINE_POINTS), faint_colour, 0.8)
        for values in faint_spectra[:: len(faint_spectra) // _MAX_FAINT_LINES + 1]
    ]
    lines.append(Line(*spectrum_line(bands, spectrum, MAX_PAGE_BANDS), colour))
    for match, dashes in zip(matches, _MATCH_DASHES, strict=False):
        points = spectrum_line(bands, match.spectrum, _MATCH_LINE_POINTS)
        lines.append(Line(*points, _DARK_GREY, 0.9, dashes, match.name))
    return Chart(lines, bands.axis_label, from_zero=not matches)


def _alternative_section(
    alternative: Alternative, materials: Materials, colour: str
) -> dict[str, Any]:
    """Return an alternative's fields, its map, and a chart of it beside its material."""
    bands = materials.bands
    index = alternative.material_index
    name = materials.names[index]
    material_points = spectrum_line(bands, materials.spectra.values[:, index], MAX_PAGE_BANDS)
    new_points = spectrum_line(bands, alternative.spectrum, MAX_PAGE_BANDS)
    lines = [
        Line(*material_points, pictures.line_colour(colour), name=name),
        Line(*new_points, _DARK_GREY, dashes="5 3", name="new"),
    ]
    return {
        **vars(alternative),
        "name": name,
        "chart": Chart(lines, bands.axis_label),
        "map": _thumbnail(alternative.fractions, pictures.material_scale(_DARK_GREY)),
    }


def _convergence_chart(objective: Sequence[float]) -> Chart:
    step = len(objective) // _MAX_OBJECTIVE_POINTS + 1
    percentages = 100 * np.array(objective[::step], float) / (abs(objective[0]) or 1)
    line = Line(np.arange(len(percentages)) * step + 1, percentages, _DARK_GREY)
    return Chart([line], "Iteration", "Objective, % of the first", from_zero=False)


def _row_fits(preview: Preview, names: Sequence[str], bands: Bands) -> list[dict[str, Any]]:
    """Describe the fit of each row of a table of spectra; in a long table, only the worst fits."""
    spectra = preview.spectra
    rows = spectra.places[0]
    cell_of_row = {row: cell for cell, row in enumerate(preview.places[0, :, 0])}
    worst_first = [
        index
        for index in np.argsort(-spectra.misfit)
        if rows[index] in cell_of_row and np.isfinite(preview.maps[0, cell_of_row[rows[index]], 0])
    ]
    fits = []
    for index in sorted(worst_first[:_MAX_ROW_FITS], key=lambda index: rows[index]):
        measured = spectrum_line(bands, spectra.measured[:, index], _ROW_FIT_POINTS)
        modelled = spectrum_line(bands, spectra.modelled[:, index], _ROW_FIT_POINTS)
        lines = [
            Line(*measured, "#1c1c1c", 1.2, name="Measured"),
            Line(*modelled, "#e98c00", 1.4, "6 3", "Model"),
        ]
        fits.append(
            {
                "name": names[rows[index] - preview.origin[0]],
                "fractions": preview.maps[:, cell_of_row[rows[index]], 0].tolist(),
                "misfit": spectra.misfit[index],
                "chart": Chart(lines, bands.axis_label, from_zero=False),
            }
        )
    return fits
