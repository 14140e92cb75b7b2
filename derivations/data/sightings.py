"""A table with a row for each sighting of a subject, as steps from one sighting to the next."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import ModelError, warn
from markopula.codegen.runtime import frame_of
from markopula.codegen.storing import stored

from ..symbolic.parsing import is_list, shown
from .cells import Typed, is_number, names_dates, read_columns
from .data_files import SERIAL_DAYS, Gaps
from .dates import YEAR, read_dates
from .observations import LARGEST_DATA_FILE
from .ratings import NOT_RATED, is_default, rank
from .tables import read_table

# The state of a sighting that tells only that the subject had not been absorbed.
CENSORED = -1
_WHOLE = re.compile(r"(-?\d+)[.,]0*")
_GAPS = Gaps().words | {"NaT", "None"}


@stored
class Rows(NamedTuple):
    """A column for each part of the sightings. A `line` is a file's line or a frame's row."""

    lines: Array
    subjects: Array
    times: Array
    states: Array
    unit: str
    time_column: int

    def taken(self, places: Array) -> "Rows":
        return Rows._make([*(column[places] for column in self[:4]), *self[4:]])

    def where(self, k: Any) -> str:
        return f"subject {shown(str(self.subjects[k]))}, {self.unit} {self.lines[k]}"

    def without(self, is_dropped: Array, kind: str, left_out: list[str]) -> "Rows":
        if is_dropped.any():
            first = self.where(is_dropped.argmax())
            left_out.append(f"{is_dropped.sum()} of the rows, which {kind}, first at {first}")
        return self.taken(~is_dropped)

    @property
    def follows(self) -> Array:
        """Whether each row has the subject of the row before it."""
        return np.append(False, self.subjects[1:] == self.subjects[:-1])[: len(self.lines)]


class Steps(NamedTuple):
    """The steps from one sighting of a subject to the next. `rows` indexes the later sightings."""

    rows: Array
    starts: Array
    ends: Array
    sources: Array
    targets: Array


@dataclass(frozen=True, eq=False, repr=False)
class Sightings:
    """Rows in order of subject and time, whose states are places in `states`, or `CENSORED`.

    Every entry into one of the `exact` states is seen when it happens.
    """

    states: tuple[str, ...]
    absorbing: tuple[str, ...]
    exact: tuple[str, ...]
    _rows: Rows

    def _steps(self) -> Steps:
        """The steps that begin in a known state that can be left."""
        _, _, times, states, *_ = rows = self._rows
        final = [CENSORED, *(k for k, x in enumerate(self.states) if x in self.absorbing)]
        later = np.flatnonzero(rows.follows & ~np.isin(np.roll(states, 1), final))
        return Steps(later, times[later - 1], times[later], states[later - 1], states[later])


def label(value: object) -> str:
    """The text of a state or a subject, in which a whole number has no decimals."""
    whole = _WHOLE.fullmatch(text := str(value).strip())
    return whole[1] if whole else text


def labels(given: Any) -> list[str]:
    return list(map(label, given if is_list(given) else [given]))


def read_rows(source: Any, names: Sequence[str], left_out: list[str], **options: Any) -> Rows:
    """The three named columns of a file or a frame. Times are numbers, dates or text."""
    if isinstance(source, str | os.PathLike):
        table = read_table(
            Path(source), LARGEST_DATA_FILE, left_out=left_out, names=names, **options
        )
        head = [row.cells for row in table.between(0, 50).rows()] or [[]]
        top = max(range(len(head)), key=lambda k: (len({*names} & {*head[k]}), len(head[k])))
        left_out += map(str, table.between(0, top).rows())
        headers, (lines, cells) = head[top], table.between(top + 1, len(table.lines))
        columns = [np.array(cells[k], object) for k in _places(names, headers)]
        return Rows._make([np.array(lines), *columns, "line", headers.index(names[1])])
    if hasattr(source, "reset_index") and {*names} & {*source.index.names} - {*source.columns}:
        source = source.reset_index()
    if frame := frame_of(source):
        columns = list(map(frame.column, places := _places(names, frame.names)))
    elif isinstance(source, Mapping):
        places, given = _places(names, source), list(source.values())
        columns = [np.asarray(given[k]) for k in places]
    else:
        raise ModelError("give the path of a file, a data frame, or a dictionary of columns")
    if len({x.shape for x in columns}) > 1 or columns[0].ndim != 1:
        raise ModelError("the columns must be lists of one length")
    return Rows._make([np.arange(1, len(columns[0]) + 1), *columns, "row", places[1]])


def _places(names: Sequence[str], headers: Iterable[object]) -> list[int]:
    texts = list(map(str, headers))
    for role, name in zip(("subject", "time", "state"), names, strict=True):
        if texts.count(name) != 1:
            listed = ", ".join(map(shown, texts[:12])) or "there are none"
            raise ModelError(f"{role}= must name one column, and not {shown(name)}: {listed}")
    return list(map(texts.index, names))


def _as_labels(column: Array, kind: str) -> Array:
    """The cells as labels, with a warning if two look like spellings of the same."""
    cells, spellings = column.tolist(), dict[str, str]()
    known = {x: label(x) for x in dict.fromkeys(cells)}
    for text in known.values():
        plain = "".join(unicodedata.normalize("NFKC", text).casefold().rstrip(".").split())
        if (other := spellings.setdefault(plain, text)) != text and text not in _GAPS:
            warn(f"{shown(other)} and {shown(text)} count as two {kind}; spell them alike if not")
            break
    return np.array(list(map(known.get, cells)), str)


def complete(rows: Rows, gaps: Gaps, censored: Sequence[str], left_out: list[str]) -> Rows:
    """The rows that have all three parts, with their subjects and states as labels."""
    rows = rows._replace(
        subjects=_as_labels(rows.subjects, "subjects"), states=_as_labels(rows.states, "states")
    )
    times = rows.times.astype(str) if rows.times.dtype.kind in "OU" else rows.times
    has_no_time = np.isin(times, list(_GAPS)) if times.dtype.kind == "U" else np.isnan(times)
    # "NA" may be a firm's ticker.
    missing = [
        np.isin(rows.subjects, ["", "nan"]),
        has_no_time,
        np.isin(rows.states, list(_GAPS - {*censored})),
    ]
    if (is_gap := np.any(missing, axis=0)).any() and not gaps.are_dropped:
        part = ("subject", "time", "state")[np.argmax([x[is_gap.argmax()] for x in missing])]
        raise ModelError(
            f'{rows.where(is_gap.argmax())} has no {part}; gaps="drop" leaves such rows out'
        )
    if is_gap.all():
        raise ModelError("found no row with a subject, a time and a state")
    return rows.without(is_gap, "have gaps", left_out)


def timed(
    rows: Rows, header: str, end: object, day_first: bool | None, decimal: str | None
) -> tuple[Rows, float]:
    """The rows with numbers for times, and the `end` as such a number, or NaN.

    Dates count in years from the first of them, and durations in years. Under a header that names
    dates, numbers may be the days that a spreadsheet counts.
    """
    times = rows.times
    if times.dtype.kind == "m":
        times = times / np.timedelta64(int(YEAR), "s")
    if times.dtype.kind not in "fiu" or 190_001 <= np.median(np.unique(times)) < 3e7:
        cells = times.astype("M8[s]").astype(str).tolist() if times.dtype.kind == "M" else times
        texts = list(map(label, cells))
        if dates := read_dates(texts, day_first, lambda x: rows.where(texts.index(x))):
            first, last = min(dates.values()), _last_date(end, day_first)
            return rows._replace(times=np.array([dates[x] - first for x in texts])), last - first
    if times.dtype.kind not in "fiu":
        cells = [
            Typed(x) if isinstance(x, float) else x if isinstance(x, str) else str(x)
            for x in times.tolist()
        ]
        for k in (k for k, x in enumerate(cells) if not isinstance(x, Typed) and not is_number(x)):
            raise ModelError(f"{rows.where(k)} has {shown(cells[k])}, which is no number or date")
        (times,) = read_columns(rows.lines.tolist(), [(rows.time_column, cells)], decimal, set())[1]
    if np.isinf(times).any():
        raise ModelError(f"{rows.where(np.isinf(times).argmax())} has an infinite time")
    if names_dates(header) and SERIAL_DAYS[0] <= times.min() <= times.max() <= SERIAL_DAYS[1]:
        moments = np.datetime64("1899-12-30") + (times * 86_400).round().astype("m8[s]")
        return timed(rows._replace(times=moments), header, end, day_first, decimal)
    if not (end is None or (isinstance(end, int | float | np.number) and np.isfinite(end))):
        raise ModelError(f"end must be a finite number, as the times are, and not {shown(end)}")
    return rows._replace(times=times.astype(np.float64)), np.nan if end is None else float(end)


def _last_date(end: object, day_first: bool | None) -> float:
    if end is None:
        return np.nan
    if not (found := read_dates([label(end)], day_first, lambda _: "end")):
        raise ModelError(f"end must be a date, as the times are, and not {shown(end)}")
    return found[label(end)]


def in_order(rows: Rows, ties: str, left_out: list[str]) -> Rows:
    """The rows by subject and time, with one for each time."""
    _, firsts, numbers = np.unique(rows.subjects, return_index=True, return_inverse=True)
    rows = rows.taken(np.lexsort([rows.times, firsts[numbers]]))
    is_tied = rows.follows & (rows.times == np.roll(rows.times, 1))
    differs = is_tied & (rows.states != np.roll(rows.states, 1))
    if differs.any() and ties == "error":
        k = differs.argmax()
        raise ModelError(
            f"{rows.where(k)} has {shown(str(rows.states[k]))}, and {rows.unit} "
            f"{rows.lines[k - 1]} has {shown(str(rows.states[k - 1]))} at the same time; "
            'ties="last" or ties="first" keeps one'
        )
    is_dropped = np.roll(is_tied, -1) if ties == "last" else is_tied
    return rows.without(is_dropped, "repeat a subject's time", left_out)


def until_absorbed(rows: Rows, absorbing: Sequence[str], after: str, left_out: list[str]) -> Rows:
    """The rows without those that follow an absorbing state, unless they begin a new history."""
    is_absorbed, places = np.isin(rows.states, absorbing), np.arange(len(rows.lines))
    last_absorbed = np.maximum.accumulate(np.where(is_absorbed, places, -1))
    subject_start = np.maximum.accumulate(np.where(rows.follows, 0, places))
    is_late = np.append(False, last_absorbed[:-1] >= subject_start[1:])
    if is_late.any() and after == "error":
        k = is_late.argmax()
        raise ModelError(
            f"{rows.where(k)} follows the absorbing state {shown(str(rows.states[k - 1]))}; give "
            'after_absorbing="drop" or "restart", or name the absorbing states with absorbing='
        )
    return rows.without(is_late & (after == "drop"), "follow an absorbing state", left_out)


def watched_until(rows: Rows, end: float, final: Sequence[str], stays: bool) -> Rows:
    """The rows with one more at the `end`, for each subject whose last state is not `final`.

    That row has an empty state, unless the subject is known to stay where it was.
    """
    if (rows.times > end).any():
        raise ModelError(f"{rows.where(np.argmax(rows.times > end))} is later than the end")
    goes_on = ~np.roll(rows.follows, -1) & ~np.isin(rows.states, final) & (rows.times < end)
    longer = rows.taken(places := np.repeat(np.arange(len(goes_on)), 1 + goes_on))
    longer.times[is_new := np.append(False, np.diff(places) == 0)] = end
    longer.states[is_new & (not stays)] = ""
    return longer


def state_order(states: Sequence[str], absorbing: Sequence[str]) -> list[str]:
    """Ratings from the best down, numbers by size, and other states as they first appear."""
    found = list(states)
    if all(re.fullmatch(r"-?\d+", x) for x in found):
        return sorted(found, key=int)
    ranks = {x: own for x in found if (own := rank(x)) is not None}
    if all(x in ranks or x in absorbing or NOT_RATED.fullmatch(x) for x in found):
        found.sort(key=lambda x: ranks.get(x, np.inf))
    return sorted(found, key=lambda x: x in absorbing or is_default(x))
