"""The variables in a table of observations: first its rows are found, and then its columns."""

import re
from collections.abc import Iterable, Sequence, Set
from itertools import islice, pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError, warn

from ..symbolic.parsing import is_list, shown
from .cells import (
    Row,
    has_number,
    is_counting,
    is_number,
    is_numeric,
    may_be_thousands,
    names_dates,
    read_columns,
)
from .tables import Table

# What R, pandas, Excel, Stata, FRED, the ECB and the Federal Reserve write for a missing value.
_GAPS = frozenset(
    ["", ".", "NA", "<NA>", "N/A", "#N/A", "#NV", "n/a", "NaN", "nan", "ND", "null", "NULL"]
)
_MARKERS = (-99.99, -999, -9999)
_INDEX_HEADER = re.compile(r"(?i)day|week|month|year|period|time|id|index|n[or]\.?|row")
_MONTH = re.compile(r"(?:0?[1-9]|1[0-2])/(?:19|20)\d\d")
_PLAIN = re.compile(r"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?")
_DATE = re.compile(r"\d{4}|\d\D+\d+\D+\d")
_DIGIT = re.compile(r"\d+")
_UNIT = re.compile(r"[(\[].*[)\]]|%")
_STATISTIC = re.compile(
    r"(?i)(?:average|avg|mean|median|min(?:imum)?|max(?:imum)?|count|variance|sd"
    r"|(?:std?|standard)[. ]*(?:dev(?:iation)?)?)[.:]?"
)
_CODE, _FRACTION = re.compile(r"\d{4,}"), re.compile(r"[-+]?(?:0(?:[.,]|$)|\d(?:[.,]\d*)?[eE]-)")
_YEAR_AND_MONTH = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])")
# Days from 1954 to 2119 as spreadsheets count them, and then dates written as 20200102.
SERIAL_DAYS = 20_000, 80_000
_DAYS = SERIAL_DAYS, (19_000_101, 21_991_231)
# Fewer rows than these may be in order by chance.
_FEWEST_IN_ORDER = 5
# About this many rows, from all over a table, are sampled to see what its rows are like.
_SAMPLE = 50


class Data(NamedTuple):
    """A table of observations, one a row. `labels` is empty if the columns have no names."""

    values: Array
    labels: tuple[str, ...] = ()
    # Where each column stood, if they have been put in another order.
    places: Sequence[int] = ()

    def column(self, k: int) -> str:
        return f"column {shown(self.labels[k]) if self.labels else k + 1}"


class Gaps(NamedTuple):
    """The words and the numbers that mark a missing value, and whether its row is left out."""

    words: Set[str] = _GAPS
    numbers: Sequence[float] = _MARKERS
    are_dropped: bool = False

    @staticmethod
    def read(gaps: str, missing: Iterable[float | str] | float | str | None) -> "Gaps":
        if gaps not in ("error", "drop"):
            raise ModelError(f'gaps must be "error" or "drop", not {shown(gaps)}')
        if missing is None:
            return Gaps(are_dropped=gaps == "drop")
        given = list(missing) if is_list(missing) else [missing]  # type: ignore[arg-type]
        if not all(isinstance(x, str | Real) for x in given):
            raise ModelError("missing must be a list of numbers or texts")
        words = {str(x).strip() for x in given}
        numbers = [float(x) for x in words if _PLAIN.fullmatch(x)]
        return Gaps(_GAPS | words, numbers, gaps == "drop")

    def closed(self, values: Array, body: Table, kept: Sequence[int], left_out: list[str]) -> Array:
        """The rows that have no gaps. `kept` gives the index in `body` of each column."""
        is_gap = np.isnan(values) | np.isin(values, self.numbers)
        if not is_gap.any():
            return values
        row, column = np.argwhere(is_gap)[0]
        line, cell = body.lines[row], body.columns[kept[column]][row]
        where = f"line {line}, column {kept[column] + 1} has {shown(cell) if cell else 'nothing'}"
        if not self.are_dropped:
            other = (
                "" if np.isnan(values[row, column]) else ", and with missing=[] keeps the number"
            )
            raise ModelError(
                f'{where}, which is a gap; load_data with gaps="drop" leaves such rows out{other}'
            )
        if (is_dropped := is_gap.any(axis=1)).all():
            raise ModelError(f"every row has a gap, as {where}; choose others with columns=")
        left_out.insert(0, f"{is_dropped.sum()} of the rows for their gaps, from line {line} on")
        return np.asarray(values[~is_dropped])


