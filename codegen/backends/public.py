"""The public functions of a generated Python module: signatures, docstrings and their wiring."""

import keyword
import textwrap
import unicodedata
from collections.abc import Iterable, Mapping, Sequence

from ..program import Domain, Function, Kind, Paired, Program, Routine, reachable
from .statements import Names, bracketed, definition, quoted, tupled, wish

_OPTIONS = ("out", "threads", "size", "rng", "chunks")
_ARGUMENTS = {Domain.PROBABILITY: " in [0, 1]", Domain.DEEP_PROBABILITY: " in [0, 1]"}
# The run-time methods that take one number for each parameter, and not an array.
_FOR_ONE_SET = ("_sample", "_paired", "_transformed")
_RETURNS = dict.fromkeys((*_FOR_ONE_SET, "_tabulate", "_matrix"), "ndarray") | {
    "_gradient": "dict of ndarray or float, by parameter"
}
_ONLY_FOR_ARRAYS = {"library", "leading_bits", "sin", "cos", "arctan"}
_DOCSTRING = """{summary}

{parameters}Returns
-------
{returns}
"""


def _is_usable(name: str) -> bool:
    """Whether Python takes the name as it is spelled, and the module has no other use for it."""
    plain = name.isidentifier() and unicodedata.normalize("NFKC", name) == name
    return plain and not (keyword.iskeyword(name) or name.startswith("_") or name in _OPTIONS)


def _is_traceable(function: Function, routine: Routine) -> bool:
    """Whether a precise routine can write machine code, for which it must be all arithmetic."""
    parts = reachable([routine])
    ops = {node.op for x in parts for node in x.nodes}
    has_integral = any(x.kind is Kind.INTEGRAL for x in parts)
    return bool(function.inputs) and not has_integral and not ops & _ONLY_FOR_ARRAYS


