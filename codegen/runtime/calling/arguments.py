"""Reading and checking the arguments of generated functions."""

import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

try:
    from markopula.codegen.errors import ArgumentError as _ArgumentError
    from markopula.codegen.errors import LimitError as _LimitError
    from markopula.codegen.errors import warn_of_value as _warn
except ImportError:
    _ArgumentError, _LimitError, _warn = ValueError, ValueError, warnings.warn  # type: ignore[assignment, misc]

_Array = np.ndarray[Any, Any]
_Routine = Callable[..., Any]

# The number of doubles in a huge page of 2 MiB.
_HUGE_PAGE = 2**18
# The most numbers in one sample. They fill 32 GB.
_MOST_DRAWN = 4 * 10**9


class _Domain(NamedTuple):
    """The range of a function's arguments, and whether a point beyond it is an error."""

    low: float
    high: float
    beyond_is_error: bool
    # Points up to this value go to the edge routine, which then runs in double-double.
    interior_above: float = 0.0


_PROBABILITY = _Domain(0.0, 1.0, beyond_is_error=True)
_DEEP_PROBABILITY = _Domain(0.0, 1.0, beyond_is_error=True, interior_above=1e-8)
_TIME = _Domain(0.0, np.inf, beyond_is_error=False)
_DEEP_TIME = _Domain(0.0, np.inf, beyond_is_error=False, interior_above=1e-8)
_SPAN = _Domain(0.0, np.inf, beyond_is_error=True)
_REAL = _Domain(-np.inf, np.inf, beyond_is_error=False, interior_above=-np.inf)


class _Range(NamedTuple):
    low: float = 0.0
    high: float = math.inf
    brackets: str = "()"

    def check(self, name: str, value: _Array) -> None:
        # These two reductions pass over NaN, and make no array.
        for end in (f.reduce(value, axis=None) for f in (np.fmin, np.fmax) if value.size):
            below = end < self.low if self.brackets[0] == "[" else end <= self.low
            if below or (end > self.high if self.brackets[1] == "]" else end >= self.high):
                allowed = f"lie in {self.brackets[0]}{self.low:g}, {self.high:g}{self.brackets[1]}"
                allowed = "be positive and finite" if self == _Range() else allowed
                raise _ArgumentError(f"{name} must {allowed}, not {end}")


class _Assumed(NamedTuple):
    """The range that a symbol's assumptions give an argument, with its ends.

    With a `step`, it holds only the numbers that leave this `remainder`.
    """

    low: float
    high: float
    step: int = 0
    remainder: int = 0

    def check(self, name: str, value: _Array) -> None:
        _Range(self.low, self.high, "[]").check(name, value)
        finite = value[np.isfinite(value)] if self.step else np.empty(0)
        for x in finite[finite % self.step != self.remainder][:1]:
            kind = "a whole" if self.step == 1 else "an odd" if self.remainder else "an even"
            raise _ArgumentError(f"{name} must be {kind} number, not {x}")


def _numbers(name: str, value: Any) -> _Array:
    """The value as an array of any real type. One that already is an array is not copied."""
    try:
        is_masked = type(value) is not np.ndarray and hasattr(value, "filled")
        array = np.asarray(value.astype(np.float64).filled(np.nan) if is_masked else value)
        if array.dtype.kind in "biuf":
            return array
        if array.dtype.kind == "O" and None not in array:
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        pass
    raise _ArgumentError(f"{name} must be a real number or an array of them")


def _whole(name: str, value: Any, least: int) -> int:
    if not isinstance(value, int | np.integer) or value < least:
        raise _ArgumentError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def _sample_size(size: Any, columns: int) -> int:
    """The number of draws, if there is room for them."""
    if (rows := _whole("size", size, 0)) * columns > _MOST_DRAWN:
        raise _LimitError(f"a sample is limited to {_MOST_DRAWN:,} numbers; draw it in parts")
    try:
        np.empty((rows, columns))
    except MemoryError:
        raise _LimitError(f"{rows:,} draws do not fit in memory; draw them in parts") from None
    return rows


def _generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise _ArgumentError(f"rng must be a seed or a numpy Generator, not {rng!r}") from None


def _common_shape(arrays: Sequence[_Array]) -> tuple[int, ...]:
    shapes = [array.shape for array in arrays]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise _ArgumentError(f"the shapes {shapes} do not broadcast together") from None


def _empty(shape: tuple[int, ...]) -> _Array:
    """An empty array. A large one starts on a huge page, as small pages are slow to map."""
    size = math.prod(shape)
    if size < 2 * _HUGE_PAGE:
        return np.empty(shape)
    buffer = np.empty(size + 2 * _HUGE_PAGE)
    start = -(buffer.ctypes.data // 8) % _HUGE_PAGE
    return buffer[start : start + size].reshape(shape)


def _is_plain(array: _Array, shape: tuple[int, ...]) -> bool:
    """Whether compiled loops can work on slices of the array as it is."""
    return bool(array.shape == shape and array.dtype == np.float64 and array.flags.carray)


def _reader(array: _Array, shape: tuple[int, ...]) -> Callable[[slice], _Array]:
    """A function that gives a block of the broadcast array as doubles, converting only that."""
    if _is_plain(array, shape):
        return array.reshape(-1).__getitem__
    full = np.broadcast_to(array, shape)
    if array.size == 1:
        return lambda block: np.full(block.stop - block.start, array.item(), np.float64)
    flat = full.reshape(-1) if full.ndim < 2 or full.flags.c_contiguous else full.flat
    return lambda block: np.array(flat[block], dtype=np.float64)


def _chosen(arrays: Sequence[Any], chosen: _Array | slice) -> list[Any]:
    return [array[chosen] if np.ndim(array) else array for array in arrays]
