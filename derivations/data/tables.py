"""Text and tables of numbers, from files as people and spreadsheets save them."""

import codecs
import csv
import io
import math
import os
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any, NamedTuple

from markopula.codegen.errors import LimitError, MarkopulaError, MarkopulaWarning, ModelError

from ..symbolic.parsing import shown

MIB = 1 << 20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(
    r"[-+]?(?:\d[\d.,' ]{0,60}|[.,]\d{1,60})(?:[eE][-+]?\d{1,3})?(?:/[1-9]\d{0,30})? ?%?", re.ASCII
)
_TOTALS = ("total", "totals", "sum")
TRUTHS = {"true": "1", "false": "0"}


class Row(NamedTuple):
    line: int
    cells: list[str]


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Puts the file's name before any error."""
    try:
        yield
    except MarkopulaError as error:
        raise type(error)(f"{os.fspath(path)}: {error}") from None


def warn(message: str) -> None:
    warnings.warn(message, MarkopulaWarning, stacklevel=4)


def _bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}") from None
    if len(data) > limit:
        raise LimitError(f"this kind of file is at most {limit // MIB} MiB")
    return data


def read_text(path: Path, limit: int, encoding: str | None) -> str:
    """The text, with plain line ends and spaces, and without a byte-order mark."""
    return _decoded(_bytes(path, limit), path.name, encoding)


