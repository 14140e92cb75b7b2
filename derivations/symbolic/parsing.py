"""Rates as users write them, read into exact SymPy expressions. No text is ever evaluated."""

import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any, NoReturn, TypeAlias

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError

Rate: TypeAlias = float | str | Fraction | Decimal | sp.Expr

LONGEST_FORMULA = 1000
DEEPEST_NESTING = 50
HIGHEST_DEGREE = 12
MOST_BITS = 4000
# No parameter may have these names, which are keyword options of the compiled functions.
RESERVED = frozenset({"chunks", "out", "rng", "size", "threads"})

FUNCTIONS = {
    **{
        name: getattr(sp, name)
        for name in [
            "exp",
            "log",
            "sqrt",
            "sin",
            "cos",
            "sinh",
            "cosh",
            "asin",
            "acos",
            "asinh",
            "acosh",
            "atan",
            "erf",
            "erfc",
        ]
    },
    "ln": sp.log,
    "min": sp.Min,
    "max": sp.Max,
    "abs": sp.Abs,
}

_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d_]\w*)|(?P<operator>\*\*|[-+*/^(),]))"
)


def shown(value: object) -> str:
    """A user's value for an error message: one short line."""
    text = repr(value).replace("\n", " ")
    return text if len(text) <= 60 else f"{text[:57]}..."


def parameter(name: str) -> sp.Symbol:
    if name in RESERVED:
        raise ModelError(f"{name!r} is an option of the compiled functions; rename that parameter")
    return sp.Symbol(name, positive=True)


def read_rate(value: object, what: str) -> sp.Expr:
    """The exact value of a rate. A float means its shortest decimal spelling."""
    try:
        return _read(value)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None


def read_formula(
    value: object, what: str, is_signed: Callable[[str], bool] | None = None
) -> sp.Expr:
    """The exact value of a formula, which unlike a rate may hold any powers and `FUNCTIONS`.

    SymPy symbols stay as given. Names in a text are positive, unless `is_signed` holds of them.
    """
    if isinstance(value, sp.Rational):
        return value
    try:
        if isinstance(value, sp.Expr):
            return value.xreplace({x: _read(x) for x in value.atoms(sp.Float)})
        return _Parser(value, True, is_signed).parse() if isinstance(value, str) else _read(value)
    except ModelError as error:
        raise ModelError(f"{what}: {error}") from None


def read_substitution(
    parameters: Sequence[sp.Symbol], values: Any, named: Mapping[str, Any]
) -> dict[sp.Symbol, sp.Expr]:
    if not isinstance(values, Mapping | None):
        raise ModelError("give the parameters' values as keywords, or in one dictionary")
    known, change = {symbol.name: symbol for symbol in parameters}, {}
    for key, value in {**(values or {}), **named}.items():
        name = str(key) if str(key) in known else str(key).removesuffix("_")
        if name not in known:
            listed = ", ".join(known) or "none"
            raise ModelError(f"unknown parameter {shown(str(key))}; the parameters are: {listed}")
        read = read_rate(value, f"parameter {name}")
        own = {x: known.get(x.name, x) for x in read.free_symbols if isinstance(value, str)}
        change[known[name]] = read.xreplace(own)
    return change


def one_for_each_name(*formulas: sp.Expr) -> dict[sp.Symbol, sp.Symbol]:
    """The substitution that turns each name read from text into the user's symbol of that name."""
    symbols = [x for x in sp.Tuple(*formulas).free_symbols if not x.is_Dummy]
    own = {x.name: x for x in sp.ordered(symbols) if x != sp.Symbol(x.name, positive=True)}
    return {x: own[x.name] for x in symbols if own.get(x.name, x) != x}


def is_list(values: object) -> bool:
    """Whether the values are iterable, other than text or a dictionary."""
    return np.iterable(values) and not isinstance(values, str | Mapping)


