"""Models for results of 0.1.0 and 0.2.0, which saved none.

The model is made from `endmembers.csv` and the result's cube. If `apply` cannot find that cube, it
takes the noise from the first cube that it is given. A result with classes also needs its library,
unchanged, or the cube in which its samples lay.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.methods.auto.model import AutoModel
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Model
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.align import conversion_to_scene, known_materials
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import prepare_known, settings_for_fixed_spectra
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.budget import sampling_plan
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.scan.scan import readable_by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, covered_by
from hsu_cli.results.stored import StoredResult
from hsu_cli.runtime.threads import compute_threads


def restore_model(source: StoredResult, scene: Scene, same_cube: bool) -> Model:
    """Make a model for a result of 0.1.0 or 0.2.0, from its spectra and a scene.

    `same_cube` says that the result was made from this scene, and so is in its units.
    """
    spectra = source.spectra
    misfit = source.run.rms_residual
    if not np.isfinite(spectra.values).all():
        raise HsuError(f"The endmembers.csv of {source.name} has empty cells.")
    materials = Materials.from_bundles(
        Bundles.from_spectra(spectra.values), spectra.names, spectra.bands
    )
    if resampling := conversion_to_scene(
        materials, source.name, scene, 1.0 if same_cube else None, []
    ):
        materials = materials.resample(*resampling)
        if misfit:
            misfit *= float(resampling[0].sum(axis=1).mean())
    if source.request.classes:
        materials = _restore_class_members(
            materials, source, scene.on_bands(materials.bands), same_cube
        )
    settings = settings_for_fixed_spectra(source.request.settings, source.run.settings or {})
    model = fit_scene(prepare_known(scene, materials, settings)).model
    if isinstance(model, AutoModel):  # Its maps were solved with a cost on all area.
        model = replace(model, shade_cost_only=False)
    return replace(model, misfit=misfit)


def _restore_class_members(
    means: Materials, source: StoredResult, scene: Scene, same_cube: bool
) -> Materials:
    """Read the classes' spectra again, since the folder holds only their means."""
    request = replace(source.inputs.find_request(scene.info.path), library=None, match_range=None)
    cause = (
        f"{source.name} is from hsu {source.run.versions.hsu}, which kept only its classes' means"
    )
    if request.samples and not same_cube:
        raise HsuError(f"{cause}. Their spectra came from its cube, which is missing or changed.")
    try:
        given = GivenSpectra.from_request(request)
        source.inputs.check_files(checksums(given.files), source.name)
    except (HsuError, OSError) as error:
        raise HsuError(f"{cause}, so it needs its library as it was. {error}") from None
    classes = known_materials(scene, replace(given, scale=1.0), [])
    assert classes
    values = means.bundles.means[covered_by(classes.bands, scene.info)]
    count = len(classes.names)
    # The ratio of the stored means to those just read is the scale that the run applied.
    scale = np.linalg.norm(values[:, :count]) / np.linalg.norm(classes.bundles.means)
    bundles = replace(classes.bundles, spectra=classes.bundles.spectra * float(f"{scale:.6g}"))
    return Materials.from_bundles(
        bundles.join(Bundles.from_spectra(values[:, count:])), means.names, classes.bands
    )


@compute_threads()
def ensure_model(
    source: StoredResult, cubes: Sequence[Any], request: Request
) -> tuple[StoredResult, list[Note]]:
    """Give an older result a model: from its own cube, or else from the first that can be read."""
    if source.model:
        return source, []
    source_request = replace(source.inputs.find_request(), memory=request.memory)
    errors = []
    for cube in (None, *cubes):  # None stands for the cube that the result was made from.
        with ExitStack() as stack:
            try:
                if cube is None:
                    file, _ = open_input(source.find_cube(), source_request)
                else:
                    file, _ = open_input(cube, request)
                file = file.with_model_bands(source.spectra.bands)
                plan = sampling_plan(file, request.memory)
                scene = scan(stack.enter_context(readable_by_window(file, plan)), plan)
                if cube is None:
                    source.check_cube(scene.info, scene.checksums())
            except (HsuError, OSError) as error:
                errors.append(error)
                continue
            model = restore_model(source, scene, same_cube=cube is None)
        library = " and its library" if source.request.classes and source.request.endmembers else ""
        noise = "its cube" if cube is None else f"{scene.info.name}, since its own cube is gone"
        text = f"{source.name} is from hsu {source.run.versions.hsu}, and has no model"
        note = Note(f"{text}. Made one from its spectra{library}, with the noise of {noise}.")
        return replace(source, model=model), [note]
    raise errors[1]  # That of the first cube given, since the result's cube is not required.
