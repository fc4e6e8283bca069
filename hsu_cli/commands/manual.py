"""Man pages from the commands' own help: `python -m hsu_cli.commands.manual man`."""

from __future__ import annotations

import inspect
import sys
from pathlib import Path
from typing import Any

from hsu_cli.commands import app
from hsu_cli.commands.help import command_sections, help_sections, synopsis, term
from hsu_cli.version import __version__

EXIT_STATUSES = {
    "0": "Done.",
    "1": "A --max was exceeded, or a scene of a batch failed.",
    "2": "Bad usage or input, or output that cannot be written.",
    "129, 130, 143": "Stopped by a terminal that closed, by Ctrl-C, or by SIGTERM.",
}


def man_pages() -> dict[str, str]:
    """Return the text of each page by its file name."""
    root = app.command_line()
    commands = {"hsu": root} | {f"hsu {name}": command for name, command in root.commands.items()}
    titles = [name.replace(" ", "-") for name in commands]
    return {
        f"{title}.1": _page(name, title, command, [other for other in titles if other != title])
        for title, (name, command) in zip(titles, commands.items(), strict=True)
    }


def _page(name: str, title: str, command: Any, see_also: list[str]) -> str:
    """Return one command's page in roff."""
    summary, *paragraphs = inspect.cleandoc(command.help).split("\n\n")
    lines = [f'.TH {title.upper()} 1 "" "hsu {__version__}" "hsu manual"', ".nh", ".ad l"]
    lines += [".SH NAME", f"{_escape(title)} \\- {_escape(summary.rstrip('.'))}"]
    lines += [".SH SYNOPSIS", f".B {_escape(name)}", _escape(" ".join(synopsis(command)))]
    lines += [".SH DESCRIPTION", _escape(summary)]
    verbatim_sections = []
    for paragraph in paragraphs:
        if paragraph.startswith("\b"):  # Typer's mark for text that is not wrapped: the examples.
            _, heading, *body = paragraph.split("\n")
            verbatim_sections += [f".SH {heading.rstrip(':').upper()}", ".nf"]
            verbatim_sections += [*(_escape(line[2:]) for line in body), ".fi"]
        else:
            lines += [".PP", _escape(" ".join(paragraph.split()))]
    if hasattr(command, "commands"):
        for heading, summaries in command_sections(command).items():
            lines += _section(heading.upper(), summaries)
    for heading, parameters in help_sections(command, command.params).items():
        entries = {term(parameter): parameter.help or "" for parameter in parameters}
        lines += _section(heading.upper(), entries)
    lines += verbatim_sections
    lines += _section("EXIT STATUS", EXIT_STATUSES)
    lines += [".SH SEE ALSO", ",\n".join(f"\\fB{_escape(other)}\\fR(1)" for other in see_also)]
    return "\n".join(lines) + "\n"


def _section(heading: str, entries: dict[str, str]) -> list[str]:
    lines = [f".TP\n\\fB{_escape(name)}\\fR\n{_escape(text)}" for name, text in entries.items()]
    return [f".SH {heading}", *lines] if lines else []


def _escape(text: str) -> str:
    """Escape text so that roff prints it as it is."""
    escaped = text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq").replace("`", "")
    return "\\&" + escaped if escaped.startswith(".") else escaped


if __name__ == "__main__":
    for file_name, page in man_pages().items():
        (Path(sys.argv[1]) / file_name).write_text(page, encoding="utf-8")
