"""FinancePy's recursion for a 3% to 7% tranche, on 50 nodes and 20 dates, for each input line."""

import sys

import numpy as np
from financepy.models.gauss_copula_onefactor import tranche_surv_prob_recursion

hazards = np.linspace(0.002, 0.01, 125)
recoveries, loadings = np.full(125, 0.4), np.full(125, 0.3**0.5)
for _ in sys.stdin:
    left = [
        tranche_surv_prob_recursion(0.03, 0.07, 125, np.exp(-hazards * t), recoveries, loadings, 50)
        for t in np.arange(1, 21) / 4
    ]
    print("result", 1 - left[-1], flush=True)
