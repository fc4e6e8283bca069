"""Materials: each has a name and one or more member spectra, whose fractions it sums."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.spectra import Bands, Spectra, default_names

UNIDENTIFIED = "unidentified"  # The material that holds whatever the data gives no name to.
_LEAST_COVER = 1e-12  # So that parts which are all absent count alike.


@dataclass(frozen=True)
class Bundles:
    """Spectra in classes, each of which is an endmember bundle.

    Attributes:
        spectra: All the classes' spectra (bands, M).
        labels: The class of each spectrum, counted from 0.
    """

    spectra: Array
    labels: Array

    @classmethod
    def from_spectra(cls, spectra: Array) -> Bundles:
        """Make a class of each spectrum."""
        return cls(spectra, np.arange(spectra.shape[1]))

    @cached_property
    def sizes(self) -> Array:
        """How many spectra each class has."""
        return np.bincount(self.labels)

    @cached_property
    def means(self) -> Array:
        """Each class's mean spectrum, (bands, classes)."""
        classes = (self.spectra[:, self.labels == label] for label in range(len(self.sizes)))
        return np.column_stack([members.mean(axis=1) for members in classes])

    @property
    def membership(self) -> Array:
        """The matrix (classes, M) that adds the amounts of each class's spectra."""
        return np.eye(len(self.sizes), dtype=np.float32)[:, self.labels]

    def keep_classes(self, kept: Array) -> Bundles:
        """Return the classes that are flagged."""
        members = kept[self.labels]
        return Bundles(self.spectra[:, members], (np.cumsum(kept) - 1)[self.labels[members]])

    def join(self, other: Bundles) -> Bundles:
        """Add the other's classes after these."""
        labels = np.append(self.labels, len(self.sizes) + other.labels)
        return Bundles(np.hstack([self.spectra, other.spectra]), labels)


@dataclass(frozen=True)
class Materials:
    """Named materials, each of which is the sum of one or more classes of spectra.

    A method tells the classes apart. A merge changes only the groups, and so it changes no other
    material's fraction.

    Attributes:
        bundles: The classes and their spectra.
        groups: The material of each class, counted from 0.
        names: The name of each material.
        bands: The bands of the spectra.
        shares: Each class's weight in the endmember of its material. None weighs all spectra alike.
        unidentified_as: The name that the material `unidentified` has after a rename or a merge.
    """

    bundles: Bundles
    groups: Array
    names: tuple[str, ...]
    bands: Bands
    shares: Array | None = None
    unidentified_as: str | None = None

    @classmethod
    def from_bundles(
        cls, bundles: Bundles, names: tuple[str, ...] = (), bands: Bands | None = None
    ) -> Materials:
        """Make a material of each class."""
        count = len(bundles.sizes)
        bands = bands or Bands(np.arange(len(bundles.spectra)) + 1)
        return cls(bundles, np.arange(count), names or default_names(count), bands)

    @cached_property
    def members(self) -> Bundles:
        """Every spectrum, labelled with its material."""
        return Bundles(self.bundles.spectra, self.groups[self.bundles.labels])

    @property
    def spectra(self) -> Spectra:
        """Each material's endmember: the mean of its members, weighted by any `shares`."""
        if self.shares is None:
            values = self.members.means
        else:
            values = self.bundles.means @ (self.sum_matrix * self.shares).T
        return Spectra(values, self.names, self.bands, "the result")

    @property
    def class_shares(self) -> Array:
        """Each class's weight in the endmember of its material."""
        if self.shares is not None:
            return self.shares
        return np.asarray(self.bundles.sizes / self.members.sizes[self.groups])

    @property
    def unidentified_name(self) -> str | None:
        """The name of the material that takes what no mixture explains, if there is one."""
        name = self.unidentified_as or UNIDENTIFIED
        return name if name in self.names else None

    @property
    def has_merges(self) -> bool:
        """Whether any material is the sum of several classes."""
        return len(self.groups) > len(self.names)

    @property
    def sum_matrix(self) -> Array:
        """The matrix (materials, classes) that adds the classes of each material."""
        return np.eye(len(self.names), dtype=np.float32)[:, self.groups]

    def sum_classes(self, fractions: Array) -> Array:
        """Return the materials' fractions from those of the classes."""
        if not self.has_merges:
            return fractions
        parts = (fractions[self.groups == index] for index in range(len(self.names)))
        return np.array([part.sum(axis=0) for part in parts])

    def join(self, other: Materials) -> Materials:
        """Add the other's materials, which are on the same bands, after these."""
        groups = np.append(self.groups, len(self.names) + other.groups)
        shares = None
        if self.shares is not None or other.shares is not None:
            shares = np.append(self.class_shares, other.class_shares)
        bundles = self.bundles.join(other.bundles)
        names = self.names + other.names
        return replace(self, bundles=bundles, groups=groups, names=names, shares=shares)

    def merge(
        self, parts: Sequence[Sequence[int]], names: Sequence[str], covers: Array
    ) -> Materials:
        """Return new materials, each the sum of some of these. Any that none lists is dropped.

        A merged endmember is the mean of its parts' endmembers, weighted by their `covers`.
        """
        new_indices = np.full(len(self.names), -1)
        weights = np.maximum(covers, _LEAST_COVER)
        for new_index, indices in enumerate(map(list, parts)):
            new_indices[indices] = new_index
            weights[indices] /= weights[indices].sum()
        groups = new_indices[self.groups]
        kept = groups >= 0
        shares = None
        if self.shares is not None or any(len(indices) > 1 for indices in parts):
            shares = (self.class_shares * weights[self.groups])[kept]
        # A copy may lie otherwise in memory, which would change the last bits of the maps.
        bundles = self.bundles if kept.all() else self.bundles.keep_classes(kept)
        unidentified_as = None
        for name, summed in zip(names, parts, strict=True):
            former_names = [self.names[index] for index in summed]
            if name != UNIDENTIFIED and self.unidentified_name in former_names:
                unidentified_as = name
        return Materials(bundles, groups[kept], tuple(names), self.bands, shares, unidentified_as)

    def resample(self, matrix: Array, bands: Bands) -> Materials:
        """Return the materials on other bands, each a row of `matrix` times the present ones."""
        bundles = replace(self.bundles, spectra=matrix @ self.bundles.spectra)
        return replace(self, bundles=bundles, bands=bands)
