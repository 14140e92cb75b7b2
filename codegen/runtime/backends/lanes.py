"""Numbers whose operations write LLVM instructions, for one point or for a vector of points.

A routine has no branches, so one call with such numbers writes all its machine code. numba
compiles under a lock, and so one builder serves at a time.
"""

import operator
from collections.abc import Callable, Sequence
from functools import cache, partial, partialmethod
from typing import Any, ClassVar

import numpy as np
from llvmlite import ir

from ..arithmetic.steps import _MOST_STEPS

_DOUBLE, _TRUTH, _WHOLE = ir.DoubleType(), ir.IntType(1), ir.IntType(64)


class _Lanes:
    """A double or a truth value. What depends on the parameters alone has a single lane."""

    builder: ClassVar[Any] = None
    # Whether a product and a sum may be fused. No other fast-math is allowed.
    flags: ClassVar[list[str]] = []
    # Code for arrays takes it for a large one, about whose values nothing is known.
    size = 2**62

    def __init__(self, value: Any) -> None:
        self.value, self.count = value, getattr(value.type, "count", 1)

    def arithmetic(self, name: str, other: Any, order: int = 1) -> "_Lanes":
        kind = _lanes_of(_DOUBLE, _most_lanes([self, other]))
        operands = (
            x if x.type == kind else self.builder.uitofp(x, kind)
            for x in _alike(self, other)[::order]
        )
        return _Lanes(getattr(self.builder, name)(*operands, flags=self.flags))

    def compared(self, sign: str, other: Any) -> "_Lanes":
        return _Lanes(self.builder.fcmp_ordered(sign, *_alike(self, other)))

    def logic(self, name: str, other: Any) -> "_Lanes":
        return _Lanes(getattr(self.builder, name)(*_alike(self, other)))

    __add__ = __radd__ = partialmethod(arithmetic, "fadd")
    __mul__ = __rmul__ = partialmethod(arithmetic, "fmul")
    __sub__ = partialmethod(arithmetic, "fsub")
    __rsub__ = partialmethod(arithmetic, "fsub", order=-1)
    __truediv__ = partialmethod(arithmetic, "fdiv")
    __rtruediv__ = partialmethod(arithmetic, "fdiv", order=-1)
    __lt__, __le__ = partialmethod(compared, "<"), partialmethod(compared, "<=")
    __gt__, __ge__ = partialmethod(compared, ">"), partialmethod(compared, ">=")
    __eq__ = partialmethod(compared, "==")
    __and__ = __rand__ = partialmethod(logic, "and_")
    __or__ = __ror__ = partialmethod(logic, "or_")

    def __neg__(self) -> "_Lanes":
        return _Lanes(self.builder.fneg(self.value))

    def __abs__(self) -> "_Lanes":
        return _intrinsic("fabs")(self)

    def __invert__(self) -> "_Lanes":
        return _Lanes(self.builder.not_(self.value))

    def __array_ufunc__(self, function: Any, method: str, *operands: Any) -> Any:
        # NumPy's own numbers would hand the operation back here.
        plain = (x if isinstance(x, _Lanes) else np.asarray(x).item() for x in operands)
        return _numpy_functions()[function](*plain)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        return _numpy_functions()[function](*operands)

    def all(self) -> bool:
        return False

    def astype(self, kind: Any) -> "_Lanes":
        return self

    def taken_from(self, rows: Any) -> list["_Lanes"]:
        """The entry of each row at these places, of which any out of range counts as an end."""
        builder, kind, found = self.builder, ir.ArrayType(_DOUBLE, rows.shape[1]), []
        places = _where(self > 0.0, _least(self, rows.shape[1] - 1.0), 0.0).value
        places = builder.fptosi(places, _lanes_of(_WHOLE, self.count))
        for row in rows.tolist():
            if (table := builder.module.globals.get(name := f"table {hash(tuple(row))}")) is None:
                table = ir.GlobalVariable(builder.module, kind, name)
                table.linkage, table.global_constant, table.initializer = (
                    "internal",
                    True,
                    kind(row),
                )
            found.append(_by_lane(partial(_entry, table), places))
        return found

    def settled(self, step: Callable[..., Any], size: int, arguments: Sequence[Any]) -> Any:
        return _settled(step, size, arguments)

    def is_true_somewhere(self) -> Any:
        bits = self.builder.bitcast(self.value, ir.IntType(self.count))
        return self.builder.icmp_unsigned("!=", bits, bits.type(0))


def _lanes_of(kind: Any, count: int) -> Any:
    return ir.VectorType(kind, count) if count > 1 else kind


@cache
def _splat(kind: Any, number: float, count: int) -> Any:
    return ir.Constant(_lanes_of(kind, count), [number] * count if count > 1 else number)


