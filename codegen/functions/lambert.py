"""The two real branches of Lambert's W."""

import math

from ..accuracy.marks import trusted
from ..graph import ONE, ZERO, Node, equal, exp, log, log1p, select, sqrt, variable
from .series import newton_root, unfolded


def lambert_w(x: Node, branch: Node = ZERO) -> Node:
    """Lambert's W on branch 0 or -1, by Newton's method.

    The seeds are from Corless and others (1996), and Winitzki (2003).
    """
    is_lower, z = equal(branch, -1), variable("z")
    p = select(is_lower, -1, 1) * sqrt(2 * (exp(unfolded(ONE)) * x + 1))
    size = select(is_lower, log(-x), log1p(x))
    far = select(
        is_lower, size - log(-size) * (1 - 1 / size), size * (1 - log1p(size) / (2 + size))
    )
    seed = trusted(select(x < -0.25, p - 1 - p * p / 3 + 11 * p**3 / 72, far))
    root = newton_root("lambert_step", lambda w: (w - z * exp(-w)) / (1 + w), seed, {z: x})
    return select(is_lower | equal(branch, 0), root, math.nan)
