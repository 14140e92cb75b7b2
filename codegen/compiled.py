"""A generated module, loaded and ready to be verified."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, partial
from types import ModuleType, SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .backends import Generated, generate
from .backends.c.building import library_if_any, load_library, toolchain
from .errors import ArgumentError, LimitError
from .for_jax import ForJax
from .loading import load_module
from .program import Program
from .storing import stored
from .verification import Report
from .warming import ahead

_ON_DEMAND = """`{name}`, which the object that was compiled works out. It is not in the files.

Parameters
----------
*arguments : array_like
    Those of that object's method, where `rvs` stands for `sample`. A measure takes none.
**parameters : array_like
    The free parameters, by name.

Returns
-------
ndarray or float
"""


def _load(generated: Generated) -> ModuleType:
    in_c = any(name.endswith(".c") for name in generated.files)
    # The C files and the compiler go into the hash that names the module.
    module = load_module(generated.python, repr(generated.files) + toolchain() if in_c else "")
    if in_c and vars(module).get("_library") is None:
        vars(module).update(_library=load_library(generated.files), _build=cache(library_if_any))
    vars(module)["_portable"] = partial(_function, generated)
    return module


class _Portable(partial[Any]):
    """A generated function that pickles with its source, so that any process can load it."""

    origin: tuple[Generated, str]

    def __reduce__(self) -> tuple[Any, ...]:
        return _function, self.origin


@stored
def _function(generated: Generated, name: str, module: ModuleType | None = None) -> _Portable:
    function = _Portable(getattr(module or _load(generated), name))
    function.origin, function.__doc__ = (generated, name), function.func.__doc__
    return function


@stored
class Compiled:
    """Fast numeric functions, under the names of the symbolic ones.

    `compile()` returns this. Each function takes numbers or arrays, which broadcast, and the free
    parameters as keywords. It pickles with its source.

    Attributes
    ----------
    backend : str
    parameters : tuple of str
        The keywords that every function takes.
    files : dict
        The text of each generated file, by name.
    source : str
        The text of the main file.
    scalar : object
        On the numba backend, the functions of single numbers, for use inside `numba.njit`. Each
        takes its arguments and then the parameters in alphabetical order, all by position.
    """

    def __init__(
        self,
        program: Program,
        backend: str,
        exact: Sequence[str] = (),
        name: str = "copula",
        origin: Any = None,
    ) -> None:
        """`exact` names the functions with no kernel, which `origin` computes from formulas."""
        self._origin = origin
        self._recipe = (
            generate(program, backend, name),
            backend,
            tuple(program.parameters),
            program.names,
            program.groups,
            list(exact),
        )
        self._attach()

    def _attach(self) -> None:
        generated, self.backend, self.parameters, names, groups, measures = self._recipe
        self._module = _load(generated)
        self._EXACT = [name for name in measures if name not in names]
        if names or not measures:
            self.files = dict(generated.files)
            self.source = next(iter(self.files.values()))
        functions = {name: _function(generated, name, self._module) for name in names}
        vars(self).update({name: self._exact_function(name) for name in measures} | functions)
        for group, members in groups.items():
            spaces = {
                key: {own: functions[name] for own, name in x.items()} for key, x in members.items()
            }
            vars(self)[group] = {key: SimpleNamespace(**space) for key, space in spaces.items()}
        if (own := vars(self._module).get("scalar")) is not None:
            self.scalar = type(own)(self._module._evaluate, dict(vars(self)))

    def __getattr__(self, name: str) -> Any:
        if name in ("files", "source"):
            raise LimitError(
                f"there is no code for {', '.join(self._EXACT)}: each holds an integral or a "
                "matrix exponential, and is derived again for each value of the parameters"
            )
        if name == "scalar":
            raise AttributeError('only compile(backend="numba") gives functions for numba\'s loops')
        raise AttributeError(f"this compiled object has no function {name!r}")

    def __repr__(self) -> str:
        return f"<compiled for {self.backend}: {', '.join(self._recipe[3] or self._EXACT)}>"

    def __getstate__(self) -> tuple[Any, bytes | None]:
        """The generated code, and the formulas as bytes that are unpickled only when needed."""
        origin = self._origin if isinstance(self._origin, bytes | None) else None
        if origin is None and self._origin is not None:
            with suppress(pickle.PicklingError, AttributeError, TypeError):
                origin = pickle.dumps(self._origin)
        return self._recipe, origin

    def __setstate__(self, state: tuple[Any, bytes | None]) -> None:
        self._recipe, self._origin = state
        self._attach()

    def _formulas(self) -> Any:
        """The object that was compiled."""
        if self._origin is None:
            raise ArgumentError("the formulas could not be pickled with this object; compile again")
        if isinstance(self._origin, bytes):
            self._origin = pickle.loads(self._origin)
        return self._origin

    def _values(self, keywords: Mapping[str, Any]) -> dict[str, Array]:
        """The parameters of a call, checked and by name."""
        return dict(
            zip(self.parameters, vars(self._module)["_evaluate"].read(keywords), strict=True)
        )

    def _in_doubles(self, name: str) -> Callable[..., Any]:
        """The named function without extra digits in the tails: faster, to absolute accuracy."""
        module = vars(self._module)
        record = module[f"_{name}_function"]
        record = record._replace(domain=record.domain._replace(interior_above=0.0))
        return lambda *points, **values: module["_evaluate"].on_arrays(
            record, points, values, None, 1
        )

    def _interior(self, name: str) -> Callable[..., Any]:
        """The named function's routine for inner points, which checks nothing.

        It takes arrays, and then the parameters in order.
        """
        return vars(self._module)[f"_{name}_function"].interior  # type: ignore[no-any-return]

    def _on_batches(
        self, name: str, batches: Sequence[tuple[Array, Mapping[str, float]]]
    ) -> list[Array]:
        """The named function's values at the rows of each batch, under that batch's parameters.

        This is what a call for each would give, but the routines for more digits start only once.
        """
        evaluator, record = (vars(self._module)[x] for x in ("_evaluate", f"_{name}_function"))
        results, left, rest = [], [], []
        with np.errstate(all="ignore"):
            for rows, parameters in batches:
                values = [np.float64(parameters[key]) for key in self.parameters]
                results.append(np.empty(len(rows)))
                left.append(
                    evaluator.on_block(record, results[-1], [*rows.T.copy(), *values], True)
                )
                rest.append(np.column_stack([rows[left[-1]], np.tile(values, (len(left[-1]), 1))]))
            found = evaluator.on_rest(record, list(np.vstack(rest).T.copy()))
        for result, places, part in zip(
            results, left, np.split(found, np.cumsum(list(map(len, left)))), strict=False
        ):
            result[places] = part
        return results

    def _exact_function(self, name: str) -> Callable[..., Any]:
        function = partial(self._on_demand, name)
        function.__doc__ = _ON_DEMAND.format(name=name)
        return function

    def _on_demand(self, name: str, /, *arguments: ArrayLike, **parameters: ArrayLike) -> Array:
        return self._formulas()._on_demand(self, name, arguments, parameters)  # type: ignore[no-any-return]

    def for_jax(self) -> ForJax:
        """The functions for JAX's arrays, which work under `jax.jit`, `jax.grad` and `jax.vmap`.

        They need the extra `markopula[jax]`, and give NaN outside their domains.

        Returns
        -------
        object
            It has the functions as attributes, with the same arguments.
        """
        return ForJax(self)

    def _slopes(self, name: str, in_arguments: bool) -> Callable[..., Any]:
        """A function's gradient, in its arguments or else in the parameters."""
        return self._formulas()._slopes(name, self.backend, in_arguments)  # type: ignore[no-any-return]

    def verify(self, *, thorough: bool = False) -> Report:
        """Hold every function against an independent reference, or say why it goes unchecked.

        Parameters
        ----------
        thorough : bool
            Whether to take in what is slow, and calls with single points.

        Returns
        -------
        Report
        """
        return self._verified(thorough)

    def _verified(self, thorough: bool) -> Report:
        with self._compiling_ahead():
            return self._formulas()._verify_functions(self, thorough, compiled=self)  # type: ignore[no-any-return]

    def _compiling_ahead(self) -> AbstractContextManager[None]:
        return ahead(self._module) if self.backend == "numba" else nullcontext()
