"""The thesis's approximations of a chain's copula, each with its error against the exact one."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from itertools import combinations, pairwise, product
from operator import methodcaller
from typing import Any, Self

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, LimitError, ModelError

from ...latex import EquationBlock, Symbols
from ...latex.document import read_parts, whole_document
from ...laws.status import Status
from ...numerics import gauss_panels
from ...symbolic import radicals
from ...symbolic.algebra.exponential import Instant
from ...symbolic.algebra.normal_forms import signs, tidy
from ...symbolic.formulas import Argument, Formula, probability
from ...symbolic.regions import by_regions
from ...symbolic.steps import Steps
from ..model import Model
from .copula import ChainCopula
from .process import Process, added
from .submodel import Submodel
from .transition import transitions

# A function that takes the nodes of each variable, and gives the values on their grid.
Surface = Callable[..., Array]

_RATIOS = [sp.Rational(p, q) for p, q in product(range(1, 5), repeat=2) if p != q]
# By the number of firms, the panels between two kinks and the nodes in each.
_RULES = {2: (48, 10), 3: (10, 6), 4: (3, 4)}


class Approximation:
    """An approximate copula. `model` is the chain whose copula it is, if it is one."""

    def __init__(
        self,
        formula: Formula,
        exact: Submodel,
        surface: Callable[[], Surface],
        kinks: Sequence[sp.Expr] = (),
        model: Model | None = None,
    ) -> None:
        self._formula, self._exact, self._surface, self._kinks = formula, exact, surface, kinks
        self.model = model

    def _from(self, chain: Model, method: str, *arguments: object) -> Self:
        """Note the call that made it, which a pickle repeats."""
        self._call = methodcaller(method, *arguments), (chain,)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self._call

    def cdf(self, u: Argument, v: Argument, *more: Argument) -> sp.Expr:
        """The approximate copula.

        Parameters
        ----------
        u, v, *more : number, str or sympy.Expr
            A probability for each firm.

        Returns
        -------
        sympy.Expr
        """
        if len(levels := (u, v, *more)) != len(self._exact.names):
            raise ArgumentError(f"give a level for each of the {len(self._exact.names)} firms")
        return sp.S.Zero if 0 in map(probability, levels) else self._formula.tidied(*levels)

    def latex(
        self,
        symbols: Symbols = None,
        label: str | None = None,
        *,
        document: bool = False,
        parts: Collection[str] | None = None,
    ) -> str:
        """Its formula, as LaTeX for amsmath.

        Parameters
        ----------
        symbols : dict or "thesis", optional
            LaTeX for the parameters, by name.
        label : str, optional
            If it is given, the result is numbered and labelled.
        document : bool
            Whether to give a complete document, and not a fragment.
        parts : sequence of str, optional
            Its one part is "copula".

        Returns
        -------
        str
        """
        read_parts(parts, ["copula"])
        block = EquationBlock(self._exact.free, symbols, label)
        text = block.equations({r"\tilde{C}": self._formula.shortened()})
        return whole_document("An approximate copula", [text]) if document else text

    def l1_error(self) -> float:
        """The integral over the square, or the cube, of its distance from the exact copula.

        Returns
        -------
        float
        """
        _, weights, errors = self._grid
        return float(reduce(np.matmul, [weights] * errors.ndim, errors))

    def max_error(self) -> float:
        """Its largest distance from the exact copula.

        Returns
        -------
        float
        """
        nodes, _, errors = self._grid
        axes = [nodes] * errors.ndim
        for _ in range(8):
            peak = np.unravel_index(np.argmax(errors), errors.shape)
            ends = (np.r_[0, axis, 1][[k, k + 2]] for axis, k in zip(axes, peak, strict=True))
            axes = [np.linspace(low, high, 17) for low, high in ends]
            errors = self._distance(*axes)
        return float(errors.max())

    @cached_property
    def _distance(self) -> Surface:
        if self._exact.parameters:
            raise ArgumentError("an error is a number only if the rates are; use subs() first")
        exact, approximate = _surface(self._exact), self._surface()
        return lambda *axes: np.abs(exact(*axes) - approximate(*axes))

    @cached_property
    def _grid(self) -> tuple[Array, Array, Array]:
        distance, size = self._distance, len(self._exact.names)
        nodes, weights = _quadrature([float(kink) for kink in self._kinks], *_RULES[size])
        return nodes, weights, distance(*[nodes] * size)


def _surface(submodel: Submodel) -> Surface:
    cdf = ChainCopula(submodel).compile("numpy").cdf
    return lambda *axes: cdf(*np.ix_(*axes))


def _quadrature(kinks: Sequence[float], panels: int, nodes: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1), with panels denser at the ends and the kinks."""
    spacing = np.sin(np.linspace(0, np.pi / 2, panels + 1)) ** 2
    stretches = pairwise(sorted({0, 1, *(kink for kink in kinks if 0 < kink < 1)}))
    edges = np.unique([low + (high - low) * spacing for low, high in stretches])
    return gauss_panels(edges, nodes)


