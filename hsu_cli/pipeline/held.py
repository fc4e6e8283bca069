"""Models of spectra that are all held: after an edit, or for a result that predates models."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Model
from hsu_cli.options.settings import Settings, applicable
from hsu_cli.pipeline.fit import Fitted, fit_scene
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.known import common_bands, known_materials
from hsu_cli.pipeline.prepare import Prepared
from hsu_cli.pipeline.scene import Scene, covered_by
from hsu_cli.pipeline.source import Source
from hsu_cli.pipeline.units import divisor
from hsu_cli.spectra.resampling import band_matrix

_KEPT = ("brightness", "band_weights", "tv", "sparsity")


def held_settings(source: Source) -> Settings:
    """Return the settings under which a result's spectra are held, with its own choices kept."""
    settings, resolved = source.request.settings, source.run.settings or {}
    method = settings.algorithm
    if not method.holds_spectra:
        return applicable(replace(settings, method="fcls"))
    # A tileable method's limit was each tile's own.
    names = (*_KEPT, *([] if method.tileable else [method.low_rank]))
    kept = {name: resolved[name] for name in names if name and name in resolved}
    return applicable(replace(settings, init=None, **kept))


def fit_held(
    scene: Scene, materials: Materials, settings: Settings, progress: Progress | None = None
) -> Fitted:
    """Fit all else that a model needs to a scene, whose bands the materials are on."""
    names = tuple(materials.names[group] for group in materials.groups)
    classes = Materials.of(materials.bundles, names, materials.bands)
    prepared = Prepared(scene.on(materials.bands), len(materials.groups), classes)
    fitted = fit_scene(prepared, settings, progress=progress)
    model = fitted.fit.model.regrouped(materials.groups, materials.names)
    if unmixed := fitted.fit.unmixed:
        unmixed = replace(unmixed, abundances=materials.summed(unmixed.abundances))
    return replace(
        fitted, fit=replace(fitted.fit, model=model, unmixed=unmixed), held=len(materials.names)
    )


def conversion(
    materials: Materials, source: str, scene: Scene, units: GivenSpectra, notes: list[Note]
) -> tuple[Array, Bands] | None:
    """Return the matrix that takes spectra to a scene's bands and units, and those bands.

    It is None if they are the materials' own.
    """
    own: Spectra = replace(materials.spectra, source=source)
    matrix = band_matrix(own, scene.info.bands, notes)
    covered = common_bands(matrix, own, scene.info.bands, len(own.names), notes)
    matrix, bands = matrix[covered], scene.info.bands.take(np.flatnonzero(covered))
    if len(bands) < min(len(materials.groups), len(own.bands)):
        text = (
            f"{len(bands)} bands cannot tell the {len(materials.groups)} spectra of {source} apart"
        )
        notes.append(warning("few-bands", f"{text}, so the fractions are ambiguous."))
    pixels = scene.on(bands).sample().pixels
    matrix /= divisor(matrix @ own.values, pixels, units, source, notes)
    same = np.array_equal(bands.numbers, own.bands.numbers)
    return None if same and np.array_equal(matrix, np.eye(len(bands))) else (matrix, bands)


def restored(source: Source, scene: Scene, own_cube: bool) -> Model:
    """Make a model for a result of 0.1.0 or 0.2.0, from its spectra and a scene."""
    spectra, misfit = source.stored.spectra, source.run.rms_residual
    if not np.isfinite(spectra.values).all():
        raise HsuError(f"The endmembers.csv of {source.name} has empty cells.")
    materials = Materials.of(Bundles.of(spectra.values), spectra.names, spectra.bands)
    units = GivenSpectra(scale=1.0 if own_cube else None)
    if change := conversion(materials, source.name, scene, units, []):
        materials = materials.resampled(*change)
        misfit = misfit and misfit * float(change[0].sum(axis=1).mean())
    if source.request.classes:
        materials = _with_members(materials, source, scene.on(materials.bands), own_cube)
    model = fit_held(scene, materials, held_settings(source)).fit.model
    objective = [value for value in source.run.objective or () if value is not None]
    return replace(model.as_released(objective), misfit=misfit)


def _with_members(means: Materials, source: Source, scene: Scene, own_cube: bool) -> Materials:
    """Read the classes' spectra again, since the folder holds only their means."""
    request = replace(source.found_request(scene.info.path), library=None, match_range=None)
    needs = (
        f"{source.name} is from hsu {source.run.versions.hsu}, which kept only its classes' means"
    )
    if request.samples and not own_cube:
        raise HsuError(f"{needs}. Their spectra came from its cube, which is missing or changed.")
    try:
        given = GivenSpectra.of(request)
        source.check_files(checksums(given.files))
    except (HsuError, OSError) as error:
        raise HsuError(f"{needs}, so it needs its library as it was. {error}") from None
    classes = known_materials(scene, replace(given, scale=1.0), [])
    assert classes
    values, count = means.bundles.means[covered_by(classes.bands, scene.info)], len(classes.names)
    units = np.linalg.norm(values[:, :count]) / np.linalg.norm(classes.bundles.means)
    bundles = replace(classes.bundles, spectra=classes.bundles.spectra * float(f"{units:.6g}"))
    return Materials.of(bundles.joined(Bundles.of(values[:, count:])), means.names, classes.bands)
