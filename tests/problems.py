"""Standard reliability problems, each with its exact Pf from a closed form or a quadrature."""

import functools

import jax.numpy as jnp
import numpy as np
from scipy import integrate, stats

import slopejax as sj

Q, ROOT2 = stats.norm.sf, np.sqrt(2)


def expectation(function, low=-9):
    return integrate.quad(
        lambda z: stats.norm.pdf(z) * function(z),
        low,
        9,
        epsabs=1e-14,
        limit=200,
        points=[-3.5, 0, 3.5],
    )[0]


def four_branches(u):
    along, across = (u[0] + u[1]) / ROOT2, (u[0] - u[1]) / ROOT2
    return jnp.array(
        [3 + 0.2 * across**2 - along, 3 + 0.2 * across**2 + along, 3.5 - across, 3.5 + across]
    )


def _lognormal_ratio():
    r, s = np.log1p(0.2**2), np.log1p(0.3**2)
    return Q((np.log(3) - r / 2 + s / 2) / np.sqrt(r + s - 2 * 0.3 * np.sqrt(r * s)))


PROBLEMS = {
    "plane": (lambda u: 3.5 - u.sum() / ROOT2, 2, {}, Q(3.5)),
    "500 dimensions": (lambda u: 4 - u.sum() / np.sqrt(500), 500, {}, Q(4)),
    "failing mean": (
        lambda u: -1 - u[0] + 0.05 * u[1] ** 2,
        2,
        {},
        expectation(lambda z: Q(0.05 * z**2 - 1)),
    ),
    "convex": (
        lambda u: 2.5 - u[0] + 0.2 * u[1] ** 2,
        2,
        {},
        expectation(lambda z: Q(2.5 + 0.2 * z**2)),
    ),
    "concave": (
        lambda u: 3.5 - u[0] - 0.06 * u[1] ** 2,
        2,
        {},
        expectation(lambda z: Q(3.5 - 0.06 * z**2)),
    ),
    "four branches": (
        four_branches,
        2,
        {},
        expectation(lambda z: 1 if abs(z) > 3.5 else 2 * Q(3 + 0.2 * z**2)),
    ),
    "correlated lognormals": (
        lambda r, s: r - s,
        {"r": sj.LogNormal(30, 0.2), "s": sj.LogNormal(10, 0.3)},
        {"correlation": {("r", "s"): 0.3}},
        _lognormal_ratio(),
    ),
    "uniform and normal": (
        lambda r, s: r - s,
        {"r": sj.Uniform.between(7, 13), "s": sj.Normal(4, sd=1.2)},
        {},
        expectation(lambda z: Q((3 + 6 * stats.norm.cdf(z)) / 1.2)),
    ),
}


@functools.cache
def model(name):
    function, variables, options, _ = PROBLEMS[name]
    return sj.function_limit_state(function, variables, **options)


def exact(name):
    return PROBLEMS[name][3]
