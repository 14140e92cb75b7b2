"""The cells of a table in a file, before anything is known of their meaning."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain, compress, count, pairwise, zip_longest
from operator import not_
from pathlib import Path
from typing import NamedTuple, cast

from markopula.codegen.errors import LimitError

from .cells import Row, Typed
from .delimited import read_delimited
from .text import decoded, read_bytes
from .workbooks import read_sheet

_TOTALS = re.compile(r"(?im)\n(?:grand )?(?:totals?|sum):?$")
_DASHES = ("\N{EN DASH}", "\N{EM DASH}")


class Table(NamedTuple):
    """A table's cells, held by columns for speed. `lines` gives each row's line in the file."""

    lines: Sequence[int]
    columns: Sequence[Sequence[str]]

    @staticmethod
    def of(rows: Sequence[Sequence[str]], lines: Sequence[int] = ()) -> "Table":
        return Table(lines or range(1, len(rows) + 1), list(zip_longest(*rows, fillvalue="")))

    def row(self, k: int) -> Row:
        """Row k, without the empty cells at its end."""
        cells = [column[k] for column in self.columns]
        while cells and not cells[-1]:
            cells.pop()
        return Row(self.lines[k], cells)

    def rows(self) -> Iterator[Row]:
        return map(self.row, range(len(self.lines)))

    def between(self, start: int, stop: int) -> "Table":
        return Table(self.lines[start:stop], [x[start:stop] for x in self.columns])

    def without(self, places: Sequence[int]) -> "Table":
        """The table without the rows at these indices, which must be in rising order."""
        spans = [(a + 1, b) for a, b in pairwise([-1, *places, len(self.lines)]) if a + 1 < b]
        if len(spans) == 1:
            return self.between(*spans[0])
        lines, *columns = (
            list(chain.from_iterable(x[a:b] for a, b in spans)) for x in (self.lines, *self.columns)
        )
        return Table(cast(list[int], lines), cast(list[list[str]], columns))


def read_table(
    path: Path,
    limit: int,
    encoding: str | None,
    sheet: str | None,
    decimal: str | None,
    left_out: list[str],
    most_lines: int | None = None,
    names: Sequence[str] = (),
) -> Table:
    """The table in a text or xlsx file, without empty rows and columns, comments and totals.

    `names` are headers that it is known to have, which find a table that has no numbers.
    """
    data = read_bytes(path, limit)
    if data.startswith(b"PK\x03\x04"):
        return tidied(Table.of(read_sheet(data, limit, sheet, left_out, names)), left_out)
    text = decoded(data, path.name, encoding)
    if most_lines and text.count("\n") > most_lines:
        raise LimitError(f"this kind of file has at most {most_lines} lines")
    return tidied(Table(*read_delimited(text, decimal, left_out, names)), left_out)


def tidied(table: Table, left_out: list[str]) -> Table:
    columns = []
    for cells in table.columns:
        text = "".join(cells)
        if " " in text or "\t" in text or "\n" in text or not text.isascii():
            cells = [x if isinstance(x, Typed) else x.strip() for x in cells]
        if any(dash in text for dash in ("\N{MINUS SIGN}", *_DASHES)):
            cells = ["-" if x in _DASHES else re.sub("\N{MINUS SIGN}", "-", x) for x in cells]
        columns += [cells] * any(cells)
    table = Table(table.lines if columns else [], columns)
    if columns and not all(columns[0]):
        blank = compress(count(), map(not_, columns[0]))
        table = table.without([k for k in blank if not any(x[k] for x in columns)])
    if columns and _TOTALS.search("\n".join(firsts := table.columns[0])):
        totals = [k for k, cell in enumerate(firsts) if k and _TOTALS.fullmatch(f"\n{cell}")]
        left_out += [f"line {table.lines[k]}, a total" for k in totals]
        table = table.without(totals)
    return table
