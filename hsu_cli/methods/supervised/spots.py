"""Classes from labelled spots: the spectra that they give, and how well they predict each other."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles
from hsu_cli.methods.supervised.bundles import ClassModel
from hsu_cli.methods.supervised.regression import FractionRegression, KernelBasis
from hsu_cli.methods.supervised.simulator import MixturePrior, make_simulator

PixelTransform: TypeAlias = Callable[[Array], Array]
NEIGHBOURHOOD = np.array(
    [(0, 0), (-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]
)
_NEIGHBOURS = 3  # Of the eight. So many lie on a spot's side even of a corner.


@dataclass(frozen=True)
class LabelledSpots:
    """Pixels with a class, and their surroundings.

    Attributes:
        spectra: Each spot's pixels in the order of `NEIGHBOURHOOD`, (bands, spots, 9).
        valid: Which of those hold data, (spots, 9). The spot itself does.
        places: Each spot's row and column, (spots, 2).
        classes: Each spot's class, counted from 0.
    """

    spectra: Array
    valid: Array
    places: Array
    classes: Array

    def take(self, index: Array) -> LabelledSpots:
        return LabelledSpots(
            self.spectra[:, index], self.valid[index], self.places[index], self.classes[index]
        )

    @property
    def trusted(self) -> Array:
        return np.ones(len(self.classes), bool)

    @property
    def bundles(self) -> Bundles:
        """The spectra of the trusted spots and of their most alike neighbours, by class."""
        spots = self.take(self.trusted)
        differences = spots.spectra - spots.spectra[..., :1]
        distances = np.where(spots.valid, np.square(differences).sum(axis=0), np.inf)
        ranks = distances.argsort(axis=1, kind="stable").argsort(axis=1)
        owners, members = np.nonzero(spots.valid & (ranks <= _NEIGHBOURS))
        labels = np.unique(spots.classes, return_inverse=True)[1]
        return Bundles(spots.spectra[:, owners, members], labels[owners])


def left_out_fractions(
    spots: LabelledSpots, model: ClassModel, to_linear: PixelTransform, pixels: Array, valid: Array
) -> Array:
    """Return the fractions (classes, spots) of each spot under a model trained without it."""
    linear = to_linear(spots.spectra.reshape(len(spots.spectra), -1)).reshape(spots.spectra.shape)
    spots = replace(spots, spectra=linear)
    is_added = np.arange(len(model.materials.groups)) > spots.classes.max()
    added = model.materials.bundles.keep_classes(is_added) if is_added.any() else None
    fractions = np.full((len(model.materials.groups), len(spots.classes)), np.nan)
    for index, place in enumerate(spots.places):
        others = spots.take(np.abs(spots.places - place).max(axis=1) > 2)
        if spots.classes[index] not in others.classes:
            continue
        bundles = others.bundles.join(added) if added else others.bundles
        rows = [*np.unique(others.classes), *range(spots.classes.max() + 1, len(fractions))]
        prior = MixturePrior.from_bundles(
            replace(bundles, spectra=bundles.spectra * model.weights[:, None])
        )
        simulate = make_simulator(prior, model.noise_model, np.random.default_rng(model.seed))
        basis = KernelBasis.from_simulator(simulate, prior.bundles.means)
        regression = FractionRegression.fit(basis, simulate, 0.25)
        fractions[:, index] = 0
        pixel = spots.spectra[:, index, :1]
        fractions[rows, index] = regression.predict(pixel, model.weights)[0][:, 0]
    return fractions
