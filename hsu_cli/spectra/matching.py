"""Naming materials from a spectral library, by their shapes and their absorption features."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra, distinct_names, folded
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.subspace import unit_columns
from hsu_cli.spectra.resampling import AT_ONCE, align

_LISTED = 3
# Where the atmosphere is clear, in nanometres. Beside these, the deepest features are its own.
_CLEAR = ((450, 1300), (1500, 1770), (2020, 2400))
_FEATURE_BANDS = 5
# Grain size and mixing change a spectrum's overall shape more than the form of its features.
_FEATURE_WEIGHT = 2 / 3
_TIE = 1.25  # An entry within this factor of the best one's distance fits about as well.
_LEAST_CORRELATION = 0.9


@dataclass(frozen=True)
class Match:
    """A library's entry beside a material. Its `spectrum` is scaled to the material's."""

    name: str
    angle_degrees: float
    correlation: float | None
    distance: float
    spectrum: Array

    def as_record(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("name", "angle_degrees", "correlation")}


@dataclass(frozen=True)
class Library:
    """Spectra (bands, entries) on the cube's bands, and the widest angle that earns a name.

    `windows` flag the bands of each range in which features are compared. If the user `chose`
    them, nothing else is.
    """

    values: Array
    names: Sequence[str]
    bands: Bands
    max_angle: float
    windows: Sequence[Array]
    chose: bool

    @classmethod
    def on(
        cls,
        bands: Bands,
        spectra: Spectra,
        max_angle: float,
        ranges: Sequence[Array],
        notes: list[Note],
    ) -> Library:
        """Resample a library, keeping the entries that cover most of what the best one does.

        `ranges` flag the bands to compare features in, if the user chose them.
        """
        notes += spectra.notes
        values = align(spectra, bands, notes)
        windows = [own for own in ranges or _clear(bands) if own.sum() >= _FEATURE_BANDS]
        if len(windows) < len(ranges):
            raise HsuError(f"--match-range: each range must hold {_FEATURE_BANDS} bands.")
        compared = values[np.any(windows, axis=0)] if ranges else values
        covered = np.isfinite(compared).sum(axis=0)
        if covered.max() < min(len(compared), _FEATURE_BANDS if ranges else 4):
            where = "in --match-range" if ranges else "at the cube's wavelengths"
            raise HsuError(f"{spectra.source} has almost no values {where}.")
        if covered.max() < 0.5 * len(compared):
            share = f"{covered.max()} of the cube's {len(compared)} bands"
            notes.append(
                warning(
                    "few-bands", f"{spectra.source} covers only {share}; the names rest on those."
                )
            )
        usable = np.flatnonzero(covered >= 0.5 * covered.max())
        names = [spectra.names[index] for index in usable]
        values = values if len(usable) == len(covered) else values[:, usable]
        return cls(values, names, bands, max_angle, windows, bool(ranges))

    def name(
        self, endmembers: Array, names: Sequence[str], fixed: int, notes: list[Note]
    ) -> tuple[tuple[str, ...], list[list[Match]]]:
        """Return the materials' names and best matches. The first `fixed` keep their own names."""
        angles, correlations = self._compare(endmembers)
        distances = np.degrees(np.arccos(np.nan_to_num(correlations).clip(-1, 1)))
        if not self.chose:
            distances = distances**_FEATURE_WEIGHT * angles ** (1 - _FEATURE_WEIGHT)
            distances = distances if self.windows else angles
        chosen, matches = list(names), []
        for index, row in enumerate(distances):
            listed = self._listed(row)
            found = [
                Match(
                    self.names[entry],
                    float(angles[index, entry]),
                    None if np.isnan(r := float(correlations[index, entry])) else r,
                    float(row[entry]),
                    self._scaled(self.values[:, entry], endmembers[:, index]),
                )
                for entry in listed
            ]
            matches.append(found)
            if index >= fixed and (objection := self._objection(found)):
                notes.append(warning("unnamed", f"{names[index]} stays unnamed: {objection}."))
            elif index >= fixed:
                chosen[index] = found[0].name
        return distinct_names(chosen), matches

    def _compare(self, endmembers: Array) -> tuple[Array, Array]:
        """Return the angles and the features' correlations, each (materials, entries)."""
        shape = endmembers.shape[1], len(self.names)
        angles, correlations = np.empty(shape), np.full(shape, np.nan)
        for shared, entries in self._alike():
            own = self.values[:, entries]
            used = shared & np.any(self.windows, axis=0) if self.chose else shared
            angles[:, entries] = spectral_angles(endmembers[used], own[used])
            windows = [w & shared for w in self.windows if (w & shared).sum() >= _FEATURE_BANDS]
            if windows and (centres := self.bands.wavelengths) is not None:
                ours, theirs = (
                    [_features(each[w], centres[w]) for w in windows] for each in (endmembers, own)
                )
                if self.chose:
                    ours, theirs = [np.vstack(ours)], [np.vstack(theirs)]
                correlations[:, entries] = _at_deepest(ours, theirs)
        return angles, correlations

    def _alike(self) -> Iterator[tuple[Array, Array]]:
        """Yield the flags of some bands, and a few of the entries that cover just those."""
        present = np.isfinite(self.values)
        packed = np.packbits(present, axis=0)
        _, firsts, kinds = np.unique(packed, axis=1, return_index=True, return_inverse=True)
        for kind, shared in enumerate(present[:, firsts].T):
            entries = np.flatnonzero(kinds.ravel() == kind)
            for first in range(0, len(entries), AT_ONCE):
                yield shared, entries[first : first + AT_ONCE]

    def _listed(self, distances: Array) -> list[int]:
        """Return the nearest entries, among them the nearest that is unlike the first."""
        order = np.argsort(distances, kind="stable").tolist()
        rival = next(
            (i for i in order if kind_of(self.names[i]) != kind_of(self.names[order[0]])), None
        )
        listed = order[:_LISTED]
        return listed if rival is None or rival in listed else [*listed[:-1], rival]

    def _objection(self, matches: Sequence[Match]) -> str | None:
        best = matches[0]
        if self.chose:
            if (correlation := best.correlation or 0) < _LEAST_CORRELATION:
                return f"its best match, {best.name}, correlates by only {correlation:.2f}"
            return None
        if best.angle_degrees > self.max_angle:
            away = f"is {best.angle_degrees:.1f} degrees away (--max-angle {self.max_angle:g})"
            return f"its best match, {best.name}, {away}"
        close = [match for match in matches if match.distance <= _TIE * best.distance]
        advice = "; --match-range may decide" * bool(self.windows)
        if any(kind_of(match.name) != kind_of(best.name) for match in close):
            return f"{' and '.join(match.name for match in close)} fit about equally{advice}"
        return None

    def _scaled(self, entry: Array, endmember: Array) -> Array:
        used = np.isfinite(entry) & (np.any(self.windows, axis=0) if self.chose else True)
        gain = entry[used] @ endmember[used] / (entry[used] @ entry[used] or 1)
        return np.where(used, gain * entry, np.nan)


