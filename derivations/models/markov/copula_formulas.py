"""The formulas of a chain's copula: its joint law at the margins' quantiles (Sklar)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import sympy as sp

from ...copulas.copula import Copula
from ...copulas.square import ChangeOfVariables, Given, P, Q
from ...laws.status import Status
from ...symbolic.algebra import tidy
from ...symbolic.exponential import Instant
from ...symbolic.formulas import Argument, Formula
from ...symbolic.implicit import Quantile
from ...symbolic.regions import by_regions
from ...symbolic.shortening import reduced, shortened
from ...symbolic.steps import Steps
from . import absorption
from .inverse import invert
from .process import Process
from .submodel import Submodel
from .transition import transitions


class ChainFormulas(Copula):
    """If it is the `survival` copula, each level is a survival probability."""

    _submodel: Submodel
    _survival: bool

    def _singular_formula(self, order: Sequence[int] = ()) -> Formula:
        """For this order of the two quantiles, or for both."""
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
        """The firm's time at its level, in the named quantities of the other formulas."""
        instants, _, steps = self._quantiles
        return Formula((self._levels[firm],), instants[firm].time, steps)

    def _change_of_variables(self) -> ChangeOfVariables:
        """Each coordinate is a time, mapped onto (0, 1)."""
        process, below = (
            self._submodel.process,
            Status.ALIVE if self._survival else Status.DEFAULTED,
        )
        scale = absorption.mean_default_time(self._lumped((0,)))
        instants = [Instant(scale * w / (1 - w)) for w in (P, Q)]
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

        area = sp.Mul(*densities, instants[0].time.diff(P), instants[1].time.diff(Q))
        return ChangeOfVariables(levels[0], levels[1], area, conditional(0), conditional(1))

    @cached_property
    def _quantiles(self) -> tuple[list[Instant], list[sp.Expr], list[tuple[sp.Dummy, sp.Expr]]]:
        """Each firm's time at its argument, its density there, and the named quantities."""
        instants, densities, steps = [], [], []
        for firm, (u, tag) in enumerate(zip(self._levels, self._submodel.tags, strict=True)):
            laws, intermediates = transitions(self._lumped((firm,))), Steps(tag, for_print=True)
            survival = laws.marginal(0, Status.ALIVE)
            instant = invert(survival).solve(u if self._survival else 1 - u, intermediates)
            instants.append(replace(instant, law=survival, rank=-u if self._survival else u))
            # In powers, a density has factors that cancel against the joint law's.
            density = laws.marginal(0, Status.DEFAULTS_NOW).at(instant)
            densities.append(density if instant.powers else intermediates.shorten("f", density))
            steps += intermediates.steps
        return instants, densities, steps

    def _lumped(self, firms: tuple[int, ...]) -> Process:
        return self._remembered(("process", firms), lambda: self._submodel.process.about(firms))

    def _formula_at(self, given: Given, kept: tuple[int, ...], point: Sequence[sp.Expr]) -> Formula:
        """Of many firms' regions, only the one that holds the point need be derived."""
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
        """Exponential margins leave no named quantity in the cases, so none in the conditions."""
        steps = self._quantiles[2]
        if isinstance(value, sp.Piecewise) and (powers := _exponential(steps, self._levels)):
            value = value.xreplace(powers)
        return Formula(self._levels, value, steps)

    def _shortest(self, value: sp.Expr, is_cdf: bool = False) -> sp.Expr:
        """A cdf may hold a margin's law at its own quantile, which is the level."""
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
    """Each named power in its level, if every margin is exponential."""
    powers = {x: known for x, known in steps if known in (*levels, *(1 - u for u in levels))}
    return powers if len(powers) >= len(levels) else {}


def _collapsed(
    value: sp.Expr, steps: Sequence[tuple[sp.Dummy, sp.Expr]], levels: Sequence[sp.Dummy]
) -> sp.Expr:
    """The value in the arguments themselves, if every margin is exponential."""
    if not (powers := _exponential(steps, levels)):
        return value
    value = value.xreplace(dict(steps) | {x: x for x in powers})

    def merged(form: sp.Expr) -> sp.Expr:
        return sp.powsimp(form).replace(sp.Pow, lambda x, k: x ** tidy(k)).xreplace(powers)

    direct = min(merged(value), merged(sp.expand_mul(value)), key=sp.count_ops)
    exponents = [power.exp for power in direct.atoms(sp.Pow) if power.base.has(*levels)]
    plain = all(exponent.is_Integer and abs(exponent) <= 8 for exponent in exponents)
    return min(tidy(direct) if plain else direct, direct, key=sp.count_ops)
