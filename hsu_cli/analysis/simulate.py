"""Writing a simulated scene beside its truth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.grids import Georeference
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.spectra import Bands, Spectra, default_names
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.formats.envi import create_envi, envi_list
from hsu_cli.io.geo.georeference import envi_map_fields, utm_grid
from hsu_cli.io.raster import Metadata, array_raster, check_size
from hsu_cli.methods.gradpapa.projections import RankProjector
from hsu_cli.numerics.simplex import project_simplex
from hsu_cli.options.inputs import InputOptions
from hsu_cli.options.kinds import MIN_SNR
from hsu_cli.pipeline.result import Result, write_arrays
from hsu_cli.results.folder import output_folder
from hsu_cli.results.stored import open_reference
from hsu_cli.results.text_files import write_record

LANDSCAPE_NAMES = ("vegetation", "soil", "water", "concrete")
_MAX_PROJECTIONS = 500  # Bounds the time if the alternating projections converge slowly.
_PROJECTION_TOLERANCE = 1e-4  # The relative distance at which maps count as being of low rank.
_MAX_BLUR = 1000  # In pixels. The filter's time grows with its width.


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """What to simulate: a reference's scene, the paper's if `rank` is set, or a landscape.

    Attributes:
        size: The rows, columns and bands.
        rank: The rank of each abundance map in the paper's synthetic scene.
        reference: A result or reference whose endmembers and maps are mixed.
        blur: The standard deviation of a Gaussian blur of the maps, in pixels.
        max_purity: The greatest abundance that a pixel may have.
        snr: The signal-to-noise ratio, in decibels.
    """

    materials: int = 4
    size: tuple[int, int, int] = (100, 100, 100)
    rank: int | None = None
    reference: Path | None = None
    blur: float = 0.0
    max_purity: float = 1.0
    snr: float = 30.0
    seed: int = 0

    @classmethod
    def from_options(cls, shape: Mapping[str, Any], **options: Any) -> Recipe:
        """Take what is not None of `materials`, `size` and `rank`, which a reference rules out."""
        given = {name: value for name, value in shape.items() if value is not None}
        if options.get("reference") and given:
            raise HsuError(
                "--from takes everything from the reference; leave out -r, --size, --rank."
            )
        return cls(**given, **options)

    def __post_init__(self) -> None:
        sides = tuple(self.size) if isinstance(self.size, Sequence) else ()
        integers = (*sides, self.materials, self.rank or 1, self.seed)
        if (
            len(sides) != 3
            or not all(isinstance(value, Integral) for value in integers)
            or self.seed < 0
        ):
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
        if not self.snr >= MIN_SNR:
            raise HsuError(
                f"--snr must be at least {MIN_SNR}, or inf for no noise; got {self.snr}."
            )
        if not 0 <= self.blur <= _MAX_BLUR:
            raise HsuError(f"--blur must be from 0 to {_MAX_BLUR} pixels, got {self.blur}.")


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
        settings = {
            **vars(recipe),
            "materials": len(truth.names),
            "size": planes.shape[1:] + planes.shape[:1],
        }
        record = {"command": command, "simulated": True, "settings": settings}
        write_record(output.path / "truth" / "run.json", record)
        return write_record(output.path / "run.json", record)


def simulate_cube(recipe: Recipe) -> tuple[Cube, Result]:
    """Return the cube as it would be read from its file, and its truth."""
    source, truth = simulate_input(recipe, InputOptions())
    return source.load(), truth


def simulate_input(recipe: Recipe, options: InputOptions) -> tuple[CubeInput, Result]:
    """Return the scene as it would be opened from its file with these options, and its truth."""
    planes, truth = simulate(recipe)
    metadata = Metadata(truth.spectra.bands.wavelengths, georeference=truth.georeference)
    raster = replace(array_raster(planes, "the simulated scene"), metadata=metadata)
    return CubeInput.from_raster(raster, options), truth


def simulate(recipe: Recipe) -> tuple[Array, Result]:
    """Return a cube (bands, rows, cols) and its truth."""
    rng = np.random.default_rng(recipe.seed)
    spectra, maps, georeference = _make_truth(recipe, rng)
    if not 1 / len(maps) <= recipe.max_purity <= 1:
        raise HsuError(
            f"--max-purity must be from {1 / len(maps):.3g} to 1, got {recipe.max_purity}."
        )
    if recipe.blur:
        maps = blur_maps(maps, recipe.blur)
    if recipe.max_purity < 1:
        maps = cap_purity(maps, recipe.max_purity)
    truth = Result(spectra, np.moveaxis(maps.astype(np.float32), 0, -1), georeference=georeference)
    return mix_with_noise(spectra.values, maps, recipe.snr, rng), truth


def _make_truth(
    recipe: Recipe, rng: np.random.Generator
) -> tuple[Spectra, Array, Georeference | None]:
    """Return the endmembers, the maps and the grid, before any blur or cap on purity."""
    if recipe.reference:
        result = Result.of_stored(open_reference(recipe.reference))
        complete_bands = np.flatnonzero(np.isfinite(result.endmembers).all(axis=1))
        # The scene has no gaps, so its bands are numbered afresh.
        bands = replace(
            result.spectra.bands.take(complete_bands),
            numbers=np.arange(len(complete_bands)) + 1,
            total=len(complete_bands),
        )
        return (
            Spectra(result.endmembers[complete_bands], result.names, bands),
            result.maps,
            result.georeference,
        )
    rows, cols, band_count = recipe.size
    names = default_names(recipe.materials)
    numbers = np.arange(1, band_count + 1)
    if recipe.rank:
        endmembers, maps = low_rank_truth(recipe.size, recipe.materials, recipe.rank, rng)
        return Spectra(endmembers, names, Bands(numbers, total=band_count)), maps, None
    wavelengths = np.linspace(400, 2500, band_count).round(3)
    endmembers = landscape_spectra(wavelengths, recipe.materials, rng)
    maps = landscape_maps(rows, cols, recipe.materials, rng)
    names = (LANDSCAPE_NAMES + names[len(LANDSCAPE_NAMES) :])[: recipe.materials]
    bands = Bands(numbers, wavelengths, total=band_count)
    return Spectra(endmembers, names, bands), maps, utm_grid(33, 500_000, 5_300_000, 30)


def low_rank_truth(
    shape: tuple[int, int, int], materials: int, rank: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Return the paper's synthetic endmembers and maps for a (rows, cols, bands) cube.

    Both are standard normal: the endmembers cut at zero, and the maps projected in turn onto
    rank L and the simplex until they lie in both.
    """
    endmembers = np.maximum(rng.standard_normal((shape[2], materials)), 0)
    maps = rng.standard_normal((materials, *shape[:2]))
    projector = RankProjector(rank)
    for _ in range(_MAX_PROJECTIONS):
        low_rank = projector(maps)
        maps = project_simplex(low_rank)
        if np.linalg.norm(maps - low_rank) < _PROJECTION_TOLERANCE * np.linalg.norm(maps):
            break
    return endmembers, maps


