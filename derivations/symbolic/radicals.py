"""The root in [0, 1] of `P(x) = q`, in real radicals, for a polynomial P that rises from 0 to 1.

P is increasing on all of [0, 1], so that interval lies within one monotone branch of P. Which
branch it is follows from the signs of the coefficients and from where x = 1/2 lies, and does not
depend on q. Where symbols leave a sign open, the formula keeps a case for each.
"""

from collections.abc import Callable, Sequence
from math import lcm, prod

import sympy as sp

from .algebra.normal_forms import signs, tidy
from .steps import Steps

HIGHEST_DECOMPOSED_DEGREE = 64
_LARGEST_TRIAL_PRIME = 1000
_X, _Q = sp.Dummy("x"), sp.Dummy("q", positive=True)
_ENDS = sp.S.Zero, sp.S.One
_HALF, _THIRD = sp.Rational(1, 2), sp.Rational(1, 3)

Coefficients = Sequence[sp.Expr]


def components(coefficients: Coefficients) -> list[Coefficients] | None:
    """Polynomials of the same kind that radicals can invert and that compose to P, outer first.

    Coefficients are listed from the constant, which is zero, upwards.
    """
    if len(coefficients) - 1 > HIGHEST_DECOMPOSED_DEGREE:
        return None
    if _is_solvable(coefficients):
        return [coefficients]
    parts: list[Coefficients] = []
    low, high = _ENDS
    for part in reversed(sp.Poly(coefficients[::-1], _X, field=True).decompose()):
        stretched = part.as_expr().xreplace({_X: low + (high - low) * _X})
        low, high = (tidy(stretched.xreplace({_X: end})) for end in _ENDS)
        scaled = sp.Poly((stretched - low) / (high - low), _X)
        parts.append([tidy(c) for c in reversed(scaled.all_coeffs())])
    return parts[::-1] if all(map(_is_solvable, parts)) else None


def root(
    coefficients: Coefficients,
    q: sp.Expr,
    intermediates: Steps,
    inside: sp.Expr = _HALF,
    *,
    is_level: bool = True,
) -> sp.Expr:
    """The root of `P(x) = q` on the rising branch through the point `inside`.

    P has degree 4 at most, or is one that `components` returned. The named parts of the root go to
    `intermediates`. If q `is_level` it lies in (0, 1), which may rule out some cases.
    """
    *lower, leading = coefficients
    degree = len(lower)
    if degree == 1:
        return q / leading
    if degree == 2:
        intermediates.branches.append(_ranked("quadratic", _sign(leading)))
        return _quadratic(lower[1], leading, q)
    solve = {3: _cubic, 4: _quartic}.get(degree, _pure_power)
    shift, depressed = _depressed(coefficients)

    def branch(orientation: int) -> Callable[[], sp.Expr]:
        return lambda: (
            solve(_Depressed(depressed, shift + inside, orientation, q, intermediates, is_level))
            - shift
        )

    return _by_sign(
        leading,
        {
            0: lambda: root(lower, q, intermediates, inside, is_level=is_level),
            1: branch(1),
            -1: branch(-1),
        },
    )


def _is_solvable(coefficients: Coefficients) -> bool:
    if len(coefficients) <= 5:
        return True
    return 0 not in signs(coefficients[-1]) and not any(_depressed(coefficients)[1][1:-1])


def _depressed(coefficients: Coefficients) -> tuple[sp.Expr, list[sp.Expr]]:
    """The shift that removes P's second term, and the coefficients of `(P - q) / leading`.

    The coefficients are those in `z = x + shift`.
    """
    degree, leading = len(coefficients) - 1, coefficients[-1]
    shift = tidy(coefficients[-2] / (degree * leading))
    result = [
        tidy(
            sum(
                sp.binomial(n, k) * c * (-shift) ** (n - k)
                for n, c in enumerate(coefficients)
                if n >= k
            )
            / leading
        )
        for k in range(degree + 1)
    ]
    result[0] -= _Q / leading
    return shift, result


