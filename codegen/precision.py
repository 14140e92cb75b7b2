"""Arbitrary precision that leaves the caller's settings alone."""

import os
from collections.abc import Callable
from functools import wraps
from threading import RLock
from typing import ParamSpec, TypeVar

import mpmath

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

# The package's own mpmath. Its precision is not that of `mpmath.mp`.
mp = mpmath.MPContext()

_lock = RLock()


def exclusive(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Let one thread at a time into the functions that carry this decorator.

    FLINT, SymPy's `evalf` and `mp` each keep one precision for the whole process. Threads that
    raised and restored it in turn would work with each other's, and leave it changed.
    """

    @wraps(function)
    def locked(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        with _lock:
            return function(*arguments, **keywords)

    return locked


def _unlock() -> None:
    """Give a forked child a new lock, since no thread there could release the old one."""
    global _lock
    _lock = RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_unlock)
