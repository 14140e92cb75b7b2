"""Formulas in R, for vectors as well as numbers."""

import re
from typing import ClassVar

import sympy as sp
from sympy.printing.rcode import RCodePrinter

from markopula.derivations.symbolic.balls.cuts import switches
from markopula.derivations.symbolic.balls.evaluation import with_exponent
from markopula.derivations.symbolic.exact.implicit import Quantile
from markopula.derivations.symbolic.exact.quadrature import Quadrature
from markopula.derivations.symbolic.writing_out import written_out

from .printer import Exporter

_INTEGRAL = "integrate({}, {}, {}, rel.tol = 1e-10, abs.tol = 1e-13, subdivisions = 1000L)$value"
# The search runs in log t, so that a root of any size has its digits.
_ROOT = 'exp(uniroot(function(.z) {}, c(-1, 1), extendInt = "upX", tol = 1e-14)$root)'
_EXPINT = "exp(-.x)/(1 + .x)*" + _INTEGRAL.format(
    "function(.s) exp((1 - .n)*.s/(1 + .x) - .x*expm1(.s/(1 + .x)))", 0, "Inf"
)
_LOWER_GAMMA = (
    "(if (.x >= 0) exp(lgamma(.a) + pgamma(.x, .a, log.p = TRUE)) else .x^.a*"
    + _INTEGRAL.format("function(.t) .t^(.a - 1)*exp(-.x*.t)", 0, 1)
    + ")"
)
# R's `beta` takes no negative argument. Where two poles cancel, this one is reflected off them.
_BETA = (
    "(function(.a, .b, .l = min(.a, .b), .h = max(.a, .b)) if (.l > 0) beta(.a, .b) else "
    "if (.h > 0 && .a + .b <= 0 && .a %% 1 == 0 && .b %% 1 == 0) "
    "(-1)^.h*beta(1 - .a - .b, .h) else "
    "(-1)^sum(floor(pmin(c(.a, .b, .a + .b), 0)))*exp(lgamma(.a) + lgamma(.b) - lgamma(.a + .b)))"
)
# These templates take one number at a time, and not vectors.
_ON_NUMBERS = {
    "Quantile": "(function(.p, .f) ifelse(.p <= 0, 0, ifelse(.p >= 1, Inf, "
    + _ROOT.format(".f(exp(.z)) - .p")
    + ")))({0}, function({1}) {2})",
    "Quadrature": _INTEGRAL.format("Vectorize(function({0}) {1})", "{2}", "{3}"),
    # The panels shrink towards the ends, where a short case or a spike could hide.
    "Quadrature in panels": "(function(.f, .x) sum(mapply(function(.a, .b) "
    + _INTEGRAL.format(".f", ".a", ".b")
    + ", .x[-length(.x)], .x[-1])))(Vectorize(function({0}) {1}), "
    + "{2} + ({3} - ({2}))*c(0, 10^(-16:-1), 2:8/10, 1 - 10^(-1:-4), 1))",
    "MatrixExponential": "as.numeric({0} %*% Matrix::expm(({3})*{1}) %*% {2})",
    "Debye": "(function(.x) ifelse(.x == 0, 1, {0}/.x^{0}*"
    + _INTEGRAL.format("function(.t) .t^{0}/expm1(.t)", 0, ".x")
    + "))({1})",
    "expint": f"(function(.n, .x) {_EXPINT})({{0}}, {{1}})",
    "lowergamma": f"(function(.a, .x) {_LOWER_GAMMA})({{0}}, {{1}})",
    "uppergamma": f"(function(.a, .x, .n = 1 - .a) if (.a <= 0) .x^.a*{_EXPINT} else "
    f"if (.x < 0) gamma(.a) - {_LOWER_GAMMA} else "
    "exp(lgamma(.a) + pgamma(.x, .a, lower.tail = FALSE, log.p = TRUE)))({0}, {1})",
    "beta": _BETA + "({0}, {1})",
    # R's `choose` rounds its arguments.
    "binomial": "(function(.n, .k) if (.n %% 1 == 0 && .k %% 1 == 0) choose(.n, .k) else "
    f"1/((.n + 1)*{_BETA}(.k + 1, .n - .k + 1)))({{0}}, {{1}})",
    "polylog": "(function(.n, .x) .x/gamma(.n)*"
    + _INTEGRAL.format("function(.t) .t^(.n - 1)/(exp(.t) - .x)", 0, "Inf")
    + ")({0}, {1})",
    "ITE": "ifelse({0}, {1}, {2})",
}
# Lambert's W by branch, from equations that rise with a positive unknown.
_LAMBERT = {
    "LambertW -1": "(function(.x) -1 - ifelse(.x <= -exp(-1), 0, "
    + _ROOT.format("exp(.z) - log1p(exp(.z)) + 1 + log(-.x)")
    + "))({0})",
    "LambertW 0": "(function(.x) ifelse(.x == 0, 0, ifelse(.x <= -exp(-1), -1, sign(.x)*"
    + _ROOT.format("ifelse(.x < 0 & .z > 0, .z - 1, .z + sign(.x)*exp(.z)) - log(abs(.x))")
    + ")))({0})",
}
_RECIPROCALS = {"cot": "tan", "sec": "cos", "csc": "sin"}
_RECIPROCALS |= {f"{x}h": f"{y}h" for x, y in _RECIPROCALS.items()}
_ON_VECTORS = {
    "StudentCdf": "pt({0}, {1})",
    "StudentQuantile": "qt({0}, {1})",
    "erf": "(function(.x) ifelse(abs(.x) < 1e-8, 2*.x/sqrt(pi), sign(.x)*pgamma(.x^2, 0.5)))({0})",
    "erfc": "(2*pnorm(-sqrt(2)*({0})))",
    # This template also gets 1 + x and 1 - x, which keep the digits near the ends.
    "erfinv": "(function(.x, .l, .h, .s = pi*.x^2) ifelse(abs(.x) < 1e-3, "
    "sqrt(pi)/2*.x*(1 + .s/12 + 7*.s^2/480), -sign(.x)*qnorm(pmin(.l, .h)/2)/sqrt(2)))"
    "({0}, {1}, {2})",
    "erfcinv": "(-qnorm(({0})/2)/sqrt(2))",
    "polygamma": "psigamma({1}, {0})",
    "loggamma": "(function(.x) ifelse(.x < 0, NaN, lgamma(.x)))({0})",
    "Heaviside": "(function(.x) (.x > 0) + (.x == 0)*({1}))({0})",
    "re": "Re({0})",
    "im": "Im({0})",
    **{x: f"(1/{y}({{0}}))" for x, y in _RECIPROCALS.items()},
    **{f"a{x}": f"a{y}(1/({{0}}))" for x, y in _RECIPROCALS.items()},
}
_OPERATIONS = sp.Add, sp.Mul, sp.Pow, sp.Rel, sp.And, sp.Or, sp.Not
_EXACT_IN_DOUBLES = 2**53
# Larger coefficients are drawn out of a sum.
_LARGEST_COEFFICIENT = 10**100


