"""The step with 30 digits as machine code, written by the same classes that run it in NumPy.

Their parts are then lanes. Each of their operations is written once, as a function of its own.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from llvmlite import ir

from ..arithmetic.balls import _ShortBall, _Truth
from ..arithmetic.double_double import _DoubleDouble
from ..arithmetic.precise import _accepted, _checked, _extended, _in_turn, _results
from ..calling.arguments import _Routine
from .for_numba import _Kernel
from .lanes import _alike, _Lanes, _settled

_OUTLINED = "__add__", "__mul__", "__truediv__", "sqrt", "exp", "expm1", "log", "log1p"
# In NumPy, so many points cost about as much as a call, and so many calls as a compilation.
_POINTS_A_CALL, _CALLS_A_COMPILATION = 500, 200


def _from_parts(real: Any, parts: Sequence[Any], size: int) -> list[Any]:
    return [real.joined(parts[k : k + size]) for k in range(0, len(parts), size)]


def _outlined(operation: _Routine, name: str) -> _Routine:
    """The operation as a call to an LLVM function, which its first use writes."""

    def call(number: Any, *others: Any) -> Any:
        real, size = type(number), len(number.parts)
        parts = [part for x in (number, *map(real.of, others)) for part in x.parts]
        if _Lanes not in map(type, parts):
            return operation(number, *others)
        builder, values = _Lanes.builder, _alike(*parts)
        kind = values[0].type
        if (function := builder.module.globals.get(key := f"{name} {kind}")) is None:
            result = ir.LiteralStructType([kind] * size)
            function = ir.Function(
                builder.module, ir.FunctionType(result, [kind] * len(parts)), key
            )
            function.linkage, inner = "internal", ir.IRBuilder(function.append_basic_block())
            function.attributes.add("noinline")
            _Lanes.builder, given, packed = inner, list(map(_Lanes, function.args)), result(None)
            for k, x in enumerate(_alike(*operation(*_from_parts(real, given, size)).parts)):
                packed = inner.insert_value(packed, x, k)
            inner.ret(packed)
            _Lanes.builder = builder
        found = builder.call(function, values)
        return real.joined(_Lanes(builder.extract_value(found, k)) for k in range(size))

    return call


def _in_lanes(real: Any, **members: Any) -> Any:
    own = {x: _outlined(getattr(real, x), real.__name__ + x) for x in _OUTLINED}
    return type(real.__name__, (real,), own | members | {"repeated": classmethod(_lane_loop)})


def _lane_loop(real: Any, step: _Routine, state: list[Any], given: list[Any]) -> list[Any]:
    """The state after a precise step has been repeated until no lane moves."""
    size = len(state[0].parts)

    def on_parts(*parts: Any) -> tuple[Any, ...]:
        *following, moving = step(real, *_from_parts(real, parts, size))
        moving = moving.value if isinstance(moving, _Truth) else moving
        return *(part for x in following for part in real.of(x).parts), moving

    parts = [part for x in (*state, *given) for part in x.parts]
    return _from_parts(real, _settled(on_parts, size * len(state), parts), size)


_LanePair = _in_lanes(_DoubleDouble)
_LaneBall = _in_lanes(_ShortBall, kind=_LanePair)


def _extended_lanes(routine: _Routine) -> "_Hastened":
    """The runner of `_extended`, with machine code."""

    def point(*arguments: Any) -> Any:
        return _results(routine, _LanePair, arguments)[0].rounded()

    return _Hastened(routine, point, _extended(routine))


def _checked_lanes(routine: _Routine, steps: int, floor: float = 0.0, keys: int = 0) -> "_Hastened":
    """The runner of `_checked`, with machine code. A gradient has so many `keys`."""

    def point(*arguments: Any) -> Any:
        balls = _results(routine, _LaneBall, arguments)
        found = [np.where(_accepted(x, floor), x.rounded() + 0.0, np.nan) for x in balls]
        return tuple(found) if keys > 1 else found[0]

    return _Hastened(routine, point, _checked(routine, steps, floor), keys)


class _Hastened:
    """Runs a precise routine's first step as machine code, and leaves the rest to `slow`.

    Single points and gradients are for loops, and compile at once. Other arrays stay in NumPy until
    that has taken about as long as a compilation.
    """

    def __init__(self, routine: _Routine, point: _Routine, slow: _Routine, keys: int = 0) -> None:
        point = np.errstate(all="ignore")(point)
        point.__name__, point.__module__ = routine.__name__, routine.__module__
        self.kernel = _Kernel(point, "d" * max(keys, 1), registers=1, contracts=False)
        self.kernel.arity = routine.__code__.co_argcount - 1
        self.slow, self.patience = slow, 0 if keys else _CALLS_A_COMPILATION

    @cached_property
    def scalar(self) -> Callable[..., Any]:
        return self.kernel.scalar  # type: ignore[no-any-return]

    def __call__(self, *arguments: Any) -> Any:
        self.patience -= 1 + arguments[0].size // _POINTS_A_CALL
        if self.patience >= 0:
            return self.slow(*arguments)
        rows = _in_turn(self.kernel, self.slow)(*arguments)
        return tuple(rows) if len(rows) > 1 else rows[0]
