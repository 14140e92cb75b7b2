"""The derivation of a model, as a fragment for `\\input` or as a whole document."""

from functools import partial
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.precision import mp
from markopula.codegen.verification import Audit, Check, Report, verifying
from markopula.codegen.verification.contract import DIGITS

from ...copulas.paragraphs import copula_paragraphs
from ...latex.document import (
    fragment,
    paragraph,
    verification_paragraph,
    whole_document,
    within_limits,
)
from ...latex.equations import EquationBlock
from ...latex.printer import Symbols
from ...latex.text import escape
from ...laws.base import TIME
from ...reference.semigroup import total
from ...symbolic.exponential import Instant
from ...symbolic.formulas import Formula
from ...verification.formulas import LABEL, formula_values, ordinary
from ...verification.parameters import Space
from . import diagram
from .base import StateModel
from .copula import ChainCopula
from .marginal import Marginal
from .process import Process
from .submodel import Submodel
from .transition import transitions

_KINDS = {
    "lambert": "a value of Lambert's $W$",
    "implicit": "implicit",
    "composite": "in nested radicals",
}


def derivation(
    model: StateModel,
    subject: ChainCopula | Marginal,
    *,
    document: bool = False,
    symbols: Symbols = None,
    label: str = "model",
    report: Report | None = None,
) -> str:
    """The model's formulas. A `document` adds the diagram, the state laws and any `report`."""
    process = model.rates()
    block = partial(EquationBlock, process.parameters, symbols, label)
    firms, states = (", ".join(map(escape, names)) for names in (model.firms, model.states))
    parts = [paragraph("Model", f"The firms are {firms}. The states are, from 0: {states}.")]
    if document and len(model.states) <= diagram.MOST_STATES:
        parts.append(diagram.tikz(process, model.states, block().expression))
    generator = block().matrix("Q", process.generator)
    parts.append(paragraph("Generator", f"The rates between the states are\n{generator}"))
    if document:

        def occupation() -> str:
            found = state_probabilities(process)
            return block().equations({f"p_{{{j}}}": x for j, x in enumerate(found)})

        text = "From the start, the probabilities of the states at time $t$ are\n"
        parts.append(paragraph("Transition probabilities", text + within_limits(occupation)))
    for firm, margin in margins_of(subject).items():
        text = f"For {escape(firm)}: {_about_quantile(margin)}.\n{margin.latex(symbols, label)}"
        parts.append(paragraph("Default time", text))
    if isinstance(subject, ChainCopula):
        parts += copula_paragraphs(subject, symbols, label)
    if not document:
        return fragment(parts)
    return whole_document(label, [*parts, verification_paragraph(report)] if report else parts)


def margins_of(subject: ChainCopula | Marginal) -> dict[str, Marginal]:
    return (
        subject.margins
        if isinstance(subject, ChainCopula)
        else {subject.submodel.names[0]: subject}
    )


def state_probabilities(process: Process) -> list[Formula]:
    laws = (transitions(process).law(process.start, {j: sp.S.One}) for j in process.states)
    return [Formula((TIME,), law.at(Instant(TIME))) for law in laws]


@verifying
def state_report(process: Process) -> Report:
    """The verification of `state_probabilities`."""
    formulas, whole = state_probabilities(process), Submodel(process, (), ())
    audit = Audit({f"p_{state}": partial(formula_values, x) for state, x in enumerate(formulas)})

    def reference(state: int, t: Any, /, **parameters: Any) -> Any:
        return total(whole.definition.at(parameters).state_at(t), [state])

    choices = Space(whole.free, list(whole.conditions.values())).design(whole.exit_rates)
    for parameters in ordinary(choices, whole.exit_rates):
        with mp.workdps(DIGITS):
            unit = whole.definition.at(parameters).unit
        times = [(float(t),) for t in unit * np.geomspace(1e-3, 1e2, 4)]
        for state, name in enumerate(audit.functions):
            audit.compare(Check(name, partial(reference, state), times, parameters))
    return audit.report(LABEL)


def _about_quantile(margin: Marginal) -> str:
    if margin.obstacle:
        return "it has no quantile function"
    return "the quantile is " + _KINDS.get(margin.kind, f"the root of a {margin.kind} equation")
