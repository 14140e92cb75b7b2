"""Extreme-value copulas: `C(u, v) = exp(-(x + y) A(y / (x + y)))` at `x = -log u`, `y = -log v`."""

from collections.abc import Sequence

import sympy as sp

from ..reference.copula import Reference
from ..reference.families import FromPickands
from ..symbolic.algebra.cases import Region, in_each_case
from ..symbolic.algebra.normal_forms import compacted, tidy
from ..symbolic.balls.cuts import with_cases
from ..symbolic.exact.closed_forms import finished
from ..symbolic.exact.implicit import unit_root
from ..symbolic.exact.integrals import unit_integral
from ..symbolic.formulas import Formula
from ..symbolic.limits import in_code, limit_at_zero
from .family import Family
from .kernels.base import Kernel
from .kernels.lowered import ExtremeValueKernel
from .kernels.many import ManyKernel
from .measures import gini_gamma, with_ends

T = sp.Dummy("t", positive=True)
_X, _Y = sp.Dummy("x", positive=True), sp.Dummy("y", positive=True)
_NAMES = [sp.Dummy(name, real=True) for name in ("A(t)", "A_x", "A_y", "B")]


class ExtremeValue(Family):
    """A family that states its Pickands function A. Its measures are then single integrals."""

    def pickands(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        """The Pickands function A, which a new family states.

        Parameters
        ----------
        t : sympy.Expr
        *parameters : sympy.Expr

        Returns
        -------
        sympy.Expr
        """
        raise NotImplementedError

    def partials(self, t: sp.Expr, /, *parameters: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """The derivatives of `(x + y) A` in x and in y, and `t (1 - t) A''`.

        Parameters
        ----------
        t : sympy.Symbol
        *parameters : sympy.Expr

        Returns
        -------
        tuple of sympy.Expr
        """
        value = with_cases(self.pickands(t, *parameters))
        slope, bend = (compacted(value.diff(t, order)) for order in (1, 2))
        first, second = (_by_cases(value + weight * slope) for weight in (-t, 1 - t))
        return first, second, t * (1 - t) * bend

    def _knee(self, *parameters: sp.Expr) -> sp.Expr:
        """The t at which A bends most sharply as dependence grows. Integrals are cut there."""
        return sp.S.Half

    def _reference(self) -> Reference:
        return FromPickands(self.pickands(T, *self._given_values), T)

    def _kernel(self) -> Kernel | ManyKernel:
        if own := self._own_kernel():
            return own
        _, first, second, _ = self._functions()
        slopes = (limit_at_zero(x, T, self._region) for x in (second, first.xreplace({T: 1 - T})))
        return ExtremeValueKernel(self._formula, self._region, [in_code(x) for x in slopes])

    def _functions(self) -> tuple[sp.Expr, ...]:
        def compute() -> tuple[sp.Expr, ...]:
            return with_cases(self.pickands(T, *self._given_values)), *self.partials(
                T, *self._given_values
            )

        return self._remembered("pickands", compute)

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        (u, v), (value, first, second, bend) = self._levels, _NAMES
        steps = [(_X, -sp.log(u)), (_Y, -sp.log(v)), (T, _Y / (_X + _Y))]
        steps += zip(_NAMES, self._functions(), strict=True)
        factors = {
            (): 1,
            (0,): first / u,
            (1,): second / v,
            (0, 1): (first * second + bend / (_X + _Y)) / (u * v),
        }
        return Formula(self._levels, sp.exp(-(_X + _Y) * value) * factors[given], steps)

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        if (known := super()._measure_formula(measure)) is not None:
            return known
        value, first, second, _ = self._functions()
        # On the diagonal, C(u, u) is u to this power. It is at least 1, so nothing is lost when
        # SymPy rewrites an erfc in it as 2 less another.
        power = 2 * Formula((T,), value)(sp.S.Half).replace(sp.erfc, sp.erfc)
        knee = self._knee(*self._given_values)

        def integral(integrand: sp.Expr) -> sp.Expr:
            return unit_integral(integrand, T, knee, region=self._region)

        forms = {
            "kendall_tau": lambda: finished(1 - integral(first * second / value**2)),
            "spearman_rho": lambda: finished(12 * integral(1 / (1 + value) ** 2) - 3),
            "chatterjee_xi": lambda: finished(
                6 * integral((first / (2 * value + 2 * T - 1)) ** 2) - 2
            ),
            "spearman_footrule": lambda: 6 / (power + 1) - 2,
            "blomqvist_beta": lambda: 2 ** (2 - power) - 1,
            "lower_tail_order": lambda: power,
            "upper_tail_order": lambda: with_ends(self, measure, _order(2 - power, self._region)),
            "upper_tail": lambda: 2 - power,
            "lower_tail": lambda: sp.Piecewise((1, sp.Eq(power, 1)), (0, True)),
        }
        if measure == "gini_gamma" and knee != sp.S.Half:
            # The point at which the other diagonal crosses the knee.
            crossing = unit_root(sp.log(1 - T) / (sp.log(T) + sp.log(1 - T)), T, knee)
            return gini_gamma(self, crossing)
        return forms[measure]() if measure in forms else None


def of_weights(
    pickands: sp.Expr, weights: Sequence[sp.Symbol], levels: Sequence[sp.Expr]
) -> sp.Expr:
    """The cdf at the levels, for a Pickands function of each level's share in their logarithms."""
    total = sp.Add(*map(sp.log, levels))
    shares = {w: sp.log(u) / total for w, u in zip(weights, levels, strict=True)}
    return sp.exp(total * pickands.xreplace(shares))


def _order(tail: sp.Expr, region: Region) -> sp.Expr:
    """The upper tail order. Of these copulas, only independence has no tail dependence."""
    return sp.Piecewise((2, sp.Eq(tail, 0) if 0 in region.signs(tail) else False), (1, True))


def _by_cases(expression: sp.Expr) -> sp.Expr:
    """The expression as a single `Piecewise`, with each rational case in lowest terms."""
    folded = sp.piecewise_fold(expression)
    return in_each_case(lambda x: tidy(x) if x.is_rational_function() else x, folded)
