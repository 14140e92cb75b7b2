"""Holds `for_jax()` against JAX's own derivatives of plain formulas."""

import jax
import jax.numpy as jnp
import numpy as np
import sympy as sp
from numpy.testing import assert_allclose

import markopula as mk

jax.config.update("jax_enable_x64", True)
u, v = np.random.default_rng(0).uniform(0.05, 0.95, (2, 7))
ours = mk.families.clayton().compile("numpy").for_jax()


def plain(u, v, theta):
    power = (2 + 1 / theta) * jnp.log(u**-theta + v**-theta - 1)
    return jnp.log1p(theta) - (1 + theta) * jnp.log(u * v) - power


def each_way(logpdf):
    def total(theta, power):
        return logpdf(u**power, v, theta).sum()

    thetas, both = jnp.array([0.5, 2, 4]), jax.grad(total, (0, 1))
    yield jax.jit(total)(2.0, 1.0)
    yield jax.jit(both)(2.0, 1.3)
    yield jax.vmap(both, (0, None))(thetas, 1.3)
    yield jax.vmap(jax.vmap(logpdf, (0, 0, None)), (None, None, 0))(u, v, thetas)
    yield jax.jacfwd(lambda x: logpdf(u, 0.4, x[:, None]))(thetas)


pairs = each_way(lambda u, v, theta: ours.logpdf(u, v, theta=theta)), each_way(plain)
for found, true in zip(*pairs, strict=True):
    assert_allclose(found, true, 1e-11)

assert_allclose(jax.grad(lambda x: ours.kendall_tau(theta=x))(2.0), 2 / 16, 1e-13)
outside = jax.jit(ours.cdf)(jnp.array([0.5, 2, 0.5]), 0.5, theta=jnp.array([1.0, 1, -3]))
assert_allclose(outside, [1 / 3, np.nan, np.nan], 1e-14)

chain = mk.two_firms("a", "b", "x", "y").copula().compile("numpy").for_jax()
found = jax.grad(lambda at: chain.logpdf(0.3, 0.7, **at))({"a": 1.0, "b": 2.0, "x": 3.0, "y": 3.0})
assert_allclose([found["a"], found["y"]], [0.454077209157919, 0.0506989473495653], 1e-12)
at = {"a": 1.0, "b": 2.0, "x": 5.0, "y": 4.0}
assert_allclose(jax.grad(chain.cdf)(0.3, 0.7, **at), chain.hfunc1(0.3, 0.7, **at), 1e-11)

model = mk.Chain([["-a", "a"], [2, -2]], {}).compile("numpy").for_jax()
found = jax.jacrev(lambda a: model.transition(jnp.array([0.5, 1]), a=a))(3.0)
true = jax.jacrev(lambda a: jax.scipy.linalg.expm(jnp.array([[-a, a], [2, -2]])))(3.0)
assert_allclose(found[1], true, 1e-11)
for t in 0.0, 0.4:
    decay = np.exp(-5 * t) * np.array([[-3, 3], [2, -2]])
    assert_allclose(jax.jacfwd(model.transition)(t, a=3.0), decay, 1e-11)

x, y = sp.symbols("x y")
formula = mk.compile(y * (1 - sp.cos(x)) / x**2, [x, y], "numpy").for_jax().formula
assert_allclose(jax.grad(formula, (0, 1))(1e-20, 3.0), (-2.5e-21, 0.5), 1e-11)
