"""Random default times of a chain whose rates change with time."""

from collections.abc import Callable
from functools import partial

import numpy as np

from markopula.codegen.accuracy.functions import function
from markopula.codegen.arrays import Array
from markopula.codegen.compiled import Compiled
from markopula.codegen.errors import ModelError
from markopula.codegen.graph import variable
from markopula.codegen.program import Domain, Program

from ..process import Process
from .kernel import TimeChanges
from .schedule import Schedule

# The search for the next jump doubles its bracket this many times, and then assumes no jump.
_DOUBLINGS = 100


def varying_entry_times(schedule: Schedule, size: int, rng: np.random.Generator) -> Array:
    """Draws of the default times, with a row for each path and a column for each firm.

    A path leaves its state when the integral of the exit rate reaches an exponential draw.
    """
    process, (changes, slopes) = schedule.rates, _compiled(schedule)
    rates = np.array([_dense(factor) for factor in schedule.factors])
    sets = np.array([[i in dead for dead in schedule.defaulted] for i in process.states])
    last = float(schedule.dates[-1]) if schedule.dates else np.inf
    before, after = (_may_lose_more(x, sets) for x in (process, schedule.factors[-1]))
    start = np.array([float(process.start.get(i, 0)) for i in process.states])
    state, now = rng.choice(len(start), size, p=start / start.sum()), np.zeros(size)
    times, paths = np.where(sets[state], 0.0, np.inf), np.arange(size)
    while (going := np.where(now < last, before[state], after[state])).any():
        paths, state = paths[going], state[going]
        now = _next_jump(changes, now[going], rates.sum(axis=2)[:, state], rng)
        comes = now < np.inf
        paths, state, now = paths[comes], state[comes], now[comes]
        shares = np.einsum("fp,fpj->pj", slopes(now), rates[:, state]).cumsum(axis=1)
        state = (shares <= rng.random((len(now), 1)) * shares[:, -1:]).sum(axis=1)
        times[paths] = np.minimum(times[paths], np.where(sets[state], now[:, None], np.inf))
    return times


def _may_lose_more(process: Process, sets: Array) -> Array:
    return np.array([(sets[list(process.reachable([i]))] > sets[i]).any() for i in process.states])


def _compiled(schedule: Schedule) -> list[Callable[[Array], Array]]:
    """The time changes and their slopes, each as a function with a row for each factor."""
    t, nodes = variable("t"), TimeChanges(schedule)
    values = [*nodes.values(t), *nodes.slopes(t)]
    made = [function(f"f{k}", "", Domain.TIME, (t,), x) for k, x in enumerate(values)]
    fast, count = Compiled(Program("Time changes.", made), "numpy"), len(schedule.factors)

    def rows(first: int, times: Array) -> Array:
        found = np.array([getattr(fast, f"f{first + k}")(times) for k in range(count)])
        if not (found >= 0).all():
            raise ModelError("a rate is negative at some time, or its integral cannot be found")
        return found

    return [partial(rows, 0), partial(rows, count)]


def _next_jump(
    changes: Callable[[Array], Array], now: Array, exits: Array, rng: np.random.Generator
) -> Array:
    from scipy.optimize.elementwise import bracket_root, find_root

    def excess(t: Array, goal: Array, *weights: Array) -> Array:
        return np.asarray((changes(t) * weights).sum(axis=0) - goal)

    given = (changes(now) * exits).sum(axis=0) + rng.standard_exponential(len(now)), *exits
    found = bracket_root(excess, now, now + 1, xmin=now, args=given, maxiter=_DOUBLINGS)
    times, comes = np.full(len(now), np.inf), found.success
    bracket, given = (tuple(x[comes] for x in side) for side in (found.bracket, given))
    times[comes] = find_root(excess, bracket, args=given).x
    return times


def _dense(process: Process) -> Array:
    matrix, (rates, places) = np.zeros((len(process.states),) * 2), process.in_doubles()
    matrix[places] = rates
    return matrix
