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
# So many lines are enough to tell the delimiter.
_HEAD = 200


def read_delimited(
    text: str, decimal: str | None, left_out: list[str]
) -> tuple[Sequence[int], list[list[str]]]:
    """The line on which each row starts, and the columns. A comment leaves an empty row."""
    lines = text.splitlines(keepends=True) or [""]
    lines[-1] = lines[-1].rstrip("\n") + "\n"
    delimiter = _delimiter(lines, decimal)
    rows = _parsed(lines, delimiter)
    try:
        columns = _columns(chain(_with_row_names(list(islice(rows, _HEAD))), rows))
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


def _delimiter(lines: Sequence[str], decimal: str | None) -> str:
    """The first that gives rows of numbers. A comma or a space may be part of a number."""
    filled = islice(filter(None, map(str.strip, lines)), _HEAD)
    head = [line[: csv.field_size_limit() // _HEAD] for line in filled if not _COMMENT.match(line)]
    with_commas = [line for line in head if "," in line]
    if with_commas and all(map(_ONE_COMMA.fullmatch, with_commas)) and decimal != ".":
        if decimal:
            return "\t"
        if len(with_commas) < len(head) or any(re.search(r",0\d", line) for line in head):
            raise ModelError(
                f"{shown(with_commas[0])} may be one number or two; "
                'give decimal="," for one, or decimal="." for two'
            )
    split = {x: list(_parsed(head, x)) for x in "\t;|, "}
    wide, series = (
        {x: sum(map(test, rows)) for x, rows in split.items()} for test in (is_numeric, has_number)
    )
    counts = wide if 2 * max(wide.values()) >= max(series.values()) else series
    return next(x for x, count in counts.items() if count >= max(counts.values()) / 2)


def _with_row_names(rows: list[list[str]]) -> list[list[str]]:
    """A header that is one field short of every row has none for the rows' names, as in R."""
    filled = [cells for cells in rows if cells and not _COMMENT.match(cells[0])]
    if first := next((k for k, cells in enumerate(filled) if has_number(cells)), 0):
        header, body = filled[first - 1], filled[first:]
        is_short = {*map(len, body)} == {len(header) + 1} and any(cells[-1] for cells in body)
        names = {x for x, *_ in body if x.strip().isdigit() or not is_number(x)}
        if is_short and len(names) == len(body) and header[0] and not names_dates(header[0]):
            header.insert(0, "")
    return rows


def _columns(rows: Iterable[list[str]]) -> list[list[str]]:
    """Short rows get empty cells. Rows of one length are dealt out together, which is quick."""
    columns, height = [list[str]()], 0
    for width, alike in groupby(rows, len):
        cells = list(chain.from_iterable(alike)) if width else ["" for _ in alike]  # noqa: B031
        count = len(cells) // (width := width or 1)
        columns += [[""] * height for _ in range(len(columns), width)]
        for k, column in enumerate(columns):
            column += cells[k::width] if k < width else [""] * count
        height += count
    return columns


def _starts(lines: Sequence[str], columns: Sequence[list[str]], delimiter: str) -> Sequence[int]:
    """The parser is lenient, and takes all from a stray quote to the next one for a field."""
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
