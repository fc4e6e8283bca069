"""Several results as one series: in order of date, and checked to be comparable."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from hsu_cli.base.errors import HsuError
from hsu_cli.base.notes import Note, warning
from hsu_cli.pipeline.jobs.batch import SUMMARY_NAME, scene_folders
from hsu_cli.pipeline.result import Result
from hsu_cli.results.model_file import model_digest
from hsu_cli.results.stored import StoredResult, open_result


def in_series(given: Sequence[Result | Path], notes: list[Note]) -> list[tuple[str, StoredResult]]:
    """Open results and batches, and name each. Those with no date come last, as they were given."""
    series = [
        named for number, item in enumerate(given, start=1) for named in _open(item, number, notes)
    ]
    if not series:
        raise HsuError("There is no result to read.")
    series.sort(key=lambda named: (named[1].date is None, named[1].date))
    for name, result in series:
        if result.maps is None:
            raise HsuError(f"{name} has spectra but no abundance maps.")
    if len(series) > 1:
        notes += _differences(series)
    return series


def _open(
    given: Result | Path, number: int, notes: list[Note]
) -> Iterator[tuple[str, StoredResult]]:
    if isinstance(given, Result):
        yield str(given.folder or f"result {number}"), given.stored
    elif (given / SUMMARY_NAME).is_file() and not (given / "endmembers.csv").exists():
        folders, failed = scene_folders(given)
        if failed:
            text = f"{given} has no result for {', '.join(failed):.200}, which failed."
            notes.append(warning("left-out", text))
        yield from ((str(folder), open_result(folder)) for folder in folders)
    else:
        yield str(given), open_result(given)


def _differences(series: list[tuple[str, StoredResult]]) -> list[Note]:
    (first, reference), *others = series
    remedy = "To compare scenes, map them all with one result, by hsu apply."
    for name, result in others:
        if odd := set(result.spectra.names) ^ set(reference.spectra.names):
            listed = ", ".join(sorted(odd))
            text = f"The materials of {first} and {name} differ: {listed:.200}. {remedy}"
            return [warning("not-comparable", text)]
    shared = _identities(reference)
    for name, result in others:
        if not (shared := shared & _identities(result)):
            text = f"The models of {first} and {name} differ, so a change may not be the ground's"
            return [warning("not-comparable", f"{text}. {remedy}")]
    return []


def _identities(result: StoredResult) -> set[object]:
    """Return the marks of a result's model, and of any that it was applied from."""
    if not (model := result.read_model()):
        return {(result.spectra.values.tobytes(), str(result.section("settings").get("method")))}
    applied = None if "edits" in result.record else result.section("source").get("model_sha256")
    return {model_digest(model), model_digest(replace(model, misfit=None)), applied} - {None}
