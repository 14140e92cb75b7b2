"""Numbers as people and spreadsheets write them."""

import re
from collections.abc import Iterable, Sequence, Set
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache
from typing import NamedTuple, cast

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError

from ..symbolic.parsing import shown

# What stands in for a workbook's formula whose value was never stored.
NO_VALUE = "#UNSTORED!"
_SIZE = r"(?:\d[\d.,' ]{0,60}|[.,]\d{1,60})(?:[eE][-+]?\d{1,3})?(?:/[1-9]\d{0,30})? ?%?"
_DOTTED_DATE = r"\d{1,4}\.\d\d?\.\d{1,4}\b"
# A spreadsheet's error, such as #DIV/0!, in any language.
ERROR = r"#(?:N/?[AVD]|[^\s\d!?][^\s!?]{1,15}[!?]|#{3,})"
# An error counts as a number, since it stands where one belongs. Accountants bracket negatives.
_NUMBER = rf"(?!{_DOTTED_DATE})(?:[-+]?{_SIZE}|\({_SIZE}\)|{_SIZE}-|(?i:true|false)|{ERROR})"
_ONE_NUMBER = re.compile(_NUMBER, re.ASCII)
# To that pattern all digits but 0 are alike, so a long column of dates has few shapes to try.
_TO_SHAPE = str.maketrans("23456789", "1" * 8)
_EITHER_MARK = re.compile(r"[-+(]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})* ?%?[-)]?")
_DATE_HEADER = re.compile(r"(?i)(?:^|[\W_])(?:dates?|datum|fecha|datetime|timestamp)(?:$|[\W_])")
_WORDS = {"true": "1", "false": "0", "-": "0"}


class Typed(str):
    """The text of a number that a workbook or an array stores, with a known decimal mark."""

    __slots__ = ()


class Row(NamedTuple):
    line: int
    cells: list[str]

    def __str__(self) -> str:
        return f"line {self.line}, {shown(' '.join(filter(None, self.cells)))}"


def spelled(value: object) -> str:
    return Typed(value) if isinstance(value, float) else str(value)


def is_number(cell: str) -> bool:
    return bool(_ONE_NUMBER.fullmatch(cell.strip()))


