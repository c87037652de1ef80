"""The iteration in NumPy and float64, for the few solves that choose a mesh. It compiles nothing."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from slopejax._arrays import Array
from slopejax.site._site import Site
from slopejax.stability.finite_elements._convergence import STEPS, Block, Stopping
from slopejax.stability.finite_elements._elements import Discretisation
from slopejax.stability.finite_elements._loading import Loading, loading_on_host
from slopejax.stability.finite_elements._modes import (
    Mode,
    at_rest,
    factor_of,
    for_every_sample,
    governing,
    modes_of,
)
from slopejax.stability.finite_elements._splitting import (
    Gravity,
    Iterate,
    Matrices,
    Problem,
    Settlement,
    shear_of,
    total,
)

_AT_MEAN = Stopping(3e-4, 4000)
"""F is then within about 0.03%, so the difference between two meshes is theirs."""
_FLOW_RATIO = 0.7
"""Scaled strain over stress in the mechanism. Far above it the iteration swings; far below, it creeps."""
_LEAST_SHEAR = 0.5
"""Of the typical strength. Sand at the surface flows under no stress, which must not set the pull."""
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


def _tuned(problem: Problem, iterate: Iterate, strengths: Array) -> tuple[Problem, Iterate]:
    """With a pull that brings the strain to its best size beside the stress. The solution stays."""
    strain = problem.strain(iterate)
    stress = iterate.trial - strain
    slip = shear_of(strain)
    shear = np.maximum(shear_of(stress), _LEAST_SHEAR * strengths[..., None])
    factor = np.clip(_FLOW_RATIO * total(slip * shear) / total(slip**2), 1 / 4, 4)
    if isinstance(problem, Settlement):
        # Where little yields, it is the elastic strain that must not outweigh the stress.
        added = shear_of(stress - problem.initial) ** 2
        softness = problem.compliances[1]
        factor = np.minimum(
            factor, total(added * (softness > 0)) / total(added * softness) / problem.pull
        )
    scaled = iterate._replace(trial=stress + factor * strain)
    return replace(problem, pull=problem.pull * factor), scaled


class _Outcome(NamedTuple):
    """The `problem` has the last pull."""

    problem: Problem
    iterate: Iterate
    converged: Array
    steps: int


def _iterated(
    problem: Problem,
    iterate: Iterate,
    own: Discretisation,
    stopping: Stopping,
    tuning: int = 0,
) -> _Outcome:
    """The pull is tuned after the first `tuning` blocks, and only later ones may end the iteration."""
    matrices = _matrices(own)
    for count in range(stopping.most_steps // STEPS):
        block = Block.after(iterate)
        for _ in range(STEPS):
            block = block.extended(problem.step(block.last, matrices))
        converged = stopping.is_met(block, problem, iterate)
        iterate = block.last._replace(answer=block.answer)
        if count < tuning:
            problem, iterate = _tuned(problem, iterate, own.elements.strengths)
        elif converged.all():
            break
    return _Outcome(problem, iterate, converged, (count + 1) * STEPS)


def solved(own: Discretisation, mode: Mode, loading: Loading, stopping: Stopping) -> Solution:
    """From the mode's start, if it has one. Otherwise from the overburden, and the pull is tuned."""
    samples = max(leaf.shape[-1] for leaf in jax.tree.leaves(loading))
    resting = for_every_sample(at_rest(loading), samples)

    stands = np.ones(samples, bool)

    def stressed(gravity: Gravity) -> Array:
        _, found, stands[:], _ = _iterated(gravity, resting, own, stopping)
        return found.trial - gravity.strain(found)

    if mode.start is None:
        pull = _FIRST_PULL * total(own.elements.strengths[..., None] ** 2)
        if mode.kind.bears_a_footing:
            pull = pull / loading.pressure.mean()
        mode = replace(mode, pull=pull, response=own.solve(own.elements.footing))
        start = resting
        tuning = _TUNING_BLOCKS
    else:
        mode = mode.resized(own.count)
        assert mode.start is not None
        start = for_every_sample(mode.start, samples)
        tuning = 0
    problem = mode.problem(own.elements, loading, stressed)
    problem, iterate, converged, steps = _iterated(problem, start, own, stopping, tuning)
    factor = factor_of(mode, loading, iterate.answer)
    mode = replace(mode, pull=problem.pull)
    return Solution(own, mode, problem, iterate, factor, converged & stands, steps)


def solved_at_mean(discretisation: Discretisation, site: Site) -> list[Solution]:
    """Each mode's, for a site in which nothing is random."""
    loading = loading_on_host(site, discretisation.elements, np.zeros((0, 1)))
    return [solved(discretisation, mode, loading, _AT_MEAN) for mode in modes_of(site)]


def critical(solutions: list[Solution]) -> Solution:
    """Of each mode's in one realisation, that which governs."""
    factors = np.array([each.factor for each in solutions])
    return solutions[governing([each.mode for each in solutions], factors)[:, 0].argmin()]
