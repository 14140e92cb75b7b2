"""Gradients in the free parameters, from the derivatives of an object's formulas."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy as sp

from markopula.codegen.accuracy import marks
from markopula.codegen.accuracy.functions import gradient, unchecked_gradient
from markopula.codegen.arrays import Array
from markopula.codegen.differentiation import derivative
from markopula.codegen.errors import ArgumentError, LimitError
from markopula.codegen.graph import ZERO, Node, parameter, select, walk
from markopula.codegen.numerics.special import Probability
from markopula.codegen.program import Domain, Function
from markopula.codegen.verification.gradients import SUFFIX

from .symbolic.algebra.cases import changed
from .symbolic.algebra.length import length
from .symbolic.balls.cuts import with_cases
from .symbolic.balls.evaluation import Enclosed, distinct, evaluate
from .symbolic.exact.implicit import Quantile
from .symbolic.formulas import Formula

# The most operations in a formula, times its parameters, for which a gradient is generated.
_LONGEST = 40_000
# The size that limits the step of a difference, for a parameter that is smaller.
_LEAST_SIZE = 0.1
_SHALLOW = {Domain.DEEP_PROBABILITY: Domain.PROBABILITY, Domain.DEEP_TIME: Domain.TIME}
Ranges = Mapping[sp.Symbol, sp.Interval]


def never(*inputs: Node) -> Node:
    return ZERO


class Differentiable(NamedTuple):
    """A function that has a gradient.

    `is_flat(*inputs)` holds where its value is known not to depend on the parameters. `in_doubles`
    may give a graph with the same values and slopes as the formula, in which less cancels.
    `roots` may give a start for the search of the formula's quantile in each argument.
    """

    formula: Callable[[], Formula]
    is_flat: Callable[..., Node] = never
    in_doubles: Callable[..., Node | None] = lambda *arguments: None
    roots: Callable[..., Sequence[Node]] = lambda *arguments: ()


def logarithm(formula: Formula) -> Formula:
    """A formula with the slopes of the logarithm, as a sum. They are 0 where the formula is 0."""

    def of(value: sp.Expr) -> sp.Expr:
        if isinstance(value, sp.Piecewise):
            return sp.Piecewise(*((of(x), condition) for x, condition in value.args))
        if value.is_Mul:
            return sp.Add(*map(of, value.args))
        base, exponent = value.as_base_exp()
        if value.is_number:
            return sp.S.Zero
        return exponent * (of(base) if exponent.is_Integer and exponent != 1 else sp.log(base))

    return formula.with_result(of(formula.result))


def _without_ones(total: sp.Expr) -> sp.Expr:
    """The sum, with `1 - (1 - a)(1 - b)` in a form that keeps the digits of a small a and b."""
    factors = sp.Mul.make_args(1 - total)
    if len(factors) == 2 and all(x.is_Add and x.args[0] == 1 for x in factors):
        return 1 - factors[0] + (1 - factors[1]) * factors[0]
    return total


def slopes(
    formula: Formula, free: Iterable[sp.Symbol], symbols: Iterable[sp.Symbol]
) -> list[Formula]:
    """The derivative in each symbol, of the case in which none of the `free` parameters tie.

    A case for a tie says nothing of the values beside it. The derivative there is a limit.
    """

    def general(value: sp.Expr) -> sp.Expr:
        ties = (x for x in distinct(value, sp.Eq | sp.Ne) if x.free_symbols <= {*free})
        value = with_cases(value.xreplace({x: sp.S(isinstance(x, sp.Ne)) for x in ties}))
        return value.xreplace(
            {x: y for x in distinct(value, sp.Add) if (y := _without_ones(x)) is not x}
        )

    steps = [(name, general(value)) for name, value in formula.used_steps.items()]
    smooth = Formula(formula.arguments, general(formula.result), steps)
    return list(map(smooth.derivative, symbols))


def generated(
    name: str, like: Function, own: Differentiable, free: Ranges, in_arguments: bool = False
) -> Function:
    """The named function's gradient, with the arguments of `like`. It may be past a limit."""
    inputs, domain = like.inputs, _SHALLOW.get(like.domain, like.domain)
    symbols, is_of_levels = sorted(free, key=lambda x: x.name), domain is Domain.PROBABILITY
    moved = inputs if in_arguments else tuple(parameter(x.name) for x in symbols)
    at = list(map(Probability.of, inputs)) if is_of_levels else inputs
    name, summary, rough = name + SUFFIX, f"The gradient of {name}.", own.in_doubles(*at)
    is_flat = marks.trusted(select(own.is_flat(*inputs), 1, 0)) > 0
    # At the end of a level's range, a slope in that level is only a limit.
    flattened = partial(select, is_flat, math.nan if in_arguments and is_of_levels else 0)
    values = [] if rough is None else [derivative(rough, x) for x in moved]
    if any(node.op == "library" for node in walk(values)):
        # The library has no more digits than doubles.
        return unchecked_gradient(
            name, summary, domain, inputs, dict(zip(moved, map(flattened, values), strict=True))
        )

    formula = own.formula()
    parts = sp.Tuple(formula.result, *formula.used_steps.values())
    if formula.result.is_Matrix or len(moved) * sum(map(length, parts)) > _LONGEST:
        raise LimitError("this gradient is too long to be generated")
    starts = {
        quantile: root
        for quantile in (distinct(parts, Quantile) if inputs else ())
        for x, root in zip(formula.arguments, own.roots(*at), strict=False)
        if quantile.args[0].has(x)
    }
    # The slope of an integrand may have either sign, and may cancel the digits of a quantile.
    any_sign = not inputs or bool(distinct(parts, Enclosed))
    derivatives = slopes(formula, symbols, formula.arguments if in_arguments else symbols)
    exact = [x.lowering(at, any_sign, starts).value(x.result) for x in derivatives]
    values = list(map(marks.either, values, exact)) or exact
    checked = {x: marks.formula(flattened(y)) for x, y in zip(moved, values, strict=True)}
    highest = {x.name: float(free[x].end) for x in symbols}
    return gradient(name, summary, domain, inputs, checked, highest)


