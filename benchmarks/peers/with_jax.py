"""`jax.jit` of a formula in u and v, in doubles and on one core, for each line of input."""

import os
import sys

os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

import jax
import numpy as np
import sympy as sp

jax.config.update("jax_enable_x64", True)
formula, count = sp.sympify(sys.argv[1]), int(sys.argv[2])
function = jax.jit(sp.lambdify(sp.symbols("u v"), formula, "jax", cse=True))
u, v = map(jax.numpy.asarray, np.random.default_rng(0).random((2, count)))
for _ in sys.stdin:
    print("result", np.asarray(function(u, v))[0], flush=True)
