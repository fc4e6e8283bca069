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
from hsu_cli.base.spectra import Bands, Spectra, distinct_names, fold_name
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.numerics.subspace import column_blocks, unit_columns
from hsu_cli.spectra.resampling import SPECTRA_PER_BLOCK, align_to_bands

_LISTED_MATCHES = 3  # For each material.
# Where the atmosphere is clear, in nanometres. Elsewhere, the deepest features are the air's.
_CLEAR_RANGES = ((450, 1300), (1500, 1770), (2020, 2400))
_MIN_FEATURE_BANDS = 5  # With fewer in a range, an absorption has no shape.
_MIN_SHAPE_BANDS = 4  # With fewer, a spectral angle says too little.
_MIN_COVERAGE = 0.5  # Of the bands: for the library to go unremarked, and for an entry to be used.
# Grain size and mixing change a spectrum's overall shape more than the form of its features.
_FEATURE_WEIGHT = 2 / 3
_TIE_RATIO = 1.25  # An entry within this factor of the best one's distance fits about as well.
_MIN_CORRELATION = 0.9  # Of the features in `--match-range`, for a match to give its name.


@dataclass(frozen=True)
class LibraryMatch:
    """A library's entry, compared with a material.

    Attributes:
        name: The entry's name.
        angle_degrees: The spectral angle between the two.
        correlation: That of their absorption features, if those could be compared.
        distance: What the entries are ranked by, in degrees.
        spectrum: The entry, scaled to the material, with NaN in the bands that were not compared.
    """

    name: str
    angle_degrees: float
    correlation: float | None
    distance: float
    spectrum: Array

    def as_record(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("name", "angle_degrees", "correlation")}


