"""Is a claimed formula the derived one, and does a claimed inequality hold?"""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import mpmath
import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError

from .algebra.cases import Region, cases_of, folded
from .algebra.identities import vanishes
from .algebra.length import length
from .algebra.normal_forms import generators, tidy
from .balls.cuts import switches, with_cases
from .balls.evaluation import Cancelling, Enclosed, evaluate, holds, is_costly
from .let import Substitution
from .parsing import Rate, read_formula, shown
from .ranges import POSITIVE, assumed_range, closed_ends, interval_text
from .terms import Part
from .trials import Point, Trials

DIGITS = 40
_LONGEST_TO_PROVE, _MOST_SWITCHES = 1500, 4
_PROBABILITIES = re.compile(r"[uv]|u_?\d+")
_CONSTANTS = {"pi": sp.pi, "E": sp.E}
# A value that has cancelled to 0 counts as equal to any value smaller than this.
_VANISHED = sp.Float(2) ** -16_000


@dataclass(frozen=True)
class Verdict:
    """The result of `check`. For an equation its `kind` is "proved", "equal" at so many `points`,
    or "different". For an inequality it is "proved", "holds" at so many points, or "fails".

    The last of each is false, and has a `counterexample` at which the two sides are `derived` and
    `claimed`. The verdict covers the `ranges` of the symbols alone, and there only
    `where` a condition holds. A proof that holds for all real values has no ranges. It `is_partial`
    if it leaves out points at which the derived formula has no real value.
    """

    kind: str
    points: int
    counterexample: Mapping[str, sp.Rational] | None = None
    derived: sp.Expr | None = None
    claimed: sp.Expr | None = None
    ranges: Mapping[str, sp.Interval] = field(default_factory=dict)
    where: sp.Basic = sp.true
    is_partial: bool = False
    relation: str = "=="

    def __bool__(self) -> bool:
        return self.kind not in ("different", "fails")

    def __str__(self) -> str:
        if not self:
            point = (self.counterexample or {}).items()
            at = ", ".join(f"{name} = {_in_digits(x, DIGITS)}" for name, x in point)
            derived, claimed = map(_in_digits, values := (self.derived, self.claimed))
            if derived == claimed:
                derived, claimed = (_in_digits(x, DIGITS + 2) for x in values)
            sides = f"derived {derived}, claimed {claimed}"
            sides = (
                sides if self.relation == "==" else f"{derived} {self.relation} {claimed} is false"
            )
            return f"{self.kind}{' at ' if at else ''}{at}: {sides}"
        names: dict[sp.Interval, list[str]] = {}
        for name, allowed in self.ranges.items():
            names.setdefault(allowed, []).append(name)
        scope = [f"{', '.join(own)} in {interval_text(x)}" for x, own in names.items()]
        scope += [str(x) for x in sp.ordered(sp.And.make_args(self.where)) if x is not sp.true]
        found = {
            "equal": f"equal to {DIGITS} digits at {self.points} points",
            "holds": f"holds at {self.points} points",
            "proved": "proved equal" if self.relation == "==" else "proved",
        }[self.kind]
        found = f"{found} for {' and '.join(scope)}" if scope else found
        real = "the derived formula is" if self.relation == "==" else "all its parts are"
        return f"{found}, wherever {real} real" if self.is_partial else found


def _in_digits(value: sp.Expr | None, digits: int = 15) -> str:
    """The value as text without trailing zeros. Its size may be beyond that of doubles."""
    if value is None:
        return "not real"
    number = sp.Float(value, digits + 5)._mpf_
    return str(mpmath.libmp.to_str(number, digits)).removesuffix(".0")


