"""What to tell the user about a solve: the choices made, and warnings about the answer."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import replace
from itertools import combinations

import numpy as np

from hsu_cli.base.notes import Note, count_with_noun, number_ranges, warning
from hsu_cli.methods.model import Fit
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.options.settings import Settings, flag_of_setting
from hsu_cli.pipeline.mapping import Totals

# The settings that `--preset auto` may choose, in the order in which they are shown.
_CHOICES = (
    "brightness",
    "vertices",
    "band_weights",
    "rank",
    "nuclear_bound",
    "tv",
    "sparsity",
    "anchor",
)
_FAULTS = {
    "empty": "zero in nearly every pixel",
    "noisy": "far noisier than the bands around, or with a stuck detector element",
    "repaired": "a copy or the mean of the bands beside",
}
_SAME_DEGREES = 2.0  # Endmembers closer than this are probably one material.
_UNSTABLE_DEGREES = 3.0  # An endmember that moves further when estimated again is flagged.
MUCH_LESS_MISFIT = 0.85  # One more material is called for if it leaves under this share.
_BARELY_USED = 0.005  # A mean fraction under which a material may well be absent.
_PATCH_PIXELS = 4  # A material that makes up most of so many pixels is rare, and not absent.
_HAPKE_ERROR = 0.01  # Of the reflectance. The model leaves about that much of measured powders.


def choice_notes(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    """Show what `--preset auto` chose, as flags that repeat the run when added to its command."""
    method = settings.algorithm
    chosen = {**fit.settings, **totals.settings}
    if method.reconstruction:
        text = "is a reconstruction, and may differ from the published algorithm"
        return [Note(f"{method.name} {text}.")]
    if "vertices" not in chosen:
        return []
    # No flag can say that there was nothing to estimate, or give each map or tile its own bound.
    has_no_flag = {
        "vertices": chosen["vertices"] == "given",
        "nuclear_bound": settings.nuclear_bound is None,
        "rank": len(totals.ranks) > 1,
    }
    names = [name for name in _CHOICES if name in chosen and not has_no_flag.get(name)]
    flags = " ".join(f"{flag_of_setting(name)} {chosen[name]}".removesuffix(".0") for name in names)
    notes = [Note(f"Using {flags}.", detail=True)]
    if totals.outliers:
        left_out = (
            f"Left {count_with_noun(totals.outliers, 'outlier')} out of the search for endmembers"
        )
        notes.append(Note(f"{left_out}: pixels unlike any others. --outliers keep includes them."))
    for fault, numbers in faulty_bands(fit).items():
        bands = f"{'bands' if len(numbers) > 1 else 'band'} {number_ranges(numbers)}"
        left_out = f"Left {bands} out of the fit: {_FAULTS[fault]}"
        notes.append(Note(f"{left_out}. --outliers keep includes them."))
    return notes


def meaning_notes(fit: Fit, totals: Totals) -> list[Note]:
    """Say what the fractions are, unless they are by area, and where there are none."""
    notes = [Note(text)] if (text := fit.model.meaning) else []
    if count := totals.featureless:
        share = f"{count_with_noun(count, 'pixel')} ({count / (count + totals.pixels):.1%})"
        cause = "no absorption above the noise, or none that these materials explain"
        notes.append(Note(f"Left {share} without fractions: {cause}."))
    return notes


def faulty_bands(fit: Fit) -> dict[str, list[int]]:
    """Return the numbers of the bands that were left out of the fit, by their fault."""
    faulty = fit.findings.faulty_bands
    numbers = fit.materials.bands.numbers
    faults = sorted(set(faulty.values()))
    return {fault: [int(numbers[i]) for i in faulty if faulty[i] == fault] for fault in faults}


def fit_warnings(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    """Warn of twin, idle and unstable endmembers, a wrong R, and a solver that did not converge."""
    # A given class may simply be absent, or differ from another in its spread alone.
    count = len(fit.materials.names)
    estimated = range(fit.known_count, count)
    remedy = f"The scene may hold fewer materials: try -r {count - 1}, or use hsu edit."
    if totals.patches:
        remedy = "An unexplained patch could take its place: use hsu edit with --drop and --add."
    maybe_absent = [index for index in estimated if totals.majorities[index] < _PATCH_PIXELS]
    spare = [*twin_warnings(fit, estimated), *idle_warnings(fit, totals, maybe_absent)]
    wrong_count = count_warnings(fit, totals, settings)
    # Advice on -r is given once, by the warning that has the best evidence for it.
    if not any(note.code == "fewer-materials" for note in wrong_count):
        spare = with_remedy(spare, remedy)
    unstable_remedy = "Trust it less, or try another -r."
    if spare or wrong_count:
        unstable_remedy = "Trust it less."
    return [
        *spare,
        *given_twin_warnings(fit, estimated),
        *absent_notes(fit, totals, maybe_absent),
        *rival_warnings(fit),
        *with_remedy(instability_warnings(fit), unstable_remedy),
        *unexplained_warnings(fit, "Raise -r"),
        *wrong_count,
        *convergence_warnings(fit, totals, settings),
    ]


def with_remedy(warnings: list[Note], remedy: str) -> list[Note]:
    """Add the remedy that some warnings share to the last of them, so that it is read once."""
    return [
        *warnings[:-1],
        *(replace(last, text=f"{last.text} {remedy}") for last in warnings[-1:]),
    ]


def _twins(fit: Fit) -> list[tuple[int, int, str]]:
    """Return the pairs of endmembers that are nearly the same, closest first, with a text."""
    names = fit.materials.names
    spectra = fit.model.as_mixed(fit.materials.spectra.values)
    angles = spectral_angles(spectra, spectra)
    pairs = sorted((angles[i, j], i, j) for i, j in combinations(range(len(names)), 2))
    return [
        (i, j, f"{names[i]} and {names[j]} are nearly the same ({angle:.1f} degrees apart).")
        for angle, i, j in pairs
        if angle < _SAME_DEGREES
    ]


def twin_warnings(fit: Fit, estimated: Container[int]) -> list[Note]:
    """Warn of the `estimated` endmembers that are nearly the same as another."""
    return [warning("nearly-same", text) for _, j, text in _twins(fit) if j in estimated][:3]


def given_twin_warnings(fit: Fit, estimated: Container[int]) -> list[Note]:
    """Warn of the closest pair of given spectra, if they are nearly the same."""
    single = fit.materials.members.sizes == 1
    return [
        warning("nearly-same", f"{text} Their maps may be confused.")
        for i, j, text in _twins(fit)
        if j not in estimated and single[i] and single[j]
    ][:1]


def idle_warnings(fit: Fit, totals: Totals, estimated: Container[int]) -> list[Note]:
    """Warn of the `estimated` materials that are barely used."""
    names = fit.materials.names
    return [
        warning("barely-used", f"{names[index]} is barely used ({cover:.2%} of the scene).")
        for index, cover in enumerate(totals.covers)
        if cover < _BARELY_USED and index in estimated
    ]


def absent_notes(fit: Fit, totals: Totals, estimated: Container[int]) -> list[Note]:
    """Name the materials, other than the `estimated` ones, that are barely used."""
    absent = [
        fit.materials.names[index]
        for index, cover in enumerate(totals.covers)
        if cover < _BARELY_USED and index not in estimated
    ]
    if not absent:
        return []
    listed = ", ".join(absent[:3])
    if len(absent) > 3:
        listed += f" and {len(absent) - 3} more"
    return [Note(f"Barely used, with under {_BARELY_USED:.1%} of the scene: {listed}.")]


def instability_warnings(fit: Fit) -> list[Note]:
    """Warn of endmembers that move when they are estimated again."""
    movements = zip(fit.materials.names, fit.findings.movement_degrees or (), strict=False)
    descriptions = [
        f"{name} ({degrees:.1f} degrees)" for name, degrees in movements if is_unstable(degrees)
    ]
    if not descriptions:
        return []
    cause = "The angle is how far the spectrum moves when it is estimated from other pixels"
    return [warning("unstable", f"Unstable: {', '.join(descriptions)}. {cause}.")]


def rival_degrees(fit: Fit) -> list[float]:
    """Return each class's angle from its counterpart in the rival answer, if there is one."""
    if (rival := fit.findings.rival) is None:
        return []
    pair = map(fit.model.as_mixed, (fit.materials.bundles.means, rival))
    return list(spectral_angles(*pair).diagonal().tolist())


