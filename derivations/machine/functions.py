"""The functions of a copula's module, from its forms."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from markopula.codegen.graph import ONE, Node, exp, maximum, minimum, variable
from markopula.codegen.program import Domain, Function, Routine, in_long_double
from markopula.codegen.special import Level
from markopula.derivations.machine.draws import SAMPLE_INPUTS, Draws
from markopula.derivations.machine.forms import Forms, ManyForms, inside
from markopula.derivations.machine.margin import function

SUMMARIES = {
    "cdf": "The copula.",
    "pdf": "The density of the copula's continuous part.",
    "logpdf": "The logarithm of pdf, also where pdf underflows.",
    "hfunc1": "dC/du, which is P(V <= v | U = u).",
    "hfunc2": "dC/dv, which is P(U <= u | V = v).",
    "hinv1": "The inverse of hfunc1 in v.",
    "hinv2": "The inverse of hfunc2 in u.",
    "rvs": "A sample of the copula, one draw a row. rng is a seed or a numpy Generator.",
}


def _unit(value: Node, *bounds: Node) -> Node:
    return minimum(maximum(value, 0), *bounds or (ONE,))


def _function(name: str, inputs: tuple[Node, ...], interior: Node, boundary: Node) -> Function:
    made = function(name, SUMMARIES[name], Domain.DEEP_PROBABILITY, inputs, interior, boundary)
    return replace(made, boundary=made.boundary and in_long_double(made.boundary))


def _sampler(levels: Sequence[Level]) -> Function:
    columns = tuple(_unit(level.p) for level in levels)
    return Function(
        "rvs",
        SUMMARIES["rvs"],
        Domain.SAMPLE,
        Routine("rvs", SUMMARIES["rvs"], SAMPLE_INPUTS, columns),
    )


def level_variables(count: int) -> tuple[Node, ...]:
    return tuple(map(variable, "uv" if count == 2 else (f"u{k + 1}" for k in range(count))))


def functions(forms: Forms | ManyForms, count: int) -> list[Function]:
    inputs = level_variables(count)
    levels, draws = list(map(Level.of, inputs)), Draws()
    if not isinstance(forms, Forms):
        near = list(map(inside, levels))
        inner, outer = forms.log_pdf(*levels), forms.log_pdf(*near)
        return [
            _function("cdf", inputs, *(_unit(forms.cdf(*at), *inputs) for at in (levels, near))),
            _function("pdf", inputs, exp(inner), exp(outer)),
            _function("logpdf", inputs, inner, outer),
            _sampler(forms.sample(count, draws)),
        ]
    u, v = levels
    values: dict[str, Callable[[Forms], Node]] = {
        "cdf": lambda f: _unit(f.cdf(u, v), *inputs),
        "pdf": lambda f: f.pdf(u, v),
        "logpdf": lambda f: f.log_pdf(u, v),
        "hfunc1": lambda f: _unit(f.conditional(u, v).p),
        "hfunc2": lambda f: _unit(f.swapped().conditional(v, u).p),
        "hinv1": lambda f: _unit(f.inverse(u, v).p),
        "hinv2": lambda f: _unit(f.swapped().inverse(v, u).p),
    }
    found = [
        _function(name, inputs, value(forms), value(forms.closed()))
        for name, value in values.items()
    ]
    return [*found, _sampler(forms.sample(count, draws))]
