"""Generators and rating transition matrices, from the rows of a table."""

import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from scipy.linalg import expm

from markopula.codegen.errors import ModelError, warn
from markopula.derivations.data.cells import Row, decimal_mark, read_number
from markopula.derivations.data.ratings import FIRM, NOT_RATED, rank
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.symbolic.parsing import Rate, read_rate, shown

from .embedding import generator_of
from .matrix_layout import layout

_SCALED = re.compile(r"(?i)%|\b(bps?|pct|per ?cent)\b")
# How far a published row may miss its sum, as a share.
_SLACK = 0.005
Matrix = list[list[Fraction]]


def matrix_chain(
    rows: Sequence[Row],
    left_out: list[str],
    *,
    states: Sequence[str] | None,
    default: str | None,
    horizon: Rate | None,
    block: int | None,
    decimal: str | None,
) -> Chain:
    body, header, labels, units = layout(rows, block is not None, left_out)
    matrix = _numbers(body, int(labels is not None), decimal)
    names = header if states is None else list(map(str, states))
    if names is not None and len(names) != len(matrix[0]):
        raise ModelError(f"states must name each of the {len(matrix[0])} columns")
    rated = [k for k in range(len(matrix[0])) if not (names and NOT_RATED.fullmatch(names[k]))]
    chosen = _chosen_rows(matrix, labels, len(rated), block, names is not None)
    left_out += [str(row) for k, row in enumerate(body) if k not in chosen and block is None]
    matrix, lines = [matrix[k] for k in chosen], [body[k].line for k in chosen]
    labels = labels and [labels[k] for k in chosen]
    names = names or _names_from_rows(matrix, labels)
    spread = (name for k, name in enumerate(names) if k not in rated)
    left_out += [f"column {shown(x)}, whose share goes to the other states" for x in spread]
    kept = [names[k] for k in rated]
    sources = (labels if header and states is None else None) or kept[: len(matrix)]
    kept, by_state = _by_state(kept, sources, [[row[k] for k in rated] for row in matrix])
    if any(x < 0 for row in matrix for x in row):
        if horizon is not None or len(rated) < len(names):
            raise ModelError(
                "a generator has no horizon and no NR column, and probabilities are never negative"
            )
        if any(map(_SCALED.search, units)):
            raise ModelError("a generator's rates take no row of units; write them as fractions")
        failed = _default_state(kept, by_state, default)
        rates = _checked_generator([by_state.get(x, [Fraction()] * len(kept)) for x in kept], kept)
    else:
        _check_sums(matrix, lines)
        failed = _default_state(kept, by_state, default)
        rates = _from_probabilities(by_state, kept, 1 if horizon is None else horizon)
    for i, row in enumerate(rates):
        row[i] -= sum(row)
    return Chain(rates, {FIRM: [failed]}, _best(kept, kept.index(failed), rates), kept)


def _best(names: Sequence[str], failed: int, rates: Matrix) -> int:
    """The initial state: the best rating, or else the first, or if that is default the safest."""
    ranks = {k: rank(name) for k, name in enumerate(names) if k != failed}
    if ranks and None not in ranks.values():
        return min(ranks, key=lambda k: ranks[k] or 0)
    return 0 if failed else int(expm(np.array(rates, float))[:, failed].argmin())


def _numbers(body: Sequence[Row], first: int, decimal: str | None) -> Matrix:
    columns = zip(*(row.cells[first:] for row in body), strict=True)
    mark = decimal_mark([row.line for row in body], columns, decimal)
    return [
        [read_number(cell, line, k, mark) for k, cell in enumerate(cells[first:], first)]
        for line, cells in body
    ]


def _names_from_rows(matrix: Matrix, labels: list[str] | None) -> list[str]:
    """Names for columns that have no header: the rows' labels, or else numbers from 0."""
    lacks_default = len(matrix) < len(matrix[0])
    if lacks_default and _is_absorbing(matrix[-1], len(matrix) - 1):
        raise ModelError(
            "there is a row for default and one column too many; name the columns with states="
        )
    return labels + ["D"] * lacks_default if labels else list(map(str, range(len(matrix[0]))))


def _by_state(
    names: Sequence[str], sources: Sequence[str], matrix: Matrix
) -> tuple[list[str], dict[str, list[Fraction]]]:
    """The columns' names as the rows spell them, and each row by its name."""

    def key(name: str) -> int | str:
        return name.casefold() if (known := rank(name)) is None else known

    spellings = {key(label): label for label in sources if label not in names}
    spelled = [name if name in sources else spellings.pop(key(name), name) for name in names]
    for label in sources:
        if label not in spelled or sources.count(label) > 1:
            raise ModelError(f"the row {shown(label)} is repeated, or has no column of its name")
    return spelled, dict(zip(sources, matrix, strict=True))