def check(
    derived: Rate | sp.Basic,
    claimed: Rate | None = None,
    *,
    where: str | sp.Basic | None = None,
    ranges: Mapping[str, tuple[Rate, Rate] | sp.Interval] | Part | None = None,
    points: int = 40,
) -> Verdict:
    """Compare two formulas, or check one equation or inequality. Symbols match by name.

    Parameters
    ----------
    derived, claimed : str or sympy.Expr
        Two formulas, or else a relation alone, such as `tau.diff(k) > 0` or "exp(x) > 1 + x".
        In text, `pi` and `E` are the numbers, unless a symbol or a range has that name.
    where : str or SymPy condition, optional
        Such as "t < s".
    ranges : dict, or a model, law, copula or contract, optional
        A pair of bounds by symbol, or the object whose parameters' ranges hold. Otherwise `u` and
        `v` run over (0, 1), a symbol with assumptions over all that they allow, and any other
        over the positive numbers.
    points : int
        How many seeded points to try. More are taken on both sides of each change of case.

    Returns
    -------
    Verdict
        It prints as a sentence that states the ranges, and is false only with a counterexample.

    Examples
    --------
    >>> print(check("(exp(2*t) - 1)/(exp(t) + 1)", "exp(t) - 1"))
    proved equal
    >>> print(check("sqrt(x**2)", "x"))
    proved equal for x in (0, inf)
    >>> print(check("u*v", "min(u, v)"))
    different at u = 0.865, v = 0.395: derived 0.341675, claimed 0.395
    >>> print(check("u*v < min(u, v)"))
    proved for u, v in (0, 1)
    """
    if not isinstance(points, int) or points < 1:
        raise ArgumentError("points must be a positive whole number")
    derived, claimed, operator = _sides(derived) if claimed is None else (derived, claimed, "==")
    allowed_signs = {k for k in (-1, 0, 1) if sp.Rel(k, 0, operator)}
    own = sp.Tuple(*(x for x in (derived, claimed, where) if isinstance(x, sp.Basic))).free_symbols
    known, conditions = _known_ranges(own, ranges)
    whole = {x.name for x in own if x.is_integer}

    def symbol(name: str) -> sp.Expr:
        if name in _CONSTANTS and name not in known:
            return _CONSTANTS[name]
        allowed = known.setdefault(name, _usual_range(name))
        kind = "real" if allowed.start < 0 else "nonnegative" if 0 in allowed else "positive"
        return sp.Symbol(name, **{kind: True, "integer": name in whole or None})

    def renamed(part: sp.Basic) -> sp.Basic:
        plain = part.replace(Cancelling, lambda x: x)
        return plain.xreplace({x: symbol(x.name) for x in part.free_symbols})

    def unranged(name: str) -> sp.Expr:
        return symbol(name) if name not in known else sp.Symbol(name, real=True)

    given = [
        read_formula(derived, "derived", _is_signed),
        read_formula(claimed, "claimed", _is_signed),
    ]
    left, right = map(renamed, given)
    condition = sp.And(renamed(_condition(where)), *(renamed(x) > 0 for x in conditions))
    parts = sp.Tuple(left, right, condition)
    spans = {x: known[x.name] for x in sorted(parts.free_symbols, key=str)}
    scope: dict[str, Any] = {
        "ranges": {x.name: allowed for x, allowed in spans.items()},
        "where": condition,
        "relation": operator,
    }
    trials, tried, failure = Trials(spans, is_costly(parts)), list[Point](), None

    def is_enough() -> bool:
        return len(tried) >= (points if spans else 1)

    if operator != "==":
        parts += tuple(_special_points(left - right, spans))
    for at in chain(trials.seeded(is_enough), trials.beside_switches(parts, tried)):
        try:
            if not _is_met(condition, at):
                continue
            if (true := _value(left, at)) is None:
                scope["is_partial"] = True
                continue
            other = _value(right, at)
            side = None if other is None else _side(left - right, at, true, other, allowed_signs)
        except LimitError as error:
            failure = error
            trials.give_up_soon()
            continue
        tried.append(at)
        if side not in allowed_signs:
            point = {x.name: value for x, value in at.items()}
            return Verdict(
                "different" if operator == "==" else "fails",
                len(tried),
                point,
                true,
                other,
                **scope,
            )
    if not tried:
        raise failure or ArgumentError(
            "found no point that meets the condition and gives the derived formula a real value"
        )
    if operator != "==":
        regions = Region.of(spans).where_holds(condition)
        is_known = not spans or all(is_proved(left - right, allowed_signs, x) for x in regions)
        return Verdict("proved" if is_known else "holds", len(tried), **scope)
    signed = (given[0] - given[1]).replace(Cancelling, lambda x: x)
    if vanishes(signed.xreplace({x: unranged(x.name) for x in signed.free_symbols})):
        return Verdict("proved", len(tried))
    return Verdict("proved" if vanishes(left - right) else "equal", len(tried), **scope)


def is_proved(value: sp.Expr, allowed: set[int], region: Region) -> bool:
    """Whether the value is proved to have one of these signs throughout the region."""
    if (
        is_costly(value)
        or length(value) > _LONGEST_TO_PROVE
        or len(switches(value)) > _MOST_SWITCHES
    ):
        return False
    earlier = sp.false
    for x, rule in cases_of(folded(with_cases(value))):
        parts = region.where_holds(rule & ~earlier)
        is_known = x is not sp.nan and all(own.signs(x) <= allowed for own in parts)
        if not (is_known or (0 in allowed and vanishes(x))):
            return False
        earlier |= rule
    return True


