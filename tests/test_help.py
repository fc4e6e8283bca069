"""`--help` is short, and `--help-all` and the man pages leave nothing out."""

import re

import pytest

from hsu_cli.commands.app import command_line
from hsu_cli.commands.manual import man_pages
from hsu_cli.options.kinds import Group
from hsu_cli.options.request import OPTIONS

COMMANDS = command_line().commands
every_command = pytest.mark.parametrize("name", COMMANDS)


@pytest.fixture(autouse=True)
def eighty_columns(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")


def listed_flags(text):
    return re.findall(r"^  (?:-\w, )?(--[\w-]+)(?: [^a-z ]\S*| \S+\|\S+)?(?:  |$)", text, re.M)


def long_flags(name):
    parameters = COMMANDS[name].params
    return {flag for parameter in parameters for flag in parameter.opts if flag.startswith("--")}


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_fits_in_70_lines_of_80_columns(hsu, name):
    lines = hsu(f"{name} --help").out.splitlines()
    assert len(lines) <= 70
    assert max(map(len, lines)) <= 80


@every_command
def test_every_option_is_in_the_full_help_and_the_man_page(hsu, name):
    text = hsu(name, "--help-all").out
    assert set(listed_flags(text)) == {"--help", *long_flags(name)}
    page = man_pages()[f"hsu-{name}.1"].replace("\\-", "-")
    assert set(re.findall(r"^\\fB(?:-\w, )?(--[\w-]+)", page, re.M)) == long_flags(name)
    for parameter in COMMANDS[name].params:
        assert "".join(parameter.help.split()) in "".join(text.split())


@every_command
def test_help_that_hides_options_says_where_they_are(hsu, name):
    text = hsu(name, "--help").out
    hides_options = not long_flags(name) <= set(listed_flags(text))
    assert text.endswith(f"--help-all, or man hsu-{name}.\n") == hides_options


def test_unmix_shows_the_three_ways_to_give_spectra_and_no_solver_option(hsu):
    text = hsu("unmix --help").out
    assert re.search(r"--endmembers .*fixed.*\n  --library .*name.*\n  --init .*guess.*\n\n", text)
    solver = {option.flags[0] for option in OPTIONS.values() if option.group == Group.SOLVER}
    assert "--tv" in solver
    assert not solver & set(listed_flags(text))


def test_the_full_help_opens_with_examples_and_ends_with_the_solver(hsu):
    text = hsu("unmix --help-all").out
    landmarks = ["Examples:", *(f"\n{group}:" for group in Group)]
    assert sorted(landmarks, key=text.index) == landmarks


def test_edit_puts_labelling_first(hsu):
    assert listed_flags(hsu("edit --help").out)[:2] == ["--label", "--labels"]


def test_the_five_main_commands_come_first(hsu):
    names = re.findall(r"^  ([a-z-]+)  ", hsu("--help").out, re.M)
    assert names[:5] == ["unmix", "estimate-r", "init-spa", "evaluate", "compare"]


def test_the_full_help_of_hsu_has_that_of_every_command(hsu):
    text = hsu("--help-all").out
    assert all(hsu(name, "--help-all").out in text for name in COMMANDS)


def test_a_hidden_option_is_suggested_and_completed(hsu):
    assert "--sparsity" in hsu("unmix cube -o out --sparsty 1", status=2).err
    unmix = COMMANDS["unmix"]
    context = unmix.make_context("unmix", [], resilient_parsing=True)
    assert [item.value for item in unmix.shell_complete(context, "--spar")] == ["--sparsity"]
