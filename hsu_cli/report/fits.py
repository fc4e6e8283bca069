"""Spectra that are no image: each one's fractions, and its fit."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from hsu_cli.base.spectra import Bands
from hsu_cli.report.charts import Chart, Line, spectrum_line
from hsu_cli.report.overview import Preview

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
