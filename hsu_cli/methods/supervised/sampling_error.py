"""How far `bundles`' fractions would change with another sample of each class's spectra.

A class of several spectra shows that by its two halves. A class of one spectrum does not, so the
scene's purest pixels of it serve as the other sample. That is rough: a mixed pixel cannot be told
from a pure one that varies. So it is trusted only while such classes are a small part of the scene.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles
from hsu_cli.methods.supervised.regression import FractionRegression, KernelBasis
from hsu_cli.methods.supervised.simulator import MixturePrior, NoiseModel, make_simulator
from hsu_cli.numerics.fcls import nonnegative_amounts
from hsu_cli.numerics.subspace import unit_columns

_EFFORT = 0.5  # Another sample is trained on this share of the usual simulated pixels.
_MAX_SINGLE_COVER = 0.2  # Where classes of one spectrum cover more, their unknown error dominates.
_STAND_INS = 20  # Pixels that are drawn in the place of a class's one spectrum.
_MIN_STAND_IN_FRACTION = 0.5  # A pixel stands in only for the class that it mostly is.
_PURITY_POWER = 4  # A pixel is drawn by this power of its fraction, so that pure ones prevail.


def single_classes(bundles: Bundles) -> Array:
    """Flag the classes that have only one spectrum, however often it is listed."""
    classes = (bundles.spectra[:, bundles.labels == label] for label in range(len(bundles.sizes)))
    return np.array([np.all(members == members[:, :1]) for members in classes])


@dataclass(frozen=True)
class SamplingTrial:
    """Regressions on other samples of the classes, compared on some of the scene's pixels.

    Attributes:
        prior: The prior of the whole library, in weighted bands.
        probes: Those pixels (bands, N), in the cube's units.
        weights: The factor of each band.
    """

    prior: MixturePrior
    noise_model: NoiseModel
    probes: Array
    weights: Array
    rng: np.random.Generator

    def is_measurable(self, fractions: Array) -> bool:
        """Say whether classes of one spectrum are at most half, and are little of the probes.

        The regression's `fractions` understate such a class, since it takes in only what is like
        its one spectrum. Least squares on the means treats all classes alike, so it is asked too.
        """
        single = single_classes(self.prior.bundles)
        amounts = nonnegative_amounts(unit_columns(self.prior.bundles.means), self._surface)
        shares = amounts / np.maximum(amounts.sum(axis=0), 1e-30)
        cover = max(estimate[single].sum(axis=0).mean() for estimate in (fractions, shares))
        return bool(2 * single.sum() <= len(single) and cover <= _MAX_SINGLE_COVER)

    def variance_between_halves(self, basis: KernelBasis) -> float:
        """Return the variance of the fractions between two random halves of the library."""
        if self.prior.bundles.sizes.max() == 1:
            return 0.0
        halves = _split_in_halves(self.prior.bundles, self.rng)
        first, second = (self._fractions_under(self.prior.take(half), basis) for half in halves)
        return float(np.mean((first - second) ** 2) / 2)

    def variance_of_single_classes(self, fractions: Array) -> float:
        """Return the mean squared change of `fractions` when pixels replace the single spectra."""
        bundles = self.prior.bundles
        odds = np.where(fractions > _MIN_STAND_IN_FRACTION, fractions, 0.0) ** _PURITY_POWER
        replaced = single_classes(bundles) & odds.any(axis=1)
        if not replaced.any():
            return 0.0
        copies = np.where(replaced[bundles.labels], _STAND_INS, 1)
        prior = self.prior.take(np.repeat(np.arange(len(copies)), copies))
        spectra = prior.bundles.spectra.copy()
        for label in np.flatnonzero(replaced):
            members = prior.bundles.labels == label
            chances = odds[label].astype(float) / odds[label].sum(dtype=float)
            drawn = self.rng.choice(len(chances), members.sum(), p=chances)
            spectra[:, members] = self._surface[:, drawn]
        prior = replace(prior, bundles=Bundles(spectra, prior.bundles.labels))
        simulate = make_simulator(prior, self.noise_model, self.rng)
        basis = KernelBasis.from_simulator(simulate, prior.bundles)
        return float(np.mean((self._fractions_under(prior, basis) - fractions) ** 2))

    @property
    def _surface(self) -> Array:
        """The probes as the prior's spectra are: in weighted bands, and without haze."""
        return np.asarray(self.probes * self.weights[:, None] - self.prior.haze[:, None])

    def _fractions_under(self, prior: MixturePrior, basis: KernelBasis) -> Array:
        simulate = make_simulator(prior, self.noise_model, self.rng)
        regression = FractionRegression.fit(basis, simulate, _EFFORT)
        return regression.predict(self.probes, self.weights)[0]


def _split_in_halves(bundles: Bundles, rng: np.random.Generator) -> list[Array]:
    """Return the indices of two random halves of each class. A single spectrum is in both."""
    order = np.lexsort((rng.random(len(bundles.labels)), bundles.labels))
    single = bundles.sizes[bundles.labels[order]] == 1
    return [order[single | (np.arange(len(order)) % 2 == parity)] for parity in (0, 1)]
