"""Numbers from formulas, in ball arithmetic, with as many bits as their cancellation needs.

SymPy's own `evalf` stops adding digits at 100, and these formulas can cancel far more.
"""

import math
import pickle
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache, lru_cache, partial, partialmethod
from itertools import takewhile
from operator import add, attrgetter, mul
from typing import Any

import flint
import mpmath
import numpy as np
import sympy as sp
from flint import arb

from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.precision import exclusive
from markopula.codegen.storing import stored

from .functions import IN_BALLS

# A narrow ball that still holds zero with this many extra bits is taken to be zero.
# Integrals give up sooner.
_MOST_EXTRA_BITS, _MOST_EXTRA_IN_INTEGRALS = 1 << 14, 128
# A value computed from doubles has only their digits, and its integrals aim at a few bits less.
_DOUBLE_DIGITS, _DOUBLE_GOAL = 15, 42
_REFINED_BY_SYMPY = (sp.exp, sp.log, sp.sin, sp.cos, sp.atan, sp.Abs, sp.Piecewise, sp.floor)
_OF_TWO = {"Add": add, "Mul": mul}
Rule = Callable[["Balls"], Any]


class Balls:
    """Encloses the values of expressions at FLINT's working precision.

    A comparison that the balls cannot decide gives NaN, or counts as a tie if this is the `last`
    precision that will be tried. Integrals aim at `goal` bits, in absolute terms if `nested`.
    """

    def __init__(self, values: Mapping[sp.Expr, Any], goal: int, last: bool = False) -> None:
        self.values, self.goal, self.last = values, goal, last
        self.nested = False
        self.known: dict[Rule, Any] = {}

    def __call__(self, expression: sp.Basic) -> Any:
        return _rule(expression)(self)

    def binding(
        self, function: sp.Lambda, last: bool = False, reuse: bool = False
    ) -> Callable[..., "Balls"]:
        """A function from values of the `Lambda`'s variables to `Balls`.

        Integrals of numbers are found once. To `reuse` the other parts pays off at many values.
        """
        outer, own = {x: self(x) for x in _constants(function)}, _variables(function)
        last = last or self.last

        @cache
        def shared(bits: int) -> dict[Rule, Any]:
            balls = Balls(outer, self.goal, last)
            for part in _unchanging(function):
                balls(part)
            return balls.known

        def at(*xs: Any) -> Balls:
            balls = Balls(outer | dict(zip(own, xs, strict=True)), self.goal, last)
            balls.known |= shared(flint.ctx.prec) if reuse else {}
            return balls

        return at


@lru_cache(maxsize=256)
def _constants(function: sp.Lambda) -> list[sp.Expr]:
    costly = (x for x in distinct(function, Enclosed) if is_costly(x) and x.is_number)
    return [*function.free_symbols, *costly]


@lru_cache(maxsize=256)
def _unchanging(function: sp.Lambda) -> list[sp.Expr]:
    """The powers and functions in a function that do not depend on its variables."""
    outer = function.free_symbols
    parts = distinct(function.expr, sp.Pow | sp.exp | sp.log | Enclosed)
    return [x for x in parts if x.free_symbols <= outer and not is_costly(x)]


@lru_cache(maxsize=4096)
def distinct(expression: sp.Basic, kind: type) -> tuple[Any, ...]:
    """List the parts of a kind. Unlike SymPy's `atoms`, it visits a shared part only once."""
    seen, waiting = {expression: None}, [expression]
    while waiting:
        fresh = [x for x in waiting.pop().args if x not in seen]
        seen |= dict.fromkeys(fresh)
        waiting += fresh
    return tuple(x for x in seen if isinstance(x, kind))


@lru_cache(maxsize=1 << 16)
def _rule(node: sp.Basic) -> Rule:
    """The node as a closure, which costs far less in a quadrature than a walk through SymPy."""
    compute = _computation(node)
    if node.is_Rational:
        return compute
    if (
        isinstance(node, sp.Expr)
        and node.is_number
        and not node.is_Rational
        and not node.has(Enclosed)
    ):
        at_precision = lru_cache(maxsize=8)(lambda bits, last: compute(Balls({}, 0, last)))
        return lambda balls: at_precision(flint.ctx.prec, balls.last)

    def remembered(balls: Balls) -> Any:
        if (value := balls.known.get(compute)) is None:
            value = balls.known[compute] = compute(balls)
        return value

    return remembered


