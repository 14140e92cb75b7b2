"""From a SymPy expression to the nodes that evaluate it.

Each subexpression can be had in three forms: itself, itself less 1, and its logarithm. Asking for
the form that the context needs turns `1 - (1 - u)**k` into `-expm1(k log1p(-u))`, and so on.
"""

import math
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cache, lru_cache, reduce
from operator import and_, or_

import sympy as sp
from sympy.core.function import AppliedUndef

from . import graph
from .accuracy.marks import either, trusted, within
from .errors import LimitError
from .functions import FUNCTIONS, is_real
from .functions.debye import dilogarithm
from .functions.error_function import erfinv
from .functions.series import PI, parity, unfolded
from .graph import Node, select
from .numerics.special import Probability, horner
from .program import Kind, refine

# The digits kept of an irrational constant that cannot be computed at run time.
_CONSTANT_DIGITS = 60
# Up to this power, `x**n - 1` is `x - 1` times a geometric sum.
_LONGEST_SUM = 64
# A generated loop gives up after 200 steps.
_MOST_IN_A_LOOP = 200
_RELATIONS: dict[str, Callable[[Node], Node]] = {
    "<": lambda d: d < 0,
    "<=": lambda d: d <= 0,
    ">": lambda d: d > 0,
    ">=": lambda d: d >= 0,
    "==": lambda d: graph.equal(d, 0),
    "!=": lambda d: abs(d) > 0,
}


