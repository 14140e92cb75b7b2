"""The copula of some variables flipped to `1 - U`: survival copulas and rotations."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, Self

import sympy as sp

from markopula.codegen.accuracy.marks import trusted
from markopula.codegen.errors import LimitError
from markopula.codegen.graph import Node, expm1, select
from markopula.codegen.numerics.draws import Draws
from markopula.codegen.numerics.special import Probability

from ...reference import operations
from ...reference.copula import Reference
from ...symbolic.formulas import Formula
from ...symbolic.printing import prose
from ...symbolic.ranges import Ranges
from ...symbolic.terms import ranges_of
from ..copula import Copula
from ..kernels.base import Kernel
from ..kernels.lowered import lowered
from ..kernels.many import Levels, ManyKernel
from ..square import ChangeOfVariables

MOST_FLIPS = 6


class Derived(Copula):
    """A copula made from one other copula, whose parameters it shares."""

    def __init__(self, inner: Copula, description: str) -> None:
        super().__init__(inner.dimension, f"{description} {inner._description}")
        self._inner, self._is_smooth = inner, inner._is_smooth

    @property
    def has_density(self) -> bool:
        return self._inner.has_density

    @property
    def parameters(self) -> dict[str, sp.Expr]:
        return self._inner.parameters | dict(self._values)

    @cached_property
    def _ranges(self) -> Ranges:
        return ranges_of([self._inner])

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._inner._exit_rates

    @property
    def _rates(self) -> Sequence[sp.Expr]:
        return self._inner._rates

    @property
    def _is_classical(self) -> bool:
        return self._inner._is_classical


class TransposedCopula(Derived):
    def __init__(self, inner: Copula) -> None:
        super().__init__(inner, "transposed")

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(self._inner._substituted(change))

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        inner = self._inner._formula(tuple(sorted(1 - k for k in given)))
        return inner.renamed(self._levels, self._levels[::-1])

    def _turned(self, flips: tuple[bool, ...]) -> Any:
        own = self._inner._turned(flips[::-1])
        return super()._turned(flips) if isinstance(own, ReflectedCopula) else type(self)(own)

    def _outline(self) -> list[str]:
        return ["C(u, v) = C0(v, u), where C0 is this copula:", *self._inner._outline()]

    def _inverse_formula(self, given: int) -> Formula:
        return self._inner._inverse_formula(1 - given).renamed(self._levels, self._levels[::-1])

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        return None if measure == "chatterjee_xi" else self._inner._measure(measure)

    def _reference(self) -> Reference:
        return operations.Transposed(self._inner._reference())

    def _change_of_variables(self) -> ChangeOfVariables:
        return self._inner._change_of_variables().transposed()

    def _kernel(self) -> Kernel:
        return self._inner._pair_kernel().swapped()


class ReflectedCopula(Derived):
    def __init__(self, inner: Copula, flips: Sequence[bool]) -> None:
        if sum(flips) > MOST_FLIPS:
            raise LimitError(
                f"a survival copula has 2**n terms, and is limited to {MOST_FLIPS} variables"
            )
        super().__init__(inner, "survival copula of the" if all(flips) else "reflected")
        self._flips, self.labels = tuple(flips), inner.labels

    @property
    def _inner_levels(self) -> list[sp.Expr]:
        return [1 - u if flip else u for u, flip in zip(self._levels, self._flips, strict=True)]

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        return type(self)(self._inner._substituted(change), self._flips)

    def _reflected(self, flips: tuple[bool, ...]) -> Any:
        both = tuple(a != b for a, b in zip(self._flips, flips, strict=True))
        return type(self)(self._inner, both) if any(both) else self._inner

    def _cdf_for_integrand(self, u: Probability, v: Probability) -> Node:
        """A pair's cdf without an integral. Its error is small beside the smaller tails."""
        kernel, inner = self._pair_kernel(), self._inner._pair_kernel()
        if not kernel.subtracts:
            return kernel.cdf(u, v)
        a, b = (x.flipped if flip else x for x, flip in zip((u, v), self._flips, strict=True))
        kept, other, inner = (b, a, inner.swapped()) if self._flips[0] else (a, b, inner)
        if not all(self._flips) and (share := inner.log_share(kept, other)) is not None:
            return -kept.p * expm1(share)
        cdf, rest = lowered(self._inner._formula(()), [a, b])
        if all(self._flips):
            return select(trusted(kept.p) < 0.5, other.q - (kept.p - cdf), kept.q + other.q - rest)
        return select(trusted(kept.p) < 0.5, kept.p - cdf, rest - kept.q)

    def _reference(self) -> Reference:
        return self._inner._reference().reflected(self._flips)

    def _marginal_copula(self, variables: tuple[int, ...]) -> Any:
        return type(self)(self._inner._of_variables(variables), [self._flips[k] for k in variables])

    def _cdf_formula(self, given: tuple[int, ...]) -> Formula:
        """The cdf by inclusion and exclusion: each flipped variable is left out or subtracted."""
        at = self._inner_levels
        optional = [k for k, flip in enumerate(self._flips) if flip and k not in given]
        terms: list[sp.Expr] = []
        steps: list[tuple[sp.Symbol, sp.Expr]] = []
        for choice in product((False, True), repeat=len(optional)):
            left_out = {k for k, out in zip(optional, choice, strict=True) if out}
            kept = tuple(k for k in range(self.dimension) if k not in left_out)
            if len(kept) < 2:
                term = sp.Mul(*(at[k] for k in kept if k not in given))
            else:
                inner = self._inner._of_variables(kept)._formula(tuple(map(kept.index, given)))
                part = inner.renamed(
                    self._levels,
                    [at[k] for k in kept],
                    "".join(str(k + 1) for k in kept) * bool(left_out),
                )
                term, steps = part.result, [*steps, *part.steps]
            terms.append((-1) ** choice.count(False) * term)
        return Formula(self._levels, sp.Add(*terms), steps)

    def _outline(self) -> list[str]:
        names = (f"1 - U_{k + 1}" if flip else f"U_{k + 1}" for k, flip in enumerate(self._flips))
        text = f"C is the copula of ({', '.join(names)}), where U has this copula:"
        return [prose(text), *self._inner._outline()]

    def _measure_formula(self, measure: str) -> sp.Expr | None:
        if measure in ("kendall_tau", "spearman_rho", "blomqvist_beta", "gini_gamma"):
            return (-1) ** sum(self._flips) * self._inner._measure(measure)
        opposite = {"lower_tail": "upper_tail", "upper_tail": "lower_tail"}
        same = measure == "chatterjee_xi" or all(self._flips)
        if same:
            return self._inner._measure(opposite.get(measure, measure))
        turned = self._inner._turned(self._flips)
        return None if isinstance(turned, ReflectedCopula) else turned._measure(measure)

    def _inverse_formula(self, given: int) -> Formula:
        inner = self._inner._inverse_formula(given).renamed(self._levels, self._inner_levels)
        return inner.with_result(1 - inner.result) if self._flips[1 - given] else inner

    def _kernel(self) -> Kernel | ManyKernel:
        if self.dimension > 2:
            return _ManyReflected(self._inner._many_kernel(), self._flips, super()._kernel().cdf)
        return self._inner._pair_kernel().reflected(self._flips)


@dataclass
class _ManyReflected(ManyKernel):
    inner: ManyKernel
    flips: Sequence[bool]
    by_formula: Callable[..., Node]

    def _turned(self, levels: Sequence[Probability]) -> list[Probability]:
        return [u.flipped if flip else u for u, flip in zip(levels, self.flips, strict=False)]

    def cdf(self, *levels: Probability) -> Node:
        return self.by_formula(*levels)

    def log_pdf(self, *levels: Probability) -> Node:
        return self.inner.log_pdf(*self._turned(levels))

    def sample(self, count: int, draws: Draws) -> list[Probability]:
        return self._turned(self.inner.sample(count, draws))

    def conditionals(self, levels: Levels) -> Levels:
        return self._turned(self.inner.conditionals(self._turned(levels)))

    def inverses(self, levels: Levels, known: int = 1) -> Levels:
        return self._turned(self.inner.inverses(self._turned(levels), known))
