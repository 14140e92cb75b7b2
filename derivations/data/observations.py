"""Observations for a fit, from a file or an array."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError
from markopula.codegen.runtime import frame_of, label_places

from ..symbolic.parsing import shown
from .cells import names_dates
from .data_files import Data, Gaps, variables
from .frames import Frame, labels_of
from .tables import read_table
from .text import MIB, reading

LARGEST_DATA_FILE = 32 * MIB
Observations: TypeAlias = ArrayLike | Frame | str | os.PathLike[str]


def load_data(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    gaps: Literal["error", "drop"] = "error",
    missing: Sequence[float | str] | None = None,
    block: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Array:
    """Read a table of observations for `fit`, from CSV, TSV or xlsx.

    Titles, notes, and columns of text, dates or row numbers are left out, with a warning.

    Parameters
    ----------
    path : str or path
    columns : sequence of str, optional
        The headers to take, in order.
    gaps : {"error", "drop"}
        Whether a missing value is an error that names its cell, or its row is left out.
    missing : sequence of numbers or str, optional
        What marks a gap, in place of -99.99, -999 and -9999. Empty cells, "." and "NA" always do.
    block : int, optional
        Which of several tables in the file, from 1.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers leave it open.
    encoding : str, optional
        Such as "cp1250".
    sheet : str, optional
        Which sheet of a workbook.

    Returns
    -------
    numpy.ndarray
        A row for each observation and a column for each variable, even if there is only one.
    """
    markers = Gaps.read(gaps, missing)
    wanted = None if columns is None else list(map(str, np.ravel(columns)))
    return _from_file(path, markers, wanted, block, decimal, encoding, sheet).values


def _from_file(
    path: str | os.PathLike[str],
    gaps: Gaps,
    columns: Sequence[str] | None = None,
    block: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Data:
    with reading(path) as left_out:
        table = read_table(Path(path), LARGEST_DATA_FILE, encoding, sheet, decimal, left_out)
        return variables(table, columns, decimal, gaps, block, left_out)


def read_observations(given: Any, count: int, what: str, labels: Sequence[str] = ()) -> Data:
    """Observations in `count` columns with no gaps, ordered by `labels` if they bear them."""
    if isinstance(given, str | os.PathLike):
        data = _from_file(given, Gaps())
    else:
        frame = frame_of(given)
        data = _from_frame(frame, what) if frame else Data(_as_doubles(given, what))
    if places := label_places(data.labels, labels):
        data = Data(data.values[:, places], tuple(labels), places)
    values = data.values[:, None] if data.values.ndim == 1 == count else data.values
    if values.ndim != 2 or values.shape[1] != count or len(values) < 2:
        raise ArgumentError(
            f"{what} needs two or more rows of {count} numbers, not the shape {values.shape}"
        )
    data = data._replace(values=values)
    refuse_cells(np.isnan(values), data, "leave out rows with missing values")
    return data


def _from_frame(frame: Any, what: str) -> Data:
    names, kept = list(map(str, frame.names)), {}
    with reading(what) as left_out:
        for k, name in enumerate(names):
            if (column := frame.column(k)).dtype.kind in "mM" or names_dates(name):
                left_out.append(f"column {shown(name)}, of dates or durations")
            elif column.dtype.kind in "biuf" or any(map(_is_number, column)):
                kept[k] = _as_doubles(column, shown(name))
            else:
                left_out.append(f"column {shown(name)}, with no numbers")
    labels = tuple(names[k] for k in kept) if labels_of(frame.names) else ()
    return Data(np.transpose(list(kept.values())), labels)


def _is_number(value: Any) -> bool:
    try:
        return not np.isnan(float(value))
    except (TypeError, ValueError):
        return False


def _as_doubles(given: Any, what: str) -> Array:
    """The values as doubles, with NaN for a masked cell, for None and for pandas's NA."""
    try:
        array: Any = np.ma.array(given, copy=True)
        if array.dtype.kind == "O":
            is_missing = np.vectorize(lambda x: type(x).__name__ == "NAType", otypes=[bool])
            array[is_missing(array.data)] = np.nan
        if array.dtype.kind not in "cmM":
            return np.array(array.astype(np.float64).filled(np.nan))
    except (TypeError, ValueError):
        pass
    raise ArgumentError(f"{what} must be a table of numbers")


def refuse_cells(wrong: Array, data: Data, rule: str) -> None:
    if wrong.any():
        row, column = np.argwhere(wrong)[0]
        value = data.values[row, column]
        found = "has no value" if np.isnan(value) else f"holds {value:g}"
        raise ArgumentError(f"row {row + 1}, {data.column(column)} {found}; {rule}")
