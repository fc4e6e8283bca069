"""Where a run's model comes from: `unmix` fits one, `edit` changes one, and `apply` loads one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.io.spectra.cover_library import earthlib_version
from hsu_cli.options.request import Request
from hsu_cli.options.settings import flag
from hsu_cli.pipeline.diagnostics import choices, fit_warnings
from hsu_cli.pipeline.fit import Fitted, fit_scene
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.prepare import prepare
from hsu_cli.pipeline.scene import Scene
from hsu_cli.pipeline.selection import fit_selected, selecting


@dataclass(frozen=True)
class Job(ABC):
    """A request, with the spectra that are `given` to it, and the way to its model."""

    request: Request
    given: GivenSpectra

    @property
    def materials(self) -> int | None:
        """How many fractions the solver finds in a pixel, if that is known before the scan."""
        return self.given.materials(self.request.materials)

    @property
    def spectra(self) -> GivenSpectra:
        """The spectra that take memory throughout the run."""
        return self.given

    @property
    def model_digest(self) -> str | None:
        """What tells the run from another of the same request, if it starts from a model."""
        return None

    @property
    def inputs(self) -> list[Path]:
        """The files, beside the cube's, that the run must leave unharmed."""
        return self.given.files

    @abstractmethod
    def fitted(self, scene: Scene, progress: Progress | None) -> Fitted:
        """Return the model of a scene, on some or all of its bands."""

    @abstractmethod
    def remarks(self, fitted: Fitted, totals: Totals) -> list[Note]:
        """Return what there is to say once the scene is mapped."""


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
