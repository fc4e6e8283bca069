"""The names under which `model.npz` stores a model.

Users' folders hold these names, and digests that depend on their order, so neither may change. When
an attribute is renamed in the code, its row keeps the stored name and lists it under `renamed`.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from hsu_cli.base.spectra import Bands
from hsu_cli.methods.auto.model import AutoModel
from hsu_cli.methods.auto.solver import Course
from hsu_cli.methods.calibrated import CalibratedModel
from hsu_cli.methods.gradpapa.paper import PaperModel
from hsu_cli.methods.materials import Bundles, Materials
from hsu_cli.methods.mixing.backgrounds import Baseline, Continuum
from hsu_cli.methods.mixing.hapke import Hapke
from hsu_cli.methods.mixing.model import MixedModel
from hsu_cli.methods.problem import Schedule
from hsu_cli.methods.supervised.bundles import ClassModel
from hsu_cli.methods.supervised.fcls import LeastSquaresModel
from hsu_cli.methods.supervised.mesma import MesmaModel
from hsu_cli.methods.supervised.regression import Basis, Coordinates, Regression
from hsu_cli.methods.supervised.simulator import Disturbance, Prior
from hsu_cli.numerics.noise import OutlierTest


@dataclass(frozen=True)
class StoredType:
    """How one dataclass is stored.

    Attributes:
        dataclass: The class in the code.
        names: The stored names of its fields, in the stored order.
        renamed: The attribute for each stored name that is not also the attribute's name.
    """

    dataclass: type
    names: tuple[str, ...]
    renamed: Mapping[str, str] = field(default_factory=dict)

    @property
    def attributes(self) -> dict[str, str]:
        """The attribute for each stored name."""
        return {name: self.renamed.get(name, name) for name in self.names}


_MODEL = ("materials", "free", "misfit", "kind")

# Models and mixing models, by the `kind` that is stored with them.
KINDS = {
    "auto": StoredType(
        AutoModel,
        (
            *_MODEL,
            "weights",
            "axis",
            "noise",
            "scatter",
            "remainder",
            "variability",
            "gain",
            "outliers",
            "sparsity",
            "schedule",
            "course",
            "exact_start",
            "tv",
            "rank",
            "nuclear_bound",
        ),
    ),
    "paper": StoredType(PaperModel, (*_MODEL, "scale", "tv", "schedule", "rank", "nuclear_bound")),
    "bundles": StoredType(
        ClassModel,
        (*_MODEL, "weights", "disturbance", "regression", "inflation", "seed", "adapted"),
    ),
    "least-squares": StoredType(LeastSquaresModel, _MODEL),
    "mesma": StoredType(MesmaModel, _MODEL),
    "mixed": StoredType(MixedModel, (*_MODEL, "inner", "mixing")),
    "calibrated": StoredType(CalibratedModel, (*_MODEL, "inner", "factors")),
    "hapke": StoredType(Hapke, ("kind", "geometry")),
    "baseline": StoredType(Baseline, ("basis", "restoring", "kind")),
    "continuum": StoredType(Continuum, ("basis", "restoring", "kind", "typical", "noise")),
}
# Their parts, by the name that they are stored under.
PARTS = {
    "materials": StoredType(Materials, ("bundles", "groups", "names", "bands")),
    "bundles": StoredType(Bundles, ("spectra", "labels")),
    "bands": StoredType(Bands, ("numbers", "wavelengths", "fwhm", "total", "names", "unit")),
    "outliers": StoredType(OutlierTest, ("whitener", "threshold")),
    "schedule": StoredType(Schedule, ("max_iter", "tol", "extrapolate")),
    "course": StoredType(Course, ("iterations", "restarts")),
    "disturbance": StoredType(Disturbance, ("residuals", "noise")),
    "regression": StoredType(Regression, ("basis", "fractions", "errors", "floor", "reach")),
    "basis": StoredType(Basis, ("coordinates", "centres", "means")),
    "coordinates": StoredType(Coordinates, ("mean", "axes", "spread", "level", "range")),
    "adapted": StoredType(Prior, ("bundles", "probabilities", "water", "haze")),
}
BY_CLASS = {stored.dataclass: stored for stored in (*KINDS.values(), *PARTS.values())}
