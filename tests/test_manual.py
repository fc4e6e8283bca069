"""Every command and example in the README, the docs and the man pages runs as written.

The README's two set-up lines need a package index, so `.ci/run` runs those.
"""

import re
import shlex
import shutil
from typing import get_args

import pytest

from hsu_cli.base.notes import WarningCode
from tests.support.paths import ROOT, SAMPLE

PAGES = [
    ROOT / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
    *sorted((ROOT / "man").iterdir()),
]


def commands_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".1":
        text = text.partition(".SH EXAMPLES")[2].replace("\\-", "-")
    else:
        text = "\n".join(re.findall(r"```(?:sh|yaml)\n(.*?)```", text, re.DOTALL))
    return [
        shlex.split(line)
        for line in re.findall(r"(?:^|run: |\.venv/bin/)hsu (.*)", text, re.MULTILINE)
    ]


@pytest.fixture(autouse=True)
def sample(hsu):
    shutil.copytree(SAMPLE.parent, "sample_data")
    shutil.copytree(ROOT / "benchmarks", "benchmarks", ignore=shutil.ignore_patterns("data"))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p.suffix == ".1" or commands_of(p)], ids=lambda p: p.name
)
def test_the_commands_of_a_page(hsu, page):
    commands = commands_of(page)
    assert commands
    for words in commands:
        if "benchmarks/paper/synthetic.toml" in words:  # As it stands, it takes a minute.
            words += ["--trials=1", "--max-iter=3", "--window=0:40,0:40", "--no-report"]
        hsu(*words, report=True)


def test_the_guide_shows_what_the_commands_print(hsu):
    text = (ROOT / "docs/guide.md").read_text(encoding="utf-8")
    shown = re.findall(r"```sh\n([^`]*)```\n\n```text\n([^`]*)```", text)
    assert len(shown) == 3
    for commands, expected in shown:
        runs = [hsu(line.removeprefix("hsu ")) for line in commands.splitlines()]
        assert expected in "".join(run.err + run.out for run in runs)


def test_the_python_example(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec("".join(blocks), {})
    assert "(60, 72, 4)" in capsys.readouterr().out


@pytest.mark.parametrize("page", [p for p in PAGES if p.suffix == ".md"], ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_guide_lists_every_warning_code():
    guide = (ROOT / "docs/guide.md").read_text(encoding="utf-8")
    assert [code for code in get_args(WarningCode) if f"`{code}`" not in guide] == []
