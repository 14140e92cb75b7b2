"""The points at which functions are checked. They are seeded, and the same on every run."""

import math
from collections.abc import Sequence
from itertools import combinations, product
from typing import TypeVar

import numpy as np

from markopula.codegen.arrays import Array

Item = TypeVar("Item")

# The ends of the range that the accuracy contract covers.
LOWEST, HIGHEST = 1e-100, 1 - 2.0**-53
LANDMARKS = (LOWEST, 1e-20, 2e-8, 0.3, 0.75, 1 - 1e-7, HIGHEST)
# This many points of `uniform` put one in every rectangle of 2% of the square.
_NET = 256
_DECADES_APART = 0.75
# With more variables than these, not every pair is checked.
ALL_PAIRS_UP_TO = 12


def uniform(count: int, dimension: int, seed: int = 0) -> Array:
    """The first points of a shifted lattice, in van der Corput's order, which spreads evenly.

    The first variable has equal steps, and the others are Kronecker sequences of a generalised
    golden ratio. SciPy has nets, but importing `scipy.stats` takes a tenth of a derivation's time.
    """
    order, ratio = np.zeros(1), 2.0
    while len(order) < count:
        order = np.concatenate([2 * order, 2 * order + 1])
    for _ in range(60):
        ratio = (1 + ratio) ** (1 / max(dimension, 2))
    steps = np.append(1 / len(order), ratio ** -np.arange(1, dimension))
    start = np.random.default_rng(seed).random(dimension)
    return np.asarray((start + order[:count, None] * steps) % 1).clip(LOWEST, HIGHEST)


def in_tails(shares: Array) -> Array:
    """Uniform numbers as levels that are uniform in `log u`, or in `log(1 - u)`."""
    lower, upper = LOWEST ** (shares * 2), 1 - 2.0 ** (-53 * (2 * shares - 1).clip(0))
    return np.asarray(np.where(shares < 0.5, lower, upper).clip(LOWEST, HIGHEST))


def tail_levels(apart: float, rng: np.random.Generator) -> Array:
    """Levels through both tails, `apart` decades from each other."""
    lower, upper = (np.arange(0.5, end, apart) for end in (100, 16))
    lower, upper = (10 ** -(x + rng.uniform(0, 0.05, len(x))) for x in (lower, upper))
    return np.concatenate([lower, 1 - upper]).clip(LOWEST, HIGHEST)


def beside(levels: Array, rng: np.random.Generator, spread: float = 0.3) -> Array:
    """Levels whose odds are within about this many decades of those given."""
    factor = 10 ** (spread * rng.uniform(-1, 1, levels.shape))
    near = np.where(levels < 0.5, levels * factor, 1 - (1 - levels) * factor)
    return near.clip(LOWEST, HIGHEST)


def design(dimension: int, share: float = 1) -> Array:
    """The points for mpmath, or an evenly spread share of them.

    A net covers the cube. Each variable in turn goes through both tails, while the others take
    turns at being uniform, near it, and anywhere in a tail. The corners of the range come last.
    """
    rng, tails = np.random.default_rng(0), []
    for axis in range(dimension):
        levels = tail_levels(_DECADES_APART * (1 if dimension == 2 else 1.25), rng)
        own, others = np.tile(levels[:, None], dimension), rng.random((len(levels), dimension))
        turn = (np.arange(len(levels))[:, None] + axis) % 3
        points = np.choose(turn, [others, beside(own, rng), in_tails(others)])
        points[:, axis] = levels
        tails.append(points)
    marks = (
        list(product(LANDMARKS, repeat=2))
        if dimension == 2
        else [*np.tile(LANDMARKS, (dimension, 1)).T, *rng.choice(LANDMARKS, (12, dimension))]
    )
    parts = uniform(_NET, dimension), rng.permutation(np.vstack(tails)), rng.permutation(marks)
    return np.vstack([part[: math.ceil(share * len(part))] for part in parts])


def for_screening(count: int, dimension: int, seed: int) -> Array:
    """Points for identities: half uniform, the rest near an edge, in a tail or near a diagonal."""
    rng, points = np.random.default_rng(seed), uniform(count, dimension, seed + 1)
    deep = points[count // 2 :]
    shallow = abs((deep > 0.5) - 1e-8 ** (2 * deep % 1))
    deep[:] = np.choose(rng.integers(3, size=deep.shape), [in_tails(deep), shallow, deep])
    deep = deep.clip(LOWEST, HIGHEST, out=deep)[::3]
    deep[:, 1:] = beside(np.tile(deep[:, :1], dimension - 1), rng)
    # In the lattice's own order, every second point would lie in one half of the cube.
    return rng.permutation(points)


def shared_out(items: Sequence[Item] | Array, parts: int) -> list[list[Item]]:
    """The items in random parts, so that each choice of parameters gets some of all kinds."""
    order = np.random.default_rng(0).permutation(len(items))
    return [[items[k] for k in sorted(order[part::parts])] for part in range(parts)]


def pairs(dimension: int) -> list[tuple[int, int]]:
    """The pairs of variables to check: all, or of many variables the first, the last and a few."""
    every = list(combinations(range(dimension), 2))
    if dimension <= ALL_PAIRS_UP_TO:
        return every
    return [every[0], *shared_out(every[1:-1], len(every) // 3)[0], every[-1]]
