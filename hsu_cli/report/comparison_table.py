"""The tables of a comparison, in a form that the terminal, Markdown and LaTeX all show."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from hsu_cli.options.settings import BEST_MATCHED_METRICS, ERROR_METRICS

CONFIDENCE = 0.95  # Of the interval of a paired difference.
TITLES = {
    "mse_endmembers": "MSE of C",
    "mse_abundances": "MSE of S",
    "mse_endmembers_best_matched": "best-matched MSE of C",
    "mse_abundances_best_matched": "best-matched MSE of S",
    "sad_degrees": "SAD (degrees)",
    "abundance_rmse": "RMSE",
    "abundance_rmse_unit_norm": "unit-norm RMSE",
    "rms_residual": "misfit",
    "agreement_degrees": "deg from others",
    "sum_to_one_percent": "sum to one %",
    "low_rank_percent": "low rank %",
    "seconds": "seconds",
}
_ERRORS = (*ERROR_METRICS, *BEST_MATCHED_METRICS)
_ERRORS_OF_SPECTRA = ("mse_endmembers", "sad_degrees")
_ERRORS_OF_MAPS = ("mse_abundances", "abundance_rmse", "abundance_rmse_unit_norm")
_ROUNDING = 1e-6  # An interval narrower than this share of its ends comes of rounding alone.
_WITHIN_NOISE = "within noise"
_NO_SPREAD = "no spread"

Row = Mapping[str, Any]  # Of one trial, or of the summary.


@dataclass(frozen=True)
class Number:
    """A number in a table.

    Attributes:
        deviation: The deviation over the trials, or None where there is none to show.
        digits: How many significant digits of the value are shown.
        is_within_noise: Whether the interval of its difference from the first method holds 0.
    """

    value: float
    deviation: float | None = None
    digits: int = 3
    is_best: bool = False
    is_within_noise: bool = False

    @property
    def rounded(self) -> float:
        return float(f"{self.value:.{self.digits}g}")

    def __str__(self) -> str:
        text = f"{self.rounded:g}"
        return text if self.deviation is None else f"{text} +/- {float(f'{self.deviation:.2g}'):g}"


Cell = str | Number


@dataclass(frozen=True)
class Block:
    """Rows under a common title, which may be empty.

    Attributes:
        rows: Each starts with its method's label.
        notes: Sentences about the trials behind these rows, such as why some failed.
    """

    title: str
    rows: Sequence[Sequence[Cell]]
    notes: Sequence[str] = ()


@dataclass(frozen=True)
class Table:
    """A table about one scene.

    Attributes:
        caption: What the numbers are, as a sentence.
        notes: Sentences to go below it, about presets and verdicts.
    """

    scene: str
    caption: str
    header: Sequence[str]
    blocks: Sequence[Block]
    notes: Sequence[str]

    def explain_marks(self, best: str, within_noise: str) -> list[str]:
        """Return a sentence for each mark that the table uses, given what the marks look like."""
        cells = (cell for block in self.blocks for row in block.rows for cell in row)
        numbers = [cell for cell in cells if isinstance(cell, Number)]
        sentences = []
        if any(number.is_best for number in numbers):
            sentences.append(f"{best} marks the best of the methods that never failed.")
        if any(number.is_within_noise for number in numbers):
            sentences.append(
                f"{within_noise} marks a difference from the first method that is within the "
                f"noise: its {CONFIDENCE:.0%} interval holds 0."
            )
        return sentences


def comparison_tables(
    summary: Sequence[Row], relevant_figures: Collection[str], brief: bool = False
) -> list[Table]:
    """Return each scene's table of means and, given several trials, of paired differences.

    A brief table of differences has only one error of the spectra and one of the maps.
    """
    tables = []
    for rows in group_rows(summary, "scene"):
        keys = shown_figures(rows, relevant_figures)
        tables.append(_table_of_means(rows, keys))
        errors = [key for key in keys if key in (*_ERRORS, "rms_residual")]
        differences = _table_of_differences(rows, main_errors(keys) if brief else errors)
        if differences.blocks:
            tables.append(differences)
    return tables


def group_rows(rows: Iterable[Row], *keys: str) -> list[list[Row]]:
    """Return the rows that agree in these keys, group by group, in the order met."""
    groups: dict[tuple[Any, ...], list[Row]] = {}
    for row in rows:
        groups.setdefault(tuple(row[key] for key in keys), []).append(row)
    return list(groups.values())


def shown_figures(rows: Sequence[Row], relevant_figures: Collection[str]) -> list[str]:
    """Return a scene's columns: errors against a truth, or else misfit and agreement."""
    irrelevant = set(_ERRORS) - set(relevant_figures)
    keys = [
        key
        for key in TITLES
        if key not in irrelevant and any(is_worth_showing(row, key) for row in rows)
    ]
    if "mse_endmembers" in keys or "abundance_rmse" in keys:
        return [key for key in keys if key not in ("rms_residual", "agreement_degrees")]
    return keys


def main_errors(keys: Sequence[str]) -> list[str]:
    """Choose one error of the spectra and one of the maps or, with neither, the misfit."""
    errors = []
    for kind in (_ERRORS_OF_SPECTRA, _ERRORS_OF_MAPS):
        errors += [key for key in kind if key in keys][:1]
    return errors or [key for key in keys if key == "rms_residual"]


def is_worth_showing(scores: Mapping[str, Any], key: str) -> bool:
    """Say whether there is such a figure. A best-matched one must differ from its plain form."""
    plain_key = key.removesuffix("_best_matched")
    if scores[key] is None:
        return False
    return key == plain_key or not math.isclose(scores[key], scores[plain_key])


def describe_noise(snr: float | None) -> str:
    return "no added noise" if snr is None else f"SNR {snr:g} dB"


