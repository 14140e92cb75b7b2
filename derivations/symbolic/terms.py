"""The named quantities that define a model, each in its range."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, Protocol, Self

import sympy as sp

from markopula.codegen.storing import stored

from .parsing import Rate, read_formula
from .printing import plain
from .ranges import Ranges


class Part(Protocol):
    """Anything with free parameters."""

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]: ...

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]: ...

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self: ...


@stored
class Terms:
    """The named quantities that define an object, each a value with its allowed range.

    A term that is given as a bare name may take any value in its range, negative ones too.
    """

    _hold_at_zero = False

    def __init__(self, **given: tuple[Rate, sp.Interval]) -> None:
        self._required = {x: (_read(x, value, own), own) for x, (value, own) in given.items()}
        self._ranges  # noqa: B018

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self._required, self._hold_at_zero)

    @property
    def _free(self) -> Mapping[sp.Symbol, sp.Interval]:
        return self._ranges.free

    @property
    def _conditions(self) -> Mapping[str, sp.Expr]:
        return self._ranges.conditions

    def __getitem__(self, name: str) -> sp.Expr:
        return self._required[name][0]

    def __str__(self) -> str:
        return ", ".join(f"{name}={plain(value)}" for name, (value, _) in self._required.items())

    @property
    def values(self) -> tuple[sp.Expr, ...]:
        return tuple(value for value, _ in self._required.values())

    def _substituted(self, change: Mapping[sp.Symbol, sp.Expr]) -> Self:
        changed = {x: (y.xreplace(change), own) for x, (y, own) in self._required.items()}
        return type(self)(**changed)


@stored
class ClosedTerms(Terms):
    """Terms whose formulas hold at 0, so that a name may be 0 where its term may."""

    _hold_at_zero = True


def _read(name: str, value: Any, allowed: sp.Interval) -> sp.Expr:
    is_signed = isinstance(value, str) and value.isidentifier() and bool(allowed.start < 0)
    return read_formula(value, name, lambda _: is_signed)


def ranges_of(parts: Iterable[Part]) -> Ranges:
    ranges = Ranges({})
    for part in parts:
        ranges.include(part._free, part._conditions)
    return ranges
