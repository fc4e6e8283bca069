"""Our steps for GradPAPA's loop: an anchor on the endmembers, longer steps, and restarts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.methods.auto.priors import Anchor
from hsu_cli.methods.gradpapa.solver import Steps

_PATIENCE = 4


@dataclass(frozen=True)
class Course:
    """How many `iterations` a run took, and after which of them it restarted.

    Both depend on the whole image. A run that follows them instead gives a pixel the same answer
    whatever lies far from it.
    """

    iterations: int
    restarts: tuple[int, ...]

    @classmethod
    def of(cls, history: Sequence[float]) -> Course:
        rises = (count for count in range(2, len(history) + 1) if _rose(history[:count]))
        return cls(len(history), tuple(rises))


@dataclass(frozen=True)
class LongSteps(Steps):
    """Solves the endmember step exactly, and takes the longest safe step for each pixel."""

    anchor: Anchor | None = None

    def objective(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        anchored = self.anchor.value(endmembers) if self.anchor else 0
        return super().objective(endmembers, abundances, gram) + anchored

    def endmember_step(self, endmembers: Array, gram: Array, products: Array) -> Array:
        if self.anchor:
            gram = gram + self.anchor.stiffness
            products = products + self.anchor.endmembers @ self.anchor.stiffness
        return super().endmember_step(endmembers, gram, products)

    def endmember_move(self, gradient: Array, gram: Array) -> Array:
        """Return the Newton step."""
        return np.asarray(gradient @ np.linalg.pinv(gram, rcond=1e-7, hermitian=True))

    def abundance_step(self, endmembers: Array, abundances: Array) -> Array:
        """A constant added to a pixel's abundances leaves its projection onto the simplex as it is.

        So that part of the gradient is taken out, which leaves the far smaller L_S of the centred
        endmembers. Each pixel's is then scaled by its own weight.
        """
        centred = endmembers - endmembers.mean(axis=1, keepdims=True)
        gradient, lipschitz = self.misfit_gradient(centred, endmembers, abundances)
        if (weights := self.data.weights) is None:
            return self.descended(abundances, gradient, lipschitz)
        each = lipschitz * np.where(weights > 0, weights, 1).reshape(self.data.shape)
        return self.descended(abundances, gradient, each)

    def converged(self, history: Sequence[float], moved: float) -> bool:
        """The objective is not monotone, so the test is on its best over several iterations.

        A run with an anchor is for the endmembers alone, and also ends once they stay put.
        """
        if self.anchor and len(history) > 1 and moved < self.schedule.tol:
            return True
        if len(history) <= _PATIENCE or not self.schedule.tol:
            return False
        before = min(history[:-_PATIENCE])
        return before - min(history[-_PATIENCE:]) < _PATIENCE * self.schedule.tol * before

    def restarts(self, history: Sequence[float]) -> bool:
        return _rose(history)


@dataclass(frozen=True, kw_only=True)
class RepeatedSteps(LongSteps):
    """Follows a `course`, and so has no need of the objective."""

    course: Course

    def objective(self, endmembers: Array, abundances: Array, gram: Array) -> float:
        return math.nan

    def converged(self, history: Sequence[float], moved: float) -> bool:
        return self.course.iterations <= len(history) < self.schedule.max_iter

    def restarts(self, history: Sequence[float]) -> bool:
        return len(history) in self.course.restarts


def _rose(history: Sequence[float]) -> bool:
    return len(history) > 1 and history[-1] > history[-2]