def _chosen_rows(
    matrix: Matrix, labels: Sequence[str] | None, size: int, block: int | None, named: bool
) -> list[int]:
    rows = [k for k in range(len(matrix)) if not (labels and NOT_RATED.fullmatch(labels[k]))]
    if block is None and len(rows) in (size, size - 1):
        return rows
    with_default = len(rows) >= size and _is_absorbing(matrix[rows[size - 1]], size - 1)
    height = size if with_default else size - 1
    if not named or block is None or len(rows) % height:
        needed = ["states= to name the columns, with D and any NR"] * (not named)
        needed += [
            "block= to pick one of several stacked matrices, and horizon= for its length"
        ] * (len(rows) > size)
        advice = f"; give {', and '.join(needed)}" if needed else ""
        raise ModelError(f"{len(rows)} rows of {len(matrix[0])} numbers make no one matrix{advice}")
    if block not in range(1, len(rows) // height + 1):
        raise ModelError(f"block must be from 1 to {len(rows) // height}")
    return rows[(block - 1) * height : block * height]


def _is_absorbing(row: Sequence[Fraction], own: int) -> bool:
    return not any(x for k, x in enumerate(row) if k != own)


def _check_sums(matrix: Matrix, lines: Sequence[int]) -> None:
    """Check by their sums that the rows are probabilities, percentages or counts."""
    sums = {line: float(sum(row)) for line, row in zip(lines, matrix, strict=True) if any(row)}
    unit = 100 if sum(sums.values()) > 10 * len(sums) else 1
    misses = {line: abs(total / unit - 1) for line, total in sums.items()}
    worst = max(misses, key=misses.__getitem__, default=None)
    if worst is None:
        return
    if all(x.denominator == 1 for row in matrix for x in row):
        if misses[worst] > _SLACK and 2 * list(sums.values()).count(100) >= max(len(sums), 2):
            warn(f"line {worst} sums to {sums[worst]:g} and others to 100; all are read as counts")
        return
    if misses[worst] > _SLACK:
        if all(abs(sum(column) / unit - 1) <= _SLACK for column in zip(*matrix, strict=True)):
            raise ModelError(f"the columns sum to {unit}, and the rows must; transpose the matrix")
        raise ModelError(
            f"line {worst} sums to {sums[worst]:g}, and not to {unit}. "
            "Rows must be probabilities, percentages or whole counts; "
            "if a mark separates thousands, give decimal="
        )
    if misses[worst] > 1e-12:
        warn(f"rows miss their sum by up to {misses[worst]:.2g}, on line {worst}, and are rescaled")


def _default_state(
    names: Sequence[str], rows: dict[str, list[Fraction]], default: str | None
) -> str:
    final = [name for k, name in enumerate(names) if _is_absorbing(rows.get(name, []), k)]
    guesses = [name for name in names if rank(name) == rank("D")] or final
    if default is not None and str(default) not in names:
        raise ModelError(f"default must be one of {', '.join(map(shown, names))}")
    if default is None and len(guesses) != 1:
        raise ModelError(
            "cannot tell which state is default; name it with default=, or add its column"
        )
    chosen = guesses[0] if default is None else str(default)
    for name in names:
        if name != chosen and name not in rows:
            raise ModelError(f"the state {shown(name)} has no row")
    return chosen


def _checked_generator(matrix: Matrix, names: Sequence[str]) -> Matrix:
    for i, row in enumerate(matrix):
        if abs(float(sum(row))) > 4 * _SLACK * abs(row[i]):
            raise ModelError(
                f"the row {shown(names[i])} of the generator sums to {float(sum(row)):g}, "
                "and not to 0"
            )
    if (miss := max(abs(float(sum(row))) for row in matrix)) > 1e-12:
        warn(f"rows of the generator miss 0 by up to {miss:.2g}, so the diagonal is recomputed")
    return matrix


def _from_probabilities(
    rows: dict[str, list[Fraction]], names: Sequence[str], horizon: Rate
) -> Matrix:
    """The generator of a transition matrix, with any NR share spread over the other states."""
    length = read_rate(horizon, "horizon")
    if not length.is_number or length <= 0:
        raise ModelError("horizon must be a positive number")
    matrix = np.eye(len(names))
    for i, name in enumerate(names):
        if total := sum(rows.get(name, [])):
            matrix[i] = [float(x / total) for x in rows[name]]
    # Twelve digits leave out the logarithm's rounding, and so do not depend on the machine.
    return [[Fraction(f"{x:.12g}") for x in row] for row in generator_of(matrix) / float(length)]
