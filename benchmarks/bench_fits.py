"""Fits to histories, and the choice of a family: speed beside a peer's, and growth with the rows.

The data are simulated, with the size of the flows of the Danube and the Inn, and of the heart
transplants in Jackson (2011). To race on a file of two columns of levels, give its path.
"""

import os
import sys
import warnings

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
import pyvinecopulib as pv
from races import Result, in_milliseconds, print_table
from scipy import linalg
from timing import best_times, hardware

import markopula as mk

CLASSICAL = "gaussian", "student", "clayton", "gumbel", "frank", "joe"
HEART = np.array(
    [[0, 0.128, 0, 0.042], [0.225, 0, 0.343, 0.04], [0, 0.131, 0, 0.306], [0, 0, 0, 0]]
)
MOST_SECONDS, MOST_GROWTH = 2, 12


def choice(data: np.ndarray) -> Result:
    """Each side tries the rotations that have the data's sign of dependence."""
    ours = [getattr(mk.families, name) for name in CLASSICAL]
    theirs = [getattr(pv.BicopFamily, name) for name in CLASSICAL]
    controls = pv.FitControlsBicop(family_set=theirs, selection_criterion="aic")
    rows = np.asfortranarray(data)
    sides = lambda: mk.select(rows, ours), lambda: pv.Bicop.from_data(rows, controls=controls)
    np.testing.assert_allclose(sides[0]()[0].log_likelihood, sides[1]().loglik(), 1e-4)
    return in_milliseconds(
        f"Choice among six families, {len(rows)} rows", "pyvinecopulib", *sides, 1
    )


def visits(subjects: int) -> dict[str, np.ndarray]:
    """Five visits for each subject, from half a year to three years apart."""
    rng = np.random.default_rng(0)
    spans, states = rng.uniform(0.5, 3, (subjects, 5)), np.zeros((subjects, 5), int)
    steps = linalg.expm((HEART - np.diag(HEART.sum(axis=1))) * spans[..., None, None])
    for k in range(1, 5):
        chances = steps[np.arange(subjects), k, states[:, k - 1]].cumsum(axis=1)
        states[:, k] = (rng.random((subjects, 1)) > chances[:, :3]).sum(axis=1)
    return {
        "subject": np.arange(subjects).repeat(5),
        "time": spans.cumsum(axis=1).ravel(),
        "state": states.ravel() + 1,
    }


def fit_visits(rows: dict[str, np.ndarray]) -> mk.Chain:
    seen = mk.load_histories(rows, absorbing=[4], after_absorbing="drop")
    return seen.chain(np.argwhere(HEART) + 1).fit(seen)


def main() -> int:
    warnings.filterwarnings("ignore", ".*follow an absorbing state")
    print(hardware(), "\n")
    gumbel, weibull = mk.families.gumbel, mk.laws.weibull
    rivers = mk.load_data(sys.argv[1]) if sys.argv[1:] else gumbel(2.14).sample(659, rng=0)
    print_table([race := choice(rivers)])

    law = mk.joint(mk.families.clayton().survival(), [weibull("a", "k"), weibull("b", "m")])
    six = [getattr(mk.families, name) for name in CLASSICAL]
    work = {
        "Visits of 622 subjects, read and fitted": (622, visits, fit_visits),
        "The same for 6,220": (6220, visits, fit_visits),
        "A joint law on 2,000 censored pairs": (
            2000,
            lambda size: law.sample(size, 0, theta=1, a=1, b=0.5, k=0.8, m=0.8),
            lambda x: law.fit(np.minimum(x, 2), x > 2),
        ),
        "Choice among six families, 6,590 rows": (
            6590,
            lambda size: gumbel(2.14).sample(size, rng=0),
            lambda x: mk.select(x, six),
        ),
    }
    is_missed = race.is_missed
    for name, (size, draw, fit) in work.items():
        few, many = draw(size), draw(10 * size)
        short, long = best_times(lambda f=fit, x=few: f(x), lambda f=fit, x=many: f(x))
        print(f"{name}: {short:.3f} s, and {long / short:.1f} times that for ten times the rows")
        is_missed |= short > MOST_SECONDS or long / short > MOST_GROWTH
    print(f"The targets are {MOST_SECONDS} s and {MOST_GROWTH} times.")
    return int(is_missed)


if __name__ == "__main__":
    sys.exit(main())
