"""A chain's rates from histories: exact moves, visits, or visits with some exact entries."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ArgumentError, EstimationError, LimitError, ModelError, warn

from ...data.sightings import CENSORED, Sightings, Steps
from ...estimation.coordinates import Coordinates
from ...estimation.estimate import Estimate, Request
from ...estimation.likelihood import Likelihood
from ...symbolic.parsing import shown
from .base import Period, StateModel
from .fitting import with_zeros
from .process import MOST_STATES, Process
from .steps import Layout, at_visits, when_all_are_seen
from .submodel import Submodel


def fit(chain: StateModel, seen: Sightings, request: Request, impossible: str) -> Estimate:
    """The maximum likelihood estimate, given each subject's first state."""
    if impossible not in ("error", "drop"):
        raise ArgumentError(f'impossible must be "error" or "drop", not {shown(impossible)}')
    periods = chain._periods()
    if periods is None or not all(x.start.is_number for x in periods):
        raise LimitError("a fit to histories needs rates that are constant between known dates")
    # Only the pattern of these rates matters, and which of them vanish.
    whole = _summed(periods)
    steps, is_exact = _in_chain(seen, chain.states)
    steps = _possible(seen, steps, chain.states, whole, is_exact, impossible == "drop")
    dates = np.array([-np.inf, *(float(x.start) for x in periods[1:])])
    layout = Layout(np.array(list(whole.edges)), dates, is_exact)
    if is_exact.all():
        by_group = when_all_are_seen(steps, layout)
    elif len(is_exact) > MOST_STATES:
        raise LimitError(f"a fit to visits takes at most {MOST_STATES} states")
    else:
        by_group = at_visits(steps, layout, np.array(list(map(bool, whole.jumps))))
    rates = [x.process.edges.get(edge, sp.S.Zero) for x in periods for edge in whole.edges]
    coordinates = Coordinates(chain._free, rates, np.tile(_crude(steps, layout), len(periods)))
    duals = _as_function(rates, coordinates.symbols)

    def found(at: Mapping[str, float], has_slopes: bool) -> Array:
        with np.errstate(all="ignore"):
            own = duals([at[name] for name in coordinates.names], has_slopes)
            if not ((own[0] >= 0) & (own[0] < 1e100)).all():
                raise ArgumentError("a rate is negative, or too large")
            return by_group(own.reshape(len(own), len(periods), -1))

    # With every move seen, the log likelihood is concave in rates that are free or linear.
    is_linear = all(x.is_number for rate in rates for x in map(rate.diff, rate.free_symbols))
    estimate = Likelihood(
        coordinates,
        lambda _, at: found(at, False)[0],
        gradient=lambda _, at: found(at, True)[1:].T,
        one_peak=is_linear and bool(is_exact.all()),
        is_near=is_linear,
    ).maximum(request)
    names = tuple(map(str, range(len(whole.defaulted))))
    estimate = with_zeros(Submodel(whole, names, names), coordinates, estimate)
    return estimate._replace(observations=len(steps.rows))


def shares(chain: StateModel, seen: Sightings) -> tuple[Array, Array, Array]:
    """Times since the first sighting, and at each the share in every state, seen and expected.

    The first is Aalen and Johansen's (1978) estimate, which takes a move to happen when it is seen.
    The second starts from the subjects' first states.
    """
    if len(chain._periods() or ()) != 1:
        raise LimitError("histories are drawn beside a chain with constant rates")
    _in_chain(seen, chain.states)
    steps, size = seen._steps(), len(seen.states)
    is_first = np.diff(steps.rows, prepend=-1) > 1
    origins = steps.starts[is_first][is_first.cumsum() - 1]
    starts, ends = steps.starts - origins, steps.ends - origins
    moves = np.flatnonzero((steps.targets != CENSORED) & (steps.targets != steps.sources))
    moves, at_risk = moves[np.argsort(ends[moves])], np.zeros(len(moves))
    for i in range(size):
        own, leaves = steps.sources == i, steps.sources[moves] == i
        begun, over = (
            np.searchsorted(np.sort(x[own]), ends[moves[leaves]]) for x in (starts, ends)
        )
        at_risk[leaves] = begun - over
    times, first = np.linspace(0, ends.max(), 300), np.bincount(steps.sources[is_first], None, size)
    path, now = [first / first.sum()], 0.0
    for k, count in zip(moves, at_risk, strict=True):
        if ends[k] > now:
            before, now = path[-1], ends[k]
        path.append(path[-1].copy())
        path[-1][[steps.sources[k], steps.targets[k]]] += (
            before[steps.sources[k]] / count * np.array([-1, 1])
        )
    places = list(map(chain.states.index, seen.states))
    matrices = chain.compile("numpy", only=["transition"]).transition(times)[:, places][..., places]
    return times, np.array(path)[np.searchsorted(ends[moves], times, "right")], path[0] @ matrices