def printable_line(text: str) -> str:
    """Return text on one line, with a question mark for each control character."""
    return "".join(letter if letter.isprintable() else "?" for letter in " ".join(text.split()))


def split_columns(widths: Sequence[float], limit: float) -> list[list[int]]:
    """Share columns among panels no wider than the limit, each of which repeats the first."""
    panels = [[0]]
    for index in range(1, len(widths)):
        if len(panels[-1]) > 1 and sum(widths[column] for column in [*panels[-1], index]) > limit:
            panels.append([0])
        panels[-1].append(index)
    return panels


def _noise_levels(rows: Sequence[Row]) -> list[tuple[str, list[Row]]]:
    """Return each noise level's title and rows. A scene that is only used as it is needs none."""
    has_noise = any(row["snr"] is not None for row in rows)
    return [
        (describe_noise(level[0]["snr"]) if has_noise else "", level)
        for level in group_rows(rows, "snr")
    ]


def _table_of_means(rows: Sequence[Row], keys: Sequence[str]) -> Table:
    trials = max(map(_trial_count, rows))
    blocks = []
    for title, level in _noise_levels(rows):
        labels = [row["label"] for row in level]
        columns = [_column_of_means(level, key) for key in keys]
        lines = list(zip(labels, *columns, strict=True))
        blocks.append(Block(title, lines, _trial_notes(level, trials)))
    caption = f"Mean and standard deviation over {trials} trials." if trials > 1 else "One trial."
    header = ["method", *(TITLES[key] for key in keys)]
    return Table(rows[0]["scene"], caption, header, blocks, _preset_notes(rows))


def _column_of_means(rows: Sequence[Row], key: str) -> list[Cell]:
    """Return a figure's cells. Means that round alike share the first place.

    A method that failed at times cannot be the best: its mean leaves out the hardest draws.
    """
    is_percent = key.endswith("percent")
    numbers = {
        index: Number(
            row[key],
            deviation=row.get(f"{key}_std") if row["trials"] > 1 else None,
            digits=4 if is_percent else 3,
            is_within_noise=_verdict(row, key) == _WITHIN_NOISE,
        )
        for index, row in enumerate(rows)
        if row[key] is not None
    }
    rivals = {index: numbers[index].rounded for index in numbers if not rows[index]["error"]}
    if key != "agreement_degrees" and len(set(rivals.values())) > 1:
        best = max(rivals.values()) if is_percent else min(rivals.values())
        for index, value in rivals.items():
            numbers[index] = replace(numbers[index], is_best=value == best)
    return [numbers.get(index, "-") for index in range(len(rows))]


def _table_of_differences(rows: Sequence[Row], keys: Sequence[str]) -> Table:
    blocks = []
    for title, level in _noise_levels(rows):
        for key in keys:
            lines: list[list[Cell]] = [
                [
                    row["label"],
                    *(Number(row[f"{key}_{part}"]) for part in ("diff", "diff_low", "diff_high")),
                    verdict,
                ]
                for row in level
                if (verdict := _verdict(row, key))
            ]
            if lines:
                blocks.append(Block(f"{TITLES[key]}, {title}" if title else TITLES[key], lines))
    notes = []
    if any(line[-1] == _NO_SPREAD for block in blocks for line in block.rows):
        notes.append(
            "No spread means that every trial gave the same difference, so it says nothing of "
            "other noise."
        )
    baselines = {row["label"] for row in rows if row["baseline"] is None}
    baseline = baselines.pop() if len(baselines) == 1 else "the first at its SNR"
    caption = (
        f"Each method less {baseline}, paired by trial: the mean difference and its "
        f"{CONFIDENCE:.0%} interval."
    )
    header = ["method", "difference", "from", "to", "verdict"]
    return Table(rows[0]["scene"], caption, header, blocks, notes)


def _verdict(row: Row, key: str) -> str | None:
    """Say how a method's error compares with the first method's, if there is an interval."""
    low = row.get(f"{key}_diff_low")
    high = row.get(f"{key}_diff_high")
    if low is None or high is None:
        return None
    if math.isclose(low, high, rel_tol=_ROUNDING):
        return _NO_SPREAD
    if low <= 0 <= high:
        return _WITHIN_NOISE
    return "better" if high < 0 else "worse"


def _trial_notes(rows: Sequence[Row], most_trials: int) -> list[str]:
    """Say which methods at one noise level had fewer trials, did not converge, or failed."""
    snr = rows[0]["snr"]
    place = "" if snr is None else f" at {describe_noise(snr)}"
    notes = []
    for row in rows:
        if _trial_count(row) < most_trials:
            notes.append(f"{row['label']} has {_trial_count(row)} of the {most_trials} trials.")
        if row["failed_trials"]:
            notes.append(
                f"{row['label']} failed{_share(row, 'failed_trials')}{place}: {row['error']}"
            )
    unconverged = [row["label"] + _share(row, "unconverged") for row in rows if row["unconverged"]]
    if unconverged:
        notes.append(f"These did not converge{place}: {', '.join(unconverged)}.")
    return notes


def _trial_count(row: Row) -> int:
    return int(row["trials"] + row["failed_trials"])


def _share(row: Row, key: str) -> str:
    """Say how many of a method's trials a count is, unless it is all of them."""
    trials = _trial_count(row)
    return f" in {row[key]} of {trials} trials" if row[key] < trials else ""


def _preset_notes(rows: Sequence[Row]) -> list[str]:
    notes = []
    if any(row["preset"] == "auto" for row in rows):
        notes.append("Preset auto is the default of hsu, and is not GradPAPA as published.")
    if any(row["reconstruction"] for row in rows):
        notes.append("A reconstruction may differ from the published algorithm.")
    return notes
