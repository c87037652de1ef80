"""Repeat an analysis for each scenario of a problem. A run and a fragility curve both use this."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

from slopejax._errors import ContradictionError
from slopejax._result import Result
from slopejax.files.problem._problem import Problem, decision_of, without_observations
from slopejax.reliability.sampling._checkpoint import Checkpoint, part_of

R = TypeVar("R", bound=Result)


class Scenario(NamedTuple):
    """One scenario to analyse.

    Attributes:
        name: Its name, or else its number from 1.
        problem: The whole problem as it is in this scenario.
        seed: A separate seed, so that the errors of the scenarios are independent.
        checkpoint: Its part of any checkpoint.
    """

    name: str
    problem: Problem
    seed: int
    checkpoint: Checkpoint | None


def in_each_scenario(
    problem: Problem,
    versions: Sequence[Problem],
    analyse: Callable[[Scenario], R],
    seed: int,
    checkpoint: Checkpoint | None,
) -> tuple[list[R], dict[int, ContradictionError]]:
    """Analyse each scenario of a problem.

    Args:
        problem: The problem that has the scenarios.
        versions: The problem as it is in each scenario.
        analyse: The function that analyses one scenario.
        seed: The seed of the first scenario. Each later one adds 1.
        checkpoint: The checkpoint of the whole analysis, if it has one.

    Returns:
        The result of each scenario, and the errors of those that the observations rule out, by their
        numbers. The result of such a scenario is that without the observations.
    """
    names = list(decision_of(problem).probabilities)
    if checkpoint is not None:
        checkpoint.claim(names, "scenarios", seed)
    results: list[R] = []
    ruled_out: dict[int, ContradictionError] = {}
    for number, (name, version) in enumerate(zip(names, versions, strict=True)):
        scenario = Scenario(
            name, version, (seed + number) % 2**64, part_of(checkpoint, str(number))
        )
        try:
            results.append(analyse(scenario))
        except ContradictionError as error:
            ruled_out[number] = error
            if len(ruled_out) == len(names):
                raise
            unobserved = scenario._replace(
                problem=without_observations(version),
                checkpoint=part_of(checkpoint, f"{number} without the observations"),
            )
            results.append(analyse(unobserved))
        if results[-1].status == "interrupted":
            raise KeyboardInterrupt
    return results, ruled_out
