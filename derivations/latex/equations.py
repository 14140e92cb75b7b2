"""Formulas as aligned equations that fit the page."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import count

import sympy as sp

from markopula.codegen.errors import MarkopulaError

from ..symbolic.formulas import Formula
from ..symbolic.implicit import MatrixExponential, Quantile
from ..symbolic.quadrature import Quadrature
from .printer import Printer, Symbols, chosen_symbols, symbol_latex, width

# The room for a right-hand side on the article class's page, in digits.
ROOM = 50
_WIDEST_MATRIX = 10
_ENVIRONMENT = r"""\begingroup\allowdisplaybreaks\renewcommand{{\arraystretch}}{{1.4}}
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
        parameters: Iterable[sp.Symbol] = (),
        symbols: Symbols = None,
        label: str | None = None,
    ) -> None:
        self._names = chosen_symbols(parameters, symbols)
        self._label = label
        self._tags: dict[int, str] = {}
        self._printer = Printer(self._names)
        self._parts: dict[sp.Basic, sp.Expr] = {}
        self._rows: list[str] = []
        self._serial = count(1)

    def expression(self, value: sp.Basic) -> str:
        return str(self._printer.doprint(value))

    def equations(self, formulas: Mapping[str, Formula]) -> str:
        """An `align` environment. Each key is the LaTeX of a function's name."""
        for name, formula in formulas.items():
            arguments = ", ".join(map(self._claim, formula.arguments))
            for symbol, value in formula.used_steps.items():
                if symbol not in self._names:
                    self._define(self._claim(symbol), value)
            self._define(f"{name}({arguments})" if arguments else name, formula.result)
            self._tags[len(self._rows) - 1] = name
        return self._environment()

    def matrix(self, name: str, matrix: sp.Matrix) -> str:
        """The matrix, or its entries that are not zero if it would be too wide."""
        self._matrix(name, matrix)
        self._tags[len(self._rows) - 1] = name
        return self._environment()

    def _environment(self) -> str:
        """With a label, the last row of each result is numbered."""
        rows, tags, self._rows, self._tags = self._rows, self._tags, [], {}
        if self._label is None:
            return _ENVIRONMENT.format(kind="align*", body=" \\\\\n".join(rows))
        ends = {k: rf" \label{{eq:{_key(self._label)}:{_key(x)}}}" for k, x in tags.items()}
        marked = (row + ends.get(k, r" \notag") for k, row in enumerate(rows))
        return _ENVIRONMENT.format(kind="align", body=" \\\\\n".join(marked))

    def _claim(self, symbol: sp.Symbol) -> str:
        """The symbol's LaTeX, with primes if a parameter has that name."""
        if symbol not in self._names:
            name = symbol_latex(symbol.name)
            taken = {text for s, text in self._names.items() if not s.is_Dummy}
            self._names[symbol] = f"{{{name}'}}" if name in taken else name
        return self._names[symbol]

    def _matrix(self, name: str, matrix: sp.Matrix) -> None:
        columns = [max(map(width, matrix[:, j])) + 2 for j in range(matrix.cols)]
        if matrix.cols <= _WIDEST_MATRIX and sum(columns) <= ROOM:
            self._rows.append(f"{name} &= {self.expression(sp.Matrix(matrix))}")
            return
        for (i, j), entry in sorted(matrix.todok().items()):
            self._define(f"({name})_{{{i},{j}}}", entry)

    def _define(self, left: str, value: sp.Expr) -> None:
        if isinstance(value, Quantile):
            level, cdf = value.args
            (t,), name = cdf.variables, f"G_{{{next(self._serial)}}}"
            self._define(f"{name}({self._claim(t)})", cdf.expr)
            self._rows.append(rf"{left} &= {name}^{{-1}}({self.expression(level)})")
        elif isinstance(value, MatrixExponential):
            row, generator, column, t = value.args
            r, q, c = (
                self._named_matrix(*x) for x in zip("rQc", (row, generator, column.T), strict=True)
            )
            self._rows.append(
                rf"{left} &= {r} \exp\left(({self.expression(t)}) {q}\right) {c}^\top"
            )
        elif isinstance(value, Quadrature):
            function, low, high = value.args[:3]
            x, ends = self._claim(*function.variables), map(self.expression, (low, high))
            body = self.expression(self._fitted(function.expr, ROOM - 8))
            self._rows.append(
                r"{} &= \int_{{{}}}^{{{}}} \left({}\right) d{}".format(left, *ends, body, x)
            )
        elif isinstance(value, sp.Piecewise):
            self._cases(left, value)
        else:
            self._lines(left, value)

    def _named_matrix(self, letter: str, matrix: sp.Matrix) -> str:
        if matrix not in self._parts:
            self._parts[matrix] = sp.Dummy(f"{letter}_{next(self._serial)}")
            self._matrix(self._claim(self._parts[matrix]), matrix)
        return self._names[self._parts[matrix]]

    def _cases(self, left: str, value: sp.Piecewise) -> None:
        conditions = [self._fitted(condition, ROOM / 2) for _, condition in value.args]
        room = ROOM - 6 - max(9, *map(width, conditions))
        cases = [
            rf"\displaystyle {self.expression(self._fitted(piece, room))} & "
            + (
                r"\text{otherwise}"
                if condition is sp.true
                else rf"\text{{if }} {self.expression(condition)}"
            )
            for (piece, _), condition in zip(value.args, conditions, strict=True)
        ]
        body = " \\\\[2ex]\n  ".join(cases)
        self._rows.append(f"{left} &= \\begin{{cases}}\n  {body}\n\\end{{cases}}")

    def _lines(self, left: str, value: sp.Expr) -> None:
        terms = [self._shrunk(term, ROOM - 3) for term in value.as_ordered_terms()]
        leading = next((term for term in terms if not term.could_extract_minus_sign()), terms[0])
        lines, used = [""], 0.0
        for term in sorted(terms, key=lambda term: term is not leading):
            negative = term.could_extract_minus_sign()
            if lines[-1] and used + width(term) + 2.5 > ROOM:
                lines.append(r"\quad {}")
                used = 2
            text = self.expression(-term if negative else term)
            text = rf"\left({text}\right)" if (-term if negative else term).is_Add else text
            lines[-1] += (" - " if negative else " + " * bool(lines[-1])) + text
            used += width(term) + 2.5
        self._rows += [f"{left} &= {lines[0].strip()}", *(f"&{line}" for line in lines[1:])]

    def _fitted(self, value: sp.Basic, room: float) -> sp.Basic:
        """The value if it fits, and otherwise a name for it."""
        value = self._without_blocks(value)
        if width(value) <= room:
            return value
        return self._part(value) if isinstance(value, sp.Expr) else self._shrunk(value, room)

    def _without_blocks(self, value: sp.Basic) -> sp.Basic:
        """The value with a name for each case distinction and implicit function inside it."""
        if isinstance(value, sp.Piecewise | Quantile | MatrixExponential | Quadrature):
            return self._part(value)
        return _rebuilt(value, [self._without_blocks(argument) for argument in value.args])

    def _shrunk(self, value: sp.Basic, room: float) -> sp.Basic:
        """The value with its widest parts named until it fits."""
        value = self._without_blocks(value)
        while width(value) > room:
            if value.is_Rational:
                return self._long_number(value)
            arguments = list(value.args)
            widest = max(arguments, key=width)
            if width(widest) < 9 and value.is_Mul and len(arguments) > 3:
                half = len(arguments) // 2
                value = sp.Mul(self._part(sp.Mul(*arguments[:half])), *arguments[half:])
            elif widest.is_Symbol or width(widest) < 6:
                break
            else:
                inner = widest.is_Pow or not isinstance(widest, sp.Expr)
                shorter = self._shrunk(widest, width(widest) - 1) if inner else self._part(widest)
                shorter = self._part(widest) if shorter == widest and widest.is_Pow else shorter
                if shorter == widest:
                    break
                value = _rebuilt(value, [shorter if x is widest else x for x in arguments])
        return value

    def _long_number(self, number: sp.Rational) -> sp.Expr:
        if not number.is_Integer:
            return (
                self._part(sp.Integer(abs(number.p)))
                * sp.sign(number)
                / self._part(sp.Integer(number.q))
            )
        return self._part(abs(number)) * sp.sign(number)

    def _part(self, value: sp.Expr) -> sp.Expr:
        if value not in self._parts:
            symbol = self._parts[value] = sp.Dummy(f"K_{next(self._serial)}", real=True)
            if value.is_Integer:
                digits, step = str(value), ROOM - 4
                chunks = [digits[k : k + step] for k in range(0, len(digits), step)]
                starts = [f"{self._claim(symbol)} &= ", *[r"&\quad {\cdots}"] * (len(chunks) - 1)]
                ends = [r"{\cdots}"] * (len(chunks) - 1) + [""]
                self._rows += map("".join, zip(starts, chunks, ends, strict=True))
            else:
                self._define(self._claim(symbol), value)
        return self._parts[value]


def _rebuilt(value: sp.Basic, arguments: Sequence[sp.Basic]) -> sp.Basic:
    return value if tuple(arguments) == value.args else value.func(*arguments)


def _key(name: str) -> str:
    """A name in the characters that are safe in a label."""
    plain = name.replace("^{-1}", " inv").replace(r"\text", "")
    return "_".join(re.findall("[A-Za-z0-9]+", plain))


def for_notebook(typeset: Callable[[], str]) -> str | None:
    """The equations for MathJax, or None if they are past a limit or too long to show."""
    try:
        lines = typeset().splitlines()[1:-1]
    except MarkopulaError:
        return None
    text = "\n".join(lines).replace("{align*}", "{aligned}")
    return f"$${text}$$" if len(text) < 6000 else None
