"""Runs a candidate's functions, and keeps the record of how each did."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from contextvars import copy_context
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import VERIFYING, ArgumentError, LimitError
from ..precision import Arguments, exclusive
from .contract import Check, Point, UnresolvedError, judge
from .gradients import SUFFIX, judge_gradient
from .report import Report, Result

Parameters = Mapping[str, float]

# A function that has failed this often is not compared further, since failures cost the most.
_ENOUGH_FAILURES = 4
# For each choice of the parameters, a gradient gets the last point, and so many others.
_GRADIENT_POINTS = 3


def verifying(function: Callable[Arguments, Report]) -> Callable[Arguments, Report]:
    """Make a verification hold the precision lock, and silence the warnings that it reports."""

    def run(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Report:
        context = copy_context()
        context.run(VERIFYING.set, True)
        return context.run(function, *arguments, **keywords)

    return exclusive(wraps(function)(run))


class Audit:
    """The record of a verification. Each of the named `functions` ends up checked or unchecked."""

    def __init__(self, functions: Mapping[str, Callable[..., Any]]) -> None:
        self.functions = functions
        # Whether the gradients are in doubles alone, as that of a matrix always is.
        self.has_rough_slopes = False
        self._results: dict[str, list[Result]] = defaultdict(list)
        self._turns: set[tuple[Any, ...]] = set()
        self._screened: Counter[str] = Counter()
        self._failures: Counter[str] = Counter()
        self._reasons: dict[str, Counter[str]] = defaultdict(Counter)

    def wants(self, *names: str) -> bool:
        """Whether the candidate has all these functions, and each is still worth checking."""
        return all(x in self.functions and self._failures[x] < _ENOUGH_FAILURES for x in names)

    def call(self, name: str, /, *arguments: Any, **keywords: Any) -> Array:
        """The function's result as doubles. A floating-point warning is an error."""
        with np.errstate(over="raise", divide="raise", invalid="raise", under="ignore"):
            result = np.asarray(self.functions[name](*arguments, **keywords))
        if np.iscomplexobj(result) and result.imag.any():
            raise TypeError("the result is complex")
        return np.asarray(result.real, dtype=np.float64)

    def value(self, name: str, point: Point, parameters: Parameters) -> float:
        """The function at one point. If it raises an error, it fails, and its value is NaN."""
        try:
            return float(self.call(name, *point, **parameters))
        except Exception as error:
            self.fail(name, point, parameters, described(error))
            return math.nan

    def values(self, name: str, points: Array, parameters: Parameters) -> Array:
        """The function at each row. Where it raises an error, it fails, and its value is NaN."""
        if not self.wants(name):
            return np.full(len(points), np.nan)
        try:
            return self.call(name, *points.T.copy(), **parameters).reshape(len(points))
        except Exception as error:
            if len(points) < 2:
                self.fail(name, map(float, points.flat), parameters, described(error))
                return np.full(len(points), np.nan)
            before = self._failures[name]
            halves = [self.values(name, half, parameters) for half in np.array_split(points, 2)]
            if self._failures[name] == before:
                self.fail(name, (), parameters, f"on an array, {described(error)}")
            return np.concatenate(halves)

    def compare(self, check: Check, values: Iterable[float] | None = None) -> None:
        """Hold the function to the contract at the check's points, and its gradient too."""
        self.compare_values(check, values)
        self.compare_gradient(check)

    def compare_values(self, check: Check, values: Iterable[float] | None = None) -> None:
        """Hold the function's values at the check's points, or these values, to the contract."""
        name, parameters = check.function, check.parameters
        if not check.points or not self.wants(name):
            return
        found = self.values(name, np.array(check.points), parameters) if values is None else values
        for point, value in zip(check.points, map(float, found), strict=True):
            if not self.wants(name):
                break
            try:
                error, used = judge(check, point, value)
                note = "" if used <= 1 else f"it gives {value!r}"
                self.record(name, Result(1, error, used, point, parameters, note=note))
            except UnresolvedError as cause:
                if value <= cause.ceiling or cause.ceiling == math.inf:
                    self.skip(name, str(cause), points=1)
                else:
                    self.fail(name, point, parameters, f"it cannot exceed {cause.ceiling:.3g}")

    def compare_gradient(self, check: Check) -> None:
        """Hold the gradient of the check's function, if there is one, at a few of its points."""
        name, parameters = check.function + SUFFIX, check.parameters
        key = name, check.index, *parameters.items()
        if not (check.points and self.wants(name)) or key in self._turns:
            return
        self._turns.add(key)
        rng = np.random.default_rng(len(self._turns))
        direction = {x: rng.uniform(0.5, 1) * self._inwards(check, x) for x in parameters}
        chosen = [-1, *rng.permutation(len(check.points) - 1)[:_GRADIENT_POINTS]]
        points = [check.points[k] for k in chosen]
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise", under="ignore"):
                found = self.functions[name](*np.transpose(points), **parameters)
            entries = (np.asarray(found[x]).T[check.index[::-1]] for x in parameters)
            rows = np.reshape(list(entries), (len(parameters), len(points))).T.tolist()
        except LimitError as cause:
            self.skip(name, f"it is refused, since {cause}")
            return
        except Exception as cause:
            self.fail(name, points[0], parameters, described(cause))
            return
        for point, row in zip(points, rows, strict=True):
            slopes = dict(zip(parameters, row, strict=True))
            try:
                is_rough = self.has_rough_slopes or bool(check.index)
                error, used = judge_gradient(check, point, slopes, direction, is_rough)
                note = "" if used <= 1 else f"it gives {slopes}"
                self.record(name, Result(1, error, used, point, parameters, note=note))
            except UnresolvedError as cause:
                self.skip(name, str(cause), points=1)

    def _inwards(self, check: Check, name: str) -> float:
        """A parameter's size, which is negative if the function refuses any greater value."""
        value = check.parameters[name]
        size, function = abs(value) or 1.0, self.functions[check.function + SUFFIX]
        try:
            function(
                *[math.nan] * len(check.points[0]),
                **{**check.parameters, name: value + 1e-6 * size},
            )
        except ArgumentError:
            return -size
        except Exception:
            # The call at the point itself will report that.
            pass
        return size

    def record(self, name: str, result: Result) -> None:
        self._results[name].append(result)
        self._failures[name] += not result.passed

    def fail(self, name: str, at: Iterable[float], parameters: Parameters, cause: str) -> None:
        self.record(name, Result(1, math.inf, math.inf, tuple(at), parameters, note=cause))

    def screened(self, name: str, count: int) -> None:
        self._screened[name] += count

    def skip(self, name: str, reason: str, points: int = 0) -> None:
        """Note why a function goes unchecked, and at how many points if they can be counted."""
        self._reasons[name][reason] += points

    def report(self, backend: str) -> Report:
        results = {name: self._summary(name) for name in self.functions if self._results[name]}
        unchecked = {
            name: "; ".join(
                f"at {count} point{'s' * (count > 1)}, {reason}" if count else reason
                for reason, count in reasons.items()
            )
            for name, reasons in self._reasons.items()
        }
        for name in self.functions.keys() - results.keys() - unchecked.keys():
            unchecked[name] = unchecked.get(
                name.removesuffix(SUFFIX), "there is no reference for it"
            )
        return Report(backend, results, dict(sorted(unchecked.items())))

    def _summary(self, name: str) -> Result:
        results = self._results[name]
        worst = max(results, key=lambda result: result.allowance_used)
        return replace(
            worst,
            points=sum(result.points for result in results),
            worst_error=max(result.worst_error for result in results),
            screened=self._screened[name],
        )


def described(error: Exception) -> str:
    return f"it raises {type(error).__name__}: {' '.join(str(error).split())[:200]}"


def as_points(rows: Array) -> list[Point]:
    return list(map(tuple, rows.tolist()))
