"""Reading and checking the keyword parameters of a module's functions."""

import keyword
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .arguments import _ArgumentError, _Array, _common_shape, _numbers, _Range, _Routine
from .frames import _by_dimensions


class _Parameters(NamedTuple):
    """A module's parameters with their ranges, and what else its public functions share."""

    parameters: dict[str, _Range]
    inside: Callable[[_Array, float, float], bool]
    # The globals of the module.
    namespace: dict[str, Any]
    constraints: tuple[tuple[str, _Routine], ...] = ()
    labels: tuple[str, ...] = ()

    def portable(self, name: str) -> Any:
        """A public function in a form that pickles. A loader may have its own way to give one."""
        return self.namespace.get("_portable", self.namespace.get)(name)

    def check_names(self, names: Sequence[str]) -> None:
        if sorted(names) != sorted(self.parameters):
            raise _ArgumentError(
                f"the parameters are: {', '.join(self.parameters) or 'none'}; "
                f"given: {', '.join(names) or 'none'}"
            )

    def names_of(self, keywords: Iterable[str]) -> list[str]:
        """The parameter of each keyword, where `lambda_` may stand for `lambda`."""
        names = [
            name[:-1] if name not in self.parameters and keyword.iskeyword(name[:-1]) else name
            for name in keywords
        ]
        self.check_names(names)
        return names

    def read_in_order(self, values: tuple[Any, ...]) -> dict[str, _Array]:
        keywords = dict(zip(self.parameters, values, strict=True))
        return dict(zip(self.parameters, self.read(keywords), strict=True))

    def read(self, keywords: dict[str, Any]) -> list[_Array]:
        """The values of the parameters, in order."""
        names = self.names_of(keywords)
        given = dict(zip(names, _by_dimensions([*keywords.values()])[0], strict=True))
        values = [_numbers(name, given[name]) for name in self.parameters]
        for (name, allowed), value in zip(self.parameters.items(), values, strict=True):
            allowed.check(name, value)
        for name, constraint in self.constraints:
            _common_shape(values)
            with np.errstate(all="ignore"):
                _Range().check(
                    name, np.asarray(constraint(*(x.astype(np.float64) for x in values)))
                )
        return values
