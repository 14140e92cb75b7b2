"""Clear errors for calls with the wrong parameters."""

from functools import wraps
from typing import Any

from .arguments import _Routine
from .evaluation import _Evaluator


def _check_calls(evaluator: _Evaluator, aliases: dict[str, str] | None = None) -> None:
    """Wrap each public function. `aliases` gives the keyword for a name such as `lambda`."""
    for name in evaluator.namespace["__all__"]:
        if function := evaluator.namespace.get(name):
            evaluator.namespace[name] = _checking(function, evaluator, aliases or {})


def _checking(function: _Routine, evaluator: _Evaluator, aliases: dict[str, str]) -> _Routine:
    names = {aliases.get(name, name): name for name in evaluator.parameters}
    others = set(function.__code__.co_varnames) - names.keys()

    @wraps(function)
    def call(*points: Any, **keywords: Any) -> Any:
        try:
            return function(*points, **keywords)
        except TypeError as error:
            # Only an error in binding the arguments has no deeper frame.
            if error.__traceback__ and error.__traceback__.tb_next:
                raise
        evaluator.check_names([names.get(key, key) for key in keywords if key not in others])
        return function(*points, **{aliases.get(key, key): x for key, x in keywords.items()})

    return call
