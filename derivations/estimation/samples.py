"""The data for a copula's fit, with errors and warnings for what would make it misleading."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from markopula.codegen.arrays import Array
from markopula.codegen.errors import EstimationError, warn

from ..data.data_files import Data
from ..data.observations import refuse_cells
from .ranks import ranked

# Ties are heavy if two rows are likelier than this to be equal in a column: 1 in 50.
_HEAVY_TIES = 0.02


class Sample(NamedTuple):
    """Rows strictly inside the unit cube."""

    levels: Array
    are_ranks: bool
    labels: tuple[str, ...] = ()

    @property
    def basis(self) -> str:
        return " on ranks" * self.are_ranks


def checked_sample(data: Data, ranks: bool) -> Sample:
    refuse_cells(np.isinf(data.values), data, "values must be finite")
    for k in np.flatnonzero(np.ptp(data.values, axis=0) == 0).tolist():
        raise EstimationError(f"{data.column(k)} is constant, so it says nothing of dependence")
    levels = ranked(data.values) if ranks else data.values
    rule = "values must lie strictly between 0 and 1, or use ranks=True"
    refuse_cells((levels <= 0) | (levels >= 1), data, rule)
    _check_twins(data, levels)
    _check_ties(data)
    return Sample(np.asfortranarray(levels), ranks, data.labels)


def _check_twins(data: Data, levels: Array) -> None:
    head = levels[:8].T - 0.5
    for (i, first), (j, second) in combinations(enumerate(head), 2):
        for sign, order in ((1, "the same order"), (-1, "opposite orders")):
            if abs(first - sign * second).max() < 1e-14 and (
                abs(levels[:, i] - 0.5 - sign * (levels[:, j] - 0.5)).max() < 1e-14
            ):
                cause = (
                    f"{data.column(i)} and {data.column(j)} have identical levels, in {order}, "
                    "so their dependence is perfect"
                )
                if len(head) == 2:
                    raise EstimationError(cause)
                warn(f"{cause}; leave one out")
                return


def _check_ties(data: Data) -> None:
    size, counts = len(data.values), [np.unique(x, return_counts=True)[1] for x in data.values.T]
    shares = [x @ (x - 1) / (size * (size - 1)) for x in counts]
    if heavy := [k for k, share in enumerate(shares) if share > _HEAVY_TIES]:
        worst = max(heavy, key=shares.__getitem__)
        others = f", and {len(heavy) - 1} more" * (len(heavy) > 1)
        warn(
            f"{data.column(worst)} has heavy ties{others}: {len(counts[worst])} different "
            f"values in {size} rows. A copula assumes none, so the estimate is biased, and its "
            "standard error does not show that"
        )
