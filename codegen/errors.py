"""The errors that bad input raises."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

# True during a verification, which reports values that cannot be computed, so none warns.
VERIFYING = ContextVar("verifying", default=False)
_HELD = ContextVar[list[str] | None]("held", default=None)


class MarkopulaError(ValueError):
    """The base of every error that markopula raises on purpose. Its message is one line."""


class ModelError(MarkopulaError):
    """A model, a rate or a model file is not valid."""


class ArgumentError(MarkopulaError):
    """An argument or a parameter value lies outside its domain."""


class LimitError(MarkopulaError):
    """The work asked for lies past a documented limit."""


class VerificationError(MarkopulaError):
    """Generated code misses the accuracy contract, or its reference does not settle."""


class EstimationError(MarkopulaError):
    """A target is out of reach, or a parameter cannot be identified."""


class MarkopulaWarning(UserWarning):
    """Input was repaired or guessed at, or a value could not be found. The message says which."""


def warn_of_value(message: str) -> None:
    """Warn of a value that cannot be computed, unless a verification is running.

    Generated modules warn through this wherever markopula is installed.
    """
    if not VERIFYING.get():
        warnings.warn(message, MarkopulaWarning, stacklevel=2)


def warn(message: str) -> None:
    """Issue a `MarkopulaWarning` that points at the line that called into the package."""
    if (held := _HELD.get()) is not None:
        held.append(message)
        return
    level, frame = 2, inspect.currentframe()
    while frame and (frame := frame.f_back):
        if frame.f_globals.get("__name__", "").partition(".")[0] not in ("markopula", "contextlib"):
            break
        level += 1
    warnings.warn(message, MarkopulaWarning, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """A context in which `warn` adds its messages to a list, and issues none."""
    token = _HELD.set(held := list[str]())
    try:
        yield held
    finally:
        _HELD.reset(token)
