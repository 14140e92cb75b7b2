"""Arrays with a column for each variable, and data frames, whose labels are kept.

A frame is known by its methods, so no library of frames is imported.
"""

import sys
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .arguments import _ArgumentError, _Array, _numbers, _Routine, _warn
from .parallel import _is_dask


def _is_of(value: Any, library: str, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get(library), kind, ()))


def _in_memory(value: Any) -> Any:
    """A lazy frame's rows, or xarray's object as one of pandas. Anything else stays as it is."""
    if _is_of(value, "xarray", "Dataset"):
        return value.to_dataframe()[list(value.data_vars)] if value.sizes else value.to_pandas()
    # pyarrow keeps an index of pandas among its columns.
    stored = _is_of(value, "pyarrow", "Table") and value.schema.pandas_metadata
    if stored and any(x in value.column_names for x in stored["index_columns"]):
        return value.to_pandas()
    if _is_of(value, "xarray", "DataArray"):
        return value.to_pandas() if value.ndim <= 2 else value
    if hasattr(type(value), "map_partitions"):
        return value.compute()
    return value.collect() if _is_of(value, "polars", "LazyFrame") else value


class _Frame(NamedTuple):
    """A frame of pandas, polars, pyarrow, Dask or xarray. Only a `source` may label its rows."""

    names: list[Any]
    columns: list[Any]
    source: Any

    @staticmethod
    def of(value: Any) -> "_Frame | None":
        if not hasattr(type(table := _in_memory(value)), "columns") or not hasattr(table, "shape"):
            return None
        if hasattr(type(table), "column_names"):
            return _Frame(table.column_names, table.columns, table)
        # The columns of a pandas frame may share a name.
        pairs = table.items() if hasattr(type(table), "items") else table.to_dict().items()
        return _Frame(list(table.columns), [column for _, column in pairs], table)

    @property
    def rows(self) -> Sequence[Any]:
        has_index = _is_of(self.source, "pandas", "DataFrame")
        return self.source.index if has_index else range(self.source.shape[0])

    def column(self, k: int) -> _Array:
        """Column k as an array, with NaN for a missing value."""
        cells = np.asarray(self.columns[k])
        if cells.dtype.kind != "O":
            return cells
        return np.where([type(x).__name__ in ("NoneType", "NAType") for x in cells], np.nan, cells)

    def labelled(self, result: _Array) -> Any:
        """The result with this frame's labels: a value for each row, or a frame of this kind."""
        if _is_of(self.source, "pandas", "DataFrame"):
            if result.ndim == 1:
                return sys.modules["pandas"].Series(result, self.rows)
            return sys.modules["pandas"].DataFrame(result, self.rows, self.names)
        build = getattr(self.source, "from_pydict", type(self.source))
        return result if result.ndim == 1 else build(dict(zip(self.names, result.T, strict=True)))


def _places(names: Sequence[Any], labels: Sequence[str]) -> list[int] | None:
    """The index of each label among the column names, or None if columns go by position."""
    texts = list(map(str, names))
    if labels and all(texts.count(label) == 1 for label in labels):
        return list(map(texts.index, labels))
    if any(name in labels and name not in labels[k : k + 1] for k, name in enumerate(names)):
        raise _ArgumentError(
            f"the columns must be named {', '.join(labels)}, or else have none of those names"
        )
    return None


def _check_aligned(arguments: Sequence[Any]) -> None:
    first, *others = [x.index for x in arguments if _is_of(x, "pandas", "Series")] or [None]
    if not all(index.equals(first) for index in others):
        _warn("these Series have different indexes, and are paired by position; align them first")


def _by_dimensions(arguments: Sequence[Any]) -> tuple[list[Any], Any]:
    """The arguments with DataArrays broadcast by name and unwrapped, and one such array or None."""
    if not (named := [x for x in arguments if _is_of(x, "xarray", "DataArray")]):
        return list(arguments), None
    xarray = sys.modules["xarray"]
    try:
        alike = xarray.broadcast(*xarray.align(*named, join="exact", copy=False))
    except ValueError:
        raise _ArgumentError("these DataArrays have different coordinates; align them") from None
    plain = {id(x): y.data for x, y in zip(named, alike, strict=True)}
    return [plain.get(id(x), x) for x in arguments], alike[0]


def _rows_of(name: str, given: Any, count: int, labels: Sequence[str]) -> tuple[Any, _Routine]:
    """The table as an array with its columns in order, and a function that labels a result."""
    table, labelled = _in_memory(given), lambda result: result
    if frame := _Frame.of(table):
        places = _places(frame.names, labels) or range(len(frame.names))
        table = np.transpose([_numbers(name, frame.column(k)) for k in places])
        labelled = frame._replace(names=[frame.names[k] for k in places]).labelled
    elif _is_of(table, "pandas", "Series"):
        # A Series is one row.
        row = table.take(_places(table.index, labels) or range(len(table)))
        table, labelled = row, lambda x: type(row)(x, row.index) if np.ndim(x) else x
    elif _is_of(table, "xarray", "DataArray"):
        table = table.data[..., _places(table.get_index(table.dims[-1]), labels) or slice(None)]
    array = table if _is_dask(table) else _numbers(name, table)
    if array.shape[-1:] != (count,):
        raise _ArgumentError(
            f"{name} must have {count} columns, one for each variable, not the shape {array.shape}"
        )
    return array, labelled
