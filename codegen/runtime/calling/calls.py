"""Calls that do not fit a signature: one array for all the arguments, or wrong parameters."""

from functools import wraps
from typing import Any

import numpy as np

from .arguments import _Routine
from .frames import _in_memory, _rows_of
from .parameters import _Parameters


def _check_calls(evaluator: _Parameters, aliases: dict[str, str] | None = None) -> None:
    """Wrap each public function. `aliases` gives the keyword for a name such as `lambda`."""
    for name in evaluator.namespace["__all__"]:
        if function := evaluator.namespace.get(name):
            evaluator.namespace[name] = _checking(function, evaluator, aliases or {})


def _checking(function: _Routine, evaluator: _Parameters, aliases: dict[str, str]) -> _Routine:
    names = {aliases.get(name, name): name for name in evaluator.parameters}
    others = set(function.__code__.co_varnames) - names.keys()
    record = evaluator.namespace.get(f"_{function.__name__}_function")
    count = len(record.arguments) if record else 1

    @wraps(function)
    def call(*points: Any, **keywords: Any) -> Any:
        try:
            return function(*points, **keywords)
        except TypeError as error:
            # Only an error in binding the arguments has no deeper frame.
            if error.__traceback__ and error.__traceback__.tb_next:
                raise
        evaluator.check_names([names.get(key, key) for key in keywords if key not in others])
        keywords = {aliases.get(key, key): x for key, x in keywords.items()}
        table = _in_memory(points[0]) if len(points) == 1 < count else None
        if not np.iterable(table):
            return function(*points, **keywords)
        name = f"a single argument of {function.__name__}"
        array, labelled = _rows_of(name, table, count, evaluator.labels)
        found = function(*(array[..., k] for k in range(count)), **keywords)
        return {x: labelled(found[x]) for x in found} if type(found) is dict else labelled(found)

    return call
