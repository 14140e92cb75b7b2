"""Section 3.5."""

from itertools import permutations, product
from typing import Any

import sympy as sp

import markopula as mk
from markopula.derivations.models.markov.printed import Printed

from .claim import Claim, example, power, r, regions, s, t, u, v, z

_OTHERS = {"A": "B+C", "B": "A+C", "C": "A+B"}
# In the order of the thesis's numbers.
_STATES = ("none", "A", "B", "C", "A+B", "A+C", "B+C", "A+B+C")
_ORDERS = ["".join(order) for order in permutations("ABC")]
_X, _Y, _Z = _POWERS = sp.symbols("x y z", positive=True)


def _general() -> mk.Chain:
    """With the thesis's names for the rates: a_i0, a_ij, and a_i4 after both other firms."""
    number = {"A": 1, "B": 2, "C": 3}
    jumps = {
        firm: {x: f"a{number[firm]}{number.get(x, 4)}" for x in (*both.split("+"), both)}
        for firm, both in _OTHERS.items()
    }
    return mk.contagion({firm: f"a{k}0" for firm, k in number.items()}, jumps)


def _partly(base: Any, jump: Any) -> mk.Chain:
    """Section 3.5.2: only the first default changes the rates."""
    jumps = {f: {o[0]: jump, o[2]: jump, o: f"-({jump})"} for f, o in _OTHERS.items()}
    return mk.contagion(dict(zip("ABC", base, strict=True)), jumps)


def _copula_in_powers(model: mk.Chain) -> dict[str, tuple[sp.Expr, sp.Expr]]:
    """By the order of the times: the copula in x, y and z alone, and as we print it."""
    formula = model.copula()._formula(())
    named = {x.name: x for x in formula.used_steps}
    powers = {named[f"x_{firm}"]: x for firm, x in zip("ABC", _POWERS, strict=True)}
    laws = (model.marginal(f).polynomial(x).as_expr() for f, x in zip("ABC", _POWERS, strict=True))
    alone = powers | dict(zip(formula.arguments, laws, strict=True))

    def piece(order: str) -> sp.Expr:
        levels = [sp.Rational(order.index(firm) + 1, 4) for firm in "ABC"]
        at = dict(zip(formula.arguments, levels, strict=True))
        at |= {x: 1 - level for x, level in zip(powers, levels, strict=True)}
        return next(x for x, condition in formula.result.args if condition.xreplace(at))

    return {order: (piece(order).xreplace(alone), piece(order)) for order in _ORDERS}


def general_claims() -> list[Claim]:
    model, times = _general(), {"0": 0, "t": t, "s": s, "z": z}
    places, gap = [model.states.index(x) for x in _STATES], sp.Symbol("gap", positive=True)
    matrix = model.transition(gap)
    names = {
        f"q{i}{j}_{a}{b}": matrix[places[i], places[j]].xreplace({gap: times[b] - times[a]})
        for i, j, (a, b) in product(range(8), range(8), permutations(times, 2))
        if matrix[places[i], places[j]] != 0 and b != "0"
    }
    names |= {f"L{i}": -model.generator[k, k] for i, k in enumerate(places)}
    # With the times in the order 1, 2, 3. The first default leads to state i, and then to j or k.
    law = (
        "q07_0{1} + q0{i}_0{1}*q{i}7_{1}{2} + q0{j}_0{1}*q{j}7_{1}{2} + q0{k}_0{1}*q{k}7_{1}{2} "
        "+ q0{i}_0{1}*q{i}{via}_{1}{2}*q{via}7_{2}{3} "
        "+ q0{via}_0{1}*q{via}{via}_{1}{2}*q{last}7_{2}{3}"
    )
    states = {
        "tsz": "14544",
        "tzs": "14554",
        "stz": "24644",
        "szt": "24666",
        "zts": "35655",
        "zst": "35666",
    }
    claims = []
    for (order, digits), piece in zip(states.items(), regions(model.cdf(t, s, z)), strict=True):
        text = law.format(
            "", *order, **dict(zip(("i", "j", "k", "via", "last"), digits, strict=True))
        )
        first, second, third = (times[x] for x in order)
        where = (first < second) & (second < third)
        repair = ("q47_zs", "q57_zs") * (order == "tzs")
        claims.append(
            Claim(f"3.5, joint law for {' ≤ '.join(order)}", piece, text, repair, where, names)
        )
    for j in (1, 2, 3):
        text = f"a{j}0*(exp(-L0*t) - exp(-L{j}*t))/(L{j} - L0)"
        claims.append(Claim(f"3.5, q0{j}", names[f"q0{j}_0t"], text, names=names))
    for firm, dead in {"A": "1457", "B": "2467", "C": "3567"}.items():
        text = " + ".join(f"q0{j}_0t" for j in dead)
        claims.append(Claim(f"3.5, F_{firm}", model.marginal(firm).cdf(t), text, names=names))
    return claims