def _sides(claim: Any) -> tuple[Any, Any, str]:
    """The two sides of a relation, and its operator."""
    if claim is sp.true or claim is sp.false:
        # SymPy has decided it already, from the symbols' assumptions.
        return sp.S(int(bool(claim))), sp.S.Zero, ">"
    if isinstance(claim, sp.Rel):
        return claim.lhs, claim.rhs, claim.rel_op
    if isinstance(claim, str) and len(parts := re.split("(<=|>=|==|<|>)", claim)) == 3:
        return parts[0], parts[2], parts[1]
    raise ArgumentError(f"give two formulas, or one relation such as 'x < 1', not {shown(claim)}")


def _side(gap: sp.Expr, at: Point, first: sp.Expr, second: sp.Expr, allowed: set[int]) -> int:
    """The sign of the gap between two values. An inequality looks beyond their digits.

    A gap that is too small to find refutes a strict one only if it is proved to be 0.
    """
    if _differ(first, second):
        return 1 if first > second else -1
    side = 0 if allowed == {0} else int(sp.sign(evaluate(gap, 2, at)))
    if not side and 0 not in allowed and not vanishes(Substitution(at)(gap)):
        raise LimitError("the two sides are too near each other to be told apart")
    return side


def _special_points(gap: sp.Expr, spans: Mapping[sp.Symbol, sp.Interval]) -> list[sp.Basic]:
    """Equations on which an inequality tends to fail: closed ends, and zeros of plain factors."""
    ends = [x - end for x, end in closed_ends(spans)]
    factors = () if gap.has(Enclosed, sp.Piecewise) else sp.Mul.make_args(tidy(gap))
    bases = (x.args[0] if isinstance(x, sp.Abs | sp.Pow) else x for x in factors)
    plain = (x for x in bases if x.free_symbols and all(y.is_Symbol for y in generators(x)))
    return [sp.Eq(x, 0, evaluate=False) for x in (*ends, *plain)]


def _known_ranges(own: set[sp.Symbol], given: Any) -> tuple[dict[str, sp.Interval], list[sp.Expr]]:
    """The known range of each symbol by name, and the formulas that must be positive."""
    known: dict[str, sp.Interval] = {}
    for x in sp.ordered(own):
        is_assumed = x.is_real and not _PROBABILITIES.fullmatch(x.name)
        allowed = assumed_range(x) if is_assumed else _usual_range(x.name)
        known[x.name] = sp.Union(allowed, known.get(x.name, allowed))
    if hasattr(given, "_free"):
        return known | {x.name: span for x, span in given._free.items()}, [
            *given._conditions.values()
        ]
    for name, pair in (given or {}).items():
        if isinstance(pair, sp.Interval):
            known[str(name)] = pair
            continue
        ends = [sp.S(x) if x in (sp.oo, -sp.oo) else read_formula(x, "a bound") for x in pair]
        if len(ends) != 2 or not all(x.is_number for x in ends) or not ends[0] < ends[1]:
            raise ArgumentError(
                f"the range of {shown(str(name))} needs two numbers, the lower first"
            )
        known[str(name)] = sp.Interval.open(*ends)
    return known, []


def _is_signed(name: str) -> bool:
    """True for every name: text is read with no assumed signs, since the ranges come later."""
    return True


def _usual_range(name: str) -> sp.Interval:
    return sp.Interval.open(0, 1) if _PROBABILITIES.fullmatch(name) else POSITIVE


def _condition(where: Any) -> sp.Basic:
    if not isinstance(where, str):
        return sp.true if where is None else sp.S(where)
    sides = re.split("(<=|>=|<|>)", where)
    if len(sides) != 3:
        raise ArgumentError(
            f"where must compare two formulas, as in 't < s', and is {shown(where)}"
        )
    return sp.Rel(*(read_formula(x, "where", _is_signed) for x in sides[::2]), sides[1])


def _differ(first: sp.Expr, second: sp.Expr) -> bool:
    size = max(abs(first), abs(second))
    has_vanished = (first.is_zero or second.is_zero) and size < _VANISHED
    return bool(abs(first - second) > size / 10**DIGITS and not has_vanished)


def _is_met(condition: sp.Basic, at: Point) -> bool:
    with suppress(ArgumentError):
        return holds(condition, at)
    return False


def _value(formula: sp.Expr, at: Point) -> sp.Expr | None:
    with suppress(ArgumentError):
        return evaluate(formula, DIGITS + 3, at)
    return None
