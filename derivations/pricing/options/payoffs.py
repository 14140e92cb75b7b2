"""The payoffs of options on two assets, whose prices at the maturity are S1 and S2."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import sympy as sp

from markopula.codegen.errors import ModelError

from ...data.frames import matched
from ...joint.law import JointLaw, read_pair
from ...symbolic.parsing import Rate, is_list, read_formula
from ..discount import InterestLike
from .option import Option

Made = TypeVar("Made", bound=Callable[..., Option])
_ONE = "strike : number, str or sympy.Expr"
_TWO = "strikes : sequence of two numbers, str or sympy.Expr"
_HELP = """{}

    Parameters
    ----------
    law : JointLaw
        Of the two prices at the maturity, under the pricing measure.
    {}
    rate : number, str, sympy.Expr, dict or callable
        A continuously compounded rate, zero rates by date, or a function for discount factors.
    maturity : number, str or sympy.Expr
    put : bool
        If true, it pays {}.

    Returns
    -------
    Option
    """


def _paying(call: str, put: str, terms: str) -> Callable[[Made], Made]:
    def documented(function: Made) -> Made:
        function.__doc__ = _HELP.format(f"The option that pays {call}.", terms, put)
        return function

    return documented


@_paying("`max(S2 - S1 - strike, 0)`", "`max(strike - S2 + S1, 0)`", _ONE)
def spread(
    law: JointLaw, strike: Rate = 0, *, rate: InterestLike, maturity: Rate, put: bool = False
) -> Option:
    return _option("spread", "sum", law, (-1, 1), [strike], rate, maturity, put)


@_paying(
    "`max(w1 S1 + w2 S2 - strike, 0)`",
    "`max(strike - w1 S1 - w2 S2, 0)`",
    f"{_ONE}\n    weights : sequence of two numbers, str or sympy.Expr",
)
def basket(
    law: JointLaw,
    strike: Rate,
    weights: Sequence[Rate] = (1, 1),
    *,
    rate: InterestLike,
    maturity: Rate,
    put: bool = False,
) -> Option:
    both = _two(law, weights, "weights")
    return _option("basket", "sum", law, both, [strike], rate, maturity, put)


@_paying("`max(S1 - K1, S2 - K2, 0)`", "`max(K1 - S1, K2 - S2, 0)`", _TWO)
def best_of(
    law: JointLaw, strikes: Sequence[Rate], *, rate: InterestLike, maturity: Rate, put: bool = False
) -> Option:
    both = _two(law, strikes, "strikes")
    return _option("best-of", "best", law, (1, 1), both, rate, maturity, put)


@_paying("`max(max(S1, S2) - strike, 0)`", "`max(strike - max(S1, S2), 0)`", _ONE)
def maximum(
    law: JointLaw, strike: Rate, *, rate: InterestLike, maturity: Rate, put: bool = False
) -> Option:
    kind = "worst" if put else "best"
    return _option("maximum", kind, law, (1, 1), [strike] * 2, rate, maturity, put)


@_paying("`max(min(S1, S2) - strike, 0)`", "`max(strike - min(S1, S2), 0)`", _ONE)
def minimum(
    law: JointLaw, strike: Rate, *, rate: InterestLike, maturity: Rate, put: bool = False
) -> Option:
    kind = "best" if put else "worst"
    return _option("minimum", kind, law, (1, 1), [strike] * 2, rate, maturity, put)


@_paying("1 if `S1 > K1` and `S2 > K2`", "1 if `S1 < K1` and `S2 < K2`", _TWO)
def double_digital(
    law: JointLaw, strikes: Sequence[Rate], *, rate: InterestLike, maturity: Rate, put: bool = False
) -> Option:
    both = _two(law, strikes, "strikes")
    return _option("double digital", "digital", law, (1, 1), both, rate, maturity, put)


def _two(law: JointLaw, values: Any, name: str) -> Sequence[Rate]:
    values = matched(values, read_pair(law).labels, name)
    if not is_list(values) or len(values) != 2:
        raise ModelError(f"give two {name}, one for each asset")
    return list(values)


def _option(
    title: str,
    kind: str,
    law: JointLaw,
    weights: Sequence[Rate],
    strikes: Sequence[Rate],
    rate: InterestLike,
    maturity: Rate,
    put: bool,
) -> Option:
    """An `Option`, with signs changed for a put. A name for a sum's strike may be negative."""
    sign = sp.S(-1 if put else 1)
    terms = {f"weight_{k}": sign * read_formula(x, "a weight") for k, x in enumerate(weights, 1)}
    for k, strike in enumerate(strikes, 1):
        is_signed = kind == "sum" and isinstance(strike, str) and strike.isidentifier()
        terms[f"strike_{k}"] = sign * read_formula(strike, "a strike", lambda _: is_signed)  # noqa: B023
    title = f"{title} {'put' if put else 'call'}"
    return Option(model=law, title=title, kind=kind, rate=rate, maturity=maturity, **terms)
