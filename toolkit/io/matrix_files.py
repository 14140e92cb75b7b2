"""Generators and rating transition matrices, from the rows of a table."""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from markopula.codegen.errors import LimitError, ModelError
from markopula.derivations.data.tables import (
    Row,
    decimal_mark,
    is_counting,
    is_number,
    is_numeric,
    read_number,
    warn,
)
from markopula.derivations.models.markov.chain import Chain
from markopula.derivations.models.markov.generators import MOST_STATES
from markopula.derivations.symbolic.parsing import Rate, read_rate, shown

from .embedding import generator_of

FIRM = "obligor"
_DEFAULT = {"D", "DEF", "DEFAULT", "DEFAULTED"}
_NOT_RATED = {"NR", "N.R.", "WR", "NOT RATED", "WITHDRAWN"}
# How far a published row may miss its sum, as a share.
_SLACK = 0.005
Matrix = list[list[Fraction]]


def matrix_chain(
    rows: Sequence[Row],
    *,
    states: Sequence[str] | None,
    default: str | None,
    horizon: Rate | None,
    block: int | None,
    decimal: str | None,
) -> Chain:
    body, header, labels = _layout(_labels_first(rows), lenient=block is not None)
    mark = decimal_mark(body, decimal)
    first = int(labels is not None)
    matrix = [[read_number(row, k, mark) for k in range(first, len(body[0].cells))] for row in body]
    names = list(map(str, states)) if states is not None else header
    if names is not None and len(names) != len(matrix[0]):
        raise ModelError(f"states must name each of the {len(matrix[0])} columns")
    rated = [
        k for k in range(len(matrix[0])) if names is None or names[k].upper() not in _NOT_RATED
    ]
    chosen = _chosen_rows(matrix, labels, len(rated), block, names is not None)
    matrix, lines = [matrix[k] for k in chosen], [body[k].line for k in chosen]
    labels = labels and [labels[k] for k in chosen]
    if names is None:
        names = (labels or []) + ["D"] * bool(labels and len(labels) < len(rated)) or list(
            map(str, rated)
        )
        if len(matrix) < len(rated) and _is_absorbing(matrix[-1], len(matrix) - 1):
            raise ModelError(
                "there is a row for default and one column too many; name the columns with states="
            )
    kept = [names[k] for k in rated]
    is_generator = any(x < 0 for row in matrix for x in row)
    if not is_generator:
        _check_sums(matrix, lines)
    sources = (labels if header and states is None else None) or kept[: len(matrix)]
    spellings = {label.casefold(): label for label in sources}
    kept = [name if name in sources else spellings.get(name.casefold(), name) for name in kept]
    by_state = dict(zip(sources, ([row[k] for k in rated] for row in matrix), strict=True))
    for label in sources:
        if label not in kept or sources.count(label) > 1:
            raise ModelError(f"the row {shown(label)} is repeated, or has no column of its name")
    failed = _default_state(kept, by_state, default)
    if is_generator:
        if horizon is not None or len(rated) < len(names):
            raise ModelError(
                "a generator has no horizon and no NR column, and probabilities are never negative"
            )
        rates = _checked_generator(
            [by_state.get(name, [Fraction()] * len(kept)) for name in kept], kept
        )
    else:
        rates = _from_probabilities(by_state, kept, 1 if horizon is None else horizon)
    for i, row in enumerate(rates):
        row[i] -= sum(row)
    return Chain(rates, {FIRM: [failed]}, states=kept)


def _labels_first(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows with their column of labels in front, and without columns of remarks."""
    body = [row.cells for row in rows if is_numeric(row.cells)]
    if len(body) < 2 or len(set(map(len, body))) > 1:
        return rows
    columns = list(zip(*body, strict=True))
    texts = [
        k for k, cells in enumerate(columns) if not any(is_number(x) or x == "-" for x in cells)
    ]
    order = [k for k in texts if len(set(columns[k])) > 1][:1]
    order += [k for k in range(len(columns)) if k not in texts]
    return [
        Row(line, [cells[k] for k in order] if len(cells) == len(columns) else cells)
        for line, cells in rows
    ]


def _layout(
    rows: Sequence[Row], lenient: bool
) -> tuple[list[Row], list[str] | None, list[str] | None]:
    """The rows of numbers, the labels of the columns, and those of the rows."""
    numeric = [k for k, row in enumerate(rows) if is_numeric(row.cells)]
    if not numeric:
        raise ModelError("found no rows of two or more numbers")
    width = Counter(len(rows[k].cells) for k in reversed(numeric)).most_common(1)[0][0]
    if width > MOST_STATES + 2:
        raise LimitError(f"a chain has at most {MOST_STATES} states")
    filled = [cell for cell in rows[numeric[0]].cells if is_number(cell)]
    if (
        len(numeric) > 1
        and is_counting(filled)
        and (len(filled) > 2 or len(numeric) > 2)
        and len(filled) >= width - 1
    ):
        numeric = numeric[1:]
    if lenient or len(numeric) > 2 * width:
        numeric = [k for k in numeric if len(rows[k].cells) == width]
    body = [rows[k] for k in numeric]
    for row in rows[numeric[0] : numeric[-1] + 2] if len(body) <= width else ():
        inside = row.line < body[-1].line or row in body
        if (inside or len(row.cells) == width) and (len(row.cells) != width or row not in body):
            raise ModelError(
                f"line {row.line} is no row of {width} cells like the others: "
                + shown(" ".join(row.cells))
            )
    firsts = [row.cells[0] for row in body]
    labelled = not any(is_number(x) or x == "-" for x in firsts) or (
        is_counting(firsts) and width > len(body)
    )
    above = rows[numeric[0] - 1].cells if numeric[0] else []
    count = width - labelled
    header = above[-count:] if count <= len(above) <= width and all(above[-count:]) else None
    if (
        header is None
        and len(above) > 1
        and not lenient
        and len(body) <= width
        and len(above) >= count - 1
    ):
        raise ModelError(
            f"line {rows[numeric[0] - 1].line} looks like a header, "
            f"but does not name {count} columns"
        )
    return body, header, firsts if labelled else None


def _chosen_rows(
    matrix: Matrix, labels: Sequence[str] | None, size: int, block: int | None, named: bool
) -> list[int]:
    rows = [k for k in range(len(matrix)) if not labels or labels[k].upper() not in _NOT_RATED]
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
    """Rows must be probabilities, percentages or counts."""
    sums = {line: float(sum(row)) for line, row in zip(lines, matrix, strict=True) if any(row)}
    unit = 100 if sum(sums.values()) > 10 * len(sums) else 1
    misses = {line: abs(total / unit - 1) for line, total in sums.items()}
    worst = max(misses, key=misses.__getitem__, default=None)
    if worst is None or all(x.denominator == 1 for row in matrix for x in row):
        return
    if misses[worst] > _SLACK:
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
    guesses = [name for name in names if name.upper() in _DEFAULT] or final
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
    """Dividing by the sum spreads any NR share over the other states in proportion."""
    length = read_rate(horizon, "horizon")
    if not length.is_number or length <= 0:
        raise ModelError("horizon must be a positive number")
    matrix = np.eye(len(names))
    for i, name in enumerate(names):
        if total := sum(rows.get(name, [])):
            matrix[i] = [float(x / total) for x in rows[name]]
    # Twelve digits leave out the logarithm's rounding, and so do not depend on the machine.
    return [[Fraction(f"{x:.12g}") for x in row] for row in generator_of(matrix) / float(length)]