def taylor(submodel: Submodel, order: int) -> Approximation:
    """The exact joint law at the quantiles of Taylor polynomials (Stotska 2011, chapter 4).

    A polynomial is inverted while it rises. At levels above its first peak the time is infinite.
    """
    if order not in (2, 3, 4):
        raise ArgumentError(f"the order must be 2, 3 or 4, not {order!r}")
    submodel.require_quantiles("copula")
    if len(firms := range(len(submodel.names))) not in _RULES:
        raise LimitError(f"an approximation takes {max(_RULES)} firms at most; name some")
    names = "uv" if len(firms) == 2 else [f"u_{k + 1}" for k in firms]
    levels = tuple(sp.Dummy(x, positive=True) for x in names)
    margins = [submodel.process.about([firm]) for firm in firms]
    quantiles = [
        _TaylorQuantile(*given, order) for given in zip(margins, submodel.tags, levels, strict=True)
    ]

    def joint(group: Sequence[int]) -> sp.Expr:
        instants = [Instant(quantiles[k].time) for k in group]
        laws, statuses = transitions(submodel.process.about(group)), [Status.DEFAULTED] * len(group)
        if len(group) == 1:
            return laws.marginal(0, *statuses).at(*instants)
        return by_regions(
            instants, lambda own: laws.joint(statuses, instants, own), range(len(group)), {}
        )

    # A firm whose level is not reached has an infinite time, and drops out.
    groups = (x for size in range(len(firms), 0, -1) for x in combinations(firms, size))
    sure = {k for k in firms if quantiles[k].reached is sp.true}
    cases = [(joint(x), sp.And(*(quantiles[k].reached for k in x))) for x in groups if sure <= {*x}]
    steps = [step for x in quantiles for step in x.intermediates.steps]

    def surface() -> Surface:
        fast = ChainCopula(submodel).compile("numpy")

        def distorted(firm: int, levels: Array) -> Array:
            return np.asarray(fast.margins[submodel.names[firm]].cdf(quantiles[firm].times(levels)))

        return lambda *axes: fast.cdf(*np.ix_(*map(distorted, firms, axes)))

    formula = Formula(levels, sp.Piecewise(*cases, (1, True)), steps)
    return Approximation(formula, submodel, surface, [x.peak for x in quantiles])


class _TaylorQuantile:
    def __init__(self, margin: Process, tag: str, level: sp.Dummy, order: int) -> None:
        coefficients, row = [], dict(margin.start)
        for k in range(order + 1):
            coefficients.append(
                tidy(sp.Add(*(row.get(i, 0) for i in margin.defaulted[0])) / sp.factorial(k))
            )
            flows = [(j, w * q) for i, w in row.items() for j, q in margin.jumps[i].items()]
            row = added(flows + [(i, -w * margin.exits[i]) for i, w in row.items()])
        polynomial = sp.Poly(coefficients[::-1], sp.Dummy())
        if polynomial.is_zero or (margin.parameters and coefficients[1] == 0):
            raise ModelError(
                f"the margin of {tag} starts too flat for a Taylor polynomial of this order"
            )
        # Where symbols leave the peak open, the formula holds for as long as it is real.
        turns = (
            []
            if polynomial.domain not in (sp.ZZ, sp.QQ)
            else polynomial.diff().real_roots(multiple=False)
        )
        peaks = [t for t, multiplicity in turns if t > 0 and multiplicity % 2]
        inside = sp.Rational(min((t for t, _ in turns if t > 0), default=sp.S.One).evalf(5)) / 2
        self.peak = polynomial.as_expr(peaks[0]) if peaks else sp.S.One
        self.reached = level < self.peak if peaks and self.peak <= 1 else sp.true
        self.intermediates = Steps(tag, for_print=True)
        rising = coefficients[: polynomial.degree() + 1]
        root = radicals.root(
            rising, level, self.intermediates, sp.S.Zero if coefficients[1] != 0 else inside
        )
        self.time = self.intermediates.name("t", root, positive=True)
        self._formula = Formula(
            (level,),
            sp.Piecewise((self.time, self.reached), (sp.oo, True)),
            self.intermediates.steps,
        )

    def times(self, levels: Array) -> Array:
        peak = float(self.peak) if self.reached is not sp.true else np.inf
        return np.array([np.inf if u >= peak else u and float(self._formula(u)) for u in levels])


def radical_neighbours(whole: Process) -> Iterator[Process]:
    """The nearest two-firm chains whose margins invert in radicals.

    Each rate after a default moves down or up to the next value that allows this.
    """
    if (
        len(whole.jumps) != 4
        or [*map(sorted, whole.defaulted)] != [[1, 3], [2, 3]]
        or whole.start.keys() != {0}
    ):
        raise ModelError("the nearest chain in radicals is defined for two firms on four states")
    if whole.parameters:
        raise ArgumentError("the nearest chain in radicals needs numbers for the rates; use subs()")
    choices = []
    for state in (1, 2):
        # At the second of these rates, the survivor's margin is exponential.
        rates = {
            *(ratio * whole.exits[0] for ratio in _RATIOS),
            whole.exits[0] - whole.jumps[0].get(state, 0),
        }
        sides = (
            [q for q in rates if q > 0 and signs(q - whole.exits[state]) <= {0, side}]
            for side in (-1, 1)
        )
        choices.append(
            sorted({pick(side) for pick, side in zip((max, min), sides, strict=True) if side})
        )
    for first, second in product(*choices):
        yield replace(whole, jumps=(whole.jumps[0], {3: first}, {3: second}, {}))


def nearest_in_radicals(submodel: Submodel, as_chain: Callable[[Process], Model]) -> Approximation:
    """The neighbour whose copula is nearest in L1 (Stotska 2011, section 3.4, case 7)."""
    candidates = [replace(submodel, whole=whole) for whole in radical_neighbours(submodel.whole)]
    nodes, weights = _quadrature([], 8, 10)
    exact = _surface(submodel)(nodes, nodes)
    best = min(candidates, key=lambda x: weights @ abs(_surface(x)(nodes, nodes) - exact) @ weights)
    formula = ChainCopula(best)._formula(())
    return Approximation(formula, submodel, lambda: _surface(best), model=as_chain(best.whole))