def variables(
    table: Table,
    wanted: Sequence[str] | None,
    decimal: str | None,
    gaps: Gaps,
    block: int | None,
    left_out: list[str],
) -> Data:
    """The table's observations, from the `wanted` columns or else from all numeric ones."""
    table = _block(table, block, gaps.words)
    start, stop = _body(table, gaps.words)
    if _are_codes(table, start, stop) or _lacks_label(table, start, stop):
        warn(f"{table.row(start)}, is taken for the header")
        start += 1
    above = [table.row(k) for k in range(start)]
    body, below = table.between(start, stop), table.between(stop, len(table.lines)).rows()
    numeric = [
        k for k, cells in enumerate(body.columns) if has_number(cells[:9]) or has_number(cells)
    ]
    header = _header(above, numeric, wanted)
    left_out += [str(row) for row in (*above, *below) if row is not header]
    names = _names(header, len(body.columns))
    if wanted is None:
        reasons = {k: _not_a_variable(names, x, k, numeric) for k, x in enumerate(body.columns)}
        left_out += [
            f"column {shown(names[k] or k + 1)}, of {x}"
            for k, x in reasons.items()
            if x and (names[k] or any(body.columns[k]))
        ]
        kept = [k for k, reason in reasons.items() if not reason]
    elif not wanted or any(names.count(x) != 1 for x in wanted):
        raise ModelError(f"columns must be among the headers: {', '.join(map(shown, names))}")
    else:
        kept = list(map(names.index, wanted))
    if not kept:
        raise ModelError("no column holds a variable; choose some with columns=")
    if len(body.columns) == 1 and (skipped := np.flatnonzero(np.diff(body.lines) > 1)).size:
        left_out.append(f"line {body.lines[int(skipped[0])] + 1} and any others with no value")
    mark, read = read_columns(body.lines, [(k, body.columns[k]) for k in kept], decimal, gaps.words)
    values = gaps.closed(np.column_stack(read), body, kept, left_out)
    if not decimal and mark == "." and any(may_be_thousands(body.columns[k]) for k in kept):
        warn('points are read as decimal marks; if they separate thousands, give decimal=","')
    zeros = (
        (k, row) for k, x in zip(kept, read, strict=True) for row in np.flatnonzero(x == 0).tolist()
    )
    if dashes := sum(body.columns[k][row] == "-" for k, row in zeros):
        warn(f'a lone dash is read as 0, in {dashes} of the cells; for a gap, give missing=["-"]')
    labels = tuple(names[k] for k in kept)
    return Data(values, labels if all(labels) else ())


def _block(table: Table, block: int | None, gaps: Set[str]) -> Table:
    """The table numbered `block` among those in a file, or the only one.

    Another table starts where a row of text follows an empty line, and more data follow that.
    """
    start, stop = _body(table, gaps)
    first, edges = table.row(start).cells, [0]

    def is_data(k: int) -> bool:
        return _is_like(table.row(k), first, gaps) and not _is_heading(table.row(k))

    lines = table.lines[start:stop]
    after_space = np.flatnonzero(np.diff(lines) > 1) if lines[-1] - lines[0] >= len(lines) else ()
    edges += (k for j in after_space if not is_data(k := start + int(j) + 1) and is_data(k - 1))
    blocks = list(pairwise([*edges, len(table.lines)]))
    if block is None and blocks[1:]:
        places = ", ".join(str(table.lines[k]) for k in edges[:8]) + ", ..." * (len(edges) > 8)
        raise ModelError(f"tables start on the lines {places}; choose one with block=, from 1")
    if block is not None and block not in range(1, len(blocks) + 1):
        raise ModelError(f"block must be from 1 to {len(blocks)}")
    if not blocks[1:]:
        return table
    part = table.between(*blocks[int(block or 1) - 1])
    return Table(part.lines, [x for x in part.columns if any(x)])


