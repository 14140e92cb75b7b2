"""The models that contracts take, as users give them."""

from collections.abc import Sequence
from typing import TypeAlias

from markopula.codegen.errors import ModelError

from ...copulas.base import Copula
from ...laws.base import Law
from ...laws.poisson_losses import PoissonLosses
from ...laws.reading import MarginLike, is_law, read_margin
from ...models.base import Model
from ...models.copula_model import CopulaModel
from ...models.hawkes import Hawkes
from ...models.markov.contagion import contagion
from ...models.markov.marginal import Marginal
from ...symbolic.parsing import shown

# The law of one name's default time, or the joint law of several.
Underlying: TypeAlias = Law | Model | Hawkes
BasketLike: TypeAlias = Model | Hawkes | tuple[Copula, Sequence[MarginLike]]


def single_name(model: Model | MarginLike, firm: str | None) -> Law:
    """A constant hazard becomes a chain, so that its prices are formulas."""
    if isinstance(model, Model | Hawkes | tuple):
        if isinstance(whole := basket(model), Hawkes):
            raise ModelError("a Hawkes count has no names; price a basket or a tranche on it")
        return whole.marginal(firm)
    law = read_margin(model) if is_law(model) else contagion({"name": model}).marginal()
    if isinstance(law, Marginal) and firm not in (None, name := law.submodel.names[0]):
        raise ModelError(f"unknown firm {shown(firm)}; this is the law of {shown(name)}")
    return law


def basket(model: BasketLike) -> Model | Hawkes:
    if isinstance(model, Hawkes):
        if not model.size:
            raise ModelError("give the Hawkes count names=, the size of the portfolio")
        return model
    if isinstance(model, PoissonLosses):
        raise ModelError("Poisson losses have no names; only a loss bond prices on them")
    if isinstance(model, tuple) and len(model) == 2:
        return CopulaModel(*model)
    if not isinstance(model, Model):
        raise ModelError(
            "the model must be a chain, a GaussianFactor, or a copula with its margins"
        )
    return model
