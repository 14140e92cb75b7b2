"""`jax.jit` of a formula in u and v, in doubles and on one core, for each line of input.

A third argument is a value of theta, at which the derivative in theta is taken at each point.
"""

import os
import sys

os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])

import jax
import numpy as np
import sympy as sp

jax.config.update("jax_enable_x64", True)
formula, count = sp.sympify(sys.argv[1]), int(sys.argv[2])
theta = list(map(float, sys.argv[3:]))
plain = sp.lambdify(sp.symbols("u v theta")[: 2 + len(theta)], formula, "jax", cse=True)
function = jax.jit(jax.vmap(jax.grad(plain, 2), (0, 0, None)) if theta else plain)
u, v = map(jax.numpy.asarray, np.random.default_rng(0).random((2, count)))
for _ in sys.stdin:
    print("result", np.asarray(function(u, v, *theta))[0], flush=True)
