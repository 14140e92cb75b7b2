"""Chapter 4: the copula at the quantiles of Taylor margins."""

import sympy as sp

import markopula as mk

from .claim import Claim, regions, s, t, u, v


def claims() -> list[Claim]:
    model, double = mk.two_firms("a", "b", "x", "y"), mk.two_firms("a", "a", "4*a", "4*a")
    first, second = (model.marginal(firm).cdf(t) for firm in "AB")
    early, late = regions(model.cdf(t, s))
    quadratic, own = (sp.series(x, t, 0, 3).removeO() for x in (first, double.marginal("A").cdf(t)))
    # The level of the quadratic at its printed root, which should be u.
    curve, root = "(-a**2 - a*b + b*x)", "(-a + sqrt(a**2 + 4*u*C))/(2*C)"
    level = quadratic.subs(t, Claim("", None, root, names={"C": curve}).read())
    approximate = double.taylor_approximation(2)
    error = double.subs(a=1).taylor_approximation(2).l1_error()
    powers = {"U": "(1 - sqrt(1 + 4*u))", "V": "(1 - sqrt(1 + 4*v))"}
    exact = "(-3 + sqrt(1+8*v))**2*(1 + 2*u - sqrt(1+8*u) + 2*u*(-3 + sqrt(1+8*u))*12"
    exact += "/(-3 + sqrt(1+8*v))**2)**2/(2*(-3 + sqrt(1+8*u))**2)"
    return [
        Claim(
            "(4.1)",
            first,
            "1 - exp(-L*t)*(x - a - b*exp(-(x - a + b)*t))/(x - L)",
            ("(x - a + b)", "(x - a - b)"),
        ),
        Claim(
            "(4.2)",
            second,
            "1 - exp(-L*t)*(y - b - a*exp(-(y - a + b)*t))/(y - L)",
            ("(y - a + b)", "(y - a - b)"),
        ),
        Claim(
            "(4.3)",
            early,
            "1 - ((x-a)*exp(-L*t) - b*exp(-x*t))/(x-L) "
            "- a*(exp(-y*t) - exp(-L*t))/(L-y)*exp(-y*(s-t))",
            where=t < s,
        ),
        Claim(
            "(4.4)",
            late,
            "1 - ((y-b)*exp(-L*t) - a*exp(-y*t))/(y-L) "
            "- b*(exp(-x*t) - exp(-L*t))/(L-x)*exp(-x*(s-t))",
            ("*t)", "*s)", "(s-t)", "(t-s)"),
            t > s,
        ),
        Claim("4.2, Taylor margin", quadratic, "t*(-a*(-1 + t*L) + t*b*x)"),
        Claim("(4.7), its level under that margin", level, "u"),
        Claim("4.2, the example's margin, with a = b", own, "a*t*(1 + a*t)"),
        Claim(
            "4.2, approximate copula",
            approximate.cdf(u, v),
            "(2 + exp(2*U) - 3*exp(U) + exp(2*V) - exp(2*V - U))/2",
            where=u < v,
            names=powers,
        ),
        Claim(
            "4.2, exact copula",
            regions(double.copula().cdf(u, v))[0],
            exact,
            ("*12/", "**2/", "**2)**2/", "**2)/"),
            u < v,
        ),
        Claim(
            "4.2, the error, to seven places",
            sp.Rational(f"{error:.7f}"),
            "956078/10**7",
        ),
    ]