class R(Exporter, RCodePrinter):  # type: ignore[misc]
    templates: ClassVar[dict[str, str]] = {
        **_ON_NUMBERS,
        **_LAMBERT,
        **_ON_VECTORS,
        "EulerGamma": "(-digamma(1))",
        "Infinity": "Inf",
        "NegativeInfinity": "-Inf",
        "NaN": "NaN",
        "BooleanTrue": "TRUE",
        "BooleanFalse": "FALSE",
    }

    def name(self, wish: str) -> str:
        plain = re.sub(r"\W", "_", wish, flags=re.ASCII)
        is_free = plain[:1].isalpha() and plain not in (*self.reserved_words, "pi", "in")
        return plain if is_free else f"p_{plain}"

    def code(self) -> str:
        """The formula in R. If part of it takes no vectors, it is mapped over them point by point.

        Roots and integrals are default arguments of it, so R works each out once, and only if used.
        """
        formula, free = _in_range(written_out(self.formula)), self.formula.free_symbols
        nodes = list(dict.fromkeys(sp.postorder_traversal(formula)))
        kinds = {type(x).__name__ for x in nodes if x.args and not isinstance(x, _OPERATIONS)}
        if not free or kinds <= {*_ON_VECTORS, *self.known_functions} - {*_ON_NUMBERS}:
            return self._print(formula)
        given, shared = sorted(self.names[x] for x in free), list[str]()
        for node in nodes:
            if isinstance(node, Quantile | Quadrature) and node.free_symbols <= free:
                name = f".k{len(shared) + 1}"
                shared.append(f"{name} = {self._print(node)}")
                self.names[node] = name
        call = f"function({', '.join(given + shared)}) {self._print(formula)}, {', '.join(given)}"
        if formula.is_Matrix:
            return f"drop(simplify2array(Map({call})))"
        return f"as.numeric(Map({call}))"

    def filled(self, kind: str, *arguments: sp.Basic) -> str:
        if kind == "Quadrature" and all(x.is_finite for x in arguments[1:3]):
            (x,), body = arguments[0].args
            divides = any(y.base == x and y.exp.is_negative for y in body.atoms(sp.Pow))
            kind += " in panels" if divides or switches(body) else ""
        if kind == "erfinv":
            arguments += (sp.expand_mul(1 + arguments[0]), sp.expand_mul(1 - arguments[0]))
        return super().filled(kind, *arguments)

    def number(self, value: sp.Rational) -> str:
        if max(abs(value.p), value.q) <= _EXACT_IN_DOUBLES:
            return super().number(value)
        return str(sp.Float(value, 20))

    def _print_NumberSymbol(self, number: sp.Expr) -> str:
        return str(number.evalf(20)) if number.is_real else self._print_not_supported(number)

    _print_Catalan = _print_GoldenRatio = _print_TribonacciConstant = _print_NumberSymbol
    _print_ComplexRootOf = _print_ImaginaryUnit = _print_NumberSymbol

    def _print_log(self, node: sp.log) -> str:
        """A logarithm, with the largest exponent drawn out of a sum so that no term overflows."""
        factors, exponents = zip(*map(with_exponent, sp.Add.make_args(node.args[0])), strict=True)
        if not any(x.free_symbols for x in exponents):
            return f"log({self._print(node.args[0])})"
        names = [f".e{k + 1}" for k in range(len(factors))]
        terms = (f"({self._print(c)})*exp({x} - .m)" for c, x in zip(factors, names, strict=True))
        head = f"function({', '.join(names)}, .m = pmax({', '.join(names)}))"
        return f"({head} .m + log({' + '.join(terms)}))({', '.join(map(self._print, exponents))})"

    def _print_LambertW(self, node: sp.Expr) -> str:
        x, branch = (*node.args, 0)[:2]
        return self.filled(f"LambertW {branch}", x)

    def _print_Piecewise(self, node: sp.Piecewise) -> str:
        """Cases as `ifelse`, or as one flat `switch`, since R's parser allows little nesting."""
        cases = [*node.args, *[(sp.nan, sp.true)] * (node.args[-1][1] is not sp.true)]
        values, conditions = ([self._print(x) for x in side] for side in zip(*cases, strict=True))
        if len(cases) == 2:
            text = f"ifelse({conditions[0]}, {values[0]}, {values[1]})"
        else:
            text = f"switch(match(TRUE, c({', '.join(conditions)})), {', '.join(values)})"
        # R works out cases and conditions that it does not use, and would warn of their roots.
        return f"suppressWarnings({text})" if "sqrt(" in text else text

    def _print_ImmutableDenseMatrix(self, matrix: sp.Matrix) -> str:
        return f"matrix(c({', '.join(map(self._print, matrix))}), {matrix.rows}, byrow = TRUE)"

    def _print_Min(self, node: sp.Expr) -> str:
        return f"p{type(node).__name__.lower()}({', '.join(map(self._print, node.args))})"

    _print_Max = _print_Min


def _in_range(formula: sp.Basic) -> sp.Basic:
    """The formula with huge coefficients drawn out of its sums, so that no part overflows."""

    def largest(node: sp.Basic) -> sp.Expr:
        return max(abs(x.as_coeff_Mul()[0]) for x in node.args) if node.is_Add else sp.S.One

    def scaled(total: sp.Expr) -> sp.Expr:
        size = largest(total)
        return sp.Mul(size, sp.Add(*(x / size for x in total.args)), evaluate=False)

    return formula.replace(lambda x: _LARGEST_COEFFICIENT < largest(x) < sp.oo, scaled)
