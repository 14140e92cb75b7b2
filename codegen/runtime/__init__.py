"""The code that generated modules carry with them.

A generated module imports none of this. `backends.library` copies into it the definitions that it
uses, so at their top these files import only NumPy, numba, the standard library and each other. A
few functions load SciPy or Dask when they are called. The files become one namespace, which users'
parameters share, so every name starts with an underscore.

A kernel calls one of them through `program.library`. The package itself uses those named here.
"""

from collections.abc import Callable
from typing import Any

from .arithmetic import precise
from .calling import arguments, frames, measures
from .chains import chain, chain_laws, sparse, varying
from .counts import factor_counts, hawkes, student_counts
from .integrals import quadrature

DOMAINS = {name: x for name, x in vars(arguments).items() if isinstance(x, arguments._Domain)}
Assumed = arguments._Assumed
Range = arguments._Range
FIRST_EDGES, MOST_DOUBT, RULE = quadrature._FIRST_EDGES, quadrature._MOST_DOUBT, quadrature._RULE
TOLERANCE, ARGUMENT_TOLERANCE = precise._TOLERANCE, precise._ARGUMENT_TOLERANCE
RULE_ERROR = quadrature._RULE_ERROR
# The function that makes a stack of chains, and those that take one.
STACKED = [
    x.__name__
    for x in (
        chain._chain,
        chain_laws._law,
        chain_laws._weigh,
        varying._transition,
        varying._count_law,
    )
]
dense_chain, sparse_chain = chain._one_chain, sparse._sparse_chain
chain_counts = varying._count_law
counts_from_sums = factor_counts._counts_from_sums
factor_law = factor_counts._factor_law
hawkes_law = hawkes._hawkes_law
student_law, student_levels = student_counts._student_law, student_counts._student_levels
frame_of, in_memory, label_places = frames._Frame.of, frames._in_memory, frames._places
pointwise = measures._pointwise
random_generator = arguments._generator
sample_size = arguments._sample_size
whole_number = arguments._whole


def jit(function: Callable[..., Any]) -> Any:
    """The function as numba compiles it on its first call, with its machine code cached."""
    from .backends import for_numba

    return for_numba._compiled(function, function.__name__, function.__module__)


def has_jit() -> bool:
    import numba

    return not numba.config.DISABLE_JIT
