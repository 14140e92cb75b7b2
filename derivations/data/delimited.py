"""The cells of a text in which a delimiter separates the fields."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, chain, groupby, islice, pairwise

from markopula.codegen.errors import ModelError

from ..symbolic.parsing import shown
from .cells import ERROR, has_number, is_number, is_numeric, names_dates

_COMMENT = re.compile(rf"[ \t]*(?!{ERROR})#|sep=.$")
_ONE_COMMA = re.compile(r"[-+]?\d+,\d+%?")
# The number of lines that are read to find the delimiter.
_HEAD = 200


def read_delimited(
    text: str, decimal: str | None, left_out: list[str], names: Sequence[str]
) -> tuple[Sequence[int], list[list[str]]]:
    """The line on which each row starts, and the columns. A comment leaves an empty row."""
    lines = text.splitlines(keepends=True) or [""]
    lines[-1] = lines[-1].rstrip("\n") + "\n"
    delimiter = _delimiter(lines, decimal, names)
    # A writer quotes an empty cell that is alone in its row, to tell it from an empty row.
    lines = ["NA\n" if x == '""\n' else x for x in lines] if '\n""\n' in text else lines
    try:
        columns = _columns(_parsed(lines, delimiter))
    except csv.Error as error:
        _check_quotes(lines, 1, delimiter)
        raise ModelError(f"the file is no table: {error}") from None
    starts = _starts(lines, columns, delimiter)
    firsts = columns[0][: text.count("\n", 0, text.rfind("#") + 1) + 1]
    for k in [k for k, cell in enumerate(firsts) if "#" in cell or "=" in cell]:
        if _COMMENT.match(lines[starts[k] - 1]):
            if is_numeric([cells[k] for cells in columns]):
                left_out.append(f"line {starts[k]}, a comment")
            for cells in columns:
                cells[k] = ""
    return starts, columns


def _parsed(lines: Iterable[str], delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _delimiter(lines: Sequence[str], decimal: str | None, names: Sequence[str]) -> str:
    """The first delimiter that gives one of the `names`, or else rows of numbers.

    A comma or a space may be within a number.
    """
    filled = islice(filter(None, map(str.strip, lines)), _HEAD)
    head = [line[: csv.field_size_limit() // _HEAD] for line in filled if not _COMMENT.match(line)]
    for x in "\t;|, " if names else ():
        if any({*names} & {*map(str.strip, row)} for row in _parsed(head, x) if row[2:]):
            return x
    with_commas = [line for line in head if "," in line]
    if with_commas and all(map(_ONE_COMMA.fullmatch, with_commas)) and decimal != ".":
        if decimal:
            return "\t"
        if len(with_commas) < len(head) or any(re.search(r",0\d", line) for line in head):
            raise ModelError(
                f"{shown(with_commas[0])} may be one number or two; "
                'give decimal="," for one, or decimal="." for two'
            )
    # R quotes the rows' names, and puts spaces between numbers that may have commas.
    is_spaced = decimal == "," or any(re.match(r'"[^"]*" +[-\d]', line) for line in head)
    split = {
        x: [[cell for cell in row if cell == cell.strip(",")] for row in _parsed(head, x)]
        for x in ("\t;| ," if is_spaced else "\t;|, ")
    }
    wide, series = (
        {x: sum(map(test, rows)) for x, rows in split.items()} for test in (is_numeric, has_number)
    )
    if names:
        return max("\t;|,", key=lambda x: sum(map(len, split[x])))
    counts = wide if 2 * max(wide.values()) >= max(series.values()) else series
    return next(x for x, count in counts.items() if count >= max(counts.values()) / 2)


def _columns(rows: Iterable[list[str]]) -> list[list[str]]:
    """The rows as columns, padded with empty cells. Runs of one length go together, for speed."""
    columns, runs = [list[str]()], list[tuple[int, range]]()
    for length, alike in groupby(rows, len):
        cells = list(chain.from_iterable(alike)) if length else ["" for _ in alike]  # noqa: B031
        count, height = len(cells) // (width := length or 1), len(columns[0])
        columns += [[""] * height for _ in range(len(columns), width)]
        for k, column in enumerate(columns):
            column += cells[k::width] if k < width else [""] * count
        runs += [(length, range(height, height + count))] if length else []
    for (width, above), (length, body) in pairwise(runs):
        if length == width + 1:
            _make_room_for_row_names(columns[:length], above[-1], body)
    return columns


def _make_room_for_row_names(columns: list[list[str]], header: int, body: range) -> None:
    """Shift the header right if it lacks a field for the rows' names, as R writes it."""
    *names, _ = (cells[header] for cells in columns)
    if not names[0] or has_number(names) or names_dates(names[0]) or _COMMENT.match(names[0]):
        return
    first, last = (cells[body.start : body.stop] for cells in (columns[0], columns[-1]))
    # A row of another length may follow, and then the last field is only an occasional remark.
    goes_on = is_numeric([x for cells in columns for x in cells[body.stop : body.stop + 1]])
    are_names = len({x for x in first if x.strip().isdigit() or not is_number(x)}) == len(body)
    if are_names and any(last) and not goes_on:
        for cells, name in zip(columns, ["", *names], strict=True):
            cells[header] = name


def _starts(lines: Sequence[str], columns: Sequence[list[str]], delimiter: str) -> Sequence[int]:
    """The line on which each row starts.

    A row of several lines is checked, since the parser takes a stray quote to open a field.
    """
    if len(columns[0]) == len(lines) and not any("\n" in cells[-1] for cells in columns):
        return range(1, len(lines) + 1)
    spans = ("".join(cells).count("\n") + 1 for cells in zip(*columns, strict=True))
    starts = list(accumulate(spans, initial=1))
    for start, end in pairwise(starts):
        if end > start + 1:
            _check_quotes(lines[start - 1 : end - 1], start, delimiter)
    return starts[:-1]


def _check_quotes(lines: Sequence[str], start: int, delimiter: str) -> None:
    try:
        for cells in _parsed(lines, delimiter, strict=True):
            if (span := "".join(cells).count("\n")) and _COMMENT.match(cells[0]):
                raise csv.Error("it stands in a comment")
            start += span + 1
    except csv.Error as error:
        raise ModelError(f"line {start} has a quote that is not closed ({error})") from None