def _clear(bands: Bands) -> list[Array]:
    if (centres := bands.wavelengths) is None:
        return []
    return [(centres >= low) & (centres <= high) for low, high in _CLEAR]


def _at_deepest(materials: Sequence[Array], entries: Sequence[Array]) -> Array:
    """Correlate features, given by window, where each material has its deepest absorption."""
    pairs = zip(materials, entries, strict=True)
    correlations = np.array([unit_columns(ours).T @ unit_columns(theirs) for ours, theirs in pairs])
    deepest = np.argmax([np.ptp(window, axis=0) for window in materials], axis=0)
    return np.asarray(correlations[deepest, np.arange(len(deepest))])


def _features(spectra: Array, centres: Array) -> Array:
    """Divide spectra by their continuum, the upper convex hull, and take away the mean."""
    from spectral import remove_continuum

    rising, first = np.unique(centres, return_index=True)
    rows = spectra[first].T.astype(float, order="C")
    floor = 1e-3 * np.abs(rows).max(axis=1, keepdims=True) + 1e-30
    removed = remove_continuum(np.maximum(rows, floor), rising).T
    return np.asarray(removed - removed.mean(axis=0))


def kind_of(name: str) -> str:
    """Return a name's first word: 'Kaolinite CM9' and 'kaolinite_2' are samples of one thing."""
    word = re.search(r"[^\W\d_]+", name)
    return folded(word[0]) if word else name
