"""The record of a fit."""

import math
from typing import NamedTuple

from markopula.codegen.errors import warn
from markopula.codegen.storing import stored

_MOST_ROWS = 12


@stored
class Estimate(NamedTuple):
    """The result of a fit. `observations` is 0 in a pickle that has only the first 3 fields."""

    values: dict[str, float]
    standard_errors: dict[str, float]
    log_likelihood: float | None
    observations: int = 0
    method: str = "maximum likelihood"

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
