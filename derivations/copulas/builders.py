"""Copulas from users' own formulas. Each is checked against the axioms before it is returned.

A formula is a SymPy expression, or text with `exp`, `log`, `sqrt`, `min` and `max`. Its variables
are found by name. Every other name is a parameter: positive, unless `domain` gives it a closed
range `(low, high)` or a SymPy `Interval`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.derivations.copulas.archimedean import Archimedean, S, T
from markopula.derivations.copulas.axioms import check_axioms
from markopula.derivations.copulas.base import Copula
from markopula.derivations.copulas.extreme_value import ExtremeValue
from markopula.derivations.copulas.family import POSITIVE, Family, compacted
from markopula.derivations.formulas import Formula
from markopula.derivations.implicit import Quantile
from markopula.derivations.quadrature import with_cases
from markopula.derivations.rates import read_formula, shown
from markopula.derivations.reference.copula import Reference
from markopula.derivations.reference.families import FromJoint, FromLaplace
from markopula.derivations.reference.operations import Within
from markopula.derivations.solving import isolate, limit_at_zero

Domain = Mapping[Any, Any] | None


class _Written(Family):
    """A family whose one formula, in `_variables` and its parameters, is given as data."""

    def __init__(
        self, formula: sp.Expr, variables: Sequence[sp.Dummy], domain: Domain, dim: int = 2
    ) -> None:
        given = {str(name): value for name, value in (domain or {}).items()}
        self._symbols = sorted(formula.free_symbols - {*variables}, key=str)
        for name in given.keys() - {symbol.name for symbol in self._symbols}:
            raise ModelError(f"the domain names {shown(name)}, which is not in the formula")
        self.domain = {s.name: _interval(given.get(s.name, POSITIVE)) for s in self._symbols}
        self._written, self._variables = formula, variables
        self.has_density = not with_cases(formula).has(sp.Piecewise)
        super().__init__(dim)
        self._check()

    def _check(self) -> None:
        check_axioms(self)

    def _at_values(self, variables: Sequence[sp.Expr], parameters: Sequence[sp.Expr]) -> sp.Expr:
        return self._written.xreplace(
            dict(zip((*self._variables, *self._symbols), (*variables, *parameters), strict=True))
        )

    def subs(self, values: Any = None, /, **named: Any) -> Self:
        copula = super().subs(values, **named)
        copula._check()
        return copula


class _FromCdf(_Written):
    """The copula of a given cdf."""

    domain_above_two: dict[str, sp.Interval] | None = {}

    def _definition(self) -> Formula:
        return Formula(self._levels, self._at_values(self._levels, self._given_values))

    def _of(self, variables: tuple[int, ...]) -> Copula:
        twin, kept = self._copy(len(variables)), [self._variables[k] for k in variables]
        twin._written = self._written.subs({x: 1 for x in self._variables if x not in kept})
        twin._variables = kept
        return twin


class _BySklar(_FromCdf):
    """The copula of a given joint law."""

    # Its cdf is derived, and so is no definition. `define(kept, change)` gives the reference for
    # some of the variables, with values for some parameters.
    define: Callable[[Sequence[int], Mapping[sp.Symbol, sp.Expr]], Reference]

    def __init__(self, formula: sp.Expr, variables: Sequence[sp.Dummy], domain: Domain) -> None:
        super().__init__(formula, variables, domain, len(variables))
        self._all = variables

    def _reference(self) -> Reference:
        change = dict(zip(self._symbols, self._given_values, strict=True))
        return self.define(list(map(self._all.index, self._variables)), change)


class _FromGenerator(_Written, Archimedean):
    """The Archimedean copula of a given generator."""

    def generator(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        return self._at_values([t], parameters)

    def support(self, s: sp.Expr, /, *parameters: sp.Expr) -> sp.Basic:
        top = self._remembered("top", lambda: self._generator.xreplace({T: sp.S.Zero}))
        if top.has(sp.nan):
            top = limit_at_zero(self._generator, T)
        # What is left of a zero to a symbolic power is infinite, or else the axioms say so.
        endless = top.has(sp.oo, sp.zoo, sp.Limit) or any(
            x.base == 0 and x.exp.is_negative for x in top.atoms(sp.Pow)
        )
        return (
            sp.true
            if endless
            else s < top.replace(lambda x: x.is_Pow and x.base == 0, lambda _: sp.S.Zero)
        )


class _FromLaplace(_Written, Archimedean):
    """The frailty copula of a given Laplace transform."""

    def generator(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        explicit = isolate(self._inverse(), S, t)
        own = sp.Dummy("s", positive=True)
        implicit = Quantile(1 - t, sp.Lambda(own, 1 - self._inverse().xreplace({S: own})))
        return implicit if explicit is None else explicit

    def _inverse(self) -> sp.Expr:
        return self._at_values([S], self._given_values)

    def _reference(self) -> Reference:
        return FromLaplace(self._inverse(), S, self.dimension)


class _FromPickands(_Written, ExtremeValue):
    """The extreme-value copula of a given Pickands function."""

    def pickands(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        return self._at_values([t], parameters)


def from_cdf(cdf: Any, variables: Sequence[Any] = "uv", domain: Domain = None) -> Copula:
    """The copula with this cdf.

    >>> from_cdf("u*v*(1 + k*(1 - u)*(1 - v))", domain={"k": (-1, 1)}).spearman_rho()
    k/3
    """
    formula, own = _read(cdf, variables, "the cdf")
    return _FromCdf(formula, own, domain, len(own))


def archimedean(generator: Any, variable: Any = "t", domain: Domain = None, dim: int = 2) -> Copula:
    """The Archimedean copula whose generator falls to 0 at t = 1."""
    return _FromGenerator(*_read(generator, [variable], "the generator"), domain, dim)


def frailty(laplace: Any, variable: Any = "s", domain: Domain = None, dim: int = 2) -> Copula:
    """The copula of defaults that are independent given a factor with this Laplace transform.

    This is the copula of CreditRisk+ (Roncalli 2001). A gamma factor gives Clayton's.

    >>> frailty("(1 + sigma**2*s)**(-1/sigma**2)").kendall_tau()
    sigma**2/(sigma**2 + 2)
    """
    return _FromLaplace(*_read(laplace, [variable], "the Laplace transform"), domain, dim)


def extreme_value(pickands: Any, variable: Any = "t", domain: Domain = None) -> Copula:
    """The extreme-value copula with this Pickands function of `t = log v / log(u v)`."""
    return _FromPickands(*_read(pickands, [variable], "the Pickands function"), domain)


def from_joint(
    joint: Any,
    margins: Sequence[Any],
    variables: Sequence[Any] = "xy",
    domain: Domain = None,
    support: str = "positive",
) -> Copula:
    """The copula of a joint cdf with these marginal cdfs, by Sklar's theorem.

    `support` is "positive" or "real". It matters where a margin has no explicit inverse.
    """
    if len(margins) != len(variables) or support not in ("positive", "real"):
        raise ModelError('give a margin for each variable, and the support "positive" or "real"')
    formula, own = _read(joint, variables, "the joint cdf", real=True)
    levels, t, quantiles = (
        [sp.Dummy("u", positive=True) for _ in own],
        sp.Dummy("t", positive=True),
        {},
    )
    cdfs = []
    for margin, name, variable, level in zip(margins, variables, own, levels, strict=True):
        cdf, (x,) = _read(margin, [name], "a margin", real=True)
        scale = sp.Lambda(t, t if support == "positive" else sp.log(t))
        implicit = scale(Quantile(level, sp.Lambda(t, cdf.xreplace({x: scale(t)}))))
        explicit = isolate(cdf, x, level)
        quantiles[variable] = implicit if explicit is None else explicit
        cdfs.append(cdf.xreplace({x: variable}))
    copula = _BySklar(compacted(formula.xreplace(quantiles)), levels, domain)
    copula.define = partial(_joint_reference, formula, cdfs, own, support == "real")
    return copula


def _joint_reference(
    joint: sp.Expr,
    margins: Sequence[sp.Expr],
    variables: Sequence[sp.Dummy],
    real: bool,
    kept: Sequence[int],
    change: Mapping[sp.Symbol, sp.Expr],
) -> Reference:
    joint, *margins = (x.xreplace(change) for x in (joint, *margins))
    return Within(FromJoint(joint, margins, variables, real), kept)


class ByConstruction(_BySklar):
    """The copula of the default times."""

    def _check(self) -> None:
        """It comes from a joint law and its own margins, so it meets the axioms."""


def _read(
    formula: Any, variables: Sequence[Any], what: str, real: bool = False
) -> tuple[sp.Expr, list[sp.Dummy]]:
    expression, names = read_formula(formula, what), list(map(str, variables))
    own = {name: sp.Dummy(name, **{"real" if real else "positive": True}) for name in names}
    for name in own.keys() - {symbol.name for symbol in expression.free_symbols}:
        if expression != 1:
            raise ModelError(f"{what} does not depend on its variable {shown(name)}")
    plain = {s: own.get(s.name) or sp.Symbol(s.name, real=True) for s in expression.free_symbols}
    return expression.xreplace(plain), list(own.values())


def _interval(given: Any) -> sp.Interval:
    if not isinstance(given, sp.Interval):
        if not isinstance(given, Sequence) or len(given) != 2:
            raise ModelError("a parameter's domain is a pair (low, high), or a SymPy Interval")
        ends = (
            sp.S(x) if x in (float("inf"), -float("inf")) else read_formula(x, "a bound")
            for x in given
        )
        given = sp.Interval(*ends)
    if not isinstance(given, sp.Interval) or given.free_symbols:
        raise ModelError("a parameter's domain needs two numbers, the lower first")
    return given