def special_claims() -> list[Claim]:
    free, partly = mk.contagion({"A": "p", "B": "q", "C": "r"}), _partly("pqr", "a")
    joint = "(1 - exp(-p*t))*(1 - exp(-q*s))*(1 - exp(-r*z))"
    claims = [
        Claim("3.5.1, joint law", free.cdf(t, s, z), joint),
        Claim("3.5.1, C", free.copula().cdf(u, v, r), "u*v*r"),
    ]
    a, *ratios = sp.symbols("a k l m", positive=True)
    rates = sp.symbols("p q r", positive=True)
    solved = sp.solve([a + x - k * sum(rates) for x, k in zip(rates, ratios, strict=True)], rates)
    rows = {
        "A": ("p", "q + r", "-a - 2*a*k + a*l + a*m", "2 + l + m - 2*k", ()),
        "B": ("q", "p + r", "-a + a*k - 2*a*l + a*m", "2 + k + m - 2*l", ()),
        "C": (
            "r",
            "p + q",
            "-a + a*k + a*l - 2*a*m",
            "2 + k + m - 2*m",
            ("k + m - 2", "k + l - 2"),
        ),
    }
    for (firm, (own, others, rate, weight, repair)), x, k in zip(
        rows.items(), rates, ratios, strict=True
    ):
        cdf = partly.marginal(firm).cdf(t)
        text = f"1 - (a*exp(-(p+q+r)*t) - ({others})*exp(-(a+{own})*t))/(a - ({others}))"
        claims.append(Claim(f"3.5.2, F_{firm}", cdf, text))
        claims.append(Claim(f"3.5.2, rate of {firm}", solved[x], f"-({rate})/(k + l + m - 1)"))
        at = {y: solved[w] for y in cdf.free_symbols for w in rates if y.name == w.name}
        in_power = cdf.xreplace({t: -sp.log(_X) / sum(at)}).xreplace(at)
        text = f"1 - ((m + l + k - 1)*x - ({weight})*x**{k})/(3*({k} - 1))"
        claims.append(Claim(f"3.5.2, F_{firm} in its power", in_power, text, repair))
    half, double = _partly((2, 2, 2), 1), _partly((1, 1, 1), 5)
    root, pieces = "(5 - sqrt(1 + 24*u))/4", _copula_in_powers(double)
    claims.append(Claim("3.5.2, root at k = 1/2", power(half, "A", u), root))
    claims.append(Claim("3.5.2, the same root at k = 2", power(double, "A", u), root))
    copulas = {
        "ABC": (
            "-(y**2*(5*x**2 + x**5 - z**2 + x**3*(z**6 - 6)) "
            "+ x**2*(x - 1)*(-5*z**2 + x**2*(z**2 - 6) + x*(9 + z**2)))/(9*x**3)",
            *("z**6", "z**2"),
        ),
        "BAC": (
            "(-15*y**4 + x**2*z**2 - y**5*(x**2 + z**2 - 6) - 5*y**2*(x**2 + z**2) "
            "+ y**3*(9 + 6*z**2 - x**2*(z**2 - 6)))/(9*y**3)",
        ),
        "CAB": (
            "-(z**2*(z - 1)*(9*z - 6*z**2 + x**2*(z**2 + z - 5)) "
            "+ y**2*(x**2*(z**3 - 1) + z**2*(5 - 6*z + z**3)))/(9*z**3)",
        ),
    }
    for order, (text, *repair) in copulas.items():
        derived, ours = pieces[order]
        claims.append(
            Claim(f"3.5.2, C at k = 2, {order[0]} first", derived, text, tuple(repair), ours=ours)
        )
    return claims


