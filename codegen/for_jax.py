"""Compiled functions as operations of JAX, which calls them back and keeps their accuracy."""

from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from typing import Any

import numpy as np

from .arrays import Array
from .errors import ArgumentError, MarkopulaError


class ForJax:
    """The functions of a `Compiled` for JAX. A gradient is generated when it is first needed."""

    def __init__(self, fast: Any) -> None:
        try:
            import_module("jax")
        except ImportError:
            raise MarkopulaError("for_jax() needs JAX: install markopula[jax]") from None
        self._fast = fast

    def __reduce__(self) -> tuple[Any, ...]:
        return ForJax, (self._fast,)

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name.startswith("_") or name.endswith(("rvs", "rosenblatt", "_gradient")):
            raise AttributeError(f"there is no function {name!r} for JAX")
        vars(self)[name] = found = _Operation(self._fast, name)
        return found


class _Operation:
    def __init__(self, fast: Any, name: str) -> None:
        self._fast, self._function, self.__name__ = fast, getattr(fast, name), name
        self._jax = jax = import_module("jax")
        self._primitive = jax.custom_jvp(partial(self._called_back, self._function, 0))
        self._primitive.defjvp(self._tangent, symbolic_zeros=True)

    def __call__(self, *arguments: Any, **parameters: Any) -> Any:
        evaluator, numpy = vars(self._fast._module)["_evaluate"], self._jax.numpy
        names = evaluator.names_of(parameters)
        given = dict(zip(names, parameters.values(), strict=True))
        arrays = list(map(numpy.asarray, (*arguments, *map(given.get, self._fast.parameters))))
        kind, rank = numpy.result_type(*arrays, float), max((x.ndim for x in arrays), default=0)
        # With equal ranks, the axes that `vmap` puts in front broadcast as the others do.
        return self._primitive(
            *(x.astype(kind).reshape((1,) * (rank - x.ndim) + x.shape) for x in arrays)
        )

    def _in_numpy(self, function: Callable[..., Any], arrays: Sequence[Array]) -> Array:
        """The function's results, stacked on the first axis, and NaN outside its domain."""
        names, shape = self._fast.parameters, np.broadcast_shapes(*(x.shape for x in arrays))
        count = len(arrays) - len(names)
        values = (x.reshape(()) if x.size == 1 else x for x in arrays[count:])
        try:
            found = function(*arrays[:count], **dict(zip(names, values, strict=True)))
        except ArgumentError:
            if all(np.isnan(x).all() for x in arrays):
                raise
            return self._by_halves(function, np.broadcast_arrays(*arrays))
        rows = np.array(list(found.values()) if isinstance(found, dict) else [found])
        is_squeezed = not count and all(x.size == 1 for x in arrays)
        return rows.reshape(len(rows), *shape, *rows.shape[1:]) if is_squeezed else rows

    def _by_halves(self, function: Callable[..., Any], arrays: Sequence[Array]) -> Array:
        """The results where some points are not valid, which are found by bisection."""
        if arrays[0].size == 1:
            return self._in_numpy(function, [x * np.nan for x in arrays])
        axis = int(np.argmax(arrays[0].shape))
        halves = zip(*(np.array_split(x, 2, axis) for x in arrays), strict=True)
        return np.concatenate([self._in_numpy(function, half) for half in halves], axis + 1)

    def _called_back(self, function: Callable[..., Any], width: int, *arrays: Any) -> Any:
        """The function's result, or the list of its `width` results, as an operation of JAX."""
        jax, shape = self._jax, np.broadcast_shapes(*(x.shape for x in arrays))
        each = self._in_numpy(self._function, [np.array(np.nan)] * len(arrays)).shape[1:]
        result = jax.ShapeDtypeStruct(shape + each, jax.numpy.result_type(*arrays, float))

        def callback(*given: Any) -> list[Array]:
            rows = self._in_numpy(function, [np.asarray(x, np.float64) for x in given])
            return list(rows.astype(result.dtype))

        results = [result] * max(width, 1)
        found = jax.pure_callback(callback, results, *arrays, vmap_method="expand_dims")
        return found if width else found[0]

    def _tangent(self, arrays: Sequence[Any], tangents: Sequence[Any]) -> tuple[Any, Any]:
        fast, value = self._fast, self._primitive(*arrays)
        count, change = len(arrays) - len(fast.parameters), self._jax.numpy.zeros_like(value)
        for in_arguments, own in ((True, tangents[:count]), (False, tangents[count:])):
            still = self._jax.custom_derivatives.SymbolicZero
            if moving := [k for k, x in enumerate(own) if not isinstance(x, still)]:
                gradient = fast._slopes(self.__name__, in_arguments)
                slopes = self._called_back(gradient, len(own), *arrays)
                for k in moving:
                    change += slopes[k] * own[k].reshape(
                        own[k].shape + (1,) * (value.ndim - own[k].ndim)
                    )
        return value, change
