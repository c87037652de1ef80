"""What every estimator returns."""

import math
from dataclasses import dataclass

import scipy

from slopejax._errors import InputError
from slopejax._progress import record_finished
from slopejax._result import Json, Result
from slopejax.reliability._limit_state import LimitState
from slopejax.reliability._offers import description_of

Z_95 = 1.959964
"""Standard errors to each side of a 95% interval."""


def reliability_index(pf: float) -> float:
    """beta = -Phi^-1(Pf), in float64."""
    return float(-scipy.special.ndtri(pf))


def failure_probability(beta: float) -> float:
    """Pf = Phi(-beta), in float64, which holds to beta = 37."""
    return float(scipy.special.ndtr(-beta))


def fall_per_beta(pf: float) -> float:
    """-d ln Pf / d beta = phi(beta) / Pf, which is also the mean of a standard normal beyond beta."""
    return math.exp(-(reliability_index(pf) ** 2 + math.log(2 * math.pi)) / 2 - math.log(pf))


def pf_text(pf: float, interval: tuple[float, float]) -> str:
    if pf == 0:
        return f"below {interval[1]:.3g} (none seen)"
    return f"{pf:.3g} (95% interval {interval[0]:.3g} to {interval[1]:.3g})"


def beta_text(pf: float, interval: tuple[float, float]) -> str:
    if pf == 0:
        return f"above {reliability_index(interval[1]):.2f}"
    return (
        f"{reliability_index(pf):.3f}" if pf < 1 else f"below {reliability_index(interval[0]):.2f}"
    )


def record_estimate(pf: float, interval: tuple[float, float], samples: int, **more: int) -> None:
    """Keep an estimate as it stands, with `more` JSON keys, for a command that is interrupted."""
    text = f"{pf_text(pf, interval)}, from {samples:,} samples"
    record_finished(
        "Probability of failure", text, pf=pf, pf_interval=interval, samples=samples, **more
    )


def widened(pf: float, low: float, high: float, error: float) -> tuple[float, float]:
    """A 95% interval with a further, independent standard `error`, which is a share of `pf`."""
    if pf == 0 or error == 0:
        return low, high
    below, above = (
        math.hypot(math.log(end / pf), Z_95 * error) if end else math.inf for end in (low, high)
    )
    return pf * math.exp(-below), min(pf * math.exp(min(above, 700)), 1.0)


def binomial_interval(low_count: float, high_count: float, trials: float) -> tuple[float, float]:
    """Clopper and Pearson's exact 95% interval, for a count known to lie between two values."""
    low = scipy.special.betaincinv(low_count, trials - low_count + 1, 0.025) if low_count else 0.0
    rest = trials - high_count
    high = scipy.special.betaincinv(high_count + 1, rest, 0.975) if rest else 1.0
    return float(low), float(high)


def lognormal_interval(
    estimate: float, cov: float, freedom: float = math.inf
) -> tuple[float, float]:
    """The 95% interval of a probability whose estimate is lognormal; Student's, for few `freedom`."""
    if estimate == 0:
        return 0.0, 1.0
    factor = math.exp(
        min(scipy.special.stdtrit(freedom, 0.975) * math.sqrt(math.log1p(cov**2)), 700)
    )
    return min(estimate / factor, 1.0), min(estimate * factor, 1.0)


def require_random(model: LimitState) -> None:
    if not isinstance(model, LimitState):
        kind = type(model).__name__
        raise InputError("model", f"got a {kind}; it must be a limit state: see limit_state()")
    require_dimension(model.dimension)


def require_dimension(dimension: int) -> None:
    if dimension == 0:
        raise InputError(
            "reliability",
            "nothing is random; give a property a distribution, such as "
            "cohesion = { mean = 20, cov = 0.3 }",
        )


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ReliabilityResult(Result):
    """A probability of failure and its reliability index.

    Attributes:
        method: The name of the reliability method, such as "monte-carlo" or "form".
        pf: The probability of failure.
        beta: The reliability index, -Phi^-1(pf). It is negative if `pf` is above 1/2, and infinite
            if `pf` is 0 or 1.
    """

    method: str
    pf: float
    beta: float
    _pilot_check: Json | None = None
    """The `discretisation` of a pilot, where the result has none of its own."""

    def _settings(self) -> Json:
        return {}

    def _entries(self) -> Json:
        return {
            "reliability_method": self.method,
            "pf": self.pf,
            "beta": self.beta,
            "resolution": self._settings(),
        }

    def summary(self) -> list[tuple[str, str]]:
        return [
            ("Probability of failure", f"{self.pf:.3g}"),
            ("Reliability index", f"{self.beta:.3f}"),
        ]


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class ModelResult(ReliabilityResult):
    """A result that keeps the limit state that it came from.

    Attributes:
        model: The limit state that was analysed.
    """

    model: LimitState

    def _settings(self) -> Json:
        return description_of(self.model).settings()


def finer_check_of(result: ReliabilityResult) -> Json | None:
    """What a finer model found in the result's own failures, or else in those of a pilot."""
    return getattr(result, "discretisation", None) or result._pilot_check


def settings_of(result: ReliabilityResult) -> Json:
    """The resolution of the model behind a result."""
    return result._settings()
