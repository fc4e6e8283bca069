"""The layout of `--help`, which has the common options, and of `--help-all`, which has them all."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup

from hsu_cli.options.kinds import Group

_MAX_UNGROUPED = 14  # So few parameters read well in full and as one list, without headings.
_SHOW_ALL = "hsu.help_all"  # The key in a context's `meta` that asks for the full help.


@dataclass(frozen=True)
class Listing:
    """Where the help lists an option. Typer carries it as the option's `rich_help_panel`.

    Attributes:
        group: Its heading. An option with none comes first.
        common: Whether `--help` shows it, with the first sentence of its text.
    """

    group: Group | None = None
    common: bool = False


def _listing(parameter: Any) -> Listing:
    """Return a parameter's listing. Arguments and Typer's own `--help` declare none."""
    if parameter.param_type_name == "argument":
        return Listing(common=True)
    return parameter.rich_help_panel or Listing(Group.OUTPUT)


def help_sections(command: Any, parameters: list[Any]) -> dict[str, list[Any]]:
    """Return some of a command's arguments and options under their headings."""
    sections: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", "Options", *Group)}
    for parameter in parameters:
        if parameter.param_type_name == "argument":
            heading = "Arguments"
        elif _is_small(command):
            heading = "Options"
        else:
            heading = _listing(parameter).group or "Options"
        sections[heading].append(parameter)
    return {heading: members for heading, members in sections.items() if members}


def _is_small(command: Any) -> bool:
    return len(command.params) <= _MAX_UNGROUPED


def term(parameter: Any) -> str:
    """Return an argument's name, or an option's flags and value."""
    flags = sorted((flag for flag in parameter.opts if flag.startswith("-")), key=len)
    return f"{', '.join(flags)} {parameter.metavar or ''}".strip()


def synopsis(command: Any) -> list[str]:
    """Return what a command requires, with the short form of each flag."""
    required = (parameter for parameter in command.params if parameter.required)
    words = [term(parameter).replace(f", {parameter.opts[-1]}", "") for parameter in required]
    words.append("[OPTIONS]")
    if hasattr(command, "commands"):
        words.append("COMMAND")
    return words


def first_sentence(text: str) -> str:
    return re.split(r"(?<=\.) ", text, maxsplit=1)[0]


def show_full_help(context: typer.Context, requested: bool) -> None:
    """Print a command's full help, and that of any subcommands. This is --help-all's callback."""
    if not requested or context.resilient_parsing:  # The latter holds during shell completion.
        return
    context.meta[_SHOW_ALL] = True
    print(context.get_help())
    for name, command in getattr(context.command, "commands", {}).items():
        print(f"\n\n{command.context_class(command, parent=context, info_name=name).get_help()}")
    raise typer.Exit


class GroupedCommand(TyperCommand):
    """A command whose help lists its options under headings, and its arguments first in usage."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        in_full = _is_small(self) or ctx.meta.get(_SHOW_ALL)
        shown = [each for each in self.get_params(ctx) if in_full or _listing(each).common]
        for heading, parameters in help_sections(self, shown).items():
            is_whole = in_full or heading == "Arguments"
            entries = [
                (term(each), each.help if is_whole else first_sentence(each.help))
                for each in parameters
            ]
            with formatter.section(heading):
                formatter.write_dl(entries)
        if not in_full:
            formatter.write_paragraph()
            formatter.write_text(f"Every option, in full: --help-all, or man hsu-{self.name}.")

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return synopsis(self)


def command_sections(group: Any) -> dict[str, dict[str, str]]:
    """Return each subcommand's summary by its name, under the headings of `hsu --help`."""
    sections: dict[str, dict[str, str]] = {}
    for name, command in group.commands.items():
        sections.setdefault(command.rich_help_panel, {})[name] = command.help.split("\n")[0]
    return sections


class GroupedCommands(TyperGroup):
    """The `hsu` command itself, whose help lists the subcommands under headings."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, summaries in command_sections(self).items():
            with formatter.section(heading):
                formatter.write_dl(list(summaries.items()))
        options: list[Any] = self.get_params(ctx)
        with formatter.section("Options"):
            formatter.write_dl([(term(option), option.help) for option in options])
        formatter.write_paragraph()
        formatter.write_text("A command's options: hsu COMMAND --help, or man hsu-COMMAND.")
