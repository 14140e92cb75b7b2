"""The copula of a chain's default times."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import combinations
from typing import Self

import sympy as sp

from markopula.codegen.errors import ArgumentError, EstimationError

from ...copulas.copula import Copula, NamedMargin
from ...copulas.kernels.base import Kernel
from ...copulas.kernels.many import ManyKernel
from ...copulas.measures import ORDERS
from ...copulas.square import ChangeOfVariables, Given, P, Q
from ...latex.document import Parts
from ...laws.status import Status
from ...reference.chain_copula import FromChain
from ...reference.copula import Reference
from ...reference.laws import OfFirm
from ...symbolic.algebra.cases import Change
from ...symbolic.algebra.exponential import Instant
from ...symbolic.algebra.normal_forms import tidy
from ...symbolic.algebra.shortening import reduced, shortened
from ...symbolic.exact.implicit import Quantile
from ...symbolic.exact.integrals import time_integral
from ...symbolic.formulas import Argument, Formula, probability
from ...symbolic.regions import by_regions
from ...symbolic.steps import Steps
from . import absorption, concordance, tails
from .inverse import invert
from .kernels.copula import ChainKernel, ManyChainKernel
from .kernels.laws import ChainLaws
from .kernels.slopes import has_rough_slopes, smooth_kernel
from .marginal import Marginal
from .outline import copula_outline
from .process import Process
from .submodel import Submodel
from .transition import transitions

_IN_FLOATS = ("kendall_tau", "spearman_rho")


class ChainCopula(Copula):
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
        """The firms' margins, whose references share matrices and quantiles with the copula's."""

        def reference(firm: int) -> OfFirm:
            return OfFirm(self._submodel.definition, firm)

        return {
            firm: NamedMargin(f"margin_{law._tag}_", law, partial(reference, k))
            for k, (firm, law) in enumerate(self.margins.items())
        }

    def _printed(self) -> Parts:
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
        if process.is_acyclic and not process.is_vast:
            derive[ORDERS[not self._survival]] = partial(tails.with_zeros, tails.upper_order)
        if self._is_in_floats(measure):
            return concordance.in_floats(process)[measure]
        if measure not in derive:
            process.refuse_if_vast(f"exact {measure}; work it out from the compiled cdf")
        return derive[measure](process) if measure in derive else None

    def _repr_latex_(self) -> str | None:
        """The LaTeX for a notebook, or None for a large chain, whose formula is too long."""
        return super()._repr_latex_() if len(self._submodel.process.states) <= 16 else None

    def _kernel(self) -> Kernel | ManyKernel:
        laws = ChainLaws(
            self._submodel.process, self._submodel.tags, [self._survival] * self.dimension
        )
        return ChainKernel(laws) if self.dimension == 2 else ManyChainKernel(laws)

    @property
    def _has_rough_slopes(self) -> bool:
        return has_rough_slopes(self._submodel.process)

    def _smooth_kernel(self) -> Kernel | None:
        plain = self._kernel()
        return smooth_kernel(plain.laws) if isinstance(plain, ChainKernel) else None

    # The formulas. If it is the survival copula, each level is a survival probability.

    def _singular_formula(self, order: Sequence[int] = ()) -> Formula:
        """The cdf's singular part, for this `order` of the two quantiles, or else piecewise."""
        joint = transitions(self._submodel.process.together()).marginal(0, Status.DEFAULTED)
        instants = self._quantiles[0]

        def in_order(order: Sequence[int]) -> sp.Expr:
            value = joint.at(instants[order[self._survival]])
            return self._shortest(
                self._measure("singular_mass") - value if self._survival else value
            )

        value = in_order(order) if order else by_regions(instants, in_order, (0, 1), {})
        return self._over_regions(value)

    def _quantile_formula(self, firm: int) -> Formula:
        """The firm's quantile function, in the same named quantities as the copula's formulas."""
        instants, _, steps = self._quantiles
        return Formula((self._levels[firm],), instants[firm].time, steps)

    @cached_property
    def _time_scale(self) -> sp.Expr:
        return absorption.mean_default_time(self._lumped((0,)))

    def _diagonal_integral(self) -> sp.Expr:
        """With equal margins the diagonal is that of the times, and needs no quantile."""
        first, second = (
            transitions(self._lumped((k,))).marginal(0, Status.DEFAULTS_NOW) for k in (0, 1)
        )
        if (density := first.at(t := Instant(P))) != second.at(t):
            return super()._diagonal_integral()
        below = Status.ALIVE if self._survival else Status.DEFAULTED
        joint = transitions(self._submodel.process).joint([below] * 2, [t, t], (0, 1))
        return time_integral(joint * density, P, self._time_scale, self._region)

    def _change_of_variables(self) -> ChangeOfVariables:
        """The change of variables from levels to default times."""
        process, below = (
            self._submodel.process,
            Status.ALIVE if self._survival else Status.DEFAULTED,
        )
        instants = [Instant(P), Instant(Q)]
        levels, densities = (
            [transitions(self._lumped((k,))).marginal(0, status).at(instants[k]) for k in (0, 1)]
            for status in (below, Status.DEFAULTS_NOW)
        )

        def conditional(firm: int) -> sp.Expr:
            statuses = [Status.DEFAULTS_NOW if k == firm else below for k in (0, 1)]
            first, second = (
                transitions(process).joint(statuses, instants, order) for order in ((0, 1), (1, 0))
            )
            return sp.Piecewise((first, P < Q), (second, True)) / densities[firm]

        conditionals = conditional(0), conditional(1)
        return ChangeOfVariables(
            levels[0], levels[1], sp.Mul(*densities), *conditionals, self._time_scale
        )

    @cached_property
    def _quantiles(self) -> tuple[list[Instant], list[sp.Expr], list[tuple[sp.Dummy, sp.Expr]]]:
        """Each firm's quantile at its level, its density there, and the steps that they use."""
        instants, densities, steps = [], [], []
        for firm, (u, tag) in enumerate(zip(self._levels, self._submodel.tags, strict=True)):
            laws, intermediates = transitions(self._lumped((firm,))), Steps(tag, for_print=True)
            survival = laws.marginal(0, Status.ALIVE)
            instant = invert(survival).solve(u if self._survival else 1 - u, intermediates)
            instants.append(replace(instant, law=survival, rank=-u if self._survival else u))
            # A density in powers of exp(-g t) stays unnamed, so it can cancel against the joint
            # law.
            density = laws.marginal(0, Status.DEFAULTS_NOW).at(instant)
            densities.append(density if instant.powers else intermediates.shorten("f", density))
            steps += intermediates.steps
        return instants, densities, steps

    def _lumped(self, firms: tuple[int, ...]) -> Process:
        return self._remembered(("process", firms), lambda: self._submodel.process.about(firms))

    def _formula_at(self, given: Given, kept: tuple[int, ...], point: Sequence[sp.Expr]) -> Formula:
        """The formula to use at a point. For three or more firms, only its region is derived."""
        if self.dimension > 2 and all(x.is_number and 0 < x < 1 for x in point):
            return self._cdf_formula(given, point)
        return super()._formula_at(given, kept, point)

    def _at(self, formula: Formula, levels: Sequence[Argument]) -> sp.Expr:
        if not all(isinstance(u, float | sp.Float) or u in (0, 1) for u in levels):
            self._submodel.process.refuse_if_vast("formula for its copula; give floats")
        return super()._at(formula, levels)

    def _inverse_formula(self, given: int) -> Formula:
        firm, other, laws = given, 1 - given, transitions(self._submodel.process)
        instants, densities, steps = self._quantiles
        level, s = self._levels[other], sp.Dummy("s", positive=True)
        level = 1 - level if self._survival else level

        def conditional(instant: Instant, order: Sequence[int]) -> sp.Expr:
            statuses = [Status.DEFAULTS_NOW if k == firm else Status.DEFAULTED for k in (0, 1)]
            at = [instants[k] if k == firm else instant for k in (0, 1)]
            return laws.joint(statuses, at, order) / densities[firm]

        own, orders = instants[firm], ((other, firm), (firm, other))
        before, after = (conditional(own, order) for order in orders)
        early, late = (conditional(Instant(s), order) for order in orders)
        time = Quantile(level, sp.Lambda(s, sp.Piecewise((early, s < own.time), (late, True))))
        if before != after and self._measure("singular_mass") != 0:
            time = sp.Piecewise((time, level < before), (own.time, level <= after), (time, True))
        solved = sp.Dummy("s", positive=True)
        law = transitions(self._lumped((other,))).marginal(
            0, Status.ALIVE if self._survival else Status.DEFAULTED
        )
        return Formula(self._levels, law.at(Instant(solved)), [*steps, (solved, time)])

    def _cdf_formula(self, given: tuple[int, ...], levels: Sequence[sp.Expr] = ()) -> Formula:
        """The copula, differentiated in the arguments of the `given` firms."""
        laws, (instants, densities, steps) = transitions(self._submodel.process), self._quantiles
        firms, below = range(self.dimension), Status.ALIVE if self._survival else Status.DEFAULTED
        statuses = [Status.DEFAULTS_NOW if firm in given else below for firm in firms]

        def in_order(order: Sequence[int]) -> sp.Expr:
            if not given and not self._survival and len(order) == 2:
                # The thesis's form: the earlier firm's probability, less the later one's survival.
                split = [Status.DEFAULTED if firm == order[0] else Status.ALIVE for firm in firms]
                value = self._levels[order[0]] - laws.joint(split, instants, order)
            else:
                value = laws.joint(statuses, instants, order) / sp.Mul(
                    *(densities[k] for k in given)
                )
            return self._shortest(value, is_cdf=not given)

        ties = sorted(firms, key=lambda firm: (firm in given) == self._survival)
        point = dict(steps) | dict(zip(self._levels, levels, strict=False))
        return self._over_regions(by_regions(instants, in_order, ties, point))

    def _over_regions(self, value: sp.Expr) -> Formula:
        """The value as a formula in the levels, with the quantiles' steps.

        If every margin is exponential, the cases hold no named power, so their conditions drop it
        too.
        """
        steps = self._quantiles[2]
        if isinstance(value, sp.Piecewise) and (powers := _exponential(steps, self._levels)):
            value = value.xreplace(powers)
        return Formula(self._levels, value, steps)

    def _shortest(self, value: sp.Expr, is_cdf: bool = False) -> sp.Expr:
        """A shorter form of the value. In a cdf, a margin at its own quantile becomes the level."""
        if self._submodel.process.is_vast:
            return value
        instants, _, steps = self._quantiles
        if (direct := _collapsed(value, steps, self._levels)) is not value:
            return shortened(direct)
        status = Status.ALIVE if self._survival else Status.DEFAULTED
        zeros = (
            u - transitions(self._lumped((k,))).marginal(0, status).at(instants[k])
            for k, u in enumerate(self._levels if is_cdf else ())
        )
        return reduced(value, zeros)


