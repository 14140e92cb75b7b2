"""The examples of section 3.4."""

from functools import partial

from .claim import Claim, example, power, regions, u, v


def _claims(number: int, names: dict[str, str], rows: dict[str, tuple], **options) -> list[Claim]:
    """A row has the printed text, and then any repair."""
    model = example(f"3.4.{number}")
    first, second = regions(model.copula().cdf(u, v))
    # Example 3.4.8 takes a third of the greatest rate that would do.
    rate = model.marginal("A").g / (3 if number == 8 else 1)
    derived = {
        "root for A": power(model, "A", u, rate),
        "root for B": power(model, "B", v),
        "C, A first": first,
        "C, B first": second,
    }
    claim = partial(Claim, names=names, **options)
    return [
        claim(f"Example 3.4.{number}, {what}", derived[what], text, tuple(repair))
        for what, (text, *repair) in rows.items()
    ]


def _quadratics() -> list[Claim]:
    second = {
        "C, A first": (
            "u + (1 + 2*u - sqrt(1+8*u))*(3 - sqrt(1+8*v))**2/(2*(3 - sqrt(1+8*u))**2)",
        ),
        "C, B first": (
            "v + (1 + 2*v - sqrt(1+8*v))*(3 - sqrt(1+8*u))**2/(2*(3 - sqrt(1+8*v))**2)",
        ),
    }
    third = {
        "C, A first": (
            "u + (30*u + 1 - sqrt(1+960*u))*(sqrt(225+64*v) - 17)**2/(2*(sqrt(1+960*u) - 31)**2)",
        ),
        "C, B first": (
            "v + (2*v + 15 - sqrt(225+64*v))*(31 - sqrt(1+960*u))**2/(2*(17 - sqrt(225+64*v))**2)",
            *("(2*(17", "(30*(17"),
        ),
    }
    return _claims(2, {}, second) + _claims(3, {}, third)


def _cubics() -> list[Claim]:
    names = {
        "A": "(-1)**(2/3)*(12*(27 - 27*u - sqrt(-39 - 1458*u - 729*u**2)))**(1/3)",
        "B": "(-1)**(2/3)*2*(3*(27 - 27*v - sqrt(-300 - 1458*v - 729*v**2)))**(1/3)",
    }
    signs = "27 - 27*", "-27 + 27*", "- 729*", "+ 729*"
    rows = {
        "root for A": ("(48 + A**2)/(6*A)", *signs),
        "root for B": ("(84 + B**2)/(6*B)", *signs),
        "C, A first": (
            "1 + 512/(3*A**3) + A**3/648 "
            "+ (2034 + 60*A**2 + A**4)*(84 + B**2)**3/(1296*(48 + A**2)**2*B**3)",
            *signs,
            *("2034", "2304"),
        ),
        "C, B first": (
            "1 + 1372/(3*B**3) + B**3/1296 "
            "+ (7056 + 132*B**2 + B**4)*(48 + A**2)**3/(648*(84 + B**2)**2*A**3)",
            *signs,
        ),
    }
    return _claims(4, names, rows, is_complex=True)


def _quartics() -> list[Claim]:
    names = {
        "A": "(24 - 24*u + P**(2/3))/P**(1/3)",
        "P": "121 - sqrt(817 + 41472*u - 41472*u**2 + 13824*u**3)",
        "B": "(12 - 12*v + Q**(2/3))/Q**(1/3)",
        "Q": "50 - 2*sqrt(193 + 1296*u - 1296*u**2 + 432*u**3)",
        "X": "sqrt(22*sqrt(2)/sqrt(A) - A) - sqrt(A)",
        "Y": "sqrt(20/sqrt(B) - B) - sqrt(B)",
    }
    letter = "1296*u - 1296*u**2 + 432*u", "1296*v - 1296*v**2 + 432*v"
    rows = {
        "root for A": ("(sqrt(2)*sqrt(A) - 2*sqrt(-A/2 + 11*sqrt(2)/sqrt(A)))/4",),
        "root for B": ("(sqrt(B) - sqrt(-B + 20/sqrt(B)))/2", *letter),
        "C, A first": (
            "1 + X/(2*sqrt(2)) + (-242 + 18*A*sqrt(44*sqrt(2)/sqrt(A) - 2*A) "
            "- 18*sqrt(2)*A**(3/2) + A**3)/(144*A)*(-2 + 4*Y**4/X**4)",
            *letter,
            *("-2 + 4*Y", "-2 - 4*Y"),
        ),
        "C, B first": (
            "1 + Y/2 + (-100 + 18*B*sqrt(20/sqrt(B) - B) - 18*B**(3/2) + B**3)/(36*B)"
            "*(-1 + X**4/(4*Y**4))",
            *letter,
            *("+ X**4/(4", "- X**4/(2"),
        ),
    }
    return _claims(5, names, rows)