def rival_warnings(fit: Fit) -> list[Note]:
    """Warn if a second set of endmembers fits almost equally well."""
    if not (angles := rival_degrees(fit)):
        return []
    materials = fit.materials
    largest = [
        np.max(angles, where=materials.groups == index, initial=0)
        for index in range(len(materials.names))
    ]
    first, *others = sorted(zip(largest, materials.names, strict=True), reverse=True)
    most_different = [first, *(other for other in others[:2] if is_unstable(other[0]))]
    listed = ", ".join(f"{name} ({angle:.1f} degrees)" for angle, name in most_different)
    return [
        warning(
            "unstable",
            "Unstable: a rival set of endmembers fits almost equally well. It differs in "
            f"{listed}. A small change of the scene may swap the two. The report and rival.csv "
            "show it. To keep both, raise -r and merge with hsu edit.",
        )
    ]


def is_unstable(movement: float | None) -> bool:
    """Say whether a spectrum that moves by this many degrees deserves a flag."""
    return movement is not None and movement > _UNSTABLE_DEGREES


def unexplained_warnings(fit: Fit, remedy: str) -> list[Note]:
    """Warn of a large part of the scene that the endmembers fail on."""
    if not (area := fit.unexplained_area):
        return []
    window = "{}:{},{}:{}".format(*area.rows, *area.cols)
    return [
        warning(
            "unexplained",
            f"No mixture of these endmembers explains {area.share:.0%} of the scene. "
            f"The largest part lies in --window {window}. {remedy}, or mask it.",
        )
    ]