def _exponential(
    steps: Sequence[tuple[sp.Dummy, sp.Expr]], levels: Sequence[sp.Dummy]
) -> dict[sp.Dummy, sp.Expr]:
    """A map from each named power to its level u or 1 - u, or {} unless all are exponential."""
    powers = {x: known for x, known in steps if known in (*levels, *(1 - u for u in levels))}
    return powers if len(powers) >= len(levels) else {}


def _collapsed(
    value: sp.Expr, steps: Sequence[tuple[sp.Dummy, sp.Expr]], levels: Sequence[sp.Dummy]
) -> sp.Expr:
    """The value written directly in the levels if all margins are exponential, else as it is."""
    if not (powers := _exponential(steps, levels)):
        return value
    value = value.xreplace(dict(steps) | {x: x for x in powers})

    def merged(form: sp.Expr) -> sp.Expr:
        return sp.powsimp(form).replace(sp.Pow, lambda x, k: x ** tidy(k)).xreplace(powers)

    direct = min(merged(value), merged(sp.expand_mul(value)), key=sp.count_ops)
    exponents = [power.exp for power in direct.atoms(sp.Pow) if power.base.has(*levels)]
    plain = all(exponent.is_Integer and abs(exponent) <= 8 for exponent in exponents)
    return min(tidy(direct) if plain else direct, direct, key=sp.count_ops)
