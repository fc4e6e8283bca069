"""`hsu unmix`: the job that fits a model to its cube."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.io.spectra.cover_library import earthlib_version
from hsu_cli.methods.model import Fit
from hsu_cli.options.request import Request
from hsu_cli.options.settings import flag_of_setting
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import prepare, settings_for
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.warnings import choice_notes, fit_warnings

_SPATIAL_SETTINGS = ("tv", "rank", "nuclear_bound")  # These need pixels that have neighbours.


class UnmixJob(Job):
    """The job that fits a new model to its cube."""

    @classmethod
    def from_request(cls, request: Request, cube: Any = None) -> UnmixJob:
        return cls(request, GivenSpectra.from_request(request, cube))

    @property
    def material_count(self) -> int | None:
        count = super().material_count
        given_count = self.given.material_count(None) or 0
        if self.request.settings.algorithm.selects_spectra or given_count > MAX_MATERIALS:
            return None  # Only the fit will show how many of the given spectra are used.
        return count

    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        request = self.request
        for name in _SPATIAL_SETTINGS:
            if not scene.info.spatial and getattr(request.settings, name):
                raise HsuError(
                    f"{flag_of_setting(name)} ties neighbours together, and rows of spectra "
                    "have none."
                )
        settings = settings_for(scene, self.given, request.settings)
        fit = fit_scene(prepare(scene, self.given, request.materials, settings), progress)
        origin = {"cover_library": {"earthlib": earthlib_version()}} if self.given.cover else {}
        return replace(fit, settings_used=settings, record={**fit.record, **origin})

    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        settings = fit.settings_used or self.request.settings
        return [*choice_notes(fit, totals, settings), *fit_warnings(fit, totals, settings)]
