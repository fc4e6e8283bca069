"""Real scenes with a reference for land cover."""

from __future__ import annotations

import csv
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import PchipInterpolator

import hsu_cli
from hsu_cli.base.arrays import Array
from hsu_cli.io.cube.cube import Cube
from tests.support import scenes
from tests.support.paths import DATA

# Band centres and widths.
SENSORS = {
    "Sentinel-2": (
        [492, 560, 665, 704, 741, 783, 833, 865, 1614, 2202],
        [66, 36, 31, 15, 15, 20, 106, 21, 91, 175],
    ),
    "Landsat 8": ([443, 482, 561, 655, 865, 1609, 2201], [16, 60, 57, 37, 28, 85, 187]),
    "4 bands": ([485, 560, 660, 830], [60, 70, 60, 110]),
}
TARGETS = {"Berlin": 0.21, "Jasper Ridge": 0.13, "Samson": 0.12, "Potsdam's 200 points": 0.21}
CLASSES = "vdsbw"  # The initials of the classes, in their order.


@dataclass(frozen=True)
class Case:
    """A scene, and the `truth` of some sums of classes, each written as their initials."""

    values: Array
    centres: Array
    truth: dict[str, Array] = field(default_factory=dict)

    @classmethod
    def of(cls, cube: Cube, truth: dict[str, Array], centres: Array | None = None) -> Case:
        values = np.where(cube.valid[..., None], cube.data, np.nan)
        return cls(values, cube.info.bands.wavelengths if centres is None else centres, truth)

    def seen_by(self, sensor: str) -> Case:
        centres, widths = (np.array(own, float)[:, None] for own in SENSORS[sensor])
        responses = np.exp(-0.5 * ((self.centres - centres) / (widths / 2.355)) ** 2)
        values = self.values @ (responses / responses.sum(axis=1, keepdims=True)).T
        return Case(values, centres[:, 0], self.truth)

    def run(self, seed: int) -> hsu_cli.Result:
        return hsu_cli.unmix(
            self.values, cover=True, wavelengths=self.centres, band_axis=2, seed=seed
        )

    def errors(self, result: hsu_cli.Result) -> Array:
        sums = (result.maps[[CLASSES.index(c) for c in key]].sum(axis=0) for key in self.truth)
        return np.array(list(sums)) - list(self.truth.values())

    @property
    def constant(self) -> float:
        return float(np.sqrt(np.mean([np.nanvar(own) for own in self.truth.values()])))


def public(name: str, *sums: str, centres: Array | None = None) -> Case:
    """Take a public scene whose materials belong, in their order, to these sums of classes."""
    cube, reference = scenes.real(name)
    truth = {key: reference.maps[np.array(sums) == key].sum(axis=0) for key in sums if key}
    unclassed = reference.maps[np.array(sums) == ""].sum(axis=0) > 0.1
    return Case.of(cube, {k: np.where(unclassed, np.nan, v) for k, v in truth.items()}, centres)


def potsdam() -> tuple[Case, Array]:
    """Return the scene, and its band 74, in which lakes are dark."""
    cube = hsu_cli.read_cube(DATA / "instruments/enmap_potsdam_mosaic.tif")
    size, _, east, _, _, north = cube.info.georeference.transform
    truth = np.full(cube.valid.shape, np.nan)
    with (DATA / "instruments/veg-cover-fraction_potsdam_point.csv").open() as file:
        for point in csv.DictReader(file):
            row, col = (north - float(point["y"])) / size, (float(point["x"]) - east) / size
            truth[int(row), int(col)] = float(point["fraction"])
    case = Case.of(cube, {"vd": truth})
    return case, case.values[..., cube.info.bands.numbers.tolist().index(74)]


def hydice() -> Array:
    """Return rough wavelengths for Urban, from where its red edge and its water bands lie."""
    dropped = [*range(1, 5), 76, 87, *range(101, 112), *range(136, 154), *range(198, 211)]
    known = {1: 400, 20: 468, 35: 545, 48: 650, 55: 722, 62: 790, 76: 950, 87: 1125, 101: 1335}
    known |= {111: 1475, 136: 1785, 153: 1975, 198: 2395, 210: 2500}
    return PchipInterpolator(list(known), list(known.values()))(
        np.setdiff1d(np.arange(1, 211), dropped)
    )


def cuprite() -> Case:
    cube = hsu_cli.read_cube(DATA / "instruments/Rcuprite50x90x188.mat")
    centres = np.loadtxt(DATA / "instruments/Rcuprite50x90x188_wavelengths.txt")
    return Case(cube.data / 1e4, centres, {"s": np.ones(cube.valid.shape)})


def dry_country(evenness: float) -> Case:
    """Mix EMIT's spectra of green plants, dry plants and soils, which are not in our library."""
    library = hsu_cli.read_spectra(DATA / "libraries/basic_endmember_library.csv")
    rng, kinds = np.random.default_rng(1), np.array([name[:2] for name in library.names])
    shares = rng.dirichlet(evenness * np.array([1, 2, 3]), (40, 40)).transpose(2, 0, 1)
    measured = (library.values > 0).all(axis=1)
    spectra = library.values[measured].T / 1e4
    values = sum(
        share[..., None] * spectra[rng.choice(np.flatnonzero(kinds == kind), share.shape)]
        for share, kind in zip(shares, ("PV", "NP", "SO"), strict=True)
    )
    values *= rng.lognormal(-0.1, 0.15, (40, 40, 1))
    values += rng.normal(0, 0.004, values.shape)
    return Case(values, library.bands.wavelengths[measured], dict(zip("vds", shares, strict=True)))


def cases() -> Iterator[tuple[str, Case]]:
    yield "Berlin", public("berlin_hymap 3", "sb", "vd", "w")
    yield "Jasper Ridge", public("jasper", "v", "w", "sd", "b")
    yield "Samson", public("samson", "sdb", "v", "w")
    yield "Potsdam's 200 points", potsdam()[0]
    yield "Urban", public("urban_road5", "sb", "vd", "vd", "sb", "sb", centres=hydice())
    sums, centres = ("b", "vds", "vds", "b", "vds", "b", ""), np.linspace(430, 860, 103)
    yield "Pavia", public("pavia_crop", *sums, centres=centres)
    yield "Cuprite, as all soil", cuprite()
    yield "Simulated dry country", dry_country(0.5)
    yield "The same with no pure pixel", dry_country(3)


def rms(values: Array) -> float:
    return float(np.sqrt(np.nanmean(values**2)))
