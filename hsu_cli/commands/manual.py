"""Man pages from the commands' own help: `python -m hsu_cli.commands.manual man`."""

from __future__ import annotations

import inspect
import sys
from pathlib import Path
from typing import Any

from hsu_cli.commands import app
from hsu_cli.commands.flags import sections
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
    pages = {name: name.replace(" ", "-") for name in commands}
    return {
        f"{pages[name]}.1": _page(name, command, [p for n, p in pages.items() if n != name])
        for name, command in commands.items()
    }


def _page(name: str, command: Any, others: list[str]) -> str:
    title = name.replace(" ", "-")
    summary, *paragraphs = inspect.cleandoc(command.help).split("\n\n")
    blocks = [p.split("\n")[1:] for p in paragraphs if p.startswith("\b")]
    lines = [f'.TH {title.upper()} 1 "" "hsu {__version__}" "hsu manual"', ".nh", ".ad l"]
    lines += [".SH NAME", f"{_roff(title)} \\- {_roff(summary.rstrip('.'))}"]
    lines += [
        ".SH SYNOPSIS",
        f".B {_roff(name)}",
        _roff(_synopsis(command)),
    ]
    lines += [".SH DESCRIPTION", _roff(summary)]
    for paragraph in paragraphs:
        if not paragraph.startswith("\b"):
            lines += [".PP", _roff(" ".join(paragraph.split()))]
    subcommands = getattr(command, "commands", {}).items()
    lines += _section("COMMANDS", {n: c.help.split("\n")[0] for n, c in subcommands})
    for heading, listed in sections(command.params).items():
        lines += _section(heading.upper(), {_term(p): p.help or "" for p in listed})
    for heading, *body in blocks:
        lines += [f".SH {heading.rstrip(':').upper()}", ".nf", *(_roff(b[2:]) for b in body), ".fi"]
    lines += _section("EXIT STATUS", EXIT_STATUSES)
    lines += [".SH SEE ALSO", ",\n".join(f"\\fB{_roff(other)}\\fR(1)" for other in others)]
    return "\n".join(lines) + "\n"


def _synopsis(command: Any) -> str:
    required = [_term(p).replace(f", {p.opts[-1]}", "") for p in command.params if p.required]
    return " ".join(
        [*required, "[OPTIONS]", *(["COMMAND"] if hasattr(command, "commands") else [])]
    )


def _term(parameter: Any) -> str:
    """Return an argument's name, or an option's flags and value."""
    flags = ", ".join(flag for flag in parameter.opts if flag.startswith("-"))
    return f"{flags} {parameter.metavar or ''}".strip()


def _section(heading: str, entries: dict[str, str]) -> list[str]:
    lines = [f".TP\n\\fB{_roff(term)}\\fR\n{_roff(text)}" for term, text in entries.items()]
    return [f".SH {heading}", *lines] if lines else []


def _roff(text: str) -> str:
    escaped = text.replace("\\", "\\e").replace("-", "\\-").replace("'", "\\(aq").replace("`", "")
    return "\\&" + escaped if escaped.startswith(".") else escaped


if __name__ == "__main__":
    for file_name, page in man_pages().items():
        (Path(sys.argv[1]) / file_name).write_text(page, encoding="utf-8")