def _summed(periods: Sequence[Period]) -> Process:
    rows = zip(*(x.process.jumps for x in periods), strict=True)
    jumps = (
        {j: sp.Add(*(x.get(j, 0) for x in own)) for j in sorted(set().union(*own))} for own in rows
    )
    return replace(periods[0].process, jumps=tuple(jumps))


def _in_chain(seen: Sightings, states: Sequence[str]) -> tuple[Steps, Array]:
    """The steps with the chain's numbers for their states, and which of those are exact."""
    for k, name in ((k, x) for k, x in enumerate(seen.states) if x not in states):
        listed = ", ".join(map(shown, states[:8])) + ", ..." * (len(states) > 8)
        where = seen._rows.where(np.argmax(seen._rows.states == k))
        raise ModelError(
            f"{where} has {shown(name)}, which is not among the chain's states: {listed}"
        )
    steps, places = seen._steps(), np.array([*map(states.index, seen.states), CENSORED])
    is_exact = np.isin(states, seen.exact) | (seen.exact == seen.states)
    return steps._replace(sources=places[steps.sources], targets=places[steps.targets]), is_exact


def _possible(
    seen: Sightings,
    steps: Steps,
    states: Sequence[str],
    whole: Process,
    is_exact: Array,
    drops: bool,
) -> Steps:
    """The steps that the chain can make. Any other is an error, unless the user `drops` it."""
    hidden = tuple({j: q for j, q in row.items() if not is_exact[j]} for row in whole.jumps)
    is_possible = np.zeros((len(states), len(states) + 1), bool)
    for i in np.unique(steps.sources).tolist():
        reached = replace(whole, jumps=hidden).reachable([i])
        is_possible[i, [*reached, *(j for k in reached for j in whole.jumps[k])]] = True
        is_possible[i, CENSORED] = bool(whole.jumps[i]) or is_exact.all()
    is_kept = is_possible[steps.sources, steps.targets]
    if is_kept.all():
        return steps
    k = is_kept.argmin()
    source, target = (shown(states[x[k]]) for x in (steps.sources, steps.targets))
    move = f"moves from {source} to {target}, which the chain cannot"
    cause = (
        move if whole.jumps[steps.sources[k]] else f"follows {source}, which the chain never leaves"
    )
    where = seen._rows.where(steps.rows[k])
    if not drops:
        raise ModelError(
            f'{where} {cause}; give the chain that move, or leave it out with impossible="drop"'
        )
    if not is_kept.any():
        raise EstimationError("the chain can make none of the steps")
    warn(f"left out {(~is_kept).sum()} of the steps, as {where} {cause}")
    return Steps(*(x[is_kept] for x in steps))


def _crude(steps: Steps, layout: Layout) -> Array:
    """For each move, its count over the time in its state, with half a move if none is seen."""
    size, spans = len(layout.is_exact), steps.ends - steps.starts
    times = np.bincount(steps.sources, spans, size)
    codes = np.sort(steps.sources * (size + 1) + steps.targets % (size + 1))
    own = layout.edges @ [size + 1, 1]
    counts = np.searchsorted(codes, own, "right") - np.searchsorted(codes, own)
    return np.asarray(
        np.maximum(counts, 0.5) / np.where(times, times, spans.mean())[layout.edges[:, 0]]
    )


def _as_function(
    rates: Sequence[sp.Expr], symbols: Sequence[sp.Symbol]
) -> Callable[[Sequence[float], bool], Array]:
    """A function for a row of the rates and, if asked, a row of their slopes in each symbol."""
    rows = {x: k for k, x in enumerate(symbols, 1)}
    entries = {(0, k): rate for k, rate in enumerate(rates)}
    entries |= {(rows[x], k): q.diff(x) for k, q in enumerate(rates) for x in q.free_symbols}
    function = sp.lambdify(
        [symbols], list(entries.values()), "numpy", dummify=True, docstring_limit=0
    )
    places = tuple(np.transpose(list(entries)))

    def duals(values: Sequence[float], has_slopes: bool) -> Array:
        found = np.zeros((1 + len(symbols), len(rates)))
        found[places] = function(np.array(values))
        return found if has_slopes else found[:1]

    return duals
