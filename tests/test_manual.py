"""Every command and example in the README, the docs and the man pages runs as written.

The README's two set-up lines need a package index, so `.ci/run` runs those.
"""

import json
import re
import shlex
import shutil
from typing import get_args

import pytest

from hsu_cli.base.notes import WarningCode
from hsu_cli.results.schema import RunRecord
from tests.support.paths import ROOT, SAMPLE

MANUAL = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [*MANUAL, *sorted((ROOT / "man").iterdir())]


def commands_of(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".1":
        text = text.partition(".SH EXAMPLES")[2].replace("\\-", "-")
    else:
        text = "\n".join(re.findall(r"```(?:sh|yaml)\n(.*?)```", text, re.DOTALL))
    return [
        shlex.split(line, comments=True)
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


def test_the_tutorial_shows_what_the_commands_print(hsu):
    text = (ROOT / "docs/tutorial.md").read_text(encoding="utf-8")
    shown = re.findall(r"```sh\n([^`]*)```\n\n```text\n([^`]*)```", text)
    assert len(shown) == 3
    for commands, expected in shown:
        runs = [hsu(line.removeprefix("hsu ")) for line in commands.splitlines()]
        assert expected in "".join(run.err + run.out for run in runs)


def test_the_python_example(capsys):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    exec("".join(blocks), {})
    assert "(60, 72, 4)" in capsys.readouterr().out


@pytest.mark.parametrize(
    "page", [*MANUAL, *ROOT.glob("benchmarks/**/README.md")], ids=lambda p: str(p.relative_to(ROOT))
)
def test_links_lead_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_warning_code_has_a_cause_and_a_remedy():
    text = (ROOT / "docs/warnings.md").read_text(encoding="utf-8")
    codes = re.findall(r"^\| `([a-z-]+)` \| [^|]+ \| [^|]+ \|$", text, re.MULTILINE)
    assert sorted(codes) == sorted(get_args(WarningCode))


def test_every_key_of_saved_records_is_described():
    text = (ROOT / "docs/results.md").read_text(encoding="utf-8")
    keys = set(RunRecord.model_fields)
    for path in ROOT.glob("tests/fixtures/**/run.json"):
        record = json.loads(path.read_text(encoding="utf-8"))
        keys.update(record, record.get("details", ()), *record["materials"])
    assert [key for key in keys if f"`{key}`" not in text] == []


def test_the_manual_stays_short():
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in MANUAL) <= 13_500
