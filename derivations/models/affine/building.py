"""The function `affine`, which builds a model from rates and the factors that drive them."""

from collections.abc import Mapping

import sympy as sp

from markopula.codegen.errors import LimitError, ModelError

from ...copulas.copula import Copula
from ...data.frames import labelled, matched
from ...symbolic.parsing import Rate, parameter, read_rate, shown
from ..markov.chain import Chain, chain_of
from ..markov.contagion import contagion
from ..markov.process import Process
from .driven import Driven
from .factor import Cir
from .kernel import MOST_JOINT
from .model import AffineModel


def affine(
    rates: Mapping[str, Rate] | Chain, factors: Mapping[str, Cir], copula: Copula | None = None
) -> AffineModel:
    """Default times whose rates are affine in independent factors (Jeanblanc 2012).

    Parameters
    ----------
    rates : dict or Chain
        The rate of a shock to each firm, such as "A", or to a group, such as "A+B". A chain may
        have contagion if one factor multiplies all its rates.
    factors : dict
        By its name in the rates, each from `cir`.
    copula : Copula, optional
        It joins the firms' survival probabilities, given the factors. Its cdf must be a
        polynomial, and the shocks must be to single firms.

    Returns
    -------
    Model
        It also has `filter` and `factor_means`.

    Examples
    --------
    >>> X = Cir(0.03, 0.5, 0.04, 0.2, jump_rate=0.2, jump_mean=0.05)
    >>> model = affine({"A": "X", "B": "2*X", "A+B": "X/2"}, {"X": X})
    >>> round(float(model.sf(2, 5)), 6)
    0.540995
    """
    are_factors = isinstance(factors, Mapping) and all(isinstance(x, Cir) for x in factors.values())
    if not are_factors or not factors or not all(str(name).isidentifier() for name in factors):
        raise ModelError("give a dictionary from the name of each factor to its cir()")
    if isinstance(rates, Chain) and rates.firms and copula is None:
        chain = rates
    elif isinstance(rates, Mapping) and rates:
        chain = _of_shocks(rates) if copula is None else _under_copula(rates, copula)
    else:
        raise ModelError("give a dictionary of rates by group of firms, or a chain and no copula")
    chain._process.refuse_if_vast("formulas on factors")
    symbols = {x.name: x for x in chain._process.parameters}
    own = {symbols.get(str(x), parameter(str(x))): factor for x, factor in factors.items()}
    for symbol in own.keys() - {*chain._process.parameters}:
        raise ModelError(f"the factor {shown(symbol.name)} is in no rate")
    chain._defaulted_at_start  # noqa: B018
    return AffineModel(chain, Driven(chain._process, own).checked())


def _of_shocks(rates: Mapping[str, Rate]) -> Chain:
    groups = {group: [name.strip() for name in str(group).split("+")] for group in rates}
    base: dict[str, Rate] = {name: 0 for names in groups.values() for name in names}
    base |= {names[0]: rates[group] for group, names in groups.items() if not names[1:]}
    return contagion(base, shocks={x: rates[x] for x, names in groups.items() if names[1:]})


def _under_copula(rates: Mapping[str, Rate], copula: Copula) -> Chain:
    """The mixture of chains whose joint survival function is a polynomial copula of the firms'.

    A term `c u**m v**n` is a chain at m and n times the rates. Its weight c may be negative.
    """
    if not isinstance(copula, Copula) or copula.dimension != len(rates) or copula._free:
        raise ModelError(
            "give a copula with no free parameter, and a rate for each of its variables"
        )
    if any("+" in str(firm) for firm in rates):
        raise ModelError("under a copula, each shock must be to a single firm")
    if len(rates) > MOST_JOINT:
        raise LimitError(f"random rates under a copula are limited to {MOST_JOINT} firms")
    if not (cdf := copula.cdf(*copula._levels)).is_polynomial(*copula._levels):
        raise LimitError("random rates have a closed form only under a polynomial copula, as FGM's")
    own = {firm: read_rate(rate, f"the rate of {shown(firm)}") for firm, rate in rates.items()}
    jumps, start, width = list[dict[int, sp.Expr]](), {}, 2 ** len(own)
    # The keys name the firms, so they need not be the copula's labels.
    labels = copula.labels if own.keys() & set(copula.labels) else ()
    levels = matched(labelled(copula._levels, labels), list(own), "copula's variables")
    for powers, weight in sp.Poly(cdf, *levels).terms():
        start[first := len(jumps)] = weight
        chain = contagion({firm: m * own[firm] for firm, m in zip(own, powers, strict=True)})
        jumps += [{first + j: q for j, q in row.items()} for row in chain._process.jumps]
    sets = (frozenset(i for i in range(len(jumps)) if i % width >> k & 1) for k in range(len(own)))
    return chain_of(Process(tuple(jumps), start, tuple(sets)), list(own), None)