def _spread(x: Any, count: int) -> Any:
    """x as an LLVM value with `count` lanes."""
    if not isinstance(x, _Lanes):
        is_truth = np.asarray(x).dtype == bool
        return _splat(_TRUTH, int(x), count) if is_truth else _splat(_DOUBLE, float(x), count)
    if x.count == count:
        return x.value
    empty, index = ir.Constant(_lanes_of(x.value.type, count), None), ir.IntType(32)
    first = x.builder.insert_element(empty, x.value, index(0))
    return x.builder.shuffle_vector(first, empty, ir.Constant(_lanes_of(index, count), None))


def _most_lanes(operands: Sequence[Any]) -> int:
    return max(x.count if isinstance(x, _Lanes) else 1 for x in operands)


def _alike(*operands: Any) -> list[Any]:
    count = _most_lanes(operands)
    return [_spread(x, count) for x in operands]


def _called(name: str, value: Any) -> Any:
    signature = ir.FunctionType(value.type, [value.type])
    return _Lanes.builder.call(
        _Lanes.builder.module.declare_intrinsic(name, (), signature), [value]
    )


def _intrinsic(name: str) -> Callable[[Any], _Lanes]:
    def apply(x: Any) -> _Lanes:
        count = _most_lanes([x])
        return _Lanes(_called(f"llvm.{name}.{f'v{count}' * (count > 1)}f64", *_alike(x)))

    return apply


def _on_bits(compute: Callable[..., Any]) -> Callable[[Any], _Lanes]:
    """A function of a double, as `compute(builder, bits, whole)`, where `whole` makes constants."""

    def apply(x: Any) -> _Lanes:
        builder, count, (value,) = _Lanes.builder, _most_lanes([x]), _alike(x)
        bits = builder.bitcast(value, _lanes_of(_WHOLE, count))
        found = compute(builder, bits, lambda k: _splat(_WHOLE, k, count))
        return _Lanes(builder.bitcast(found, value.type))

    return apply


def _where(condition: Any, chosen: Any, otherwise: Any) -> _Lanes:
    return _Lanes(_Lanes.builder.select(*_alike(condition, chosen, otherwise)))


def _least(x: Any, y: Any) -> _Lanes:
    """The smaller of x and y, or NaN if x is NaN."""
    return _where(y < x, y, x)


def _greatest(x: Any, y: Any) -> _Lanes:
    return _where(y > x, y, x)


_sqrt = _intrinsic("sqrt")
_sin = _intrinsic("sin")
_cos = _intrinsic("cos")
_floor = _intrinsic("floor")


def _by_lane(compute: Callable[[Any], Any], value: Any) -> _Lanes:
    """The doubles that `compute` makes of each lane of an LLVM value in turn."""
    if (count := _Lanes(value).count) == 1:
        return _Lanes(compute(value))
    builder, found = _Lanes.builder, _lanes_of(_DOUBLE, count)(None)
    for lane in map(_WHOLE, range(count)):
        found = builder.insert_element(found, compute(builder.extract_element(value, lane)), lane)
    return _Lanes(found)


def _entry(table: Any, place: Any) -> Any:
    return _Lanes.builder.load(_Lanes.builder.gep(table, [_WHOLE(0), place]))


def _arctan(x: Any) -> _Lanes:
    return _by_lane(lambda lane: _called("atan", lane), *_alike(x))


# The bits of sqrt(1/2), and what must be added to them to make those of 1.
_ROOT_HALF = 0x3FE6A09E667F3BCD
_OFFSET = 0x3FF0000000000000 - _ROOT_HALF
_low_bits_as_exponent = _on_bits(lambda b, x, n: b.shl(x, n(52)))
_exponent_as_low_bits = _on_bits(
    lambda b, x, n: b.or_(b.lshr(b.add(x, n(_OFFSET)), n(52)), n(0x433 << 52))
)
_fraction = _on_bits(
    lambda b, x, n: b.add(b.and_(b.add(x, n(_OFFSET)), n(2**52 - 1)), n(_ROOT_HALF))
)
_cut_to_26_bits = _on_bits(lambda b, x, n: b.and_(x, n(-(2**27))))
_high_bits_as_low = _on_bits(lambda b, x, n: b.or_(b.lshr(x, n(32)), n(0x433 << 52)))
_low_bits_as_high = _on_bits(lambda b, x, n: b.shl(x, n(32)))


def _rough_log2(x: Any) -> Any:
    """A piecewise linear approximation of `log2(x)`: the bits of x, read as an integer."""
    return _high_bits_as_low(x) * 2.0**-20 - (2.0**32 + 1023)


def _rough_exp2(x: Any) -> Any:
    return _low_bits_as_high(_least(_greatest(x, -1022.0), 1022.0) + (2.0**32 + 1023))


