"""The user's choices of how to unmix a cube."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Annotated, Any, Literal, TypeAlias

from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_WEIGHT
from hsu_cli.options.declared import Declared, options_of
from hsu_cli.options.kinds import (
    Angles,
    Assignments,
    Choice,
    Group,
    Number,
    Option,
    Ranges,
    Switch,
)
from hsu_cli.options.methods import METHODS, Method, find_method

Preset: TypeAlias = Literal["auto", "paper"]
Init: TypeAlias = Literal["spa", "gaussian"]
MixingName: TypeAlias = Literal["linear", "hapke"]
Brightness: TypeAlias = Literal["auto", "fixed", "free"]
Vertices: TypeAlias = Literal["auto", "facets", "corners", "clusters"]
BandWeights: TypeAlias = Literal["auto", "noise", "noisiest", "equal"]
Outliers: TypeAlias = Literal["ignore", "keep"]
Estimator: TypeAlias = Literal["auto", "hysime", "sd-somp", "hfc", "nwhfc"]
# None means as many as the spectra that were given, and without any, "auto".
MaterialCount: TypeAlias = int | Literal["auto"] | None
MapFormat: TypeAlias = Literal["tiff", "envi"]
NumberRanges: TypeAlias = str | Iterable[float | Sequence[float]]
Image: TypeAlias = Any  # A path, or in Python an array.
ERROR_METRICS = (
    "mse_endmembers",
    "mse_abundances",
    "sad_degrees",
    "abundance_rmse",
    "abundance_rmse_unit_norm",
)
# The paper's MSEs, for which the spectra and the maps are each matched as suits them best.
BEST_MATCHED_METRICS = ("mse_endmembers_best_matched", "mse_abundances_best_matched")
# The option --max of evaluate. Of several limits on one metric, the strictest counts.
METRIC_LIMITS = Assignments(
    flags=("--max",),
    names=(
        *ERROR_METRICS,
        "abundance_mae",
        "missing_materials",
        "overall_error",
        *BEST_MATCHED_METRICS,
    ),
    choose_repeated=min,
)
# That of compare, which scores no labels.
COMPARE_LIMITS = replace(
    METRIC_LIMITS,
    names=(
        *(name for name in METRIC_LIMITS.names if name != "overall_error"),
        "rms_residual",
        "seconds",
    ),
)
MAX_TRIALS = 10_000  # Far more than any paper runs. A larger number is a slip.


MIXING_SETTINGS = (
    "mixing",
    "geometry",
    "continuum",
    "baseline",
)  # The settings that every method reads.
_WEIGHT_NAMES = tuple(sorted({name for method in METHODS.values() for name in method.weights}))
_DEFAULT_WEIGHTS = "; ".join(
    " ".join([method.name, *(f"{name}={value:g}" for name, value in method.weights.items())])
    for method in METHODS.values()
    if method.weights
)


class DefaultMethod(str):
    """The name of a method that the user did not choose, so a better default may replace it."""


@dataclass(frozen=True, kw_only=True, repr=False)
class Settings(Declared):
    """How to unmix. Each field takes what the flag of the same name takes.

    A field left at None is decided by the preset or the method.
    """

    GROUP = Group.SOLVER

    method: Annotated[
        str,
        Option(
            "NAME",
            f"One of {', '.join(METHODS)}. Default: gradpapa-lr; with --classes or --cover, "
            "bundles; for a library too large to map whole, sparse.",
            suggestions=tuple(METHODS),
        ),
    ] = DefaultMethod("gradpapa-lr")
    preset: Annotated[
        Preset,
        Choice(
            "auto|paper",
            "How GradPAPA's settings are chosen: auto takes them from the data, and paper uses the "
            "published ones. Default: auto.",
            words=Preset,
        ),
    ] = "auto"
    mixing: Annotated[
        MixingName,
        Choice(
            "linear|hapke",
            "Use hapke for powders, whose grains mix intimately. With linear, the materials lie "
            "side by side. Default: linear.",
            words=MixingName,
            group=Group.MIXING,
            common=True,
        ),
    ] = "linear"
    geometry: Annotated[
        tuple[float, float] | None,
        Angles(
            "I,E",
            "For --mixing hapke: the angles of incidence and emission, in degrees. Default: 30,0.",
            group=Group.MIXING,
        ),
    ] = None
    continuum: Annotated[
        NumberRanges | None,
        Ranges(
            "RANGE",
            "Unmix only the absorption features here: 2020-2400. The range is in nm. The continuum "
            "is removed, so a pixel's brightness and slope do not matter.",
            group=Group.MIXING,
            common=True,
        ),
    ] = None
    baseline: Annotated[
        bool,
        Switch(
            help="Ignore a smooth background, such as fluorescence. Each pixel has its own.",
            group=Group.MIXING,
            common=True,
        ),
    ] = False
    amounts: Annotated[
        bool,
        Switch(
            help="Also write the map amounts: how much of each spectrum a pixel holds. Unlike "
            "fractions, amounts need not sum to one.",
            group=Group.MIXING,
        ),
    ] = False
    init: Annotated[
        Init | None,
        Choice(
            "START",
            "Spectra as a first guess, which is then refined. START is a result folder or a file "
            "of spectra; or spa, for the most extreme pixels; or gaussian, for a random start. "
            "Default: the estimate of --vertices; with --preset paper and the comparison methods, "
            "spa.",
            words=Init,
            flag_takes_any_text=True,
            group=Group.SPECTRA,
            common=True,
        ),
    ] = None
    rank: Annotated[
        int | None,
        Number(
            "L",
            "The largest rank of each map, as a matrix. A lower rank keeps less detail. Default: "
            "from the data, and often no limit; with --preset paper and the tensor methods, from "
            "the paper's Theorem 1.",
            whole=True,
            at_least=1,
        ),
    ] = None
    nuclear_bound: Annotated[
        float | None,
        Number(
            "BOUND",
            "For gradpapa-nn: the most that a map's singular values may sum to. Default: from the "
            "data; with --preset paper, 1.5 times the largest of the rows, columns and bands.",
            positive=True,
        ),
    ] = None
    tv: Annotated[
        float | None,
        Number(
            "WEIGHT",
            "How much to smooth the maps, by total variation; 0 for not at all. Default: from the "
            "noise; with --preset paper, 0.0001.",
            at_most=MAX_WEIGHT,
        ),
    ] = None
    brightness: Annotated[
        Brightness,
        Choice(
            "auto|fixed|free",
            "With free, shade and slope may make a pixel darker or brighter than its mixture; with "
            "fixed, they may not. Default: auto, which decides from the data.",
            words=Brightness,
        ),
    ] = "auto"
    vertices: Annotated[
        Vertices,
        Choice(
            "NAME",
            "How to estimate the endmembers: clusters (the typical spectra of pure areas, for real "
            "scenes), corners (the most extreme pixels) or facets (spectra just beyond the "
            "pixels, for scenes with no pure one). Default: auto, which decides from the data.",
            words=Vertices,
        ),
    ] = "auto"
    band_weights: Annotated[
        BandWeights,
        Choice(
            "NAME",
            "How to weigh the bands: noise (less for noisier ones), noisiest (less only where the "
            "noise exceeds the materials' own variation) or equal. Default: auto, which decides "
            "from the data.",
            words=BandWeights,
        ),
    ] = "auto"
    outliers: Annotated[
        Outliers,
        Choice(
            "ignore|keep",
            "With ignore, odd pixels and faulty bands do not shape the endmembers; with keep, they "
            "do. Default: ignore.",
            words=Outliers,
        ),
    ] = "ignore"
    sparsity: Annotated[
        float | None,
        Number(
            "K",
            "Set a fraction to zero if it is under K times its noise; 0 for never. Default: from "
            "the data.",
            at_most=MAX_WEIGHT,
        ),
    ] = None
    anchor: Annotated[
        float | None,
        Number(
            "WEIGHT",
            "How firmly the endmembers keep to their first estimate, which weighs as this many "
            "copies of the image; 0 sets them free. Default: 100.",
            at_most=MAX_WEIGHT,
        ),
    ] = None
    max_iter: Annotated[
        int | None,
        Number(
            "N",
            "The most iterations. Default: 1000; with --preset paper and the comparison methods, "
            "2500.",
            whole=True,
            at_least=1,
        ),
    ] = None
    tol: Annotated[
        float | None,
        Number(
            "CHANGE",
            "Stop when an iteration changes the objective by less than this share. With 0, run "
            "every iteration. Default: 3e-5; with --preset paper and the comparison methods, 1e-5.",
        ),
    ] = None
    seed: Annotated[
        int, Number("N", "The seed of every random choice. Default: 0.", whole=True)
    ] = 0
    extrapolate: Annotated[bool, Switch()] = True
    # Whether the given spectra are a general library of land cover, not the scene's own.
    adapt: Annotated[bool, Switch()] = False
    weights: Annotated[
        Mapping[str, float],
        Assignments(
            "NAME=VALUE",
            "Change a weight in a comparison method's objective; repeatable. The defaults: "
            f"{_DEFAULT_WEIGHTS}.",
            flags=("--weight",),
            names=_WEIGHT_NAMES,
        ),
    ] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        find_method(self.method)
        if len(flags := self.mixing_flags) > 1:
            raise HsuError(f"{flags[0]} and {flags[1]} are two models of mixing. Give one.")
        if self.geometry and self.mixing != "hapke":
            raise HsuError("--geometry only applies to --mixing hapke. Give that flag too.")
        if self.continuum and self.brightness == "fixed":
            raise HsuError(
                "--continuum lets the depth of the absorption features vary by pixel, so it cannot "
                "be combined with --brightness fixed. Leave one of them out."
            )
        if self.amounts:
            self._check_amounts()
        for name, weight in self.weights.items():
            if not 0 <= weight <= MAX_WEIGHT or (name == "mu" and not weight):
                lower = "above 0" if name == "mu" else "at least 0"
                raise HsuError(
                    f"--weight {name} cannot be {weight!r}. It must be {lower} and at most "
                    f"{MAX_WEIGHT:g}."
                )

    def _check_amounts(self) -> None:
        """Refuse settings under which a pixel is no sum of the spectra, at any strength."""
        method = self.algorithm
        name = "--preset paper" if method.solver == "paper" else f"--method {method.name}"
        conflicts = {
            "under --mixing hapke the spectra do not add up": self.mixing == "hapke",
            "--continuum divides out each pixel's strength": self.continuum,
            "--cover brings a general library, whose strength is not the scene's": self.adapt,
            "--brightness fixed gives every pixel the same total": self.brightness == "fixed",
            f"{name} does not let a pixel's total vary freely": not method.frees_brightness,
        }
        for cause, applies in conflicts.items():
            if applies:
                raise HsuError(
                    f"--amounts measures how much of each spectrum a pixel holds, but {cause}. "
                    "Leave one of them out.",
                    code="no-amounts",
                )

    @property
    def mixing_flags(self) -> list[str]:
        """The flags that were given to ask for a mixing model other than the linear one."""
        flags = {
            "--mixing hapke": self.mixing == "hapke",
            "--continuum": self.continuum,
            "--baseline": self.baseline,
        }
        return [name for name, is_given in flags.items() if is_given]

    @property
    def any_units(self) -> bool:
        """Whether given spectra may be much darker or brighter than the pixels."""
        if self.amounts and "brightness" in self.algorithm.options:
            return True
        return bool(self.continuum or self.baseline)

    @property
    def algorithm(self) -> Method:
        """The row of the table of methods that `method` and `preset` select."""
        method = find_method(self.method)
        return method.published if method.published and self.preset == "paper" else method

    @property
    def all_weights(self) -> dict[str, float]:
        """The method's weights, with the user's in place of the defaults."""
        defaults = self.algorithm.weights
        return {name: self.weights.get(name, default) for name, default in defaults.items()}


def without_unused_settings(settings: Settings) -> Settings:
    """Return a copy in which the settings that the method ignores have their defaults."""
    method = settings.algorithm
    used = {"method", "seed", "amounts", *MIXING_SETTINGS, *method.options}
    unused = {name: default for name, default in vars(Settings()).items() if name not in used}
    weights = {name: value for name, value in settings.weights.items() if name in method.weights}
    return replace(settings, **{**unused, "weights": weights})


def flag_of_setting(name: str) -> str:
    """Return the command-line flag of a setting."""
    return options_of(Settings)[name].flags[0]
