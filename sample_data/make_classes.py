"""Write the class library, the marked places and the plots of the sample scene.

Run it from the repository's root: python sample_data/make_classes.py
"""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np
from rasterio.warp import transform_geom

import hsu_cli
from hsu_cli.results.text_files import write_csv

HERE = Path(__file__).parent
CLASSES = {"vegetation": 6, "soil": 5, "water": 3, "concrete": 4}


def main() -> None:
    truth, rng = hsu_cli.load_result(HERE / "truth"), np.random.default_rng(0)
    centres = truth.spectra.bands.wavelengths
    waves = np.cos(np.pi * np.outer(np.linspace(0, 1, len(centres)), np.arange(1, 6)))
    a, _, west, _, e, north = truth.georeference.transform

    def place(index: int) -> list[float]:
        row, col = np.unravel_index(index, truth.maps.shape[1:])
        return [round(west + a * (col + 0.5)), round(north + e * (row + 0.5))]

    library, samples = (
        [["name", "class", *(f"{centre} nm" for centre in centres)]],
        [["x", "y", "class"]],
    )
    for index, (name, count) in enumerate(CLASSES.items()):
        for number in range(1, count + 1):
            change = 1 + rng.normal(0, 0.08) + waves @ rng.normal(0, 0.03, 5)
            values = truth.endmembers[:, index] * change
            library.append([f"{name} {number}", name, *values.round(4)])
        pure = np.flatnonzero(truth.maps[index] > 0.99)
        samples += [[*place(pixel), name] for pixel in rng.choice(pure, 4, replace=False)]
    fractions = truth.maps.reshape(len(CLASSES), -1).astype(float).round(2)
    chosen = rng.choice(fractions.shape[1], 40, replace=False)
    plots = [["x", "y", *CLASSES], *([*place(pixel), *fractions[:, pixel]] for pixel in chosen)]
    for name, rows in (("library", library), ("samples", samples), ("plots", plots)):
        write_csv(HERE / f"{name}.csv", rows)
    corners = {
        "Upper": [(0, 0), (72, 0), (72, 20), (30, 28), (0, 22)],
        "West": [(0, 22), (30, 28), (40, 60), (0, 60)],
        "East": [(30, 28), (72, 20), (72, 60), (40, 60)],
    }
    features = []
    for name, pixels in corners.items():
        ring = [(west + a * col, north + e * row) for col, row in (*pixels, pixels[0])]
        shape = {"type": "Polygon", "coordinates": [ring]}
        shape = transform_geom(truth.georeference.crs, "EPSG:4326", shape, precision=7)
        features.append({"type": "Feature", "properties": {"district": name}, "geometry": shape})
    districts = {"type": "FeatureCollection", "features": features}
    (HERE / "districts.geojson").write_text(json.dumps(districts) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
