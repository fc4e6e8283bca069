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
from hsu_cli.base.spectra import default_names
from hsu_cli.io.cube.checksums import sha256
from hsu_cli.io.geo.places import pixel_places, read_places
from hsu_cli.methods.auto.shade import nearly_black
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.model import Fit
from hsu_cli.options.request import Request
from hsu_cli.pipeline.fit.align import known_materials
from hsu_cli.pipeline.fit.fit import fit_scene
from hsu_cli.pipeline.fit.prepare import held_settings, prepare_known
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.job import Job
from hsu_cli.pipeline.jobs.changes import Changes, check_distinct
from hsu_cli.pipeline.jobs.legacy import restored
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.record import provenance, source_record
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.summed import SummedMaps
from hsu_cli.pipeline.warnings import redundant, unconverged, unexplained, unstable
from hsu_cli.results.stored import StoredResult

_FACTS = (
    "row",
    "col",
    "matches",
    "entries",
    "alternatives",
)  # What stays true of a material that is left as it was.


@dataclass(frozen=True)
class Calibration:
    """A factor for each material, their `record`, and the `files` that they came from."""

    factors: Array
    record: Mapping[str, Any]
    notes: Sequence[Note]
    files: Sequence[Path]


@dataclass(frozen=True)
class EditJob(Job):
    """Makes `changes` to the `source`, and adds a material for each given place or class."""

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
        asked: Request,
        command: str | None,
        request: Request,
    ) -> EditJob:
        """Take the places and the output options from what is `asked`, and the rest as it was."""
        if asked.classes and not asked.samples:
            raise HsuError("--classes groups the places of --samples. Give those too.")
        if not (changes.merges or changes.drops or changes.adds or asked.samples or calibration):
            flags = "--merge, --rename, --drop, --add, --samples or --calibrate"
            raise HsuError(f"Nothing to change. Give {flags}.")
        if not (changes.kept or changes.adds or asked.samples):
            raise HsuError("--drop would leave no material.")
        places = read_places(asked.samples) if asked.samples else None
        request = replace(
            request,
            file_format=asked.file_format or request.file_format,
            report=asked.report,
            memory=asked.memory,
            tile=None if asked.memory or not source.run.tiles else source.run.tiles.size,
        )
        given = GivenSpectra(places=places, column=asked.classes)
        return cls(request, given, source, changes, command, calibration)

    @property
    def materials(self) -> int:
        model = self.source.model
        before = len(model.materials.groups if model else self.changes.names)
        return before + len(self.changes.adds) + (self.given.materials(None) or 0)

    @property
    def spectra(self) -> GivenSpectra:
        model = self.source.model
        return GivenSpectra.of_members(model.materials) if model else self.given

    @property
    def inputs(self) -> list[Path]:
        known = self.calibration.files if self.calibration else ()
        return [*self.given.files, *self.source.written_files, *known]

    @property
    def summed(self) -> SummedMaps | None:
        if self._changes_spectra or self.calibration:
            return None
        parts = [parts for _, parts in self.changes.parts]
        return SummedMaps(self.source, parts)

    @property
    def _changes_spectra(self) -> bool:
        return bool(self.changes.drops or self.changes.adds or self.given.places)

    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        source, parts = self.source, [parts for _, parts in self.changes.parts]
        notes = [*self.changes.notes, *source.check_cube(scene.info, scene.checksums())]
        model = source.model or restored(source, scene, own_cube=True)
        if not np.isin(model.materials.bands.numbers, scene.info.bands.numbers).all():
            raise HsuError(
                f"{scene.info.name} lacks bands that it had when {source.name} was made."
            )
        scene, materials = scene.on(model.materials.bands), self._kept(model.materials)
        origin, carried = source_record(source, model), provenance(source.record)
        settings = source.run.settings or {}
        if self._changes_spectra:
            fit = self._solved_again(scene, materials, notes, progress)
            if isinstance(model, CalibratedModel):
                text = f"The calibration of {source.name} does not hold for other spectra."
                notes.append(warning("calibration", f"{text} Give --calibrate again."))
                carried.pop("calibration", None)
        elif self.calibration:
            model = model.regrouped(materials.groups, materials.names)
            model = CalibratedModel.of(model, self.calibration.factors)
            fit = Fit(model, settings, known_count=len(parts), notes=self.calibration.notes)
            carried["calibration"] = self.calibration.record
        else:
            model = model.regrouped(materials.groups, materials.names)
            fit = Fit(model, settings, known_count=len(parts))
            files = source.maps.files if source.maps else ()
            origin["summed"] = {"parts": parts, "sha256": sha256(files[0]) if files else None}

        before: list[dict[str, Any]] = source.record["materials"]
        alone = [before[own[0]] if len(own) == 1 else {} for own in parts]
        alone += [{}] * (len(fit.materials.names) - len(parts))
        moves = tuple(material.get("movement_degrees") for material in alone)
        findings = replace(fit.findings, movement_degrees=moves, one_more=None)
        edits = [*(source.run.edits or ()), self._as_record()]
        return replace(
            fit,
            findings=findings,
            notes=[*notes, *fit.notes],
            facts=[{key: own[key] for key in _FACTS if key in own} for own in alone],
            record={"source": origin, "edits": edits, **carried},
        )

    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        return [
            *redundant(fit, totals),
            *unstable(fit, "Trust it less, or merge or drop it."),
            *unexplained(fit, "Add a material there with --add"),
            *unconverged(fit, totals, self.request.settings),
        ]

    def _kept(self, materials: Materials) -> Materials:
        """Return the materials as merged and renamed, less those that are dropped."""
        owners = np.full(len(materials.names), -1)
        for number, (_, parts) in enumerate(self.changes.parts):
            owners[list(parts)] = number
        groups = owners[materials.groups]
        bundles = materials.bundles.keeping(groups >= 0)
        return Materials(bundles, groups[groups >= 0], tuple(self.changes.kept), materials.bands)

    def _solved_again(
        self, scene: Scene, materials: Materials, notes: list[Note], progress: Progress | None
    ) -> Fit:
        before = len(materials.groups)
        for added in (self._at_pixels(scene), self._at_places(scene, notes)):
            materials = materials.joined(added) if added else materials
        notes += self.given.advice
        check_distinct(materials.names)
        settings, count = (
            held_settings(self.source.request.settings, self.source.run.settings or {}),
            len(materials.groups),
        )
        most = MAX_MATERIALS if settings.adapt else min(MAX_MATERIALS, len(materials.bands))
        if count > most and (self.changes.adds or self.given.places):
            raise HsuError(
                f"That makes {count} spectra or classes, but {len(materials.bands)} bands tell at "
                f"most {most} apart. Drop some, or group the places with --classes."
            )
        if settings.brightness == "free" and nearly_black(materials.bundles.means)[before:].any():
            # That may erase it, so the choice is made again unless it was the user's.
            settings = replace(settings, brightness=self.source.request.settings.brightness)
        return fit_scene(prepare_known(scene, materials, settings), progress)

    def _at_places(self, scene: Scene, notes: list[Note]) -> Materials | None:
        """Places that have no names are numbered on from the source's materials."""
        added, places = known_materials(scene, self.given, notes), self.given.places
        if not (added and places) or self.given.column or places.named:
            return added
        taken = {*self.changes.names, *self.changes.kept, *dict(self.changes.adds)}
        numbered = default_names(len(taken) + len(added.names), len(self.changes.names) + 1)
        free = tuple(name for name in numbered if name not in taken)
        return replace(added, names=free[: len(added.names)])

    def _at_pixels(self, scene: Scene) -> Materials | None:
        if not self.changes.adds:
            return None
        names, pixels = zip(*self.changes.adds, strict=True)
        marked, (rows, cols) = scene.marked(pixel_places(pixels, "--add")), scene.info.window
        for index, (name, (row, col)) in enumerate(self.changes.adds):
            if index not in marked.owners:
                inside = row in range(*rows) and col in range(*cols)
                cause = "has no data" if inside else f"lies outside the cube's {marked.extent}"
                raise HsuError(f"--add {name}={row},{col}: that pixel {cause}.")
        return Materials.of(Bundles.of(marked.values), names, scene.info.bands)

    def _as_record(self) -> dict[str, Any]:
        places = self.given.places
        own = {"samples": places and places.source, "classes": self.given.column}
        own |= {"calibrate": self.calibration.record["reference"]} if self.calibration else {}
        return {"command": self.command, **self.changes.as_record(), **own}
