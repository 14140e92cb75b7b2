"""Observations for a fit, from a file or an array."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, ModelError

from ..symbolic.parsing import shown
from .tables import (
    MIB,
    TRUTHS,
    Row,
    decimal_mark,
    is_counting,
    is_number,
    is_numeric,
    naming,
    read_number,
    read_rows,
)

LARGEST_DATA_FILE = 32 * MIB
Observations: TypeAlias = ArrayLike | str | os.PathLike[str]


def load_data(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Array:
    """Read a table of observations for `fit`, from CSV, TSV or xlsx.

    Titles, a header, and columns of text or of row numbers are left out.

    Parameters
    ----------
    path : str or path
    columns : sequence of str, optional
        The headers to take, in order.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it open.
    encoding : str, optional
        Such as "cp1250".
    sheet : str, optional
        Which sheet of a workbook.

    Returns
    -------
    numpy.ndarray
    """
    with naming(path):
        rows = read_rows(Path(path), LARGEST_DATA_FILE, encoding, sheet)
        first = next(
            (k for k, row in enumerate(rows) if is_numeric(row.cells) and not _is_header(row)), None
        )
        if first is None:
            raise ModelError("found no rows of two or more numbers")
        body, header = rows[first:], rows[first - 1].cells if first else []
        if (
            first
            and sum(map(is_number, header))
            and not _is_header(rows[first - 1])
            and len(header) == len(body[0].cells)
        ):
            body = rows[first - 1 :]
        if columns is not None and not set(columns) <= set(header):
            raise ModelError(f"columns must be among the headers: {', '.join(map(shown, header))}")
        kept = [header.index(name) for name in columns] if columns else _numeric_columns(body)
        mark = decimal_mark(body, decimal)
        return np.array([[float(read_number(row, k, mark)) for k in kept] for row in body])


def _is_header(row: Row) -> bool:
    return is_counting([cell for cell in row.cells if cell]) and row.line == 1


def _numeric_columns(body: Sequence[Row]) -> list[int]:
    width = max(len(row.cells) for row in body)
    found = ([row.cells[k] if k < len(row.cells) else "" for row in body] for k in range(width))
    return [
        k
        for k, cells in enumerate(found)
        if any(is_number(TRUTHS.get(x.lower(), x)) for x in cells)
        and not (k == 0 and is_counting(cells))
    ]


def read_table(data: Observations, columns: int, what: str) -> Array:
    data = load_data(data) if isinstance(data, str | os.PathLike) else data
    try:
        table = np.array(data, dtype=np.float64)
    except (TypeError, ValueError):
        raise ArgumentError(f"{what} must be a table of numbers") from None
    table = table[:, None] if table.ndim == 1 and columns == 1 else table
    if table.ndim != 2 or table.shape[1] != columns or len(table) < 2:
        raise ArgumentError(
            f"{what} needs two or more rows of {columns} numbers, not the shape {table.shape}"
        )
    return table


def refuse_cells(wrong: Array, table: Array, rule: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        raise ArgumentError(
            f"row {row + 1}, column {column + 1} holds {table[row, column]:g}; {rule}"
        )
