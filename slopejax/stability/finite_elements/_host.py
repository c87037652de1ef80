"""The iteration in NumPy and float64, for the few solves that choose a mesh. It compiles nothing."""

from dataclasses import dataclass, replace
from functools import cached_property

import jax
import numpy as np

from slopejax._arrays import Array
from slopejax.site._site import Site
from slopejax.stability.finite_elements._convergence import STEPS, Block, Stopping
from slopejax.stability.finite_elements._elements import Discretisation
from slopejax.stability.finite_elements._loading import Loading, loading_on_host
from slopejax.stability.finite_elements._modes import Mode, at_rest, factor_of, for_every_sample, modes_of
from slopejax.stability.finite_elements._splitting import (
    Gravity,
    Iterate,
    Matrices,
    Problem,
    shear_of,
    total,
)

_AT_MEAN = Stopping(3e-4, 4000)
"""F is then within about 0.03%, so the difference between two meshes is theirs."""
_FLOW_RATIO = 0.5
"""Scaled strain over stress within the mechanism. Far above it the iteration swings, and far below it creeps."""
_TUNING_BLOCKS = 6
"""The pull is tuned after so many blocks at first, and then held, so that the iteration converges."""
_FIRST_PULL = 0.02
"""Of the sum of the squared strengths: about what tuning ends with on a plain slope."""


def _matrices(discretisation: Discretisation) -> Matrices:
    strains = discretisation.elements.strains
    return Matrices(strains, strains.mT, discretisation.solve)


@dataclass(frozen=True, eq=False)
class Solution:
    """Of some realisations. The `mode` has the pull that was used."""

    discretisation: Discretisation
    mode: Mode
    problem: Problem
    iterate: Iterate
    factor: Array
    converged: Array
    iterations: int

    @cached_property
    def shear_strain(self) -> Array:
        """Twice the greatest shear of the velocities, shaped (elements, points, samples)."""
        elements = self.discretisation.elements
        scaled = _matrices(self.discretisation).strain(self.iterate.velocity)
        return shear_of(scaled) * (elements.scales / elements.volumes)[..., None]

    @property
    def as_start(self) -> Mode:
        """The mode, for other realisations on the same mesh."""
        return replace(self.mode, start=self.iterate)


def _tuned(problem: Problem, iterate: Iterate) -> tuple[Problem, Iterate]:
    """With the strain and the pull scaled alike, which leaves the solution as it is."""
    strain = problem.strain(iterate)
    stress, slip = iterate.trial - strain, shear_of(strain)
    ratio = total(slip**2) / total(slip * shear_of(stress - getattr(problem, "initial", 0)))
    factor = np.clip(_FLOW_RATIO / ratio, 1 / 4, 4)
    scaled = iterate._replace(trial=stress + factor * strain)
    return replace(problem, pull=problem.pull * factor), scaled


def _iterated(
    problem: Problem, iterate: Iterate, matrices: Matrices, stopping: Stopping, tuning: int
) -> tuple[Problem, Iterate, Array, int]:
    """The problem with its last pull, the last iterate, which samples have converged, and the steps."""
    for count in range(1, stopping.most_steps // STEPS + 1):
        block = Block.after(iterate)
        for _ in range(STEPS):
            block = block.extended(problem.step(block.last, matrices))
        converged = stopping.is_met(block, problem, iterate)
        iterate = block.last._replace(answer=block.answer)
        if count <= tuning:
            problem, iterate = _tuned(problem, iterate)
        elif converged.all():
            break
    return problem, iterate, converged, count * STEPS


def solved(
    discretisation: Discretisation, mode: Mode, loading: Loading, stopping: Stopping
) -> Solution:
    """From the mode's start, if it has one. Otherwise from the overburden, and the pull is tuned."""
    elements = discretisation.elements
    matrices = _matrices(discretisation)
    samples = max(leaf.shape[-1] for leaf in jax.tree.leaves(loading))
    resting = for_every_sample(at_rest(loading), samples)

    def stressed(gravity: Gravity) -> Array:
        found = _iterated(gravity, resting, matrices, stopping, 0)[1]
        return found.trial - gravity.strain(found)

    if mode.start is None:
        strength = loading.cohesion + loading.tan_phi * loading.vertical_stress
        pull = _FIRST_PULL * total(strength[~elements.is_rigid] ** 2).mean(keepdims=True)
        if mode.kind.bears_a_footing:
            pull = pull / loading.pressure.mean()
        mode = replace(mode, pull=pull, response=discretisation.solve(elements.footing))
    start = resting if mode.start is None else for_every_sample(mode.start, samples)
    problem, iterate, converged, iterations = _iterated(
        mode.problem(elements, loading, stressed),
        start,
        matrices,
        stopping,
        _TUNING_BLOCKS if mode.start is None else 0,
    )
    mode, factor = replace(mode, pull=problem.pull), factor_of(mode, loading, iterate.answer)
    return Solution(discretisation, mode, problem, iterate, factor, converged, iterations)


def solved_at_mean(discretisation: Discretisation, site: Site) -> list[Solution]:
    """Each mode's, for a site in which nothing is random."""
    loading = loading_on_host(site, discretisation.elements, np.zeros((0, 1)))
    return [solved(discretisation, mode, loading, _AT_MEAN) for mode in modes_of(site)]
