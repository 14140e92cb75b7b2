"""Observations of which some are censored on the right."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError
from markopula.codegen.runtime import frame_of

from ..data.data_files import Data
from ..data.observations import read_observations, refuse_cells
from .generated import MOST_ROWS_IN_NUMPY


class Censored(NamedTuple):
    """Rows of values. Where `flags` holds, the true value is only known to be larger."""

    data: Data
    flags: Array

    @staticmethod
    def none(values: Array) -> "Censored":
        return Censored(Data(values), np.zeros(values.shape, bool))

    @staticmethod
    def read(given: Any, censored: Any, count: int, labels: Sequence[str] = ()) -> "Censored":
        data = read_observations(given, count, "the data", labels)
        refuse_cells(np.isinf(data.values), data, "values must be finite")
        if censored is None:
            return Censored(data, np.zeros(data.values.shape, bool))
        flags = read_observations(censored, count, "censored", data.labels or labels)
        if flags.values.shape != data.values.shape:
            raise ArgumentError("censored must have the shape of the data")
        refuse_cells(~np.isin(flags.values, (0, 1)), flags, "censored must be true or false")
        if len({tuple(x) for x in map(_row_labels, (given, censored)) if x is not None}) > 1:
            raise ArgumentError("censored must have the same rows as the data, in the same order")
        # Flags with no names of their own lie cell for cell with the data as they were given.
        follows = data.places and not flags.places
        return Censored(data, (flags.values[:, data.places] if follows else flags.values) > 0)

    @property
    def is_large(self) -> bool:
        return len(self.flags) > MOST_ROWS_IN_NUMPY

    def column(self, k: int) -> "Censored":
        return Censored(Data(self.data.values[:, [k]]), self.flags[:, [k]])

    def by_case(self, keys: Array) -> tuple[Array, Array]:
        """The distinct rows of `keys`, and the values with the number of each row's key."""
        order = np.lexsort(keys.T[::-1])
        is_new = np.append(True, (keys[order[1:]] != keys[order[:-1]]).any(axis=1))
        numbers = np.empty(len(keys))
        numbers[order] = is_new.cumsum() - 1
        return keys[order[is_new]], np.column_stack([self.data.values, numbers])

    def survival(self) -> tuple[Array, Array]:
        """For one column, the values in order and Kaplan and Meier's (1958) estimate at each."""
        values, flags = self.data.values[:, 0], self.flags[:, 0]
        order = np.lexsort([flags, values])
        return values[order], np.cumprod(1 - ~flags[order] / np.arange(len(values), 0, -1))


def _row_labels(given: Any) -> Any:
    """The index of a frame or of a Series, or None."""
    return frame.rows if (frame := frame_of(given)) else getattr(given, "axes", [None])[0]
