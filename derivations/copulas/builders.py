"""Copulas from users' own formulas. Each is checked against the axioms before it is returned.

A formula is a SymPy expression, or text with `exp`, `log`, `sqrt`, `min` and `max`. Its variables
are found by name. Every other name is a parameter: positive, unless `domain` gives it a closed
range `(low, high)` or a SymPy `Interval`.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, Self, TypeAlias, cast

import sympy as sp

from markopula.codegen.errors import ModelError
from markopula.codegen.storing import stored

from ..reference.copula import Reference
from ..reference.families import FromJoint, FromLaplace
from ..reference.operations import Within
from ..symbolic.algebra.cases import Change, cases_of, in_each_case
from ..symbolic.algebra.normal_forms import compacted, tidy
from ..symbolic.balls.cuts import switches
from ..symbolic.exact.implicit import Quantile
from ..symbolic.formulas import Formula
from ..symbolic.limits import Limit, limit_at_zero
from ..symbolic.parsing import Rate, is_list, read_formula, shown
from ..symbolic.ranges import POSITIVE, assumed_range
from ..symbolic.solving import isolate
from .archimedean import Archimedean, S, T
from .axioms import check_axioms
from .copula import Copula
from .extreme_value import ExtremeValue, of_weights
from .family import Family

Written: TypeAlias = str | sp.Expr
Variable: TypeAlias = str | sp.Symbol
Domain: TypeAlias = Mapping[str, tuple[Rate, Rate] | sp.Interval] | None


@stored
class _Named(sp.Symbol):  # type: ignore[misc]
    """A parameter's name in a text. Its symbol follows from its domain."""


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
        own = {x.name: x for x in self._symbols if not isinstance(x, _Named)}
        for name in (
            x for x in own if not self.domain[x].interior.is_subset(assumed_range(own[x]))
        ):
            raise ModelError(f"the assumptions of the symbol {name} rule out a part of its domain")
        super().__init__(dim, **own)
        self._check()

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        cases = switches(self._at_values(self._variables, self._given_values))
        return not any(x.value.has(*self._variables) for x in cases)

    def _check(self) -> None:
        check_axioms(self, is_archimedean=isinstance(self, Archimedean))

    def _at_values(self, variables: Sequence[sp.Expr], parameters: Sequence[sp.Expr]) -> sp.Expr:
        symbols, values = (*self._variables, *self._symbols), (*variables, *parameters)
        formula = self._written.xreplace(dict(zip(symbols, values, strict=True)))
        return formula.replace(
            lambda x: x.is_Pow and x.exp.is_Rational and x.exp.q == 2, _with_kink
        )


def _with_kink(root: sp.Pow) -> sp.Expr:
    """A square root, rewritten with an absolute value if it holds a square, so the kink shows."""
    factored = tidy(root.base) ** root.exp
    return factored if factored.has(sp.Abs) and not root.has(sp.Abs) else root


class _FromCdf(_Written):
    title = "copula of a given cdf"

    domain_above_two: dict[str, sp.Interval] | None = {}

    def _definition(self) -> Formula:
        return Formula(self._levels, self._at_values(self._levels, self._given_values))

    def _marginal_copula(self, variables: tuple[int, ...]) -> Self:
        twin: Self = self._copy(len(variables))
        kept = [self._variables[k] for k in variables]
        twin._written = self._written.subs({x: 1 for x in self._variables if x not in kept})
        twin._variables = kept
        return twin


class _BySklar(_FromCdf):
    """A copula whose cdf is derived from a joint law and its margins, by Sklar's theorem."""

    title = "copula of a given joint law"

    # The cdf is derived, so the reference cannot start from it. `_define(kept, change)` gives the
    # reference for some of the variables, with values for some parameters.
    _define: Callable[[Sequence[int], Change], Reference]

    def __init__(self, formula: sp.Expr, variables: Sequence[sp.Dummy], domain: Domain) -> None:
        super().__init__(formula, variables, domain, len(variables))
        self._all = variables

    def _reference(self) -> Reference:
        if not hasattr(self, "_define"):
            # It is a limit, or was stored by a release that kept only the cdf.
            return super()._reference()
        change = dict(zip(self._symbols, self._given_values, strict=True))
        return self._define(list(map(self._all.index, self._variables)), change)


