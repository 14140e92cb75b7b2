"""Histories of subjects that move between states, and the chain that they suggest."""

import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Literal

import numpy as np
import sympy as sp

from markopula.codegen.arrays import Array
from markopula.codegen.errors import LimitError, ModelError, warn
from markopula.codegen.storing import stored

from ...data import sightings
from ...data.data_files import Gaps
from ...data.frames import Frame
from ...data.ratings import FIRM, NOT_RATED, has_defaulted, rank
from ...data.sightings import CENSORED, Sightings, labels
from ...data.text import reading
from ...symbolic.parsing import parameter, shown
from .chain import Chain, State, chain_of
from .process import MOST_STATES, Process

_MANY_MOVES = 20


@stored
class Histories(Sightings):
    """The sightings that `load_histories` has read. Any chain with these states fits to them.

    Attributes
    ----------
    states : tuple of str
        Ratings stand from the best down, numbers by size, and others as they first appear.
    absorbing : tuple of str
        The states that end a history.
    exact : tuple of str
        The states whose times of entry are known.
    """

    @property
    def counts(self) -> Array:
        """A matrix of how often each state was followed by each at the next sighting."""
        steps, size = self._steps(), len(self.states)
        pairs = (steps.sources * size + steps.targets)[steps.targets != CENSORED]
        return np.bincount(pairs, minlength=size**2).reshape(size, size)

    @property
    def exposure(self) -> Array:
        """For each state, the total time from a sighting in it to the next sighting."""
        steps = self._steps()
        return np.bincount(steps.sources, steps.ends - steps.starts, len(self.states))

    def chain(self, moves: Iterable[tuple[State, State]] | None = None) -> Chain:
        """A chain on these states, with a free rate for each move, such as `q_1_2` or `q_BBp_D`.

        It starts in the first state. Its firm, "obligor", defaults in the absorbing states.

        Parameters
        ----------
        moves : sequence of pairs, optional
            The labels of the states before and after each move. The default is the moves seen.

        Returns
        -------
        Chain
        """
        pairs = np.argwhere(self.counts).tolist() if moves is None else self._read(moves)
        tags = [x.replace("+", "p").replace("-", "m") for x in self.states]
        if len(set(tags)) < len(tags) or not all(x.isascii() and x.isalnum() for x in tags):
            tags = [str(k + 1) for k in range(len(tags))]
        jumps: list[dict[int, sp.Expr]] = [{} for _ in tags]
        for i, j in sorted(x for x in pairs if x[0] != x[1]):
            jumps[i][j] = parameter(f"q_{tags[i]}_{tags[j]}")
        ends = [k for k, x in enumerate(self.states) if x in self.absorbing]
        # A rating that no firm happened to leave is no default.
        if not ends and None in map(rank, self.states):
            ends = [k for k, time in enumerate(self.exposure) if not time and not jumps[k]]
        first = next((k for k in range(len(tags)) if k not in ends), 0)
        process = Process(tuple(jumps), {first: sp.S.One}, (frozenset(ends),) if ends else ())
        return chain_of(process, [FIRM] if ends else [], self.states)

    def _read(self, moves: Any) -> list[list[int]]:
        pairs = [labels(x) for x in moves] if np.iterable(moves) else [[]]
        for pair in pairs:
            if len(pair) != 2 or pair[0] == pair[1]:
                raise ModelError("moves must be a list of pairs of different states")
            _require_among(pair, self.states, "moves")
            if pair[0] in self.absorbing:
                raise ModelError(f"no move can leave the absorbing state {shown(pair[0])}")
        return [list(map(self.states.index, pair)) for pair in pairs]

    def __repr__(self) -> str:
        rows, counts = self._rows, self.counts
        listed = ", ".join(self.states[:12]) + ", ..." * (len(self.states) > 12)
        return (
            f"<histories of {(~rows.follows).sum()} subjects in the states {listed}: "
            f"{len(self._steps().rows)} steps, of which {counts.sum() - counts.trace()} are moves>"
        )


