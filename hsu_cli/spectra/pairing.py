"""Pairing multispectral bands one to one: by their names, their overlap or their centres."""

from __future__ import annotations

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.band_names import COMMON_BANDS, MAX_NAMED_BANDS, is_plain_numbering
from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.base.spectra import Bands, Spectra
from hsu_cli.spectra.sensors import SENSORS

_CENTRE_TOLERANCE = 0.025  # Of the centre: as much as two makers' tables of one band differ.
_OTHER_BAND = 0.06  # Of the centre. The near infrared of Landsat 5 and 8 differs by 0.04.
_TELLING_BANDS = 6  # A smaller set of bands may be a selection from any sensor.
_NUMBERING_SENSORS = [sensor for sensor in SENSORS if sensor.usual_band_sets]
_FEW_BANDS = 12  # A table with fewer may hold a selection of a multispectral sensor's bands.
_SAME_CENTRE_NM = 1  # Files round the centres of one sensor differently.
_MIN_OVERLAP = 0.5  # Of the narrower band. With less, two bands mostly see different light.


def pair_bands(spectra: Spectra, target: Bands, notes: list[Note]) -> Array | None:
    """Return the spectra's row for each band of the target, or -1 where they lack it.

    Return None if the bands are not to be paired, but resampled or taken by number.
    """
    source = spectra.bands
    if source.wavelengths is not None and target.wavelengths is not None:
        if (rows := _pair_by_overlap(source, target)) is not None:
            return rows
        multispectral = target.names and len(source) <= MAX_NAMED_BANDS
        return _pair_by_centre(source, target) if multispectral else None
    names = source.names or _numbers_as_names(source, target)
    if not names:
        return None
    target_names = target.names or ()
    has_every_band = target.names is not None and set(target_names) <= set(names)
    if is_plain_numbering(names) and len(names) == target.total and not has_every_band:
        return None
    _check_same_numbering(spectra, names, target)
    # Names that only count the bands, such as B1, B2, B3, may not be those of the sensor.
    target_is_named = bool(target_names) and not is_plain_numbering(target_names)
    if set(names) & set(target_names) and (has_every_band or target_is_named):
        lacking = [name for name in target_names if name not in names]
        by_centre = _pair_by_centre(source, target) if lacking else None
        if by_centre is not None and np.sum(by_centre < 0) < len(lacking):
            return by_centre  # The same band goes by two names, such as nir and nir08.
        if lacking:
            text = (
                f"{spectra.source} lacks the cube's bands {', '.join(lacking)}. Check that it is "
                "from the same sensor."
            )
            notes.append(warning("wavelengths", text))
        return np.array([names.index(name) if name in names else -1 for name in target_names])
    if (rows := _pair_by_centre(source, target)) is not None:
        return rows
    if target_is_named:
        raise HsuError(
            f"{spectra.source} has the bands {', '.join(names)}, but the cube has "
            f"{', '.join(target_names)}. Name them alike, or give --sensor."
        )
    if len(source) != target.total:
        return None
    text = (
        f"The cube does not name its bands, so they were taken to be {', '.join(names)}, in the "
        f"order of {spectra.source}."
    )
    notes.append(Note(text))
    return np.asarray(target.numbers - 1)


def _check_same_numbering(spectra: Spectra, names: tuple[str, ...], target: Bands) -> None:
    """Refuse spectra whose band names are those of a sensor that means other bands by them."""
    target_names = target.names or ()
    if set(names) == set(target_names):
        return
    source_options = _possible_centres("the spectra", names, spectra.bands, spectra.values)
    target_options = _possible_centres("the cube", target_names, target, None)
    conflicts = [
        [
            f"{name} is at {ours[name]:g} nm in {source} and at {theirs[name]:g} nm in {cube}"
            for name in names
            if name in ours.keys() & theirs.keys()
            and abs(ours[name] - theirs[name]) > _OTHER_BAND * theirs[name]
        ]
        for source, ours in source_options.items()
        for cube, theirs in target_options.items()
    ]
    if conflicts and all(conflicts):
        raise HsuError(
            f"By the names of their bands, {spectra.source} and the cube are from different "
            f"sensors: {conflicts[0][0]}. Give the spectra their wavelengths, or names such as red "
            "and nir, in place of the bands' numbers.",
            code="other-sensor",
        )


def _possible_centres(
    owner: str, names: tuple[str, ...], bands: Bands, values: Array | None
) -> dict[str, dict[str, float]]:
    """Return the centres by name: as stated, or for each sensor that has just this set of bands.

    A sensor is ruled out if the `values` in its thermal band are no higher than the reflectances.
    """
    if bands.wavelengths is not None:
        return {owner: dict(zip(names, bands.wavelengths.tolist(), strict=False))}
    options = {}
    for sensor in _NUMBERING_SENSORS:
        if len(names) < _TELLING_BANDS or set(names) not in map(set, sensor.usual_stacks):
            continue
        is_thermal = np.isin(names, sensor.non_spectral)
        lacks_heat = (
            values is not None
            and is_thermal.any()
            and (values[is_thermal] <= np.nan_to_num(values[~is_thermal]).max()).all()
        )
        if not lacks_heat:
            options[sensor.name] = {name: centre for name, (centre, _) in sensor.bands.items()}
    return options


