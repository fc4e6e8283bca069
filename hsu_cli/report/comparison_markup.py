"""The tables of a comparison as Markdown and as LaTeX, in which no name can act as markup."""

from __future__ import annotations

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Sequence
from decimal import Decimal

from hsu_cli.report.comparison_table import (
    Block,
    Cell,
    Number,
    Table,
    printable_line,
    split_columns,
)

# LaTeX's sizes are counted in characters of \footnotesize, which are about 4 points wide.
_PAGE_WIDTH = 116  # The 6.5 inches of text that a journal's page has at the least.
_COLUMN_GAP = 2
_LABEL_WIDTH = 40  # A longer label is wrapped.
_STAND_IN_WIDTH = 10  # Of a code such as [U+6C34], whose capitals are wide.
_LINES_PER_FLOAT = 48  # A float cannot break across pages, so a longer table is continued.
_NOTE_LENGTH = 460  # Characters. A longer reason for a failure is whole only in the other files.
_PLAIN_EXPONENTS = range(-3, 5)  # Numbers of these orders are written with no power of ten.
_LATEX_ESCAPES = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{character: "{" + character + "}" for character in "[]*"},  # Else they would extend a `\\`.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\texttt{\char18}",
}
_GREEK_LETTERS = "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"  # Those that TeX has as symbols.
_LATEX_OPENING = "% Written by hsu compare. \\input this file, with \\usepackage{booktabs}.\n"
_LATEX_LETTER_COMMAND = r"""% \hsuletter sets a letter, or a stand-in if pdfLaTeX lacks it.
\DeclareRobustCommand{\hsuletter}[2]{\ifdefined\Umathchar#1\else
  \ifcsname u8:\detokenize{#1}\endcsname{\def\TextSymbolUnavailable##1{#2}#1}\else#2\fi\fi}
"""


def markdown_tables(tables: Sequence[Table]) -> str:
    """Return the tables, each followed by its caption, under the scenes' names if they differ."""
    has_several_scenes = len({table.scene for table in tables}) > 1
    paragraphs = []
    previous_scene = None
    for table in tables:
        if has_several_scenes and table.scene != previous_scene:
            paragraphs.append(f"## {_markdown_text(table.scene)}")
        previous_scene = table.scene
        for block in table.blocks:
            if block.title:
                paragraphs.append(f"### {block.title}")
            lines = [list(map(_markdown_cell, row)) for row in (table.header, *block.rows)]
            lines.insert(1, ["---"] * len(table.header))
            paragraphs.append("\n".join(f"| {' | '.join(line)} |" for line in lines))
            paragraphs += map(_markdown_paragraph, block.notes)
        caption = " ".join([table.caption, *table.explain_marks("Bold", "†")])
        paragraphs += map(_markdown_paragraph, [caption, *table.notes])
    return "\n\n".join(paragraphs) + "\n"


