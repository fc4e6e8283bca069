"""What to tell the user about a solve: the choices made, and warnings about the answer."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from hsu_cli.base.notes import Note, counted, number_ranges, warning
from hsu_cli.base.spectra import abridged
from hsu_cli.methods.model import Fit
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.options.settings import Settings, flag
from hsu_cli.pipeline.mapping import Totals

_CHOICES: tuple[str, ...] = ("brightness", "vertices", "band_weights", "rank", "nuclear_bound")
_CHOICES += ("tv", "sparsity", "anchor")
_FAULTS = {
    "empty": "zero in nearly every pixel",
    "noisy": "far noisier than the bands around, or with a stuck detector element",
    "repaired": "a copy or the mean of the bands beside",
}
_SAME_DEGREES = 2.0
_UNSTABLE_DEGREES = 3.0
_MUCH_LESS_MISFIT = 0.85
_BARELY_USED = 0.005
_HAPKE_ERROR = 0.01  # Of the reflectance. The model leaves about that much of measured powders.


def choices(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    """Show what `--preset auto` chose, as flags that repeat the run when added to its command."""
    method, chosen = settings.algorithm, {**fit.settings, **totals.settings}
    if method.reconstruction:
        text = "is a reconstruction, and may differ from the published algorithm"
        return [Note(f"{method.name} {text}.")]
    if "vertices" not in chosen:
        return []
    # No flag can say that there was nothing to estimate, or give each map or tile its own bound.
    unsayable = {
        "vertices": chosen["vertices"] == "given",
        "nuclear_bound": settings.nuclear_bound is None,
        "rank": len(totals.ranks) > 1,
    }
    names = [name for name in _CHOICES if name in chosen and not unsayable.get(name)]
    flags = " ".join(f"{flag(name)} {chosen[name]}".removesuffix(".0") for name in names)
    notes = [Note(f"Using {flags}.", detail=True)]
    if totals.outliers:
        left = f"Left {counted(totals.outliers, 'outlier')} out of the search for endmembers"
        notes.append(Note(f"{left}: pixels unlike any others. --outliers keep includes them."))
    for fault, numbers in faulty_bands(fit).items():
        bands = f"band{'s' * (len(numbers) > 1)} {number_ranges(numbers)}"
        left = f"Left {bands} out of the fit: {_FAULTS[fault]}"
        notes.append(Note(f"{left}. --outliers keep includes them."))
    return notes


def meaning(fit: Fit, totals: Totals) -> list[Note]:
    """Say what the fractions are, unless they are by area, and where there are none."""
    notes = [Note(text)] if (text := fit.model.meaning) else []
    if count := totals.featureless:
        share = f"{counted(count, 'pixel')} ({count / (count + totals.pixels):.1%})"
        notes.append(Note(f"Left {share} without fractions: no absorption above the noise."))
    return notes


def faulty_bands(fit: Fit) -> dict[str, list[int]]:
    """Return the numbers of the bands that were left out of the fit, by their fault."""
    faulty, numbers = fit.findings.faulty_bands, fit.materials.bands.numbers
    faults = sorted(set(faulty.values()))
    return {fault: [int(numbers[i]) for i in faulty if faulty[i] == fault] for fault in faults}


def fit_warnings(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    """Warn of twin, idle and unstable endmembers, a wrong R, and a solver that did not converge."""
    return [
        *redundant(fit, totals),
        *_without_variation(fit),
        *_rivalled(fit),
        *unstable(fit, "Trust it less, or try another -r."),
        *unexplained(fit, "Raise -r"),
        *_wrong_count(fit, totals, settings),
        *unconverged(fit, totals, settings),
    ]


def _without_variation(fit: Fit) -> list[Note]:
    """A method that learns how classes vary learns nothing from one spectrum."""
    names, sizes = fit.materials.names[: fit.known_count], fit.materials.members.sizes
    single = tuple(name for name, size in zip(names, sizes, strict=False) if size == 1)
    if fit.findings.variance_inflation is None or not single:
        return []
    text = f"Only one spectrum stands for {abridged(single)}, so the uncertainty"
    if 2 * len(single) <= len(names):
        return [Note(f"{text} leaves out how such a class varies.")]
    advice = "Give several for each class, or --method fcls if the materials do not vary."
    return [warning("few-spectra", f"{text} is several times too small. {advice}")]


def redundant(fit: Fit, totals: Totals) -> list[Note]:
    """A lower R mends only what was found. A class may be absent, or differ in its spread alone."""
    materials, held, notes = fit.materials, fit.known_count, []
    names, single = materials.names, materials.members.sizes == 1
    fewer = f"The scene may hold fewer materials: try -r {len(names) - 1}, or use hsu edit."
    angles = spectral_angles(*[fit.model.as_mixed(materials.members.means)] * 2)
    pairs = sorted((angles[i, j], i, j) for i, j in combinations(range(len(names)), 2))
    twins = [twin for twin in pairs if twin[0] < _SAME_DEGREES]
    found = [twin for twin in twins if twin[2] >= held]
    given = [(angle, i, j) for angle, i, j in twins if j < held and single[i] and single[j]]
    for angle, i, j in found[:3] + given[:1]:
        pair = f"{names[i]} and {names[j]} are nearly the same ({angle:.1f} degrees apart)"
        notes.append(
            warning(
                "nearly-same", f"{pair}. {fewer if j >= held else 'Their maps may be confused.'}"
            )
        )
    idle = [index for index, cover in enumerate(totals.covers) if cover < _BARELY_USED]
    for index in (index for index in idle if index >= held):
        share = f"{totals.covers[index]:.2%} of the scene"
        notes.append(warning("barely-used", f"{names[index]} is barely used ({share}). {fewer}"))
    if absent := [names[index] for index in idle if index < held]:
        listed = ", ".join(absent[:3]) + f" and {len(absent) - 3} more" * (len(absent) > 3)
        notes.append(Note(f"Barely used, with under {_BARELY_USED:.1%} of the scene: {listed}."))
    return notes


def unstable(fit: Fit, remedy: str) -> list[Note]:
    """Warn of endmembers that move when they are estimated again."""
    moves = zip(fit.materials.names, fit.findings.movement_degrees or (), strict=False)
    shaky = [f"{name} ({moved:.1f} degrees)" for name, moved in moves if is_unstable(moved)]
    cause = "Estimated again from other pixels, such a spectrum changes by that much"
    return (
        [warning("unstable", f"Unstable: {', '.join(shaky)}. {cause}. {remedy}")] if shaky else []
    )


def rival_degrees(fit: Fit) -> list[float]:
    """Return each endmember's angle from its counterpart in the rival answer, if there is one."""
    if (rival := fit.findings.rival) is None:
        return []
    pair = map(fit.model.as_mixed, (fit.materials.bundles.means, rival))
    return list(spectral_angles(*pair).diagonal().tolist())


