"""GradPAPA with scikit-learn's interface. `fit` is `unmix`, and `transform` is `apply`."""

# ruff: noqa: N803 (scikit-learn calls the data X)

from __future__ import annotations

import os
import reprlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from hsu_cli.api.applying import apply
from hsu_cli.api.arguments import SpectraLike
from hsu_cli.api.files import read_cube
from hsu_cli.api.unmixing import unmix
from hsu_cli.base.arrays import Array
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, announce
from hsu_cli.base.progress import Progress
from hsu_cli.io.cube.cube import Cube
from hsu_cli.io.python.objects import to_numeric_array
from hsu_cli.io.views import take_bands
from hsu_cli.options.checking import validate_value
from hsu_cli.options.request import Request, check_option_names
from hsu_cli.options.settings import (
    BandWeights,
    Brightness,
    Init,
    MaterialCount,
    Outliers,
    Preset,
    Vertices,
)
from hsu_cli.pipeline.result import Result
from hsu_cli.pipeline.scan.opening import CubeLike, open_input

_FITTED_ATTRIBUTES = (
    "components_",
    "n_components_",
    "n_features_in_",
    "n_iter_",
    "objective_history_",
    "result_",
)


class _NotFittedError(HsuError, AttributeError):
    """A use of the estimator before `fit`. As an `AttributeError`, it makes `hasattr` false."""