class _FromGenerator(_Written, Archimedean):
    title = "Archimedean copula of a given generator"

    def generator(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        return self._at_values([t], parameters)

    @property
    def _top(self) -> sp.Expr:
        """The generator's limit at 0. If none is found, the axioms are tested with infinity."""
        return in_each_case(
            lambda x: sp.oo if x.has(Limit, sp.nan) else x, self._limit(self._generator)
        )

    def support(self, s: sp.Expr, /, *parameters: sp.Expr) -> sp.Basic:
        found = in_each_case(lambda top: s < top, self._top)
        return found.rewrite(sp.ITE).to_nnf() if isinstance(found, sp.Piecewise) else found

    @property
    def has_density(self) -> bool:  # type: ignore[override]
        """Whether there is no singular part, as on the curve where the cdf falls to 0.

        That curve has mass unless enough derivatives of psi vanish there. As for the built-in
        families, a single value of a free parameter does not count.
        """

        def mass(top: sp.Expr) -> sp.Expr:
            return T / (top - self._generator) ** (self.dimension - 1) if top is not sp.oo else 0

        share = limit_at_zero(in_each_case(mass, self._top), T, self._region.interior)
        cases = cases_of(share)
        return super().has_density and all(x == 0 or isinstance(rule, sp.Eq) for x, rule in cases)


class _FromLaplace(_Written, Archimedean):
    title = "frailty copula of a given Laplace transform"

    def generator(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        explicit = isolate(self._inverse(), S, t, in_radicals=False)
        own = sp.Dummy("s", positive=True)
        implicit = Quantile(1 - t, sp.Lambda(own, 1 - self._inverse().xreplace({S: own})))
        return implicit if explicit is None else explicit

    def _inverse(self) -> sp.Expr:
        return self._at_values([S], self._given_values)

    def _near_ends(self) -> list[tuple[sp.Expr, sp.Expr]]:
        return [(self._inverse().xreplace({S: s}), s) for s in (1 / T, T)]

    def _reference(self) -> Reference:
        return FromLaplace(self._inverse(), S, self.dimension)


class _FromPickands(_Written, ExtremeValue):
    title = "extreme-value copula of a given Pickands function"

    def pickands(self, t: sp.Expr, /, *parameters: sp.Expr) -> sp.Expr:
        return self._at_values([t], parameters)


def from_cdf(cdf: Written, variables: Sequence[Variable] = "uv", domain: Domain = None) -> Copula:
    """The copula with this cdf. It is tested against the axioms on a grid.

    Parameters
    ----------
    cdf : str or sympy.Expr
    variables : sequence of str or sympy.Symbol
        Two or more. Every other name is a parameter.
    domain : dict, optional
        A closed range `(low, high)` or an `Interval` for any parameter that need not be positive.

    Returns
    -------
    Copula

    Examples
    --------
    >>> from_cdf("u*v*(1 + k*(1 - u)*(1 - v))", domain={"k": (-1, 1)}).spearman_rho()
    k/3
    """
    formula, own = _read(cdf, variables, "the cdf")
    return _FromCdf(formula, own, domain, len(own))


def archimedean(
    generator: Written, variable: Variable = "t", domain: Domain = None, dim: int = 2
) -> Copula:
    """The Archimedean copula with this generator.

    Parameters
    ----------
    generator : str or sympy.Expr
        It falls to 0 where its variable is 1.
    variable : str or sympy.Symbol
        Every other name is a parameter.
    domain : dict, optional
        A closed range `(low, high)` or an `Interval` for any parameter that need not be positive.
    dim : int
        The number of variables.

    Returns
    -------
    Copula

    Examples
    --------
    >>> archimedean("1/t - 1").kendall_tau()
    1/3
    """
    return _FromGenerator(*_read(generator, [variable], "the generator"), domain, dim)


def frailty(
    laplace: Written, variable: Variable = "s", domain: Domain = None, dim: int = 2
) -> Copula:
    """The copula of defaults that are independent given a common factor.

    This is the copula of CreditRisk+ (Roncalli 2001). A gamma factor gives Clayton's.

    Parameters
    ----------
    laplace : str or sympy.Expr
        The factor's Laplace transform.
    variable : str or sympy.Symbol
        Every other name is a parameter.
    domain : dict, optional
        A closed range `(low, high)` or an `Interval` for any parameter that need not be positive.
    dim : int
        The number of variables.

    Returns
    -------
    Copula

    Examples
    --------
    >>> frailty("(1 + sigma**2*s)**(-1/sigma**2)").kendall_tau()
    sigma**2/(sigma**2 + 2)
    """
    return _FromLaplace(*_read(laplace, [variable], "the Laplace transform"), domain, dim)


def extreme_value(
    pickands: Written, variable: Variable | Sequence[Variable] = "t", domain: Domain = None
) -> Copula:
    """The extreme-value copula with this Pickands function.

    Parameters
    ----------
    pickands : str or sympy.Expr
        A function of `log v / log(u v)`.
    variable : str, sympy.Symbol, or a list of them
        Every other name is a parameter. A list has one for each variable of the copula, which
        stands for `log u_k / log(u_1 u_2 ...)`.
    domain : dict, optional
        A closed range `(low, high)` or an `Interval` for any parameter that need not be positive.

    Returns
    -------
    Copula

    Examples
    --------
    >>> extreme_value("1 - t*(1 - t)/2").upper_tail()
    1/4
    """
    if is_list(variable):
        formula, own = _read(pickands, cast(Sequence[Variable], variable), "the Pickands function")
        return _FromCdf(of_weights(formula, own, own), own, domain, len(own))
    return _FromPickands(*_read(pickands, [variable], "the Pickands function"), domain)


def from_joint(
    joint: Written,
    margins: Sequence[Written],
    variables: Sequence[Variable] = "xy",
    domain: Domain = None,
    support: str = "positive",
) -> Copula:
    """The copula of a joint cdf, by Sklar's theorem.

    Parameters
    ----------
    joint : str or sympy.Expr
    margins : sequence of str or sympy.Expr
        The cdf of each variable.
    variables : sequence of str or sympy.Symbol
        Every other name is a parameter.
    domain : dict, optional
        A closed range `(low, high)` or an `Interval` for any parameter that need not be positive.
    support : {"positive", "real"}
        Of the variables. It matters where a margin has no explicit inverse.

    Returns
    -------
    Copula

    Examples
    --------
    >>> logistic = ["1/(1 + exp(-x))", "1/(1 + exp(-y))"]
    >>> from_joint("1/(1 + exp(-x) + exp(-y))", logistic, support="real").cdf("1/2", "1/2")
    1/3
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
    written = compacted(formula.xreplace(quantiles))
    symbols = sorted(written.free_symbols - {*levels}, key=lambda s: not isinstance(s, _Named))
    same = {s: {x.name: x for x in symbols}[s.name] for s in symbols}
    written, formula, *cdfs = (part.xreplace(same) for part in (written, formula, *cdfs))
    copula = _BySklar(written, levels, domain)
    copula._define = partial(_joint_reference, formula, cdfs, own, support == "real")
    return copula


@stored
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
    """The copula of a model's default times, or a limit of copulas. It meets the axioms."""

    title = "copula of the default times"

    def _check(self) -> None:
        """Check nothing, since the construction ensures the axioms."""


class OfPickands(_FromPickands):
    """An attractor of maxima, which meets the axioms."""

    def _check(self) -> None:
        """Check nothing, since the construction ensures the axioms."""


def _read(
    formula: Written, variables: Sequence[Variable], what: str, real: bool = False
) -> tuple[sp.Expr, list[sp.Dummy]]:
    names = list(map(str, variables))
    expression = read_formula(formula, what, lambda name: real or name not in names)
    own = {name: sp.Dummy(name, **{"real" if real else "positive": True}) for name in names}
    for name in own.keys() - {symbol.name for symbol in expression.free_symbols}:
        if expression != 1:
            raise ModelError(f"{what} does not depend on its variable {shown(name)}")
    is_text = isinstance(formula, str)
    named = {s: _Named(s.name, real=True) if is_text else s for s in expression.free_symbols}
    return expression.xreplace({s: own.get(s.name, x) for s, x in named.items()}), [*own.values()]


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