@dataclass(frozen=True)
class NamingLibrary:
    """The spectra that materials are named after, on the cube's bands.

    Attributes:
        values: The entries' spectra (bands, entries), with NaN where one has no value.
        names: The entries' names.
        bands: The cube's bands.
        max_angle: The widest spectral angle at which an entry gives its name, in degrees.
        feature_ranges: The flags of the bands of each range in which features are compared.
        features_only: Whether the user chose those ranges, so that nothing else is compared.
    """

    values: Array
    names: Sequence[str]
    bands: Bands
    max_angle: float
    feature_ranges: Sequence[Array]
    features_only: bool

    @classmethod
    def from_spectra(
        cls,
        bands: Bands,
        spectra: Spectra,
        max_angle: float,
        ranges: Sequence[Array],
        notes: list[Note],
    ) -> NamingLibrary:
        """Resample a library, keeping the entries that cover most of what the best one does.

        `ranges` flag the bands to compare features in, if the user chose them.
        """
        notes += spectra.notes
        values = align_to_bands(spectra, bands, notes)
        feature_ranges = [
            flags for flags in ranges or _clear_ranges(bands) if flags.sum() >= _MIN_FEATURE_BANDS
        ]
        if len(feature_ranges) < len(ranges):
            raise HsuError(
                f"Each range of --match-range must hold at least {_MIN_FEATURE_BANDS} bands. "
                "Give wider ranges."
            )
        compared = values[np.any(feature_ranges, axis=0)] if ranges else values
        covered = np.isfinite(compared).sum(axis=0)
        if covered.max() < min(len(compared), _MIN_FEATURE_BANDS if ranges else _MIN_SHAPE_BANDS):
            where = "in --match-range" if ranges else "at the cube's wavelengths"
            raise HsuError(f"{spectra.source} has almost no values {where}.")
        if covered.max() < _MIN_COVERAGE * len(compared):
            text = (
                f"{spectra.source} covers only {covered.max()} of the cube's {len(compared)} "
                "bands, so the materials are named from those bands alone."
            )
            notes.append(warning("few-bands", text))
        usable = np.flatnonzero(covered >= _MIN_COVERAGE * covered.max())
        names = [spectra.names[index] for index in usable]
        if len(usable) < len(covered):
            values = values[:, usable]
        return cls(values, names, bands, max_angle, feature_ranges, features_only=bool(ranges))

    def name_materials(
        self, endmembers: Array, names: Sequence[str], fixed: int, notes: list[Note]
    ) -> tuple[tuple[str, ...], list[list[LibraryMatch]]]:
        """Return the materials' names and best matches. The first `fixed` keep their names."""
        angles, correlations = self._compare(endmembers)
        distances = self._distances(angles, correlations)
        new_names = list(names)
        all_matches = []
        for index, endmember in enumerate(endmembers.T):
            matches = []
            for entry in self._nearest_entries(distances[index]):
                correlation = float(correlations[index, entry])
                match = LibraryMatch(
                    name=self.names[entry],
                    angle_degrees=float(angles[index, entry]),
                    correlation=None if np.isnan(correlation) else correlation,
                    distance=float(distances[index, entry]),
                    spectrum=self._scale_entry(self.values[:, entry], endmember),
                )
                matches.append(match)
            all_matches.append(matches)
            if index < fixed:
                continue
            if objection := self._objection(matches):
                notes.append(warning("unnamed", f"{names[index]} stays unnamed: {objection}"))
            else:
                new_names[index] = matches[0].name
        return distinct_names(new_names), all_matches

    def _compare(self, endmembers: Array) -> tuple[Array, Array]:
        """Return the spectral angles and the features' correlations, each (materials, entries)."""
        angles = np.empty((endmembers.shape[1], len(self.names)))
        correlations = np.full(angles.shape, np.nan)
        centres = self.bands.wavelengths
        for covered, entries in self._blocks_by_coverage():
            spectra = self.values[:, entries]
            compared = self._compared_bands(covered)
            angles[:, entries] = spectral_angles(endmembers[compared], spectra[compared])
            ranges = [flags & covered for flags in self.feature_ranges]
            ranges = [flags for flags in ranges if flags.sum() >= _MIN_FEATURE_BANDS]
            if not ranges or centres is None:
                continue
            material_features = [
                absorption_features(endmembers[flags], centres[flags]) for flags in ranges
            ]
            entry_features = [
                absorption_features(spectra[flags], centres[flags]) for flags in ranges
            ]
            if self.features_only:  # All the user's ranges count, so they are joined into one.
                material_features = [np.vstack(material_features)]
                entry_features = [np.vstack(entry_features)]
            correlations[:, entries] = _correlate_deepest(material_features, entry_features)
        return angles, correlations

    def _distances(self, angles: Array, correlations: Array) -> Array:
        """Return a weighted geometric mean of the angles between features and between spectra."""
        feature_angles: Array = np.degrees(np.arccos(np.nan_to_num(correlations).clip(-1, 1)))
        if self.features_only:
            return feature_angles
        if not self.feature_ranges:
            return angles
        return feature_angles**_FEATURE_WEIGHT * angles ** (1 - _FEATURE_WEIGHT)

    def _compared_bands(self, covered: Array) -> Array:
        """Flag the bands that count, of those that an entry covers."""
        return covered & np.any(self.feature_ranges, axis=0) if self.features_only else covered

    def _blocks_by_coverage(self) -> Iterator[tuple[Array, Array]]:
        """Yield the flags of some bands, and a block of the entries that cover just those bands."""
        covered = np.isfinite(self.values)
        packed = np.packbits(covered, axis=0)
        _, examples, groups = np.unique(packed, axis=1, return_index=True, return_inverse=True)
        for group, flags in enumerate(covered[:, examples].T):
            entries = np.flatnonzero(groups.ravel() == group)
            for block in column_blocks(len(entries), SPECTRA_PER_BLOCK):
                yield flags, entries[block]

    def _nearest_entries(self, distances: Array) -> list[int]:
        """Return the nearest entries, among them the nearest of another kind than the first."""
        order = np.argsort(distances, kind="stable").tolist()
        best_kind = material_kind(self.names[order[0]])
        rival = next(
            (entry for entry in order if material_kind(self.names[entry]) != best_kind), None
        )
        nearest = order[:_LISTED_MATCHES]
        return nearest if rival is None or rival in nearest else [*nearest[:-1], rival]

    def _objection(self, matches: Sequence[LibraryMatch]) -> str | None:
        """Return why the best match should not give its name, if there is a reason."""
        best = matches[0]
        if self.features_only:
            if (correlation := best.correlation or 0) < _MIN_CORRELATION:
                return f"its best match, {best.name}, correlates by only {correlation:.2f}."
            return None
        if best.angle_degrees > self.max_angle:
            return (
                f"its best match, {best.name}, is {best.angle_degrees:.1f} degrees away "
                f"(--max-angle {self.max_angle:g})."
            )
        tied = [match.name for match in matches if match.distance <= _TIE_RATIO * best.distance]
        if all(material_kind(name) == material_kind(best.name) for name in tied):
            return None
        objection = f"{' and '.join(tied)} fit about equally."
        if self.feature_ranges:
            objection += " Give --match-range around a feature that tells them apart."
        return objection

    def _scale_entry(self, entry: Array, endmember: Array) -> Array:
        """Return the multiple of an entry that fits the endmember best in the compared bands."""
        compared = self._compared_bands(np.isfinite(entry))
        gain = entry[compared] @ endmember[compared] / (entry[compared] @ entry[compared] or 1)
        return np.where(compared, gain * entry, np.nan)


def _clear_ranges(bands: Bands) -> list[Array]:
    """Flag the bands of each range in which the atmosphere is clear."""
    if (centres := bands.wavelengths) is None:
        return []
    return [(centres >= low) & (centres <= high) for low, high in _CLEAR_RANGES]


def _correlate_deepest(
    material_features: Sequence[Array], entry_features: Sequence[Array]
) -> Array:
    """Correlate features, given by range, in the range of each material's deepest absorption."""
    correlations = np.array(
        [
            unit_columns(materials).T @ unit_columns(entries)
            for materials, entries in zip(material_features, entry_features, strict=True)
        ]
    )
    deepest = np.argmax([np.ptp(features, axis=0) for features in material_features], axis=0)
    return np.asarray(correlations[deepest, np.arange(len(deepest))])


def absorption_features(spectra: Array, centres: Array) -> Array:
    """Divide spectra by their continuum, the upper convex hull, and take away the mean."""
    from spectral import remove_continuum

    rising_centres, bands = np.unique(centres, return_index=True)
    rows = spectra[bands].T.astype(float, order="C")
    floor = 1e-3 * np.abs(rows).max(axis=1, keepdims=True) + 1e-30
    ratios = remove_continuum(np.maximum(rows, floor), rising_centres).T
    return np.asarray(ratios - ratios.mean(axis=0))


def material_kind(name: str) -> str:
    """Return a name's first word: 'Kaolinite CM9' and 'kaolinite_2' are samples of one thing."""
    word = re.search(r"[^\W\d_]+", name)
    return fold_name(word[0]) if word else name
