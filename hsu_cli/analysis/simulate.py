"""Writing a simulated scene beside its truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.analysis import simulation
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeFile
from hsu_cli.io.formats.envi import create_envi, envi_list
from hsu_cli.io.geo.georeference import envi_map_fields, utm_grid
from hsu_cli.io.raster import Metadata, array_raster, check_size
from hsu_cli.options.settings import InputOptions
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.results.folder import output_folder
from hsu_cli.results.stored import open_reference
from hsu_cli.results.text_files import write_record


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to simulate: a reference's scene, the paper's if `rank` is set, or a landscape."""

    materials: int = 4
    size: tuple[int, int, int] = (100, 100, 100)
    rank: int | None = None
    reference: Path | None = None
    blur: float = 0.0
    max_purity: float = 1.0
    snr: float = 30.0
    seed: int = 0

    @classmethod
    def of(cls, shape: Mapping[str, Any], **rest: Any) -> Recipe:
        """Take what is not None of `materials`, `size` and `rank`, which a reference rules out."""
        given = {name: value for name, value in shape.items() if value is not None}
        if rest.get("reference") and given:
            raise HsuError(
                "--from takes everything from the reference; leave out -r, --size, --rank."
            )
        return cls(**given, **rest)

    def __post_init__(self) -> None:
        sides = tuple(self.size) if isinstance(self.size, Sequence) else ()
        whole = (*sides, self.materials, self.rank or 1, self.seed)
        if len(sides) != 3 or not all(isinstance(n, Integral) for n in whole) or self.seed < 0:
            raise HsuError(
                "size must be three whole numbers, and materials, rank and seed one each."
            )
        rows, cols, bands = self.size
        check_size("--size", (bands, rows, cols), np.dtype(np.float32))
        if not 1 <= self.materials <= min(bands, rows * cols, MAX_MATERIALS) or bands < 2:
            raise HsuError(
                f"-r must be from 1 to {MAX_MATERIALS}, and at most the pixels and the 2 or more "
                f"bands of --size; got -r {self.materials} and {rows}x{cols}x{bands}."
            )
        if self.rank is not None and not 1 <= self.rank <= min(rows, cols):
            raise HsuError(f"--rank must be from 1 to {min(rows, cols)}, got {self.rank}.")
        if not self.snr >= -100:
            raise HsuError(f"--snr must be at least -100, or inf for no noise; got {self.snr}.")
        if not 0 <= self.blur <= 1000:
            raise HsuError(f"--blur must be from 0 to 1000 pixels, got {self.blur}.")


def simulate_folder(
    folder: Path, recipe: Recipe, overwrite: bool, command: str | None
) -> dict[str, Any]:
    """Write `scene.hdr`, `scene.img` and `truth/`, and return the folder's record."""
    with output_folder(folder, overwrite) as output:
        if recipe.reference:
            output.protect(open_reference(recipe.reference).files)
        planes, truth = simulate(recipe)
        fields = {"description": "{Simulated by hsu. This is not a measurement.}"}
        if (wavelengths := truth.spectra.bands.wavelengths) is not None:
            fields["wavelength units"] = "Nanometers"
            fields["wavelength"] = envi_list([f"{centre:.10g}" for centre in wavelengths])
        if truth.georeference:
            fields |= envi_map_fields(truth.georeference)
        create_envi(output.path / "scene.hdr", planes.shape, fields).write(planes)
        (output.path / "truth").mkdir()
        write_arrays(output.path / "truth", truth, "tiff")
        used = {
            **vars(recipe),
            "materials": len(truth.names),
            "size": planes.shape[1:] + planes.shape[:1],
        }
        record = {"command": command, "simulated": True, "settings": used}
        write_record(output.path / "truth" / "run.json", record)
        return write_record(output.path / "run.json", record)


def simulate_cube(recipe: Recipe) -> tuple[Cube, Result]:
    """Return the cube as it would be read from its file, and its truth."""
    planes, truth = simulate(recipe)
    metadata = Metadata(truth.spectra.bands.wavelengths, georeference=truth.georeference)
    raster = replace(array_raster(planes, "the simulated scene"), metadata=metadata)
    return CubeFile(raster, InputOptions()).load(), truth


def simulate(recipe: Recipe) -> tuple[Array, Result]:
    """Return a cube (bands, rows, cols) and its truth."""
    rng = np.random.default_rng(recipe.seed)
    spectra, maps, where = _truth(recipe, rng)
    if not 1 / len(maps) <= recipe.max_purity <= 1:
        raise HsuError(
            f"--max-purity must be from {1 / len(maps):.3g} to 1, got {recipe.max_purity}."
        )
    if recipe.blur:
        maps = simulation.blur_maps(maps, recipe.blur)
    if recipe.max_purity < 1:
        maps = simulation.cap_purity(maps, recipe.max_purity)
    truth = Result(spectra, np.moveaxis(maps.astype(np.float32), 0, -1), georeference=where)
    return simulation.mix(spectra.values, maps, recipe.snr, rng), truth


def _truth(recipe: Recipe, rng: np.random.Generator) -> tuple[Spectra, Array, Georeference | None]:
    if recipe.reference:
        result = Result.of_stored(open_reference(recipe.reference))
        known = np.flatnonzero(np.isfinite(result.endmembers).all(axis=1))
        # The scene has no gaps, so its bands are numbered afresh.
        bands = replace(
            result.spectra.bands.take(known), numbers=np.arange(len(known)) + 1, total=len(known)
        )
        return (
            Spectra(result.endmembers[known], result.names, bands),
            result.maps,
            result.georeference,
        )
    rows, cols, count = recipe.size
    names, numbers = default_names(recipe.materials), np.arange(1, count + 1)
    if recipe.rank:
        endmembers, maps = simulation.low_rank_truth(
            recipe.size, recipe.materials, recipe.rank, rng
        )
        return Spectra(endmembers, names, Bands(numbers, total=count)), maps, None
    wavelengths = np.linspace(400, 2500, count).round(3)
    endmembers = simulation.landscape_spectra(wavelengths, recipe.materials, rng)
    maps = simulation.landscape_maps(rows, cols, recipe.materials, rng)
    names = (simulation.LANDSCAPE_NAMES + names[len(simulation.LANDSCAPE_NAMES) :])[
        : recipe.materials
    ]
    bands = Bands(numbers, wavelengths, total=count)
    return Spectra(endmembers, names, bands), maps, utm_grid(33, 500_000, 5_300_000, 30)
