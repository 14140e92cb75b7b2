"""What a verification found, as a table and as JSON."""

import json
import textwrap
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field

from ..storing import stored
from .contract import PER_CONDITION, RELATIVE_ERROR

REPORT_FORMAT = 1


@stored
@dataclass(frozen=True)
class Result:
    """How one function did. `at` is the point that used most of its allowance.

    It was compared with a reference at `points`, and held to identities in doubles at `screened`
    more. `note` says why it failed, or to what it was held in place of the contract.
    """

    points: int
    worst_error: float
    allowance_used: float
    at: tuple[float, ...]
    parameters: Mapping[str, float]
    screened: int = 0
    note: str = ""

    @property
    def passed(self) -> bool:
        return bool(self.allowance_used <= 1)

    def verdict(self) -> str:
        if self.passed:
            return f"ok, {self.note}" if self.note else "ok"
        place = " ".join(str(x) for x in (self.at, dict(self.parameters)) if x)
        return "FAILED" + f" at {place}" * bool(place) + f": {self.note}" * bool(self.note)


@stored
@dataclass(frozen=True)
class Report:
    """The result for each function, and the reason for each that went wholly or partly unchecked.

    It prints as a table.

    Attributes
    ----------
    backend : str
    functions : dict of Result
    unchecked : dict of str
    """

    backend: str
    functions: Mapping[str, Result]
    unchecked: Mapping[str, str] = field(default_factory=dict)

    @property
    def passed(self) -> bool:
        """Whether something was checked, and nothing failed."""
        return bool(self.functions) and all(result.passed for result in self.functions.values())

    def joined(self, other: "Report", prefix: str) -> "Report":
        """A report with another's entries too.

        Parameters
        ----------
        other : Report
        prefix : str
            Goes before the names of the other's entries.

        Returns
        -------
        Report
        """
        functions = {prefix + name: result for name, result in other.functions.items()}
        unchecked = {prefix + name: reason for name, reason in other.unchecked.items()}
        return Report(
            self.backend, {**self.functions, **functions}, {**self.unchecked, **unchecked}
        )

    def __str__(self) -> str:
        width = max(map(len, ["function", *self.functions]))
        rows = [f"{'function':{width}}  points  screened  worst error  allowance used  result"]
        rows += [
            f"{name:{width}}  {r.points:6}  {r.screened:8}  {r.worst_error:11.1e}  "
            f"{r.allowance_used:14.3g}  {r.verdict()}"
            for name, r in self.functions.items()
        ]
        if not self.functions:
            rows = ["FAILED: nothing was checked"]
        for reason in dict.fromkeys(self.unchecked.values()):
            names = ", ".join(name for name, own in self.unchecked.items() if own == reason)
            rows.append(textwrap.fill(f"Unchecked: {names}: {reason}", 100, subsequent_indent="  "))
        return "\n".join(rows)

    def to_json(self) -> str:
        """The report as `markopula derive` stores it.

        Returns
        -------
        str
        """
        report = {
            "format": REPORT_FORMAT,
            "passed": self.passed,
            "backend": self.backend,
            "contract": {"relative_error": RELATIVE_ERROR, "per_condition_number": PER_CONDITION},
            "functions": {
                name: {"passed": r.passed, **asdict(r)} for name, r in self.functions.items()
            },
            "unchecked": dict(self.unchecked),
        }
        # JSON has no infinity, so it is written as text.
        return json.dumps(json.loads(json.dumps(report), parse_constant=str), indent=2) + "\n"
