"""The closed forms, limits and pages of a paper, each in a process of its own."""

import subprocess
import sys
from collections.abc import Callable

import sympy as sp
from timing import hardware, once

import markopula as mk

F = mk.families
k, u, v = sp.symbols("k u v", positive=True)


def freund(rate: object = "k") -> mk.Copula:
    return mk.two_firms(1, 1, rate, rate).copula()


def tau_and_xi(copula: mk.Copula) -> object:
    return copula.kendall_tau(), copula.chatterjee_xi()


def two_powers() -> object:
    copula = F.archimedean("t**-theta - t**theta")
    return (
        copula.cdf(u, v),
        copula.lower_tail(),
        copula.upper_tail(),
        copula.subs(theta=1).kendall_tau(),
    )


def franks_tau() -> object:
    (theta,) = (tau := F.frank().kendall_tau()).free_symbols
    return sp.series(tau, theta, 0, 5), sp.limit(tau, theta, sp.oo)


def rising_tau() -> object:
    copula = mk.two_firms("a", "b", "x", "y").copula()
    return mk.check(copula.kendall_tau().diff(copula.parameters["x"]) > 0)


RESULTS: dict[str, Callable[[], object]] = {
    "Freund's footrule": lambda: freund().spearman_footrule(),
    "Freund's xi at k = 4": lambda: freund(4).chatterjee_xi(),
    "Clayton's rho and footrule at 1": lambda: (
        F.clayton(1).spearman_rho(),
        F.clayton(1).spearman_footrule(),
    ),
    "Xi of AMH and of Nelsen 7": lambda: (F.amh().chatterjee_xi(), F.nelsen(7).chatterjee_xi()),
    "Tau and xi of a mixture": lambda: tau_and_xi(
        F.mixture([F.upper_frechet(), F.independence()], ["w", "1 - w"])
    ),
    "Tau and xi of Cuadras-Auge": lambda: tau_and_xi(
        F.from_cdf("min(u, v)**w*(u*v)**(1 - w)", domain={"w": (0, 1)})
    ),
    "A generator in two powers": two_powers,
    "The k of a given tau": lambda: freund().calibrate(kendall_tau="tau"),
    "Freund's series near independence": lambda: sp.series(freund().cdf(u, v), k, 1, 2),
    "Both limits": lambda: (freund().limit(k=0).spearman_rho(), freund().limit(k=sp.oo)),
    "Both tail orders": lambda: (freund().lower_tail_order(), freund().upper_tail_order()),
    "Frank's tau near 0 and at infinity": franks_tau,
    "The proof that tau rises": rising_tau,
    "A swap's page": lambda: mk.credit.cds(
        mk.two_firms("a", "b", "x", "y"), "A", rate="r", maturity=5, recovery="R"
    ).latex(),
    "Three exchangeable firms' pages": lambda: mk.exchangeable(3, "a", "d").latex(),
}
FLOATS: dict[str, Callable[[], object]] = {
    "float of xi, two_firms(1, 3, 5, 7)": lambda: float(
        mk.two_firms(1, 3, 5, 7).copula().chatterjee_xi()
    ),
    "float of its Gini gamma": lambda: float(mk.two_firms(1, 3, 5, 7).copula().gini_gamma()),
    "float of Clayton's xi": lambda: float(F.clayton(2.7).chatterjee_xi()),
    "float of BB7's xi": lambda: float(F.bb7(1.5, 2.5).chatterjee_xi()),
    "float of Nelsen 19's rho": lambda: float(F.nelsen(19, 2).spearman_rho()),
    "float of Student's rho": lambda: float(F.student(0.5, 4).spearman_rho()),
    "float of Student's xi": lambda: float(F.student(0.5, 4).chatterjee_xi()),
}


def main() -> int:
    if sys.argv[1:]:
        print(once((RESULTS | FLOATS)[sys.argv[1]])[0])
        return 0
    print(f"The results of a paper, seconds. {hardware()}\n")
    missed = False
    for names, target in ((RESULTS, 10), (FLOATS, 2)):
        for name in names:
            seconds = float(subprocess.check_output([sys.executable, __file__, name]))
            missed |= seconds > target
            print(f"{name:40}{seconds:6.2f}  target {target}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
