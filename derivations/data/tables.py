"""The cells of a table in a file, before anything is known of their meaning."""

import csv
import math
import re
from collections.abc import Iterator, Sequence
from itertools import compress, repeat, zip_longest
from pathlib import Path
from typing import NamedTuple

from markopula.codegen.errors import LimitError, ModelError

from .cells import ERROR, Row, is_numeric
from .text import decoded, read_bytes
from .workbooks import read_sheet

_TOTALS = re.compile(r"(?im)\n(?:grand )?(?:totals?|sum):?$")
_DASHES = ("\N{EN DASH}", "\N{EM DASH}")
_COMMENT = re.compile(rf"[ \t]*(?!{ERROR})#|sep=.$")
# So many lines are enough to tell the delimiter.
_HEAD = 200


class Table(NamedTuple):
    """It is held by columns, as a long one is then quick to read. `lines` numbers its rows."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    @staticmethod
    def of(rows: Sequence[Sequence[str]], lines: Sequence[int] = ()) -> "Table":
        return Table(lines or range(1, len(rows) + 1), list(zip_longest(*rows, fillvalue="")))

    def row(self, k: int) -> Row:
        """Without the empty cells at its end."""
        cells = [column[k] for column in self.columns]
        while cells and not cells[-1]:
            cells.pop()
        return Row(self.lines[k], cells)

    def rows(self) -> Iterator[Row]:
        return map(self.row, range(len(self.lines)))

    def between(self, start: int, stop: int) -> "Table":
        return Table(self.lines[start:stop], [x[start:stop] for x in self.columns])

    def where(self, kept: Sequence[bool]) -> "Table":
        columns = [list(compress(x, kept)) for x in self.columns]
        return Table(list(compress(self.lines, kept)), columns)


def read_table(
    path: Path,
    limit: int,
    encoding: str | None,
    sheet: str | None,
    left_out: list[str],
    most_lines: float = math.inf,
) -> Table:
    """Without empty rows and columns, comments and totals."""
    data = read_bytes(path, limit)
    if data.startswith(b"PK\x03\x04"):
        return tidied(Table.of(read_sheet(data, limit, sheet, left_out)), left_out)
    text = decoded(data, path.name, encoding)
    if text.count("\n") > most_lines:
        raise LimitError(f"this kind of file has at most {most_lines} lines")
    return tidied(_delimited(text, left_out), left_out)


def tidied(table: Table, left_out: list[str]) -> Table:
    columns = []
    for cells in table.columns:
        text = "".join(cells)
        if " " in text or not (text.isascii() and text.isprintable()):
            cells = [x.strip().replace("\N{MINUS SIGN}", "-") for x in cells]
            cells = ["-" if x in _DASHES else x for x in cells]
        columns += [cells] * any(cells)
    table = Table(table.lines if columns else [], columns)
    if columns and "" in columns[0]:
        table = table.where(list(map(any, zip(*columns, strict=True))))
    if columns and _TOTALS.search("\n".join(firsts := table.columns[0])):
        kept = [k == 0 or not _TOTALS.fullmatch(f"\n{cell}") for k, cell in enumerate(firsts)]
        left_out += [f"line {k}, a total" for k, x in zip(table.lines, kept, strict=True) if not x]
        table = table.where(kept)
    return table


def _delimited(text: str, left_out: list[str]) -> Table:
    lines, comments = text.rstrip("\n").split("\n"), {}
    if "#" in text or "sep=" in text:
        marked = ((k, x) for k, x in enumerate(lines, 1) if "#" in x or "=" in x)
        comments = {k: line for k, line in marked if _COMMENT.match(line)}
    for number in comments:
        lines[number - 1] = ""
    # A comma or a space may be part of a number, so the other delimiters come first.
    counts = {x: sum(map(is_numeric, _split(lines[:_HEAD], x)[0])) for x in "\t;|, "}
    delimiter = next(x for x, count in counts.items() if count >= max(counts.values()) / 2)
    for number, line in comments.items():
        left_out += [f"line {number}, a comment"] * is_numeric(line.split(delimiter))
    return _regular(lines, delimiter) or Table.of(*_split(lines, delimiter))


def _split(lines: Sequence[str], delimiter: str) -> tuple[list[Sequence[str]], list[int]]:
    """The rows, and the line on which each ends."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=False)
    rows, numbers = list[Sequence[str]](), []
    try:
        for cells in reader:
            rows.append(tuple(cells))
            numbers.append(reader.line_num)
    except csv.Error as error:
        raise ModelError(f"line {reader.line_num} is no row of a table: {error}") from None
    return rows, numbers


def _regular(lines: Sequence[str], delimiter: str) -> Table | None:
    """A short cut for a long file, if past its head all lines are alike and have no quotes."""
    rest, (head, numbers) = lines[_HEAD:], _split(lines[:_HEAD], delimiter)
    text, widths = delimiter.join(rest), set(map(str.count, rest, repeat(delimiter)))
    is_padded = delimiter == " " and ("  " in text or text.startswith(" "))
    if len(widths) != 1 or '"' in text or is_padded or "".join(lines[:_HEAD]).count('"') % 2:
        return None
    cells, width, top = text.split(delimiter), widths.pop() + 1, Table.of(head).columns
    parts = zip_longest(top, (cells[k::width] for k in range(width)))
    columns = [[*(a or [""] * len(head)), *(b or [""] * len(rest))] for a, b in parts]
    return Table([*numbers, *range(_HEAD + 1, len(lines) + 1)], columns)
