"""A pair copula's cdf and conditionals as parts of an integrand, and of its code."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import flint
import sympy as sp
from flint import arb

from markopula.codegen.accuracy.marks import capped, either, has_formula, trusted
from markopula.codegen.graph import Node, maximum, minimum, select, total
from markopula.codegen.lowering import Lowering
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Routine

from ..copulas.copula import Copula
from ..copulas.kernels.base import AnyKernel
from ..copulas.operations.reflection import ReflectedCopula
from ..laws.backed import Level
from ..symbolic.balls.evaluation import Balls
from ..symbolic.exact.binding import Backed


class OfCopula(Backed):
    """The cdf, or its derivative in one variable. The arguments are each level and its complement.

    A level may be 0 or 1, or nearer to those than any precision, where a formula has no value.
    """

    is_nonnegative = True

    def __new__(cls, formula: sp.Expr, *others: sp.Expr) -> sp.Expr:
        """Return a formula that is just one of the levels as it is, as under independence."""
        return formula if formula in others else super().__new__(cls, formula, *others)

    @property
    def is_patchy(self) -> bool:
        copula, given = self.args[1].owner, self.args[1].name
        return bool(not copula.has_density if given else copula._strips)

    @property
    def is_continuous(self) -> bool:
        return not self.args[1].name

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr | None:
        """The cdf moves with its levels by its conditionals, which are simpler than its formula."""
        _, held, values, *sides = self.args
        copula, levels = held.owner, [Level(*sides[:2]), Level(*sides[2:])]
        if held.name or values.has(symbol) or values != (*copula._free,) or not copula.has_density:
            return super()._eval_derivative(symbol)
        slopes = enumerate(level.p.diff(symbol) for level in levels)
        return sp.Add(*(x * of_copula(copula, (k,), *levels) for k, x in slopes if x != 0))

    def enclosure(self, balls: Balls) -> Any:
        (function, *levels), given = self.args[0].args, self.args[1].name
        found, near = list(map(balls, levels)), arb(2) ** (24 - flint.ctx.prec)
        if not all(x.is_finite() for x in found):
            return arb("nan")

        def at(*point: Any) -> Any:
            return balls.binding(function)(*point)(function.expr)

        if given:
            other = found[1 - given[0]]
            if other > near and 1 - other > near:
                return at(*found)
            if other.is_zero() or (1 - other).is_zero():
                return other
            found[1 - given[0]] = near if other < 0.5 else 1 - near
            return at(*found).union(arb(int(other > 0.5)))
        low, high = (found[0] + found[1] - 1).max(0), arb.min(*found)
        if not (gap := high.min(1 - arb.max(*found))) > near:
            return low.union(high)
        # The cdf moves no more than its arguments do.
        with flint.ctx.workprec(flint.ctx.prec + int(-1.45 * float(gap.lower().log()))):
            value = at(*(x.mid() for x in found)) + arb(
                0, (found[0].rad() + found[1].rad()).upper()
            )
        return value if value.is_finite() else low.union(high)

    def lowered(self, lowering: Lowering) -> Node:
        formula, held, _, *arguments = self.args
        sides = list(map(lowering.value, arguments))
        u, v = levels = [Probability(*sides[:2]), Probability(*sides[2:])]
        if (copula := self.owner_for(lowering)) is None:
            plain = Lowering(lowering.known)
            value, is_sure = formula.at_nodes(plain, [x.consistent for x in inside(levels)]), False
        else:
            own = partial(_in_kernel, copula, held.name)
            compute = partial(by_kernel, copula._pair_kernel(), own, is_deep=False)
            value, is_by_hand = compute([Probability(*map(trusted, x)) for x in levels])
            doubtful = [x for x in levels if not _is_trusted(x)]
            is_sure = is_by_hand and not doubtful
            if is_by_hand:
                value += total(_inherited(value, x, bool(held.name)) for x in doubtful)
            else:
                value = compute(levels)[0]
        if held.name:
            other = levels[1 - held.name[0]]
            return select(trusted(other.p) <= 0, 0, select(trusted(other.q) <= 0, 1, value))
        most, gap = minimum(u.p, v.p), minimum(u.q, v.q)
        value = trusted(minimum(value, most)) if is_sure else capped(value, most)
        # Below the least level that a kernel takes, use the upper bound, unless the value is 0.
        far = select(trusted(value) <= 0, 0, most)
        value = select(trusted(most) <= 1e-100, far, value)
        return select(trusted(gap - 1e-17 * most) <= 0, most, value)


def _is_trusted(level: Probability) -> bool:
    return all(side.op in ("trusted", "constant") for side in level)


def _inherited(value: Node, level: Probability, is_conditional: bool) -> Node:
    """Zero, with the error that a level gives to a kernel's value.

    A kernel is not written to have its errors followed, so its value is taken to move in
    proportion to the level's smaller side.
    """
    is_low = trusted(level.p) < 0.5
    side = select(is_low, level.p, level.q)
    size = trusted(maximum(side, 1e-300))
    moving = select(is_low, value, minimum(value, 1 - value if is_conditional else size))
    return trusted(moving / size) * (side - trusted(side))


def _in_kernel(copula: Copula, given: tuple[int, ...], u: Probability, v: Probability) -> Node:
    kernel = copula._pair_kernel()
    if given:
        return (kernel.swapped().conditional(v, u) if given[0] else kernel.conditional(u, v)).p
    return (
        copula._cdf_for_integrand(u, v) if isinstance(copula, ReflectedCopula) else kernel.cdf(u, v)
    )


def inside(levels: Sequence[Probability], least: float = 1e-100) -> list[Probability]:
    return [Probability(*(maximum(side, least) for side in level)) for level in levels]


def by_kernel(
    kernel: AnyKernel,
    compute: Callable[..., Node],
    levels: Sequence[Probability],
    is_deep: bool = True,
) -> tuple[Node, bool]:
    """A kernel's function at levels that may be 0 or 1, and whether it needs no error bound.

    Unless `is_deep` is set, a hand-arranged kernel stays in doubles at any precision.
    """
    own = [Probability.input(f"u{k + 1}") for k in range(len(levels))]
    is_by_hand = not has_formula(value := compute(*own))
    is_sure = is_by_hand and all(map(_is_trusted, levels))
    levels = inside(levels, 1e-300 if kernel.has_deep_tails else 1e-100)
    levels = [level.consistent if is_by_hand else level for level in levels]
    if is_by_hand and not (is_deep and kernel.has_deep_tails):
        routine = Routine("copula", "The copula's part.", sum(own, ()), (value,), in_doubles=True)
        found = routine(*sum(levels, ()))[0]
        found = either(compute(*levels), found) if is_sure else found
    else:
        found = compute(*levels)
    return trusted(found) if is_sure else found, is_sure


def of_copula(copula: Copula, given: tuple[int, ...], u: Level, v: Level) -> sp.Expr:
    return OfCopula.of(copula, given, copula._formula(given).at(u.p, v.p), *u, *v)
