"""Estimate Pf to a given precision, with whichever sampler a short pilot shows to suit the problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from slopejax._errors import AnalysisError, InputError, check_flag, check_number
from slopejax._result import Caution
from slopejax.execution._plan import TilePlan
from slopejax.reliability._estimate import require_random
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import sampling_of, smoothness_of
from slopejax.reliability.sampling._discretisation import with_discretisation
from slopejax.reliability.sampling._driver import Progress
from slopejax.reliability.sampling._importance import importance_sampling
from slopejax.reliability.sampling._monte_carlo import monte_carlo
from slopejax.reliability.sampling._sampled import SamplingResult
from slopejax.reliability.sampling._sampling_run import Goal
from slopejax.reliability.sampling._subset import SubsetResult, subset_simulation

_SLOW_PILOT = 1000
"""The samples in the pilot of a function that JAX cannot trace. They are few, as each may run
another program."""
_WITH_PLANES = 256
"""Monte Carlo may take this many times the pilot's samples, if the linearised margins of its first
shortcut dismiss most of them."""
_WITHOUT_PLANES = 32
"""Monte Carlo may take this many times the pilot's samples if every sample is evaluated. Either
limit takes about as long as finding design points does."""
_FIRST_LEVEL = 2000
"""The samples in a level of the first subset simulation, whose scatter tells how many the next one needs."""
_SPARE = 1.3
"""The next subset simulation takes this many times the samples that seem needed, since the scatter
is itself uncertain."""
_MOST_ROUNDS = 4
"""The most runs of subset simulation. Two are usual."""
_MOST_GROWTH = 50
"""The greatest factor by which a level grows from one run to the next, however poor the last run was."""


def _subset_to(
    target_cov: float, most: int, simulate: Callable[[int], SubsetResult]
) -> SamplingResult:
    """Repeat subset simulation with longer levels until it meets the target or would exceed `most` samples.

    `simulate` runs it with a given number of samples in each level.
    """
    size = max(min(_FIRST_LEVEL, most), 10)
    notes = list[str]()
    result = simulate(size)
    for _ in range(_MOST_ROUNDS - 1):
        if result.status != "ok" or result.cov <= target_cov:
            break
        growth = min(_SPARE * (result.cov / target_cov) ** 2, _MOST_GROWTH, most / result.samples)
        if growth <= 1:
            break
        try:
            result = simulate(size := math.ceil(size * growth))
        except InputError as error:  # Longer levels do not fit in memory.
            text = f"{error.reason}. So the levels were not made longer, and Pf stays imprecise."
            notes.append(Caution("levels-exceed-memory", text, key="reliability.target_cov"))
            break
    if result.status != "ok" or result.cov <= target_cov:
        return result
    text = (
        f"The target precision was not reached: the coefficient of variation is {result.cov:.1%}."
    )
    imprecise = Caution("imprecise", text, key="reliability.samples", cov=result.cov)
    return replace(result, status="imprecise", warnings=(imprecise, *notes, *result.warnings))


def auto_sampling(
    model: LimitState,
    samples: int | None = None,
    *,
    target_cov: float = 0.05,
    seed: int = 0,
    subsample: int = 2000,
    shortcuts: bool = True,
    checkpoint: str | Path | None = None,
    resume: bool = False,
    scheduler: Any = None,
    progress: Progress | None = None,
    plan: TilePlan | None = None,
    discretisation: bool = True,
) -> SamplingResult:
    """Estimate the probability that any mechanism fails to a given precision, by a sampler that suits it.

    A short pilot counts failures. If Monte Carlo would then meet the target soon, it is used, as it
    assumes nothing. Otherwise a slope or a footing gets importance sampling. Any other function may
    hide a mode of failure from that, and gets subset simulation; or Monte Carlo still, if there is a
    checkpoint or a scheduler.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: The most samples that the chosen sampler draws; 10^8 by default.
        target_cov: The coefficient of variation of Pf to reach by sampling, between 0 and 1. The
            95% interval is then about twice that to each side.
        seed: The seed of the random numbers. The same seed gives the same choice and samples.
        subsample: How many of the failures have their values solved for.
        shortcuts: Whether a long run screens out most samples by cheap approximations, and
            audits a share of those on the whole model.
        checkpoint: A file to which progress is saved, as in `monte_carlo`. By default nothing is saved.
        resume: Whether to continue or extend the run in `checkpoint`, which had the same target.
        scheduler: A Dask client, or its scheduler's address. By default the run is on this machine.
        progress: Called as `progress(done, total)`, in samples, by the chosen sampler.
        plan: How the work is cut into tiles. By default it is fitted to the model and the device.
        discretisation: Whether a finer model checks the failures nearest the limit, and corrects Pf
            and its interval. It needs 30 examined failures, and a slope or a footing.

    Returns:
        The chosen sampler's result. Its `method` names that, and its `method_choice` says why.

    Examples:
        >>> import slopejax as sj
        >>> variables = {"r": sj.Normal(mean=12, sd=0.8), "s": sj.Normal(mean=8, sd=0.6)}
        >>> model = sj.function_limit_state(lambda r, s: r - s, variables)
        >>> result = sj.auto_sampling(model, target_cov=0.1)
        >>> result.method, round(result.beta, 1)  # exactly 4
        ('subset', 4.0)
    """
    require_random(model)
    check_flag("discretisation", discretisation)
    check_number("target_cov", target_cov, above=0, below=1)
    most = Goal.checked(model, samples, 0, target_cov, subsample).samples
    smoothness = smoothness_of(model)
    sampling = sampling_of(model)
    pilot_size = sampling.pilot_samples if smoothness.differentiable else _SLOW_PILOT
    pilot = monte_carlo(model, min(pilot_size, most), seed=seed, subsample=0, plan=plan)
    if pilot.status == "interrupted":
        return pilot
    needed = (1 - pilot.pf) / (pilot.pf * target_cov**2) if pilot.pf else np.inf
    has_planes = sampling.has_linear_rung and sampling.leading() is not None
    affordable = pilot_size * (_WITH_PLANES if has_planes else _WITHOUT_PLANES)
    pilot_text = (
        f"{round(pilot.pf * pilot.samples):,} of a pilot's {pilot.samples:,} samples failed"
    )

    common: dict[str, Any] = {"seed": seed, "subsample": subsample, "progress": progress}
    common |= {"plan": plan, "discretisation": False}
    running: dict[str, Any] = {"checkpoint": checkpoint, "resume": resume, "scheduler": scheduler}
    is_long_run = any(running.values())
    running |= {"target_cov": target_cov, "shortcuts": shortcuts, **common}

    def run_best_sampler() -> tuple[SamplingResult, str]:
        """Run the sampler that suits the problem. Return its result, and the reason for the choice."""
        if needed <= min(affordable, most):
            if sampling.has_costly_shortcuts and needed < sampling.screened_from:
                running["shortcuts"] = False
            return monte_carlo(model, most, **running), "so counting them meets the target soon"
        obstacle = "design points may miss a mode of this function"
        if smoothness.differentiable and not smoothness.may_hide_modes:
            try:
                return importance_sampling(model, most, **running), "too few to count"
            except AnalysisError:
                obstacle = "sampling at the design points found no answer"
        if is_long_run:
            reason = f"{obstacle}, and subset simulation takes no checkpoint or scheduler"
            return monte_carlo(model, most, **running), f"but {reason}"
        simulate = partial(subset_simulation, model, **common)
        return _subset_to(target_cov, most, simulate), f"too few to count, and {obstacle}"

    result, reason = run_best_sampler()
    result = replace(result, method_choice=f"{result.method}: {pilot_text}, {reason}")
    return with_discretisation(result) if discretisation else result
