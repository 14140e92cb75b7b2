"""Is a claimed formula the derived one?"""

import random
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import sympy as sp

from markopula.codegen.errors import ArgumentError

from .evaluation import Cancelling, evaluate, holds
from .identities import vanishes
from .parsing import Rate, read_formula, shown

DIGITS = 40
_PROBABILITIES = re.compile(r"[uv]|u_?\d+")


@dataclass(frozen=True)
class Verdict:
    """`kind` is "proved", "equal" at so many `points`, or "different". Only the last is false."""

    kind: str
    points: int
    counterexample: Mapping[str, sp.Rational] | None = None
    derived: sp.Expr | None = None
    claimed: sp.Expr | None = None

    def __bool__(self) -> bool:
        return self.kind != "different"

    def __str__(self) -> str:
        if self.kind != "different":
            return (
                "proved equal"
                if self.kind == "proved"
                else f"equal to {DIGITS} digits at {self.points} points"
            )
        where = ", ".join(
            f"{name} = {float(x):g}" for name, x in (self.counterexample or {}).items()
        )
        derived, claimed = (
            "not real" if x is None else f"{float(x):.15g}" for x in (self.derived, self.claimed)
        )
        return f"different{' at ' * bool(where)}{where}: derived {derived}, claimed {claimed}"


def check(
    derived: Rate,
    claimed: Rate,
    *,
    where: str | sp.Basic | None = None,
    ranges: Mapping[str, tuple[Rate, Rate]] | None = None,
    points: int = 40,
) -> Verdict:
    """Compare two formulas. Symbols match by name.

    Parameters
    ----------
    derived, claimed : str or sympy.Expr
    where : str or SymPy condition, optional
        Such as "t < s".
    ranges : dict, optional
        A pair of bounds, by symbol. Otherwise `u` and `v` run over (0, 1), and other symbols over
        the positive numbers.
    points : int
        How many seeded points to try.

    Returns
    -------
    Verdict
        It prints as a sentence, and is false only if the formulas differ.

    Examples
    --------
    >>> print(check("(exp(2*t) - 1)/(exp(t) + 1)", "exp(t) - 1"))
    proved equal
    >>> print(check("u*v", "min(u, v)"))
    different at u = 0.865, v = 0.395: derived 0.341675, claimed 0.395
    """
    if not isinstance(points, int) or points < 1:
        raise ArgumentError("points must be a positive whole number")
    bounds = {
        str(name): [read_formula(x, "a bound") for x in pair]
        for name, pair in (ranges or {}).items()
    }
    signed = {name for name, (low, _) in bounds.items() if low < 0}
    parts = [
        read_formula(derived, "derived", signed.__contains__),
        read_formula(claimed, "claimed", signed.__contains__),
        _condition(where, signed),
    ]
    names = sorted({symbol.name for part in parts for symbol in part.free_symbols})
    symbols = {x: sp.Symbol(x, **{"real" if x in signed else "positive": True}) for x in names}
    left, right, condition = (
        part.replace(Cancelling, lambda x: x).xreplace(
            {s: symbols[s.name] for s in part.free_symbols}
        )
        for part in parts
    )
    count = 0
    for point in _points(names, bounds):
        at = {symbols[name]: x for name, x in point.items()}
        if not _is_met(condition, at) or (true := _value(left, at)) is None:
            continue
        other, count = _value(right, at), count + 1
        if other is None or abs(true - other) > max(abs(true), abs(other)) / 10**DIGITS:
            return Verdict("different", count, point, true, other)
        if count == points or not names:
            break
    if not count:
        raise ArgumentError(
            "found no point that meets the condition and gives the derived formula a real value"
        )
    return Verdict("proved" if vanishes(left - right) else "equal", count)


def _condition(where: Any, signed: Collection[str]) -> sp.Basic:
    if not isinstance(where, str):
        return sp.true if where is None else where
    sides = re.split("(<=|>=|<|>)", where)
    if len(sides) != 3:
        raise ArgumentError(
            f"where must compare two formulas, as in 't < s', and is {shown(where)}"
        )
    return sp.Rel(*(read_formula(x, "where", signed.__contains__) for x in sides[::2]), sides[1])


def _points(
    names: list[str], bounds: Mapping[str, list[sp.Expr]]
) -> Iterator[dict[str, sp.Rational]]:
    """Seeded, with few digits so that a counterexample is easy to try. Later ones spread wider."""
    generator = random.Random(0)

    def draw(name: str, spread: float) -> sp.Rational:
        if name not in bounds and not _PROBABILITIES.fullmatch(name):
            return sp.Rational(f"{10 ** generator.uniform(-spread, spread / 2):.3g}")
        low, high = bounds.get(name, (0, 1))
        return low + (high - low) * sp.Rational(generator.randrange(1, 1000), 1000)

    for attempt in range(4000):
        yield {name: draw(name, 1 + attempt % 3) for name in names}


def _is_met(condition: sp.Basic, at: Mapping[sp.Symbol, sp.Expr]) -> bool:
    try:
        return holds(condition, at)
    except ArgumentError:
        return False


def _value(formula: sp.Expr, at: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr | None:
    try:
        return evaluate(formula, DIGITS + 3, at)
    except ArgumentError:
        return None
