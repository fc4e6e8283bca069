"""`hsu apply`: a model that exists maps another cube. Nothing is fitted again."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.model import Fit, Model
from hsu_cli.options.request import Request
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.fit.absorptions import adapt_continuum
from hsu_cli.pipeline.fit.align import conversion_to_scene
from hsu_cli.pipeline.fit.cover import cover_warnings
from hsu_cli.pipeline.fit.fit import unexplained_area
from hsu_cli.pipeline.fit.prepare import settings_of_model, within_continuum
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.inherit import SourceReading
from hsu_cli.pipeline.lasting_warnings import LastingWarnings
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.record import provenance, source_record
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.pipeline.warnings import convergence_warnings, unexplained_warnings
from hsu_cli.results.stored import StoredResult
from hsu_cli.spectra.pairing import are_two_multispectral_sensors
from hsu_cli.spectra.reflectance import check_reflectance
from hsu_cli.spectra.units import OTHER_SCENE_RATIO, brightness_warning, is_within

_WORSE_FIT_RATIO = 2.0  # Twice the first cube's RMS misfit is four times its residual energy.
_ROUNDING_MISFIT = 1e-3  # A misfit under this share of the spectra's RMS is only rounding.
_OTHER_SENSOR_MISFIT = 0.01  # Of that RMS, too: paired bands see slightly different light.


@dataclass(frozen=True)
class ApplyJob(Job):
    """The job that maps a cube with an existing model.

    Attributes:
        source_fit: The fit that the model comes from.
        source_name: What messages call its result.
        protected_files: That result's files, which the run must leave unharmed.
        summed_maps: The maps to add up, if a merge or rename is being repeated.
        source_reading: How the result's cube was read, if that is still to be carried over.
        source_warnings: The result's warnings, of which some still hold.
    """

    source_fit: Fit
    source_name: str
    protected_files: Sequence[Path] = ()
    summed_maps: SummedMaps | None = None
    source_reading: SourceReading | None = None
    source_warnings: LastingWarnings | None = None

    @classmethod
    def from_result(
        cls,
        source: StoredResult,
        model_notes: Sequence[Note],
        reading: SourceReading | None,
        request: Request,
    ) -> ApplyJob:
        """Take the model and the settings from a result, and everything else from the request."""
        assert source.model
        model = source.model
        method = source.request.settings.algorithm
        notes = list(model_notes)
        settings, resolved = settings_of_model(source.request.settings, source.run.settings or {})
        warnings = LastingWarnings.from_applied(source)
        if not (method.tileable or method.can_fix_spectra):
            text = f"{method.name} has no way to map another cube, so FCLS uses its endmembers."
            notes.append(Note(text))
        count = len(model.materials.names)
        source_fit = Fit(
            model,
            resolved,
            known_count=count,
            notes=notes,
            facts=[{"colour": colour} for colour in source.colours],
            record={"source": source_record(source, model), **provenance(source.record)},
        )
        request = replace(
            request,
            materials=count,
            settings=settings,
            classes=source.request.classes,
        )
        return cls(
            request,
            GivenSpectra(),
            warnings.with_findings(source_fit),
            source.name,
            source.written_files,
            source_reading=reading,
            source_warnings=warnings,
        )

    def for_cube(self, cube: Any) -> ApplyJob:
        if self.source_reading is None:
            return self
        request, notes = self.source_reading.complete_request(self.request, cube)
        fit = replace(self.source_fit, notes=[*self.source_fit.notes, *notes])
        return replace(self, request=request, source_fit=fit, source_reading=None)

    @property
    def material_count(self) -> int:
        return len(self.source_fit.materials.groups)

    @property
    def spectra(self) -> GivenSpectra:
        return GivenSpectra.from_materials(self.source_fit.materials)

    @property
    def inputs(self) -> list[Path]:
        return [*self.given.files, *self.protected_files]

    @property
    def model_digest(self) -> str:
        return str(self.source_fit.record["source"]["model_sha256"])

    @property
    def model_bands(self) -> Bands:
        return self.source_fit.materials.bands

    @property
    def summed(self) -> SummedMaps | None:
        return self.summed_maps

    @property
    def lasting_warnings(self) -> LastingWarnings | None:
        return self.source_warnings

    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        fit = self.source_fit
        notes = list(fit.notes)
        scale = self.request.spectra_scale
        settings = self.request.settings
        needs_reflectance = settings.adapt and not scale
        if needs_reflectance:
            check_reflectance(scene.sample_values())
        scene = within_continuum(scene, settings, notes)
        resampling = conversion_to_scene(
            fit.materials, self.source_name, scene, scale, notes, any_units=settings.any_units
        )
        if resampling:
            matrix, bands = resampling
            model = fit.model
            if are_two_multispectral_sensors(model.materials.bands, bands):
                text = f"Paired {len(bands)} bands with those of {self.source_name} by overlap."
                notes.append(Note(text))
                model = _for_other_sensor(model, np.asarray(matrix.any(axis=0)))
            fit = replace(
                fit, model=model.resample(matrix, bands), findings=fit.findings.resample(matrix)
            )
        if needs_reflectance:
            notes += cover_warnings(scene, fit.model.materials)
        scene = scene.on_bands(fit.model.materials.bands)
        sample = scene.sample()
        fit.model.check(sample.pixels, scene.info.name)
        fit = replace(fit, model=adapt_continuum(fit.model, sample, self.source_name, notes))
        unexplained_parts = fit.model.find_unexplained_parts(sample.pixels, sample.valid)
        area = unexplained_area(unexplained_parts, sample, scene.info)
        return replace(fit, notes=notes, unexplained_area=area)

    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        return [
            *_mismatch_warnings(fit.model, totals, self.source_name, self.request.settings),
            *unexplained_warnings(fit, "Add its material with hsu edit"),
            *convergence_warnings(fit, totals, self.request.settings),
        ]


def _for_other_sensor(model: Model, paired: Array) -> Model:
    """Return the model that is to go on with only its `paired` bands, as another sensor's."""
    model = model.with_weight_moved_to(paired)
    if model.misfit is None:
        return model
    band_misfit = _OTHER_SENSOR_MISFIT * np.sqrt(np.mean(model.mixed_spectra**2))
    return replace(model, misfit=float(np.hypot(model.misfit, band_misfit)))


def _mismatch_warnings(model: Model, totals: Totals, name: str, settings: Settings) -> list[Note]:
    """Warn of a cube that is far brighter or darker than the model, or that fits far worse."""
    if settings.continuum:  # Its units may be any, so `adapt_continuum` judges its fit.
        return []
    notes = []
    if not (settings.any_units or is_within(totals.typical_brightness, OTHER_SCENE_RATIO)):
        notes.append(brightness_warning(totals.typical_brightness, f"the spectra of {name}"))
    spectra_rms = float(np.sqrt(np.mean(model.mixed_spectra**2)))
    expected_misfit = max(model.misfit or np.inf, _ROUNDING_MISFIT * spectra_rms)
    if totals.misfit > _WORSE_FIT_RATIO * expected_misfit:
        notes.append(
            warning(
                "worse-fit",
                f"This cube fits much worse than {name} did: its misfit is {totals.misfit:.2g}, "
                f"against {model.misfit:.2g}. It may hold other materials, or be "
                "calibrated or corrected differently. The residual map shows where.",
            )
        )
    return notes