def positive_numbers(values: Iterable[Rate], what: str, zero: bool = False) -> Array:
    if not is_list(values):
        raise ModelError(f"give the {what} as a list")
    read: list[Any] = [x if _is_plain(x) else read_formula(x, what) for x in values]
    if not read or not all(
        (_is_plain(x) or (x.is_number and x.is_finite)) and (x >= 0 if zero else x > 0)
        for x in read
    ):
        raise ModelError(
            f"{what} must be {'numbers that are not negative' if zero else 'positive numbers'}"
        )
    return np.array(read, dtype=np.float64)


def real_number(value: Rate, what: str) -> float:
    if _is_plain(value):
        return float(value)
    if not ((read := read_formula(value, what)).is_number and read.is_real):
        raise ModelError(f"{what} must be a number, not {shown(value)}")
    return float(read)


def _is_plain(value: object) -> bool:
    """Whether it is a float or a whole number of ordinary size, which needs no parsing."""
    return type(value) in (float, np.float64, int) and abs(value) < 1e30  # type: ignore[arg-type]


def _read(value: object) -> sp.Expr:
    if isinstance(value, sp.Expr):
        return _checked(value)
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return _checked(sp.Rational(int(value.numerator), int(value.denominator)))
    if isinstance(value, float | np.floating | Decimal):
        if not Decimal(str(value)).is_finite():
            raise ModelError(f"{value} is not a finite number")
        if _is_plain(value) and abs(float(value)) > 1e-30:
            return sp.Rational(*Decimal(str(value)).as_integer_ratio())
        return _parsed(str(value))
    if isinstance(value, str):
        return _parsed(value)
    # A scalar of pyarrow or xarray wraps its number in an object.
    if hasattr(value, "as_py") or getattr(value, "dims", None) == ():
        return _read(value.as_py() if hasattr(value, "as_py") else np.asarray(value)[()])
    raise ModelError(f"{shown(value)} is not a number or a formula")


@lru_cache(maxsize=1024)
def _parsed(text: str) -> sp.Expr:
    return _Parser(text).parse()


def _checked(expression: sp.Expr) -> sp.Expr:
    """The expression without floats, if it is arithmetic."""
    exact = {
        number: _read(float(number) if number._prec <= 53 else str(number))
        for number in expression.atoms(sp.Float)
    }
    for symbol in expression.free_symbols:
        parameter(symbol.name)
    expression = expression.xreplace(exact)
    if _degree(expression) > HIGHEST_DEGREE:
        raise ModelError(f"the formula's degree in the parameters is above {HIGHEST_DEGREE}")
    return expression


def _degree(expression: sp.Expr) -> int:
    if expression.is_Symbol:
        return 1
    if expression.is_Rational:
        if _bits(expression) > MOST_BITS:
            raise ModelError("a number has too many digits")
        return 0
    if expression.is_Add or expression.is_Mul:
        return int((max if expression.is_Add else sum)(map(_degree, expression.args)))
    if expression.is_Pow and expression.exp.is_Integer:
        return _degree(expression.base) * abs(int(expression.exp))
    if expression.is_number and expression.is_real:
        return 0
    raise ModelError(f"{shown(expression)} is not arithmetic in real numbers and parameters")


def _bits(expression: sp.Expr) -> int:
    sizes = (max(abs(r.p), r.q).bit_length() for r in expression.atoms(sp.Rational))
    return int(max(sizes, default=1))


