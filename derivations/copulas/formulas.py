"""A copula's cdf, density, conditionals and their inverses, at a user's arguments."""

from collections.abc import Callable, Sequence

import sympy as sp

from markopula.codegen.errors import ArgumentError, LimitError

from ..symbolic.formulas import Argument, Formula, probability
from .core import CopulaCore, Given


class CopulaFormulas(CopulaCore):
    def cdf(self, *levels: Argument) -> sp.Expr:
        """The copula, `P(U <= u, V <= v, ...)`.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        sympy.Expr
            Exact for exact arguments. For floats, a `Float` with 30 correct digits.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1).cdf("u", "v")
        1/(-1 + 1/v + 1/u)
        >>> mk.families.clayton(1).cdf("1/2", "1/3")
        1/4
        """
        values = self._read(levels)
        kept = tuple(k for k, value in enumerate(values) if value != 1)
        if 0 in values or len(kept) < 2:
            return sp.Mul(*values)
        return self._at(self._formula_at((), kept, values), [levels[k] for k in kept])

    def pdf(self, *levels: Argument) -> sp.Expr:
        """The density of the continuous part.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.fgm().pdf("1/4", "1/4")
        theta/4 + 1
        """
        every = tuple(range(self.dimension))
        return self._at(self._formula_at(every, every, self._read(levels)), levels)

    def logpdf(self, *levels: Argument) -> sp.Expr:
        """The logarithm of `pdf`.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        sympy.Expr
        """
        return sp.log(self.pdf(*levels))

    def hfunc1(self, u: Argument, v: Argument) -> sp.Expr:
        """`dC/du`, which is `P(V <= v | U = u)`.

        Parameters
        ----------
        u, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(0, (u, v), lambda: self.formula((0,)))

    def hfunc2(self, u: Argument, v: Argument) -> sp.Expr:
        """`dC/dv`, which is `P(U <= u | V = v)`.

        Parameters
        ----------
        u, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(1, (u, v), lambda: self.formula((1,)))

    def hinv1(self, u: Argument, level: Argument) -> sp.Expr:
        """The v at which `hfunc1(u, v)` reaches the level.

        Parameters
        ----------
        u, level : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(0, (u, level), lambda: self.inverse_formula(0))

    def hinv2(self, level: Argument, v: Argument) -> sp.Expr:
        """The u at which `hfunc2(u, v)` reaches the level.

        Parameters
        ----------
        level, v : number, str or sympy.Expr
            Probabilities.

        Returns
        -------
        sympy.Expr
        """
        return self._given(1, (level, v), lambda: self.inverse_formula(1))

    def rosenblatt(self, *levels: Argument) -> list[sp.Expr]:
        """Each variable's cdf, given those to its left (Rosenblatt 1952).

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            A probability for each variable.

        Returns
        -------
        list of sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.families.clayton(1, dim=3).rosenblatt("1/2", "1/2", "1/2")
        [1/2, 4/9, 27/64]
        """
        found = self._read(levels)[:1]
        if self.dimension > 2 and not self.has_density:
            raise LimitError("above two variables, this formula needs a copula with a density")
        for count in range(2, self.dimension + 1):
            part, own = self.of_variables(tuple(range(count))), probability(levels[count - 1])
            found.append(
                own if own in (0, 1) else self._at(part.conditional_formula(), levels[:count])
            )
        return found

    def diagonal(self, u: Argument) -> sp.Expr:
        """`C(u, ..., u)`, the cdf of the largest variable.

        Parameters
        ----------
        u : number, str or sympy.Expr
            A probability.

        Returns
        -------
        sympy.Expr
        """
        return self.cdf(*[u] * self.dimension)

    def quantile_curve(self, u: Argument, level: Argument = sp.S.Half) -> sp.Expr:
        """The quantile regression of V on U.

        Parameters
        ----------
        u : number, str or sympy.Expr
            The value of U.
        level : number, str or sympy.Expr
            Which quantile of V. The default is the median.

        Returns
        -------
        sympy.Expr
        """
        return self.hinv1(u, level)

    def _formula_at(self, given: Given, kept: tuple[int, ...], point: Sequence[sp.Expr]) -> Formula:
        """A formula of the `kept` variables that holds at this point, if not elsewhere."""
        return self.of_variables(kept).formula(given)

    def _read(self, levels: Sequence[Argument]) -> list[sp.Expr]:
        if len(levels) != self.dimension:
            raise ArgumentError(f"this copula has {self.dimension} arguments, not {len(levels)}")
        return list(map(probability, levels))

    def _at(self, formula: Formula, levels: Sequence[Argument]) -> sp.Expr:
        on_edge = {0, 1} & set(map(probability, levels))
        value = formula.tidied(*levels)
        if on_edge and value.has(sp.nan, sp.zoo, sp.oo, -sp.oo):
            raise ArgumentError("the formula has only a limit on that edge; compile() evaluates it")
        return value

    def _given(
        self, given: int, levels: Sequence[Argument], formula: Callable[[], Formula]
    ) -> sp.Expr:
        other = self._read(levels)[1 - given]
        return other if other in (0, 1) else self._at(formula(), levels)
