"""What the source files of a method of one's own show, without running any of them."""

from __future__ import annotations

import ast
import os
import symtable
import sys
import sysconfig
from collections.abc import Collection, Iterator, Sequence
from difflib import get_close_matches
from importlib.machinery import PathFinder
from itertools import islice
from pathlib import Path

from hsu_cli.analysis.compare.external_child import package_root
from hsu_cli.base.errors import HsuError

_ARGUMENT_COUNT = 3  # The cube, the number of materials and the seed.
_SCRIPT_SUFFIXES = (".m", ".r", ".jl")  # Of languages whose scripts call the files around them.
_MATLAB_PROGRAMS = ("matlab", "octave")  # These find a function's file by its name alone.
_MAX_SEARCHED_FILES = 10_000  # A folder with more is no project, and takes long to search.
# Code that uses one of these may load files that its import statements do not name.
_DYNAMIC_IMPORTS = {"__import__", "exec", "importlib", "runpy"}


def check_function(file: Path, name: str, keywords: Collection[str]) -> None:
    """Refuse a file that lacks a function, or whose function cannot take these keywords."""
    if not file.is_file():
        raise HsuError(f"{file}, the file of the method {name}, is missing.", code="no-method")
    try:
        tree = ast.parse(file.read_bytes(), str(file))
        symbols = symtable.symtable(ast.unparse(tree), str(file), "exec").get_symbols()
    except (SyntaxError, ValueError) as error:
        raise HsuError(f"{file} is not valid Python: {error}.", code="no-method") from None
    defined = [symbol.get_name() for symbol in symbols if symbol.is_local()]
    imports_all = any(isinstance(node, ast.alias) and node.name == "*" for node in ast.walk(tree))
    if name not in defined and not imports_all:
        raise HsuError(
            f"{file} has no function {name!r}.{_suggestion(name, defined)}", code="no-method"
        )
    definitions = {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}
    definition = definitions.get(name)
    if definition and not definition.decorator_list and not definition.args.kwarg:
        positional = [*definition.args.posonlyargs, *definition.args.args]
        accepted = [node.arg for node in positional[_ARGUMENT_COUNT:] + definition.args.kwonlyargs]
        for keyword in keywords:
            if keyword not in accepted:
                raise HsuError(
                    f"{name} in {file} has no setting {keyword!r}.{_suggestion(keyword, accepted)}",
                    code="unknown-key",
                )


def python_sources(file: Path) -> list[Path] | None:
    """Return a file and all that it imports, installed packages aside. None if that is unknown."""
    search_path = [str(file.parent), str(package_root(file)), *sys.path]
    sources = [file]
    for source in sources:  # The list grows as imports are found.
        try:
            tree = ast.parse(source.read_bytes())
        except (SyntaxError, ValueError):
            return None
        if any(
            isinstance(node, ast.Name) and node.id in _DYNAMIC_IMPORTS for node in ast.walk(tree)
        ):
            return None
        for level, parts in _imported_modules(tree):
            folders = [str(source.parents[level - 1])] if level else search_path
            files = None if parts[0] in _DYNAMIC_IMPORTS else _module_files(parts, folders)
            if files is None and not level:
                return None
            sources += [imported for imported in files or () if imported not in sources]
        if any(imported.suffix != ".py" for imported in sources):  # A compiled module.
            return None
    return sources


def command_sources(words: Sequence[str], folder: Path) -> list[Path] | None:
    """Return the files that a command names, and those that its scripts may call.

    Return None for a command with no script in a known language, which may call anything.
    """
    named = named_files(words, folder)
    groups = [python_sources(file) for file in named if file.suffix == ".py"]
    groups += [
        _files_under(file.parent, file.suffix.lower())
        for file in named
        if file.suffix.lower() in _SCRIPT_SUFFIXES
    ]
    if Path(words[0]).name.lower().startswith(_MATLAB_PROGRAMS):
        groups.append(_files_under(folder, ".m"))
    if not groups or not all(groups):
        return None
    return named + [file for group in groups for file in group or ()]


def named_files(values: Collection[object], folder: Path) -> list[Path]:
    """Return the files that any of these values name, alone or as in --weights=FILE."""
    texts = [str(value) for value in values if isinstance(value, str | Path)]
    paths = [folder / name for text in texts for name in {text, text.partition("=")[2]}]
    # Unlike Path.is_file, this takes a word that is too long for a file's name.
    return sorted(filter(os.path.isfile, paths))


def _imported_modules(tree: ast.AST) -> Iterator[tuple[int, list[str]]]:
    """Yield each import's count of leading dots, and the parts of a name that may be a module."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((0, alias.name.split(".")) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = node.module.split(".") if node.module else []
            yield from ((node.level, [*package, alias.name]) for alias in node.names)


def _module_files(parts: Sequence[str], folders: Sequence[str]) -> list[Path] | None:
    """Return the files that importing a dotted name runs, or None if it is not to be found."""
    if parts[0] in (*sys.builtin_module_names, "hsu_cli"):
        return []
    files: list[Path] = []
    for depth, part in enumerate(parts):
        spec = PathFinder.find_spec(part, folders)
        if spec is None:
            return files if depth or part in sys.stdlib_module_names else None
        if spec.origin and _is_installed(Path(spec.origin)):
            break
        if spec.origin:
            files.append(Path(spec.origin))
        folders = [str(Path(folder, part)) for folder in folders]
    return files


def _is_installed(file: Path) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return in_packages or file.is_relative_to(sysconfig.get_path("stdlib"))


def _files_under(folder: Path, suffix: str) -> list[Path] | None:
    paths = list(islice(folder.rglob("*"), _MAX_SEARCHED_FILES))
    if len(paths) == _MAX_SEARCHED_FILES:
        return None
    return sorted(path for path in paths if path.suffix.lower() == suffix and path.is_file())


def _suggestion(name: str, known: Sequence[str]) -> str:
    nearest = get_close_matches(name, known, n=1)
    return f" Did you mean {nearest[0]!r}?" if nearest else ""
