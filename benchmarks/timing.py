"""Timing shared by the benchmarks. Sides take turns, so that both meet the same machine."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

POINTS = 1_000_000


def uniform(columns: int = 2, points: int = POINTS) -> np.ndarray:
    return np.random.default_rng(0).random((columns, points))


def best_times(
    *calls: Callable[[], object], seconds: float = 1.0, warm: bool = True
) -> list[float]:
    """The shortest time of each call, over rounds that may follow one to `warm` up."""
    for call in calls * warm:
        call()
    times: list[list[float]] = []
    while len(times) < 3 or np.sum(times) < seconds:
        times.append([once(call)[0] for call in calls])
    return list(np.min(times, axis=0))


def once(call: Callable[[], object]) -> tuple[float, object]:
    started = time.perf_counter()
    result = call()
    return time.perf_counter() - started, result


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    vectors = "with AVX-512" if any("avx512f" in line for line in lines) else "without AVX-512"
    processor = f"{names[0]} {vectors}" if names else platform.processor()
    return f"{processor}, Python {platform.python_version()}, NumPy {np.__version__}"
