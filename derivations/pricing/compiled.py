"""A contract's figures as fast functions of its free parameters."""

from contextlib import suppress
from typing import Any

import sympy as sp

from markopula.codegen.backends import Backend
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import LimitError
from markopula.codegen.runtime import TOLERANCE

from ..parametric import Parametric
from ..symbolic.evaluation import Cancelling, is_costly
from ..symbolic.implicit import MatrixExponential
from ..verification.contracts import ROUNDING_UNIT


def figure_formula(contract: Parametric, figure: str) -> sp.Expr:
    def derive() -> sp.Expr:
        return getattr(contract, figure)().replace(Cancelling, lambda inner: inner)

    return contract.remembered(figure, derive)


class CompiledPrices(Compiled):
    """A figure that is an integral or a matrix exponential is derived again for each value."""

    def __init__(self, contract: Any, backend: Backend, name: str) -> None:
        made = []
        for figure in contract.figures:
            with suppress(LimitError):
                formula, words = figure_formula(contract, figure), figure.replace("_", " ")
                if not (is_costly(formula) or formula.has(MatrixExponential)):
                    bound = sp.Abs(formula, evaluate=False) * int(TOLERANCE / ROUNDING_UNIT)
                    about = f"A bound on the error of the {words}, in units of 2**-63."
                    made.append(contract.measure_function(figure, f"The {words}.", [formula]))
                    made.append(contract.measure_function(f"{figure}_rounding", about, [bound]))
        program = contract.program(made, outline=contract.outline())
        super().__init__(program, backend, contract.figures, name, contract)
        self._name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._origin, self.backend, self._name)
