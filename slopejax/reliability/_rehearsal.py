"""Dry runs of the estimators, which make each of their calls to a device once.

The calls have the shapes of a real run, and their results are not used. `runs/_compile_for.py`
makes them with a stand-in for a device that is not present, which compiles each call for that
device.
"""

from collections.abc import Callable

import numpy as np

from slopejax.execution._compile import in_float64
from slopejax.execution._streams import draw_samples
from slopejax.reliability._failures import assess, examine_subsample, judge, plan_for
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability.design_point._oracle import MarginEvaluator
from slopejax.reliability.ladder._mixture import Mixture
from slopejax.reliability.sampling._chains import Chains, Level
from slopejax.reliability.sampling._driver import Running
from slopejax.reliability.sampling._importance import CENTRES, DEFAULT_SAMPLES
from slopejax.reliability.sampling._sampling_run import MOST_FOR_TARGET, Goal, begin, counter_for


def _counting(model: LimitState, samples: int, shortcuts: bool, mixture: Mixture | None) -> None:
    """Count one chunk of a run of `samples`, and examine its first and last samples."""
    run = begin(model, 0, Goal(samples, None, 1), Running(shortcuts), mixture)
    counter = counter_for(run)
    counter((0, min(counter.pace.chunk(), samples)))
    examine_subsample(model, run.stream.samples(np.array([0, samples - 1])), run.plan)


def _monte_carlo(model: LimitState) -> None:
    _counting(model, MOST_FOR_TARGET, True, None)


def _without_shortcuts(model: LimitState) -> None:
    _counting(model, MOST_FOR_TARGET, False, None)


@in_float64
def _form(model: LimitState) -> None:
    MarginEvaluator(model).gradients(np.zeros((1, model.dimension)), np.zeros(1, np.int32))


@in_float64
def _sorm(model: LimitState) -> None:
    _form(model)
    MarginEvaluator(model).hessian_products(
        np.zeros(model.dimension), 0, np.eye(1, model.dimension)
    )


def _importance(model: LimitState) -> None:
    _form(model)
    mixture = Mixture(np.zeros((CENTRES, model.dimension)))
    _counting(model, DEFAULT_SAMPLES, True, mixture)


def _stratified(model: LimitState) -> None:
    """Make the calls of Latin hypercube and Sobol sampling."""
    u = np.zeros((model.dimension, 1), np.float32)
    judge(model, u, 0.0, plan_for(model))
    examine_subsample(model, u, plan_for(model))


def _subset(model: LimitState) -> None:
    u = draw_samples(0, np.arange(1), model.dimension)
    assess(model, u, plan_for(model))
    Chains(model, 0, True, plan_for(model)).grow(Level.of(u.T), np.ones((1, 1), bool), 0.0, 2)
    examine_subsample(model, u, plan_for(model))


DRY_RUNS: dict[str, Callable[[LimitState], None]] = {
    "monte-carlo": _monte_carlo,
    "monte-carlo, shortcuts off": _without_shortcuts,
    "importance": _importance,
    "subset": _subset,
    "latin-hypercube and sobol": _stratified,
    "form": _form,
    "sorm": _sorm,
}
"""The dry run of each estimator, under the name that `slopejax benchmark --compile-for` shows."""