def _numbers_as_names(source: Bands, target: Bands) -> tuple[str, ...] | None:
    """Return a table's band numbers as names, such as B4, if they can only be the sensor's.

    Otherwise they are positions among the cube's bands.
    """
    names = tuple(f"B{number}" for number in source.numbers)
    if source.total or is_plain_numbering(names) or len(source) > MAX_NAMED_BANDS:
        return None
    among_targets = target.wavelengths is not None and set(names) <= set(target.names or ())
    beyond_last_band = source.numbers.max() > (target.total or np.inf)
    if among_targets or (beyond_last_band and (target.names or len(source) < _FEW_BANDS)):
        return names
    return None


def are_two_multispectral_sensors(source: Bands, target: Bands) -> bool:
    """Say whether bands are paired by their overlap, and are not just a selection of the others."""
    rows = _pair_by_overlap(source, target)
    if rows is None or source.wavelengths is None or target.wavelengths is None:
        return False
    shifts = (source.wavelengths[rows] - target.wavelengths)[rows >= 0]
    return bool((np.abs(shifts) > _SAME_CENTRE_NM).any())


def _pair_by_overlap(source: Bands, target: Bands) -> Array | None:
    """Pair the bands of two multispectral sensors that overlap each other more than any other.

    A band with no partner is left out, since nothing can be interpolated between such bands: the
    red edge is no straight line from red to near infrared.
    """
    source_edges = _multispectral_edges(source)
    target_edges = _multispectral_edges(target)
    if source_edges is None or target_edges is None:
        return None
    source_low, source_high = source_edges
    target_low, target_high = target_edges[..., None]
    overlaps = np.minimum(source_high, target_high) - np.maximum(source_low, target_low)
    spans = np.maximum(source_high, target_high) - np.minimum(source_low, target_low)
    narrower_widths = np.minimum(source_high - source_low, target_high - target_low)
    shares = np.where(overlaps >= _MIN_OVERLAP * narrower_widths, overlaps / spans, 0)
    best = shares.argmax(axis=1)
    mutual = shares.argmax(axis=0)[best] == np.arange(len(target))
    return np.where(mutual & shares.any(axis=1), best, -1)


def _multispectral_edges(bands: Bands) -> Array | None:
    """Return the lower and upper edges (2, bands) of a few separate bands.

    Return None for bands that sample a whole spectrum, and where the widths are unknown.
    """
    centres = bands.wavelengths
    if centres is None or len(bands) > MAX_NAMED_BANDS:
        return None
    widths = _widths_of_known_sensor(centres)
    if bands.fwhm is not None and (bands.fwhm > 0).all():
        steps = np.diff(np.sort(centres))
        are_separate = (steps > 2 * bands.fwhm.max()).any()
        if are_separate or bands.names or widths is not None:
            widths = bands.fwhm
    return None if widths is None else np.array([centres - widths / 2, centres + widths / 2])


def _widths_of_known_sensor(centres: Array) -> Array | None:
    """Return the widths of the sensor that has a band nearest to each centre, if any has."""
    least_error = _CENTRE_TOLERANCE
    widths = None
    for sensor in SENSORS:
        sensor_centres, sensor_widths = np.transpose(list(sensor.bands.values()))
        errors = np.abs(centres[:, None] / sensor_centres - 1)
        nearest = errors.argmin(axis=1)
        error = errors.min(axis=1).max()
        if error < least_error and len(set(nearest)) == len(centres):
            least_error = error
            widths = sensor_widths[nearest]
    return widths


def _pair_by_centre(source: Bands, target: Bands) -> Array | None:
    """Pair each band of the side that has fewer with the nearest, if all lie within half a width.

    Unnamed bands that are over twice as many as the target's are left to be resampled.
    """
    source_responses = _centres_and_widths(source)
    target_responses = _centres_and_widths(target)
    if source_responses is None or target_responses is None:
        return None
    if source.names is None and len(source) > 2 * len(target):
        return None
    source_centres, source_widths = source_responses
    target_centres, target_widths = target_responses
    distances = np.abs(target_centres[:, None] - source_centres)
    nearest = distances.argmin(axis=1)
    mutual = distances.argmin(axis=0)[nearest] == np.arange(len(target))
    half_widths = np.maximum(target_widths, source_widths[nearest]) / 2
    close = distances.min(axis=1) <= np.maximum(half_widths, _CENTRE_TOLERANCE * target_centres)
    paired = close & mutual
    return np.where(paired, nearest, -1) if paired.sum() == min(distances.shape) else None


def _centres_and_widths(bands: Bands) -> Array | None:
    """Return the centres and widths (2, bands): as stated, or as usual for the common names."""
    if bands.wavelengths is not None:
        widths = np.zeros(len(bands)) if bands.fwhm is None else bands.fwhm
        return np.array([bands.wavelengths, widths])
    if bands.names and set(bands.names) <= COMMON_BANDS.keys():
        return np.transpose([COMMON_BANDS[name] for name in bands.names])
    return None
