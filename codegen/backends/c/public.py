"""The public C functions: for a point, for arrays, with strides, and for R."""

import textwrap
from collections.abc import Mapping

from ... import runtime
from ...program import Domain, Function, Program, Routine
from ..statements import wish
from .routines import called, comment, function

_STRIDED = """\
const int varies = {varies};
const ptrdiff_t end = n >= LANES && !varies && {is_valid} ? n / LANES * LANES : 0;
double value[{width}];
for (ptrdiff_t i = 0; i < end; i += BLOCK) {{
    const ptrdiff_t size = end - i < BLOCK ? end - i : (ptrdiff_t)BLOCK;
    double room[{count}][BLOCK], found[{width} * BLOCK];
    char is_beyond[BLOCK] = {{0}};
{block}
    if (memchr(is_beyond, 1, BLOCK) || !all_between(found, size, -INFINITY, INFINITY))
        for (ptrdiff_t j = 0; j < size; j++)
            if (is_beyond[j] || isnan(found[j])) {{
                {in_block};
                for (int k = 0; k < {width}; k++)
                    found[k * BLOCK + j] = value[k];
            }}
    for (int k = 0; k < {width}; k++)
        memcpy(out + k * n + i, found + k * BLOCK, size * sizeof *out);
}}
for (ptrdiff_t i = end; i < (ptrdiff_t)n; i++) {{
    {single};
    for (int k = 0; k < {width}; k++)
        out[k * n + i] = value[k];
    if (varies)
        release(&ctx);
}}"""


def _number(value: float) -> str:
    return repr(float(value)).replace("inf", "INFINITY")


def within(name: str, low: float, high: float, brackets: str) -> str:
    first, second = _number(low), _number(high)
    above, below = (">=" if brackets[0] == "[" else ">"), ("<=" if brackets[1] == "]" else "<")
    return f"{name} {above} {first} && {name} {below} {second}"


