"""The derivation of a model, as a fragment for `\\input` or as a whole document."""

from collections.abc import Collection, Iterator
from functools import partial
from typing import Any

import sympy as sp

from markopula.codegen.errors import LimitError
from markopula.codegen.verification import Report

from ...copulas.paragraphs import dependence_paragraph
from ...latex import EquationBlock, Symbols, escape
from ...latex.document import (
    fragment,
    left_out,
    paragraph,
    read_parts,
    verification_paragraph,
    whole_document,
)
from ...latex.printer import Named
from ...latex.text import listed
from ...laws.law import TIME
from ...symbolic.algebra.cases import Change, cases_of
from ...symbolic.formulas import Formula
from ...symbolic.ranges import POSITIVE
from . import diagram, sentences
from .base import StateModel
from .copula import ChainCopula
from .generators import substituted
from .marginal import Marginal
from .printed import POWER, Printed

PARTS = ("model", "generator", "transition", "joint", "margins", "copula", "density", "measures")
_OF_COPULAS = ("joint", "copula", "density", "measures")


def chosen_parts(printed: Printed, parts: Collection[str] | None, document: bool) -> list[str]:
    """The parts of the derivation to write, in order.

    The default is all, but a fragment leaves out the transition probabilities of many states.
    """
    if parts is None:
        parts = [x for x in PARTS if x != "transition" or document or printed.is_small]
    return [x for x in read_parts(parts, PARTS) if printed.copula or x not in _OF_COPULAS]


def derivation(
    model: StateModel,
    subject: ChainCopula | Marginal,
    *,
    document: bool = False,
    symbols: Symbols = None,
    label: str = "model",
    parts: Collection[str] | None = None,
    report: Report | None = None,
) -> str:
    """The model's formulas. A `document` adds the diagram and any `report`."""
    printed = Printed(model._rates(), subject)
    block = EquationBlock(dict.fromkeys(printed.process.parameters, POSITIVE), symbols, label)
    chosen = chosen_parts(printed, parts, document)
    writer = _Writer(model, printed, block, chosen, document)
    found = [x for part in chosen for x in writer.paragraphs(part)]
    if cases := block.at_ties(partial(_at_tie, printed, chosen)):
        found.append(paragraph("Equal rates", "\n".join(cases)))
    if not document:
        return fragment(found)
    return whole_document(label, [*found, verification_paragraph(report)] if report else found)


def _at_tie(printed: Printed, parts: Collection[str], change: Change) -> dict[str, Formula]:
    """The margins where two rates meet, and a pair's joint law. All else follows from those."""
    own = Printed(substituted(printed.process, change), printed.subject._substituted(change))
    if not {*parts} - {"model", "generator", "measures"}:
        return {}
    found = {
        f"F_{{{x._tag}}}": x._formula("cdf") for x in map(own.margins.get, own.twins.values()) if x
    }
    return found | ({"H": own.joint()} if len(own.margins) == 2 else {})


