"""pandas objects as plain tables with their labels. pandas itself is never imported."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol

import numpy as np

from markopula.codegen.errors import ModelError, warn
from markopula.codegen.runtime import is_frame

from ..symbolic.parsing import shown
from .tables import Table


class Frame(Protocol):
    """A pandas DataFrame."""

    index: Any
    columns: Any


def labels_of(axis: Sequence[Any]) -> tuple[str, ...]:
    """As text. There are none if the axis only counts from 0."""
    names = tuple(map(str, axis))
    return () if list(axis) == list(range(len(names))) else names


def place_of(key: object, labels: Sequence[str], count: int, kind: str) -> int:
    """The place of a state or variable, by its label or by its number from 0."""
    if isinstance(key, str) and key in labels:
        if labels.count(key) > 1:
            raise ModelError(f"more than one {kind} is called {shown(key)}; give its number")
        return labels.index(key)
    if not isinstance(key, Integral) or not 0 <= (number := int(key)) < count:
        listed = ", ".join(map(shown, labels[:8])) + ", ..." * (len(labels) > 8)
        named = f", or one of {listed}" * bool(labels)
        raise ModelError(f"unknown {kind} {shown(key)}; give a number below {count}{named}")
    if str(number) in labels and labels[number] != str(number):
        warn(
            f"{kind} {number} counts from 0, and is the one called {shown(labels[number])}; "
            f"write '{number}' for the one with that label"
        )
    return number


def square(frame: Any, what: str) -> tuple[list[list[Any]], tuple[str, ...]]:
    """The rows, with the columns in the same order, and their labels."""
    rows, columns = labels_of(frame.index), labels_of(frame.columns)
    if rows and columns:
        if sorted(rows) != sorted(columns) or len(set(rows)) < len(rows):
            raise ModelError(f"{what} must have the same labels, once each, on rows and columns")
        frame = frame.iloc[:, list(map(columns.index, rows))]
    return frame.to_numpy(dtype=object).tolist(), rows or columns


def as_table(given: Any) -> Table:
    """The cells that a file of this matrix would have."""
    if not is_frame(given):
        array: Any = np.ma.asarray(given, dtype=object)
        if array.ndim != 2:
            raise ModelError("give the path of a file, a DataFrame, or an array of two dimensions")
        return Table.of([list(map(str, row)) for row in array.tolist()])
    rows, columns = labels_of(given.index), labels_of(given.columns)
    cells = [list(map(str, row)) for row in given.to_numpy(dtype=object).tolist()]
    if rows:
        cells = [[label, *row] for label, row in zip(rows, cells, strict=True)]
    head = [[*[""] * bool(rows), *columns]] if columns else []
    return Table.of(head + cells, range(1 - len(head), len(cells) + 1))
