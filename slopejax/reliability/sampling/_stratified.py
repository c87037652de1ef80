"""Latin hypercube and scrambled Sobol sampling.

The samples within one such design are not independent. So each method draws several independent
replicates of its design, and takes the interval of Pf from their scatter.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from slopejax._arrays import Array
from slopejax._errors import AnalysisError, InputError, check_count, check_flag, check_seed
from slopejax.execution._memory import require_memory
from slopejax.execution._plan import TilePlan
from slopejax.reliability._estimate import binomial_interval, reliability_index, require_random
from slopejax.reliability._failures import examine_failures, examine_subsample, judge, plan_for
from slopejax.reliability._limit_state import FAILED, UNSOLVED, LimitState
from slopejax.reliability._offers import description_of
from slopejax.reliability.sampling._discretisation import with_discretisation
from slopejax.reliability.sampling._driver import Progress, Round, Running, Sampler, drive
from slopejax.reliability.sampling._monte_carlo import DEFAULT_SAMPLES, MonteCarloResult
from slopejax.reliability.sampling._sampled import report_flags
from slopejax.reliability.sampling._sampling_run import FEW_FAILURES, counting_warnings

_BLOCK = 16384
"""The number of Sobol points drawn at once, which bounds the memory. A power of 2 keeps the
sequence balanced."""

Design = Callable[[np.random.Generator], Iterator[Array]]
"""A function that yields one replicate, as blocks of points in the unit cube with a row for each."""


def _interval(failed: Array, failed_or_unsolved: Array, size: int) -> tuple[float, float]:
    """Return Student's 95% interval of Pf, from the counts in replicates of `size` samples each.

    The interval is binomial instead if few samples failed, few were safe, or the counts do not
    scatter.
    """
    count = len(failed)
    if (
        min(failed.sum(), count * size - failed_or_unsolved.sum()) < FEW_FAILURES
        or np.ptp(failed_or_unsolved) == 0
    ):
        return binomial_interval(int(failed.sum()), int(failed_or_unsolved.sum()), count * size)
    t_factor = special.stdtrit(count - 1, 0.975) / np.sqrt(count)
    low = failed.mean() - t_factor * failed.std(ddof=1)
    high = failed_or_unsolved.mean() + t_factor * failed_or_unsolved.std(ddof=1)
    return max(float(low) / size, 0.0), min(float(high) / size, 1.0)


class _Replicates(Sampler):
    """Independent replicates of a design, each of `size` samples.

    Attributes:
        counts: A row for each finished replicate, with its numbers of failed and of unsolved
            samples.
        first: The first `subsample` samples, in columns.
        failing: The first `subsample` failures, in columns.
    """

    def __init__(
        self,
        model: LimitState,
        design: Design,
        size: int,
        streams: list[np.random.Generator],
        subsample: int,
        plan: TilePlan,
    ) -> None:
        self.model = model
        self.design = design
        self.size = size
        self.streams = streams
        self.subsample = subsample
        self.plan = plan
        self.counts = np.zeros((0, 2), int)
        self.first = self.failing = np.empty((model.dimension, 0), np.float32)

    @property
    def drawn(self) -> int:
        return len(self.counts) * self.size

    @property
    def expected(self) -> int:
        return len(self.streams) * self.size

    @property
    def is_finished(self) -> bool:
        return self.drawn == self.expected

    @property
    def has_estimate(self) -> bool:
        """An interval needs the scatter of at least two replicates."""
        return len(self.counts) > 1

    def _with_more(self, columns: Array, u: Array) -> Array:
        """Return the `columns` followed by those of u, up to `subsample` in all."""
        return np.hstack([columns, u[:, : self.subsample - columns.shape[1]]])

    def _counted(self, random: np.random.Generator) -> Array:
        """Draw one replicate, and return its numbers of failed and of unsolved samples."""
        counts = np.zeros(2, int)
        for block in self.design(random):
            u = special.ndtri(np.clip(block, 1e-12, 1 - 1e-12)).T.astype(np.float32)
            verdicts = judge(self.model, u, 0.0, self.plan)
            counts += (verdicts == FAILED).sum(), (verdicts == UNSOLVED).sum()
            self.first = self._with_more(self.first, u)
            self.failing = self._with_more(self.failing, u[:, verdicts == FAILED])
        return counts

    def next_round(self, client: Any) -> Round:
        return Round(self._counted, self.streams, fills_the_cores=True)

    def add(self, outcome: Array) -> None:
        self.counts = np.vstack([self.counts, outcome])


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
    """Count the failures in some replicates of a design, and return the result before any correction."""
    seed = check_seed(seed)
    subsample = check_count("subsample", subsample, 0)
    plan = plan or plan_for(model)
    streams = np.random.default_rng(seed).spawn(replicates)
    sampler = _Replicates(model, design, size, streams, subsample, plan)
    status = drive(sampler, Running(progress=progress)).status
    counts = sampler.counts
    samples = sampler.drawn
    failed, unsolved = map(int, counts.sum(axis=0))
    if unsolved == samples:
        raise AnalysisError(f"none of the {samples:,} samples could be solved")
    pf = (failed + unsolved) / samples
    interval = _interval(counts[:, 0], counts.sum(axis=1), size)
    values, among_samples = examine_subsample(model, sampler.first, plan)
    failures, among_failures = examine_failures(model, sampler.failing, plan)
    diagnostics, flag_warnings = report_flags(model, among_samples, among_failures)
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
            *counting_warnings(samples, failed, unsolved, status, *interval),
            *description_of(model).warnings(),
            *flag_warnings,
        ),
    )


def _replicate_size(model: LimitState, samples: int, replicates: int) -> int:
    """Check the arguments, and return the number of samples in each replicate, rounded up."""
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
    """Estimate the probability that any mechanism fails, as `monte_carlo` does but on Latin hypercubes.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: The least number of samples that the hypercubes hold together.
        replicates: The number of independent designs, from 2 to 10,000. Their scatter gives the
            interval.
        seed: The seed of the random numbers. The same seed gives the same samples.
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

    size = _replicate_size(model, samples, replicates)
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
    """Estimate the probability that any mechanism fails, as `monte_carlo` does but on scrambled Sobol points.

    Args:
        model: The limit state, from `limit_state` or `function_limit_state`, or a `LimitState` of
            your own.
        samples: The least number of samples that the sequences hold together. The length of each is
            rounded up to a power of 2.
        replicates: The number of independent designs, from 2 to 10,000. Their scatter gives the
            interval.
        seed: The seed of the random numbers. The same seed gives the same samples.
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

    size = 1 << (_replicate_size(model, samples, replicates) - 1).bit_length()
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
