"""What the numba backend writes in LLVM's own terms, because Python has no words for it."""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba.extending import intrinsic


def _inlined(emit: Callable[..., Any], *kinds: Any) -> Any:
    """A function of one to three arguments, with a double as its result, from its instructions."""
    typed = numba.float64(*kinds), lambda context, builder, signature, given: emit(builder, *given)
    by_count = (lambda _, a: typed), (lambda _, a, b: typed), (lambda _, a, b, c: typed)
    return intrinsic(by_count[len(kinds) - 1])


def _on_bits(compute: Callable[..., Any]) -> Any:
    """A function from a double to a double, as integer operations on its bits."""
    whole = ir.IntType(64)
    return _inlined(
        lambda b, x: b.bitcast(compute(b, b.bitcast(x, whole), whole), x.type), numba.float64
    )


def _picking(comparison: str) -> Any:
    """A NaN in the first place goes through."""
    return _inlined(
        lambda b, x, y: b.select(b.fcmp_ordered(comparison, y, x), y, x),
        numba.float64,
        numba.float64,
    )


_where = _inlined(lambda b, *given: b.select(*given), numba.boolean, numba.float64, numba.float64)
_least = _picking("<")
_greatest = _picking(">")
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


@intrinsic  # type: ignore[untyped-decorator]
def _unwrapped(typing: Any, values: Any) -> Any:
    """A tuple of one as its element, and any other as it is."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if len(values) > 1 else builder.extract_value(arguments[0], 0)

    return (values if len(values) > 1 else values[0])(values), emit


def _sweeper(point: Any, interleave: int) -> Any:
    """`sweep(start, stop, inputs, outputs, extra)` stores `point(*inputs)` over a range.

    Inputs may be scalars, and what depends on those alone is hoisted out of the loop. `extra` is
    empty; or two bounds, and the result says if some input array leaves them; or an array that
    says which points still move, and the result says if any does.

    A routine is one long chain of dependent operations. Interleaving several vectors of points
    fills the processor's pipelines, and LLVM does it for long loops only when asked.
    """

    def typer(typing: Any, start: Any, stop: Any, inputs: Any, outputs: Any, extra: Any) -> Any:
        callee = numba.typeof(point)
        call = callee.get_call_type(typing, tuple(getattr(x, "dtype", x) for x in inputs), {})

        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def parts(kinds: Any, packed: Any) -> list[tuple[Any, Any]]:
                values = ((kind, builder.extract_value(packed, k)) for k, kind in enumerate(kinds))
                return [
                    (kind.dtype, context.make_array(kind)(context, builder, x).data)
                    if hasattr(kind, "dtype")
                    else (None, x)
                    for kind, x in values
                ]

            def load(kind: Any, x: Any) -> Any:
                return (
                    x
                    if kind is None
                    else context.unpack_value(builder, kind, builder.gep(x, [index]))
                )

            sources, targets, others = map(parts, (inputs, outputs, extra), arguments[2:])
            before, body, after = builder.block, *map(builder.append_basic_block, ("body", "after"))
            builder.branch(body)
            builder.position_at_end(body)
            index, found = builder.phi(arguments[0].type), builder.phi(ir.IntType(1))
            given = [load(*source) for source in sources]
            result = context.get_function(callee, call)(builder, given)
            count = (
                len(call.return_type) if isinstance(call.return_type, numba.types.BaseTuple) else 0
            )
            results = [builder.extract_value(result, k) for k in range(count)] or [result]
            flag = found
            if len(others) == 1:
                moving, targets = load(*others[0]), targets + others
                results = [
                    builder.select(moving, new, load(*old))
                    for new, old in zip(results, targets, strict=True)
                ]
                flag = builder.or_(flag, results[-1])
            for (kind, _), x in zip(sources, given, strict=True):
                for comparison, (_, bound) in zip(("<=", ">="), others, strict=False):
                    if kind is not None and len(others) == 2:
                        flag = builder.or_(flag, builder.fcmp_unordered(comparison, x, bound))
            for (kind, data), value in zip(targets, results, strict=True):
                context.pack_value(builder, kind, value, builder.gep(data, [index]))
            following = builder.add(index, index.type(1), flags=["nsw"])
            for phi, first, later in (
                (index, arguments[0], following),
                (found, found.type(0), flag),
            ):
                phi.add_incoming(first, before)
                phi.add_incoming(later, builder.block)
            latch = builder.cbranch(builder.icmp_signed("<", following, arguments[1]), body, after)
            latch.set_metadata("llvm.loop", _loop_hints(builder.module, interleave))
            builder.position_at_end(after)
            return flag

        return numba.boolean(numba.intp, numba.intp, inputs, outputs, extra), emit

    return intrinsic(typer)


def _loop_hints(module: Any, interleave: int) -> Any:
    count = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(interleave)])
    once = module.add_metadata(["llvm.loop.unroll.disable"])
    # LLVM tells loops apart by metadata that refers to itself.
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = (hints, count, once)
    return hints
