"""`hsu unmix`: the job that fits a model to its cube."""

from __future__ import annotations

from dataclasses import replace

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.io.spectra.cover_library import earthlib_version
from hsu_cli.options.request import Request
from hsu_cli.options.settings import flag
from hsu_cli.pipeline.fit.fit import Fitted, fit_scene
from hsu_cli.pipeline.fit.prepare import prepare
from hsu_cli.pipeline.fit.selection import fit_selected, selecting
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.warnings import choices, fit_warnings


class Fitting(Job):
    """`hsu unmix`."""

    @classmethod
    def of(cls, request: Request) -> Fitting:
        return cls(request, GivenSpectra.of(request))

    @property
    def materials(self) -> int | None:
        count, selects = super().materials, self.request.settings.algorithm.selects
        return None if selects or (self.given.materials(None) or 0) > MAX_MATERIALS else count

    def fitted(self, scene: Scene, progress: Progress | None) -> Fitted:
        request, notes = self.request, list[Note]()
        for name in () if scene.info.spatial else ("tv", "rank", "nuclear_bound"):
            if getattr(request.settings, name):
                raise HsuError(
                    f"{flag(name)} ties neighbours together, and rows of spectra have none."
                )
        if settings := selecting(scene, self.given, request.settings):
            return fit_selected(scene, self.given, request.materials, settings, progress)
        prepared = prepare(scene, self.given, request.materials, request.settings)
        library = self.given.library_on(prepared.scene.info.bands, notes)
        prepared = replace(prepared, notes=(*prepared.notes, *notes))
        fitted = fit_scene(prepared, request.settings, library, progress)
        origin = {"cover_library": {"earthlib": earthlib_version()}} if self.given.cover else {}
        return replace(fitted, record={**fitted.record, **origin})

    def remarks(self, fitted: Fitted, totals: Totals) -> list[Note]:
        settings = fitted.settings or self.request.settings
        return [*choices(fitted, totals, settings), *fit_warnings(fitted, totals, settings)]