def load_histories(
    source: str | os.PathLike[str] | Frame | Mapping[str, Any],
    subject: str = "subject",
    time: str = "time",
    state: str = "state",
    exact: bool | Sequence[State] = False,
    censored: Sequence[State] | None = None,
    *,
    absorbing: Sequence[State] | None = None,
    end: float | str | date | None = None,
    dayfirst: bool | None = None,
    ties: Literal["error", "first", "last"] = "error",
    after_absorbing: Literal["error", "drop", "restart"] = "error",
    gaps: Literal["error", "drop"] = "error",
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Histories:
    """Read a table with a row for each sighting of a subject in a state, in any order.

    Parameters
    ----------
    source : path, DataFrame or dict of columns
        A file may be CSV, TSV or xlsx.
    subject, time, state : str
        The headers of those columns. Dates become years of 365.25 days, from the first date.
    exact : bool or sequence of states
        True if every move is seen when it happens, and False if the rows are visits. A list names
        the states whose times of entry are known, as those of defaults are.
    censored : sequence of states, optional
        The labels that only end a spell of observation. The default is a withdrawn rating's, such
        as "NR" or "WR".
    absorbing : sequence of states, optional
        The states that end a history. By default those are "D", "SD", "RD" and "Default", and any
        that `exact` lists.
    end : number or date, optional
        The time up to which the table has every move, or every entry, that `exact` stands for.
    dayfirst : bool, optional
        Whether a date has its day before its month, if the dates leave that open.
    ties : {"error", "first", "last"}
        Which row to keep, where a subject has different states at one time.
    after_absorbing : {"error", "drop", "restart"}
        Whether rows that follow an absorbing state are left out, or begin a new history.
    gaps : {"error", "drop"}
        Whether a row that lacks its subject, time or state is left out.
    decimal, encoding, sheet : str, optional
        As for `load_data`.

    Returns
    -------
    Histories

    Examples
    --------
    >>> rows = {"subject": [1, 1, 2, 2], "time": [0, 3, 0, 5], "state": ["B", "D", "B", "NR"]}
    >>> seen = load_histories(rows, exact=True)
    >>> round(seen.chain().fit(seen).parameters["q_B_D"], 6)
    0.125
    """
    if ties not in ("error", "first", "last"):
        raise ModelError(f'ties must be "error", "first" or "last", not {shown(ties)}')
    if after_absorbing not in ("error", "drop", "restart"):
        raise ModelError('after_absorbing must be "error", "drop" or "restart"')
    is_flag, markers = isinstance(exact, bool | np.bool_), Gaps.read(gaps, None)
    is_exact, known = is_flag and bool(exact), [] if is_flag else labels(exact)
    if end is not None and not (is_exact or known):
        raise ModelError(
            "end needs exact, since nothing is known of a subject after its last visit"
        )
    names, options = list(map(str, (subject, time, state))), {"encoding": encoding, "sheet": sheet}
    with reading(source if isinstance(source, str | os.PathLike) else "the histories") as left_out:
        rows = sightings.read_rows(source, names, left_out, decimal=decimal, **options)
        rows = sightings.complete(
            rows, markers, [] if censored is None else labels(censored), left_out
        )
        rows, last = sightings.timed(rows, names[1], end, dayfirst, decimal)
        if len(found := list(dict.fromkeys(rows.states.tolist()))) > MOST_STATES:
            raise LimitError(f"the column {shown(state)} holds more than {MOST_STATES} states")
        lost = list(filter(NOT_RATED.fullmatch, found)) if censored is None else labels(censored)
        found = [x for x in found if x not in lost]
        final = [*known, *filter(has_defaulted, found)] if absorbing is None else labels(absorbing)
        for name, given in {"exact": known, "absorbing": final}.items():
            _require_among(given, found, name)
        rows = sightings.in_order(rows, ties, left_out)
        rows = sightings.until_absorbed(rows, final, after_absorbing, left_out)
        if end is not None:
            rows = sightings.watched_until(rows, last, [*final, *lost], is_exact)
        states = sightings.state_order(found, final)
        places = dict.fromkeys(["", *lost], CENSORED) | {x: k for k, x in enumerate(states)}
        seen = Histories(
            tuple(states),
            tuple(x for x in states if x in final),
            tuple(x for x in states if is_exact or x in known),
            rows._replace(states=np.array(list(map(places.get, rows.states.tolist())))),
        )
        if not seen.exposure.any():
            raise ModelError(
                "no subject has a second sighting after one in a state that it can leave"
            )
    _warn_of_unused_defaults(seen)
    if is_exact and end is None:
        _warn_if_cut_short(seen)
    if not is_exact and seen.counts.trace() == 0 and seen.counts.sum() >= _MANY_MOVES:
        warn("the state changes at every visit; if each row is a move, give exact=True")
    return seen


def _require_among(given: Iterable[str], states: Sequence[str], what: str) -> None:
    for x in (x for x in given if x not in states):
        listed = ", ".join(map(shown, states[:12])) + ", ..." * (len(states) > 12)
        raise ModelError(f"{what} has {shown(x)}, which is not among the states: {listed}")


def _warn_of_unused_defaults(seen: Histories) -> None:
    rows, final = seen._rows, list(map(seen.states.index, seen.absorbing))
    is_lost = rows.follows & (np.roll(rows.states, 1) == CENSORED)
    if (is_unused := is_lost & np.isin(rows.states, final)).any():
        warn(
            f"{is_unused.sum()} of the absorbing rows follow a censored one and do not count, "
            f"first at {rows.where(is_unused.argmax())}; with censored=[] they do"
        )


def _warn_if_cut_short(seen: Histories) -> None:
    """Warn of histories that stop as they enter a state, as those of a list of changes do."""
    rows = seen._rows
    stays = rows.follows & (rows.states == np.roll(rows.states, 1))
    is_open = np.isin(rows.states, np.flatnonzero(seen.exposure))
    if (is_cut := ~np.roll(rows.follows, -1) & ~stays & is_open).any():
        warn(
            f"{is_cut.sum()} of the histories stop as they enter a state, first at "
            f"{rows.where(is_cut.argmax())}; if they were watched for longer, give end=, or else "
            "the rates come out too high"
        )