def _body(table: Table, gaps: Set[str]) -> tuple[int, int]:
    """The start and the stop of the range of rows that hold data."""
    count = len(table.lines)
    sample = [table.row(k).cells for k in range(0, count, count // _SAMPLE + 1)]
    if not (valued := list(filter(has_number, sample))):
        valued = list(islice(filter(has_number, (row.cells for row in table.rows())), 1))
    if not valued:
        raise ModelError("found no rows of numbers")
    # A series has one number in a row, and a table may have more text than numbers.
    is_wide = 2 * sum(map(is_numeric, valued)) >= len(valued)
    usual = valued[len(valued) // 2]

    def is_summary(k: int) -> bool:
        """Whether row k starts with a statistic's name, or a word where others have a date."""
        label = table.row(k).cells[0]
        is_word = label and not _has_digit(label) and label not in gaps
        return bool(_STATISTIC.fullmatch(label) or (_is_dated(usual) and is_word))

    def is_first(k: int) -> bool:
        cells = table.row(k).cells
        is_data = is_numeric(cells) if is_wide else has_number(cells)
        # Above dated rows, a word before numbers names tenors or units.
        is_named = is_summary(k) and (not is_wide or _DATE.search(usual[0]))
        return is_data and not is_named and not _is_heading(table.row(k))

    start = next(filter(is_first, range(count)), None)
    if start is None:
        raise ModelError("found no rows of numbers below the header")
    first = table.row(start).cells

    def belongs(k: int) -> bool:
        row = table.row(k)
        return _is_like(row, first, gaps) and not _is_heading(row) and not is_summary(k)

    def leads(k: int) -> bool:
        """Whether row k, above the first, is data too. A shorter row with text is a title."""
        cells = table.row(k).cells
        is_short = len(cells) < len(first) and not _is_dated(first)
        return belongs(k) and not (is_short and not all(x in gaps or is_number(x) for x in cells))

    stop = next(k for k in range(count, start, -1) if k == start + 1 or belongs(k - 1))
    # Text that fills the columns just below is more likely a row of missing values than a note.
    stop += stop < count and 1 < len(first) == len(table.row(stop).cells) and not is_summary(stop)
    return next(k for k in range(start, -1, -1) if k == 0 or not leads(k - 1)), stop


def _is_like(row: Row, first: Sequence[str], gaps: Set[str]) -> bool:
    """Whether the row holds data as the `first` does, though it may have only gaps."""
    cells = row.cells
    own = [x for x, model in zip(cells, first, strict=False) if x and is_number(model)]
    is_dated = _is_dated(first) and _DIGIT.sub("0", cells[0]) == _DIGIT.sub("0", first[0])
    return has_number(cells) or is_dated or (bool(own) and gaps >= set(own))


def _is_dated(cells: Sequence[str]) -> bool:
    return _has_digit(cells[0]) and not is_number(cells[0])


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _are_codes(table: Table, start: int, stop: int) -> bool:
    """Whether a row has long whole numbers, such as tickers, above nothing but small fractions."""
    columns = [x for x in table.columns if is_number(x[start])]
    return stop - start > _FEWEST_IN_ORDER and all(
        _CODE.fullmatch(x[start]) and all(map(_FRACTION.match, x[start + 1 : stop]))
        for x in columns
    )


def _lacks_label(table: Table, start: int, stop: int) -> bool:
    """Whether a row with no header above it has nothing where the others have a date or a name."""
    cells = table.row(start).cells
    if cells[0] or (start and len(table.row(start - 1).cells) >= len(cells)):
        return False
    labels = table.columns[0][start + 1 : stop]
    numeric = [0] if has_number(labels) else []
    return bool(labels and all(labels) and _not_a_variable([""], labels, 0, numeric))


def _is_heading(row: Row) -> bool:
    """Whether the row is a heading despite its numbers, which then name the columns."""
    is_counted = row.line == 1 and is_counting([cell for cell in row.cells if cell])
    return is_counted or {"(1)", "(2)"} <= {*row.cells} or names_dates(row.cells[0], alone=True)


def _header(
    above: Sequence[Row], numeric: Sequence[int], wanted: Sequence[str] | None
) -> Row | None:
    """The nearest row above that names the numeric columns, or None.

    A row whose cells repeat or are bracketed is taken for units, and ranks lower.
    """

    def rank(row: Row) -> tuple[bool, bool, int]:
        own = [row.cells[k] for k in numeric if k < len(row.cells) and row.cells[k]]
        are_names = len(set(own)) == len(own) and not any(map(_UNIT.fullmatch, own))
        return set(wanted or ()) <= set(row.cells), are_names, row.line

    fewest = max(len(numeric) - 1, 2)
    wide = [x for x in above if len(x.cells) > numeric[-1] or sum(map(bool, x.cells)) >= fewest]
    return max(wide, key=rank, default=None)


def _names(header: Row | None, width: int) -> list[str]:
    cells = header.cells if header else []
    return [*cells, *[""] * (width - len(cells))]


def _not_a_variable(
    names: Sequence[str], cells: Sequence[str], place: int, numeric: Sequence[int]
) -> str:
    """What the column holds if it is not a variable, such as "dates", and otherwise ""."""
    if names_dates(name := names[place]) or all(map(_MONTH.fullmatch, cells)):
        return "dates"
    if place not in numeric:
        return "text" if any(cells) else "empty cells"
    is_unnamed = place == 0 and not name and any(names)
    if (place == 0 and is_counting(cells)) or (is_unnamed and "".join(cells).isdigit()):
        return "dates" if all(map(_YEAR_AND_MONTH.fullmatch, cells)) else "row numbers"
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
