"""A contract's model, in the form that the references price on."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.precision import mp
from markopula.derivations.chain import Chain
from markopula.derivations.credit.counts import CopulaModel, CountModel, GaussianFactor
from markopula.derivations.credit.margins import Array
from markopula.derivations.marginal import Marginal
from markopula.derivations.reference.chain import generator, numbers
from markopula.derivations.reference.formula import Parameters, function
from markopula.derivations.reference.jets import Jet
from markopula.derivations.reference.valuation import (
    Market,
    OnChain,
    OnCounts,
    copula_law,
    factor_law,
)

_TIME = sp.Dummy("t", positive=True)


def on_chain(model: Chain, parameters: Parameters, firm: str | None = None) -> OnChain:
    """The defaults that count are this firm's, or else those of all."""
    whole = model._view([firm]).whole if firm else model._process
    counts = (
        [int(i in whole.defaulted[0]) for i in whole.states] if firm else model._default_counts()
    )
    return OnChain(generator(whole.jumps, parameters), numbers(whole.start, parameters), counts)


def market(model: Chain | CountModel, parameters: Parameters, firm: str | None = None) -> Market:
    return on_chain(model, parameters, firm) if isinstance(model, Chain) else _on_counts(model)


@lru_cache(maxsize=4)
def _on_counts(model: CountModel) -> OnCounts:
    cdfs = [
        _cdf(margin if isinstance(margin, Marginal) else margin.sf(_TIME))
        for margin in model.margins
    ]
    assert isinstance(model, CopulaModel | GaussianFactor)
    rho = model.factor_correlation if isinstance(model, CopulaModel) else model.correlation
    if rho is not None:
        return OnCounts(factor_law(cdfs, float(rho)), model.size, model.knots)
    assert isinstance(model, CopulaModel)
    return OnCounts(copula_law(model.copula._reference(), cdfs), model.size, model.knots)


@lru_cache(maxsize=256)
def _cdf(margin: Marginal | sp.Expr) -> Callable[[Array], Array]:
    """From a chain's generator, or from a survival function."""
    survival = None if isinstance(margin, Marginal) else function(margin, [_TIME])

    def at(t: Any) -> Any:
        if survival:
            return 1 - survival({}, Jet.of(t))[0].value
        return margin._view.definition.at({}).margin(0, t)[0]

    return lambda times: np.array([float(at(mp.mpf(t))) for t in times.tolist()])
