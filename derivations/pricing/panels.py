"""Gauss-Legendre quadrature in floats, on panels that are halved where the integrand is rough."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from markopula.codegen.arrays import Array
from markopula.codegen.errors import warn_of_value

from ..numerics import gauss_panels

_NODES = 8
# A panel is halved if its width times the gap, at its ends, between the integrand and the
# polynomial through the nodes exceeds this. The rule's own error is a small part of that product at
# a kink, and far less elsewhere.
_TOLERANCE = 3e-8
_MOST_SPLITS = 400
# The matrix from the values at the nodes to those of that polynomial at the two ends.
_TO_ENDS = legendre.legvander([-1, 1], _NODES - 1) @ np.linalg.inv(
    legendre.legvander(legendre.leggauss(_NODES)[0], _NODES - 1)
)
# The matrix from the values at the nodes and the ends to their polynomial's slopes at the nodes.
_POINTS = np.array([-1, *legendre.leggauss(_NODES)[0], 1])
_TO_SLOPES = legendre.legval(_POINTS[1:-1], legendre.legder(np.eye(_NODES + 2))).T @ np.linalg.inv(
    legendre.legvander(_POINTS, _NODES + 1)
)


class Rule(NamedTuple):
    nodes: Array
    weights: Array
    # The integrand's values, with a row for each node.
    values: Array


def adapted(integrand: Callable[[Array], Array], edges: Array) -> tuple[Rule, Array]:
    """An adaptive quadrature rule for a continuous integrand, and the integrand at `edges`.

    The integrand gives a row for each time. The ends of a panel show what its nodes miss, such as a
    steep rise before the first node.
    """
    pending, parts, splits = np.column_stack([edges[:-1], edges[1:]]), [], 0
    at_edges = None
    while len(pending):
        points, places = np.unique(pending, return_inverse=True)
        places = places.reshape(-1, 2)
        nodes, weights = (x.reshape(-1, _NODES)[places[:, 0]] for x in gauss_panels(points, _NODES))
        at_points, at_nodes = np.split(integrand(np.append(points, nodes)), [len(points)])
        at_nodes = at_nodes.reshape(*nodes.shape, -1)
        at_edges = at_points if at_edges is None else at_edges
        gaps = np.abs(_TO_ENDS @ at_nodes - at_points[places]).max(axis=(1, 2))
        errors = gaps * np.ptp(pending, axis=1)
        rough = errors > _TOLERANCE
        splits += rough.sum()
        if splits > _MOST_SPLITS:
            warn_of_value(
                "the law of the defaults, or the discount curve, is too rough "
                "for the quadrature over time; "
                f"a leg may be off by {errors.sum():.0e}"
            )
            rough[:] = False
        parts.append((nodes[~rough], weights[~rough], at_nodes[~rough]))
        low, high = pending[rough].T
        middle = (low + high) / 2
        pending = np.column_stack([low, middle, middle, high]).reshape(-1, 2)
    nodes, weights, values = map(np.concatenate, zip(*parts, strict=True))
    return Rule(nodes.ravel(), weights.ravel(), values.reshape(nodes.size, -1)), np.asarray(
        at_edges
    )


def increments(function: Callable[[Array], Array], rule: Rule) -> Array:
    """The weights at the rule's nodes for an integral against `d function`.

    On each panel, they add up to the function's rise.
    """
    nodes, weights = (x.reshape(-1, _NODES) for x in (rule.nodes, rule.weights))
    middle, half = nodes.mean(axis=1, keepdims=True), weights.sum(axis=1, keepdims=True) / 2
    # Rounding must not take an end outside the function's range.
    ends = middle + (half - 2e-15 * middle) * [-1, 1]
    values = function(np.column_stack([ends[:, 0], nodes, ends[:, 1]]))
    return np.asarray((values - values[:, :1]) @ _TO_SLOPES.T * weights / half).ravel()
