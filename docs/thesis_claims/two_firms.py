"""Section 3.4, for rates in symbols."""

import markopula as mk

from .claim import Claim, power, regions, s, t, u, v, z


def general_claims() -> list[Claim]:
    model = mk.two_firms("a", "b", "x", "y")
    P, joint, (first, second) = (
        model.transition(t),
        model.cdf(t, s),
        (model.marginal(f) for f in "AB"),
    )
    early = (
        "1 - exp(-L*t) - b/(L-x)*exp(-x*t)*(1 - exp(-L*t)) - a/(L-y)*exp(-y*s)*(1 - exp((y-L)*t))"
    )
    late = (
        "1 - exp(-L*s) - a/(L-y)*exp(-y*s)*(1 - exp(-L*s)) - b/(L-x)*exp(-x*t)*(1 - exp((x-L)*s))"
    )
    weights = {"A": "(b/(L-x))", "B": "(a/(L-y))", "M": "(x/L)", "N": "(y/L)"}
    in_powers = "1 - B*exp(-y*s) + exp(-L*t)*(-1 + B*exp(-y*(s-t)) + A) - A*exp(-x*t)"
    mirrored = "1 - B*exp(-y*s) + exp(-L*s)*(-1 + A*exp(-x*(t-s)) + B) - A*exp(-x*t)"
    tau = (
        "1 - (2*A*(M-1)*(N+1) + A**2*(M-1)**2*(N+1) "
        "+ (M+1)*(B*(2 + B*(N-1))*(N-1) + 2*(N+1)))/((N+1)*(M+1))"
    )
    rho = (
        "((1+M)*(2+M)*(1+M+N)*(4*B*(-1+N) + 2*B**2*(-1+N)**2 + (1+N)*(2+N)) "
        "+ 2*A**2*(-1+M)**2*(1+N)*(B*(2+2*M-N)*(-1+N) + (2+N)*(1+M+N)) "
        "- 2*A*(-1+M)*(-2*(1+N)*(2+N)*(1+M+N) + B**2*(1+M)*(-1+N)**2*(M-2*(1+N)) "
        "+ 2*B*(-1+N)*(2*N*(1+N) + M**2*(2+N) + M*(2+N*(2+N)))))"
        "/((1+M)*(2+M)*(1+N)*(2+N)*(1+M+N))"
    )
    return [
        Claim("3.4, q01", P[0, 1], "a*(exp(-y*t) - exp(-L*t))/(L - y)"),
        Claim("3.4, q02", P[0, 2], "b*(exp(-x*t) - exp(-L*t))/(L - x)"),
        Claim("3.4, q13", P[1, 3], "1 - exp(-y*t)"),
        Claim("(3.1)", first.cdf(t), "1 - exp(-L*t) + b/(L-x)*(exp(-L*t) - exp(-x*t))"),
        Claim("(3.2)", second.cdf(t), "1 - exp(-L*t) + a/(L-y)*(exp(-L*t) - exp(-y*t))"),
        Claim(
            "3.4, joint law for t ≤ s",
            regions(joint)[0],
            early,
            ("(1 - exp(-L*t))", "(1 - exp((x-L)*t))"),
            t < s,
        ),
        Claim(
            "3.4, joint law for t > s",
            regions(joint)[1],
            late,
            ("(1 - exp(-L*s))", "(1 - exp((y-L)*s))"),
            t > s,
        ),
        Claim("(3.20)", first.in_powers(z), "1 - (1 - A)*z - A*z**M", where=z < 1, names=weights),
        Claim("(3.21)", second.in_powers(z), "1 - (1 - B)*z - B*z**N", where=z < 1, names=weights),
        Claim("(3.22)", regions(joint)[0], in_powers, where=t < s, names=weights),
        Claim("(3.23)", regions(joint)[1], mirrored, where=t > s, names=weights),
        Claim("3.4.2, general tau", model.copula().kendall_tau(), tau, names=weights),
        Claim("3.4.2, general rho", model.copula().spearman_rho(), rho, names=weights),
    ]


def ratio_claims() -> list[Claim]:
    double, triple, half = (
        mk.two_firms("a", "b", f"{r}*(a+b)", f"{r}*(a+b)") for r in ("2", "3", "1/2")
    )
    own, other = "sqrt(a**2 + 4*u*b*L)", "sqrt(b**2 + 4*v*a*L)"
    first, second = regions(double.copula().cdf(u, v))
    alpha = "(2*b/L)"
    return [
        Claim(
            "(3.8)",
            power(double, "A", u),
            "(-1 - b/L + sqrt(1 - 2*b/L + (b/L)**2 + 4*u*b/L))/(-2*b/L)",
        ),
        Claim(
            "3.4.1, case 4",
            power(half, "A", u, sum(half.parameters.values())),
            f"(-2*(1-{alpha})*(1-u) + {alpha}**2 + sqrt(4*(1-{alpha})*(1-u) + {alpha}**2))"
            f"/(2*(1-{alpha})**2)",
        ),
        Claim(
            "3.4.2, case 2, F_A",
            double.marginal("A").cdf(t),
            "(exp(-t*L) - 1)*(-a + (exp(-t*L) - 1)*b)/L",
        ),
        Claim("(3.25)", power(double, "A", u), f"(a + 2*b - {own})/(2*b)"),
        Claim("(3.26)", power(double, "B", v), f"(2*a + b - {other})/(2*a)"),
        Claim(
            "(3.27)",
            first,
            f"u + (a + 2*u*b - {own})/(2*a)*(2*a + b - {other})**2/(a + 2*b - {own})**2",
        ),
        Claim(
            "(3.28)",
            second,
            f"v + (2*v*a + b - {other})/(2*b)*(a + 2*b - {own})**2/(2*a + b - {other})**2",
        ),
        Claim(
            "3.4.2, case 3, F_A at n = 3",
            triple.marginal("A").cdf(t),
            "1 - exp(-t*L) - a*exp(-3*t*L)*(exp(-2*t*L) - 1)/(2*L)",
            ("a*exp(-3*t*L)*(exp(-2", "b*exp(-3*t*L)*(exp(2"),
        ),
    ]