def _computation(node: sp.Basic) -> Rule:
    name = type(node).__name__
    if node.is_Symbol:
        return lambda b: b(x) if isinstance(x := b.values[node], sp.Basic) else x
    if node is sp.pi:
        return lambda b: arb.pi()
    if node.is_Float:
        return _computation(sp.Rational(node))
    if node.is_Rational:
        fraction = flint.fmpq(node.p, node.q)
        return lambda b: arb(fraction)
    if isinstance(node, Enclosed):
        return lambda b: b.values[node] if node in b.values else node.enclosure(b)
    if isinstance(node, sp.Piecewise):
        return partial(_first_case, [tuple(map(_rule, case)) for case in node.args])
    if isinstance(node, sp.logic.boolalg.Boolean):
        return partial(_truth, node)
    if isinstance(node, sp.log) and node.args[0].is_Add and node.has(sp.exp):
        return partial(
            _log_of_sum, [tuple(map(_rule, with_exponent(x))) for x in node.args[0].args]
        )
    if name not in IN_BALLS:
        return partial(_by_sympy, node)
    function, rules = IN_BALLS[name], list(map(_rule, node.args))
    if len(rules) == 2:
        # Most nodes have two arguments, and a quadrature spends its time in this call.
        function, (left, right) = _OF_TWO.get(name, function), rules
        return lambda b: function(left(b), right(b))
    return lambda b: function(*[rule(b) for rule in rules])