class _Depressed:
    """A depressed equation, its coefficients in terms of `_Q`, and the facts about its branch."""

    def __init__(
        self,
        coefficients: Coefficients,
        midpoint: sp.Expr,
        orientation: int,
        q: sp.Expr,
        intermediates: Steps,
        is_level: bool,
    ) -> None:
        self.coefficients, self.intermediates, self._q = coefficients, intermediates, q
        self.is_level = is_level
        # A point of the branch, and the sign of the monic polynomial's slope along it.
        self.midpoint, self.orientation = midpoint, orientation

    def named(self, letter: str, value: sp.Expr) -> sp.Expr:
        return self.intermediates.shorten(letter, self.at_level(value))

    def at_level(self, value: sp.Expr) -> sp.Expr:
        ends = [tidy(value.xreplace({_Q: end})) for end in _ENDS]
        return ends[0] + tidy(ends[1] - ends[0]) * self._q

    def signs_throughout(self, value: sp.Expr) -> frozenset[int]:
        """The signs of a linear function of q, over the range of q."""
        if not self.is_level and value.has(_Q):
            return frozenset({-1, 0, 1})
        ends = signs(value.xreplace({_Q: sp.S.Zero})) | signs(value.xreplace({_Q: sp.S.One}))
        return ends - {0} if ends in ({0, 1}, {0, -1}) else ends


def _sign(value: sp.Expr) -> sp.Expr:
    """The sign of a value that is not zero."""
    possible = signs(value) - {0}
    return sp.Integer(*possible) if len(possible) == 1 else sp.sign(tidy(value))


def _ranked(method: str, side: sp.Expr | int) -> str:
    """The name of the branch with the largest real root if `side` is 1, or the smallest if -1."""
    return {1: f"{method}, largest", -1: f"{method}, smallest"}.get(side, "by signs")


def _by_sign(value: sp.Expr, cases: dict[int, Callable[[], sp.Expr]]) -> sp.Expr:
    """The case for the sign of `value`, or a `Piecewise` over the signs that it may take."""
    possible = [sign for sign in cases if sign in signs(value)]
    if len(possible) == 1:
        return cases[possible[0]]()
    deciding = sp.Mul(*(f for f in sp.Mul.make_args(tidy(value)) if signs(f) != {1}))
    relations = {0: sp.Eq, 1: sp.Gt, -1: sp.Lt}
    pieces = [(cases[sign](), relations[sign](deciding, 0)) for sign in possible]
    return sp.Piecewise(*pieces[:-1], (pieces[-1][0], True))


def _quadratic(linear: sp.Expr, leading: sp.Expr, q: sp.Expr) -> sp.Expr:
    """The root of `linear x + leading x**2 = q` at which the slope is not negative."""
    scale = sp.denom(tidy(linear))
    scale = scale if signs(scale) == {1} else sp.S.One
    b, a = tidy(linear * scale), tidy(leading * scale)
    at_zero, slope = tidy(b**2 + 4 * a * scale * q.as_coeff_Add()[0]), tidy(4 * a * scale)
    content, _ = (at_zero + slope * _Q).as_content_primitive()
    square = sp.sqrt(content).as_coeff_Mul()[0]
    radical = square * sp.sqrt(at_zero / square**2 + slope / square**2 * q.as_coeff_Add()[1])
    if 0 in signs(a):
        return 2 * scale * q / (b + radical)
    return (b - radical) / (-2 * a) if signs(a) == {-1} else (radical - b) / (2 * a)


def _pure_power(equation: _Depressed) -> sp.Expr:
    """Solve `z**n + r = 0`. The slope vanishes at z = 0, so z keeps its sign along the branch."""
    side, degree = _sign(equation.midpoint), len(equation.coefficients) - 1
    equation.intermediates.branches.append("power")
    power = equation.at_level(-(side**degree) * equation.coefficients[0])
    return side * power ** sp.Rational(1, degree)


