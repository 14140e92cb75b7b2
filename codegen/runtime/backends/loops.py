"""Functions for numba whose machine code a routine writes: over arrays, and for a single point."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from ..calling.arguments import _Routine
from .lanes import _DOUBLE, _TRUTH, _WHOLE, _Lanes, _lanes_of, _looped, _spread

_BYTE = ir.IntType(8)


@cache
def _register_lanes() -> int:
    """The number of doubles in a vector register of the processor that numba compiles for."""
    features = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
    return 8 if "+avx512f" in features else 4 if "+avx" in features else 2


def _for_one_point(point: _Routine, flags: list[str], width: int = 0) -> Any:
    """A numba intrinsic `f(numbers)` that computes `point(*numbers)`, or a tuple of `width`."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        _Lanes.builder, _Lanes.flags = builder, flags
        numbers = numba.core.cgutils.unpack_tuple(builder, arguments[0])
        pairs = zip(numbers, signature.args[0], strict=True)
        found = point(*(_Lanes(context.cast(builder, *x, numba.float64)) for x in pairs))
        values = [_spread(x, 1) for x in (found if isinstance(found, tuple) else [found])]
        return context.make_tuple(builder, result, values) if width else values[0]

    result = numba.types.UniTuple(numba.float64, width) if width else numba.float64

    def of_single_numbers(_: Any, numbers: Any) -> Any:
        is_taken = all(isinstance(x, numba.types.Number | numba.types.Boolean) for x in numbers)
        return (result(numbers), emit) if is_taken else None

    return intrinsic(of_single_numbers)


def _for_arrays(point: _Routine, flags: list[str], count: int) -> Any:
    """A numba intrinsic `f(size, inputs, outputs, bounds)` that stores `point(*inputs)`.

    It takes `count` points at a time, and says whether every input array lies between the two
    bounds. Inputs may be scalars. The last vector overlaps the one before it, so the size must be
    at least `count`, and no output may be an input.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def parts(k: int) -> list[tuple[Any, Any]]:
            values = numba.core.cgutils.unpack_tuple(builder, arguments[k])
            return list(zip(signature.args[k], values, strict=True))

        def address(kind: Any, array: Any, index: Any) -> Any:
            data = context.make_array(kind)(context, builder, array).data
            vector = _lanes_of(data.type.pointee, count)
            return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())

        def load(kind: Any, x: Any, index: Any) -> _Lanes:
            if not isinstance(kind, numba.types.Array):
                goal = kind if kind == numba.boolean else numba.float64
                return _Lanes(context.cast(builder, x, kind, goal))
            found = builder.load(address(kind, x, index), align=1)
            is_truth = kind.dtype == numba.boolean
            return _Lanes(builder.trunc(found, _lanes_of(_TRUTH, count)) if is_truth else found)

        def body(start: Any, is_inside: Any) -> tuple[Sequence[Any], Any]:
            index = builder.select(builder.icmp_signed("<", start, last), start, last)
            given = [load(kind, x, index) for kind, x in inputs]
            found = point(*given)
            for x, (kind, array) in zip(
                found if isinstance(found, tuple) else [found], outputs, strict=True
            ):
                value = _spread(x, count)
                if kind.dtype == numba.boolean:
                    value = builder.zext(value, _lanes_of(_BYTE, count))
                builder.store(value, address(kind, array, index), align=1)
            for x in (x for x in given if bounds and x.value.type == _lanes_of(_DOUBLE, count)):
                beyond = _Lanes(builder.not_(((x > bounds[0]) & (x < bounds[1])).value))
                is_inside = builder.and_(is_inside, builder.not_(beyond.is_true_somewhere()))
            following = builder.add(start, _WHOLE(count))
            return (following, is_inside), builder.icmp_signed("<", start, last)

        _Lanes.builder, _Lanes.flags = builder, flags
        last = builder.sub(arguments[0], _WHOLE(count))
        inputs, outputs, bounds = parts(1), parts(2), [_Lanes(x) for _, x in parts(3)]
        return _looped((_WHOLE(0), _TRUTH(1)), body)[1]

    def typer(typing: Any, size: Any, inputs: Any, outputs: Any, bounds: Any) -> Any:
        return numba.boolean(numba.int64, inputs, outputs, bounds), emit

    return intrinsic(typer)