def _decoded(data: bytes, file_name: str, encoding: str | None) -> str:
    encoding = encoding or next(
        (name for mark, name in _MARKS.items() if data.startswith(mark)), None
    )
    if encoding is None and data.count(0) > len(data) / 4:
        encoding = "utf-16-be" if data[::2].count(0) > data[1::2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ModelError(f"unknown encoding {shown(encoding)}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding:
            raise ModelError(
                f"line {line} is not valid {encoding}; give another encoding="
            ) from None
        warn(
            f"line {line} of {file_name} is not UTF-8, so it is read as Windows-1252; "
            "if names look wrong, give encoding="
        )
        text = data.decode("cp1252", errors="replace")
    if "\0" in text:
        raise ModelError("the file is not text; save it as UTF-8 text or xlsx, or give encoding=")
    text = re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFC", text))
    return re.sub("[\xa0\u2009\u202f]", " ", re.sub("\r+\n?", "\n", text))


def read_rows(
    path: Path, limit: int, encoding: str | None, sheet: str | None, most_lines: float = math.inf
) -> list[Row]:
    """The rows that are not empty, without the columns that are."""
    data = _bytes(path, limit)
    if data.startswith(b"PK\x03\x04"):
        rows = _workbook(data, limit, sheet)
    else:
        text = _decoded(data, path.name, encoding)
        if text.count("\n") > most_lines:
            raise LimitError(f"this kind of file has at most {most_lines} lines")
        rows = _delimited(text)
    rows = [
        Row(line, [cell.strip().replace("\N{MINUS SIGN}", "-") for cell in cells])
        for line, cells in rows
    ]
    for total in [row for row in rows if row.cells and row.cells[0].lower() in _TOTALS][:8]:
        warn(f"line {total.line} is a total, and is left out")
        rows.remove(total)
    used = sorted({k for row in rows for k, cell in enumerate(row.cells) if cell})
    kept = (
        Row(line, [cells[k] for k in used if k < len(cells)]) for line, cells in rows if any(cells)
    )
    return [
        Row(line, cells[: max(k for k, x in enumerate(cells) if x) + 1]) for line, cells in kept
    ]


def _delimited(text: str) -> list[Row]:
    lines = [
        ("" if line.lstrip().startswith("#") or re.fullmatch("sep=.", line) else line)
        for line in text.split("\n")
    ]

    def split(delimiter: str, count: int | None = None) -> list[Row]:
        reader = csv.reader(lines[:count], delimiter=delimiter, skipinitialspace=True, strict=False)
        try:
            return [Row(reader.line_num, cells) for cells in reader]
        except csv.Error as error:
            raise ModelError(f"line {reader.line_num} is no row of a table: {error}") from None

    def numeric_rows(delimiter: str) -> int:
        return sum(is_numeric(row.cells) for row in split(delimiter, 200))

    # A comma or a space may be part of a number, so the other delimiters come first.
    counts = {delimiter: numeric_rows(delimiter) for delimiter in "\t;|, "}
    return split(next(d for d, count in counts.items() if count >= max(counts.values()) / 2))


def _workbook(data: bytes, limit: int, sheet: str | None) -> list[Row]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > 4 * limit:
            raise LimitError(
                f"this workbook unpacks to more than {4 * limit // MIB} MiB; save the table alone"
            )
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        tables = {}
        for page in book.worksheets:
            page.reset_dimensions()
            rows = enumerate(page.iter_rows(values_only=True), 1)
            tables[page.title] = [
                Row(k, ["" if x is None else _spelled(x) for x in row]) for k, row in rows if row
            ]
    except MarkopulaError:
        raise
    except Exception as error:
        raise ModelError(f"not a readable xlsx workbook: {shown(str(error))}") from None
    filled = [name for name, rows in tables.items() if any(is_numeric(row.cells) for row in rows)]
    if sheet not in tables and (sheet is not None or len(filled) > 1):
        raise ModelError(
            f"choose a table with sheet=; the sheets are {', '.join(map(shown, tables))}"
        )
    return tables[sheet or filled[0]] if sheet or filled else []


def _spelled(value: Any) -> str:
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether a row is mostly numbers, and has at least two."""
    filled = [cell for cell in cells if cell.strip() not in ("", "-")]
    numbers = sum(is_number(TRUTHS.get(cell.lower(), cell)) for cell in filled)
    count = numbers + list(cells).count("-")
    return numbers > 0 and count >= 2 and 2 * count >= len(filled)


def decimal_mark(rows: Sequence[Row], decimal: str | None) -> str:
    """The decimal mark that the numbers show, or an error if they could have either."""
    if decimal not in (None, ".", ","):
        raise ModelError('decimal must be "." or ","')
    cells = [(row.line, cell) for row in rows for cell in row.cells if is_number(cell)]
    if decimal or not any("," in cell for _, cell in cells):
        return decimal or "."
    for _, cell in cells:
        if re.search("[.,]", cell) and not re.fullmatch(
            r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})* ?%?", cell
        ):
            return cell[max(cell.rfind("."), cell.rfind(","))]
    line, cell = next(x for x in cells if "," in x[1])
    raise ModelError(
        f"line {line} has {shown(cell)}, whose comma may mark decimals or thousands; "
        'give decimal="," or decimal="."'
    )


def read_number(row: Row, column: int, decimal: str) -> Fraction:
    """A cell's exact value. A lone dash is zero, and a percent sign divides by 100."""
    cell = row.cells[column] if column < len(row.cells) else ""
    text, mark = TRUTHS.get(cell.lower(), "0" if cell == "-" else cell), re.escape(decimal)
    whole = rf"\d*|[1-9]\d{{0,2}}((?!{mark})[.,' ]\d{{3}})+"
    grouped = rf"[-+]?({whole})({mark}\d*)?([eE][-+]?\d+)?(/\d+)? ?%?"
    if not is_number(text) or not re.fullmatch(grouped, text):
        raise ModelError(
            f"line {row.line}, column {column + 1} has {shown(cell) if cell else 'nothing'}, "
            f"where a number with the decimal mark {decimal!r} belongs"
        )
    above, _, below = re.sub(rf"(?!{mark})[.,' %]", "", text).replace(",", ".").partition("/")
    return Fraction(Decimal(above)) / int(below or 1) / (100 if text.endswith("%") else 1)


def is_counting(cells: Sequence[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return len(cells) > 1 and any(
        list(cells) == [str(k + first) for k in range(len(cells))] for first in (0, 1)
    )