def _markdown_text(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&!$~#])", r"\\\1", printable_line(text))


def _markdown_paragraph(text: str) -> str:
    """Escape text, and also the start of it that would open a list."""
    return re.sub(r"^(\d*)([-+.)])", r"\1\\\2", _markdown_text(text))


def _markdown_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        return _markdown_text(cell)
    text = f"**{cell}**" if cell.is_best else str(cell)
    return f"{text} †" if cell.is_within_noise else text


def latex_tables(tables: Sequence[Table]) -> str:
    """Return booktabs floats, for a document to `\\input`."""
    floats = "\n".join(text for table in tables for text in _latex_floats(table))
    letter_command = "" if floats.isascii() else _LATEX_LETTER_COMMAND
    return _LATEX_OPENING + letter_command + floats


def _latex_floats(table: Table) -> Iterator[str]:
    """Yield a table as floats that fit a page. Columns beyond its width go in a panel below."""
    rows = [table.header, *(row for block in table.blocks for row in block.rows)]
    widths = [max(map(_latex_width, column)) for column in zip(*rows, strict=True)]
    widths[0] = min(widths[0], _LABEL_WIDTH)
    panels = split_columns([width + _COLUMN_GAP for width in widths], _PAGE_WIDTH)
    caption = " ".join(
        [
            _latex_text(f"{table.scene}. {table.caption}"),
            *map(_latex_text, table.explain_marks("Bold", "A dagger")),
        ]
    )
    pages = _share_among_pages(table.blocks, len(panels))
    for blocks in pages:
        continued = "" if blocks is pages[0] else " Continued."
        lines = [
            r"\begin{table*}[tp]",
            # The short caption keeps the names out of the list of tables.
            rf"\caption[Comparison of methods]{{{caption}{continued}}}",
            r"\footnotesize\setlength{\tabcolsep}{4pt}",
        ]
        for columns in panels:
            lines += _latex_panel(table.header, blocks, columns)
        for note in (*(note for block in blocks for note in block.notes), *table.notes):
            text = _latex_text(textwrap.shorten(note, _NOTE_LENGTH))
            lines.append(rf"\par\smallskip\noindent {text}")
        yield "\n".join([*lines, r"\end{table*}", ""])


def _share_among_pages(blocks: Sequence[Block], panels: int) -> list[list[Block]]:
    pages: list[list[Block]] = [[]]
    for block in (part for whole in blocks for part in _parts_that_fit(whole, panels)):
        lines = sum(_count_lines(member, panels) for member in (*pages[-1], block))
        if pages[-1] and lines > _LINES_PER_FLOAT:
            pages.append([])
        pages[-1].append(block)
    return pages


def _parts_that_fit(block: Block, panels: int) -> list[Block]:
    """Halve a block until each part fits a page."""
    if _count_lines(block, panels) <= _LINES_PER_FLOAT or len(block.rows) == 1:
        return [block]
    rows = len(block.rows) // 2
    notes = len(block.notes) // 2
    first = Block(block.title, block.rows[:rows], block.notes[:notes])
    second = Block(block.title, block.rows[rows:], block.notes[notes:])
    return _parts_that_fit(first, panels) + _parts_that_fit(second, panels)


def _count_lines(block: Block, panels: int) -> int:
    """Count a block's lines: its title and its rows in each panel, and its notes."""
    rows = sum(math.ceil(_latex_width(row[0]) / _LABEL_WIDTH) for row in block.rows)
    notes = sum(math.ceil(min(len(note), _NOTE_LENGTH) / _PAGE_WIDTH) for note in block.notes)
    return (1 + rows) * panels + notes


def _latex_panel(
    header: Sequence[str], blocks: Sequence[Block], columns: Sequence[int]
) -> list[str]:
    def format_row(cells: Sequence[Cell]) -> str:
        return " & ".join(_latex_cell(cells[column]) for column in columns) + r" \\"

    lines = [
        r"\par\medskip\noindent\makebox[\linewidth]{%",
        rf"\begin{{tabular}}{{l{'c' * (len(columns) - 1)}}}",
        r"\toprule",
        format_row(header),
    ]
    for block in blocks:
        lines.append(r"\midrule")
        if block.title:
            title = _latex_text(block.title)
            lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\emph{{{title}}}}} \\")
        lines += map(format_row, block.rows)
    return [*lines, r"\bottomrule", r"\end{tabular}}"]


def _latex_width(cell: Cell) -> int:
    """Return the most that a cell takes, which is with a stand-in for every letter beyond ASCII."""
    return sum(1 if letter.isascii() else _STAND_IN_WIDTH for letter in str(cell))


def _latex_cell(cell: Cell) -> str:
    if isinstance(cell, str):
        text = _latex_text(cell)
        if _latex_width(cell) > _LABEL_WIDTH:
            return rf"\parbox[t]{{{_LABEL_WIDTH // 2}em}}{{\raggedright {text}\strut}}"
        return text
    formula = _latex_number(cell)
    text = rf"{{\boldmath${formula}$}}" if cell.is_best else f"${formula}$"
    return text + r"$\,^\dagger$" if cell.is_within_noise else text


def _latex_number(number: Number) -> str:
    """Return a mean and its deviation as a formula, with one power of ten for both if needed."""
    exponent = math.floor(math.log10(abs(number.rounded))) if number.value else 0
    if exponent in _PLAIN_EXPONENTS:
        exponent = 0
    value = Decimal(f"{number.value:.{number.digits - 1}e}").scaleb(-exponent)
    formula = f"{value:f}" if value else "0"
    if number.deviation is not None:
        deviation = Decimal(number.deviation).scaleb(-exponent)
        places = len(formula.partition(".")[2])  # As many as the mean has.
        formula += rf" \pm {deviation:.{places}f}"
        if exponent:
            formula = f"({formula})"
    return rf"{formula}{{\times}}10^{{{exponent}}}" if exponent else formula


def _latex_text(text: str) -> str:
    letters = unicodedata.normalize("NFC", printable_line(text))
    escaped = "".join(map(_latex_letter, letters))
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)  # These would join as ligatures.


def _latex_letter(letter: str) -> str:
    if letter.isascii():
        return _LATEX_ESCAPES.get(letter, letter)
    if letter in _GREEK_LETTERS:
        name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
        stand_in = f"$\\{name.title() if letter.isupper() else name.lower()}$"
    else:
        stand_in = rf"[U+{ord(letter):04X}]\allowbreak"
    return rf"\hsuletter{{{letter}}}{{{stand_in}}}"