def full_claims() -> list[Claim]:
    """Section 3.5.3 and its example."""
    general = _general()
    exits = [-general.generator[k, k] for k in map(general.states.index, _STATES[:7])]
    equations = [
        exits[0] / k - x
        for k, x in zip(sp.symbols("k l m n p q", positive=True), exits[1:], strict=True)
    ]
    jumps = {
        "a14": ("-S*(q - m)/(m*q) + a20 + a23 - a12",),
        "a24": ("-S*(p - k)/(k*p) + a30 + a31 - a32", "a32", "a23"),
        "a34": ("-S*(n - l)/(l*n) + a10 + a12 - a31",),
        "a13": ("S/m - a20 - a10 - a23",),
        "a21": ("S/k - a20 - a30 - a31",),
        "a32": ("S/l - a10 - a12 - a30",),
    }
    solved = sp.solve(equations, [general.parameters[x] for x in jumps])
    claims = [
        Claim(
            f"3.5.3, {x}",
            solved[general.parameters[x]],
            text,
            tuple(repair),
            names={"S": "a10 + a20 + a30"},
        )
        for x, (text, *repair) in jumps.items()
    ]
    model = example("3.5.1")
    laws = {
        "A": ("-(x - 1)*(45 + 7*x*(2*x - 7))/45",),
        "B": ("-(x - 1)*(270 + x*(47*x - 197))/270",),
        "C": ("(135 - 227*x + 94*x**2 - x**3)/135", "- x**3", "- 2*x**3"),
    }
    for firm, (text, *repair) in laws.items():
        derived = model.marginal(firm).polynomial().as_expr()
        ours = Printed(model._process, model.copula()).polynomial(firm).result
        claims.append(Claim(f"Example 3.5.1, F_{firm}", derived, text, tuple(repair), ours=ours))
    names = {
        "A": "(189 + 5670*u - 2*sqrt(105)*sqrt(85 + 5103*u + 76545*u**2))**(1/3)",
        "B": "(-1521413 - 8051805*u + 423*sqrt(15)"
        "*sqrt(956080 + 9128478*u + 24155415*u**2))**(1/3)",
        "D": "(-322916 + 3645*u - 27*sqrt(5)*sqrt(-27690 - 645832*u + 3645*u**2))**(1/3)",
    }
    roots = {
        "A": ("3/2 - 1/(2*21**(1/3)*A) - A/(2*21**(2/3))",),
        "B": ("(244 - 6311/B + B)/141",),
        "C": ("47/3 - 14498/(12*2**(1/3)*D) - D/(3*4**(1/3))", "14498/(12", "14948/(12"),
    }
    for firm, (text, *repair) in roots.items():
        place, derived = f"Example 3.5.1, root for {firm}", power(model, firm, u)
        claims.append(
            Claim(place, derived, text, tuple(repair), names=names, is_complex=firm == "C")
        )
    pieces = _copula_in_powers(model)
    for order, (text, *repair) in _COPULA.items():
        derived, ours = pieces[order]
        place = f"Example 3.5.1, C in the order {', '.join(order)}"
        claims.append(Claim(place, derived, text, tuple(repair), ours=ours))
    return claims


_COPULA = {
    "BCA": (
        "-(y - 1)*(-197*y**3 + 47*y**4 + 164*x**2*z - 44*z**3 + y**2*(270 + 25*x**2 + 78*z**2) "
        "+ y*(-22*z**2*(5 + 2*z) + x**2*(164*z - 353)))/(270*y**2)",
    ),
    "CBA": (
        "-(z - 1)*((65*y**3 + 25*y*x**2)*(z + 1) + 4*y**2*z*(3*z - 58) "
        "+ 2*z*(x**2*(82*z - 107) + z*(135 - 92*z + 2*z**2)))/(270*z**2)",
    ),
    "CAB": (
        "-(z - 1)*(65*x**3*(z + 1) + 4*x**2*z*(3*z - 58) + 2*z**2*(135 - 92*z + 2*z**2) "
        "+ y**2*(25*x*(z + 1) + 2*z*(82*z - 107)))/(270*z**2)",
    ),
    "ACB": (
        "-(x - 1)*(-147*x**3 + 42*x**4 + 24*z**3 + 2*x*z**2*(12*z - 43) + x**2*(8*z**2 + 135) "
        "+ y**2*(55*x**2 + 6*z + x*(6*z - 67)))/(135*x**2)",
    ),
    "BAC": (
        "-(y - 1)*(-197*y**3 + 47*y**4 + 8*x*(13*x**2 + 2*z**2) + y**2*(270 + 25*x**2 + 78*z**2) "
        "+ y*(-353*x**2 + 104*x**3 - 110*z**2 + 16*x*z**2))/(270*y**2)",
    ),
    "ABC": (
        "-(x - 1)*(-147*x**3 + 42*x**4 + (39*y*z**2 - 9*y**3)*(x + 1) - 86*x*z**2 "
        "+ x**2*(8*z**2 + 135) + y**2*(55*x**2 - 67))/(135*x**2)",
        *("55*x**2 - 67", "55*x**2 - 67*x"),
    ),
}