def landscape_maps(rows: int, cols: int, materials: int, rng: np.random.Generator) -> Array:
    """Return patches of similar total area, with pure cores and mixed margins."""
    from scipy.ndimage import gaussian_filter

    noise = rng.standard_normal((materials, rows, cols))
    width = max(np.sqrt(rows * cols / materials) / 8, 0.5)
    fields = gaussian_filter(noise, (0, width, width))
    fields += 0.03 * gaussian_filter(noise, (0, width / 4, width / 4))
    fields -= fields.mean(axis=(1, 2), keepdims=True)
    fields /= np.maximum(fields.std(axis=(1, 2), keepdims=True), 1e-12)
    return project_simplex(0.7 * fields)


def landscape_spectra(wavelengths: Array, materials: int, rng: np.random.Generator) -> Array:
    """Return smooth reflectances: the `LANDSCAPE_NAMES` in order, then invented minerals."""

    def bump(centre: float, width: float) -> Array:
        return np.asarray(np.exp(-0.5 * ((wavelengths - centre) / width) ** 2))

    def rise(centre: float, width: float) -> Array:
        return np.asarray(0.5 + 0.5 * np.tanh((wavelengths - centre) / width))

    moisture = (1 - 0.55 * bump(1450, 55)) * (1 - 0.75 * bump(1940, 70))
    leaf = 0.46 * rise(715, 25) - 0.19 * rise(1350, 120) - 0.17 * rise(1950, 300)
    spectra = [
        (0.035 + 0.06 * bump(550, 30) + leaf) * moisture * (1 - 0.1 * bump(1200, 45)),
        (0.05 + 0.17 * rise(600, 130) + 0.2 * rise(1100, 400)) * (1 - 0.2 * bump(2200, 40)),
        0.025 + 0.13 * bump(520, 150),
        (0.42 - 0.14 * rise(1500, 700) - 0.1 * bump(350, 120)) * (1 - 0.2 * bump(2330, 45)),
    ]
    while len(spectra) < materials:
        mineral = rng.uniform(0.15, 0.35) + rng.uniform(0, 0.4) * rise(rng.uniform(500, 2000), 300)
        for _ in range(4):
            dip = bump(rng.uniform(450, 2400), rng.uniform(40, 200))
            mineral *= 1 - rng.uniform(0.2, 0.6) * dip
        spectra.append(mineral)
    return np.column_stack(spectra[:materials])


def blur_maps(maps: Array, sigma: float) -> Array:
    """Blur each map with a Gaussian of `sigma` pixels. NaN pixels stay NaN and do not spread."""
    from scipy.ndimage import gaussian_filter

    valid = np.isfinite(maps).all(axis=0)
    blurred = gaussian_filter(np.where(valid, maps, 0).astype(np.float64), (0, sigma, sigma))
    valid_weight = gaussian_filter(valid.astype(np.float64), sigma)
    return np.asarray(blurred / np.where(valid, valid_weight, np.nan))


def cap_purity(maps: Array, cap: float) -> Array:
    """Cut abundances above `cap` and share the excess equally among the other materials."""
    capped = np.zeros(maps.shape, bool)
    while (maps > cap).any():
        capped |= maps > cap
        excess = np.maximum(maps - cap, 0).sum(axis=0)
        maps = np.where(capped, cap, maps + excess / np.maximum((~capped).sum(axis=0), 1))
    return maps


def mix_with_noise(endmembers: Array, maps: Array, snr: float, rng: np.random.Generator) -> Array:
    """Return the float32 cube (bands, rows, cols) of C S, with white noise at `snr` decibels."""
    cube: Array = np.tensordot(endmembers.astype(np.float32), maps.astype(np.float32), 1)
    add_noise(cube, snr, rng)
    return cube


def add_noise(cube: Array, snr: float, rng: np.random.Generator) -> None:
    """Add white noise at `snr` decibels to a float32 cube (bands, ...), in place. NaN stays NaN."""
    power = np.mean([np.nanmean(np.square(band, dtype=np.float64)) for band in cube])
    sigma = float(np.sqrt(power * 10 ** (-snr / 10)))
    for band in cube:
        band += sigma * rng.standard_normal(band.shape, np.float32)
