"""Chapter 1: the legs of a swap with counterparty risk, and the printed spreads."""

from collections.abc import Iterator
from typing import NamedTuple

import markopula as mk

from .claim import Claim, t

# The rates of the buyer and the seller, that of the last column, and the two printed spreads.
# The reference entity's rate is 0.05 throughout. The scenarios have no Kraft-Steffensen spread.
TABLES = {
    "maturity": {
        "(i)": (0, 0, 0, 389.4),
        "(ii)": (0.01, 0.01, 0.01, 379.3),
        "(iii)": (0.01, 0.01, 0.02, 370.2),
        "(i), safe buyer": (0, 0, 0, 389.4),
        "(ii), safe buyer": (0, 0.01, 0.01, 379.4),
        "(iii), safe buyer": (0, 0.01, 0.02, 370.3),
        "1": (0.01, 0.01, 0.01, 379.3, 378.6),
        "2": (0.01, 0.01, 0.02, 370.3, 369.5),
        "3": (0.05, 0.01, 0.01, 378.9, 375.6),
        "4": (0.05, 0.01, 0.02, 369.9, 366.3),
        "5": (0.01, 0.05, 0.01, 341.0, 340.0),
        "6": (0.01, 0.05, 0.06, 334.3, 331.8),
        "7": (0.1, 0.01, 0.01, 377.5, 371.9),
        "8": (0.01, 0.1, 0.1, 297.0, 296.0),
    },
    "default": {
        "(i)": (0, 0, 0, 444.7),
        "(ii)": (0.01, 0.01, 0.01, 456.0),
        "(iii)": (0.01, 0.01, 0.02, 455.7),
        "(i), safe buyer": (0, 0, 0, 444.7),
        "(ii), safe buyer": (0, 0.01, 0.01, 444.0),
        "(iii), safe buyer": (0, 0.01, 0.02, 443.6),
        "1": (0.01, 0.01, 0.01, 456.0, 443.6),
        "2": (0.01, 0.01, 0.05, 454.9, 442.2),
        "3": (0.05, 0.01, 0.01, 501.2, 442.2),
        "4": (0.05, 0.01, 0.05, 500.9, 439.2),
        "5": (0.02, 0.1, 0.05, 465.0, 438.9),
        "6": (0.02, 0.1, 0.1, 564.1, 437.3),
        "7": (0.1, 0.01, 0.01, 554.5, 439.9),
        "8": (0.03, 0.1, 0.1, 476.6, 437.0),
    },
}


class Spread(NamedTuple):
    place: str
    rates: tuple[float, ...]
    printed: float
    derived: float

    @property
    def is_right(self) -> bool:
        """The thesis rounds some figures and cuts off others, so its last digit may be one off."""
        return abs(self.printed - self.derived) < 0.1


def swap(
    settlement: str, buyer: object, seller: object, last: object, **terms: object
) -> mk.Contract:
    return mk.credit.counterparty_cds(
        buyer=buyer,
        seller=seller,
        **{"joint" if settlement == "default" else "seller_after_reference": last},
        **{"reference": 0.05, "rate": 0.05, "maturity": 5, **terms},
        settlement=settlement,
        premium_after_default=True,
    )


def spreads() -> Iterator[Spread]:
    for settlement, rows in TABLES.items():
        for name, row in rows.items():
            own = swap(settlement, *row[:3])
            figures = {"y": own.compile("numpy").fair_spread, "y^KS": own.kraft_steffensen_spread}
            for (label, figure), printed in zip(figures.items(), row[3:], strict=False):
                place = f"At {settlement}, {name}: {label}"
                yield Spread(place, row[:3], printed, 1e4 * float(figure()))


def formula_claims() -> list[Claim]:
    """The printed transition probabilities, through the legs that they give at a rate of 0."""
    late, early = (
        swap(x, "a", "b", "d", reference="c", rate=0, maturity=t) for x in ("maturity", "default")
    )
    alive, triggered = "exp(-(a+b+c)*t)", "c*(exp(-(a+b+c)*t) - exp(-d*t))/(d - a - b - c)"
    later = "exp(-(a+b+c+d)*t) + c*(1 - exp(-(a+b+c+d)*t))/(a+b+c+d)"
    return [
        Claim("1.2.1, q03", late.protection_leg(), triggered),
        Claim("1.2.1, q00 + q03", late.premium_leg().diff(t), f"{alive} + {triggered}"),
        Claim("1.2.2, q03", early.protection_leg(), "c*(1 - exp(-(a+b+c+d)*t))/(a+b+c+d)"),
        Claim("1.2.2, q00 + q03", early.premium_leg().diff(t), later),
    ]
