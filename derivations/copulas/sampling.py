"""Draws of a copula, with some of its variables given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.precision import exclusive
from markopula.codegen.runtime import sample_size

from ..data.frames import place_of
from ..symbolic.parsing import real_number
from .kernels.functions import INVERSE, kernel_functions, transform

if TYPE_CHECKING:
    from .copula import Copula


def sample(
    copula: Copula,
    size: int,
    rng: np.random.Generator,
    given: Mapping[Any, Any],
    parameters: Mapping[str, float],
) -> Array:
    """Draw from a copula. With variables given, the inverse Rosenblatt transform draws the rest."""
    copula._refuse_if_wide()
    known, size = _read(copula, given), sample_size(size, copula.dimension)
    if not known:
        return np.asarray(compiled_function(copula, "rvs")(size, rng, **parameters))
    order = (*known, *(k for k in range(copula.dimension) if k not in known))
    levels = np.maximum(rng.random((size, copula.dimension)), 2.0**-54)
    levels[:, : len(known)] = list(known.values())
    if copula.dimension > 2:
        levels = _completion(copula._of_variables(order), len(known))(levels, **parameters)
    else:
        pair = levels.T[:: -1 if order[0] else 1]
        levels[:, 1] = compiled_function(copula, f"hinv{order[0] + 1}")(*pair, **parameters)
    if np.isnan(levels).any():
        raise ArgumentError("the copula has no law given those values")
    return np.asarray(levels[:, np.argsort(order)])


def _read(copula: Copula, given: Mapping[Any, Any]) -> dict[int, float]:
    if not hasattr(given, "items"):
        raise ArgumentError("given must be a dictionary from variables to their levels")
    known = {}
    for key, value in given.items():
        number = place_of(key, copula.labels, copula.dimension, "variable")
        known[number] = real_number(value, "a given level")
    if len(known) < len(given) or len(known) == copula.dimension:
        raise ArgumentError("give each variable at most once, and leave one or more to draw")
    if not all(0 < level < 1 for level in known.values()):
        raise ArgumentError("a given level must lie strictly between 0 and 1")
    return dict(sorted(known.items()))


@exclusive
def compiled_function(copula: Copula, name: str) -> Callable[..., Any]:
    """One of the kernel's functions, in NumPy."""

    def compiled() -> Compiled:
        made = [x for x in kernel_functions(copula._kernel(), copula.dimension) if x.name == name]
        return Compiled(copula._program(made), "numpy")

    return getattr(copula._remembered(("draws", name), compiled), name)  # type: ignore[no-any-return]


@exclusive
def _completion(copula: Copula, known: int) -> Callable[..., Any]:
    """A function that keeps the first `known` columns, and inverts the others' conditional cdfs."""
    if not copula._has_conditionals:
        raise LimitError("this copula has no conditional laws above two variables")

    def compiled() -> Compiled:
        kernel = copula._many_kernel()
        made = transform(kernel, copula.dimension, INVERSE, partial(kernel.inverses, known=known))
        return Compiled(copula._program([made]), "numpy")

    return copula._remembered(("draws", known), compiled).inverse_rosenblatt  # type: ignore[no-any-return]
