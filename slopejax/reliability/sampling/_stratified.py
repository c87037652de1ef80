"""Latin hypercube and scrambled Sobol sampling, with intervals from independent replicates."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import special

from slopejax._arrays import Array
from slopejax._errors import AnalysisError, InputError, check_count, check_flag, check_seed
from slopejax._progress import staged
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.reliability._estimate import binomial_interval, reliability_index, require_random
from slopejax.reliability._failures import examine_failures, examine_subsample, judge
from slopejax.reliability._limit_state import FAILED, UNSOLVED, LimitState
from slopejax.reliability._offers import description_of, sampling_of
from slopejax.reliability.sampling._discretisation import with_discretisation
from slopejax.reliability.sampling._monte_carlo import DEFAULT_SAMPLES, MonteCarloResult
from slopejax.reliability.sampling._sampled import report_flags
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES, Progress, advise

_BLOCK = 16384
"""Sobol points drawn at once, to bound the memory. A power of 2 keeps the sequence balanced."""

Design = Callable[[np.random.Generator], Iterator[Array]]


def _interval(failed: Array, either: Array, size: int) -> tuple[float, float]:
    """Student's interval over replicates; the binomial one where they say too little."""
    count = len(failed)
    if min(failed.sum(), count * size - either.sum()) < FEW_FAILURES or np.ptp(either) == 0:
        return binomial_interval(int(failed.sum()), int(either.sum()), count * size)
    reach = special.stdtrit(count - 1, 0.975) / np.sqrt(count)
    low = failed.mean() - reach * failed.std(ddof=1)
    high = either.mean() + reach * either.std(ddof=1)
    return max(float(low) / size, 0.0), min(float(high) / size, 1.0)


def _replicated(
    model: LimitState,
    method: str,
    design: Design,
    size: int,
    replicates: int,
    seed: int,
    subsample: int,
    progress: Progress | None,
    plan: TilePlan | None,
) -> MonteCarloResult:
    seed = check_seed(seed)
    subsample = check_count("subsample", subsample, 0)
    plan = plan or TilePlan.fitting(sampling_of(model).bytes_per_sample())
    counts = np.zeros((0, 2), int)
    status = "ok"
    first = failing = np.empty((model.dimension, 0), np.float32)
    try:
        for random in staged("Sampling", np.random.default_rng(seed).spawn(replicates), replicates):
            found = np.zeros(2, int)
            for block in design(random):
                u = special.ndtri(np.clip(block, 1e-12, 1 - 1e-12)).T.astype(np.float32)
                verdicts = judge(model, u, 0.0, plan)
                found += (verdicts == FAILED).sum(), (verdicts == UNSOLVED).sum()
                first = np.hstack([first, u[:, : subsample - first.shape[1]]])
                failing = np.hstack(
                    [failing, u[:, verdicts == FAILED][:, : subsample - failing.shape[1]]]
                )
            counts = np.vstack([counts, found])
            if progress is not None:
                progress(len(counts) * size, replicates * size)
    except KeyboardInterrupt:
        if len(counts) < 2:
            raise
        status = "interrupted"
    samples = len(counts) * size
    (failed, unsolved) = map(int, counts.sum(axis=0))
    if unsolved == samples:
        raise AnalysisError(f"none of the {samples:,} samples could be solved")
    pf = (failed + unsolved) / samples
    interval = _interval(counts[:, 0], counts.sum(axis=1), size)
    (values, flagged) = examine_subsample(model, first, plan)
    (failures, among) = examine_failures(model, failing, plan)
    diagnostics, rules = report_flags(model, flagged, among)
    return MonteCarloResult(
        method=method,
        pf=pf,
        beta=reliability_index(pf),
        pf_interval=interval,
        samples=samples,
        failure_count=failed,
        unsolved=unsolved,
        seed=seed,
        failures=failures,
        values=values,
        diagnostics=diagnostics,
        model=model,
        status="bound" if status == "ok" and pf in (0, 1) else status,
        warnings=(
            *advise(samples, failed, unsolved, status, *interval),
            *description_of(model).warnings(),
            *rules,
        ),
    )


