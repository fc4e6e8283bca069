"""Classes from labelled spots: which labels to trust, and how well they predict each other.

The model of label noise: spot i has a true class z_i, and its label is another of the C classes,
any alike, with probability e. Spots of like spectra tend to be of one class:

    p(z_i = c | the others)  is proportional to  a / C + sum_j [z_j = c] exp(-|x_i - x_j|^2 / 2 w^2)

The posterior is approximated by updating each spot's probabilities from the others'. A label is
used if it is probably right. A spot unlike all others has only the term a / C, so it
keeps its label.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.materials import Bundles
from hsu_cli.methods.supervised.bundles import ClassModel, library_model
from hsu_cli.methods.supervised.regression import FractionRegression, KernelBasis, KernelSpace
from hsu_cli.methods.supervised.simulator import LOG_BRIGHTNESS_DEVIATION, make_simulator
from hsu_cli.numerics.subspace import squared_lengths

# Rows and columns from a spot, which itself comes first.
NEIGHBOURHOOD = np.array(
    [(0, 0), (-1, 0), (0, -1), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)]
)
_NEIGHBOURS = 2  # Of the eight. With more, mixed ones come in at the edge of a patch.
_ERROR_RATE = 0.1  # e: how often a person is taken to slip.
_LEAST_PROBABILITY = 0.7  # Above a half: to use a wrong label harms more than to lose a right one.
_WIDTH = 0.35  # w, of the spots' spread: about the distance between neighbours among two dozen.
_NOVELTY = 0.08  # a: the weight of a class that no like spot has, against 1 for an equal spot.
_UPDATES = 10  # Of the posterior. Each goes half way, so that two spots do not swap for ever.
_SHARED_REACH = 2  # Spots within so many rows and columns of each other share neighbours.
_MAX_TRIALS = 48  # Models trained for the test. Of more spots, several are left out at once.
_TRIAL_EFFORT = 0.25  # Of the usual simulated pixels. Only the largest fraction is judged.
_TRIAL_PROBES = 100  # Pixels on which a trial measures the scene's misfit.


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

    @cached_property
    def trusted(self) -> Array:
        """Flags the labels that are probably right. Every class keeps its likeliest."""
        labels = self._labels
        probabilities = _label_probabilities(self._points[..., 0], labels)
        trusted: Array = probabilities > _LEAST_PROBABILITY
        for label in range(labels.max() + 1):
            trusted[np.where(labels == label, probabilities, -1).argmax()] = True
        return trusted

    @cached_property
    def members(self) -> Array:
        """Flags (spots, 9) the trusted spots, and the neighbours that are most clearly theirs.

        A neighbour's margin is how much nearer it is to its spot than to any of another class. One
        with none stays out, as all do around an object of one pixel. So do those of a class's only
        spot, which would pass for a sample of how the class varies.
        """
        points = self._points
        margins = -np.linalg.norm(points - points[..., :1], axis=0)
        for label in np.unique(self.classes):
            in_class = self.classes == label
            rivals = points[:, self.trusted & ~in_class, 0]
            distances = _squared_distances(rivals, points[:, in_class].reshape(len(points), -1))
            nearest = distances.min(axis=0, initial=np.inf).reshape(in_class.sum(), -1)
            margins[in_class] += np.sqrt(nearest)
        sizes = np.bincount(self._labels[self.trusted])
        margins[sizes[self._labels] == 1] = 0
        margins[:, 0] = np.inf
        margins[~self.valid | ~self.trusted[:, None]] = 0
        ranks = np.argsort(-margins, axis=1, kind="stable").argsort(axis=1)
        return np.asarray((margins > 0) & (ranks <= _NEIGHBOURS))

    def bundles(self, members: Array) -> Bundles:
        """Return the spectra of these members, in the classes that have a spot."""
        return Bundles(self.spectra[:, members], self._labels[np.nonzero(members)[0]])

    @property
    def _labels(self) -> Array:
        """The spots' classes, numbered without gaps."""
        return np.unique(self.classes, return_inverse=True)[1]

    @cached_property
    def _points(self) -> Array:
        """The pixels (coordinates, spots, 9) by shape and brightness, in units of their spread."""
        space = KernelSpace.from_pixels(self.spectra[:, self.valid], self._labels.max() + 1)
        # Where brightness varies less than the light alone would make it, it tells little.
        deviation = max(space.log_length_deviation, LOG_BRIGHTNESS_DEVIATION)
        space = replace(space, log_length_deviation=deviation)
        points = space.project(self.spectra.reshape(len(self.spectra), -1))[0]
        return points.reshape(-1, *self.valid.shape)


