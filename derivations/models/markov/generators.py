"""Reading and checking the parts of a chain."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp

from markopula.codegen.errors import LimitError, ModelError
from markopula.codegen.runtime import in_memory

from ...data.frames import place_of
from ...symbolic.algebra.normal_forms import signs, tidy
from ...symbolic.balls.evaluation import evaluate
from ...symbolic.let import Let
from ...symbolic.parsing import read_rate, shown
from .process import MOST_STATES, Process, Weights

SMALLEST_RATE, LARGEST_RATE = sp.Rational(1, 10**30), sp.Integer(10**30)
# Floats that should sum to 0 or 1 may miss it by this share, as 0.1 + 0.2 does.
_ROUNDING = sp.Rational(1, 10**12)


def checked_rate(rate: sp.Expr, what: str) -> sp.Expr:
    """The rate in normal form. One that is always negative, or out of range, raises an error."""
    rate = tidy(rate)
    if rate.has(sp.zoo, sp.nan):
        raise ModelError(f"{what} divides by zero")
    if rate != 0 and 1 not in signs(rate):
        raise ModelError(f"{what} is negative: {shown(rate)}")
    if rate.is_number and rate != 0 and not SMALLEST_RATE <= rate <= LARGEST_RATE:
        raise LimitError(f"{what} lies outside 1e-30 to 1e30; choose another unit of time")
    return rate


def read_generator(generator: Any) -> tuple[Weights, ...]:
    """The rates off the diagonal of a square matrix whose rows sum to zero."""
    rows = generator.tolist() if hasattr(generator, "tolist") else generator
    if not _is_list(rows) or not rows or any(not _is_list(r) or len(r) != len(rows) for r in rows):
        raise ModelError("the generator must be a square matrix")
    if len(rows) > MOST_STATES:
        raise LimitError(f"a chain has at most {MOST_STATES} states; merge states that act alike")
    jumps = []
    for i, row in enumerate(rows):
        entries = {
            j: read_rate(x, f"the generator at ({i}, {j})")
            for j, x in enumerate(row)
            if not _is_zero(x)
        }
        diagonal = entries.pop(i, sp.S.Zero)
        rates = {j: checked_rate(q, f"the rate from state {i} to {j}") for j, q in entries.items()}
        if not _sums_to(-diagonal, rates.values(), row):
            excess = tidy(diagonal + sp.Add(*rates.values()))
            excess = excess.evalf(3) if excess.is_Rational and excess.q > 1000 else excess
            raise ModelError(f"row {i} of the generator sums to {shown(excess)}, not to 0")
        jumps.append({j: rate for j, rate in rates.items() if rate != 0})
    return tuple(jumps)


def read_labels(states: Sequence[str] | None, count: int) -> tuple[str, ...]:
    labels = tuple(map(str, range(count) if states is None else states))
    if len(set(labels)) != count or len(labels) != count:
        raise ModelError(f"states must hold {count} different labels")
    return labels


def read_firm(name: object) -> str:
    if not isinstance(name, str) or not name.strip():
        raise ModelError(f"a firm's name must be text, not {shown(name)}")
    return name


def read_defaults(
    defaults: Mapping[str, Iterable[int | str]], labels: Sequence[str], jumps: Sequence[Weights]
) -> tuple[frozenset[int], ...]:
    if not isinstance(defaults, Mapping):
        raise ModelError("defaults must map each firm's name to the states where it has defaulted")
    sets = []
    for firm, states in defaults.items():
        read_firm(firm)
        listed = (
            states if isinstance(states, Iterable) and not isinstance(states, str) else [states]
        )
        sets.append(frozenset(read_state(state, labels) for state in listed))
        for i in sorted(sets[-1]):
            for j in jumps[i].keys() - sets[-1]:
                raise ModelError(
                    f"firm {shown(firm)} would recover from default on the jump from state "
                    f"{shown(labels[i])} to {shown(labels[j])}"
                )
    return tuple(sets)


def read_initial(initial: Any, labels: Sequence[str]) -> Weights:
    if hasattr(initial := in_memory(initial), "to_dict"):
        initial = initial.to_dict()
    if isinstance(initial, np.ndarray | sp.MatrixBase):
        initial = np.ravel(initial).tolist()
    if _is_list(initial):
        if len(initial) != len(labels):
            raise ModelError(f"the initial distribution needs {len(labels)} probabilities")
        initial = dict(zip(labels, initial, strict=True))
    if not isinstance(initial, Mapping):
        return {read_state(initial, labels): sp.S.One}
    what = "an initial probability"
    start = {
        read_state(s, labels): checked_rate(read_rate(p, what), what) for s, p in initial.items()
    }
    total = tidy(sp.Add(*start.values()))
    if not _sums_to(sp.S.One, start.values(), initial.values()):
        raise ModelError(f"the initial probabilities sum to {shown(total)}, not to 1")
    return {state: p / total for state, p in sorted(start.items()) if p != 0}


def substituted(process: Process, change: Mapping[sp.Symbol, sp.Expr]) -> Process:
    """The process with new values for parameters."""

    def changed(weights: Weights, what: str) -> Weights:
        new = {j: _settled(q.xreplace(change)) for j, q in weights.items()}
        new = {
            j: x if x.has(Let) else checked_rate(x, f"{what} {weights[j]}") for j, x in new.items()
        }
        return {j: value for j, value in new.items() if value != 0}

    jumps = tuple(changed(row, "the rate") for row in process.jumps)
    return Process(jumps, changed(process.start, "the initial probability"), process.defaulted)


def _settled(weight: sp.Expr) -> sp.Expr:
    """The weight, with a decimal of 30 digits for each filtered probability that is a number."""
    if weight.has(sp.nan):
        raise ModelError("the times of the defaults must rise, and end no later than t")
    known = (term.as_coeff_Mul()[1] for term in sp.Add.make_args(weight))
    own = (x for x in known if isinstance(x, Let) and x.is_number)
    return weight.xreplace({x: sp.Rational(str(evaluate(x, 30))) for x in own})


def read_state(state: object, labels: Sequence[str]) -> int:
    return place_of(state, labels, len(labels), "state")


def _is_list(value: object) -> bool:
    return isinstance(value, Sequence | np.ndarray) and not isinstance(value, str)


def _is_zero(value: object) -> bool:
    return value is sp.S.Zero or (type(value) in (int, float) and value == 0)


def _sums_to(goal: sp.Expr, parts: Iterable[sp.Expr], as_given: Iterable[object]) -> bool:
    excess = tidy(sp.Add(*parts) - goal)
    rounded = any(isinstance(x, float | np.floating | sp.Float) for x in as_given)
    if rounded and excess.is_number and goal.is_number:
        return bool(abs(excess) <= _ROUNDING * abs(goal))
    return bool(excess == 0)