def has_number(cells: Sequence[str]) -> bool:
    shapes = "\n".join(cells).translate(_TO_SHAPE).split("\n")
    return any(map(_ONE_NUMBER.fullmatch, set(shapes)))


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether a row has two or more numbers, is mostly numbers, and is no heading (1), (2), ..."""
    filled = [cell for cell in cells if cell.strip() not in ("", "-")]
    numbers = sum(map(is_number, filled))
    count = numbers + list(cells).count("-")
    is_heading = is_counting([x[1:-1] for x in filled if x.startswith("(")]) and "(1)" in filled
    return numbers > 0 and count >= 2 and 2 * count >= len(filled) and not is_heading


def is_counting(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    is_start = len(cells) > 1 and cells[0] in ("0", "1")
    return is_start and all(cell == str(k) for k, cell in enumerate(cells, int(cells[0])))


def names_dates(header: str, alone: bool = False) -> bool:
    """Whether the header contains a word such as "date", or, if `alone`, is just that word."""
    return bool((_DATE_HEADER.fullmatch if alone else _DATE_HEADER.search)(header))


def decimal_mark(lines: Sequence[int], columns: Iterable[Sequence[str]], given: str | None) -> str:
    """The decimal mark that the numbers show, or an error if they could have either."""
    if given not in (None, ".", ","):
        raise ModelError('decimal must be "." or ","')
    columns = list(columns)
    if given or not any("," in "".join(cells) for cells in columns):
        return given or "."
    doubtful = None
    for line, *cells in zip(lines, *columns, strict=True):
        written = (x for x in cells if ("." in x or "," in x) and not isinstance(x, Typed))
        for cell in filter(is_number, written):
            if not _EITHER_MARK.fullmatch(cell):
                return "," if cell.rfind(",") > cell.rfind(".") else "."
            doubtful = doubtful or (f"line {line} has {shown(cell)}" if "," in cell else None)
    if doubtful:
        raise ModelError(
            f"{doubtful}, whose comma may mark decimals or thousands; "
            'give decimal="," or decimal="."'
        )
    return "."


def may_be_thousands(cells: Sequence[str]) -> bool:
    """Whether points may mark thousands: 3 digits follow each, and some cell is 3 digits."""
    if not all(x.isdigit() or _EITHER_MARK.fullmatch(x) for x in cells):
        return False
    has_point = any("." in x and not isinstance(x, Typed) for x in cells)
    return has_point and any(len(x) == 3 and x.isdigit() for x in cells)


@cache
def _grouped(decimal: str) -> re.Pattern[str]:
    mark = re.escape(decimal)
    whole = rf"\d*|[1-9]\d{{0,2}}((?!{mark})[.,' ]\d{{3}})+"
    return re.compile(rf"[-+]?({whole})({mark}\d*)?([eE][-+]?\d+)?(/\d+)? ?%?")


def read_number(cell: str, line: int, column: int, decimal: str) -> Fraction:
    """A cell's exact value. A lone dash is zero, and a percent sign divides by 100."""
    text, decimal = _WORDS.get(cell.lower(), cell), "." if isinstance(cell, Typed) else decimal
    is_known = is_number(text)
    if is_known and text.endswith((")", "-")):
        text = f"-{text.strip('()-')}"
    if not is_known or not _grouped(decimal).fullmatch(text):
        raise ModelError(f"line {line}, column {column + 1} has {_fault(cell, decimal)}")
    for mark in ".,' %".replace(decimal, ""):
        text = text.replace(mark, "")
    above, _, below = text.replace(",", ".").partition("/")
    value = Fraction(Decimal(above)) / (int(below or 1) * (100 if "%" in cell else 1))
    if abs(value) > 1e308:
        raise ModelError(f"line {line}, column {column + 1} has {shown(cell)}, which is too large")
    return value


def _fault(cell: str, decimal: str) -> str:
    if cell == NO_VALUE:
        return (
            "a formula with no stored value; recalculate the workbook in a spreadsheet, and save it"
        )
    if re.fullmatch(ERROR, cell):
        return f"the spreadsheet error {shown(cell)}; mend its formula"
    found = shown(cell) if cell else "nothing"
    return f"{found}, where a number with the decimal mark {decimal!r} belongs"


def read_columns(
    lines: Sequence[int],
    columns: Sequence[tuple[int, Sequence[str]]],
    decimal: str | None,
    gaps: Set[str],
) -> tuple[str, list[Array]]:
    """The decimal mark, and each numbered column as doubles with NaN for the `gaps`."""
    plain = [] if decimal else [_plain(cells, ".") for _, cells in columns]
    if plain and all(x is not None for x in plain):
        return ".", cast(list[Array], plain)
    mark = decimal_mark(lines, (cells for _, cells in columns), decimal)

    def read(column: int, cells: Sequence[str]) -> Array:
        filled = ["0" if x in gaps else x for x in cells]
        if (values := _plain(filled, mark)) is None:
            found = (read_number(*pair, column, mark) for pair in zip(filled, lines, strict=True))
            values = np.fromiter(map(float, found), np.float64)
        return np.where(list(map(gaps.__contains__, cells)), np.nan, values)

    return mark, [
        x if (x := _plain(cells, mark)) is not None else read(k, cells) for k, cells in columns
    ]


def _plain(cells: Sequence[str], decimal: str) -> Array | None:
    """The doubles all at once, if every cell is a number that Python reads."""
    text = "\n".join(cells)
    if not text.encode().translate(None, f"0123456789eE+-\n{decimal}".encode()):
        spelling = cells if decimal == "." else text.replace(",", ".").split("\n")
        with suppress(ValueError):
            values = np.fromiter(map(float, spelling), np.float64, len(spelling))
            if len(values) == len(cells) and np.isfinite(values).all():
                return values
    return None
