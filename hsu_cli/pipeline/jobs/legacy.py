"""Models for results of 0.1.0 and 0.2.0, which saved none."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import numpy as np

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Model
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.align import conversion, known_materials
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import held_settings, prepare_known
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.scan.budget import sampling_plan
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.scan.scan import by_window, scan
from hsu_cli.pipeline.scan.scene import Scene, covered_by
from hsu_cli.results.stored import StoredResult
from hsu_cli.runtime.threads import computing


def restored(source: StoredResult, scene: Scene, own_cube: bool) -> Model:
    """Make a model for a result of 0.1.0 or 0.2.0, from its spectra and a scene."""
    spectra, misfit = source.spectra, source.run.rms_residual
    if not np.isfinite(spectra.values).all():
        raise HsuError(f"The endmembers.csv of {source.name} has empty cells.")
    materials = Materials.of(Bundles.of(spectra.values), spectra.names, spectra.bands)
    if change := conversion(materials, source.name, scene, 1.0 if own_cube else None, []):
        materials = materials.resampled(*change)
        misfit = misfit and misfit * float(change[0].sum(axis=1).mean())
    if source.request.classes:
        materials = _with_members(materials, source, scene.on(materials.bands), own_cube)
    model = fit_scene(
        prepare_known(
            scene, materials, held_settings(source.request.settings, source.run.settings or {})
        )
    ).model
    return replace(model, misfit=misfit)


def _with_members(
    means: Materials, source: StoredResult, scene: Scene, own_cube: bool
) -> Materials:
    """Read the classes' spectra again, since the folder holds only their means."""
    request = replace(source.inputs.find_request(scene.info.path), library=None, match_range=None)
    needs = (
        f"{source.name} is from hsu {source.run.versions.hsu}, which kept only its classes' means"
    )
    if request.samples and not own_cube:
        raise HsuError(f"{needs}. Their spectra came from its cube, which is missing or changed.")
    try:
        given = GivenSpectra.of(request)
        source.inputs.check_files(checksums(given.files), source.name)
    except (HsuError, OSError) as error:
        raise HsuError(f"{needs}, so it needs its library as it was. {error}") from None
    classes = known_materials(scene, replace(given, scale=1.0), [])
    assert classes
    values, count = means.bundles.means[covered_by(classes.bands, scene.info)], len(classes.names)
    units = np.linalg.norm(values[:, :count]) / np.linalg.norm(classes.bundles.means)
    bundles = replace(classes.bundles, spectra=classes.bundles.spectra * float(f"{units:.6g}"))
    return Materials.of(bundles.joined(Bundles.of(values[:, count:])), means.names, classes.bands)


@computing()
def with_model(
    source: StoredResult, cubes: Sequence[Any], request: Request
) -> tuple[StoredResult, list[Note]]:
    """Give an older result a model: from its own cube, or else from the first that can be read."""
    if source.model:
        return source, []
    own = replace(source.inputs.find_request(), memory=request.memory)
    errors = []
    for cube in (None, *cubes):
        with ExitStack() as stack:
            try:
                file = (
                    open_input(source.find_cube(), own)[0]
                    if cube is None
                    else open_input(cube, request)[0]
                )
                plan = sampling_plan(file, request.memory)
                scene = scan(stack.enter_context(by_window(file, plan)), plan)
                if cube is None:
                    source.check_cube(scene.info, scene.checksums())
            except (HsuError, OSError) as error:
                errors.append(error)
                continue
            model = restored(source, scene, own_cube=cube is None)
        library = " and its library" if source.request.classes and source.request.endmembers else ""
        noise = "its cube" if cube is None else f"{scene.info.name}, since its own cube is gone"
        text = f"{source.name} is from hsu {source.run.versions.hsu}, and has no model"
        note = Note(f"{text}. Made one from its spectra{library}, with the noise of {noise}.")
        return replace(source, model=model), [note]
    raise errors[1]
