"""The record of a fit."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import warn
from markopula.codegen.storing import stored

_MOST_ROWS = 12
TAU, LIKELIHOOD = "Kendall's tau", "maximum likelihood"


class Request(NamedTuple):
    """How to fit. One that `is_repeated` is among many, and so is worth more compilation."""

    start: Mapping[str, float] = {}
    method: str = LIKELIHOOD
    has_errors: bool = True
    is_repeated: bool = False


@stored
class Estimate(NamedTuple):
    """The result of a fit. A pickle of an earlier release lacks some of the fields with defaults.

    The covariance is `spread.T @ spread`, which for many parameters is far larger than `spread`.
    """

    values: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float | None
    observations: int = 0
    method: str = LIKELIHOOD
    # A column for each parameter, of NaN if it has no standard error.
    spread: Array | None = None
    # The object that was fitted, with its parameters still free.
    origin: Any = None
    censored: int = 0

    @staticmethod
    def of(
        values: dict[str, float], spread: Array, log_likelihood: float | None, observations: int
    ) -> "Estimate":
        errors = dict(zip(values, np.linalg.norm(spread, axis=0).tolist(), strict=True))
        return Estimate(values, errors, log_likelihood, observations, spread=spread)

    def kept_for(self, origin: Any) -> "Estimate":
        """The record to keep, whose `spread` has no more rows than columns."""
        spread = self.spread
        if spread is not None and len(spread) > len(self.values):
            spread = np.linalg.qr(np.nan_to_num(spread), "r") + 0 * spread[0]
        return self._replace(spread=spread, origin=origin)

    def criterion(self, penalty: float) -> float | None:
        """Minus twice the log likelihood, plus `penalty` for each parameter."""
        if self.log_likelihood is None:
            return None
        return penalty * len(self.values) - 2 * self.log_likelihood

    @property
    def aic(self) -> float | None:
        return self.criterion(2)

    @property
    def bic(self) -> float | None:
        return self.criterion(math.log(self.observations)) if self.observations else None

    def table(self, description: str) -> str:
        count = f" to {self.observations} rows" * bool(self.observations)
        count += f" with {self.censored} censored values" if self.censored else ""
        listed, width = list(self.values)[:_MOST_ROWS], max(map(len, [*self.values, "parameter"]))
        lines = [
            f"The {description}, fitted{count} by {self.method}",
            f"{'parameter':<{width}}  {'estimate':>12}  {'standard error':>14}",
            *(
                f"{x:<{width}}  {self.values[x]:>12.6g}  {self.standard_errors[x]:>14.3g}"
                for x in listed
            ),
        ]
        if more := len(self.values) - len(listed):
            lines.append(f"and {more} more, in parameters and standard_errors")
        figures = {"log likelihood": self.log_likelihood, "AIC": self.aic, "BIC": self.bic}
        known = ", ".join(f"{name} {x:.2f}" for name, x in figures.items() if x is not None)
        return "\n".join([*lines, known] if known else lines)


def warn_of_boundary(name: str, end: float) -> None:
    warn(
        f"the estimate of {name} lies on the boundary of its range, at {end:g}, and has no "
        "standard error; the model may not suit the data"
    )
