"""Exact numbers with more digits than Python turns into text by default."""

from typing import Any

import flint
import sympy as sp

from markopula.codegen.storing import stored

# Python's limit can be set as low as 640 digits.
_MOST_BITS = 2000


def as_text(whole: int) -> str:
    return str(flint.fmpz(whole))


def as_rational(number: Any) -> sp.Rational:
    """A fraction of FLINT's, as one of SymPy's that prints at any length."""
    value = sp.Rational(int(number.p), int(number.q))
    if value.is_Integer or max(abs(value.p), value.q).bit_length() <= _MOST_BITS:
        return value
    long = sp.Expr.__new__(LongRational)
    long.p, long.q = value.p, value.q
    return long


@stored
class LongRational(sp.Rational):  # type: ignore[misc]
    def __new__(cls, above: int, below: int) -> sp.Rational:
        return as_rational(flint.fmpq(above, below))

    def __hash__(self) -> int:
        return hash(sp.Rational.from_coprime_ints(self.p, self.q))

    def _sympystr(self, printer: Any) -> str:
        return f"{as_text(self.p)}/{as_text(self.q)}"

    def _latex(self, printer: Any) -> str:
        return "- " * bool(self.p < 0) + rf"\frac{{{as_text(abs(self.p))}}}{{{as_text(self.q)}}}"