def _cubic(equation: _Depressed) -> sp.Expr:
    """Solve `z**3 + p z + r = 0`, by the triple-angle formulas after `z = 2 m y`."""
    (r, p, _, _), branches = equation.coefficients, equation.intermediates.branches

    def scaled(sign: int, side: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        m = sp.sqrt(tidy(sign * p / 3))
        name = equation.intermediates.shorten("m", m)
        return name, equation.named("w", -side * r / (2 * name**3)), -side * r / (2 * m**3)

    def monotone() -> sp.Expr:
        branches.append("cubic, only")
        m, w, _ = scaled(1, sp.S.One)
        return 2 * m * sp.sinh(sp.asinh(w) / 3)

    def outer() -> sp.Expr:
        side = _sign(equation.midpoint)
        branches.append(_ranked("cubic", side))
        m, w, level = scaled(-1, side)
        excess = equation.signs_throughout(level - 1)
        cases = [(sp.cos(sp.acos(w) / 3), w <= 1)] * (-1 in excess)
        cases += [(sp.cosh(sp.acosh(w) / 3), True)] * (1 in excess)
        return 2 * side * m * sp.Piecewise(*cases[:-1], (cases[-1][0], True))

    if equation.orientation < 0:
        # A monic cubic falls only between its two turning points.
        branches.append("cubic, middle")
        m, w, _ = scaled(-1, sp.S.NegativeOne)
        return 2 * m * sp.sin(sp.asin(w) / 3)
    return _by_sign(p, {0: lambda: _pure_power(equation), 1: monotone, -1: outer})


def _quartic(equation: _Depressed) -> sp.Expr:
    """Solve `z**4 + p z**2 + k z + r = 0`."""
    r, k, p, _, _ = equation.coefficients

    def biquadratic() -> sp.Expr:
        side = _sign(equation.midpoint)
        equation.intermediates.branches.append("biquadratic")
        inner = side * equation.orientation * sp.sqrt(equation.at_level(p**2 / 4 - r))
        return side * sp.sqrt(inner - p / 2)

    return _by_sign(k**2, {0: biquadratic, 1: lambda: _ferrari(equation)})


def _clearing(*coefficients: sp.Expr) -> sp.Expr:
    """The least whole number whose square, cube and so on clear these of numeric denominators."""
    scale = 1
    for degree, value in enumerate(coefficients, 2):
        below = tidy(value).as_content_primitive()[0].q
        primes = sp.factorint(below, limit=_LARGEST_TRIAL_PRIME)
        scale = lcm(scale, prod(p ** -(-k // degree) for p, k in primes.items()))
    return sp.Integer(scale)


def _ferrari(equation: _Depressed) -> sp.Expr:
    """Solve a quartic by Ferrari's two quadratics, from the resolvent's largest real root m > 0.

    With two real roots, one quadratic holds both: that on the side opposite to the sign of k.
    With four, one holds the lower two and one the upper two. Within its quadratic, a root on a
    rising branch is the larger.
    """
    r, k, p, _, _ = equation.coefficients
    intermediates, orientation = equation.intermediates, equation.orientation
    # The resolvent is y**3 + 3 g y - 2 h = 0 in y = scale (m / 2 + p / 3).
    g, h = -(p**2) / 36 - r / 3, p**3 / 216 - p * r / 6 + k**2 / 16
    scale = _clearing(g, h)
    g, h = scale**2 * g, scale**3 * h
    g_name, h_name = equation.named("d", g), equation.named("h", h)
    discriminant = intermediates.name("Delta", g_name**3 + h_name**2)

    def from_resolvent(y: sp.Expr, side: sp.Expr) -> sp.Expr:
        m = intermediates.name("m", 2 * y / scale - 2 * p / 3, positive=True)
        rest = -2 * p - m - tidy(2 * side * k) / sp.sqrt(m)
        return (side * sp.sqrt(m) + orientation * sp.sqrt(rest)) / 2

    def two_real() -> sp.Expr:
        possible = equation.signs_throughout(h)
        sign = sp.Integer(*possible) if len(possible) == 1 else sp.sign(h_name)
        size = sign * h_name if sign.is_number else sp.Abs(h_name)
        w = intermediates.name("w", (size + sp.sqrt(discriminant)) ** _THIRD, positive=True)
        partner = -g_name / w
        if equation.is_level and all(tidy(x.xreplace({_Q: sp.S.Zero})) == 0 for x in (g, h)):
            # A triple root makes that quotient 0 / 0 at q = 0, so write it as a cube root too.
            side = -_sign(g.xreplace({_Q: sp.S.One}))
            partner = side * (side * (size - sp.sqrt(discriminant))) ** _THIRD
        return from_resolvent(sign * (w + partner), -_sign(k))

    def two_or_four_real() -> sp.Expr:
        # The middle turning point lies between the points of inflection, and the others outside.
        side = _sign(equation.midpoint - orientation * sp.sqrt(tidy(-p / 6)))
        angle = sp.acos(h_name / (-g_name) ** sp.Rational(3, 2))
        four_real = from_resolvent(2 * sp.sqrt(-g_name) * sp.cos(angle / 3), side)
        return sp.Piecewise((four_real, discriminant <= 0), (two_real(), True))

    turning = 8 * p**3 + 27 * k**2
    if -1 not in signs(turning):
        intermediates.branches.append(_ranked("quartic", orientation))
        return two_real()
    intermediates.branches.append("quartic, three turns" if signs(turning) == {-1} else "by signs")
    return _by_sign(turning, {-1: two_or_four_real, 0: two_real, 1: two_real})
