"""Any SymPy formula as a fast function that keeps the accuracy contract."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce
from operator import and_
from typing import Any, cast

import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.accuracy import marks
from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.backends import Backend
from markopula.codegen.backends.statements import Names
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.graph import ONE, Node, equal, floor, select, variable
from markopula.codegen.lowering import Lowering
from markopula.codegen.precision import exclusive
from markopula.codegen.program import Domain, Program
from markopula.codegen.runtime import Assumed
from markopula.codegen.storing import stored
from markopula.codegen.verification import Report
from markopula.derivations.symbolic.parsing import shown
from markopula.derivations.symbolic.printing import display, plain
from markopula.derivations.symbolic.writing_out import written_out
from markopula.derivations.verification.expressions import argument_range, expression_report

_NAME, _DEEPEST = "formula", 200


@stored
class CompiledFormula(Compiled):
    """The function of a formula. Call it with a number or an array for each argument."""

    def __init__(
        self,
        entries: sp.Expr | sp.Matrix,
        arguments: Sequence[sp.Symbol],
        backend: Backend,
        name: str,
    ) -> None:
        formulas, matrices = {_NAME: entries}, {}
        if entries.is_Matrix:
            rows = [[f"entry_{i}_{j}" for j in range(entries.cols)] for i in range(entries.rows)]
            formulas = dict(zip((x for row in rows for x in row), entries, strict=True))
            matrices = {_NAME: rows}
        names = Names([_NAME, *formulas, "out", "threads"])
        inputs = tuple(variable(names.claim(x.name)) for x in arguments)
        lowering = Lowering(dict(zip(arguments, inputs, strict=True)), any_sign=True)
        ranges = tuple(map(argument_range, arguments))
        is_allowed = reduce(and_, map(_lies_in, inputs, ranges))
        outline = [display(f"{key} = {plain(x)}" for key, x in formulas.items())]
        formulas, made = {key: written_out(x) for key, x in formulas.items()}, []
        for key, x in formulas.items():
            value = marks.formula(select(is_allowed, lowering.value(x), math.nan))
            checked = function(key, "The formula's value.", Domain.REAL, inputs, value)
            made.append(replace(checked, ranges=ranges))
        program = Program("A formula.", made, matrices=matrices, outline=outline)
        super().__init__(program, backend, name=name, origin=(formulas, tuple(arguments)))

    def __call__(self, *arguments: ArrayLike, **options: Any) -> Array | float:
        """The value at each point. A matrix lies on the last two axes.

        Parameters
        ----------
        *arguments : array_like
            In the order given to `compile`. They broadcast together.
        **options
            `out` and `threads`, unless the formula is a matrix.

        Returns
        -------
        ndarray or float
        """
        value: Array | float = getattr(self._module, _NAME)(*arguments, **options)
        return value

    @exclusive
    def _slopes(self, name: str, in_arguments: bool) -> Callable[..., Any]:
        formulas, arguments = self._formulas()
        backend = cast(Backend, self.backend)
        slopes = {x: compile(formulas[name].diff(x), arguments, backend) for x in arguments}
        return lambda *point: {x: slope(*point) for x, slope in slopes.items()}

    @exclusive
    def _verified(self, thorough: bool) -> Report:
        formulas, arguments = self._formulas()
        functions = {name: getattr(self, name) for name in formulas}
        with _room_to_recurse():
            return expression_report(formulas, arguments, functions, self.backend, thorough)


def _lies_in(x: Node, allowed: Assumed) -> Node:
    low, high, step, remainder = allowed
    # An argument is exact, and an infinite one counts as a whole number.
    conditions = [x >= low] if low > -math.inf else []
    conditions += [x <= high] if high < math.inf else []
    conditions += [equal(floor((x - remainder) / step) * step, x - remainder)] if step else []
    return reduce(and_, conditions, ONE)


@exclusive
def compile(
    formula: sp.Expr | sp.MatrixBase,
    arguments: Sequence[sp.Symbol | str],
    backend: Backend = "numba",
    name: str = "formula",
) -> CompiledFormula:
    """A formula, or a matrix of them, as a fast function that is right to 13 digits.

    It need not be rearranged. Where doubles would lose digits, the code notices and uses more. An
    argument must meet its symbol's assumptions, but a positive one may be 0.

    Parameters
    ----------
    formula : sympy.Expr or sympy.Matrix
    arguments : sequence of sympy.Symbol or str
        Every symbol of the formula, in the order in which the function takes them.
    backend : {"numba", "numpy", "c"}
    name : str
        The stem of the files, and the start of the names in C.

    Returns
    -------
    CompiledFormula
        It is called like a function, and has `source`, `files` and `verify()`.

    Examples
    --------
    >>> import sympy as sp
    >>> x = sp.Symbol("x")
    >>> print(compile((1 - sp.cos(x)) / x**2, [x], "numpy")(1e-30))
    0.5
    """
    entries = _read(formula)
    _check_depth(entries)
    with _room_to_recurse():
        return CompiledFormula(entries, _symbols(entries, arguments), backend, name)


def _check_depth(formula: sp.Basic) -> None:
    level = [formula]
    for _ in range(_DEEPEST + 1):
        # Even the hash of an expression recurses, so parts are told apart by their identity.
        level = list({id(part): part for x in level for part in x.args}.values())
    if level:
        raise LimitError(f"a formula is limited to {_DEEPEST} operations within each other")


@contextmanager
def _room_to_recurse() -> Iterator[None]:
    """Raise the recursion limit, as SymPy and the lowering take several frames for each level."""
    usual = sys.getrecursionlimit()
    sys.setrecursionlimit(usual + 10 * _DEEPEST)
    try:
        yield
    finally:
        sys.setrecursionlimit(usual)


def _read(formula: Any) -> sp.Expr | sp.Matrix:
    if isinstance(formula, sp.MatrixBase):
        if 0 in formula.shape:
            raise ArgumentError("the matrix has no entries")
        return sp.ImmutableMatrix(formula)
    if not isinstance(formula, sp.Expr):
        raise ArgumentError(
            f"the formula must be a SymPy expression or matrix, not {shown(formula)}"
        )
    return formula


def _symbols(entries: sp.Expr | sp.Matrix, arguments: Sequence[sp.Symbol | str]) -> list[sp.Symbol]:
    """The arguments as symbols. A name stands for the formula's symbol of that name."""
    given = [arguments] if isinstance(arguments, str | sp.Symbol) else arguments
    if (
        not isinstance(given, Sequence)
        or not given
        or not all(isinstance(x, str | sp.Symbol) for x in given)
    ):
        raise ArgumentError("give the arguments as a list of symbols or their names, at least one")
    by_name = {x.name: x for x in sorted(entries.free_symbols, key=sp.default_sort_key)}
    symbols = [by_name.get(x, sp.Symbol(x)) if isinstance(x, str) else x for x in given]
    if len(set(symbols)) < len(symbols):
        raise ArgumentError("an argument is given twice")
    for x in sorted(entries.free_symbols - {*symbols}, key=str):
        is_twin = x.name in map(str, symbols)
        hint = "; one of that name has other assumptions, so give the name as text" * is_twin
        raise ArgumentError(f"the formula's symbol {shown(x.name)} is not an argument{hint}")
    return symbols
