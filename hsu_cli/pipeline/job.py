"""Where a run's model comes from: `unmix` fits one, `edit` changes one, and `apply` loads one."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hsu_cli.base.notes import Note
from hsu_cli.base.progress import Progress
from hsu_cli.base.spectra import Bands
from hsu_cli.methods.model import Fit
from hsu_cli.options.request import Request
from hsu_cli.pipeline.given import GivenSpectra
from hsu_cli.pipeline.lasting_warnings import LastingWarnings
from hsu_cli.pipeline.mapping import Totals
from hsu_cli.pipeline.scan.scene import Scene
from hsu_cli.pipeline.summed import SummedMaps


@dataclass(frozen=True)
class Job(ABC):
    """A request, the spectra that are given to it, and the way to obtain its model."""

    request: Request
    given: GivenSpectra

    @property
    def material_count(self) -> int | None:
        """How many fractions the solver finds in a pixel, if that is known before the scan."""
        return self.given.material_count(self.request.materials)

    @property
    def spectra(self) -> GivenSpectra:
        """The spectra that take memory throughout the run."""
        return self.given

    @property
    def model_digest(self) -> str | None:
        """The digest of the model that the run starts from, which tells apart equal requests."""
        return None

    @property
    def model_bands(self) -> Bands | None:
        """The bands of the model that the run starts from."""
        return None

    @property
    def inputs(self) -> list[Path]:
        """The files, beside the cube's, that the run must leave unharmed."""
        return self.given.files

    @property
    def summed(self) -> SummedMaps | None:
        """Earlier maps whose sums are written in place of the model's, if no spectrum changed."""
        return None

    def for_cube(self, cube: Any) -> Job:
        """Return the job with the input options that this cube is to be read with."""
        return self

    @property
    def lasting_warnings(self) -> LastingWarnings | None:
        """The warnings of the result that the run starts from."""
        return None

    @abstractmethod
    def fit(self, scene: Scene, progress: Progress | None) -> Fit:
        """Return the model of a scene, on some or all of its bands."""

    @abstractmethod
    def remarks(self, fit: Fit, totals: Totals) -> list[Note]:
        """Return the notes that can be made only once the scene is mapped."""
