"""A warning belongs to its cause: it stays with every result until that cause is gone.

A record holds only each warning's code and text, so the code says what the cause is.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, WarningCode, warning
from hsu_cli.methods.materials import Materials
from hsu_cli.methods.model import Fit
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.options.settings import Settings
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.warnings import (
    MUCH_LESS_MISFIT,
    absent_notes,
    count_warnings,
    given_twin_warnings,
    idle_warnings,
    instability_warnings,
    is_unstable,
    rival_warnings,
    twin_warnings,
    with_remedy,
)
from hsu_cli.results.stored import StoredResult

_ABOUT_THE_COMMAND = ("ambiguous-name", "other-version")
_MADE_AGAIN = ("barely-used", "nearly-same", "unstable")  # From the materials as they now are.
# Besides those, only these hold for another cube too.
_ABOUT_THE_MODEL = ("confusable", "few-spectra", "fewer-materials", "not-converged", "unnamed")
# Besides those about the model, these too end when none of the source's materials remains.
_ABOUT_THE_FIT = ("doubtful-count", "missing-material", "unexplained", "worse-fit")
_JUDGED_BY_EACH_SOLVE = ("few-spectra", "mixing")
# A new warning with one of these codes has another cause than the cube's with the same code.
_OF_SEVERAL_CAUSES = ("calibration", "left-out")
_ABOUT_PAIRS = ("confusable", "nearly-same")
_SAME_RESIDUAL = 0.01  # The relative change that other tiles may make to the same cube's residual.


@dataclass(frozen=True)
class LastingWarnings:
    """The warnings of a result, as they hold for a result that is made from it.

    Attributes:
        source: The earlier result.
        parts: For each material of an edit, but the added ones, the source's materials that it
            sums. None if the source's model maps a cube as it is.
        solved_again: Whether an edit dropped or added spectra.
        calibrated: Whether an edit gave a new calibration.
    """

    source: StoredResult
    parts: Sequence[Sequence[int]] | None = None
    solved_again: bool = False
    calibrated: bool = False

    @classmethod
    def from_applied(cls, source: StoredResult) -> LastingWarnings:
        """Take a result whose model is applied. Its maps stay behind, as a job goes to workers."""
        return cls(replace(source, maps=None, other_layers={}, cube=None))

    def with_findings(self, fit: Fit) -> Fit:
        """Return a fit with the source's instability and rival, for the materials that remain."""
        movements = [
            self.source.run.materials[parts[0]].movement_degrees if len(parts) == 1 else None
            for parts in self._parts
        ]
        movements += [None] * (len(fit.materials.names) - len(movements))
        is_measured = self.parts is not None or any(degrees is not None for degrees in movements)
        findings = replace(
            fit.findings,
            movement_degrees=tuple(movements) if is_measured else None,
            rival=self._rival(fit.materials),
        )
        return replace(fit, findings=findings)

    def notes(
        self,
        fit: Fit,
        totals: Totals,
        inputs: Mapping[str, Any],
        cube_notes: Sequence[Note],
        run_notes: Sequence[Note],
    ) -> list[Note]:
        """Return the warnings that still hold, less those that the new run has given itself.

        `inputs` describes the new run's cube, as its record will.
        """
        recorded = self._recorded_warnings
        calibration = self._calibration_warning
        if not self._maps_same_values(totals, inputs):
            recorded = [
                note for note in recorded if note.code in _ABOUT_THE_MODEL or note == calibration
            ]
        if self.calibrated or (self.solved_again and "calibration" in self.source.record):
            recorded = [note for note in recorded if note != calibration]
        lasting = [
            self._with_new_names(note, fit.materials.names)
            for note in recorded
            if self._has_cause(note, fit, totals)
        ]
        repeats = [*cube_notes, *(n for n in run_notes if n.code not in _OF_SEVERAL_CAUSES)]
        return [*_without_repeats(lasting, repeats), *self._material_notes(fit, totals)]

    @property
    def notices(self) -> list[Note]:
        """The source's notices about its cube, for a run that does not read that cube."""
        meaning = self.source.model.meaning if self.source.model else None
        return [
            Note(text, detail=True)
            for text in self.source.run.notices
            if text != meaning and not re.search(self._any_name, text)
        ]

    @property
    def _parts(self) -> Sequence[Sequence[int]]:
        if self.parts is None:
            return [[index] for index in range(len(self.source.spectra.names))]
        return self.parts

    @property
    def _recorded_warnings(self) -> list[Note]:
        """The source's warnings. Those of 0.1.0 and 0.2.0 have no codes, and are not among them."""
        run = self.source.run
        codes = cast("list[WarningCode]", run.warning_codes or [])
        return list(map(warning, codes, run.warnings))

    @property
    def _calibration_warning(self) -> Note | None:
        """The warning about an edit's calibration. It follows any about the cube's."""
        run = self.source.run
        if run.calibration:
            has_warning = run.calibration.is_no_better
        else:  # A calibration that a later edit undid has left a warning in its place.
            has_warning = any("calibrate" in edit for edit in run.edits or ())
        notes = [note for note in self._recorded_warnings if note.code == "calibration"]
        return notes[-1] if has_warning and notes else None

    def _maps_same_values(self, totals: Totals, inputs: Mapping[str, Any]) -> bool:
        """Say whether the new run maps the source's cube, and read it to the same effect."""
        if self.parts is not None:
            return True
        run = self.source.run
        same_cube = (run.input.sha256, run.input.crc32) == (inputs["sha256"], inputs.get("crc32"))
        residual = run.rms_residual or 0.0
        return same_cube and math.isclose(totals.rms_residual, residual, rel_tol=_SAME_RESIDUAL)

    def _has_cause(self, note: Note, fit: Fit, totals: Totals) -> bool:
        """Say whether the cause of one of the source's warnings is still there."""
        names = fit.materials.names
        has_additions = len(names) > len(self._parts)
        if note.code in (*_ABOUT_THE_COMMAND, *_MADE_AGAIN):
            return False
        if note.code in _JUDGED_BY_EACH_SOLVE:
            return not self.solved_again
        if not self._parts and note.code in (*_ABOUT_THE_MODEL, *_ABOUT_THE_FIT):
            return False
        match note.code:
            case "doubtful-labels":
                return self.parts is None  # An edit judges the labels again.
            case "confusable":
                return len(self._new_indices(note)) > 1
            case "unnamed":
                return any(
                    names[index] in self._listed_names(note) for index in self._new_indices(note)
                )
            case "fewer-materials":
                components = self.source.run.details.components_above_noise or 0
                return len(names) > components and not totals.patches
            case "missing-material" if has_additions:
                codes = [new.code for new in count_warnings(fit, totals, Settings())]
                return note.code in codes or not self._fits_much_better(totals)
            case "unexplained" if has_additions:
                return False  # The new solve has looked for such parts again.
            case "worse-fit" if has_additions:
                return not self._fits_much_better(totals)
        return True

    def _fits_much_better(self, totals: Totals) -> bool:
        return totals.rms_residual < MUCH_LESS_MISFIT * (self.source.run.rms_residual or 0)

    def _material_notes(self, fit: Fit, totals: Totals) -> list[Note]:
        """Judge the materials again. Only those that were warned of count as estimated ones."""
        twins = self._warned_of("nearly-same")
        idle = self._warned_of("barely-used")
        spare = [*twin_warnings(fit, twins), *idle_warnings(fit, totals, idle)]
        unstable_remedy = "Trust it less, or merge or drop it with hsu edit."
        if spare:
            unstable_remedy = "Trust it less."
        return [
            *with_remedy(spare, "Merge or drop spare materials with hsu edit."),
            *given_twin_warnings(fit, twins),
            *absent_notes(fit, totals, idle),
            *rival_warnings(fit),
            *with_remedy(instability_warnings(fit), unstable_remedy),
        ]

    def _warned_of(self, code: WarningCode) -> set[int]:
        """Return the indices of the new materials that the warnings with a code are about."""
        notes = (note for note in self._recorded_warnings if note.code == code)
        return {index for note in notes for index in self._new_indices(note)}

    def _rival(self, materials: Materials) -> Array | None:
        """Return the rival's spectrum for each class. An added class is its own rival."""
        model = self.source.model
        recorded = self.source.run.details.rival
        if not (model and recorded):
            return None
        rival = np.transpose(recorded.spectra)
        if rival.shape != model.materials.bundles.means.shape:
            return None
        if not self.solved_again:
            return rival
        remaining = [index for parts in self._parts for index in parts]
        rival = rival[:, np.isin(model.materials.groups, remaining)]
        means = materials.bundles.means
        rival = np.hstack([rival, means[:, rival.shape[1] :]])
        angles = spectral_angles(model.as_mixed(means), model.as_mixed(rival)).diagonal()
        return rival if is_unstable(angles.max()) else None

    @property
    def _any_name(self) -> str:
        """A pattern for any of the source's names, as a whole word."""
        names = sorted(self.source.spectra.names, key=len, reverse=True)
        return rf"(?<!\w)(?:{'|'.join(map(re.escape, names))})(?!\w)"

    def _find_list(self, note: Note) -> str:
        """Return the first list of materials in a warning: the ones that it is about."""
        further = "+" if note.code in _ABOUT_PAIRS else "*"
        listed = re.search(rf"{self._any_name}(?:(?:, | and ){self._any_name}){further}", note.text)
        return listed[0] if listed else ""

    def _listed_names(self, note: Note) -> list[str]:
        return re.findall(self._any_name, self._find_list(note))

    def _new_indices(self, note: Note) -> list[int]:
        """Return the indices of the new materials that a warning is about."""
        listed = [self.source.spectra.names.index(name) for name in self._listed_names(note)]
        return [index for index, parts in enumerate(self._parts) if set(parts) & set(listed)]

    def _with_new_names(self, note: Note, names: Sequence[str]) -> Note:
        """Return a warning that lists its materials as they are now."""
        if note.code not in ("confusable", "few-spectra"):
            return note
        new_names = [names[index] for index in self._new_indices(note)]
        if set(new_names) == set(self._listed_names(note)):
            return note
        *others, last = new_names
        listed = f"{', '.join(others)} and {last}" if others else last
        return replace(note, text=note.text.replace(self._find_list(note), listed, 1))


def _without_repeats(lasting: Iterable[Note], new_notes: Iterable[Note]) -> list[Note]:
    """Let each new warning replace an old one: the same, or else the first with its code."""
    remaining = list(lasting)
    for new in sorted(new_notes, key=lambda note: note not in remaining):
        if alike := [note for note in remaining if note.code == new.code]:
            remaining.remove(new if new in alike else alike[0])
    return remaining
