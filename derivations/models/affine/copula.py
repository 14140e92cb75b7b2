"""The copula of a chain on factors, by Sklar's theorem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache, cached_property
from typing import Self

import sympy as sp

from markopula.codegen.errors import LimitError

from ...copulas.copula import Copula
from ...copulas.kernels.base import Kernel
from ...copulas.kernels.lowered import LoweredKernel
from ...copulas.kernels.many import ManyKernel
from ...copulas.square import ChangeOfVariables, Given, P, Q
from ...laws.status import Status
from ...reference.chain_copula import FromChain
from ...reference.copula import Reference
from ...symbolic.algebra.cases import Change
from ...symbolic.formulas import Formula
from ...symbolic.poles import off_poles
from ..markov.outline import chain_outline
from ..model import subscripts, time_symbols
from .driven import Driven
from .marginal import AffineMarginal


class AffineCopula(Copula):
    """The copula of some default times of a chain on factors."""

    def __init__(self, driven: Driven, names: Sequence[str]) -> None:
        super().__init__(len(names), "copula of the default times")
        self._driven, self.labels = driven, tuple(names)

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._driven._free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._driven._conditions

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._driven.exit_rates

    @property
    def has_density(self) -> bool:
        return not self._driven.lumped.has_joint_defaults

    def _substituted(self, change: Change) -> Self:
        return type(self)(self._driven._substituted(change), self.labels)

    def _reference(self) -> Reference:
        return FromChain(self._driven.definition, [False] * self.dimension)

    def _outline(self) -> list[str]:
        return [*chain_outline(self._driven.lumped, self.labels), *self._driven.outline()]

    def _kernel(self) -> Kernel | ManyKernel:
        if self.dimension > 2:
            raise LimitError("the copula of a chain on factors compiles for two firms at a time")
        return LoweredKernel(cache(lambda given: off_poles(self._formula(given))))

    def _change_of_variables(self) -> ChangeOfVariables:
        """The change of variables from levels to times, so that integrals need no quantile."""
        times = [x / (1 - x) for x in (P, Q)]
        u, v = (law._formula("cdf")(t) for law, t in zip(self._margins, times, strict=True))
        f, g = (law._formula("pdf")(t) for law, t in zip(self._margins, times, strict=True))
        first, second = (self._in_times((k,))(*times) for k in (0, 1))
        return ChangeOfVariables(u, v, f * g / ((1 - P) * (1 - Q)) ** 2, first / f, second / g)

    @cached_property
    def _margins(self) -> list[AffineMarginal]:
        names = enumerate(zip(self.labels, subscripts(self.labels), strict=True))
        return [AffineMarginal(self._driven.only([k]), *own) for k, own in names]

    def _marginal_copula(self, variables: tuple[int, ...]) -> Self:
        return type(self)(self._driven.only(variables), [self.labels[k] for k in variables])

    def _in_times(self, given: Given) -> Formula:
        every = range(self.dimension)
        statuses = [Status.DEFAULTS_NOW if k in given else Status.DEFAULTED for k in every]
        return self._driven.weight(statuses, time_symbols(every), {})

    def _cdf_formula(self, given: Given) -> Formula:
        joint, steps = self._in_times(given), []
        for t, law, u in zip(joint.arguments, self._margins, self._levels, strict=True):
            steps.append((t, law._formula("ppf").renamed([u], [u]).result))
        result, steps = joint.result, [*steps, *joint.steps]
        for k in given:
            t, law = joint.arguments[k], self._margins[k]
            density = law._formula("pdf").renamed([t], [t], law._tag)
            result, steps = _divided(result, density.result), [*steps, *density.steps]
        return Formula(self._levels, result, steps)


def _divided(value: sp.Expr, by: sp.Expr) -> sp.Expr:
    if isinstance(value, sp.Piecewise):
        return sp.Piecewise(*((x / by, condition) for x, condition in value.args))
    return value / by
