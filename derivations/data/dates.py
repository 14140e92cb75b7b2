"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, datetime, time
from functools import partial
from statistics import median_low

from markopula.codegen.errors import ModelError

from ..symbolic.parsing import shown

YEAR = 365.25 * 86_400
# A date that lies more years than this from the median is a placeholder, such as 9999-12-31.
_FARTHEST = 100
_CLOCK = re.compile(r"(?i)[ T,]+(\d\d?):(\d\d)(?::(\d\d))? ?([ap]m)?$")
# The orders in which a date may be written, each with whether its day precedes its month in digits.
_ORDERS = {
    "%Y %m %d": None,
    **{f"%d %m {year}": True for year in ("%Y", "%y")},
    **{f"%m %d {year}": False for year in ("%Y", "%y")},
    **dict.fromkeys(f"{x} {y}" for x in ("%d %b", "%b %d", "%d %B", "%B %d") for y in ("%Y", "%y")),
    **dict.fromkeys(["%Y %m", "%m %Y", "%b %Y", "%B %Y"]),
}
# A number is a date only if it is written as 20200131 or 202001.
_NUMBER = re.compile(r"(?!(?:19|20)\d\d(?:\d\d){1,2}$)[-+]?\d*[.,]?\d*(?:[eE][-+]?\d+)?")


def read_dates(
    texts: Iterable[str], day_first: bool | None, where: Callable[[str], str]
) -> dict[str, float] | None:
    """Each text as years since 1970, or None if they are no dates.

    All must be written in one order. `where` names the row of a text, for an error.
    """
    distinct = list(dict.fromkeys(texts))
    numbers = list(filter(_NUMBER.fullmatch, distinct))
    if 2 * len(numbers) > len(distinct) and (distinct[0].isdigit() or distinct[0] in numbers):
        return None
    # Among dates, a number is a slip or a placeholder. It is named below.
    distinct.sort(key=set(numbers).__contains__)
    orders = (x for x, own in _ORDERS.items() if own is None or day_first in (None, own))
    readings, best = [], dict[str, float]()
    readers: list[Callable[[str], datetime]] = [_iso, *(partial(_written, x) for x in orders)]
    for read in readers:
        found = {}
        with suppress(ValueError):
            for text in distinct:
                found[text] = read(text).timestamp() / YEAR
        readings += [found] if len(found) == len(distinct) else []
        best = max(best, found, key=len)
        if read is _iso and readings:
            break
    if best and not readings:
        text = distinct[len(best)]
        raise ModelError(f"{where(text)} has {shown(text)}, which is no date like the others")
    for text in (x for x in best if len({own[x] for own in readings}) > 1):
        raise ModelError(
            f"{where(text)} has {shown(text)}, in which the day or the month may come first; "
            "give dayfirst=True or dayfirst=False"
        )
    middle = median_low(best.values() or [0])
    for text in (x for x, years in best.items() if abs(years - middle) > _FARTHEST):
        raise ModelError(
            f"{where(text)} has {shown(text)}, which is over {_FARTHEST} years from most dates; "
            "mend it, or give the times as numbers"
        )
    return best or None


def _iso(text: str) -> datetime:
    if _NUMBER.fullmatch(text):
        raise ValueError(text)
    found = datetime.fromisoformat(f"{text}01" if len(text) == 6 else text)
    return found if found.tzinfo else found.replace(tzinfo=UTC)


def _written(order: str, text: str) -> datetime:
    if _NUMBER.fullmatch(text):
        raise ValueError(text)
    at = time()
    if clock := _CLOCK.search(text):
        hour, minute, second = (int(x or 0) for x in clock.groups()[:3])
        at = time(hour % 12 + 12 * (clock[4].lower() == "pm") if clock[4] else hour, minute, second)
    parts = re.findall(r"\d+|[^\W\d]+", _CLOCK.sub("", text))
    return datetime.combine(datetime.strptime(" ".join(parts), order), at, UTC)
