"""Arrays with a column for each variable, and data frames, whose labels are kept."""

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arguments import _ArgumentError, _numbers, _warn  # type: ignore[attr-defined]
from .parallel import _is_dask


def _is_frame(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def _is_series(value: Any) -> bool:
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].Series)


def _places(names: Sequence[Any], labels: Sequence[str]) -> list[int] | None:
    """Where each label is among the columns' names, or None if they count by their places."""
    texts = list(map(str, names))
    if labels and all(texts.count(label) == 1 for label in labels):
        return list(map(texts.index, labels))
    if any(name in labels and name not in labels[k : k + 1] for k, name in enumerate(names)):
        raise _ArgumentError(
            f"the columns must be named {', '.join(labels)}, or else have none of those names"
        )
    return None


def _check_aligned(arguments: Sequence[Any]) -> None:
    first, *others = [x.index for x in arguments if _is_series(x)] or [None]
    if not all(index.equals(first) for index in others):
        _warn("these Series have different indexes, and are paired by position; align them first")


def _in_order(table: Any, labels: Sequence[str]) -> Any:
    """A Series is one row."""
    places = _places(table.keys(), labels) if _is_frame(table) or _is_series(table) else None
    return table if places is None else table.take(places, axis=table.ndim - 1)


def _rows_of(name: str, table: Any, count: int) -> Any:
    if _is_frame(table) and table.isna().any(axis=None):
        table = table.astype(object).where(table.notna(), np.nan)
    array = table if _is_dask(table) else _numbers(name, table)
    if array.shape[-1:] != (count,):
        raise _ArgumentError(
            f"{name} must have {count} columns, one for each variable, not the shape {array.shape}"
        )
    return array


def _labelled(result: Any, table: Any) -> Any:
    """The result with the labels of the data frame that it comes from."""
    if not (_is_frame(table) or _is_series(table)) or np.ndim(result) == 0:
        return result
    if result.ndim == 1:
        return sys.modules["pandas"].Series(result, table.index)
    return sys.modules["pandas"].DataFrame(result, table.index, table.columns)
