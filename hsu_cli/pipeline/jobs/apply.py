"""`hsu apply`: a model that exists maps another cube. Nothing is fitted again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from hsu_cli.base.notes import Note, warning
from hsu_cli.base.progress import Progress
from hsu_cli.methods.model import Findings, Fit, Model
from hsu_cli.options.declared import options_of
from hsu_cli.options.request import Request
from hsu_cli.options.settings import InputOptions, Settings
from hsu_cli.pipeline.fit.align import conversion
from hsu_cli.pipeline.fit.cover import cover_warnings, probe_pixels
from hsu_cli.pipeline.fit.fit import unexplained_area
from hsu_cli.pipeline.fit.prepare import within_continuum
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.record import provenance, source_record
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.pipeline.warnings import unconverged, unexplained
from hsu_cli.results.stored import StoredResult
from hsu_cli.spectra.units import (
    OTHER_SCENE_RATIO,
    brightness_warning,
    check_reflectance,
    is_within,
)

_MUCH_WORSE = 2.0  # Times the first cube's misfit: four times its energy.
_EXACT = 1e-3  # Of the spectra's RMS. A misfit under this is rounding, whatever the first was.
# Options that say what a cube's values mean, and not which part of it to use.
_MEANING = ("nodata", "white", "dark", "mask_below", "mask_above", "scale", "offset", "keep_clouds")


@dataclass(frozen=True)
class ApplyJob(Job):
    """Maps with a model that exists.

    Attributes:
        earlier: The fit that the model comes from.
        name: What messages call its result.
        protected: That result's files.
        summed_maps: The maps to add up, if a merge or rename is being repeated.
    """

    earlier: Fit
    name: str
    protected: Sequence[Path] = ()
    summed_maps: SummedMaps | None = None

    @classmethod
    def from_result(
        cls, source: StoredResult, model_notes: Sequence[Note], request: Request
    ) -> ApplyJob:
        """Take a result's model and settings, and from the request all else."""
        assert source.model
        model, method, notes = source.model, source.request.settings.algorithm, list(model_notes)
        if not (method.tileable or method.holds_spectra):
            text = f"{method.name} has no way to map another cube, so its endmembers do, by FCLS."
            notes.append(Note(text))
        before, now, flags = source.request.options, request.options, options_of(InputOptions)
        if lacking := [n for n in _MEANING if vars(before)[n] is not None and vars(now)[n] is None]:
            given = ", ".join(flags[name].flags[0] for name in lacking)
            notes.append(Note(f"{source.name} was made with {given}, which is not carried over."))
        count, record = len(model.materials.names), source_record(source, model)
        earlier = Fit(
            model,
            source.run.settings or {},
            known_count=count,
            notes=notes,
            record={"source": record, **provenance(source.record)},
        )
        first = source.request
        request = replace(request, materials=count, settings=first.settings, classes=first.classes)
        return cls(request, GivenSpectra(), earlier, source.name, source.written_files)

    @property
    def materials(self) -> int:
        return len(self.earlier.materials.groups)

    @property
    def spectra(self) -> GivenSpectra:
        return GivenSpectra.of_members(self.earlier.materials)

    @property
    def inputs(self) -> list[Path]:
        return [*self.given.files, *self.protected]

    @property
    def model_digest(self) -> str:
        return str(self.earlier.record["source"]["model_sha256"])

    @property
    def summed(self) -> SummedMaps | None:
        return self.summed_maps

    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        fit = self.earlier
        notes = list(fit.notes)
        scale = self.request.spectra_scale
        settings = self.request.settings
        if (land := settings.adapt) and not scale:
            check_reflectance(probe_pixels(scene), scene.info.name)
        scene = within_continuum(scene, settings, notes)
        change = conversion(
            fit.materials, self.name, scene, scale, notes, any_units=settings.any_units
        )
        if change:
            # What a fit found out is in its own bands and units.
            fit = replace(fit, model=fit.model.resampled(*change), findings=Findings())
        notes += cover_warnings(scene, fit.model.materials) if land and not scale else []
        scene = scene.on(fit.model.materials.bands)
        sample = scene.sample()
        fit.model.check(sample.pixels, scene.info.name)
        parts = fit.model.unexplained(sample.pixels, sample.valid)
        area = unexplained_area(parts, sample, scene.info)
        return replace(fit, notes=notes, unexplained_area=area)

    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        return [
            *_unlike(fit.model, totals, self.name, self.request.settings),
            *unexplained(fit, "Add its material with hsu edit"),
            *unconverged(fit, totals, self.request.settings),
        ]


def _unlike(model: Model, totals: Totals, name: str, settings: Settings) -> list[Note]:
    """Warn of a cube that is far brighter or darker than the model, or that fits far worse."""
    if settings.continuum:  # Its misfit is in the cube's units, which may be any.
        return []
    notes = []
    if not (settings.any_units or is_within(totals.typical_brightness, OTHER_SCENE_RATIO)):
        notes.append(brightness_warning(totals.typical_brightness, f"the spectra of {name}"))
    level = float(np.sqrt(np.mean(model.mixed_spectra**2)))
    before = max(model.misfit or np.inf, _EXACT * level)
    if totals.misfit > _MUCH_WORSE * before:
        notes.append(
            warning(
                "worse-fit",
                f"This cube fits much worse than {name} did: its misfit is {totals.misfit:.2g}, "
                f"against {model.misfit:.2g}. It may hold other materials, or be "
                "calibrated or corrected differently. The residual map shows where.",
            )
        )
    return notes
