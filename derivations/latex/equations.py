"""Formulas as aligned equations that fit the page."""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import sympy as sp
from sympy.printing.precedence import PRECEDENCE

from markopula.codegen.errors import MarkopulaError

from ..symbolic.abbreviation import Abbreviations, named_once
from ..symbolic.algebra.cases import Change, Region, relation, solved_for_one
from ..symbolic.algebra.length import is_negated, length
from ..symbolic.algebra.long_numbers import as_text
from ..symbolic.algebra.ordering import ordered_terms
from ..symbolic.algebra.products import one_way
from ..symbolic.balls.evaluation import Enclosed, distinct
from ..symbolic.exact.binding import Backed
from ..symbolic.exact.implicit import MatrixExponential, Quantile
from ..symbolic.exact.quadrature import Quadrature
from ..symbolic.exact.root import Root
from ..symbolic.exact.series import Series
from ..symbolic.formulas import Formula
from ..symbolic.let import Let
from ..symbolic.ties import excluded
from .fitting import Fitter
from .names import Names, Symbols
from .printer import Named, Printer
from .text import listed
from .widths import width

# The room for a right-hand side on the article class's page, in digits.
ROOM = 50
# A matrix has a line to itself. In small type, an entry takes this share of its width.
_MATRIX_ROOM, _SMALL = 58, 0.75
# The most columns of `pmatrix`, and of a matrix in small type.
_WIDEST_MATRIX, _WIDEST_SMALL_MATRIX = 10, 16
_LONGEST_REPEATED, _MOST_EXCLUDED, _MOST_TIES = 8, 8, 4
_ENVIRONMENT = r"""\begingroup\allowdisplaybreaks\def\arraystretch{{1.4}}\jot=4pt\relax
\begin{{{kind}}}
{body}
\end{{{kind}}}
\endgroup"""


