"""An experiment from its TOML file, every key of which is checked before any work."""

from __future__ import annotations

import math
import tomllib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, get_args

from hsu_cli.analysis.compare.experiment import (
    BuiltInMethod,
    ComparedMethod,
    Experiment,
    ExperimentScene,
    SavedResults,
    absolute_function,
    as_paths,
    default_methods,
    method_settings,
    parse_methods,
    scene_names,
    short_name,
    with_distinct_names,
)
from hsu_cli.analysis.compare.external import ExternalMethod
from hsu_cli.analysis.simulate import Recipe
from hsu_cli.base.errors import HsuError
from hsu_cli.base.limits import MAX_HEADER_BYTES
from hsu_cli.base.notes import Note, announce, warning
from hsu_cli.base.spectra import distinct_names
from hsu_cli.io.cube.source import CubeInput
from hsu_cli.io.text.text import one_line, read_text
from hsu_cli.options.checking import check_name, validate_value
from hsu_cli.options.declared import options_of, validate_option
from hsu_cli.options.kinds import Assignments, CubeSize, File, Number, Option
from hsu_cli.options.request import COMPARE_OPTIONS, OPTIONS, Request
from hsu_cli.options.settings import COMPARE_LIMITS, MIXING_SETTINGS, Init, Settings

# Keeps the seeds of simulated scenes from those of the methods. With the same seed, a method's
# random start could be the very numbers that the truth was drawn as.
_SCENE_SEED_OFFSET = 1_000_000
_TEXT = Option()
_WHOLE_NUMBER = Number(whole=True)
# The keys of each table, with the kind of their values. One with none is checked where it is used.
Keys = Mapping[str, Option | None]
_TOP_KEYS: Keys = {
    **{key: options_of(Experiment)[key] for key in ("trials", "snr", "time_limit")},
    "seed": _WHOLE_NUMBER,
    "max": COMPARE_LIMITS,
    "scenes": None,
    "methods": None,
}
_SCENE_KEYS: Keys = {
    "name": _TEXT,
    "cube": File(),
    "truth": File(),
    "simulate": None,
    **{key: OPTIONS[key] for key in COMPARE_OPTIONS if key != "report"},
}
_SIMULATE_KEYS: Keys = {
    "materials": _WHOLE_NUMBER,
    "size": CubeSize(),
    "rank": _WHOLE_NUMBER,
    "reference": File(),
    "from": File(),  # The flag's name for `reference`.
    "blur": Number(),
    "max_purity": Number(),
    "snr": options_of(Experiment)["snr"],
    "seed": _WHOLE_NUMBER,
}
_EVERY_METHODS_KEYS: Keys = {"name": _TEXT, "max": COMPARE_LIMITS}
# A method's table has one of these four keys, which decides what others it may have.
_METHOD_KEYS: Mapping[str, Keys] = {
    "method": {**options_of(Settings), "init": File()},
    "function": {"function": _TEXT},
    "command": {"command": None},
    "results": {"results": None, "scene": _TEXT},
}


