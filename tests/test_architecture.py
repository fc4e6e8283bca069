"""The rules for imports and folders."""

import ast
import re
from collections import Counter
from graphlib import TopologicalSorter

import pytest

from tests.support.paths import ROOT

PACKAGES = ["version", "base", "options", "numerics", "spectra", "runtime", "io", "methods"]
PACKAGES += ["results", "report", "pipeline", "analysis", "api", "commands"]


def imports(folder="hsu_cli", of=("hsu_cli.",)):
    """Return a folder's modules, each with all that it imports from some packages."""

    def imported(node):
        if isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)

    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): {
            name
            for node in ast.walk(ast.parse(path.read_bytes()))
            for name in imported(node)
            if name.startswith(of)
        }
        for path in (ROOT / folder).rglob("[!_]*.py")
    }


def test_no_import_cycle():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index("hsu_cli.methods.gradpapa.solver") < order.index("hsu_cli.methods.auto.fit")


def test_a_package_imports_only_from_those_before_it():
    def level(module):
        return PACKAGES.index(module.split(".")[1])

    pairs = [(module, name) for module, names in imports().items() for name in names]
    assert [(module, name) for module, name in pairs if level(name) > level(module)] == []


@pytest.mark.parametrize(
    ("package", "forbidden"),
    [
        ("hsu_cli.methods.", r"hsu_cli\.(io|runtime)\b"),
        (
            "hsu_cli.methods.gradpapa.",
            r"hsu_cli\.methods\.(auto|baselines|count|mixing|supervised)",
        ),
    ],
)
def test_the_methods_work_on_arrays_and_the_paper_stands_alone(package, forbidden):
    used = {name for module, names in imports().items() if package in module for name in names}
    assert used
    assert [name for name in used if re.match(forbidden, name)] == []


def test_a_test_imports_no_other_test_and_no_benchmark():
    used = set().union(*imports("tests", ("tests.", "benchmarks")).values())
    assert [name for name in used if not name.startswith("tests.support")] == []


def test_no_folder_holds_more_modules_than_a_reader_can_survey():
    modules = (path for top in ("hsu_cli", "tests") for path in (ROOT / top).rglob("[!_]*.py"))
    counts = Counter(path.parent for path in modules)
    assert {folder: count for folder, count in counts.items() if count > 20} == {}
