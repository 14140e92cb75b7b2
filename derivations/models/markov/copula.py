"""The copula of a chain's default times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from itertools import combinations
from typing import Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, EstimationError

from ...copulas.copula import Copula, NamedMargin
from ...copulas.kernels.base import Kernel
from ...copulas.kernels.many import ManyKernel
from ...parametric import Change
from ...reference.chain_copula import FromChain
from ...reference.copula import Reference
from ...reference.laws import OfFirm
from ...symbolic.algebra import tidy
from ...symbolic.formulas import Argument, Formula, probability
from . import absorption, concordance, tails
from .copula_formulas import ChainFormulas
from .kernels.copula import ChainKernel, ManyChainKernel
from .kernels.laws import ChainLaws
from .marginal import Marginal
from .outline import copula_outline
from .process import Process
from .submodel import Submodel

_IN_FLOATS = ("kendall_tau", "spearman_rho")


class ChainCopula(ChainFormulas):
    """The copula of some firms' default times.

    Attributes
    ----------
    firms : tuple of str

    Examples
    --------
    >>> import markopula as mk
    >>> C = mk.two_firms(1, 1, 4, 4).copula()
    >>> C.kendall_tau(), C.spearman_rho(), C.upper_tail()
    (1/2, 27/40, 2/3)
    """

    # The density jumps on a curve that moves with the rates.
    _is_smooth = False

    def __init__(self, submodel: Submodel, survival: bool = False) -> None:
        submodel.require_quantiles("copula")
        title = f"{'survival ' * survival}copula of the firms {', '.join(submodel.names)}"
        super().__init__(len(submodel.names), title)
        self._submodel, self._survival, self.firms = submodel, survival, submodel.names
        self._values = dict(submodel.values)

    @cached_property
    def margins(self) -> dict[str, Marginal]:
        """The law of each firm's default time."""
        return {firm: Marginal(self._submodel.only([k])) for k, firm in enumerate(self.firms)}

    def singular_mass(self) -> sp.Expr:
        """The probability that two firms default at the same instant.

        Returns
        -------
        sympy.Expr or sympy.Matrix
        """
        return self._measure("singular_mass")

    def singular_part(self, *levels: Argument) -> sp.Expr:
        """The part of a pair's `cdf` that lies on the curve of simultaneous defaults.

        Parameters
        ----------
        *levels : number, str or sympy.Expr
            The two probabilities.

        Returns
        -------
        sympy.Expr
        """
        if len(self._read(levels)) != 2:
            raise ArgumentError("the singular part is given for pairs; name two firms")
        ends = [probability(u) == int(not self._survival) for u in levels]
        if 0 in self._read(levels) or all(probability(u) == 1 for u in levels):
            return sp.Mul(*self._read(levels)) * self.singular_mass()
        order = (int(ends[0]), int(ends[1])) if any(ends) else ()
        return self._singular_formula(order).tidied(*levels)

    def _reference(self) -> Reference:
        self._submodel.whole.require_reference()
        return FromChain(self._submodel.definition, [self._survival] * self.dimension)

    def _named_margins(self) -> dict[str, NamedMargin]:
        """Their references share the copula's definition, and so its matrices and quantiles."""
        return {
            firm: NamedMargin(f"margin_{law._tag}_", law, OfFirm(self._submodel.definition, k))
            for k, (firm, law) in enumerate(self.margins.items())
        }

    def _printed(self) -> dict[str, Formula]:
        self._submodel.process.refuse_if_vast("formulas to print")
        return super()._printed()

    def _outline(self) -> list[str]:
        return copula_outline(self._submodel, self._survival)

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._submodel.exit_rates

    @property
    def _rates(self) -> Sequence[sp.Expr]:
        return [rate for row in self._submodel.process.jumps for rate in row.values()]

    def _substituted(self, change: Change) -> Self:
        return type(self)(self._submodel.substituted(change), self._survival)

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._submodel.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._submodel.conditions

    @property
    def has_density(self) -> bool:
        return not self._submodel.process.has_joint_defaults

    @property
    def _has_conditionals(self) -> bool:
        return True

    @property
    def labels(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.firms

    def _is_in_floats(self, measure: str) -> bool:
        process = self._submodel.process
        if measure not in _IN_FLOATS or process.parameters:
            return False
        if self.dimension == 2:
            return absorption.is_long(process, measure)
        pairs = map(self._of_variables, combinations(range(self.dimension), 2))
        return process.is_vast or any(pair._is_in_floats(measure) for pair in pairs)

    def _require_identifiable(self, unknown: Sequence[sp.Symbol]) -> None:
        rates = self._rates
        for scaled in (
            group
            for size in range(min(len(unknown), 6))
            for group in combinations(unknown, len(unknown) - size)
        ):
            doubled = {symbol: 2 * symbol for symbol in scaled}
            if all(tidy(rate.xreplace(doubled) - 2 * rate) == 0 for rate in rates):
                names = ", ".join(symbol.name for symbol in scaled)
                raise EstimationError(
                    f"the overall scale of the rates ({names}) cannot be identified "
                    "from a copula; fix one with subs()"
                )

    def _marginal_copula(self, variables: tuple[int, ...]) -> Copula:
        return ChainCopula(self._submodel.only(variables), self._survival)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return (
            ChainCopula(self._submodel, not self._survival)
            if all(flips)
            else super()._reflected(flips)
        )

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        ends = [partial(tails.with_zeros, x) for x in (tails.lower_tail, tails.upper_tail)]
        ends = ends[:: -1 if self._survival else 1]
        derive: dict[str, Callable[[Process], sp.Expr]] = {
            "kendall_tau": absorption.kendall_tau,
            "spearman_rho": absorption.spearman_rho,
            "singular_mass": absorption.simultaneous_default,
            **dict(zip(("lower_tail", "upper_tail"), ends, strict=True)),
        }
        process = self._submodel.process
        if self._is_in_floats(measure):
            return concordance.in_floats(process)[measure]
        if measure not in derive:
            process.refuse_if_vast(f"exact {measure}; work it out from the compiled cdf")
        return derive[measure](process) if measure in derive else None

    def _repr_latex_(self) -> str | None:
        """Showing an object must be quick, and a large chain's formula is too long anyway."""
        return super()._repr_latex_() if len(self._submodel.process.states) <= 16 else None

    def _kernel(self) -> Kernel | ManyKernel:
        laws = ChainLaws(
            self._submodel.process, self._submodel.tags, [self._survival] * self.dimension
        )
        return ChainKernel(laws) if self.dimension == 2 else ManyChainKernel(laws)
