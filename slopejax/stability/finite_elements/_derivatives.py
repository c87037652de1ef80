"""The derivatives of a converged answer, without differentiating the iteration that found it."""

import jax
import jax.numpy as jnp

from slopejax._arrays import Array
from slopejax.stability.finite_elements._splitting import (
    Bearing,
    Iterate,
    Matrices,
    Problem,
    Settlement,
    total,
)
from slopejax_kernels.dissection import Level, solve

_ADJOINT_TOLERANCE = 1e-5
"""The adjoint iteration ends when a step changes it by this share, which leaves under 1% undone."""
_MOST_ADJOINT_STEPS = 4000
"""It converges as fast as the iteration itself, which has the same limit."""


@jax.custom_vjp
def _solve(levels: tuple[Level, ...], forces: Array) -> Array:
    return solve(levels, forces)


# K is symmetric, so the solve is its own transpose.
_solve.defvjp(
    lambda levels, forces: (solve(levels, forces), levels),
    lambda levels, given: (None, solve(levels, given)),
)


def matrices_of(strains: Array, levels: tuple[Level, ...]) -> Matrices:
    return Matrices(strains, strains.mT, lambda forces: _solve(levels, forces))


Factors = tuple[Array, tuple[Level, ...]]


@jax.custom_vjp
def _fixed_point(problem: Problem, iterate: Iterate, factors: Factors) -> Array:
    """The converged trial stress, as a function of the problem."""
    return iterate.trial


def _adjoint(held: tuple[Problem, Iterate, Factors], given: Array) -> tuple[Problem, None, None]:
    """z = T(z, problem), so the adjoint is the sum of the powers of T's transpose (Christianson 1994)."""
    problem, iterate, factors = held
    transpose = jax.vjp(
        lambda own, trial: own.step(iterate._replace(trial=trial), matrices_of(*factors)).trial,
        problem,
        iterate.trial,
    )[1]

    def is_open(state: tuple[Array, Array, int]) -> Array:
        summed, term, steps = state
        is_large = total(term**2) > _ADJOINT_TOLERANCE**2 * total(summed**2)
        return is_large.any() & (steps < _MOST_ADJOINT_STEPS)

    def extended(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        term = transpose(state[1])[1]
        return state[0] + term, term, state[2] + 1

    return transpose(jax.lax.while_loop(is_open, extended, (given, given, 0))[0])[0], None, None


_fixed_point.defvjp(lambda *given: (given[1].trial, given), _adjoint)


def stress_of(problem: Problem, iterate: Iterate, factors: Factors) -> Array:
    """At a converged iterate, in reverse mode only; NaN where it has no answer."""
    iterate = iterate._replace(trial=_fixed_point(problem, iterate, factors))
    return iterate.trial - problem.strain(iterate) + 0 * iterate.answer[None, None, None]


def answer_of(problem: Problem, iterate: Iterate, factors: Factors) -> Array:
    """The iterate's answer, with its derivative by the problem's soil and loads."""

    def change_in(value: Array) -> Array:
        return value - jax.lax.stop_gradient(value)

    if isinstance(problem, Settlement):
        moved = iterate._replace(trial=_fixed_point(problem, iterate, factors))
        return iterate.answer + change_in(problem.step(moved, matrices_of(*factors)).answer)
    excess = change_in(problem.excess_work(iterate)) / problem.pull
    if isinstance(problem, Bearing):
        return iterate.answer - excess
    return iterate.answer * (1 - excess * jnp.nan_to_num(iterate.answer))
