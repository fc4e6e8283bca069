"""`hsu edit`: a result's model with materials merged, renamed, dropped or added."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_MATERIALS
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands, default_names
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.io.geo.places import pixel_places, read_places
from hsu_cli.methods.auto.shade import may_change_brightness
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Fit
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.align import known_materials
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import prepare_known, settings_for_fixed_spectra
from hsu_cli.pipeline.fit.saved_mixing import lasting_mixing
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.changes import Changes, check_distinct
from hsu_cli.pipeline.jobs.legacy import restore_model
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.record import provenance, source_record
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.pipeline.warnings import (
    convergence_warnings,
    instability_warnings,
    redundancy_warnings,
    unexplained_warnings,
)
from hsu_cli.results.stored import StoredResult

# The keys of a material's record that stay true while it is not merged with another.
_LASTING_KEYS = ("row", "col", "matches", "entries", "alternatives", "candidates")


@dataclass(frozen=True)
class Calibration:
    """The scaling that brings a result's fractions closest to known ones.

    Attributes:
        factors: One for each material.
        record: What `run.json` says of the calibration.
        notes: Its notices and warnings.
        files: The files that the known fractions came from.
    """

    factors: Array
    record: Mapping[str, Any]
    notes: Sequence[Note]
    files: Sequence[Path]


@dataclass(frozen=True)
class EditJob(Job):
    """The job that changes a result's materials, and adds one for each given place or class.

    Attributes:
        source: The result to start from, which is left as it is.
        command: The command line, for the record's list of edits.
    """

    source: StoredResult
    changes: Changes
    command: str | None = None
    calibration: Calibration | None = None

    @classmethod
    def from_result(
        cls,
        source: StoredResult,
        changes: Changes,
        calibration: Calibration | None,
        edit_request: Request,
        command: str | None,
        request: Request,
    ) -> EditJob:
        """Take the places and output options from `edit_request`, and all else from `request`."""
        if edit_request.classes and not edit_request.samples:
            raise HsuError("--classes groups the places of --samples. Give those too.")
        if not (
            changes.merges or changes.drops or changes.adds or edit_request.samples or calibration
        ):
            flags = "--merge, --rename, --drop, --add, --samples or --calibrate"
            raise HsuError(f"Nothing to change. Give {flags}.")
        if not (changes.remaining_names or changes.adds or edit_request.samples):
            raise HsuError("--drop would leave no material.")
        places = read_places(edit_request.samples) if edit_request.samples else None
        request = replace(
            request,
            file_format=edit_request.file_format or request.file_format,
            report=edit_request.report,
            memory=edit_request.memory,
            tile=None if edit_request.memory or not source.run.tiles else source.run.tiles.size,
        )
        given = GivenSpectra(places=places, column=edit_request.classes)
        return cls(request, given, source, changes, command, calibration)

    @property
    def material_count(self) -> int:
        model = self.source.model
        source_count = len(model.materials.groups if model else self.changes.names)
        return source_count + len(self.changes.adds) + (self.given.material_count(None) or 0)

    @property
    def spectra(self) -> GivenSpectra:
        model = self.source.model
        return GivenSpectra.from_materials(model.materials) if model else self.given

    @property
    def inputs(self) -> list[Path]:
        calibration_files = self.calibration.files if self.calibration else ()
        return [*self.given.files, *self.source.written_files, *calibration_files]

    @property
    def model_bands(self) -> Bands:
        return self.source.spectra.bands

    @property
    def summed(self) -> SummedMaps | None:
        if self._changes_spectra or self.calibration:
            return None
        parts = [parts for _, parts in self.changes.remaining_parts]
        return SummedMaps(self.source, parts)

    @property
    def _changes_spectra(self) -> bool:
        return bool(self.changes.drops or self.changes.adds or self.given.places)

    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        source = self.source
        parts = [parts for _, parts in self.changes.remaining_parts]
        notes = source.check_cube(scene.info, scene.checksums())
        model = source.model or restore_model(source, scene, same_cube=True)
        if not np.isin(model.materials.bands.numbers, scene.info.bands.numbers).all():
            raise HsuError(
                f"{scene.info.name} lacks bands that it had when {source.name} was made."
            )
        scene = scene.on_bands(model.materials.bands)
        materials = self._remaining_materials(model.materials)
        origin = source_record(source, model)
        inherited = provenance(source.record)
        settings = source.run.settings or {}
        if self._changes_spectra:
            fit = self._solve_again(scene, materials, notes, progress)
            if isinstance(model, CalibratedModel):
                text = f"The calibration of {source.name} does not hold for other spectra."
                notes.append(warning("calibration", f"{text} Give --calibrate again."))
                inherited.pop("calibration", None)
        elif self.calibration:
            model = replace(model.regroup(materials.groups, materials.names), materials=materials)
            model = CalibratedModel.from_model(model, self.calibration.factors)
            fit = Fit(model, settings, known_count=len(parts), notes=self.calibration.notes)
            inherited["calibration"] = self.calibration.record
        else:
            model = replace(model.regroup(materials.groups, materials.names), materials=materials)
            fit = Fit(model, settings, known_count=len(parts))
            files = source.maps.files if source.maps else ()
            origin["summed"] = {"parts": parts, "sha256": sha256(files[0]) if files else None}

        # A merged or added material inherits nothing from the source's record.
        source_records: list[dict[str, Any]] = source.record["materials"]
        records = [source_records[indices[0]] if len(indices) == 1 else {} for indices in parts]
        records += [{}] * (len(fit.materials.names) - len(parts))
        movements = tuple(record.get("movement_degrees") for record in records)
        findings = replace(fit.findings, movement_degrees=movements, extra_material=None)
        edits = [*(source.run.edits or ()), self._as_record()]
        return replace(
            fit,
            findings=findings,
            notes=[*notes, *fit.notes],
            facts=[
                {key: record[key] for key in _LASTING_KEYS if key in record} for record in records
            ],
            record={"source": origin, "edits": edits, **inherited},
        )

    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        return [
            *redundancy_warnings(fit, totals),
            *instability_warnings(fit, "Trust it less, or merge or drop it."),
            *unexplained_warnings(fit, "Add a material there with --add"),
            *convergence_warnings(fit, totals, self.request.settings),
        ]

    def _remaining_materials(self, materials: Materials) -> Materials:
        """Return the materials as merged and renamed, less those that are dropped."""
        parts = [parts for _, parts in self.changes.remaining_parts]
        covers = np.array([material.cover for material in self.source.run.materials])
        return materials.merge(parts, self.changes.remaining_names, covers)

    def _solve_again(
        self, scene: Scene, materials: Materials, notes: list[Note], progress: Progress | None
    ) -> Fit:
        """Add the new materials, and fit the maps again with all the spectra held fixed."""
        for added in (self._materials_at_pixels(scene), self._materials_at_places(scene, notes)):
            if added:
                materials = materials.join(added)
        notes += self.given.advice
        check_distinct(materials.names)
        settings = settings_for_fixed_spectra(
            self.source.request.settings, self.source.run.settings or {}
        )
        count = len(materials.groups)
        limit = MAX_MATERIALS if settings.adapt else min(MAX_MATERIALS, len(materials.bands))
        if count > limit and (self.changes.adds or self.given.places):
            raise HsuError(
                f"That makes {count} spectra or classes, but {len(materials.bands)} bands tell at "
                f"most {limit} apart. Drop some, or group the places with --classes."
            )
        if may_change_brightness(settings.brightness, self.source.spectra, materials.names):
            # Choose again, unless the user chose.
            settings = replace(settings, brightness=self.source.request.settings.brightness)
        prepared = prepare_known(scene, materials, settings)
        return fit_scene(replace(prepared, mixing=lasting_mixing(self.source.model)), progress)

    def _materials_at_places(self, scene: Scene, notes: list[Note]) -> Materials | None:
        """Return the materials of --samples. Unnamed ones are numbered on from the source's."""
        added = known_materials(scene, self.given, notes)
        places = self.given.places
        if not (added and places) or self.given.column or places.has_names:
            return added
        taken = {*self.changes.names, *self.changes.remaining_names, *dict(self.changes.adds)}
        numbered = default_names(len(taken) + len(added.names), len(self.changes.names) + 1)
        unused = tuple(name for name in numbered if name not in taken)
        return replace(added, names=unused[: len(added.names)])

    def _materials_at_pixels(self, scene: Scene) -> Materials | None:
        """Return the materials of --add, each with the spectrum of its pixel."""
        if not self.changes.adds:
            return None
        names, pixels = zip(*self.changes.adds, strict=True)
        marked = scene.read_marked_pixels(pixel_places(pixels, "--add"))
        rows, cols = scene.info.window
        for index, (name, (row, col)) in enumerate(self.changes.adds):
            if index not in marked.place_indices:
                inside = row in range(*rows) and col in range(*cols)
                cause = "has no data" if inside else f"lies outside the cube's {marked.extent}"
                raise HsuError(f"--add {name}={row},{col}: that pixel {cause}.")
        return Materials.from_bundles(Bundles.from_spectra(marked.values), names, scene.info.bands)

    def _as_record(self) -> dict[str, Any]:
        places = self.given.places
        record = {
            "command": self.command,
            **self.changes.as_record(),
            "samples": places.source if places else None,
            "classes": self.given.column,
        }
        if self.calibration:
            record["calibrate"] = self.calibration.record["reference"]
        return record