def _rivalled(fit: Fit) -> list[Note]:
    if not (angles := rival_degrees(fit)):
        return []
    first, *others = sorted(zip(angles, fit.materials.names, strict=True), reverse=True)
    apart = [first, *(other for other in others[:2] if is_unstable(other[0]))]
    listed = ", ".join(f"{name} ({angle:.1f} degrees)" for angle, name in apart)
    return [
        warning(
            "unstable",
            f"Unstable: a rival answer all but ties with this one, and differs in {listed}. A "
            "small change of the scene may swap the two. The report and rival.csv show it. To "
            "have both, raise -r and merge with hsu edit.",
        )
    ]


def is_unstable(movement: float | None) -> bool:
    """Say whether a spectrum that moves by this many degrees deserves a flag."""
    return movement is not None and movement > _UNSTABLE_DEGREES


def unexplained(fit: Fit, remedy: str) -> list[Note]:
    """Warn of a large part of the scene that the endmembers fail on."""
    if not (part := fit.unexplained_area):
        return []
    where = "{}:{},{}:{}".format(*part.rows, *part.cols)
    return [
        warning(
            "unexplained",
            f"No mixture of these endmembers explains {part.share:.0%} of the scene. "
            f"The largest part lies in --window {where}. {remedy}, or mask it.",
        )
    ]


def unconverged(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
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


def _wrong_count(fit: Fit, totals: Totals, settings: Settings) -> list[Note]:
    findings, materials, held = fit.findings, len(fit.materials.names), fit.known_count
    merged = len(fit.materials.groups) - materials
    signal = (findings.components_above_noise or materials + merged) - merged
    if signal < materials and held < materials:
        above = f"Noise hides all but {counted(signal, 'independent component')}"
        return [
            warning(
                "fewer-materials",
                f"{above}, so the scene may hold fewer materials: try -r {signal}.",
            )
        ]
    if signal > materials or (findings.one_more and findings.one_more.misfit < _MUCH_LESS_MISFIT):
        if any(note.code in ("units", "offset", "mixing") for note in fit.notes):
            return []
        size = float(np.sqrt(np.mean(fit.materials.spectra.values**2)))
        if (
            held == materials
            and settings.mixing == "hapke"
            and totals.rms_residual < _HAPKE_ERROR * size
        ):
            return []
        advice = f"There may be a missing material: try -r {max(signal, materials + 1)}."
        if held == materials and not settings.mixing_flags:
            advice = f"Check the units, any offset, and for powders --mixing hapke. {advice}"
        return [warning("missing-material", f"The residual is not just noise. {advice}")]
    return []