class Public:
    """Prints the public C functions for one function of a program."""

    def __init__(
        self,
        name: str,
        made: Function,
        program: Program,
        parameters: Mapping[str, str],
        routines: Mapping[Routine, str],
    ) -> None:
        self.name, self.made, self.parameters = name, made, list(parameters.values())
        # A name of the user's own gets a prefix, which keeps it clear of C's words.
        prefix = "x_" * (made.domain is Domain.REAL)
        self.points = [prefix + wish(node) for node in made.interior.inputs]
        self.routines = {x: routines[program.entry(x)] for x in made.routines}
        numbers = [f"double {p}" for p in self.parameters]
        points = [f"double {x}" for x in self.points]
        self.width = len(made.interior.outputs)
        self.heads = [
            f"void {name}({', '.join([*points, *numbers, 'double *out'])})"
            if made.is_gradient
            else f"double {name}({', '.join([*points, *numbers]) or 'void'})"
        ]
        if self.points:
            arrays = ", ".join(
                ["size_t n", *(f"const double *{x}" for x in self.points), *numbers, "double *out"]
            )
            strided = (
                "size_t n, const double *const *arguments, const ptrdiff_t *steps, double *out"
            )
            self.heads += [f"void {name}_array({arrays})", f"void {name}_strided({strided})"]
        pointers = [f"const double *{x}" for x in (*self.points, *self.parameters)]
        pointers = [*["const int *n"] * bool(self.points), *pointers, "double *out"]
        self.heads.append(f"void {name}_r({', '.join(pointers)})")

    def declarations(self) -> str:
        return "\n".join([comment(self.made.summary), *(f"{head};" for head in self.heads)])

    def _run(self, routine: Routine) -> str:
        """A statement that fills `value`."""
        given, name = [*self.points, *self.parameters], self.routines[routine]
        if not routine.is_precise:
            return called(name, ["ctx", *given, "value"])
        checks = (
            str(self.made.steps(routine) if self.made.precise else 0),
            repr(float(self.made.floor)),
        )
        doubles = f"ARRAY(double, {', '.join(given) or '0'})"
        sizes = str(len(given)), "value", str(self.width)
        return called("precisely", ["ctx", name, *checks, doubles, *sizes], indent=12)

    def _choice(self) -> list[str]:
        """The C statements that choose and run the routine for a point: interior, retry or edge."""
        made = self.made

        def unless_found(*routines: Routine | None) -> list[str]:
            steps = (("if (isnan(*value))", f"    {self._run(x)}") for x in routines if x)
            return [self._run(made.interior), *(line for step in steps for line in step)]

        if made.domain is Domain.NONE:
            return unless_found(made.precise, made.boundary)
        domain, edge = runtime.DOMAINS[made.domain.value], made.edge
        inside = (within(x, domain.interior_above, domain.high, "()") for x in self.points)
        known = (
            within(x, domain.low, domain.high, "[]") if domain.beyond_is_error else f"!isnan({x})"
            for x in self.points
        )
        tried = [f"    {line}" for line in unless_found(made.retry)]
        if made.is_gradient:
            last = f"if (isnan(*value) && {' && '.join(inside)})", f"    {self._run(edge)}"
            return [f"if ({' && '.join(known)}) {{", *tried, "}", *last]
        return [
            f"if ({' && '.join(inside)}) {{",
            *tried,
            f"}} else if ({' && '.join(known)})",
            f"    {self._run(edge)}",
        ]

    def definitions(self) -> str:
        given, point = [*self.points, *self.parameters], f"point_{self.made.name}"
        valid = f"is_valid({', '.join(['ctx', *self.parameters])})"
        lines = [" = ".join([*(f"value[{k}]" for k in range(self.width)), "NAN;"])]
        lines += [f"if (!{valid})", "    return;", *self._choice()]
        takes = ", ".join(["context *ctx", *(f"double {x}" for x in given), "double *value"])
        head = f"static ONCE void {point}({takes})"
        start, end, is_gradient = "context ctx = {0};", "release(&ctx);", self.made.is_gradient
        at_point = [start, called(point, ["&ctx", *given, "out" if is_gradient else "&value"]), end]
        bodies = [at_point if is_gradient else ["double value;", *at_point, "return value;"]]
        if self.points:
            pointers = ", ".join([*self.points, *(f"&{p}" for p in self.parameters)])
            steps = ", ".join("1" * len(self.points) + "0" * len(self.parameters))
            arrays = [
                f"const double *arguments[] = {{{pointers}}};",
                f"const ptrdiff_t steps[] = {{{steps}}};",
            ]
            bodies += [
                [*arrays, f"{self.name}_strided(n, arguments, steps, out);"],
                [start, self._strided(point), end],
            ]
        values = [f"*{p}" for p in self.parameters]
        on_arrays = ", ".join(["(size_t)*n", *self.points, *values, "out"])
        bodies.append(
            ["if (*n > 0)", f"    {self.name}_array({on_arrays});"]
            if self.points
            else [called(self.name, [*values, "out"])]
            if is_gradient
            else [f"*out = {self.name}({', '.join(values)});"]
        )
        return "\n\n".join([function(head, lines), *map(function, self.heads, bodies)])

    def _strided(self, point: str) -> str:
        """The strided function's body: by blocks if parameters are shared, then by points."""
        count, total = len(self.points), len(self.points) + len(self.parameters)
        domain, numbers = runtime.DOMAINS[self.made.domain.value], range(count, total)
        low, high = (_number(x) for x in (domain.interior_above, domain.high))
        shared = [f"*arguments[{k}]" for k in numbers]
        columns = (
            f"gathered(arguments[{k}] + i * steps[{k}], steps[{k}], size, {low}, {high}, "
            f"room[{k}], is_beyond)"
            for k in range(count)
        )
        block = f"{self.routines[self.made.interior]}_block"

        def at(index: str) -> str:
            picked = (f"arguments[{k}][{index} * steps[{k}]]" for k in range(total))
            return called(point, ["&ctx", *picked, "value"], "", 30).replace("\n", "\n" + " " * 12)

        return _STRIDED.format(
            varies=" || ".join(f"steps[{k}]" for k in numbers) or "0",
            is_valid=f"is_valid({', '.join(['&ctx', *shared])})",
            count=count,
            width=self.width,
            block=textwrap.indent(
                called(block, ["&ctx", "size", *columns, *shared, "found"]), "    "
            ),
            in_block=at("(i + j)"),
            single=at("i"),
        )