def _quartic_and_quadratic() -> list[Claim]:
    names = {
        "A": "B + 20*(1 - u)/(3*B)",
        "B": "(972 - sqrt(944784 - 4*(60 - 60*u)**3))**(1/3)/54**(1/3)",
        "R": "sqrt(12/sqrt(A) - A)",
        "W": "sqrt(9 + 40*v)",
    }
    rows = {
        "root for A": ("-sqrt(-A + 12/A)/2 + sqrt(A)/2", "12/A", "12/sqrt(A)"),
        "root for B": ("(7 - sqrt(9 + 40*v))/4",),
        "C, A first": (
            "(216 - 6*A**3 + R*A**4 + A*(294 - 36*R + 120*v - 42*W) "
            "+ R*A**(3/2)*(29 + 20*v - 7*W) "
            "+ A**2*(-29 - 49*R + (-20 - 20*R)*v + 7*W + 7*R*W))/(120*A - 20*R*A**2)",
        ),
        "C, B first": (
            "8/(-7 + W)**4*(117/16*(R - sqrt(A))**4 + 39/2*(R - sqrt(A))**4*v "
            "+ 5/2*(R - sqrt(A))**4*v**2 - 39/16*(R - sqrt(A))**4*W "
            "- 7/4*(R - sqrt(A))**4*v*W + v*(-7 + W)**4/8)",
        ),
    }
    return _claims(6, names, rows)


def _fractional_ratios() -> list[Claim]:
    names = {
        "A": "(9 - 9*u + sqrt(3)*sqrt(28 - 54*u + 27*u**2))**(1/3)",
        "X": "9*((A**3 - 3**(1/3)*A)/A**2)**(3/2) + (3**(2/3) - 3**(1/3)*A**2)**3/A**3",
        "Y": "(2 - sqrt(1 + 3*v))**(2/3)",
    }
    seventh = {
        "root for A": ("-1/(3**(1/3)*A) + A/9**(1/3)",),
        "root for B": ("2 - sqrt(1 + 3*v)",),
        "C, A first": (
            "2 - u + 1/(3**(1/3)*A) - A/3**(2/3) + (3**(2/3) - 3**(1/3)*A**2)**3/(27*A**3) "
            "- 4/81*X + 4/81*X*(1 - 3*sqrt(3)*(2 - sqrt(1 + 3*v))"
            "/((-3**(2/3) + 3**(1/3)*A**2)/A)**(3/2))",
        ),
        "C, B first": (
            "3**(1/3)*(3**(1/3) - A**2)*(-5 + 4*sqrt(1 + 3*v) + Y)/(6*A*Y) "
            "+ 3*v*(-3**(2/3) + 3**(1/3)*A**2 + 2*A*Y)/(6*A*Y)",
        ),
    }
    eighth = {
        "root for A": ("(1 - u)**(1/3)",),
        "root for B": ("(3 - sqrt(1 + 8*v))/2",),
        "C, A first": ("(4*u - 3*(-1 + (1-u)**(2/3))*(-3 + sqrt(1+8*v)))/4",),
        "C, B first": (
            "-1 + v + sqrt(3 - sqrt(1+8*v))/sqrt(2) + u*(2 - sqrt(6 - 2*sqrt(1+8*v)))/2",
        ),
    }
    return _claims(7, names, seventh) + _claims(8, {}, eighth)


def formula_claims() -> list[Claim]:
    groups = _quadratics, _cubics, _quartics, _quartic_and_quadratic, _fractional_ratios
    return [claim for group in groups for claim in group()]


def figure_claims() -> list[Claim]:
    claims = []
    printed = {
        2: ("1/2", "27/40", "2/3", "0"),
        3: ("241/384", "1223/1536", "258/289", "0"),
        4: ("23/36", "57/70", "207/256", "0"),
        5: ("32/45", "1064/1215", "12641/14641", "0"),
        6: ("232/375", "10364/13125", "0", "0.667"),
        7: ("-1/108", "-13/594", "0", "0"),
        8: ("-7/24", "-87/154", "0", "0"),
    }
    for number, figures in printed.items():
        copula = example(f"3.4.{number}").copula()
        for name, figure in zip(
            ("kendall_tau", "spearman_rho", "upper_tail", "lower_tail"), figures, strict=True
        ):
            claims.append(
                Claim(
                    f"Example 3.4.{number}, {name.replace('_', ' ')}",
                    getattr(copula, name)(),
                    figure,
                )
            )
    return claims
