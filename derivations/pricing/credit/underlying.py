"""The models that contracts take, as users give them, and the engine that suits each."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

import sympy as sp

from markopula.codegen.errors import ModelError

from ...copulas.copula import Copula
from ...laws.law import Law
from ...laws.poisson_losses import PoissonLosses
from ...laws.reading import MarginLike, is_law, read_margin
from ...models.copula_model import CopulaModel
from ...models.hawkes import Hawkes
from ...models.markov.any_number import AnyNumber
from ...models.markov.base import Markovian
from ...models.markov.contagion import contagion
from ...models.markov.marginal import Marginal
from ...models.markov.varying.chain import piecewise
from ...models.model import Model
from ...symbolic.parsing import shown
from ..by_parts import InIntegrals
from ..discount import DiscountFunction, Interest, NoFormulaError
from ..exact import Exact
from ..quadrature import InFloats
from ..valuer import ByCount, Counts, Valuer

# The law of one name's default time, or the joint law of several.
Underlying: TypeAlias = Law | Model | Hawkes
BasketLike: TypeAlias = Model | Hawkes | tuple[Copula, Sequence[MarginLike]]


def single_name(model: Model | MarginLike, firm: str | None) -> Law:
    """The law of one name's default time. A constant hazard becomes a chain, for exact prices."""
    if isinstance(model, Model | Hawkes | tuple):
        if isinstance(whole := basket(model), Hawkes):
            raise ModelError("a Hawkes count has no names; price a basket or a tranche on it")
        return whole.marginal(firm)
    law = read_margin(model) if is_law(model) else contagion({"name": model}).marginal()
    if isinstance(law, Marginal) and firm not in (None, name := law._submodel.names[0]):
        raise ModelError(f"unknown firm {shown(firm)}; this is the law of {shown(name)}")
    return law


def basket(model: BasketLike) -> Model | Hawkes:
    if isinstance(model, Hawkes):
        if not model._size:
            raise ModelError("give the Hawkes count names=, the size of the portfolio")
        return model
    if isinstance(model, AnyNumber):
        raise ModelError("this contract needs a number of names; give it with subs()")
    if isinstance(model, PoissonLosses):
        raise ModelError("Poisson losses have no names; only a loss bond prices on them")
    if isinstance(model, tuple) and len(model) == 2:
        return CopulaModel(*model)
    if not isinstance(model, Model):
        raise ModelError(
            "the model must be a chain, a GaussianFactor, or a copula with its margins"
        )
    return model


def as_chain(model: Underlying) -> Underlying:
    """The law as a two-state chain's if its hazard is piecewise constant, or else unchanged."""
    if not isinstance(model, Law) or not (hazards := model._constant_hazards()):
        return model
    chains = {start: contagion({"name": rate}) for start, rate in hazards.items()}
    return (piecewise(chains) if len(chains) > 1 else chains[0]).marginal()


def valuer_for(
    counts: Counts, interest: Interest, dates: Sequence[sp.Expr], has_symbols: bool
) -> Valuer:
    """The valuer that suits the counts: `Exact` for a chain, and otherwise one that goes by parts.

    So does a chain that is large and has no symbols, or whose rates change continuously, or that is
    under a discount function.
    """
    is_chain = isinstance(counts, Markovian)
    if isinstance(counts, Markovian) and not isinstance(interest, DiscountFunction):
        is_exact = has_symbols or not counts._is_large
        if is_exact and (periods := counts._counting_periods()):
            return Exact(periods, periods[0].process.counts, interest, dates)
    if has_symbols:
        return InIntegrals(partial(_mean, counts), interest, dates)
    return InFloats(counts, interest, dates, counts._knots if is_chain else ())


def _mean(counts: Counts, amounts: ByCount, t: sp.Expr) -> sp.Expr:
    if isinstance(counts, Law):
        return amounts[0] * counts.sf(t) + amounts[1] * counts.cdf(t)
    if isinstance(counts, Model):
        return counts._expected_formula(amounts, t)
    raise NoFormulaError("on this model")
