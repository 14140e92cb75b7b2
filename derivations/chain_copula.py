"""The copula of a chain's default times: its joint law at the margins' quantiles (Sklar)."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import sympy as sp

from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, EstimationError
from markopula.codegen.precision import exclusive
from markopula.derivations import absorption, tails
from markopula.derivations.algebra import tidy
from markopula.derivations.copulas import building
from markopula.derivations.copulas.base import Copula
from markopula.derivations.copulas.family import POSITIVE
from markopula.derivations.copulas.measures import NAMES, Chart, P, Q
from markopula.derivations.exponential import Instant
from markopula.derivations.formulas import Formula, Workings, probability
from markopula.derivations.implicit import Quantile
from markopula.derivations.inverse import invert
from markopula.derivations.machine.chain_forms import ChainForms, ManyChainForms
from markopula.derivations.machine.copula import CopulaCode
from markopula.derivations.machine.forms import Forms, ManyForms
from markopula.derivations.machine.margin import MarginCode
from markopula.derivations.marginal import Marginal
from markopula.derivations.process import Mark, Process
from markopula.derivations.reference.chain_copula import FromChain
from markopula.derivations.reference.copula import Reference
from markopula.derivations.regions import by_regions
from markopula.derivations.transition import transitions
from markopula.derivations.verification.margins import Margins
from markopula.derivations.view import View


class ChainCopula(Copula):
    """The copula of some firms' default times.

    >>> import markopula as mk
    >>> C = mk.two_firms(1, 1, 4, 4).copula()
    >>> C.kendall_tau(), C.spearman_rho(), C.upper_tail()
    (1/2, 27/40, 2/3)
    """

    def __init__(self, view: View, survival: bool = False) -> None:
        view.require_quantiles("copula")
        title = f"{'survival ' * survival}copula of the firms {', '.join(view.names)}"
        super().__init__(len(view.names), title)
        self._view, self._survival, self.firms = view, survival, view.names
        self._values = dict(view.values)

    @cached_property
    def margins(self) -> dict[str, Marginal]:
        """The law of each firm's default time."""
        return {firm: Marginal(self._view.only([k])) for k, firm in enumerate(self.firms)}

    def singular_mass(self) -> sp.Expr:
        """The probability that two firms default at the same instant."""
        return self._measure("singular_mass")

    def singular_part(self, *levels: Any) -> sp.Expr:
        """The part of a pair's `cdf` that lies on the curve of simultaneous defaults."""
        if len(self._read(levels)) != 2:
            raise ArgumentError("the singular part is given for pairs; name two firms")
        process = self._view.process.together()
        joint, mass = transitions(process).marginal(0, Mark.DEFAULTED), self.singular_mass()
        instants, _, steps = self._quantiles
        ends = [probability(u) == int(not self._survival) for u in levels]
        if 0 in self._read(levels) or all(probability(u) == 1 for u in levels):
            return sp.Mul(*self._read(levels)) * mass

        def in_order(order: Sequence[int]) -> sp.Expr:
            if self._survival:
                return _collapsed(mass - joint.at(instants[order[1]]), steps, self._levels)
            return _collapsed(joint.at(instants[order[0]]), steps, self._levels)

        value = (
            in_order((int(ends[0]), int(ends[1])))
            if any(ends)
            else by_regions(instants, in_order, (0, 1), {})
        )
        return Formula(self._levels, value, steps)(*levels)

    def cdf(self, *levels: Any) -> sp.Expr:
        value = self._in_one_region((), levels)
        return super().cdf(*levels) if value is None else value

    def pdf(self, *levels: Any) -> sp.Expr:
        value = self._in_one_region(tuple(range(self.dimension)), levels)
        return super().pdf(*levels) if value is None else value

    @exclusive
    def compile(self, backend: str = "numba", name: str = "copula") -> Compiled:
        """Fast numeric functions with the same names, `hinv1`, `hinv2`, `rvs` and `margins`."""
        view = self._view
        functions = CopulaCode(view.process, view.tags, self._survival).functions()
        functions += building.measure_functions(self)
        margins, processes = {}, [view.process.about([k]) for k in range(len(self.firms))]
        for firm, tag, process in zip(self.firms, view.tags, processes, strict=True):
            own = MarginCode(process, tag).functions(invertible=True, prefix=f"margin_{tag}_")
            margins[firm] = {f.name.rpartition("_")[2]: f.name for f in own}
            functions += own
        program = building.program(self, functions, groups={"margins": margins})
        return Compiled(program, backend, NAMES, name, self)

    def _reference(self) -> Reference:
        return FromChain(self._view.definition, [self._survival] * self.dimension)

    def _margins_to_check(self) -> Margins:
        tags = zip(self.firms, self._view.tags, strict=True)
        return Margins(self._view.definition, {firm: f"margin_{tag}_" for firm, tag in tags})

    @property
    def _exit_rates(self) -> Sequence[sp.Expr]:
        return self._view.exit_rates

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        own = {symbol: value for symbol, value in change.items() if symbol in self._free}
        return type(self)(self._view.substituted(own, {}), self._survival)

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return dict.fromkeys(self._view.whole.parameters, POSITIVE)

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._view.conditions

    @property
    def _has_density(self) -> bool:
        return not self._view.process.has_joint_defaults

    @property
    def _is_smooth(self) -> bool:
        # The density jumps on a curve that moves with the rates.
        return False

    def _require_identifiable(self, unknown: Sequence[sp.Symbol]) -> None:
        rates = [rate for row in self._view.process.jumps for rate in row.values()]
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

    def _of(self, variables: tuple[int, ...]) -> Copula:
        return ChainCopula(self._view.only(variables), self._survival)

    def _reflected(self, flips: tuple[bool, ...]) -> Copula:
        return (
            ChainCopula(self._view, not self._survival) if all(flips) else super()._reflected(flips)
        )

    def _closed_form(self, measure: str) -> sp.Expr | None:
        ends = (tails.lower_tail, tails.upper_tail)[:: -1 if self._survival else 1]
        derive = {
            "kendall_tau": absorption.kendall_tau,
            "spearman_rho": absorption.spearman_rho,
            "singular_mass": absorption.simultaneous_default,
            **dict(zip(("lower_tail", "upper_tail"), ends, strict=True)),
        }
        return derive[measure](self._view.process) if measure in derive else None

    def _chart(self) -> Chart:
        """Each coordinate is a time, mapped onto (0, 1)."""
        process, below = self._view.process, Mark.ALIVE if self._survival else Mark.DEFAULTED
        scale = absorption.mean_default_time(self._lumped((0,)))
        instants = [Instant(scale * w / (1 - w)) for w in (P, Q)]
        levels, densities = (
            [transitions(self._lumped((k,))).marginal(0, mark).at(instants[k]) for k in (0, 1)]
            for mark in (below, Mark.DEFAULTS_NOW)
        )

        def conditional(firm: int) -> sp.Expr:
            marks = [Mark.DEFAULTS_NOW if k == firm else below for k in (0, 1)]
            first, second = (
                transitions(process).joint(marks, instants, order) for order in ((0, 1), (1, 0))
            )
            return sp.Piecewise((first, P < Q), (second, True)) / densities[firm]

        area = sp.Mul(*densities, instants[0].time.diff(P), instants[1].time.diff(Q))
        return Chart(levels[0], levels[1], area, conditional(0), conditional(1))

    def _repr_latex_(self) -> str | None:
        """Showing an object must be quick, and a large chain's formula is too long anyway."""
        return super()._repr_latex_() if len(self._view.process.states) <= 16 else None

    def _forms(self) -> Forms | ManyForms:
        kind = ChainForms if self.dimension == 2 else ManyChainForms
        return kind(self._view, [self._survival] * self.dimension)

    @cached_property
    def _quantiles(self) -> tuple[list[Instant], list[sp.Expr], list[tuple[sp.Dummy, sp.Expr]]]:
        """Each firm's time at its argument, its density there, and the named quantities."""
        instants, densities, steps = [], [], []
        for firm, (u, tag) in enumerate(zip(self._levels, self._view.tags, strict=True)):
            laws, workings = transitions(self._lumped((firm,))), Workings(tag)
            inverse = invert(laws.marginal(0, Mark.ALIVE))
            instants.append(inverse.solve(u if self._survival else 1 - u, workings))
            densities.append(
                workings.shorten("f", laws.marginal(0, Mark.DEFAULTS_NOW).at(instants[-1]))
            )
            steps += workings.steps
        return instants, densities, steps

    def _lumped(self, firms: tuple[int, ...]) -> Process:
        return self._remembered(("process", firms), lambda: self._view.process.about(firms))  # type: ignore[no-any-return]

    def _in_one_region(self, given: tuple[int, ...], levels: Sequence[Any]) -> sp.Expr | None:
        """Of many firms' regions, only the one that holds the point need be derived."""
        values = self._read(levels)
        if self.dimension == 2 or not all(x.is_number and 0 < x < 1 for x in values):
            return None
        return self._derive(given, values)(*levels)

    def _derive_inverse(self, given: int) -> Formula:
        firm, other, laws = given, 1 - given, transitions(self._view.process)
        instants, densities, steps = self._quantiles
        level, s = self._levels[other], sp.Dummy("s", positive=True)
        level = 1 - level if self._survival else level

        def conditional(instant: Instant, order: Sequence[int]) -> sp.Expr:
            marks = [Mark.DEFAULTS_NOW if k == firm else Mark.DEFAULTED for k in (0, 1)]
            at = [instants[k] if k == firm else instant for k in (0, 1)]
            return laws.joint(marks, at, order) / densities[firm]

        own, orders = instants[firm], ((other, firm), (firm, other))
        before, after = (conditional(own, order) for order in orders)
        early, late = (conditional(Instant(s), order) for order in orders)
        time = Quantile(level, sp.Lambda(s, sp.Piecewise((early, s < own.time), (late, True))))
        if before != after and self.singular_mass() != 0:
            time = sp.Piecewise((time, level < before), (own.time, level <= after), (time, True))
        solved = sp.Dummy("s", positive=True)
        law = transitions(self._lumped((other,))).marginal(
            0, Mark.ALIVE if self._survival else Mark.DEFAULTED
        )
        return Formula(self._levels, law.at(Instant(solved)), [*steps, (solved, time)])

    def _derive(self, given: tuple[int, ...], levels: Sequence[sp.Expr] = ()) -> Formula:
        """The copula, differentiated in the arguments of the `given` firms."""
        laws, (instants, densities, steps) = transitions(self._view.process), self._quantiles
        firms, below = range(len(self.firms)), Mark.ALIVE if self._survival else Mark.DEFAULTED
        marks = [Mark.DEFAULTS_NOW if firm in given else below for firm in firms]

        def in_order(order: Sequence[int]) -> sp.Expr:
            if not given and not self._survival and len(order) == 2:
                # The thesis's form: the earlier firm's probability, less the later one's survival.
                split = [Mark.DEFAULTED if firm == order[0] else Mark.ALIVE for firm in firms]
                value = self._levels[order[0]] - laws.joint(split, instants, order)
            else:
                value = laws.joint(marks, instants, order) / sp.Mul(*(densities[k] for k in given))
            return _collapsed(value, steps, self._levels)

        ties = sorted(firms, key=lambda firm: (firm in given) == self._survival)
        point = dict(steps) | dict(zip(self._levels, levels, strict=False))
        return Formula(self._levels, by_regions(instants, in_order, ties, point), steps)


def _collapsed(
    value: sp.Expr, steps: Sequence[tuple[sp.Dummy, sp.Expr]], levels: Sequence[sp.Dummy]
) -> sp.Expr:
    """The value in the arguments themselves, if every margin is exponential."""
    powers = {x: known for x, known in steps if known in (*levels, *(1 - u for u in levels))}
    if len(powers) < len(levels):
        return value
    value = value.xreplace(dict(steps) | {x: x for x in powers})

    def merged(form: sp.Expr) -> sp.Expr:
        return sp.powsimp(form).replace(sp.Pow, lambda x, k: x ** tidy(k)).xreplace(powers)

    direct = min(merged(value), merged(sp.expand_mul(value)), key=sp.count_ops)
    exponents = [power.exp for power in direct.atoms(sp.Pow) if power.base.has(*levels)]
    plain = all(exponent.is_Integer and abs(exponent) <= 8 for exponent in exponents)
    return min(tidy(direct) if plain else direct, direct, key=sp.count_ops)
