"""The moments of a law, and its means beyond a point: closed forms, or integrals of its tails."""

from abc import abstractmethod
from collections.abc import Callable, Iterable

import sympy as sp

from markopula.codegen.errors import ArgumentError, ModelError

from ..parametric import Parametric
from ..symbolic.binding import Let, as_result
from ..symbolic.evaluation import Sealed, evaluate
from ..symbolic.formulas import Argument, Formula, exact
from ..symbolic.improper import from_end
from .backed import TAILS, of_law

X = sp.Dummy("x", real=True)


class LawMoments(Parametric):
    """What a law offers as a variable on the whole line."""

    _internal = {
        "excess",
        "is_stable",
        "on_line",
        "support",
        "tail_powers",
        "typical",
        "upper_mean",
    }
    # Whether its formulas keep their digits in doubles as they are written.
    is_stable = False

    def mean(self) -> sp.Expr:
        """The expected value.

        Returns
        -------
        sympy.Expr
            Infinite if the upper tail is too heavy, as when a firm may never default.
        """
        return self._mean()

    def variance(self) -> sp.Expr:
        """The variance.

        Returns
        -------
        sympy.Expr
            Infinite if a tail is too heavy.

        Examples
        --------
        >>> import markopula as mk
        >>> mk.laws.student(4).variance()
        2
        """
        return if_finite(self._variance, self.tail_powers, 2)

    def mean_residual_life(self, t: Argument) -> sp.Expr:
        """`E(X - t | X > t)`.

        Parameters
        ----------
        t : number, str or sympy.Expr

        Returns
        -------
        sympy.Expr

        Examples
        --------
        >>> import markopula as mk
        >>> mk.laws.lomax(3).mean_residual_life("t")
        t/2 + 1/2
        """
        at, (low, high) = exact(t), self.support
        if at is sp.oo or (at - high).is_extended_nonnegative:
            raise ArgumentError("the variable never exceeds that")
        if (low - at).is_extended_positive or (low == at and not self.obstacle):
            return self.mean() - at

        def derive() -> sp.Expr:
            own = sp.Dummy("t", **{"positive" if at.is_positive else "real": True})
            closed = self.upper_mean(own, self.formula("sf")(own))
            rest = self.excess(own) / of_law(self, "sf", own) if closed is None else closed - own
            return Formula((own,), rest)(t)

        return if_finite(derive, self.tail_powers[1:], 1)

    @abstractmethod
    def formula(self, name: str) -> Formula: ...

    @abstractmethod
    def _mean(self) -> sp.Expr: ...

    @property
    @abstractmethod
    def obstacle(self) -> str | None: ...

    @property
    @abstractmethod
    def _atoms(self) -> tuple[sp.Expr, sp.Expr, sp.Expr]: ...

    @property
    def support(self) -> tuple[sp.Expr, sp.Expr]:
        """Two ends between which the variable lies."""
        return sp.S.Zero, sp.oo

    @property
    def tail_powers(self) -> tuple[sp.Expr, sp.Expr]:
        """For each tail, the order from which moments are known to be infinite."""
        return sp.oo, sp.S.Zero if self.obstacle and self._atoms[2] != 0 else sp.oo

    @property
    def typical(self) -> tuple[sp.Expr, sp.Expr]:
        """Roughly its centre, inside the support, and its width."""
        median = sp.S.One if self.obstacle else rounded(of_law(self, "ppf", sp.S.Half))
        return median, median

    def on_line(self, name: str) -> Formula:
        """As `formula`, but it holds at negative numbers too."""
        if name not in (*TAILS, "pdf"):
            return self.formula(name)
        cases = (int(name == "sf"), X <= 0), (Let.of(self.formula(name), X), True)
        return Formula((X,), sp.Piecewise(*cases))

    def upper_mean(self, x: sp.Expr, tail: sp.Expr) -> sp.Expr | None:
        """The mean beyond a point of the support, which has this probability, if it is closed."""
        return None

    def excess(self, x: sp.Expr, above: bool = True) -> sp.Expr:
        """The expected distance by which the variable lies above x, or below it."""
        z = sp.Dummy("z", positive=True)
        tail = of_law(self, "sf", x + z) if above else of_law(self, "cdf", x - z)
        return from_end(tail, z, tail, sp.S.Zero, self.typical[1])

    def _variance(self) -> sp.Expr:
        z, mean = sp.Dummy("z", positive=True), sp.Dummy("m", real=True)
        both = 2 * z * (of_law(self, "sf", mean + z) + of_law(self, "cdf", mean - z))
        return Let(Sealed(mean, from_end(both, z, both, sp.S.Zero, self.typical[1])), self.mean())


def rounded(value: sp.Expr) -> sp.Expr:
    """A fraction near the value, if that is a number."""
    return sp.Rational(evaluate(value, 15, floor=-400)) if value.is_number else value


def mean_by_tails(value: Callable[[], sp.Expr], lower: sp.Expr, upper: sp.Expr) -> sp.Expr:
    """The value where both tail powers exceed 1, and infinite where only one does."""
    if (lower <= 1) is sp.true:
        if (upper <= 1) is sp.true:
            raise ModelError("the mean does not exist, since both tails are too heavy")
        return -sp.oo
    return sp.Piecewise((if_finite(value, [upper], 1), lower > 1), (sp.nan, True))


def if_finite(
    value: Callable[[], sp.Expr], powers: Iterable[sp.Expr], order: int, what: str = ""
) -> sp.Expr:
    """The value where all these tail powers exceed the order, and else infinity.

    Given `what`, it is an error if they never do.
    """
    exists = sp.And(*(power > order for power in powers))
    if exists is sp.false and what:
        moment = ("mean", "variance")[order - 1]
        raise ModelError(f"{what} does not exist, since a tail is too heavy to have a {moment}")
    if exists in (sp.true, sp.false):
        return as_result(value()) if exists else sp.oo
    return sp.Piecewise((value(), exists), (sp.oo, True))
