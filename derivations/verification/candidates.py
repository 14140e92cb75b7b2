"""Finding the functions of whatever is handed to `verify`."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import wraps
from typing import Any

import numpy as np

from markopula.codegen.errors import ArgumentError
from markopula.codegen.verification import Audit
from markopula.codegen.verification.gradients import SUFFIX

Function = Callable[..., Any]


@dataclass(frozen=True)
class Candidate:
    """The `functions` to verify, by their names in a report. The `exact` ones use formulas."""

    label: str
    functions: Mapping[str, Function]
    # Why each of the other names is not checked.
    missing: Mapping[str, str]
    exact: Collection[str]

    @staticmethod
    def of(
        given: Any, names: Sequence[str], margins: Mapping[str, Mapping[str, str]] | None = None
    ) -> "Candidate":
        """The candidate's functions of these names, and those of its margins.

        `margins[firm][name]` is the name in a report of that function of a firm's margin.
        """
        found = {name: _member(given, name) for name in names}
        for firm, own in (margins or {}).items():
            margin = _member(_member(given, "margins"), firm)
            found |= {x: _member(margin, name) or _member(given, x) for name, x in own.items()}
        # A law's log density is checked only through its gradient.
        sloped = (name + SUFFIX for name in (*names, "logpdf"))
        found |= {x: own for x in sloped if (own := _member(given, x)) is not None}
        functions = {name: function for name, function in found.items() if callable(function)}
        missing = {
            name: "the candidate has no such function" if x is None else "it is not callable"
            for name, x in found.items()
            if name not in functions
        }
        for key in given.keys() - found.keys() - {"margins"} if isinstance(given, Mapping) else ():
            missing[str(key)] = "verification knows no function of that name"
        if isinstance(given, str | bytes) or hasattr(given, "__fspath__"):
            raise ArgumentError(
                "give an object, module or dictionary of functions, not a file name"
            )
        if not _member(given, "_evaluate") and not hasattr(given, "backend"):
            functions = {name: _on_arrays(function) for name, function in functions.items()}
        label = backend if isinstance(backend := _member(given, "backend"), str) else "candidate"
        return Candidate(label, functions, missing, _member(given, "_EXACT") or ())

    def audit(self, list_missing: bool) -> Audit:
        audit = Audit(self.functions)
        for name, reason in self.missing.items() if list_missing else ():
            audit.skip(name, reason)
        return audit


def _member(owner: Any, name: str) -> Any:
    return owner.get(name) if isinstance(owner, Mapping) else getattr(owner, name, None)


def _on_arrays(function: Function) -> Function:
    """The function, applied point by point if it takes no arrays."""

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not arguments or not np.ndim(arguments[0]):
            return function(*arguments, **keywords)
        try:
            return np.broadcast_to(function(*arguments, **keywords), arguments[0].shape)
        except (TypeError, ValueError):
            rows = zip(*(column.tolist() for column in arguments), strict=True)
            return [function(*row, **keywords) for row in rows]

    return call