class EquationBlock:
    """Typesets formulas that share their named quantities. Each is defined once, before its use.

    Whatever is too wide for a line is broken between terms, or has a part named and set above it.
    """

    def __init__(
        self,
        parameters: Mapping[sp.Symbol, sp.Interval],
        symbols: Symbols = None,
        label: str | None = None,
    ) -> None:
        self.names, self._label = Names(parameters, symbols), label
        self._parameters, self._symbols = parameters, symbols
        # The divisors that the formulas so far take not to be 0.
        self.excluded: dict[sp.Expr, None] = {}
        self._results: dict[tuple[Any, ...], str] = {}
        self._tags: dict[int, str] = {}
        self._printer = Printer(self.names)
        self._defined: set[sp.Symbol] = set()
        self._parts: dict[sp.Basic, sp.Expr] = {}
        self._fit = Fitter(self._part, self._parts)
        self._functions: dict[sp.Lambda, str] = {}
        self._steps: dict[tuple[str, sp.Expr], sp.Symbol] = {}
        self._same: dict[sp.Symbol, sp.Symbol] = {}
        self._printed: dict[str, sp.Expr] = {}
        self._rows: list[str] = []
        self._cells: list[Formula] = []
        self._legends = {Enclosed.legend}
        self._serials: dict[str, int] = Counter()

    def expression(self, value: sp.Basic) -> str:
        return str(self._printer.doprint(value))

    def in_text(self, symbol: sp.Symbol, value: sp.Expr) -> str:
        """A short definition, to stand in a sentence."""
        self._defined.add(symbol)
        return f"${self.names.symbol(symbol)} = {self.expression(value)}$"

    def equations(self, formulas: Mapping[str, Formula]) -> str:
        """An `align` environment. Each key is the LaTeX of a function's name."""
        exclusions = self._exclusions(formulas.values())
        for wish, formula in formulas.items():
            name = self.names.function(wish)
            arguments = ", ".join(self.names.symbol(x, True) for x in formula.arguments)
            for symbol, value in formula.used_steps.items():
                if (
                    isinstance(value, Quantile)
                    and value.args[:1] == formula.arguments
                    and "^{-1}" in name
                ):
                    self._functions[value.args[1]] = name.removesuffix("^{-1}")
                if symbol not in self._defined:
                    self._defined.add(symbol)
                    self._step(symbol, value)
            first = self._results.setdefault((formula.arguments, formula.result), wish)
            if formula.result.is_Matrix:
                self._matrix(name, formula.result)
            elif arguments and first != wish and length(formula.result) > _LONGEST_REPEATED:
                self._define(f"{name}({arguments})", Named(first, *formula.arguments))
            elif arguments:
                self._define(f"{name}({arguments})", formula.result)
            else:
                self._define(name, named_once(formula.result, self._part))
            self._tags[len(self._rows) - 1] = wish
        notes = *exclusions, *self._new_legends(formulas.values())
        return "\n".join([self._environment(), *notes])

    def cell(self, value: sp.Expr, room: float) -> str:
        """The value for a table. `pending` then defines any parts that had to be named."""
        self._cells.append(Formula((), value))
        is_short = width(value) <= room and not value.has(Enclosed)
        return self.expression(value if is_short else self._fit.fitted(value, room))

    def pending(self) -> str:
        """The definitions of the parts that `cell` has named, and the cases that cells exclude."""
        notes = (f"\n{x}" for x in self._exclusions(self._cells))
        return "\n".join([*([self._environment()] if self._rows else []), *notes])

    def also_labelled(self, names: Iterable[str]) -> str:
        """Labels for these results, which refer to the last equation as they equal it."""
        labels = "".join(rf"\label{{eq:{_key(self._label or '')}:{_key(x)}}}" for x in names)
        again = r"\addtocounter{equation}{-1}\refstepcounter{equation}"
        return f"{again}{labels}%" if labels and self._label is not None else ""

    def at_ties(self, formulas: Callable[[Change], Mapping[str, Formula]]) -> list[str]:
        """The formulas that the excluded cases have instead, each case after a sentence."""
        found, region = [], Region.of(self._parameters)
        # A sum of rates is 0 only by an accident of negative interest.
        ties = [x for x in self.excluded if not x.is_Add or len({*map(is_negated, x.args)}) > 1]
        for k, divisor in enumerate(ties[:_MOST_TIES], 1):
            change = solved_for_one(divisor, region)
            block = EquationBlock(
                self._parameters, self._symbols, self._label and f"{self._label} case {k}"
            )
            with suppress(MarkopulaError):
                if change and (own := formulas(change)):
                    short = Abbreviations(change)
                    own = {name: replace(x, result=short.of(x.result)) for name, x in own.items()}
                    case = self.expression(relation(divisor, {0}))
                    found.append(f"For ${case}$ the formulas are instead\n{block.equations(own)}")
        return found

    def _exclusions(self, formulas: Collection[Formula]) -> list[str]:
        """A sentence that states the cases which these formulas exclude, if there are any."""
        own, region = dict[sp.Expr, None](), Region.of(self._parameters)
        steps = (step for x in formulas for step in x.used_steps.items())
        # A quantile's equation is that of a cdf, whose exclusions are stated with it.
        known = self._defined | {x for x, y in steps if self.excluded and isinstance(y, Quantile)}
        for divisor in (
            y for x in formulas for y in excluded(x, region, {*self._parameters}, known)
        ):
            own[-divisor if -divisor in own | self.excluded else divisor] = None
        self.excluded |= own
        cases = [f"${self.expression(relation(x, {1, -1}))}$" for x in own]
        if len(cases) > _MOST_EXCLUDED:
            return ["This holds wherever no divisor is 0."]
        return [f"This holds for {listed(cases)}."] if cases else []

    def _new_legends(self, formulas: Iterable[Formula]) -> list[str]:
        values = (x for formula in formulas for x in (formula.result, *formula.used_steps.values()))
        found = {part.legend for x in values for part in distinct(sp.sympify(x), Enclosed)}
        new, self._legends = sorted(found - self._legends), found | self._legends
        return new

    def _environment(self) -> str:
        """The pending rows as an environment. With a label, each result's last row is numbered."""
        rows, tags, self._rows, self._tags = self._rows, self._tags, [], {}
        if self._label is None:
            return _ENVIRONMENT.format(kind="align*", body=" \\\\\n".join(rows))
        ends = {k: rf" \label{{eq:{_key(self._label)}:{_key(x)}}}" for k, x in tags.items()}
        marked = (row + ends.get(k, r" \notag") for k, row in enumerate(rows))
        return _ENVIRONMENT.format(kind="align", body=" \\\\\n".join(marked))

    def _step(self, symbol: sp.Symbol, value: sp.Expr) -> None:
        """Define a named quantity, or reuse the name under which another formula has defined it."""
        first = self._steps.setdefault((symbol.name, value.xreplace(self._same)), symbol)
        if first is symbol:
            self._define(partial(self.names.symbol, symbol), value)
        else:
            self._same[symbol], self.names.of_symbols[symbol] = first, self.names.symbol(first)

    def _numbered(self, letter: str) -> sp.Dummy:
        self._serials[letter] += 1
        return sp.Dummy(f"{letter}_{self._serials[letter]}", real=True)

    def _bound(self, function: sp.Lambda) -> str:
        """The name of the function's own variable, apart from any outer one."""
        (x,) = function.variables
        is_taken = any(other.name == x.name for other in function.free_symbols)
        return self.names.symbol(x, is_argument=not is_taken)

    def _matrix(self, name: str, matrix: sp.Matrix) -> None:
        """Add a matrix: whole, in small type with its widest entries named, or entry by entry."""

        def room(entries: sp.Matrix, scale: float, gap: float) -> float:
            return sum(scale * max(map(width, entries[:, j])) + gap for j in range(entries.cols))

        matrix = sp.Matrix(matrix).applyfunc(self._fit.without_blocks)
        if matrix.cols <= _WIDEST_MATRIX and room(matrix, 1, 2) <= _MATRIX_ROOM:
            self._rows.append(f"{name} &= {self._array('pmatrix', matrix)}")
        elif matrix.cols <= _WIDEST_SMALL_MATRIX:
            for entry in sorted(dict.fromkeys(matrix), key=width, reverse=True):
                if room(matrix, _SMALL, 0.7) > _MATRIX_ROOM and width(entry) > 3:
                    part = -self._part(-entry) if is_negated(entry) else self._part(entry)
                    matrix = matrix.applyfunc(lambda x: part if x == entry else x)  # noqa: B023
            self._rows.append(rf"{name} &= \left({self._array('smallmatrix', matrix)}\right)")
        else:
            for (i, j), entry in sorted(matrix.todok().items()):
                self._define(f"({name})_{{{i},{j}}}", entry)

    def _array(self, kind: str, matrix: sp.Matrix) -> str:
        rows = (" & ".join(map(self.expression, row)) for row in matrix.tolist())
        return rf"\begin{{{kind}}}" + " \\\\\n  ".join(rows) + rf"\end{{{kind}}}"

    def _define(self, left: str | Callable[[], str], value: sp.Expr) -> None:
        """Add the rows of `left = value`. A callable `left` is named after the value's parts."""
        if isinstance(value, Backed | Let):
            value = self._fit.without_blocks(value)
        if isinstance(value, Quantile | Root):
            given, cdf = value.args if isinstance(value, Quantile) else value.args[2::-2]
            level = self.expression(self._fit.fitted(given, ROOM / 2))
            if cdf not in self._functions:
                name = self._functions[cdf] = self.names.symbol(self._numbered("G"))
                self._define(f"{name}({self._bound(cdf)})", cdf.expr)
            left, inverse = left() if callable(left) else left, self._functions[cdf]
            self._rows.append(
                rf"{inverse}({left}) &= {level} \qquad \text{{(solved for ${left}$)}}"
            )
            return
        first, *rest = self._right_side(one_way(value))
        left = left() if callable(left) else left
        self._rows += (f"{left * x.startswith('=')} &{x}".strip() for x in (f"= {first}", *rest))

    def _right_side(self, value: sp.Expr) -> list[str]:
        if isinstance(value, MatrixExponential):
            row, generator, column, t = value.args
            r, q, c = (
                self._named_matrix(*x) for x in zip("rQc", (row, generator, column.T), strict=True)
            )
            time = self._printer.parenthesize(t, PRECEDENCE["Add"])
            return [rf"{r} \exp\left({time}\, {q}\right) {c}^\top"]
        if isinstance(value, Quadrature | Series):
            x = self._bound(function := value.args[0])
            body = self._printer.parenthesize(
                self._fit.in_variable(function.expr, function.variables[0], ROOM - 6),
                PRECEDENCE["Add"],
            )
            if isinstance(value, Series):
                return [rf"\sum_{{{x} = 0}}^{{\infty}} {body}"]
            ends = map(self.expression, value.args[1:3])
            return [r"\int_{{{}}}^{{{}}} {} \, d{}".format(*ends, body, x)]
        if isinstance(value, sp.Sum):
            ((index, *ends),) = value.limits
            name = self.names.symbol(index, is_argument=True)
            head = r"\sum_{{{} = {}}}^{{{}}}".format(name, *map(self.expression, ends))
            term = self._fit.in_variable(value.function, index, ROOM - 6)
            return [f"{head} {self._printer.parenthesize(term, PRECEDENCE['Add'])}"]
        if value.is_Integer:
            digits, step = as_text(value.p), ROOM - 4
            chunks = r"{\cdots}|\quad {\cdots}".join(
                digits[k : k + step] for k in range(0, len(digits), step)
            )
            return chunks.split("|")
        return self._cases(value) if isinstance(value, sp.Piecewise) else self._lines(value)

    def _named_matrix(self, letter: str, matrix: sp.Matrix) -> str:
        if matrix not in self._parts:
            self._parts[matrix] = self._numbered(letter)
            self._matrix(self.names.symbol(self._parts[matrix]), matrix)
        return self.names.symbol(self._parts[matrix])

    def _cases(self, value: sp.Piecewise) -> list[str]:
        """The rows of a Piecewise: behind a brace if each case fits a line, or else one by one."""
        conditions = [
            sp.Or(*(self._fit.fitted(x, 0.8 * ROOM) for x in sp.Or.make_args(condition)))
            for _, condition in value.args
        ]
        pieces = [self._fit.without_blocks(piece) for piece, _ in value.args]
        texts = [self._condition(x, conditions[:k]) for k, x in enumerate(conditions)]
        if max(map(width, pieces)) + max(7, *map(width, conditions)) + 4 <= ROOM:
            cases = (
                rf"\displaystyle {self.expression(x)} & {y}"
                for x, y in zip(pieces, texts, strict=True)
            )
            body = " \\\\[2.5ex]\n  ".join(cases)
            return [f"\\begin{{cases}}\n  {body}\n\\end{{cases}}"]
        rows: list[str] = []
        for piece, condition, text in zip(pieces, conditions, texts, strict=True):
            lines = self._lines(piece)
            ending = rf"\qquad {text}{'.' if text is texts[-1] else ','}"
            if not lines[1:] and width(piece) + max(7, width(condition)) + 6 <= ROOM:
                ending = f"{lines.pop()} {ending}"
            # A long condition goes on in further rows.
            parts = (
                re.split(r"(?= \\text\{ or \})", ending)
                if width(condition) > ROOM - 6
                else [ending]
            )
            if any(x.count(r"\left(") != x.count(r"\right)") for x in parts):
                # A bracket that grows cannot span two rows.
                parts = [x.replace(r"\left(", "(").replace(r"\right)", ")") for x in parts]
            first, *rest = [*lines, parts[0]] + [rf"\qquad{x}" for x in parts[1:]]
            rows += ["= " * bool(rows) + first, *rest]
        return rows

    def _condition(self, condition: sp.Basic, earlier: Sequence[sp.Basic]) -> str:
        if condition is sp.true:
            return r"\text{otherwise}"
        overlaps = any({*sp.And.make_args(condition)} <= {*sp.And.make_args(x)} for x in earlier)
        return rf"\text{{{'else ' * overlaps}if }} {self.expression(condition)}"

    def _lines(self, value: sp.Expr) -> list[str]:
        lines, used = [""], 0.0
        for term in (self._fit.shrunk(x, ROOM - 3) for x in ordered_terms(value)):
            if lines[-1] and used + width(term) + 2.5 > ROOM:
                lines.append(r"\quad {}")
                used = 2
            lines[-1] += self._printer.signed(term)
            used += width(term) + 2.5
        return [lines[0].removeprefix(" + ").strip(), *lines[1:]]

    def _part(self, value: sp.Expr) -> sp.Expr:
        def name() -> str:
            self._parts[value] = self._numbered("K")
            return self.names.symbol(self._parts[value])

        if value not in self._parts:
            # Unequal expressions may print alike, as their bound variables do.
            twin = self._printed.setdefault(
                self.expression(value) if not value.is_Integer else as_text(value.p), value
            )
            if twin is value or twin.free_symbols != value.free_symbols or twin not in self._parts:
                self._define(name, value)
            else:
                self._parts[value] = self._parts[twin]
        return self._parts[value]


def _key(name: str) -> str:
    """A name in the characters that are safe in a label."""
    plain = name.replace("^{-1}", " inv").replace(r"\text", "")
    return "_".join(re.findall("[A-Za-z0-9]+", plain))


def for_notebook(typeset: Callable[[], str]) -> str | None:
    """The first equations for MathJax, or None if they are past a limit or too long to show."""
    try:
        body, _, notes = typeset().partition("\n")[2].partition("\n\\endgroup")
    except MarkopulaError:
        return None
    text, note = body.replace("{align*}", "{aligned}"), notes.partition("\nFor ")[0]
    return f"$${text}$${note}" if len(text) < 6000 else None