def exactly(derivatives: Sequence[Formula], free: Ranges, *numbers: float) -> Array:
    """The derivatives in doubles, at a point and then the parameters, which are in order of name.

    Where they are 0/0 or the parameters tie, their limits are taken.
    """
    symbols, count = sorted(free, key=lambda x: x.name), len(derivatives[0].arguments)
    at = dict(zip(symbols, map(sp.Rational, numbers[count:]), strict=True))
    parts = sp.Tuple(*(y for x in derivatives for y in (x.result, *x.used_steps.values())))
    if any(len(x.limits) > 1 for x in distinct(parts, sp.Integral)):
        raise LimitError("this function is a multiple integral, and has no gradient")
    point = dict(zip(derivatives[0].arguments, map(sp.Rational, numbers), strict=False))

    def nudged(bits: int) -> Array:
        near = {
            x: y
            + (abs(y) or 1) * sp.Rational(sp.prime(k), 2**bits) * (1 if y < free[x].end else -1)
            for k, (x, y) in enumerate(at.items(), 20)
        }
        return values(near)

    def values(parameters: Mapping[sp.Symbol, sp.Expr]) -> Array:
        found = []
        for x in derivatives:
            known, is_matrix = {**x.used_steps, **point, **parameters}, x.result.is_Matrix
            entries = [
                float(evaluate(y, 13, known)) for y in (x.result if is_matrix else [x.result])
            ]
            found.append(np.reshape(entries, x.result.shape if is_matrix else ()))
        return np.array(found)

    inner = (x.args[0] for x in distinct(parts, sp.Pow | sp.log))
    if all(changed(x, at) not in (0, sp.nan, sp.zoo) for x in inner if x.free_symbols <= at.keys()):
        return values(at)
    far, near = nudged(64), nudged(80)
    if abs(near - far).max() > 1e-11 * abs(near).max():
        raise ArgumentError("the gradient has no limit at those parameters")
    return near


def by_differences(
    figure: Callable[[Mapping[str, float]], float],
    free: Ranges,
    name: str,
    digits: int = 8,
    /,
    **at: float,
) -> float:
    """The slope in one parameter of a figure in floats, from differences that agree to `digits`."""
    from scipy.differentiate import derivative as settled

    def moved(x: float) -> float:
        return figure({**at, name: float(x)})

    value, own = at[name], next(own for x, own in free.items() if x.name == name)
    below, above, here = value - float(own.start), float(own.end) - value, figure(at)
    inwards, longest = 1 if above > below else -1, max(abs(value), _LEAST_SIZE) / 100
    # Near 0 or an end of the range, the step grows until the figure feels it.
    step = max(min(abs(value), below, above) / 100, 1e-12 * longest)
    while step < longest and abs(moved(value + inwards * step) - here) < 1e-4 * abs(here):
        step = min(10 * step, longest)
    found = settled(
        np.vectorize(moved, [float]),
        value,
        tolerances={"rtol": 10.0 ** (1 - digits), "atol": 10.0**-digits * abs(here) / (100 * step)},
        order=4 if digits < 10 else 8,
        initial_step=step,
        step_direction=inwards * (min(below, above) < 2 * step),
    )
    if not (found.success or found.df == found.error == 0):
        raise LimitError(
            f"the slope in {name} does not settle at {value:g}, as at a kink or a jump"
        )
    return float(found.df)