@dataclass(frozen=True)
class ExperimentFile:
    """A TOML file of an experiment.

    Attributes:
        options: Options of `hsu compare` that replace those of the file's scenes and methods.
        check_path: Called with each key and value that may be a path, to refuse some.
    """

    path: Path
    options: Mapping[str, Any]
    check_path: Callable[[str, Any], None]

    def read(
        self, methods: Any, results: Sequence[SavedResults], changes: Mapping[str, Any]
    ) -> Experiment:
        """Return the experiment, with further methods and results and with changed fields."""
        with self._place():
            top = self._checked_table(self._parse(), _TOP_KEYS)
            scene_tables = _list_of_tables(top, "scenes")
            method_tables = _list_of_tables(top, "methods")
            if not scene_tables:
                raise HsuError("It has no [[scenes]]. Add one, with a cube or a simulate.")
        fields: dict[str, Any] = {
            key: top[key] for key in ("trials", "snr", "time_limit") if key in top
        }
        fields |= {**changes, "limits": {**top.get("max", {}), **changes.get("limits", {})}}
        scenes = self._scenes(scene_tables, top.get("seed", 0), adds_noise="snr" in fields)
        compared = []
        limits = []
        for number, table in enumerate(method_tables, start=1):
            with self._place(f"[[methods]] {number}"):
                compared.append(self._method(table))
                limits.append(table.get("max", {}))
                _check_new_name(table, method_tables[: number - 1])
        if methods is None and not compared:
            methods = default_methods(scenes[0].request)
        if methods is not None:
            compared += parse_methods(methods, scenes[0].request)
        named = with_distinct_names([*compared, *results])
        return Experiment(
            scenes=scenes,
            methods=named,
            method_limits={
                method.name: validate_option(COMPARE_LIMITS, limit)
                for method, limit in zip(named, limits, strict=False)
            },
            file=self.path,
            **fields,
        )

    @property
    def _folder(self) -> Path:
        return self.path.absolute().parent

    def _parse(self) -> dict[str, Any]:
        if not self.path.is_file():
            raise HsuError("There is no such file.")
        try:
            return tomllib.loads(read_text(self.path, MAX_HEADER_BYTES, "an experiment"))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise HsuError(f"It is not valid TOML: {error}.") from None

    @contextmanager
    def _place(self, table: str = "") -> Iterator[None]:
        """Say in any refusal which table of the file it is about."""
        try:
            yield
        except HsuError as error:
            place = f"{self.path}, {table}" if table else self.path
            code = "bad-experiment" if error.code == "bad-input" else error.code
            raise HsuError(f"{place}: {error}", code=code) from None

    def _checked_table(self, table: Mapping[str, Any], keys: Keys) -> dict[str, Any]:
        """Return a table's values in their normal form, refusing any key that it cannot have."""
        values = dict(table)
        for key, value in table.items():
            check_name(key, keys, "key")
            kind = keys[key]
            if isinstance(kind, File) or key == "results":
                self.check_path(key, value)
            if kind:
                values[key] = validate_option(kind, value, key)
            if isinstance(kind, Assignments):
                for name in values[key]:
                    check_name(name, kind.names, f"key of {key}")
        return values

    def _scenes(
        self, tables: Sequence[Mapping[str, Any]], seed: int, adds_noise: bool
    ) -> tuple[ExperimentScene, ...]:
        scenes = []
        for number, table in enumerate(tables, start=1):
            with self._place(f"[[scenes]] {number}"):
                scenes.append(self._scene({"seed": seed, **table}, adds_noise))
                _check_new_name(table, tables[: number - 1])
        unnamed = [
            table["cube"] for table, scene in zip(tables, scenes, strict=True) if not scene.name
        ]
        defaults = iter(scene_names([self._folder / cube for cube in unnamed]))
        names = distinct_names(scene.name or next(defaults) for scene in scenes)
        return tuple(replace(scene, name=name) for scene, name in zip(scenes, names, strict=True))

    def _scene(self, table: Mapping[str, Any], adds_noise: bool) -> ExperimentScene:
        values = self._checked_table(table, _SCENE_KEYS)
        name = one_line(values.pop("name", ""))
        cube = values.pop("cube", None)
        truth = values.pop("truth", None)
        simulation = values.pop("simulate", None)
        if (cube is None) == (simulation is None):
            raise HsuError("A scene needs either cube or simulate, and not both.")
        if simulation is not None and truth:
            raise HsuError("A simulated scene has its own truth, so leave truth out.")
        in_file = Request.from_keywords(**values).with_paths(self._folder.joinpath)
        known = {key: getattr(in_file, key) for key in values if key in options_of(Request)}
        request = Request.from_keywords(
            in_file.settings, in_file.options, **{**known, **self.options}
        )
        if simulation is not None:
            recipe = self._recipe(simulation, request.settings.seed, adds_noise)
            return ExperimentScene(name or "simulated", recipe, request)
        source = CubeInput.open(self._folder / cube, request.options)
        return ExperimentScene(name, source, request, self._folder / truth if truth else None)

    def _recipe(self, table: Any, seed: int, adds_noise: bool) -> Recipe:
        """Return the first trial's recipe. It has no noise by default if the trials add theirs."""
        table = validate_value(dict[str, Any], table, "simulate")
        values = self._checked_table(table, _SIMULATE_KEYS)
        if reference := values.pop("from", values.get("reference")):
            values["reference"] = self._folder / reference
        if "snr" in values:
            snr, *other_levels = values["snr"]
            if other_levels:
                raise HsuError("simulate takes one snr. List several at the top of the file.")
            values["snr"] = math.inf if snr is None else snr
            if adds_noise and snr is not None:
                text = f"A scene is simulated with noise at {snr:g} dB, and each snr adds to that."
                announce([Note(text)])
        elif adds_noise:
            values["snr"] = math.inf
        values.setdefault("seed", _SCENE_SEED_OFFSET + seed)
        shape = {key: values.pop(key, None) for key in ("materials", "size", "rank")}
        return Recipe.from_options(shape, **values)

    def _method(self, table: Mapping[str, Any]) -> ComparedMethod:
        kinds = [kind for kind in _METHOD_KEYS if kind in table]
        # The other keys of a function or a command are passed to it, whatever they are called.
        outside_kinds = [kind for kind in kinds if kind in ("function", "command")]
        kinds = outside_kinds or kinds
        if len(kinds) != 1:
            known = [*_EVERY_METHODS_KEYS, *(key for keys in _METHOD_KEYS.values() for key in keys)]
            for key in table:
                check_name(key, dict.fromkeys(known), "key")
            raise HsuError("A method needs exactly one of method, function, command and results.")
        keys = {**_EVERY_METHODS_KEYS, **_METHOD_KEYS[kinds[0]]}
        if outside_kinds:
            keys = dict.fromkeys(table) | keys
        values = self._checked_table(table, keys)
        name = one_line(values.pop("name", ""))
        values.pop("max", None)
        if kinds == ["method"]:
            return self._built_in_method(name, values)
        if kinds == ["results"]:
            if not (paths := tuple(self._folder / path for path in as_paths(values["results"]))):
                raise HsuError("results must list at least one path.")
            return SavedResults(name or short_name(paths[0]), paths, values.get("scene"))
        if kinds == ["function"]:
            text = values.pop("function")
            function = absolute_function(text, self._folder)
            method = ExternalMethod(
                name=name or text, function=function, keywords=values, folder=self._folder
            )
        else:
            command = _command_words(values.pop("command"))
            method = ExternalMethod(
                name=name or Path(command[0]).stem,
                command=command,
                keywords=values,
                folder=self._folder,
            )
        method.check()
        return method

    def _built_in_method(self, name: str, values: dict[str, Any]) -> BuiltInMethod:
        start = None
        if values.get("init", "spa") not in get_args(Init):
            start = self._folder / values["init"]
            if not start.exists() and start.name == values["init"] and not start.suffix:
                check_name(values["init"], get_args(Init), "start")
            del values["init"]
        settings = values | method_settings(values["method"])
        method = Settings(**settings).algorithm
        if start and "init" not in method.options:
            raise HsuError(f"{method.name} cannot take init.")
        used = {"method", "seed", "weights", *MIXING_SETTINGS, *method.options}
        unused = [key for key in settings if key not in used]
        unused += [key for key in settings.get("weights", ()) if key not in method.weights]
        name = name or values["method"]
        announce(warning("unused-option", f"{name} does not use {key}.") for key in unused)
        from_flags = {key: self.options[key] for key in settings if key in self.options}
        if "weights" in from_flags:
            from_flags["weights"] = settings["weights"] | Settings(**from_flags).weights
        return BuiltInMethod(name, settings | from_flags, start)


def _list_of_tables(top: Mapping[str, Any], key: str) -> list[dict[str, Any]]:
    tables = top.get(key, [])
    if not (isinstance(tables, list) and all(isinstance(table, dict) for table in tables)):
        raise HsuError(f"Each of the {key} must be a table that begins with [[{key}]].")
    return tables


def _check_new_name(table: Mapping[str, Any], earlier: Iterable[Mapping[str, Any]]) -> None:
    if "name" in table and any(other.get("name") == table["name"] for other in earlier):
        raise HsuError(f"An earlier table has the name {table['name']!r} too. Choose another.")


def _command_words(command: Any) -> tuple[str, ...]:
    is_list = isinstance(command, list) and all(type(word) in (str, int, float) for word in command)
    if not (is_list and command):
        raise HsuError(
            'command must be a list of words, since no shell splits it: ["octave", "run.m", '
            '"{cube}", "{output}"].'
        )
    return tuple(map(str, command))
