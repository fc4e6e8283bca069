"""`report.html`, which has everything in it and works offline, and the two pictures beside it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import Model
from hsu_cli.report import pictures
from hsu_cli.report.charts import Chart, Line, spectrum_line
from hsu_cli.report.html import write_page
from hsu_cli.report.overview import Preview
from hsu_cli.report.page_data import Alternative, alternatives, page_data
from hsu_cli.report.pixel_spectra import MOST_BANDS
from hsu_cli.report.png_files import draw_abundances, draw_bars, draw_endmembers
from hsu_cli.spectra.matching import Match

_SCRIPTS = ("data.js", "draft.js", "layers.js", "viewer.js", "plot.js", "pixel.js", "main.js")
_THUMBNAIL = 240
_MOST_FAINT, _FAINT_POINTS = 12, 150  # The lines behind a material's own.
_OTHER = "#444444"


def write_report(
    folder: Path,
    preview: Preview,
    model: Model,
    matches: Sequence[Sequence[Match]],
    record: Mapping[str, Any],
    title: str,
) -> None:
    """Write the page and the two pictures."""
    materials, colours = model.materials, [own["colour"] for own in record["materials"]]
    names = record["input"].get("names")
    rows = fits(preview, names, materials.bands) if names else []
    if rows:
        draw_bars(folder / "abundances.png", rows, materials.names, colours)
    else:
        draw_abundances(folder / "abundances.png", preview.maps, materials.names, colours)
    draw_endmembers(folder / "endmembers.png", materials.spectra, colours)
    rgb = pictures.stretched(preview.colours, materials.bands.has_true_colour)
    others, valid = alternatives(preview, model, record["details"]), np.isfinite(preview.residual)
    deviations = preview.uncertainty if valid.any() else None
    present = preview.residual[valid]
    # A residual that is only noise should look dark, not fill the scale.
    tops = {
        "misfit": max(np.percentile(present, 99.5), 2.5 * np.median(present)) if valid.any() else 1
    }
    heats = {"misfit": preview.residual}
    if deviations is not None:
        heats["uncertainty"] = deviations.max(axis=0)
        tops["uncertainty"] = np.nanpercentile(heats["uncertainty"], 99)
    if preview.depth is not None and valid.any():
        heats["depth"], tops["depth"] = preview.depth, np.nanpercentile(preview.depth, 99.5)
    tops = {name: float(f"{top:.2g}") or 1 for name, top in tops.items()}
    sections = [
        {
            **material,
            "map": _thumbnail(preview.maps[index], pictures.material_scale(colours[index])),
            "scale": pictures.material_scale(colours[index]),
            "chart": _material_chart(
                materials, index, colours[index], matches[index] if matches else ()
            ),
            "deviation": None
            if deviations is None
            else np.sqrt(np.nanmean(deviations[index] ** 2)),
        }
        for index, material in enumerate(record["materials"])
    ]
    small = (pictures.thinned(own, _THUMBNAIL) for own in (rgb, valid, preview.maps))
    write_page(
        folder / "report.html",
        "page.html",
        _SCRIPTS,
        title=title,
        run=record,
        meaning=model.meaning,
        fits=rows,
        bands=len(materials.bands),
        averaged=len(materials.bands) > MOST_BANDS,
        preview=preview,
        materials=sections,
        others=[_described(own, materials, colours[own.index]) for own in others],
        scene=pictures.address(pictures.colour_picture(next(small), next(small))),
        dominant=pictures.address(pictures.class_picture(next(small), colours)),
        heats={name: _thumbnail(own / tops[name], pictures.HEAT) for name, own in heats.items()},
        heat=pictures.HEAT,
        tops=tops,
        colour_caption=(caption := _colour_caption(materials.bands)),
        folding=pictures.folding(valid.shape),
        convergence=_convergence(record["objective"]) if record["objective"] else None,
        data=page_data(preview, materials, others, record, rgb)
        | {"tops": tops, "colours": caption},
    )


def _thumbnail(shares: Array, stops: Sequence[str]) -> str:
    return pictures.address(pictures.scale_picture(pictures.thinned(shares, _THUMBNAIL), stops))


def _colour_caption(bands: Bands) -> str:
    shown = bands.take(bands.colours)
    if shown.wavelengths is None or shown.unit == "cm-1":
        return "False colour: bands {}, {} and {}".format(*shown.numbers)
    kind = "True" if bands.has_true_colour else "False"
    return "{} colour: {:.0f}, {:.0f} and {:.0f} nm".format(kind, *shown.wavelengths)


def _material_chart(
    materials: Materials, index: int, colour: str, matches: Sequence[Match]
) -> Chart:
    """Draw a spectrum over its class's members, or its `matches`, or else the other materials."""
    bands, own, ink = materials.bands, materials.spectra.values[:, index], pictures.ink(colour)
    members = materials.members.spectra.T[materials.members.labels == index]
    faint, tint = (
        (members, f"{ink}55") if len(members) > 1 else (materials.spectra.values.T, "#ddd")
    )
    if matches and len(members) == 1:
        faint, own = faint[:0], own + 0 * np.fmax.reduce([match.spectrum for match in matches])
    some = faint[:: len(faint) // _MOST_FAINT + 1]
    lines = [Line(*spectrum_line(bands, each, _FAINT_POINTS), tint, 0.8) for each in some]
    lines.append(Line(*spectrum_line(bands, own, MOST_BANDS), ink))
    for match, dashes in zip(matches, ("", "5 3", "1 3"), strict=False):
        points = spectrum_line(bands, match.spectrum, 2 * _FAINT_POINTS)
        lines.append(Line(*points, _OTHER, 0.9, dashes, match.name))
    return Chart(lines, bands.axis_label, from_zero=not matches)


def _described(other: Alternative, materials: Materials, colour: str) -> dict[str, Any]:
    bands, name = materials.bands, materials.names[other.index]
    near = materials.spectra.values[:, other.index]
    lines = [
        Line(*spectrum_line(bands, near, MOST_BANDS), pictures.ink(colour), name=name),
        Line(*spectrum_line(bands, other.spectrum, MOST_BANDS), _OTHER, dashes="5 3", name="new"),
    ]
    image = _thumbnail(other.fractions, pictures.material_scale(_OTHER))
    return {**vars(other), "name": name, "chart": Chart(lines, bands.axis_label), "map": image}


def _convergence(objective: Sequence[float]) -> Chart:
    step = len(objective) // 1000 + 1
    values = 100 * np.array(objective[::step], float) / (abs(objective[0]) or 1)
    line = Line(np.arange(len(values)) * step + 1, values, _OTHER)
    return Chart([line], "Iteration", "Objective, % of the first", from_zero=False)


_MOST_DRAWN, _POINTS = 200, 400


def fits(preview: Preview, names: Sequence[str], bands: Bands) -> list[dict[str, Any]]:
    """Describe the rows in their order; of very many, those that fit worst."""
    spectra, cells = preview.spectra, {row: n for n, row in enumerate(preview.places[0, :, 0])}
    order = (n for n in np.argsort(-spectra.misfit) if spectra.places[0, n] in cells)
    drawn = [n for n in order if np.isfinite(preview.maps[0, cells[spectra.places[0, n]], 0])]
    described = []
    for index in sorted(drawn[:_MOST_DRAWN], key=lambda n: spectra.places[0, n]):
        measured, modelled = (
            spectrum_line(bands, own[:, index], _POINTS)
            for own in (spectra.measured, spectra.modelled)
        )
        lines = [
            Line(*measured, "#1c1c1c", 1.2, name="Measured"),
            Line(*modelled, "#e98c00", 1.4, "6 3", "Model"),
        ]
        row = spectra.places[0, index]
        described.append(
            {
                "name": names[row - preview.origin[0]],
                "fractions": preview.maps[:, cells[row], 0].tolist(),
                "misfit": spectra.misfit[index],
                "chart": Chart(lines, bands.axis_label, from_zero=False),
            }
        )
    return described