@dataclass(eq=False, repr=False)
class GradPAPA:
    """Unmixing by LL1 tensor decomposition, as a scikit-learn transformer.

    `X` is a cube in any form that `unmix` takes, or rows of pixels (pixels, bands). The parameters
    that are not listed here are the settings of `unmix` with the same names. All are checked by
    `fit`.

    Parameters
    ----------
    n_components
        R. By default as many as the `endmembers`, and without those they are counted.
    variant
        "lr" bounds each map's `rank`, and "nn" its nuclear norm, by `nuclear_bound`.
    preset
        "auto" takes the settings from the data. Only "paper" is the published algorithm.
    random_state
        The seed, a whole number. None is 0, so every fit can be repeated.
    image_shape
        The (rows, cols) of the image whose pixels `X` lists, row by row. Without it, rows of
        pixels have no neighbours, so nothing is smoothed and no rank is bounded.
    callback
        Called after each iteration with a step, which has the `iteration`, its `limit`, the
        `objective` and the `endmembers` (bands used, R).

    Attributes
    ----------
    components_
        The endmembers (R, bands), on every band of `X`. In a band that was dropped they are NaN,
        unless all pixels have one value there, which the endmembers then have too.
    n_components_, n_features_in_
        The numbers of materials and of bands.
    n_iter_, objective_history_
        The iterations of the solver's last run, and the objective after each.
    result_
        The `Result` of the fit, with its other layers and its record.
    """

    n_components: MaterialCount = None
    _: KW_ONLY
    variant: Literal["lr", "nn"] = "lr"
    preset: Preset = "auto"
    rank: int | None = None
    nuclear_bound: float | None = None
    tv: float | None = None
    init: Init | SpectraLike | None = None
    endmembers: SpectraLike | None = None
    max_iter: int | None = None
    tol: float | None = None
    extrapolate: bool = True
    brightness: Brightness = "auto"
    vertices: Vertices = "auto"
    band_weights: BandWeights = "auto"
    outliers: Outliers = "ignore"
    sparsity: float | None = None
    anchor: float | None = None
    random_state: int | None = None
    image_shape: Sequence[int] | None = None
    callback: Progress | None = None

    def fit(self, X: CubeLike, y: object = None) -> Self:
        """Unmix `X`, and return the estimator. `y` is ignored."""
        cube = self._as_cube(X)
        if _is_rows(cube):
            self._check_no_image_is_needed(len(cube))
        result = unmix(cube, **self._unmix_keywords())
        self.components_ = _components(result, X)
        self.n_components_, self.n_features_in_ = self.components_.shape
        self.n_iter_: int = result.record["iterations"]
        self.objective_history_ = np.array(result.record["objective"], float)
        self.result_ = replace(result, cube=None)  # A pickle is not to hold the data.
        self._fitted_pixels = _fingerprint(cube)
        self._bands_read = X.info.bands if isinstance(X, Cube) else None
        return self

    def fit_transform(self, X: CubeLike, y: object = None) -> Array:
        """Unmix `X`, and return its abundances. `y` is ignored."""
        return _shaped_like(X, self.fit(X).result_.abundances)

    def transform(self, X: CubeLike) -> Array:
        """Return the abundances of `X`: its shape with R for the bands, and NaN for no data."""
        result = self.result_
        cube = self._as_cube(X)
        if self.image_shape is not None and _is_rows(cube):
            announce([Note("The rows of X do not fill image_shape, so each is unmixed by itself.")])
        # The paper's maps are found along with the endmembers. A second solve would only near them.
        if _fingerprint(cube) != self._fitted_pixels:
            result = apply(result, self._with_unread_bands(cube))
        return _shaped_like(X, result.abundances)

    def inverse_transform(self, X: ArrayLike) -> Array:
        """Return the spectra that abundances (..., R) mix to, at a brightness of one."""
        count = self.n_components_
        abundances = to_numeric_array(X, "the abundances")
        if abundances.shape[-1:] != (count,):
            raise HsuError(
                f"Expected abundances of shape (..., {count}), got {abundances.shape}.",
                code="shape",
            )
        return np.asarray(abundances @ self.components_)

    def get_feature_names_out(self, input_features: object = None) -> Array:
        """Return the materials' names."""
        return np.array(self.result_.names, object)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters by name. None is an estimator, so `deep` changes nothing."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def set_params(self, **params: Any) -> Self:
        """Set parameters for the next `fit`, and return the estimator."""
        check_option_names(params, self.get_params())
        vars(self).update(params)
        return self

    def __repr__(self) -> str:
        changed = (
            f"{field.name}={reprlib.repr(value)}"
            for field in fields(self)
            if repr(value := getattr(self, field.name)) != repr(field.default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        """Describe the estimator to scikit-learn, which alone calls this."""
        from sklearn.utils import InputTags, Tags, TargetTags, TransformerTags

        return Tags(
            estimator_type=None,
            target_tags=TargetTags(required=False),
            transformer_tags=TransformerTags(preserves_dtype=["float32"]),
            input_tags=InputTags(three_d_array=True, allow_nan=True),
        )

    if not TYPE_CHECKING:  # A type checker would take every misspelt attribute for one of these.

        def __getattr__(self, name: str) -> Any:
            if name in _FITTED_ATTRIBUTES:
                text = "This GradPAPA is not fitted yet. Call fit or fit_transform first."
                raise _NotFittedError(text, code="not-fitted")
            return object.__getattribute__(self, name)

    def _check_no_image_is_needed(self, row_count: int) -> None:
        """Refuse to fit rows that make no image, if a parameter calls for one."""
        if self.image_shape is not None:
            raise HsuError(
                f"image_shape is {tuple(self.image_shape)}, but X has {row_count} rows. Give a row "
                "for every pixel, with NaN in those to leave out, or give no image_shape.",
                code="image-shape",
            )
        if self.preset == "paper" or self.rank or self.nuclear_bound or self.tv:
            raise HsuError(
                "The preset paper, rank, nuclear_bound and tv need an image, but X is rows of "
                "pixels. Give image_shape=(rows, cols).",
                code="image-shape",
            )

    def _unmix_keywords(self) -> dict[str, Any]:
        """Return the parameters under the names that `unmix` has for them."""
        keywords = self.get_params()
        del keywords["image_shape"]
        variant = validate_value(Literal["lr", "nn"], keywords.pop("variant"), "variant")
        keywords["method"] = f"gradpapa-{variant}"
        keywords["materials"] = keywords.pop("n_components")
        keywords["seed"] = keywords.pop("random_state") or 0
        keywords["progress"] = keywords.pop("callback")
        if not (self.callback is None or callable(self.callback)):
            raise HsuError(f"callback must be a function of one step, got {self.callback!r:.60}.")
        return keywords

    def _as_cube(self, X: CubeLike) -> Any:
        """Read a file, and fold rows of pixels into an image if they fill `image_shape`."""
        if isinstance(X, str | os.PathLike):
            return read_cube(X)
        if self.image_shape is None or not _is_rows(X):
            return X
        shape = np.asarray(self.image_shape)
        if shape.shape != (2,) or shape.dtype.kind not in "iu" or shape.min() < 1:
            raise HsuError(
                f"image_shape must be (rows, cols), got {self.image_shape!r:.60}.",
                code="image-shape",
            )
        pixels = to_numeric_array(X, "X")
        return pixels.reshape(*shape, pixels.shape[1]) if len(pixels) == shape.prod() else X

    def _with_unread_bands(self, cube: Any) -> Any:
        """Give an array like the fitted `Cube`'s data the bands of its file, as the model has."""
        bands = self._bands_read
        if not (bands and isinstance(cube, np.ndarray) and cube.shape[-1:] == (len(bands),)):
            return cube
        padded = np.full((*cube.shape[:-1], bands.total or len(bands)), np.nan, np.float32)
        padded[..., bands.numbers - 1] = to_numeric_array(cube, "X")
        return padded


def _is_rows(X: Any) -> bool:
    """Say whether an input is a matrix, with a row for each pixel."""
    if isinstance(X, Cube | str | os.PathLike):
        return False
    return bool((X if hasattr(X, "ndim") else to_numeric_array(X, "X")).ndim == 2)


def _shaped_like(X: CubeLike, abundances: Array) -> Array:
    """Return a copy of the abundances, as rows if the input was rows."""
    return np.array(abundances.reshape(-1, abundances.shape[-1]) if _is_rows(X) else abundances)


def _fingerprint(cube: CubeLike) -> tuple[object, ...]:
    """Return what tells a cube from any other: its size, its bands and a CRC of its values."""
    info = open_input(cube, Request())[0].info
    centres = info.bands.centres
    return info.seal, info.shape, info.spatial, None if centres is None else centres.tolist()


def _components(result: Result, X: CubeLike) -> Array:
    """Return the endmembers (R, bands) on every band of the input."""
    bands = result.spectra.bands
    components = np.full((len(result.names), result.record["input"]["bands"]), np.nan)
    components[:, bands.numbers - 1] = result.endmembers.T
    if isinstance(X, Cube):  # Its data has only the bands that were read.
        return components[:, X.info.bands.numbers - 1]
    if numbers := result.record["dropped"]["reasons"].get("constant"):
        positions = [number - 1 for number in numbers]
        components[:, positions] = _constant_values(X, positions)
    return components


def _constant_values(X: CubeLike, positions: list[int]) -> Array:
    """Return the value of each of these constant bands, scaled as the other bands are."""
    opened = open_input(X, Request())[0]
    cube = opened.load()
    gain, offset = cube.info.gain_and_offset or (np.nan, np.nan)
    stored = take_bands(opened.raster, positions).read_all()[:, cube.valid]
    return np.asarray(gain * np.nanmedian(stored, axis=1) + offset)  # The median skips any gaps.
