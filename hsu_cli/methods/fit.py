"""What a method returns: a model, and apart from it what the fit found out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from hsu_cli.base.arrays import Array
from hsu_cli.methods.model import Model, Unmixed
from hsu_cli.methods.problem import Convergence


@dataclass(frozen=True)
class OneMore:
    """The material that a larger R would add. It would leave this share of the `misfit`."""

    spectrum: Array
    cover: float
    misfit: float


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a fit says of its scene and of itself. A method fills in what it looks at.

    `picks` are the columns of the pixels that serve as endmembers. `movement_degrees` is how far
    each endmember moves when it is estimated again, and None for a given one. A `rival` is an
    unlike set of endmembers (bands, R) that explains the scene all but as well. `unexplained`
    numbers, from 1, the parts of the image that the endmembers fail on; it is 0 elsewhere, and -1
    where not looked at. `faulty_bands` has the fault of each band that was left out, by its index.
    `shade` is a given endmember so dark that brightness was fixed for its sake.
    """

    picks: tuple[int, ...] = ()
    snr_db: float | None = None
    scatter_over_noise: float | None = None
    exact_low_rank: bool | None = None
    movement_degrees: tuple[float | None, ...] | None = None
    rival: Array | None = None
    components_above_noise: int | None = None
    one_more: OneMore | None = None
    unexplained: Array | None = None
    faulty_bands: Mapping[int, str] = field(default_factory=dict)
    shade: int | None = None
    variance_inflation: float | None = None


@dataclass(frozen=True)
class Fit:
    """A `model`, and every one of the `settings` as resolved.

    A method that has the image `unmixed` by then passes that on. Only if it cannot be tiled may
    that differ from what `transform` gives.
    """

    model: Model
    settings: Mapping[str, Any] = field(default_factory=dict)
    convergence: Convergence = field(default_factory=Convergence)
    findings: Findings = field(default_factory=Findings)
    unmixed: Unmixed | None = None
