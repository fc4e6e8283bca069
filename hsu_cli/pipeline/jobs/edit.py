"""`hsu edit`: a result's model with materials merged, renamed, dropped, added or labelled."""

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
from hsu_cli.base.spectra import Bands, fold_name
from hsu_cli.io.cube.checksums import checksums
from hsu_cli.io.geo.places import read_places
from hsu_cli.methods.auto.shade import may_change_brightness
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import ExtraMaterial, Findings, Fit, Model, UnexplainedArea
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.cover import unlike_warnings
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import prepare_known, settings_for_fixed_spectra
from hsu_cli.pipeline.fit.saved_mixing import lasting_mixing
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.additions import materials_at_pixels, materials_at_places
from hsu_cli.pipeline.jobs.changes import Changes, check_distinct
from hsu_cli.pipeline.jobs.label_record import carry_labels, label_warnings, labels_record
from hsu_cli.pipeline.jobs.labelling import fit_labels, request_for_labels, unite_labels
from hsu_cli.pipeline.jobs.labels import GivenLabels, Label
from hsu_cli.pipeline.jobs.legacy import restore_model
from hsu_cli.pipeline.lasting_warnings import LastingWarnings
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.record import provenance, source_record
from hsu_cli.pipeline.recorded import RecordedCube
from hsu_cli.pipeline.scan.opening import open_input
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.spots import recorded_places
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.pipeline.warnings import convergence_warnings, unexplained_warnings
from hsu_cli.report.earlier_page import read_page
from hsu_cli.results.schema import LabelledSpot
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
        labels: The edit's own labels. The source's are added to them.
        command: The command line, for the record's list of edits.
    """

    source: StoredResult
    changes: Changes
    labels: GivenLabels
    command: str | None = None
    calibration: Calibration | None = None

    @classmethod
    def from_result(
        cls,
        source: StoredResult,
        changes: Changes,
        labels: GivenLabels,
        calibration: Calibration | None,
        edit_request: Request,
        command: str | None,
        request: Request,
    ) -> EditJob:
        """Take the places and output options from `edit_request`, and all else from `request`."""
        if edit_request.classes and not (edit_request.samples or labels.places):
            raise HsuError("--classes groups the places of --samples or --labels. Give those too.")
        brings_spectra = changes.adds or edit_request.samples or labels.names
        if not (changes.merges or changes.drops or brings_spectra or calibration):
            flags = "--label, --labels, --merge, --rename, --drop, --add, --samples or --calibrate"
            raise HsuError(f"Nothing to change. Give {flags}.")
        if not (changes.remaining_names or brings_spectra):
            raise HsuError("--drop would leave no material.")
        if labels.names and not source.run.labels and (changes.merges or changes.drops):
            raise HsuError(
                f"The labelled classes replace every material of {source.name}, so there is none "
                "to merge, rename or drop. Give only the labels, or only the other changes.",
                code="labels-replace",
            )
        places = read_places(edit_request.samples) if edit_request.samples else None
        request = replace(
            request,
            file_format=edit_request.file_format or request.file_format,
            report=edit_request.report,
            memory=edit_request.memory,
            tile=None if edit_request.memory or not source.run.tiles else source.run.tiles.size,
        )
        if labels.names:
            request = request_for_labels(request)
        solves_again = changes.drops or changes.adds or places
        if solves_again and not request.settings.algorithm.can_fix_spectra:
            request = replace(request, settings=settings_for_fixed_spectra(request.settings, {}))
        given = GivenSpectra(places=places, column=edit_request.classes if places else None)
        return cls(request, given, source, changes, labels, command, calibration)

    @property
    def material_count(self) -> int:
        model = self.source.model
        source_count = len(model.materials.groups if model else self.changes.names)
        if self.labels.names and not self.source.run.labels:
            source_count = 0
        new_classes = set(map(fold_name, self.labels.names))
        if self.source.run.labels:
            new_classes -= set(map(fold_name, self.changes.remaining_names))
        added_count = len(self.changes.adds) + (self.given.material_count(None) or 0)
        return source_count + len(new_classes) + added_count

    @property
    def spectra(self) -> GivenSpectra:
        model = self.source.model
        return GivenSpectra.from_materials(model.materials) if model else self.given

    @property
    def inputs(self) -> list[Path]:
        calibration_files = self.calibration.files if self.calibration else ()
        return [
            *self.given.files,
            *self.labels.files,
            *self.source.written_files,
            *calibration_files,
        ]

    @property
    def model_bands(self) -> Bands:
        return self.source.spectra.bands

    @property
    def summed(self) -> SummedMaps | None:
        if self._changes_spectra:
            return None
        factors = self.calibration.factors if self.calibration else None
        return SummedMaps(self.source, self._parts, factors)

    @property
    def lasting_warnings(self) -> LastingWarnings:
        return LastingWarnings(
            self.source, self._lasting_parts, self._changes_spectra, self.calibration is not None
        )

    @property
    def _changes_spectra(self) -> bool:
        return bool(
            self.changes.drops or self.changes.adds or self.given.places or self.labels.names
        )

    @property
    def _learns_from_labels(self) -> bool:
        """Whether the model is fitted to labels: new ones, or the source's beside other spectra."""
        return bool(self.labels.names or (self._changes_spectra and self._earlier_spots))

    @property
    def _earlier_spots(self) -> list[LabelledSpot]:
        """The source's labels, under their classes' new names."""
        earlier = self.source.run.labels
        factors = self.calibration.factors if self.calibration else None
        return carry_labels(earlier.spots, self.changes, factors) if earlier else []

    @property
    def _lasting_parts(self) -> list[tuple[int, ...]]:
        """The parts of the materials that go on. Labels make every material anew."""
        return [] if self._learns_from_labels else self._parts

    @property
    def _parts(self) -> list[tuple[int, ...]]:
        return [parts for _, parts in self.changes.remaining_parts]

    @property
    def _lasting_colours(self) -> dict[str, str]:
        """The source's colours by the new names. A merge takes that of the first part named."""
        colours = self.source.colours
        return {name: colours[parts[0]] for name, parts in self.changes.remaining_parts}

    def without_cube(self) -> RecordedCube | None:
        """Return what stands in for the cube, or None if the cube must be read.

        It is also read, if it is there, for anything that the source's folder does not hold.
        """
        source = self.source
        summed = self.summed
        if not (summed and source.model and "residual" in source.other_layers):
            return None
        page = read_page(source) if self.request.report else None
        lacks_picture = self.request.report and not page
        lacks_spots = not source.run.spots and source.section("input").get("spatial") is not False
        needs_cube = summed.lacks_uncertainty or lacks_picture or lacks_spots
        if needs_cube and _has_unchanged_cube(source, self.request):
            return None
        notes = self.lasting_warnings.notices
        absent = f"The cube of {source.name} is gone or has changed"
        if summed.lacks_uncertainty:
            text = f"{absent}, so the uncertainty of what is merged is left empty"
            notes.append(Note(f"{text}. --cube gives it."))
        if lacks_picture:
            notes.append(Note(f"{absent}, so the report has no picture of it. --cube gives one."))
        fit = self._with_history(self._regroup(source.model), source.model, notes)
        # The maps are the source's, so its account of how they were solved holds for them.
        keys = ("dropped", "tiles", "stopped")
        solve = {key: source.record[key] for key in keys if key in source.record}
        return RecordedCube(source, replace(fit, record={**fit.record, **solve}), page)

    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        source = self.source
        notes = source.check_cube(scene.info, scene.checksums())
        model = source.model or restore_model(source, scene, same_cube=True)
        if not np.isin(model.materials.bands.numbers, scene.info.bands.numbers).all():
            raise HsuError(
                f"{scene.info.name} lacks bands that it had when {source.name} was made."
            )
        if not self._changes_spectra:
            return self._with_history(self._regroup(model), model, notes)
        scene = scene.on_bands(model.materials.bands)
        if self._learns_from_labels:
            fit = self._learn_from_labels(scene, model, notes, progress)
        else:
            materials = self._remaining_materials(model.materials)
            fit = self._solve_again(scene, materials, notes, progress)
        if "cover_library" in source.record and not self._learns_from_labels:
            notes += unlike_warnings(scene, fit.materials)
        if isinstance(model, CalibratedModel):
            text = f"The calibration of {source.name} does not hold for other spectra."
            notes.append(warning("calibration", f"{text} Give --calibrate again."))
        return self._with_history(fit, model, notes)

    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        if not self._changes_spectra:
            return []
        return [
            *unexplained_warnings(fit, "Add a material there with --add"),
            *convergence_warnings(fit, totals, self.request.settings),
        ]

    def _regroup(self, model: Model) -> Fit:
        """Return the source's fit with its materials merged, renamed and calibrated."""
        materials = self._remaining_materials(model.materials)
        model = replace(model.regroup(materials.groups, materials.names), materials=materials)
        if self.calibration:
            model = CalibratedModel.from_model(model, self.calibration.factors)
        details = self.source.run.details
        extra_material = None
        # The material that a larger R would add is no longer one more after a merge.
        if details.one_more and not materials.has_merges:
            spectrum = np.array(details.one_more.spectrum)
            misfit = details.misfit_with_one_more
            if misfit is not None and len(spectrum) == len(materials.bands):
                extra_material = ExtraMaterial(spectrum, details.one_more.cover, misfit)
        area = details.unexplained
        record = {}
        if earlier := self.source.run.labels:
            record["labels"] = labels_record(self._earlier_spots, earlier.added_classes)
        return Fit(
            model,
            self.source.run.settings or {},
            findings=Findings(
                components_above_noise=details.components_above_noise, extra_material=extra_material
            ),
            known_count=len(materials.names),
            record=record,
            spots=recorded_places(self.source),
            notes=self.calibration.notes if self.calibration else (),
            unexplained_area=UnexplainedArea(area.share, area.rows, area.cols) if area else None,
        )

    def _with_history(self, fit: Fit, source_model: Model, notes: Sequence[Note]) -> Fit:
        """Add what the source knew of the materials, and the edits that led to them."""
        source = self.source
        origin = source_record(source, source_model)
        inherited = provenance(source.record)
        if self.summed:
            origin["summed"] = self.summed.as_record()
        else:
            inherited.pop("calibration", None)
        if self.calibration:
            inherited["calibration"] = self.calibration.record
        if labels := fit.record.get("labels"):
            inherited.pop("cover_library", None)
            inherited["labels"] = labels
            notes = [*notes, *label_warnings(labels)]
        # A merged or added material inherits nothing from the source's record.
        source_records: list[dict[str, Any]] = source.record["materials"]
        records = [
            source_records[parts[0]] if len(parts) == 1 else {} for parts in self._lasting_parts
        ]
        records += [{}] * (len(fit.materials.names) - len(records))
        colours = self._lasting_colours
        edits = [*(source.run.edits or ()), self._as_record()]
        return replace(
            self.lasting_warnings.with_findings(fit),
            notes=[*notes, *fit.notes],
            facts=[
                {key: record[key] for key in _LASTING_KEYS if key in record}
                | {"colour": colours.get(name)}
                for name, record in zip(fit.materials.names, records, strict=True)
            ],
            record={"source": origin, "edits": edits, **inherited},
        )

    def _remaining_materials(self, materials: Materials) -> Materials:
        """Return the materials as merged and renamed, less those that are dropped."""
        covers = np.array([material.cover for material in self.source.run.materials])
        return materials.merge(self._parts, self.changes.remaining_names, covers)

    def _with_additions(self, scene: Scene, materials: Materials, notes: list[Note]) -> Materials:
        """Join the materials of --add and --samples to these."""
        at_pixels = materials_at_pixels(scene, self.changes)
        at_places = materials_at_places(scene, self.given, self.changes, notes)
        for added in (at_pixels, at_places):
            if added:
                materials = materials.join(added)
        notes += self.given.advice
        check_distinct(materials.names)
        return materials

    def _learn_from_labels(
        self, scene: Scene, model: Model, notes: list[Note], progress: Progress | None
    ) -> Fit:
        """Fit all the labels so far, beside the materials that were added to them."""
        earlier = [Label(spot.name, spot.row, spot.col) for spot in self._earlier_spots]
        names = self.changes.remaining_names if self.source.run.labels else []
        labels = unite_labels([*earlier, *self.labels.locate(scene, notes)], names, notes)
        added = self._with_additions(scene, self._earlier_additions(model.materials), notes)
        return fit_labels(
            scene, labels, names, added, self.request.settings, lasting_mixing(model), progress
        )

    def _earlier_additions(self, materials: Materials) -> Materials:
        """Return what remains of the classes that were added to the source's labelled ones."""
        earlier = self.source.run.labels
        is_added = np.arange(len(materials.groups))[::-1] < (
            earlier.added_classes if earlier else 0
        )
        remains = np.isin(materials.groups, [part for parts in self._parts for part in parts])
        remaining = self._remaining_materials(materials)
        kept = is_added[remains]
        indices, groups = np.unique(remaining.groups[kept], return_inverse=True)
        names = tuple(remaining.names[index] for index in indices)
        return Materials(remaining.bundles.keep_classes(kept), groups, names, materials.bands)

    def _solve_again(
        self, scene: Scene, materials: Materials, notes: list[Note], progress: Progress | None
    ) -> Fit:
        """Add the new materials, and fit the maps again with all the spectra held fixed."""
        materials = self._with_additions(scene, materials, notes)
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

    def _as_record(self) -> dict[str, Any]:
        places = self.given.places
        record = {
            "command": self.command,
            **self.changes.as_record(),
            "samples": places.source if places else None,
            "classes": self.given.column,
        }
        if self.labels.typed:
            record["label"] = list(map(str, self.labels.typed))
        if self.labels.places:
            record["labels"] = self.labels.places.source
        if self.calibration:
            record["calibrate"] = self.calibration.record["reference"]
        return record


def _has_unchanged_cube(source: StoredResult, request: Request) -> bool:
    """Say whether a result's cube is where it was, and as it was."""
    try:
        cube, _ = open_input(source.find_cube(), request)
        source.check_cube(cube.info, checksums(cube.info.files))
    except (HsuError, OSError):
        return False
    return True
