"""Where a chain's states go in a picture, and that picture in TikZ."""

from collections.abc import Callable, Sequence

import networkx as nx
import sympy as sp

from ...latex.text import escape
from ...latex.widths import width
from .process import Process

MOST_STATES = 16
_PICTURE = r"""\begin{{center}}\begin{{tikzpicture}}[x=10.4cm, y={height}cm, >=stealth, font=\small,
  state/.style={{draw, rounded corners, fill=white}},
  rate/.style={{fill=white, inner sep=1pt, font=\scriptsize}}]
{}
\end{{tikzpicture}}\end{{center}}"""


def positions(process: Process) -> dict[int, tuple[float, float]]:
    """Each state's place in the unit square: from left to right, or on a ring if it has cycles."""
    if not process.is_acyclic:
        ring = nx.circular_layout(process.states, scale=0.5, center=(0.5, 0.5))
        return {i: (float(x), float(y)) for i, (x, y) in ring.items()}
    layers = [sorted(layer) for layer in nx.topological_generations(process.graph)]
    return {
        i: (column / max(len(layers) - 1, 1), 1 - row / (len(layer) - 1) if layer[1:] else 0.5)
        for column, layer in enumerate(layers)
        for row, i in enumerate(layer)
    }


def tikz(process: Process, labels: Sequence[str], typeset: Callable[[sp.Expr], str]) -> str:
    """The chain's diagram in TikZ. Long labels become numbers; many or long rates are omitted."""
    places, graph = positions(process), process.graph
    names = labels if max(map(len, labels)) <= 7 else list(map(str, process.states))
    lines = [
        rf"\node[state] (s{i}) at ({x:.3f}, {y:.3f}) {{{escape(names[i])}}};"
        for i, (x, y) in places.items()
    ]
    for i, j in graph.edges:
        rate, bend = process.jumps[i][j], "bend left=8" * graph.has_edge(j, i)
        label = rf" node[rate, pos=0.35] {{${typeset(rate)}$}}" * (
            len(graph.edges) <= 16 and width(rate) < 14
        )
        lines.append(rf"\draw[->] (s{i}) to[{bend}]{label} (s{j});")
    return _PICTURE.format("\n".join(lines), height=3 if len(places) <= 4 else 6)
