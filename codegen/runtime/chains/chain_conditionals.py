"""The law of a chain's default time, given the times of some other firms."""

from typing import Any

import numpy as np

from ..calling.arguments import _Array
from .chain import _Chain
from .chain_laws import _weigh
from .stacks import _ENTERS, _IN, _OUT


def _conditional_law(chain: _Chain, counts_ties: int, *columns: Any) -> tuple[_Array, ...]:
    """The cdf, survival function and density of entry into the set after those that are given.

    The columns are each set's time, then their rounding errors, and then for each given set whether
    it was entered on the same jump as an earlier one. If `counts_ties`, the cdf includes a jump
    that enters the set in question together with a given one.
    """
    count, table = (
        (len(columns) + 1) // 3,
        np.array(np.broadcast_arrays(*map(np.atleast_1d, columns))),
    )
    codes = 2.0 ** np.arange(count - 1) @ table[2 * count :]
    result = np.full((3, table.shape[1]), np.nan)
    for code in np.unique(codes[~np.isnan(codes)]):
        part = table[:, codes == code]
        follows, leads = (np.flatnonzero(part[2 * count :, 0] == x).tolist() for x in (1, 0))
        given = [
            (k, kind)
            for kind, own in ((_OUT, follows), (_ENTERS, leads), (_IN, follows))
            for k in own
        ]
        weights = []
        for kind in (_IN, _OUT, _ENTERS):
            statuses = [*given, (count - 1, kind)] if counts_ties else [(count - 1, kind), *given]
            times = [k for k, _ in statuses]
            weights.append(_weigh(chain, statuses, *part[times], *part[count:][times]))
        factors, exponents = np.moveaxis(np.array(weights), 1, 0)
        top = np.where(factors[:2] > 0, exponents[:2], -np.inf).max(axis=0)
        scaled = np.where(factors > 0, factors * np.exp(exponents - top), 0)
        result[:, codes == code] = scaled / (scaled[0] + scaled[1])
    return tuple(result)