class _Parser:
    """Recursive descent over numbers, names, + - * /, whole powers and brackets."""

    def __init__(
        self, text: str, general: bool = False, is_signed: Callable[[str], bool] | None = None
    ) -> None:
        self._text, self._general, self._is_signed = text, general, is_signed
        if len(text) > LONGEST_FORMULA:
            self._fail(f"it is longer than {LONGEST_FORMULA} characters")
        self._tokens: list[tuple[str | None, str]] = []
        rest = text.replace("\N{MINUS SIGN}", "-").strip()
        while rest:
            match = _TOKEN.match(rest)
            if match is None:
                self._fail(f"unexpected {rest.lstrip()[0]!r}")
            self._tokens.append((match.lastgroup, match.group().strip()))
            rest = rest[match.end() :]
        self._tokens.append((None, ""))
        self._tokens.reverse()

    def parse(self) -> sp.Expr:
        value = self._sum(0)
        if extra := self._tokens[-1][1]:
            self._fail(f"unexpected {extra!r}" + "; write decimals with a point" * (extra == ","))
        return value if self._general else _checked(value)

    def _fail(self, cause: str) -> NoReturn:
        raise ModelError(f"cannot read {shown(self._text)} as arithmetic: {cause}")

    def _take(self, *operators: str) -> str:
        return self._tokens.pop()[1] if self._tokens[-1][1] in operators else ""

    def _sum(self, depth: int) -> sp.Expr:
        value = self._product(depth)
        while operator := self._take("+", "-"):
            term = self._product(depth)
            value = value + term if operator == "+" else value - term
        return value

    def _product(self, depth: int) -> sp.Expr:
        value = self._signed(depth)
        while operator := self._take("*", "/"):
            value *= self._power(self._signed(depth), sp.Integer(1 if operator == "*" else -1))
        return value

    def _signed(self, depth: int) -> sp.Expr:
        if depth > DEEPEST_NESTING:
            self._fail(f"it nests deeper than {DEEPEST_NESTING} levels")
        if sign := self._take("+", "-"):
            return self._signed(depth + 1) * (1 if sign == "+" else -1)
        base = self._atom(depth)
        return self._power(base, self._signed(depth + 1)) if self._take("**", "^") else base

    def _power(self, base: sp.Expr, exponent: sp.Expr) -> sp.Expr:
        if not exponent.is_Integer and not self._general:
            self._fail("an exponent must be a whole number")
        size = abs(exponent) if exponent.is_number else 0
        degree = 0 if self._general else _degree(base)
        if size * _bits(base) > MOST_BITS or degree * size > HIGHEST_DEGREE:
            self._fail("a power is too large")
        if exponent.is_negative and (base if self._general else sp.cancel(base)) == 0:
            self._fail("it divides by zero")
        return self._bounded(base**exponent)

    def _bounded(self, value: sp.Expr) -> sp.Expr:
        """The value, unless it is a huge or complex number. This stops exp(exp(exp(9))) early."""
        irrational = value.is_number and not value.is_Rational
        if irrational and (not value.is_real or abs(value.evalf(2)) > 2**MOST_BITS):
            self._fail("a number is too large, or not real")
        return value

    def _call(self, name: str, depth: int) -> sp.Expr:
        arguments = [self._sum(depth + 1)]
        while name in ("min", "max") and self._take(","):
            arguments.append(self._sum(depth + 1))
        if not self._take(")"):
            self._fail("a bracket is not closed")
        if any(x.is_number and abs(x) > MOST_BITS for x in arguments) and name in (
            "exp",
            "sinh",
            "cosh",
        ):
            self._fail("a number is too large")
        return self._bounded(FUNCTIONS[name](*arguments))

    def _atom(self, depth: int) -> sp.Expr:
        kind, token = self._tokens.pop()
        if self._general and token in FUNCTIONS and self._take("("):
            return self._call(token, depth)
        if kind == "name":
            symbol = parameter(token)
            return (
                sp.Symbol(token, real=True)
                if self._is_signed and self._is_signed(token)
                else symbol
            )
        if kind == "number":
            digits, _, exponent = token.lower().partition("e")
            return sp.Rational(Fraction(digits)) * self._power(sp.S(10), sp.S(int(exponent or 0)))
        if token != "(":
            self._fail(f"unexpected {token!r}" if token else "it ends too soon")
        value = self._sum(depth + 1)
        if not self._take(")"):
            self._fail("a bracket is not closed")
        return value
