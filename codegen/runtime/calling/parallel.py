"""More than one core: ordinary threads, and Dask for more than one machine."""

import importlib
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .arguments import _ArgumentError, _Array, _LimitError, _Routine, _whole

# A thread must have at least this many points to be worth starting.
_POINTS_A_THREAD = 2**17
# Dask takes about a millisecond to plan each chunk of a sample.
_MOST_CHUNKS = 200_000


def _in_threads(work: Callable[[range], None], starts: range, threads: Any) -> None:
    """Share out the blocks. The threads end with the call, so none is left to trouble a fork."""
    if threads is None:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        setting = os.environ.get("MARKOPULA_THREADS") or str(usable or 1)
        threads = _whole("MARKOPULA_THREADS", int(setting) if setting.isdecimal() else setting, 1)
    count = min(_whole("threads", threads, 1), starts.stop // _POINTS_A_THREAD)
    if count < 2:
        work(starts)
        return
    share = -(-len(starts) // count)
    with ThreadPoolExecutor(count - 1) as pool:
        others = [pool.submit(work, starts[k * share : (k + 1) * share]) for k in range(1, count)]
        work(starts[:share])
    for other in others:
        other.result()


def _is_dask(value: Any) -> bool:
    return hasattr(value, "__dask_graph__") and hasattr(value, "rechunk")


def _on_dask(function: _Routine, points: Sequence[Any], keywords: dict[str, Any]) -> Any:
    """The function on each chunk, lazily. Dask has its own threads, so each chunk gets one."""
    dask = importlib.import_module("dask.array")
    arrays = [dask.asarray(x) for x in (*points, *keywords.values())]
    names, count = tuple(keywords), len(points)

    # Dask sends an inner function by value, so a worker need not be able to import this module.
    def task(*chunks: _Array) -> Any:
        return function(*chunks[:count], threads=1, **dict(zip(names, chunks[count:], strict=True)))

    try:
        return dask.core.elemwise(task, *arrays, dtype=np.float64)
    except ValueError:
        shapes = [array.shape for array in arrays]
        advice = "; call compute_chunk_sizes()" * bool(np.isnan(sum(map(sum, shapes))))
        raise _ArgumentError(f"the shapes {shapes} do not broadcast together{advice}") from None


def _sample_on_dask(draw: _Routine, size: int, chunk: int, rng: np.random.Generator) -> Any:
    """A lazy Dask sample, in which each chunk has its own random stream, spawned from `rng`."""
    if size > _MOST_CHUNKS * chunk:
        raise _LimitError(f"a sample is limited to {_MOST_CHUNKS:,} chunks; make them larger")
    dask, arrays = importlib.import_module("dask"), importlib.import_module("dask.array")
    counts = [min(chunk, size - start) for start in range(0, size, chunk)] or [0]
    columns = draw(0, 0).shape[1:]
    seeds = (stream.bit_generator.seed_seq for stream in rng.spawn(len(counts)))
    return arrays.concatenate(
        [
            arrays.from_delayed(dask.delayed(draw)(count, seed), (count, *columns), np.float64)
            for count, seed in zip(counts, seeds, strict=True)
        ]
    )