def _frexp(x: Any) -> tuple[_Lanes, _Lanes]:
    is_tiny, is_plain = abs(x) < 2.0**-1022, (abs(x) > 0.0) & (abs(x) < np.inf)
    size = abs(x) * _where(is_tiny, 2.0**64, 1.0)
    part = _fraction(size)
    whole = _exponent_as_low_bits(size) - _where(is_tiny, 2.0**52 + 1087, 2.0**52 + 1023)
    scale = _where(part < 1.0, 1.0, 0.5) * _where(x < 0.0, -1.0, 1.0)
    return _where(is_plain, part * scale, x), _where(is_plain, whole + (part >= 1.0), 0.0)


def _ldexp(x: Any, power: Any) -> Any:
    """`x * 2**power`, in three steps of which each lies in the range of a double."""
    power = np.minimum(np.maximum(power, -3000.0), 3000.0)
    third = _floor(power * (1 / 3))
    step, rest = (_low_bits_as_exponent(k + (2.0**52 + 1023)) for k in (third, power - 2 * third))
    return x * step * step * rest


# The generator appends the definitions of these, which are graphs.
_exp: Any = None
_expm1: Any = None
_log: Any = None
_log1p: Any = None


@cache
def _numpy_functions() -> dict[Any, Callable[..., Any]]:
    """What NumPy's functions do with lanes, so that code for arrays writes instructions too."""

    def is_nan(x: Any) -> Any:
        return ~np.equal(x, x)

    arithmetic = {np.add: "add", np.subtract: "sub", np.multiply: "mul", np.divide: "truediv"}
    orders = {np.less: "lt", np.less_equal: "le", np.greater: "gt", np.greater_equal: "ge"}
    logic = {np.equal: "eq", np.bitwise_and: "and_", np.bitwise_or: "or_", np.absolute: "abs"}
    return {x: getattr(operator, name) for x, name in (arithmetic | orders | logic).items()} | {
        np.where: _where,
        np.minimum: lambda x, y: _where((y < x) | is_nan(y), y, x),
        np.maximum: lambda x, y: _where((y > x) | is_nan(y), y, x),
        np.fmin: lambda x, y: _where((y < x) | is_nan(x), y, x),
        np.isfinite: lambda x: abs(x) < np.inf,
        np.sign: lambda x: (x > 0.0) - (x < 0.0),
        np.floor: _floor,
        np.rint: _intrinsic("rint"),
        np.sqrt: _sqrt,
        np.frexp: _frexp,
        np.ldexp: _ldexp,
        np.exp: _exp,
        np.expm1: _expm1,
        np.exp2: lambda x: _exp(x * np.log(2)),
        np.log: _log,
        np.log1p: _log1p,
        np.log2: lambda x: _log(x) * (1 / np.log(2)),
        np.squeeze: lambda x: x,
        np.count_nonzero: lambda x: -1,
    }


def _looped(first: Sequence[Any], body: Callable[..., tuple[Sequence[Any], Any]]) -> Sequence[Any]:
    """Write a loop that runs at least once. `body` gives the next values, and whether to go on."""
    builder = _Lanes.builder
    before, start, after = builder.block, *map(builder.append_basic_block, ("loop", "after"))
    builder.branch(start)
    builder.position_at_end(start)
    values = [builder.phi(x.type) for x in first]
    following, goes_on = body(*values)
    for value, old, new in zip(values, first, following, strict=True):
        value.add_incoming(old, before)
        value.add_incoming(new, builder.block)
    builder.cbranch(goes_on, start, after)
    builder.position_at_end(after)
    return following


def _settled(step: Callable[..., Any], size: int, arguments: Sequence[Any]) -> Any:
    """Repeat a step on a state of this size until no lane moves. One that never stops is NaN.

    A state that starts with NaN in every lane gives NaN at no cost.
    """
    builder, count = _Lanes.builder, _most_lanes(arguments)

    def body(steps: Any, *values: Any) -> tuple[list[Any], Any]:
        moving, *state = map(_Lanes, values)
        *following, goes_on = step(*state, *arguments[size:])
        kept = (_where(moving, new, old).value for new, old in zip(following, state, strict=True))
        moving, steps, state = moving & goes_on, builder.add(steps, _WHOLE(1)), list(kept)
        has_time = builder.icmp_signed("<", steps, _WHOLE(_MOST_STEPS))
        return [steps, moving.value, *state], builder.and_(has_time, moving.is_true_somewhere())

    first = [_spread(x, count) for x in (True, *arguments[:size])]
    before = builder.block
    with builder.if_then((_Lanes(first[1]) == _Lanes(first[1])).is_true_somewhere()):
        last, end = _looped([_WHOLE(0), *first], body)[1:], builder.block
    merged = [builder.phi(x.type) for x in first]
    for value, skipped, looped in zip(merged, first, last, strict=True):
        value.add_incoming(skipped, before)
        value.add_incoming(looped, end)
    moving, *state = map(_Lanes, merged)
    found = tuple(_where(moving, np.nan, x) for x in state)
    return found if size > 1 else found[0]
