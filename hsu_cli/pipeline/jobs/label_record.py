"""What a result says of its labels, and how that carries over merges, renames and drops."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note, warning
from hsu_cli.pipeline.jobs.changes import Changes
from hsu_cli.pipeline.jobs.labels import Label, list_labels
from hsu_cli.results.schema import LabelledSpot


def labels_record(spots: Sequence[LabelledSpot], added_classes: int) -> dict[str, Any]:
    """Return the `labels` of a run's record."""
    rows = [_spot_record(spot) for spot in spots]
    tested = [row["predicted"] == row["class"] for row in rows if row["predicted"] is not None]
    return {
        "spots": rows,
        "left_out_accuracy": sum(tested) / len(tested) if tested else None,
        "added_classes": added_classes,
    }


def _spot_record(spot: LabelledSpot) -> dict[str, Any]:
    fractions = spot.left_out_fractions
    predicted = max(fractions, key=fractions.__getitem__) if fractions else None
    return {
        "row": spot.row,
        "col": spot.col,
        "class": spot.name,
        "predicted": predicted,
        "disagrees": predicted != spot.name if fractions else not spot.used,
        "used": spot.used,
        "left_out_fractions": fractions,
    }


def carry_labels(
    spots: Sequence[LabelledSpot], changes: Changes, factors: Array | None = None
) -> list[LabelledSpot]:
    """Return the spots as an edit leaves them, with their fractions summed as the maps are.

    Those of a dropped class are gone. `factors` are a calibration's, for the remaining materials.
    """
    new_names = {
        changes.names[part]: name for name, parts in changes.remaining_parts for part in parts
    }
    factor_of = {} if factors is None else dict(zip(changes.remaining_names, factors, strict=True))

    def sum_fractions(fractions: Mapping[str, float]) -> dict[str, float]:
        sums = dict.fromkeys(changes.remaining_names, 0.0)
        for former, name in new_names.items():
            sums[name] += fractions.get(former, 0) * float(factor_of.get(name, 1))
        total = sum(sums.values()) or 1
        return {name: fraction / total for name, fraction in sums.items() if fraction}

    return [
        spot.model_copy(
            update={
                "name": new_names[spot.name],
                "left_out_fractions": sum_fractions(spot.left_out_fractions or {}) or None,
            }
        )
        for spot in spots
        if spot.name in new_names
    ]


def label_warnings(record: Mapping[str, Any]) -> list[Note]:
    """Warn of the labels of a record that the model does without."""
    unused = [
        Label(spot["class"], spot["row"], spot["col"])
        for spot in record["spots"]
        if spot["disagrees"] and not spot["used"]
    ]
    if not unused:
        return []
    text = (
        "These labels look like mistakes beside the others, and are not used: "
        f"{list_labels(unused)}. Label such a pixel again to correct it. If it is right, label "
        "another like it."
    )
    return [warning("doubtful-labels", text)]
