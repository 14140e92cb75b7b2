"""Print a precise routine as a C function on balls. It takes its inputs and parameters in `in`."""

from ...graph import Node, constant, is_condition, is_double
from ...program import Kind
from ..statements import bracketed
from .routines import (
    LONGEST_INLINE,
    Printer,
    called,
    comment,
    count_fixed,
    function,
    is_chain,
    number,
)

_OPERATORS = {"+": "add", "-": "subtract", "*": "multiply", "/": "divide", "negative": "negative"}
_COMPARISONS = {
    "<": "BELOW",
    "<=": "BELOW | EQUAL",
    ">": "ABOVE",
    ">=": "ABOVE | EQUAL",
    "==": "EQUAL",
}


def _constant(node: Node) -> str:
    if is_double(node):
        return f"exact(ctx, {number(node)})"
    if node.data < 0:
        return f"negative(ctx, {_constant(-node)})"
    if node.data.denominator == 1:
        return f'whole_number(ctx, "{node.data.numerator:x}")'
    above, below = (_constant(constant(x)) for x in node.data.as_integer_ratio())
    return f"divide(ctx, {above}, {below})"


def _array(codes: list[str]) -> str:
    return bracketed("ARRAY(", ["real", *(codes or ["NULL"])], ")", 16)


class PrecisePrinter(Printer):
    def print(self) -> str:
        routine, name = self._routine, self._routines[self._routine]
        results = [
            f"exact(ctx, {code}.value)" if is_condition(node) else code
            for node, code in zip(routine.outputs, self._results(), strict=True)
        ]
        unused = self._unused(self._inputs, results)
        lines = [f"real {x} = in[{k}];" for k, x in enumerate(self._inputs) if x not in unused]
        lines = [
            *(lines or ["(void)in;"]),
            *(f"(void){x};" for x in self._unused(["ctx"], results)),
        ]
        lines += [*self._lines, *(f"out[{k}] = {code};" for k, code in enumerate(results))]
        head = f"static void {name}(context *ctx, const real *in, real *out)"
        return f"{comment(routine.summary)}\n{function(head, lines)}"

    def _define(self, node: Node, shared: bool) -> str:
        codes = [self._codes[argument] for argument in node.args]
        match node.op:
            case "parameter" | "literal" | "table" | "item":
                return super()._define(node, shared)
            case "call" if node.data.is_precise:
                return self._precise_call(node, codes)
            case "call" | "library":
                return self._call_in_doubles(node, codes)
            case "constant":
                code = _constant(node)
            case "named":
                code = codes[0]
            case "&" | "|":
                code = f"{'both' if node.op == '&' else 'one_of'}({', '.join(codes)})"
            case op if op in _COMPARISONS:
                code = f"compared(ctx, {codes[0]}, {_COMPARISONS[op]}, {codes[1]})"
            case op:
                code = f"{_OPERATORS.get(op, f'real_{op}')}({', '.join(['ctx', *codes])})"
        is_local = shared or node.op == "named" or len(code) > 2 * LONGEST_INLINE
        return self._local(node, code) if is_local else code

    def _local(self, node: Node, code: str) -> str:
        name = self._claim(node)
        self._lines.append(f"{'truth' if is_condition(node) else 'real'} {name} = {code};")
        return name

    def _doubles(self, codes: list[str]) -> list[str]:
        return [f"rounded({code})" for code in codes]

    def _precise_call(self, node: Node, codes: list[str]) -> str:
        routine, name, callee = node.data, self._claim(node), self._routines[node.data]
        count, given = len(routine.outputs) - routine.iterated, _array(codes + self._passed(node))
        if routine.iterated:
            line = called(
                "repeat", ["ctx", callee, str(count), str(routine.most_steps), given, name]
            )
        elif routine.kind is Kind.INTEGRAL:
            line = called(f"{name}[0] = integrate_precisely", ["ctx", callee, given])
        else:
            line = called(callee, ["ctx", given, name])
        self._lines += [f"real {name}[{count}];", line]
        return f"{name}[0]"

    def _call_in_doubles(self, node: Node, codes: list[str]) -> str:
        found = self._call(node, codes).removesuffix("[0]")
        if is_chain(node):
            return found
        name, count, inputs = (
            self._claim(node),
            self._counts.get(node, 1),
            codes[count_fixed(node) :],
        )
        arguments = ["ctx", f"{found}[k]", _array(inputs), str(len(inputs))]
        loop = f"for (int k = 0; k < {count}; k++)"
        self._lines += [f"real {name}[{count}];", loop, called(f"    {name}[k] = taken", arguments)]
        return f"{name}[0]"
