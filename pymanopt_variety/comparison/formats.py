"""One table as plain text, as HTML and as LaTeX."""

import html
import re
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

_WIDTH, _GAP = 80, 2
_LATEX = {
    **{sign: "\\" + sign for sign in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    # After the end of a row, these two would be read as its arguments.
    "[": "{[}",
    "*": "{*}",
    "–": "--",
}
_GREEK = re.compile(r"GREEK (SMALL|CAPITAL) LETTER (\w+)")
# The other capitals look like Latin letters, and have no command.
_CAPITALS = "Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
_EXPONENT = re.compile(r"(-?[\d.]+)e([+-]\d+)")


class Column(NamedTuple):
    """Where plain text is too wide, columns are left out from the highest ``spare``."""

    title: str
    cells: list[str]
    is_number: bool = True
    spare: int = 0


class Table(NamedTuple):
    """The first column names the rows."""

    columns: Sequence[Column]
    notes: Sequence[str]

    def text(self) -> str:
        """It adds nothing but ASCII, which a console can print in any code page."""
        columns = list(self.columns)
        while _width(columns) > _WIDTH and any(column.spare for column in columns):
            columns.remove(max(columns, key=lambda column: column.spare))
        room = min(_width(columns[:1]), _WIDTH - _GAP - _width(columns[1:]))
        lines = []
        for name, *cells in _lines(columns):
            if len(name) > room:  # It gets a line of its own.
                lines.append(shortened(name, _WIDTH))
            padded = (
                (cell.rjust if column.is_number else cell.ljust)(_width([column]))
                for cell, column in zip(cells, columns[1:], strict=True)
            )
            first = (name if len(name) <= room else "").ljust(room)
            lines.append((" " * _GAP).join([first, *padded]))
        notes = (textwrap.fill(note, _WIDTH) for note in self.notes)
        return "\n".join([*map(str.rstrip, lines), *notes]).replace("–", "-")

    def html(self) -> str:
        def line(tag: str, cells: Sequence[str]) -> str:
            inner = "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells)
            return f"<tr>{inner}</tr>"

        header, *rows = _lines(self.columns)
        body = "".join(line("td", row) for row in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        return f"<table><thead>{line('th', header)}</thead>{body}</table>{notes}"

    def latex(self) -> str:
        columns = [
            Column(
                _escaped(title),
                [(_typeset if is_number else _escaped)(cell) for cell in cells],
            )
            for title, cells, is_number, _ in self.columns
        ]
        header, *rows = (" & ".join(line) + r" \\" for line in _lines(columns))
        alignment = "".join("r" if column.is_number else "l" for column in self.columns)
        opening = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline", header, r"\hline"]
        return "\n".join([*opening, *rows, r"\hline", r"\end{tabular}", ""])


def rounded(value: float) -> str:
    """Three digits, and no exponent for a number that is short without one."""
    return f"{value:.0f}" if 100 <= value < 1e6 else f"{value:.3g}"


def shortened(text: str, width: int) -> str:
    """Both ends are kept, since names often differ only in a setting at the end."""
    if len(text) <= width:
        return text
    tail = (width - 3) // 2
    return f"{text[: width - 3 - tail]}...{text[len(text) - tail :]}"


def _lines(columns: Sequence[Column]) -> list[tuple[str, ...]]:
    return list(
        zip(*([column.title, *column.cells] for column in columns), strict=True)
    )


def _width(columns: Sequence[Column]) -> int:
    widths = (max(map(len, [column.title, *column.cells])) for column in columns)
    return sum(widths) + _GAP * (len(columns) - 1)


def _escaped(text: str) -> str:
    def sign(character: str) -> str:
        if greek := _GREEK.fullmatch(unicodedata.name(character, "")):
            name = greek[2].lower().replace("lamda", "lambda")
            if greek[1] == "SMALL":
                return "$o$" if name == "omicron" else f"$\\{name}$"
            if name.title() in _CAPITALS.split():
                return f"$\\{name.title()}$"
        return _LATEX.get(character, character)

    return "".join(map(sign, text))


def _typeset(cell: str) -> str:
    """Numbers go in math mode, with a power of ten in place of an e."""

    def number(word: str) -> str:
        if found := _EXPONENT.fullmatch(word):
            return rf"${found[1]} \times 10^{{{int(found[2])}}}$"
        return f"${word}$" if re.fullmatch(r"-?[\d.]+", word) else _escaped(word)

    return "--" if cell == "-" else "".join(map(number, re.split(r"([ ()–%])", cell)))