class _Writer:
    """The writer of a derivation's paragraphs. They share a block, to define each quantity once."""

    def __init__(
        self,
        model: StateModel,
        printed: Printed,
        block: EquationBlock,
        parts: Collection[str],
        has_diagram: bool,
    ) -> None:
        self._model, self._printed, self._block = model, printed, block
        self._parts = {*parts}
        self._has_diagram = has_diagram and len(model.states) <= diagram.MOST_STATES
        self._name = block.names.function
        self._words = {x: self._name(x) for x in "QHC"} | {"t": block.names.symbol(TIME, True)}
        self._tags = {firm: margin._tag for firm, margin in printed.margins.items()}

    def paragraphs(self, part: str) -> list[str]:
        if part == "margins":
            firsts = [x for x in self._tags if self._printed.twins[x] == x]
            return [
                self._paragraph(f"Margin of {self._sharing(x)}", self._margin(x)) for x in firsts
            ]
        if part == "measures":
            return [dependence_paragraph(self._copula, self._block, self._printed.shown)]
        title, write = {
            "model": ("Model", self._states),
            "generator": ("Generator", self._generator),
            "transition": ("Transition probabilities", self._transition),
            "joint": ("Joint law", self._joint),
            "copula": ("Copula", self._cdf),
            "density": ("Density", self._density),
        }[part]
        return [self._paragraph(title, write())]

    @staticmethod
    def _paragraph(title: str, pieces: Iterator[str]) -> str:
        """A paragraph of the pieces, cut short with a note if one raises a `LimitError`."""
        found: list[str] = []
        try:
            for piece in pieces:
                found.append(piece)
        except LimitError as error:
            found.append(left_out(error))
        return paragraph(title, "\n".join(filter(None, found)))

    @property
    def _copula(self) -> ChainCopula:
        assert self._printed.copula
        return self._printed.copula

    def _say(self, template: str, **words: Any) -> str:
        return template.format(**self._words | words)

    def _set(self, name: str, formula: Formula) -> str:
        return self._block.equations({name: self._printed.shown(formula)})

    def _of(self, letter: str, firm: str) -> str:
        return self._name(f"{letter}_{{{self._tags[firm]}}}")

    def _states(self) -> Iterator[str]:
        process, submodel = self._printed.process, self._printed.subject._submodel
        starts = (
            f"state {i}" + f" with probability ${self._block.expression(p)}$" * (p != 1)
            for i, p in process.start.items()
        )
        firms = ""
        for firm, dead in zip(submodel.names, submodel.whole.defaulted, strict=True):
            is_listed = self._printed.is_small and dead and submodel.whole.jumps == process.jumps
            states = f"state {listed(sorted(dead), 'or')}" if is_listed else ""
            template = sentences.FIRM if is_listed else sentences.UNLISTED_FIRM
            firms += self._say(template, firm=escape(firm), T=self._of("T", firm), states=states)
        labels = listed(f"``{escape(x)}''" for x in self._model.states)
        yield self._say(sentences.MODEL, states=labels, start=listed(starts, "or"), firms=firms)
        if self._has_diagram:
            yield diagram.tikz(process, self._model.states, self._block.expression)

    def _generator(self) -> Iterator[str]:
        exits, process = self._printed.exits, self._printed.process
        rates = [
            f"{self._block.in_text(*step)} for state {i}"
            for i, step in zip(
                (i for i, x in enumerate(process.exits) if x != 0), exits.steps, strict=False
            )
        ]
        matrix = self._set("Q", Formula((), process.generator))
        yield self._say(sentences.GENERATOR, matrix=matrix) + (
            self._say(sentences.EXITS, rates=listed(rates)) if rates else ""
        )

    def _transition(self) -> Iterator[str]:
        found = self._printed.state_probabilities()
        yield self._say(sentences.TRANSITION + sentences.ROWS * any(key[1:] for key in found))
        yield self._block.equations({f"p_{{{','.join(map(str, k))}}}": x for k, x in found.items()})

    def _joint(self) -> Iterator[str]:
        joint = self._printed.joint()
        times = [self._block.names.symbol(t, True) for t in joint.arguments]
        events = (rf"{self._of('T', x)} \leq {t}" for x, t in zip(self._tags, times, strict=True))
        yield self._say(sentences.JOINT, times=", ".join(times), events=", ".join(events))
        yield self._by_symmetry("H", joint)

    @property
    def _is_implicit(self) -> bool:
        return all(x.kind == "implicit" for x in self._printed.margins.values())

    def _sharing(self, firm: str) -> str:
        return listed(escape(x) for x, first in self._printed.twins.items() if first == firm)

    def _by_symmetry(self, name: str, formula: Formula) -> str:
        """The formula, for one order of its arguments alone if the firms are exchangeable."""
        (value, order), *others = cases_of(formula.result)
        if not others or not self._printed.is_exchangeable:
            return self._block.equations({name: formula})
        text = self._block.equations({name: formula.with_result(value)})
        return f"{text}\n{self._say(sentences.SYMMETRY, order=self._block.expression(order))}"

    def _margin(self, firm: str) -> Iterator[str]:
        margin, names = self._printed.margins[firm], self._block.names
        words = {letter: self._of(letter, firm) for letter in "FT"}
        cdf = f"F_{{{margin._tag}}}"
        twins = [self._tags[x] for x, first in self._printed.twins.items() if first == firm != x]
        yield self._say(sentences.CDF, **words)
        yield self._set(cdf, margin._formula("cdf"))
        yield self._block.also_labelled(f"F_{{{x}}}" for x in twins)
        if margin._obstacle:
            yield self._say(sentences.NO_QUANTILE, obstacle=escape(margin._obstacle))
            return
        quantile = self._printed.quantile(firm)
        words["u"] = names.symbol(quantile.arguments[0], True)
        if polynomial := self._printed.polynomial(firm):
            g = sp.Dummy(f"g_{margin._tag}")
            words |= {"x": names.symbol(POWER, True), "P": self._of("P", firm)}
            words |= {"g": self._block.in_text(g, self._printed.exits.of(margin.g))}
            words |= {"g_name": names.symbol(g)}
            yield self._say(sentences.POLYNOMIAL, degree=margin._inverse.degree, **words)
            yield self._block.equations({f"P_{{{margin._tag}}}": polynomial})
            yield self._block.also_labelled(f"P_{{{x}}}" for x in twins)
        if margin.kind in ("implicit", "lambert"):
            template = sentences.IMPLICIT if margin.kind == "implicit" else sentences.LAMBERT
            yield self._say(template, reason=escape(margin._inverse.obstacle), **words)
        else:
            steps = {x.name[0]: x for x in quantile.used_steps if x.is_Dummy}
            own = {letter: names.symbol(steps[letter]) for letter in "mx" if letter in steps}
            which = sentences.WHICH_ROOT[margin._inverse.branch()].format(**own)
            yield self._say(sentences.ONE_ROOT, root=own["x"], which=which, **words)
        yield self._block.equations({f"{cdf}^{{-1}}": quantile})
        yield self._block.also_labelled(f"F_{{{x}}}^{{-1}}" for x in twins)

    def _cdf(self) -> Iterator[str]:
        copula = self._copula
        cdf, levels = (
            copula._formula(()),
            [self._block.names.symbol(u, True) for u in copula._levels],
        )
        firsts = self._printed.twins.values()
        at = [f"{self._of('F', x)}^{{-1}}({u})" for x, u in zip(firsts, levels, strict=True)]
        words = {"levels": ", ".join(levels), "at": ", ".join(at), "first": at[0], "second": at[1]}
        has_cases = isinstance(cdf.result, sp.Piecewise) and not self._printed.is_exchangeable
        regions = sentences.TWO_REGIONS if copula.dimension == 2 else sentences.REGIONS
        yield self._say(sentences.SKLAR + regions * has_cases, **words)
        if copula.dimension > 2 and {"joint", "margins"} <= self._parts and self._is_implicit:
            # Nothing cancels at implicit quantiles, so the joint law need not be written again.
            times = (x.time for x in copula._quantiles[0])
            yield self._set("C", cdf.with_result(Named("H", *times)))
        else:
            yield self._by_symmetry("C", self._printed.shown(cdf))
        if self._printed.has_singular_curve:
            yield sentences.SINGULAR_MASS
            yield self._set("p_s", Formula((), copula.singular_mass()))
            yield self._say(sentences.SINGULAR, **words)
            yield self._set("C_s", copula._singular_formula())
        else:
            yield self._say(
                sentences.CONTINUOUS if copula.has_density else sentences.SINGULAR_PAIRS
            )

    def _density(self) -> Iterator[str]:
        copula = self._copula
        density = copula._formula(tuple(range(copula.dimension)))
        text = self._say(sentences.DENSITY, part="'s continuous part" * (not copula.has_density))
        named = [f"${self._block.names.symbol(x)}$" for x in density.used_steps if x.name[0] == "f"]
        if (
            "margins" in self._parts
            and self._is_implicit
            and len({*self._printed.twins.values()}) == 1
        ):
            slope = f"F_{{{copula.margins[copula.firms[0]]._tag}}}'"
            instants, densities, steps = copula._quantiles
            slopes = {f: Named(slope, x.time) for f, x in zip(densities, instants, strict=True)}
            density = Formula(density.arguments, density.result.xreplace(slopes), steps)
            named = []
        yield text + (self._say(sentences.DENSITIES, names=listed(named, "or")) if named else "")
        yield self._by_symmetry("c", self._printed.shown(density))