def _label_probabilities(points: Array, labels: Array) -> Array:
    """Return the posterior probability that each label is right."""
    count = labels.max() + 1
    if count == 1:
        return np.ones(len(labels))
    likeness = np.exp(-_squared_distances(points, points) / (2 * _WIDTH**2))
    np.fill_diagonal(likeness, 0)
    posterior = np.eye(count)[labels]
    likelihood = np.where(posterior > 0, 1 - _ERROR_RATE, _ERROR_RATE / (count - 1))
    for _ in range(_UPDATES):
        odds = likelihood * (likeness @ posterior + _NOVELTY / count)
        posterior = (posterior + odds / odds.sum(axis=1, keepdims=True)) / 2
    return np.asarray(posterior[np.arange(len(labels)), labels])


def _squared_distances(first: Array, second: Array) -> Array:
    """Return the squared distance of each column of `first` from each of `second`."""
    distances = squared_lengths(first)[:, None] - 2 * first.T @ second + squared_lengths(second)
    return np.asarray(np.maximum(distances, 0))


def left_out_fractions(spots: LabelledSpots, model: ClassModel, pixels: Array) -> Array:
    """Return the fractions (classes, spots) that each spot gets from a model that never saw it.

    Spots that share a neighbour with it are left out too, and the remaining labels are judged anew.
    A spot has NaN if that leaves none of its class, or nothing to tell it from. The model's
    classes after the spots' stay as they are, and `pixels` are the scene's valid ones.
    """
    is_added = np.arange(len(model.materials.groups)) > spots.classes.max()
    added = model.materials.bundles.keep_classes(is_added)
    probes = pixels[:, np.linspace(0, pixels.shape[1] - 1, _TRIAL_PROBES).astype(int)]
    count = len(spots.classes)
    reach = _SHARED_REACH if spots.valid[:, 1:].any() else 0  # Rows of a table have no neighbours.
    fractions = np.full((len(is_added), count), np.nan)
    for first in range(min(count, _MAX_TRIALS)):
        left_out = np.arange(first, count, _MAX_TRIALS)
        steps = np.abs(spots.places[:, None] - spots.places[left_out]).max(axis=2)
        others = spots.take(steps.min(axis=1) > reach)
        classes = np.append(np.unique(others.classes), np.flatnonzero(is_added))
        tested = left_out[np.isin(spots.classes[left_out], classes)]
        if tested.size and len(classes) > 1 and len(others.classes) > 1:
            regression = _train_trial(others.bundles(others.members).join(added), model, probes)
            predicted = regression.predict(spots.spectra[:, tested, 0], model.weights)[0]
            fractions[:, tested] = 0
            fractions[np.ix_(classes, tested)] = predicted
    return fractions


def _train_trial(bundles: Bundles, model: ClassModel, probes: Array) -> FractionRegression:
    """Train a regression on other spectra. It takes from `model` only what no label shaped."""
    rng = np.random.default_rng(model.seed)
    prior, noise_model = library_model(
        bundles, model.weights, probes, model.noise_model.band_noise, rng
    )
    simulate = make_simulator(prior, noise_model, rng)
    basis = KernelBasis.from_simulator(simulate, prior.bundles)
    return FractionRegression.fit(basis, simulate, _TRIAL_EFFORT)
