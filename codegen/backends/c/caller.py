"""The Python module with the usual interface, whose functions call compiled C."""

from dataclasses import replace

from ...graph import rebuilt, variable
from ...program import Domain, Function, Program, Routine, library, literal, reachable
from ...runtime.backends.for_c import _InC
from ..numpy_source import module_text
from ..statements import quoted
from .private import has_code, private_code
from .routines import called
from .source import is_in_c, prefix_for

# NumPy has vector code for these functions, whereas C's library takes one number at a time.
_ONE_BY_ONE = ("sin", "cos", "arctan")
# Row k of `draws` and of `out` starts at k * n, and n is a multiple of LANES.
_TRANSFORM = """

void transform(ptrdiff_t n, const double *draws, const double *parameters, double *out)
{{
    context ctx = {{0}};
    for (ptrdiff_t i = 0; i < n; i += BLOCK) {{
        const ptrdiff_t size = n - i < BLOCK ? n - i : (ptrdiff_t)BLOCK;
        double found[{count} * BLOCK];
        {call}
        for (int k = 0; k < {count}; k++)
            memcpy(out + k * n + i, found + k * BLOCK, size * sizeof *out);
    }}
    release(&ctx);
}}
"""


def generate(program: Program, stem: str) -> str:
    given: dict[Routine, str] = {}
    decorators: dict[Routine, str] = {}

    def through_c(made: Function) -> Function:
        if made.domain is Domain.SAMPLE:
            return replace(made, interior=_split(program, made.interior, decorators))
        if not made.interior.inputs or not is_in_c(made):
            return made
        target = f"{prefix_for(stem)}_{made.name}_strided"
        routine = replace(made.interior, outputs=library(_InC, literal(target)))
        given[program.entry(routine)] = f"_InC({quoted(target)}, {len(made.interior.outputs)})"
        return replace(made, interior=routine, boundary=None, precise=None)

    changed = replace(program, functions=list(map(through_c, program.functions)))
    return module_text(changed, "c", "for_c", given=given, decorators=decorators)


def _split(program: Program, sampler: Routine, decorators: dict[Routine, str]) -> Routine:
    """The sampler split in two where that pays, with the same draws in the same order.

    NumPy draws the random numbers, and C turns them into the sample.
    """
    calls = {x for x in sampler.nodes if x.op == "library" and sampler.inputs[1] in x.args}
    unpacked = {x.args[0] for x in sampler.nodes if x.op == "item"}
    draws = [x for x in sampler.nodes if (x.args[0] if x.op == "item" else x) in calls]
    inputs = {x: variable(f"draw{k}") for k, x in enumerate(draws, 1) if x not in unpacked}
    outputs = tuple(rebuilt(sampler.outputs, lambda x: x, dict(inputs)))
    summary = "A sample from its random numbers."
    transform = program.entry(Routine("transform", summary, tuple(inputs.values()), outputs))
    is_slower = any(n.op in _ONE_BY_ONE for x in reachable([transform]) for n in x.nodes)
    if is_slower or not has_code(transform) or set(outputs) <= set(transform.inputs):
        return sampler
    decorators[transform] = f"_built_on_use({_source(program, transform)!r}, {len(outputs)})"
    return replace(sampler, outputs=transform(*inputs))


def _source(program: Program, transform: Routine) -> str:
    private, routines, parameters = private_code(program, [transform])
    rows = (f"draws + {k} * n + i" for k in range(len(transform.inputs)))
    numbers = (f"parameters[{k}]" for k in range(len(parameters)))
    call = called(f"{routines[transform]}_block", ["&ctx", "size", *rows, *numbers, "found"])
    ending = _TRANSFORM.format(count=len(transform.outputs), call=call)
    return f"#include <stddef.h>\n{private}{ending}"
