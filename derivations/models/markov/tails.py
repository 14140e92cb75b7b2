"""Tail dependence of a pair, from the leading terms of its laws at 0 and at infinity."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError

from ...laws.status import Status
from ...symbolic.algebra.cases import Region, cases_of, relation, solved_for_one
from ...symbolic.algebra.exponential import ExponentialPolynomial, Instant
from ...symbolic.algebra.normal_forms import at_positive_rates, reciprocal, signs, smallest, tidy
from ...symbolic.algebra.products import turned
from ...symbolic.algebra.shortening import shortened
from ...symbolic.formulas import Formula
from ...symbolic.ranges import POSITIVE
from .generators import substituted
from .process import Process
from .transition import ImplicitLaw, TimeFunction, transitions


def with_zeros(tail: Callable[[Process], sp.Expr], pair: Process) -> sp.Expr:
    """A tail coefficient with a case for each parameter that may be 0, which can close a path."""
    cases = []
    for x in (x for x in pair.parameters if x.is_nonnegative and not x.is_positive):
        own = substituted(pair, {x: sp.S.Zero})
        defaults = all(own.reachable(own.start) <= own.leading_to(dead) for dead in own.defaulted)
        cases.append((with_zeros(tail, own) if defaults else sp.nan, sp.Eq(x, 0)))
    return sp.Piecewise(*cases, (tail(pair), True))


def lower_tail(pair: Process) -> sp.Expr:
    """The limit of `C(u, u) / u` at 0.

    Only the shortest paths to default count. They must be as long for one firm as for the other,
    and then the coefficient is the share of them that ends in a joint default.
    """
    (first, ends), (second, other_ends) = pair.first_default(0), pair.first_default(1)
    joint = sp.Add(*(weight for state, weight in ends.items() if state in other_ends))
    if first != second or joint == 0:
        return sp.S.Zero
    return tidy(joint) / sp.Max(*(tidy(sp.Add(*w.values())) for w in (ends, other_ends)))


def upper_tail(pair: Process) -> sp.Expr:
    """The limit of `P(U > u, V > u) / (1 - u)` at 1.

    It is positive only if both firms survive with the same leading term `c t**k exp(-r t)`, up to
    c, and do so together. Their quantiles then stay `log(c' / c) / r` apart.
    """
    pair.refuse_if_vast("exact upper tail; give upper_tail a level")
    laws = transitions(pair)
    margins = [transitions(pair.about((firm,))).marginal(0, Status.ALIVE) for firm in (0, 1)]
    both = [i for i in pair.alive(0) if i not in pair.defaulted[1]]
    together = {i: _poles(laws.law(pair.start, {i: sp.S.One})) for i in both}
    poles = list(map(_poles, margins))
    rates = [rate for found in poles for rate in found]

    def coefficient(rate: sp.Expr) -> sp.Expr:
        if (
            any(rate not in found for found in poles)
            or poles[0][rate].power != poles[1][rate].power
        ):
            return sp.S.Zero
        (power, a), (_, b) = poles[0][rate], poles[1][rate]
        shares = {
            i: p[rate].weight for i, p in together.items() if rate in p and p[rate].power == power
        }

        def with_later(firm: int, own: sp.Expr, other: sp.Expr) -> sp.Expr:
            x, alive = sp.Dummy(positive=True), pair.row_sums(firm, Status.ALIVE)
            gap = Instant.from_power(x, rate)
            laws_at_gap = {i: laws.law({i: sp.S.One}, alive).at(gap) for i in shares}
            parts = (tidy(shares[i] * reciprocal(other)) * law for i, law in laws_at_gap.items())
            value = Formula((x,), sp.Add(*parts))(tidy(other * reciprocal(own)))
            return value if value.free_symbols else tidy(value)

        cases = [(with_later(1, b, a), b >= a)] if signs(b - a) != {-1} else []
        cases += [(with_later(0, a, b), True)] if -1 in signs(b - a) else []
        return sp.Piecewise(*cases[:-1], (cases[-1][0], True))

    slowest, ties, cases = smallest(rates), {}, []
    for rate in (r for r in slowest if any(r in found for found in together.values())):
        others = [x for x in slowest if x != rate]
        if not _where_least(rate, others, 1).is_empty and (value := coefficient(rate)) != 0:
            cases.append(
                (value, sp.And(*(relation((x - rate).primitive()[1], {1}) for x in others)))
            )
        least = _where_least(rate, others, 0, 1)
        for gap in (tidy(x - rate) for x in others):
            if -gap not in ties and not least.where(gap, 0).is_empty:
                ties[gap] = _at_tie(pair, gap, least)
    for gap, value in ties.items():
        cases += [(x, relation(gap, {0}) & condition) for x, condition in cases_of(value) if x != 0]
    found = at_positive_rates(shortened, sp.piecewise_fold(sp.Piecewise(*cases, (0, True))))
    return sp.Piecewise(*((_with_positive_factors(x, rule), rule) for x, rule in cases_of(found)))


def _with_positive_factors(value: sp.Expr, condition: sp.Basic) -> sp.Expr:
    regions = Region.of(dict.fromkeys(value.free_symbols, POSITIVE)).where_holds(condition)
    return turned(value, lambda x: all(1 not in own.signs(x) for own in regions))


def upper_order(pair: Process) -> sp.Expr:
    """The upper tail order of a chain without cycles, up to factors that vary slowly.

    Far out, a firm's quantile is inversely proportional to its slowest exit rate. Both firms wait
    for the earlier quantile in one state, and then one of them for the later in another.
    """
    reached = pair.reachable(pair.start)
    alive = [reached - {*dead} for dead in pair.defaulted]

    def slowest(states: Iterable[int]) -> sp.Expr:
        return sp.Min(*smallest([pair.exits[i] for i in states]))

    def with_later(firm: int) -> sp.Expr:
        early, late = slowest(alive[1 - firm]), slowest(alive[firm])
        waits = (
            (slowest(reached & pair.leading_to({i})), slowest(pair.reachable([i]) & alive[firm]))
            for i in alive[0] & alive[1]
        )
        return sp.Min(*smallest([tidy(x / early + y * (1 / late - 1 / early)) for x, y in waits]))

    first, second = map(slowest, alive)
    return sp.Piecewise((with_later(1), first >= second), (with_later(0), True))


def _where_least(rate: sp.Expr, others: list[sp.Expr], *allowed: int) -> Region:
    region = Region.of(dict.fromkeys(sp.Tuple(rate, *others).free_symbols, POSITIVE))
    for other in others:
        region = region.where(other - rate, *allowed)
    return region


def _at_tie(pair: Process, gap: sp.Expr, region: Region) -> sp.Expr:
    """The upper tail where `gap` is 0, or NaN if that cannot be solved for a parameter.

    Two poles merge where their rates meet, so the laws are derived again.
    """
    change = solved_for_one(gap, region)
    try:
        return sp.nan if change is None else upper_tail(substituted(pair, change))
    except ModelError:
        # The rates meet only where one of the chain's is negative.
        return sp.S.Zero


class _Pole(NamedTuple):
    power: int
    weight: sp.Expr


def _poles(law: TimeFunction) -> dict[sp.Expr, _Pole]:
    """For each real rate r of the law, its highest term `weight t**power exp(-r t)`."""
    if isinstance(law, ExponentialPolynomial):
        terms = sorted(law.terms.items(), key=lambda term: term[0][1])
        return {rate: _Pole(power, c) for (rate, power), c in terms if not rate.has(sp.I)}
    assert isinstance(law, ImplicitLaw)
    above, below = _laplace_transform(law)
    found: dict[sp.Expr, _Pole] = {}
    for factor, order in below.factor_list()[1]:
        derivative = below.diff((below.gen, order))
        weight = (order * above * derivative.invert(factor)).rem(factor)
        found |= {-z: _Pole(order - 1, weight.as_expr(z)) for z in factor.real_roots()}
    return found


def _laplace_transform(law: ImplicitLaw) -> tuple[sp.Poly, sp.Poly]:
    """`row (z - Q)**-1 column` in lowest terms, by the matrix determinant lemma."""
    generator, states, z = law.process.generator, law.process.states, sp.Symbol("z")
    update = sp.Matrix([[law.column.get(i, 0) * law.row.get(j, 0) for j in states] for i in states])
    if not all(entry.is_Rational for entry in (*generator, *update)):
        raise LimitError(
            "the upper tail of a chain with such cycles needs rational rates; use subs()"
        )
    below, updated = (
        sp.Poly(m.charpoly(z), z, domain="QQ") for m in (generator, generator - update)
    )
    return (updated - below).cancel(below, include=True)  # type: ignore[no-any-return]
