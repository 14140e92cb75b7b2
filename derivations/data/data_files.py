"""The variables in a table of observations: first its rows are found, and then its columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError, warn

from ..symbolic.parsing import shown
from .cells import (
    Row,
    decimal_mark,
    has_number,
    is_counting,
    is_number,
    is_numeric,
    may_be_thousands,
    read_column,
)
from .tables import Table

_DATE_HEADER = re.compile(r"(?i)(?:^|[\W_])(?:dates?|datum|fecha|datetime|timestamp)(?:$|[\W_])")
_INDEX_HEADER = re.compile(r"(?i)day|week|month|year|period|time|id|index|n[or]\.?|row")
_MONTH = re.compile(r"(?:0?[1-9]|1[0-2])/(?:19|20)\d\d")
_UNIT = re.compile(r"[(\[].*[)\]]|%")
_STATISTIC = re.compile(
    r"(?i)(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|variance|sd"
    r"|(?:std?|standard)[. ]*(?:dev(?:iation)?)?)[.:]?"
)
_CODE, _FRACTION = re.compile(r"\d{4,}"), re.compile(r"[-+]?(?:0(?:[.,]|$)|\d(?:[.,]\d*)?[eE]-)")
_YEAR_AND_MONTH = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])")
# Days from 1954 to 2119 as spreadsheets count them, and dates written as 20200102.
_DAYS = ((20_000, 80_000), (19_000_101, 21_991_231))
# Fewer rows than these may be in order by chance.
_FEWEST_IN_ORDER = 5


class Data(NamedTuple):
    """A row for each observation. There are no `labels` if the columns have no names."""

    values: Array
    labels: tuple[str, ...] = ()
    # Where each column stood, if they have been put in another order.
    places: Sequence[int] = ()

    def column(self, k: int) -> str:
        return f"column {shown(self.labels[k]) if self.labels else k + 1}"


def variables(
    table: Table, wanted: Sequence[str] | None, decimal: str | None, left_out: list[str]
) -> Data:
    """`wanted` are the headers of the columns to take, or else all of numbers are."""
    start, stop = _body(table)
    above = [table.row(k) for k in range(start)]
    body, below = table.between(start, stop), table.between(stop, len(table.lines)).rows()
    numeric = [
        k for k, cells in enumerate(body.columns) if has_number(cells[:9]) or has_number(cells)
    ]
    header = _header(above, numeric, wanted)
    left_out += [str(row) for row in (*above, *below) if row is not header]
    names = _names(header, len(body.columns))
    if wanted is None:
        reasons = {
            k: _not_a_variable(name, body.columns[k], k, numeric) for k, name in enumerate(names)
        }
        left_out += [f"column {shown(names[k] or k + 1)}, of {x}" for k, x in reasons.items() if x]
        kept = [k for k, reason in reasons.items() if not reason]
    elif isinstance(wanted, str) or not wanted or any(names.count(x) != 1 for x in wanted):
        raise ModelError(f"columns must be among the headers: {', '.join(map(shown, names))}")
    else:
        kept = list(map(names.index, wanted))
    if not kept:
        raise ModelError("no column holds a variable; choose some with columns=")
    mark = decimal_mark(body.lines, (body.columns[k] for k in kept), decimal)
    values = np.column_stack([read_column(body.columns[k], body.lines, k, mark) for k in kept])
    if not decimal and mark == "." and any(may_be_thousands(body.columns[k]) for k in kept):
        warn('points are read as decimal marks; if they separate thousands, give decimal=","')
    if dashes := sum(body.columns[k].count("-") for k in kept):
        warn(f"a lone dash is read as 0, in {dashes} of the cells")
    labels = tuple(names[k] for k in kept)
    return Data(values, labels if all(labels) else ())


def _body(table: Table) -> tuple[int, int]:
    """From the first row of numbers to the last. A row beside them with a number is one of them."""
    count = len(table.lines)
    start = next((k for k, row in enumerate(table.rows()) if _is_data(row)), None)
    if start is None:
        raise ModelError("found no rows of two or more numbers")
    first = table.row(start).cells

    def belongs(k: int) -> bool:
        row = table.row(k)
        is_full = len(row.cells) == len(first)
        return not _is_heading(row) and has_number(row.cells) and (k > start or is_full)

    def is_summary(k: int) -> bool:
        """It has a word where the other rows have a date, or the name of a statistic."""
        label, is_dated = table.row(k).cells[0], _has_digit(first[0]) and not is_number(first[0])
        return bool(_STATISTIC.fullmatch(label) or (is_dated and label and not _has_digit(label)))

    ends = range(count, start, -1)
    stop = next(k for k in ends if k == start + 1 or (belongs(k - 1) and not is_summary(k - 1)))
    # Text that fills the columns just below is more likely a row of missing values than a note.
    stop += stop < count and len(table.row(stop).cells) == len(first) and not is_summary(stop)
    if _are_codes(first, table.between(start + 1, stop)):
        warn(f"{table.row(start)}, is taken for the header")
        return start + 1, stop
    return start - (start > 0 and belongs(start - 1)), stop


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _are_codes(cells: Sequence[str], below: Table) -> bool:
    """Whether they are long whole numbers, such as tickers, above nothing but small fractions."""
    if len(below.lines) < _FEWEST_IN_ORDER:
        return False
    pairs = [(x, own) for x, own in zip(cells, below.columns, strict=False) if is_number(x)]
    return all(_CODE.fullmatch(x) and all(map(_FRACTION.match, own)) for x, own in pairs)


def _is_data(row: Row) -> bool:
    return is_numeric(row.cells) and not _is_heading(row)


def _is_heading(row: Row) -> bool:
    """A row of numbers that name the columns."""
    is_counted = row.line == 1 and is_counting([cell for cell in row.cells if cell])
    return (
        is_counted or {"(1)", "(2)"} <= {*row.cells} or bool(_DATE_HEADER.fullmatch(row.cells[0]))
    )


def _header(
    above: Sequence[Row], numeric: Sequence[int], wanted: Sequence[str] | None
) -> Row | None:
    """The nearest row that names the columns of numbers. One of units repeats or brackets them."""

    def rank(row: Row) -> tuple[bool, bool, int]:
        own = [row.cells[k] for k in numeric if k < len(row.cells) and row.cells[k]]
        are_names = len(set(own)) == len(own) and not any(map(_UNIT.fullmatch, own))
        return set(wanted or ()) <= set(row.cells), are_names, row.line

    wide = [row for row in above if sum(map(bool, row.cells)) >= max(len(numeric) - 1, 2)]
    return max(wide, key=rank, default=None)


def _names(header: Row | None, width: int) -> list[str]:
    cells = header.cells if header else []
    return [*cells, *[""] * (width - len(cells))]


def _not_a_variable(name: str, cells: Sequence[str], place: int, numeric: Sequence[int]) -> str:
    """What else the column holds, if anything."""
    if names_dates(name) or all(map(_MONTH.fullmatch, cells)):
        return "dates"
    if place not in numeric:
        return "text" if any(cells) else "empty cells"
    if place == 0 and is_counting(cells):
        return "row numbers"
    if len(cells) < _FEWEST_IN_ORDER or not all(x.isascii() and x.isdigit() for x in cells):
        return ""
    whole = np.array(cells, dtype=np.float64)
    if not ((np.diff(whole) > 0).all() or (np.diff(whole) < 0).all()):
        return ""
    are_days = any(low <= whole.min() and whole.max() <= high for low, high in _DAYS)
    if place == 0 and (are_days or all(map(_YEAR_AND_MONTH.fullmatch, cells))):
        return "dates"
    is_even = np.ptp(np.diff(whole)) == 0
    return "row numbers" if is_even and _INDEX_HEADER.fullmatch(name) else ""


def names_dates(header: str) -> bool:
    return bool(_DATE_HEADER.search(header))
