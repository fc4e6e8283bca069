"""What scripts rely on: flags, JSON keys, public names, and the numbers of `--preset paper`.

At a release, `python -m tests.support.released` writes them to fixtures/released/VERSION.json.
"""

import contextlib
import dataclasses
import inspect
import io
import json
import tempfile
from pathlib import Path
from typing import get_args

import typer.main

import hsu_cli
from hsu_cli.commands.app import app, main
from tests.support.files import read_csv
from tests.support.paths import ROOT, SAMPLE, TRUTH

FOLDER = ROOT / "tests/fixtures/released"
SCENE = ROOT / "tests/fixtures/format_1/scene.hdr"
QUICK = ["--no-report", "-o"]
TRIALS = ["--methods", "spa,vca", "--snr", 30, "--trials", 2]
LABELS = ["--label", "a=1,1", "--label", "b=8,8"]
RUNS = {
    "unmix": ["unmix", SAMPLE, "--library", TRUTH, *QUICK, "a"],
    "unmix nn": ["unmix", SAMPLE, "-r", 4, "--method", "gradpapa-nn", *QUICK, "b"],
    "unmix paper": ["unmix", SCENE, "-r", 3, "--preset", "paper", *QUICK, "c"],
    "unmix mvntf": ["unmix", SCENE, "-r", 3, "--method", "mvntf", "--max-iter", 3, *QUICK, "d"],
    "unmix known": ["unmix", SAMPLE, "--endmembers", TRUTH, *QUICK, "e"],
    "batch": ["unmix", SAMPLE, TRUTH / "abundances.tif", "-r", 2, *QUICK, "f"],
    "init-spa": ["init-spa", SAMPLE, "-r", 4, *QUICK, "g"],
    "rerun": ["rerun", "b/run.json", "-o", "h"],
    "info": ["info", SAMPLE],
    "info spectra": ["info", TRUTH / "endmembers.csv"],
    "estimate-r": ["estimate-r", SAMPLE],
    "evaluate": ["evaluate", "a", "--truth", TRUTH],
    "compare": ["compare", SAMPLE, "--truth", TRUTH, *QUICK, "i"],
    "compare trials": ["compare", SAMPLE, "--truth", TRUTH, *TRIALS, *QUICK, "j"],
    "edit": ["edit", "e", "--merge", "1,2=both", *QUICK, "k"],
    "edit labels": ["edit", "c", *LABELS, *QUICK, "l"],
    "apply": ["apply", "e", SAMPLE.with_name("enmap"), *QUICK, "m"],
    "stats": ["stats", "e", "--truth", SAMPLE.with_name("plots.csv")],
    "change": ["change", "e", "m", *QUICK, "n"],
}


def flags():
    """Describe each spelling of each option: whether it takes a value, and which."""
    found = {}
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            takes = "switch" if getattr(option, "is_flag", False) else "value"
            choices = get_args(option.type_descriptor.annotation)
            words = [takes, *(choice for choice in choices if isinstance(choice, str))]
            words += ["repeats"] * (option.multiple or option.nargs != 1)
            words += ["optional"] * (not option.required)
            found |= {f"{name} {flag}": words for flag in option.opts if flag.startswith("-")}
    return found


def key_paths(value, prefix=""):
    if isinstance(value, list):
        return {path for item in value for path in key_paths(item, prefix + "[]")}
    if not isinstance(value, dict):
        return set()
    below = (key_paths(item, f"{prefix}.{key}") for key, item in value.items())
    return {f"{prefix}.{key}" for key in value}.union(*below)


def json_keys():
    """Run every command in the working folder, and list the keys and columns of its answer."""
    found = {}
    for name, words in RUNS.items():
        with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
            main([*map(str, words), "--json"])
        found[name] = sorted(key_paths(json.loads(out.getvalue())))
    tables = ("f/summary.csv", "i/compare.csv", "j/trials.csv", "a/spots.csv", "n/change.csv")
    return found | {name: read_csv(name)[0] for name in tables}


def public_names():
    """List each public name's parameters, positional ones by their place, and attributes."""
    found = {}
    for name in hsu_cli.__all__:
        thing, found[name] = getattr(hsu_cli, name), []
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            for place, each in enumerate(inspect.signature(thing).parameters.values()):
                label = each.name if each.kind == each.KEYWORD_ONLY else f"{place}:{each.name}"
                if each.kind == each.VAR_KEYWORD:
                    label = f"**{each.name}"
                found[name] += [label, *[f"{each.name}="] * (each.default is not each.empty)]
        if dataclasses.is_dataclass(thing):
            found[name] += [f".{member}" for member in dir(thing) if not member.startswith("_")]
    return found


def paper_numbers():
    found = {}
    for method in ("gradpapa-lr", "gradpapa-nn"):
        settings = hsu_cli.Settings(method=method, preset="paper", max_iter=25, tol=0)
        result = hsu_cli.unmix(hsu_cli.read_cube(SAMPLE), 4, settings)
        parts = result.endmembers[::20], result.abundances[::30, ::30], result.record["objective"]
        found[method] = [float(number) for part in parts for number in getattr(part, "flat", part)]
    return found


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        parts = {each.__name__: each() for each in (flags, json_keys, public_names, paper_numbers)}
    sections = (
        f'"{name}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for name, part in parts.items()
    )
    Path(FOLDER, f"{hsu_cli.__version__}.json").write_text("{\n" + ",\n".join(sections) + "\n}\n")
