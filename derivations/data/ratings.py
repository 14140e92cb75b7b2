"""The order of credit that the labels of S&P, Fitch, Moody's and DBRS give."""

import re
from collections.abc import Sequence

from markopula.codegen.errors import ModelError

from ..symbolic.parsing import shown

_GRADES = "AAA", "AA", "A", "BBB|BAA", "BB|BA", "B", "CCC|CAA", "CC|CA", "C", "[SR]D"
# The name of the one firm in a rating chain.
FIRM = "obligor"
_DEFAULT = "D|DEF|DEFAULT|DEFAULTED"
NOT_RATED = re.compile(r"(?i)(n[./]?r|w[./]?[dr]|(not[ _-]?|un)rated|(rating )?withdrawn)[\W\d]*")
_NOTCHES = r"\+|1|\(?H(?:IGH)?\)?", "2|", r"-|3|\(?L(?:OW)?\)?"
# The lowest grades may be joined, as in CCC/C or Caa-C.
_JOINED = r"(?:(?:[-/_]|TO)C[CA]*)*"
_SCALE = [f"(?:{x})(?:{notch}){_JOINED}" for x in _GRADES for notch in _NOTCHES] + [_DEFAULT]


def rank(label: str) -> int | None:
    """The place on the agencies' scale, from the best rating to default, if it is on it."""
    text = re.sub("[\N{MINUS SIGN}\N{EN DASH}]", "-", "".join(label.upper().split()))
    # Structured finance has the same scale, with a suffix.
    text = re.sub(r"\(?SF\)?$", "", text)
    return next((k for k, x in enumerate(_SCALE) if re.fullmatch(x, text)), None)


def is_default(label: str) -> bool:
    return rank(label) == len(_SCALE) - 1


def has_defaulted(label: str) -> bool:
    """Whether the label is that of a default, which may be a selective or restricted one."""
    return (rank(label) or 0) >= len(_SCALE) - 1 - len(_NOTCHES)


def credit_order(labels: Sequence[str]) -> list[int]:
    """The labels' indices from the best rating to the worst.

    If some label is no agency's rating, all must already stand in that order.
    """
    for label in filter(NOT_RATED.fullmatch, labels):
        raise ModelError(
            f"{shown(label)} has no place in the order of credit; mk.load spreads its share"
        )
    ranks = {k: x for k, x in enumerate(map(rank, labels)) if x is not None}
    order = sorted(ranks, key=ranks.__getitem__)
    if len(order) == len(labels):
        return order
    is_early = any(map(is_default, labels[:-1]))
    if order != list(ranks) or is_early:
        unknown = next(x for k, x in enumerate(labels) if k not in ranks)
        raise ModelError(
            f"{shown(unknown)} is no agency's rating, so give all from the best to default"
        )
    return list(range(len(labels)))
