"""A command whose help lists its options by task."""

from __future__ import annotations

from typing import Any

from typer.core import TyperCommand

from hsu_cli.options.kinds import Group

_FEW = 12  # So many parameters read well as one list.


def sections(parameters: list[Any]) -> dict[str, list[Any]]:
    """Return a command's arguments and options under their headings."""
    found: dict[str, list[Any]] = {heading: [] for heading in ("Arguments", "Options", *Group)}
    for own in parameters:
        group = Group.OUTPUT if own.name == "help" else getattr(own, "rich_help_panel", None)
        heading = group if group and len(parameters) > _FEW else "Options"
        found["Arguments" if own.param_type_name == "argument" else heading].append(own)
    return {heading: listed for heading, listed in found.items() if listed}


class GroupedCommand(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        for heading, listed in sections(self.get_params(ctx)).items():
            with formatter.section(heading):
                formatter.write_dl(
                    [(own.metavar, own.help) for own in listed]
                    if heading == "Arguments"
                    else [own.get_help_record(ctx) for own in listed]
                )

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [*(own.metavar for own in sections(self.params).get("Arguments", ())), "[OPTIONS]"]
