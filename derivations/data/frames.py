"""Data frames and series as plain tables with their labels."""

from collections import Counter
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any, NamedTuple, Protocol

import numpy as np

from markopula.codegen.errors import ModelError, warn
from markopula.codegen.runtime import frame_of, in_memory
from markopula.codegen.storing import stored

from ..symbolic.parsing import shown
from .cells import is_number, spelled
from .tables import Table


class Frame(Protocol):
    """A data frame of pandas, polars, pyarrow or Dask."""

    @property
    def columns(self) -> Any: ...


@stored
class Labelled(tuple[Any, ...]):
    """A tuple whose items have labels too, so that it is matched by them as a dictionary is."""

    labels: Sequence[str]

    @staticmethod
    def of(values: Iterable[Any], labels: Sequence[str]) -> tuple[Any, ...]:
        if not labels:
            return tuple(values)
        (made := Labelled(values)).labels = labels
        return made

    def keys(self) -> Sequence[str]:
        return self.labels

    def items(self) -> Iterable[tuple[str, Any]]:
        return zip(self.labels, self, strict=True)


def labels_of(axis: Sequence[Any]) -> tuple[str, ...]:
    """An axis's labels as text, or none if the axis only counts from 0."""
    names = tuple(map(str, axis))
    return () if list(axis) == list(range(len(names))) else names


def _keys(given: Any) -> list[Any]:
    """The labels of a frame's rows, the index of a Series, or the keys of a dictionary."""
    frame = _with_row_labels(given := in_memory(given))
    return list(frame.rows if frame else given.keys() if hasattr(given, "keys") else ())


class _Cells(NamedTuple):
    """A data frame's values row by row, with the labels of its rows and columns."""

    rows: Sequence[Any]
    columns: tuple[str, ...]
    values: list[list[Any]]


def _cells(given: Any) -> _Cells | None:
    if not (frame := frame_of(given)):
        return None
    columns = (frame.column(k).astype(object) for k in range(len(frame.names)))
    return _Cells(frame.rows, labels_of(frame.names), list(map(list, zip(*columns, strict=True))))


def _with_row_labels(given: Any, is_square: bool = False) -> _Cells | None:
    """A frame's cells. If it has no index, its first column may become the rows' labels.

    That column must hold text or, if `is_square`, be one more than a square matrix has.
    """
    if not (cells := _cells(given)) or labels_of(cells.rows) or not cells.columns:
        return cells
    is_extra = len(cells.columns) == len(cells.rows) + 1
    is_text = all(isinstance(x, str) and not is_number(x) for x, *_ in cells.values)
    if not (is_extra if is_square else is_text):
        return cells
    return _Cells([x[0] for x in cells.values], cells.columns[1:], [x[1:] for x in cells.values])


def shared_labels(*inputs: Any) -> tuple[str, ...]:
    """The labels of the first input that has any, in the order of the first that has them all."""
    axes = list(map(_keys, inputs))
    labels = next(filter(None, map(labels_of, axes)), ())
    orders = (tuple(map(str, axis)) for axis in axes)
    return next((x for x in orders if labels and sorted(x) == sorted(labels)), ())


def matched(given: Any, labels: Sequence[str], what: str) -> Any:
    """The values of a Series or a dictionary, or a frame's rows, in the order of the labels.

    Where either side has no labels, the order stays. Anything else is returned as it is.
    """
    frame = _with_row_labels(given := in_memory(given))
    if not frame and not hasattr(given, "keys"):
        return given.to_pylist() if hasattr(given, "to_pylist") else given
    if frame:
        values = [Labelled.of(row, frame.columns) for row in frame.values]
    else:
        values = [x for _, x in given.items()]
    own = Counter(names := list(map(str, keys := _keys(given))))
    is_same = own == (wanted := Counter(labels))
    if not labels or names == list(labels) or not (is_same or labels_of(keys)):
        return values
    flaws = [
        *(f"{shown(x)} is missing" for x in wanted if x not in own),
        *(f"{shown(x)} is unknown" for x in own if x not in wanted),
        *(f"{shown(x)} occurs twice" for x, count in (own | wanted).items() if count > 1),
    ]
    if flaws:
        raise ModelError(
            f"the {what} are matched by label, and {flaws[0]}; "
            "give the same labels, or a list in the right order"
        )
    return list(map(dict(zip(names, values, strict=True)).get, labels))


def labelled(values: Sequence[Any], labels: Sequence[str]) -> Any:
    """A dictionary by label if the labels tell the values apart, and otherwise the values."""
    return dict(zip(labels, values, strict=True)) if len(set(labels)) == len(values) else values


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


def square(given: Any, what: str) -> tuple[Any, tuple[str, ...]]:
    """A frame's rows, with the columns in the same order, and their labels.

    One more column in front may hold the rows' labels. Anything else is returned as it is.
    """
    if not (frame := _with_row_labels(given, is_square=True)):
        return given, ()
    cells, rows, columns = frame.values, labels_of(frame.rows), frame.columns
    if rows and columns:
        if sorted(rows) != sorted(columns) or len(set(rows)) < len(rows):
            raise ModelError(f"{what} must have the same labels, once each, on rows and columns")
        places = list(map(columns.index, rows))
        cells = [[row[k] for k in places] for row in cells]
    return cells, rows or columns


def as_table(given: Any) -> Table:
    """The cells that a file of this matrix would have."""
    if not (frame := _cells(given)):
        array: Any = np.ma.asarray(given, dtype=object)
        if array.ndim != 2:
            raise ModelError("give the path of a file, a data frame, or an array of two dimensions")
        return Table.of([list(map(spelled, row)) for row in array.tolist()])
    rows, columns = labels_of(frame.rows), frame.columns
    cells = [list(map(spelled, row)) for row in frame.values]
    if rows:
        cells = [[label, *row] for label, row in zip(rows, cells, strict=True)]
    head = [[*[""] * bool(rows), *columns]] if columns else []
    return Table.of(head + cells, range(1 - len(head), len(cells) + 1))
