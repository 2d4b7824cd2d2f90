"""Tables of numbers in text files, as programs, editors and spreadsheets save them."""

import csv
import json
import re
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from lieopt.support.arrays import Array

_WORD = re.compile(r"""[^\s,;|"']+""")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?", re.IGNORECASE)
_MISSING = re.compile(r"[+-]?(nan|inf)|n/?a|null|none|-|#.*", re.IGNORECASE)
# A spreadsheet's failed cell, such as #N/A, #DIV/0! or ####, starts no comment.
_COMMENT = re.compile(r"(?<!#)#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]).*")


@dataclass(frozen=True)
class Table:
    """The rows of numbers in a file, and the text above them.

    Attributes:
        path: The file, or a bag's topic.
        preamble: The titles, comments and header that come before the first row.
        separator: What stands between columns; `None` for white space.
        lines: Each row's line number.
        cells: Each row's text, with decimal points.
        places: Where each column stands in a line, if empty cells count too.
        entry: What the `lines` count.
    """

    path: Path | str
    preamble: list[str]
    separator: str | None
    lines: list[int]
    cells: list[list[str]]
    places: list[int]
    entry: str = "line"

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.cells[0])

    def values(self, columns: list[int]) -> Array:
        """The values in the `columns`, with NaN for any cell that is not a number."""
        return np.array([[_as_float(row[column]) for column in columns] for row in self.cells])

    def numbers(self, columns: list[int]) -> Array:
        """The values in the `columns`, which must be finite."""
        values = self.values(columns)
        for row, index in np.argwhere(~np.isfinite(values))[:1]:
            column = columns[index]
            wanted = f"a finite number{self.where([column])}"
            raise self.error(row, wanted, repr(self.cells[row][column][:40]))
        return values

    def missing(self, columns: list[int]) -> Array:
        """For each row, whether a cell in the `columns` is empty or marks a missing number."""
        return np.array([any(_is_missing(row[column]) for column in columns) for row in self.cells])

    def filled_columns(self) -> list[int]:
        """The columns that are not empty throughout."""
        return [column for column in range(self.width) if any(row[column] for row in self.cells)]

    def only(self, kept: Array) -> "Table":
        """The table with only the rows that are `kept`."""
        rows = np.flatnonzero(kept).tolist()
        return replace(
            self, lines=[self.lines[i] for i in rows], cells=[self.cells[i] for i in rows]
        )

    def where(self, columns: list[int]) -> str:
        """The place of the `columns` in a line, for an error. A bag's messages have none."""
        first, last = min(columns) + 1, max(columns) + 1
        place = f" in column {first}" if first == last else f" in columns {first} to {last}"
        return place if self.entry == "line" else ""

    def error(self, row: int, requirement: str, got: object) -> ValueError:
        """An error that names the row's line."""
        line = f"{self.path}, {self.entry} {self.lines[row]}"
        return ValueError(f"{line} must have {requirement}; got {got}")


def read_table(path: Path, padded: bool = False) -> Table:
    """Read rows of equal length. Comments, empty rows and a repeated header are passed over.

    If `padded`, a row may end in empty cells.
    """
    preamble: list[str] = []
    rows: dict[int, str] = {}
    for number, line in enumerate(_lines(path), 1):
        content = _COMMENT.sub("", line)
        if not rows and not _is_mostly_numbers(content):
            preamble.append(line)
        elif _WORD.search(content) and line not in preamble:
            rows[number] = content
    if not rows:
        raise ValueError(f"{path} must have rows of numbers; got none")
    separator = _separator(next(iter(rows.values())))
    cells = [_trimmed(cells_of(line, separator)) for line in rows.values()]
    widths = [len(row) for row in cells]
    full = [width for width in widths if width > 1 or not padded]
    usual = Counter(full or widths).most_common(1)[0][0]
    places = _places(list(rows.values())[widths.index(usual)], separator, usual)
    table = Table(path, preamble, separator, list(rows), cells, places)
    for index, (row, line) in enumerate(zip(cells, rows.values(), strict=True)):
        if padded and (len(row) == 1 or line.count(separator or "\t") >= usual - 1):
            begun = not line.lstrip(" ").startswith(separator or "\t")
            row += [""] * (usual - len(row)) * begun
        if len(row) != usual:
            wanted = f"{usual} columns, as line {table.lines[widths.index(usual)]} has"
            raise table.error(index, wanted, f"{len(row)} in {rows[table.lines[index]][:80]!r}")
    _adopt_decimal_points(table)
    return table


def cells_of(line: str, separator: str | None) -> list[str]:
    """A line's cells, without quotes or padding."""
    if separator and '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'") for cell in cells]


def _trimmed(cells: list[str]) -> list[str]:
    """The cells, without the empty ones at either end."""
    filled = [index for index, cell in enumerate(cells) if cell]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _places(line: str, separator: str | None, width: int) -> list[int]:
    """Each column's place among a line's cells. Between tabs, an empty cell makes no column."""
    filled = [index for index, cell in enumerate(cells_of(line, separator or "\t")) if cell]
    if separator is None and len(filled) == width:
        return filled
    return list(range(filled[0], filled[0] + width))


def _lines(path: Path) -> list[str]:
    data = path.read_bytes()
    text = data.decode(json.detect_encoding(data), "replace")  # other encodings affect only titles
    if "\0" in text:
        raise ValueError(f"{path} must be text, such as UTF-8; got binary data")
    # Remove byte-order marks, also those of joined files, and DOS's end-of-file mark.
    text = text.replace("\ufeff", "").rstrip("\x1a").replace("\N{MINUS SIGN}", "-")
    return re.split(r"\r*\n|\r", text)


def _is_mostly_numbers(line: str) -> bool:
    """Whether a line is a row. A damaged row counts, so that it is not taken for a title."""
    words = _WORD.findall(line)
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    missing = sum(bool(_MISSING.fullmatch(word)) for word in words)
    return numbers > 0 and 2 * (numbers + missing) > len(words)


def _separator(first: str) -> str | None:
    for mark in ";|":
        if mark in first:
            return mark
    # A decimal comma stands between digits, and at most once in a word.
    words = [word.strip("\"'") for word in first.split()]
    decimal = all(
        _NUMBER.fullmatch(word.replace(",", ".")) and word[-1] != ","
        for word in words
        if "," in word
    )
    return "," if "," in first and not decimal else None


def _adopt_decimal_points(table: Table) -> None:
    """Turn decimal commas into points. Beside points, a comma might group thousands instead."""
    marked = {
        mark: next((i for i, row in enumerate(table.cells) if _has(mark, row)), None)
        for mark in ",."
    }
    comma, point = marked.values()
    if comma is not None and point is not None:
        wanted = "one decimal mark throughout, and no separator of thousands"
        got = f"a comma in line {table.lines[comma]} and a point in line {table.lines[point]}"
        raise table.error(max(comma, point), wanted, got)
    if comma is not None:
        for row in table.cells:
            row[:] = [cell.replace(",", ".") for cell in row]


def _has(mark: str, row: list[str]) -> bool:
    return any(mark in cell and cell.lstrip("+-.,")[:1].isdigit() for cell in row)


def _is_missing(cell: str) -> bool:
    return not cell[-1:].isdigit() and (not cell or _MISSING.fullmatch(cell) is not None)


def _as_float(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return np.nan