def _size(model: LimitState, samples: int, replicates: int) -> int:
    require_random(model)
    return -(-check_count("samples", samples) // check_count("replicates", replicates, 2, 10_000))


def latin_hypercube(
    model: LimitState,
    samples: int = DEFAULT_SAMPLES,
    *,
    replicates: int = 16,
    seed: int = 0,
    subsample: int = 2000,
    progress: Progress | None = None,
    plan: TilePlan | None = None,
    discretisation: bool = True,
) -> MonteCarloResult:
    """The probability that any mechanism fails, as `monte_carlo` but on Latin hypercubes.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: The hypercubes together hold at least this many.
        replicates: The number of independent designs, from 2 to 10,000. Their scatter gives the
            interval.
        seed: Of the random numbers. The same seed gives the same samples.
        subsample: How many of the first samples, and of the first failures, have their values
            solved for.
        progress: Called as `progress(done, total)`, in samples, after each replicate.
        plan: How the work is cut into tiles. By default it is fitted to the model and the device.
        discretisation: Whether a finer model checks the failures nearest the limit, and corrects Pf
            and its interval. It needs 30 examined failures, and a slope or a footing.

    Returns:
        Pf with its 95% interval, which is Student's over the replicates, or binomial below 30
        failures.
    """
    from scipy.stats import qmc

    size = _size(model, samples, replicates)
    require_memory("samples", 40.0 * size * model.dimension, f"a hypercube of {size:,} samples")

    def design(random: np.random.Generator) -> Iterator[Array]:
        yield qmc.LatinHypercube(model.dimension, rng=random).random(size)

    check_flag("discretisation", discretisation)
    result = _replicated(
        model, "latin-hypercube", design, size, int(replicates), seed, subsample, progress, plan
    )
    return with_discretisation(result) if discretisation else result


def sobol(
    model: LimitState,
    samples: int = DEFAULT_SAMPLES,
    *,
    replicates: int = 16,
    seed: int = 0,
    subsample: int = 2000,
    progress: Progress | None = None,
    plan: TilePlan | None = None,
    discretisation: bool = True,
) -> MonteCarloResult:
    """The probability that any mechanism fails, as `monte_carlo` but on scrambled Sobol sequences.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: The sequences together hold at least this many. Each is rounded up to a power of 2.
        replicates: The number of independent designs, from 2 to 10,000. Their scatter gives the
            interval.
        seed: Of the random numbers. The same seed gives the same samples.
        subsample: How many of the first samples, and of the first failures, have their values
            solved for.
        progress: Called as `progress(done, total)`, in samples, after each replicate.
        plan: How the work is cut into tiles. By default it is fitted to the model and the device.
        discretisation: Whether a finer model checks the failures nearest the limit, and corrects Pf
            and its interval. It needs 30 examined failures, and a slope or a footing.

    Returns:
        Pf with its 95% interval, which is Student's over the replicates, or binomial below 30
        failures.
    """
    from scipy.stats import qmc

    size = 1 << (_size(model, samples, replicates) - 1).bit_length()
    if model.dimension > qmc.Sobol.MAXDIM or size > 2**30:
        raise InputError(
            "samples",
            f"Sobol takes at most {qmc.Sobol.MAXDIM:,} variables and 2^30 samples a replicate",
        )

    def design(random: np.random.Generator) -> Iterator[Array]:
        sequence = qmc.Sobol(model.dimension, rng=random)
        for _ in range(0, size, _BLOCK):
            yield sequence.random(min(size, _BLOCK))

    check_flag("discretisation", discretisation)
    result = _replicated(
        model, "sobol", design, size, int(replicates), seed, subsample, progress, plan
    )
    return with_discretisation(result) if discretisation else result
