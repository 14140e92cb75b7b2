"""The parameters of a copula and its margins together, from rows that may be censored."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from markopula.codegen.accuracy.marks import has_formula, trusted
from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError, LimitError, held_warnings
from markopula.codegen.graph import ZERO, Node, minimum, select, total, variable
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain

from ..copulas.copula import Copula
from ..copulas.elliptical import Elliptical
from ..copulas.kernels.many import FEW_VARIABLES
from ..data.observations import refuse_cells
from ..estimation.censoring import Censored
from ..estimation.coordinates import Coordinates
from ..estimation.estimate import Estimate, Request
from ..estimation.generated import MOST_ROWS_IN_NUMPY, LogDensity, generated, log_of
from ..estimation.likelihood import ByObservation, Likelihood
from ..laws.backed import in_code
from ..laws.fitting import likelihood

if TYPE_CHECKING:
    from .law import JointLaw

# The least level that a copula's kernel takes.
_LEAST = 1e-300
# The steps of the quadrature over a censored variable, and the most variables that it takes.
_STEPS, _MOST_INTEGRALS = np.linspace(-2.8, 2.8, 29), 2


def fit(law: JointLaw, sample: Censored, request: Request) -> Estimate:
    """The maximum likelihood estimate. The search begins at each margin's own fit."""
    if not law.copula.has_density:
        raise EstimationError("this copula has a singular part, and so no likelihood")
    if law.dimension > FEW_VARIABLES:
        raise LimitError(f"a joint law is fitted in at most {FEW_VARIABLES} variables")
    patterns, rows = sample.by_case(sample.flags)
    log_density, scores = _generated(law, patterns, rows)
    coordinates, start = Coordinates(law._free, law.copula._rates), dict(request.start)
    is_far = np.zeros_like(sample.flags)
    for k, margin in enumerate(law.margins):
        own = likelihood(margin, sample.column(k))
        coordinates = coordinates.scaled(own.coordinates.scales)
        with held_warnings(), suppress(EstimationError):
            start = (values := own.maximum(request._replace(has_errors=False)).values) | start
            logs = own.log_density(own.data, values)
            is_far[:, k] = logs - np.median(logs) < np.log(_LEAST) + 50
    refuse_cells(is_far, sample.data, "that is too far in its margin's tail for the copula")
    found = Likelihood(
        coordinates,
        log_density,
        rows,
        scores,
        law.copula._is_smooth,
        is_near=len(law.copula._free) < 2,
    ).maximum(request._replace(start=start))
    return found._replace(censored=int(sample.flags.sum()))


def _generated(
    law: JointLaw, patterns: Array, rows: Array
) -> tuple[ByObservation, ByObservation | None]:
    """The log likelihood of each row, and its scores. The last column numbers a row's pattern.

    An elliptical copula has no formula for two or more censored values among three or more. Such a
    row is then repeated for each node of a quadrature over all of them but the last.
    """
    is_integrated = isinstance(law.copula, Elliptical) and law.dimension > 2
    depths = np.maximum(patterns.sum(axis=1) - 1, 0) * is_integrated
    if depths.max() > _MOST_INTEGRALS:
        raise LimitError("a row can have three censored values at most under an elliptical copula")
    xs = [variable(f"x{k + 1}") for k in range(law.dimension)]
    nodes = [variable(f"w{k + 1}") for k in range(depths.max())]
    graphs = (_log_density(law, xs, tuple(flags), nodes) for flags in patterns.tolist())
    is_costly = (len(_STEPS) ** depths)[rows[:, -1].astype(int)].sum() > MOST_ROWS_IN_NUMPY
    log_density, scores = generated(
        [LogDensity(x, x) for x in graphs], (*xs, *nodes), Domain.REAL, law._program(()), is_costly
    )
    if not nodes:
        return log_density, scores

    def terms(own: Array, at: Mapping[str, float]) -> tuple[Array, Array, Array]:
        """The repeated rows, the log of each one's term, and where each row's terms begin."""
        depth = depths[own[:, -1].astype(int)]
        firsts = np.append(0, (counts := len(_STEPS) ** depth).cumsum()[:-1])
        numbers = np.arange(counts.sum()) - firsts.repeat(counts)
        # The tanh-sinh rule of Takahasi and Mori (1974).
        steps = _STEPS[numbers[:, None] // len(_STEPS) ** np.arange(len(nodes)) % len(_STEPS)]
        w = 1 / (1 + np.exp(np.pi * np.sinh(steps)))
        weights = np.log(np.pi * np.cosh(steps) * w * (1 - w) * (_STEPS[1] - _STEPS[0]))
        is_used = np.arange(len(nodes)) < depth.repeat(counts)[:, None]
        longer = np.insert(own.repeat(counts, axis=0), [law.dimension], w, axis=1)
        return longer, log_density(longer, at) + (weights * is_used).sum(axis=1), firsts

    def summed(own: Array, at: Mapping[str, float]) -> Array:
        return np.asarray(np.logaddexp.reduceat(*terms(own, at)[1:]))

    return summed, None


def _log_density(
    law: JointLaw, xs: Sequence[Node], flags: tuple[bool, ...], nodes: Sequence[Node]
) -> Node:
    """The log likelihood of a row in which the flagged variables are censored."""
    triples = list(zip(law.margins, xs, flags, strict=True))
    levels = [Probability(*map(trusted, in_code(margin, x, 2))) for margin, x, _ in triples]
    of_copula = partial(_of_copula, law.copula, flags, nodes)
    value = of_copula(levels)
    if not has_formula(of_copula([Probability.input(x.data) for x in xs])):
        value = trusted(value)
    is_lost = minimum(*(side for level in levels for side in level)) < _LEAST
    margins = total(log_of(own._kernel().anywhere(x)[2]) for own, x, flag in triples if not flag)
    return select(is_lost, -np.inf, value + margins)


def _of_copula(
    copula: Copula, flags: tuple[bool, ...], nodes: Sequence[Node], levels: Sequence[Probability]
) -> Node:
    """The log density of the observed levels, with the chance that the others are exceeded."""
    seen, hidden = ([k for k, flag in enumerate(flags) if flag is x] for x in (False, True))
    turned = [level.flipped if flag else level for level, flag in zip(levels, flags, strict=True)]
    if not hidden:
        return copula._kernel().log_pdf(*levels)
    if len(flags) == 2 and seen:
        kernel = copula._pair_kernel().swapped() if flags[0] else copula._pair_kernel()
        return log_of(kernel.conditional(levels[seen[0]], levels[hidden[0]]).q)
    if len(flags) == 2:
        return log_of(copula._turned(flags)._kernel().cdf(*turned))
    if not isinstance(copula, Elliptical):
        return log_of(copula._turned(flags)._formula(tuple(seen)).lowered(turned))
    # Genz (1992): each censored variable in turn is put at a quantile of its law above its level.
    many, own = copula._of_variables((*seen, *hidden))._many_kernel(), [levels[k] for k in seen]
    value = many.log_pdf(*own) if own[1:] else ZERO
    for k, w in zip(hidden, [*nodes, ZERO], strict=False):
        below, above = many.conditionals([*own, levels[k]])[-1] if own else levels[k]
        value, level = value + log_of(above), Probability(below + above * (1 - w), above * w)
        own.append(many.inverses([*own, level], len(own))[len(own)] if own else level)
    return value