def convergence_warnings(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    """Warn if the fit, or the solve of any tile, reached its limit."""
    runs = [run for run in (fit.convergence, totals.convergence) if run.stopped == "max-iter"]
    if not runs or settings.tol == 0:
        return []
    count = len(runs[0].objective)
    return [
        warning(
            "not-converged", f"The solver did not converge in {count} iterations. Raise --max-iter."
        )
    ]


def count_warnings(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    """Warn if the scene seems to hold fewer or more materials than were mapped."""
    findings = fit.findings
    materials = len(fit.materials.names)
    known_count = fit.known_count
    merged = len(fit.materials.groups) - materials
    components = (findings.components_above_noise or materials + merged) - merged
    # A patch may be too small to raise a component above the noise.
    needed = components + len(findings.rare_materials)
    if needed < materials and known_count < materials and not totals.patches:
        evidence = f"Noise hides all but {count_with_noun(needed, 'independent component')}"
        return [
            warning(
                "fewer-materials",
                f"{evidence}, so the scene may hold fewer materials: try -r {needed}.",
            )
        ]
    if components > materials or (
        findings.extra_material and findings.extra_material.misfit < MUCH_LESS_MISFIT
    ):
        if any(note.code in ("units", "offset", "mixing") for note in fit.notes):
            return []
        rms_value = float(np.sqrt(np.mean(fit.materials.spectra.values**2)))
        if (
            known_count == materials
            and settings.mixing == "hapke"
            and totals.rms_residual < _HAPKE_ERROR * rms_value
        ):
            return []
        advice = f"There may be a missing material: try -r {max(components, materials + 1)}."
        if known_count == materials and not settings.mixing_flags:
            advice = f"Check the units, any offset, and for powders --mixing hapke. {advice}"
        return [warning("missing-material", f"The residual is not just noise. {advice}")]
    return []
