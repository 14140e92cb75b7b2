"""Pickles that name no module but `markopula`, so that they outlive any move of a class."""

import copyreg
import pickle
import pkgutil
from collections.abc import Callable, Iterator
from functools import cached_property, partial, update_wrapper
from importlib import import_module
from typing import Any, TypeVar, cast

Stored = TypeVar("Stored", bound=Callable[..., Any])
_BY_NAME: dict[str, Any] = {}


def stored(thing: Stored, name: str = "") -> Stored:
    """Let this class's objects, or this function, pickle under its name, which must then stay."""
    name = name or thing.__name__
    own = thing if isinstance(thing, type) else update_wrapper(_Function(thing), thing)
    if _BY_NAME.setdefault(name, own).__module__ != thing.__module__:
        raise TypeError(f"two stored classes are called {name}")
    if isinstance(own, type):
        copyreg.pickle(own, partial(_reduced, name))
    return cast(Stored, own)


class _Function(partial[Any]):
    def __reduce__(self) -> tuple[Any, ...]:
        return restore, (self.func.__name__,)


def _reduced(name: str, value: object) -> tuple[Any, ...]:
    make, arguments, *state = cast(tuple[Any, ...], value.__reduce_ex__(2))
    if state and type(state[0]) is dict:
        # What a cached property has derived is derived again.
        derived = {x for x in state[0] if isinstance(getattr(type(value), x, 0), cached_property)}
        state[0] = {key: x for key, x in state[0].items() if key not in derived}
    own = ("call", *arguments) if make is type(value) else ("new", *arguments[1:])
    return restore, (name, *own), *state


def _modules() -> Iterator[str]:
    """The modules that may define something stored, beginning with the quickest to import."""
    yield from ("markopula.codegen.compiled", "markopula.compiling")
    package = import_module("markopula.derivations")
    yield from (x.name for x in pkgutil.walk_packages(package.__path__, f"{package.__name__}."))
    raise pickle.UnpicklingError("this pickle is from a later release of markopula")


def restore(name: str, how: str = "find", *arguments: object) -> object:
    """Rebuild a part of a pickled object. Pickles call this, and programs need not.

    Parameters
    ----------
    name : str
        That of a class or a function.
    how : {"find", "new", "call"}
        Whether to give it as it is, an object that awaits its state, or the result of a call.
    *arguments : object

    Returns
    -------
    object
    """
    modules = _modules()
    while name not in _BY_NAME:
        import_module(next(modules))
    thing = _BY_NAME[name]
    if how == "find":
        return thing
    return thing.__new__(thing, *arguments) if how == "new" else thing(*arguments)


restore.__module__ = "markopula"
