"""The values of free parameters at which functions are checked."""

import random
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations, islice, pairwise, product

import sympy as sp

from markopula.codegen.errors import VerificationError

Choice = dict[str, float]
# Sizes from 0.1 to 100, each within a factor of two of the next. They are short binary fractions,
# so that sums of them can be exactly equal, and exact formulas in them stay small.
_SIZES = tuple(round(16 * 2 ** (k * 5 / 6 % 1)) * 2.0 ** (k * 5 // 6 - 7) for k in range(12))
# Smaller values, since hazards and interest rates mostly lie below those sizes.
_RATES = (2.0**-4, 2.0**-5, 2.0**-8)
_TRIES, _MOST_TIES = 200, 10


class Space:
    """Parameters with their ranges, and further quantities that must be positive."""

    def __init__(
        self, ranges: Mapping[sp.Symbol, sp.Interval], positive: Sequence[sp.Expr] = ()
    ) -> None:
        self._ranges, self._positive = ranges, positive
        self._symbols, self._random = sorted(ranges, key=str), random.Random(0)
        self._tied: dict[sp.Expr, Choice] = {}

    def landmarks(self) -> list[Choice]:
        """A few choices: in the middle of each range, near its ends, and near 0."""
        return self._covering([_landmarks(self._ranges[s]) for s in self._symbols])

    def moderate(self) -> list[Choice]:
        """About two choices, far from the ends of the ranges."""
        return self._covering([_landmarks(self._ranges[s])[:2] for s in self._symbols])

    def design(self, exits: Sequence[sp.Expr] = ()) -> list[Choice]:
        """The full set of choices: the landmarks, closed ends, sizes, and a tie of two `exits`."""
        options = [[*_sizes(self._ranges[s]), *_landmarks(self._ranges[s])] for s in self._symbols]
        found = self._covering([list(dict.fromkeys(own)) for own in options])
        met = (pair for gap in _gaps(exits) for pair in self._on(gap, found[:3]))
        return found + next(met, [])

    def ties(self, gaps: Iterable[sp.Expr], exits: Sequence[sp.Expr]) -> list[Choice]:
        """For each gap a choice at which it is 0, and for each pair of `exits` one where they meet.

        A tail depends on the slowest rates, so the tied pair is among those if it can be.
        """

        def rank(choice: Choice) -> int:
            at = {symbol: sp.Rational(choice[symbol.name]) for symbol in self._symbols}
            rates = sorted(x.xreplace(at) for x in set(exits))
            return next((k for k, (a, b) in enumerate(pairwise(rates)) if a == b), len(rates))

        every = list(islice(dict.fromkeys([*_gaps(exits), *gaps]), _MOST_TIES))
        for gap in (x for x in every if x not in self._tied):
            self._tied[gap] = min((x for x, _ in self._on(gap, self.bases)), key=rank, default={})
        return list({str(x): x for x in map(self._tied.get, every) if x}.values())

    @cached_property
    def bases(self) -> list[Choice]:
        return self.design()

    def _is_valid(self, row: Sequence[float]) -> bool:
        at = {symbol: sp.Rational(x) for symbol, x in zip(self._symbols, row, strict=True)}
        inside = all(at[symbol] in self._ranges[symbol] for symbol in at)
        return inside and all(x.xreplace(at).is_positive for x in self._positive)

    def _named(self, row: Sequence[float]) -> Choice:
        return {symbol.name: x for symbol, x in zip(self._symbols, row, strict=True)}

    def _covering(self, options: list[list[float]]) -> list[Choice]:
        """Valid choices in which each parameter takes each of its options that it can."""
        rows: list[list[float]] = []
        for k, own in enumerate(options):
            for x in own:
                if all(row[k] != x for row in rows):
                    trials = (self._trial(options, rows, k, x, n) for n in range(_TRIES))
                    tries = _TRIES if len(options) > 1 else 1
                    rows += islice(filter(self._is_valid, islice(trials, tries)), 1)
        if options and not rows:
            raise VerificationError("found no valid values for the parameters")
        return list(map(self._named, rows)) or [{}]

    def _trial(
        self, options: list[list[float]], rows: list[list[float]], k: int, x: float, attempt: int
    ) -> list[float]:
        """A row with x in place k. The first attempts take options that no row has yet."""

        def pick(j: int) -> float:
            fresh = [y for y in options[j] if all(row[j] != y for row in rows)][:6]
            chosen = self._random.choice(fresh if fresh and attempt < 8 else options[j])
            return chosen if attempt < _TRIES / 2 else chosen * self._random.randrange(1, 64) / 32

        return [x if j == k else pick(j) for j in range(len(options))]

    def _on(self, gap: sp.Expr, choices: list[Choice]) -> Iterator[list[Choice]]:
        """Pairs of choices that make a gap 0, and nearly 0."""
        for symbol, values in product(sorted(gap.free_symbols, key=str), choices):
            at = {s: sp.Rational(values[s.name]) for s in self._symbols if s != symbol}
            line = gap.xreplace(at)
            if (slope := line.diff(symbol)).is_number and slope != 0:
                root = float(-line.xreplace({symbol: sp.S.Zero}) / slope)
                near = [values | {symbol.name: root * (1 + 2**-40 * k)} for k in (0, 1)]
                if all(self._is_valid(list(choice.values())) for choice in near):
                    yield near


def _gaps(exits: Sequence[sp.Expr]) -> list[sp.Expr]:
    found = (sp.expand(a - b) for a, b in combinations(exits, 2) if a != 0 != b)
    return [gap for gap in found if not gap.is_number]


def of_each_size(choices: Sequence[Mapping[str, float]]) -> list[Mapping[str, float]]:
    """A few of the choices, in which each parameter still takes each positive size and sign."""
    seen: set[tuple[str, float]] = set()

    def is_new(choice: Mapping[str, float]) -> bool:
        kinds = {(name, x if x in _SIZES else float(x < 0)) for name, x in choice.items()}
        new = not seen.issuperset(kinds)
        seen.update(kinds)
        return new

    return list(filter(is_new, choices)) or list(choices[:1])


def _sizes(allowed: sp.Interval) -> list[float]:
    ends = (float(end) for end in (allowed.start, allowed.end) if end in allowed)
    signed = (side * x for side in (1, -1) for x in (*_SIZES, 2.0**-6))
    return [x for x in (*signed, *_RATES, *ends, 0.0) if sp.Rational(x) in allowed]


def _landmarks(allowed: sp.Interval) -> list[float]:
    low, high = float(allowed.start), float(allowed.end)
    if high - low < float("inf"):
        found = [low + (high - low) * share for share in (0.6875, 0.1875, 2**-13, 1 - 2**-13)]
    else:
        anchor = max(low, 0) if high > 0 else high
        found = [anchor + side * x for side in (1, -1) for x in (1.6875, 0.5625, 2**-13, 60)]
    return [x for x in dict.fromkeys([*found, 2.0**-30]) if low < x < high]
