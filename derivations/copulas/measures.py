"""Measures of dependence: a copula's own closed forms, or else their definitions."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations

import sympy as sp

from markopula.codegen.progress import track

from ..symbolic.formulas import Argument, probability
from ..symbolic.limits import limit_at_zero
from ..symbolic.quadrature import unit_integral
from .core import ChangeOfVariables, P, Q
from .formulas import CopulaFormulas


class CopulaMeasures(CopulaFormulas):
    """With more than two variables, each measure is a matrix over the pairs."""

    _internal = {"measure"}

    def kendall_tau(self) -> sp.Expr:
        """Kendall's tau, `4 E[C(U, V)] - 1`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            A closed form, or an exact integral that `float` evaluates.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.gumbel().kendall_tau()
        (theta - 1)/theta
        """
        return self.measure("kendall_tau")

    def spearman_rho(self) -> sp.Expr:
        """Spearman's rho, the correlation of U and V.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            A closed form, or an exact integral that `float` evaluates.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.two_firms(1, 1, 4, 4).copula().spearman_rho()
        27/40
        """
        return self.measure("spearman_rho")

    def blomqvist_beta(self) -> sp.Expr:
        """Blomqvist's beta, `4 C(1/2, 1/2) - 1`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self.measure("blomqvist_beta")

    def gini_gamma(self) -> sp.Expr:
        """Gini's gamma, `2 E[|U + V - 1| - |U - V|]`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self.measure("gini_gamma")

    def spearman_footrule(self) -> sp.Expr:
        """Spearman's footrule, `1 - 3 E|U - V|`.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self.measure("spearman_footrule")

    def chatterjee_xi(self) -> sp.Expr:
        """Chatterjee's xi, which says how far V is a function of U.

        Returns
        -------
        sympy.Expr or sympy.Matrix
            In a matrix, the row's variable is U.
        """
        return self.measure("chatterjee_xi")

    def lower_tail(self, u: Argument | None = None) -> sp.Expr:
        """`P(V <= u | U <= u)`, or the coefficient of lower tail dependence.

        Parameters
        ----------
        u : number, str or sympy.Expr, optional
            A probability. Without it, the result is the limit at 0.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        if u is None or probability(u) == 0:
            return self.measure("lower_tail")
        return self._by_pairs(lambda pair: pair.diagonal(u) / probability(u))

    def upper_tail(self, u: Argument | None = None) -> sp.Expr:
        """Coles's `lambda(u) = P(V > u | U > u)`, or the coefficient of upper tail dependence.

        Parameters
        ----------
        u : number, str or sympy.Expr, optional
            A probability. Without it, the result is the limit at 1.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        if u is None or probability(u) == 1:
            return self.measure("upper_tail")
        level = self.levels[0]

        def joint(pair: CopulaMeasures) -> sp.Expr:
            diagonal = pair.formula(()).renamed([level], [level, level])
            ratio = diagonal.with_result((1 - 2 * level + diagonal.result) / (1 - level))
            return sp.S.One if probability(u) == 0 else ratio(u)

        return self._by_pairs(joint)

    def measure(self, name: str) -> sp.Expr:
        def compute() -> sp.Expr:
            if self.dimension > 2:
                return self._by_pairs(lambda pair: pair.measure(name), name != "chatterjee_xi")
            known = self._closed_form(name)
            return _DEFINITIONS[name](self) if known is None else sp.S(known)

        return self.remembered(name, compute)

    def _by_pairs(
        self, measure: Callable[[CopulaMeasures], sp.Expr], symmetric: bool = True
    ) -> sp.Expr:
        if self.dimension == 2:
            return measure(self)
        matrix = sp.eye(self.dimension)
        for i, j in track(list(combinations(range(self.dimension), 2)), "Pairs"):
            matrix[i, j] = measure(self.of_variables((i, j)))
            matrix[j, i] = matrix[i, j] if symmetric else measure(self.of_variables((j, i)))
        return sp.ImmutableMatrix(matrix)


def _over_square(
    pair: CopulaMeasures, integrand: Callable[[ChangeOfVariables], sp.Expr]
) -> sp.Expr:
    change = pair.change_of_variables()
    # Strong dependence makes a steep ridge along one of the diagonals.
    return unit_integral(unit_integral(integrand(change) * change.area, Q, P, 1 - P), P)


def _as_derived(pair: CopulaMeasures, u: sp.Expr, v: sp.Expr) -> sp.Expr:
    """The cdf without tidying, which limits and integrals do not need."""
    return pair.formula(())(u, v)


def gini_gamma(pair: CopulaMeasures, bend: sp.Expr = sp.S.Half) -> sp.Expr:
    """`bend` is the u at which `C(u, 1 - u)` may bend sharply."""
    across = unit_integral(_as_derived(pair, P, 1 - P), P, bend)
    return 2 * (pair.spearman_footrule() + 2) / 3 + 4 * across - 2


def _tail(pair: CopulaMeasures, joint: sp.Expr) -> sp.Expr:
    return limit_at_zero(joint / P, P, pair.region)


_DEFINITIONS: dict[str, Callable[[CopulaMeasures], sp.Expr]] = {
    "kendall_tau": lambda pair: 1 - 4 * _over_square(pair, lambda x: x.hfunc1 * x.hfunc2),
    # This is 12 times the integral of C, less 3, after an integration by parts in u.
    "spearman_rho": lambda pair: 3 - 12 * _over_square(pair, lambda x: x.u * x.hfunc1),
    "blomqvist_beta": lambda pair: 4 * pair.diagonal(sp.S.Half) - 1,
    "gini_gamma": gini_gamma,
    "spearman_footrule": lambda pair: 6 * unit_integral(_as_derived(pair, P, P), P, sp.S.Half) - 2,
    "chatterjee_xi": lambda pair: 6 * _over_square(pair, lambda x: x.hfunc1**2) - 2,
    "lower_tail": lambda pair: _tail(pair, _as_derived(pair, P, P)),
    "upper_tail": lambda pair: _tail(pair, 2 * P - 1 + _as_derived(pair, 1 - P, 1 - P)),
}
MEASURES = tuple(_DEFINITIONS)
INTEGRALS = tuple(x for x in MEASURES if x != "blomqvist_beta" and not x.endswith("tail"))
