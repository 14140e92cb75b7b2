"""Where a matrix lies in a table: its rows of numbers, their labels, and its header."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile
from typing import NamedTuple

from markopula.codegen.errors import LimitError, ModelError
from markopula.derivations.data.cells import Row, is_counting, is_number, is_numeric
from markopula.derivations.models.markov.process import MOST_STATES
from markopula.derivations.symbolic.parsing import shown

_TOTAL = re.compile(r"(?i)(?:grand |row )?(?:totals?|sum)")


class Layout(NamedTuple):
    body: list[Row]
    # The names of the columns of numbers, and those of the rows, which are their first cells.
    header: list[str] | None
    labels: list[str] | None
    # The cells of any rows between the header and the numbers.
    units: list[str]


def layout(rows: Sequence[Row], is_stacked: bool, left_out: list[str]) -> Layout:
    """The layout of the matrix in the rows. If `is_stacked`, rows of other widths are skipped."""
    left_out += [f"line {row.line}, of deviations" for row in rows if _is_bracketed(row)]
    rows = [row for row in rows if not _is_bracketed(row)]
    rows = _labels_first(_without_totals(rows, left_out), left_out)
    body = _body(rows, is_stacked)
    is_single = not is_stacked and len(body) <= len(body[0].cells)
    if len(body) <= len(body[0].cells):
        _refuse_broken_rows(rows, body)
    labels, above = _labels(body), rows[: rows.index(body[0])]
    count = len(body[0].cells) - bool(labels)
    header = _header(above, count, labels, is_single)
    left_out += [str(row) for row in rows if row not in body and row is not header]
    between = above[above.index(header) + 1 :] if header else []
    units = [cell for row in between for cell in row.cells]
    return Layout(body, header.cells[-count:] if header else None, labels, units)


def _is_text(cells: Sequence[str]) -> bool:
    return not any(is_number(x) or x == "-" for x in cells)


def _is_bracketed(row: Row) -> bool:
    """Whether a row's numbers are all in brackets, as S&P prints standard deviations.

    They cannot be accountants' negatives, since no generator's row is all negative.
    """
    return is_numeric(row.cells) and all(x[0] == "(" for x in row.cells[1:] if is_number(x))


def _without_totals(rows: Sequence[Row], left_out: list[str]) -> Sequence[Row]:
    """The rows without a last column whose header says that it holds their sums."""
    above = takewhile(lambda row: not is_numeric(row.cells), rows)
    header = next((x for x in above if x.cells[2:] and _TOTAL.fullmatch(x.cells[-1])), None)
    if header is None:
        return rows
    left_out.append(f"column {shown(header.cells[-1])}, of totals")
    return [
        Row(row.line, row.cells[:-1]) if row is header or is_numeric(row.cells) else row
        for row in rows
    ]


def _labels_first(rows: Sequence[Row], left_out: list[str]) -> Sequence[Row]:
    """The rows with their column of labels in front, and without columns of remarks."""
    body = [row.cells for row in rows if is_numeric(row.cells)]
    if len(body) < 2 or len(set(map(len, body))) > 1:
        return rows
    columns = list(zip(*body, strict=True))
    texts = [k for k, cells in enumerate(columns) if _is_text(cells)]
    order = [k for k in texts if len(set(columns[k])) > 1][:1]
    left_out += [f"column {k + 1}, of text" for k in texts if k not in order and any(columns[k])]
    counts = (
        [0]
        if order > [0] and "".join(columns[0]).isdigit() and len(columns) > len(body) + 1
        else []
    )
    left_out += ["column 1, of row numbers" for _ in counts]
    order += [k for k in range(len(columns)) if k not in texts + counts]
    return [
        Row(line, [cells[k] for k in order] if len(cells) == len(columns) else cells)
        for line, cells in rows
    ]


def _body(rows: Sequence[Row], is_stacked: bool) -> list[Row]:
    """The rows of numbers, less a first one that only counts the columns."""
    body = [row for row in rows if is_numeric(row.cells)]
    if not body:
        raise ModelError("found no rows of two or more numbers")
    width = Counter(len(row.cells) for row in reversed(body)).most_common(1)[0][0]
    if width > MOST_STATES + 2:
        raise LimitError(f"a chain has at most {MOST_STATES} states")
    first = [cell for cell in body[0].cells if is_number(cell)]
    is_large = len(body) > 1 and max(len(first), len(body)) > 2
    if is_large and is_counting(first) and len(first) >= width - 1:
        body = body[1:]
    if is_stacked or len(body) > 2 * width:
        return [row for row in body if len(row.cells) == width]
    for row in (row for row in body if len(row.cells) != width):
        raise _broken(row, width)
    return body


def _refuse_broken_rows(rows: Sequence[Row], body: Sequence[Row]) -> None:
    """Refuse any other row among those of the matrix, or one of their width just below it."""
    width, start, stop = len(body[0].cells), rows.index(body[0]), rows.index(body[-1]) + 1
    below = (row for row in rows[stop : stop + 1] if len(row.cells) == width)
    for row in (row for row in (*rows[start:stop], *below) if row not in body):
        raise _broken(row, width)


def _broken(row: Row, width: int) -> ModelError:
    text = shown(" ".join(row.cells))
    cause = f"line {row.line} is no row of {width} cells like the others: {text}"
    is_short = len(row.cells) < width or "" in row.cells
    return ModelError(cause + "; write 0 in any empty cell" * is_short)


def _labels(body: Sequence[Row]) -> list[str] | None:
    firsts = [row.cells[0] for row in body]
    is_numbered = is_counting(firsts) and len(body[0].cells) > len(body)
    return firsts if _is_text(firsts) or is_numbered else None


def _header(
    above: Sequence[Row], count: int, labels: Sequence[str] | None, is_single: bool
) -> Row | None:
    """The nearest row that names each column. A row of units, all alike, may follow it."""
    for row in reversed(above):
        names = row.cells[-count:]
        if len(filled := set(filter(None, row.cells[1:]))) == 1 < count - 1 or filled == {"%"}:
            continue
        # A lone cell, such as the period, may stand between the header and its labelled rows.
        if labels and not filled:
            continue
        # Where spaces split the cells, the corner may take several. The rows' labels must then
        # match.
        known = {x.casefold() for x in labels or ()} & {x.casefold() for x in names}
        fits = len(row.cells) <= count + bool(labels) or len(known) == len({*(labels or [""])})
        if len(names) == count and all(names) and fits:
            return row
        if (
            is_single
            and len(row.cells) >= max(count - 1, 2)
            and (known or len(row.cells) <= count + 1)
        ):
            raise ModelError(
                f"line {row.line} looks like a header, but does not name {count} columns"
            )
        return None
    return None
