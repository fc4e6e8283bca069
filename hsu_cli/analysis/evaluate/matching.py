"""Pairing a reference's materials with a result's, by name where the names agree."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from hsu_cli.base.arrays import Array
from hsu_cli.base.notes import Note
from hsu_cli.base.spectra import fold_name
from hsu_cli.numerics.metrics import best_matching

# The positions of the matched materials in the truth, and those of their matches in the result.
Pairs = tuple[Array, Array]


def comparable_name(name: str) -> str:
    """Return a name without case or punctuation, or '' for a default such as material_3."""
    return re.sub(r"[\W_]|^(material|band)[ _]?\d+$", "", fold_name(name))


def match_by_name(
    truth_names: Sequence[str],
    result_names: Sequence[str],
    costs: Array,
    synonyms: Array | None = None,
) -> Pairs:
    """Match materials of the same name, and the others at the least total cost.

    Once any two names agree, the names are taken to be shared, so two that differ are not paired,
    unless `synonyms` (truth, result) is true for them.
    """
    truth_keys = np.array([comparable_name(name) for name in truth_names])
    result_keys = np.array([comparable_name(name) for name in result_names])
    both_named = np.outer(truth_keys != "", result_keys != "")
    same_name = both_named & (truth_keys[:, None] == result_keys)
    forbidden = both_named & ~same_name & same_name.any()
    if synonyms is not None:
        forbidden &= ~synonyms
    name_weight = 1 + float(costs.sum())  # So that one name outweighs all the costs.
    name_costs = np.select([same_name, forbidden], [-2.0, 1.0])
    rows, cols = best_matching(costs + name_weight * name_costs)
    allowed = ~forbidden[rows, cols]
    return rows[allowed], cols[allowed]


def match_with_spectra(
    truth_names: Sequence[str],
    result_names: Sequence[str],
    spectral_distances: Array,
    map_distances: Array | None,
) -> Pairs:
    """Match materials of the same name, and the others by their spectra.

    Where names are shared, two that differ may still mean one material, as soil and dirt do. That
    is accepted if each is the other's nearest: by their maps, or without maps by their spectra.
    """
    if _is_numbering(truth_names) or _is_numbering(result_names):
        return best_matching(spectral_distances)
    distances = spectral_distances if map_distances is None else map_distances
    nearest_in_result = distances == distances.min(axis=1, keepdims=True)
    nearest_in_truth = distances == distances.min(axis=0)
    synonyms = nearest_in_result & nearest_in_truth
    return match_by_name(truth_names, result_names, spectral_distances, synonyms)


def _is_numbering(names: Sequence[str]) -> bool:
    """Say whether names only count the materials, as em1, em2 and em3 do."""
    matches = [re.fullmatch(r"(\D*)\d+", name) for name in names]
    return all(matches) and len({match[1] for match in matches if match}) == 1


def unmatched_names(names: Sequence[str], matched_positions: Array) -> list[str]:
    """Return the names on one side of a matching that are in no pair."""
    return [name for index, name in enumerate(names) if index not in matched_positions]


def matching_notes(
    truth_names: Sequence[str], result_names: Sequence[str], pairs: Pairs
) -> list[Note]:
    """Return a note that lists the pairs whose names differ, if there are any."""
    differing = [
        f"{truth_names[row]} with {result_names[col]}"
        for row, col in zip(*pairs, strict=True)
        if fold_name(truth_names[row]) != fold_name(result_names[col])
    ]
    return [Note(f"Matched {', '.join(differing)}.")] if differing else []
