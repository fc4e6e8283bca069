"""The seam of the pipeline: a method fits a model, and a model maps any tile."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.colours import material_colours
from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.patches import nearest_in_cone
from hsu_cli.methods.problem import Convergence
from hsu_cli.numerics.fcls import fcls
from hsu_cli.numerics.subspace import column_blocks, squared_lengths
from hsu_cli.options.settings import Settings
from hsu_cli.spectra.matching import LibraryMatch

_BLOCK_VALUES = 2**16  # Reconstructed at once, so that they stay in the cache.
_MIN_BLOCK_PIXELS = 1024  # With fewer, the calls cost more than the cache saves.


@dataclass(frozen=True)
class Unmixed:
    """What a model finds in some pixels. The values of masked pixels mean nothing.

    Attributes:
        abundances: The fractions, (materials, N).
        amounts: The shares of the model's `mixed_spectra`, as a dense or a sparse matrix.
        layers: Further maps to write, each (N,) or (materials, N).
        settings: The settings as they were resolved for these pixels.
        outliers: How many of the pixels were taken for outliers, if the method looks for them.
    """

    abundances: Array
    amounts: Any
    layers: Mapping[str, Array] = field(default_factory=dict)
    convergence: Convergence = field(default_factory=Convergence)
    settings: Mapping[str, Any] = field(default_factory=dict)
    outliers: int | None = None


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """All that holds for a whole scene, as arrays and plain values. It is saved with the result.

    Attributes:
        free_brightness: Whether brightness is free, so that each pixel is a mixture times a factor.
        misfit: The misfit of the scene that the model was fitted to, once that is mapped.
    """

    materials: Materials
    free_brightness: bool
    misfit: float | None = None

    @abstractmethod
    def transform(self, pixels: Array, valid: Array, progress: Progress | None = None) -> Unmixed:
        """Unmix pixels (bands, N), which are zero where `valid` (rows, cols) is false."""

    @property
    def margin(self) -> int:
        """How many pixels around a tile `transform` needs to see."""
        return 0

    @property
    def meaning(self) -> str | None:
        """What a fraction is, unless it is by area."""
        return None

    @property
    def mixed_spectra(self) -> Array:
        """The spectra (bands, M) that the method mixes: by default, the classes' means."""
        return self.materials.bundles.means

    def reconstruct(self, amounts: Any, pixels: Array) -> tuple[Array, Array]:
        """Return what the model explains of the pixels, and each one's brightness."""
        spectra, scale = self._scaled_spectra
        mixed = np.asarray(spectra @ amounts, np.float32)
        if not self.free_brightness:
            mixed *= scale
            return mixed, np.ones(pixels.shape[1], np.float32)
        overlap = np.einsum("kn,kn->n", mixed, pixels)
        factors = overlap / np.maximum(squared_lengths(mixed), 1e-30)
        mixed *= factors
        return mixed, factors / np.float32(scale)

    def layers(self, unmixed: Unmixed, pixels: Array) -> dict[str, Array]:
        """Return every map of these pixels by its name."""
        scale = self._scaled_spectra[1]
        count = pixels.shape[1]
        squares = np.empty(count)
        brightness = np.empty(count, np.float32)
        for block in column_blocks(count, max(_MIN_BLOCK_PIXELS, _BLOCK_VALUES // len(pixels))):
            errors, brightness[block] = self.reconstruct(
                unmixed.amounts[:, block], pixels[:, block]
            )
            errors -= pixels[:, block]
            errors *= 1 / scale
            squares[block] = squared_lengths(errors)
            if (overflowed := np.flatnonzero(np.isinf(squares[block]))).size:
                squares[block.start + overflowed] = squared_lengths(
                    errors[:, overflowed].astype(np.float64)
                )
        residual = (np.sqrt(squares / len(pixels)) * scale).astype(np.float32)
        common = {"abundances": unmixed.abundances, "residual": residual, "brightness": brightness}
        return {**common, **unmixed.layers}

    def fractions_with(self, spectra: Array, pixels: Array) -> Array:
        """Return the fractions of other endmembers in pixels, each solved by itself."""
        return fcls(spectra, pixels)

    def nearest_mixtures(self, pixels: Array, bands: Array) -> Array:
        """Return the mixtures, of any brightness, that fit the pixels' flagged bands best."""
        return nearest_in_cone(self.mixed_spectra, pixels, bands)

    def as_mixed(self, spectra: Array) -> Array:
        """Return spectra in the space where they mix linearly."""
        return spectra

    def check(self, pixels: Array, name: str) -> None:  # noqa: B027
        """Refuse values that the model makes no sense of."""

    def find_unexplained_parts(self, pixels: Array, valid: Array) -> Array | None:
        """Number the large parts of an image that the materials fail on, if the model can tell."""
        return None

    def with_labels(self, names: tuple[str, ...], bands: Bands) -> Self:
        """Return a solver's model with its materials' names and bands."""
        return replace(self, materials=Materials.from_bundles(self.materials.bundles, names, bands))

    def regroup(self, groups: Array, names: tuple[str, ...]) -> Self:
        """Return the model with its classes summed into other materials."""
        return replace(self, materials=replace(self.materials, groups=groups, names=names))

    def with_weight_moved_to(self, kept: Array) -> Self:
        """Return the model in which the flagged bands also bear the weight of the others."""
        return self

    def resample(self, matrix: Array, bands: Bands) -> Self:
        """Return the model on other bands, each a row of `matrix` times the present ones."""
        misfit = self.misfit
        if misfit:
            misfit *= float(matrix.sum(axis=1).mean())
        return replace(self, materials=self.materials.resample(matrix, bands), misfit=misfit)

    @cached_property
    def _scaled_spectra(self) -> tuple[Array, float]:
        """The mixed spectra over their peak, and that peak. Squares of it may not fit float32."""
        scale = float(np.abs(self.mixed_spectra).max()) or 1.0
        return (self.mixed_spectra / scale).astype(np.float32), scale


@dataclass(frozen=True)
class ExtraMaterial:
    """The material that a larger R would add.

    Attributes:
        cover: Its mean fraction.
        misfit: The share of the present misfit that would remain with it.
    """

    spectrum: Array
    cover: float
    misfit: float


@dataclass(frozen=True, kw_only=True)
class Findings:
    """The diagnostics of a fit. A method fills in those that it computes.

    Attributes:
        picks: The indices of the pixels that serve as endmembers.
        snr_db: The scene's estimated signal-to-noise ratio.
        movement_degrees: How far each endmember moves when estimated again; None for a given one.
        rival: Other spectra, one for each class (bands, R), that explain the scene almost as well.
        components_above_noise: How many independent spectra stand out from the noise.
        extra_material: The material that a larger R would add.
        unexplained: An image that numbers, from 1, the parts that the endmembers fail on. It is 0
            elsewhere, and -1 where it was not examined.
        rare_materials: The indices of the endmembers that were taken from small patches.
        faulty_bands: The fault of each band that was left out, by the band's index.
        shade: The index of a given endmember so dark that brightness was fixed for its sake.
    """

    picks: tuple[int, ...] = ()
    snr_db: float | None = None
    scatter_over_noise: float | None = None
    exact_low_rank: bool | None = None
    movement_degrees: tuple[float | None, ...] | None = None
    rival: Array | None = None
    components_above_noise: int | None = None
    extra_material: ExtraMaterial | None = None
    unexplained: Array | None = None
    rare_materials: tuple[int, ...] = ()
    faulty_bands: Mapping[int, str] = field(default_factory=dict)
    shade: int | None = None
    variance_inflation: float | None = None

    def resample(self, matrix: Array) -> Findings:
        """Return those about the spectra, on other bands. The others are about the first cube."""
        rival = None if self.rival is None else matrix @ self.rival
        return Findings(movement_degrees=self.movement_degrees, rival=rival)


@dataclass(frozen=True)
class UnexplainedArea:
    """The `share` of a scene that no mixture explains, and the span of its largest part."""

    share: float
    rows: tuple[int, int]
    cols: tuple[int, int]


@dataclass(frozen=True)
class Fit:
    """A fitted model and its diagnostics.

    A method fills in the fields up to `unmixed`. The pipeline, which knows the cube, adds the rest.

    Attributes:
        settings: Every setting, as the method resolved it.
        unmixed: The image's fractions, if the method has them already. They may differ from what
            `transform` gives only if the method cannot be tiled.
        known_count: How many of the materials, from the first, were given and not estimated.
        matches: Each material's nearest entries in a library.
        facts: What the record says of each material, besides its cover.
        record: What the record says of the model as a whole, such as its origin.
        settings_used: Replaces the request's settings, since a scene may call for another method.
        spots: The pixels to label next, (2, N), as a sample's `places` count them. If None, the run
            proposes those that span the scene.
    """

    model: Model
    settings: Mapping[str, Any] = field(default_factory=dict)
    convergence: Convergence = field(default_factory=Convergence)
    findings: Findings = field(default_factory=Findings)
    unmixed: Unmixed | None = None
    known_count: int = 0
    notes: Sequence[Note] = ()
    seconds: float = 0.0
    unexplained_area: UnexplainedArea | None = None
    matches: Sequence[Sequence[LibraryMatch]] = ()
    facts: Sequence[Mapping[str, Any]] = ()
    record: Mapping[str, Any] = field(default_factory=dict)
    settings_used: Settings | None = None
    spots: Array | None = None

    @property
    def materials(self) -> Materials:
        return self.model.materials

    @cached_property
    def colours(self) -> tuple[str, ...]:
        """Each material's colour: the one in its `facts`, or else one that suits it."""
        return material_colours(self.materials.spectra, self.facts)
