"""What the printers for other languages share."""

from typing import Any, ClassVar, NoReturn

import sympy as sp
from sympy.core.function import Application
from sympy.logic.boolalg import Boolean

from markopula.codegen.errors import LimitError
from markopula.derivations.symbolic.algebra.long_numbers import as_text
from markopula.derivations.symbolic.balls.evaluation import Cancelling
from markopula.derivations.symbolic.exact.implicit import PositiveRoot
from markopula.derivations.symbolic.exact.quadrature import OverTime, Quadrature
from markopula.derivations.symbolic.exact.special_functions import LogRatio
from markopula.derivations.symbolic.let import Deferred, Stepwise

# The kinds of node that can be exported. SymPy's printers would write some others as Python.
_PRINTED = (sp.Add, sp.Mul, sp.Pow, sp.Atom, sp.Tuple, Application, Boolean, sp.MatrixBase)


class Exporter:
    """A mixin for exporters, which goes before one of SymPy's printers among a class's bases.

    `templates` has the code of a function by its name. A `Lambda` fills two places in it, with its
    variable and its body.
    """

    templates: ClassVar[dict[str, str]]

    def __init__(self, formula: sp.Basic) -> None:
        super().__init__({"strict": True})  # type: ignore[call-arg]
        self.formula, self.names = formula, dict[sp.Basic, str]()
        for symbol in sorted(formula.atoms(sp.Symbol), key=lambda s: (s.is_Dummy, s.sort_key())):
            wish = symbol.name
            while self.name(wish) in self.names.values():
                wish += "0"
            self.names[symbol] = self.name(wish)

    def name(self, wish: str) -> str:
        """A name close to `wish` that the language cannot misread."""
        raise NotImplementedError

    def code(self) -> str:
        return self._print(self.formula)

    def _print(self, node: Any, **options: Any) -> str:
        if not isinstance(node, sp.Basic):
            return str(super()._print(node, **options))  # type: ignore[misc]
        if node in self.names:
            return self.names[node]
        if isinstance(node, PositiveRoot):
            return self._print(node.as_quantile())
        if isinstance(node, OverTime):
            return self._print(node.over_unit)
        if isinstance(node, Quadrature):
            if node.is_improper:
                raise LimitError(
                    f"an improper integral has no counterpart in {type(self).__name__}"
                )
            return self.filled("Quadrature", *node.args)
        if (kind := type(node).__name__) in self.templates:
            return self.filled(kind, *node.args)
        if isinstance(node, Cancelling | LogRatio):
            return f"({self._print(node.doit())})"
        if isinstance(node, Stepwise):
            raise LimitError("this number is too long to write out; export its evalf()")
        if isinstance(node, Deferred):
            function, *numbers = node.args
            given = zip(function.variables, numbers, strict=True)
            self.names |= {x: f"({self._print(number)})" for x, number in given}
            return f"({self._print(function.expr)})"
        is_own = hasattr(Exporter, method := f"_print_{kind}") or method in vars(type(self))
        if not (is_own or isinstance(node, _PRINTED)) or isinstance(node, sp.SingularityFunction):
            self._print_not_supported(node)
        if node.is_Rational:
            return self.number(node)
        return str(super()._print(node, **options))  # type: ignore[misc]

    def _print_not_supported(self, node: sp.Basic) -> NoReturn:
        raise LimitError(f"{type(node).__name__} has no counterpart in {type(self).__name__}")

    def number(self, value: sp.Rational) -> str:
        return as_text(value.p) + f"/{as_text(value.q)}" * bool(value.q > 1)

    def filled(self, kind: str, *arguments: sp.Basic) -> str:
        parts = ((*x.variables, x.expr) if isinstance(x, sp.Lambda) else (x,) for x in arguments)
        return self.templates[kind].format(*(self._print(x) for part in parts for x in part))

    def _print_Integral(self, integral: sp.Integral) -> str:
        *inner, (x, *ends) = integral.limits
        if len(ends) < 2:
            raise LimitError("an integral without bounds cannot be exported")
        body = sp.Integral(integral.function, *inner) if inner else integral.function
        return self.filled("Quadrature", sp.Lambda(x, body), *ends)
