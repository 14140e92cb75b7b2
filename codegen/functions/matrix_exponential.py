"""A row times a matrix exponential times a column, by Taylor's series."""

from collections.abc import Sequence

from ..accuracy.marks import EPSILON, trusted, within
from ..graph import ONE, Node, exp, maximum, total, variable
from ..program import Kind, refine


def matrix_exponential(
    row: Sequence[Node], matrix: Sequence[Sequence[Node]], column: Sequence[Node], t: Node
) -> Node:
    """`row exp(matrix t) column`, with the diagonal shifted so a generator's terms are positive.

    It takes about three times as many terms as the fastest rate times t.
    """
    states, shift = range(len(row)), trusted(maximum(*(-matrix[i][i] for i in range(len(row)))))
    given: dict[Node, Node] = {}

    def passed(value: Node) -> Node:
        if value.op == "constant":
            return value
        return given.setdefault(value, variable(f"given{len(given) + 1}"))

    shifted = [[matrix[i][j] + shift * int(i == j) for j in states] for i in states]
    norm = passed(trusted(abs(t) * maximum(*(total(map(abs, entries)) for entries in shifted))))
    terms, found, k = [variable(f"term{i + 1}") for i in states], variable("total"), variable("k")
    moved = (total(terms[i] * passed(shifted[i][j]) for i in states) for j in states)
    following = [x * (passed(t) / k) for x in moved]
    added = total(x * passed(weight) for x, weight in zip(following, column, strict=True))
    largest = maximum(*map(abs, column))
    is_large = total(map(abs, following)) * passed(largest) > EPSILON * abs(found)
    first = total(x * weight for x, weight in zip(row, column, strict=True))
    value, _, *last = refine(
        "exponential_series",
        "One more term of the series of a matrix exponential.",
        state={found: (first, found + added), k: (ONE, k + 1)}
        | dict(zip(terms, zip(row, following, strict=True), strict=True)),
        given={name: value for value, name in given.items()},
        unsettled=is_large | (k < 2 * norm),
        kind=Kind.SERIES,
    )
    return exp(-shift * t) * within(value, total(map(abs, last)) * largest)
