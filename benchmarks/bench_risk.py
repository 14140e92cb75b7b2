"""A spread option at many strikes against quadrature, and CreditRisk+ on a large portfolio."""

import math
import os
import sys
from functools import partial

os.environ["MARKOPULA_THREADS"] = "1"

import numpy as np
from races import Result, print_table
from scipy import integrate
from timing import best_times, hardware, once

import markopula as mk

RATE, THETA, ASSETS = 0.03, 2, ((100, 0.2), (105, 0.3))
STRIKES = np.linspace(0, 60, 1000)
NAMES, FACTORS, MOST_SECONDS = 100_000, 10, 5


def by_quad():
    """The same integrand in plain Python, which is the quickest form for one point at a time."""
    (m1, s1), (m2, s2) = ((math.log(x) + RATE - s * s / 2, s * math.sqrt(2)) for x, s in ASSETS)

    def integrand(x, strike):
        u = math.erfc((m1 - math.log(x)) / s1) / 2
        v = math.erfc((m2 - math.log(x + strike)) / s2) / 2
        return u - (u**-THETA + v**-THETA - 1) ** (-1 / THETA) if min(u, v) > 1e-100 else 0

    found = [integrate.quad(integrand, 0, np.inf, (k,), epsabs=0, epsrel=1e-10)[0] for k in STRIKES]
    return math.exp(-RATE) * np.array(found)


def spread():
    market = {"rate": RATE, "maturity": 1}
    assets = [mk.options.black_scholes(*terms, **market) for terms in ASSETS]
    option = mk.options.spread(mk.joint(mk.families.clayton(THETA), assets), "K", **market)
    ours = partial(option.compile().price, K=STRIKES)
    np.testing.assert_allclose(ours(), by_quad(), rtol=1e-9)
    times = np.multiply(best_times(ours, by_quad), 1e3)
    return Result(f"A spread option at {len(STRIKES)} strikes", "quad at 1e-10", *times, 20, "ms")


def portfolio():
    """From the inputs to every mass up to the level 1 - 1e-9, and the two figures of risk."""
    rng = np.random.default_rng(0)
    exposures = np.ceil(rng.lognormal(2, 1, NAMES))
    probabilities, weights = rng.uniform(0.001, 0.03, NAMES), rng.dirichlet(np.ones(FACTORS), NAMES)
    loss = mk.credit.CreditRiskPlus(exposures, probabilities, weights, rng.uniform(0.3, 2, FACTORS))
    masses = loss.pmf(np.arange(loss.ppf(1 - 1e-9) + 1))
    assert abs(masses.sum() - (1 - 1e-9)) < 1e-11
    assert mk.risk.value_at_risk(loss, 0.999) < mk.risk.expected_shortfall(loss, 0.999)
    return masses


def main():
    print(f"{hardware()}\n")
    print_table([result := spread()])
    seconds, masses = once(portfolio)
    print(
        f"\nCreditRisk+, {NAMES} names on {FACTORS} factors: {seconds:.2f} s, target {MOST_SECONDS}"
    )
    print(f"{len(masses)} masses, of which the least is {masses.min():.3g}")
    return int(result.is_missed or seconds > MOST_SECONDS or masses.min() < 0)


if __name__ == "__main__":
    sys.exit(main())
