"""The names under which `model.npz` stores a model.

Users' folders hold these names, and digests that depend on their order, so neither may change. When
an attribute is renamed in the code, only its name on the right changes here.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from hsu_cli.base.spectra import Bands
from hsu_cli.methods.auto.model import AutoModel
from hsu_cli.methods.auto.solver import RestartSchedule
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
from hsu_cli.methods.supervised.regression import FractionRegression, KernelBasis, KernelSpace
from hsu_cli.methods.supervised.simulator import MixturePrior, NoiseModel
from hsu_cli.numerics.noise import OutlierTest


@dataclass(frozen=True)
class StoredType:
    """How one dataclass is stored.

    Attributes:
        dataclass: The class in the code.
        attributes: Each field's stored name and its name in the code, in the stored order.
        later_fields: The fields that were added after a release. They are stored only where they
            differ from their defaults, so that earlier models keep their digests.
    """

    dataclass: type
    attributes: Mapping[str, str]
    later_fields: tuple[str, ...] = ()

    def unused_later_fields(self, value: object) -> set[str]:
        """Return the later fields in which an instance has its default: None or a boolean."""
        return {
            name
            for name in self.later_fields
            if getattr(value, name) is getattr(self.dataclass, name)
        }


_MODEL = {"materials": "materials", "free": "free_brightness", "misfit": "misfit", "kind": "kind"}

# Models and mixing models, by the `kind` that is stored with them.
KINDS = {
    "auto": StoredType(
        AutoModel,
        {
            **_MODEL,
            "weights": "weights",
            "axis": "brightness_axis",
            "noise": "noise",
            "scatter": "scatter",
            "remainder": "remainder",
            "variability": "variability",
            "gain": "residual_gain",
            "outliers": "outlier_test",
            "sparsity": "sparsity",
            "schedule": "schedule",
            "course": "restart_schedule",
            "exact_start": "exact_start",
            "tv": "tv",
            "rank": "rank",
            "nuclear_bound": "nuclear_bound",
            "shade_cost_only": "shade_cost_only",
        },
        later_fields=("shade_cost_only",),
    ),
    "paper": StoredType(
        PaperModel,
        {
            **_MODEL,
            "scale": "scale",
            "tv": "tv",
            "schedule": "schedule",
            "rank": "rank",
            "nuclear_bound": "nuclear_bound",
        },
    ),
    "bundles": StoredType(
        ClassModel,
        {
            **_MODEL,
            "weights": "weights",
            "disturbance": "noise_model",
            "regression": "regression",
            "inflation": "variance_inflation",
            "seed": "seed",
            "adapted": "adapted_prior",
            "has_uncertainty": "has_uncertainty",
        },
        later_fields=("has_uncertainty",),
    ),
    "least-squares": StoredType(LeastSquaresModel, _MODEL),
    "mesma": StoredType(MesmaModel, _MODEL),
    "mixed": StoredType(MixedModel, {**_MODEL, "inner": "inner", "mixing": "mixing"}),
    "calibrated": StoredType(CalibratedModel, {**_MODEL, "inner": "inner", "factors": "factors"}),
    "hapke": StoredType(
        Hapke,
        {"kind": "kind", "geometry": "geometry", "white_standard": "white_standard"},
        later_fields=("white_standard",),
    ),
    "baseline": StoredType(
        Baseline, {"basis": "basis", "restoring": "restoring_matrix", "kind": "kind"}
    ),
    "continuum": StoredType(
        Continuum,
        {
            "basis": "basis",
            "restoring": "restoring_matrix",
            "kind": "kind",
            "typical": "typical_absorption",
            "noise": "noise",
            "unexplained_share": "unexplained_share",
        },
        later_fields=("unexplained_share",),
    ),
}
# Their parts, by the name that they are stored under.
PARTS = {
    "materials": StoredType(
        Materials,
        {
            "bundles": "bundles",
            "groups": "groups",
            "names": "names",
            "bands": "bands",
            "shares": "shares",
            "unidentified_as": "unidentified_as",
        },
        later_fields=("shares", "unidentified_as"),
    ),
    "bundles": StoredType(Bundles, {"spectra": "spectra", "labels": "labels"}),
    "bands": StoredType(
        Bands,
        {
            "numbers": "numbers",
            "wavelengths": "wavelengths",
            "fwhm": "fwhm",
            "total": "total",
            "names": "names",
            "unit": "unit",
            "coordinates": "coordinates",
            "unit_assumed": "unit_assumed",
        },
        later_fields=("coordinates", "unit_assumed"),
    ),
    "outliers": StoredType(OutlierTest, {"whitener": "whitener", "threshold": "threshold"}),
    "schedule": StoredType(
        Schedule, {"max_iter": "max_iter", "tol": "tol", "extrapolate": "extrapolate"}
    ),
    "course": StoredType(RestartSchedule, {"iterations": "iterations", "restarts": "restarts"}),
    "disturbance": StoredType(NoiseModel, {"residuals": "residuals", "noise": "band_noise"}),
    "regression": StoredType(
        FractionRegression,
        {
            "basis": "basis",
            "fractions": "fraction_weights",
            "errors": "error_weights",
            "floor": "variance_floor",
            "reach": "mean_distance",
        },
    ),
    "basis": StoredType(
        KernelBasis,
        {"coordinates": "space", "centres": "centres", "means": "class_means", "ridge": "ridge"},
        later_fields=("ridge",),
    ),
    "coordinates": StoredType(
        KernelSpace,
        {
            "mean": "mean",
            "axes": "axes",
            "spread": "shape_deviation",
            "level": "log_length_mean",
            "range": "log_length_deviation",
        },
    ),
    "adapted": StoredType(
        MixturePrior,
        {
            "bundles": "bundles",
            "probabilities": "probabilities",
            "water": "is_water",
            "haze": "haze",
        },
    ),
}
BY_CLASS = {stored.dataclass: stored for stored in (*KINDS.values(), *PARTS.values())}
