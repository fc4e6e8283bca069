"""What to tell the user about a solve: the choices made, and reasons to doubt the answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from hsu_cli.base.notes import Note, counted, number_ranges, warning
from hsu_cli.methods.auto.count import Count
from hsu_cli.methods.problem import Solution
from hsu_cli.numerics.metrics import spectral_angles
from hsu_cli.options.settings import Settings, flag
from hsu_cli.pipeline.fit import SceneModel

_CHOICES: tuple[str, ...] = ("brightness", "vertices", "band_weights", "rank", "nuclear_bound")
_CHOICES += ("tv", "sparsity", "anchor")
_FAULTS = {
    "noisy": "far noisier than the bands around, or with a stuck detector element",
    "repaired": "a copy or the mean of the bands beside",
}
_SAME_DEGREES = 2.0
_UNSTABLE_DEGREES = 3.0
_MUCH_LESS_MISFIT = 0.85
_BARELY_USED = 0.005


def count_notes(count: Count) -> list[Note]:
    """Say what a count rests on."""
    found, (fewest, most) = counted(count.materials, "material"), count.plausible
    reason = "the scene has that many independent spectra above its noise"
    if count.basis == "clusters":
        reason = "further ones would mostly be variants of these"
    others = f" From {fewest} to {most} are plausible." if fewest < most else ""
    return [Note(f"Counted {found}: {reason}.{others}")]


def choices(solution: Solution, settings: Settings) -> list[Note]:
    """Show what `--preset auto` chose, as flags that repeat the run when added to its command."""
    method, chosen = settings.algorithm, dict(solution.settings)
    if method.reconstruction:
        text = "is a reconstruction, and may differ from the published algorithm"
        return [Note(f"{method.name} {text}.")]
    if "vertices" not in chosen:
        return []
    # No flag can say that there was nothing to estimate, or give each map or tile its own bound.
    unsayable = {
        "vertices": chosen["vertices"] == "given",
        "nuclear_bound": settings.nuclear_bound is None,
        "rank": "block_ranks" in solution.details,
    }
    names = [name for name in _CHOICES if name in chosen and not unsayable.get(name)]
    flags = " ".join(f"{flag(name)} {chosen[name]}".removesuffix(".0") for name in names)
    notes = [Note(f"Using {flags}.")]
    if outliers := solution.details.get("wild_pixels"):
        left = f"Left {counted(outliers, 'outlier')} out of the search for endmembers"
        notes.append(Note(f"{left}: pixels unlike any others. --outliers keep includes them."))
    for fault, numbers in solution.details.get("faulty_bands", {}).items():
        bands = f"band{'s' * (len(numbers) > 1)} {number_ranges(numbers)}"
        left = f"Left {bands} out of the fit: {_FAULTS[fault]}"
        notes.append(Note(f"{left}. --outliers keep includes them."))
    return notes


def doubts(
    model: SceneModel, solution: Solution, settings: Settings, covers: Sequence[float]
) -> list[Note]:
    """Warn of twin, idle and unstable endmembers, a wrong R, and a solver that did not converge."""
    names = model.spectra.names
    notes = _redundant(model, covers)
    moves = zip(names, solution.details.get("movement_degrees", ()), strict=False)
    if shaky := [f"{name} ({moved:.1f} degrees)" for name, moved in moves if is_unstable(moved)]:
        notes.append(
            warning(
                f"Unstable: {', '.join(shaky)}. Estimated again from other pixels, such a "
                "spectrum changes by that much. Trust it less, or try another -r."
            )
        )
    if part := solution.details.get("unexplained"):
        where = "{}:{},{}:{}".format(*part["rows"], *part["cols"])
        notes.append(
            warning(
                f"No mixture of these endmembers explains {part['share']:.0%} of the scene. "
                f"The largest part lies in --window {where}. Raise -r, or mask it."
            )
        )
    notes += _wrong_count(solution.details, len(names))
    if solution.stopped == "max-iter" and settings.tol != 0:
        count = len(solution.objective)
        notes.append(
            warning(f"The solver did not converge in {count} iterations. Raise --max-iter.")
        )
    return notes


def _redundant(model: SceneModel, covers: Sequence[float]) -> list[Note]:
    """A lower R mends only what was found. A class may be absent, or differ in its spread alone."""
    names, notes = model.spectra.names, []
    fewer = f"The scene may hold fewer materials: try -r {len(names) - 1}."
    angles = spectral_angles(model.spectra.values, model.spectra.values)
    pairs = sorted((angles[i, j], i, j) for i, j in combinations(range(len(names)), 2))
    twins = [twin for twin in pairs if twin[0] < _SAME_DEGREES]
    found = [twin for twin in twins if twin[2] >= model.held]
    given = [twin for twin in twins if twin[2] < model.held and not model.bundles]
    for angle, i, j in found[:3] + given[:1]:
        pair = f"{names[i]} and {names[j]} are nearly the same ({angle:.1f} degrees apart)"
        advice = fewer if j >= model.held else "Their maps may be confused."
        notes.append(warning(f"{pair}. {advice}"))
    idle = [index for index, cover in enumerate(covers) if cover < _BARELY_USED]
    for index in (index for index in idle if index >= model.held):
        share = f"{covers[index]:.2%} of the scene"
        notes.append(warning(f"{names[index]} is barely used ({share}). {fewer}"))
    if absent := [names[index] for index in idle if index < model.held]:
        listed = ", ".join(absent[:3]) + f" and {len(absent) - 3} more" * (len(absent) > 3)
        notes.append(Note(f"Barely used, with under {_BARELY_USED:.1%} of the scene: {listed}."))
    return notes


def is_unstable(movement: float | None) -> bool:
    """Say whether a spectrum that moves by this many degrees deserves a flag."""
    return movement is not None and movement > _UNSTABLE_DEGREES


def _wrong_count(details: Mapping[str, Any], materials: int) -> list[Note]:
    signal = details.get("components_above_noise", materials)
    all_known = all(moved is None for moved in details.get("movement_degrees", ()))
    if signal < materials and not all_known:
        above = f"Noise hides all but {counted(signal, 'independent component')}"
        return [warning(f"{above}, so the scene may hold fewer materials: try -r {signal}.")]
    if signal > materials or details.get("misfit_with_one_more", 1) < _MUCH_LESS_MISFIT:
        more = max(signal, materials + 1)
        return [
            warning(
                f"The residual is not just noise, which suggests a missing material: try -r {more}."
            )
        ]
    return []