class Public:
    """Prints a module's public functions. `routines` gives the name of each routine there."""

    def __init__(self, program: Program, routines: Mapping[Routine, str], compiles: bool) -> None:
        self._program, self._routines, self._compiles = program, routines, compiles
        others = Names([*program.parameters, *_OPTIONS])
        self._keywords = {
            name: name if _is_usable(name) else self._stand_in(name, others)
            for name in program.parameters
        }
        self._values = tupled(self._keywords.values())

    def _stand_in(self, name: str, others: Names) -> str:
        is_free = keyword.iskeyword(name) and f"{name}_" not in self._program.parameters
        return f"{name}_" if is_free else others.claim(name)

    def exports(self) -> str:
        program = self._program
        names = [*program.names, *program.matrices, *program.delegates, *program.groups]
        return bracketed("__all__ = [", map(quoted, names), "]", indent=0)

    def definitions(self) -> str:
        delegated = (self._delegated(*item) for item in self._program.delegates.items())
        matrices = (self._matrix(*item) for item in self._program.matrices.items())
        own = *map(self._function, self._program.functions), *map(self._pair, self._program.paired)
        return "\n\n\n".join([*matrices, *own, *delegated])

    def wiring(self) -> str:
        """The statements that join the public functions to the routines. They come after both."""
        program = self._program
        lines = [self._record(f) for f in program.functions if f.has_record]
        lines += [f"_EXACT = {tupled(map(quoted, program.delegates))}"] * bool(program.delegates)
        renamed = [f"{quoted(k)}: {quoted(x)}" for k, x in self._keywords.items() if k != x]
        aliases = [bracketed("{", renamed, "}")] * bool(renamed)
        lines.append(bracketed("_check_calls(", ["_evaluate", *aliases], ")", indent=0))
        lines += ["scalar = _Scalars(_evaluate, globals())"] if self._compiles else []
        for group, members in program.groups.items():
            rows = (
                bracketed(f"{quoted(key)}: SimpleNamespace(", map("=".join, names.items()), "),")
                for key, names in members.items()
            )
            lines.append(f"{group} = {{\n" + textwrap.indent("\n".join(rows), "    ") + "\n}")
        return "\n".join(lines)

    def _entry(self, routine: Routine) -> str:
        return self._routines[self._program.entry(routine)]

    def _runner(self, function: Function, routine: Routine) -> str:
        """The code of a function of doubles that runs the routine."""
        if not routine.is_precise:
            return self._entry(routine)
        is_retry = function.has_record and routine is function.retry
        lanes = "_lanes" if self._compiles and is_retry and _is_traceable(function, routine) else ""
        if not function.precise:
            return f"_extended{lanes}({self._entry(routine)})"
        options = f", floor={function.floor:g}" * bool(function.floor)
        options += f", keys={len(function.keys)}" if lanes and function.keys else ""
        return f"_checked{lanes}({self._entry(routine)}, steps={function.steps(routine)}{options})"

    def _in_turn(self, function: Function) -> str:
        routines = (x for x in function.routines if x is not function.to_array)
        return bracketed("_in_turn(", (self._runner(function, x) for x in routines), ")", 8)

    def _matrix(self, name: str, rows: Sequence[Sequence[str]]) -> str:
        first = next(x for x in self._program.functions if x.name == rows[0][0])
        inputs = list(map(wish, first.interior.inputs))
        call = [tupled(map(tupled, rows)), tupled(inputs)]
        before, summary = [(x, "array_like") for x in inputs], "The matrix, on the last two axes."
        return self._defined(name, summary, before, [], "_matrix", call)

    def _record(self, function: Function) -> str:
        inputs = tupled(quoted(wish(node)) for node in function.interior.inputs)
        start, interior = [quoted(function.name), inputs], self._entry(function.interior)
        head, options = f"_{function.name}_function = ", ["may_fail=True"] * function.may_fail
        domain = function.domain if function.inputs else Domain.REAL
        edge = self._runner(function, function.edge)
        if function.domain is Domain.DEEP_PROBABILITY and not function.precise and function.retry:
            return bracketed(f"{head}_deep(", [*start, interior, edge, *options], ")", indent=0)
        fields = [*start, domain.value, interior, edge]
        options += [f"retry={self._runner(function, x)}" for x in [function.retry] if x]
        options += [f"stacks={x}" for x in [function.stacks] if x and self._program.tabulates]
        ranges = [repr(x).replace("inf", "math.inf") for x in function.ranges]
        options += [f"ranges={tupled(ranges)}"] if ranges else []
        return bracketed(f"{head}_Function(", fields + options, ")", indent=0)

    def _of_rows(self, made: Function | Paired, count: int, method: str, *call: str) -> str:
        argument = Names(self._keywords.values()).claim(made.argument)
        before = [(argument, f"array_like in [0, 1], of shape (n, {count})")]
        arguments = ["_evaluate", quoted(made.name), *call, argument, self._values]
        return self._defined(made.name, made.summary, before, [], method, arguments)

    def _pair(self, made: Paired) -> str:
        return self._of_rows(made, 2, "_paired", quoted(made.second))

    def _function(self, function: Function) -> str:
        name, domain, routine = function.name, function.domain, self._entry(function.interior)
        if domain is Domain.NONE and not function.is_gradient:
            call = ["_evaluate", self._in_turn(function), quoted(name), self._values]
            return self._defined(name, function.summary, [], [], "_measure", call)
        if domain is Domain.ROWS:
            count, is_deep = len(function.interior.inputs), function.boundary is not None
            runners = tupled(self._runner(function, x) for x in function.routines)
            return self._of_rows(function, count, "_transformed", str(count), runners, str(is_deep))
        if domain is Domain.SAMPLE:
            before = [("size", "int"), ("rng=None", "int or numpy.random.Generator, optional")]
            after = [("chunks=None", "int, optional")]
            call = ["_evaluate", routine, quoted(name), "size", "rng", "chunks", self._values]
            return self._defined(name, function.summary, before, after, "_sample", call)
        # A parameter may be called u or t, and then the argument gives way.
        wishes, others = list(map(wish, function.interior.inputs)), Names(self._keywords.values())
        inputs = [x if x not in self._keywords.values() else others.claim(x) for x in wishes]
        before = [(x, f"array_like{_ARGUMENTS.get(domain, '')}") for x in inputs]
        before += [("/", "")] * (inputs != wishes)
        shape = tupled(map(str, function.shape))
        if function.to_array:
            call = ["_evaluate", self._in_turn(function), self._entry(function.to_array)]
            call += [quoted(name), shape, str(function.stacks), *inputs, self._values]
            return self._defined(name, function.summary, before, [], "_tabulate", call)
        after = [("out=None", "ndarray, optional"), ("threads=None", "int, optional")]
        call = [f"_{name}_function", tupled(inputs), self._values]
        if function.is_gradient:
            call = ["_evaluate", *call, tupled(map(quoted, function.keys)), shape, "threads"]
            return self._defined(name, function.summary, before, after[1:], "_gradient", call)
        call += ["out", "threads"]
        return self._defined(name, function.summary, before, after, "_evaluate.call", call)

    def _delegated(self, name: str, target: str) -> str:
        summary = f"The exact value, from {target}. It needs markopula."
        call = ["_evaluate", quoted(target), quoted(name), self._values]
        return self._defined(name, summary, [], [], "_delegate", call)

    def _defined(
        self,
        name: str,
        summary: str,
        before: Sequence[tuple[str, str]],
        after: Sequence[tuple[str, str]],
        method: str,
        call: Iterable[str],
    ) -> str:
        """The source of a public function that passes `call` to the run-time `method`.

        `before` and `after` list the arguments around the model's parameters, with their types.
        """
        kind = "float" if method in _FOR_ONE_SET else "array_like"
        own = [(x, f"{kind} in {self._range(key)}") for key, x in self._keywords.items()]
        arguments = [x for x, _ in (*before, *[("*", "")] * bool(own or after), *own, *after)]
        by_type: dict[str, list[str]] = {}
        for argument, type_ in (*before, *own, *after):
            by_type.setdefault(type_, []).append(argument.partition("=")[0])
        rows = "".join(f"{', '.join(names)} : {x}\n" for x, names in by_type.items() if x)
        docstring = _DOCSTRING.format(
            summary=summary,
            parameters=f"Parameters\n----------\n{rows}\n" * bool(rows),
            returns=_RETURNS.get(method, "ndarray or float"),
        )
        return definition(name, arguments, docstring, [bracketed(f"return {method}(", call, ")")])

    def _range(self, parameter: str) -> str:
        low, high, brackets = self._program.bounds.get(parameter, (0, float("inf"), "()"))
        return f"{brackets[0]}{low:g}, {high:g}{brackets[1]}"
