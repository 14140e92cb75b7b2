"""A contract's figures as fast functions of its free parameters."""

from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from markopula.codegen.arrays import Array
from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.differentiation import NotDifferentiableError, rounding_bound
from markopula.codegen.errors import LimitError
from markopula.codegen.lowering import lower
from markopula.codegen.program import Domain, Function, Routine, in_long_double
from markopula.codegen.runtime import pointwise
from markopula.codegen.verification import Report

from ..parametric import Parametric
from ..symbolic.evaluation import Cancelling, is_costly

_FIGURE = """The contract's `{name}`.

Parameters
----------
**parameters : array_like
    The free parameters, by name.

Returns
-------
ndarray or float
"""


def figure_formula(contract: Parametric, figure: str) -> sp.Expr:
    def derive() -> sp.Expr:
        return getattr(contract, figure)().replace(Cancelling, lambda inner: inner)

    return contract.remembered(figure, derive)


class CompiledPrices(Compiled):
    """Each formula runs in long double, with a bound on its rounding error.

    Where that bound is too large, as where two rates meet, the contract is derived again exactly.
    """

    def __init__(self, contract: Any, backend: Backend, name: str) -> None:
        made = []
        for figure in contract.figures:
            with suppress(LimitError, NotDifferentiableError):
                if not is_costly(formula := figure_formula(contract, figure)):
                    node = lower(formula)
                    for key, x in ((figure, node), (f"{figure}_rounding", rounding_bound(node))):
                        routine = in_long_double(Routine(key, key.replace("_", " "), (), (x,)))
                        made.append(Function(key, routine.summary, Domain.NONE, routine))
        super().__init__(contract.program(made, outline=contract.outline()), backend, name=name)
        self._contract, self._name = contract, name
        for figure in contract.figures:
            vars(self)[figure] = function = partial(self._price, figure)
            function.__doc__ = _FIGURE.format(name=figure)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._contract, self.backend, self._name)

    def _price(self, figure: str, /, **parameters: ArrayLike) -> Array | float:
        exactly = partial(self._contract.exactly, figure)
        values = list(np.broadcast_arrays(*self.values(parameters).values(), np.nan))
        prices, doubtful = np.array(values.pop()), np.array(True)
        if hasattr(self.module, figure):
            functions = (getattr(self.module, figure + x) for x in ("", "_rounding"))
            prices, bound = (np.array(function(**parameters)) for function in functions)
            doubtful = ~(bound * np.finfo(np.longdouble).eps <= 3e-14 * np.abs(prices))
        doubtful = np.broadcast_to(doubtful, prices.shape)
        if doubtful.any():
            chosen = {k: x[doubtful] for k, x in zip(self.parameters, values, strict=True)}
            prices[doubtful] = pointwise(exactly, chosen)
        return prices[()]

    def _verified(self, thorough: bool) -> Report:
        """The generated file, and its fallback apart from it."""
        figures, module = self._contract.figures, vars(self.module)
        exact = [figure for figure in figures if figure not in module]
        functions = {figure: getattr(self, figure) for figure in figures} | module
        functions |= {f"exact_{x}": getattr(self, x) for x in figures if x in module}
        candidate = functions | {"backend": self.backend, "_EXACT": exact}
        return self._contract.verify_functions(candidate, thorough, self)  # type: ignore[no-any-return]