def with_exponent(term: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Split a term `c exp(x)` into c and x."""
    powers, others = sp.sift(sp.Mul.make_args(term), lambda x: isinstance(x, sp.exp), binary=True)
    return sp.Mul(*others), sp.Add(*(power.exp for power in powers))


def _log_of_sum(terms: list[tuple[Rule, ...]], balls: Balls) -> Any:
    """The logarithm of a sum of terms `c exp(x)`, with the largest exponent drawn out.

    The exponential of that exponent could take any number of bits.
    """
    pairs = [(factor(balls), exponent(balls)) for factor, exponent in terms]
    top = max((x for c, x in pairs if not c.is_zero()), key=arb.mid, default=arb(0))
    top = top if top.is_finite() and top > 0 else arb(0)
    return top + sum((c if x is top else c * (x - top).exp() for c, x in pairs), arb(0)).log()


def _first_case(cases: list[tuple[Rule, ...]], balls: Balls) -> Any:
    for value, condition in cases:
        if (holds := condition(balls)) is not False:
            return value(balls) if holds else arb("nan")
    return arb("nan")


def _truth(condition: sp.Basic, balls: Balls) -> bool | None:
    if not condition.is_Relational:
        truths = list(map(balls, condition.args))
        if isinstance(condition, sp.And) and False in truths:
            return False
        return None if None in truths else bool(condition.func(*truths) if truths else condition)
    difference = balls(condition.lhs) - balls(condition.rhs)
    if difference.is_nan() or (0 in difference and not (balls.last or difference.is_zero())):
        return None
    sign = "<" if difference < 0 else ">" if difference > 0 else "="
    return sign != "=" if condition.rel_op == "!=" else sign in condition.rel_op


def _by_sympy(node: sp.Expr, balls: Balls) -> Any:
    """Enclose a node by SymPy's `evalf`, with an error estimated from further evaluations.

    SymPy bounds no error. Fewer digits show its rounding, and shifted inputs the effect of theirs.
    """
    given = {symbol: balls(symbol) for symbol in node.free_symbols}
    if not all(x.is_finite() for x in given.values()):
        return arb("nan")

    def at(point: Mapping[sp.Symbol, Any], spare: int = 25) -> Any:
        digits = flint.ctx.dps + spare
        number = node.xreplace({s: as_float(x, digits) for s, x in point.items()}).evalf(digits)
        if number.is_infinite and number.is_extended_real:
            return arb(float(number))
        return (
            balls(sp.Rational(number)) if number.is_Number and number is not sp.nan else arb("nan")
        )

    if not (value := at(given)).is_finite():
        return value
    inexact = (s for s, x in given.items() if not x.is_exact())
    shifts = (abs(at(given | {s: given[s].mid() + 16 * given[s].rad()}) - value) for s in inexact)
    error = sum(shifts, abs(at(given, 5) - value) if given else arb(0))
    return value * arb(1, arb(2) ** (8 - flint.ctx.prec)) + arb(0, error.upper())


def as_float(ball: Any, digits: int) -> sp.Float:
    mantissa, exponent = map(int, ball.mid().man_exp())
    bits = mpmath.libmp.dps_to_prec(digits)
    return sp.Float._new(mpmath.libmp.from_man_exp(mantissa, exponent, bits, "n"), bits, zero=False)


@exclusive
def _refined(attempt: Callable[[Balls], Any], values: Mapping[sp.Expr, Any], bits: int) -> Any:
    """Double the precision until `attempt` gives a result that is not None."""
    extra = 32
    while extra <= _MOST_EXTRA_BITS:
        with flint.ctx.workprec(bits + extra):
            result = attempt(
                Balls(
                    values,
                    bits + min(extra, 2 * _MOST_EXTRA_IN_INTEGRALS) - 28,
                    last=extra == _MOST_EXTRA_BITS,
                )
            )
        if result is not None:
            return result
        extra *= 2
    raise ArgumentError("the formula has no real value there; compile() gives limits on the edges")


def evaluate(
    expression: sp.Expr,
    digits: int,
    values: Mapping[sp.Expr, sp.Expr] | None = None,
    floor: int | None = None,
    spare: int = 0,
) -> sp.Expr:
    """The value at exact `values` of the symbols, as a Float that is right in all its digits.

    Given a `floor`, an absolute error below `2**floor` is enough. Integrals aim at `spare` more
    bits from the start.
    """
    given = expression, *(values or {}).values()
    bits, costly = int(digits * 3.33) + 4, is_costly(*given)
    if has_doubles(*given):
        digits, bits = min(digits, _DOUBLE_DIGITS), min(bits, _DOUBLE_GOAL)

    # A tiny number takes bits of its own before an integral can be told from zero.
    numbers = (x for part in given if costly for x in distinct(part, sp.Rational))
    depth = max((x.q.bit_length() - x.p.bit_length() for x in numbers), default=0)
    patience = _MOST_EXTRA_IN_INTEGRALS + (2 * depth if depth > 32 else 0)

    def attempt(balls: Balls) -> sp.Expr | None:
        ball = balls(expression)
        if ball.is_finite() and (
            ball.rel_accuracy_bits() >= bits or (floor and ball.rad() < 2.0**floor)
        ):
            return as_float(ball, digits)
        spent = balls.last or (costly and flint.ctx.prec >= bits + patience)
        if not (spent and ball.is_finite() and 0 in ball):
            return None
        if ball.rad() > arb(2) ** -bits:
            raise LimitError("the formula cancels too many digits there to be evaluated")
        return sp.Float(0)

    return _refined(attempt, values or {}, bits + spare)


def in_doubles(expressions: Sequence[sp.Expr], values: Mapping[sp.Expr, sp.Expr]) -> list[float]:
    """Evaluate to an absolute error of 2**-56. What the expressions share is evaluated once."""

    def attempt(balls: Balls) -> list[float] | None:
        found = takewhile(lambda ball: ball.rad() < 2.0**-56, map(balls, expressions))
        numbers = list(map(float, found))
        return numbers if len(numbers) == len(expressions) else None

    return list(_refined(attempt, values, 64 + 2 * len(expressions)))


def is_costly(*expressions: sp.Basic) -> bool:
    """Whether evaluation needs a quadrature."""
    return any(part.costly for x in expressions for part in distinct(x, Enclosed))


def has_doubles(*expressions: sp.Basic) -> bool:
    """Whether no precision can give the value more digits than a double has."""
    return any(part.is_double for x in expressions for part in distinct(x, Enclosed))


@lru_cache(maxsize=1024)
def nesting(expression: sp.Basic) -> int:
    """How deeply integrals and implicit functions lie within each other."""
    return max((1 + nesting(x.expr) for x in distinct(expression, sp.Lambda)), default=0)


@exclusive
def cancels_deeply(expression: sp.Expr, values: Mapping[sp.Expr, sp.Expr]) -> bool:
    """Whether the value loses more digits than SymPy's `evalf` can be relied on to make up."""
    if is_costly(expression, *values.values()):
        return False
    with flint.ctx.workprec(180):
        balls = Balls(values, goal=0)
        # SymPy gives the argument of a special function no extra digits, however steep that is.
        special = (x for x in expression.atoms(sp.Function) if type(x) not in _REFINED_BY_SYMPY)
        if any(x.is_number and balls(x).rel_accuracy_bits() < 165 for x in special):
            return True
        ball = balls(expression)
    return bool(ball.is_finite() and ball.rel_accuracy_bits() < 30)


def holds(condition: sp.Basic, values: Mapping[sp.Expr, sp.Expr]) -> bool:
    return bool(_refined(lambda balls: balls(condition), values, 64))


def sign_of_number(number: sp.Expr) -> int:
    value = number if number.is_Rational else evaluate(number, 2)
    return int(bool(value > 0)) - int(bool(value < 0))


class Lambdifiable:
    """A mixin by which `sympy.lambdify` turns an expression into a call that evaluates in balls."""

    def _as_call(self: Any, printer: Any, function: str = "in_doubles") -> str:
        symbols = sorted(self.free_symbols, key=sp.default_sort_key)
        arguments = [repr(pickle.dumps((symbols, self))), *map(printer._print, symbols)]
        name = printer._module_format(f"{__name__}.lambdified_{function}")
        return f"{name}({', '.join(arguments)})"

    _numpycode = _pythoncode = _lambdacode = _as_call
    _mpmathcode = partialmethod(_as_call, function="in_mpmath")


_stored = lru_cache(maxsize=256)(pickle.loads)


def _lambdified(function: bytes, digits: int, numbers: tuple[Any, ...]) -> sp.Expr:
    """The value of a pickled expression at these numbers, or NaN where it has none.

    An error would not do, since NumPy works out every case at every point.
    """
    symbols, node = _stored(function)
    given = [sp.Float(x, precision=max(53, getattr(x, "bc", 0))) for x in numbers]
    if sp.nan in given:
        return sp.nan
    exact = {s: sp.Rational(x) if x.is_finite else x for s, x in zip(symbols, given, strict=True)}
    # A function knows its own values at the ends of its domain.
    is_at_an_end = any(x.is_infinite or x in (0, 1) for x in exact.values())
    try:
        found = node.xreplace(exact) if is_at_an_end else node
        return found if found.is_Number else evaluate(found, digits, exact)
    except ArgumentError:
        return sp.nan


def lambdified_in_doubles(function: bytes, *arguments: Any) -> Any:
    def one(*point: float) -> float:
        return float(_lambdified(function, 17, point))

    return np.vectorize(one, [float])(*map(np.asarray, arguments))[()] if arguments else one()


def lambdified_in_mpmath(function: bytes, *arguments: Any) -> Any:
    value = _lambdified(function, mpmath.mp.dps + 2, tuple(map(mpmath.mpf, arguments)))
    return mpmath.mpf(value if value.is_finite else math.nan if value is sp.nan else float(value))


class Enclosed(Lambdifiable, sp.Expr):  # type: ignore[misc]
    """A real expression whose `evalf` goes through balls. A subclass defines `enclosure`."""

    is_commutative = True
    is_real = True
    costly = False
    # Whether its enclosure is only a double from another library.
    is_double = False
    # A sentence in LaTeX that explains its notation.
    legend = ""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        stored(cls)

    @property
    def is_number(self) -> bool:
        return not _symbols_of(self)

    def switches(self, only_jumps: bool) -> Iterable[Any]:
        """The switches at which its cases change, as in `cuts.switches`. The default is none."""
        return ()

    def evalf(self, n: int = 15, *arguments: Any, **options: Any) -> sp.Expr:
        digits = min(n, _DOUBLE_DIGITS) if n and has_doubles(self) else n
        return super().evalf(digits, *arguments, **options)

    n = evalf

    def __float__(self) -> float:
        """SymPy would ask for more digits than a double has, which an integral pays for."""
        is_quicker = self.is_number and is_costly(self) and not has_doubles(self)
        return float(_evaluated(self, 15, spare=8)) if is_quicker else float(super().__float__())

    def _eval_evalf(self, bits: int) -> sp.Expr | None:
        return _evaluated(self, mpmath.libmp.prec_to_dps(bits) + 2) if self.is_number else None


_evaluated = lru_cache(maxsize=1024)(evaluate)
_variables = lru_cache(maxsize=4096)(attrgetter("variables"))
_symbols_of = lru_cache(maxsize=4096)(attrgetter("free_symbols"))


@stored
class Sealed(sp.Lambda):  # type: ignore[misc]
    """A `Lambda` that hides its `Piecewise` parts from SymPy.

    SymPy lifts every `Piecewise` out of a condition, and would take the bound variable with it.
    """

    def has(self, *patterns: Any) -> bool:
        return patterns != (sp.Piecewise,) and bool(super().has(*patterns))


class Cancelling(Enclosed):
    """An exact number, wrapped so that `evalf` and `float` are right. `doit` unwraps it."""

    def doit(self, **hints: Any) -> sp.Expr:
        return self.args[0].doit(**hints) if is_costly(self) else self.args[0]

    def lowered(self, lowering: Any) -> Any:
        return lowering.value(self.args[0])

    def enclosure(self, balls: Balls) -> Any:
        return balls(self.args[0])

    def _sympystr(self, printer: Any) -> str:
        return f"({self._inside(printer)})"

    def _latex(self, printer: Any) -> str:
        return rf"\left({self._inside(printer)}\right)"

    def _inside(self, printer: Any) -> str:
        """The number as text. To put a sum's terms in order, SymPy would evaluate its integrals."""
        is_unordered = self.args[0].is_Add and is_costly(self)
        return str(printer._print(self.args[0], **({"order": "none"} if is_unordered else {})))
