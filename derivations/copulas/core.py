"""What a kind of copula states about itself, for the rest of the package to work from."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self, TypeAlias, cast

import sympy as sp

from ..latex import EquationBlock, for_notebook
from ..laws.base import Law
from ..parametric import Estimable
from ..reference.copula import Reference
from ..reference.laws import LawReference
from ..symbolic.formulas import Formula
from ..symbolic.printing import display, equations
from ..symbolic.solving import unit_root
from .kernels.base import Kernel
from .kernels.lowered import LoweredKernel, LoweredManyKernel, Sampler
from .kernels.many import ManyKernel
from .strips import Strip

P: sp.Dummy = sp.Dummy("u", positive=True)
Q: sp.Dummy = sp.Dummy("v", positive=True)
Given: TypeAlias = tuple[int, ...]


class ChangeOfVariables(NamedTuple):
    """Coordinates P and Q on the unit square in which the conditionals need no inverse."""

    u: sp.Expr
    v: sp.Expr
    area: sp.Expr
    hfunc1: sp.Expr
    hfunc2: sp.Expr

    def transposed(self) -> ChangeOfVariables:
        return ChangeOfVariables(self.v, self.u, self.area, self.hfunc2, self.hfunc1)


class NamedMargin(NamedTuple):
    """A margin that goes into the copula's module. `prefix` starts its functions' names there."""

    prefix: str
    law: Law
    reference: LawReference


class CopulaCore(Estimable):
    """A subclass gives `_derive` and `reference`, and whatever else it knows better."""

    _internal = {
        "change_of_variables",
        "conditional_formula",
        "formula",
        "has_conditionals",
        "inverse_formula",
        "is_in_floats",
        "is_smooth",
        "kernel",
        "levels",
        "many_kernel",
        "named_margins",
        "of_variables",
        "pair_kernel",
        "rates",
        "reference",
        "reflected",
        "require_identifiable",
        "strips",
        "turned",
    }
    # Whether the likelihood is continuous in the parameters.
    is_smooth = True
    labels: tuple[str, ...] = ()

    def __init__(self, dimension: int, description: str) -> None:
        self.dimension, self.description = dimension, description
        names = "uv" if dimension == 2 else [f"u_{k + 1}" for k in range(dimension)]
        self.levels = tuple(sp.Dummy(name, positive=True) for name in names)

    @abstractmethod
    def _derive(self, given: Given) -> Formula:
        """The cdf, differentiated in the arguments with these numbers."""

    @abstractmethod
    def reference(self) -> Reference:
        """The copula in mpmath, from its definition and none of the formulas derived from that."""

    @abstractmethod
    def reflected(self, flips: tuple[bool, ...]) -> Any:
        """The copula of some variables flipped to `1 - U`."""

    def turned(self, flips: tuple[bool, ...]) -> Any:
        """The same values as `reflected`, from a formula with no differences if there is one."""
        return self.reflected(flips) if any(flips) else self

    def _of_variables(self, variables: tuple[int, ...]) -> Any:
        """The copula of some of the variables."""
        raise NotImplementedError

    def _closed_form(self, measure: str) -> sp.Expr | None:
        return None

    def _sampler(self) -> Sampler | None:
        """A better way to draw than one variable after the other."""
        return None

    @property
    def has_density(self) -> bool:
        """Whether it is free of any singular part."""
        return True

    @property
    def has_conditionals(self) -> bool:
        """Whether its derivatives give the law of a variable at every point of the others."""
        return self.dimension == 2 or self.has_density

    def is_in_floats(self, measure: str) -> bool:
        """Whether the measure is known to come from a quadrature in floats, and not exactly."""
        return False

    @property
    def rates(self) -> Sequence[sp.Expr]:
        """The rates of any chain behind it, from which a fit takes the sizes of the parameters."""
        return self.exit_rates

    @property
    def strips(self) -> Sequence[Strip]:
        """The diagonals that hold all the mass, if it is a shuffle."""
        return ()

    def kernel(self) -> Kernel | ManyKernel:
        """The copula arranged for floating point. By default it is the formulas as they are."""
        if self.dimension == 2:
            return LoweredKernel(self.formula, self._sampler(), region=self.region)
        return LoweredManyKernel(
            lambda count: self.of_variables(tuple(range(count))).formula, self._sampler()
        )

    def conditional_formula(self) -> Formula:
        """The cdf of the last variable, given the others."""
        given = tuple(range(self.dimension - 1))
        above = self.formula(given)
        if self.dimension == 2:
            return above
        below = self.of_variables(given).formula(given).renamed(self.levels, self.levels[:-1], "0")
        return Formula(self.levels, above.result / below.result, [*above.steps, *below.steps])

    def inverse_formula(self, given: int) -> Formula:
        conditional, level = self.formula((given,)), self.levels[1 - given]
        unknown = sp.Dummy(positive=True)
        rising = conditional.tidied(*(unknown if u is level else u for u in self.levels))
        return Formula(self.levels, unit_root(rising, unknown, level))

    def change_of_variables(self) -> ChangeOfVariables:
        first, second = (self.formula((k,))(P, Q) for k in (0, 1))
        return ChangeOfVariables(P, Q, sp.S.One, first, second)

    def named_margins(self) -> Mapping[str, NamedMargin]:
        return {}

    def require_identifiable(self, unknown: Sequence[sp.Symbol]) -> None:
        """Raise an EstimationError if it is plain that the copula cannot determine these."""
        return

    def printed(self) -> dict[str, Formula]:
        orders = {"C": (), "c": tuple(range(self.dimension))}
        return {name: self.formula(given).shortened() for name, given in orders.items()}

    def outline(self) -> list[str]:
        return [display(equations("C", self.formula(())))]

    def formula(self, given: Given) -> Formula:
        return self.remembered(given, lambda: self._derive(given))

    def of_variables(self, variables: tuple[int, ...]) -> Self:
        if variables == tuple(range(self.dimension)):
            return self
        return self.remembered(("of", variables), lambda: cast(Self, self._of_variables(variables)))

    def many_kernel(self) -> ManyKernel:
        kernel = self.kernel()
        assert isinstance(kernel, ManyKernel)
        return kernel

    def pair_kernel(self) -> Kernel:
        kernel = self.kernel()
        assert isinstance(kernel, Kernel)
        return kernel

    def _repr_latex_(self) -> str | None:
        return for_notebook(
            lambda: EquationBlock(self.free).equations({"C": self.formula(()).shortened()})
        )
