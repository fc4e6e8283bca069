"""Write the simulated powders, outcrop, mineral library, Raman map and stained cells of `lab/`.

Run it from the repository's root: python sample_data/make_lab.py
"""

from __future__ import annotations

from pathlib import Path

import numpy as np
import tifffile
from scipy.ndimage import gaussian_filter

from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.results.text_files import write_csv

HERE = Path(__file__).parent / "lab"
RNG = np.random.default_rng(0)


def bumps(axis: np.ndarray, count: int, width: float) -> np.ndarray:
    centres = RNG.uniform(*np.percentile(axis, [12, 88]), (count, 1))
    return (RNG.uniform(0.3, 1, (count, 1)) * np.exp(-(((axis - centres) / width) ** 2))).sum(0)


def write(name: str, titles: list[str], axis: np.ndarray, labels: list, values: np.ndarray) -> None:
    rows = (
        [*np.atleast_1d(label).tolist(), *own]
        for label, own in zip(labels, values.tolist(), strict=True)
    )
    write_csv(HERE / name, [[*titles, *axis.tolist()], *rows])


def write_map(name: str, axis: np.ndarray, cube: np.ndarray) -> None:
    places = [(x, y) for y, x in np.ndindex(cube.shape[:2])]
    write(name, ["x", "y"], axis, places, cube.reshape(len(places), -1))


def fractions(side: int) -> np.ndarray:
    maps = np.exp(25 * gaussian_filter(RNG.normal(size=(side, side, 3)), (2, 2, 0)))
    return maps / maps.sum(axis=-1, keepdims=True)


def powders() -> None:
    nm = np.arange(400, 2400, 25)
    names = ["salt", "clay", "basalt"]
    hapke = Hapke.from_geometry()
    pure = np.array([level * np.exp(-0.6 * bumps(nm, 4, 120)) for level in (0.85, 0.55, 0.2)])
    write("pure.csv", ["name"], nm, names, pure.round(4))
    for name, count in (("mixtures", 10), ("unknown", 3)):
        mass = RNG.multinomial(17, RNG.dirichlet([2] * 3, count)) / 20 + 0.05
        sections = mass / [2.0, 0.8, 1.5]
        albedos = sections / sections.sum(axis=1, keepdims=True) @ hapke.forward(pure)
        values = hapke.inverse(albedos) + RNG.normal(0, 0.001, albedos.shape)
        labels = [f"{name.removesuffix('s')} {number + 1}" for number in range(count)]
        write(f"{name}.csv", ["name"], nm, labels, values.round(4))
        if name == "mixtures":
            write("prepared.csv", ["name"], np.array(names), labels, mass.round(2))


def outcrop() -> None:
    nm, names, library = np.arange(2000, 2450, 10), [], []
    for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ":
        absorption = 0.3 * bumps(nm, 3, 25)
        for number in (1, 2):
            names.append(f"Mineral-{letter} sample {number}")
            library.append(RNG.uniform(0.4, 0.8) * np.exp(-absorption - 0.04 * bumps(nm, 2, 40)))
    write("minerals.csv", ["name"], nm, names, np.round(library, 3))
    light = RNG.uniform(0.4, 1, (16, 16, 1)) * (1 + RNG.normal(0, 2e-4, (16, 16, 1)) * (nm - 2200))
    cube = light * (fractions(16) @ np.array(library)[[0, 21, 34]])
    write_map("outcrop.csv", nm, (cube + RNG.normal(0, 0.001, cube.shape)).round(3))


def raman() -> None:
    shifts = np.arange(100, 1700, 12)
    spectra = np.array([300 * bumps(shifts, 5, 15) for _ in range(3)])
    height, centre = RNG.uniform(0, 900, (14, 14, 1)), RNG.uniform(500, 1500, (14, 14, 1))
    cube = fractions(14) @ spectra + height * np.exp(-(((shifts - centre) / 900) ** 2))
    write_map("raman.csv", shifts, (cube + RNG.normal(20, 3, cube.shape)).round().astype(int))


def cells() -> None:
    channels = np.arange(8)[:, None, None]
    dyes = {"blue": 2.5, "green": 4.5}  # The channel at which each is brightest.
    images = {}
    for name, peak in dyes.items():
        is_stained = gaussian_filter(RNG.normal(size=(16, 16)), 1.5) > 0.05
        stain = is_stained * RNG.uniform(200, 800, is_stained.shape)
        images[name] = stain * np.exp(-(((channels - peak) / 2) ** 2))
    images["cells"] = images["blue"][:, ::-1] + images["green"][:, :, ::-1]
    for name, photons in images.items():
        counts = RNG.poisson(photons + 1).astype(np.uint16)
        tifffile.imwrite(HERE / f"{name}.tif", counts, imagej=True, metadata={"axes": "CYX"})


if __name__ == "__main__":
    powders()
    outcrop()
    raman()
    cells()