class Lowering:
    """Lowers expressions in which `known` symbols have values. The others become parameters.

    A class joins in by defining `lowered(self, lowering)`. Unless `any_sign` is set, the bases of
    powers and all integrands are taken not to be negative.
    """

    def __init__(
        self, known: Mapping[sp.Symbol, Node | Probability], any_sign: bool = False
    ) -> None:
        self.known, self.any_sign = known, any_sign
        self.value, self.less_one, self.log = map(cache, (self._value, self._less_one, self._log))

    def as_variables(
        self, symbols: Iterable[sp.Symbol]
    ) -> tuple[dict[sp.Symbol, Node | Probability], dict[Node, Node]]:
        """A new variable for each known symbol, and each variable's value, for an inner routine."""
        inner: dict[sp.Symbol, Node | Probability] = {}
        given: dict[Node, Node] = {}
        used = set(symbols)
        for symbol, value in self.known.items():
            if symbol in used:
                parts = value if isinstance(value, Probability) else [value]
                names = [graph.variable(f"given{len(given) + k + 1}") for k in range(len(parts))]
                given.update(zip(names, parts, strict=True))
                inner[symbol] = Probability(*names) if isinstance(value, Probability) else names[0]
        return inner, given

    def _value(self, e: sp.Expr) -> Node:
        if e.is_Symbol:
            given = self.known.get(e, graph.parameter(e.name))
            return given.p if isinstance(given, Probability) else given
        if e.is_Rational:
            return graph.constant(Fraction(e.p, e.q))
        if e is sp.zoo:
            # SymPy leaves this in a case that divides by zero, and other cases may have values.
            return graph.constant(math.nan)
        if e.is_Number:
            return self.value(sp.Rational(e)) if e.is_finite else graph.constant(float(e))
        is_constant = e.is_number and not _stays_code(e)
        return self._irrational(e) if is_constant else self._composite(e)

    def _irrational(self, e: sp.Expr) -> Node:
        """The node of an irrational constant: SymPy's value, or its definition for more digits."""
        if e is sp.pi:
            return PI
        try:
            number = e.evalf(_CONSTANT_DIGITS, strict=True)
        except sp.PrecisionExhausted:
            return self._composite(e)
        if not number.is_Number:
            raise LimitError(f"cannot generate code for {str(e)[:60]}, which is no real number")
        value = self.value(number)
        rough = within(value, value / 10 ** (_CONSTANT_DIGITS - 2))
        with suppress(LimitError):
            if not hasattr(e, "lowered"):
                return either(rough, self._composite(e))
        return rough

    def _composite(self, e: sp.Expr) -> Node:
        if e.is_Add:
            return self._sum(e)
        if e.is_Mul:
            return self._product(e)
        if e is sp.E or isinstance(e, sp.exp):
            return graph.exp(unfolded(self.value(e.as_base_exp()[1])))
        if e is sp.EulerGamma:
            return -FUNCTIONS["polygamma"](graph.ZERO, unfolded(graph.ONE))
        if not e.is_Pow:
            return self._function(e)
        if e.exp.is_Float:
            return self.value(sp.Pow(e.base, sp.Rational(e.exp), evaluate=False))
        if e.exp.is_Integer:
            return self.value(e.base) ** int(e.exp)
        if not self._is_by_logarithm(e) and e.exp.is_number:
            return graph.sqrt(unfolded(self.value(e.base))) ** int(2 * e.exp)
        power = self.value(e.exp)
        if self._is_by_logarithm(e):
            return graph.exp(self.log(e))
        base = self.value(e.base)
        sign = select(base < 0, parity(power), 1)
        return select(graph.equal(power, 0), 1, sign * graph.exp(power * graph.log(abs(base))))

    def _is_by_logarithm(self, e: sp.Expr) -> bool:
        """Whether the expression is a power that is computed from the logarithm of its base."""
        if not e.is_Pow or e.exp.is_Integer or ((2 * e.exp).is_Integer and abs(e.exp) <= 16):
            return False
        return not self.any_sign or bool(e.exp.is_number or e.base.is_nonnegative)

    def _product(self, e: sp.Expr) -> Node:
        """The node of a product. Its powers share one exponential, lest one overflow alone."""
        powers = [f for f in e.args if self._is_by_logarithm(f) and not f.is_number]
        powers = powers if len(powers) > 1 else []
        below = [f for f in e.args if f.is_Pow and f.exp.is_Integer and f.exp.is_negative]
        above = graph.product(self.value(f) for f in e.args if f not in (*below, *powers))
        above *= graph.exp(graph.total(map(self.log, powers)))
        return above / graph.product(self.value(f.base) ** -int(f.exp) for f in below)

    def _sum(self, e: sp.Expr) -> Node:
        if not self._vanishes_with_powers(e):
            return graph.total(map(self.value, e.args))
        parts = (term.as_coeff_Mul() for term in e.as_coeff_add()[1])
        return graph.total(self.value(c) * self.less_one(f) for c, f in parts)

    def _vanishes_with_powers(self, e: sp.Expr) -> bool:
        """Whether the expression is a sum of multiples of `power - 1`."""
        number, terms = e.as_coeff_add()
        parts = [term.as_coeff_Mul() for term in terms]
        is_balanced = number != 0 and number + sum(c for c, _ in parts) == 0
        return is_balanced and all(self._has_less_one(f) for _, f in parts)

    def _has_less_one(self, e: sp.Expr) -> bool:
        """Whether `less_one` keeps the digits where the expression is near 1."""
        if e.is_Pow and e.exp.is_Integer and abs(e.exp) <= _LONGEST_SUM and e.base.is_Add:
            return self._is_one_plus(e.base)
        return self._is_power(e)

    def _is_one_plus(self, e: sp.Expr) -> bool:
        return bool(e.is_Add and (e.as_coeff_add()[0] == 1 or self._vanishes_with_powers(e - 1)))

    def _is_power(self, e: sp.Expr) -> bool:
        """Whether the expression is best known through its logarithm."""
        if e.is_Mul:
            return all(map(self._is_power, e.args))
        if e.is_Pow:
            complement = isinstance(self.known.get(1 - e.base), Probability)
            is_root = e.exp.is_number and not e.exp.is_Integer
            return is_root or self._is_by_logarithm(e) or complement or self._is_power(e.base)
        return isinstance(e, sp.exp) or isinstance(self.known.get(e), Probability)

    def _less_one(self, e: sp.Expr) -> Node:
        if isinstance(level := self.known.get(e), Probability):
            return -level.q
        if self._is_power(e):
            return graph.expm1(unfolded(self.log(e)))
        if e.is_Pow and (e.exp == -1 or self._has_less_one(e)):
            above = self.less_one(e.base) * horner(
                [graph.ONE] * abs(int(e.exp)), self.value(e.base)
            )
            return above if e.exp > 0 else -above * self.value(e)
        return self.value(e - 1) if e.is_Add else self.value(e) - 1

    def _log(self, e: sp.Expr) -> Node:
        if isinstance(level := self.known.get(e), Probability):
            return self._log_of_level(level)
        if e.is_Add and isinstance(level := self.known.get(1 - e), Probability):
            return self._log_of_level(level.flipped)
        if isinstance(e, sp.exp):
            return self.value(e.exp)
        if isinstance(e, sp.Piecewise):
            return self._cases(e, self.log)
        if e.is_number and not self._is_power(e):
            return -graph.INFINITY if e == 0 else self.value(sp.log(e, evaluate=False))
        if self._is_power(e) and e.is_Mul:
            return graph.total(map(self.log, e.args))
        if self._is_power(e):
            # Zero to the power 0 is 1. In doubles it is left to give NaN, and be tried again.
            power, is_fixed = self.value(e.exp), not e.base.has(*self.known)
            guarded = select(graph.equal(power, 0), 0, plain := power * self.log(e.base))
            return guarded if is_fixed or guarded is plain else either(plain, guarded)
        if not self._is_one_plus(e):
            return graph.log(self.value(e))
        near = self.less_one(e)
        if not self._vanishes_with_powers(e):
            return graph.log1p(near)
        return select(trusted(near) > -0.5, graph.log1p(near), graph.log(self.value(e)))

    @staticmethod
    def _log_of_level(level: Probability) -> Node:
        """`log(p)`, without the correction in `Probability.hazard`, which no error bound sees."""
        if level.is_plain or level.flipped.is_plain:
            return -level.hazard
        return select(trusted(level.p) < 0.5, graph.log(level.p), graph.log1p(-level.q))

    def _cases(self, e: sp.Piecewise, form: Callable[[sp.Expr], Node]) -> Node:
        cases = [(self.condition(c), self._defined(c), form(x)) for x, c in reversed(e.args)]
        return reduce(
            lambda rest, case: select(case[1], select(case[0], case[2], rest), math.nan),
            cases,
            graph.constant(math.nan),
        )

    def _defined(self, e: sp.Basic) -> Node:
        """Whether both sides of each comparison are real. That is tested only under `any_sign`."""
        if not self.any_sign:
            return graph.ONE
        own = (x for x in e.atoms(sp.Rel) if x.free_symbols <= e.free_symbols)
        return is_real(*(self.value(x.lhs - x.rhs) for x in sorted(own, key=sp.default_sort_key)))

    def _function(self, e: sp.Basic) -> Node:
        name = type(e).__name__
        if hasattr(e, "lowered"):
            return e.lowered(self)  # type: ignore[no-any-return]
        if isinstance(e, sp.Piecewise):
            return self._cases(e, self.value)
        if isinstance(e, sp.Sum):
            return self._over_range(e.function, *e.limits[0])
        if isinstance(e, sp.log):
            (x,) = e.args
            return graph.log(unfolded(self.value(x))) if x.is_number else self.log(x)
        if isinstance(e, sp.erfinv):
            (y,) = e.args
            sides = (y, sp.expand_mul(1 - y), sp.expand_mul(1 + y))
            return erfinv(*(unfolded(self.value(x)) for x in sides))
        if isinstance(e, sp.polylog) and e.args[0] in (1, 2):
            z = unfolded(self.value(e.args[1]))
            return dilogarithm(z) if e.args[0] == 2 else -graph.log1p(-z)
        if name in FUNCTIONS and not isinstance(e, AppliedUndef):
            return FUNCTIONS[name](*(unfolded(self.value(x)) for x in e.args))
        raise LimitError(f"cannot generate code for {name}")

    def _over_range(self, term: sp.Expr, index: sp.Symbol, first: int, last: int) -> Node:
        """The node of a finite sum. A loop adds up the factors that change with the index."""
        parts = [x.as_independent(index, as_Add=False) for x in sp.Add.make_args(term)]
        sums = {x: graph.variable(f"total{k}") for k, x in enumerate(dict(map(reversed, parts)), 1)}
        (known, given), k, end = self.as_variables(term.free_symbols), *map(graph.variable, "kn")
        inner, found = Lowering({**known, index: k}, self.any_sign), [graph.ZERO] * len(sums)
        for start in range(first, last + 1, _MOST_IN_A_LOOP):
            pairs = zip(sums.items(), found, strict=True)
            state = {total: (before, total + inner.value(x)) for (x, total), before in pairs}
            *found, _ = refine(
                "sum",
                "One more term of each sum.",
                state=state | {k: (unfolded(graph.constant(start)), trusted(k + 1))},
                given=given | {end: graph.constant(min(start + _MOST_IN_A_LOOP - 1, int(last)))},
                unsettled=trusted(k) < end,
                kind=Kind.SERIES,
            )
        totals = dict(zip(sums, found, strict=True))
        return graph.total(self.value(factor) * totals[x] for factor, x in parts)

    def condition(self, e: sp.Basic) -> Node:
        if e in (sp.true, sp.false):
            return graph.constant(int(bool(e)))
        if e.is_Relational:
            return _RELATIONS[e.rel_op](self.value(e.lhs - e.rhs))
        if isinstance(e, sp.And | sp.Or):
            return reduce(and_ if isinstance(e, sp.And) else or_, map(self.condition, e.args))
        if (simpler := e.to_nnf()) == e:
            raise LimitError(f"cannot generate code for the condition {type(e).__name__}")
        return self.condition(simpler)


@lru_cache(maxsize=1 << 12)
def _stays_code(e: sp.Basic) -> bool:
    """Whether the expression has a part marked `stays_code`, which SymPy is slow to evaluate."""
    return getattr(e, "stays_code", False) or any(map(_stays_code, e.args))


class _Rounding(Lowering):
    """A lowering that turns each irrational number into a plain constant."""

    def _irrational(self, e: sp.Expr) -> Node:
        return self._composite(e) if e.is_Add or e.is_Mul else self.value(e.evalf(_CONSTANT_DIGITS))


@lru_cache(maxsize=1 << 16)
def lower(expression: sp.Expr) -> Node:
    """The node of an expression in parameters alone. An irrational number becomes a constant."""
    return _Rounding({}).value(expression)
